"""From the rows of a sample to the coefficients of the terms."""
