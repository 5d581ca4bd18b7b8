"""Choosing terms: one at a time, by steps, or the best of every size."""
