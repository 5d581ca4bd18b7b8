"""Intervals, tests and summaries of a model's coefficients and terms."""
