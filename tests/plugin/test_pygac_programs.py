"""The real pygac-fdr and level1c4pps, from input to output file, through this reader and through pygac."""

import gzip
import json
import os
import subprocess
import sys
import tarfile
from importlib.resources import files

import netCDF4
import numpy as np
import pytest
import satpy
import xarray as xr
from satpy import Scene
from satpy.readers.core.remote import FSFile
from support import KLM, assert_same, load, load_with_pygac, recording, saved

from satpy_avhrr_pathfinder import open_scene
from satpy_avhrr_pathfinder.cli.main import main
from satpy_avhrr_pathfinder.simulation import Form, write

FILES = {
    "NOAA-17": {"platform": "NOAA-17", "lines_3a": (0, 40)},
    "NOAA-14": {"platform": "NOAA-14", "start": "1996-06-21T11:00"},
}
#: "Insufficient data for calibration", as at the ends of real orbits.
UNCALIBRATED_BIT = {"POD": 1 << 27, "KLM": 1 << 28}
#: Of the channels, by their unit.
TOLERANCES = {"K": 0.12, "%": 0.15}
pytestmark = pytest.mark.filterwarnings(
    "ignore::DeprecationWarning",
    "ignore::FutureWarning",
    "ignore:Times can't be serialized",
    "ignore:Using CoeffStatus",
)


@pytest.fixture
def config_path(capsys):
    assert main(["config-path"]) == 0
    return capsys.readouterr().out.strip()


def run_pygac_fdr(path, folder, options):
    from pygac_fdr.reader import read_gac
    from pygac_fdr.writer import NetcdfWriter

    writer = NetcdfWriter(output_dir=str(folder), global_attrs={"Conventions": "CF-1.8", "product_version": "1.0.0"})
    return writer.write(read_gac(path if isinstance(path, FSFile) else str(path), options))


def run_level1c4pps(path, folder, options):
    with xr.set_options(keep_attrs=True):  # its import sets this for good
        from level1c4pps.gac2pps_lib import process_one_file

        return process_one_file(str(path), str(folder), options | {"start_line": None, "end_line": None})


def outputs(program, settings, folder, config_path):
    """Return the files that a program writes through pygac, and with the configuration folder."""
    simulated = recording(**settings)
    simulated.quality[:15] = simulated.quality[-15:] = UNCALIBRATED_BIT[simulated.platform.family]
    path = write(simulated, folder)
    saved(folder, "\n".join([*simulated.elements, ""]).encode(), "orbit.tle")
    options = {"tle_dir": str(folder), "tle_name": "orbit.tle", "tle_thresh": 7}
    options["adjust_clock_drift"] = False  # pygac moves positions by whole lines
    return run_both_ways(program, path, options, folder, config_path)


def run_both_ways(program, path, options, folder, config_path):
    results = []
    for name, folders in (("theirs", []), ("ours", [config_path])):
        (folder / name).mkdir()
        with satpy.config.set(config_path=folders):
            results.append(program(path, folder / name, dict(options)))
    assert os.path.basename(results[0]) == os.path.basename(results[1])
    return results


def assert_alike(their_path, our_path, figure):
    with xr.open_dataset(their_path) as theirs, xr.open_dataset(our_path) as ours:
        assert ours.sizes == theirs.sizes
        assert ours.variables.keys() == theirs.variables.keys()
        assert {name for name in theirs.attrs.keys() - ours.attrs.keys() if "orbital_parameters" not in name} == set()
        for name in ("platform", "instrument", "start_time", "end_time"):
            assert ours.attrs[name] == theirs.attrs[name]
        for name, expected in theirs.variables.items():
            found = ours.variables[name]
            assert (found.dims, found.encoding["dtype"]) == (expected.dims, expected.encoding["dtype"]), name
            assert found.attrs.get("units") == expected.attrs.get("units"), name
            if "x" not in expected.dims:
                np.testing.assert_array_equal(found, expected, err_msg=name)
                continue
            np.testing.assert_array_equal(found.isnull(), expected.isnull(), err_msg=name)
            difference = np.abs(found.values - expected.values)
            if tolerance := TOLERANCES.get(expected.attrs.get("units")):
                figure(name, np.nanmax(difference))
                assert np.nanmax(difference) < tolerance, name
            else:  # degrees; the sensor's azimuth turns about at nadir, and pygac extrapolates the outermost pixels
                figure(name, np.quantile(difference, 0.9))
                assert np.quantile(difference, 0.9) < (0.01 if name.startswith(("lat", "lon")) else 1), name


@pytest.mark.slow
@pytest.mark.parametrize("settings", FILES.values(), ids=FILES)
def test_pygac_fdr_writes_what_it_does_through_pygac(settings, config_path, tmp_path, figure):
    theirs, ours = outputs(run_pygac_fdr, settings, tmp_path, config_path)
    assert_alike(theirs, ours, figure)
    with xr.open_dataset(theirs, group="gac_header") as expected, xr.open_dataset(ours, group="gac_header") as found:
        xr.testing.assert_identical(found, expected)
    with netCDF4.Dataset(theirs) as expected, netCDF4.Dataset(ours) as found:
        assert found.version_calib_coeffs == "patmosx_2023" != expected.version_calib_coeffs


@pytest.mark.slow
@pytest.mark.parametrize("settings", FILES.values(), ids=FILES)
def test_level1c4pps_writes_what_it_does_through_pygac(settings, config_path, tmp_path, figure):
    theirs, ours = outputs(run_level1c4pps, settings, tmp_path, config_path)
    assert_alike(theirs, ours, figure)
    with netCDF4.Dataset(theirs) as expected, netCDF4.Dataset(ours) as found:
        assert "pathfinder_version" in set(found.ncattrs()) - set(expected.ncattrs())
        assert found.gac_header == expected.gac_header


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::satpy_avhrr_pathfinder.Level1bWarning")
def test_pygac_fdr_on_the_real_tiros_n_file_in_a_tarball(tiros_n, samples, config_path, tmp_path, figure):
    from pygac_fdr.metadata import MetadataCollector
    from pygac_fdr.utils import TarFileSystem

    with tarfile.open(tmp_path / "orbits.tar", "w") as archive:  # pygac-fdr hides the ending .gz
        archive.add(saved(tmp_path, gzip.compress(tiros_n.read_bytes())), tiros_n.name)
    file = FSFile(tiros_n.name, TarFileSystem(str(tmp_path / "orbits.tar")))
    options = {"tle_dir": str(samples), "tle_name": "TLE_tirosn.txt"}
    paths = run_both_ways(run_pygac_fdr, file, options, tmp_path, config_path)
    with xr.open_dataset(paths[0]) as theirs, xr.open_dataset(paths[1]) as ours:
        assert ours.variables.keys() == theirs.variables.keys()
        for channel, most_k in (("3", 1.5), ("4", 0.25)):
            name = f"brightness_temperature_channel_{channel}"
            difference_k = np.abs(ours[name].values - theirs[name].values)
            figure(f"channel {channel}, median and worst (K)", np.nanquantile(difference_k, [0.5, 1]))
            assert np.nanmedian(difference_k) < most_k
    collected = MetadataCollector().collect_metadata(paths)
    for column in ("platform", "start_time", "end_time", "along_track", "orbit_number_start"):
        assert collected[column].nunique() == 1


@pytest.mark.filterwarnings("ignore::satpy_avhrr_pathfinder.Level1bWarning")
@pytest.mark.parametrize(("bit", "lines_by_default"), [(31, 90), (28, 120), (27, 90)])
def test_flagged_ends_are_stripped_and_ranges_counted_as_by_pygac(bit, lines_by_default, tmp_path):
    simulated = recording(**KLM)
    simulated.quality[:15] = simulated.quality[40] = simulated.quality[-15:] = 1 << bit
    path, lines = write(simulated, tmp_path), {"start_line": 10, "end_line": 50}
    ours = load(path, ["qual_flags"], "*", compatibility="pygac", **lines)
    assert_same(ours, load_with_pygac(path, simulated, ["qual_flags"], **lines))
    assert len(load(path, ["4"])["4"]) == lines_by_default


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::satpy_avhrr_pathfinder.Level1bWarning")
@pytest.mark.parametrize(
    ("platform", "day"),
    [("TIROS-N", "1979-03-01"), ("NOAA-12", "1993-03-01"), ("NOAA-12", "1997-03-01"), ("Metop-B", "2015-03-01")],
)
def test_the_attributes_are_pygacs(platform, day, tmp_path):
    simulated = recording(platform=platform, start=f"{day}T23:59:30")
    path = write(simulated.take(np.r_[:20, 23:120]), tmp_path)
    ours = load(path, ["4"], "*", compatibility="pygac", adjust_clock_drift=False)["4"]
    theirs = load_with_pygac(path, simulated, ["4"], adjust_clock_drift=False)["4"]
    assert ours.attrs["missing_scanlines"].tolist() == [21, 22, 23]
    for name in ("platform_name", "sensor", "midnight_scanline", "missing_scanlines", "gac_header", "calibration"):
        np.testing.assert_array_equal(ours.attrs[name], theirs.attrs[name], err_msg=name)
    assert ours.attrs["gac_header"].dtype == theirs.attrs["gac_header"].dtype
    np.testing.assert_array_equal(ours, load(path, ["4"])["4"])


def test_composites_modifiers_and_aapp_files_work_under_pygacs_name(config_path, tmp_path):
    path = write(recording(**KLM, kind="HRPT", lines=20), tmp_path, Form(aapp_order="<"))
    with satpy.config.set(config_path=[config_path]):
        scene = Scene([path], reader="avhrr_l1b_gaclac", reader_kwargs={"interpolate_coords": True})
        scene.load(["overview", "ndvi", "4"])
        scene.load(["5"], modifiers=("pathfinder_nonlinearity",))
    assert scene["overview"].attrs["platform_name"] == "noaa19"
    assert scene["4"].attrs["gac_header"]["noaa_spacecraft_identification_code"] == 8
    np.testing.assert_array_equal(scene["5"], load(path, ["5"])["5"])


@pytest.mark.slow
@pytest.mark.parametrize("spelling", ["old", "new"])
def test_pygacs_own_options_for_coefficients(spelling, tmp_path):
    table = json.loads((files("pygac") / "data" / "calibration.json").read_text())
    table["noaa19"]["channel_2"]["s0"] *= 1.1
    custom = {"channel_1": table["noaa19"]["channel_1"] | {"s0": 0.12}}
    own_file = str(saved(tmp_path, json.dumps(table).encode(), "calibration.json"))
    options = {
        "old": {"calibration_file": own_file, "custom_calibration": custom},
        "new": {"calibration_parameters": {"coeffs_file": own_file, "custom_coeffs": custom}},
    }[spelling]
    simulated = recording(**KLM)
    path, names = write(simulated, tmp_path), ["1", "2"]
    ours, plain = load(path, names, "*", compatibility="pygac", **options), load(path, names)
    theirs = load_with_pygac(path, simulated, names, **options)
    for name in names:
        np.testing.assert_allclose(ours[name], theirs[name], atol=TOLERANCES["%"])
        assert ours[name].mean() > 1.05 * plain[name].mean()


@pytest.mark.parametrize("option", [{"interpolate_coords": False}, {"compute_lonlats_from_tles": True}])
def test_what_only_pygac_does_is_refused(option, tmp_path):
    with pytest.raises(ValueError, match="read with pygac itself"):
        open_scene(write(recording(**KLM), tmp_path), compatibility="pygac", **option)


@pytest.mark.slow
def test_the_environment_variable_swaps_the_reader(config_path, tmp_path):
    script = f"""
import satpy
scene = satpy.Scene([{str(write(recording(**KLM), tmp_path))!r}], reader="avhrr_l1b_gaclac")
scene.load(["4"])
print(scene["4"].attrs["pathfinder_corrections"])
"""
    environment = os.environ | {"SATPY_CONFIG_PATH": config_path}
    result = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True, check=True)
    assert result.stdout.split() == ["pathfinder_gain_smoothing", "pathfinder_nonlinearity"]
