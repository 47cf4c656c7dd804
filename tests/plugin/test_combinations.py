"""The main job, from load to a saved map, in combinations that are drawn at random.

Each map is judged by the truth round its cells, and by the same graph unoptimised. ``AVHRR_DRAWS=100:300`` runs those
seeds in place of the usual few.
"""

import os
import random
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cache

import dask
import dask.array as da
import numpy as np
import pytest
import rasterio
import satpy
import xarray as xr
from distributed import Client, LocalCluster
from metop_scene import metop_a, metop_a_recording
from PIL import Image
from pyresample import create_area_def
from satpy.composites.aux_data import StaticImageCompositor
from satpy.composites.config_loader import load_compositor_configs_for_sensors
from satpy.dataset import create_filtered_query
from satpy.enhancements.enhancer import get_enhanced_image
from scipy.spatial import KDTree
from support import CHANNELS

from satpy_avhrr_pathfinder import ScanResampler, open_scene
from satpy_avhrr_pathfinder.simulation import Simulation, simulate, write

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::satpy_avhrr_pathfinder.Level1bWarning")]

SEEDS = range(*map(int, os.environ["AVHRR_DRAWS"].split(":"))) if "AVHRR_DRAWS" in os.environ else [0, 3, 4, 6, 20]
ORBIT_LINES = 12_240
#: Whole orbits are judged by these of their pixels, which include both edges of the scan.
THINNED = np.s_[::8, ::3]
#: A cell may show anything from this far beyond its corners: a resampler's reach, and the gaps in the thinned truth.
REACH_KM = 70
#: With the weight of each.
SOURCES = {"NOAA-17": 9, "NOAA-12": 3, "Metop-A": 2, "TIROS-N": 1, "AAPP": 1}
RESAMPLERS = {
    "scan": {"resampler": ScanResampler},
    "scan, bilinear": {"resampler": ScanResampler, "method": "bilinear"},
    "scan, latest": {"resampler": ScanResampler, "overlap": "latest"},
    "scan, not cut": {"resampler": ScanResampler, "reduce_data": False},
    "nearest": {"resampler": "nearest"},
    "scan, daylight": {"resampler": ScanResampler, "overlap": "daylight"},
    "scan, same pixel": {"resampler": ScanResampler, "same_pixel": True},
    "ewa": {"resampler": "ewa"},
    "bucket_avg": {"resampler": "bucket_avg"},
}


@dataclass(frozen=True)
class Draw:
    source: str
    orbits: int
    resampler: str
    area: str
    generate: bool
    output: str
    cluster: bool

    def __str__(self):
        return "-".join(str(value) for value in vars(self).values())


def draw(seed):
    choice = random.Random(seed)
    return Draw(
        source=choice.choices(list(SOURCES), SOURCES.values())[0],
        orbits=choice.randint(1, 4),
        resampler=choice.choice(list(RESAMPLERS)),
        area=choice.choice(["regional", "polar", "world"]),
        generate=choice.random() < 0.5,
        output=choice.choice(["values", "geotiff", "cf", "simple_image"]),
        cluster=choice.random() < 0.25,
    )


def smooth_earth(longitude, latitude, sun):
    """Every channel has its own pattern, so that neither a wrong place nor a wrong band passes."""
    longitude, latitude = np.deg2rad(longitude), np.deg2rad(latitude)
    x, y, z = np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)
    a, b, c = np.sin(5 * x + 2 * z), np.sin(5 * y + 1), np.sin(4 * z + 3 * x - 2 * y)
    kelvin = 272 + 22 * a + 8 * b
    return {
        "1": 40 + 25 * b,
        "2": 45 + 25 * c,
        "3a": 25 + 15 * a,
        "3b": kelvin + 9 + 6 * c,
        "4": kelvin,
        "5": kelvin - 3 + 2 * b,
    }


@pytest.fixture(scope="module")
def orbit(tmp_path_factory):
    """Gives the path and the truth of a platform's first, second or later orbit, which is simulated when first used."""

    @cache
    def simulated(platform, number):
        first = simulate(Simulation(platform, lines=2, earth=smooth_earth, node_hour=10))
        start = first.time[0] + np.timedelta64(500 * ORBIT_LINES * number, "ms")
        lines_3a = (0, 4000) if platform == "NOAA-17" else (0, 0)
        settings = {"start": str(start), "elements": first.elements, "lines_3a": lines_3a, "seed": number}
        recording = simulate(Simulation(platform, lines=ORBIT_LINES, earth=smooth_earth, **settings))
        truth = {name: values[THINNED].copy() for name, values in recording.truth.items() if values.ndim == 2}
        return write(recording, tmp_path_factory.mktemp("orbit")), truth

    return simulated


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as started:
        yield started


def source_files(drawn, request, folder):
    """Return the paths, the part of the swath that judges, and its truth. Two real files have only their own values."""
    if drawn.source.startswith("NOAA"):
        paths, truths = zip(
            *(request.getfixturevalue("orbit")(drawn.source, n) for n in range(drawn.orbits)), strict=True
        )
        return paths, THINNED, {name: np.concatenate([truth[name] for truth in truths]) for name in truths[0]}
    samples = request.getfixturevalue("samples")
    if drawn.source == "Metop-A":
        return [metop_a(samples, folder)], np.s_[:, :], metop_a_recording(samples).truth
    return list(samples.glob("*.TN.*" if drawn.source == "TIROS-N" else "hrpt_*.l1b")), np.s_[:, :], {}


def offered(scene):
    """Return the channels, and the composites that need nothing to be downloaded."""
    by_sensor, _ = load_compositor_configs_for_sensors(scene.sensor_names)
    compositors = {key["name"]: item for of_sensor in by_sensor.values() for key, item in of_sensor.items()}

    def is_local(item):
        query = create_filtered_query(item, None)
        if (compositor := compositors.get(query.get("name"))) is None:
            return set(query.get("modifiers") or ()) <= {"sunz_corrected", "effective_solar_pathlength_corrected"}
        inputs = [*compositor.attrs["prerequisites"], *compositor.attrs["optional_prerequisites"]]
        return not isinstance(compositor, StaticImageCompositor) and all(map(is_local, inputs))

    channels = [name for name in scene.available_dataset_names() if name in CHANNELS]
    return channels + [name for name in scene.available_composite_names() if is_local(name)]


def true_swath(paths, name, part, truth):
    """Return the longitudes, latitudes and (band, pixel) values of a dataset that is made from the true channels."""
    scene = open_scene(paths)
    scene.load([name], calibration="pathfinder", generate=False)
    scene = scene[part]
    for dataset in scene:
        area, label = dataset.attrs["area"], dataset.attrs["name"]
        if (values := truth.get("3b" if label == "3" else label)) is not None:
            dataset.data = da.from_array(values.astype(np.float32), dataset.chunks)
    scene.generate_possible_composites(unload=True)
    positions = (truth["longitude"], truth["latitude"]) if truth else dask.compute(*area.get_lonlats())
    return *(np.ravel(part) for part in positions), scene[name].values.reshape(-1, area.size)


def drawn_area(kind, longitude, latitude, choice):
    """Return a map and the size of its largest cells in km. A region lies round some pixel."""
    if kind == "world":
        return create_area_def("world", "EPSG:4326", area_extent=(-180, -90, 180, 90), resolution=0.3), 34
    if kind == "polar":
        crs = choice.choice(["EPSG:3413", "EPSG:3976", "EPSG:6931"])
        return create_area_def("polar", crs, area_extent=(-4e6, -4e6, 4e6, 4e6), resolution=8000), 9
    pixel = choice.randrange(len(longitude))
    crs = {"proj": "laea", "lon_0": float(longitude[pixel]), "lat_0": float(latitude[pixel])}
    return create_area_def("region", crs, area_extent=(-1.2e6, -0.9e6, 1.2e6, 0.9e6), resolution=6000), 6


def saved(scene, name, output, folder):
    """Return a dataset's (band, y, x) as the output holds it."""
    if output == "values":
        return scene[name].values
    if output == "geotiff":
        as_values = {"enhance": False, "dtype": np.float32, "fill_value": np.nan} if scene[name].ndim == 2 else {}
        scene.save_dataset(name, str(folder / "map.tif"), **as_values)
        with rasterio.open(folder / "map.tif") as file:
            return file.read()
    if output == "cf":
        scene.save_datasets("cf", str(folder / "map.nc"), [name], include_lonlats=False)
        with xr.open_dataset(folder / "map.nc") as file:
            return file[f"CHANNEL_{name}" if name in CHANNELS else name].values
    scene.save_dataset(name, str(folder / "map.png"))
    return np.moveaxis(np.atleast_3d(Image.open(folder / "map.png")), -1, 0)


def vectors_km(longitude, latitude):
    longitude, latitude = np.deg2rad(np.array([longitude, latitude], float))
    return 6371 * np.stack(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)], -1
    )


def is_surrounded(cell, pixels):
    """Return whether a cell has a pixel close by, and others well beyond it in every direction."""
    east = np.cross([0, 0, 1], cell)
    offsets = (pixels - cell) @ np.stack([axis / np.linalg.norm(axis) for axis in (east, np.cross(cell, east))], axis=1)
    distances, sectors = np.hypot(*offsets.T), np.floor(np.arctan2(*offsets.T) * 3 / np.pi)
    return (distances < 15).any() and len(set(sectors[distances > 20])) >= 6


def judge(mapped, area, cell_km, swath, leaves_holes):
    """Assert that cells lie within the range of the true pixels round them, and are empty only where they should be."""
    longitude, latitude, true = swath
    tree = KDTree(vectors_km(longitude, latitude), balanced_tree=False, compact_nodes=False)
    mapped, cells = mapped.reshape(len(true), -1), vectors_km(*area.get_lonlats()).reshape(-1, 3)
    is_filled, generator = np.isfinite(mapped).any(axis=0), np.random.default_rng(0)
    spread = np.nan_to_num(np.ptp(np.nanquantile(true, [0.02, 0.98], axis=1), axis=0))
    tolerance = 0.02 * spread + 1e-3 * np.nan_to_num(np.nanmedian(np.abs(true), axis=1)) + 1e-3

    wrong = []
    for cell in generator.permutation(np.flatnonzero(is_filled))[:300]:
        near = true[:, tree.query_ball_point(cells[cell], REACH_KM + cell_km)]
        assert near.size, "a cell far from the swath is filled"
        low, high = np.fmin.reduce(near, axis=1) - tolerance, np.fmax.reduce(near, axis=1) + tolerance
        wrong.append(((mapped[:, cell] < low) | (mapped[:, cell] > high)).any())
    assert sum(wrong) <= 0.01 * len(wrong), "cells differ from the truth"

    if not leaves_holes:
        holes = []
        for cell in generator.choice(len(cells), 1500):
            near = tree.query_ball_point(cells[cell], REACH_KM + cell_km)
            if is_surrounded(cells[cell], tree.data[near]) and np.isfinite(true[:, near]).all():
                holes.append(not is_filled[cell])
        assert sum(holes) <= 0.02 * len(holes) + 1, "the map has holes"


@pytest.mark.parametrize("seed", SEEDS, ids=lambda seed: f"{seed}-{draw(seed)}")
def test_a_drawn_combination(seed, request, tmp_path):
    drawn, choice = draw(seed), random.Random(f"{seed} details")
    paths, part, truth = source_files(drawn, request, tmp_path)
    scene = open_scene(paths)
    name = choice.choice(offered(scene))
    print(name)
    swath = true_swath(paths, name, part, truth)
    area, cell_km = drawn_area(drawn.area, *swath[:2], choice)

    # Neither satpy's GeoTIFF writer nor the tree of its nearest can go to other processes, whatever the reader.
    on_cluster = drawn.cluster and drawn.output != "geotiff" and drawn.resampler != "nearest"
    scheduler = Client(request.getfixturevalue("cluster")) if on_cluster else nullcontext()
    # EWA averages passes under different Suns, and a composite of such means is not among the true ones.
    generate = drawn.generate or (drawn.resampler == "ewa" and drawn.area == "polar" and drawn.orbits > 1)
    with satpy.config.set(download_aux=False), scheduler:
        scene.load([name], calibration="pathfinder", generate=generate)
        mapped = scene.resample(area, **RESAMPLERS[drawn.resampler])
        result = saved(mapped, name, drawn.output, tmp_path)
    [plain] = dask.compute(mapped[name].data, optimize_graph=False)

    if result.dtype == np.uint8:
        picture = get_enhanced_image(mapped[name].copy(data=da.from_array(plain, mapped[name].chunks)))
        np.testing.assert_allclose(result, picture.finalize()[0].values, atol=1)
    else:
        np.testing.assert_allclose(result.reshape(plain.shape), plain, rtol=1e-5, atol=1e-5)
    judge(plain, area, cell_km, swath, leaves_holes=drawn.resampler == "bucket_avg")
