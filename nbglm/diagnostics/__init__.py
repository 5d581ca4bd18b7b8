"""Whether to trust a fit: residuals, influence, goodness of fit and warnings."""
