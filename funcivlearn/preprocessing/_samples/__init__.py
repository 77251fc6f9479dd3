"""From samples to curves: reading the samples, their statistics, and their densities."""
