"""A quick look at a file, from a few of its records. Whatever looks damaged is left to ``open_level1b``."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import Level1bError
from ..flags import Flag, has
from ..notes import DISAGREEMENTS
from .file import Level1bFile
from .layout import NO_TIME, STAMP_BYTES, TIME_TOLERANCE_MS, Header, Layout
from .lines import ScanLines
from .names import Span, names_of
from .pod import with_clock_fields
from .recognise import decoder, recognise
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


def possible_times(file: Any) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the starts and ends of spans of time, one of which holds each line of a file once it is repaired.

    The names, the header and the records may each be the one that is right, so each gives a span. Of a compressed
    file only the start is inflated. The result is None if nothing gives a time.
    """
    for first_bytes in (_FIRST_BYTES, None):
        with suppress(Level1bError):
            source = Source(file, first_bytes)
            layout, header = recognise(source)
            count, _ = layout.count_records(source.size)
            probed = np.arange(_PROBED_RECORDS) * (count - 1) // (_PROBED_RECORDS - 1)
            _, own_ms = decoder(layout).read_stamps(source.read_rows(layout.offsets(probed), STAMP_BYTES), layout)
            named_ms = [name.span.start_ms for name in names_of(header.name, source.name)]
            return _spans([*own_ms, header.start_ms, header.end_ms, *named_ms], round(count * layout.period_ms))
    return _spans([names_of("", str(file))[0].span.start_ms], 0)


def _spans(stated_ms: list[int], duration_ms: int) -> tuple[np.ndarray, np.ndarray] | None:
    time = np.array([item for item in stated_ms if item != NO_TIME], dtype="datetime64[ms]")
    reach = np.timedelta64(duration_ms + _LONGEST_GAP_MS, "ms")
    return (time - reach, time + reach) if time.size else None


def skim(source: Source) -> Level1bFile | None:
    """Return a file with only some of its located lines, or None if their times may need repair.

    Every located line lies within half of ``SKIM_STEP_S`` of one that is returned.
    """
    layout, header = recognise(source)
    records = scan_records(source, layout, header)
    chosen = np.union1d(records[:: round(1000 * SKIM_STEP_S / layout.period_ms)], records[-1:])
    lines = _read(source, layout, header, chosen)

    # Around a gap or unusable lines, such as those at the ends of an orbit, every record is read.
    placed = ~has(lines.flags, _UNPLACED)
    irregular = np.flatnonzero(~(placed[:-1] & placed[1:]) | (np.diff(lines.number) != np.diff(chosen)))
    if len(irregular) > _MAX_IRREGULAR_STEPS:
        return None
    if len(irregular):
        chosen = np.union1d(chosen, np.concatenate([np.arange(*chosen[step : step + 2]) for step in irregular]))
        lines = _read(source, layout, header, chosen)
    lines = lines.take(np.flatnonzero(~has(lines.flags, _UNPLACED)))
    if not _keep_pace(lines, layout):
        return None

    name = names_of(header.name, source.name)[0].span
    _, start_note = check_start_time(lines, layout.period_ms, Span(header.start_ms, header.end_ms), name)
    if start_note.code in DISAGREEMENTS:
        return None
    platform, _ = identify(source, layout, header, np.datetime64(int(lines.time_ms[0]), "ms"))
    if layout.format == "POD":
        lines = with_clock_fields(lines, source, layout)
    return Level1bFile(source, layout, header, platform, lines, ())


def _read(source: Source, layout: Layout, header: Header, records: np.ndarray) -> ScanLines:
    rows = source.read_rows(layout.offsets(records), layout.video_offset)
    return replace(decoder(layout).read_lines(rows, layout, header), record=records)


def _keep_pace(lines: ScanLines, layout: Layout) -> bool:
    """Return whether there are lines to compare, in order, whose numbers and times say the same."""
    if len(lines) < 2 or np.any(np.diff(lines.number) <= 0):
        return False
    return bool(np.ptp(lines.time_ms - lines.number * layout.period_ms) <= TIME_TOLERANCE_MS)
