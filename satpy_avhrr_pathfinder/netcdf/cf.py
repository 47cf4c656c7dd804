"""The CF names and attributes of a swath. ``convert`` stores them, and the xarray engine presents them."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import fields
from datetime import datetime
from itertools import chain
from typing import Any

import numpy as np
import xarray as xr

from ..cloud.screen import CLOUD_DATASETS
from ..messages import printable
from ..plugin.opening import open_reader
from ..plugin.reader import PathfinderReader
from ..private_api import SATPY_KEY_ATTRIBUTE
from ..swath.options import Options, check_options
from ..swath.uncertainty import UNCERTAINTY
from ..uncertainty.propagation import PARTS

FORMAT_VERSION = 1
#: CF's ``toa_bidirectional_reflectance`` is the nearest standard name, but promises a division that we do not make.
REFLECTANCE_COMMENT = (
    "These values are not divided by the cosine of the solar zenith angle. "
    "Divide them by it to get the bidirectional reflectance as CF defines it."
)

_POSITIONS = ("longitude", "latitude")
_OTHER_DATASETS = (
    "latitude",
    "longitude",
    "quality_flags",
    "sensor_azimuth_angle",
    "sensor_zenith_angle",
    "solar_azimuth_angle",
    "solar_zenith_angle",
    "sun_sensor_azimuth_difference_angle",
)
_IF_IN_THE_FILE = ("level1b_cloud_mask", "cloud_flags")
_UNCERTAINTY_PARTS = (UNCERTAINTY, *(f"{UNCERTAINTY}_{part}" for part in PARTS))

#: Every dataset of a swath has the same of these, so they are given once, as global attributes.
_GLOBAL = (
    "orbit_number",
    "pathfinder_version",
    "pathfinder_repairs",
    "clock_drift_correction",
    "navigation_correction",
)
#: These serve satpy's own bookkeeping, or CF says them in another way.
_SATPY_ONLY = (
    *("name", "area", "reader", "modifiers", "file_type", "rows_per_scan", SATPY_KEY_ATTRIBUTE, "instruments"),
    *("coordinates", "ancillary_variables", "start_time", "end_time"),
    "gac_header",  # with compatibility="pygac": a record, which no netCDF attribute can hold
)
_SUN_DISTANCE = "sun_earth_distance_correction_factor"


def corrected_reader(paths: Sequence[Any], options: Mapping[str, Any]) -> PathfinderReader:
    """Open files with every correction, unless the options ask for another calibration."""
    return open_reader(paths, **{**options, "calib_mode": options.get("calib_mode") or "pathfinder"})


def cf_dataset(
    reader: PathfinderReader, provenance: Mapping[str, str], uncertainty: bool = False, cloud_mask: bool = False
) -> xr.Dataset:
    """Return what a file of format 1 holds, lazily, and as such a file has it before CF decoding.

    A channel that was switched off throughout is kept, so that all of a platform's files have the same variables.
    """
    channels = sorted({file.platform.label(channel) for file in reader.files for channel in file.channels})
    parts = _UNCERTAINTY_PARTS if uncertainty else ()
    uncertainties = {channel: [f"{part}_{channel}" for part in parts] for channel in channels}
    others = [*_OTHER_DATASETS, *chain.from_iterable(uncertainties.values())]
    others += [name for name in _IF_IN_THE_FILE if name in reader.available_dataset_names]
    others += CLOUD_DATASETS if cloud_mask else ()
    loaded = {dataset.attrs["name"]: dataset for dataset in reader.load([*channels, *others]).values()}

    variables = {"acq_time": _scan_times(loaded["latitude"]["acq_time"].values)}
    variables |= {f"CHANNEL_{channel}": _channel(loaded[channel], uncertainties[channel]) for channel in channels}
    variables |= {name: _variable(loaded[name]) for name in others}
    is_corrected = any(loaded[channel].attrs["pathfinder_corrections"] for channel in channels)
    return xr.Dataset(variables, attrs=_global_attributes(loaded["latitude"].attrs, is_corrected) | dict(provenance))


def _scan_times(time: np.ndarray) -> xr.Variable:
    day = time[0].astype("datetime64[D]")
    attributes = {"standard_name": "time", "units": f"milliseconds since {day} 00:00:00", "calendar": "standard"}
    return xr.Variable("y", (time - day) / np.timedelta64(1, "ms"), attributes)


def _channel(dataset: xr.DataArray, uncertainty_names: list[str]) -> xr.Variable:
    """A CF name starts with a letter. satpy's CF reader gives the channel its ``original_name`` back."""
    name, variable = dataset.attrs["name"], _variable(dataset)
    variable.attrs["original_name"] = name
    variable.attrs["long_name"] = f"Channel {name}"
    variable.attrs["ancillary_variables"] = " ".join(["quality_flags", *uncertainty_names])
    if dataset.attrs["units"] == "%":
        variable.attrs |= {_SUN_DISTANCE: dataset.attrs[_SUN_DISTANCE], "comment": REFLECTANCE_COMMENT}
    return variable


def _variable(dataset: xr.DataArray) -> xr.Variable:
    name, left_out = dataset.attrs["name"], (*_GLOBAL, *_SATPY_ONLY, _SUN_DISTANCE)
    attributes = storable({key: value for key, value in dataset.attrs.items() if key not in left_out})
    attributes.setdefault("long_name", name.replace("_", " "))
    if name not in _POSITIONS:
        attributes["coordinates"] = "acq_time longitude latitude" if dataset.ndim == 2 else "acq_time"
    if dataset.dtype.kind != "u":
        return xr.Variable(dataset.dims, dataset.data, attributes)
    signed = np.promote_types(dataset.dtype, np.int8)  # netCDF's classic model has no unsigned integers
    for key in attributes.keys() & {"_FillValue", "flag_values", "flag_masks"}:
        attributes[key] = np.asarray(attributes[key], signed)[()]
    return xr.Variable(dataset.dims, dataset.data.astype(signed), attributes)


def _global_attributes(attributes: Mapping[str, Any], is_corrected: bool) -> dict[str, Any]:
    calibration = "the Pathfinder calibration" if is_corrected else "the calibration of its Level 1b file"
    return storable(
        {
            "Conventions": "CF-1.8",
            "title": f"{attributes['platform_name']} AVHRR with {calibration}",
            "source": "AVHRR Level 1b",
            "platform": attributes["platform_name"],
            "instrument": attributes["sensor"],
            "time_coverage_start": attributes["start_time"],
            "time_coverage_end": attributes["end_time"],
            "pathfinder_format_version": FORMAT_VERSION,
            **{key: attributes.get(key) for key in _GLOBAL},
        }
    )


def storable(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """Return the attributes that have a value, in the types that CF-1.8 allows."""
    return {key: _cf_value(value) for key, value in attributes.items() if value is not None}


def _cf_value(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int):
        return np.int32(value)
    if isinstance(value, datetime):
        return f"{value:%Y-%m-%dT%H:%M:%S}Z"
    if hasattr(value, "to_cf"):  # satpy's range of wavelengths
        return value.to_cf()
    return value


#: Format 1 has always listed these. Other options are listed only if they are not at their defaults, so that a file
#: does not seem out of date merely because an option has been added since.
_ALWAYS_LISTED = ("adjust_clock_drift", "coefficients", "gain_cutoff_minutes", "solar_coefficients")


def provenance(reader: PathfinderReader, uncertainty: bool, cloud_mask: bool) -> dict[str, str]:
    """Return the locations and checksums of the Level 1b files, and the settings as JSON."""
    extras = {"uncertainty": uncertainty, "cloud_mask": cloud_mask}
    settings = option_settings(reader.options) | {name: True for name, is_wanted in extras.items() if is_wanted}
    return {
        "source_file": ", ".join(printable(file.source.file.location) for file in reader.files),
        "source_sha256": ", ".join(file.source.digest() for file in reader.files),
        "pathfinder_options": json.dumps(settings, sort_keys=True, default=plain_value),
    }


def plain_value(value: Any) -> Any:
    """Return what stands in JSON for a number of numpy's, or for an object such as a raster of heights."""
    return value.item() if isinstance(value, np.generic) else str(value)


def option_settings(options: Options) -> dict[str, Any]:
    """Return the reader's options as an output records them."""
    defaults = check_options({"calib_mode": "pathfinder"})
    settings = {
        field.name: getattr(options, field.name)
        for field in fields(options)
        if field.name in _ALWAYS_LISTED or getattr(options, field.name) != getattr(defaults, field.name)
    }
    settings["coefficients"] = options.coefficients.platforms or None
    settings["gain_cutoff_minutes"] = float(options.gain_cutoff_minutes)
    return settings
