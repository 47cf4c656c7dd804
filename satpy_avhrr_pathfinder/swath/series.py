"""Go through any number of files in windows of time, so that memory does not grow with their number.

A window opens the files that reach into it and their near neighbours, calibrates them together, and keeps the scans
whose own times lie within it. So each scan is in exactly one window, and windows can be opened in any order.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import Any, Protocol

import numpy as np

from ..errors import Level1bError
from ..level1b.file import open_level1b
from .arrays import Swath
from .granule import assemble
from .options import Options
from .overlaps import LONGEST_GAP_MS

#: Five GAC orbits, whose tables take about 100 MB. Neighbouring windows both open the file at their border.
_WINDOW_LINES = 64_000
_LONGEST_GAP = np.timedelta64(LONGEST_GAP_MS, "ms")


class Extent(Protocol):
    """What a quick look at a file shows. The times may be off by minutes."""

    @property
    def file(self) -> Any: ...
    @property
    def platform(self) -> str: ...
    @property
    def kind(self) -> str: ...
    @property
    def start_time(self) -> np.datetime64: ...
    @property
    def end_time(self) -> np.datetime64: ...


@dataclass(frozen=True)
class Window:
    """A span of time without its end, and the files of one platform and resolution that bear on it."""

    files: tuple[Any, ...]
    start: np.datetime64
    end: np.datetime64


def windows(extents: Iterable[Extent]) -> list[Window]:
    """Return windows that together hold all the files' scans, in order of time."""

    def instrument(extent: Extent) -> tuple[str, bool]:
        return extent.platform, extent.kind == "GAC"

    found: list[Window] = []
    ordered = sorted(extents, key=lambda extent: (instrument(extent), extent.start_time, str(extent.file)))
    for (_, gac), group in groupby(ordered, key=instrument):
        for run in _runs(group):
            found += _cut(run, _WINDOW_LINES * np.timedelta64(500 if gac else 167, "ms"))
    return sorted(found, key=lambda window: window.start)


def _runs(extents: Iterable[Extent]) -> Iterator[list[Extent]]:
    """Yield the files that follow each other closely enough to be calibrated together."""
    first, *others = extents
    run, reached = [first], first.end_time
    for extent in others:
        if extent.start_time > reached + _LONGEST_GAP:
            yield run
            run = []
        run.append(extent)
        reached = max(reached, extent.end_time)
    yield run


def _cut(run: Sequence[Extent], length: np.timedelta64) -> Iterator[Window]:
    """Cut in the middle of a file, since an orbit is then all the neighbourhood that either side needs."""
    starts, ends = np.array([(extent.start_time, extent.end_time) for extent in run], dtype="datetime64[ms]").T
    borders = [starts[0] - _LONGEST_GAP // 2]
    for middle in np.sort(starts + (ends - starts) // 2)[:-1]:
        if middle >= borders[-1] + length:
            borders.append(middle)
    for start, end in pairwise([*borders, ends.max() + _LONGEST_GAP // 2]):
        near = np.flatnonzero((ends + _LONGEST_GAP >= start) & (starts - _LONGEST_GAP < end))
        yield Window(tuple(run[index].file for index in near.tolist()), start, end)


def open_window(window: Window, options: Options, on_error: Callable[[Any, Exception], None]) -> Swath | None:
    """Return a window's scans, or None if it has none. ``on_error`` is given each file that cannot be read, and why."""
    files = []
    for path in window.files:
        try:
            files.append(open_level1b(path))
        except (Level1bError, OSError) as error:
            on_error(path, error)
    if not files:
        return None
    swath = Swath(assemble(files, options))
    rows = np.flatnonzero((swath.time >= window.start) & (swath.time < window.end))
    return swath.take(rows) if rows.size else None
