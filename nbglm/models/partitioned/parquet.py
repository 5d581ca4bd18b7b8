"""Parquet files as a Dask frame, with the values that were written to them."""

from __future__ import annotations

import glob
import os
import re
from typing import Any

import dask.dataframe as dd
import pandas as pd
import pyarrow as pa
import pyarrow.dataset
import pyarrow.parquet
from dask.utils import natural_sort_key

from nbglm.errors import DataError, MissingFileError

_PARTITION_BYTES = "128MiB"
# pandas makes floats of whole numbers beside a gap, which would round long identifiers.
_NULLABLE = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}


class _Settled(dict[str, Any]):
    """Options that keep their values. Dask would wrap the `types_mapper` again at every read."""

    def __setitem__(self, name: str, value: Any) -> None:
        self.setdefault(name, value)


def is_paths(data: Any) -> bool:
    paths = data if isinstance(data, list | tuple) and data else [data]
    return all(isinstance(path, str | os.PathLike) for path in paths)


def read_parquet(given: Any) -> dd.DataFrame:
    asked = [os.path.expanduser(p) for p in (given if isinstance(given, list | tuple) else [given])]
    paths = [path for each in asked for path in _matches(each)]
    where = paths if paths[1:] else paths[0]
    try:
        return dd.read_parquet(
            where,
            blocksize=_PARTITION_BYTES,
            split_row_groups="adaptive",
            arrow_to_pandas=_Settled(split_blocks=True, types_mapper=_nullable),  # with no copy
            dataset={} if "://" in paths[0] else {"partitioning": _keys(where)},
        )
    except (ValueError, OSError, pa.ArrowException) as error:
        cause = str(error.__cause__ or error.__context__ or error).splitlines()[0]
        raise DataError(
            f'engine="dask" reads Parquet files, and could not read "{asked[0]}". For another '
            f"format pass a Dask frame, such as dask.dataframe.read_csv(path). The cause: {cause}"
        ) from error


def _nullable(kind: pa.DataType) -> Any:
    return _NULLABLE.get(kind)


def _matches(path: str) -> list[str]:
    """Return what a path names. A glob passes over the likes of _SUCCESS, as a folder does."""
    if "://" in path or os.path.exists(path):
        return [path]
    found = [p for p in glob.glob(path, recursive=True) if not os.path.basename(p).startswith("_")]
    if not found:
        raise MissingFileError(f'No file or folder matches "{path}". Check the path.')
    return sorted(found, key=natural_sort_key)


def _keys(where: str | list[str]) -> Any:
    """Return how to read folders such as year=2020, whose keys Dask would make categories."""
    files = pyarrow.dataset.dataset(where, format="parquet").files
    named = set(re.findall(r"([^/\\=]+)=[^/\\]*[/\\]", files[0])) if files else set()
    # polars also stores the keys in the files.
    if not named or named.intersection(pyarrow.parquet.read_schema(files[0]).names):
        return None
    found = pyarrow.dataset.dataset(where, format="parquet", partitioning="hive")
    keys = [key for key in found.partitioning.schema if key.name in named]
    return {"flavor": "hive", "schema": pa.schema(keys)} if keys else None
