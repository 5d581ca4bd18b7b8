"""What follows a fit: analysis of deviance, intervals, tests, diagnostics and selection."""
