"""The examples in the README and the docs run, and the reference lists what there is."""

import inspect
import re
from dataclasses import fields
from datetime import datetime
from pathlib import Path
from queue import Queue

import numpy as np
import pytest
import rasterio
import yaml
from manual import ROOT, examples, follow, run_examples, text
from support import KLM, load, recording, saved
from trollflow2.launcher import process_files

import satpy_avhrr_pathfinder
from satpy_avhrr_pathfinder import validation
from satpy_avhrr_pathfinder.flags import Flag
from satpy_avhrr_pathfinder.simulation import write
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
    for grid, variable in (("daily", "CHANNEL_4"), ("greenest", "ndvi"), ("arctic", "CHANNEL_4"), ("sea", "sst")):
        assert names[grid][variable].notnull().any()
    assert len(written("daily")) == 1


@pytest.mark.slow
def test_time_series():
    names = follow("docs/how-to/sites.md")
    record = names["clear"]
    assert len(record) == len(written("dome-c")) > 10
    true_k = 228 + 30 * np.cos(np.deg2rad(record["solar_zenith_angle"]))
    assert ((record["CHANNEL_4_mean"] - true_k).abs() < 2 * record["uncertainty_4"]).all()
    assert set(names["files"]) == set(record["file"][record["time"] >= "2010-01-02"])
    assert set(names["table"]["site"]) == {"Dome C", "Little Dome C"}


@pytest.mark.slow
def test_comparing_satellites():
    names = follow("docs/how-to/satellites.md")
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
            assert all(parameter in parameters for parameter in named), name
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
