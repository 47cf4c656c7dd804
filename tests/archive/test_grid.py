"""``grid_files``, judged by a plain numpy binning of the simulator's truth."""

import json
import os
import pickle

import numpy as np
import pytest
import xarray as xr
from pyproj import Transformer
from pyresample import AreaDefinition
from scipy import ndimage, stats
from support import KLM, POD, load, recording

from satpy_avhrr_pathfinder import Level1bWarning, ScanResampler, open_scene
from satpy_avhrr_pathfinder.archive.grid import grid_files
from satpy_avhrr_pathfinder.archive.grid.periods import Calendar
from satpy_avhrr_pathfinder.archive.grid.plan import plan_grids
from satpy_avhrr_pathfinder.resample.named_areas import fixed_area
from satpy_avhrr_pathfinder.simulation import write

#: Its cells are so large that each holds the centre of the pixel that covers its own.
WORLD = fixed_area("global", 111_195)
ARCTIC = fixed_area("ease2_north", 100_000, (-3e6, -3e6, 3e6, 3e6))
ROTATED = "+proj=ob_tran +o_proj=longlat +o_lat_p=30 +o_lon_p=0 +lon_0=20 +R=6371000"
MIDNIGHT = np.datetime64("2010-06-22")


def cells_of(truth, area):
    x, y = Transformer.from_crs(4326, area.crs, always_xy=True).transform(truth["longitude"], truth["latitude"])
    left, _, _, top = area.area_extent
    return ((top - y) // area.pixel_size_y * area.width + (x - left) // area.pixel_size_x).astype(int)


def binned(cells, values, area, statistic):
    known = np.isfinite(values)
    edges = np.arange(area.size + 1)
    return stats.binned_statistic(cells[known], values[known], statistic, edges).statistic.reshape(area.shape)


def as_read(path, names, **options):
    """Return a file's datasets as plain arrays, with the time of each pixel in seconds from midnight."""
    data = load(path, [*names, "longitude", "latitude"], **options)
    seconds = (data["latitude"]["acq_time"].values - MIDNIGHT) / np.timedelta64(1, "s")
    arrays = {name: dataset.values.astype(float) for name, dataset in data.items()}
    return arrays | {"seconds": np.broadcast_to(seconds[:, np.newaxis], arrays["latitude"].shape)}


def stacked(arrays):
    return {name: np.concatenate([item[name] for item in arrays]) for name in arrays[0]}


def seconds_of(grid):
    return (grid["observation_time"].values - MIDNIGHT) / np.timedelta64(1, "s")


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    """Two files that share 100 lines. Midnight falls on line 240, and channel 3a is on from line 200 to line 300."""
    simulated = recording(platform="Metop-A", lines=480, start="2010-06-21T23:58", lines_3a=(200, 300))
    folder = tmp_path_factory.mktemp("night")
    return simulated, [write(simulated.take(part), folder) for part in (np.s_[:260], np.s_[160:])]


@pytest.fixture(scope="module")
def passes(tmp_path_factory):
    """Three passes near the pole, the last by another satellite. The second has no channel 3b on 60 lines."""
    folder, common = tmp_path_factory.mktemp("passes"), {"lines": 240, "angle_deg": 80}
    recordings = [
        recording(**KLM, **common, start="2010-06-21T11:00"),
        recording(**KLM, **common, start="2010-06-21T12:42", lines_3a=(100, 160), seed=1),
        recording(platform="NOAA-18", **common, start="2010-06-21T12:00", seed=2),
    ]
    paths = [write(item, folder) for item in recordings]
    names = ["4", "3b", "ndvi", "sensor_zenith_angle", "solar_zenith_angle"]
    return paths, [as_read(path, names) for path in paths]


@pytest.mark.slow
def test_means_are_those_of_the_truth_across_midnight_overlap_and_a_switch_of_channel_3(night):
    simulated, paths = night
    grid = grid_files(paths[0].parent, WORLD, ["CHANNEL_4", "3a", "3b"])
    assert grid["CHANNEL_4"].chunks == ((1, 1), (180,), (360,))
    grid, truth, cells = grid.compute(), simulated.truth, cells_of(simulated.truth, WORLD)
    day = np.timedelta64(1, "D")
    np.testing.assert_array_equal(grid["time_bounds"], [[MIDNIGHT - day, MIDNIGHT], [MIDNIGHT, MIDNIGHT + day]])
    for step, lines in enumerate([truth["time"] < MIDNIGHT, truth["time"] >= MIDNIGHT]):
        for name in ("4", "3a", "3b"):
            count, mean, std = (
                binned(cells[lines], truth[name][lines], WORLD, kind) for kind in ("count", "mean", "std")
            )
            assert grid[f"CHANNEL_{name}_count"][step].sum() == count.sum() > 10_000
            # A pixel within some metres of an edge may fall into the other cell.
            assert np.abs(grid[f"CHANNEL_{name}_count"][step] - count).sum() < 0.01 * count.sum()
            full = count > 100
            np.testing.assert_allclose(grid[f"CHANNEL_{name}"][step].values[full], mean[full], atol=0.1)
            np.testing.assert_allclose(grid[f"CHANNEL_{name}_std"][step].values[full], std[full], atol=0.05)
            np.testing.assert_array_equal(
                grid[f"CHANNEL_{name}"][step].isnull(), grid[f"CHANNEL_{name}_count"][step] == 0
            )


@pytest.mark.slow
def test_means_are_exactly_those_of_a_scene_of_both_files(night):
    data = as_read(night[1], ["4"])
    grid = grid_files(night[1], WORLD, "4", period="1M", start="2010-06-21T23:59", end="2010-06-22T00:01").compute()
    used = np.abs(data["seconds"] + 0.25) < 60
    cells = cells_of(data, WORLD)[used]
    np.testing.assert_array_equal(grid["CHANNEL_4_count"][0], binned(cells, data["4"][used], WORLD, "count"))
    np.testing.assert_allclose(grid["CHANNEL_4"][0], binned(cells, data["4"][used], WORLD, "mean"), atol=1e-4)
    np.testing.assert_allclose(grid["CHANNEL_4_std"][0], binned(cells, data["4"][used], WORLD, "std"), atol=1e-4)
    np.testing.assert_allclose(seconds_of(grid)[0], binned(cells, data["seconds"][used], WORLD, "mean"), atol=1e-3)
    assert (grid.attrs["time_coverage_start"], grid["time"][0]) == ("2010-06-21T23:59:00Z", np.datetime64("2010-06"))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*calibration_doubtful")  # the second file alone is all in sunlight
def test_a_neighbour_outside_the_period_still_takes_part_in_the_calibration(tmp_path):
    simulated = recording(**KLM, lines=1500, start="2010-06-21T23:50", event_minute=10.5)
    paths = [write(simulated.take(part), tmp_path) for part in (np.s_[:1200], np.s_[1200:])]
    after = grid_files(paths, WORLD, "4", start=MIDNIGHT).compute()
    together, alone = as_read(paths, ["4"]), as_read(paths[1], ["4"])
    assert np.abs(together["4"][1200:] - alone["4"]).max() > 0.05
    expected = binned(cells_of(alone, WORLD), together["4"][1200:], WORLD, "mean")
    np.testing.assert_allclose(after["CHANNEL_4"][0], expected, atol=1e-4)


@pytest.mark.slow
def test_segments_and_windows_count_each_line_once(night, monkeypatch):
    expected = grid_files(night[1], WORLD, ["4", "uncertainty_4"], period="all").compute()
    monkeypatch.setattr("satpy_avhrr_pathfinder.resample.inversion._MAX_LINES", 70)
    monkeypatch.setattr("satpy_avhrr_pathfinder.archive.windows.WINDOW_LINES", 1)
    xr.testing.assert_allclose(grid_files(night[1], WORLD, ["4", "uncertainty_4"], period="all").compute(), expected)


@pytest.mark.slow
def test_cells_that_are_smaller_than_pixels_have_no_holes_and_every_pass_counts(passes):
    area = fixed_area("ease2_north", 3000, (-6e5, -6e5, 6e5, 6e5))
    maps = []
    for path in passes[0]:
        scene = open_scene(path, calib_mode="pathfinder")
        scene.load(["4"])
        maps.append(scene.resample(area, resampler=ScanResampler)["4"].values)
    grid = grid_files(passes[0], area, "4").compute().isel(time=0)
    seen = np.isfinite(maps).sum(axis=0)
    assert (seen == 3).sum() > 1000
    assert (grid["CHANNEL_4_count"].values >= seen).all()
    assert not grid["CHANNEL_4_count"].values[~ndimage.binary_dilation(seen > 0, iterations=2)].any()
    assert np.median(np.abs(grid["CHANNEL_4"].values - np.mean(maps, axis=0))[seen == 3]) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    "area",
    [
        AreaDefinition("a", "a", "a", 4326, 180, 30, (0, 0, 360, 60)),
        AreaDefinition("a", "a", "a", 4326, 180, 30, (180, 60, -180, 0)),
        AreaDefinition("a", "a", "a", ROTATED, 180, 90, (-180, -90, 180, 90)),
    ],
    ids=["from 0 to 360", "upside down", "rotated pole"],
)
def test_pixels_fall_into_the_cells_that_proj_gives(night, area):
    data = as_read(night[1][0], [])
    if area.area_extent[0] == 0:
        data["longitude"] %= 360
    count = grid_files(night[1][0], area, "4", period="all")["CHANNEL_4_count"][0]
    np.testing.assert_array_equal(count, binned(cells_of(data, area), data["seconds"], area, "count"))


@pytest.mark.slow
def test_azimuths_average_as_angles(passes):
    data = as_read(passes[0][0], ["solar_azimuth_angle"])
    grid = grid_files(passes[0][0], ARCTIC, "solar_azimuth_angle").compute().isel(time=0)
    cells, azimuth = cells_of(data, ARCTIC), data["solar_azimuth_angle"]
    wrapping = np.flatnonzero(binned(cells, azimuth, ARCTIC, "std") > 100)
    assert wrapping.size > 2
    for cell in wrapping:
        own, circle = azimuth[cells == cell], {"low": -180, "high": 180}
        assert grid["solar_azimuth_angle"].values.flat[cell] == pytest.approx(stats.circmean(own, **circle), abs=1e-3)
        assert grid["solar_azimuth_angle_std"].values.flat[cell] == pytest.approx(
            stats.circstd(own, **circle), abs=1e-3
        )


@pytest.mark.slow
@pytest.mark.parametrize("event_minute", [None, 5])
def test_uncertainties_average_as_the_manual_says(tmp_path, event_minute):
    """The same place is seen in two orbits. Half of each cell's pixels are screened out."""
    parts = [f"uncertainty_{part}_4" for part in ("independent", "structured", "common")]
    common = KLM | {"lines": 1200 if event_minute else 240, "angle_deg": 70, "event_minute": event_minute}
    paths = [write(recording(**common, start=start), tmp_path) for start in ("2010-06-21T11:00", "2010-06-21T12:42")]

    def every_other(scene):
        scene["4"] = scene["4"].where(xr.DataArray(np.arange(409) % 2 == 0, dims="x"))

    grid = grid_files(paths, ARCTIC, ["4", "uncertainty_4", *parts], prepare=every_other).compute().isel(time=0)
    sums = []
    for path in paths:
        data = as_read(path, [*parts, "quality_flags"])
        is_sunlit = (data.pop("quality_flags").astype(int) & 2**11 > 0)[:, np.newaxis]
        data = {name: values[:, ::2] for name, values in data.items()}
        independent, structured, shared = (data[part] for part in parts)
        terms = shared * 0 + 1, independent**2, structured, structured * is_sunlit, shared
        sums.append([binned(cells_of(data, ARCTIC), term, ARCTIC, "sum") for term in terms])
    both = (sums[0][0] > 0) & (sums[1][0] > 0)
    count, independent, structured, sunlit, shared = np.array(sums)[:, :, both].swapaxes(0, 1)
    assert both.sum() > 20
    assert sunlit.prod(axis=0).any() == bool(event_minute)
    variance = (structured**2).sum(axis=0) + 2 * sunlit.prod(axis=0)
    expected = np.array([np.sqrt(independent.sum(axis=0)), np.sqrt(variance), shared.sum(axis=0)]) / count.sum(axis=0)
    np.testing.assert_allclose([grid[part].values[both] for part in parts], expected, rtol=1e-5)
    np.testing.assert_allclose(grid["uncertainty_4"].values[both], np.linalg.norm(expected, axis=0), rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["nadir", "latest", "earliest", "max:ndvi", "min:CHANNEL_4", "local_time:14:00"])
@pytest.mark.filterwarnings("ignore:ndvi needs sunlight")
def test_one_pixel_wins_a_cell_and_gives_it_everything(passes, rule):
    paths, files = passes
    names = ["4", "sensor_zenith_angle", "longitude", "latitude"]
    grid = grid_files(paths, ARCTIC, names, rule=rule).compute().isel(time=0)
    data, seconds = stacked(files), seconds_of(grid)
    won, cells = np.isfinite(seconds), cells_of(data, ARCTIC)
    np.testing.assert_array_equal(won, binned(cells, data["4"], ARCTIC, "count") > 0)

    by_time = np.argsort(data["seconds"][:, 0])
    line = by_time[np.searchsorted(data["seconds"][by_time, 0], seconds[won])]
    pixel = line, (data["longitude"][line] == grid["longitude"].values[won][:, np.newaxis]).argmax(axis=1)
    np.testing.assert_array_equal(cells[pixel], np.flatnonzero(won))
    np.testing.assert_array_equal(grid["CHANNEL_4"].values[won], data["4"][pixel])
    np.testing.assert_array_equal(grid["sensor_zenith_angle"].values[won], data["sensor_zenith_angle"][pixel])
    platforms = np.array(grid["platform"].attrs["flag_meanings"].split())[grid["platform"]]
    np.testing.assert_array_equal(platforms[won], np.where(line < 480, "NOAA-19", "NOAA-18"))
    assert {*platforms.ravel()} == {"none", "NOAA-18", "NOAA-19"}

    hours = (data["seconds"] / 3600 + data["longitude"] / 15 - 14 + 12) % 24 - 12
    badness, within_a_cell = {
        "nadir": (data["sensor_zenith_angle"], 9),
        "latest": (-data["seconds"], 30),
        "earliest": (data["seconds"], 30),
        "max:ndvi": (-data["ndvi"], 0),
        "min:CHANNEL_4": (data["4"], 0),
        "local_time:14:00": (np.abs(hours), 0.4),
    }[rule]
    excess = badness[pixel] - binned(cells, badness, ARCTIC, "min")[won]
    assert np.quantile(excess, 0.9 if rule.startswith("local") else 1) <= within_a_cell  # longitudes crowd at the pole


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["nadir", "latest"])
def test_the_winners_are_those_of_the_scan_resampler(passes, rule):
    area = fixed_area("north", 12_000)
    scene = open_scene(passes[0][:2], calib_mode="pathfinder")
    scene.load(["3b", "day_night"])
    mosaic = scene.resample(area, resampler=ScanResampler, overlap=rule)
    for name, variable in (("3b", "CHANNEL_3b"), ("day_night", "day_night")):
        grid = grid_files(passes[0][:2], area, name, rule=rule)[variable].isel(time=0).values
        shown = mosaic[name].notnull().values
        assert (
            np.mean(grid[shown] == mosaic[name].values[shown]) > 0.98
        )  # a pass also offers the cells that it only touches


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["mean", "nadir"])
def test_a_screened_pixel_is_not_used_and_nothing_spreads_into_its_place(passes, rule):
    def screen(scene):
        scene.load(["5"])
        scene["4"] = scene["4"].where(scene["5"] > 260)
        scene["celsius"] = (scene["4"] - 273.15).assign_attrs(units="degree_Celsius")

    names = ["4", "celsius", "sensor_zenith_angle", "uncertainty_4"]
    grid = grid_files(passes[0][0], ARCTIC, names, rule=rule, prepare=screen).compute().isel(time=0)
    data = as_read(passes[0][0], ["5"])
    is_clear = binned(cells_of(data, ARCTIC), data["5"], ARCTIC, "max") > 260
    for name in ("CHANNEL_4", "uncertainty_4", "observation_time"):
        np.testing.assert_array_equal(grid[name].notnull(), is_clear)
    assert grid["CHANNEL_4"].min() > 260
    np.testing.assert_allclose(grid["celsius"], grid["CHANNEL_4"] - 273.15, atol=1e-3)
    assert (grid["celsius"].attrs["units"], grid["celsius"].attrs.get("standard_name")) == ("degree_Celsius", None)


@pytest.mark.slow
def test_limits_of_the_angles_and_the_node_leave_pixels_out(passes):
    paths, (data, *_) = passes
    limits = {"max_sensor_zenith": 42, "max_solar_zenith": float(np.median(data["solar_zenith_angle"]))}
    kept = (data["sensor_zenith_angle"] <= 42) & (data["solar_zenith_angle"] <= limits["max_solar_zenith"])
    count = grid_files(paths[0], ARCTIC, "4", **limits)["CHANNEL_4_count"][0]
    np.testing.assert_array_equal(count, binned(cells_of(data, ARCTIC)[kept], data["4"][kept], ARCTIC, "count"))


@pytest.mark.slow
def test_the_nodes_share_out_the_lines(tmp_path):
    simulated = recording(**KLM, lines=240, angle_deg=88)
    path, northward = write(simulated, tmp_path), np.argmax(simulated.truth["latitude"][:, 204])
    lines = [
        grid_files(path, ARCTIC, "4", node=node)["CHANNEL_4_count"].sum().values / 409
        for node in ("ascending", "descending")
    ]
    assert sum(lines) == 240
    assert lines[0] == pytest.approx(northward, abs=5)


@pytest.mark.slow
def test_satellites_and_resolutions_share_a_grid_though_one_lacks_a_channel(tmp_path):
    start = "1994-06-21T11:00"
    recordings = [recording(platform="NOAA-10", start=start), recording(**POD | {"start": start}, kind="LAC", lines=60)]
    with pytest.warns(Level1bWarning, match="NOAA-10 has no dataset 5"):
        grid = grid_files([write(item, tmp_path) for item in recordings], WORLD, ["4", "5"]).compute()
    assert (grid["CHANNEL_4_count"].sum(), grid["CHANNEL_5_count"].sum()) == (120 * 409 + 60 * 2048, 60 * 2048)
    with pytest.raises(ValueError, match="none of the files has the dataset '3b'"):
        grid_files(tmp_path, WORLD, "3b")


@pytest.mark.slow
def test_a_bad_file_costs_only_itself_and_is_on_record(passes, tmp_path):
    expected = grid_files(passes[0][0], ARCTIC, "4").compute()
    junk, vanishing = tmp_path / "junk.l1b", write(recording(**KLM, start="2010-06-21T15:00", angle_deg=80), tmp_path)
    junk.write_bytes(bytes(range(256)) * 100)
    with pytest.warns(Level1bWarning, match=r"Left out .*junk\.l1b"):
        grid = grid_files([passes[0][0], tmp_path], ARCTIC, "4")
    assert "junk.l1b" in grid.attrs["pathfinder_left_out"]
    vanishing.unlink()
    with pytest.warns(Level1bWarning, match=f"Left out .*{vanishing.name}"):
        grid = grid.compute()
    assert grid["files_left_out"].values.tolist() == [1]
    xr.testing.assert_equal(grid.drop_vars("files_left_out"), expected.drop_vars("files_left_out"))


@pytest.mark.slow
def test_a_file_that_fails_while_its_pixels_are_read_leaves_no_trace(passes, tmp_path):
    failing = write(recording(**KLM, start="2010-06-21T15:00", angle_deg=80), tmp_path)

    def remove_it_once_it_is_open(scene):
        if scene["4"].attrs["end_time"].hour == 15:
            os.remove(failing)

    with pytest.warns(Level1bWarning, match=f"Left out .*{failing.name}"):
        grid = grid_files([passes[0][0], failing], ARCTIC, "4", prepare=remove_it_once_it_is_open).compute()
    assert grid.attrs["source_files"] == str(passes[0][0])
    assert failing.name in grid.attrs["pathfinder_left_out"]
    assert grid["CHANNEL_4_count"].sum() == 240 * 409


def test_a_file_without_positions_is_on_record(passes, tmp_path):
    simulated = recording(**KLM)
    simulated.anchors_deg[:] = 0
    with pytest.warns(Level1bWarning, match="position"):
        grid = grid_files([passes[0][0], write(simulated, tmp_path)], ARCTIC, "4")
    assert "position" in grid.attrs["pathfinder_left_out"]


@pytest.mark.slow
def test_a_lazy_grid_travels_and_says_how_it_was_made(passes):
    lazy = grid_files(passes[0], "ease2_north", "4", rule="latest", resolution="200km", gain_cutoff_minutes=10)
    grid = pickle.loads(pickle.dumps(lazy)).compute()
    options = json.loads(grid.attrs["pathfinder_options"])
    assert (options["rule"], options["gain_cutoff_minutes"], options["area"]["shape"]) == ("latest", 10, [90, 90])
    assert lazy.attrs.items() <= grid.attrs.items()
    assert all(path.name in grid.attrs["source_files"] for path in passes[0])
    assert "pathfinder_gain_smoothing" in grid["CHANNEL_4"].attrs["pathfinder_corrections"]


def test_a_region_opens_only_the_files_that_see_it_and_one_that_is_missed_is_empty(passes, night):
    jobs = plan_grids([*passes[0], *night[1]], ARCTIC, "4").jobs
    assert [sorted(map(str, job.files)) for job in jobs] == [sorted(map(str, passes[0])), []]
    empty = grid_files([*passes[0], *night[1]], ARCTIC, "4").isel(time=1).compute()
    assert (empty["CHANNEL_4"].isnull() & empty["observation_time"].isnull() & (empty["CHANNEL_4_count"] == 0)).all()
    assert (empty.attrs["source_files"], empty.attrs["platforms"]) == ("", "")


@pytest.mark.parametrize(
    ("name", "time", "start", "end"),
    [
        ("3h", "1979-01-31T23:59", "1979-01-31T21", "1979-02-01"),
        ("1D", "2000-02-29T00:00", "2000-02-29", "2000-03-01"),
        ("10D", "2010-01-31T12:00", "2010-01-21", "2010-02-01"),
        ("10D", "2010-02-11T00:00", "2010-02-11", "2010-02-21"),
        ("5D", "2010-02-28T12:00", "2010-02-26", "2010-03-01"),
        ("7D", "1970-01-16T12:00", "1970-01-15", "1970-01-22"),
        ("3M", "2010-06-21T00:00", "2010-04-01", "2010-07-01"),
        ("1Y", "2010-06-21T00:00", "2010-01-01", "2011-01-01"),
    ],
)
def test_periods_are_fixed_in_the_calendar(name, time, start, end):
    period = Calendar.named(name).period_of(np.datetime64(time, "ms"))
    assert (period.start, period.end) == (np.datetime64(start), np.datetime64(end))


@pytest.mark.parametrize(
    ("request_", "reason"),
    [
        ({"datasets": "overview"}, "is a picture, whose colours"),
        ({"datasets": "quality_flags"}, "holds flags"),
        ({"datasets": "channel_3_select"}, "holds flags"),
        ({"datasets": "qual_flags", "rule": "nadir"}, "no image of numbers"),
        ({"datasets": "ndvy"}, "Did you mean 'ndvi'"),
        ({"datasets": []}, "at least one"),
        ({"rule": "max:overview"}, "no greatest or least"),
        ({"rule": "median"}, "must be one of"),
        ({"rule": "local_time:25:00"}, "must be one of"),
        ({"period": "1m"}, "hours, days, months"),
        ({"period": "0D"}, "hours, days, months"),
        ({"node": "north"}, "must be one of"),
        ({"max_solar_zenith": -1}, "must be degrees"),
        ({"area": "auto"}, "would not stack"),
        ({"resolution": 5000}, "its own cells"),
        ({"prepare": "screen"}, "must be a function"),
        pytest.param({"prepare": lambda scn: scn["4"] * 2}, "prepare returned data, which would be lost", id="data"),
        ({"datasets": "essl_low_level_moisture"}, "means nothing on AVHRR"),
        ({"start": "2011"}, "No readable file has lines from 2011"),
    ],
    ids=str,
)
def test_what_cannot_be_done_is_refused_at_once_with_the_reason(passes, request_, reason):
    with pytest.raises(ValueError, match=reason):
        grid_files(passes[0][0], **{"area": ARCTIC, "datasets": "4"} | request_)


def test_a_scene_that_prepare_has_cut_is_refused(passes):
    with pytest.raises(ValueError, match="changed the shape of 4"):
        grid_files(passes[0][0], ARCTIC, "4", prepare=lambda scene: scene[:50, :]).compute()


def test_prepare_is_only_ever_given_consecutive_lines(tmp_path):
    steps = set()

    def prepare(scene):
        steps.update(np.diff(scene["4"]["acq_time"].values) / np.timedelta64(1, "ms"))

    grid_files(write(recording(**KLM, lines=240), tmp_path), "global", "4", resolution="5deg", prepare=prepare)
    assert steps == {500}
