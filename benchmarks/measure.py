"""One measurement, in a process of its own: ``measure.py WHO JOB WARM_UP_FILE FILE...``. Linux only.

The job is first done on the small file, so that imports and satpy's configuration are not timed. Whatever not every
checkout of the package has is imported only by the job that needs it.
"""

import gc
import json
import logging
import sys
import tempfile
import time
import uuid
import warnings
from pathlib import Path

import dask
import numpy as np
import pandas as pd
from pyorbital.orbital import Orbital
from pyresample import create_area_def
from satpy import Scene

import satpy_avhrr_pathfinder
from satpy_avhrr_pathfinder.simulation.orbit import two_line_elements

ANGLES = [
    "solar_zenith_angle",
    "solar_azimuth_angle",
    "sensor_zenith_angle",
    "sensor_azimuth_angle",
    "sun_sensor_azimuth_difference_angle",
]
ARCTIC = create_area_def("arctic", "EPSG:3413", area_extent=(-3.1e6, -3.1e6, 3.1e6, 3.1e6), resolution=5000)
WORLD = create_area_def("world", "EPSG:4326", area_extent=(-180, -90, 180, 90), resolution=0.25)
DOME_C, UNDER_THE_TRACK = (123.35, -75.1), (43.5, 11.5)


def loaded(who: str, paths: list[str], names: list[str], **options: object) -> Scene:
    if who == "pygac":
        options = {"tle_dir": str(Path(paths[0]).parent), "tle_name": "orbit.tle"}
    scene = Scene(paths, reader="avhrr_l1b_gaclac" if who == "pygac" else "avhrr_l1b_pathfinder", reader_kwargs=options)
    if names:
        scene.load(names, calibration="*" if who == "pygac" else "pathfinder")
    return scene


def resampled(who: str, scene: Scene, area: object) -> Scene:
    """Use ScanResampler for "ours", if this checkout has it, and else satpy's default."""
    resampler = getattr(satpy_avhrr_pathfinder, "ScanResampler", None) if who == "ours" else None
    return scene.resample(area, resampler=resampler)


def means(who: str, paths: list[str]) -> object:
    """Average five channels on the global grid."""
    if who == "ours":
        return satpy_avhrr_pathfinder.grid_files(paths, WORLD, channels_of(paths[0]), period="all").compute()
    scene = loaded(who, paths, channels_of(paths[0])).resample(WORLD, resampler="bucket_avg")
    return dask.compute(*(dataset.data for dataset in scene))


def small_part(job: str, paths: list[str]) -> object:
    """Get five channels at a site or in a box of five degrees, under the start of the simulated orbit."""
    if job == "site":
        result = satpy_avhrr_pathfinder.extract_sites(paths, {"site": UNDER_THE_TRACK}, channels_of(paths[0]))
    else:
        box = [degrees + edge for edge in (-2.5, 2.5) for degrees in UNDER_THE_TRACK]
        result = satpy_avhrr_pathfinder.grid_files(paths, box, channels_of(paths[0]), resolution="0.25deg").compute()
    assert result["CHANNEL_4"].count(), "the place is not under the track"
    return result


def archive_work(job: str, paths: list[str], folder: str) -> object:
    """Do one of the jobs that show how the cost of the archive functions grows."""
    package, random = satpy_avhrr_pathfinder, np.random.default_rng(0)
    if job in ("plain", "clear_sky"):
        return package.grid_files(paths, WORLD, "4", period="all", clear_sky=job == "clear_sky").compute()
    if job.startswith("save"):
        chosen = paths if job == "save_all" else paths[: -(-len(paths) // 4)]
        return package.grid_files(chosen, WORLD, "4").to_netcdf(f"{folder}/{uuid.uuid4().hex}.nc")
    if job.startswith("open"):
        with dask.config.set(num_workers=1 if job == "open_serial" else 2):
            return package.open_scene(paths)
    if job == "match":
        count = 1_000_000 if len(paths) > 1 else 1000
        time = np.datetime64("2010-06-07") + random.integers(0, 30 * 86_400, count).astype("timedelta64[s]")
        places = {"longitude": random.uniform(-180, 180, count), "latitude": random.uniform(-70, 70, count)}
        return package.match_observations(paths, pd.DataFrame(places | {"time": time}), ["4", "5"])
    start = np.datetime64("2010-06-21T11:00")
    time = start + np.linspace(10, 3590, 100).astype("timedelta64[s]")
    first, second = two_line_elements(start, 10, 14)
    longitude, latitude, _ = Orbital("simulated", line1=first, line2=second).get_lonlatalt(time)
    sites = dict(enumerate(zip(longitude, latitude, strict=True)))
    table = package.extract_sites(paths[1:] if job == "sites_granules" and paths[1:] else paths[:1], sites, "4")
    assert len(table) == 100 or len(paths) == 1, "the sites are not under the track"
    return table


def channels_of(path: str) -> list[str]:
    return ["1", "2", "3" if ".NJ." in path else "3b", "4", "5"]


def work(who: str, job: str, paths: list[str], folder: str) -> object:
    if who == "numpy":
        from floor import bare_numpy

        return bare_numpy(paths[0])
    if job == "info":
        from satpy_avhrr_pathfinder.cli.main import main

        return main(["info", *paths])
    if job == "netcdf":
        from satpy_avhrr_pathfinder.level1b.inputs import find_inputs
        from satpy_avhrr_pathfinder.outputs.conversion import ConversionJob

        return ConversionJob(find_inputs(paths[0]).files[0], Path(folder))(Path(folder, uuid.uuid4().hex))
    if job == "find":
        return satpy_avhrr_pathfinder.find_passes(paths, DOME_C)
    if job == "find_by_name":
        return satpy_avhrr_pathfinder.find_passes(paths, DOME_C, start="2020-01-01", end="2020-01-02")
    if job in ("site", "region"):
        return small_part(job, paths)
    if job.startswith(("plain", "clear_sky", "save", "open", "match", "sites")):
        return archive_work(job, paths, folder)
    if job == "loads":
        return [len(work(who, "load", [path], folder)) for path in paths]
    if job == "means":
        return means(who, paths)
    if job in ("scene", "calibrate"):
        return loaded(who, paths, ["4"] if job == "calibrate" else [])
    if job == "png":
        scene = resampled(who, loaded(who, paths, ["overview"]), ARCTIC)
        return scene.save_dataset("overview", f"{folder}/overview.png")
    if job == "mosaic":
        return resampled(who, loaded(who, paths, ["4"]), WORLD)["4"].values

    names = [*channels_of(paths[0]), "longitude", "latitude"]
    names = {"one": ["4"], "angles": names + ANGLES}.get(job, names)
    lines = Path(paths[0]).stat().st_size // (4608 if "GHRR" in paths[0] else 15872)
    scene = loaded(who, paths, names, **{"tenth": {"end_line": lines // 10}, "terrain": {"terrain": True}}.get(job, {}))
    return dask.compute(*(scene[name].data for name in names), scheduler="sync" if job == "thread" else "threads")


def memory_mb(field: str) -> float:
    [line] = [line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith(field)]
    return int(line.split()[1]) * 1024 / 1e6


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    who, job, warm_up, *paths = sys.argv[1:]
    with tempfile.TemporaryDirectory() as folder:
        work(who, job, [warm_up], folder)
        gc.collect()
        Path("/proc/self/clear_refs").write_text("5")  # forget the peak so far
        before_mb, start, cpu_start = memory_mb("VmRSS"), time.perf_counter(), time.process_time()
        result = work(who, job, paths, folder)
        seconds, cpu_seconds, peak_mb = time.perf_counter() - start, time.process_time() - cpu_start, memory_mb("VmHWM")
    print(json.dumps({"seconds": seconds, "cpu_seconds": cpu_seconds, "mb": peak_mb - before_mb, "peak_mb": peak_mb}))
