"""Fit each line's tie points in the gnomonic plane that touches the Earth under it, and leave out the corrupt ones."""

import math
from dataclasses import dataclass

import numpy as np

from ..level1b.layout import TIE_POINTS
from ..sphere import EARTH_RADIUS_KM, angle_between, dot, normalised, to_vectors
from .scan import MIDDLE_TIE_POINT, NOMINAL_RADIUS_RATIO, Scan, central_angle

#: A line needs so many sound tie points, and no more than so many may prove wrong.
_MIN_TIE_POINTS, _MAX_REMOVALS = 20, 12
#: A scan that runs along the prime meridian can have a few longitudes of zero. More, or as many latitudes, are fill.
_MAX_ZEROS = 3
#: A tie point may miss the fit by so many of the format's steps, or by this much in any case.
_LIMIT_IN_STEPS, _LEAST_LIMIT_KM = 1.7, 0.15
#: Some producers navigate more roughly than they store, so the file's own scatter counts too, up to a cap.
_LIMIT_IN_SCATTER, _MOST_LIMIT_KM = 3.0, 5.0
#: The ground that a line spans, over what it would span from 850 km. Real heights give 0.9 to 1.1.
_SPAN_RATIOS = (0.5, 1.35)
#: Cosine of an angle that is wider than the swath.
_MIN_COSINE = np.cos(0.45)
#: A pixel is given up where its position is this much noisier than at the edge of a complete line.
_MAX_AMPLIFICATION = 4.0
#: Fewer would suit the cache as well, but would wait more often for the thread that calibrates meanwhile.
_LINES_AT_ONCE = 2048
#: A larger product would wake BLAS's threads, which on a busy machine spin for longer than the whole fit takes.
_LINES_IN_A_PRODUCT = 32


@dataclass(frozen=True)
class TiePointFit:
    """The polynomial of each line. It gives a vector along the local vertical, not of unit length."""

    coefficients: np.ndarray  #: (line, xyz, term), NaN on lines without a position
    pixels: np.ndarray  #: (line, 2): start and stop of the pixels that it holds for
    complete: np.ndarray  #: no tie point was left out

    @property
    def located(self) -> np.ndarray:
        return np.isfinite(self.coefficients[:, 0, 0])


def fit_tie_points(longitude_deg: np.ndarray, latitude_deg: np.ndarray, usable: np.ndarray, scan: Scan) -> TiePointFit:
    """Fit the ``usable`` lines."""
    count, solve = len(usable), np.linalg.pinv(scan.at_tie_points)
    # Scaled so that a tie point's residual has the size of its error, even at the ends, where the fit follows it most.
    residual = np.eye(len(solve.T)) - scan.at_tie_points @ solve
    fitting, checking = (
        item.astype(np.float32, order="C") for item in (solve.T, residual / np.sqrt(np.diag(residual)))
    )
    coefficients = np.empty((count, 3, scan.degree + 1), dtype=np.float32)
    worst_km = np.empty(count)
    for start in range(0, count, _LINES_AT_ONCE):
        lines = slice(start, start + _LINES_AT_ONCE)
        vectors = _vectors(longitude_deg[lines], latitude_deg[lines])
        centre = vectors[:, :, MIDDLE_TIE_POINT].copy()
        points = _in_plane(vectors, centre)
        coefficients[lines] = points @ fitting
        coefficients[lines, :, 0] += centre
        batches = points.reshape(-1, 3 * math.gcd(len(points), _LINES_IN_A_PRODUCT), TIE_POINTS)
        errors = (batches @ checking).reshape(points.shape)
        worst_km[lines] = EARTH_RADIUS_KM * np.sqrt(dot(errors, errors).max(axis=1))

    known = worst_km[usable & np.isfinite(worst_km)]
    scatter_km = np.median(known) if known.size else 0
    limit_km = max(
        _LIMIT_IN_STEPS * scan.rounding_km, _LEAST_LIMIT_KM, min(_LIMIT_IN_SCATTER * scatter_km, _MOST_LIMIT_KM)
    )
    complete = usable & (worst_km <= limit_km)
    coefficients[~complete] = np.nan
    pixels = np.tile(np.array([0, scan.width], dtype=np.int16), (count, 1))
    doubtful = np.flatnonzero(usable & ~complete)
    for start in range(0, len(doubtful), _LINES_AT_ONCE):
        some = doubtful[start : start + _LINES_AT_ONCE]
        vectors = _vectors(longitude_deg[some].astype(np.float64), latitude_deg[some].astype(np.float64))
        coefficients[some], pixels[some] = _refit(vectors, scan, limit_km)

    coefficients[~_spans_a_scan(coefficients, pixels, scan)] = np.nan
    return TiePointFit(coefficients, pixels, complete)


def outer_tie_points(pixels: np.ndarray, scan: Scan) -> np.ndarray:
    """Return (line, 2): about the first and the last tie point within each line's range of pixels."""
    return np.rint(pixels * ((TIE_POINTS - 1) / scan.width)).astype(np.intp)


def at_own_tie_points(coefficients: np.ndarray, tie_points: np.ndarray, scan: Scan) -> np.ndarray:
    """Return (line, xyz): the unit vector at one tie point, which may be another on each line."""
    return normalised(np.einsum("lit,lt->li", coefficients, scan.at_tie_points.astype(np.float32)[tie_points]))


def _spans_a_scan(coefficients: np.ndarray, pixels: np.ndarray, scan: Scan) -> np.ndarray:
    """Return which lines are about as long as a scan. Tie points that are all the same, for one, fit perfectly."""
    first, last = outer_tie_points(pixels, scan).T
    span = angle_between(at_own_tie_points(coefficients, first, scan), at_own_tie_points(coefficients, last, scan))
    from_nadir = central_angle(scan.tie_point_angles, NOMINAL_RADIUS_RATIO)
    nominal = from_nadir[last] - from_nadir[first]
    return (span > _SPAN_RATIOS[0] * nominal) & (span < _SPAN_RATIOS[1] * nominal)


def _vectors(longitude_deg: np.ndarray, latitude_deg: np.ndarray) -> np.ndarray:
    """Return the tie points' verticals, with NaN for those that are out of range or have fill for a coordinate."""
    sound = (np.abs(latitude_deg) <= 90) & (np.abs(longitude_deg) <= 180)
    for degrees in (longitude_deg, latitude_deg):
        zero = degrees == 0
        if zero.any():
            sound &= ~(zero & (zero.sum(axis=1, keepdims=True) > _MAX_ZEROS))
        # A swath that runs along a meridian crosses the pole, so neither coordinate is ever the same throughout.
        alike = np.flatnonzero(degrees[:, 0] == degrees[:, -1])
        sound[alike[np.ptp(degrees[alike], axis=1) == 0]] = False
    return to_vectors(longitude_deg, np.where(sound, latitude_deg, np.nan))


def _in_plane(vectors: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """Project verticals from the Earth's centre onto the plane tangent at ``centre``; NaN if they are far from it."""
    cosine = dot(vectors, centre[:, :, np.newaxis])[:, np.newaxis]
    cosine[cosine < _MIN_COSINE] = np.nan
    return vectors / cosine - centre[:, :, np.newaxis]


def _refit(vectors: np.ndarray, scan: Scan, limit_km: float) -> tuple[np.ndarray, np.ndarray]:
    """Fit lines again and again, each time without the tie point that fits worst."""
    coefficients = np.full((len(vectors), 3, scan.degree + 1), np.nan)
    pixels = np.zeros((len(vectors), 2), dtype=np.int16)
    valid = np.isfinite(vectors[:, 0])
    lines = np.flatnonzero(valid.sum(axis=1) >= _MIN_TIE_POINTS)
    if not lines.size:
        return coefficients, pixels
    centre = np.full((len(vectors), 3), np.nan)
    with np.errstate(invalid="ignore"):
        centre[lines] = normalised(np.nanmedian(np.where(valid[:, np.newaxis], vectors, np.nan)[lines], axis=2))
    points = _in_plane(vectors, centre)
    valid &= np.isfinite(points[:, 0])
    points = np.nan_to_num(points)

    edge = np.linalg.norm(scan.at_pixels.T @ np.linalg.pinv(scan.at_tie_points), axis=1).max()
    for _ in range(_MAX_REMOVALS + 1):
        lines = lines[valid[lines].sum(axis=1) >= _MIN_TIE_POINTS]
        if not lines.size:
            break
        masks, which = np.unique(valid[lines], axis=0, return_inverse=True)
        solve = np.linalg.pinv(masks[:, :, np.newaxis] * scan.at_tie_points)
        fitted = points[lines] @ solve[which].transpose(0, 2, 1)
        freedom = np.maximum(1 - np.einsum("at,mta->ma", scan.at_tie_points, solve), 1e-3)[which]
        errors_km = EARTH_RADIUS_KM * np.linalg.norm(points[lines] - fitted @ scan.at_tie_points.T, axis=1)
        errors_km *= valid[lines] / np.sqrt(freedom)
        done = errors_km.max(axis=1) <= limit_km
        for mask in np.unique(which[done]):
            steady = np.flatnonzero(np.linalg.norm(scan.at_pixels.T @ solve[mask], axis=1) <= _MAX_AMPLIFICATION * edge)
            if steady.size and steady.size == steady[-1] + 1 - steady[0]:
                chosen = done & (which == mask)
                coefficients[lines[chosen]], pixels[lines[chosen]] = fitted[chosen], (steady[0], steady[-1] + 1)
        valid[lines, errors_km.argmax(axis=1)] = False
        lines = lines[~done]
    coefficients[:, :, 0] += centre
    return coefficients, pixels
