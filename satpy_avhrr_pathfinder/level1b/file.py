"""Open a Level 1b file: its header and its repaired table of scan lines, without the pixels."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..flags import Flag, flag_where, has
from ..notes import Code, Note
from ..platforms import SLOTS, Platform
from .layout import KINDS, NO_TIME, Header, Layout
from .lines import ScanLines
from .names import Span, names_of
from .recognise import recognise
from .repair import extent
from .repair.channel_3 import check_selector
from .repair.platform import identify
from .repair.reception import check_sync, ends_in_zeros, flag_flat_channels, mark_noise
from .repair.start_time import check_start_time
from .repair.times import check_line_times, repair_times
from .repeats import best_copies, flagged_faults
from .source import Source


@dataclass(frozen=True)
class Level1bFile:
    """An opened file. ``lines`` are in scan order, each once; ``notes`` say what no line's flags can show."""

    source: Source
    layout: Layout
    header: Header
    platform: Platform
    lines: ScanLines
    notes: tuple[Note, ...]

    @property
    def channels(self) -> tuple[str, ...]:
        """The channels whose pixels the file holds."""
        return tuple(channel for channel in self.platform.channels if SLOTS[channel] in self.layout.slots)

    @property
    def period_s(self) -> float:
        return self.layout.period_ms / 1000

    @property
    def kind(self) -> str:
        """GAC, LAC, HRPT or FRAC."""
        return KINDS[self.header.data_type]

    @property
    def form(self) -> str:
        """The format, the word size and the archive header, in words."""
        return self.layout.description

    @cached_property
    def orbit_number(self) -> int | None:
        return self.header.orbit or names_of(self.header.name, self.source.name)[0].orbit


def read_records(source: Source, layout: Layout, records: np.ndarray) -> np.ndarray:
    """Return whole scan records, as rows of bytes."""
    return source.read_rows(layout.offsets(records), layout.record_bytes)


def open_level1b(file: Any) -> Level1bFile:
    """Open a file, check it against itself, and repair its table of lines.

    Parameters
    ----------
    file
        A path, or an object with an ``open`` method such as satpy's ``FSFile``.

    Raises
    ------
    Level1bError
        If it cannot be read as AVHRR Level 1b.
    """
    source = Source(file)
    layout, header = recognise(source)
    records = extent.scan_records(source, layout, header)
    lines = extent.mark_unusable_ends(layout.read_lines(source, header, records), layout)
    lines = _without_copies(mark_noise(lines, source, layout) if layout.format.holds_counts else lines)

    name = names_of(header.name, source.name)[0].span
    timing = repair_times(lines, layout.period_ms, header.start_ms, name.start_ms)
    if np.all(timing.time_ms == NO_TIME):
        raise source.error("neither its scan lines nor its header hold a usable time", "Fetch the file again")
    lines = replace(lines, number=timing.number, time_ms=timing.time_ms, flags=lines.flags | timing.flags)
    lines = _in_sequence(_without_slipped(lines, source, layout), records)
    lines = _mark_torn(lines, source, layout, header, len(records))
    sequence_check = check_line_times(lines)
    lines, time_check = check_start_time(lines, layout.period_ms, Span(header.start_ms, header.end_ms), name)

    platform, platform_check = identify(source, layout, header, np.datetime64(int(lines.time_ms[0]), "ms"))
    notes = [time_check, sequence_check, platform_check]
    if layout.format.holds_views:
        lines, selector_check = check_selector(lines, platform)
        notes.append(selector_check)
    layout, lines, own_notes = layout.checked(source, header, layout.with_clock_fields(lines, source))
    lines, sync_check = check_sync(flag_flat_channels(lines, platform), platform)

    extract = extent.is_extract(lines, layout, header)
    lines = extent.mark_area_gaps(lines, header, extract)
    notes += [sync_check, *extent.loss_notes(source, layout, header, len(records), extract)]
    if left_out := len(records) - len(lines):
        text = f"{left_out} repeated or unplaceable records were left out"
        notes.append(Note(extent.RECORDS, Code.DAMAGE, text, left_out))
    return Level1bFile(source, layout, header, platform, lines, (*notes, *own_notes))


def _without_slipped(lines: ScanLines, source: Source, layout: Layout) -> ScanLines:
    """Leave out the records behind a loss of bytes.

    They are out of alignment and look like noise. What shows the loss is that the file ends inside a record.
    """
    _, spare = layout.count_records(source.size)
    stamped = ~has(lines.flags, Flag.TIME_REPAIRED) | ~has(lines.flags, Flag.LINE_NUMBER_REPAIRED)
    aligned = np.flatnonzero(stamped & (lines.time_ms != NO_TIME))
    return lines.take(np.arange(aligned[-1] + 1)) if spare and aligned.size else lines


def _mark_torn(lines: ScanLines, source: Source, layout: Layout, header: Header, records: int) -> ScanLines:
    """Flag the lines in which zeros begin, or in which bytes were lost and the records slipped."""
    if len(lines) == records:
        return lines
    torn = ~np.isin(lines.record + 1, lines.record)
    torn[torn] = ends_in_zeros(source, layout, lines.record[torn])
    count, spare = layout.count_records(source.size)
    last = np.argmax(lines.record)
    torn[last] |= bool(spare) and lines.record[last] + 2 < min(count, header.announced_lines)
    return replace(lines, flags=lines.flags | flag_where(torn, Flag.DO_NOT_USE))


def _in_sequence(lines: ScanLines, records: np.ndarray) -> ScanLines:
    """Sort the lines, keep one for each number, and flag gaps and where the file's order of ``records`` is broken."""
    order = np.flatnonzero(lines.time_ms != NO_TIME)
    if not np.all(np.diff(lines.number[order]) > 0):
        order = order[best_copies(lines.number[order], flagged_faults(lines.flags)[order])]
    kept = lines if np.array_equal(order, np.arange(len(lines))) else lines.take(order)
    disordered = np.diff(kept.record, prepend=records[0] - 1) != 1
    disordered[-1] |= kept.record.max() != records[-1]
    gap = np.diff(kept.number, prepend=kept.number[0]) > 1
    flags = kept.flags | flag_where(disordered, Flag.OUT_OF_SEQUENCE) | flag_where(gap, Flag.AFTER_GAP)
    return replace(kept, flags=flags)


def _without_copies(lines: ScanLines) -> ScanLines:
    """Keep the best copy of each repeated scan.

    Copies are told by their content, since a clock that is set back repeats times but not scans.
    """
    if np.all(np.diff(lines.time_ms) > 0):
        return lines
    blank_record = np.where(lines.time_ms == NO_TIME, lines.record, -1)  # blank records are alike, but no copies
    views = np.column_stack([lines.prt_readings, lines.ict_view(SLOTS["3b"]), lines.ict_view(SLOTS["4"])])
    content = np.column_stack([lines.time_ms, blank_record, views, lines.latitude_deg[:, :2].view(np.int32)])
    scan = np.unique(content, axis=0, return_inverse=True)[1].ravel()
    return lines.take(np.sort(best_copies(scan, flagged_faults(lines.flags))))
