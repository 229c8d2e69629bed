"""File formats made for graphs or arrays. Each module gives the `Ties` of one."""
