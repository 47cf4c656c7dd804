"""What a picture records about its data and their calibration."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from ..messages import printable

_OF_THE_SWATH = (
    "platform_name",
    "sensor",
    "orbit_number",
    "pathfinder_version",
    "pathfinder_repairs",
    "clock_drift_correction",
    "navigation_correction",
)
_OF_EACH_CHANNEL = ("pathfinder_corrections", "pathfinder_fallbacks", "calib_coeffs_version", "gain_cutoff_minutes")


def describe_origin(
    name: str, swath: Mapping[str, Any], channels: Mapping[str, xr.DataArray], paths: Sequence[str], calibration: str
) -> dict[str, str]:
    """Return texts under the names of the reader's attributes. Those of several channels say whose each is.

    Parameters
    ----------
    name
        The dataset that the picture shows.
    swath
        The attributes of any dataset of the swath.
    channels
        Those that the dataset is made from, by name. satpy's composites drop the attributes in which these differ.
    paths
        The Level 1b files.
    calibration
        ``pathfinder``, ``nominal``, or their difference.
    """
    origin = {
        "dataset": name,
        "calibration": calibration,
        "start_time": f"{swath['start_time']:%Y-%m-%dT%H:%M:%S}Z",
        "end_time": f"{swath['end_time']:%Y-%m-%dT%H:%M:%S}Z",
        "source_files": ", ".join(os.path.basename(path) for path in paths),
    }
    origin |= {key: str(swath[key]) for key in _OF_THE_SWATH if key in swath}
    for key in _OF_EACH_CHANNEL:
        texts = {channel: str(channels[channel].attrs.get(key, "")) for channel in sorted(channels)}
        if len(set(texts.values())) == 1:
            origin[key] = next(iter(texts.values()))
        else:
            origin[key] = " | ".join(f"channel {channel}: {text}" for channel, text in texts.items() if text)
    return {key: printable(text) for key, text in origin.items() if text}
