"""How the scan moves over the Earth: which lines lie where it cannot have been, and where it is a moment later."""

import numpy as np
from scipy.spatial.transform import Rotation

from ..series import nearest_index
from ..sphere import EARTH_RADIUS_KM, TRACK_RATE_RAD_S, angle_between, normalised

#: How far a line may lie from where its neighbour puts it. A clock step of 10 s stays under the second limit.
_STRAY_KM, _JUMP_KM = 20.0, 100.0
#: A run of lines is judged by its neighbours if it is shorter than this, and than a third of the longest run.
_SHORT_RUN_LINES = 20
#: Rounding lets so many full-resolution lines have the same position.
_MAX_UNMOVED_LINES = 5
#: How far the speed over the ground may be from the nominal one, with room to spare at the swath's edges.
_SPEED_TOLERANCE = 0.1
#: Across a longer gap, the distance between two lines says too little.
MAX_GAP_S = 900.0
#: The motion of a line is measured between the lines this long before and after it, and over no less than the second.
_BASELINE_S, _MIN_BASELINE_S = 30.0, 0.3


def _run_lengths(joined: np.ndarray) -> np.ndarray:
    """Return the length of the run that each line is in, given which lines are joined to the next."""
    run = np.cumsum(np.insert(~joined, 0, False))
    return np.bincount(run)[run]


def reachable(first: np.ndarray, second: np.ndarray, elapsed_s: np.ndarray, limit_km: float = _STRAY_KM) -> np.ndarray:
    """Return where two (line, xyz) positions of one tie point lie as far apart as the time between them implies."""
    expected = np.abs(elapsed_s) * TRACK_RATE_RAD_S
    return np.abs(angle_between(first, second) - expected) < limit_km / EARTH_RADIUS_KM + _SPEED_TOLERANCE * expected


def off_track(place: np.ndarray, time_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the lines whose position is wrong, and those in doubt. ``place`` is one tie point's (line, xyz)."""

    def within(limit_km: float, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return reachable(place[first], place[second], time_s[first] - time_s[second], limit_km)

    wrong, doubtful = np.zeros((2, len(place)), dtype=bool)
    # Navigation that has stalled repeats its last position, for longer than rounding explains.
    unmoved = (place[1:] == place[:-1]).all(axis=1)
    stalled = (_run_lengths(unmoved) > _MAX_UNMOVED_LINES) & np.insert(unmoved, 0, False)
    if stalled.mean() < 0.5:
        wrong |= stalled
    else:
        doubtful |= stalled

    if not stalled.any() and reachable(place[:-1], place[1:], np.diff(time_s)).all():
        return wrong, doubtful

    lines = np.flatnonzero(~wrong)
    length = _run_lengths(within(_STRAY_KM, lines[:-1], lines[1:]))
    short = length < min(_SHORT_RUN_LINES, length.max() / 3)
    stray, sound = lines[short], lines[~short]
    wrong[stray] = ~within(_STRAY_KM, stray, sound[nearest_index(sound, stray)])

    # A long run is wrong if the track goes on after it as if it were not there. Of two that disagree, either may be.
    jumps = ~within(_JUMP_KM, sound[:-1], sound[1:]) & (np.abs(np.diff(time_s[sound])) < MAX_GAP_S)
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


def track_rotations(
    ends: np.ndarray, seconds: np.ndarray, time_s: np.ndarray, sound: np.ndarray, shift_s: np.ndarray
) -> np.ndarray | None:
    """Return the (line, 3, 3) rotations that carry each line to where it is ``shift_s`` later.

    The file's own lines show how a scan moves over the Earth, so no orbit is needed. ``ends`` is (line, xyz, 2): the
    two ends of each line. The result is None if no two ``sound`` lines are close enough to show the motion.
    """
    lines = np.flatnonzero(sound)
    left, right = (normalised(ends[lines, :, side].astype(np.float64)) for side in (0, 1))
    up, across = normalised(left + right), normalised(right - left)
    axes = (up, across, np.cross(up, across))
    before = np.searchsorted(seconds[lines], seconds[lines] - _BASELINE_S)
    after = np.searchsorted(seconds[lines], seconds[lines] + _BASELINE_S, side="right") - 1
    # A jump of the positions is no motion, so a baseline ends there.
    piece = np.cumsum(np.insert(~reachable(up[:-1], up[1:], np.diff(time_s[lines])), 0, False))[: len(lines)]
    before = np.maximum(before, np.searchsorted(piece, piece))
    after = np.minimum(after, np.searchsorted(piece, piece, side="right") - 1)
    elapsed_s = time_s[lines[after]] - time_s[lines[before]]
    known = np.flatnonzero(elapsed_s >= _MIN_BASELINE_S)
    if not known.size:
        return None
    # For a small rotation, half the sum of the axes' cross products is its vector.
    rate = sum(np.cross(axis[before[known]], axis[after[known]]) for axis in axes) / (2 * elapsed_s[known, np.newaxis])
    rate = rate[nearest_index(seconds[lines[known]], seconds)]
    return Rotation.from_rotvec(rate * shift_s[:, np.newaxis]).as_matrix()
