"""Penalised regression splines, and the choice of their smoothness."""
