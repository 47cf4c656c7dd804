"""Grids by satellite, by node and by overpass, what they record, and ``open_grids``."""

import io
import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from places import over_the_pole, pixel
from pyorbital.astronomy import sun_zenith_angle
from support import KLM, POD, assert_follows_cf, recording, run, saved

from satpy_avhrr_pathfinder import Level1bWarning, extract_sites, find_passes, grid_files, open_grids
from satpy_avhrr_pathfinder.resample.named_areas import as_area
from satpy_avhrr_pathfinder.simulation import encode, write

pytestmark = pytest.mark.slow
WORDS = "-a", "ease2_north", "-r", "200km"
ARCTIC = as_area("ease2_north", "200km")
RELEASED = Path(__file__).parents[1] / "data" / "grid-format-1"
#: The satellite, the start, the temperature of the Earth, and the angle along the orbit.
PASSES = {
    "first": ("NOAA-15", "2010-06-30T11:59:30", 250, 80),
    "second": ("NOAA-15", "2010-06-30T20:00", 260, 97),
    "third": ("NOAA-19", "2010-06-30T11:59:40", 270, 80),
    "fourth": ("NOAA-19", "2010-07-01T03:00", 280, 97),
}


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """The first pass is cut into two files, and crosses noon. The last file misses the Arctic."""
    folder = tmp_path_factory.mktemp("archive")
    for name, settings in PASSES.items():
        parts = {"a": slice(50), "b": slice(50, None)} if name == "first" else {"": slice(None)}
        for letter, lines in parts.items():
            saved(folder, encode(over_the_pole(*settings).take(lines)), name + letter)
    saved(folder, encode(over_the_pole("NOAA-18", "2010-06-30T01:00", 290, 250)), "south")
    return folder


def kelvin(grid):
    return grid["CHANNEL_4"].mean(("y", "x")).round().values


def test_by_keeps_satellites_and_nodes_apart(archive):
    grid = grid_files(archive, ARCTIC, ["4", "local_solar_time"], period="1M", by=["node", "platform"]).compute()
    assert grid["CHANNEL_4"].dims == ("time", "platform", "node", "y", "x")
    assert grid["platform"].values.tolist() == ["NOAA-15", "NOAA-18", "NOAA-19"]
    assert grid["node"].values.tolist() == ["ascending", "descending"]
    nan = np.nan
    expected = [[[250, 260], [nan, nan], [270, nan]], [[nan, nan], [nan, nan], [nan, 280]]]
    np.testing.assert_array_equal(kelvin(grid), expected)
    assert (grid["CHANNEL_4_count"].sum(("y", "x")) == 120 * 409 * np.isfinite(expected)).all()
    alone = grid_files(archive, ARCTIC, ["4", "local_solar_time"], period="1M", platform="noaa15", node="descending")
    one = grid.sel(platform="NOAA-15", node="descending", drop=True).isel(time=[0])
    xr.testing.assert_equal(one, alone.compute())


def test_platform_chooses_satellites_everywhere(archive):
    assert set(find_passes(archive, platform=["NOAA-18", "noaa 19"])["platform"]) == {"NOAA-18", "NOAA-19"}
    assert set(extract_sites(archive, {"pole": (0, 90)}, "4", platform="NOAA-19")["platform"]) <= {"NOAA-19"}
    with pytest.raises(ValueError, match="No readable file has lines of Metop-A"):
        grid_files(archive, ARCTIC, "4", platform="Metop-A")
    with pytest.raises(ValueError, match="must be one or more of: TIROS-N"):
        find_passes(archive, platform="NOAA-20")


def test_min_solar_zenith_keeps_the_night(tmp_path):
    simulated = recording(**KLM, angle_deg=120)
    path, truth = write(simulated, tmp_path), simulated.truth
    zenith_deg = sun_zenith_angle(truth["time"][:, np.newaxis], truth["longitude"], truth["latitude"])
    least, greatest = np.quantile(zenith_deg, [0.3, 0.8])
    grid = grid_files(path, "global", "4", resolution="5deg", min_solar_zenith=least, max_solar_zenith=greatest)
    assert grid["CHANNEL_4_count"].sum().values == pytest.approx(0.5 * zenith_deg.size, rel=0.02)


@pytest.mark.parametrize("rule", ["mean", "nadir", "min:uncertainty_4"])
def test_each_overpass_is_one_step_at_its_own_time(archive, rule):
    stack = grid_files(archive, ARCTIC, "4", period="pass", rule=rule).compute()
    order = sorted(PASSES.values(), key=lambda item: item[1])
    assert stack["platform"].values.tolist() == [item[0] for item in order]
    assert stack["node"].values.tolist() == ["ascending", "ascending", "descending", "descending"]
    assert kelvin(stack).tolist() == [item[2] for item in order]
    starts = np.array([item[1] for item in order], "datetime64[ns]")
    np.testing.assert_allclose(
        (stack["time"] - starts) / np.timedelta64(1, "s"), 29.75, atol=0.01 if rule == "mean" else 10
    )
    np.testing.assert_allclose((stack["time_bounds"].T - starts) / np.timedelta64(1, "s"), [[0] * 4, [60] * 4], atol=1)


def test_a_near_miss_and_a_pass_that_is_left_out_give_no_step(tmp_path):
    simulated = recording(**KLM)
    path, (longitude, latitude) = write(simulated, tmp_path), pixel(simulated, 60, 0)
    write(recording(**KLM, start="2010-06-22T11:08"), tmp_path)  # two degrees further west
    box = (longitude - 0.6, latitude - 0.3, longitude - 0.1, latitude + 0.3)
    assert len(find_passes(tmp_path, box)) == 2
    stack = grid_files(tmp_path, box, "4", period="pass", resolution="0.1deg")
    assert (stack.sizes["time"], stack.attrs["source_files"]) == (1, str(path))
    stack.isel(time=0).to_netcdf(tmp_path / "pass.nc")
    with pytest.raises(ValueError, match="No overpass gives a cell"):
        grid_files(tmp_path, box, "4", period="pass", max_sensor_zenith=30)


def test_only_the_files_that_gave_values_are_sources(archive):
    grid = grid_files(archive, ARCTIC, "4", period="1M", node="ascending", start="2010-06-30T12:00").compute()
    assert [Path(path).name for path in grid.attrs["source_files"].split(", ")] == ["third", "firstb"]
    assert grid.attrs["calibration_files"] == str(archive / "firsta")
    assert grid.attrs["platforms"] == "NOAA-19 | NOAA-15"


def test_doubts_and_fallbacks_are_on_record_from_python_too(tmp_path):
    simulated = recording(platform="TIROS-N", start="1979-06-21T11:00")
    paths = [write(simulated, tmp_path), write(recording(**KLM), tmp_path)]
    options, declined = {"solar_coefficients": "rao_chen"}, "rao_chen has no row"
    lazy = grid_files(paths, "global", ["1", "4", "ndvi"], resolution="5deg", period="1Y", **options)
    assert "1.3 K" in lazy["CHANNEL_4"].attrs["pathfinder_fallbacks"]
    with pytest.warns(UserWarning, match=declined):
        lazy.to_netcdf(tmp_path / "grid.nc")
    with pytest.warns(UserWarning, match=declined):
        table = extract_sites(paths, {"A": pixel(simulated, 60, 200)}, ["4", "ndvi"], **options)
    with xr.open_dataset(tmp_path / "grid.nc") as grid:
        assert grid["CHANNEL_4"].attrs["pathfinder_fallbacks"].startswith("TIROS-N: ")
        assert grid["CHANNEL_1"].attrs["calib_coeffs_version"] == "level1b"
        for record in (grid.attrs, table.attrs):
            assert all(words in record["pathfinder_fallbacks"] for words in ("1.3 K", "channel 2: ", declined))


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_each_way_to_compute_a_lazy_grid_reads_it_once_and_gives_the_record(archive, tmp_path):
    calls = []
    lazy = grid_files(archive, ARCTIC, "4", period="1M", prepare=lambda _: calls.append(None)).isel(time=[1])
    ways = {
        "compute": lambda: lazy.compute(),
        "persist": lambda: lazy.persist().load(),
        "stacked": lambda: lazy.stack(cell=("y", "x")).compute().unstack(),
        "shifted": lambda: lazy.assign_coords(time=lazy["time"] + np.timedelta64(14, "D")).compute(),
        "dropped": lambda: lazy.isel(time=0, drop=True).compute(),
        "netcdf": lambda: lazy.to_netcdf(tmp_path / "grid.nc", "w") or xr.load_dataset(tmp_path / "grid.nc"),
        "zarr": lambda: lazy.to_zarr(tmp_path / "grid.zarr") or xr.open_zarr(tmp_path / "grid.zarr"),
    }
    for name, way in ways.items():
        calls.clear()
        grid = way()
        assert (len(calls), grid.attrs["source_files"], type(grid)) == (1, str(archive / "fourth"), xr.Dataset), name
        assert "pathfinder_gain_smoothing" in grid["CHANNEL_4"].attrs["pathfinder_corrections"], name


def test_extremes_of_a_solar_dataset_need_a_limit_on_the_sun(archive, recwarn):
    for rule in ("max:ndvi", "min:1"):
        with pytest.warns(UserWarning, match="max_solar_zenith"):
            grid_files(archive, ARCTIC, "4", rule=rule)
    grid_files(archive, ARCTIC, "4", rule="max:ndvi", max_solar_zenith=80)
    grid_files(archive, ARCTIC, "4", rule="max:split_window_difference")
    assert not recwarn.list


def test_a_download_that_finishes_meanwhile_is_not_gridded_in_part(tmp_path):
    whole = encode(recording(**KLM, lines=600))
    path = saved(tmp_path, encode(recording(**KLM, lines=600).take(slice(100))))
    lazy = grid_files(path, "global", "4", resolution="5deg")
    path.write_bytes(whole)
    with pytest.warns(Level1bWarning, match="has changed"):
        grid = lazy.compute()
    assert (grid["CHANNEL_4_count"].sum(), grid["files_left_out"].item(), grid.attrs["source_files"]) == (0, 1, "")


def test_open_files_without_a_name_are_told_apart(archive):
    streams = [io.BytesIO(data) for data in ((archive / "second").read_bytes(), (archive / "third").read_bytes(), b"?")]
    with pytest.warns(Level1bWarning, match="Left out stream"):
        assert grid_files(streams, ARCTIC, "4").compute().attrs["platforms"] == "NOAA-19 | NOAA-15"


def test_the_record_of_bad_files_is_bounded(archive, tmp_path):
    missing = [tmp_path / f"gone{number}" for number in range(300)]
    with pytest.warns(Level1bWarning):
        record = grid_files([archive, *missing], ARCTIC, "4").attrs["pathfinder_left_out"]
    assert (record.count("gone"), record.endswith("and 280 more")) == (20, True)


def test_writing_into_values_masks(archive):
    def prepare(scene):
        scene.load(["land_mask"])
        for dataset in (dataset for dataset in scene if dataset.attrs["name"] == "4"):
            dataset.values[:, 100:] = np.nan
        scene["difference"] = scene["4"] - scene["5"]
        scene["difference"].to_numpy()[:, 50:] = np.nan

    grid = grid_files(archive / "third", ARCTIC, ["4", "difference", "5"], prepare=prepare).compute()
    counts = [grid[f"{name}_count"].sum() / 120 for name in ("CHANNEL_4", "difference", "CHANNEL_5")]
    assert counts == [100, 50, 409]


@pytest.mark.usefixtures("without_workers")
def test_the_files_of_by_open_together_and_with_those_of_another_run(archive, tmp_path):
    expected = grid_files(archive, ARCTIC, "4", period="1M", by=["platform", "node"]).compute()
    assert run("grid", "--by", "platform", "node", archive, *WORDS, "--period", "1M", "-o", tmp_path) == 0
    june, july = sorted(tmp_path.glob("*.nc"))
    assert_follows_cf(june)
    with xr.open_mfdataset([june, july]) as stacked:
        xr.testing.assert_equal(stacked["CHANNEL_4"], expected["CHANNEL_4"])
    july.unlink()
    assert run("grid", archive / "fourth", *WORDS, "--period", "1M", "--by=platform,node", "-o", tmp_path) == 0
    with open_grids(tmp_path) as cube:
        xr.testing.assert_equal(cube.drop_vars("observation_time"), expected.drop_vars("observation_time"))
        assert cube["CHANNEL_4_count"].dtype == np.int32
        for key in ("source_files", "source_sha256", "platforms", "pathfinder_options", "time_coverage_end"):
            assert cube.attrs[key] == expected.attrs[key]
        cube.to_zarr(tmp_path / "cube.zarr")
        xr.testing.assert_equal(
            xr.open_zarr(tmp_path / "cube.zarr")["CHANNEL_4"].drop_vars("crs", errors="ignore"),
            cube["CHANNEL_4"].drop_vars("crs"),
        )


@pytest.mark.usefixtures("without_workers")
def test_the_command_writes_a_file_for_each_overpass(archive, tmp_path):
    assert run("grid", archive, *WORDS, "--period", "pass", "-o", tmp_path) == 0
    expected = grid_files(archive, ARCTIC, "4", period="pass").compute()
    assert_follows_cf(next(tmp_path.glob("*NOAA-15.nc")))
    with open_grids(tmp_path / "*.nc") as stack:
        np.testing.assert_array_equal(stack["CHANNEL_4"], expected["CHANNEL_4"])
        assert stack["platform"].values.tolist() == expected["platform"].values.tolist()
        assert np.abs(stack["time"].values - expected["time"].values).max() < np.timedelta64(1, "ms")


@pytest.mark.usefixtures("without_workers")
@pytest.mark.skipif(not shutil.which("ncrcat"), reason="NCO is not installed")
def test_nco_keeps_the_labels_of_overpasses_whole(archive, tmp_path):
    assert run("grid", archive / "third", archive / "fourth", *WORDS, "--period", "pass", "-o", tmp_path) == 0
    subprocess.run(["ncrcat", *sorted(tmp_path.glob("*.nc")), tmp_path / "joined.nc"], check=True)
    assert xr.load_dataset(tmp_path / "joined.nc")["node"].values.tolist() == ["ascending", "descending"]


@pytest.mark.usefixtures("without_workers")
def test_open_grids_takes_released_files_beside_new_ones_and_refuses_to_mix(tmp_path):
    folder = Path(shutil.copytree(RELEASED, tmp_path / "grids"))
    with open_grids(folder) as released:
        options = json.loads(released.attrs["pathfinder_options"])
        assert released["CHANNEL_4_count"].sum(("y", "x")).values.tolist() == [60 * 409] * 2
        cell = f"{18_000_000 // options['area']['shape'][0]}"
    path = write(recording(**POD, angle_deg=75), tmp_path)
    words = "grid", path, "-a", "ease2_north", "-d", *options["datasets"]
    assert run(*words, "-r", cell, "-o", folder) == 0
    with open_grids(folder) as cube:
        assert cube.sizes["time"] == 3
        assert (cube.attrs["platforms"], cube.attrs["time_coverage_start"][:4]) == ("NOAA-12 | NOAA-19", "1996")
        assert cube.attrs["time_coverage_end"] == "2010-06-23T00:00:00Z"
    for choice, reason in (
        (["-r", "900km"], "area"),
        (["-r", cell, "--node", "ascending"], "node"),
        (["-r", cell], "hold the same time"),
    ):
        assert run(*words, *choice, "-o", tmp_path / "other", "--overwrite") == 0
        with pytest.raises(ValueError, match=reason):
            open_grids([folder, tmp_path / "other"])
        shutil.rmtree(tmp_path / "other")
    with pytest.raises(ValueError, match="no file of the command grid"):
        open_grids(RELEASED.parent)


@pytest.mark.usefixtures("without_workers")
def test_open_grids_says_whose_each_fallback_is(tmp_path):
    paths = [write(recording(**item), tmp_path) for item in ({"platform": "TIROS-N", "start": "1979-06-21T11:00"}, KLM)]
    words = "-d", "1,4", "-r5deg", "--solar-coefficients", "rao_chen", "-o", tmp_path / "grids"
    assert run("grid", *paths, *words) == 0
    with open_grids(tmp_path / "grids") as cube:
        owners = [item.split(": ")[:2] for item in cube.attrs["pathfinder_fallbacks"].split(" | ")]
    assert owners == [["TIROS-N", "channel 1"], ["TIROS-N", "channel 4"], ["NOAA-19", "channel 1"]]
