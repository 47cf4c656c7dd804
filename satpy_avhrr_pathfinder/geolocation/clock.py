"""The error of the POD spacecraft clocks, and how it moves each line along the track."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ..platforms import Platform
from ..series import nearest_index
from ..sphere import normalised
from ..tables import rows

#: NOAA corrected NOAA-12 and -14 itself from this day on, except in January 2001. The days between are uncertain.
_CORRECTED_FROM = np.datetime64("2000-08-29")
_NOT_CORRECTED = (np.datetime64("2001-01-03"), np.datetime64("2001-01-24"))
_BASELINE_S = 30.0


def clock_error(
    platform: Platform, time_ms: np.ndarray, own_table: Sequence[Mapping[str, Any]] | None
) -> tuple[np.ndarray, str]:
    """Return file time minus true time on each line in seconds, zero where it is not applied, and an account."""
    time = time_ms.astype("datetime64[ms]")
    error_s = np.zeros(len(time))
    if own_table is None and platform.family != "POD":
        return error_s, "not applied: KLM times need none"
    reason = np.full(len(time), "outside the table", dtype=object)
    covered = np.zeros(len(time), dtype=bool)
    for row in rows("pod-clock-error", platform=platform.name) if own_table is None else own_table:
        start, end = np.datetime64(row["start"], "ms"), np.datetime64(row["end"], "ms")
        if start > time.max() or end <= time.min():
            continue
        inside = (time >= start) & (time < end)
        if row.get("confirmation") == "disputed":
            reason[inside] = "the published tables dispute this period"
            continue
        first, last = float(row["error_at_start_s"]), float(row["error_at_end_s"])
        error_s[inside] = first + (last - first) * ((time[inside] - start) / (end - start))
        covered |= inside
    if platform.name in ("NOAA-12", "NOAA-14"):
        corrected = (time >= _CORRECTED_FROM) & ~((time >= _NOT_CORRECTED[0]) & (time < _NOT_CORRECTED[1]))
        reason[corrected], error_s[corrected] = "NOAA has already corrected the times", 0
        covered &= ~corrected
    if not covered.any():
        return error_s, f"not applied: {reason[0]}"
    table = "the CLAVR-x table" if own_table is None else "the user's table"
    account = f"applied from {table}: times moved by {-error_s[covered][0]:+.3f} s"
    if np.ptp(error_s[covered]) > 0.01:
        account += f" to {-error_s[covered][-1]:+.3f} s"
    if not covered.all():
        account += f", except on {np.sum(~covered)} lines ({reason[~covered][0]})"
    return error_s, account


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
    elapsed_s = time_s[lines[after]] - time_s[lines[before]]
    known = np.flatnonzero(elapsed_s >= 0.3)
    if not known.size:
        return None
    # For a small rotation, half the sum of the axes' cross products is its vector.
    rate = sum(np.cross(axis[before[known]], axis[after[known]]) for axis in axes) / (2 * elapsed_s[known, np.newaxis])
    rate = rate[nearest_index(seconds[lines[known]], seconds)]
    return Rotation.from_rotvec(rate * shift_s[:, np.newaxis]).as_matrix()
