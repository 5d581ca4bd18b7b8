"""Generalized additive models that choose their own smoothness, as in mgcv."""
