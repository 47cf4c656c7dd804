"""``avhrr-pathfinder convert``, with real worker processes."""

import json
import os
import signal
import subprocess
import sys
import time
import zlib
from contextlib import suppress
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import psutil
import pytest
import xarray as xr
from converting import convert_here
from satpy import Scene
from support import ANGLES, EVERYTHING, KLM, POD, assert_follows_cf, distance_km, load, recording, saved

from satpy_avhrr_pathfinder.cli.main import main
from satpy_avhrr_pathfinder.netcdf.writer import BY_UNIT
from satpy_avhrr_pathfinder.outputs.jobs import Redo, Status, drafts_of_a_run
from satpy_avhrr_pathfinder.simulation import encode, write
from satpy_avhrr_pathfinder.simulation.samples import over_aegean

COMMAND = [sys.executable, "-m", "satpy_avhrr_pathfinder", "convert"]
posix = pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals and limits")


def convert(*arguments):
    return main(["convert", *map(str, arguments)])


def outputs(folder):
    return sorted(folder.glob("*.nc"))


@pytest.fixture(scope="module")
def converted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("converted")
    path = write(recording(platform="NOAA-17", lines=2800, lines_3a=(40, 80)), folder)  # more than one block
    assert convert_here(path, folder).status is Status.WRITTEN
    return path, outputs(folder)[0]


@pytest.fixture(scope="module")
def with_uncertainty(tmp_path_factory):
    folder = tmp_path_factory.mktemp("with_uncertainty")
    path = write(recording(platform="NOAA-17", lines_3a=(0, 60)), folder)
    assert convert(path, "-o", folder, "--uncertainty") == 0
    return path, outputs(folder)[0]


@pytest.mark.slow
def test_the_output_holds_what_a_scene_gives(converted):
    path, output = converted
    with xr.open_dataset(output) as file:
        for name, dataset in load(path, EVERYTHING + ANGLES).items():
            stored = file[f"CHANNEL_{name}" if name[0].isdigit() else name]
            np.testing.assert_allclose(
                stored, dataset, atol={"K": 0.003, "%": 0.003, "degrees": 0.006}.get(stored.attrs.get("units"), 0)
            )
            np.testing.assert_array_equal(stored["acq_time"], dataset["acq_time"])
            assert stored.encoding["zlib"]
        assert "pathfinder_gain_smoothing" in file["CHANNEL_4"].attrs["pathfinder_corrections"]
        assert file["CHANNEL_1"].attrs["space_count"] == pytest.approx(40.29, abs=0.03)
        assert (file.attrs["source_file"], file.attrs["pathfinder_format_version"]) == (str(path), 1)


@pytest.mark.slow
def test_the_output_follows_cf(converted, with_uncertainty):
    assert_follows_cf(converted[1])
    assert_follows_cf(with_uncertainty[1])


def test_the_output_holds_only_types_of_the_classic_model(tmp_path):
    """What ``nccopy -k nc7`` does. The micro sign of a wavelength is beyond ASCII, and so may a path be."""
    path = saved(tmp_path / "d\u00e9p\u00f4t", encode(recording(**KLM, lines=20)))
    assert convert_here(path, tmp_path).status is Status.WRITTEN
    with h5py.File(outputs(tmp_path)[0]) as file, netCDF4.Dataset(outputs(tmp_path)[0]) as by_netcdf:
        for item in (file, *file.values()):
            types = {name: item.attrs.get_id(name).dtype for name in item.attrs if not name.endswith("_LIST")}
            assert {dtype.str[1:] for dtype in types.values() if dtype.kind != "S"} <= {"i2", "i4", "f4", "f8"}
        assert (by_netcdf.source_file, "\u00b5m" in by_netcdf["CHANNEL_4"].wavelength) == (str(path), True)
        assert "not divided by the cosine" in by_netcdf["CHANNEL_1"].comment
    assert convert_here(path, tmp_path).messages == ()


@pytest.mark.slow
def test_chunks_are_standard_deflate_and_as_compact_as_the_librarys(converted, tmp_path):
    with h5py.File(converted[1]) as file, h5py.File(tmp_path / "zlib.h5", "w") as by_zlib:
        ours = theirs = 0
        for name, variable in file.items():
            if variable.compression:
                assert (variable.compression, variable.shuffle) == ("gzip", True)
                _, chunk = variable.id.read_direct_chunk((0,) * variable.ndim)
                assert len(zlib.decompress(chunk)) == np.prod(variable.chunks) * variable.dtype.itemsize
                copy = by_zlib.create_dataset(
                    name, data=variable[:], chunks=variable.chunks, compression=1, shuffle=True
                )
                by_zlib.flush()
                ours, theirs = ours + variable.id.get_storage_size(), theirs + copy.id.get_storage_size()
    assert 0 < ours < 1.05 * theirs


@pytest.mark.slow
def test_uncertainties_are_stored_only_on_request(converted, with_uncertainty):
    path, output = with_uncertainty
    parts = ["uncertainty", "uncertainty_independent", "uncertainty_structured", "uncertainty_common"]
    names = [f"{part}_{channel}" for channel in ("1", "2", "3a", "3b", "4", "5") for part in parts]
    with netCDF4.Dataset(output) as file, netCDF4.Dataset(converted[1]) as plain:
        assert list(file.variables) == [*plain.variables, *names]
        assert set(file["CHANNEL_4"].ancillary_variables.split()) == {"quality_flags", *(f"{p}_4" for p in parts)}
        assert plain["CHANNEL_4"].ancillary_variables == "quality_flags"
        assert "uncertainty" not in plain.pathfinder_options
        for name, dataset in load(path, names).items():
            np.testing.assert_allclose(file[name][:].filled(np.nan), dataset, rtol=1e-3, err_msg=name)
            assert np.isfinite(dataset).any()
    scene = Scene([str(output)], reader="satpy_cf_nc")
    scene.load(["4", "uncertainty_4"])
    assert scene["uncertainty_4"].attrs["area"].shape == scene["4"].shape
    outcome = convert_here(path, output.parent)
    assert (outcome.status, "with other options" in outcome.messages[0]) == (Status.SKIPPED, True)


@pytest.mark.slow
def test_an_output_depends_on_its_one_input(tmp_path):
    """A Scene would smooth the gain across these two files. Their outputs must not, whatever else is in the run."""
    simulated = recording(**KLM, lines=1200, event_minute=5)
    paths = [write(simulated.take(lines), tmp_path) for lines in (slice(600), slice(600, None))]
    assert convert(*paths, "-o", tmp_path / "both") == 0
    assert convert_here(paths[1], tmp_path).status is Status.WRITTEN
    with xr.open_dataset(outputs(tmp_path)[0]) as alone, xr.open_dataset(outputs(tmp_path / "both")[1]) as second:
        xr.testing.assert_identical(alone.assign_attrs(history=""), second.assign_attrs(history=""))


@pytest.mark.slow
def test_navigation_moves_the_positions_and_is_recorded(tmp_path):
    simulated = over_aegean(clock_error_s=1.0)
    path = write(simulated, tmp_path)
    assert convert(path, "-o", tmp_path, "--navigation", "shoreline") == 0
    assert np.median(distance_km(load(path, ["longitude", "latitude"]), simulated.truth)) > 5
    with xr.open_dataset(outputs(tmp_path)[0]) as file:
        assert np.median(distance_km(file, simulated.truth)) < 1
        assert json.loads(file.attrs["pathfinder_options"])["navigation"] == "shoreline"
        assert not file.attrs["navigation_correction"].startswith("not applied")


def test_noise_that_only_the_pixels_show_is_reported(tmp_path):
    simulated = recording(platform="NOAA-16", start="2004-04-01")
    simulated.counts[40:60, 300:] = np.random.default_rng(0).integers(100, 800, (20, 109, 5))
    outcome = convert_here(write(simulated, tmp_path), tmp_path)
    assert (outcome.status, "scan motor" in outcome.messages[0]) == (Status.WRITTEN, True)


def test_the_command_starts_its_workers_without_importing_their_libraries():
    script = "import sys, satpy_avhrr_pathfinder.cli.convert; print(*{'scipy', 'xarray', 'dask'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout.strip() == b""


def test_values_beyond_the_packing_are_missing_and_never_wrap():
    kelvin = np.array([[96.2, 423.8, 96.1, 423.9, 1e30, np.inf, np.nan]], np.float32)
    np.testing.assert_array_equal(BY_UNIT["K"].pack(kelvin), [[-32760, 32760, *[-32768] * 5]])


WITHOUT_THE_PLUGIN = """
import sys, satpy._config, xarray.backends.plugins
satpy._config.cached_entry_point = lambda group_name: []
xarray.backends.plugins.entry_points = lambda group: []
scene = satpy.Scene([sys.argv[1]], reader="satpy_cf_nc")
scene.load(["4", "3a", "quality_flags", "solar_zenith_angle"])
assert "satpy_avhrr_pathfinder" not in sys.modules
print(float(scene["4"].mean()), scene["4"].attrs["area"].shape[0], scene["4"].attrs["platform_name"])
"""


@pytest.mark.slow
def test_satpy_opens_the_output_without_the_plugin(converted):
    result = subprocess.run([sys.executable, "-c", WITHOUT_THE_PLUGIN, converted[1]], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    mean, lines, platform = result.stdout.split()
    assert (float(mean), lines, platform) == (
        pytest.approx(load(converted[0])["4"].values.mean(), abs=0.01),
        "2800",
        "NOAA-17",
    )


@pytest.mark.slow
def test_a_released_file_of_format_1_still_opens_whole():
    """It was made from three simulated lines. It stays as it is, whatever later releases write."""
    [path] = (Path(__file__).parents[1] / "data").glob("*format_1*.nc")
    scene = Scene([str(path)], reader="satpy_cf_nc")
    scene.load([name for name in EVERYTHING + ANGLES if name != "3"] + ["overview"])
    assert scene["4"].shape == scene["overview"].shape[1:] == (3, 409)
    expected_k = recording(**KLM).truth["4"][:3]  # the same scene, with other noise
    np.testing.assert_allclose(scene["4"], expected_k, atol=0.7)
    np.testing.assert_allclose(scene["4"].mean("x"), expected_k.mean(axis=1), atol=0.03)
    assert "calibration_fallback" in scene["quality_flags"].attrs["flag_meanings"]


@pytest.mark.slow
def test_folders_bad_files_and_reruns(tmp_path, capfd):
    inputs, out = tmp_path / "in", tmp_path / "out"
    saved(inputs / "1996", encode(recording(**POD)), "one")
    saved(inputs, encode(recording(**KLM))[:-100], "cut")
    saved(inputs, b"<html>", "bad\nname")
    saved(inputs, b"not data", "notes.txt")
    assert convert(inputs, tmp_path / "absent", "-o", out, "--workers", 2) == 1
    printed = capfd.readouterr()
    assert "4/4" in printed.out
    assert "2 converted, 0 skipped, 2 failed" in printed.out
    assert len(printed.err.splitlines()) == 4
    for words in (
        "passed over 1 file",
        "absent: No such file",
        r"bad\nname: this is an HTML",
        "cut: the file is cut off",
    ):
        assert words in printed.err
    stamps = [path.stat().st_mtime_ns for path in outputs(out)]
    assert len(stamps) == len(list(out.iterdir())) == 2

    assert convert(inputs / "1996", "-o", out) == 0
    assert capfd.readouterr().err == ""
    assert convert(inputs / "1996", "-o", out, "--solar-coefficients", "patmosx_2017") == 0
    assert "with other options" in capfd.readouterr().err
    assert [path.stat().st_mtime_ns for path in outputs(out)] == stamps
    assert convert(inputs / "1996", "-o", out, "--solar-coefficients", "patmosx_2017", "--overwrite") == 0
    with xr.open_dataset(outputs(out)[0]) as file:
        assert file["CHANNEL_1"].attrs["calib_coeffs_version"] == "patmosx_2017"


@pytest.mark.slow
@pytest.mark.parametrize("options", [["--workers", 2], ["--overwrite"]])
def test_two_inputs_never_share_an_output(options, tmp_path, capfd):
    for seed in (0, 1):
        saved(tmp_path / "in" / str(seed), encode(recording(**KLM, seed=seed)), "same")
    assert convert(tmp_path / "in", "-o", tmp_path / "out", *options) == 1
    assert "is taken by that of another file" in capfd.readouterr().err
    assert len(outputs(tmp_path / "out")) == 1


@pytest.mark.slow
def test_a_download_that_was_cut_leaves_no_second_output(tmp_path):
    whole, out = encode(recording(**KLM)), tmp_path / "out"
    path, namesake = saved(tmp_path, whole[: len(whole) // 2]), saved(tmp_path / "other", encode(recording(**POD)))
    convert_here(path, out)
    convert_here(namesake, out)
    of_namesake, of_cut = outputs(out)
    path.write_bytes(whole)
    assert "from other content of this file; --overwrite" in convert_here(path, out).messages[0]
    assert outputs(out) == [of_namesake, of_cut]
    assert f"replaces {of_cut.name}" in convert_here(path, out, redo=Redo.ALWAYS).messages[0]
    kept, of_whole = outputs(out)
    with xr.open_dataset(of_whole) as file:
        assert (kept, file.sizes["y"]) == (of_namesake, 120)


def test_a_run_leaves_the_drafts_of_a_living_one_alone(tmp_path):
    path = write(recording(**KLM, lines=20), tmp_path)
    with drafts_of_a_run(tmp_path / "out") as living:
        draft, of_a_dead_run = living.new(0), saved(living.folder, b"half", "dead.0.0.part")
        draft.write_bytes(b"half")
        saved(living.folder, b"", "dead.lock")
        assert convert_here(path, tmp_path / "out").status is Status.WRITTEN
        assert (draft.exists(), of_a_dead_run.exists()) == (True, False)
    assert list((tmp_path / "out").iterdir()) == outputs(tmp_path / "out")


def test_an_input_that_vanishes_is_not_blamed_on_the_disk(tmp_path, monkeypatch):
    path = write(recording(**KLM, lines=20), tmp_path)
    open_output = h5py.File
    monkeypatch.setattr(h5py, "File", lambda *given, **named: path.unlink() or open_output(*given, **named))
    outcome = convert_here(path, tmp_path)
    [message] = outcome.messages
    assert (outcome.status, message.startswith(str(path)), "disk" in message) == (Status.FAILED, True, False)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@posix
def test_a_write_that_fails_leaves_nothing_and_the_rest_go_on(converted, tmp_path):
    """A limit on the size of files makes writing fail half way, as a full disk does."""
    import resource

    small = write(recording(**POD, lines=20), tmp_path)
    result = subprocess.run(
        [*COMMAND, converted[0], small, "-o", tmp_path / "out"],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (1_000_000, 1_000_000)),
    )
    assert result.returncode == 1
    [line] = result.stderr.splitlines()
    assert f"{converted[0].name}: could not write" in line
    assert [path.name[:7] for path in (tmp_path / "out").iterdir()] == ["NOAA-12"]


def caught_writing(source, folder):
    """Start on three files, and return the process and its worker once that has begun to write the second."""
    paths = [saved(folder, source.read_bytes(), name) for name in "abc"]
    # A shell's background job ignores SIGINT. The command would inherit that, but it does not inherit a handler.
    previous_handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        process = subprocess.Popen([*COMMAND, *paths, "-o", folder / "out"], stderr=subprocess.PIPE, text=True)
    finally:
        signal.signal(signal.SIGINT, previous_handler)
    while process.poll() is None:
        if outputs(folder / "out") and list((folder / "out").glob(".unfinished/*.part")):
            [worker] = [item for item in psutil.Process(process.pid).children() if "spawn_main" in str(item.cmdline())]
            worker.suspend()
            drafts = [draft for draft in (folder / "out").glob(".unfinished/*.part") if draft.stat().st_size < 100_000]
            if drafts and len(outputs(folder / "out")) == 1:
                return paths, process, worker
            worker.resume()
        time.sleep(0.002)
    raise AssertionError("the run ended before it could be disturbed")


@pytest.mark.slow
@posix
def test_a_killed_worker_costs_only_its_file(converted, tmp_path):
    paths, process, worker = caught_writing(converted[0], tmp_path)
    worker.kill()
    [line] = process.communicate(timeout=60)[1].splitlines()
    assert (process.returncode, f"{paths[1]}: its worker was lost" in line) == (1, True)
    assert len(list((tmp_path / "out").iterdir())) == 2


@pytest.mark.slow
@posix
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_an_interrupted_run_is_finished_by_the_next(name, converted, tmp_path, capfd):
    paths, process, worker = caught_writing(converted[0], tmp_path)
    process.send_signal(getattr(signal, name))
    process.wait(timeout=60)
    with suppress(psutil.NoSuchProcess):
        worker.resume()
    errors = process.communicate(timeout=60)[1]  # returns when the worker has gone too
    assert "Traceback" not in errors
    assert process.returncode == (130 if name == "SIGINT" else -9)
    assert len(outputs(tmp_path / "out")) == 1
    assert convert(*paths, "-o", tmp_path / "out") == 0
    assert "2 converted, 1 skipped" in capfd.readouterr().out
    assert len(list((tmp_path / "out").iterdir())) == 3


def test_a_foreign_file_in_the_place_of_an_output_is_kept_until_overwrite(tmp_path):
    path, out = write(recording(**KLM, lines=20), tmp_path), tmp_path / "out"
    convert_here(path, out)
    [output] = outputs(out)
    output.write_text("notes")
    assert "is no finished output" in convert_here(path, out, redo=Redo.IF_OUTDATED).messages[0]
    assert output.read_text() == "notes"
    assert convert_here(path, out, redo=Redo.ALWAYS).status is Status.WRITTEN
