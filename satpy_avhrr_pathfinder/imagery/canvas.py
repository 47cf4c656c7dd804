"""The plane on which a figure is drawn, for a map grid or for a swath, and lines of the Earth on that plane."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import dask
import numpy as np
from pyproj import Transformer
from pyresample.geometry import AreaDefinition, SwathDefinition
from scipy.spatial import cKDTree

from ..resample.cells import earth_copies
from ..sphere import EARTH_RADIUS_KM, angle_between, to_vectors

#: Takes longitude and latitude in degrees. Gives (point, xy) on the plane, NaN for what cannot be seen.
Projection = Callable[[np.ndarray, np.ndarray], np.ndarray]

#: A step that is this many times as long on the plane as on the Earth has crossed a cut in the projection.
_MAX_STRETCH = 30
#: A projection does not show a point that its inverse puts this far (about 6 km) from where it was.
_ROUND_TRIP_RAD = 1e-3
#: A swath's positions are looked up at every so many lines and pixels, and are linear between.
_SWATH_STEP = 4
#: A stretch of so many lines is less than half a GAC orbit, so it sees no place twice.
_STRETCH_LINES = 4000
#: A swath is stretched or squeezed until its height over its width lies between these.
_SWATH_SHAPES = (0.1, 2.0)


@dataclass(frozen=True)
class Canvas:
    """Where a picture lies on the plane, and how places on the Earth get there."""

    extent: tuple[float, float, float, float]  #: the picture's left, right, bottom and top, as ``imshow`` takes them
    x_limits: tuple[float, float]  #: the view, from left to right
    y_limits: tuple[float, float]  #: the view, from bottom to top
    aspect: float  #: the length on paper of a unit of y over that of a unit of x
    unit_km: float  #: roughly, the shortest distance that a unit of the plane stands for
    projections: tuple[Projection, ...]  #: one for each copy of the Earth on a map, or for each stretch of a swath
    samples_deg: np.ndarray  #: (point, longitude and latitude) of places spread over the view
    is_swath: bool = False

    @property
    def shape(self) -> float:
        """The view's height over its width."""
        return self.aspect * float(np.ptp(self.y_limits) / np.ptp(self.x_limits))

    def to_view(self, points: np.ndarray) -> np.ndarray:
        """Return points of the plane as shares of the view's width and height, from its lower left corner."""
        start, end = np.array([self.x_limits, self.y_limits]).T
        return (points - start) / (end - start)

    def trace(self, longitude_deg: np.ndarray, latitude_deg: np.ndarray) -> np.ndarray:
        """Return (point, xy) of a line on the Earth, with NaN wherever it is broken. NaN in the input breaks it too."""
        vectors = to_vectors(longitude_deg, latitude_deg)
        step_km = EARTH_RADIUS_KM * angle_between(vectors[1:], vectors[:-1])
        traces = []
        for project in self.projections:
            points = project(longitude_deg, latitude_deg)
            view = self.to_view(points)
            is_long = np.abs(np.diff(view, axis=0)).max(axis=1) > 0.05
            is_cut = is_long & (self.unit_km * np.hypot(*np.diff(points, axis=0).T) > _MAX_STRETCH * step_km)
            # Keep the first point outside the view, so that a line reaches the frame.
            inside = ((view >= 0) & (view <= 1)).all(axis=1)
            near = inside | np.roll(inside, 1) | np.roll(inside, -1)
            points[~near] = np.nan
            traces += [np.insert(points, np.flatnonzero(is_cut) + 1, np.nan, axis=0), np.full((1, 2), np.nan)]
        points = np.concatenate(traces)
        is_gap = np.isnan(points[:, 0])
        return points[~(is_gap & np.roll(is_gap, 1))]


def make_canvas(area: AreaDefinition | SwathDefinition) -> Canvas:
    """Return the canvas of a dataset's ``area``, with north up as far as that has a meaning."""
    return _grid_canvas(area) if isinstance(area, AreaDefinition) else _swath_canvas(area)


def _grid_canvas(area: AreaDefinition) -> Canvas:
    left, bottom, right, top = area.area_extent
    x_limits, y_limits = (min(left, right), max(left, right)), (min(bottom, top), max(bottom, top))
    transformer = Transformer.from_crs("EPSG:4326", area.crs, always_xy=True)
    x, y = np.meshgrid(np.linspace(*x_limits, 61), np.linspace(*y_limits, 61))
    samples = np.column_stack(transformer.transform(x.ravel(), y.ravel(), direction="INVERSE"))
    samples = samples[np.isfinite(samples).all(axis=1)]
    if area.crs.is_geographic:
        # Shapes are true along the middle parallel, unless the map reaches round the world.
        narrowing = np.cos(np.deg2rad(np.mean(y_limits))) if np.ptp(x_limits) < 180 else 1.0
        aspect, unit_km = 1 / float(narrowing), float(np.deg2rad(EARTH_RADIUS_KM) * narrowing)
    else:
        aspect, unit_km = 1.0, area.crs.axis_info[0].unit_conversion_factor / 1000
    projections = tuple(partial(_to_grid, transformer, shift) for shift in earth_copies(area))
    return Canvas((left, right, bottom, top), x_limits, y_limits, aspect, unit_km, projections, samples)


def _to_grid(
    transformer: Transformer, shift: np.ndarray, longitude_deg: np.ndarray, latitude_deg: np.ndarray
) -> np.ndarray:
    x, y = transformer.transform((longitude_deg + 180) % 360 - 180, latitude_deg)
    returned = transformer.transform(x, y, direction="INVERSE")
    with np.errstate(invalid="ignore"):
        is_shown = angle_between(to_vectors(*returned), to_vectors(longitude_deg, latitude_deg)) < _ROUND_TRIP_RAD
    return np.where(is_shown[:, np.newaxis], np.column_stack([x, y]) + shift, np.nan)


def _swath_canvas(swath: SwathDefinition) -> Canvas:
    """The plane's x is the pixel and its y the line. A northbound swath is turned half round."""
    height, width = swath.shape
    line_step = _SWATH_STEP if height > 4 * _SWATH_STEP else 1
    sampled = (array[::line_step, ::_SWATH_STEP] for array in (swath.lons, swath.lats))
    longitude, latitude = (np.asarray(array, np.float64) for array in dask.compute(*sampled))
    vectors = np.moveaxis(to_vectors(longitude, latitude), 1, 2)
    samples = np.column_stack([longitude.ravel(), latitude.ravel()])
    samples = samples[np.isfinite(samples).all(axis=1)]
    if height < 2 or not len(samples):
        raise ValueError("the swath has too few lines with a position for a figure")

    rows = _STRETCH_LINES // line_step
    projections = tuple(
        _SwathProjection(vectors[first : first + rows + 1], first * line_step, line_step)
        for first in range(0, len(vectors) - 1, rows)
    )
    track = latitude[:, latitude.shape[1] // 2]
    track = track[np.isfinite(track)]
    is_northbound = len(track) > 1 and np.median(np.diff(track)) > 0
    extent = (-0.5, width - 0.5, height - 0.5, -0.5)
    x_limits, y_limits = (extent[1::-1], extent[:1:-1]) if is_northbound else (extent[:2], extent[2:])
    aspect = float(np.clip(height / width, *_SWATH_SHAPES)) * width / height
    # Half the width of a swath is 1450 km, and its pixels are smallest at nadir.
    return Canvas(extent, x_limits, y_limits, aspect, 1600 / width, projections, samples, is_swath=True)


class _SwathProjection:
    """Finds the pixel and line of a place from the nearest sample of the swath, and the spacing of samples there."""

    def __init__(self, vectors: np.ndarray, first_line: int, line_step: int) -> None:
        along, across = np.gradient(vectors, axis=(0, 1))
        known = np.isfinite(along + across + vectors).all(axis=2)
        row, column = np.nonzero(known)
        self._places = np.column_stack([column * _SWATH_STEP, first_line + row * line_step])
        self._steps = np.array([_SWATH_STEP, line_step])
        self._spacing = np.stack([across[known], along[known]], axis=2)
        self._tree = cKDTree(vectors[known])

    def __call__(self, longitude_deg: np.ndarray, latitude_deg: np.ndarray) -> np.ndarray:
        vectors = np.nan_to_num(to_vectors(longitude_deg, latitude_deg))
        widest_spacing_rad = 100 / EARTH_RADIUS_KM
        distance, nearest = self._tree.query(vectors, distance_upper_bound=widest_spacing_rad)
        found = np.flatnonzero(np.isfinite(distance))
        nearest = nearest[found]
        offset = vectors[found] - self._tree.data[nearest]
        samples_away = np.einsum("pij,pj->pi", np.linalg.pinv(self._spacing[nearest]), offset)
        points = np.full((len(vectors), 2), np.nan)
        points[found] = self._places[nearest] + self._steps * samples_away
        points[found[np.abs(samples_away).max(axis=1, initial=0) > 3]] = np.nan
        return points
