"""The datasets and options of the reader, and what a Scene lists."""

import pickle
import warnings
from pathlib import Path

import dask
import numpy as np
import pytest
import rasterio
import satpy
import xarray as xr
import yaml
from loading import SOLAR, THERMAL, loaded
from metop_scene import metop_a
from PIL import Image
from satpy import Scene
from support import (
    ANGLES,
    CHANNELS,
    EVERYTHING,
    KLM,
    POD,
    READER,
    assert_same,
    both_families,
    computed,
    load,
    load_with_pygac,
    recording,
    saved,
)

import satpy_avhrr_pathfinder
from satpy_avhrr_pathfinder import open_scene, polar_area
from satpy_avhrr_pathfinder.simulation import encode, write


def test_datasets_are_lazy_and_described(klm):
    scene = Scene([klm], reader=READER)
    listed = {name for name in scene.available_dataset_names() if not name.startswith("uncertainty")}
    others = {"qual_flags", "channel_3_select", "surface_altitude", "land_mask", "temperature_3", "local_solar_time"}
    assert listed == {*EVERYTHING, *ANGLES, *others, "cloud_mask", "cloud_tests"} - {"3"}
    scene.load(["1", "4", "sensor_zenith_angle"], calibration="pathfinder")
    for dataset in scene:
        assert (dataset.dims, dataset.dtype, dataset.chunks is None) == (("y", "x"), np.float32, False)
        assert dataset.attrs["area"] is scene["4"].attrs["area"]
        assert dataset.attrs["start_time"] == dataset["acq_time"].values[0].astype("datetime64[ms]").item()
        assert dataset.attrs["pathfinder_version"] == satpy_avhrr_pathfinder.__version__
    assert [scene[name].attrs["units"] for name in "14"] == ["%", "K"]
    assert set(scene["4"].attrs["pathfinder_corrections"].split()) == set(THERMAL)
    assert set(scene["1"].attrs["pathfinder_corrections"].split()) == set(SOLAR)
    assert scene["1"].attrs["calib_coeffs_version"] == "patmosx_2023"


@pytest.mark.slow
def test_the_grounds_height_and_the_land_mask(samples, tmp_path):
    data = load(metop_a(samples, tmp_path), ["surface_altitude", "land_mask", "longitude", "latitude"])

    def nearest(name, longitude, latitude):
        distance = np.hypot(data["longitude"].values - longitude, data["latitude"].values - latitude)
        return data[name].values.flat[distance.argmin()]

    madrid, biscay = (-3.7, 40.4), (-5, 45.5)
    assert (nearest("land_mask", *madrid), nearest("land_mask", *biscay)) == (1, 0)
    assert nearest("surface_altitude", *madrid) == pytest.approx(650, abs=120)
    assert nearest("surface_altitude", *biscay) == 0
    assert (data["surface_altitude"].attrs["units"], data["surface_altitude"].attrs["source"]) == ("m", "ETOPO5")
    assert data["land_mask"].attrs["area"] is data["surface_altitude"].attrs["area"]


@pytest.mark.slow
@both_families
def test_a_plain_load_is_what_noaa_delivered(family, tmp_path):
    simulated = recording(**family)
    path = write(simulated, tmp_path)
    data, radiance = load(path, calibration="*"), load(path, calibration="radiance")
    assert (data["4"].attrs["calibration"], data["4"].attrs["pathfinder_corrections"]) == ("brightness_temperature", "")
    counts = simulated.counts[0].astype(float)
    np.testing.assert_allclose(radiance["4"][0], np.polyval(simulated.thermal[0, 1, ::-1], counts[:, 3]), atol=0.06)
    slope, intercept, high_slope, high_intercept, switch = simulated.solar[0, 0]
    albedo = np.where(
        counts[:, 0] > switch, high_slope * counts[:, 0] + high_intercept, slope * counts[:, 0] + intercept
    )
    np.testing.assert_allclose(data["1"][0], albedo * 1.0163**2, rtol=5e-4)  # the Sun's distance on 21 June
    per_um = 200.1 / 0.124 if family is POD else 126.87 / 0.0778
    np.testing.assert_allclose(radiance["1"][0], albedo * per_um / (100 * np.pi), rtol=5e-3)


def test_3a_and_3b_are_told_apart_line_by_line(klm):
    for calibration in ("counts", "*", "pathfinder"):
        data = load(klm, ["3a", "3b"], calibration)
        assert np.flatnonzero(data["3a"].notnull().any("x")).tolist() == list(range(41, 80))
        assert np.flatnonzero(data["3b"].notnull().any("x")).tolist() == [*range(40), *range(81, 120)]


@pytest.mark.slow
def test_results_depend_on_neither_chunks_nor_the_range_of_lines(klm):
    whole = load(klm, EVERYTHING + ANGLES)
    with dask.config.set({"array.chunk-size": "28KiB"}):
        scene = open_scene(klm, start_line=33, end_line=100)
        scene.load(EVERYTHING + ANGLES, calibration="pathfinder")
    assert scene["4"].data.numblocks == (4, 1)
    assert_same(computed(scene), {name: dataset[33:101] for name, dataset in whole.items()})
    assert load(klm, ["4"], start_line=110, end_line=0)["4"].sizes["y"] == 10
    assert load(klm, ["4"], end_line=9999)["4"].sizes["y"] == 120


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"calib_mod": "pathfinder"}, TypeError, "Did you mean 'calib_mode'"),
        ({"calibration_file": "x"}, TypeError, "Did you mean 'coefficients'"),
        ({"calib_mode": "best"}, ValueError, "nominal, pathfinder"),
        ({"solar_coefficients": "patmos"}, ValueError, "patmosx_2023, patmosx_2017, rao_chen"),
        ({"gain_cutoff_minutes": -1}, ValueError, "positive"),
        ({"start_line": 9, "end_line": 5}, ValueError, "before start_line"),
        ({"start_line": 500}, ValueError, "it has 120 lines"),
        ({"adjust_clock_drift": "no"}, ValueError, "True or False"),
    ],
)
def test_bad_options(options, error, words, klm):
    with pytest.raises(error, match=words):
        Scene([klm], reader=READER, reader_kwargs=options)


def test_a_set_without_a_row_falls_back_and_says_so(klm):
    channel = load(klm, ["1"], solar_coefficients="rao_chen")["1"]
    assert "rao_chen has no row" in channel.attrs["pathfinder_fallbacks"]
    assert (channel.attrs["pathfinder_corrections"], channel.attrs["calib_coeffs_version"]) == (SOLAR[0], "level1b")


def test_a_slope_beyond_the_years_of_its_fit_is_recorded_or_refused(tmp_path):
    path = write(recording(platform="Metop-C", start="2030-06-01T11:00", lines_3a=(0, 120)), tmp_path)
    data = load(path, ["1", "3a"], solar_coefficients="patmosx_2023_parabola")
    assert "beyond the years" in data["1"].attrs["pathfinder_fallbacks"]
    assert "no plausible slope" in data["3a"].attrs["pathfinder_fallbacks"]


@pytest.mark.parametrize("platform", ["NOAA-10", "NOAA-14", "NOAA-19"])
def test_the_loads_of_level1c4pps_and_pygac_fdr(platform, tmp_path):
    simulated = recording(platform=platform)
    path = write(simulated, tmp_path)
    options = {"tle_dir": "/nowhere", "tle_name": "TLE_%(satname)s.txt", "tle_thresh": 7, "strip_invalid_coords": True}
    scene = Scene(filenames=[str(path)], reader=READER, reader_kwargs=options | {"start_line": None, "end_line": None})
    scene.load(CHANNELS)
    scene.load(["latitude", "longitude", "qual_flags", *ANGLES])
    assert {"sensor", "resolution", "calib_coeffs_version", "sun_earth_distance_correction_factor"} <= set(
        scene["4"].attrs
    )
    assert all("acq_time" in dataset.coords for dataset in scene)
    assert scene["qual_flags"].dims == ("y", "num_flags")
    np.testing.assert_array_equal(scene["qual_flags"], load_with_pygac(path, simulated, ["qual_flags"])["qual_flags"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("platform", "names"),
    [
        ("NOAA-10", ["overview", "day_night", "ndvi"]),
        ("NOAA-14", ["overview", "day_night", "ndvi", "night_fog", "cloudtop", "split_window_difference"]),
        (
            "Metop-A",
            ["overview", "day_night", "ndvi", "night_fog", "cloudtop", "natural_color", "split_window_difference"],
        ),
    ],
)
def test_composites_of_each_generation(platform, names, tmp_path):
    simulated = recording(platform=platform, lines_3a=(0, 60) if platform == "Metop-A" else (0, 0))
    scene = Scene([write(simulated, tmp_path)], reader=READER)
    assert set(names) <= set(scene.available_composite_names())
    scene.load(names, calibration="pathfinder")
    scene.save_datasets(writer="simple_image", filename=str(tmp_path / "{name}.png"))
    for name in names:
        assert np.asarray(Image.open(tmp_path / f"{name}.png"))[..., 0].std() > 3, name
    truth = simulated.truth
    np.testing.assert_allclose(scene["ndvi"], (truth["2"] - truth["1"]) / (truth["2"] + truth["1"]), atol=1e-3)
    if "5" in truth:
        np.testing.assert_allclose(scene["split_window_difference"], truth["4"] - truth["5"], atol=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("platform", ["NOAA-10", "NOAA-14", "Metop-A"])
def test_day_night_shows_every_part_of_an_orbit(platform, tmp_path):
    files = []
    for minute in range(0, 100, 10):
        start = str(recording(platform=platform).time[0] + np.timedelta64(minute, "m"))
        files.append(write(recording(platform=platform, start=start, lines=20, angle_deg=3.53 * minute), tmp_path))
    scene = Scene(files, reader=READER)
    scene.load(["day_night", "ndvi", "solar_zenith_angle"], calibration="pathfinder")
    scene.save_dataset("day_night", str(tmp_path / "orbit.png"))
    pixels, night = np.asarray(Image.open(tmp_path / "orbit.png")), scene["solar_zenith_angle"].values > 95
    assert 0.3 < night.mean() < 0.7
    assert (pixels[..., 3] == 255).all()
    assert pixels[..., 0].std(axis=1).min() > 20
    assert np.isnan(scene["ndvi"].values[night]).all()


@pytest.mark.slow
def test_geotiff_and_cf_are_written_and_cf_loads_back(klm, tmp_path):
    scene = Scene([klm], reader=READER)
    scene.load(["1", "4", "quality_flags"], calibration="pathfinder")
    polar = scene.resample(polar_area(scene, resolution=20_000))
    polar.save_dataset("4", str(tmp_path / "4.tif"), enhance=False, dtype=np.float32)
    with rasterio.open(tmp_path / "4.tif") as tiff:
        np.testing.assert_array_equal(tiff.read(1), polar["4"])
    for folder, kept in (("swath", scene), ("map", polar)):
        names = ["1", "4", "quality_flags"] if kept is scene else ["1", "4"]
        kept.save_datasets(writer="cf", datasets=names, base_dir=str(tmp_path / folder))
        path = next((tmp_path / folder).iterdir())
        back = Scene([str(path)], reader="satpy_cf_nc")
        back.load(names)
        for name in names:
            np.testing.assert_array_equal(back[name], kept[name])
        assert back["4"].attrs["calibration"] == "pathfinder"
        with xr.open_dataset(path) as file:
            assert file["CHANNEL_1"].attrs["space_count"] == scene["1"].attrs["space_count"]


def test_the_angles_load_by_the_names_that_satpys_rayleigh_correction_asks_for(tmp_path):
    visir = yaml.load((Path(satpy.__file__).parent / "etc" / "composites" / "visir.yaml").read_text(), yaml.BaseLoader)
    names = visir["modifiers"]["rayleigh_corrected"]["optional_prerequisites"]
    data = load(write(recording(**KLM), tmp_path), names + ANGLES)
    for name in names:
        np.testing.assert_array_equal(data[name], data[name.replace("satellite", "sensor")])


@pytest.mark.parametrize("asked", [{}, {"calibration": "pathfinder"}, {"modifiers": THERMAL}])
def test_a_channel_can_be_pickled(asked, pod):
    channel = loaded(pod, ["4"], **asked)["4"]
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(channel)), channel)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("lines_3a", "on", "off", "listed", "unlisted"),
    [((0, 0), "3b", "3a", "night_fog", "natural_color"), ((0, 120), "3a", "3b", "natural_color", "night_fog")],
)
def test_only_what_holds_data_is_listed_and_the_rest_still_loads(lines_3a, on, off, listed, unlisted, tmp_path):
    scene = Scene([write(recording(**KLM, lines_3a=lines_3a), tmp_path)], reader=READER)
    names = scene.available_dataset_names(composites=True)
    assert {on, listed} <= set(names)
    assert not [name for name in names if name.endswith(off) or name == unlisted]
    scene.load([off, unlisted])
    assert scene[off].isnull().all()
    assert scene[unlisted].shape == (3, 120, 409)


def test_a_channel_is_listed_if_any_file_has_data_in_it(tmp_path):
    only_3b = write(recording(**KLM), tmp_path)
    later = recording(**KLM, start="2011-01-01", lines_3a=(0, 120))
    assert {"3a", "3b"} <= set(open_scene([only_3b, write(later, tmp_path)]).available_dataset_names())
    later.counts[:, :, 2] = 0
    assert "3a" not in open_scene([only_3b, write(later, tmp_path)]).available_dataset_names()


def test_channel_3_select(pod, tmp_path):
    data = load(
        write(recording(**KLM, lines_3a=(40, 80)), tmp_path), ["channel_3_select", "channel_3_select_image", "3a", "3b"]
    )
    select = data["channel_3_select"]
    codes = dict(zip(select.attrs["flag_meanings"].split(), select.attrs["flag_values"], strict=True))
    assert select.dtype == select.attrs["flag_values"].dtype
    assert np.flatnonzero(select == codes["neither"]).tolist() == [40, 80]
    for name in ("3a", "3b"):
        np.testing.assert_array_equal(select == codes[name], data[name].notnull().any("x"))
    assert (data["channel_3_select_image"] == select).all()
    assert "channel_3_select" not in open_scene(pod).available_dataset_names()
    assert load(pod, ["channel_3_select", "4"]).keys() == {"4"}


def test_the_warning_points_to_the_flags_only_if_one_is_set(tmp_path):
    def message(path):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            loaded(path, ["4"])
        return str(caught[0].message)

    simulated = recording(**KLM)
    cut_off = saved(tmp_path, write(simulated, tmp_path).read_bytes()[:-1000])
    assert "cut off" in message(cut_off)
    assert "quality_flags" not in message(cut_off)
    simulated.counts[50] = 0
    assert "no_video on 1 line. See quality_flags." in message(write(simulated, tmp_path))


@pytest.mark.filterwarnings("ignore::satpy_avhrr_pathfinder.Level1bWarning")
def test_the_notes_of_files_with_one_name_are_all_kept_and_a_shared_note_is_given_once(tmp_path):
    damaged, sound = recording(**KLM), recording(**KLM, start="2011-01-01")
    damaged.counts[50] = 0
    paths = [saved(tmp_path, encode(item), f"{index}/image.l1b") for index, item in enumerate([damaged, sound])]
    both, one = (loaded(files, ["4"])["4"].attrs for files in (paths, paths[0]))
    assert both["pathfinder_repairs"] == f"{paths[0]}: no_video on 1 line"
    assert both["navigation_correction"] == one["navigation_correction"]
