"""What the fitting functions and their fits are built from."""
