"""The height of the ground at any place: from the built-in ETOPO5, or from a user's raster."""

import hashlib
import os
import re
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cache, lru_cache
from importlib.resources import files
from threading import Lock
from typing import Any

import numpy as np

from ..series import cache_sized
from ..sphere import EARTH_RADIUS_KM, to_vectors
from .raster_file import NotHeightsError, RasterFile, describe_raster

#: The built-in heights lie at the centres of cells, of which there are so many to a degree.
CELLS_PER_DEGREE = 12

#: A finer raster is averaged to cells of about this size, which is that of the instrument's field of view.
_CELL_KM = 1.0
#: A raster is read in square tiles of so many such cells a side. So many tiles, 135 MB, stay in memory.
_TILE, _KEPT_TILES = 256, 512
#: A tile of a fine raster is read in strips of about so many values.
_STRIP_VALUES = 1 << 20
#: A raster's extent is found from a grid of so many places a side.
_OUTLINE_SIDE = 33
#: One variable of a file is named as FILE:VARIABLE, or in GDAL's way as NETCDF:"FILE":VARIABLE.
_WITH_VARIABLE = re.compile(r'(?:netcdf:)?"?(?P<file>.+?)"?:(?P<variable>[^:]+)', re.IGNORECASE)
_ETOPO5_FILE = files("satpy_avhrr_pathfinder") / "data" / "etopo5-land.npz"

_tiles: OrderedDict[tuple["HeightRaster", int], np.ndarray] = OrderedDict()
_reading = Lock()


@dataclass(frozen=True)
class Etopo5:
    """ETOPO5 (NOAA NGDC 1988), as ``tools/pack_etopo5.py`` packs it."""

    name: str = "ETOPO5"

    @property
    def digest(self) -> str:
        """The SHA-256 of the packed heights."""
        return hashlib.sha256(_ETOPO5_FILE.read_bytes()).hexdigest()

    def __str__(self) -> str:
        return f"{self.name} sha256:{self.digest}"

    def at(self, longitude_deg: np.ndarray, latitude_deg: np.ndarray) -> np.ndarray:
        """Return float32 metres above sea level: 0 at sea, and NaN without a position."""
        with _reading:
            grid_m = _etopo5_m()
        longitude_deg, latitude_deg = np.asarray(longitude_deg, np.float32), np.asarray(latitude_deg, np.float32)
        east_deg, north_deg = longitude_deg.ravel(), latitude_deg.ravel()
        result = np.empty(east_deg.size, dtype=np.float32)
        for part in cache_sized(result.size, 8):
            rows, columns = (north_deg[part] + 90) * CELLS_PER_DEGREE, (east_deg[part] + 180) * CELLS_PER_DEGREE
            result[part] = _bilinear(grid_m, rows + 0.5, columns + 0.5)
        result[result < 1] = 0  # the rounding of a position may put a place at sea just inside a cell on land
        return result.reshape(longitude_deg.shape)


@dataclass(frozen=True)
class HeightRaster:
    """A user's raster of heights. It holds no open file, so it can travel in a dask graph."""

    name: str  #: the file's name, with the variable's if it is a netCDF file
    version: str  #: a hash of the files' paths, sizes and times of change, which keys the caches
    file: RasterFile = field(repr=False, compare=False)
    overview_level: int | None = field(repr=False)  #: the overview that is read, or None for the full resolution
    to_cell: tuple[float, ...] = field(repr=False)  #: the affine transform from x and y to the column and row read
    west: float | None = field(repr=False)  #: the least x, if that is a longitude in degrees
    shape: tuple[int, int] = field(repr=False)  #: after averaging
    averaged: tuple[int, int] = field(repr=False)  #: so many of the rows and columns read make one cell
    centre: tuple[float, ...] = field(repr=False)  #: the axis of a spherical cap that holds the whole raster
    least_cosine: float = field(repr=False)  #: the cosine of that cap's angular radius

    @property
    def digest(self) -> str:
        """The SHA-256 of the content, wherever the files lie. A process reads them for this only once."""
        return _content_digest(self)

    def __str__(self) -> str:
        return f"{self.name} sha256:{self.digest}"

    def at(self, longitude_deg: np.ndarray, latitude_deg: np.ndarray) -> np.ndarray:
        """Return float32 metres above sea level: 0 where the raster is below it, and NaN where it has no value."""
        result = np.full(np.size(longitude_deg), np.nan, dtype=np.float32)
        places, rows, columns = self._cells(np.ravel(longitude_deg), np.ravel(latitude_deg))
        tile_row, tile_column = (rows // _TILE).astype(np.intp), (columns // _TILE).astype(np.intp)
        number = tile_row * self.shape[1] + tile_column
        order = np.argsort(number, kind="stable")
        numbers, starts = np.unique(number[order], return_index=True)
        for tile_m, own in zip(self._tiles(numbers.tolist()), np.split(order, starts[1:]), strict=False):
            within = (rows[own] % _TILE).astype(np.float32), (columns[own] % _TILE).astype(np.float32)
            result[places[own]] = _bilinear(tile_m, *within)
        return result.reshape(np.shape(longitude_deg))

    def _cells(self, longitude_deg: np.ndarray, latitude_deg: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return which places lie in the raster, and their rows and columns, counted from the first cell's centre."""
        cosine = (to_vectors(longitude_deg, latitude_deg) * np.array(self.centre, np.float32)).sum(axis=1)
        near = np.flatnonzero(cosine >= self.least_cosine)  # projections are slow
        x, y = _transformer(self.file.crs_wkt).transform(longitude_deg[near], latitude_deg[near])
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
                        dataset = dataset or stack.enter_context(self.file.open(self.overview_level))
                        _tiles[self, number] = self._read_tile(dataset, *divmod(number, self.shape[1]))
                    _tiles.move_to_end((self, number))
                    tile_m = _tiles[self, number]
                    if len(_tiles) > _KEPT_TILES:
                        _tiles.popitem(last=False)
                yield tile_m

    def _read_tile(self, dataset: Any, tile_row: int, tile_column: int) -> np.ndarray:
        """Return a tile's mean heights. It overlaps the next tiles by a cell, or repeats the raster's last cell."""
        (down, along), top, left = self.averaged, _TILE * tile_row, _TILE * tile_column
        bottom, right = min(top + _TILE + 1, self.shape[0]), min(left + _TILE + 1, self.shape[1])
        step = max(_STRIP_VALUES // (down * along * (right - left)), 1)
        strips = []
        for row in range(top, bottom, step):
            rows, columns = (row * down, min(row + step, bottom) * down), (left * along, right * along)
            strips.append(_mean_surface_m(self.file.read_m(dataset, rows, columns), down, along))
        return np.pad(np.vstack(strips), (0, 1), mode="edge")


Heights = Etopo5 | HeightRaster
ETOPO5 = Etopo5()


def open_heights(terrain: Any) -> Heights | None:
    """Return the heights that the option ``terrain`` names, or None if it is off.

    Raises ``ValueError`` unless it is a truth value, the path of a raster of heights, or such a path followed by a
    colon and the name of a netCDF variable.
    """
    if terrain is None or isinstance(terrain, Heights):
        return terrain
    if not isinstance(terrain, str | os.PathLike):
        if np.ndim(terrain) or terrain not in (True, False):
            raise ValueError(f"terrain is {terrain!r}, and must be True, False or the path of a raster of heights")
        return ETOPO5 if terrain else None
    path, variable = os.path.expanduser(terrain), None
    if not os.path.isfile(path) and (match := _WITH_VARIABLE.fullmatch(path)):
        path, variable = os.path.expanduser(match["file"]), match["variable"]
    if not os.path.isfile(path):
        raise ValueError(f"terrain is {os.fspath(terrain)!r}, but there is no such file. Pass True for ETOPO5.")
    return _height_raster(describe_raster(os.path.abspath(path), variable))


@cache
def _etopo5_m() -> np.ndarray:
    """Return the cells from the South Pole and from 180 W, inside a border of their neighbours on the globe."""
    with _ETOPO5_FILE.open("rb") as file, np.load(file) as packed:
        cells = packed["differences"].astype(np.int16)
        cells.ravel()[packed["large_at"]] = packed["large"]
        np.cumsum(cells, axis=1, out=cells)
        cells *= int(packed["step_m"])
    south, north = np.roll(cells[[0, -1]], cells.shape[1] // 2, axis=1)  # the same rows, across each pole
    return np.pad(np.vstack([south, cells, north]), ((0, 0), (1, 1)), mode="wrap")


def _mean_surface_m(heights_m: np.ndarray, down: int, along: int) -> np.ndarray:
    """Return the mean of each block of so many rows and columns, without its voids. The sea floor counts as 0."""

    def block_sums(values: np.ndarray) -> np.ndarray:
        rows = values.reshape(-1, down, values.shape[1]).sum(axis=1, dtype=np.float32)
        return rows.reshape(len(rows), -1, along).sum(axis=2)

    with np.errstate(invalid="ignore"):  # a block of voids gives NaN
        return block_sums(np.fmax(heights_m, 0)) / block_sums(~np.isnan(heights_m))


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


@lru_cache(maxsize=4)
def _transformer(crs_wkt: str) -> Any:
    from pyproj import Transformer

    return Transformer.from_crs("EPSG:4326", crs_wkt, always_xy=True)


@lru_cache(maxsize=16)
def _content_digest(raster: HeightRaster) -> str:
    digest = hashlib.sha256((raster.file.variable or "").encode())
    for path in raster.file.files:
        with open(path, "rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()


def _height_raster(file: RasterFile) -> HeightRaster:
    """Find where a raster lies on the globe, and how many of its values make a cell of about 1 km."""
    from pyproj.exceptions import ProjError
    from rasterio import Affine

    try:
        transformer = _transformer(file.crs_wkt)
    except ProjError as error:
        raise NotHeightsError(file.path, "its coordinates are not those of the Earth") from error
    steps = np.linspace(0, 1, _OUTLINE_SIDE)
    x, y = _affine(file.to_map, *np.meshgrid(steps * file.shape[1], steps * file.shape[0]))
    longitude_deg, latitude_deg = transformer.transform(x, y, direction="INVERSE")
    on_globe = np.abs(latitude_deg) <= 90
    outline = np.moveaxis(to_vectors(*np.where(on_globe, [longitude_deg, latitude_deg], np.nan)), 1, 2)
    down_rad, along_rad = (np.linalg.norm(np.diff(outline, axis=axis), axis=2) for axis in (0, 1))
    if np.isnan(down_rad).all() or np.isnan(along_rad).all():
        raise NotHeightsError(file.path, "its coordinates lie off the Earth")
    centre = outline[_OUTLINE_SIDE // 2, _OUTLINE_SIDE // 2]
    # If part of the outline is off the globe, this is NaN, and the cap is the whole globe.
    radius_rad = np.arccos((outline @ centre).clip(-1, 1)).max() + down_rad.max() + along_rad.max()

    sides_km = EARTH_RADIUS_KM * (_OUTLINE_SIDE - 1) * np.array([np.nanmedian(down_rad), np.nanmedian(along_rad)])
    # The coarsest overview that still has two values along each side of a cell is read in place of the full raster.
    finest = (_CELL_KM * np.array(file.shape) / sides_km).min()
    level = max((level for level, factor in enumerate(file.overviews) if 2 * factor <= finest), default=None)
    with file.open(level) as dataset:
        height, width = dataset.shape
    down, along = np.rint(_CELL_KM * np.array([height, width]) / sides_km).clip(1, [height, width]).astype(int).tolist()
    reduction = np.repeat([width / file.shape[1], height / file.shape[0]], 3)
    states = [(path, (status := os.stat(path)).st_size, status.st_mtime_ns) for path in file.files]
    return HeightRaster(
        name=os.path.basename(file.path) + (f":{file.variable}" if file.variable else ""),
        version=hashlib.sha256(repr(states).encode()).hexdigest(),
        file=file,
        overview_level=level,
        to_cell=tuple((reduction * tuple(~Affine(*file.to_map))[:6]).tolist()),
        west=float(x.min()) if transformer.target_crs.axis_info[0].unit_name.lower().startswith("degree") else None,
        shape=(height // down, width // along),
        averaged=(down, along),
        centre=tuple(np.nan_to_num(centre).tolist()),
        least_cosine=float(np.cos(radius_rad)) - 1e-6 if radius_rad < np.pi else -2.0,
    )
