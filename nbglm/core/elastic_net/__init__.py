"""The lasso, ridge and elastic net: one step, the path of λ, and its cross-validation."""
