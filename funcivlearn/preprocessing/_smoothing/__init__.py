"""From curves with noise or gaps to whole curves: the smoothers' base and their mathematics."""
