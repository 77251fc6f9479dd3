"""The default method: penalised-spline IV on the observed rows, with nothing imputed."""
