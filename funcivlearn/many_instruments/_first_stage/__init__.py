"""The first stage: the regression of the endogenous regressors on the instruments."""
