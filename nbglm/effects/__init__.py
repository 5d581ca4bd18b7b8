"""What a model says: its predictions, and the effect of each predictor."""
