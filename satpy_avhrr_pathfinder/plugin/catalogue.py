"""Which of the reader's datasets a set of files can give, and which of those hold data."""

from collections.abc import Sequence
from importlib.util import find_spec

import numpy as np

from ..flags import Flag, has
from ..level1b.file import Level1bFile
from ..platforms import SLOTS, internal_name
from ..swath.options import Options

#: satpy's Rayleigh and similar modifiers ask for these names. They load, but are not listed a second time.
ALIASES = {"satellite_zenith_angle": "sensor_zenith_angle", "satellite_azimuth_angle": "sensor_azimuth_angle"}


def loadable_names(names: set[str], files: Sequence[Level1bFile], options: Options) -> set[str]:
    """Return those ``names`` that the files have a place for. AAPP's reader lacks a channel that was off throughout."""
    platform = files[0].platform
    labels = {platform.label(channel) for file in files for channel in file.channels}
    if options.compatibility == "aapp":
        labels = _labels_with_data(files, options)
    return _of_channels(names if "3a" in platform.channels else names - {"channel_3_select"}, labels)


def listed_names(loadable: set[str], files: Sequence[Level1bFile], options: Options) -> set[str]:
    """Return those of the loadable names that hold data on the chosen lines, and need no package that is missing."""
    listed = _of_channels(loadable, _labels_with_data(files, options)) - ALIASES.keys()
    return listed if find_spec("roaring_landmask") else listed - {"land_mask"}


def _labels_with_data(files: Sequence[Level1bFile], options: Options) -> set[str]:
    return {
        file.platform.label(channel) for file in files for channel in file.channels if _has_data(file, channel, options)
    }


def _has_data(file: Level1bFile, channel: str, options: Options) -> bool:
    """The tie points are not fitted yet, so only the lines that the file itself marks count as stripped."""
    has_data = file.lines.active(channel) & ~file.lines.without_signal(channel)
    if options.strip_invalid_coords:
        has_data = has_data[np.argmin(has(file.lines.flags, Flag.DO_NOT_USE | Flag.NO_LOCATION)) :]
    return bool(has_data[options.line_range].any())


def _of_channels(names: set[str], labels: set[str]) -> set[str]:
    """Leave out what belongs to any other channel. A channel's name ends that of each of its uncertainties."""
    endings = {name: name.rpartition("_")[2] for name in names}
    return {name for name, ending in endings.items() if ending in labels or internal_name(ending) not in SLOTS}
