"""The reader, the modifiers and the composites, as a satpy user meets them."""

import pickle
import subprocess
import sys
from itertools import permutations
from pathlib import Path

import dask
import numpy as np
import pytest
import rasterio
import satpy
import xarray as xr
import yaml
from metop_scene import metop_a
from PIL import Image
from satpy import DataQuery, Scene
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
)

import satpy_avhrr_pathfinder
from satpy_avhrr_pathfinder import open_scene, polar_area
from satpy_avhrr_pathfinder.simulation import write

THERMAL = ("pathfinder_nonlinearity", "pathfinder_gain_smoothing")
SOLAR = ("pathfinder_space_count", "pathfinder_degradation")
ETC = Path(satpy_avhrr_pathfinder.__file__).parent / "etc"


@pytest.fixture
def klm(tmp_path):
    return write(recording(platform="NOAA-17", lines_3a=(40, 80), angle_deg=70), tmp_path)


def test_datasets_are_lazy_and_described(klm):
    scene = Scene([klm], reader=READER)
    listed = {name for name in scene.available_dataset_names() if not name.startswith("uncertainty")}
    assert listed == {*EVERYTHING, *ANGLES, "qual_flags", "channel_3_select", "surface_altitude", "land_mask"} - {"3"}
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


@both_families
def test_modifiers_in_any_order_are_pathfinder_bit_for_bit(family, tmp_path):
    path = write(recording(**family, lines_3a=(40, 80) if family is KLM else (0, 0)), tmp_path)
    names = ["1", "4", "latitude", "3" if family is POD else "3a"]
    expected = load(path, names)
    for modifiers in (THERMAL + SOLAR, (THERMAL + SOLAR)[::-1]):
        data = load(path, names, "*", modifiers)
        assert_same(data, expected)
        for name in "14":
            assert data[name].attrs["modifiers"] == modifiers
            assert data[name].attrs["pathfinder_corrections"] == expected[name].attrs["pathfinder_corrections"]
    assert_same(load(path, names, "pathfinder", THERMAL + SOLAR), expected)
    assert_same(load(path, names, "*", calib_mode="pathfinder"), expected)
    for order in permutations(THERMAL):
        assert_same(load(path, ["4"], "radiance", order), load(path, ["4"], "radiance", calib_mode="pathfinder"))


def test_each_modifier_alone(klm):
    plain, both = load(klm, ["1", "4"], "*"), load(klm, ["1", "4"])
    assert_same(load(klm, ["1", "4"], "*", THERMAL[:1]), plain)  # KLM's coefficients hold the nonlinearity already
    zeroed, degraded = (load(klm, ["1", "4"], "*", (name,)) for name in SOLAR)
    np.testing.assert_array_equal(zeroed["4"], plain["4"])
    # The simulated zero is 0.8 count above the file's and 0.3 above the table's; one count is 0.056 to 0.058 %.
    factor = plain["1"].attrs["sun_earth_distance_correction_factor"]
    np.testing.assert_allclose(plain["1"] - zeroed["1"], 0.8 * 0.0557 * factor, atol=0.002)
    np.testing.assert_allclose(degraded["1"] - both["1"], 0.3 * 0.058 * factor, atol=0.002)
    assert (zeroed["1"].attrs["space_count"], degraded["1"].attrs["space_count"]) == pytest.approx(
        (40.29, 39.99), abs=0.03
    )


def test_modifiers_refuse_what_they_would_spoil(klm):
    with pytest.raises(ValueError, match="does not apply to counts"):
        load(klm, ["4"], "counts", THERMAL)
    with pytest.raises(ValueError, match=r"would undo sunz_corrected.*first"):
        load(klm, ["1"], "*", ("sunz_corrected", *SOLAR))
    first = load(klm, ["1"], "*", (*SOLAR, "sunz_corrected"))["1"]
    np.testing.assert_array_equal(first, load(klm, ["1"], "pathfinder", ("sunz_corrected",))["1"])
    with pytest.raises(ValueError, match=r"avhrr_l1b_gaclac.*reader='avhrr_l1b_pathfinder'"):
        load_with_pygac(klm, recording(platform="NOAA-17"), [DataQuery(name="4", modifiers=THERMAL)])


def test_3a_and_3b_are_told_apart_line_by_line(klm):
    for calibration in ("counts", "*", "pathfinder"):
        data = load(klm, ["3a", "3b"], calibration)
        assert np.flatnonzero(data["3a"].notnull().any("x")).tolist() == list(range(41, 80))
        assert np.flatnonzero(data["3b"].notnull().any("x")).tolist() == [*range(40), *range(81, 120)]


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
    data = load(write(recording(platform="Metop-C", start="2030-06-01T11:00", lines_3a=(0, 120)), tmp_path))
    assert "extrapolated" in data["1"].attrs["pathfinder_fallbacks"]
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


def test_geotiff_and_cf_are_written_and_cf_loads_back(klm, tmp_path):
    scene = Scene([klm], reader=READER)
    scene.load(["1", "4", "quality_flags"], calibration="pathfinder")
    polar = scene.resample(polar_area(scene, resolution=20_000))
    polar.save_dataset("4", str(tmp_path / "4.tif"), enhance=False, dtype=np.float32)
    with rasterio.open(tmp_path / "4.tif") as tiff:
        np.testing.assert_array_equal(tiff.read(1), polar["4"])
    for folder, saved in (("swath", scene), ("map", polar)):
        names = ["1", "4", "quality_flags"] if saved is scene else ["1", "4"]
        saved.save_datasets(writer="cf", datasets=names, base_dir=str(tmp_path / folder))
        path = next((tmp_path / folder).iterdir())
        back = Scene([str(path)], reader="satpy_cf_nc")
        back.load(names)
        for name in names:
            np.testing.assert_array_equal(back[name], saved[name])
        assert back["4"].attrs["calibration"] == "pathfinder"
        with xr.open_dataset(path) as file:
            assert file["CHANNEL_1"].attrs["space_count"] == scene["1"].attrs["space_count"]


def test_a_dataset_can_be_sent_to_another_process(tmp_path):
    scene = open_scene(write(recording(**KLM), tmp_path))
    scene.load(["4"], calibration="pathfinder")
    xr.testing.assert_equal(pickle.loads(pickle.dumps(scene["4"])), scene["4"])


def test_the_angles_load_by_the_names_that_satpys_rayleigh_correction_asks_for(tmp_path):
    visir = yaml.load((Path(satpy.__file__).parent / "etc" / "composites" / "visir.yaml").read_text(), yaml.BaseLoader)
    names = visir["modifiers"]["rayleigh_corrected"]["optional_prerequisites"]
    data = load(write(recording(**KLM), tmp_path), names + ANGLES)
    for name in names:
        np.testing.assert_array_equal(data[name], data[name.replace("satellite", "sensor")])


def test_we_redefine_nothing_of_satpys():
    def read(path):
        return yaml.load(path.read_text(), yaml.BaseLoader)

    theirs = [
        read(Path(satpy.__file__).parent / "etc" / "composites" / f"{name}.yaml") for name in ("visir", "avhrr-3")
    ]
    ours = [read(ETC / "composites" / f"avhrr-{generation}.yaml") for generation in (1, 2, 3)]
    for section in ("modifiers", "composites"):
        assert ours[0][section] == ours[1][section] == ours[2][section]
        assert not any(ours[0][section].keys() & file.get(section, {}).keys() for file in theirs)
    stock = read(Path(satpy.__file__).parent / "etc" / "enhancements" / "generic.yaml")["enhancements"]
    for name, entry in read(ETC / "enhancements" / "generic.yaml")["enhancements"].items():
        assert name not in stock
        assert (
            entry.get("reader") == READER
            or entry.get("standard_name", "").startswith("avhrr_")
            or entry["name"] == "reflectance_3"
        )


WITHOUT_US = """
import sys, warnings, numpy as np, satpy._config
warnings.simplefilter("ignore")
if sys.argv[2] == "without":
    satpy._config.cached_entry_point = lambda group_name: []
from satpy import Scene, available_readers
from satpy.enhancements.enhancer import get_enhanced_image
scene = Scene([sys.argv[1] + "/" + sys.argv[3]], reader="avhrr_l1b_gaclac",
              reader_kwargs={"tle_dir": sys.argv[1], "tle_name": "orbit.tle"})
scene.load(["overview", "4"])
np.save(f"{sys.argv[1]}/{sys.argv[2]}.npy", np.vstack([get_enhanced_image(scene[n]).data for n in ("overview", "4")]))
print("ndvi" in scene.available_composite_names())
"""


def test_installing_us_changes_no_picture_of_the_pygac_reader(tmp_path):
    path = write(simulated := recording(**POD), tmp_path)
    (tmp_path / "orbit.tle").write_text("\n".join(simulated.elements) + "\n")
    for mode, plugged_in in (("with", "True"), ("without", "False")):
        command = [sys.executable, "-c", WITHOUT_US, tmp_path, mode, path.name]
        assert subprocess.run(command, capture_output=True, text=True, check=True).stdout.split() == [plugged_in]
    np.testing.assert_array_equal(np.load(tmp_path / "with.npy"), np.load(tmp_path / "without.npy"))


def test_the_package_imports_nothing_heavy_and_never_pygac(klm):
    script = f"""
import sys, satpy_avhrr_pathfinder as package
assert "numpy" not in sys.modules
scene = package.open_scene({str(klm)!r})
scene.load(["4"], calibration="pathfinder")
scene["4"].compute()
assert "pygac" not in sys.modules
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
