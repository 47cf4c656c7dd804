"""The reader's datasets: which of them some files can give, and each as satpy wants it, with its provenance."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any, NoReturn

import dask.array as da
import numpy as np
import xarray as xr

from ..calibration.coefficients import DEGRADATION, SOLAR_CORRECTIONS, THERMAL_CORRECTIONS, Recipe, all_corrections
from ..cloud.noise import NOISE_ATTRIBUTE
from ..cloud.screen import CLOUD_DATASETS
from ..flags import Flag, flag_attributes, has
from ..geolocation.heights import ETOPO5
from ..level1b.cloud_mask import CLOUD_TESTS, cloud_class_attributes, has_cloud_mask
from ..level1b.file import Level1bFile
from ..level1b.lines import SLOT_3A, SLOT_3B, SLOT_NEITHER
from ..notes import CLOCK, NAVIGATION, Code, Note, about, as_text, by_owner, short_names, with_code
from ..platforms import SOLAR_CHANNELS, TEMPERATURE_3, channel_of
from ..swath import noise
from ..swath.arrays import Swath
from ..swath.cloud import cloud_dataset
from ..swath.granule import Granule
from ..swath.options import Options
from ..swath.uncertainty import UNCERTAINTY, uncertainty_dataset
from ..version import __version__
from .compatibility import CONVENTIONS
from .data_ids import PATHFINDER_LEVEL

#: The names of the four modifiers.
CORRECTIONS = SOLAR_CORRECTIONS | THERMAL_CORRECTIONS
#: The key of a channel's ``encoding`` that holds its ``Origin``. Slicing keeps it; arithmetic and writers drop it.
ORIGIN = "pathfinder_origin"
#: satpy's Rayleigh and similar modifiers ask for these names. They load, but are not listed a second time.
_ALIASES = {"satellite_zenith_angle": "sensor_zenith_angle", "satellite_azimuth_angle": "sensor_azimuth_angle"}
#: Only composites ask for this, so it is not listed either.
_SELECT_IMAGE = "channel_3_select_image"
_LEVEL1B_CLOUD_MASK, _CLOUD_FLAGS = "level1b_cloud_mask", "cloud_flags"
#: WMO's names, which satpy is to use in place of ``sensor``.
_INSTRUMENTS = {1: "AVHRR", 2: "AVHRR/2", 3: "AVHRR/3"}
_QUAL_FLAGS = [
    "Scan line number",
    "Fatal error",
    "No calibration",
    "No Earth location",
    *(f"Sunlight on the target in channel {channel}" for channel in (3, 4, 5)),
]


class _Instruments(set):
    """satpy's CF writer would store a plain set in a form that its CF reader fails on."""

    def to_cf(self) -> str:
        return ", ".join(sorted(self))


@dataclass(frozen=True)
class Origin:
    """What a calibrated channel was made from, so that a modifier can make it again with one more correction."""

    swath: Swath
    recipe: Recipe

    def __deepcopy__(self, memo: dict) -> "Origin":
        return self

    def __reduce__(self) -> tuple:
        """Pickle as None, so that a pickled dataset does not carry the files' tables."""
        return type(None), ()


def loadable_names(names: set[str], files: Sequence[Level1bFile], options: Options) -> set[str]:
    """Return those ``names`` that the files have a place for. AAPP's reader lacks a channel that was off throughout."""
    platform = files[0].platform
    labels = {platform.label(channel) for file in files for channel in file.channels}
    if options.compatibility == "aapp":
        labels = _labels_with_data(files, options)
    if "4" not in labels:
        names = names - set(CLOUD_DATASETS)
    if all(file.layout.cloud_mask_offset is None for file in files):
        names = names - {_LEVEL1B_CLOUD_MASK}
    if all(file.layout.cloud_flags_offset is None for file in files):
        names = names - {_CLOUD_FLAGS}
    return _of_channels(names if "3a" in platform.channels else names - {"channel_3_select", _SELECT_IMAGE}, labels)


def listed_names(loadable: set[str], files: Sequence[Level1bFile], options: Options) -> set[str]:
    """Return those of the loadable names that hold data on the chosen lines, and need no package that is missing."""
    listed = _of_channels(loadable, _labels_with_data(files, options)) - {_SELECT_IMAGE}
    if options.compatibility != "eps":  # whose reader has only these names
        listed -= _ALIASES.keys()
    if not any(map(has_cloud_mask, files)):
        listed -= {_LEVEL1B_CLOUD_MASK}
    return listed if find_spec("roaring_landmask") else listed - {"land_mask"}


def _labels_with_data(files: Sequence[Level1bFile], options: Options) -> set[str]:
    return {
        file.platform.label(channel) for file in files for channel in file.channels if _has_data(file, channel, options)
    }


def _has_data(file: Level1bFile, channel: str, options: Options) -> bool:
    """Return whether a channel has data on the chosen lines.

    The tie points are not fitted yet, so only the lines that the file itself flags count as stripped.
    """
    has_data = file.lines.active(channel) & ~file.lines.without_signal(channel)
    if options.strip_invalid_coords:
        has_data = has_data[np.argmin(has(file.lines.flags, Flag.DO_NOT_USE | Flag.NO_LOCATION)) :]
    return bool(has_data[options.line_range].any())


def _of_channels(names: set[str], labels: set[str]) -> set[str]:
    """Return the names without those of other channels than the ``labels``, and without their uncertainties."""
    labels = labels | {TEMPERATURE_3} if labels & {"3", "3b"} else labels
    endings = {name: TEMPERATURE_3 if name.endswith(TEMPERATURE_3) else name.rpartition("_")[2] for name in names}
    return {name for name, ending in endings.items() if ending in labels or not channel_of(ending)}


def make_dataset(swath: Swath, info: Mapping[str, Any]) -> xr.DataArray:
    """Return the dataset that an entry of the reader's YAML file describes."""
    name = info["name"]
    if channel := channel_of(name):
        dataset = _channel(swath, channel, info)
    elif name in ("longitude", "latitude"):
        dataset = _image(swath.positions[name == "latitude"])
    elif name.startswith(UNCERTAINTY):
        dataset = uncertainty_dataset(swath, name)
    elif name == "surface_altitude":
        dataset = _image(swath.surface_altitude(), {"source": (swath.options.terrain or ETOPO5).name})
    elif name == "local_solar_time":
        dataset = _image(swath.local_solar_time())
    elif name == _LEVEL1B_CLOUD_MASK:
        dataset = _image(swath.level1b_cloud_mask(), cloud_class_attributes())
    elif name in CLOUD_DATASETS:
        dataset = cloud_dataset(swath, name)
    elif name == _CLOUD_FLAGS:
        dataset = _image(swath.cloud_flags(), _cloud_flag_attributes())
    elif name == "land_mask":
        dataset = _image(swath.land_mask())
    elif name == "quality_flags":
        dataset = xr.DataArray(swath.quality_flags(), dims="y", attrs=flag_attributes())
    elif name == "qual_flags":
        dataset = xr.DataArray(swath.qual_flags(), dims=("y", "num_flags"), coords={"num_flags": _QUAL_FLAGS})
    elif name == "channel_3_select":
        values = np.array([SLOT_3B, SLOT_3A, SLOT_NEITHER], dtype=np.int8)
        meanings = {"flag_values": values, "flag_meanings": "3b 3a neither"}
        dataset = xr.DataArray(swath.channel_3_select(), dims="y", attrs=meanings)
    elif name == _SELECT_IMAGE:
        column = swath.channel_3_select().astype(np.float32)[:, np.newaxis]
        dataset = _image(da.broadcast_to(column, (len(column), swath.width)))
    else:
        dataset = _image(swath.angle(_ALIASES.get(name, name)))
    described = {key: value for key, value in info.items() if value is not None}
    dataset.attrs = described | _common_attributes(swath) | dataset.attrs
    dataset.coords["acq_time"] = ("y", swath.acq_time, {"long_name": "Time of the scan"})
    dataset.name = None  # xarray takes dask's, and satpy's writers would use it
    if swath.options.compatibility is None:
        return dataset
    return CONVENTIONS[swath.options.compatibility](dataset, swath)


def declined_options(datasets: Iterable[xr.DataArray]) -> list[str]:
    """Return a sentence for each choice of the user's that could not take effect in some channels, as loaded."""
    sentences = []
    for dataset in datasets:
        if origin := dataset.encoding.get(ORIGIN):
            for granule in origin.swath.granules:
                of_file = with_code(granule.notes, Code.DECLINED)
                of_channel = with_code(origin.swath.calibration(granule, origin.recipe).notes, Code.DECLINED)
                sentences += [f"The shoreline correction was {note}." for note in of_file]
                sentences += [f"Channel {dataset.attrs['name']}: {note}." for note in of_channel]
    return list(dict.fromkeys(sentences))


def refuse_counts(name: str, correction: str) -> NoReturn:
    raise ValueError(
        f"{correction} does not apply to counts. Load {name!r} without calibration='counts', "
        "or with calibration='pathfinder'."
    )


def _image(data: Any, attributes: Mapping[str, Any] | None = None) -> xr.DataArray:
    return xr.DataArray(data, dims=("y", "x"), attrs=attributes)


def _cloud_flag_attributes() -> dict[str, Any]:
    meanings = [f"{test}_test_{result}" for test in CLOUD_TESTS for result in ("cloudy", "clear")]
    meanings += [f"test_situation_bit_{bit}" for bit in (3, 2, 1, 0)]
    return {"flag_masks": (1 << np.arange(15, -1, -1)).astype(np.uint16), "flag_meanings": " ".join(meanings)}


def _channel(swath: Swath, channel: str, info: Mapping[str, Any]) -> xr.DataArray:
    level, modifiers = info["calibration"].name, info.get("modifiers", ())
    if level == "counts":
        if modifiers:
            refuse_counts(info["name"], modifiers[0])
        return _image(swath.counts(channel))
    corrections = all_corrections(channel)
    if PATHFINDER_LEVEL not in (level, swath.options.calib_mode):
        corrections &= set(modifiers)
    recipe = Recipe(channel, level == "radiance", corrections)
    dataset = _image(swath.calibrated(recipe), calibration_attributes(swath, recipe))
    dataset.encoding[ORIGIN] = Origin(swath, recipe)
    return dataset


def _notes(swath: Swath, notes: Callable[[Granule], Iterable[Note]], always_name: bool = False) -> str:
    """Join the files' notes. Of several files each is named, unless all say the same."""
    names = short_names(granule.name for granule in swath.granules)
    texts = {name: as_text(notes(granule)) for name, granule in zip(names, swath.granules, strict=True)}
    return by_owner(texts, always_name and len(texts) > 1)


def _common_attributes(swath: Swath) -> dict[str, Any]:
    first = swath.granules[0]
    attributes = {
        "platform_name": first.file.platform.name,
        "sensor": first.file.platform.sensor,
        "instruments": _Instruments({_INSTRUMENTS[first.file.platform.generation]}),
        "start_time": swath.start_time,
        "end_time": swath.end_time,
        "rows_per_scan": 0,
        "sun_earth_distance_correction_factor": first.calibration.sun_distance_squared_au,
        "pathfinder_version": __version__,
        "pathfinder_repairs": _notes(swath, lambda granule: granule.faults, always_name=True),
        "clock_drift_correction": _notes(swath, lambda granule: about(granule.notes, CLOCK)),
        "navigation_correction": _notes(swath, lambda granule: about(granule.notes, NAVIGATION)),
    }
    return attributes if first.file.orbit_number is None else attributes | {"orbit_number": first.file.orbit_number}


def calibration_attributes(swath: Swath, recipe: Recipe) -> dict[str, Any]:
    """Return the provenance of a calibrated channel. A figure that each file has becomes a list for several."""
    made = {granule: swath.calibration(granule, recipe) for granule in swath.granules}
    applied = frozenset().union(*(item.applied for item in made.values()))
    is_solar = recipe.channel in SOLAR_CHANNELS
    ours = DEGRADATION in applied if is_solar else bool(applied)
    attributes: dict[str, Any] = {
        "pathfinder_corrections": " ".join(sorted(applied)),
        "pathfinder_fallbacks": _notes(swath, lambda granule: made[granule].notes),
        "calib_coeffs_version": swath.granules[0].calibration.constants.version if ours else "level1b",
    }
    for key in sorted({key for item in made.values() for key in item.attributes}):
        if key.endswith("_method"):
            attributes[key] = " ".join(dict.fromkeys(item.attributes.get(key, "none") for item in made.values()))
        else:
            values = [item.attributes.get(key, np.nan) for item in made.values()]
            attributes[key] = values[0] if len(values) == 1 else np.array(values)
    if scan_motor := _notes(swath, lambda granule: noise.scan_motor_notes(granule.file)):
        attributes["scan_motor_noise"] = scan_motor
    if applied:
        starts, ends = zip(*(granule.calibration.span for granule in swath.granules), strict=True)
        attributes["calibration_start_time"] = str(min(starts))
        attributes["calibration_end_time"] = str(max(ends))
    if applied and not is_solar:
        values = [swath.radiance_noise(granule, recipe.channel) for granule in swath.granules]
        attributes[NOISE_ATTRIBUTE] = values[0] if len(values) == 1 else np.array(values)
    if "gain_smoothing_method" in attributes:
        attributes["gain_cutoff_minutes"] = float(swath.options.gain_cutoff_minutes)
    if is_solar and not recipe.radiance:
        attributes["sun_earth_distance_correction_applied"] = True
    return attributes
