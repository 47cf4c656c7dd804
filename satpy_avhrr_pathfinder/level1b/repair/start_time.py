"""Check the lines' times against the header and the name, and repair an error that all lines share."""

from dataclasses import dataclass, replace

import numpy as np
from pyorbital import astronomy

from ...flags import Flag, has
from ...notes import Code, Note
from ...series import finite_median
from ..layout import DAY_MS, NO_TIME
from ..lines import ScanLines
from ..names import Span

_CHECK = "times of header, name and lines"
_HOUR_MS = 3_600_000
#: A header has the time of the first frame, but for the clock's error. A name has the minute when recording began.
_HEADER_TOLERANCE_MS, _NAME_TOLERANCE_MS = 10_000, 300_000
#: Less than half the time between two lines.
_SAME_LINE_MS = 80
#: A stored solar zenith angle is this near to a computed one, at least in the median, even with POD's coarse steps.
_SUN_FITS_DEG = 0.7
#: One time beats another if it halves the misfit, with this much to spare.
_SUN_MARGIN_DEG = 0.2
#: POD's byte cannot hold much more.
_MAX_ZENITH_DEG = 127
_SAMPLED_LINES = 40


@dataclass(frozen=True)
class _Claim:
    """The times that the header or the name states."""

    role: str
    span: Span
    tolerance_ms: int

    def accepts(self, starts_ms: np.ndarray, span: Span) -> bool:
        """Decide whether data have this start, or lie within this span as an extract does."""
        same_start = np.abs(starts_ms - self.span.start_ms).min() <= self.tolerance_ms
        begins_within = span.start_ms >= self.span.start_ms - self.tolerance_ms
        ends_within = span.end_ms <= self.span.end_ms + self.tolerance_ms
        return bool(same_start or (begins_within and ends_within))


def check_start_time(lines: ScanLines, period_ms: float, header: Span, name: Span) -> tuple[ScanLines, Note]:
    """Return the lines, moved in time if the evidence against them is clear, and the comparison.

    Parameters
    ----------
    lines
        In order, with times that agree among themselves.
    period_ms
        The time from one line to the next.
    header, name
        The times that these state.
    """
    stated = [_Claim("header", header, _HEADER_TOLERANCE_MS), _Claim("name", name, _NAME_TOLERANCE_MS)]
    claims = [claim for claim in stated if claim.span.start_ms != NO_TIME]
    own_ms = lines.time_ms[~has(lines.flags, Flag.TIME_REPAIRED)]
    if not own_ms.size:
        return lines, Note(_CHECK, Code.SKIPPED, "the lines have no usable times of their own")
    if not claims:
        return lines, Note(_CHECK, Code.SKIPPED, "neither the header nor a name gives a time")

    span = Span(int(own_ms[0]), int(own_ms[-1]))
    starts_ms = _possible_starts_ms(lines, span, period_ms)
    finding = "the lines begin " + " and ".join(_offset(span.start_ms, claim) for claim in claims)
    against = [claim for claim in claims if not claim.accepts(starts_ms, span)]
    if not against:
        return lines, Note(_CHECK, Code.PASSED, finding)
    error_ms = _common_error_ms(lines, starts_ms, span, against)
    if not error_ms:
        return lines, Note(_CHECK, Code.FAILED, f"{finding}, and keep their own times")
    lines = replace(lines, time_ms=lines.time_ms - error_ms, flags=lines.flags | int(Flag.TIME_REPAIRED))
    moved = f"{_duration(error_ms)} {'back' if error_ms > 0 else 'forward'}"
    return lines, Note(_CHECK, Code.REPAIRED, f"{finding}, so their times were put {moved}")


def _possible_starts_ms(lines: ScanLines, span: Span, period_ms: float) -> np.ndarray:
    """Return the times of the first record, of the line that would have the number 1, and of the first sound line."""
    first = np.argmin(lines.record)
    first_record_ms = lines.time_ms[first] - lines.record[first] * period_ms
    line_one_ms = lines.time_ms[0] - (lines.number[0] - 1) * period_ms
    return np.rint([first_record_ms, line_one_ms, span.start_ms]).astype(np.int64)


def _common_error_ms(lines: ScanLines, starts_ms: np.ndarray, span: Span, against: list[_Claim]) -> int:
    """Return by how much all lines are late, or 0 if that is not clear.

    The stored solar angles decide if they can. Otherwise header and name must agree against the lines, and the error
    must be one that the header's end confirms, or a number of half days.
    """
    leading = against[0]
    offsets_ms = (starts_ms - leading.span.start_ms).tolist()
    exact = offsets_ms if leading.role == "header" else []
    at_both_ends = [error for error in exact if abs(span.end_ms - error - leading.span.end_ms) < _SAME_LINE_MS]
    half_days = [_rounded(offset, DAY_MS // 2) for offset in offsets_ms]
    hours = [_rounded(offset, _HOUR_MS) for offset in offsets_ms]

    def reconciles(error_ms: int) -> bool:
        moved = Span(span.start_ms - error_ms, span.end_ms - error_ms)
        return all(claim.accepts(starts_ms - error_ms, moved) for claim in against)

    own_misfit_deg = _sun_misfit_deg(lines, 0)
    candidates = [error for error in (*at_both_ends, *half_days, *hours, *exact) if reconciles(error)]
    misfits_deg = {error: _sun_misfit_deg(lines, error) for error in candidates}
    for error_ms, misfit_deg in misfits_deg.items():
        beaten = any(_fits_better(other_deg, misfit_deg) for other_deg in (own_misfit_deg, *misfits_deg.values()))
        outvoted = len(against) == 2 and error_ms in (*at_both_ends, *half_days)
        if not beaten and (outvoted or _fits_better(misfit_deg, own_misfit_deg)):
            return error_ms
    return 0


def _rounded(value: int, step: int) -> int:
    return round(value / step) * step


def _fits_better(misfit_deg: float, other_deg: float) -> bool:
    return misfit_deg < _SUN_FITS_DEG and other_deg > 2 * misfit_deg + _SUN_MARGIN_DEG


def _sun_misfit_deg(lines: ScanLines, error_ms: int) -> float:
    """Return how far the stored solar zenith angles are from those of the corrected times; NaN if there are none."""
    stored_deg = np.where(lines.solar_zenith_deg < _MAX_ZENITH_DEG, lines.solar_zenith_deg, np.nan)
    located = ~has(lines.flags, Flag.DO_NOT_USE | Flag.NO_LOCATION | Flag.PURE_NOISE)
    usable = np.flatnonzero(located & np.isfinite(stored_deg).any(axis=1))
    sample = usable[:: max(len(usable) // _SAMPLED_LINES, 1)]
    time = (lines.time_ms[sample] - error_ms).astype("datetime64[ms]")[:, np.newaxis]
    with np.errstate(invalid="ignore"):
        computed_deg = astronomy.sun_zenith_angle(time, lines.longitude_deg[sample], lines.latitude_deg[sample])
    return finite_median(np.abs(computed_deg - stored_deg[sample]))


def _offset(start_ms: int, claim: _Claim) -> str:
    late_ms = start_ms - claim.span.start_ms
    return f"{_duration(late_ms)} {'before' if late_ms < 0 else 'after'} the start in the {claim.role}"


def _duration(milliseconds: int) -> str:
    size_ms = abs(milliseconds)
    for unit, unit_ms in (("days", DAY_MS), ("h", _HOUR_MS), ("min", 60_000)):
        if size_ms >= 2 * unit_ms:
            return f"{size_ms / unit_ms:.1f} {unit}"
    return f"{size_ms / 1000:.1f} s"
