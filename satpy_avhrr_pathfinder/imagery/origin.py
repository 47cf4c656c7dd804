"""What a picture records about its data and their calibration."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import xarray as xr
from satpy import Scene

from ..messages import printable
from ..swath.arrays import Swath

_OF_THE_SWATH = (
    "orbit_number",
    "pathfinder_version",
    "pathfinder_repairs",
    "clock_drift_correction",
    "navigation_correction",
)
_OF_EACH_CHANNEL = ("pathfinder_corrections", "pathfinder_fallbacks", "calib_coeffs_version", "gain_cutoff_minutes")


@dataclass(frozen=True)
class Source:
    """What one swath gives to a map."""

    swath: Swath
    scene: Scene  #: holds just what is to be mapped
    channels: Mapping[str, xr.DataArray]  #: by name. satpy's composites drop the attributes in which these differ.

    @property
    def attributes(self) -> Mapping[str, Any]:
        """Those that all of the swath's datasets share, among others."""
        return next(iter(self.channels.values() or self.scene)).attrs


def kind_of(swath: Swath) -> str:
    """Return words such as ``NOAA-19 GAC``."""
    file = swath.granules[0].file
    return f"{file.platform.name} {file.kind}"


def describe_origin(
    name: str, calibration: str, sources: Sequence[Source], shown: tuple[datetime, datetime]
) -> dict[str, str]:
    """Return texts under the names of the reader's attributes. Where swaths or channels differ, they say whose each is.

    Parameters
    ----------
    name
        The dataset that the picture shows.
    calibration
        ``pathfinder``, ``nominal``, or their difference.
    sources
        The swaths that give it values.
    shown
        The times of the first and the last scan line that do so.
    """
    times = {
        "start_time": min(source.attributes["start_time"] for source in sources),
        "end_time": max(source.attributes["end_time"] for source in sources),
        "observation_start_time": shown[0],
        "observation_end_time": shown[1],
    }
    paths = [granule.name for source in sources for granule in source.swath.granules]
    origin = {"dataset": name, "calibration": calibration, "source_files": ", ".join(map(os.path.basename, paths))}
    origin |= {key: f"{time:%Y-%m-%dT%H:%M:%S}Z" for key, time in times.items()}
    for key in ("platform_name", "sensor"):
        origin[key] = ", ".join(dict.fromkeys(source.attributes[key] for source in sources))
    for key in _OF_THE_SWATH:
        origin[key] = _joined({kind_of(source.swath): str(source.attributes.get(key, "")) for source in sources})
    for key in _OF_EACH_CHANNEL:
        origin[key] = _joined({kind_of(source.swath): _of_channels(source.channels, key) for source in sources})
    return {key: printable(text) for key, text in origin.items() if text}


def _of_channels(channels: Mapping[str, xr.DataArray], key: str) -> str:
    return _joined({f"channel {name}": str(channels[name].attrs.get(key, "")) for name in sorted(channels)})


def _joined(texts: Mapping[str, str]) -> str:
    if len(set(texts.values())) == 1:
        return next(iter(texts.values()))
    return " | ".join(f"{owner}: {text}" for owner, text in texts.items() if text)
