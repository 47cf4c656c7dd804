"""Repair scan times and line numbers.

On a healthy line, time - number x period (its *phase*) is a constant. Lines that share the file's phase are trusted,
as are lasting changes of phase that a clock step or the ground track explains. Every other line is placed from its
trusted neighbours.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...flags import Flag, flag_where, has
from ...notes import Code, Note
from ...series import runs
from ...sphere import EARTH_RADIUS_KM, TRACK_RATE_RAD_S, angle_between, normalised, to_vectors
from ..layout import NO_TIME, TIME_TOLERANCE_MS
from ..lines import ScanLines

MAX_CLOCK_STEP_MS = 10_000
_MAX_JUMP_MS = 3 * 3_600_000
#: How far the header's start may lie outside the span of the lines.
_HEADER_SLACK_MS = 600_000
#: A header whose start is this near to that of the first line was copied from it.
_SAME_START_MS = 1000
#: A phase must be that of this share of the lines to be the file's.
_LEAST_SUPPORT = 0.01
#: A clock that is set, and set back again, stays wrong for longer than this. Corrupt times do not.
_LASTING_MS = 60_000
_COUNTER_RANGE = 2**16
#: How far beyond the last trusted line a doubtful one may lie.
_END_SLACK_MS = 60_000
#: The speed over the ground differs by satellite and latitude, and POD's early tie points wander by some kilometres.
_SPEED_TOLERANCE, _TRACK_SLACK_RAD = 0.1, 0.002
#: POD rounds its tie points to 0.9 km. A line is on the track within the first, and clearly off it by the second.
_ON_TRACK_KM, _OFF_TRACK_MARGIN_KM = 1.0, 0.7
_BOTH_REPAIRED = Flag.TIME_REPAIRED | Flag.LINE_NUMBER_REPAIRED
_CHECK = "sequence of line times"


@dataclass(frozen=True)
class _Stamps:
    """What each record says of its place in the orbit, in the order of the file."""

    number: np.ndarray
    time_ms: np.ndarray
    track: np.ndarray  #: a unit vector under the middle of the line, or NaN
    period_ms: float


@dataclass(frozen=True)
class Timing:
    """Repaired times. ``time_ms`` is ``NO_TIME`` on lines that cannot be placed."""

    time_ms: np.ndarray
    number: np.ndarray
    flags: np.ndarray


class _Side(NamedTuple):
    """The trusted neighbour of each doubtful line on one side, and the times that it implies for that line."""

    neighbour: np.ndarray
    exists: np.ndarray  #: where it does not, ``neighbour`` is that of the other side
    by_position_ms: np.ndarray
    by_number_ms: np.ndarray


class _PlacementRule(NamedTuple):
    """Where it ``holds``, a doubtful line gets this time and flag, and is counted from the neighbour on this side."""

    holds: np.ndarray
    time_ms: np.ndarray
    side: _Side
    flag: Flag


def repair_times(lines: ScanLines, period_ms: float, header_ms: int, name_ms: int) -> Timing:
    """Place each record in time.

    Parameters
    ----------
    lines
        In the order of the file.
    period_ms
        The time from one line to the next.
    header_ms, name_ms
        The start that these state, or ``NO_TIME``.
    """
    number, time_ms = lines.number, lines.time_ms
    flags = np.zeros(len(lines), dtype=np.int32)
    steady = np.abs(np.diff(time_ms) - period_ms) <= TIME_TOLERANCE_MS
    if 2 * np.sum(np.diff(number) == 1) < steady.sum():  # the numbers are worthless, the times are not
        number, flags = np.arange(1, len(lines) + 1), flags | int(Flag.LINE_NUMBER_REPAIRED)
    else:
        number = _unwrap(number, time_ms, period_ms)
    phase = np.where(time_ms == NO_TIME, np.nan, time_ms - number * period_ms)
    unreliable = lines.unreliable
    voting = np.flatnonzero(~unreliable | unreliable.all())
    first_number = float(np.median(number[voting] - voting))
    reference = _reference_phase(phase[voting], number[voting], first_number, period_ms, header_ms, name_ms)
    if reference is None:
        return _from_header(number, period_ms, header_ms if header_ms != NO_TIME else name_ms)

    stamps = _Stamps(number, time_ms, to_vectors(*lines.middle_deg), period_ms)
    trusted, renumbering = _trust(stamps, phase, reference)
    placed = _place(stamps, trusted, unreliable, renumbering)
    return replace(placed, flags=placed.flags | flags)


def check_line_times(lines: ScanLines) -> Note:
    """Return how the times that the lines came with agreed with one another."""
    compared = ~lines.unreliable
    if compared.sum() < 2:
        return Note(_CHECK, Code.SKIPPED, "the file has too few usable lines")
    repaired = (has(lines.flags, Flag.TIME_REPAIRED) & compared).sum()
    if repaired:
        finding = f"{repaired} of {compared.sum()} lines had a time that did not fit, and were given one that does"
        return Note(_CHECK, Code.REPAIRED, finding, repaired)
    return Note(_CHECK, Code.PASSED, f"all {compared.sum()} lines keep the pace of the scan")


def _unwrap(number: np.ndarray, time_ms: np.ndarray, period_ms: float) -> np.ndarray:
    """Carry the 16-bit counter on where it runs over."""
    wraps = (np.diff(number) == 1 - _COUNTER_RANGE) & (np.abs(np.diff(time_ms) - period_ms) <= TIME_TOLERANCE_MS)
    return number + _COUNTER_RANGE * np.concatenate([[0], np.cumsum(wraps)])


def _reference_phase(
    phase: np.ndarray, number: np.ndarray, first_number: float, period_ms: float, header_ms: int, name_ms: int
) -> float | None:
    """Return the commonest phase among those that the header or the name supports, else the commonest of all."""
    dated = np.flatnonzero(np.isfinite(phase))
    dated = dated[np.argsort(phase[dated], kind="stable")]
    if not dated.size:
        return None
    ordered = phase[dated]
    first_alike, last_alike = np.searchsorted(ordered, [ordered - TIME_TOLERANCE_MS, ordered + TIME_TOLERANCE_MS])
    support = last_alike - first_alike
    # An extract keeps the header of the whole orbit, so the start may be anywhere from line 1 to this line.
    earliest, latest = ordered - _HEADER_SLACK_MS, ordered + number[dated] * period_ms + _HEADER_SLACK_MS
    supported = np.zeros(len(ordered), dtype=bool)
    for start_ms in {header_ms, name_ms} - {NO_TIME}:
        supported |= (earliest <= start_ms) & (start_ms <= latest)
    # An offset of minutes passes that test. The header settles it if it matches the first line to the second.
    exact = np.abs(ordered + first_number * period_ms - header_ms) < _SAME_START_MS
    apart = np.abs(ordered - ordered[np.argmax(support)]) > MAX_CLOCK_STEP_MS
    enough = support >= min(max(2, _LEAST_SUPPORT * len(phase)), len(phase))
    for candidates in (enough & exact & apart, enough & supported, enough):
        if candidates.any():
            return float(ordered[candidates][np.argmax(support[candidates])])
    return None


def _from_header(number: np.ndarray, period_ms: float, start_ms: int) -> Timing:
    """Time a file whose lines have no usable times by their numbers alone."""
    rises = np.diff(number) == 1
    counted = (np.append(rises, False) | np.insert(rises, 0, False)) & (start_ms != NO_TIME)
    first = np.argmax(counted)
    time_ms = np.rint(start_ms + (number - number[first] + first) * period_ms).astype(np.int64)
    return Timing(np.where(counted, time_ms, NO_TIME), number, flag_where(counted, Flag.TIME_REPAIRED))


def _trust(stamps: _Stamps, phase: np.ndarray, reference: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the lines whose time is right, and what to add to their numbers where the counter missed a gap."""
    trusted = np.abs(phase - reference) <= TIME_TOLERANCE_MS
    renumbering = np.zeros(len(phase), dtype=np.int64)
    if trusted.all():
        return trusted, renumbering
    first, last = np.flatnonzero(trusted)[[0, -1]]
    steady = (np.abs(np.diff(phase)) <= TIME_TOLERANCE_MS) & (np.diff(stamps.number) > 0) & ~trusted[1:]
    segments = [(start, stop) for start, stop in runs(steady) if stop - start >= 2]  # lines start..stop inclusive

    # Where the phase comes back, only a clock that was set and reset explains it.
    for start, stop in segments:
        lasting = stamps.time_ms[stop] - stamps.time_ms[start] > _LASTING_MS
        if lasting and abs(phase[start] - reference) <= MAX_CLOCK_STEP_MS:
            trusted[start : stop + 1] = True

    later = [(start, stop) for start, stop in segments if start > last]
    earlier = [(stop, start) for start, stop in reversed(segments) if stop < first]
    for edge, outwards in ((last, later), (first, earlier)):
        for near, far in outwards:
            step_ms = phase[near] - phase[edge]
            missed_lines = round(step_ms / stamps.period_ms) if abs(step_ms) > MAX_CLOCK_STEP_MS else 0
            if missed_lines and not _track_confirms(stamps, edge, near):
                continue
            lines = slice(min(near, far), max(near, far) + 1)
            trusted[lines] = True
            renumbering[lines] = renumbering[edge] + missed_lines
            edge = far
    return trusted, renumbering


def _track_confirms(stamps: _Stamps, first: int, second: int) -> bool:
    """Decide whether the time, and not the number, is right about a jump, from how far the satellite moved."""
    by_time_ms = stamps.time_ms[second] - stamps.time_ms[first]
    by_number_ms = (stamps.number[second] - stamps.number[first]) * stamps.period_ms
    if abs(by_time_ms) > _MAX_JUMP_MS:
        return False
    moved_rad = float(angle_between(stamps.track[[first]], stamps.track[[second]])[0])
    if np.isnan(moved_rad):
        return bool(by_time_ms * by_number_ms <= 0)  # a counter that starts again
    return bool(_explains_motion(by_time_ms, moved_rad) and not _explains_motion(by_number_ms, moved_rad))


def _place(stamps: _Stamps, trusted: np.ndarray, unreliable: np.ndarray, renumbering: np.ndarray) -> Timing:
    """Give each doubtful line the place that its time, its number or its position in the file supports.

    Parameters
    ----------
    stamps
        As the records have them.
    trusted
        The lines whose time is right.
    unreliable
        The lines that hold nothing, whose stamps may be random.
    renumbering
        What to add to the numbers of trusted lines, where the counter missed a gap.
    """
    time_ms, number = np.where(trusted, stamps.time_ms, NO_TIME), stamps.number + renumbering
    flags = np.zeros(len(number), dtype=np.int32)
    good, doubtful = np.flatnonzero(trusted), np.flatnonzero(~trusted)
    for rule in _rules(stamps, good, doubtful, unreliable[doubtful]):
        chosen = rule.holds & (time_ms[doubtful] == NO_TIME)
        lines, neighbours = doubtful[chosen], rule.side.neighbour[chosen]
        time_ms[lines] = np.rint(rule.time_ms[chosen])
        number[lines] = number[neighbours] + np.rint((time_ms[lines] - time_ms[neighbours]) / stamps.period_ms)
        flags[lines] = int(rule.flag)
    return Timing(time_ms, number, flags)


def _explains_motion(elapsed_ms: float | np.ndarray, moved_rad: float | np.ndarray) -> np.ndarray:
    """Return whether the satellite goes about so far in such a time."""
    travelled_rad = np.abs(elapsed_ms) / 1000 * TRACK_RATE_RAD_S
    shortest_way_rad = np.arccos(np.cos(travelled_rad))
    return np.abs(shortest_way_rad - moved_rad) < _SPEED_TOLERANCE * travelled_rad + _TRACK_SLACK_RAD


def _same(first_ms: np.ndarray, second_ms: np.ndarray) -> np.ndarray:
    return np.abs(first_ms - second_ms) <= TIME_TOLERANCE_MS


def _side(stamps: _Stamps, doubtful: np.ndarray, neighbour: np.ndarray, exists: np.ndarray) -> _Side:
    by_position_ms = stamps.time_ms[neighbour] + (doubtful - neighbour) * stamps.period_ms
    by_number_ms = stamps.time_ms[neighbour] + (stamps.number[doubtful] - stamps.number[neighbour]) * stamps.period_ms
    return _Side(neighbour, exists, by_position_ms, by_number_ms)


def _rules(stamps: _Stamps, good: np.ndarray, doubtful: np.ndarray, unreliable: np.ndarray) -> Iterator[_PlacementRule]:
    """Yield the ways to place the doubtful lines, the strongest evidence first."""
    if not doubtful.size:
        return
    period_ms, own_ms = stamps.period_ms, stamps.time_ms[doubtful]
    following = np.searchsorted(good, doubtful)
    before = _side(stamps, doubtful, good[np.maximum(following - 1, 0)], following > 0)
    after = _side(stamps, doubtful, good[np.minimum(following, len(good) - 1)], following < len(good))
    sides = (before, after)
    before_ms, after_ms = stamps.time_ms[before.neighbour], stamps.time_ms[after.neighbour]
    earliest_ms = np.where(before.exists, before_ms, after.by_position_ms - _END_SLACK_MS) + period_ms / 2
    latest_ms = np.where(after.exists, after_ms, before.by_position_ms + _END_SLACK_MS) - period_ms / 2
    on_grid = _same(own_ms, before_ms + np.rint((own_ms - before_ms) / period_ms) * period_ms)

    def between(time_ms: np.ndarray) -> np.ndarray:
        return (time_ms > earliest_ms) & (time_ms < latest_ms)

    # Two of the line's time, its number, its position in the file and its position on the ground agree.
    for side in sides:
        yield _PlacementRule(_same(own_ms, side.by_number_ms), own_ms, side, Flag(0))
    for side in sides:
        yield _PlacementRule(_same(own_ms, side.by_position_ms), own_ms, side, Flag.LINE_NUMBER_REPAIRED)
    seen_then = on_grid & _seen_at_own_time(stamps, good, doubtful, before.by_number_ms)
    yield _PlacementRule(seen_then, own_ms, before, Flag.LINE_NUMBER_REPAIRED)
    for side in sides:
        yield _PlacementRule(
            _same(side.by_number_ms, side.by_position_ms), side.by_position_ms, side, Flag.TIME_REPAIRED
        )

    # The stamps of noise are random, so that a chance fit must not move such a line from its position in the file.
    for side in sides:
        moved_rad = angle_between(stamps.track[doubtful], stamps.track[side.neighbour])
        on_track = _explains_motion((doubtful - side.neighbour) * period_ms, moved_rad)
        yield _PlacementRule(unreliable & on_track, side.by_position_ms, side, _BOTH_REPAIRED)
        yield _PlacementRule(unreliable, side.by_position_ms, side, _BOTH_REPAIRED | Flag.NO_LOCATION)

    # One of them alone fits between the neighbours.
    enclosed = before.exists & after.exists & _same(before.by_position_ms, after.by_position_ms)
    yield _PlacementRule(enclosed, before.by_position_ms, before, Flag.DO_NOT_USE | _BOTH_REPAIRED)
    time_fits, number_fits = between(own_ms) & on_grid, between(before.by_number_ms)
    yield _PlacementRule(time_fits & ~number_fits, own_ms, before, Flag.LINE_NUMBER_REPAIRED)
    yield _PlacementRule(number_fits & ~time_fits, before.by_number_ms, before, Flag.TIME_REPAIRED)


def _seen_at_own_time(stamps: _Stamps, good: np.ndarray, doubtful: np.ndarray, other_ms: np.ndarray) -> np.ndarray:
    """Return which lines lie where the good ones put the satellite at the line's own time, and not at the other."""
    time_ms, track = stamps.time_ms, stamps.track
    known = good[np.isfinite(track[good]).all(axis=1)]
    if not known.size:
        return np.zeros(len(doubtful), dtype=bool)
    known = known[np.argsort(time_ms[known])]

    def miss_km(when_ms: np.ndarray) -> np.ndarray:
        expected = np.column_stack([np.interp(when_ms, time_ms[known], axis) for axis in track[known].T])
        return EARTH_RADIUS_KM * angle_between(normalised(expected), track[doubtful])

    own_km = miss_km(time_ms[doubtful])
    return (own_km < _ON_TRACK_KM) & (miss_km(other_ms) > 2 * own_km + _OFF_TRACK_MARGIN_KM)
