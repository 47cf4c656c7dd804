"""A few numbers for each line from which the position of every pixel follows."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..flags import Flag, flag_where
from ..series import cache_sized
from ..sphere import normalised, to_degrees, to_vectors
from .anchors import fit_anchors
from .clock import track_rotations
from .continuity import off_track
from .poles import POLAR_LATITUDE_DEG, from_plane, to_plane
from .scan import Scan


@dataclass(frozen=True)
class Track:
    """Each line's polynomial, and for the lines that pass near a pole a second one in that pole's plane."""

    coefficients: np.ndarray  #: (line, xyz, term), NaN on lines without a position
    pixels: np.ndarray  #: (line, 2): start and stop of the pixels that have one
    pole: np.ndarray  #: 1, -1, or 0 on other lines
    polar_m: np.ndarray  #: (polar line, xy, term)

    @property
    def located(self) -> np.ndarray:
        return np.isfinite(self.coefficients[:, 0, 0])

    def take(self, lines: np.ndarray) -> "Track":
        """Return the chosen lines."""
        polar = (np.cumsum(self.pole != 0) - 1)[lines][self.pole[lines] != 0]
        return Track(self.coefficients[lines], self.pixels[lines], self.pole[lines], self.polar_m[polar])

    def whole(self, scan: Scan) -> np.ndarray:
        """Return which lines have a position from edge to edge."""
        return self.located & (self.pixels[:, 0] == 0) & (self.pixels[:, 1] == scan.width)

    def at_anchors(self, scan: Scan, anchors: list[int]) -> np.ndarray:
        """Return (line, xyz, anchor) unit vectors."""
        return normalised(self.coefficients @ scan.at_anchors[anchors].T)


def navigate(
    longitude_deg: np.ndarray,
    latitude_deg: np.ndarray,
    usable: np.ndarray,
    seconds: np.ndarray,
    time_ms: np.ndarray,
    shift_s: np.ndarray,
    scan: Scan,
) -> tuple[Track, np.ndarray]:
    """Fit the anchors, moved to where each line is ``shift_s`` later. Return the track and the lines' flags."""
    fit = fit_anchors(longitude_deg, latitude_deg, usable, scan)
    coefficients, time_s = fit.coefficients, time_ms / 1000
    track = Track(coefficients, fit.pixels, np.zeros(len(usable), dtype=np.int8), np.empty(0))
    whole = np.flatnonzero(track.whole(scan))
    doubtful = np.zeros(len(usable), dtype=bool)
    if whole.size:
        wrong, doubtful[whole] = off_track(track.at_anchors(scan, [25])[whole, :, 0], time_s[whole])
        coefficients[whole[wrong]] = np.nan

    # Lines that have lost anchors stay in their own tangent plane, which is as accurate.
    polar = fit.complete & track.located & (np.abs(latitude_deg).max(axis=1) > POLAR_LATITUDE_DEG - 2)
    anchors = to_vectors(longitude_deg[polar].astype(np.float64), latitude_deg[polar].astype(np.float64))
    if shift_s.any():
        rotations = track_rotations(track.at_anchors(scan, [0, -1]), seconds, time_s, track.whole(scan), shift_s)
        if rotations is None:
            doubtful |= track.located & (shift_s != 0)
        else:
            coefficients, anchors = (rotations @ coefficients).astype(np.float32), rotations[polar] @ anchors

    pole = np.where(polar, np.where(latitude_deg[:, 25] > 0, 1, -1), 0).astype(np.int8)
    polar_m = np.empty((len(anchors), 2, scan.degree + 1), dtype=np.float32)
    for sign in np.unique(pole[polar]).tolist():
        chosen = pole[polar] == sign
        polar_m[chosen] = to_plane(*to_degrees(anchors[chosen]), sign) @ np.linalg.pinv(scan.at_anchors).T
    flags = flag_where(~track.located, Flag.NO_LOCATION) | flag_where(doubtful, Flag.LOCATION_DOUBTFUL)
    flags |= flag_where(track.located & ~fit.complete, Flag.ANCHORS_REPAIRED)
    return Track(coefficients, fit.pixels, pole, polar_m), flags


def pixel_vectors(track: Track, scan: Scan) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield a few lines at a time, with (line, xyz, pixel) float32 vectors along the vertical, not of unit length."""
    partial = track.located & ~track.whole(scan)
    for lines in cache_sized(len(partial), scan.width):
        vectors = track.coefficients[lines] @ scan.at_pixels
        for line in np.flatnonzero(partial[lines]):
            start, stop = track.pixels[lines][line]
            vectors[line, :, :start] = vectors[line, :, stop:] = np.nan
        yield lines, vectors


def positions(track: Track, scan: Scan) -> tuple[np.ndarray, np.ndarray]:
    """Return the longitude and latitude of every pixel, in degrees."""
    longitude_deg, latitude_deg = (np.empty((len(track.pole), scan.width), dtype=np.float32) for _ in range(2))
    for lines, vectors in pixel_vectors(track, scan):
        longitude_deg[lines], latitude_deg[lines] = to_degrees(vectors)
    polar = np.flatnonzero(track.pole)
    for sign in np.unique(track.pole[polar]).tolist():
        chosen = track.pole[polar] == sign
        rows, pixels = np.nonzero(sign * latitude_deg[polar[chosen]] > POLAR_LATITUDE_DEG)
        if rows.size:
            x_m, y_m = (track.polar_m[chosen] @ scan.at_pixels)[rows, :, pixels].T.astype(np.float64)
            where = polar[chosen][rows], pixels
            longitude_deg[where], latitude_deg[where] = from_plane(x_m, y_m, sign)
    return longitude_deg, latitude_deg
