"""`lm` and `glm` with engine="dask", which see one partition of the data at a time."""

from nbglm.errors import ArgumentError

try:
    import dask.dataframe  # noqa: F401
except ImportError as error:
    raise ArgumentError(
        'engine="dask" needs Dask. Install it with: pip install "dask[dataframe,distributed]"'
    ) from error
