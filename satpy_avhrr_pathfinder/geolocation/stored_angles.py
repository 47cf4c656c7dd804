"""Compare the zenith angles that we compute with those that the file stores at its anchors."""

import numpy as np

from ..level1b.file import Level1bFile
from ..notes import Code, Note
from ..sphere import dot, normalised
from .angles import satellite_vectors, sun_vectors
from .scan import Scan
from .track import Track

#: So many lines, spread evenly, show any fault that lasts for a minute of an orbit, and take a millisecond or two.
_SAMPLE_LINES = 200
#: POD stores steps of 0.5 degree, and the real TIROS-N file is up to 0.4 off. The real AAPP records are 0.02 off.
_POD_SOLAR_LIMIT_DEG, _SOLAR_LIMIT_DEG = 1.0, 0.5
#: We miss any tilt along the track, and NOAA has navigated with a pitch of 0.44 degree (KLM guide, G.1).
_SENSOR_LIMIT_DEG = 1.0
#: The stored angles belong to the uncorrected clock. This is the most that one second changes the Sun's.
_DEG_PER_SECOND = 0.065
#: A few corrupt records say nothing about the file's times or our reading of it.
_MAX_SHARE_OF_LINES = 0.05
#: POD's byte ends here. It is not documented whether it then wraps round or stays at some angle of the night.
_POD_RANGE_DEG, _NIGHT_DEG = 128.0, 90.0


def check_angles(
    file: Level1bFile, track: Track, scan: Scan, time: np.ndarray, seconds: np.ndarray
) -> tuple[Note, Note]:
    """Return the comparisons of the solar and of the sensor zenith angle. ``time`` is corrected for the clock."""
    located = np.flatnonzero(track.whole(scan))
    lines = located[:: len(located) // _SAMPLE_LINES + 1]
    if not lines.size:
        reason = "no line has a position from edge to edge"
        return Note("solar zenith", Code.SKIPPED, reason), Note("sensor zenith", Code.SKIPPED, reason)
    sample = track.take(lines)
    up = normalised(sample.coefficients @ scan.at_anchors.T)

    pod = file.layout.format == "POD"
    solar = _compare("solar zenith", *_solar_differences(file, up, time, lines), "the times or the positions")

    if pod:
        return solar, Note("sensor zenith", Code.SKIPPED, "POD files do not store it")
    satellite = satellite_vectors(sample, scan, seconds[lines])
    sensor_deg = _zenith_deg(up, normalised(satellite[..., np.newaxis] - up))
    difference_deg = sensor_deg - file.lines.sensor_zenith_deg[lines]
    return solar, _compare("sensor zenith", difference_deg, _SENSOR_LIMIT_DEG, "the positions across the swath")


def doubt_by_the_sun(file: Level1bFile, track: Track, scan: Scan, time: np.ndarray, doubtful: np.ndarray) -> np.ndarray:
    """Return the lines in doubt after a jump of the track. The shorter side is, unless the stored Sun speaks for it."""
    lines = np.flatnonzero(track.whole(scan))
    up = normalised(track.coefficients[lines] @ scan.at_anchors.T)
    difference_deg, limit_deg = _solar_differences(file, up, time, lines)
    refuted, confirmed = np.zeros((2, len(doubtful)), dtype=bool)
    refuted[lines] = _disagreeing(difference_deg, limit_deg)
    confirmed[lines] = ~refuted[lines] & np.isfinite(difference_deg).any(axis=1)
    others = track.located & ~doubtful
    blames_the_others = 2 * refuted[others].sum() > others.sum() and 2 * confirmed[doubtful].sum() > doubtful.sum()
    return track.located & ~(doubtful & confirmed) if blames_the_others else doubtful


def _solar_differences(
    file: Level1bFile, up: np.ndarray, time: np.ndarray, lines: np.ndarray
) -> tuple[np.ndarray, float]:
    """Return our solar zenith less the file's at the anchors ``up`` of some lines, and the limit for it, in degrees."""
    solar_deg = _zenith_deg(up, sun_vectors(time[lines])[..., np.newaxis])
    stored_deg, limit_deg = file.lines.solar_zenith_deg[lines], _SOLAR_LIMIT_DEG
    if file.layout.format == "POD":
        stored_deg = np.where(_beyond_pod_range(solar_deg, stored_deg), np.nan, stored_deg)
        limit_deg = _POD_SOLAR_LIMIT_DEG
    moved_s = np.abs(time[lines].astype(np.int64) - file.lines.time_ms[lines]).max() / 1000
    return solar_deg - stored_deg, limit_deg + _DEG_PER_SECOND * moved_s


def _disagreeing(difference_deg: np.ndarray, limit_deg: float) -> np.ndarray:
    """Return the lines on which over a quarter of the known anchors differ by more than the limit."""
    return 4 * (np.abs(difference_deg) > limit_deg).sum(axis=1) > np.isfinite(difference_deg).sum(axis=1)


def _zenith_deg(up: np.ndarray, direction: np.ndarray) -> np.ndarray:
    return np.rad2deg(np.arccos(np.clip(dot(up, direction), -1, 1)))


def _beyond_pod_range(computed_deg: np.ndarray, stored_deg: np.ndarray) -> np.ndarray:
    """Return where the angle is too large for POD's byte, and the byte holds what that can explain."""
    wrapped = np.abs(computed_deg - _POD_RANGE_DEG - stored_deg) < 2 * _POD_SOLAR_LIMIT_DEG
    unfilled = stored_deg < _POD_SOLAR_LIMIT_DEG
    too_large = computed_deg > _POD_RANGE_DEG - _POD_SOLAR_LIMIT_DEG
    return too_large & (wrapped | unfilled | (stored_deg >= _NIGHT_DEG))


def _compare(name: str, difference_deg: np.ndarray, limit_deg: float, suspects: str) -> Note:
    """Judge (line, anchor) differences."""
    known = np.isfinite(difference_deg)
    filled = known.any(axis=1)
    if not filled.any():
        return Note(name, Code.SKIPPED, "the file leaves it unfilled, or it is too large for the format")
    size_deg = np.abs(difference_deg)
    disagreeing = _disagreeing(difference_deg, limit_deg)
    compared = f"{filled.sum()} lines compared (limit {limit_deg:.1f})"
    if disagreeing.sum() <= _MAX_SHARE_OF_LINES * filled.sum():
        median_deg = np.median(size_deg[known])
        return Note(name, Code.PASSED, f"ours is a median of {median_deg:.3f} degrees from the file's on {compared}")
    median_deg = np.median(size_deg[size_deg > limit_deg])
    finding = f"ours is {median_deg:.1f} degrees from the file's on {disagreeing.sum()} of {compared}"
    return Note(name, Code.FAILED, f"{finding}, so {suspects} may be wrong")
