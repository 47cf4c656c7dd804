"""The examples in the README and the docs run, and the reference lists what there is."""

import inspect
import re
import shlex
from dataclasses import fields
from datetime import datetime
from queue import Queue

import numpy as np
import pytest
import rasterio
from manual import ROOT, examples, run_examples, text
from support import KLM, load, recording, saved
from trollflow2.launcher import process_files

import satpy_avhrr_pathfinder
from satpy_avhrr_pathfinder import validation
from satpy_avhrr_pathfinder.cli.main import main
from satpy_avhrr_pathfinder.flags import Flag
from satpy_avhrr_pathfinder.simulation import write
from satpy_avhrr_pathfinder.swath.options import Options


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


@pytest.mark.slow
def test_the_python_of_the_guide(archive, tmp_path):
    names = run_examples("docs/guide.md", filenames=archive)
    assert 210 < np.nanmin(names["temperature_k"]) < np.nanmax(names["temperature_k"]) < 315
    assert 0 < abs(names["change_k"]).max() < 0.5
    assert names["noise_k"] < 0.01 < 0.1 < names["total_k"] < 0.5
    assert names["mosaic"]["4"].notnull().any()
    assert int(names["blended"].count()) == pytest.approx(int(names["mosaic"]["4"].count()), rel=1e-3)
    assert (tmp_path / "day_night.png").exists()
    with rasterio.open(tmp_path / "arctic.tif") as raster:
        np.testing.assert_array_equal(raster.read(1), names["mosaic"]["4"])


@pytest.mark.slow
def test_the_commands_of_the_guide(archive, tmp_path):
    for line in "".join(examples("docs/guide.md", "sh")).splitlines():
        program, *arguments = shlex.split(line)
        assert (program, main(arguments)) == ("avhrr-pathfinder", 0), line
    expected = {"maps": 2, "figures": 2, "mosaic": 1, "netcdf": 2, "daily": 1, "snow": 2}
    assert {folder: len(list((tmp_path / folder).glob("[!.]*"))) for folder in expected} == expected


@pytest.mark.slow
def test_the_product_list_of_the_guide_runs_in_trollflow2(archive, tmp_path):
    [product_list] = examples("docs/guide.md", "yaml")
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


def test_reference_and_migration(tmp_path):
    filenames = [write(recording(**KLM, angle_deg=70), tmp_path)]
    names = run_examples("docs/reference.md", filenames=filenames)
    scene = run_examples("docs/migration.md", **names)["scn"]
    scene.load(["4"])
    assert "pathfinder_gain_smoothing" in scene["4"].attrs["pathfinder_corrections"]


def test_uncertainty(archive):
    names = run_examples("docs/uncertainty.md", filenames=archive)
    assert names["common"] < names["of_mean"] < 0.3


def test_shoreline(archive, capsys):
    run_examples("docs/shoreline.md", filenames=archive)
    assert capsys.readouterr().out.startswith("not applied: ")  # the coasts of these files are invented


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
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for name, anchor in re.findall(r"\]\(([\w./-]+)#?([\w-]*)\)", text(page)):
            assert (page.parent / name).exists(), (page.name, name)
            if anchor:
                headings = re.findall(r"^#+ (.*)", text(page.parent / name), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", item.lower()).replace(" ", "-") for item in headings]
