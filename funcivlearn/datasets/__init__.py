"""The papers' simulation designs, and small real data sets."""
