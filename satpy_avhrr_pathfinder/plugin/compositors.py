"""Compositors that satpy lacks."""

from collections.abc import Sequence
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from satpy.composites.core import CompositeBase, GenericCompositor
from satpy.dataset import combine_metadata

#: About five counts. Below this sum of the two reflectances it is night, and their ratio is noise.
_DARK_PERCENT = 0.5


class NormalizedDifference(CompositeBase):
    """(first - second) / (first + second), NaN in the dark."""

    def __call__(self, datasets: Sequence[xr.DataArray], optional_datasets: Any = None, **info: Any) -> xr.DataArray:
        first, second = self.match_data_arrays(datasets)
        total = first + second
        result = (first - second) / total.where((total > _DARK_PERCENT) & (first >= 0) & (second >= 0))
        result.attrs = combine_metadata(first, second) | info | self.attrs
        return result


#: The solar zenith angles between which the day's picture fades into the night's.
TWILIGHT_DEG = (80.0, 88.0)
#: The temperatures that are black and white by night. The warmest sea stays a dark grey.
NIGHT_BLACK_K, NIGHT_WHITE_K = 315.0, 205.0
#: The reflectance of thick cloud under an overhead Sun, which is white.
_WHITE_PERCENT = 90.0
_GAMMA = 1.8
#: AVHRR has no blue or green channel. The vegetation index says what a surface is, and this table what colour that has:
#: red, green and blue as multiples of channel 1. The figures are chosen by eye.
_TINTS = {
    -0.30: (0.45, 1.00, 2.60),  # clear water
    -0.15: (0.78, 0.98, 1.35),  # hazy water, melting ice
    -0.05: (0.95, 0.99, 1.06),  # snow
    0.00: (1.00, 1.00, 1.00),  # cloud
    0.02: (1.00, 1.00, 1.00),
    0.08: (1.18, 0.92, 0.58),  # desert
    0.30: (1.05, 1.05, 0.55),  # grassland
    0.70: (0.80, 1.80, 0.65),  # forest
}
_TINT_STEPS = 512
_TINT_TABLE = np.array(
    [np.interp(np.linspace(-1, 1, _TINT_STEPS + 1), list(_TINTS), band) for band in zip(*_TINTS.values(), strict=True)],
    dtype=np.float32,
)
#: The colours of land fade to grey between these reflectances, since no ground is so bright: it is cloud.
_CLOUD_PERCENT = (40.0, 65.0)
#: Thin cloud over forest has the index of desert. So they also fade where it is both this bright and this cool.
_THIN_CLOUD_PERCENT, _THIN_CLOUD_K = (10.0, 22.0), (296.0, 276.0)
#: Between these temperatures thin cloud, which reflects little, is made whiter, by up to the given share.
_COLD_CLOUD_K, _COLD_CLOUD_WHITENING = (262.0, 215.0), 0.6


class DayNight(GenericCompositor):
    """Takes channels 1, 2 and 4 and the solar zenith angle. Gives red, green and blue from 0 to 1."""

    def __call__(self, datasets: Sequence[xr.DataArray], optional_datasets: Any = None, **attrs: Any) -> xr.DataArray:
        inputs = self.match_data_arrays(datasets)
        arrays = [da.asarray(dataset.data) for dataset in inputs]
        arrays = [array.rechunk(arrays[0].chunks) for array in arrays]
        chunks = ((3,), *arrays[0].chunks)
        colours = da.map_blocks(_colours, *arrays, new_axis=0, chunks=chunks, meta=np.empty((0, 0, 0), np.float32))
        # satpy lays out the bands and combines the attributes.
        result = super().__call__(inputs[:3], **attrs)
        result.attrs.pop("sun_earth_distance_correction_applied", None)
        return result.copy(data=colours)


def _colours(visible: np.ndarray, infrared: np.ndarray, kelvin: np.ndarray, sun_zenith_deg: np.ndarray) -> np.ndarray:
    """Return (band, y, x). Where a solar channel is missing, the night's picture stands in."""
    colours = np.full((3, *kelvin.shape), np.nan, np.float32)
    colours[:] = _ramp(kelvin, NIGHT_BLACK_K, NIGHT_WHITE_K)
    lit = (sun_zenith_deg < TWILIGHT_DEG[1]) & np.isfinite(visible) & np.isfinite(infrared) & np.isfinite(kelvin)
    sun_zenith_deg = sun_zenith_deg[lit]
    sun_cosine = np.cos(np.deg2rad(sun_zenith_deg))
    daylight = _ramp(sun_zenith_deg, TWILIGHT_DEG[1], TWILIGHT_DEG[0])
    day = _day_colours(visible[lit] / sun_cosine, infrared[lit] / sun_cosine, kelvin[lit])
    night = colours[0][lit]
    for band, day_band in zip(colours, day, strict=True):
        band[lit] = night + daylight * (day_band - night)
    return colours


def _day_colours(visible_percent: np.ndarray, infrared_percent: np.ndarray, kelvin: np.ndarray) -> list[np.ndarray]:
    darkest_percent = 0.01  # keeps the index defined where noise makes a reflectance negative
    visible_percent = np.maximum(visible_percent, darkest_percent)
    infrared_percent = np.maximum(infrared_percent, darkest_percent)
    index = (infrared_percent - visible_percent) / (infrared_percent + visible_percent)
    thin_cloud = _ramp(visible_percent, *_THIN_CLOUD_PERCENT) * _ramp(kelvin, *_THIN_CLOUD_K)
    cloudiness = np.maximum(_ramp(visible_percent, *_CLOUD_PERCENT), thin_cloud)
    saturation = np.where(index > 0, 1 - cloudiness, 1)
    step = np.rint((index + 1) * (_TINT_STEPS / 2)).astype(np.intp)
    whitening = _COLD_CLOUD_WHITENING * _ramp(kelvin, *_COLD_CLOUD_K)
    brightness = visible_percent / _WHITE_PERCENT
    tints = (1 + saturation * (table[step] - 1) for table in _TINT_TABLE)
    bands = [np.minimum(brightness * tint, 1) ** (1 / _GAMMA) for tint in tints]
    return [band + whitening * (1 - band) for band in bands]


def _ramp(values: np.ndarray, zero: float, one: float) -> np.ndarray:
    return np.clip((values - zero) / (one - zero), 0, 1)
