"""What calibration is told about one file."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ..level1b.lines import ScanLines
from ..platforms import Platform
from ..threads import in_threads


@dataclass(frozen=True, eq=False)
class Table:
    """A file's scan lines, and the few facts from its header that bear on them."""

    platform: Platform
    lines: ScanLines
    gac: bool
    period_s: float
    #: The channels whose pixels the file holds. It has the telemetry of all.
    channels: tuple[str, ...]
    #: For channels 1, 2, 3a: in-band irradiance (W m-2) and equivalent width (um). KLM only.
    solar_bands: tuple[tuple[float, ...], ...] = ()
    #: For channels 3b, 4, 5: wavenumber (cm-1) and a, b of T* = a + b T. KLM only.
    thermal_bands: tuple[tuple[float, ...], ...] = ()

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


#: The gain filter spans a gap of its own length. Files that lie further apart have nothing to tell each other.
_LONGEST_GAP_S = 900.0
#: About four GAC orbits.
_THREADED_ROWS = 50_000
_Result = TypeVar("_Result")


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

    @property
    def seconds(self) -> np.ndarray:
        return (self.scan - self.scan[0]) * self.period_s

    @property
    def span(self) -> tuple[np.datetime64, np.datetime64]:
        """The times of the first and the last line whose telemetry can be used, or else of all lines."""
        time_ms, usable = self.gather(lambda table: table.lines.time_ms), self.active("4")
        first, last = (time_ms[usable] if usable.any() else time_ms)[[0, -1]].astype("datetime64[ms]")
        return first, last

    def gather(self, of_table: Callable[[Table], np.ndarray]) -> np.ndarray:
        """Return a series of the run, given how to get it from one table."""
        if len(self.tables) == 1:
            return of_table(self.tables[0])
        return np.concatenate([of_table(table) for table in self.tables]).take(self.source, axis=0)

    def by_channel(self, function: Callable[[str], _Result], channels: Iterable[str]) -> dict[str, _Result]:
        """Return a result for each channel. Only on a long run do threads gain more than they cost."""
        names = list(channels)
        results = in_threads(function, names) if len(self.scan) > _THREADED_ROWS else map(function, names)
        return dict(zip(names, results, strict=True))

    def active(self, channel: str) -> np.ndarray:
        """Return the rows on which a channel was switched on, and whose record can be calibrated."""
        return self.gather(lambda table: table.lines.active(channel))


def find_runs(tables: Sequence[Table]) -> list[Run]:
    """Return the runs in the order of time. Each table is part of exactly one."""
    groups: list[list[Table]] = []
    reached = min(table.start for table in tables)
    for table in sorted(tables, key=lambda table: (table.start, table.end)):
        if not groups or _seconds_between(reached, table.start) > _LONGEST_GAP_S:
            groups.append([])
        groups[-1].append(table)
        reached = max(reached, table.end)
    return [_joined(group) for group in groups]


def _joined(tables: Sequence[Table]) -> Run:
    """Where files overlap, a scan is taken once: from the first file in which it is sound and well received."""
    scans = _scan_numbers(tables)
    every_scan = np.concatenate(scans)
    owner = np.repeat(np.arange(len(tables)), [len(numbers) for numbers in scans])
    unsound = np.concatenate([~table.lines.active("4") for table in tables])
    poorly_received = np.concatenate([table.lines.poorly_received for table in tables])
    ranked = np.lexsort((poorly_received, unsound, every_scan))
    source = ranked[np.diff(every_scan[ranked], prepend=every_scan.min() - 1) > 0]
    scan = every_scan[source]
    seam = np.diff(owner[source], prepend=0) != 0
    return Run(tuple(tables), scan, seam, source, tuple(np.searchsorted(scan, numbers) for numbers in scans))


def _scan_numbers(tables: Sequence[Table]) -> list[np.ndarray]:
    """Number each file's scans on from the latest line so far, so that a step of the clock does not add up."""
    scans = []
    latest_time, latest_scan = tables[0].start, int(tables[0].lines.number[0])
    for table in tables:
        first_scan = latest_scan + round(_seconds_between(latest_time, table.start) / table.period_s)
        scans.append(table.lines.number.astype(np.int64) - int(table.lines.number[0]) + first_scan)
        if table.end > latest_time:
            latest_time, latest_scan = table.end, int(scans[-1][-1])
    return scans


def _seconds_between(earlier: np.datetime64, later: np.datetime64) -> float:
    return float((later - earlier) / np.timedelta64(1, "s"))
