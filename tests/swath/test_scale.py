"""What is read when, what graphs hold, and a real dask cluster."""

import gzip
import pickle

import dask
import distributed
import numpy as np
import psutil
import pytest
import xarray as xr
from support import ANGLES, EVERYTHING, KLM, POD, assert_same, load, recording, saved

from satpy_avhrr_pathfinder import diagnose, open_scene
from satpy_avhrr_pathfinder.cli.main import main
from satpy_avhrr_pathfinder.simulation import encode, write

pytestmark = pytest.mark.slow


@pytest.mark.skipif(not psutil.LINUX, reason="counts the bytes read as Linux reports them")
def test_only_what_is_asked_for_is_read(tmp_path):
    path = write(recording(**KLM, kind="LAC", lines=600), tmp_path)

    def share_read(action):
        action()  # once before, for the imports
        before = psutil.Process().io_counters().read_chars
        action()
        return (psutil.Process().io_counters().read_chars - before) / path.stat().st_size

    # Telemetry and tie points are 8 % of a record.
    assert share_read(lambda: open_scene(path).load(EVERYTHING + ANGLES, calibration="pathfinder")) < 0.1
    assert share_read(lambda: main(["info", str(path)])) < 0.1
    assert share_read(lambda: diagnose(path)) < 0.1
    assert share_read(lambda: load(path, ["latitude", *ANGLES])) < 0.1
    assert 0.1 < share_read(lambda: load(path, start_line=100, end_line=159)) < 0.2
    assert 1 < share_read(lambda: load(path)) < 1.1


@pytest.mark.parametrize("family", [POD, KLM], ids=["POD", "KLM"])
def test_threads_change_nothing(family, tmp_path):
    path = write(recording(**family, lines=1100), tmp_path)  # more records than one system call reads
    usual = load(path)
    with dask.config.set(num_workers=1):
        assert_same(load(path), usual)


def test_an_orbits_graph_is_small(tmp_path, figure):
    scene = open_scene(saved(tmp_path, gzip.compress(encode(recording(**KLM, lines=13_200)), 0)))
    scene.load(["1", "4", "latitude"], calibration="pathfinder")
    sizes_mb = [len(pickle.dumps(scene[name].data)) / 1e6 for name in ("1", "4", "latitude")]
    figure("channels 1 and 4, latitude (MB)", sizes_mb)
    assert max(sizes_mb) < 3


@pytest.fixture(scope="module")
def cluster():
    settings = {"n_workers": 2, "threads_per_worker": 2, "processes": True, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(host="127.0.0.1", **settings) as cluster:
        yield cluster


@pytest.mark.filterwarnings("ignore::satpy_avhrr_pathfinder.Level1bWarning")
@pytest.mark.parametrize("pack", [bytes, gzip.compress], ids=["plain", "gzip"])
def test_a_cluster_gives_identical_results(pack, cluster, tmp_path):
    simulated = recording(platform="NOAA-14", start="2001-01-12T10:00", lines=400, angle_deg=85)
    noisy = recording(platform="NOAA-14", start="2002-01-05T10:00")
    for path in (saved(tmp_path, pack(encode(item)), f"{index}.l1b") for index, item in enumerate([simulated, noisy])):
        local = load(path, EVERYTHING + ANGLES)
        with distributed.Client(cluster), distributed.get_task_stream() as stream:
            assert_same(load(path, EVERYTHING + ANGLES), local)
        assert any("avhrr_records" in str(task["key"]) for task in stream.data)


def test_convert_on_a_cluster(cluster, tmp_path, capsys):
    paths = [write(recording(**family), tmp_path) for family in (POD, KLM)] + [saved(tmp_path, b"junk", "bad")]
    assert (
        main(["convert", *map(str, paths), "-o", str(tmp_path / "out"), "--scheduler", cluster.scheduler_address]) == 1
    )
    assert "2 converted, 0 skipped, 1 failed" in capsys.readouterr().out
    with xr.open_dataset(next((tmp_path / "out").glob("NOAA-19*.nc"))) as file:
        np.testing.assert_allclose(file["CHANNEL_4"], load(paths[1])["4"], atol=0.003)


def test_a_malformed_scheduler_address_is_one_clear_error(tmp_path, capsys):
    assert main(["convert", str(saved(tmp_path, b"")), "-o", str(tmp_path), "--scheduler", "tcp://"]) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert "tcp://HOST:8786" in line
