"""Fit each line's anchors in the gnomonic plane that touches the Earth under it, and leave out the corrupt ones."""

from dataclasses import dataclass

import numpy as np

from ..sphere import EARTH_RADIUS_KM, angle_between, dot, normalised, to_vectors
from .scan import Scan

_MIN_ANCHORS = 20
_MAX_REMOVALS = 12
#: Cosine of an angle that is wider than the swath.
_MIN_COSINE = np.cos(0.45)
#: A pixel is given up where its position is this much noisier than at the edge of a complete line.
_MAX_AMPLIFICATION = 4.0
_LINES_AT_ONCE = 512


@dataclass(frozen=True)
class Fit:
    """The polynomial of each line. It gives a vector along the local vertical, not of unit length."""

    coefficients: np.ndarray  #: (line, xyz, term), NaN on lines without a position
    pixels: np.ndarray  #: (line, 2): start and stop of the pixels that it holds for
    complete: np.ndarray  #: no anchor was left out

    @property
    def located(self) -> np.ndarray:
        return np.isfinite(self.coefficients[:, 0, 0])


def fit_anchors(longitude_deg: np.ndarray, latitude_deg: np.ndarray, usable: np.ndarray, scan: Scan) -> Fit:
    """Fit the ``usable`` lines."""
    count, solve = len(usable), np.linalg.pinv(scan.at_anchors)
    # Scaled so that an anchor's residual has the size of its error, even at the ends, where the fit follows it most.
    residual = np.eye(len(solve.T)) - scan.at_anchors @ solve
    fitting, checking = (
        item.astype(np.float32, order="C") for item in (solve.T, residual / np.sqrt(np.diag(residual)))
    )
    coefficients = np.empty((count, 3, scan.degree + 1), dtype=np.float32)
    worst_km = np.empty(count)
    for start in range(0, count, _LINES_AT_ONCE):
        lines = slice(start, start + _LINES_AT_ONCE)
        vectors = _vectors(longitude_deg[lines], latitude_deg[lines])
        centre = vectors[:, :, 25].copy()
        points = _in_plane(vectors, centre)
        coefficients[lines] = points @ fitting
        coefficients[lines, :, 0] += centre
        errors = (points.reshape(-1, len(checking)) @ checking).reshape(points.shape)
        worst_km[lines] = EARTH_RADIUS_KM * np.sqrt(dot(errors, errors).max(axis=1))

    known = worst_km[usable & np.isfinite(worst_km)]
    # Some producers navigate more roughly than they store, so the file's own scatter counts too, within reason.
    limit_km = max(1.7 * scan.rounding_km, 0.15, min(3 * np.median(known), 5.0) if known.size else 0)
    complete = usable & (worst_km <= limit_km)
    coefficients[~complete] = np.nan
    pixels = np.tile(np.array([0, scan.width], dtype=np.int16), (count, 1))
    doubtful = np.flatnonzero(usable & ~complete)
    for start in range(0, len(doubtful), _LINES_AT_ONCE):
        some = doubtful[start : start + _LINES_AT_ONCE]
        vectors = _vectors(longitude_deg[some].astype(np.float64), latitude_deg[some].astype(np.float64))
        coefficients[some], pixels[some] = _refit(vectors, scan, limit_km)

    # Anchors that are all the same fit perfectly.
    ends = coefficients @ scan.at_anchors[[0, -1]].T.astype(np.float32)
    width = angle_between(normalised(ends[..., 0]), normalised(ends[..., 1]))
    whole = (pixels[:, 0] == 0) & (pixels[:, 1] == scan.width)
    coefficients[whole & ~((width > 0.2) & (width < 0.6))] = np.nan
    return Fit(coefficients, pixels, complete)


def _vectors(longitude_deg: np.ndarray, latitude_deg: np.ndarray) -> np.ndarray:
    in_range = (np.abs(latitude_deg) <= 90) & (np.abs(longitude_deg) <= 180)
    return to_vectors(longitude_deg, np.where(in_range, latitude_deg, np.nan))


def _in_plane(vectors: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """Project (line, xyz, anchor) from the Earth's centre onto the plane tangent at ``centre``; NaN if far from it."""
    cosine = dot(vectors, centre[:, :, np.newaxis])[:, np.newaxis]
    cosine[cosine < _MIN_COSINE] = np.nan
    return vectors / cosine - centre[:, :, np.newaxis]


def _refit(vectors: np.ndarray, scan: Scan, limit_km: float) -> tuple[np.ndarray, np.ndarray]:
    """Fit lines again and again, each time without the anchor that fits worst."""
    coefficients = np.full((len(vectors), 3, scan.degree + 1), np.nan)
    pixels = np.zeros((len(vectors), 2), dtype=np.int16)
    # One anchor may lie at 0 N 0 E. Several there are fill.
    zero = vectors[:, 0] == 1
    valid = np.isfinite(vectors[:, 0]) & ~(zero & (zero.sum(axis=1, keepdims=True) > 1))
    lines = np.flatnonzero(valid.sum(axis=1) >= _MIN_ANCHORS)
    if not lines.size:
        return coefficients, pixels
    centre = np.full((len(vectors), 3), np.nan)
    with np.errstate(invalid="ignore"):
        centre[lines] = normalised(np.nanmedian(np.where(valid[:, np.newaxis], vectors, np.nan)[lines], axis=2))
    points = _in_plane(vectors, centre)
    valid &= np.isfinite(points[:, 0])
    points = np.nan_to_num(points)

    edge = np.linalg.norm(scan.at_pixels.T @ np.linalg.pinv(scan.at_anchors), axis=1).max()
    for _ in range(_MAX_REMOVALS + 1):
        lines = lines[valid[lines].sum(axis=1) >= _MIN_ANCHORS]
        if not lines.size:
            break
        masks, which = np.unique(valid[lines], axis=0, return_inverse=True)
        solve = np.linalg.pinv(masks[:, :, np.newaxis] * scan.at_anchors)
        fitted = points[lines] @ solve[which].transpose(0, 2, 1)
        freedom = np.maximum(1 - np.einsum("at,mta->ma", scan.at_anchors, solve), 1e-3)[which]
        errors_km = EARTH_RADIUS_KM * np.linalg.norm(points[lines] - fitted @ scan.at_anchors.T, axis=1)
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
