"""Requests that cannot be met. Each gets a message that names the cause, and nothing is written or replaced."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import shapely
from support import KLM, recording, run, saved

from satpy_avhrr_pathfinder import extract_regions, find_passes, grid_files, match_observations, open_grids
from satpy_avhrr_pathfinder.simulation import encode, write

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("without_workers")]


@pytest.fixture
def orbit(tmp_path):
    return saved(tmp_path, encode(recording(**KLM)))


@pytest.fixture
def grid_file(orbit, tmp_path):
    assert run("grid", orbit, "-r", "2deg", "-o", tmp_path / "grids") == 0
    [path] = (tmp_path / "grids").glob("*.nc")
    return path


@pytest.mark.parametrize(
    ("choices", "cause"),
    [
        ({"by": "satellite"}, "must be 'platform', 'node'"),
        ({"by": "node", "period": "pass"}, "Leave out by"),
        ({"min_solar_zenith": 95, "max_solar_zenith": 80}, "from 95 to 80 degrees would leave no pixel"),
        ({"area": {"crs": 3413}}, "must be an AreaDefinition"),
    ],
)
def test_a_grid_that_cannot_be_made(choices, cause, orbit):
    with pytest.raises(ValueError, match=cause):
        grid_files(orbit, **{"area": "global", "datasets": "4", "resolution": "2deg"} | choices)


def test_an_area_that_is_always_in_view_has_no_overpasses(tmp_path):
    for start in np.datetime64("2010-06-21T11:00") + np.arange(0, 105, 8).astype("timedelta64[m]"):
        write(recording(**KLM, start=str(start), lines=20), tmp_path)
    with pytest.raises(ValueError, match="in view for a whole orbit"):
        grid_files(tmp_path, "global", "4", resolution="2deg", period="pass")


def test_a_foreign_file_in_the_place_of_a_grid_is_kept(orbit, grid_file, capfd):
    grid_file.write_text("notes")
    assert run("grid", orbit, "-r", "2deg", "-o", grid_file.parent, "--update") == 1
    assert "is no finished grid" in capfd.readouterr().err
    assert grid_file.read_text() == "notes"


def test_open_grids_never_passes_over_what_it_cannot_open(grid_file, tmp_path):
    with pytest.raises(FileNotFoundError, match="mistyped: there is no netCDF file"):
        open_grids([grid_file, tmp_path / "mistyped"])
    with pytest.raises(ValueError, match="no files"):
        open_grids([])
    with netCDF4.Dataset(grid_file, "a") as file:
        file.pathfinder_grid_format_version = 2
    with pytest.raises(ValueError, match="later version"):
        open_grids(grid_file)


def test_plot_names_a_zarr_store(grid_file, tmp_path, capfd):
    open_grids(grid_file).to_zarr(tmp_path / "cube", consolidated=False)
    assert run("plot", tmp_path / "cube", "-o", tmp_path / "figures") == 1
    assert "is a Zarr store" in capfd.readouterr().err


def test_a_period_inside_a_gap_gives_no_image(tmp_path, capfd):
    whole = recording(**KLM, start="2010-06-21T11:00", lines=600)
    path = saved(tmp_path, encode(whole.take(np.r_[:100, 500:600])))
    period = "--start", "2010-06-21T11:02", "--end", "2010-06-21T11:03"
    assert run("image", path, "-d", "4", *period, "-o", tmp_path / "maps") == 1
    assert "no line can be drawn" in capfd.readouterr().err


@pytest.mark.parametrize(
    ("observations", "error", "cause"),
    [
        ([("2010-07-01T03:00", 10, 50)], TypeError, "must be a DataFrame"),
        (pd.DataFrame({"time": ["2010-07-01T03:00"], "x": [10], "y": [50]}), ValueError, "needs columns such as"),
        (pd.DataFrame({"time": ["2010-07-01T03:00"], "lon": [np.nan], "lat": [50]}), ValueError, "no row has both"),
    ],
)
def test_observations_that_cannot_be_matched(observations, error, cause, orbit):
    with pytest.raises(error, match=cause):
        match_observations(orbit, observations, "4")


def test_regions_that_are_none(orbit, tmp_path):
    with pytest.raises(ValueError, match="this is not GeoJSON"):
        extract_regions(orbit, saved(tmp_path, shapely.box(0, 0, 1, 1).wkt.encode(), "lake.geojson"), "4")
    with pytest.raises(ValueError, match="it has no geometry"):
        extract_regions(orbit, {"type": "Feature", "geometry": None}, "4")


def test_a_wrong_position_is_not_taken_for_the_name_of_a_place():
    with pytest.raises(ValueError, match="must be from") as caught:
        find_passes([], (10, 95))
    assert "file of polygons" not in str(caught.value)


def test_prepare_must_name_a_function(orbit, tmp_path, capfd):
    script = saved(tmp_path, b"def mask(scene): pass", "screen.py")
    assert run("grid", orbit, "--prepare", script, "-o", tmp_path / "grids") == 1
    assert "must name a file and a function" in capfd.readouterr().err


def test_a_table_is_not_written_without_the_parts_that_failed(orbit, tmp_path, capfd):
    latitude, longitude = recording(**KLM).anchors_deg[60, 25]
    sites = saved(tmp_path, f"name,lon,lat\nbelow,{longitude},{latitude}\n".encode(), "sites.csv")
    script = saved(tmp_path, b"def mask(scene): raise KeyError('lost')", "screen.py")
    words = "--sites", sites, "--prepare", f"{script}:mask", "--workers", 2, "-o", tmp_path / "tables"
    assert run("extract", orbit, *words) == 1
    assert "no table is written, since 1 of its 1 parts failed" in capfd.readouterr().err
    assert not list((tmp_path / "tables").glob("*.csv"))
