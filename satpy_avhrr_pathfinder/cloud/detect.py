"""The cloud screen for a Dataset, such as a file of ``convert``."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..platforms import PLATFORMS, SOLAR_CHANNELS, THERMAL_CHANNELS, internal_name, platform_named
from .screen import Optics, ScreenInput, cloud_attributes, in_pieces, month_of, optics_of

_LABELS = ("1", "2", "3a", "3", "3b", "4", "5")
_NEEDED = ("CHANNEL_4", "solar_zenith_angle", "sensor_zenith_angle", "longitude", "latitude")
#: Its bands stand in for those of an instrument that is not known.
_TYPICAL = PLATFORMS["NOAA-19"]
#: The noise is estimated in so many parts of a line, if each has at least so many pixels.
_PARTS, _LEAST_PART = 8, 24
#: The mean step between samples of unit normal noise, times what the smallest of eight such means is expected to be.
_STEP_PER_SIGMA = 1.128 * 0.85


def detect_cloud(data: xr.Dataset) -> xr.Dataset:
    """Return the cloud mask of this package's basic screen, and the tests behind it.

    Parameters
    ----------
    data : xarray.Dataset
        It has the names and units of the files of ``convert``. It needs ``CHANNEL_4``, ``solar_zenith_angle``,
        ``sensor_zenith_angle``, ``longitude`` and ``latitude``. Other channels, the azimuths, ``acq_time`` and
        ``uncertainty_independent_N`` are used if they are there. ``platform_name`` and ``start_time`` come from its
        attributes or from those of a channel. Scan lines run along ``x``, or else along the last dimension.

    Returns
    -------
    xarray.Dataset
        ``cloud_mask`` and ``cloud_tests``, as the reader gives them. They are lazy if the input has dask arrays.

    Raises
    ------
    ValueError
        If a needed variable or the time is missing, or a channel has other units than ``K`` or ``%``.
    """
    if missing := [name for name in _NEEDED if name not in data.variables]:
        raise ValueError(f"detect_cloud needs {', '.join(missing)}, named as in the files of convert")
    images = _channels(data) | {name: data[name].variable for name in _NEEDED[1:]}
    images |= {"azimuth_deg": _relative_azimuth_deg(data), "month": _month(data)}
    dims = data["CHANNEL_4"].dims
    along = ["x"] if "x" in dims else list(dims[-1:])
    sizes = {name: data.sizes[name] for name in dims}
    variables = [image.set_dims(sizes).transpose(*dims) for image in images.values()]
    platform_name = str(_attribute(data, "platform_name", "platform"))
    platform = platform_named(platform_name)
    results = xr.apply_ufunc(
        _screen_arrays,
        *(item.chunk(dict.fromkeys(along, -1)) if item.chunks else item for item in variables),
        kwargs={"names": list(images), "optics": optics_of(platform or _TYPICAL)},
        input_core_dims=[along] * len(variables),
        output_core_dims=[along, along],
        dask="parallelized",
        output_dtypes=[np.uint8, np.int16],
        keep_attrs=False,
    )
    comment = f"The platform {platform_name} is not known, so the bands of {_TYPICAL.name} were used."
    masks = {
        name: (dims, result.transpose(*dims).data, cloud_attributes(name) | ({} if platform else {"comment": comment}))
        for name, result in zip(("cloud_mask", "cloud_tests"), results, strict=True)
    }
    return xr.Dataset(masks, data["CHANNEL_4"].coords)


def _channels(data: xr.Dataset) -> dict[str, xr.Variable]:
    """Return the channels by their internal names, and as ``noise_N`` the uncertainties of the thermal ones."""
    found = {}
    for label in (label for label in _LABELS if f"CHANNEL_{label}" in data.variables):
        channel, variable = internal_name(label), data[f"CHANNEL_{label}"].variable
        wanted = "%" if channel in SOLAR_CHANNELS else "K"
        if (units := variable.attrs.get("units", wanted)) != wanted:
            raise ValueError(f"CHANNEL_{label} has the units {units!r}, but detect_cloud needs {wanted!r}")
        found[channel] = variable
        if channel in THERMAL_CHANNELS and f"uncertainty_independent_{label}" in data.variables:
            found[f"noise_{channel}"] = data[f"uncertainty_independent_{label}"].variable
    return found


def _attribute(data: xr.Dataset, *names: str) -> Any:
    holders = [data, *(data[f"CHANNEL_{label}"] for label in _LABELS if f"CHANNEL_{label}" in data.variables)]
    return next((holder.attrs[name] for name in names for holder in holders if name in holder.attrs), None)


def _month(data: xr.Dataset) -> xr.Variable:
    if "acq_time" in data.variables and data["acq_time"].dtype.kind == "M":
        return xr.Variable(data["acq_time"].dims, month_of(data["acq_time"].values))
    if (start := _attribute(data, "start_time", "time_coverage_start")) is None:
        raise ValueError("detect_cloud needs the season: give the Dataset an attribute start_time")
    return xr.Variable((), pd.Timestamp(start).month - 1)


def _relative_azimuth_deg(data: xr.Dataset) -> xr.Variable:
    """Without azimuths, the satellite is taken to look across the sunlight. Glint beyond that passes for cloud."""
    if "sun_sensor_azimuth_difference_angle" in data.variables:
        return data["sun_sensor_azimuth_difference_angle"].variable.fillna(90)
    if "solar_azimuth_angle" in data.variables and "sensor_azimuth_angle" in data.variables:
        return (data["solar_azimuth_angle"].variable - data["sensor_azimuth_angle"].variable).fillna(90)
    return xr.Variable((), 90.0)


def _screen_arrays(*arrays: np.ndarray, names: list[str], optics: Optics) -> tuple[np.ndarray, np.ndarray]:
    """Screen arrays of one shape, whose last axis runs along the scan lines."""
    shape = np.shape(arrays[0])
    flat = (int(np.prod(shape[:-1])), shape[-1] if shape else 1)
    images = {name: np.reshape(array, flat) for name, array in zip(names, arrays, strict=True)}

    def piece(lines: slice) -> ScreenInput:
        part = {name: image[lines].astype(np.float32) for name, image in images.items()}
        channels = {name: part[name] for name in (*SOLAR_CHANNELS, *THERMAL_CHANNELS) if name in part}
        sun, view, azimuth = (np.deg2rad(part[name]) for name in (*_NEEDED[1:3], "azimuth_deg"))
        phase = np.cos(sun) * np.cos(view) + np.sin(sun) * np.abs(np.sin(view)) * np.cos(azimuth)
        longitude_deg = np.where(part["longitude"] > 180, part["longitude"] - 360, part["longitude"])
        place = longitude_deg, part["latitude"], part["month"].astype(np.int32)
        return ScreenInput(channels, _line_noise(part, optics), *place, np.cos(sun), np.cos(view), phase, optics)

    classes, tests = in_pieces(flat, piece)
    return classes.reshape(shape), tests.reshape(shape)


def _line_noise(images: Mapping[str, np.ndarray], optics: Optics) -> dict[str, np.ndarray]:
    """Return each thermal channel's noise as a radiance: from its uncertainty if that is given, or else estimated."""
    noise = {"4": np.full((len(images["4"]), 1), np.nan)}
    if "3b" in images:
        band = optics.bands["3b"]
        noise["3b"] = _estimated_noise(band.radiance(images["3b"]) - band.radiance(images["4"]))
    if "5" in images:
        band = optics.bands["4"]
        noise["4"] = noise["5"] = _estimated_noise(band.radiance(images["5"]) - band.radiance(images["4"])) / 2**0.5
    for channel in (name for name in noise if f"noise_{name}" in images):
        band, kelvin = optics.bands.get(channel, optics.bands["4"]), images[channel].astype(np.float64)
        radiance = images[f"noise_{channel}"] * band.radiance_per_k(kelvin)
        known = np.isfinite(radiance).sum(axis=1, keepdims=True)
        noise[channel] = np.nansum(radiance, axis=1, keepdims=True) / np.maximum(known, 1)
    return noise


def _estimated_noise(difference: np.ndarray) -> np.ndarray:
    """Return the noise of a difference of channels, from the smoothest part of each line. Short lines give NaN."""
    size = (difference.shape[1] - 1) // _PARTS
    if size < _LEAST_PART:
        return np.full((len(difference), 1), np.nan)
    steps = np.abs(np.diff(difference))[:, : size * _PARTS].reshape(len(difference), _PARTS, size)
    # Noise that takes a radiance below zero leaves NaN, and smaller steps in the rest. So gaps count against a part.
    share = np.isfinite(steps).mean(axis=2)
    mean = np.nansum(steps, axis=2) / size / np.where(share > 0, share, np.nan) ** 1.5
    return np.fmin.reduce(mean, axis=1, keepdims=True) / _STEP_PER_SIGMA
