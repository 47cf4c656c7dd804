"""Find a file's scan records, and tell what is missing by accident from what is missing as a matter of routine."""

from dataclasses import replace

import numpy as np

from ...flags import EVERY_FLAG, Flag, flag_where, has
from ...notes import Code, Note
from ..layout import NO_TIME, Header, Layout
from ..lines import ScanLines
from ..source import Source

#: The subject of the notes on what a file lacks.
RECORDS = "records"
#: More than five FRAC orbits, or a day of GAC.
MAX_LINES = 200_000
#: A healthy GAC orbit has about 15 unusable lines at each end, which take 7.5 s.
_ROUTINE_END_MS = 20_000
_NOAA_MARKS = Flag.DO_NOT_USE | Flag.NOT_CALIBRATED | Flag.NO_LOCATION
#: A line this near to a time in the header is taken for the line that the header means.
_SAME_TIME_MS = 2000
#: Lost lines have numbers but are not counted, so an orbit's count may fall this far short of its last number.
_LOST_SHARE = 0.1
#: An orbit may leave an area and come back. Shorter gaps are lost lines.
_OUTSIDE_AREA_MS = 10_000


def scan_records(source: Source, layout: Layout, header: Header) -> np.ndarray:
    """Return the records that are scans. The file's size says how many there are, not its header.

    Raises
    ------
    Level1bError
        If there are more than ``MAX_LINES``.
    """
    count, _ = layout.count_records(source.size)
    if count > MAX_LINES:
        raise source.error(
            f"it has {count} records, over the limit of {MAX_LINES}",
            "If it is several files joined together, pass them separately",
        )
    return layout.scan_records(source, header)


def mark_unusable_ends(lines: ScanLines, layout: Layout) -> ScanLines:
    """Return the lines with every flag declared routine on the few at each end that NOAA marks unusable."""
    unmarked = np.flatnonzero(~has(lines.flags, _NOAA_MARKS))
    if not unmarked.size:
        return lines
    routine = lines.routine.copy()
    for end in (routine[: unmarked[0]], routine[unmarked[-1] + 1 :]):
        if len(end) * layout.period_ms <= _ROUTINE_END_MS:
            end[:] = EVERY_FLAG
    return replace(lines, routine=routine)


def is_extract(lines: ScanLines, layout: Layout, header: Header) -> bool:
    """Decide whether the lines were chosen from an orbit whose count the header keeps (POD guide, 2.0.4)."""
    if header.announced_lines <= len(lines) or header.announced_lines < (1 - _LOST_SHARE) * lines.number[-1]:
        return False
    first_record_ms = lines.time_ms[0] - lines.record[0] * layout.period_ms
    begins_late = header.start_ms != NO_TIME and first_record_ms > header.start_ms + _SAME_TIME_MS
    ends_early = lines.time_ms[-1] < header.end_ms - _SAME_TIME_MS
    numbered_from_orbit = lines.number[0] > lines.record[0] + 1
    return bool(header.selection or begins_late or (numbered_from_orbit and not ends_early))


def mark_area_gaps(lines: ScanLines, header: Header, extract: bool) -> ScanLines:
    """Return the lines with the long gaps declared routine, if they may have been chosen by area."""
    if header.selection == "time" or not (header.selection or extract):
        return lines
    returns = np.diff(lines.time_ms, prepend=lines.time_ms[0]) > _OUTSIDE_AREA_MS
    return replace(lines, routine=lines.routine | flag_where(returns, Flag.AFTER_GAP))


def loss_notes(source: Source, layout: Layout, header: Header, records: int, extract: bool) -> list[Note]:
    """Return a note for each sign that a file with so many scan records is not whole."""
    _, spare = layout.count_records(source.size)
    notes = [Note(RECORDS, Code.DAMAGE, "the compressed stream is cut off")] if source.cut_off else []
    if spare:
        notes.append(Note(RECORDS, Code.DAMAGE, "the file is cut off inside its last record, which was left out"))
    if header.announced_lines not in (records, records % 2**16) and not extract:
        text = f"the header announces {header.announced_lines} lines but the file has {records}"
        notes.append(Note(RECORDS, Code.DAMAGE, text, abs(header.announced_lines - records)))
    return notes
