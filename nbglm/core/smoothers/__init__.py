"""Scatterplot smoothers and backfitting, on arrays."""
