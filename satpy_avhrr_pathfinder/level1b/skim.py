"""A quick look at a file, from a few of its records. Whatever looks damaged is left to ``open_level1b``."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from ..errors import Level1bError
from ..flags import Flag, has
from ..notes import DISAGREEMENTS
from .file import Level1bFile
from .layout import NO_TIME, TIME_TOLERANCE_MS, Header, Layout
from .names import Span, names_of
from .recognise import likeliest, recognise
from .repair.extent import scan_records
from .repair.platform import identify
from .repair.start_time import check_start_time
from .source import Source

#: The time between the lines that are read.
SKIM_STEP_S = 30.0
#: Beyond this many irregular steps it is as quick to read the whole table.
_MAX_IRREGULAR_STEPS = 30
#: A header and six records of the longest kind.
_FIRST_BYTES = 160_000
_PROBED_RECORDS = 9
#: A gap in the reception can put lines this much further from a probed one than the number of records explains.
_LONGEST_GAP_MS = 3 * 3_600_000
_UNPLACED = Flag.DO_NOT_USE | Flag.NO_LOCATION


def lies_outside(file: Any, start_ms: int, end_ms: int) -> bool:
    """Return True if a few records show that none of a file's lines lies between two times, even after repairs.

    The names, the header and the records may each be the one that is right, so all must agree. Of a compressed file
    only the start is inflated. For a file that cannot be read at all, its name decides.
    """

    def all_outside(times_ms: Iterable[int], duration_ms: float = 0) -> bool:
        reach_ms = duration_ms + _LONGEST_GAP_MS
        return not any(start_ms - reach_ms <= time_ms < end_ms + reach_ms for time_ms in times_ms if time_ms != NO_TIME)

    named_ms = names_of("", str(file))[0].span.start_ms
    if not all_outside([named_ms]):
        return False
    for first_bytes in (_FIRST_BYTES, None):
        with suppress(Level1bError):
            source = Source(file, first_bytes)
            layout, header, own_ms = _probe(source)
            stated_ms = [header.start_ms, header.end_ms, named_ms, names_of(header.name, "")[0].span.start_ms]
            return all_outside([*own_ms.tolist(), *stated_ms], layout.count_records(source.size)[0] * layout.period_ms)
    return named_ms != NO_TIME


def _probe(source: Source) -> tuple[Layout, Header, np.ndarray]:
    """Return the layout, the header, and the times of a few records from all over the file."""

    def stamps(layout: Layout) -> tuple[np.ndarray, np.ndarray]:
        count, _ = layout.count_records(source.size)
        probed = np.linspace(0, count - 1, min(max(count, 0), _PROBED_RECORDS)).astype(int)
        return layout.read_stamps(source, probed)

    # In any layout but the right one, numbers and times would not keep pace. That spares the search among all.
    if guess := likeliest(source):
        number, time_ms = stamps(guess[0])
        if 2 * _keeps_pace(number, time_ms, guess[0]).sum() > _PROBED_RECORDS:
            return *guess, time_ms
    layout, header = recognise(source)
    return layout, header, stamps(layout)[1]


def skim(source: Source) -> Level1bFile | None:
    """Return a file with only some of its located lines, or None if their times may need repair.

    Every located line lies within half of ``SKIM_STEP_S`` of one that is returned.
    """
    layout, header, _ = _probe(source)
    records = scan_records(source, layout, header)
    chosen = np.union1d(records[:: round(1000 * SKIM_STEP_S / layout.period_ms)], records[-1:])
    lines = layout.read_lines(source, header, chosen)

    # Around a gap or unusable lines, such as those at the ends of an orbit, every record is read.
    placed = ~has(lines.flags, _UNPLACED)
    irregular = np.flatnonzero(~(placed[:-1] & placed[1:]) | (np.diff(lines.number) != np.diff(chosen)))
    if len(irregular) > _MAX_IRREGULAR_STEPS:
        return None
    if len(irregular):
        chosen = np.union1d(chosen, np.concatenate([np.arange(*chosen[step : step + 2]) for step in irregular]))
        lines = layout.read_lines(source, header, chosen)
    lines = lines.take(np.flatnonzero(~has(lines.flags, _UNPLACED)))
    if len(lines) < 2 or not _keeps_pace(lines.number, lines.time_ms, layout).all():
        return None

    name = names_of(header.name, source.name)[0].span
    _, start_note = check_start_time(lines, layout.period_ms, Span(header.start_ms, header.end_ms), name)
    if start_note.code in DISAGREEMENTS:
        return None
    platform, _ = identify(source, layout, header, np.datetime64(int(lines.time_ms[0]), "ms"))
    return Level1bFile(source, layout, header, platform, layout.with_clock_fields(lines, source), ())


def _keeps_pace(number: np.ndarray, time_ms: np.ndarray, layout: Layout) -> np.ndarray:
    """Return which steps from one line to the next go forward, by as much in number as in time."""
    lines = np.diff(number)
    return (lines > 0) & (np.abs(np.diff(time_ms) - lines * layout.period_ms) <= TIME_TOLERANCE_MS)
