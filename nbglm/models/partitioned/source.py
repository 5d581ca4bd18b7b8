"""A Dask frame, and the two things done with it: a pass that adds up, and a lazy map."""

from __future__ import annotations

import operator
import uuid
from collections.abc import Callable, Collection, Mapping
from dataclasses import asdict, dataclass, field
from functools import partial, reduce
from typing import Any, TypeVar

import dask
import dask.dataframe as dd
import pandas as pd
import pyarrow as pa
from dask.delayed import delayed

from nbglm._limits import borrowed_limits, limits
from nbglm.core.blocks import one_thread
from nbglm.errors import DataError
from nbglm.formula.data import Dataset, snapshot
from nbglm.formula.tables import is_dask
from nbglm.listening import listening
from nbglm.models.partitioned.parquet import is_paths, read_parquet

T = TypeVar("T")

_FAN_IN = 8
_PARTITION_ROWS = 1_000_000


@dataclass(frozen=True, eq=False)
class Task:
    """Work on a partition, wherever it runs, under the limits of the process that asked for it."""

    work: Callable[..., Any]
    limits: Mapping[str, int] = field(default_factory=lambda: asdict(limits))
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    __name__ = "nbglm"  # as Dask's dashboard shows it

    def __dask_tokenize__(self) -> str:
        return self.token

    def __call__(self, part: pd.DataFrame, partition_info: Mapping[str, Any] | None = None) -> Any:
        with borrowed_limits(self.limits), one_thread():
            try:
                return self.work(part)
            except DataError as error:  # whose counts are of this partition's rows
                if partition_info:
                    error.args = (f"In partition {partition_info['number']}: {error}",)
                raise


@dataclass(frozen=True, eq=False)
class Source:
    """Data in partitions. Each use names the columns that it needs, and no others are read."""

    frame: dd.DataFrame

    @classmethod
    def of(cls, data: Any) -> Source:
        """Take a Dask frame, Parquet files, or any table that is in memory already."""
        if is_dask(data) and isinstance(data, dd.DataFrame):
            return cls(data)
        # Dask would otherwise make text of every Python object, dates and decimals too.
        with dask.config.set({"dataframe.convert-string": False}):
            if is_paths(data):
                return cls(read_parquet(data))
            frame = snapshot(data).to_frame()
            return cls(dd.from_pandas(frame, chunksize=_PARTITION_ROWS, sort=False))

    @property
    def columns(self) -> Dataset:
        """The columns, with no rows."""
        return Dataset(self.frame._meta)

    def reduce(
        self,
        names: Collection[str],
        work: Callable[[pd.DataFrame], T | None],
        merge: Callable[[T, T], T] = operator.add,
    ) -> T | None:
        """Make one pass. Empty partitions are left out, and so is a result of None.

        Results are merged in a fixed tree, so neither the scheduler nor the loss of a worker can
        change their rounding.
        """
        task = Task(partial(_quietly, work))
        results = [
            delayed(
                partial(task, partition_info={"number": number}), name=f"pass-{task.token}-{number}"
            )(part)
            for number, part in enumerate(self._with(names).to_delayed())
        ]
        join = delayed(partial(_merged, merge), name=f"merge-{task.token}")
        while len(results) > 1:
            results = [join(*results[i : i + _FAN_IN]) for i in range(0, len(results), _FAN_IN)]
        try:
            return results[0].compute()
        except (KeyError, pa.ArrowException) as error:
            raise DataError(
                f"A partition could not be read ({type(error).__name__}: {error}). Each must have "
                "the model's columns, with the same types."
            ) from error

    def first(self, names: Collection[str], work: Callable[[pd.DataFrame], T]) -> T | None:
        """Work on the first partition alone."""
        return Source(self._with(names).partitions[0]).reduce(names, work)

    def map(self, names: Collection[str], work: Callable[[pd.DataFrame], Any], like: Any) -> Any:
        """Return a lazy series or frame, which has the columns and types of `like`.

        A result of None stands for no rows.
        """
        meta = like.iloc[:0].set_axis(self.frame._meta.index)
        task = Task(partial(_unless_empty, work, meta))
        with dask.config.set({"dataframe.convert-string": False}):
            return self._with(names).map_partitions(task, meta=meta, enforce_metadata=False)

    @classmethod
    def by_key(cls, frame: dd.DataFrame, column: str) -> Source:
        """Return a frame in whose partitions the rows with one value of a column are together."""
        return cls(frame.shuffle(column, ignore_index=True))

    def _with(self, names: Collection[str]) -> dd.DataFrame:
        return self.frame[[key for key in self.frame.columns if str(key) in names]]


def _quietly(work: Callable[[pd.DataFrame], T], part: pd.DataFrame) -> T | None:
    with listening():  # a worker's warnings reach no one, so a pass returns any that matter
        return work(part) if len(part) else None


def _unless_empty(work: Callable[[pd.DataFrame], Any], meta: Any, part: pd.DataFrame) -> Any:
    result = work(part) if len(part) else None
    return meta if result is None else result


def _merged(merge: Callable[[T, T], T], *results: T | None) -> T | None:
    present = [result for result in results if result is not None]
    with listening():
        return reduce(merge, present) if present else None


def concatenated(*frames: pd.DataFrame) -> pd.DataFrame:
    """Join frames as Dask does when it collects them, which unites their categories."""
    try:
        return dd.dispatch.concat(list(frames), uniform=True)
    except TypeError as error:
        raise DataError(
            f"The partitions' categories cannot be joined ({error}). Give the column one "
            "pandas.CategoricalDtype in them all, with astype()."
        ) from error
