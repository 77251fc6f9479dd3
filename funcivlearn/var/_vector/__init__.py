"""What only `FunctionalVAR` does: structural shocks, the bootstrap, and forecasts."""
