"""What the tests share."""

import csv
import warnings
from functools import lru_cache
from pathlib import Path

import dask
import numpy as np
import pytest
from pyproj import Geod
from satpy import Scene

from satpy_avhrr_pathfinder import Level1bWarning, open_scene
from satpy_avhrr_pathfinder.cli.main import main
from satpy_avhrr_pathfinder.simulation import Simulation, simulate

READER = "avhrr_l1b_pathfinder"
CHANNELS = ["1", "2", "3", "3a", "3b", "4", "5"]
ANGLES = [
    "solar_zenith_angle",
    "solar_azimuth_angle",
    "sensor_zenith_angle",
    "sensor_azimuth_angle",
    "sun_sensor_azimuth_difference_angle",
]
EVERYTHING = [*CHANNELS, "longitude", "latitude", "quality_flags"]
#: One of each family. The first has no clock table.
POD, KLM = {"platform": "NOAA-12", "start": "1996-06-21T11:00"}, {"platform": "NOAA-19"}
both_families = pytest.mark.parametrize("family", [POD, KLM], ids=["POD", "KLM"])


def ramp(longitude, latitude, sun):
    """A quick Earth that runs through the range of scenes across the swath."""
    across = np.linspace(0, 1, sun.shape[1], dtype=np.float32) + np.float32(0.01) * np.sin(20 * latitude)
    solar = {"1": 5 + 80 * across, "2": 4 + 75 * across, "3a": 2 + 40 * across}
    return solar | {"3b": 310 - 55 * across, "4": 310 - 95 * across, "5": 308 - 94 * across}


@lru_cache(maxsize=12)
def _simulated(settings):
    return simulate(Simulation(**{"earth": ramp, **dict(settings)}))


def recording(**settings):
    """Return a simulated recording that the test may damage."""
    return _simulated(tuple(sorted(settings.items()))).take(slice(None))


def computed(scene):
    """Return a Scene's datasets by name, computed."""
    arrays = dask.compute(*(dataset.data for dataset in scene))
    return {dataset.attrs["name"]: dataset.copy(False, array) for dataset, array in zip(scene, arrays, strict=True)}


def load(paths, names=EVERYTHING, calibration="pathfinder", modifiers="*", **options):
    scene = open_scene(paths, **options)
    scene.load(names, calibration=calibration, modifiers=modifiers)
    return computed(scene)


def load_damaged(paths, **arguments):
    """Load a file that must give exactly one warning."""
    with pytest.warns(Level1bWarning) as caught:
        data = load(paths, **arguments)
    assert sum(warning.category is Level1bWarning for warning in caught) == 1
    return data


def load_with_pygac(path, simulated, names, calibration="*", **options):
    """Load through satpy's avhrr_l1b_gaclac."""
    (path.parent / "orbit.tle").write_text("\n".join(simulated.elements) + "\n")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        options |= {"tle_dir": str(path.parent), "tle_name": "orbit.tle"}
        scene = Scene([str(path)], reader="avhrr_l1b_gaclac", reader_kwargs=options)
        scene.load(names, calibration=calibration)
        return computed(scene)


def run(*arguments):
    """Run a command of ``avhrr-pathfinder``, and return its exit status."""
    return main(list(map(str, arguments)))


def others(lines, count=120):
    return np.setdiff1d(np.arange(count), lines)


def flagged(data, meaning):
    """Return the lines with a flag, found as a user would: by its CF attributes."""
    flags = data["quality_flags"]
    mask = flags.attrs["flag_masks"][flags.attrs["flag_meanings"].split().index(meaning)]
    return np.flatnonzero(flags.values & mask).tolist()


def distance_km(first, second):
    """Return the distance between the positions in two mappings."""
    arrays = [np.asarray(item[name], np.float64) for item in (first, second) for name in ("longitude", "latitude")]
    return Geod(ellps="WGS84").inv(*arrays)[2] / 1000


def worst(data, truth, name, lines=slice(None)):
    """Return a channel's largest error. NaN must be where the truth has none, and nowhere else."""
    values, expected = data[name].values[lines], truth["3b" if name == "3" else name][lines]
    np.testing.assert_array_equal(np.isnan(values), np.isnan(expected))
    return np.abs(np.nan_to_num(values - expected)).max()


def assert_true(data, truth, lines=slice(None), kelvin=0.1, km=1.6):
    """Assert that lines have their true time, place and value."""
    np.testing.assert_array_equal(data["4"]["acq_time"].values[lines], truth["time"][lines])
    assert distance_km(data, truth)[lines].max() < km
    for name in data.keys() & CHANNELS:
        assert worst(data, truth, name, lines) < (kelvin if data[name].attrs["units"] == "K" else 0.02), name


def assert_same(first, second):
    assert first.keys() == second.keys()
    for name in first:
        np.testing.assert_array_equal(first[name], second[name], err_msg=name)
        np.testing.assert_array_equal(first[name]["acq_time"], second[name]["acq_time"])


def assert_follows_cf(path):
    """Assert that compliance-checker finds nothing to require or recommend in a netCDF file."""
    from compliance_checker.runner import CheckSuite, ComplianceChecker

    report = path.with_suffix(".txt")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        CheckSuite.load_all_available_checkers()
        passed, crashed = ComplianceChecker.run_checker(str(path), ["cf:1.8"], 0, "normal", output_filename=str(report))
    assert (passed, crashed) == (True, False), report.read_text()


def table(name):
    with (Path(__file__).parent / "data" / f"{name}.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def patched(data, offset, replacement):
    return data[:offset] + replacement + data[offset + len(replacement) :]


def saved(folder, data, name="file.l1b"):
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    (folder / name).write_bytes(data)
    return folder / name
