"""Edge lists and adjacency matrices, from delimited text or a spreadsheet."""
