"""The three terms of a correction, and how they move a track.

They come as an array in the order of ``TERMS``. A pixel truly shows what the file places

- ``time`` seconds later along the track;
- ``roll`` degrees further along the scan, which is to the left of the flight;
- ``yaw`` degrees further round the nadir, anticlockwise as seen from above.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from ...sphere import TRACK_RATE_RAD_S, normalised, to_degrees
from ..angles import satellite_vectors
from ..motion import track_rotations
from ..scan import HALF_SCAN_DEG, MIDDLE_TIE_POINT, NOMINAL_RADIUS_RATIO, Scan, central_angle
from ..track import Track, to_plane

TERMS, UNITS = ("time", "roll", "yaw"), ("s", "deg", "deg")
#: The largest terms that are looked for. NOAA-11's clock was once 7 s off.
LIMITS = np.array([8.0, 1.2, 1.5])
#: How far one unit of each term moves the pixels of a line, as a root mean square, from a height of 850 km.
RMS_KM_PER_UNIT = np.array([6.6, 33.0, 11.4])

_SAMPLES = 2048
SAMPLE_DEG = 2 * HALF_SCAN_DEG / (_SAMPLES - 1)
#: Scan angles from edge to edge, at which a polynomial is evaluated in order to be fitted again.
_NODES = np.deg2rad(np.linspace(-HALF_SCAN_DEG, HALF_SCAN_DEG, 64))


@dataclass(frozen=True, eq=False)
class TrackMotion:
    """A track, with the satellite's motion and nadir on each line, which are needed to shift it."""

    track: Track
    scan: Scan
    rotation_per_s: np.ndarray  #: (line, xyz): the rotation vector that carries each line on by one second
    nadir: np.ndarray  #: (line, xyz): the unit vector under the satellite


def track_motion(track: Track, scan: Scan, seconds: np.ndarray, time_s: np.ndarray) -> TrackMotion | None:
    """Return a track with its motion, or None if too few lines have a position to show that."""
    ends = track.at_tie_points(scan, [0, -1])
    rotations = track_rotations(ends, seconds, time_s, track.whole(scan), np.ones(len(seconds)))
    if rotations is None:
        return None
    nadir = normalised(satellite_vectors(track, scan, seconds).astype(np.float64))
    # A line that has lost its middle tie points has no nadir, but its polynomial comes close enough for an axis.
    nadir = np.where(np.isnan(nadir), track.at_tie_points(scan, [MIDDLE_TIE_POINT])[..., 0], nadir)
    return TrackMotion(track, scan, Rotation.from_matrix(rotations).as_rotvec(), np.nan_to_num(nadir))


def moved_track(motion: TrackMotion, terms: np.ndarray) -> Track:
    """Return the track shifted by the terms. Its polynomials in the polar planes are fitted again."""
    time_s, roll_deg, yaw_deg = terms
    track, degree = motion.track, motion.scan.degree
    turn = Rotation.from_rotvec(motion.rotation_per_s * time_s) * Rotation.from_rotvec(
        motion.nadir * np.deg2rad(yaw_deg)
    )
    refit = np.linalg.pinv(Scan.terms(_NODES, degree)).T
    rolled = Scan.terms(_NODES + np.deg2rad(roll_deg), degree).T
    coefficients = turn.as_matrix() @ track.coefficients @ (rolled @ refit)

    polar = np.flatnonzero(track.pole)
    polar_m = np.empty_like(track.polar_m)
    for sign in np.unique(track.pole[polar]).tolist():
        chosen = track.pole[polar] == sign
        nodes = coefficients[polar[chosen]] @ Scan.terms(_NODES, degree).T
        polar_m[chosen] = to_plane(*to_degrees(nodes), sign) @ refit
    return replace(track, coefficients=coefficients.astype(np.float32), polar_m=polar_m)


def yaw_seconds_per_degree(share_of_scan: np.ndarray) -> np.ndarray:
    """Return the time that moves a pixel as far as a degree of yaw does, for pixels from 0 to 1 along the scan."""
    to_the_right = np.deg2rad(HALF_SCAN_DEG) * (1 - 2 * share_of_scan)
    return np.deg2rad(1) * np.sin(central_angle(to_the_right, NOMINAL_RADIUS_RATIO)) / TRACK_RATE_RAD_S
