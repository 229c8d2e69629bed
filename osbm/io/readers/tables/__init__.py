"""Tables, in four steps: decode (`text`), `split` into cells, `propose` a reading, `audit` it."""
