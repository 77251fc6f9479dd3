"""What a fitted model answers: tables, tests, curves, scores and warnings."""
