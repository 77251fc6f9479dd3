"""What a fitted model says: effects, coefficients, a summary and a score."""
