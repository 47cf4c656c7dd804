"""Sun and sensor angles, in degrees, without orbital elements. Azimuths run clockwise from north, -180 to 180."""

from collections.abc import Callable

import numpy as np
from pyorbital import astronomy

from ..series import bridge
from ..sphere import angle_between, arctan2_deg, dot, normalised, to_vectors
from .scan import NOMINAL_RADIUS_RATIO, Scan, central_angle
from .track import Track, pixel_vectors


def sun_vectors(time: np.ndarray) -> np.ndarray:
    """Return (line, xyz): the direction of the Sun from the turning Earth."""
    right_ascension, declination = astronomy.sun_ra_dec(time)
    return to_vectors(np.rad2deg(right_ascension - astronomy.gmst(time)), np.rad2deg(declination)).astype(np.float32)


def sun_distance_squared_au(time: np.datetime64) -> float:
    """Return the factor that takes an albedo to the mean distance of the Sun."""
    return float(astronomy.sun_earth_distance_correction(time)) ** 2


def satellite_vectors(track: Track, scan: Scan, seconds: np.ndarray) -> np.ndarray:
    """Return (line, xyz): the satellite's position in Earth radii, from the ground that known scan angles span.

    The whole width gives the height, and the difference of the two halves gives the roll.
    """
    left, middle, right = np.moveaxis(track.at_anchors(scan, [0, 25, 50]), 2, 0)
    spans = np.where(track.whole(scan), [angle_between(left, middle), angle_between(middle, right)], np.nan)
    angles = scan.anchor_angles[[0, 25, 50], np.newaxis]
    roll, ratio = np.zeros(len(seconds)), np.full(len(seconds), NOMINAL_RADIUS_RATIO)

    def misfit(roll: np.ndarray, ratio: np.ndarray) -> np.ndarray:
        return np.diff(central_angle(angles + roll, ratio), axis=0) - spans

    for _ in range(3):  # Newton's method
        now = misfit(roll, ratio)
        by_roll, by_ratio = (misfit(roll + 1e-6, ratio) - now) / 1e-6, (misfit(roll, ratio + 1e-6) - now) / 1e-6
        determinant = by_roll[0] * by_ratio[1] - by_roll[1] * by_ratio[0]
        roll = np.clip(roll - (now[0] * by_ratio[1] - now[1] * by_ratio[0]) / determinant, -0.03, 0.03)
        ratio = np.clip(ratio - (by_roll[0] * now[1] - by_roll[1] * now[0]) / determinant, 1.08, 1.18)
    roll, ratio = np.nan_to_num(bridge(seconds, roll)), np.nan_to_num(bridge(seconds, ratio), nan=NOMINAL_RADIUS_RATIO)
    nadir = normalised(np.einsum("lit,lt->li", track.coefficients, scan.terms(-roll, scan.degree)))
    # Where a line's fit does not reach the middle of the swath, nadir is not known.
    half = scan.width // 2
    nadir[(track.pixels[:, 0] > half) | (track.pixels[:, 1] <= half)] = np.nan
    return (nadir * ratio[:, np.newaxis]).astype(np.float32)


def pixel_angles(
    angle: Callable[[np.ndarray, np.ndarray], np.ndarray], track: Track, scan: Scan, body: np.ndarray
) -> np.ndarray:
    """Return one of the angles below at every pixel, given the Sun's or the satellite's vector on each line."""
    result = np.empty((len(body), scan.width), dtype=np.float32)
    for lines, vectors in pixel_vectors(track, scan):
        result[lines] = angle(normalised(vectors), body[lines, :, np.newaxis])
    return result


def solar_zenith(up: np.ndarray, towards: np.ndarray) -> np.ndarray:
    height = dot(up, towards)
    level = towards - height[:, np.newaxis] * up
    return arctan2_deg(np.sqrt(dot(level, level)), height)


def solar_azimuth(up: np.ndarray, towards: np.ndarray) -> np.ndarray:
    x, y, z = up[:, 0], up[:, 1], up[:, 2]
    east = x * towards[:, 1] - y * towards[:, 0]
    north = (x * x + y * y) * towards[:, 2] - z * (x * towards[:, 0] + y * towards[:, 1])
    azimuth = arctan2_deg(east, north)
    azimuth[azimuth <= -180] = 180
    return azimuth


def sensor_zenith(up: np.ndarray, satellite: np.ndarray) -> np.ndarray:
    return solar_zenith(up, satellite - up)


def sensor_azimuth(up: np.ndarray, satellite: np.ndarray) -> np.ndarray:
    return solar_azimuth(up, satellite - up)


def azimuth_difference(first_deg: np.ndarray, second_deg: np.ndarray) -> np.ndarray:
    """Return the angle between two azimuths, 0 to 180."""
    return 180 - np.abs(np.abs(first_deg - second_deg) - 180)
