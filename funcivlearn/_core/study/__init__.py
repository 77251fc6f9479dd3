"""One study: its rows, how their errors depend on one another, and the roles of its columns."""
