"""The data of one fit: its matrices, the meaning of their columns, and the controls."""
