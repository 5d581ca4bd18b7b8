"""The bootstrap, cross-validation and coverage studies."""
