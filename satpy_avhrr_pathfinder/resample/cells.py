"""Where the cells of a map lie on the Earth. Projections are slow, so most cells are placed by interpolation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from pyproj import CRS, Transformer
from pyresample.geometry import AreaDefinition
from pyresample.utils.proj4 import get_geodetic_crs_with_no_datum_shift
from scipy import ndimage

from ..series import cache_sized
from ..sphere import to_vectors

#: Tiles are squares of 2, 4, 8, 16 or this many cells a side.
LARGEST_TILE = 32
_SURVEY_SIDE = 80
#: Towards the limb of a globe, the last step of a survey can hide 2.4 times the distance of the step before it.
_LIMB_FACTOR = 3.0
#: The share of the line spacing by which interpolation may misplace a cell.
_TOLERANCE_LINES = 0.085
#: Tiles are sized for the map's typical cell. One that is this much larger on the ground is not interpolated.
_OVERSIZE = 1.25
_ALL_NEIGHBOURS = np.ones((3, 3), dtype=bool)


@dataclass(frozen=True)
class Survey:
    """A few thousand cells that stand for a whole map. Every cell lies within the radius of one of them."""

    rows: np.ndarray
    columns: np.ndarray
    vectors: np.ndarray  #: (sample, xyz)
    radius_rad: np.ndarray
    step: tuple[int, int]  #: rows and columns between samples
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


@lru_cache(maxsize=4)
def _projection(crs: CRS) -> tuple[Transformer, float]:
    """Return the way from a map to true longitudes and latitudes, and how many degrees their unit is."""
    geodetic = crs
    while geodetic.source_crs is not None:  # a grid with a rotated pole has false ones of its own
        geodetic = geodetic.source_crs
    geodetic = get_geodetic_crs_with_no_datum_shift(geodetic)
    degrees_per_unit = float(np.rad2deg(geodetic.axis_info[0].unit_conversion_factor))
    return Transformer.from_crs(crs, geodetic, always_xy=True), degrees_per_unit


def cell_numbers(area: AreaDefinition, longitude_deg: np.ndarray, latitude_deg: np.ndarray) -> np.ndarray:
    """Return the cell that holds each position, counted row by row. Off the map it is the number of cells."""
    transformer, degrees_per_unit = _projection(area.crs)
    is_plain = transformer.name == "noop" and degrees_per_unit == 1
    left, _, _, top = area.area_extent
    # A map in longitude and latitude may begin at any longitude.
    turn = area.crs.is_geographic and round(
        2 * np.pi / area.crs.axis_info[0].unit_conversion_factor / abs(area.pixel_size_x), 6
    )
    cell = np.empty(len(longitude_deg), np.intp)
    for part in cache_sized(len(cell), 4):
        x, y = longitude_deg[part].astype(np.float64), latitude_deg[part].astype(np.float64)
        if not is_plain:
            x, y = transformer.transform(x / degrees_per_unit, y / degrees_per_unit, direction="INVERSE")
        x -= left
        x /= area.pixel_size_x
        y -= top
        y /= -area.pixel_size_y
        with np.errstate(invalid="ignore"):
            if turn and (beyond := np.flatnonzero((x < 0) | (x >= area.width))).size:
                x[beyond] %= turn
            is_inside = (x >= 0) & (x < area.width) & (y >= 0) & (y < area.height)
            number = np.floor(y, out=y)
            number *= area.width
            number += np.floor(x, out=x)
        number[~is_inside] = area.size
        cell[part] = number
    return cell


def cell_locator(area: AreaDefinition) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """Return a function from rows and columns to (..., xyz) unit vectors, which are NaN off the globe."""
    transformer, degrees_per_unit = _projection(area.crs)
    left, top = area.pixel_upper_left

    def locate(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        x, y = np.broadcast_arrays(left + columns * area.pixel_size_x, top - rows * area.pixel_size_y)
        longitude, latitude = degrees_per_unit * np.array(transformer.transform(x.ravel(), y.ravel()))
        on_globe = np.isfinite(longitude) & (np.abs(latitude) <= 90 + 1e-9)
        return to_vectors(np.where(on_globe, longitude, np.nan), np.where(on_globe, latitude, np.nan)).reshape(
            *x.shape, 3
        )

    return locate


def _distance(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the chord between (..., xyz) vectors."""
    difference = first - second
    return np.sqrt(np.einsum("...i,...i->...", difference, difference))


@lru_cache(maxsize=4)
def survey(area: AreaDefinition) -> Survey:
    """Sample a map, so that the scans which cannot reach it are known before any work is done."""
    row_step, column_step = (-(-size // _SURVEY_SIDE) for size in area.shape)
    rows, columns = np.meshgrid(
        np.arange(0, area.height + row_step, row_step),
        np.arange(0, area.width + column_step, column_step),
        indexing="ij",
    )
    vectors = cell_locator(area)(rows, columns)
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


def border(area: AreaDefinition) -> np.ndarray:
    """Return (cell, xyz) for the cells along the four sides of a map that lie on the globe."""
    rows, columns = np.arange(area.height), np.arange(area.width)
    locate = cell_locator(area)
    sides = locate(rows[:, np.newaxis], columns[[0, -1]]), locate(rows[[0, -1], np.newaxis], columns)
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
    locate = cell_locator(area)
    # One more tile all round shows where the globe reaches into a tile between its corners.
    corner_rows, corner_columns = (np.arange(span.start - side, span.stop + 2 * side, side) for span in (rows, columns))
    surrounded = locate(corner_rows[:, np.newaxis], corner_columns)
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
    error_rad = _distance(interpolated, locate(tops[small] + side / 2, lefts[small] + side / 2))
    smooth = small[error_rad <= _TOLERANCE_LINES * line_spacing_rad]

    is_rough = near_globe[tile_corners].any(axis=1)
    is_rough[smooth] = False
    rough = np.flatnonzero(is_rough)
    down, right = np.divmod(np.arange(side * side), side)
    rough_cells = locate(tops[rough, np.newaxis] + down, lefts[rough, np.newaxis] + right).reshape(-1, 3)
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
