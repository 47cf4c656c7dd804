"""Find lines that are sound in themselves, but lie where the satellite cannot have been."""

import numpy as np

from ..series import nearest_index
from ..sphere import EARTH_RADIUS_KM, TRACK_RATE_RAD_S, angle_between

#: How far a line may lie from where its neighbour puts it. A clock step of 10 s stays under the second limit.
_STRAY_KM, _JUMP_KM = 20.0, 100.0
_SHORT_RUN_LINES = 20
#: Across a longer gap, the distance between two lines says too little.
_MAX_GAP_S = 900.0


def _run_lengths(joined: np.ndarray) -> np.ndarray:
    """Return the length of the run that each line is in, given which lines are joined to the next."""
    run = np.cumsum(np.insert(~joined, 0, False))
    return np.bincount(run)[run]


def off_track(middle: np.ndarray, time_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the lines whose position is wrong, and those for which it is in doubt. ``middle`` is (line, xyz)."""

    def within(limit_km: float, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        expected = np.abs(time_s[first] - time_s[second]) * TRACK_RATE_RAD_S
        return (
            np.abs(angle_between(middle[first], middle[second]) - expected) < limit_km / EARTH_RADIUS_KM + expected / 10
        )

    wrong, doubtful = np.zeros((2, len(middle)), dtype=bool)
    # Navigation that has stalled repeats its last position, for longer than rounding explains.
    unmoved = (middle[1:] == middle[:-1]).all(axis=1)
    stalled = (_run_lengths(unmoved) > 5) & np.insert(unmoved, 0, False)
    if stalled.mean() < 0.5:
        wrong |= stalled
    else:
        doubtful |= stalled

    lines = np.flatnonzero(~wrong)
    length = _run_lengths(within(_STRAY_KM, lines[:-1], lines[1:]))
    short = length < min(_SHORT_RUN_LINES, length.max() / 3)
    stray, sound = lines[short], lines[~short]
    wrong[stray] = ~within(_STRAY_KM, stray, sound[nearest_index(sound, stray)])

    # A long run is wrong if the track goes on after it as if it were not there. Of two that disagree, either may be.
    jumps = ~within(_JUMP_KM, sound[:-1], sound[1:]) & (np.abs(np.diff(time_s[sound])) < _MAX_GAP_S)
    pieces = np.split(sound, np.flatnonzero(jumps) + 1)
    index = 1
    while index < len(pieces):
        before, piece, after = pieces[index - 1], pieces[index], pieces[index + 1 : index + 2]
        if after and len(piece) < len(before) + len(after[0]) and within(_JUMP_KM, before[-1:], after[0][:1])[0]:
            wrong[piece] = True
            pieces[index + 1] = np.concatenate([before, after[0]])
            index += 1
        else:
            doubtful[min(piece, before, key=len)] = True
        index += 1
    return wrong, doubtful & ~wrong
