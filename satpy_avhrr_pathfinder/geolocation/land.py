"""Where the land is, from the mask that the roaring-landmask package holds."""

from collections.abc import Callable
from functools import cache
from threading import Lock
from typing import Any

import numpy as np

from ..errors import import_extra
from ..sphere import to_degrees

#: Takes longitudes and latitudes in degrees, and says which places are land.
IsLand = Callable[[np.ndarray, np.ndarray], np.ndarray]
#: The mask takes 2 s and 400 MB to load, so two threads must not both do so.
_LOADING = Lock()


def require_shoreline() -> Any:
    """Return the package that holds the shoreline, or raise an ``ImportError`` that says how to install it."""
    return import_extra("roaring_landmask", "shoreline")


@cache
def _landmask() -> Any:
    package = require_shoreline()
    return package.RoaringMask.new(package.LandmaskProvider.Gshhg)


def gshhg_is_land(longitude_deg: np.ndarray, latitude_deg: np.ndarray) -> np.ndarray:
    """Return which places are land in GSHHG (Wessel and Smith 1996), on a grid of 15 arc seconds.

    Lakes and ice shelves count as land, and so does every cell that the shoreline touches.

    Parameters
    ----------
    longitude_deg, latitude_deg : numpy.ndarray
        Positions of one shape. NaN counts as sea.

    Returns
    -------
    numpy.ndarray
        Booleans of that shape.
    """
    with _LOADING:
        mask = _landmask()
    known = np.isfinite(longitude_deg + latitude_deg)
    longitude = np.where(known, longitude_deg, 0).astype(np.float64).ravel().clip(-179.999, 179.999)
    latitude = np.where(known, latitude_deg, 0).astype(np.float64).ravel().clip(-89.999, 89.999)
    return mask.contains_many(longitude, latitude).reshape(known.shape)


def land_mask(longitude_deg: np.ndarray, latitude_deg: np.ndarray, is_land: IsLand = gshhg_is_land) -> np.ndarray:
    """Return 1 on land, 0 at sea and NaN without a position, as float32."""
    land = is_land(longitude_deg, latitude_deg).astype(np.float32)
    land[np.isnan(longitude_deg + latitude_deg)] = np.nan
    return land


def land_at(vectors: np.ndarray, is_land: IsLand = gshhg_is_land) -> np.ndarray:
    """Return ``land_mask`` for vectors with x, y and z along the second axis."""
    return land_mask(*to_degrees(vectors), is_land)
