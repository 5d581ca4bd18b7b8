"""Maximum likelihood for models with several linear predictors to a row."""
