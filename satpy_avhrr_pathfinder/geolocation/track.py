"""A few numbers for each line from which the position of every pixel follows."""

from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from ..flags import Flag, flag_where
from ..level1b.lines import ScanLines
from ..series import nearest_index
from ..sphere import EARTH_RADIUS_KM, normalised, to_degrees, to_vectors
from .motion import MAX_GAP_S, off_track, reachable, track_rotations
from .scan import MIDDLE_TIE_POINT, Scan
from .tie_points import at_own_tie_points, fit_tie_points, outer_tie_points

if TYPE_CHECKING:
    from pyresample.geometry import AreaDefinition

#: The pole's plane is used beyond this, where Sullivan (2007) found that degrees cannot be interpolated.
POLAR_LATITUDE_DEG = 85.0
#: Lines are placed between stored positions that are up to this far apart, which adds an error of up to 0.2 km.
_MAX_INTERPOLATED_S = 30.0
#: A line's pixels reach up to so much nearer to the pole than its tie points.
_POLAR_MARGIN_DEG = 2.0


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

    def at_tie_points(self, scan: Scan, tie_points: list[int]) -> np.ndarray:
        """Return (line, xyz, tie point) unit vectors."""
        return normalised(self.coefficients @ scan.at_tie_points[tie_points].T)

    def verticals(self, scan: Scan, lines: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return (window, xyz, row, column) vectors, not of unit length, for (window, row) lines and (window, column)
        pixels. They are NaN without a position, on line -1 and beyond the ends of a line.
        """
        terms = scan.at_pixels.T[columns.clip(0, scan.width - 1)].transpose(0, 2, 1)
        vectors = self.coefficients[lines].transpose(0, 2, 1, 3) @ terms[:, np.newaxis]
        start, stop = np.moveaxis(self.pixels[lines][..., np.newaxis], 2, 0)
        known = (lines >= 0)[..., np.newaxis] & (columns[:, np.newaxis] >= start) & (columns[:, np.newaxis] < stop)
        return np.where(known[:, np.newaxis], vectors, np.float32("nan"))


def navigate(
    lines: ScanLines, usable: np.ndarray, seconds: np.ndarray, shift_s: np.ndarray, scan: Scan
) -> tuple[Track, np.ndarray]:
    """Fit the tie points, moved to where each line is ``shift_s`` later. Return the track and the lines' flags."""
    longitude_deg, latitude_deg, time_s = lines.longitude_deg, lines.latitude_deg, lines.time_ms / 1000
    fit = fit_tie_points(longitude_deg, latitude_deg, usable, scan)
    track = Track(fit.coefficients, fit.pixels, np.zeros(len(usable), dtype=np.int8), np.empty(0))
    wrong, doubtful = _misplaced(track, scan, time_s)
    track.coefficients[wrong] = np.nan
    complete = fit.complete & track.located
    between, before, after = _between_stored_lines(track, scan, usable, seconds)
    share = ((seconds[between] - seconds[before]) / (seconds[after] - seconds[before]))[:, np.newaxis, np.newaxis]
    track.coefficients[between] = (1 - share) * track.coefficients[before] + share * track.coefficients[after]
    doubtful[between] = doubtful[before] | doubtful[after]
    track.pixels[between] = 0, scan.width
    coefficients = track.coefficients

    # Lines that have lost tie points stay in their own tangent plane, which is as accurate.
    polar = complete & (np.abs(latitude_deg).max(axis=1) > POLAR_LATITUDE_DEG - _POLAR_MARGIN_DEG)
    tie_points = to_vectors(longitude_deg[polar].astype(np.float64), latitude_deg[polar].astype(np.float64))
    if shift_s.any():
        rotations = track_rotations(track.at_tie_points(scan, [0, -1]), seconds, time_s, track.whole(scan), shift_s)
        if rotations is None:
            doubtful |= track.located & (shift_s != 0)
        else:
            coefficients, tie_points = (rotations @ coefficients).astype(np.float32), rotations[polar] @ tie_points

    pole = np.where(polar, np.where(latitude_deg[:, MIDDLE_TIE_POINT] > 0, 1, -1), 0).astype(np.int8)
    polar_m = np.empty((len(tie_points), 2, scan.degree + 1), dtype=np.float32)
    for sign in np.unique(pole[polar]).tolist():
        chosen = pole[polar] == sign
        polar_m[chosen] = to_plane(*to_degrees(tie_points[chosen]), sign) @ np.linalg.pinv(scan.at_tie_points).T
    flags = flag_where(~track.located, Flag.NO_LOCATION) | flag_where(doubtful, Flag.LOCATION_DOUBTFUL)
    flags |= flag_where(track.located & ~complete, Flag.ANCHORS_REPAIRED)
    return Track(coefficients, fit.pixels, pole, polar_m), flags


def _between_stored_lines(
    track: Track, scan: Scan, usable: np.ndarray, seconds: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the lines to be interpolated, with the line before and the line after each that have a position.

    Older station files store positions on every 20th line only. Where most lines have their own, one that lacks it is
    damaged, and stays without.
    """
    stored = np.flatnonzero(track.whole(scan))
    if len(stored) < 2 or np.median(np.diff(stored)) < 2:
        return stored[:0], stored[:0], stored[:0]
    middle, elapsed_s = (
        normalised(track.coefficients[stored] @ scan.at_tie_points[MIDDLE_TIE_POINT]),
        np.diff(seconds[stored]),
    )
    joined = reachable(middle[:-1], middle[1:], elapsed_s) & (elapsed_s <= _MAX_INTERPOLATED_S)
    missing = np.flatnonzero(usable & ~track.located)
    following = np.searchsorted(stored, missing)
    chosen = np.pad(joined, 1)[following]
    return missing[chosen], stored[following[chosen] - 1], stored[following[chosen]]


def _misplaced(track: Track, scan: Scan, time_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the lines that cannot lie where their tie points say, and those for which that is in doubt."""
    wrong, doubtful = np.zeros((2, len(time_s)), dtype=bool)
    if not track.located.any():
        return wrong, doubtful
    # Each end of the swath must follow the track. The middle alone would not show a line that is turned or mirrored.
    outer = outer_tie_points(track.pixels, scan)
    widths = np.where(track.located, outer[:, 1] - outer[:, 0], 0)
    first, last = outer[np.argmax(widths)]
    widest = track.located & (outer[:, 0] == first) & (outer[:, 1] == last)
    lines = np.flatnonzero(widest)
    for end in np.moveaxis(track.at_tie_points(scan, [first, last])[lines], 2, 0):
        astray, unsure = off_track(end, time_s[lines])
        wrong[lines] |= astray
        doubtful[lines] |= unsure

    # What is left of a line may fit by chance, so both its ends must follow from the nearest of those lines.
    partial, sound = np.flatnonzero(track.located & ~widest), np.flatnonzero(widest & ~wrong)
    if partial.size and sound.size:
        neighbour = sound[nearest_index(sound, partial)]
        elapsed_s = time_s[partial] - time_s[neighbour]
        for tie_point in outer[partial].T:
            own, beside = (
                at_own_tie_points(track.coefficients[lines], tie_point, scan) for lines in (partial, neighbour)
            )
            wrong[partial] |= ~reachable(own, beside, elapsed_s) & (np.abs(elapsed_s) < MAX_GAP_S)
        doubtful[partial] |= doubtful[neighbour]
    return wrong, doubtful & ~wrong


@cache
def _plane(pole: int) -> "AreaDefinition":
    """Return the gnomonic plane that touches the Earth at a pole."""
    from pyresample.geometry import AreaDefinition  # it brings xarray and dask, which take over a second to import

    projection = {"proj": "gnom", "lat_0": 90 * pole, "lon_0": 0, "R": 1000 * EARTH_RADIUS_KM}
    return AreaDefinition("pole", "Gnomonic plane at a pole", "pole", projection, 2, 2, (-6e6, -6e6, 6e6, 6e6))


def to_plane(longitude_deg: np.ndarray, latitude_deg: np.ndarray, pole: int) -> np.ndarray:
    """Return metres in the plane at the north (1) or south (-1) pole, with x and y along the second axis."""
    return np.stack(_plane(pole).get_projection_coordinates_from_lonlat(longitude_deg, latitude_deg), axis=1)


def from_plane(x_m: np.ndarray, y_m: np.ndarray, pole: int) -> tuple[np.ndarray, np.ndarray]:
    """Return longitude and latitude."""
    return _plane(pole).get_lonlat_from_projection_coordinates(x_m, y_m)
