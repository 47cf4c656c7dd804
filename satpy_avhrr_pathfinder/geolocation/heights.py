"""The height of the ground at any place: from the built-in ETOPO5, or from a user's raster."""

import os
import warnings
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cache, lru_cache
from importlib.resources import files
from threading import Lock
from typing import Any

import numpy as np

from ..series import cache_sized
from ..sphere import EARTH_RADIUS_KM, to_vectors

NODES_PER_DEGREE = 12
#: No ground is higher, and no sea floor lower. A value beyond these is a raster's fill.
HIGHEST_M, _LOWEST_M = 9000.0, -11_500.0

#: A finer raster is averaged to cells of about this size, which is that of the instrument's field of view.
_CELL_KM = 1.0
#: A raster is read in squares of so many such cells a side. So many squares, 135 MB, stay in memory.
_TILE, _KEPT_TILES = 256, 512
#: A raster's extent is found from a grid of so many places a side, and its values are tried on a coarser one.
_OUTLINE_SIDE, _PROBED_SIDE = 33, 6
_METRES = {"", "m", "metre", "metres", "meter", "meters"}

_tiles: OrderedDict[tuple["Raster", int], np.ndarray] = OrderedDict()
_reading = Lock()


@dataclass(frozen=True)
class Etopo5:
    """ETOPO5 (NOAA NGDC 1988), as ``tools/pack_etopo5.py`` packs it."""

    name: str = "ETOPO5"

    def at(self, longitude_deg: np.ndarray, latitude_deg: np.ndarray) -> np.ndarray:
        """Return float32 metres above sea level: 0 at sea, and NaN without a position."""
        with _reading:
            nodes_m = _etopo5_m()
        longitude_deg, latitude_deg = np.asarray(longitude_deg, np.float32), np.asarray(latitude_deg, np.float32)
        east_deg, north_deg = longitude_deg.ravel(), latitude_deg.ravel()
        result = np.empty(east_deg.size, dtype=np.float32)
        for part in cache_sized(result.size, 8):
            rows, columns = (north_deg[part] + 90) * NODES_PER_DEGREE, (east_deg[part] + 180) * NODES_PER_DEGREE
            result[part] = _bilinear(nodes_m, rows, columns)
        result[result < 1] = 0  # the rounding of a position may put a place at sea just inside a cell on land
        return result.reshape(longitude_deg.shape)


@dataclass(frozen=True)
class Raster:
    """A user's raster of heights. It holds no open file, so it can travel in a dask graph."""

    path: str
    version: tuple[int, int]  #: the file's size and time of change, so that nothing of an older one is used
    crs_wkt: str = field(repr=False)
    to_cell: tuple[float, ...] = field(repr=False)  #: the affine map from x and y to the file's column and row
    west: float | None = field(repr=False)  #: the least x, if that is a longitude in degrees
    shape: tuple[int, int] = field(repr=False)  #: after averaging
    averaged: tuple[int, int] = field(repr=False)  #: so many of the file's rows and columns make one cell
    centre: tuple[float, ...] = field(repr=False)  #: the axis of a cap of the globe that holds the whole raster
    least_cosine: float = field(repr=False)  #: of a place's angle from that axis

    @property
    def name(self) -> str:
        return os.path.basename(self.path)

    def at(self, longitude_deg: np.ndarray, latitude_deg: np.ndarray) -> np.ndarray:
        """Return float32 metres above sea level: 0 where the raster is lower, and NaN where it has no value."""
        result = np.full(np.size(longitude_deg), np.nan, dtype=np.float32)
        places, rows, columns = self._cells(np.ravel(longitude_deg), np.ravel(latitude_deg))
        tile_row, tile_column = (rows // _TILE).astype(np.intp), (columns // _TILE).astype(np.intp)
        number = tile_row * self.shape[1] + tile_column
        order = np.argsort(number, kind="stable")
        numbers, starts = np.unique(number[order], return_index=True)
        for tile_m, own in zip(self._tiles(numbers.tolist()), np.split(order, starts[1:]), strict=False):
            within = (rows[own] % _TILE).astype(np.float32), (columns[own] % _TILE).astype(np.float32)
            result[places[own]] = _bilinear(tile_m, *within)
        return np.maximum(result, 0).reshape(np.shape(longitude_deg))  # the sea floor is no surface

    def _cells(self, longitude_deg: np.ndarray, latitude_deg: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return which places lie in the raster, and their rows and columns, counted from the first cell's centre."""
        cosine = (to_vectors(longitude_deg, latitude_deg) * np.array(self.centre, np.float32)).sum(axis=1)
        near = np.flatnonzero(cosine >= self.least_cosine)  # projections are slow
        x, y = _transformer(self.crs_wkt).transform(longitude_deg[near], latitude_deg[near])
        with np.errstate(invalid="ignore"):  # a projection gives infinity for a place that it cannot show
            x = x if self.west is None else (x - self.west) % 360 + self.west
            columns, rows = _affine(self.to_cell, x, y)
        rows, columns = rows / self.averaged[0], columns / self.averaged[1]
        height, width = self.shape
        inside = (rows >= 0) & (rows <= height) & (columns >= 0) & (columns <= width)
        return near[inside], (rows[inside] - 0.5).clip(0, height - 1), (columns[inside] - 0.5).clip(0, width - 1)

    def _tiles(self, numbers: list[int]) -> Iterator[np.ndarray]:
        """Yield the tiles of these numbers. The file is opened only if one of them is not in memory."""
        with ExitStack() as stack:
            dataset = None
            for number in numbers:
                with _reading:
                    if (self, number) not in _tiles:
                        dataset = dataset or stack.enter_context(_opened(self.path))
                        _tiles[self, number] = self._read_tile(dataset, *divmod(number, self.shape[1]))
                    _tiles.move_to_end((self, number))
                    tile_m = _tiles[self, number]
                    if len(_tiles) > _KEPT_TILES:
                        _tiles.popitem(last=False)
                yield tile_m

    def _read_tile(self, dataset: Any, tile_row: int, tile_column: int) -> np.ndarray:
        """A tile overlaps the next ones, and at the raster's edge it repeats the last cell."""
        first = _TILE * np.array([tile_row, tile_column])
        size = np.minimum(_TILE + 1, self.shape - first)
        spans = np.column_stack([first, first + size]) * np.array(self.averaged)[:, np.newaxis]
        values_m = _read_m(dataset, spans.tolist(), size.tolist())
        values_m[(values_m > HIGHEST_M) | (values_m < _LOWEST_M)] = np.nan
        return np.pad(values_m, (0, 1), mode="edge")


Heights = Etopo5 | Raster
ETOPO5 = Etopo5()


def open_heights(terrain: Any) -> Heights | None:
    """Return the heights that the option ``terrain`` names, or None if it is off.

    Raises ``ValueError`` unless it is a truth value or the path of a raster of heights.
    """
    if terrain is None or isinstance(terrain, Heights):
        return terrain
    if not isinstance(terrain, str | os.PathLike):
        if np.ndim(terrain) or terrain not in (True, False):
            raise ValueError(f"terrain is {terrain!r}, and must be True, False or the path of a raster of heights")
        return ETOPO5 if terrain else None
    path = os.path.abspath(os.path.expanduser(terrain))
    if not os.path.isfile(path):
        raise ValueError(f"terrain is {os.fspath(terrain)!r}, but there is no such file. Pass True for ETOPO5.")
    with _opened(path) as dataset:
        if fault := _why_not_heights(dataset):
            raise ValueError(f"{path} is no raster of heights: {fault}.")
        return _described(path, dataset)


@cache
def _etopo5_m() -> np.ndarray:
    """Return the nodes from the South Pole and from 180 W, with a spare row and column beyond the last."""
    with (files("satpy_avhrr_pathfinder") / "data" / "etopo5-land.npz").open("rb") as file, np.load(file) as packed:
        nodes = packed["differences"].astype(np.int16)
        nodes.ravel()[packed["large_at"]] = packed["large"]
        np.cumsum(nodes, axis=1, out=nodes)
        nodes *= int(packed["step_m"])
    half = nodes.shape[1] // 2
    return np.pad(np.hstack([nodes[:, half:], nodes[:, : half + 2]]), ((0, 1), (0, 0)), mode="edge")


def _bilinear(grid: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Interpolate at float32 rows and columns. scipy's ``map_coordinates`` takes three times as long."""
    top, left = np.floor(rows), np.floor(columns)
    down, right = rows - top, columns - left
    with np.errstate(invalid="ignore"):  # NaN gives any index, and comes back through the weights
        index = top.astype(np.intp) * grid.shape[1] + left.astype(np.intp)
    flat = grid.ravel()
    upper, upper_right, lower, lower_right = (
        flat[offset:].take(index, mode="clip") for offset in (0, 1, grid.shape[1], grid.shape[1] + 1)
    )
    upper, lower = upper + right * (upper_right - upper), lower + right * (lower_right - lower)
    return upper + down * (lower - upper)


def _affine(terms: tuple[float, ...], x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    a, b, c, d, e, f = terms
    return a * x + b * y + c, d * x + e * y + f


@contextmanager
def _opened(path: str) -> Iterator[Any]:
    import rasterio  # it is slow to import, and most loads need no raster

    try:
        with warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning):
            dataset = rasterio.open(path)
        with dataset:
            yield dataset
    except rasterio.errors.RasterioError as error:
        raise ValueError(
            f"{path} cannot be read as a raster of heights: it is damaged, or in no format that GDAL knows. "
            "terrain needs a GeoTIFF, for example."
        ) from error


def _read_m(dataset: Any, spans: list[list[int]], shape: list[int]) -> np.ndarray:
    """Return the rows and the columns from a start to a stop, averaged to a shape. NaN stands for no data."""
    from rasterio.enums import Resampling
    from rasterio.windows import Window

    window = Window.from_slices(*spans)
    values = dataset.read(1, window=window, out_shape=tuple(shape), resampling=Resampling.average, masked=True)
    with np.errstate(over="ignore"):  # fill may be the largest number that there is
        return values.astype(np.float32).filled(np.nan) * dataset.scales[0] + dataset.offsets[0]


def _crs_wkt(dataset: Any) -> str | None:
    """A netCDF file on longitudes and latitudes seldom names its system, and GDAL then gives none."""
    if dataset.crs:
        return dataset.crs.to_wkt()
    return "OGC:CRS84" if {"degrees_east", "degrees_north"} <= set(dataset.tags().values()) else None


def _why_not_heights(dataset: Any) -> str | None:
    if dataset.count != 1:
        return f"it has {dataset.count} bands, and must have one"
    if _crs_wkt(dataset) is None or dataset.transform.is_identity or dataset.transform.is_degenerate:
        return "it does not say where on the Earth it lies"
    if dataset.colorinterp[0].name == "palette" or dataset.dtypes[0].startswith("complex"):
        return "it holds colours or complex numbers"
    if (unit := dataset.units[0] or "").lower() not in _METRES:
        return f"its unit is {unit!r}, and must be metres"
    rows, columns = (np.linspace(0, size - 1, _PROBED_SIDE + 2)[1:-1].astype(int).tolist() for size in dataset.shape)
    probed_m = np.array([_read_m(dataset, [[y, y + 1], [x, x + 1]], [1, 1]) for y in rows for x in columns])
    # Fill that the file does not declare is one value. Heights in feet or centimetres are many.
    if len(too_high := np.unique(probed_m[probed_m > HIGHEST_M])) > 1:
        return f"it has values such as {too_high[0]:.0f}, and no ground is so many metres high"
    return None


@lru_cache(maxsize=4)
def _transformer(crs_wkt: str) -> Any:
    from pyproj import Transformer

    return Transformer.from_crs("EPSG:4326", crs_wkt, always_xy=True)


def _described(path: str, dataset: Any) -> Raster:
    from pyproj.exceptions import ProjError

    crs_wkt = str(_crs_wkt(dataset))
    try:
        transformer = _transformer(crs_wkt)
    except ProjError as error:
        raise ValueError(f"{path} is no raster of heights: its coordinates are not those of the Earth.") from error
    steps = np.linspace(0, 1, _OUTLINE_SIDE)
    x, y = _affine(dataset.transform[:6], *np.meshgrid(steps * dataset.width, steps * dataset.height))
    longitude_deg, latitude_deg = transformer.transform(x, y, direction="INVERSE")
    on_globe = np.abs(latitude_deg) <= 90
    outline = np.moveaxis(to_vectors(*np.where(on_globe, [longitude_deg, latitude_deg], np.nan)), 1, 2)
    down_rad, along_rad = (np.linalg.norm(np.diff(outline, axis=axis), axis=2) for axis in (0, 1))
    if np.isnan(down_rad).all() or np.isnan(along_rad).all():
        raise ValueError(f"{path} is no raster of heights: its coordinates lie off the Earth.")

    def averaged(steps_rad: np.ndarray, size: int) -> int:
        cell_km = EARTH_RADIUS_KM * np.nanmedian(steps_rad) * (_OUTLINE_SIDE - 1) / size
        return int(np.clip(np.rint(_CELL_KM / cell_km), 1, size))

    down, along = averaged(down_rad, dataset.height), averaged(along_rad, dataset.width)
    centre = outline[_OUTLINE_SIDE // 2, _OUTLINE_SIDE // 2]
    # If part of the outline is off the globe, this is NaN, and the cap is the whole globe.
    radius_rad = np.arccos((outline @ centre).clip(-1, 1)).max() + down_rad.max() + along_rad.max()
    status = os.stat(path)
    return Raster(
        path=path,
        version=(status.st_size, status.st_mtime_ns),
        crs_wkt=crs_wkt,
        to_cell=tuple(~dataset.transform)[:6],
        west=float(x.min()) if transformer.target_crs.axis_info[0].unit_name.startswith("degree") else None,
        shape=(dataset.height // down, dataset.width // along),
        averaged=(down, along),
        centre=tuple(np.nan_to_num(centre).tolist()),
        least_cosine=float(np.cos(radius_rad)) - 1e-6 if radius_rad < np.pi else -2.0,
    )
