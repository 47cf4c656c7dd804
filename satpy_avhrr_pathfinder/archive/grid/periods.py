"""The periods of a grid. They are fixed in the calendar, so that grids from different runs fit together."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..selection import Period

#: Pentads, dekads and half months begin anew with each month, and its last one takes the days that remain.
_PARTS_OF_A_MONTH = (5, 10, 15)
_UNITS = {"h": "h", "H": "h", "d": "D", "D": "D", "M": "M", "MS": "M", "Y": "Y"}


@dataclass(frozen=True)
class Calendar:
    """Time, cut into periods of so many hours, days, months or years."""

    count: int
    unit: str  #: numpy's letter

    @classmethod
    def named(cls, text: str) -> "Calendar":
        match = re.fullmatch(r"([1-9]\d{0,2})?([A-Za-z]+)", str(text).strip())
        if not match or match[2] not in _UNITS:
            raise ValueError(
                f"period is {text!r}, and must be hours, days, months or years, as in 3h, 1D, 10D, 1M and 1Y, "
                "or else all or pass"
            )
        return cls(int(match[1] or 1), _UNITS[match[2]])

    def period_of(self, time: np.datetime64) -> Period:
        """Return the period that holds a time."""
        if self.unit == "D" and self.count in _PARTS_OF_A_MONTH:
            month = time.astype("datetime64[M]")
            starts = month + np.arange(0, 30, self.count).astype("timedelta64[D]")
            edges = np.append(starts, month + np.timedelta64(1, "M"))
            after = np.searchsorted(edges.astype("datetime64[ms]"), time, side="right")
            return Period(*edges[after - 1 : after + 1].astype("datetime64[ms]"))
        kind = f"datetime64[{self.unit}]"
        first = time.astype(kind).astype(np.int64) // self.count * self.count
        return Period(*np.array([first, first + self.count]).astype(kind).astype("datetime64[ms]"))

    def periods(self, first: np.datetime64, last: np.datetime64) -> Iterator[Period]:
        """Yield the periods that hold any time from ``first`` to ``last``."""
        while first <= last:
            yield (period := self.period_of(first))
            first = period.end
