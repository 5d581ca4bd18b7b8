"""The scenes behind the `explore()` of smoothers, spline bases and binned residuals."""
