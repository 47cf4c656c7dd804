"""Positions as unit vectors, with x, y and z along the second axis."""

import numpy as np

EARTH_RADIUS_KM = 6371.0
#: Angular speed of the track, within 3 % for every platform and latitude.
TRACK_RATE_RAD_S = 0.00104


def to_vectors(longitude_deg: np.ndarray, latitude_deg: np.ndarray) -> np.ndarray:
    """Return the local vertical at each position, in the precision of the input."""
    longitude, latitude = np.deg2rad(longitude_deg), np.deg2rad(latitude_deg)
    cosine = np.cos(latitude)
    return np.stack([cosine * np.cos(longitude), cosine * np.sin(longitude), np.sin(latitude)], axis=1)


def to_degrees(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return longitude and latitude of vectors of any length."""
    x, y, z = vectors[:, 0], vectors[:, 1], vectors[:, 2]
    per_radian = vectors.dtype.type(180 / np.pi)
    return np.arctan2(y, x) * per_radian, np.arctan2(z, np.sqrt(x * x + y * y)) * per_radian


def normalised(vectors: np.ndarray) -> np.ndarray:
    """Return the vectors scaled to length one."""
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def angle_between(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the angle between unit vectors, in radians."""
    return 2 * np.arcsin(np.minimum(np.linalg.norm(first - second, axis=1) / 2, 1))
