"""``clear_sky`` in grids, sites and regions, judged by simulated clouds whose places are known."""

import numpy as np
import pytest
import xarray as xr
from places import pixel
from shapely import Point
from support import KLM, POD, load, recording, run, saved

from satpy_avhrr_pathfinder import Level1bWarning, extract_regions, extract_sites, grid_files
from satpy_avhrr_pathfinder.archive.loading import Request
from satpy_avhrr_pathfinder.simulation import Form, encode, write
from satpy_avhrr_pathfinder.simulation.clouds import LAKE, LAKE_DEG, SEA, CloudyEarth, cloudy_aegean
from satpy_avhrr_pathfinder.swath.arrays import Swath
from satpy_avhrr_pathfinder.swath.granule import open_granule
from satpy_avhrr_pathfinder.swath.options import check_options

pytestmark = pytest.mark.slow
IONIAN_SEA = (17.5, 34.5, 20, 37)


@pytest.fixture(scope="module")
def aegean(tmp_path_factory):
    simulated = cloudy_aegean()
    longitude, latitude = (simulated.truth[name] for name in ("longitude", "latitude"))
    west, south, east, north = IONIAN_SEA
    at_sea = (west < longitude) & (longitude < east) & (south < latitude) & (latitude < north)
    return write(simulated, tmp_path_factory.mktemp("aegean")), CloudyEarth().is_cloudy(longitude, latitude)[at_sea]


@pytest.fixture(scope="module")
def striped(tmp_path_factory):
    """A file whose own mask repeats the classes 0 to 3 along each line, and is missing from line 60."""
    simulated, classes = recording(**KLM), np.tile(np.arange(409, dtype=np.uint8) % 4, (120, 1))
    classes[60] = 255
    return simulated, write(simulated, tmp_path_factory.mktemp("striped"), Form(cloud_mask=classes))


@pytest.mark.parametrize("rule", ["mean", "nadir", "min:4"])
def test_a_clear_sky_grid_has_the_temperature_of_the_sea(aegean, rule):
    path, is_cloudy = aegean
    names = ["4", "uncertainty_4", "split_window_difference"]
    grid = grid_files(path, IONIAN_SEA, names, resolution="0.5deg", rule=rule, clear_sky=True).compute()
    assert grid["CHANNEL_4"].count() > 20
    assert np.nanmax(np.abs(grid["CHANNEL_4"] - SEA.kelvin)) < 0.3
    assert np.nanmax(np.abs(grid["split_window_difference"] - SEA.split_k)) < 0.3
    assert 0 <= grid["cloud_fraction"].mean() - is_cloudy.mean() < 0.08
    np.testing.assert_array_equal(grid["uncertainty_4"].isnull(), grid["cloud_fraction"] == 1)


def test_a_lake_under_cloud(aegean):
    lake = {"lake": Point(LAKE_DEG).buffer(0.13)}
    [plain], [clear] = (
        extract_regions(aegean[0], lake, "4", clear_sky=choice).to_dict("records") for choice in (False, True)
    )
    assert plain["CHANNEL_4_mean"] < LAKE.kelvin - 1
    assert clear["CHANNEL_4_mean"] == pytest.approx(LAKE.kelvin, abs=0.1)
    assert clear["cloud_fraction"] == pytest.approx(1 - clear["CHANNEL_4_count"] / plain["CHANNEL_4_count"])


def test_the_files_own_mask_screens_everything_and_stays_a_class(striped):
    simulated, path = striped
    sites = {"cloudy": pixel(simulated, 30, 203), "no mask": pixel(simulated, 60, 200)}
    names = ["4", "uncertainty_4", "ndvi", "level1b_cloud_mask"]
    table = extract_sites(path, sites, names, clear_sky="level1b").set_index("site")
    assert table[["CHANNEL_4", "uncertainty_4", "ndvi"]].isna().all(axis=None)
    for column in ("CHANNEL_4_count", "uncertainty_4_count", "ndvi_count"):
        assert table[column].tolist() == [3, 4]
    assert table["CHANNEL_4_mean"]["cloudy"] == pytest.approx(simulated.truth["4"][29:32, 204].mean(), abs=0.1)
    assert table["cloud_fraction"].tolist() == pytest.approx([2 / 3, 1 / 3])
    assert table["level1b_cloud_mask"].fillna(-1).tolist() == [3, -1]
    assert table["level1b_cloud_mask_count"].tolist() == [9, 6]
    assert ("level1b_cloud_mask_mean" in table, table["solar_zenith_angle"].notna().all()) == (False, True)

    assert list(extract_sites(path, {"far": (0, -60)}, names, clear_sky="level1b").columns) == ["site", *table.columns]

    grid = grid_files(path, "-180,-90,180,90", "4", resolution="90deg", clear_sky="level1b").compute()
    assert (grid["CHANNEL_4_count"].sum(), grid["cloud_fraction"].max()) == (119 * 205, np.float32(204 / 409))


def test_the_files_mask_where_there_is_none(striped, tmp_path, capsys):
    without = [write(recording(**POD), tmp_path), saved(tmp_path, encode(recording(platform="NOAA-18")))]
    for path in without:
        with pytest.raises(ValueError, match="holds no cloud mask"):
            grid_files(path, "global", "4", clear_sky="level1b")
    with pytest.raises(ValueError, match="holds no cloud mask"):
        extract_sites(without, {"A": (0, 0)}, "4", clear_sky="level1b")
    assert run("image", without[0], "--clear-sky", "level1b", "-o", tmp_path) == 1
    assert "holds no cloud mask" in capsys.readouterr().err
    with pytest.warns(Level1bWarning, match="holds no cloud mask"):
        assert len(extract_sites([striped[1], *without], {"A": pixel(striped[0], 9, 9)}, "4", clear_sky="level1b")) == 1
    with pytest.raises(ValueError, match="must be True, False, or 'level1b'"):
        grid_files(striped[1], "global", "4", clear_sky="yes")


@pytest.mark.usefixtures("without_workers")
def test_the_commands_blank_out_cloud_and_store_the_masks(aegean, striped, tmp_path):
    box = ",".join(map(str, IONIAN_SEA))
    assert run("image", "--clear-sky", aegean[0], "-d4", "-a", box, "-fnc", "-o", tmp_path) == 0
    with xr.open_dataset(next(tmp_path.glob("*clear_sky*.nc"))) as image:
        assert image["CHANNEL_4"].min() > SEA.kelvin - 0.4
        assert image["CHANNEL_4"].isnull().mean() == pytest.approx(aegean[1].mean(), abs=0.08)
    assert run("convert", striped[1], "--cloud-mask", "-o", tmp_path / "converted") == 0
    with xr.open_dataset(next(tmp_path.glob("converted/*.nc"))) as file:
        np.testing.assert_array_equal(file["level1b_cloud_mask"][59:61, :4], [[0, 1, 2, 3], [np.nan] * 4])
        assert set(np.unique(file["cloud_mask"])) <= {0, 1, 2, 3}
        assert file["cloud_tests"].dtype.kind == "i"


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_region_without_a_clear_pixel_has_no_uncertainty(striped):
    simulated, path = striped
    cloudy = Point(pixel(simulated, 30, 203)).buffer(0.01)
    table = extract_regions(path, cloudy, ["4", "uncertainty_4"], clear_sky="level1b")
    assert table[["cloud_fraction", "CHANNEL_4_count"]].values.tolist() == [[1, 0]]
    assert table[["CHANNEL_4_median", "uncertainty_4"]].isna().all(axis=None)


def test_a_box_of_cloud_tests_gives_the_bits_of_any_pixel(aegean):
    data = load(aegean[0], ["cloud_tests", "longitude", "latitude"])
    site = {"sea": (float(data["longitude"][100, 100]), float(data["latitude"][100, 100]))}
    [row] = extract_sites(aegean[0], site, "cloud_tests", size=41).to_dict("records")
    assert row["cloud_tests_any"] == np.bitwise_or.reduce(data["cloud_tests"].values[80:121, 80:121], axis=None) > 0


def test_screened_integers_stay_integers(striped):
    def add_classes(scene):
        scene["classes"] = scene["level1b_cloud_mask"].copy().assign_attrs(name="classes")

    swath = Swath([open_granule(striped[1], check_options({}))])
    classes = Request.of("4", add_classes, "level1b", {}).load(swath).datasets["classes"]
    assert (classes.dtype, classes.values[0, :4].tolist()) == (np.uint8, [0, 1, 255, 255])


def test_the_cloud_fraction_cannot_choose_a_pixel(aegean):
    with pytest.raises(ValueError, match="is a mean over the cell"):
        grid_files(aegean[0], IONIAN_SEA, "4", rule="min:cloud_fraction", clear_sky=True)


def test_a_blank_image_blames_the_cloud_or_the_missing_mask(tmp_path, capfd):
    classes = np.full((120, 409), 3, np.uint8)
    classes[60:] = 255
    path = write(recording(**KLM, start="2010-06-21T11:00"), tmp_path, Form(cloud_mask=classes))
    assert run("image", path, "-d", "4", "--clear-sky", "level1b", "-o", tmp_path / "maps") == 1
    assert "it is cloudy" in capfd.readouterr().err
    assert run("image", path, "-d", "level1b_cloud_mask", "--start", "2010-06-21T11:00:40", "-o", tmp_path) == 1
    assert "no cloud mask of its own" in capfd.readouterr().err
