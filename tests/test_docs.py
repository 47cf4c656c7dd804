"""The examples in the README and the docs run, and the reference lists what there is."""

import inspect
import re
import shutil
import subprocess
from dataclasses import fields
from datetime import datetime
from pathlib import Path
from queue import Queue

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
import yaml
from manual import ROOT, examples, follow, run_examples, text
from support import KLM, load, recording, saved
from trollflow2.launcher import process_files

import satpy_avhrr_pathfinder
from satpy_avhrr_pathfinder import validation
from satpy_avhrr_pathfinder.flags import Flag
from satpy_avhrr_pathfinder.simulation import write
from satpy_avhrr_pathfinder.simulation.clouds import LAKE, SEA
from satpy_avhrr_pathfinder.simulation.records import BIAS_K, WARMING_K_PER_DAY
from satpy_avhrr_pathfinder.simulation.samples import over_dome_c
from satpy_avhrr_pathfinder.swath.options import Options

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def archive(tmp_path):
    """Two consecutive files of a northbound pass over the Arctic."""
    (tmp_path / "archive").mkdir()
    simulated = recording(**KLM, angle_deg=70, lines=240)
    return [str(write(simulated.take(part), tmp_path / "archive")) for part in (slice(120), slice(120, None))]


@pytest.mark.slow
@pytest.mark.parametrize("angle_deg", [0, 70, 265], ids=["tropics", "Arctic", "Antarctic"])
def test_the_readme_works_on_any_pass(angle_deg, tmp_path):
    (tmp_path / "avhrr-demo").mkdir()
    path = write(recording(**KLM, angle_deg=angle_deg), tmp_path)
    path.rename(tmp_path / "avhrr-demo" / f"simulated.{path.name}")  # as the demo names its file
    run_examples("README.md")
    assert sorted(path.name.partition("_2")[0] for path in tmp_path.glob("*.tif")) == ["4", "overview"]


def written(folder):
    return sorted(Path(folder).glob("[!.]*"))


@pytest.mark.slow
def test_the_tutorial(tmp_path):
    """A short pass over Dome C stands in for the demo's orbit, which takes long to write and has a test of its own."""
    (tmp_path / "avhrr-demo").mkdir()
    write(next(over_dome_c()), tmp_path / "avhrr-demo")
    names = follow("docs/tutorial.md", {"avhrr-pathfinder demo --coasts\n": "", "-a north": "-a south"})
    assert 0 < abs(names["change_k"]).max() < 0.5
    assert names["daily"]["CHANNEL_4_count"].sum() >= names["scn"]["4"].size
    assert len(names["record"]) == len(written("maps")) == len(written("figures")) == 1
    assert (tmp_path / "day_night.png").exists()


@pytest.mark.slow
def test_getting_files(archive, capsys):
    follow("docs/how-to/get-files.md")
    assert capsys.readouterr().out.count("comparisons passed") == 2


@pytest.mark.slow
def test_images_and_mosaics(archive):
    names = follow("docs/how-to/maps.md")
    mosaic = names["mosaic"]["4"].compute()
    assert 210 < mosaic.min() < mosaic.max() < 315
    assert int(names["blended"].count()) == pytest.approx(int(mosaic.count()), rel=1e-3)
    with rasterio.open("arctic.tif") as raster:
        np.testing.assert_array_equal(raster.read(1), mosaic)
    assert [len(written(folder)) for folder in ("mosaic", "figures")] == [1, 2]


@pytest.mark.slow
def test_grids(archive):
    names = follow("docs/how-to/grids.md")
    assert all(names[grid]["CHANNEL_4"].notnull().any() for grid in ("daily", "arctic"))
    ten_days_k = SEA.kelvin + 4.5 * WARMING_K_PER_DAY
    assert names["sea_k"].mean() == pytest.approx(ten_days_k, abs=0.1)
    assert abs(names["sea_k"] - ten_days_k).max() < 1  # with cloud it would be tens of kelvin
    assert names["sea"]["sst"].mean() == pytest.approx(ten_days_k + 2 * SEA.split_k, abs=0.1)
    forest = names["greenest"]["ndvi"].where(names["mean"]["land_mask"] == 1)
    assert forest.median() == pytest.approx((30 - 6) / (30 + 6), abs=0.01)
    assert (names["stack"].sizes["time"], names["cube"].sizes["time"], len(written("figures"))) == (10, 2, 2)
    if not (shutil.which("cdo") and shutil.which("ncrcat")):
        pytest.skip("the rest of the page needs cdo and NCO")
    for line in re.findall(r"^    ((?:cdo|ncrcat) .*)", text("docs/how-to/grids.md"), re.MULTILINE):
        assert "Warning" not in subprocess.run(line, shell=True, check=True, capture_output=True, text=True).stderr
    with xr.open_dataset("mean.nc") as mean:
        np.testing.assert_allclose(mean["CHANNEL_4"][0], names["cube"]["CHANNEL_4"].mean("time"), atol=1e-3)


@pytest.mark.slow
def test_match_ups():
    names = follow("docs/how-to/match-ups.md")
    assert list(names["matchups"]["time"].dt.day) == [1, 2, 3, 4, 6, 8, 10]
    assert 0 < len(names["clear"]) < 7
    np.testing.assert_allclose(names["deficit_k"], 23.4 + 273.15 - SEA.kelvin, atol=0.1)
    assert len(pd.read_csv("matchups/ship_matchups.csv")) == 7


@pytest.mark.slow
def test_a_stations_folder(archive):
    """The second pass is first seen when half of it has arrived."""
    whole = Path(archive[1]).read_bytes()
    times = []
    for content in (whole[: len(whole) // 2], whole, whole):
        Path(archive[1]).write_bytes(content)
        follow("docs/how-to/station.md")
        times.append([path.stat().st_mtime_ns for path in written("images")])
    assert np.not_equal(times[0], times[1]).tolist() == [False, False, True, True]
    assert times[1] == times[2]


@pytest.mark.slow
def test_time_series():
    names = follow("docs/how-to/sites.md")
    record = names["clear"]
    assert len(record) == len(written("dome-c")) > 10
    true_k = 228 + 30 * np.cos(np.deg2rad(record["solar_zenith_angle"]))
    assert ((record["CHANNEL_4"] - true_k).abs() < 2 * record["uncertainty_4"]).all()
    assert set(names["files"]) == set(record["file"][record["time"] >= "2010-01-02"])
    assert set(names["table"]["site"]) == {"Dome C", "Little Dome C"}
    lake = names["seen"]
    assert 4 < len(lake) < len(names["lake"]) == 10
    np.testing.assert_allclose(
        lake["CHANNEL_4_mean"], LAKE.kelvin + WARMING_K_PER_DAY * (lake["time"].dt.day - 1), atol=0.1
    )


@pytest.mark.slow
def test_comparing_satellites():
    names = follow("docs/how-to/satellites.md")
    assert names["bias_k"] == pytest.approx(BIAS_K, abs=0.05)
    drifting = names["land"].sel(platform="NOAA-18").dropna("time", subset=["CHANNEL_4"])
    assert drifting["local_solar_time"][-1] - drifting["local_solar_time"][0] == pytest.approx(2.88, abs=0.05)
    assert drifting["CHANNEL_4"][0] - drifting["CHANNEL_4"][-1] == pytest.approx(3.5, abs=0.1)
    written_k = satpy_avhrr_pathfinder.open_grids("monthly")["CHANNEL_4"]
    np.testing.assert_array_equal(written_k, names["monthly"]["CHANNEL_4"].sel(time="2015"))
    assert names["bias"]["bias"].item() == pytest.approx(0.3, abs=0.03)
    assert names["ratio"]["ratio"].item() == pytest.approx(1.04, abs=0.002)


@pytest.mark.slow
def test_netcdf_and_xarray(archive):
    names = follow("docs/how-to/netcdf.md")
    assert [names[name].sizes["y"] for name in ("orbit", "stacked", "joined")] == [120, 240, 240]
    assert "source_file" not in names["stacked"].attrs
    assert len(written("netcdf")) == 2


@pytest.mark.slow
def test_uncertainties(archive):
    names = follow("docs/how-to/uncertainty.md")
    assert names["noise_k"] < 0.01
    assert names["common"].mean() < names["total_k"] < names["box"]["uncertainty_4"].mean()


@pytest.mark.slow
def test_correcting_positions(archive, capsys):
    follow("docs/how-to/positions.md")
    terrain, shoreline = capsys.readouterr().out.splitlines()
    assert "terrain corrected with ETOPO5" in terrain
    assert "not applied: " in shoreline  # the coasts of these files are invented


@pytest.mark.slow
def test_moving_from_other_readers(archive):
    scene = follow("docs/how-to/migration.md")["scn"]
    assert "pathfinder_degradation" in scene["1"].attrs["pathfinder_corrections"]


@pytest.mark.slow
def test_the_product_list_runs_in_trollflow2(archive, tmp_path):
    [product_list] = examples("docs/how-to/station.md", "yaml")
    message = {"start_time": datetime(2010, 6, 21, 11)}
    process_files(archive, message, str(saved(tmp_path, product_list.encode(), "products.yaml")), Queue())
    products = sorted((tmp_path / "products").iterdir())
    assert [path.name.partition("_local_")[2] for path in products] == ["channel_4.tif", "overview.tif"]
    with rasterio.open(products[0]) as picture:
        grey, alpha = picture.read()
    assert grey[alpha > 0].std() > 20


@pytest.mark.parametrize("package", [satpy_avhrr_pathfinder, validation], ids=["package", "validation"])
def test_help_names_every_parameter_and_the_result(package):
    for name in package.__all__:
        item = getattr(package, name)
        assert item.__doc__, name
        if inspect.isfunction(item):
            parameters, _, rest = item.__doc__.partition("Parameters\n")[2].partition("Returns\n")
            named = [one.name for one in inspect.signature(item).parameters.values() if one.kind != one.VAR_KEYWORD]
            if name != "open_scene":  # it describes the reader's options for all
                named = set(named) - {field.name for field in fields(Options)}
            assert [parameter for parameter in named if parameter not in parameters] == [], name
            assert rest or inspect.signature(item).return_annotation is None, name


def test_the_reference_has_every_public_name():
    assert [name for name in satpy_avhrr_pathfinder.__all__ if f"`{name}" not in text("docs/reference.md")] == []


def test_the_api_reference_has_every_public_name():
    listed = {name.rpartition(".")[2] for name in re.findall(r"^::: (\S+)", text("docs/api.md"), re.MULTILINE)}
    assert listed == {*satpy_avhrr_pathfinder.__all__, *validation.__all__}


def test_the_example_of_overrides(tmp_path):
    [example] = examples("docs/constants.md", "yaml")
    path = write(recording(platform="NOAA-14", lines=20), tmp_path)
    channel = load(path, ["1"], coefficients=saved(tmp_path, example.encode()))["1"]
    assert "overrides" in channel.attrs["calib_coeffs_version"]
    assert "user's table" in channel.attrs["clock_drift_correction"]


def test_the_reference_has_every_flag_at_its_bit_and_every_option():
    listed = re.findall(r"^\| (\d+) \| `(\w+)`", text("docs/reference.md"), re.MULTILINE)
    assert {name.upper(): 1 << int(bit) for bit, name in listed} == {flag.name: flag.value for flag in Flag}
    assert all(f"`{field.name}`" in text("docs/reference.md") for field in fields(Options))


def test_links_lead_somewhere():
    for page in PAGES:
        for name, anchor in re.findall(r"\]\(([\w./-]+)#?([\w-]*)\)", text(page)):
            assert (page.parent / name).exists(), (page.name, name)
            if anchor:
                headings = re.findall(r"^#+ (.*)", text(page.parent / name), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", item.lower()).replace(" ", "-") for item in headings]


def test_the_manual_stays_under_its_limit_of_words():
    """Words are counted as ``wc -w`` counts them, with the examples and the tables' bars."""
    assert sum(len(text(page).split()) for page in PAGES) < 40_000


def test_no_page_installs_the_package_by_its_name():
    """It is on no index, so that would fetch nothing, or a stranger's package."""
    assert [page.name for page in PAGES if re.search(r"install\W+satpy.avhrr", text(page))] == []


def test_the_citation_is_of_this_version():
    assert yaml.safe_load(text("CITATION.cff"))["version"] == satpy_avhrr_pathfinder.__version__
