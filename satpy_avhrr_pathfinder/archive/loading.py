"""Load what a user asks of an archive, from satellites that may each lack some of it, and let them prepare it."""

import difflib
import logging
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

import xarray as xr
from satpy import Scene
from satpy.composites.config_loader import load_compositor_configs_for_sensors
from satpy.readers.core.config import configs_for_reader
from satpy.readers.core.yaml_reader import load_yaml_configs

from ..platforms import PLATFORMS, SLOTS, internal_name
from ..plugin.drawable import check_meaningful
from ..plugin.reader import READER_NAME, reader_options
from ..swath.options import Options

Prepare = Callable[[Scene], Any]

ANGLES = (
    "solar_zenith_angle",
    "solar_azimuth_angle",
    "sensor_zenith_angle",
    "sensor_azimuth_angle",
    "sun_sensor_azimuth_difference_angle",
)
_CHANNEL_PREFIX = "CHANNEL_"


def pathfinder_options(given: Mapping[str, Any]) -> Options:
    """Return the reader's options, with every correction unless they ask for another calibration."""
    return reader_options({**given, "calib_mode": given.get("calib_mode") or "pathfinder"})


def dataset_names(datasets: Any, prepare: Prepare | None) -> list[str]:
    """Return the names that a Scene knows one or more datasets by. Only ``prepare`` can supply an unknown one."""
    given = [datasets] if isinstance(datasets, str | int) else list(datasets)
    names = list(dict.fromkeys(str(name).removeprefix(_CHANNEL_PREFIX) for name in given))
    if prepare is None:
        _check_known(names)
    return names


def variable_name(name: str) -> str:
    """Return what ``convert``'s files call a dataset."""
    return f"{_CHANNEL_PREFIX}{name}" if internal_name(name) in SLOTS else name


def load_prepared(scene: Scene, names: Sequence[str], prepare: Prepare | None) -> dict[str, xr.DataArray]:
    """Load the datasets and hand the Scene to ``prepare``. Return them by name, with any that it has added.

    What this instrument cannot give is left out. ``prepare`` may change the Scene, or return another.
    """
    [sensor] = scene.sensor_names
    loadable = _reader_names() | _composite_names(sensor)
    for name in names:
        check_meaningful(scene, name)
    _load_what_there_is(scene, [name for name in names if name in loadable])
    if prepare is None:
        return {name: scene[name] for name in names if name in scene}
    platform = next(platform for platform in PLATFORMS.values() if platform.sensor == sensor)
    # Being lazy, these cost nothing unless they are used.
    _load_what_there_is(scene, [*map(platform.label, platform.channels), *ANGLES, "longitude", "latitude"])
    prepared = prepare(scene)
    if isinstance(prepared, xr.DataArray | xr.Dataset | Mapping):
        raise ValueError(
            "prepare returned data, which would be lost. Put them into the Scene, as in scn['4'] = scn['4'].where(...)"
        )
    scene = prepared if isinstance(prepared, Scene) else scene
    _check_known([name for name in names if name not in scene])
    known = _known_names()
    added = [key["name"] for key in scene.keys() if key["name"] not in known]  # noqa: SIM118 (a Scene is no dict)
    return {name: scene[name] for name in (*names, *added) if name in scene}


def _load_what_there_is(scene: Scene, names: list[str]) -> None:
    """For every swath, satpy would log what this satellite lacks, with the wrong advice to resample."""
    logger = logging.getLogger(Scene.__module__)

    def is_of_use(record: logging.LogRecord) -> bool:
        return "datasets were not created" not in record.getMessage()

    logger.addFilter(is_of_use)
    try:
        scene.load(names)
    finally:
        logger.removeFilter(is_of_use)


def _check_known(names: Sequence[str]) -> None:
    for name in names:
        if name not in _reader_names() and name not in _known_names():
            close = difflib.get_close_matches(name, _known_names(), 1)
            hint = f"Did you mean {close[0]!r}?" if close else "`avhrr-pathfinder info` lists those of a file."
            raise ValueError(f"there is no dataset {name!r}. {hint}")


def _known_names() -> frozenset[str]:
    return _reader_names().union(*map(_composite_names, {platform.sensor for platform in PLATFORMS.values()}))


@cache
def _reader_names() -> frozenset[str]:
    [config_files] = configs_for_reader(READER_NAME)
    return frozenset(str(dataset["name"]) for dataset in load_yaml_configs(*config_files)["datasets"].values())


def _composite_names(sensor: str) -> frozenset[str]:
    """satpy caches these, and knows when the user's configuration has changed."""
    return frozenset(key["name"] for key in load_compositor_configs_for_sensors([sensor])[0][sensor])
