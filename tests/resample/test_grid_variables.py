"""How grids and maps treat each kind of dataset: directions, times of day, classes, bits and the cloud fraction."""

import numpy as np
import pytest
import xarray as xr
from resampling import about, map_scenes
from scipy import stats
from support import KLM, POD, assert_follows_cf, load, recording

from satpy_avhrr_pathfinder import ScanResampler, grid_files, open_scene
from satpy_avhrr_pathfinder.archive.grid.variables import MeanGrid, describe_datasets
from satpy_avhrr_pathfinder.resample.binning import LATITUDE, LONGITUDE, PLATFORM, TIME, USABLE, fold_into
from satpy_avhrr_pathfinder.resample.fold import Plan
from satpy_avhrr_pathfinder.resample.named_areas import as_area
from satpy_avhrr_pathfinder.resample.rules import Rule
from satpy_avhrr_pathfinder.simulation import Form, write

pytestmark = pytest.mark.slow
WORLD, ONE_CELL = as_area("global", "2deg"), as_area("global", "2deg").copy(width=1, height=1)
MASK = "level1b_cloud_mask"
#: Stripes of clear and cloudy columns, with no class between them. The first 20 lines have no mask.
CLASSES = np.where(np.arange(120)[:, np.newaxis] < 20, 255, np.arange(409) // 3 % 2 * 3).astype(np.uint8)
BITS = 2**31 + 2**24 + 1


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    """A pass near the pole, where the local time and the Sun's azimuth wrap round."""
    return write(recording(**KLM, angle_deg=88), tmp_path_factory.mktemp("polar"), Form(cloud_mask=CLASSES))


def cells_of(data):
    return ((90 - data["latitude"].values) // 2 * 180 + (data["longitude"].values + 180) // 2).astype(int)


def add_bits(scene):
    attributes = {"flag_masks": np.uint32([1, 2**24, 2**31]), "flag_meanings": "low middle high"}
    scene["bits"] = xr.full_like(scene["4"], BITS, np.uint32).drop_attrs().assign_attrs(attributes)


def screen(scene):
    """Do what ``clear_sky`` does."""
    scene.load([MASK])
    mask = scene[MASK].drop_attrs()
    scene["4"] = scene["4"].where(mask < 2)
    scene["cloud_fraction"] = (mask >= 2).astype(np.float32).where(mask != 255).assign_attrs(clear_sky="level1b")


@pytest.mark.parametrize(("name", "low", "high"), [("solar_azimuth_angle", -180, 180), ("local_solar_time", 0, 24)])
def test_a_renamed_dataset_still_averages_round_the_circle(path, name, low, high):
    def rename(scene):
        scene.load([name])
        scene["mine"] = scene[name].copy()

    grid = grid_files(path, ONE_CELL, "mine", prepare=rename).compute()
    values = load(path, [name])[name].values.astype(float)
    expected = stats.circmean(values, high, low)
    assert abs(values.mean() - expected) > 0.02 * (high - low)
    assert grid["mine"].item() == pytest.approx(expected, abs=1e-3)
    assert grid["mine_std"].item() == pytest.approx(stats.circstd(values, high, low), abs=1e-3)


@pytest.mark.parametrize(
    ("name", "rule", "reason"), [("longitude", "mean", "wraps round at 360"), (MASK, "nadir", "no whole numbers")]
)
def test_a_result_that_has_inherited_a_wrong_description_is_refused(path, name, rule, reason):
    def derive(scene):
        scene.load([name])
        scene["mine"] = scene[name].copy(data=scene[name].data * np.float32(111.1))

    with pytest.raises(ValueError, match=reason):
        grid_files(path, WORLD, "mine", rule=rule, prepare=derive).compute()


def test_classes_and_bits_stay_integers_in_a_composite_and_its_file(path, tmp_path):
    grid = grid_files(path, WORLD, ["4", MASK, "bits"], rule="latest", prepare=add_bits).compute()
    grid.to_netcdf(tmp_path / "grid.nc", format="NETCDF4_CLASSIC")
    assert_follows_cf(tmp_path / "grid.nc")
    with xr.open_dataset(tmp_path / "grid.nc", mask_and_scale=False) as stored:
        for made in (grid, stored):
            mask, bits, is_seen = made[MASK], made["bits"], grid["CHANNEL_4"].notnull().values
            assert (mask.dtype.kind, mask.attrs["_FillValue"], np.unique(mask).tolist()) == ("i", 255, [0, 3, 255])
            assert mask.attrs["flag_meanings"].split()[3] == "cloudy"
            assert ((bits.values[is_seen, np.newaxis] & bits.attrs["flag_masks"]) != 0).all()
            assert (bits.values[~is_seen] == bits.attrs["_FillValue"]).all()
    with pytest.raises(ValueError, match=r"cannot be averaged\. Use clear_sky"):
        grid_files(path, WORLD, MASK)


@pytest.mark.parametrize("rule", ["mean", "nadir", "min:4"])
def test_the_cloud_fraction_is_the_mean_over_the_cell_under_every_rule(path, rule):
    grid = grid_files(path, WORLD, "4", rule=rule, prepare=screen).compute().isel(time=0)
    cells = cells_of(load(path, ["longitude", "latitude"]))
    clear, cloudy = (np.bincount(cells[value == CLASSES], minlength=WORLD.size) for value in (0, 3))
    is_classified = clear + cloudy > 0
    expected = cloudy[is_classified] / (clear + cloudy)[is_classified]
    np.testing.assert_allclose(grid["cloud_fraction"].values.ravel()[is_classified], expected, atol=1e-6)
    assert (expected == 1).any()
    assert [name for name in grid if name.startswith("cloud")] == ["cloud_fraction"]
    assert grid["cloud_fraction"].attrs["standard_name"] == "cloud_area_fraction"
    np.testing.assert_array_equal(grid["observation_time"].notnull(), grid["CHANNEL_4"].notnull())


def test_temperature_3_and_its_uncertainty_are_those_of_the_channel(tmp_path):
    path = write(recording(**POD), tmp_path)
    grid = grid_files(path, WORLD, ["3", "uncertainty_3", "uncertainty_temperature_3"]).compute()
    for name, same in {"CHANNEL_3": "temperature_3", "uncertainty_3": "uncertainty_temperature_3"}.items():
        assert grid[name].notnull().any()
        np.testing.assert_array_equal(grid[name], grid[same])
        assert grid[name].attrs.get("standard_name") == grid[same].attrs.get("standard_name")


def test_the_attributes_of_means_say_what_they_are(path):
    grid = grid_files(path, WORLD, "land_mask")
    assert grid["land_mask"].attrs["standard_name"] == "land_area_fraction"
    assert "local_solar_time" in grid["observation_time"].attrs["comment"]


def test_the_lines_that_gave_a_value_are_returned(path):
    scene = open_scene(path)
    scene.load(["4", "longitude", "latitude"])
    cutout, line = scene["4"].attrs["area"].cutout, np.arange(120)
    cells = MeanGrid(describe_datasets(["4"], {"4": scene["4"]}, None)).begin(WORLD.size, Rule("nadir"))
    sources = {"4": scene["4"].where(xr.DataArray(line >= 30, dims="y")).data, USABLE: line < 100}
    sources |= {LONGITUDE: scene["longitude"].data, LATITUDE: scene["latitude"].data, TIME: line, PLATFORM: 0 * line}
    gave = fold_into(cells, Plan(cutout, WORLD, WORLD.shape, Rule("nadir"), None), sources)
    np.testing.assert_array_equal(np.flatnonzero(gave), np.arange(30, 100))


def test_bilinear_resampling_keeps_classes_and_goes_round_the_clock(path):
    scene, area = open_scene(path), about(recording(**KLM, angle_deg=88), cells=200)
    scene.load([MASK, "local_solar_time"])
    scene["masked"] = scene[MASK].copy(data=scene[MASK].data.astype(np.float32))
    nearest, bilinear = (scene.resample(area, resampler=ScanResampler, method=way) for way in ("nearest", "bilinear"))
    assert (bilinear[MASK].dtype, np.unique(bilinear[MASK]).tolist()) == (np.uint8, [0, 3, 255])
    np.testing.assert_array_equal(bilinear["masked"].fillna(255), bilinear[MASK])
    hours, near_hours = bilinear["local_solar_time"].values, nearest["local_solar_time"].values
    assert 0 <= np.nanmin(hours) < 0.5 < 23.5 < np.nanmax(hours) <= 24
    far_from_pole = area.get_lonlats()[1] < 89
    assert np.nanmax(np.abs((hours - near_hours + 12) % 24 - 12)[far_from_pole]) < 0.3


def test_in_a_mosaic_a_clear_pixel_replaces_a_masked_one(path, tmp_path):
    earlier = write(recording(**KLM, angle_deg=88, start="2010-06-20T12:00"), tmp_path)
    area, scenes = about(recording(**KLM, angle_deg=88), cells=200), [open_scene(item) for item in (earlier, path)]
    for scene in scenes:
        scene.load(["4"])
    below, above = (map_scenes([scene], "4", area)[0].values for scene in scenes)
    scenes[1]["4"] = scenes[1]["4"].where(scenes[1]["4"] > 260)
    assert (np.isfinite(below) & (above <= 260)).sum() > 50
    np.testing.assert_array_equal(
        map_scenes(scenes, "4", area, overlap="latest")[0], np.where(above > 260, above, below)
    )
