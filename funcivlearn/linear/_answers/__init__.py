"""What a fitted linear model says: effects, coefficients, tests, strength and its summary."""
