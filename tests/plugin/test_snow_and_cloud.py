"""The colours of ``snow_and_cloud`` and ``day_microphysics_avhrr``, for surfaces as AVHRR typically sees them."""

from dataclasses import replace
from functools import cache

import dask
import numpy as np
import pytest
import rasterio
from alps_scenes import alps, alps_sample
from pyresample import create_area_def
from satpy.enhancements.enhancer import Enhancer, get_enhanced_image
from support import KLM, recording

from satpy_avhrr_pathfinder import ScanResampler, open_scene, swath_area
from satpy_avhrr_pathfinder.calibration.planck import Band
from satpy_avhrr_pathfinder.simulation import Form, Simulation, simulate, write

pytestmark = pytest.mark.slow

NAMES = ["reflectance_3", "day_microphysics_avhrr", "snow_and_cloud"]
#: Per cent in channels 1, 2, 3a and 3b, and kelvin. The figures are not those of the compositor's table.
SURFACES = {
    "snow": (82, 76, 9, 2, 255),
    "water cloud": (72, 70, 50, 18, 258),
    "ice cloud": (80, 79, 26, 4.5, 235),
    "sea": (5, 2.5, 1, 2, 273),
    "forest": (6, 28, 16, 3, 285),
    "desert": (35, 42, 55, 24, 295),
}


@cache
def enhancer():
    return Enhancer()


def stripes(longitude, latitude, sun):
    surface = np.arange(sun.shape[1]) * len(SURFACES) // sun.shape[1]
    *solar, percent, kelvin = np.array(list(SURFACES.values()), np.float32)[surface].T[:, np.newaxis] + 0 * sun
    band = Band(2670, 1.7, 0.9974)
    radiance = band.radiance(kelvin) * (1 - percent / 100) + 5.0 * np.maximum(sun, 0) * percent / 100
    return dict(
        zip(("1", "2", "3a", "3b", "4", "5"), (*solar, band.temperature_k(radiance), kelvin, kelvin), strict=True)
    )


def picture(folder, name, **settings):
    """Return (line, pixel, RGBA) from 0 to 255."""
    scene = open_scene(write(recording(lines=30, earth=stripes, **settings), folder))
    assert name in scene.available_composite_names()
    scene.load([name], calibration="pathfinder")
    return np.asarray(get_enhanced_image(scene[name], enhancer()).pil_image()).astype(int)


def colours(image, line=15):
    return dict(zip(SURFACES, image[line, 34::68, :3], strict=True))


@pytest.mark.parametrize(
    "settings",
    [
        {"platform": "NOAA-10", "angle_deg": 10},
        {"platform": "NOAA-14", "angle_deg": 75},
        KLM | {"angle_deg": 85},
        {"platform": "Metop-B", "angle_deg": 50, "lines_3a": (0, 30)},
    ],
    ids=["AVHRR/1", "AVHRR/2", "3b", "3a"],
)
def test_snow_is_cyan_and_water_cloud_white(settings, tmp_path):
    seen = colours(picture(tmp_path, "snow_and_cloud", **settings))
    assert seen["snow"][0] < 90
    assert seen["snow"][1:].min() > 200
    assert seen["water cloud"].min() > 200
    assert np.ptp(seen["water cloud"]) < 20
    assert seen["snow"][0] + 50 < seen["ice cloud"][0] < seen["water cloud"][0] - 50
    assert seen["sea"].max() < 45
    assert seen["forest"].argmax() == 1
    assert seen["desert"].argmax() == 0


def test_the_switch_of_channel_3_leaves_no_seam_whatever_the_chunks(tmp_path):
    settings = {"platform": "Metop-B", "angle_deg": 60, "lines_3a": (0, 15)}
    image = picture(tmp_path, "snow_and_cloud", **settings)
    assert (image[..., 3] == 255).all()
    by_3a, between, by_3b = (colours(image, line) for line in (10, 15, 20))
    for surface in SURFACES:
        assert np.ptp([by_3a[surface], between[surface], by_3b[surface]], axis=0).max() < 25, surface
    with dask.config.set({"array.chunk-size": 15 * 409 * 4}):
        np.testing.assert_array_equal(picture(tmp_path, "snow_and_cloud", **settings), image)


def test_day_microphysics_has_the_usual_scales(tmp_path):
    seen = colours(picture(tmp_path, "day_microphysics_avhrr", **KLM, start="2010-04-04", angle_deg=30))
    for surface, (_, infrared, _, percent, kelvin) in SURFACES.items():
        expected = 255 * np.array([infrared / 100, (percent / 60) ** (1 / 2.5), (kelvin - 203) / 120])
        np.testing.assert_allclose(seen[surface], expected, atol=3, err_msg=surface)


@pytest.mark.parametrize("name", NAMES)
def test_the_night_is_transparent(name, tmp_path):
    assert (picture(tmp_path, name, **KLM, angle_deg=190)[..., -1] == 0).all()


def test_the_scale_of_reflectance_3_is_fixed(tmp_path):
    grey = picture(tmp_path, "reflectance_3", **KLM, start="2010-04-04", angle_deg=30)[15, 34::68, 0]
    np.testing.assert_allclose(grey, [255 * (row[3] / 40) ** (1 / 1.5) for row in SURFACES.values()], atol=3)


def test_a_file_without_a_third_channel_is_refused(tmp_path):
    scene = open_scene(write(recording(**KLM), tmp_path, Form(bits=16, channels=(1, 2, 4), archive_header=True)))
    with pytest.raises(ValueError, match="needs channel 3a, or channels 3b and 4"):
        scene.load(["snow_and_cloud"])


@pytest.mark.parametrize(
    ("platform", "lines_3a", "resampler"), [("NOAA-10", (0, 0), "nearest"), ("Metop-B", (0, 60), ScanResampler)]
)
def test_they_are_the_same_if_made_after_resampling(platform, lines_3a, resampler, tmp_path):
    path, maps = write(simulate(Simulation(platform=platform, lines_3a=lines_3a, angle_deg=50)), tmp_path), []
    for generate in (True, False):
        scene = open_scene(path)
        scene.load(NAMES, calibration="pathfinder", generate=generate)
        maps.append(scene.resample(swath_area(scene, resolution=8000), resampler=resampler))
    for name in NAMES:
        before, after = (scene[name].values for scene in maps)
        assert np.isfinite(before).mean() > 0.05
        assert np.isclose(before, after, atol=0.05, equal_nan=True).mean() > 0.98, name  # but for the filled line


def snow(longitude, latitude, sun):
    return {name: values.reshape(sun.shape) for name, values in stripes(0, 0, sun.reshape(-1, 1)).items()}


@pytest.mark.parametrize("overlap", ["earliest", "latest"])
def test_on_a_map_no_cell_mixes_two_passes(overlap, tmp_path):
    """Two passes cross the same snow under different suns, the first with 3a and the second with 3b."""
    first = Simulation("Metop-B", start="2015-04-04T12:00", node_hour=12, lines_3a=(0, 120), earth=snow)
    second = replace(first, start="2015-04-04T16:00", node_hour=16, lines_3a=(0, 0))
    scene = open_scene([write(simulate(settings), tmp_path) for settings in (first, second)])
    scene.load([*NAMES, "3a", "3b"], calibration="pathfinder", generate=False)
    area = create_area_def("both", 4326, area_extent=(-8, 10.5, -2, 12), resolution=0.1)
    mapped = scene.resample(area, resampler=ScanResampler, overlap=overlap, method="bilinear")
    assert (mapped["3a"] + mapped["3b"]).notnull().all()
    np.testing.assert_allclose(mapped["snow_and_cloud"].sel(bands="R"), 12 if overlap == "latest" else 9, atol=0.5)
    np.testing.assert_allclose(mapped["reflectance_3"], 2 if overlap == "latest" else np.nan, atol=0.3)


#: Boxes of the Alps that held the same thing under both satellites, as west, south, east and north. They are
#: model-labelled, from the pictures.
WATER_CLOUD = {"fog on the Saone": (4.85, 45.65, 5.4, 46.4), "stratocumulus off Genoa": (8.05, 43.9, 8.65, 44.3)}
GROUND = {
    "snow": (6.2, 44.5, 6.9, 45.4),
    "the Po's plain": (7.8, 45.05, 8.4, 45.5),
    "Provence": (5.7, 43.35, 6.5, 43.75),
    "sea": (7.7, 43.1, 9.1, 43.35),
}


@pytest.fixture(scope="module")
def alps_files(samples, tmp_path_factory):
    return {platform: alps(samples, platform, tmp_path_factory.mktemp("alps")) for platform in ("NOAA-17", "NOAA-18")}


@pytest.fixture(scope="module")
def alps_colours(alps_files):
    """Return the median colour of each box of the real scenes, by composite, with 3a and then with 3b."""
    result = {name: {box: [] for box in WATER_CLOUD | GROUND} for name in ("snow_and_cloud", "day_night")}
    for path in alps_files.values():
        scene = open_scene(path)
        scene.load([*result, "longitude", "latitude"], calibration="pathfinder")
        longitude, latitude = scene["longitude"].values, scene["latitude"].values
        for name, found in result.items():
            image = np.asarray(get_enhanced_image(scene[name], enhancer()).pil_image())[..., :3]
            for box, (west, south, east, north) in (WATER_CLOUD | GROUND).items():
                inside = (longitude > west) & (longitude < east) & (latitude > south) & (latitude < north)
                found[box].append(np.median(image[inside], axis=0))
    return {name: {box: np.array(pair) for box, pair in found.items()} for name, found in result.items()}


@pytest.mark.parametrize("box", WATER_CLOUD)
def test_real_water_cloud_is_white_with_3a_and_with_3b(box, alps_colours, figure):
    seen = alps_colours["snow_and_cloud"][box]
    figure("with 3a, with 3b", seen)
    assert seen.min() > 175
    assert np.ptp(seen, axis=1).max() < 25
    assert (seen[:, 0] - seen[:, 1]).max() < 15  # not pink


def test_real_ground_has_the_same_colours_with_3a_and_with_3b(alps_colours, figure):
    seen = alps_colours["snow_and_cloud"]
    for box in GROUND:
        figure(box, seen[box])
        assert np.ptp(seen[box], axis=0).max() < 16, box
    assert (seen["snow"][:, 0] < 0.45 * seen["snow"][:, 1]).all()
    assert (seen["Provence"].argmin(axis=1) == 2).all()
    assert seen["sea"].max() < 40


def test_day_night_gives_the_real_scenes_natural_colours(alps_colours):
    seen = alps_colours["day_night"]
    for box in WATER_CLOUD:
        assert seen[box].min() > 140
        assert np.ptp(seen[box], axis=1).max() < 35  # a bluish white
    assert (seen["sea"].argmax(axis=1) == 2).all()
    assert (seen["Provence"].argmin(axis=1) == 2).all()


@pytest.mark.filterwarnings("error::satpy_avhrr_pathfinder.Level1bWarning")
@pytest.mark.parametrize("platform", ["NOAA-17", "NOAA-18"])
def test_the_real_scenes_reach_a_saved_map_with_no_alarm(platform, alps_files, samples, tmp_path, figure):
    scene = open_scene(alps_files[platform])
    scene.load(["4", "quality_flags"], calibration="pathfinder")
    assert not scene["quality_flags"].values.any()
    assert scene["4"].attrs["pathfinder_fallbacks"] == ""
    area = create_area_def("alps", 4326, area_extent=(4, 42.5, 11.5, 48.5), resolution=0.02)
    mapped = scene.resample(area, resampler=ScanResampler)
    mapped.save_dataset("4", str(tmp_path / "4.tif"), enhance=False, dtype=np.float32)
    real = alps_sample(samples, platform).isel(y=np.s_[10:-10:9], x=np.s_[10:-10:9])
    with rasterio.open(tmp_path / "4.tif") as saved:
        places = zip(real["longitude"].values.flat, real["latitude"].values.flat, strict=True)
        found_k = np.ravel(list(saved.sample(places, 1)))
    errors_k = found_k - real["CHANNEL_4"].values.ravel()
    figure("median error, median size of the error (K)", (np.nanmedian(errors_k), np.nanmedian(np.abs(errors_k))))
    assert abs(np.nanmedian(errors_k)) < 0.05
    assert np.nanmedian(np.abs(errors_k)) < 1  # GAC's pixels lie 4 km apart, and the sample's 1 km
