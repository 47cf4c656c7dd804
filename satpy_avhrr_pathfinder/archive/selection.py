"""The period that the functions on an archive are given."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

import numpy as np
import pandas as pd

_EARLIEST, _LATEST = np.datetime64("0001-01-01", "ms"), np.datetime64("9999-01-01", "ms")


@dataclass(frozen=True)
class Period:
    """A span of UTC. The end is not part of it."""

    start: np.datetime64 = _EARLIEST
    end: np.datetime64 = _LATEST

    @classmethod
    def between(cls, start: Any = None, end: Any = None) -> "Period":
        """Return the period between two times or ISO 8601 texts. None leaves it open on that side."""
        period = cls(_EARLIEST if start is None else _utc("start", start), _LATEST if end is None else _utc("end", end))
        if period.end <= period.start:
            raise ValueError(f"end ({end}) must lie after start ({start}); the end is not included")
        return period

    def holds(self, time: np.ndarray) -> np.ndarray:
        """Return which times lie in the period."""
        return self.overlaps(time, time)

    def overlaps(self, first: Any, last: Any) -> Any:
        """Return whether any time from ``first`` to ``last`` lies in the period."""
        # In nanoseconds, to which numpy would turn both sides, the ends of an open period overflow.
        return (np.asarray(last, "datetime64[ms]") >= self.start) & (np.asarray(first, "datetime64[ms]") < self.end)

    def within(self, other: "Period") -> "Period":
        """Return the time that two periods share."""
        return Period(max(self.start, other.start), min(self.end, other.end))

    def widened(self, seconds: float) -> "Period":
        """Return the period with so much more on each side."""
        margin = np.timedelta64(round(1000 * seconds), "ms")
        return Period(self.start - margin, self.end + margin)


def _utc(name: str, given: Any) -> np.datetime64:
    """Text must be ISO 8601, since 01/02/2010 is another day in each country."""
    time = given
    if isinstance(given, str):
        with suppress(ValueError):
            text = given.strip()
            time = np.datetime64(text) if re.fullmatch(r"\d{4}(-\d\d)?", text) else datetime.fromisoformat(text)
    if not isinstance(time, date | np.datetime64) or pd.isna(time):
        raise ValueError(f"{name} is {given!r}, and must be a time in UTC, such as 2010-06-21 or 2010-06-21T11:30")
    return pd.Timestamp(time).to_datetime64().astype("datetime64[ms]")
