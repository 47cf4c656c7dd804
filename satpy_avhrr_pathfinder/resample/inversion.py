"""Inverse navigation: find the line and the pixel that saw a place, from the scan geometry and without a search.

Each scan is a great circle across the track. Turn the globe so that one scan lies along a meridian, with its middle on
the equator. For an eighth of an orbit the other scans then lie close to meridians too, and the path of each pixel
close to a parallel. So the turned longitude of a place almost gives its line, and the turned latitude its pixel. A
small polynomial takes up the rest: the Earth's rotation and flattening, and the satellite's height and attitude.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Protocol

import numpy as np

from ..sphere import EARTH_RADIUS_KM, angle_between, normalised

#: Over an eighth of an orbit, polynomials of these degrees are right to a few metres.
_MAX_ARC_RAD, _ALONG_DEGREE, _ACROSS_DEGREE = np.pi / 4, 5, 6
#: A task holds all the pixels of a segment, so this bounds its memory.
_MAX_LINES = 2000
#: A longer gap ends a segment. A shorter segment needs no curvature along the track, and could not measure it.
_SHORT_ARC_RAD = 300 / EARTH_RADIUS_KM
#: Fewer lines than this cannot tell a slope along the track from the noise of their positions.
_MIN_LINES_FOR_SLOPE = 4
_FITTED_LINES, _FITTED_COLUMNS = 48, 15
#: Keeps the terms that the lines do not determine at zero.
_RIDGE = 1e-11
#: A segment is split if a line misses the fit by this share of the line spacing, and by this many times the noise.
_TOLERANCE_LINES, _TOLERANCE_NOISES = 0.2, 6.0
#: Another reader's swath is refused if its typical line misses by this share of the spacing,
_MAX_TYPICAL_MISFIT_LINES = 0.6
#: or if a run of its lines must be split more often than this.
_MAX_SPLITS = 40
#: A matrix product of more multiplications wakes BLAS's threads, which then spin and take the cores from dask's.
UNTHREADED_PRODUCT = 250_000


class ScanPositions(Protocol):
    """What the fit needs to know about the scan lines of a swath."""

    width: int
    line_spacing_rad: float  #: between neighbouring lines, at nadir
    time_ms: np.ndarray  #: of each line, since 1970

    @property
    def located_columns(self) -> np.ndarray:
        """(line, 2): the start and stop of the columns that have a position; both 0 if none has."""

    def vectors(self, lines: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return (line, xyz, column) unit vectors. The lines must be in ascending order."""


@dataclass(frozen=True, eq=False)
class ScanFit:
    """The fitted scan geometry of a segment, which converts a place into coordinates along and across the track.

    ``along`` is constant on a scan line, and ``across`` on a column of pixels.
    """

    frame: np.ndarray  #: rows: the pole of the central scan, the direction of that scan, and the vertical at its middle
    scale: float  #: brings both turned coordinates to about -1 to 1
    coefficients: np.ndarray  #: (power along, power across, coordinate): what is added to the turned coordinates
    low: np.ndarray  #: the least turned coordinates of any pixel
    high: np.ndarray

    def is_near(self, vectors: np.ndarray, margin_rad: float | np.ndarray) -> np.ndarray:
        """Return which (place, xyz) vectors may lie within a distance of the pixels."""
        ahead, sideways, up = _product(self.frame, vectors.T)
        # A place is outside if it lies beyond the plane of the first or the last meridian, or beyond a side.
        after_first = ahead * np.cos(self.low[0]) - up * np.sin(self.low[0]) >= -margin_rad
        before_last = ahead * np.cos(self.high[0]) - up * np.sin(self.high[0]) <= margin_rad
        between_sides = (sideways >= self.low[1] - margin_rad) & (sideways <= self.high[1] + margin_rad)
        return after_first & before_last & between_sides & (up > -margin_rad)

    def coordinates(self, vectors: np.ndarray) -> np.ndarray:
        """Return (2, place): along and across, in about radians, for (place, xyz) vectors near the pixels."""
        turned = turned_coordinates(self.frame, vectors)
        along_terms, across_terms = self.coefficients.shape[:2]
        by_across = _product(self.coefficients.reshape(along_terms, -1).T, _powers(turned[0] / self.scale, along_terms))
        by_across = by_across.reshape(across_terms, 2, len(vectors))
        return turned + np.einsum("tcp,tp->cp", by_across, _powers(turned[1] / self.scale, across_terms))


@dataclass(frozen=True, eq=False)
class Segment:
    """A run of lines that one fit describes. Neighbouring segments share a line, so that no gap opens between them."""

    fit: ScanFit
    lines: np.ndarray
    along: np.ndarray  #: of each line
    ascending: np.ndarray  #: whether the satellite flew northward on each line
    first_column: int
    across: np.ndarray  #: of each located column


def turned_coordinates(frame: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Return (2, place): the longitude in radians and the sine of the latitude, on the turned globe."""
    ahead, sideways, up = _product(frame, vectors.T)
    return np.stack([np.arctan2(ahead, up), sideways])


def fit_segments(scans: ScanPositions, strict: bool = False) -> list[Segment]:
    """Divide the located lines into segments. If ``strict``, raise ``ValueError`` unless they behave as scans do."""
    starts, stops = scans.located_columns.T.astype(np.int64)
    extent = starts * (scans.width + 1) + stops
    segments = []
    # Lines that have lost the positions at one end are fitted apart from the whole ones.
    for code in np.unique(extent[stops - starts > 1]):
        columns = np.arange(*divmod(code, scans.width + 1))
        for run in _runs(scans, np.flatnonzero(extent == code), columns):
            waiting, splits = [run], 0
            while waiting:
                segment, misfit_rad = _fit(scans, waiting.pop(), columns)
                parts = _split(segment.lines, misfit_rad, scans.line_spacing_rad)
                waiting += parts
                splits += bool(parts)
                if not parts:
                    segments.append(segment)
                    if strict:
                        _check_regular(segment, misfit_rad / scans.line_spacing_rad, splits)
    return sorted(segments, key=lambda segment: scans.time_ms[segment.lines[len(segment.lines) // 2]])


def _runs(scans: ScanPositions, lines: np.ndarray, columns: np.ndarray) -> Iterator[np.ndarray]:
    """Yield runs of lines that have no long gap, and are short enough for one fit."""
    middle = scans.vectors(lines, columns[[len(columns) // 2]])[..., 0]
    steps_rad = angle_between(middle[1:], middle[:-1])
    breaks = np.flatnonzero(steps_rad > max(_SHORT_ARC_RAD, 3 * scans.line_spacing_rad)) + 1
    for start, stop in pairwise([0, *breaks, len(lines)]):
        load = np.cumsum(np.maximum(steps_rad[start : stop - 1] / _MAX_ARC_RAD, 1 / _MAX_LINES))
        total = load[-1] if load.size else 0.0
        cuts = start + np.searchsorted(load, np.linspace(0, total, int(total) + 2)[1:-1])
        for first, last in pairwise([start, *cuts, stop - 1]):
            yield lines[first : last + 1]


def _fit(scans: ScanPositions, lines: np.ndarray, columns: np.ndarray) -> tuple[Segment, np.ndarray]:
    """Return the segment, and by how much it misses each line at its ends and middle, as (line, 6)."""
    central_scan = scans.vectors(lines[[len(lines) // 2]], columns)[0]
    first, last = central_scan[:, 0], central_scan[:, -1]
    frame = normalised(np.stack([np.cross(last, first), last - first, last + first]))
    if not np.isfinite(frame).all():
        raise ValueError("the pixels of one of its lines all lie in the same place")
    across = frame[1] @ central_scan

    checked = np.array([0, len(columns) // 2, len(columns) - 1])
    points = scans.vectors(lines, columns[checked])
    places = points.transpose(0, 2, 1).reshape(-1, 3)
    turned = turned_coordinates(frame, places)
    along = turned[0, 1::3]

    some_lines = np.unique(np.linspace(0, len(lines) - 1, _FITTED_LINES).round().astype(int))
    evenly = np.searchsorted(across, np.linspace(across[0], across[-1], _FITTED_COLUMNS))
    some_columns = np.unique(evenly.clip(max=len(columns) - 1))
    sample = scans.vectors(lines[some_lines], columns[some_columns]).transpose(0, 2, 1).reshape(-1, 3)
    wanted = np.stack(np.meshgrid(along[some_lines], across[some_columns], indexing="ij")).reshape(2, -1)
    along_degree = min(_ALONG_DEGREE, 1 + int(np.ptp(along) / _SHORT_ARC_RAD), len(lines) // _MIN_LINES_FOR_SLOPE)
    terms = along_degree + 1, min(_ACROSS_DEGREE + 1, len(some_columns))
    scale = float(np.abs(turned).max())
    coefficients = _least_squares(turned_coordinates(frame, sample), wanted, scale, terms)
    fit = ScanFit(frame, scale, coefficients, turned.min(axis=1), turned.max(axis=1))

    found_along, found_across = fit.coordinates(places).reshape(2, len(lines), 3)
    misfit_rad = np.hstack([found_along - along[:, np.newaxis], found_across - across[checked]])
    # The pole of an AVHRR scan points ahead. That of a scan in the other direction points back.
    points_ahead = np.sum(np.sign(np.diff(along)) * np.sign(np.diff(scans.time_ms[lines]))) >= 0
    pole_points_north = np.cross(points[..., 2], points[..., 0])[:, 2] > 0
    return Segment(fit, lines, along, pole_points_north == points_ahead, int(columns[0]), across), misfit_rad


def _least_squares(turned: np.ndarray, wanted: np.ndarray, scale: float, terms: tuple[int, int]) -> np.ndarray:
    """Return the polynomial in the turned coordinates that, added to them, comes closest to the wanted ones."""
    along_powers, across_powers = _powers(turned[0] / scale, terms[0]), _powers(turned[1] / scale, terms[1])
    design = (along_powers[:, np.newaxis] * across_powers).reshape(-1, turned.shape[1])
    normal = _product(design, design.T) + _RIDGE * turned.shape[1] * np.eye(len(design))
    return np.linalg.solve(normal, design @ (wanted - turned).T).reshape(*terms, 2)


def _product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return the matrix product, made a few columns at a time."""
    result, step = np.empty((len(left), right.shape[1])), max(UNTHREADED_PRODUCT // left.size, 2)
    for start in range(0, right.shape[1], step):
        np.matmul(left, right[:, start : start + step], out=result[:, start : start + step])
    return result


def _powers(values: np.ndarray, count: int) -> np.ndarray:
    powers = np.ones((count, len(values)))
    for power in range(1, count):
        np.multiply(powers[power - 1], values, out=powers[power])
    return powers


def _split(lines: np.ndarray, misfit_rad: np.ndarray, line_spacing_rad: float) -> list[np.ndarray]:
    """Return nothing if the fit holds. Otherwise return two parts, divided where the positions jump if they do."""
    worst_rad, tolerance_rad = np.abs(misfit_rad).max(), _TOLERANCE_LINES * line_spacing_rad
    if len(lines) < 2 or worst_rad <= tolerance_rad:
        return []
    changes_rad = np.abs(np.diff(misfit_rad, axis=0)).max(axis=1)
    if len(lines) >= _MIN_LINES_FOR_SLOPE:
        tolerance_rad = max(tolerance_rad, _TOLERANCE_NOISES * float(np.median(changes_rad)))
    if worst_rad <= tolerance_rad:
        return []
    if changes_rad.max() > tolerance_rad / 2 or len(lines) == 2:
        return np.split(lines, [changes_rad.argmax() + 1])
    return [lines[: len(lines) // 2 + 1], lines[len(lines) // 2 :]]


def _check_regular(segment: Segment, misfit_lines: np.ndarray, splits: int) -> None:
    if (np.diff(segment.across) <= 0).any():
        raise ValueError("the pixels of its lines do not run from one side of the swath to the other")
    if splits > _MAX_SPLITS or np.median(np.abs(misfit_lines).max(axis=1)) > _MAX_TYPICAL_MISFIT_LINES:
        raise ValueError("its lines do not follow each other as the single scans of a cross-track scanner do")
