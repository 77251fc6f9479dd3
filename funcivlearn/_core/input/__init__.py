"""Any table that a user passes, read and checked: its cells, labels, grids and weights."""
