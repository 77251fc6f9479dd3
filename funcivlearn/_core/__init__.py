"""Input, grids, moments, filters and covariances. Imports nothing above it."""
