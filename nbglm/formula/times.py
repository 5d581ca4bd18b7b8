"""Dates and times. One without a zone is a reading of a clock, and one with a zone an instant."""

from __future__ import annotations

import datetime
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Zoned:
    """Instants, as times in UTC, and the zone whose clock and calendar show them."""

    utc: NDArray[Any]
    zone: datetime.tzinfo

    def __len__(self) -> int:
        return len(self.utc)

    @classmethod
    def from_clock(cls, times: NDArray[np.datetime64], zone: datetime.tzinfo) -> Zoned:
        """A time that the clock shows twice is the first, and one that it skips is its next."""
        first = np.ones(len(times), dtype=bool)
        stamps = pd.DatetimeIndex(times).tz_localize(zone, first, "shift_forward")
        return cls(_array(stamps.tz_convert(None)), zone)

    @property
    def stamps(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.utc).tz_localize("UTC").tz_convert(self.zone)

    @property
    def clock(self) -> NDArray[np.datetime64]:
        return _array(self.stamps.tz_localize(None))

    def labels(self) -> list[str]:
        """The times on the clock, with the offset of any that it shows twice."""
        clock = pd.DatetimeIndex(self.clock)
        twice = clock.tz_localize(self.zone, "NaT").isna()
        return list(np.where(twice, self.stamps.astype(str), clock.astype(str)))


def read_times(times: Any) -> NDArray[np.datetime64] | Zoned:
    """Any times that pandas can put in one index."""
    stamps = pd.DatetimeIndex(times)
    return (
        _array(stamps) if stamps.tz is None else Zoned(_array(stamps.tz_convert(None)), stamps.tz)
    )


def _array(stamps: pd.DatetimeIndex) -> NDArray[np.datetime64]:
    """Microseconds, which reach any year, unless nanoseconds are in use."""
    times = stamps.to_numpy()
    coarse = times.astype("datetime64[us]")
    return times if stamps.unit == "ns" and (times > coarse).any() else coarse
