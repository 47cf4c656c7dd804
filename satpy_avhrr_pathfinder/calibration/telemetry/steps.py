"""Find where a series of the telemetry jumps from one steady level to another, or is cut by a gap."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...series import robust_sigma, runs

#: Over a longer gap, a change may have been gradual.
_LONGEST_GAP_S = 10.0
#: A level lasts if it holds on this share of the values. The majority is then no proof that the other one is right.
_LASTING_SHARE = 0.15
#: After a gap of the first length, a series is judged anew. A part lasts for the second, or for that share.
_CUTTING_GAP_S, _SHORTEST_PART_S = 60.0, 60.0
#: Fewer lines between two gaps cannot be calibrated alone.
_FEWEST_LINES = 30
#: A level is the mean of at least so many values.
_LEVEL_VALUES = 8
#: A step is at least this many times the noise of its measurement.
_STEP_SIGMAS = 8.0
#: The levels beside a step are steady if the next ones differ by less than this share of the step more.
_STEADY_SHARE = 0.3


@dataclass(frozen=True)
class Step:
    """A change from the level that holds up to ``start_s`` to the one that holds from ``end_s``."""

    start_s: float
    end_s: float
    size: float

    @property
    def duration_s(self) -> float:
        return self.end_s - self.start_s

    @property
    def middle_s(self) -> float:
        return (self.start_s + self.end_s) / 2


@dataclass(frozen=True)
class SecondLevel:
    """The lines that have jumped away from the level of most."""

    lines: np.ndarray
    distance: float  #: in the unit of the values
    share: float

    @property
    def lasts(self) -> bool:
        return self.share >= _LASTING_SHARE

    @property
    def error(self) -> float:
        """One standard uncertainty of not knowing which level is true."""
        return self.distance * float(np.sqrt(self.share))


def find_steps(seconds: np.ndarray, values: np.ndarray, least: float) -> list[Step]:
    """Return the steps of at least this size from one value to the next. NaN is passed over."""
    known = np.isfinite(values)
    seconds, values = seconds[known], values[known]
    width, reach = _LEVEL_VALUES, 2 * _LEVEL_VALUES
    if len(values) < 2 * reach:
        return []
    sums = np.concatenate([[0.0], np.cumsum(values - values[0])])
    means = (sums[width:] - sums[:-width]) / width
    places = len(values) - 2 * reach + 1
    before_that, before, after, after_that = (
        means[offset : offset + places] for offset in (0, width, reach, reach + width)
    )
    change, trend = after - before, (after_that - after) + (before - before_that)
    if np.abs(change).max() < least:
        return []
    size = change - trend / 2
    limit = max(least, _STEP_SIGMAS * robust_sigma(np.diff(values)) / np.sqrt(width))
    unsteadiness = np.abs(after_that - after) + np.abs(before - before_that)
    is_step = (np.minimum(np.abs(size), np.abs(change)) > limit) & (unsteadiness < _STEADY_SHARE * np.abs(size))
    starts_s, ends_s = seconds[reach - 1 :][:places], seconds[reach:][:places]
    # On a slope, the values beside a gap fit almost as well as the gap itself, where the step is far likelier.
    in_gap = ends_s - starts_s > _LONGEST_GAP_S
    fitness = np.abs(change) * (1 + in_gap) - unsteadiness
    steps = []
    for start, stop in runs(np.abs(change) > limit / 2):
        place = start + int(np.argmax(fitness[start:stop]))
        if is_step[place]:
            steps.append(Step(starts_s[place], ends_s[place], size[place]))
    return steps


def sum_of_steps(seconds: np.ndarray, steps: list[Step]) -> np.ndarray:
    """Return how far the steps have moved a series at each time."""
    return sum((np.interp(seconds, [step.start_s, step.end_s], [0, step.size]) for step in steps), 0 * seconds)


def second_level(seconds: np.ndarray, values: np.ndarray, least_jump: float) -> SecondLevel | None:
    """Return the lines that a jump takes away from the commonest level, if there are any."""
    steps = [step for step in find_steps(seconds, values, least_jump) if step.duration_s <= _LONGEST_GAP_S]
    if not steps:
        return None
    known, offset = np.isfinite(values), sum_of_steps(seconds, steps)
    distance = np.abs(offset - np.quantile(offset[known], 0.5, method="lower"))
    lines = known & (distance > least_jump)
    return SecondLevel(lines, float(np.median(distance[lines])), lines.sum() / known.sum()) if lines.any() else None


def parts(seconds: np.ndarray, cuts_s: Iterable[float] = ()) -> list[slice]:
    """Cut a series at its long gaps and at these times, but leave no part that is too short to be judged alone."""
    gaps = np.flatnonzero(np.diff(seconds) > _CUTTING_GAP_S) + 1
    edges = np.unique([0, *gaps, *np.searchsorted(seconds, list(cuts_s)), len(seconds)])
    period_s = np.diff(seconds).min(initial=_SHORTEST_PART_S)
    lasts = np.diff(edges) >= min(_SHORTEST_PART_S / period_s, _LASTING_SHARE * len(seconds))
    # A short part between two others is an excursion, and cuts nothing, unless a gap sets it apart.
    cuts = [edge for edge, *sides in zip(edges[1:-1], lasts, lasts[1:], strict=False) if all(sides) or edge in gaps]
    kept = [0]
    for edge in cuts:
        if min(edge - kept[-1], len(seconds) - edge) >= _FEWEST_LINES:
            kept.append(int(edge))
    return [slice(start, stop) for start, stop in pairwise([*kept, len(seconds)])]
