"""One request gives the same values, record and warnings, however it is run and however its inputs are stored.

Each seed draws a request and some ways to run it, which are compared with a plain call from Python on a folder.
``AVHRR_DRAWS=100:200`` runs those seeds.
"""

import gzip
import hashlib
import io
import json
import operator
import os
import random
import re
import runpy
import shutil
import threading
import warnings
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from types import SimpleNamespace

import dask
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from serving import serving
from support import recording, run, saved

import satpy_avhrr_pathfinder as package
from satpy_avhrr_pathfinder.plugin.provenance import CHANNEL_ATTRIBUTES
from satpy_avhrr_pathfinder.simulation import encode
from satpy_avhrr_pathfinder.simulation.writer import data_set_name

pytestmark = pytest.mark.slow

SEEDS = range(*map(int, os.environ["AVHRR_DRAWS"].split(":"))) if "AVHRR_DRAWS" in os.environ else [*range(7), 9, 16]
KINDS = ("grid", "sites", "grid", "regions", "match", "grid", "find")
FORMS = ("folder", "relative", "gzip", "tar", "zip", "http", "http tar")
PREPARE = """
def screen(scene):
    warm = float(scene["4"].max()) > 0  # it computes
    scene["4"] = scene["4"].where(scene["4"] > 240 * warm)
"""
#: A file's name with whatever leads to it.
LOCATION = re.compile(r"(?:[^\s'\"]*/)?(NSS\.[\w.]*?\.B\d+\.\w\w)(\.gz)?(::\S*)?")


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """Two satellites over the Arctic. One crosses midnight in files that overlap, of which the last is cut off."""
    root = tmp_path_factory.mktemp("same_request")
    night = recording(platform="NOAA-16", start="2001-06-21T23:59:20", angle_deg=75, lines=200)
    later = recording(platform="NOAA-14", start="2001-06-22T01:00", angle_deg=76, node_hour=15.0, lines=100)
    parts = [night.take(slice(90)), night.take(slice(70, 150)), night.take(slice(150, None)), later]
    files = {data_set_name(part).replace(".B0", f".B{number}"): encode(part) for number, part in enumerate(parts)}
    files[list(files)[2]] = files[list(files)[2]][:-10_000]
    files["NSS.GHRR.NL.D01173.S0005.E0010.B0390000.WI"] = b"<html>Not found</html>"
    digests = {}
    for name, data in files.items():
        for path in saved(root / "plain", data, name), saved(root / "gzip", gzip.compress(data, 1), f"{name}.gz"):
            digests[hashlib.sha256(path.read_bytes()).hexdigest()] = f"digest of {name}"
    for folder in ("plain", "gzip"):
        saved(root / folder, b"Orbits\n", "README")
    shutil.make_archive(root / "order", "tar", root / "gzip")
    shutil.make_archive(root / "order", "zip", root / "plain")

    scene = package.open_scene(root / "plain" / next(iter(files)))
    scene.load(["longitude", "latitude"])
    longitude, latitude = (scene[name].values[[20, 80, 89], [60, 200, 330]] for name in ("longitude", "latitude"))
    points = pd.DataFrame({"id": ["007", "b", "c"], "lon": longitude, "lat": latitude})
    points.to_csv(root / "sites.csv", index=False)
    points.assign(time=["2001-06-21T23:50", "2001-06-22T00:31", "2001-06-22T01:00"]).to_csv(root / "match.csv")
    lakes = shapely.buffer(shapely.points(longitude, latitude), [0.3, 2, 0.5])
    features = [{"type": "Feature", "geometry": lake.__geo_interface__} for lake in lakes]
    (root / "regions.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    (root / "screen.py").write_text(PREPARE)
    with serving(root) as server:
        yield SimpleNamespace(root=root, files=files, digests=digests, server=server, place=(longitude[1], latitude[1]))


@pytest.fixture(scope="module")
def cluster():
    """One worker with one thread, which any task that waits for another would block for ever."""
    from distributed import LocalCluster

    with LocalCluster(n_workers=1, threads_per_worker=1, dashboard_address="127.0.0.1:0", host="127.0.0.1") as cluster:
        yield cluster


def draw(seed, archive):
    """Return the kind of a request, and its keywords."""
    rng, kind = random.Random(seed), KINDS[seed % len(KINDS)]

    def some(**choices):
        return {name: rng.choice(values) for name, values in choices.items() if rng.random() < 0.3}

    request = some(platform=["NOAA-16", "NOAA-14"], start=["2001-06-21T23:59:50"], end=["2001-06-22T01:00:30"])
    if kind == "find":
        return kind, request | some(place=[archive.place, (-180.0, 70.0, 180.0, 90.0)])
    others = ["1", "3b", "ndvi", "uncertainty_4", "sensor_azimuth_angle", "local_solar_time", "temperature_3"]
    others = [name.removesuffix("b") for name in others] if request.get("platform") == "NOAA-14" else others
    request |= {"datasets": ["4", *rng.sample(others, 2)]} | some(
        clear_sky=[True], prepare=["screen"], solar_coefficients=["rao_chen"], gain_cutoff_minutes=[0, 5.5]
    )
    if kind == "grid":
        request |= {
            "area": rng.choice(["ease2_north", "EPSG:3413", "global", "170,60,-170,90"]),
            "rule": rng.choice(["mean", "mean", "nadir", "latest", "max:4", "local_time:13:30"]),
            "period": rng.choice(["1D", "1h", "all", "pass"]),
        }
        request["resolution"] = "150km" if request["area"][0] in "eE" else "3deg"
        request |= some(by=["platform", "node"], max_sensor_zenith=[50]) if request["period"] != "pass" else {}
    return kind, request | (some(size=[1, 5]) if kind in ("sites", "match") else {})


def paths_of(form, archive):
    names = {"relative": "plain", "gzip": archive.root / "gzip", "folder": archive.root / "plain"}
    names |= {kind: archive.root / f"order.{kind}" for kind in ("tar", "zip")}
    return str((names | {"http": f"{archive.server.url}/plain/", "http tar": f"{archive.server.url}/order.tar"})[form])


def source_of(kind, archive):
    return archive.root / (f"{kind}.geojson" if kind == "regions" else f"{kind}.csv")


def plain(text, archive):
    """Return text without what depends on where and how the files are stored."""
    text = re.sub(r"\b[0-9a-f]{64}\b", lambda match: archive.digests.get(match[0], match[0]), str(text))
    return LOCATION.sub(r"\1", text)


@contextmanager
def heard():
    """Yield a list that ends up with the texts of the warnings. A cluster's arrive on another thread."""
    texts = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = lambda message, *_: texts.append(str(message))
        yield texts


@contextmanager
def scheduled(runner, request):
    with ExitStack() as stack:
        if runner == "client":
            client = stack.enter_context(request.getfixturevalue("cluster").get_client())
            yield
            client.submit(int, pure=False).result()  # the warnings come ahead of this
        else:
            stack.enter_context(dask.config.set(scheduler="sync" if runner == "sync" else "threads"))
            yield


def from_python(kind, keywords, paths, archive, saved_as=None):
    keywords = dict(keywords)
    if "prepare" in keywords:
        keywords["prepare"] = runpy.run_path(str(archive.root / "screen.py"))["screen"]
    if kind == "find":
        return package.find_passes(paths, **keywords)[["file"]].drop_duplicates(ignore_index=True)
    if kind != "grid":
        function = {"sites": "extract_sites", "regions": "extract_regions", "match": "match_observations"}[kind]
        return getattr(package, function)(paths, source_of(kind, archive), **keywords)
    grid = package.grid_files(paths, **keywords)
    os.chdir(archive.root.parent)  # a relative path must have been resolved by now
    if saved_as is None:
        return grid.compute()
    grid.to_netcdf(saved_as)
    return xr.load_dataset(saved_as)


def from_command(kind, keywords, paths, archive, folder, more):
    words = [{"sites": "extract", "regions": "extract"}.get(kind, kind), paths]
    for name, value in keywords.items():
        if name == "prepare":
            value = "screen.py:screen"
        if name == "place":
            name, value = "area", ",".join(map(str, value))
        flag = f"--{name.replace('_', '-')}"
        words += [flag] if value is True else [flag, *value] if name == "datasets" else [f"{flag}={value}"]
    if kind not in ("grid", "find"):
        words += ["--observations" if kind == "match" else f"--{kind}", source_of(kind, archive)]
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        run(*words, *([] if kind == "find" else ["-o", folder, *more]))
    if kind == "find":
        return pd.DataFrame({"file": out.getvalue().splitlines()}), err.getvalue()
    assert list(folder.glob("*.*")), err.getvalue()
    if kind == "grid":
        with package.open_grids(folder) as grids:
            return grids.compute(scheduler="sync"), err.getvalue()
    [path] = folder.glob("*.csv")
    table = pd.read_csv(path, dtype=str)
    table.attrs = json.loads(path.with_suffix(".json").read_text())
    return table, err.getvalue()


def record(attributes, archive):
    """Return the attributes that say how the values were made, with the items of each list in order."""
    left_aside = ("left_out", "source_bytes", "history")  # a table's first is also in pathfinder_left_out
    texts = {key: value for key, value in attributes.items() if key not in left_aside}
    if isinstance(options := texts.pop("pathfinder_options", "{}"), str):
        options = json.loads(options)
    texts = {key: plain(value, archive) for key, value in texts.items()}
    for key in texts.keys() & {"input_sha256", "calibration_files"}:
        texts[key] = sorted(texts[key].split(", "))
    return texts | options


def differences(found, expected, archive):
    first, second = record(found, archive), record(expected, archive)
    return {key: (first.get(key), second.get(key)) for key in first | second if first.get(key) != second.get(key)}


def statements(summary):
    """Return what a summary of the channels says, without the channels and satellites that it says it of."""
    return {re.sub(r"^((channel \w+|NOAA-\d+|NSS\S+)[:,] )+", "", item) for item in summary.split(" | ")}


def assert_same_grid(found, expected, archive):
    assert found.variables.keys() == expected.variables.keys()
    for name, wanted in expected.variables.items():
        own = found.variables[name]
        assert own.dims == wanted.dims, name
        if wanted.dtype.kind == "M":  # a file holds seconds as floats
            own, wanted = ((item - expected["time"].values[0]) / np.timedelta64(1, "s") for item in (own, wanted))
            np.testing.assert_allclose(own, wanted, rtol=0, atol=0.001, err_msg=name)
            continue
        if fill := wanted.attrs.get("_FillValue"):  # which opening a file turns into NaN
            own, wanted = (item.where(item != fill) for item in (own, wanted))
        np.testing.assert_array_equal(own, wanted, err_msg=name)
        different = differences(own.attrs, wanted.attrs, archive)
        assert {key: pair for key, pair in different.items() if re.match("pathfinder|calib|gain|units", key)} == {}, (
            name
        )


def assert_same_table(found, expected, archive):
    assert (list(found), len(found)) == (list(expected), len(expected))
    for name, wanted in expected.items():
        own = found[name]
        if wanted.dtype.kind == "O":
            own, wanted = ([plain(cell, archive) for cell in column.fillna("")] for column in (own, wanted))
            assert own == wanted, name
        else:
            pd.testing.assert_series_equal(own.astype(wanted.dtype), wanted, check_exact=True)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_request_gives_the_same_in_every_way(seed, archive, tmp_path, monkeypatch, request):
    kind, keywords = draw(seed, archive)
    monkeypatch.chdir(archive.root)
    with heard() as expected_warnings:
        expected = from_python(kind, keywords, paths_of("folder", archive), archive)
    expected_warnings = {plain(text, archive) for text in expected_warnings}

    # The ways take turns, so that a few seeds try them all.
    ways = [("client", "sync", "threads")[seed % 3], ("command", "scheduler", "command", "workers")[seed % 4]]
    for turn, runner in enumerate(ways):
        form = FORMS[(seed + 3 * turn + seed // len(FORMS)) % len(FORMS)]
        print(f"{kind} by {runner} from {form}: {keywords}")
        monkeypatch.chdir(archive.root)
        archive.server.requests.clear()
        if turn == 0:
            saved_as = tmp_path / "grid.nc" if seed % 2 else None
            with heard() as texts, scheduled(runner, request):
                found = from_python(kind, keywords, paths_of(form, archive), archive, saved_as)
            assert {plain(text, archive) for text in texts} == expected_warnings
        else:
            more = ["--workers", 2] if runner == "workers" else []
            more += (
                ["--scheduler", request.getfixturevalue("cluster").scheduler_address] if runner == "scheduler" else []
            )
            found, printed = from_command(kind, keywords, paths_of(form, archive), archive, tmp_path / "out", more)
            assert [text for text in expected_warnings if text not in plain(printed, archive)] == []
        (assert_same_grid if kind == "grid" else assert_same_table)(found, expected, archive)
        different = differences(found.attrs, expected.attrs, archive)
        if turn == 1 and kind == "grid":  # open_grids words its summary of the channels by satellite
            for key in different.keys() & {*CHANNEL_ATTRIBUTES}:
                assert operator.eq(*map(statements, different.pop(key))), key
        assert not different or (kind, turn) == ("find", 1), json.dumps(different, indent=1)
        assert set(archive.server.requests.values()) == ({1} if "http" in form else set())


def test_the_archive_has_all_that_the_draws_are_to_compare(archive):
    with heard() as texts:
        table = from_python("sites", {"datasets": ["4"]}, paths_of("folder", archive), archive)
        grid = package.grid_files(paths_of("zip", archive), "global", "4", resolution="3deg").compute()
    names = list(archive.files)
    assert (set(table["platform"]), table["CHANNEL_4_count"].min() > 0) == ({"NOAA-14", "NOAA-16"}, True)
    assert plain(grid.attrs["source_sha256"], archive) == ", ".join(f"digest of {name}" for name in names[:4])
    assert grid["CHANNEL_4_count"].sum() == 409 * (200 - 3 + 100)
    assert [any(name in text for text in texts) for name in names] == [False, False, True, False, True]


@pytest.mark.parametrize("runner", ["cluster", "pool"])
def test_a_prepare_that_computes_blocks_no_scheduler(runner, archive, request, monkeypatch):
    monkeypatch.chdir(archive.root)
    keywords = {"area": "global", "resolution": "3deg", "datasets": "4", "prepare": "screen"}
    outcome, pool = Future(), ThreadPoolExecutor(1)

    def call():
        try:
            outcome.set_result(from_python("grid", keywords, "plain", archive))
        except Exception as error:
            outcome.set_exception(error)

    with heard() as texts, scheduled("client", request) if runner == "cluster" else dask.config.set(pool=pool):
        threading.Thread(target=call, daemon=True).start()
        grid = outcome.result(timeout=120)
    pool.shutdown()
    assert 240 < grid["CHANNEL_4"].min() < 245
    assert any(list(archive.files)[2] in text for text in texts)
