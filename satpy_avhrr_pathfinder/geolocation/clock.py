"""The error of the spacecraft clocks, and whether a file's producer has already taken it out of the times."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..level1b.file import Level1bFile
from ..notes import CLOCK, Code, Note
from ..platforms import Platform
from ..series import running_mean
from ..tables import in_period, rows, rows_for

ClockTable = Sequence[Mapping[str, Any]]

#: The note gives a range where the correction changes by more than this within a file.
_NOTABLE_CHANGE_S = 0.01
#: A true mark changes once in a file at most. Junk toggles from line to line (FIDUCEO).
_MAX_SHARE_OF_TOGGLES = 0.2
#: In the years of the POD field no clock was 2 s off. Junk has been seen to say 4265 ms (FIDUCEO).
_MAX_POD_DRIFT_MS = 4000
#: A line's mark is outvoted by its neighbours within this many lines, since one wrong bit would move it by kilometres.
_VOTING_LINES = 21


@dataclass(frozen=True)
class Adjustment:
    """Which lines' times are already corrected, and how that is known."""

    adjusted: np.ndarray
    evidence: str  #: a clause that says how
    stated_error_s: float = 0.0  #: the size of the error that the records admit to on the other lines
    format_name: str = "KLM"


def clock_error(
    platform: Platform, time_ms: np.ndarray, own_table: ClockTable | None, adjustment: Adjustment | None = None
) -> tuple[np.ndarray, Note]:
    """Return file time minus true time on each line in seconds, zero where it is not applied, and a note.

    Without ``adjustment``, the times are taken to be the clock's own.
    """
    table = rows(f"{platform.family.lower()}-clock-error", platform=platform.name) if own_table is None else own_table
    error_s, disputed = _tabulated(table, time_ms.astype("datetime64[ms]"))
    # Nearly all KLM files are adjusted, so a user's table for one can only be meant for the error that is left.
    if adjustment is None or (own_table is not None and platform.family == "KLM"):
        adjustment = Adjustment(np.zeros(len(time_ms), dtype=bool), "")
    applied = np.isfinite(error_s) & ~adjustment.adjusted
    error_s = np.where(applied, error_s, 0.0)
    if not applied.any():
        return error_s, Note(CLOCK, Code.INFO, f"not applied: {_reason(platform, adjustment, disputed, 0)}")

    first_s, last_s = -error_s[applied][[0, -1]]
    source = "the CLAVR-x table" if own_table is None else "the user's table"
    text = f"applied from {source}: times moved by {first_s:+.3f} s"
    if np.ptp(error_s[applied]) > _NOTABLE_CHANGE_S:
        text += f" to {last_s:+.3f} s"
    if not applied.all():
        reason = _reason(platform, adjustment, disputed, int(np.argmin(applied)))
        text += f", except on {np.sum(~applied)} lines ({reason})"
    return error_s, Note(CLOCK, Code.INFO, text, float(first_s))


def _tabulated(table: ClockTable, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each line's error, NaN where the table gives none, and the lines whose row is disputed."""
    error_s, disputed = np.full(len(time), np.nan), np.zeros(len(time), dtype=bool)
    earliest, latest = time.min(), time.max()
    for row in table:
        start, end = np.datetime64(row["start"], "ms"), np.datetime64(row["end"], "ms")
        if start > latest or end <= earliest:
            continue
        inside = in_period(row, time)
        if row.get("confirmation") == "disputed":
            disputed |= inside
            continue
        first, last = float(row["error_at_start_s"]), float(row["error_at_end_s"])
        error_s[inside] = first + (last - first) * ((time[inside] - start) / (end - start))
    return error_s, disputed


def _reason(platform: Platform, adjustment: Adjustment, disputed: np.ndarray, line: int) -> str:
    """Say why a line's time is left as it is."""
    if adjustment.adjusted[line]:
        producer = "NOAA" if platform.family == "POD" else f"the producer of this {adjustment.format_name} file"
        return f"{producer} has already corrected the times, {adjustment.evidence}"
    reason = "the published tables dispute this period" if disputed[line] else "outside the table"
    if platform.family == "KLM":
        reason += " of KLM clocks"
    if adjustment.stated_error_s:
        reason += f", although the records state an uncorrected error of {adjustment.stated_error_s:.3f} s"
    return reason


def producers_adjustment(file: Level1bFile) -> Adjustment:
    """Return which times the producer has corrected: by the records' flag, or else by the dates in NOAA's guides."""
    lines = file.lines
    if not _mark_is_sound(file):
        return Adjustment(np.full(len(lines), _adjusted_by_date(file)), "by the dates in its guides")
    adjusted = lines.clock_adjusted
    if adjusted.any() and not adjusted.all():
        adjusted = running_mean(np.arange(len(lines)), adjusted, _VOTING_LINES) > 0.5
    stated_ms = np.nan_to_num(lines.clock_drift_ms[~adjusted])
    stated_s = abs(float(np.median(stated_ms))) / 1000 if stated_ms.size else 0
    return Adjustment(adjusted, "as the records say", stated_s, file.layout.format.name)


def _mark_is_sound(file: Level1bFile) -> bool:
    marked, drift_ms = file.lines.clock_adjusted, file.lines.clock_drift_ms
    toggles = np.count_nonzero(marked[1:] != marked[:-1])
    if toggles > max(_MAX_SHARE_OF_TOGGLES * len(marked), 1):
        return False
    if file.layout.format.reliable_clock_field:
        return True
    # These two bytes were spare at first, and extracts leave them zero.
    filled = marked | (np.nan_to_num(drift_ms) != 0)
    plausible = np.abs(drift_ms) <= _MAX_POD_DRIFT_MS
    return bool(np.mean(filled & plausible) > 0.5)


def _adjusted_by_date(file: Level1bFile) -> bool:
    """Return whether NOAA corrected the clock's error at this file's date.

    The middle line decides, because NOAA treated each file as a whole and its ends overlap other files.
    """
    middle = file.lines.time_ms[len(file.lines) // 2].astype("datetime64[ms]")
    periods = rows_for("clock-adjusted-periods", file.platform.name, file.kind)
    return file.layout.format.made_by_noaa and any(in_period(period, middle) for period in periods)
