"""The input of calibration: each file's table of lines, and runs of consecutive files as one time series."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np

from ..level1b.lines import ScanLines
from ..level1b.repeats import OF_TELEMETRY, best_copies
from ..platforms import Platform


@dataclass(frozen=True, eq=False)
class Table:
    """A file's scan lines, and the few facts from its header that bear on them."""

    platform: Platform
    lines: ScanLines
    gac: bool
    period_s: float
    #: The channels whose pixels the file holds. It has the telemetry of all.
    channels: tuple[str, ...]
    #: Files with one number are calibrated together.
    run: int
    #: The number of each line's scan in that run, and the ``Fault`` that speaks against this copy of it.
    scan: np.ndarray
    faults: np.ndarray
    #: For channels 1, 2, 3a: in-band irradiance (W m-2) and equivalent width (um). POD has none.
    solar_bands: tuple[tuple[float, ...], ...] = ()
    #: For channels 3b, 4, 5: wavenumber (cm-1) and a, b of T* = a + b T. POD has none.
    thermal_bands: tuple[tuple[float, ...], ...] = ()
    #: These are as the file's ``Header`` and ``Format`` have them.
    prts: tuple[tuple[float, ...], ...] = ()
    holds_counts: bool = True
    holds_views: bool = True
    straight_thermal_lines: bool = False

    @property
    def start(self) -> np.datetime64:
        return np.datetime64(int(self.lines.time_ms[0]), "ms")

    @property
    def end(self) -> np.datetime64:
        return np.datetime64(int(self.lines.time_ms[-1]), "ms")

    @property
    def seconds(self) -> np.ndarray:
        return self.lines.seconds(self.period_s)

    def of_kind(self, kind: tuple[str, ...]) -> list[str]:
        """Return the instrument's solar or thermal channels."""
        return [channel for channel in self.platform.channels if channel in kind]


@dataclass(frozen=True, eq=False)
class Run:
    """Consecutive files as one series, with one row for each scan that any of them holds."""

    tables: tuple[Table, ...]
    scan: np.ndarray  #: the number of each row's scan, counted by time and not by the files' own numbers
    seam: np.ndarray  #: the rows that come from another file than the row before
    source: np.ndarray  #: where each row stands among the lines of all the tables
    rows: tuple[np.ndarray, ...]  #: for each table, the row of each of its lines

    @property
    def period_s(self) -> float:
        return self.tables[0].period_s

    @cached_property
    def seconds(self) -> np.ndarray:
        return (self.scan - self.scan[0]) * self.period_s

    @property
    def span(self) -> tuple[np.datetime64, np.datetime64]:
        """The times of the first and the last line whose telemetry can be used, or else of all lines."""
        time_ms, usable = self.gather(lambda table: table.lines.time_ms), self.active("4")
        first, last = (time_ms[usable] if usable.any() else time_ms)[[0, -1]].astype("datetime64[ms]")
        return first, last

    def gather(self, of_table: Callable[[Table], np.ndarray]) -> np.ndarray:
        """Return a quantity for each row of the run, given a function that returns it for the lines of one table."""
        if len(self.tables) == 1:
            return of_table(self.tables[0])
        return np.concatenate([of_table(table) for table in self.tables]).take(self.source, axis=0)

    def active(self, channel: str) -> np.ndarray:
        """Return the rows on which a channel was switched on, and whose record can be calibrated."""
        return self.gather(lambda table: table.lines.active(channel))


def find_runs(tables: Sequence[Table]) -> list[Run]:
    """Return the runs. Each table is part of exactly one, and files with views never share one with files without."""
    ordered = sorted(tables, key=lambda table: (table.run, table.holds_views, table.scan[0], table.scan[-1]))
    return [_joined(list(group)) for _, group in groupby(ordered, key=lambda table: (table.run, table.holds_views))]


def _joined(tables: Sequence[Table]) -> Run:
    """Return the run of consecutive tables. A scan that several hold is taken from the one with the best telemetry."""
    every_scan = np.concatenate([table.scan for table in tables])
    owner = np.repeat(np.arange(len(tables)), [len(table.scan) for table in tables])
    source = best_copies(every_scan, np.concatenate([table.faults for table in tables]) & int(OF_TELEMETRY))
    scan = every_scan[source]
    seam = np.diff(owner[source], prepend=owner[source[0]]) != 0
    return Run(tuple(tables), scan, seam, source, tuple(np.searchsorted(scan, table.scan) for table in tables))
