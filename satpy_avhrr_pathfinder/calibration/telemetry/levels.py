"""Find telemetry that jumps from one steady level to another, as nothing in the instrument can."""

from dataclasses import dataclass

import numpy as np

from ...series import robust_sigma, running_median

#: If this share of the values has another level than the rest, the majority is no proof that it is right.
RIVAL_SHARE = 0.15
#: A level is the median of so many values.
_LEVEL_VALUES = 9
#: A jump is at least this many times the scatter from one value to the next.
_JUMP_SIGMAS = 5.0
#: Over a longer gap, a change may have been gradual.
_MAX_GAP_S = 10.0
#: The levels on both sides of a jump are steady if the next ones differ by less than this share more.
_STEADY_SHARE = 0.25


@dataclass(frozen=True)
class SecondLevel:
    """The level that fewer values have."""

    distance: float  #: from the level of most, in the unit of the values
    share: float

    @property
    def error(self) -> float:
        """One standard uncertainty of taking the level of most values for the true one."""
        return self.distance * float(np.sqrt(self.share))


def second_level(seconds: np.ndarray, values: np.ndarray, least_jump: float) -> SecondLevel | None:
    """Return the rival of the commonest level, if a jump leads to one that lasts. ``values`` may hold NaN."""
    known = np.isfinite(values)
    seconds, values = seconds[known], values[known]
    if len(values) <= 2 * _LEVEL_VALUES:
        return None
    level = running_median(values, _LEVEL_VALUES)
    jumps = np.diff(level)
    if np.abs(jumps).max() <= least_jump:
        return None
    limit = max(least_jump, _JUMP_SIGMAS * robust_sigma(np.diff(values)) / np.sqrt(2))

    def change(edges: np.ndarray, reach: int) -> np.ndarray:
        return level.take(edges + 1 + reach, mode="clip") - level.take(edges - reach, mode="clip")

    edges = np.flatnonzero((np.abs(jumps) > limit) & (np.diff(seconds) <= _MAX_GAP_S))
    near, far = change(edges, _LEVEL_VALUES // 2), change(edges, _LEVEL_VALUES)
    is_steady = np.abs(far - near) < _STEADY_SHARE * np.abs(near)
    steps = np.zeros(len(values))
    steps[edges[is_steady] + 1] = jumps[edges[is_steady]]
    offset = np.cumsum(steps)
    distance = np.abs(offset - np.quantile(offset, 0.5, method="lower"))
    rival = distance > limit
    return SecondLevel(float(np.median(distance[rival])), float(rival.mean())) if rival.mean() >= RIVAL_SHARE else None
