"""What the cloud screen knows of the ground in advance: its kind, its height, and how cold it can be under a clear sky.

``tools/pack_cloud_surface.py`` makes the maps.
"""

from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from threading import Lock

import numpy as np

#: The kinds of surface. Only a cell without any land is sea, so coasts and lakes count as land.
SEA, LAND, STEPPE, DESERT, ICE_SHEET = range(5)
#: A cell of the map holds its kind, plus this many times its height in steps.
KINDS = 8
CELLS_PER_DEGREE, HEIGHT_STEP_M = 10, 500
_CLIMATE_CELL_DEG = 2

#: Our estimates of the coldest clear nights on lowland, in midwinter and in midsummer. They follow the continents'
#: interiors, such as Siberia with 213 K, and so are far too low for a maritime climate.
_LATITUDES_DEG = (0, 15, 25, 35, 45, 55, 65, 90)
_WINTER_K = (283, 278, 268, 255, 240, 226, 213, 218)
_SUMMER_K = (283, 283, 280, 276, 272, 268, 263, 258)
#: The lapse rate of the standard atmosphere.
_LAPSE_K_PER_KM = 6.5
#: Dry ground cools further by night, and has a lower emissivity.
_ARID_CHILL_K = 5.0
#: No snow has been seen colder than this, on the East Antarctic plateau.
_ICE_SHEET_K = 175.0
#: There may be ice where the sea's mean of this month or the last is below this. A hard winter takes a few kelvin off.
_MAY_FREEZE_C = 3
#: Where there may be ice, the coldest temperature is no higher than this.
_ICE_K = 267.0
#: The sea is seldom further below its monthly mean than this, even in La Nina or in upwelling.
_SEA_ANOMALY_K = 4.0

_reading = Lock()


@dataclass(frozen=True)
class Surface:
    """The ground under each pixel."""

    kind: np.ndarray
    height_km: np.ndarray
    #: Where the surface is sea that does not freeze in this month.
    ice_free: np.ndarray
    #: Where it is steppe or desert.
    is_arid: np.ndarray
    #: The lowest temperature that the surface can have in this month.
    coldest_k: np.ndarray


def surface_at(longitude_deg: np.ndarray, latitude_deg: np.ndarray, month: np.ndarray) -> Surface:
    """Return the surface at float32 positions. ``month`` counts from 0. A position that is NaN gets any surface."""
    with _reading:
        cells, coldest_k = _maps()
    with np.errstate(invalid="ignore"):
        row = ((latitude_deg + 90) * CELLS_PER_DEGREE).astype(np.int32).clip(0, cells.shape[0] - 1)
        column = ((longitude_deg + 180) * CELLS_PER_DEGREE).astype(np.int32).clip(0, cells.shape[1] - 1)
    cell = cells.take(row * cells.shape[1] + column)
    kind, height_km = cell & (KINDS - 1), (cell // KINDS) * np.float32(HEIGHT_STEP_M / 1000)
    is_sea, step = kind == SEA, CELLS_PER_DEGREE * _CLIMATE_CELL_DEG
    *_, rows, columns = coldest_k.shape
    limit_k = coldest_k.take(((2 * month + is_sea) * rows + row // step) * columns + column // step)
    ice_free = is_sea & (limit_k > _ICE_K)
    is_arid = (kind == STEPPE) | (kind == DESERT)
    limit_k -= _LAPSE_K_PER_KM * height_km + np.float32(_ARID_CHILL_K) * is_arid
    limit_k[kind == ICE_SHEET] = _ICE_SHEET_K
    return Surface(kind, height_km, ice_free, is_arid, limit_k)


@cache
def _maps() -> tuple[np.ndarray, np.ndarray]:
    """Return the cells, and the coldest temperatures as (month, land or sea, latitude, longitude)."""
    with (files("satpy_avhrr_pathfinder") / "data" / "cloud-surface.npz").open("rb") as file, np.load(file) as packed:
        cells, sea_c = packed["cells"], packed["sea_c"]
    latitude_deg = np.arange(-90, 90, _CLIMATE_CELL_DEG)[:, np.newaxis] + _CLIMATE_CELL_DEG / 2
    winter_k, summer_k = (np.interp(np.abs(latitude_deg), _LATITUDES_DEG, row) for row in (_WINTER_K, _SUMMER_K))
    winter = (1 + np.sign(latitude_deg) * np.cos(np.arange(12) * np.pi / 6)[:, np.newaxis, np.newaxis]) / 2
    land_k = summer_k + winter * (winter_k - summer_k)
    may_freeze = np.minimum(sea_c, np.roll(sea_c, 1, axis=0)) < _MAY_FREEZE_C
    sea_k = np.where(may_freeze, np.minimum(land_k, _ICE_K), sea_c + (273 - _SEA_ANOMALY_K))
    return cells, np.stack(np.broadcast_arrays(land_k, sea_k), axis=1).astype(np.float32)
