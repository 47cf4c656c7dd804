"""The position and the angles of every pixel, for a block of lines. These are the functions that dask runs.

Angles are in degrees. Azimuths run clockwise from north, from -180 to 180. Each function takes the block's
``terrain_lift``, or None to stay on the ellipsoid.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..series import cache_sized
from ..sphere import arctan2_deg, length, normalised, to_degrees
from .heights import Heights
from .scan import Scan
from .terrain import ground_lift
from .track import POLAR_LATITUDE_DEG, Track, from_plane


@dataclass(frozen=True, eq=False)
class Geometry:
    """All that is needed to place the pixels of some lines. The last two are None unless terrain is corrected."""

    track: Track
    scan: Scan
    heights: Heights | None
    satellite: np.ndarray | None  #: (line, xyz) in Earth radii, and zero where it is not known


def terrain_lift(geometry: Geometry) -> np.ndarray | None:
    """Return (line, pixel): the multiple of the satellite's vector that, added to a vertical, gives the ground's."""
    if geometry.heights is None or geometry.satellite is None:
        return None
    result = np.empty((len(geometry.satellite), geometry.scan.width), dtype=np.float32)
    for lines, vectors in _pixel_vectors(geometry, None):
        result[lines] = ground_lift(vectors, geometry.satellite[lines], geometry.heights)
    return result


def positions(geometry: Geometry, lift: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """Return the longitude and the latitude, in degrees."""
    track, scan = geometry.track, geometry.scan
    longitude_deg, latitude_deg = (np.empty((len(track.pole), scan.width), dtype=np.float32) for _ in range(2))
    for lines, vectors in _pixel_vectors(geometry, lift):
        longitude_deg[lines], latitude_deg[lines] = to_degrees(vectors)
    polar = np.flatnonzero(track.pole)
    for sign in np.unique(track.pole[polar]).tolist():
        chosen = track.pole[polar] == sign
        near_pole = sign * latitude_deg[polar[chosen]] > POLAR_LATITUDE_DEG
        rows, pixels = np.nonzero(near_pole if lift is None else near_pole & (lift[polar[chosen]] == 0))
        if rows.size:
            x_m, y_m = (track.polar_m[chosen] @ scan.at_pixels)[rows, :, pixels].T.astype(np.float64)
            where = polar[chosen][rows], pixels
            longitude_deg[where], latitude_deg[where] = from_plane(x_m, y_m, sign)
    return longitude_deg, latitude_deg


def solar_zenith(geometry: Geometry, lift: np.ndarray | None, sun: np.ndarray) -> np.ndarray:
    """Return the zenith angle of the Sun, whose direction is (line, xyz)."""
    result = np.empty((len(sun), geometry.scan.width), dtype=np.float32)
    east = normalised(np.cross([0.0, 0.0, 1.0], sun))  # the Sun is never over a pole
    frame = np.stack([east, np.cross(sun, east), sun], axis=1)
    for lines, parts in _pixel_vectors(geometry, lift, frame):
        across = np.square(parts[:, 0], out=parts[:, 0])
        across += np.square(parts[:, 1], out=parts[:, 1])
        result[lines] = arctan2_deg(np.sqrt(across, out=across), parts[:, 2])
    return result


def sensor_zenith(geometry: Geometry, lift: np.ndarray | None, satellite: np.ndarray) -> np.ndarray:
    """Return the zenith angle of the satellite, whose position is (line, xyz) in Earth radii."""
    result = np.empty((len(satellite), geometry.scan.width), dtype=np.float32)
    products = _cross(satellite), satellite[:, np.newaxis], _itself(satellite)
    for lines, parts in _pixel_vectors(geometry, lift, *products):
        if lift is None:
            above = parts[:, 3] - length(parts[:, 4:])
        else:  # the ground lies on the ray, so its vector is that on the ellipsoid with a share of the satellite's
            own, added = parts[:, 4:], lift[lines]
            on_ellipsoid = length(own - added[:, np.newaxis] * satellite[lines, :, np.newaxis])
            above = parts[:, 3] - length(own) ** 2 / (on_ellipsoid + added)
        result[lines] = arctan2_deg(length(parts[:, :3]), above)
    return result


def azimuth(geometry: Geometry, lift: np.ndarray | None, body: np.ndarray) -> np.ndarray:
    """Return the azimuth of the Sun or the satellite. Its distance does not matter."""
    result = np.empty((len(body), geometry.scan.width), dtype=np.float32)
    for lines, parts in _pixel_vectors(geometry, lift, _itself(body), _cross(body)):
        east = parts[:, 5] * length(parts[:, :3])
        north = parts[:, 1] * parts[:, 3]
        north -= parts[:, 0] * parts[:, 4]
        result[lines] = arctan2_deg(east, north)
    result[result <= -180] = 180
    return result


def azimuth_difference(first_deg: np.ndarray, second_deg: np.ndarray) -> np.ndarray:
    """Return the angle between two azimuths, 0 to 180."""
    return 180 - np.abs(np.abs(first_deg - second_deg) - 180)


def mean_solar_time_h(longitude_deg: np.ndarray, time: np.ndarray) -> np.ndarray:
    """Return the local mean solar time in hours, from 0 up to 24, for (line, pixel) longitudes and each line's UTC."""
    utc_h = (time - time.astype("datetime64[D]")) / np.timedelta64(1, "h")
    hours = (longitude_deg / np.float32(15) + utc_h.astype(np.float32)[:, np.newaxis]) % np.float32(24)
    hours[hours == 24] = 0  # the remainder of a tiny negative number rounds up to 24
    return hours


def _itself(body: np.ndarray) -> np.ndarray:
    return np.broadcast_to(np.eye(3), (len(body), 3, 3))


def _cross(body: np.ndarray) -> np.ndarray:
    """Return the (line, 3, 3) matrices that give a vector's cross product with each line's body."""
    return np.cross(body[:, np.newaxis], np.eye(3))


def _pixel_vectors(
    geometry: Geometry, lift: np.ndarray | None, *products: np.ndarray
) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield a few lines at a time, with (line, xyz, pixel) float32 vectors along the vertical, not of unit length.

    Given (line, component, xyz) matrices, yield their products with those vectors instead. Such a product is a
    polynomial along the line too, and is cheaper to get as one.
    """
    track, scan, satellite = geometry.track, geometry.scan, geometry.satellite
    polynomials, added = track.coefficients, None if satellite is None else satellite[:, :, np.newaxis]
    if products:
        matrices = np.concatenate(products, axis=1, dtype=np.float64)
        polynomials = (matrices @ polynomials).astype(np.float32)
        added = None if added is None else (matrices @ added).astype(np.float32)
    partial = track.located & ~track.whole(scan)
    for lines in cache_sized(len(partial), scan.width):
        coefficients = polynomials[lines]
        # Each component lies in one piece of memory, since what follows works on one at a time.
        components = np.empty((coefficients.shape[1], len(coefficients), scan.width), dtype=np.float32)
        vectors = np.matmul(coefficients, scan.at_pixels, out=components.transpose(1, 0, 2))
        if lift is not None and added is not None and lift[lines].any():
            components += added[lines].transpose(1, 0, 2) * lift[lines]
        for line in np.flatnonzero(partial[lines]):
            start, stop = track.pixels[lines][line]
            vectors[line, :, :start] = vectors[line, :, stop:] = np.nan
        yield lines, vectors
