"""The second stage: the regression of y on X and the residuals of the first stage."""
