"""`lm` and `glm` with engine="dask", which see one partition of the data at a time."""
