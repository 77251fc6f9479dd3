"""The record of a fitted model, and the curves, tables and tests that are made from it."""
