"""``xr.open_dataset(path, engine="avhrr_pathfinder")``."""

import gzip
import io
import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import dask
import fsspec
import numpy as np
import pytest
import xarray as xr
from converting import convert_here
from satpy.readers.core.remote import FSFile
from serving import serving
from support import KLM, POD, load, ramp, recording, saved

from satpy_avhrr_pathfinder import Level1bError, Level1bWarning
from satpy_avhrr_pathfinder.outputs.jobs import Status
from satpy_avhrr_pathfinder.simulation import encode, write
from satpy_avhrr_pathfinder.simulation.samples import smooth_earth

ENGINE = "avhrr_pathfinder"
HALF_STEPS = {"K": 0.003, "%": 0.003, "degrees": 0.006}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return write(recording(**KLM), tmp_path_factory.mktemp("engine"))


def assert_like_convert(path, folder, uncertainty=False, **options):
    assert convert_here(path, folder, options=options, uncertainty=uncertainty).status is Status.WRITTEN
    opened = xr.open_dataset(path, engine=ENGINE, uncertainty=uncertainty, **options)
    with xr.open_dataset(next(folder.glob("*.nc"))) as stored:
        assert (list(opened.data_vars), set(opened.coords)) == (list(stored.data_vars), set(stored.coords))
        np.testing.assert_equal(opened.attrs | {"history": ""}, stored.attrs | {"history": ""})
        np.testing.assert_array_equal(opened["acq_time"], stored["acq_time"])
        for name, variable in stored.variables.items():
            np.testing.assert_equal(opened[name].attrs, variable.attrs, err_msg=name)
            assert (opened[name].dims, opened[name].dtype) == (variable.dims, variable.dtype)
            if name != "acq_time":
                half_step = HALF_STEPS.get(variable.attrs.get("units"), 0)
                rounding = {"rtol": 1e-3} if name.startswith("uncertainty") else {"atol": half_step}
                np.testing.assert_allclose(opened[name], variable, **rounding, err_msg=name)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "options"),
    [(POD, {"solar_coefficients": "patmosx_2017"}), (KLM | {"lines_3a": (0, 50)}, {"uncertainty": True})],
)
def test_it_presents_what_convert_writes(settings, options, tmp_path):
    assert_like_convert(write(recording(**settings), tmp_path), tmp_path, **options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::satpy_avhrr_pathfinder.Level1bWarning")
@pytest.mark.parametrize("pattern", ["NSS.GHRR.TN.*", "hrpt_noaa18_*.l1b"])
def test_real_files_open_as_convert_writes_them(pattern, samples, tmp_path):
    assert_like_convert(next(samples.glob(pattern)), tmp_path, uncertainty=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{}, {"calib_mode": "nominal"}, {"start_line": 10, "end_line": 29}, {"compatibility": "pygac"}],
    ids=str,
)
def test_values_are_a_scenes_and_can_be_saved(options, path, tmp_path):
    expected = load(path, ["1", "4"], calibration="*", **{"calib_mode": "pathfinder"} | options)
    opened = xr.open_dataset(path, engine=ENGINE, **options)
    assert ("Pathfinder" in opened.attrs["title"]) == ("calib_mode" not in options)
    opened.to_netcdf(tmp_path / "saved.nc")
    with xr.open_dataset(tmp_path / "saved.nc") as again:
        for name in ("1", "4"):
            np.testing.assert_array_equal(again[f"CHANNEL_{name}"], expected[name])
        np.testing.assert_array_equal(again["acq_time"], expected["4"]["acq_time"])


def test_pixels_are_not_read_until_they_are_used(path, tmp_path):
    copy = saved(tmp_path, path.read_bytes())
    with dask.config.set({"array.chunk-size": "64KiB"}):
        opened = xr.open_dataset(copy, engine=ENGINE)
    first_lines = opened["CHANNEL_4"][:5].values
    assert np.isfinite(first_lines).all()
    copy.unlink()
    with pytest.raises((OSError, Level1bError)):
        opened["CHANNEL_4"][100:].load()


def test_indexing_chunks_and_pickling(path):
    whole = xr.open_dataset(path, engine=ENGINE)["CHANNEL_4"].load()
    with dask.config.set({"array.chunk-size": "64KiB"}):
        lazy = pickle.loads(pickle.dumps(xr.open_dataset(path, engine=ENGINE, cache=False)))["CHANNEL_4"]
        chunked = xr.open_dataset(path, engine=ENGINE, chunks={})["CHANNEL_4"]
    assert chunked.chunks == ((40, 40, 40), (409,))
    xr.testing.assert_identical(chunked.compute(), whole)
    points = {"y": xr.DataArray([90, 3], dims="site"), "x": xr.DataArray([7, 300], dims="site")}
    for key in ({"y": -1, "x": 5}, {"y": slice(100, 10, -7)}, {"y": [80, 2, 2], "x": [9, 1]}, {"y": slice(0)}, points):
        xr.testing.assert_identical(lazy.isel(key), whole.isel(key))


def test_drop_variables_and_decoding(path):
    opened = xr.open_dataset(path, engine=ENGINE, drop_variables=["CHANNEL_1", "latitude", "no such name"])
    assert {"CHANNEL_1", "latitude"}.isdisjoint(opened.variables)
    assert set(opened["CHANNEL_2"].coords) == {"acq_time", "longitude"}
    assert "CHANNEL_4" not in xr.open_dataset(path, engine=ENGINE, drop_variables="CHANNEL_4")
    assert xr.open_dataset(path, engine=ENGINE, decode_cf=False)["acq_time"][0] == 11 * 3600 * 1000


@pytest.mark.slow
def test_open_mfdataset_stacks_files_and_a_list_joins_them(tmp_path):
    simulated = recording(**KLM, start="2010-06-21T23:59:40")
    paths = [write(simulated.take(lines), tmp_path) for lines in (slice(70), slice(60, None))]
    stacked = xr.open_mfdataset(paths, engine=ENGINE, combine="nested", concat_dim="y", parallel=True)
    assert stacked["CHANNEL_4"].chunks[0] == (70, 60)
    np.testing.assert_array_equal(stacked["acq_time"], simulated.time[np.r_[:70, 60:120]])
    np.testing.assert_array_equal(stacked["CHANNEL_4"][70:], load(paths[1], ["4"])["4"])
    joined = xr.open_dataset(paths[::-1], engine=ENGINE, chunks={})
    np.testing.assert_array_equal(joined["acq_time"], simulated.time)
    np.testing.assert_array_equal(joined["CHANNEL_4"], load(paths, ["4"])["4"])


def test_chunks_are_computed_on_a_cluster(path, recwarn):
    from distributed import Client

    with Client(processes=False, n_workers=1, threads_per_worker=1, dashboard_address=None):
        computed = xr.open_dataset(path, engine=ENGINE, chunks={"y": 50})["CHANNEL_4"].compute()
    assert not [warning for warning in recwarn if "scheduler" in str(warning.message)]
    np.testing.assert_array_equal(computed, load(path, ["4"])["4"])


@pytest.mark.slow
def test_chunks_are_even_and_alike_in_every_variable(tmp_path):
    simulated = recording(**KLM, start="2010-06-21T10:59:40")
    paths = [write(simulated.take(lines), tmp_path) for lines in (slice(70), slice(60, None))]
    for number, given in enumerate([paths[0], paths]):
        with dask.config.set({"array.chunk-size": "64KiB"}):
            opened = xr.open_dataset(given, engine=ENGINE, chunks={})[["CHANNEL_4", "quality_flags"]]
        assert dict(opened.chunks) == {"y": [(40, 30), (40, 40, 40)][number], "x": (409,)}
        expected = load(given, ["4"])["4"]
        np.testing.assert_array_equal(opened.map_blocks(lambda part: part, template=opened)["CHANNEL_4"], expected)
        opened.to_zarr(tmp_path / f"{number}.zarr", consolidated=False)
        stored = xr.open_zarr(tmp_path / f"{number}.zarr", consolidated=False)
        np.testing.assert_array_equal(stored["CHANNEL_4"], expected)
        np.testing.assert_array_equal(stored["acq_time"], expected["acq_time"])


@pytest.mark.slow
@pytest.mark.parametrize("given", [["image.l1b"], "image.l1b"], ids=["list", "path"])
def test_one_name_in_two_folders_gives_two_sets_of_keys(given, tmp_path, monkeypatch):
    opened, truths = [], []
    for folder, earth in (("a", ramp), ("b", smooth_earth())):
        simulated = recording(**KLM, angle_deg=70, lines=20, earth=earth)
        os.utime(saved(tmp_path / folder, encode(simulated), "image.l1b"), (0, 0))
        monkeypatch.chdir(tmp_path / folder)
        opened.append(xr.open_dataset(given, engine=ENGINE, chunks={})["CHANNEL_4"].data)
        truths.append(simulated.truth["4"])
    np.testing.assert_allclose(opened[0] - opened[1], truths[0] - truths[1], atol=0.5)


def test_a_changed_file_of_coefficients_gives_other_keys(path, tmp_path):
    opened = []
    for slope in (0.055, 0.066):
        coefficients = saved(tmp_path, f"NOAA-19: {{1: {{slope: {slope}}}}}".encode(), "mine.yaml")
        opened.append(xr.open_dataset(path, engine=ENGINE, chunks={}, coefficients=coefficients)["CHANNEL_1"].data)
    np.testing.assert_allclose(opened[1] / opened[0], 1.2, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["FSFile", "FSFile of a URL", "OpenFile", "URL"])
def test_open_mfdataset_on_files_of_fsspec(form, path, tmp_path):
    url = f"memory://{tmp_path.name}/orbit"
    with fsspec.open(url, "wb") as remote:
        remote.write(path.read_bytes())
    file = {
        "FSFile": FSFile(fsspec.open(saved(tmp_path, gzip.compress(path.read_bytes())), compression="gzip")),
        "FSFile of a URL": FSFile(url, fs=fsspec.filesystem("memory")),
        "OpenFile": fsspec.open(url),
        "URL": url,
    }[form]
    stacked = xr.open_mfdataset([file, file], engine=ENGINE, combine="nested", concat_dim="y")
    np.testing.assert_array_equal(stacked["CHANNEL_4"][120:], load(path, ["4"])["4"])


@pytest.mark.slow
def test_ways_to_name_a_file(path, tmp_path, monkeypatch):
    expected = xr.open_dataset(path)["CHANNEL_4"]  # NOAA's name is enough to choose the engine
    packed = saved(tmp_path, gzip.compress(path.read_bytes()), "any name")
    monkeypatch.chdir(tmp_path)
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    opened = [xr.open_dataset(name, engine=ENGINE) for name in ("any name", "~/any name", FSFile(fsspec.open(packed)))]
    monkeypatch.chdir(path.parent)
    for dataset in opened:
        xr.testing.assert_identical(dataset["CHANNEL_4"], expected)
    assert [dataset.attrs["source_file"] for dataset in opened[:2]] == [str(packed)] * 2


@pytest.mark.slow
def test_urls_archives_and_open_files(path, tmp_path):
    expected = xr.open_dataset(path)
    archive = Path(shutil.make_archive(tmp_path / "order", "gztar", path.parent))
    with serving(path.parent) as server, path.open("rb") as stream:
        for form in (f"{server.url}/*", archive, stream, io.BytesIO(path.read_bytes())):
            dataset = xr.open_dataset(form, engine=ENGINE)
            xr.testing.assert_identical(dataset["CHANNEL_4"], expected["CHANNEL_4"])
            assert dataset.attrs["source_sha256"] == expected.attrs["source_sha256"]
    assert server.requests[path.name] == 1


def test_refusals_and_damage(path, tmp_path):
    with pytest.raises(Level1bError, match="HTML"):
        xr.open_dataset(saved(tmp_path, b"<html>"), engine=ENGINE)
    with pytest.raises(FileNotFoundError, match="give its URL"):
        xr.open_mfdataset([FSFile(fsspec.open("memory://absent/orbit"))], engine=ENGINE)
    with pytest.raises(TypeError, match="Did you mean 'start_line'"):
        xr.open_dataset(path, engine=ENGINE, start_lines=3)
    with pytest.raises(ValueError, match="leave out calib_mode"):
        xr.open_dataset(path, engine=ENGINE, uncertainty=True, calib_mode="nominal")
    with pytest.warns(Level1bWarning, match="cut off"):
        opened = xr.open_dataset(saved(tmp_path, encode(recording(**KLM))[:-100]), engine=ENGINE)
    assert "cut off" in opened.attrs["pathfinder_repairs"]


@pytest.mark.slow
def test_listing_the_engines_imports_nothing_heavy():
    script = (
        "import sys, xarray; before = set(sys.modules); import satpy_avhrr_pathfinder.netcdf.engine; "
        "print(*{name.partition('.')[0] for name in set(sys.modules) - before} - sys.stdlib_module_names)"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert result.stdout.split() == ["satpy_avhrr_pathfinder"]


def test_an_empty_list_of_files_is_named():
    with pytest.raises(ValueError, match="an empty list of files"):
        xr.open_dataset([], engine="avhrr_pathfinder")
