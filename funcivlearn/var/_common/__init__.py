"""The model that both estimators fit, and the labelled responses that both return."""
