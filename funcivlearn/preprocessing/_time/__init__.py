"""Curves over time: the units of a panel, trends and seasons, and the rows of a fit."""
