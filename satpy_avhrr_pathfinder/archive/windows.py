"""Go through a catalogue in windows of time, so that memory does not grow with the number of files.

A window has some overpasses of one satellite at one resolution, and the files that come within 15 minutes of them.
Those files are calibrated together. No overpass is in two windows, so windows can be opened in any order and place.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Protocol, TypeVar

import numpy as np

from ..errors import Level1bError
from ..level1b.file import Level1bFile, open_level1b
from ..plugin.provenance import Provenance, location
from ..progress import progress
from ..startup import release_memory
from ..swath.arrays import Swath
from ..swath.granule import assemble
from ..swath.options import Options
from ..swath.overlaps import LONGEST_GAP_MS
from ..threads import in_threads, thread_count
from .catalogue import Entry, PassSpan, overpasses
from .selection import Period

#: Five GAC orbits, whose tables take about 100 MB. Neighbouring windows both open the file at their border.
WINDOW_LINES = 64_000
#: An overpass gets this much time on either side, for lines that the catalogue has not read or that have no position.
_MARGIN = np.timedelta64(60, "s")
_LONGEST_GAP = np.timedelta64(LONGEST_GAP_MS, "ms")


@dataclass(frozen=True)
class Window:
    """Spans of time, which do not include their ends, and the files that bear on them."""

    entries: tuple[Entry, ...]
    spans: tuple[PassSpan, ...]

    def lines_of(self, swath: Swath) -> Swath | None:
        """Return the part of a swath that lies in any of the spans, if there is one."""
        starts, ends = (np.sort([span[side] for span in self.spans]) for side in (0, 1))
        is_inside = starts.searchsorted(swath.time, "right") > ends.searchsorted(swath.time, "right")
        if not is_inside.any():
            return None
        return swath if is_inside.all() else swath.take(np.flatnonzero(is_inside))


def files_of(chosen: Iterable[Window]) -> list[Any]:
    """Return the files that some windows read, which includes the neighbours that their calibration needs."""
    return list(dict.fromkeys(entry.file for window in chosen for entry in window.entries))


def windows(entries: Iterable[Entry], period: Period | None = None, lines: int | None = None) -> list[Window]:
    """Return the windows for all the views of some entries, satellite by satellite and in order of time.

    Parameters
    ----------
    entries
        In order of time.
    period
        Without it, each span is one whole overpass. With it, the spans hold each line of that period once, and a long
        overpass is divided.
    lines
        The length at which a window ends.
    """
    by_instrument = defaultdict(list)
    for entry in entries:
        by_instrument[entry.platform, entry.kind == "GAC"].append(entry)
    found: list[Window] = []
    for _, own in sorted(by_instrument.items()):
        spans = [view._replace(start=view.start - _MARGIN, end=view.end + _MARGIN) for view in overpasses(own)]
        length = (lines or WINDOW_LINES) * own[0].line_period
        found += _packed(own, spans if period is None else _divided(own, spans, period), length)
    return found


def _divided(entries: Sequence[Entry], spans: Iterable[PassSpan], period: Period) -> Iterator[PassSpan]:
    """Cut spans to a period, and at the middles of the files: half an orbit is all the neighbourhood that is needed."""
    middles = np.unique([entry.start + (entry.end - entry.start) // 2 for entry in entries])
    for span in spans:
        start, end = max(span.start, period.start), min(span.end, period.end)
        if start < end:
            yield from (
                PassSpan(*ends) for ends in pairwise([start, *middles[(start < middles) & (middles < end)], end])
            )


def _packed(entries: Sequence[Entry], spans: Iterable[PassSpan], length: np.timedelta64) -> Iterator[Window]:
    """Put spans that need some of the same files into one window, until that is long enough."""
    starts, ends = np.array([(entry.start, entry.end) for entry in entries], "datetime64[ms]").T
    reached = np.maximum.accumulate(ends)
    groups: list[list[PassSpan]] = []
    after_last = 0
    for span in spans:
        if reached.searchsorted(span.start - _LONGEST_GAP) >= after_last or span.start >= groups[-1][0].start + length:
            groups.append([])
        groups[-1].append(span)
        after_last = max(after_last, int(starts.searchsorted(span.end + _LONGEST_GAP)))
    for group in groups:
        first, last = group[0].start - _LONGEST_GAP, max(span.end for span in group) + _LONGEST_GAP
        near = np.flatnonzero((ends >= first) & (starts < last))
        yield Window(tuple(replace(entries[index], views=()) for index in near.tolist()), tuple(group))


class Consumer(Protocol):
    """What is made of the windows: a grid, a table or some images."""

    def add(self, window: Window, swath: Swath) -> None:
        """Take in a window, given the lines that lie in its spans. There is at least one."""


_Consumer = TypeVar("_Consumer", bound=Consumer)


def read_windows(
    chosen: Sequence[Window], options: Options, begin: Callable[[Provenance], _Consumer], checksums: bool = False
) -> tuple[_Consumer, Provenance]:
    """Open each window in turn, hand it to the consumer that ``begin`` returns, and return that with the record.

    A file that cannot be read costs only itself. If it fails while its pixels are read it may have left traces in the
    consumer, so the work then begins again without it. With ``checksums``, each file's content is recorded.
    """
    failures = Provenance()
    while True:
        provenance = Provenance().update(failures)
        consumer = begin(provenance)
        # Opening files hardly uses a second core, so the next window is opened while the pixels of one are read.
        with ThreadPoolExecutor(1) as pool:
            upcoming = None
            for number, window in enumerate(progress(chosen, "window")):
                try:
                    swath, upcoming = upcoming.result() if upcoming else _open(window, options, provenance), None
                    identified = pool.submit(_identify, swath, provenance) if swath and checksums else None
                    if number + 1 < len(chosen) and thread_count() > 1:
                        upcoming = pool.submit(_open, chosen[number + 1], options, provenance)
                    if swath := swath and window.lines_of(swath):
                        consumer.add(window, swath)
                    if identified:
                        identified.result()
                except (ImportError, MemoryError):
                    raise
                except Exception:
                    if not _find_bad_files(window, options, failures, known=set(provenance.left_out)):
                        raise
                    break
                del swath
                if number + 1 < len(chosen) and len(window.entries) > 1:  # the tables of one file can wait
                    release_memory()
            else:
                return consumer, provenance


def _open(window: Window, options: Options, provenance: Provenance) -> Swath | None:
    """Return the swath of those files of a window that can be read."""

    def opened(entry: Entry) -> Level1bFile | None:
        try:
            return _open_file(entry)
        except (Level1bError, OSError) as error:
            provenance.leave_out(entry.file, error)
            return None

    entries = [entry for entry in window.entries if str(entry.file) not in provenance.left_out]
    files = list(filter(None, in_threads(opened, entries)))
    return Swath(assemble(files, options)) if files else None


def _open_file(entry: Entry) -> Level1bFile:
    """Open a file, unless it has changed: its views, and the periods that it belongs to, may then be others."""
    file = open_level1b(entry.file)
    if file.source.stamp != entry.stamp:
        raise file.source.error("the file has changed since the work began", "Repeat it once the file is complete")
    return file


def _identify(swath: Swath, provenance: Provenance) -> None:
    for granule in swath.all_granules:
        if location(granule) not in provenance.contents:
            provenance.contents[location(granule)] = granule.file.source.digest(), granule.file.source.stored_bytes


def _find_bad_files(window: Window, options: Options, failures: Provenance, known: set[str]) -> bool:
    """Read each file of a window by itself, and return whether any fails that is not ``known`` to."""
    count = len(failures.left_out)
    for entry in window.entries:
        try:
            if str(entry.file) not in known:
                file = _open_file(entry)
                assemble([file], options)
                file.source.digest()  # it reads every byte
        except Exception as error:
            failures.leave_out(entry.file, error)
    return len(failures.left_out) > count
