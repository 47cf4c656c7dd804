"""What is loaded from each window of an archive: the datasets, the user's ``prepare``, and the cloud screen."""

import difflib
import hashlib
import logging
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import satpy
import xarray as xr
from satpy import Scene
from satpy.composites.config_loader import load_compositor_configs_for_sensors
from satpy.readers.core.config import configs_for_reader
from satpy.readers.core.yaml_reader import load_yaml_configs

from ..dataset_kinds import as_floats, kind_of
from ..errors import Level1bError
from ..level1b.cloud_mask import has_cloud_mask
from ..level1b.file import Level1bFile
from ..netcdf.cf import option_settings
from ..platforms import PLATFORMS, SLOTS, internal_name
from ..plugin.datasets import ORIGIN
from ..plugin.drawable import check_meaningful
from ..plugin.opening import scene_of
from ..plugin.reader import READER_NAME, reader_options
from ..private_api import SATPY_MISSING_DATASETS_LOG
from ..swath.arrays import Swath
from ..swath.options import Options
from ..swath.uncertainty import UNCERTAINTY
from ..uncertainty.propagation import PARTS
from .catalogue import FileSearch
from .prepare import Prepare, PreparedScene, prepare_settings, prepared

ANGLES = (
    "solar_zenith_angle",
    "solar_azimuth_angle",
    "sensor_zenith_angle",
    "sensor_azimuth_angle",
    "sun_sensor_azimuth_difference_angle",
)
CLOUD_FRACTION = "cloud_fraction"
#: The dataset that each value of ``clear_sky`` screens by.
_CLOUD_MASKS = {True: "cloud_mask", "level1b": "level1b_cloud_mask"}
#: These tell of the cloud, so the screen leaves them as they are.
_OF_CLOUD = (*_CLOUD_MASKS.values(), "cloud_tests", "cloud_flags")
_PROBABLY_CLEAR = 1
_CHANNEL_PREFIX = "CHANNEL_"
_NO_MASK = "the file holds no cloud mask, as only NOAA's KLM files from 2005 on may"


@dataclass(frozen=True)
class Loaded:
    """The lazy datasets of some lines."""

    datasets: dict[str, xr.DataArray]  #: those that were asked for and that the satellite has, and any that were added
    channels: list[xr.DataArray]  #: those that they may be made from, as the reader gave them


@dataclass(frozen=True)
class Request:
    """What to load. It can be pickled, if ``prepare`` can."""

    names: tuple[str, ...]
    options: Options
    prepare: Prepare | None = None
    clear_sky: bool | str = False
    storage_options: Mapping[str, Any] | None = None  #: fsspec's, for remote files

    @classmethod
    def of(cls, datasets: Any, prepare: Prepare | None, clear_sky: Any, options: Mapping[str, Any]) -> "Request":
        """Return the request that a user's arguments make, with every correction unless they ask otherwise."""
        if prepare is not None and not callable(prepare):
            raise ValueError(f"prepare is {prepare!r}, and must be a function that takes a Scene")
        if clear_sky not in (None, False, *_CLOUD_MASKS):
            raise ValueError(f"clear_sky is {clear_sky!r}, and must be True, False, or 'level1b' for the files' mask")
        clear_sky = clear_sky if isinstance(clear_sky, str) else bool(clear_sky)
        names = dataset_names(datasets, prepare is not None, clear_sky)
        options = {**options, "calib_mode": options.get("calib_mode") or "pathfinder"}
        storage_options = options.pop("storage_options", None)
        return cls(tuple(names), reader_options(options), prepare, clear_sky, storage_options)

    def search(self, start: Any, end: Any, platform: Any) -> FileSearch:
        """Return the search for the files that can serve this request."""
        check = _require_cloud_mask if self.clear_sky == "level1b" else None
        return FileSearch.of(
            start, end, platform, options=self.options, check=check, storage_options=self.storage_options
        )

    def check_found(self, entries: Sequence[Any], left_out: Mapping[str, str]) -> None:
        """Raise ``Level1bError`` if the files' own cloud mask is asked for, and none of them has one."""
        if not entries and (reasons := [reason for reason in left_out.values() if _NO_MASK in reason]):
            raise Level1bError(f"None of the files has a cloud mask of its own. {reasons[0]}")

    def settings(self) -> dict[str, Any]:
        """Return all that the values depend on beside the files, as an output records it."""
        settings = option_settings(self.options) | prepare_settings(self.prepare)
        if self.clear_sky:
            settings["clear_sky"] = self.clear_sky
        if not _reader_names().issuperset(self.names) and (digest := configuration_digest("composites/*.yaml")):
            settings["composites_sha256"] = digest
        return settings

    def load(self, swath: Swath) -> Loaded:
        """Load the datasets, hand the Scene to ``prepare``, and screen the result. Skip what the instrument lacks."""
        scene, platform = scene_of(swath, PreparedScene if self.prepare else Scene), swath.granules[0].file.platform
        loadable = _reader_names() | _composite_names(platform.sensor)
        for name in self.names:
            check_meaningful(scene, name)
        needed = [*self.names, *(found[0] for name in self.names if (found := uncertainty_of(name)))]
        needed += [_CLOUD_MASKS[self.clear_sky]] if self.clear_sky else []
        if self.prepare:  # Being lazy, these cost nothing unless they are used.
            needed += [*map(platform.label, platform.channels), *ANGLES, "longitude", "latitude"]
        with _without_log_of_missing_datasets():
            scene.load([name for name in needed if name in loadable], generate=False)
            channels = channels_of(scene)
            scene.generate_possible_composites(unload=True)

        names = list(self.names)
        if self.prepare:
            scene = prepared(scene, self.prepare)
            _check_known([name for name in names if name not in scene])
            known = _known_names()
            names += [key["name"] for key in scene.keys() if key["name"] not in known]  # noqa: SIM118 (it is no dict)
        datasets = {name: _checked(name, scene[name], swath) for name in names if name in scene}
        for name in datasets if self.prepare else ():
            if (found := uncertainty_of(name)) and found[0] in scene:  # a masked pixel has no uncertainty
                datasets[name] = _masked(datasets[name], scene[found[0]].notnull().data)
        return Loaded(self.screened(datasets, scene, swath) if self.clear_sky else datasets, channels)

    def screened(self, datasets: Mapping[Any, xr.DataArray], scene: Scene, swath: Swath) -> dict[Any, xr.DataArray]:
        """Return the images with only their clear pixels, and ``cloud_fraction``, which is 1 for a cloudy pixel."""
        if (name := _CLOUD_MASKS[self.clear_sky]) not in scene:
            scene = scene_of(swath)
            scene.load([name])
        classes = as_floats(scene[name])
        is_clear = classes <= _PROBABLY_CLEAR
        is_cloudy = np.where(np.isnan(classes), np.float32(np.nan), (~is_clear).astype(np.float32))
        attributes = {"standard_name": "cloud_area_fraction", "long_name": "Cloud fraction", "units": "1"}
        attributes |= {"name": CLOUD_FRACTION, "clear_sky": name}
        images = {
            key: item for key, item in datasets.items() if "x" in item.dims and item.attrs["name"] not in _OF_CLOUD
        }
        masked = {key: _masked(image, is_clear) for key, image in images.items()}
        return {**datasets, **masked, CLOUD_FRACTION: xr.DataArray(is_cloudy, dims=("y", "x"), attrs=attributes)}


def _require_cloud_mask(file: Level1bFile) -> None:
    if not has_cloud_mask(file):
        raise file.source.error(_NO_MASK, "Use this package's own cloud mask: clear_sky=True, or plain --clear-sky")


def channels_of(scene: Scene) -> list[xr.DataArray]:
    """Return the calibrated channels of a Scene. Call it before composites are made, which drop their attributes."""
    return [dataset for dataset in scene if ORIGIN in dataset.encoding]


def _checked(name: str, dataset: xr.DataArray, swath: Swath) -> xr.DataArray:
    if (dataset.sizes.get("y"), dataset.sizes.get("x", swath.width)) != (len(swath.time), swath.width):
        raise ValueError(f"prepare has changed the shape of {name}. It may mask pixels, but must not cut or resample")
    return dataset.transpose(..., "y", "x", missing_dims="ignore") if "x" in dataset.dims else dataset


def _masked(dataset: xr.DataArray, is_kept: Any) -> xr.DataArray:
    """Return an image without some pixels. Integers keep their type if they have a fill value."""
    kind = kind_of(dataset)
    if dataset.dtype.kind in "iu" and kind.fill_value is not None:
        return dataset.copy(data=np.where(is_kept, dataset.data, dataset.dtype.type(kind.fill_value)))
    values = as_floats(dataset)
    masked = dataset.copy(data=np.where(is_kept, values, values.dtype.type(np.nan)))
    if dataset.dtype.kind == "b":
        masked.attrs = {key: value for key, value in dataset.attrs.items() if key in ("name", "long_name")}
    return masked


@contextmanager
def _without_log_of_missing_datasets() -> Iterator[None]:
    """For every window, satpy would log what this satellite lacks, with the wrong advice to resample."""
    logger = logging.getLogger(Scene.__module__)

    def is_of_use(record: logging.LogRecord) -> bool:
        return SATPY_MISSING_DATASETS_LOG not in record.getMessage()

    logger.addFilter(is_of_use)
    try:
        yield
    finally:
        logger.removeFilter(is_of_use)


# Names


def dataset_names(datasets: Any, any_name: bool = False, clear_sky: Any = False) -> list[str]:
    """Return the names that a Scene knows one or more datasets by. With ``any_name``, unknown ones are allowed."""
    given = [datasets] if isinstance(datasets, str | int) else list(datasets)
    names = list(dict.fromkeys(str(name).removeprefix(_CHANNEL_PREFIX) for name in given))
    if CLOUD_FRACTION in names and clear_sky:  # it comes by itself
        names.remove(CLOUD_FRACTION)
    if not any_name:
        _check_known(names)
    return names


def variable_name(name: str) -> str:
    """Return what ``convert``'s files call a dataset."""
    return f"{_CHANNEL_PREFIX}{name}" if internal_name(name) in SLOTS else name


def uncertainty_of(name: str) -> tuple[str, tuple[str, ...]] | None:
    """Return the channel of a dataset of uncertainty, and the parts that it holds. Return None for other datasets."""
    match = re.fullmatch(rf"{UNCERTAINTY}_(?:({'|'.join(PARTS)})_)?(\w+)", name)
    return (match[2], (match[1],) if match[1] else tuple(PARTS)) if match and name in _reader_names() else None


def _check_known(names: Iterable[str]) -> None:
    for name in names:
        if name not in _reader_names() and name not in _known_names():
            close = difflib.get_close_matches(name, _known_names(), 1)
            hint = f"Did you mean {close[0]!r}?" if close else "`avhrr-pathfinder info` lists those of a file."
            hint = "It comes with clear_sky." if name == CLOUD_FRACTION else hint
            raise ValueError(f"there is no dataset {name!r}. {hint}")


def _known_names() -> frozenset[str]:
    return _reader_names().union(*map(_composite_names, {platform.sensor for platform in PLATFORMS.values()}))


@cache
def _reader_names() -> frozenset[str]:
    [config_files] = configs_for_reader(READER_NAME)
    return frozenset(str(dataset["name"]) for dataset in load_yaml_configs(*config_files)["datasets"].values())


def _composite_names(sensor: str) -> frozenset[str]:
    """Return the names of a sensor's composites. satpy caches them until the user's configuration changes."""
    return frozenset(key["name"] for key in load_compositor_configs_for_sensors([sensor])[0][sensor])


def configuration_digest(*patterns: str) -> str | None:
    """Return the SHA-256 of the user's own satpy files of some kinds, or None if there are none."""
    found = (sorted(Path(folder).glob(pattern)) for folder in satpy.config.get("config_path") for pattern in patterns)
    contents = [path.read_bytes() for paths in found for path in paths]
    return hashlib.sha256(b"\0".join(contents)).hexdigest() if contents else None
