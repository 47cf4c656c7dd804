"""What the tests of ``image`` and ``plot`` share."""

import numpy as np
import xarray as xr
from support import KLM, recording, saved

from satpy_avhrr_pathfinder.simulation import encode


def latitude_as_kelvin(longitude, latitude, sun):
    """Channel 4 is 200 K plus the latitude, so a map says whether each cell is in its place."""
    kelvin = 200 + np.abs(latitude)
    return {"1": 0 * sun + 20, "2": 0 * sun + 30, "3a": 0 * sun + 9, "3b": 0 * sun + 280, "4": kelvin, "5": kelvin}


def even_earth(kelvin):
    return lambda longitude, latitude, sun: latitude_as_kelvin(longitude, 0 * latitude + kelvin - 200, sun)


def arctic_file(folder, name="file.l1b", **settings):
    """One minute near 68 N."""
    return saved(folder, encode(recording(**KLM, angle_deg=68, earth=latitude_as_kelvin, **settings)), name)


def values(folder, name="CHANNEL_4"):
    [path] = folder.glob("*.nc")
    return xr.load_dataset(path, decode_coords="all")[name]
