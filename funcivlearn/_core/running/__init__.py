"""How work is run: on Dask, in parallel, in resamples, and inside scikit-learn's wrappers."""
