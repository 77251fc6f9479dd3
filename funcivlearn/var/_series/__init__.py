"""Reading the series: the periods, the columns of X, the transformer of the curve, and Z."""
