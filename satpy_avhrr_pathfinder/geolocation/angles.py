"""Where the Sun and the satellite are on each line, without orbital elements, checked against the file's angles."""

import numpy as np
from pyorbital import astronomy

from ..level1b.file import Level1bFile
from ..notes import Code, Note
from ..series import bridge
from ..sphere import angle_between, dot, normalised, to_vectors
from .scan import MIDDLE_TIE_POINT, NOMINAL_RADIUS_RATIO, Scan, central_angle
from .track import Track

_EDGES_AND_MIDDLE = [0, MIDDLE_TIE_POINT, -1]
#: The search for the satellite is held to a roll of 1.7 degrees, and to heights of 500 to 1150 km.
_MAX_ROLL_RAD, _RADIUS_RATIOS = 0.03, (1.08, 1.18)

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


def sun_vectors(time: np.ndarray) -> np.ndarray:
    """Return (line, xyz): the direction of the Sun from the turning Earth."""
    right_ascension, declination = astronomy.sun_ra_dec(time)
    return to_vectors(np.rad2deg(right_ascension - astronomy.gmst(time)), np.rad2deg(declination)).astype(np.float32)


def satellite_vectors(track: Track, scan: Scan, seconds: np.ndarray) -> np.ndarray:
    """Return (line, xyz): the satellite's position in Earth radii, from the ground that known scan angles span.

    The whole width gives the height, and the difference of the two halves gives the roll.
    """
    left, middle, right = np.moveaxis(track.at_tie_points(scan, _EDGES_AND_MIDDLE), 2, 0)
    spans = np.where(track.whole(scan), [angle_between(left, middle), angle_between(middle, right)], np.nan)
    angles = scan.angle_scale * scan.tie_point_angles[_EDGES_AND_MIDDLE, np.newaxis]
    roll, ratio = np.zeros(len(seconds)), np.full(len(seconds), NOMINAL_RADIUS_RATIO)

    def misfit(roll: np.ndarray, ratio: np.ndarray) -> np.ndarray:
        return np.diff(central_angle(angles + roll, ratio), axis=0) - spans

    for _ in range(3):  # Newton's method
        now = misfit(roll, ratio)
        by_roll, by_ratio = (misfit(roll + 1e-6, ratio) - now) / 1e-6, (misfit(roll, ratio + 1e-6) - now) / 1e-6
        determinant = by_roll[0] * by_ratio[1] - by_roll[1] * by_ratio[0]
        roll = np.clip(
            roll - (now[0] * by_ratio[1] - now[1] * by_ratio[0]) / determinant, -_MAX_ROLL_RAD, _MAX_ROLL_RAD
        )
        ratio = np.clip(ratio - (by_roll[0] * now[1] - by_roll[1] * now[0]) / determinant, *_RADIUS_RATIOS)
    roll, ratio = np.nan_to_num(bridge(seconds, roll)), np.nan_to_num(bridge(seconds, ratio), nan=NOMINAL_RADIUS_RATIO)
    nadir = normalised(np.einsum("lit,lt->li", track.coefficients, scan.terms(-roll / scan.angle_scale, scan.degree)))
    # Where a line's fit does not reach the middle of the swath, nadir is not known.
    half = scan.width // 2
    nadir[(track.pixels[:, 0] > half) | (track.pixels[:, 1] <= half)] = np.nan
    return (nadir * ratio[:, np.newaxis]).astype(np.float32)


def check_angles(
    file: Level1bFile, track: Track, scan: Scan, time: np.ndarray, seconds: np.ndarray
) -> tuple[Note, Note]:
    """Return the comparisons of the solar and of the sensor zenith angle. ``time`` is corrected for the clock."""
    located = np.flatnonzero(track.whole(scan))
    if not located.size:
        reason = "no line has a position from edge to edge"
        return Note("solar zenith", Code.SKIPPED, reason), Note("sensor zenith", Code.SKIPPED, reason)
    # A file that stores positions on only some lines stores angles on the same.
    with_angles = located[np.isfinite(file.lines.solar_zenith_deg[located, MIDDLE_TIE_POINT])]
    lines = with_angles if with_angles.size else located
    lines = lines[:: len(lines) // _SAMPLE_LINES + 1]
    sample = track.take(lines)
    up = normalised(sample.coefficients @ scan.at_tie_points.T)

    solar = _compare("solar zenith", *_solar_differences(file, up, time, lines), "the times or the positions")

    if not file.layout.tie_points.has_sensor_zenith:
        return solar, Note("sensor zenith", Code.SKIPPED, f"{file.layout.format.name} files do not store it")
    satellite = satellite_vectors(sample, scan, seconds[lines])
    sensor_deg = _zenith_deg(up, normalised(satellite[..., np.newaxis] - up))
    difference_deg = sensor_deg - file.lines.sensor_zenith_deg[lines]
    return solar, _compare("sensor zenith", difference_deg, _SENSOR_LIMIT_DEG, "the positions across the swath")


def doubtful_by_the_sun(
    file: Level1bFile, track: Track, scan: Scan, time: np.ndarray, doubtful: np.ndarray
) -> np.ndarray:
    """Return the lines in doubt after a jump of the track. The shorter side is, unless the stored Sun speaks for it."""
    lines = np.flatnonzero(track.whole(scan))
    up = normalised(track.coefficients[lines] @ scan.at_tie_points.T)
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
    """Return our solar zenith less the file's at some lines' tie points ``up``, and the limit for it, in degrees."""
    solar_deg = _zenith_deg(up, sun_vectors(time[lines])[..., np.newaxis])
    stored_deg, limit_deg = file.lines.solar_zenith_deg[lines], _SOLAR_LIMIT_DEG
    if file.layout.tie_points.coarse:
        stored_deg = np.where(_beyond_pod_range(solar_deg, stored_deg), np.nan, stored_deg)
        limit_deg = _POD_SOLAR_LIMIT_DEG
    moved_s = np.abs(time[lines].astype(np.int64) - file.lines.time_ms[lines]).max() / 1000
    return solar_deg - stored_deg, limit_deg + _DEG_PER_SECOND * moved_s


def _disagreeing(difference_deg: np.ndarray, limit_deg: float) -> np.ndarray:
    """Return the lines on which over a quarter of the known tie points differ by more than the limit."""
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
    """Judge (line, tie point) differences."""
    known = np.isfinite(difference_deg)
    filled = known.any(axis=1)
    if not filled.any():
        return Note(name, Code.SKIPPED, "the file leaves it unfilled, or it is too large for the format")
    size_deg = np.abs(difference_deg)
    disagreeing = _disagreeing(difference_deg, limit_deg)
    compared = f"{filled.sum()} lines compared (limit {limit_deg:.1f})"
    if disagreeing.sum() <= _MAX_SHARE_OF_LINES * filled.sum():
        median_deg = np.median(size_deg[known])
        text = f"ours is a median of {median_deg:.3f} degrees from the file's on {compared}"
        return Note(name, Code.PASSED, text, median_deg)
    median_deg = np.median(size_deg[size_deg > limit_deg])
    finding = f"ours is {median_deg:.1f} degrees from the file's on {disagreeing.sum()} of {compared}"
    return Note(name, Code.FAILED, f"{finding}, so {suspects} may be wrong", median_deg)
