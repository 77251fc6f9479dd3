"""What only `FunctionalLP` does: one regression for each horizon, with its bands."""
