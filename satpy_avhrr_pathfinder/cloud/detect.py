"""The cloud screen for a Dataset, such as a file of ``convert``."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..calibration.planck import Band
from ..platforms import PLATFORMS, SOLAR_CHANNELS, THERMAL_CHANNELS, internal_name, platform_named
from .noise import NOISE_ATTRIBUTE, estimated_noise
from .screen import CLOUD_DATASETS, Optics, ScreenInput, cloud_attributes, in_pieces, month_of, optics_of

_LABELS = ("1", "2", "3a", "3", "3b", "4", "5")
_NEEDED = ("CHANNEL_4", "solar_zenith_angle", "sensor_zenith_angle", "longitude", "latitude")
#: Its bands stand in for those of an instrument that is not known.
_TYPICAL = PLATFORMS["NOAA-19"]


def detect_cloud(data: xr.Dataset) -> xr.Dataset:
    """Return the cloud mask of this package's basic screen, and the tests behind it.

    Parameters
    ----------
    data : xarray.Dataset
        It has the names and units of the files of ``convert``. It needs ``CHANNEL_4``, ``solar_zenith_angle``,
        ``sensor_zenith_angle``, ``longitude`` and ``latitude``. Other channels, the azimuths and ``acq_time`` are
        used if they are there. ``platform_name`` and ``start_time`` come from its attributes or from those of a
        channel. A channel without the attribute ``radiance_noise`` has its noise estimated from the image. Scan lines
        run along ``x``, or else along the last dimension.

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
    channels = _channels(data)
    noise = {
        name: np.fmax.reduce(item.attrs[NOISE_ATTRIBUTE], axis=None)
        for name, item in channels.items()
        if NOISE_ATTRIBUTE in item.attrs
    }
    images = channels | {name: data[name].variable for name in _NEEDED[1:]}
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
        kwargs={"names": list(images), "noise": noise, "optics": optics_of(platform or _TYPICAL)},
        input_core_dims=[along] * len(variables),
        output_core_dims=[along, along],
        dask="parallelized",
        output_dtypes=[np.uint8, np.int16],
        keep_attrs=False,
    )
    comment = f"The platform {platform_name} is not known, so the bands of {_TYPICAL.name} were used."
    masks = {
        name: (dims, result.transpose(*dims).data, cloud_attributes(name) | ({} if platform else {"comment": comment}))
        for name, result in zip(CLOUD_DATASETS, results, strict=True)
    }
    return xr.Dataset(masks, data["CHANNEL_4"].coords)


def _channels(data: xr.Dataset) -> dict[str, xr.Variable]:
    """Return the channels by their internal names."""
    found = {}
    for label in (label for label in _LABELS if f"CHANNEL_{label}" in data.variables):
        channel, variable = internal_name(label), data[f"CHANNEL_{label}"].variable
        wanted = "%" if channel in SOLAR_CHANNELS else "K"
        if (units := variable.attrs.get("units", wanted)) != wanted:
            raise ValueError(f"CHANNEL_{label} has the units {units!r}, but detect_cloud needs {wanted!r}")
        found[channel] = variable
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


def _screen_arrays(
    *arrays: np.ndarray, names: list[str], noise: Mapping[str, float], optics: Optics
) -> tuple[np.ndarray, np.ndarray]:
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
        return ScreenInput(channels, _noise(channels, noise, optics), *place, np.cos(sun), np.cos(view), phase, optics)

    classes, tests = in_pieces(flat, piece)
    return classes.reshape(shape), tests.reshape(shape)


def _noise(channels: Mapping[str, np.ndarray], stated: Mapping[str, float], optics: Optics) -> dict[str, Any]:
    """Return each thermal channel's noise: what its attribute states, or else an estimate from the image."""

    def beside_4(channel: str, band: Band) -> np.ndarray:
        return estimated_noise(band.radiance(channels[channel]) - band.radiance(channels["4"]))

    noise: dict[str, Any] = {"4": np.nan}
    if "3b" in channels and "3b" not in stated:
        noise["3b"] = beside_4("3b", optics.bands["3b"])
    if "5" in channels and "5" not in stated:
        noise["4"] = noise["5"] = beside_4("5", optics.bands["4"]) / 2**0.5
    return noise | dict(stated)
