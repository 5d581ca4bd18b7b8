"""The functions that fit models, and the fits that they return."""
