"""The compositors behind the composites of this package, which docs/composites.md describes."""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from pyorbital import astronomy
from satpy.composites.core import CompositeBase, GenericCompositor
from satpy.dataset import combine_metadata
from scipy import ndimage

from ..calibration.constants.instrument import instrument_constants, solar_irradiance_3b
from ..calibration.reflectance_3 import reflectance_3_percent
from ..calibration.solar import sun_distance_squared_au
from ..level1b.lines import SLOT_3A, SLOT_3B
from ..platforms import Platform, platform_named

#: About five counts. Below this sum of the two reflectances it is night, and their ratio is noise.
_DARK_PERCENT = 0.5


class NormalizedDifference(CompositeBase):
    """Compute (first - second) / (first + second) of two reflectances. The result is NaN in the dark."""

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
    """Make an RGB image, from 0 to 1, out of channels 1, 2 and 4 and the solar zenith angle."""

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
    """Return the (band, y, x) colours. Where a solar channel is missing, they are those of the night."""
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


#: The attributes that describe a temperature, and not what is derived from it.
_OF_A_CHANNEL = ("calibration", "modifiers", "wavelength", "units_metadata")
#: Resampling may interpolate the selector of channel 3, and so move it off its whole number.
_INTERPOLATION_ERROR = 1e-3


class Reflectance3(CompositeBase):
    """Compute the reflectance at 3.7 um, in per cent, from channels 3 or 3b and 4 and the solar zenith angle."""

    def __call__(self, datasets: Sequence[xr.DataArray], optional_datasets: Any = None, **info: Any) -> xr.DataArray:
        _require_units(self.attrs["name"], datasets[:2], "K")
        kelvin_3, kelvin_4, sun_zenith_deg, *selector = self.match_data_arrays([*datasets, *(optional_datasets or ())])
        platform = _platform(kelvin_3)
        irradiance = solar_irradiance_3b(platform) / _sun_distance_squared_au(datasets[0])
        result = xr.apply_ufunc(
            reflectance_3_percent,
            _where_on(kelvin_3, SLOT_3B, selector),
            kelvin_4,
            sun_zenith_deg,
            irradiance,
            kwargs={"band": instrument_constants(platform).bands["3b"]},
            dask="parallelized",
            output_dtypes=[np.float32],
        )
        shared = combine_metadata(*datasets[:2])
        result.attrs = {key: value for key, value in shared.items() if key not in _OF_A_CHANNEL} | info | self.attrs
        if fallbacks := [text for dataset in datasets[:2] if (text := dataset.attrs.get("pathfinder_fallbacks"))]:
            result.attrs["pathfinder_fallbacks"] = "; ".join(dict.fromkeys(fallbacks))
        return result


def _where_on(channel: xr.DataArray, slot: int, selector: Sequence[xr.DataArray]) -> xr.DataArray:
    """Return channel 3a or 3b where the selector says that it was on, and NaN elsewhere.

    On a map of several overpasses, a cell could otherwise have this channel from one and the rest from another.
    """
    return channel.where(abs(selector[0] - slot) < _INTERPOLATION_ERROR) if selector else channel


def _require_units(composite: str, datasets: Sequence[xr.DataArray], units: str) -> None:
    for dataset in datasets:
        if dataset.attrs.get("units") != units:
            raise ValueError(
                f"{composite} needs channel {dataset.attrs.get('name')} in {units}, but got it in "
                f"{dataset.attrs.get('units')}. Load it with no calibration, or with calibration='pathfinder'."
            )


def _platform(dataset: xr.DataArray) -> Platform:
    name = dataset.attrs.get("platform_name")
    if (platform := platform_named(str(name))) is None:
        raise ValueError(
            f"The reflectance at 3.7 um needs the band of one satellite, but platform_name is {name!r}. "
            "Make it for each satellite before you merge them."
        )
    return platform


def _sun_distance_squared_au(dataset: xr.DataArray) -> xr.Variable | float:
    """Return the squared distance of the Sun for each line, or for the middle time if the dataset is a map."""
    if "acq_time" in dataset.coords:
        time = dataset["acq_time"]
        return xr.Variable(time.dims, np.float32(astronomy.sun_earth_distance_correction(time.values) ** 2))
    start, end = dataset.attrs["start_time"], dataset.attrs["end_time"]
    return sun_distance_squared_au(np.datetime64(start + (end - start) / 2))


#: The reflectance at 1.6 um is estimated as that of channel 2 times a factor from each of these two tables. They are
#: fitted, and then rounded, to the pixels that look alike in two real scenes of the Alps in winter, one with 3a and one
#: with 3b. The first is looked up by the ratio of the reflectance at 3.7 um to that of channel 2.
_FACTOR_BY_3_7_UM = {
    0.00: 0.12,
    0.03: 0.16,  # snow
    0.08: 0.40,  # ice cloud
    0.12: 0.68,  # green plants
    0.20: 0.82,  # thick water cloud
    0.30: 0.95,
    0.50: 1.05,  # fog, bare ground
}
#: The second is looked up by the ratio of channel 2 to channel 1.
_FACTOR_BY_CHANNEL_2 = {
    0.5: 0.33,  # water
    0.7: 0.80,
    0.9: 1.00,  # cloud, snow
    1.2: 1.20,  # land
}
#: Neither channel is on for a line or two at the switch. Such pixels are filled from those within this many.
_FILL_PIXELS = 2


class SnowAndCloud(GenericCompositor):
    """Make an RGB image of the reflectances at 1.6 um and of channels 2 and 1, divided by the solar cosine.

    It needs channels 1 and 2, the solar zenith angle, and 3a or ``reflectance_3`` or both. The bands are in per cent.
    """

    def __call__(self, datasets: Sequence[xr.DataArray], optional_datasets: Any = None, **attrs: Any) -> xr.DataArray:
        visible, infrared, sun_zenith_deg, *others = self.match_data_arrays([*datasets, *(optional_datasets or ())])
        selector = [item for item in others if item.attrs["name"] == "channel_3_select_image"]
        if not (third := others[: len(others) - len(selector)]):
            raise ValueError(f"{self.attrs['name']} needs channel 3a, or channels 3b and 4, and the files have neither")
        _require_units(self.attrs["name"], [visible, infrared, *third], "%")
        sun_cosine = np.cos(np.deg2rad(sun_zenith_deg.where(sun_zenith_deg < TWILIGHT_DEG[1])))
        blue, green = visible / sun_cosine, infrared / sun_cosine

        def as_red(item: xr.DataArray) -> xr.DataArray:
            if item.attrs["name"] == "reflectance_3":
                return _like_3a(item, blue, green)
            return _where_on(item, SLOT_3A, selector) / sun_cosine

        red = reduce(xr.DataArray.fillna, map(as_red, third))
        depth = tuple(min(_FILL_PIXELS, size) for size in red.shape)
        filled = da.map_overlap(_filled, da.asarray(red.data), depth=depth, boundary="none", dtype=red.dtype)
        bands = [infrared.copy(data=filled), infrared.copy(data=green.data), visible.copy(data=blue.data)]
        result = super().__call__(bands, **attrs)
        result.attrs.pop("sun_earth_distance_correction_applied", None)
        return result


def _like_3a(reflectance_3: xr.DataArray, channel_1: xr.DataArray, channel_2: xr.DataArray) -> xr.DataArray:
    """Return what channel 3a would typically show. All are in per cent, and divided by the solar cosine."""

    def convert(at_3_7_um: np.ndarray, visible: np.ndarray, infrared: np.ndarray) -> np.ndarray:
        by_3_7_um = _look_up(_FACTOR_BY_3_7_UM, at_3_7_um / np.maximum(infrared, _DARK_PERCENT))
        return infrared * by_3_7_um * _look_up(_FACTOR_BY_CHANNEL_2, infrared / np.maximum(visible, _DARK_PERCENT))

    return xr.apply_ufunc(convert, reflectance_3, channel_1, channel_2, dask="parallelized", output_dtypes=[np.float32])


def _look_up(table: Mapping[float, float], values: np.ndarray) -> np.ndarray:
    return np.interp(values, list(table), list(table.values())).astype(np.float32)


def _filled(values: np.ndarray) -> np.ndarray:
    """Give each NaN the mean of the values around it, if there are any."""
    known, width = np.isfinite(values), 2 * _FILL_PIXELS + 1
    if known.all() or not known.any():
        return values
    total, share = (
        ndimage.uniform_filter(array, width, mode="constant") for array in (np.nan_to_num(values), np.float32(known))
    )
    return np.divide(total, share, out=values.copy(), where=~known & (share > 0.5 / width**2))
