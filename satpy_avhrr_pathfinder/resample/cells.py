"""Where the cells of a map lie on the Earth. Projections are slow, so most cells are placed by interpolation."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from pyproj import CRS, Transformer
from pyresample.geometry import AreaDefinition
from pyresample.utils.proj4 import get_geodetic_crs_with_no_datum_shift
from scipy import ndimage

from ..series import cache_sized
from ..sphere import EARTH_RADIUS_KM, to_vectors

#: Tiles are squares of 2, 4, 8, 16 or this many cells a side.
LARGEST_TILE = 32
_SURVEY_SIDE = 80
#: Towards the limb of a globe, the last step of a survey can hide 2.4 times the distance of the step before it.
_LIMB_FACTOR = 3.0
#: The share of the line spacing by which interpolation may misplace a cell.
_TOLERANCE_LINES = 0.085
#: Tiles are sized for the map's typical cell. One that is this much larger on the ground is not interpolated.
_OVERSIZE = 1.25
#: A place that a projection and its inverse move by this much (32 km) has not come back. PROJ's errors are smaller.
_ROUND_TRIP_RAD = 0.005
_ALL_NEIGHBOURS = np.ones((3, 3), dtype=bool)


@dataclass(frozen=True)
class Survey:
    """A few thousand points that stand for a whole map. Every place on the map lies within the radius of one."""

    rows: np.ndarray  #: whole at the centre of a cell. A map of few cells has several samples in each.
    columns: np.ndarray
    vectors: np.ndarray  #: (sample, xyz)
    radius_rad: np.ndarray
    step: tuple[float, float]  #: rows and columns between samples
    cell_rad: float  #: the size that nine cells in ten do not exceed


@dataclass(frozen=True)
class Tiles:
    """A chunk of a map, as square tiles that are numbered row by row."""

    side: int
    corners: np.ndarray  #: (corner, xyz): the first cell of each tile, with one more row and column
    smooth: np.ndarray  #: the numbers of the tiles that can be interpolated
    smooth_corners: np.ndarray  #: (tile, 4): their upper left, upper right, lower left and lower right corner
    rough: np.ndarray  #: the numbers of the other tiles that touch the globe
    rough_cells: np.ndarray  #: (cell, xyz): all their cells, NaN off the globe
    diameter_rad: float  #: no smooth tile is larger


class _MapProjection:
    """Converts between a map's x and y and true degrees of longitude and latitude."""

    def __init__(self, crs: CRS) -> None:
        geodetic = crs
        while geodetic.source_crs is not None:  # a grid with a rotated pole has false longitudes of its own
            geodetic = geodetic.source_crs
        geodetic = get_geodetic_crs_with_no_datum_shift(geodetic)
        self._transformer = Transformer.from_crs(crs, geodetic, always_xy=True)
        self._degrees_per_unit = float(np.rad2deg(geodetic.axis_info[0].unit_conversion_factor))
        self._is_plain = self._transformer.name == "noop" and self._degrees_per_unit == 1
        #: Roughly the angle on the Earth that a unit of x or y stands for.
        self.unit_rad = crs.axis_info[0].unit_conversion_factor / (1 if crs.is_geographic else 1000 * EARTH_RADIUS_KM)

    def to_map(self, longitude_deg: np.ndarray, latitude_deg: np.ndarray) -> np.ndarray:
        """Return x and y, stacked. They are not finite for what the projection cannot show."""
        degrees = np.array([longitude_deg, latitude_deg], np.float64)
        degrees[0][degrees[0] == 180] = -180
        if self._is_plain:
            return degrees
        longitude, latitude = degrees / self._degrees_per_unit
        return np.array(self._transformer.transform(longitude, latitude, direction="INVERSE"))

    def to_earth(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return longitude, from -180 to 180, and latitude, stacked. They are NaN off the globe."""
        degrees = self._degrees_per_unit * np.array(self._transformer.transform(x, y))
        degrees[:, ~(np.isfinite(degrees[0]) & (np.abs(degrees[1]) <= 90 + 1e-9))] = np.nan
        degrees[0] -= 360 * np.floor(degrees[0] / 360 + 0.5)
        return degrees

    def displacement(self, points: np.ndarray) -> np.ndarray:
        """Return how far (xy, point) lie from where the projection puts the places that they show. Mostly it is 0."""
        return points - self.to_map(*self.to_earth(*points))

    def is_misplaced(self, longitude_deg: np.ndarray, latitude_deg: np.ndarray) -> np.ndarray:
        """Return which places the projection puts where the map shows another, as a perspective does the far side."""
        returned = to_vectors(*self.to_earth(*self.to_map(longitude_deg, latitude_deg)))
        return _distance(returned, to_vectors(longitude_deg, latitude_deg)) > _ROUND_TRIP_RAD

    @cached_property
    def misplaces_any(self) -> bool:
        """Whether there is such a place. Most projections have none, and are spared a check of every pixel."""
        return bool(self.is_misplaced(*np.mgrid[-179:180:3, -88:90:3].reshape(2, -1).astype(float)).any())


_projection = lru_cache(maxsize=4)(_MapProjection)


def _xy(area: AreaDefinition, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return the projection's x and y, stacked, for rows and columns that broadcast."""
    left, top = area.pixel_upper_left
    return np.array(np.broadcast_arrays(left + columns * area.pixel_size_x, top - rows * area.pixel_size_y))


@lru_cache(maxsize=4)
def _beyond_the_edge(area: AreaDefinition) -> tuple[np.ndarray, bool]:
    """Return the shifts (shift, xy) at which a map shows the Earth, and whether some of the map lies outside it.

    A projection puts each place once, within its outline. Beyond the outline, its inverse wraps round. On a cylinder
    that gives a shifted copy of the Earth, as on a Mercator map past 180 degrees or a grid from 0 to 360 degrees. On
    any other projection, such as in the corners of a sinusoidal map, it gives places that the map already shows.
    """
    projection = _projection(area.crs)
    rows, columns = (np.linspace(-0.5 + 1e-6, size - 0.5 - 1e-6, _SURVEY_SIDE) for size in area.shape)
    points, far = _xy(area, rows[:, np.newaxis], columns).reshape(2, -1), _ROUND_TRIP_RAD / projection.unit_rad
    moved = projection.displacement(points)
    is_beyond = np.hypot(*moved) > far
    points, moved = points[:, is_beyond], moved[:, is_beyond]
    # A copy is displaced by the same vector everywhere, so a point a little aside has that displacement too.
    with np.errstate(invalid="ignore"):
        aside = [np.hypot(*(projection.displacement(points + sign * far) - moved)) for sign in (-1, 1)]
    copies = moved[:, np.fmin(*aside) < 1e-6 * far].T
    _, distinct = np.unique(np.rint(copies / far), axis=0, return_index=True)
    return np.vstack([[0, 0], copies[distinct]]), bool(is_beyond.any() and not len(copies))


def earth_copies(area: AreaDefinition) -> np.ndarray:
    """Return (copy, xy): what to add to a projected place for each copy of the Earth on a map. The first is 0."""
    return _beyond_the_edge(area)[0]


def cells_holding(
    area: AreaDefinition, longitude_deg: np.ndarray, latitude_deg: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the indices of the positions that lie on a map, and the cell of each, counted row by row.

    A position comes twice if the map shows it twice, as one of over 360 degrees does.
    """
    projection, (left, _, _, top) = _projection(area.crs), area.area_extent
    shifts, indices, cells = earth_copies(area), [], []
    for part in cache_sized(len(longitude_deg), 4):
        x, y = projection.to_map(longitude_deg[part], latitude_deg[part])
        for shift_x, shift_y in shifts:
            column, row = (x - (left - shift_x)) / area.pixel_size_x, (top - shift_y - y) / area.pixel_size_y
            is_inside = (column >= 0) & (column < area.width) & (row >= 0) & (row < area.height)
            if projection.misplaces_any:
                degrees = longitude_deg[part][is_inside], latitude_deg[part][is_inside]
                is_inside[is_inside] = ~projection.is_misplaced(*degrees)
            inside = slice(None) if is_inside.all() else np.flatnonzero(is_inside)
            indices.append(np.arange(part.start, part.start + len(x), dtype=np.int32)[inside])
            cells.append(row[inside].astype(np.int32) * area.width + column[inside].astype(np.int32))
    return np.concatenate(indices), np.concatenate(cells)


def is_within_outline(area: AreaDefinition, cells: np.ndarray) -> np.ndarray | slice:
    """Return an index that leaves out those cells whose centres lie beyond the projection's outline of the Earth."""
    if not _beyond_the_edge(area)[1]:
        return slice(None)
    projection = _projection(area.crs)
    moved = projection.displacement(_xy(area, *np.divmod(cells, area.width)))
    return np.hypot(*moved) * projection.unit_rad <= _ROUND_TRIP_RAD


def locate(area: AreaDefinition, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return (..., xyz) unit vectors for rows and columns that broadcast. They are NaN off the globe."""
    points = _xy(area, rows, columns)
    return to_vectors(*_projection(area.crs).to_earth(*points.reshape(2, -1))).reshape(*points.shape[1:], 3)


def _distance(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the chord between (..., xyz) vectors."""
    difference = first - second
    return np.sqrt(np.einsum("...i,...i->...", difference, difference))


@lru_cache(maxsize=4)
def survey(area: AreaDefinition) -> Survey:
    """Sample a map, so that the scans which cannot reach it are known before any work is done."""
    (rows, row_step), (columns, column_step) = map(_sampled, area.shape)
    rows, columns = np.meshgrid(rows, columns, indexing="ij")
    vectors = locate(area, rows, columns)
    on_globe = np.isfinite(vectors[..., 0])
    down, right = np.zeros((2, *on_globe.shape))
    down[:-1] = np.nan_to_num(_distance(vectors[1:], vectors[:-1]))
    right[:, :-1] = np.nan_to_num(_distance(vectors[:, 1:], vectors[:, :-1]))
    radius_rad = ndimage.maximum_filter(np.maximum(down, right), size=3)
    radius_rad[ndimage.binary_dilation(~on_globe, _ALL_NEIGHBOURS)] *= _LIMB_FACTOR
    radius_rad[radius_rad == 0] = np.pi  # a sample without neighbours says nothing about its surroundings
    sizes_rad = np.maximum(down / row_step, right / column_step)
    cell_rad = float(np.quantile(sizes_rad[sizes_rad > 0], 0.9)) if sizes_rad.any() else np.pi
    return Survey(
        rows[on_globe], columns[on_globe], vectors[on_globe], radius_rad[on_globe], (row_step, column_step), cell_rad
    )


def _sampled(size: int) -> tuple[np.ndarray, float]:
    """Return the rows or the columns of a survey, and their step. Few cells are each divided, from edge to edge."""
    if size >= _SURVEY_SIDE:
        step = -(-size // _SURVEY_SIDE)
        return np.arange(0, size + step, step), step
    parts = 2 ** int(np.ceil(np.log2(_SURVEY_SIDE / size)))
    return np.arange(size * parts + 1) / parts - 0.5, 1 / parts


def border(area: AreaDefinition) -> np.ndarray:
    """Return (cell, xyz) for the cells along the four sides of a map that lie on the globe."""
    rows, columns = np.arange(area.height), np.arange(area.width)
    sides = locate(area, rows[:, np.newaxis], columns[[0, -1]]), locate(area, rows[[0, -1], np.newaxis], columns)
    vectors = np.concatenate([side.reshape(-1, 3) for side in sides])
    return vectors[np.isfinite(vectors[:, 0])]


def _longest_side_rad(line_spacing_rad: float) -> float:
    """Linear interpolation over an arc h of the unit sphere errs by up to h^2 / 8."""
    return float(np.sqrt(8 * _TOLERANCE_LINES * line_spacing_rad))


def tile_side(cell_rad: float, line_spacing_rad: float) -> int:
    """Return how many cells a side the tiles may have."""
    most_cells = np.clip(_longest_side_rad(line_spacing_rad) / cell_rad, 2, LARGEST_TILE)
    return 2 ** int(np.log2(most_cells))


def tile_chunk(area: AreaDefinition, rows: range, columns: range, side: int, line_spacing_rad: float) -> Tiles:
    """Place the corners of a chunk's tiles, and every cell of the tiles in which the projection bends or ends."""
    # One more tile all round shows where the globe reaches into a tile between its corners.
    corner_rows, corner_columns = (np.arange(span.start - side, span.stop + 2 * side, side) for span in (rows, columns))
    surrounded = locate(area, corner_rows[:, np.newaxis], corner_columns)
    near_globe = ndimage.binary_dilation(np.isfinite(surrounded[..., 0]), _ALL_NEIGHBOURS)[1:-1, 1:-1].ravel()
    corners = surrounded[1:-1, 1:-1].reshape(-1, 3)
    numbers = np.arange(len(corners), dtype=np.int32).reshape(len(corner_rows) - 2, -1)
    tile_corners = np.stack([numbers[:-1, :-1], numbers[:-1, 1:], numbers[1:, :-1], numbers[1:, 1:]], axis=-1)
    tile_corners = tile_corners.reshape(-1, 4)
    tops, lefts = (item.ravel() for item in np.meshgrid(corner_rows[1:-2], corner_columns[1:-2], indexing="ij"))

    upper_left, upper_right, lower_left, lower_right = corners[tile_corners.T]
    diameter_rad = _OVERSIZE * np.sqrt(2) * _longest_side_rad(line_spacing_rad)
    is_small = np.maximum(_distance(upper_left, lower_right), _distance(upper_right, lower_left)) <= diameter_rad
    small = np.flatnonzero(is_small)
    interpolated = (upper_left + upper_right + lower_left + lower_right)[small]
    interpolated /= np.linalg.norm(interpolated, axis=1, keepdims=True)
    error_rad = _distance(interpolated, locate(area, tops[small] + side / 2, lefts[small] + side / 2))
    smooth = small[error_rad <= _TOLERANCE_LINES * line_spacing_rad]

    is_rough = near_globe[tile_corners].any(axis=1)
    is_rough[smooth] = False
    rough = np.flatnonzero(is_rough)
    down, right = np.divmod(np.arange(side * side), side)
    rough_cells = locate(area, tops[rough, np.newaxis] + down, lefts[rough, np.newaxis] + right).reshape(-1, 3)
    return Tiles(side, corners, smooth, tile_corners[smooth], rough, rough_cells, float(diameter_rad))


def corner_weights(side: int) -> np.ndarray:
    """Return (corner, cell): the bilinear weight of each of a tile's four corners in each of its cells."""
    down, right = np.array(np.divmod(np.arange(side * side), side), dtype=np.float32) / side
    return np.stack([(1 - down) * (1 - right), (1 - down) * right, down * (1 - right), down * right])


def cells_of_tiles(tiles: np.ndarray, shape: tuple[int, int], side: int) -> np.ndarray:
    """Return (tile, cell): each cell's number in its chunk, row by row. Beyond the chunk it is the number of cells."""
    (top, left), (down, right) = np.divmod(tiles, -(-shape[1] // side)), np.divmod(np.arange(side * side), side)
    row, column = side * top[:, np.newaxis] + down, side * left[:, np.newaxis] + right
    return np.where((row < shape[0]) & (column < shape[1]), row * shape[1] + column, shape[0] * shape[1])


def untile(bands: Sequence[np.ndarray], shape: tuple[int, int], side: int) -> np.ndarray:
    """Return (band, row, column) of a chunk, from the (tile, cell) of each band."""
    down, across = (-(-size // side) for size in shape)
    image = np.empty((len(bands), down, side, across, side), bands[0].dtype)
    for band, tiled in zip(image, bands, strict=True):
        band[:] = tiled.reshape(down, across, side, side).swapaxes(1, 2)
    return np.ascontiguousarray(image.reshape(len(bands), down * side, across * side)[:, : shape[0], : shape[1]])
