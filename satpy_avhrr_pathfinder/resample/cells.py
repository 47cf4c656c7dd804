"""Where the cells of a map lie on the Earth. Projections are slow, so most cells are placed by interpolation."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from pyproj import CRS, Transformer
from pyresample.geometry import AreaDefinition
from pyresample.utils.proj4 import get_geodetic_crs_with_no_datum_shift
from scipy import ndimage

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


def geodetic_crs(crs: CRS) -> CRS:
    """Return the true longitudes and latitudes under a map. A grid with a rotated pole has false ones of its own."""
    while crs.source_crs is not None:
        crs = crs.source_crs
    return get_geodetic_crs_with_no_datum_shift(crs)


def _locator(area: AreaDefinition) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """Return a function from rows and columns to (..., xyz) unit vectors, which are NaN off the globe."""
    geodetic = geodetic_crs(area.crs)
    transformer = Transformer.from_crs(area.crs, geodetic, always_xy=True)
    degrees_per_unit = np.rad2deg(geodetic.axis_info[0].unit_conversion_factor)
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


def survey(area: AreaDefinition) -> Survey:
    """Sample a map, so that the scans which cannot reach it are known before any work is done."""
    row_step, column_step = (-(-size // _SURVEY_SIDE) for size in area.shape)
    rows, columns = np.meshgrid(
        np.arange(0, area.height + row_step, row_step),
        np.arange(0, area.width + column_step, column_step),
        indexing="ij",
    )
    vectors = _locator(area)(rows, columns)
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


def _longest_side_rad(line_spacing_rad: float) -> float:
    """Linear interpolation over an arc h of the unit sphere errs by up to h^2 / 8."""
    return float(np.sqrt(8 * _TOLERANCE_LINES * line_spacing_rad))


def tile_side(cell_rad: float, line_spacing_rad: float) -> int:
    """Return how many cells a side the tiles may have."""
    most_cells = np.clip(_longest_side_rad(line_spacing_rad) / cell_rad, 2, LARGEST_TILE)
    return 2 ** int(np.log2(most_cells))


def tile_chunk(area: AreaDefinition, rows: range, columns: range, side: int, line_spacing_rad: float) -> Tiles:
    """Place the corners of a chunk's tiles, and every cell of the tiles in which the projection bends or ends."""
    locate = _locator(area)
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


def untile(tiled: np.ndarray, shape: tuple[int, int], side: int) -> np.ndarray:
    """Return (band, row, column) of a chunk, from (band, tile, cell)."""
    down, across = (-(-size // side) for size in shape)
    image = tiled.reshape(-1, down, across, side, side).swapaxes(2, 3).reshape(-1, down * side, across * side)
    return np.require(image[:, : shape[0], : shape[1]], requirements=["C_CONTIGUOUS", "WRITEABLE"])
