"""``avhrr-pathfinder grid``, and its files. tests/archive/test_grid.py judges the values themselves."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import rasterio
import xarray as xr
from support import KLM, assert_follows_cf, recording, run, saved

from satpy_avhrr_pathfinder import grid_files
from satpy_avhrr_pathfinder.archive.grid.output import GridOutput
from satpy_avhrr_pathfinder.archive.grid.plan import plan_grids
from satpy_avhrr_pathfinder.outputs.jobs import Redo, Status, attempt
from satpy_avhrr_pathfinder.simulation import encode

RELEASED = Path(__file__).parents[1] / "data" / "grid-format-1"


@pytest.fixture
def archive(tmp_path):
    """Two satellites over the Arctic. The first crosses midnight."""
    for platform, start in (("NOAA-19", "2010-06-21T23:59:30"), ("NOAA-18", "2010-06-22T01:00")):
        saved(tmp_path / "archive", encode(recording(platform=platform, start=start, angle_deg=75)), platform)
    return tmp_path / "archive"


def jobs_for(archive, area="ease2_north", datasets=("4",), rule="mean", redo=Redo.NEVER, **choices):
    plan = plan_grids(archive, area, datasets, rule=rule, **{"resolution": "100km"} | choices)
    return [GridOutput(job, archive.parent, redo) for job in plan.jobs]


def outcome_of(job):
    return attempt(job, job.folder / "draft")


@pytest.mark.slow
def test_workers_and_a_cluster_write_what_grid_files_gives(archive, tmp_path, capfd):
    from distributed import LocalCluster

    expected = grid_files(archive, "nsidc_north", ["4", "ndvi"], resolution="50km").compute()
    saved(archive, b"<html>", "bad")
    words = "grid", archive, "-d", "4", "ndvi", "-a", "nsidc_north", "-r", "50km"
    assert run(*words, "-o", tmp_path / "workers", "--workers", 2) == 1
    printed = capfd.readouterr()
    assert "2/2 periods\n2 written, 0 skipped, 0 failed\n1 of the input files could not be used" in printed.out
    assert ["bad: this is an HTML" in line for line in printed.err.splitlines()] == [True]
    (archive / "bad").unlink()
    with LocalCluster(
        n_workers=1, threads_per_worker=2, processes=False, dashboard_address=None, protocol="tcp://", host="127.0.0.1"
    ) as cluster:
        assert run(*words, "-o", tmp_path / "cluster", "--scheduler", cluster.scheduler_address) == 0
    for folder in ("workers", "cluster"):
        with xr.open_mfdataset(sorted((tmp_path / folder).iterdir())) as stacked:
            xr.testing.assert_equal(stacked.drop_vars("observation_time"), expected.drop_vars("observation_time"))
            seconds = [
                (grid["observation_time"] - grid["time"]) / np.timedelta64(1, "s") for grid in (stacked, expected)
            ]
            np.testing.assert_allclose(*seconds, atol=0.001)
            assert ("bad: this is an HTML" in stacked.attrs["pathfinder_left_out"]) == (folder == "workers")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("area", "rule", "datasets"),
    [
        ("nsidc_north", "mean", ["1", "4", "uncertainty_4", "sensor_azimuth_angle", "split_window_difference"]),
        ("ease2_north", "local_time:14:00", ["1", "4", "solar_zenith_angle", "day_night"]),
        ("global", "max:ndvi", ["ndvi", "4"]),
    ],
)
@pytest.mark.filterwarnings("ignore:ndvi needs sunlight")
def test_the_files_follow_cf_and_gdal_puts_the_cells_in_place(area, rule, datasets, archive, tmp_path):
    [job] = jobs_for(archive, area, datasets, rule, period="1M")
    assert outcome_of(job).status is Status.WRITTEN
    assert_follows_cf(tmp_path / job.subject)
    grid = job.job.request.area
    with (
        rasterio.open(f"netcdf:{tmp_path / job.subject}:CHANNEL_4") as raster,
        xr.open_dataset(tmp_path / job.subject) as file,
    ):
        np.testing.assert_allclose(raster.bounds, grid.area_extent, atol=1e-3)
        np.testing.assert_array_equal(raster.read(1), file["CHANNEL_4"][0])
        assert grid.crs.equals(raster.crs.to_wkt(), ignore_axis_order=True)
        assert file["time_bounds"].values.astype("datetime64[D]").astype(str).tolist() == [["2010-06-01", "2010-07-01"]]
        assert json.loads(file.attrs["pathfinder_options"])["rule"] == rule


@pytest.mark.slow
def test_a_rerun_skips_what_is_done_and_says_what_is_out_of_date(archive):
    assert [outcome_of(job).status for job in jobs_for(archive)] == [Status.WRITTEN] * 2
    assert [(item.status, item.messages) for item in map(outcome_of, jobs_for(archive))] == [(Status.SKIPPED, ())] * 2
    assert (
        "with other options (max_sensor_zenith was null);"
        in outcome_of(jobs_for(archive, max_sensor_zenith=40)[0]).messages[0]
    )
    saved(archive, encode(recording(platform="NOAA-18", start="2010-06-22T01:00", angle_deg=75, lines=130)), "NOAA-18")
    first, second = map(outcome_of, jobs_for(archive))
    assert (first.messages, "from other files; --overwrite" in second.messages[0]) == ((), True)
    assert outcome_of(jobs_for(archive, redo=Redo.ALWAYS)[1]).status is Status.WRITTEN


@pytest.mark.slow
def test_a_file_that_fails_late_costs_only_itself_and_is_named_again_on_a_rerun(archive, tmp_path):
    job = jobs_for(archive)[1]
    (archive / "NOAA-18").unlink()
    for status in (Status.WRITTEN, Status.SKIPPED):
        outcome = outcome_of(job)
        assert (outcome.status, outcome.lacks_input, str(archive / "NOAA-18") in outcome.messages[0]) == (
            status,
            True,
            True,
        )
    with xr.open_dataset(tmp_path / job.subject) as file:
        assert (file["CHANNEL_4_count"].sum(), file["files_left_out"].item()) == (60 * 409, 1)


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["mean", "nadir"])
def test_a_period_in_which_no_pass_sees_the_area_is_stored_empty(rule, archive, tmp_path):
    job = jobs_for(archive, area="0,0,10,10", rule=rule)[0]
    outcome = outcome_of(job)
    assert (outcome.status, ["is empty" in message for message in outcome.messages]) == (Status.WRITTEN, [True])
    assert_follows_cf(tmp_path / job.subject)
    grid_files(archive, "0,0,10,10", "4", rule=rule).to_netcdf(tmp_path / "lazy.nc")
    for name in (job.subject, "lazy.nc"):
        with xr.open_dataset(tmp_path / name) as file:
            assert (file["CHANNEL_4"].count(), file["observation_time"].count()) == (0, 0)


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["mean", "nadir"])
@pytest.mark.parametrize("name", ["4", "solar_zenith_angle"])
def test_a_grid_with_values_is_not_called_empty(name, rule, archive):
    assert outcome_of(jobs_for(archive, datasets=[name], rule=rule)[0]).messages == ()


@pytest.mark.slow
def test_a_grid_saved_from_python_is_compressed_also_in_part(archive, tmp_path):
    grid = grid_files(archive, "global", "4", resolution="0.5deg").compute()
    for name, part in (("whole", grid), ("day", grid.isel(time=0)), ("cell", grid.isel(time=0, x=0, y=0))):
        part.to_netcdf(tmp_path / f"{name}.nc")
        with xr.open_dataset(tmp_path / f"{name}.nc") as file:
            xr.testing.assert_equal(file["CHANNEL_4"], part["CHANNEL_4"])
    assert (tmp_path / "whole.nc").stat().st_size < grid.nbytes / 20


def test_released_files_of_grid_format_1_still_open_whole():
    """They were made from one simulated pass across midnight. They stay as they are, whatever later releases write."""
    truth = recording(**KLM, start="2010-06-21T23:59:30", angle_deg=75).truth["4"]
    with xr.open_mfdataset(sorted(RELEASED.glob("*.nc"))) as grid:
        count = grid["CHANNEL_4_count"]
        assert count.sum(("y", "x")).values.tolist() == [60 * 409, 60 * 409]
        assert float((grid["CHANNEL_4"] * count).sum() / count.sum()) == pytest.approx(truth.mean(), abs=0.05)
        assert {"CHANNEL_4_std", "observation_time", "time_bounds"} <= set(grid.variables)
        assert grid.attrs["pathfinder_grid_format_version"] == 1


@pytest.mark.slow
def test_a_lazy_grid_can_be_saved_later(archive, tmp_path):
    grid = grid_files(archive, "ease2_north", "4", resolution="100km")
    grid.to_netcdf(tmp_path / "later.nc", compute=False).compute()
    grid.to_zarr(tmp_path / "later.zarr", compute=False, consolidated=False).compute()
    expected = grid.compute()["CHANNEL_4"]
    assert expected.count() > 0
    with xr.open_dataset(tmp_path / "later.nc") as file:
        np.testing.assert_array_equal(file["CHANNEL_4"], expected)
    np.testing.assert_array_equal(xr.open_zarr(tmp_path / "later.zarr", consolidated=False)["CHANNEL_4"], expected)


def test_a_grid_that_another_run_has_just_made_is_kept(archive):
    job, other = jobs_for(archive)[0], jobs_for(archive)[0]

    def finish_the_other_run(scene):
        other(other.folder / "other draft")

    loading = replace(job.job.request.loading, prepare=finish_the_other_run)
    racing = replace(job, job=replace(job.job, request=replace(job.job.request, loading=loading)))
    assert outcome_of(racing).status is Status.SKIPPED
