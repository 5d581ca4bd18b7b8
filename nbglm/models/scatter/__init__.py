"""Scatterplot smoothers: smooth_spline, loess and lowess."""
