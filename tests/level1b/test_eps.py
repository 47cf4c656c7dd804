"""EUMETSAT's EPS native Level 1B: its forms, its flags, its damage, and what satpy's own reader makes of it."""

import bz2
import io
import os
import re
import zipfile

import numpy as np
import pytest
import satpy
import xarray as xr
from satpy import Scene, find_files_and_readers
from support import (
    READER,
    assert_same,
    assert_true,
    computed,
    distance_km,
    flagged,
    load,
    load_damaged,
    others,
    patched,
    recording,
    run,
    saved,
)

from satpy_avhrr_pathfinder import open_scene
from satpy_avhrr_pathfinder.simulation import EpsForm, encode_eps, write, write_eps
from satpy_avhrr_pathfinder.simulation.eps import product_name

METOP = {"platform": "Metop-B", "kind": "FRAC", "start": "2019-06-20T11:00", "lines": 24, "lines_3a": (0, 12)}
SOLAR, THERMAL = ["1", "2", "3a"], ["3b", "4", "5"]
#: Offsets in a GAC product, from EUMETSAT's description of the format.
FRONT, RECORD, QUALITY, LINE_QUALITY, CHANNEL_QUALITY, THERMAL_TERMS = 3874, 6160, 4982, 4986, 4990, 5178
ID_WORD, STATUS = 6080, 6110


def at(line, offset):
    return FRONT + RECORD * line + offset


def on_every_line(data, offset, replacement):
    for line in range((len(data) - FRONT) // RECORD):
        data = patched(data, at(line, offset), replacement)
    return data


def true(data, simulated, lines=slice(None)):
    """Without a view of space the solar zero is the table's, which the simulated instrument misses by 0.3 counts."""
    for name in data.keys() & SOLAR:
        np.testing.assert_allclose(data[name].values[lines], simulated.truth[name][lines], atol=0.03)
    assert_true({name: data[name] for name in data.keys() - SOLAR}, simulated.truth, lines, kelvin=0.15, km=0.1)


def by_name(path, reader, names, folders=(), **arguments):
    with satpy.config.set(config_path=list(folders)):
        scene = Scene([str(path)], reader=reader)
        scene.load(names, **arguments)
    return computed(scene)


@pytest.mark.slow
def test_satpys_reader_gives_the_same_from_the_same_bytes(tmp_path, figure):
    """This also guards against a mistake that our writer and our reader share."""
    simulated = recording(**METOP | {"lines_3a": (0, 24)})
    night = recording(**METOP | {"lines_3a": (0, 0), "platform": "Metop-C"})
    words = np.random.default_rng(0).integers(0, 2**16, (24, 2048))
    angles = ["solar_zenith_angle", "satellite_zenith_angle", "solar_azimuth_angle"]
    for source, third in ((simulated, "3a"), (night, "3b")):
        path = write_eps(source, tmp_path, EpsForm(cloud_flags=words))
        names = ["1", "2", third, "4", "5", "longitude", "latitude", "cloud_flags", *angles]
        theirs, ours = by_name(path, "avhrr_l1b_eps", names), by_name(path, READER, names)
        assert ours["4"].attrs["platform_name"] == theirs["4"].attrs["platform_name"] == source.platform.name
        for name in names[:5]:
            factor = ours[name].attrs["sun_earth_distance_correction_factor"] if name in SOLAR else 1
            difference = np.abs(ours[name].values / factor - theirs[name].values).max()
            figure(f"{source.platform.name}, channel {name}", difference)
            assert difference < (1e-4 if name in SOLAR else 0.004)
        assert distance_km(ours, theirs).max() < 0.08
        for name in angles:
            assert np.median(np.abs(ours[name].values - theirs[name].values)) < 0.05
        np.testing.assert_array_equal(ours["cloud_flags"], theirs["cloud_flags"])
        np.testing.assert_array_equal(ours["cloud_flags"], words)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "form"),
    [
        (METOP, EpsForm()),
        (METOP, EpsForm(tie_points=51)),
        (METOP | {"angle_deg": 89}, EpsForm()),
        ({"platform": "NOAA-17", "lines_3a": (0, 60)}, EpsForm()),
        ({"platform": "NOAA-18"}, EpsForm(gac_tie_pixel=4.5)),
    ],
    ids=["103", "51", "pole", "GAC", "GAC with NOAA's tie points"],
)
def test_each_layout_gives_the_truth_and_passes_the_check(settings, form, tmp_path, capsys):
    simulated = recording(**settings)
    path = write_eps(simulated, tmp_path, form)
    true(load(path), simulated)
    assert run("check", path) == 0
    assert capsys.readouterr().out.count("  skipped") <= 2


@pytest.mark.slow
def test_it_is_found_bare_compressed_and_zipped(tmp_path):
    simulated = recording(lines=20)
    data, name, zipped = encode_eps(simulated), product_name(simulated), io.BytesIO()
    with zipfile.ZipFile(zipped, "w", zipfile.ZIP_DEFLATED) as archive:
        for member, content in (("EOPMetadata.xml", b"<?xml?>"), (f"{name}.nat", data), ("manifest.xml", b"<?xml?>")):
            archive.writestr(member, content)
    expected = load(saved(tmp_path, data, "renamed"), ["4", "latitude"], "*")
    for suffix, content in {"": data, ".nat": data, ".bz2": bz2.compress(data), ".zip": zipped.getvalue()}.items():
        path = saved(tmp_path / f"as{suffix}", content, name + suffix)
        assert find_files_and_readers(base_dir=path.parent, reader=READER) == {READER: [str(path)]}
        assert_same(by_name(path, READER, ["4", "latitude"]), expected)


@pytest.mark.slow
def test_pieces_form_one_run(tmp_path):
    simulated = recording(lines=1080)
    pieces = [write_eps(simulated.take(slice(start, start + 360)), tmp_path) for start in (720, 0, 360)]
    joined, whole = load(pieces), load(write_eps(simulated, tmp_path))
    for name in whole:
        np.testing.assert_allclose(joined[name], whole[name], atol=1e-3, err_msg=name)


@pytest.mark.parametrize("dummies", [True, False])
def test_gaps(dummies, tmp_path):
    simulated = recording().take(np.r_[0:30, 31:50, 57, 90:120])
    if not dummies:
        simulated.number[:] = np.arange(len(simulated.number))
    data = load_damaged(write_eps(simulated, tmp_path))
    assert flagged(data, "after_gap") == [30, 49, 50]
    assert data["4"].attrs["pathfinder_repairs"] == "after_gap on 3 lines"
    true(data, simulated)


@pytest.mark.parametrize("lines", [[0], [40], [119], range(40, 50), range(100, 120)], ids=str)
@pytest.mark.parametrize("error_ms", [1500, 3_600_000 * 30])
def test_wrong_times_are_not_taken_for_gaps(lines, error_ms, tmp_path):
    simulated = recording()
    simulated.time[list(lines)] += np.timedelta64(error_ms, "ms")
    if error_ms < 10_000 and len(lines) > 10:  # a step of the clock
        assert load(write_eps(simulated, tmp_path))["quality_flags"].max() == 0
        return
    data = load_damaged(write_eps(simulated, tmp_path))
    assert flagged(data, "time_repaired") == list(lines)
    true(data, simulated)


def test_repeated_records_are_kept_once(tmp_path):
    simulated = recording()
    repeated = simulated.take(np.r_[0:60, 50:120])
    true(load_damaged(write_eps(repeated, tmp_path)), simulated)


@pytest.mark.parametrize(
    ("offset", "word", "meaning", "masked"),
    [
        (QUALITY, 1 << 31, "do_not_use", "1 3b 4 5 latitude"),
        (QUALITY, 1 << 28, "not_calibrated", "1 3b 4 5"),
        (QUALITY, 1 << 27, "no_location", "latitude"),
        (LINE_QUALITY, 1 << 10, "not_calibrated", "1 3b 4 5"),
        (LINE_QUALITY, 1 << 9, "bad_space_view", ""),
        (LINE_QUALITY, 1 << 8, "bad_target_view", ""),
        (LINE_QUALITY, 1 << 3, "location_doubtful", ""),
        (CHANNEL_QUALITY, 1 << 7, "bad_coefficients", "4"),
        (CHANNEL_QUALITY, 1 << 22, "calibration_doubtful", ""),
        (20, 1 << 24 | 409, "calibration_doubtful", ""),
    ],
)
def test_the_quality_bits(offset, word, meaning, masked, tmp_path):
    path = saved(tmp_path, patched(encode_eps(recording(lines=40)), at(17, offset), word.to_bytes(4)))
    for calibration in ("*", "pathfinder"):
        data = load_damaged(path, names=["1", *THERMAL, "latitude", "quality_flags"], calibration=calibration)
        assert flagged(data, meaning) == [17]
        del data["quality_flags"]
        lost = {name: np.flatnonzero(values.isnull().any("x")).tolist() for name, values in data.items()}
        assert lost == {name: [17] * (name in masked.split()) for name in data}


def test_what_is_no_fault_sets_no_flag(tmp_path):
    """Later products put the noise into the byte before each channel's quality, and 3b is off by day."""
    data = encode_eps(recording(lines=40, lines_3a=(0, 40)))
    data = on_every_line(data, CHANNEL_QUALITY, bytes([200, 128, 255, 0, 255, 0]))
    loaded = load(saved(tmp_path, data))
    assert not loaded["quality_flags"].any()
    assert loaded["3a"].notnull().all()


@pytest.mark.parametrize("unfilled", [ID_WORD, STATUS])
def test_either_field_can_say_which_channel_3_is_on(unfilled, tmp_path):
    simulated = recording(lines_3a=(0, 60))
    simulated.counts[60], simulated.mode_3[60] = simulated.counts[61], 0
    data = load(saved(tmp_path, on_every_line(encode_eps(simulated), unfilled, bytes(2))), ["3a", "3b"], "*")
    assert data["3a"][:60].notnull().all()
    assert data["3b"][61:].notnull().all()
    assert data["3a"][61:].isnull().all()


def test_a_lasting_contradiction_of_those_fields_masks_channel_3(tmp_path):
    data = encode_eps(recording(lines_3a=(0, 60)))
    for line in range(80, 90):
        data = patched(data, at(line, ID_WORD), b"\0\1")
    loaded = load_damaged(saved(tmp_path, data))
    assert np.flatnonzero((loaded["3a"].isnull() & loaded["3b"].isnull()).all("x")).tolist() == [60, *range(80, 90)]


@pytest.mark.parametrize("fault", ["cut", "zeros", "late zeros", "lost bytes", "added bytes", "wrong header"])
def test_a_broken_record_costs_only_itself(fault, tmp_path):
    simulated = recording()
    whole, place = encode_eps(simulated), at(90, 2001)
    content, count, spoilt = {
        "cut": (whole[:place], 90, []),
        "zeros": (whole[:place].ljust(len(whole), b"\0"), 91, [90]),
        "late zeros": (whole[: at(90, 6000)].ljust(len(whole), b"\0"), 91, [90]),
        "lost bytes": (whole[:place] + whole[place + 100 :], 120, [90]),
        "added bytes": (whole[:place] + bytes(100) + whole[place:], 120, [90]),
        "wrong header": (patched(whole, at(90, 0), b"\xff" * 20), 120, []),
    }[fault]
    data = load_damaged(saved(tmp_path, content), strip_invalid_coords=False)
    assert flagged(data, "do_not_use") == np.flatnonzero(data["4"].isnull().any("x")).tolist() == spoilt
    true(data, simulated.take(slice(count)), others(spoilt, count))


def test_flat_channels_are_masked(tmp_path):
    simulated = recording()
    simulated.counts[20, :, 0], simulated.counts[21, :, 3] = 1023, 0
    data = patched(encode_eps(simulated), at(30, 24), bytes(10 * 409))
    data = patched(data, at(40, 24 + 2 * 409), bytes(2 * 409))
    loaded = load_damaged(saved(tmp_path, data), calibration="*")
    assert [flagged(loaded, name) for name in ("stuck_channel", "no_video", "empty_channel")] == [[20], [30], [21, 40]]
    lost = [np.flatnonzero(loaded[name].isnull().any("x")).tolist() for name in "1245"]
    assert lost == [[20, 30], [30, 40], [21, 30], [30]]


def test_a_product_without_its_constants_gets_the_tabulated_ones(tmp_path):
    whole = encode_eps(recording(lines=20))
    expected = load(saved(tmp_path, whole, "whole"), ["1", "4"], "*")
    data = load(saved(tmp_path, patched(whole, FRONT - 350, bytes(110))), ["1", "4"], "*")
    for name in "14":
        assert "tabulated" in data[name].attrs["pathfinder_fallbacks"]
        np.testing.assert_allclose(data[name], expected[name], rtol=1e-3)


@pytest.mark.parametrize(
    ("offset", "replacement", "subject"),
    [
        (1209, b"R", "product name"),
        (1485, b"       1234", "size and totals"),
        (2416, b"      50000", "sub-satellite points"),
        (3182, b"  999999", "end times"),
        (3307 + 101, b" 2048", "pixels and tie points"),
        (3450 + 23, (99).to_bytes(4), "pointer records"),
        (3504 + 34, (27_800).to_bytes(2), "constants of the PRTs"),
        (3504 + 110, (200_000).to_bytes(4), "thermal band constants"),
        (at(0, 4128), (7000).to_bytes(4), "altitude"),
        (at(0, 4132 + 4), (500).to_bytes(2), "solar azimuth"),
        (at(0, 4132 + 6), (500).to_bytes(2), "sensor azimuth"),
        (at(0, 4148), (100_000).to_bytes(4), "further tie points"),
        (at(0, 6086), b"\1\1", "time code of the frames"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_check_compares_what_the_product_says_twice(offset, replacement, subject, tmp_path, capsys):
    data = encode_eps(recording(lines=20), EpsForm(gac_tie_pixel=4.5 if "further" in subject else 4))
    data = on_every_line(data, offset - FRONT, replacement) if offset >= FRONT else patched(data, offset, replacement)
    assert run("check", saved(tmp_path, data)) == 1
    assert re.search(f"FAILED +{subject}:", capsys.readouterr().out)


def test_cloud_flags_are_only_in_eps_files(tmp_path):
    simulated = recording(lines=20)
    assert "cloud_flags" not in open_scene(write(simulated, tmp_path)).available_dataset_names()
    flags = load(write_eps(simulated, tmp_path, EpsForm(cloud_flags=0x0203)), ["cloud_flags"])["cloud_flags"]
    meanings = zip(flags.attrs["flag_masks"], flags.attrs["flag_meanings"].split(), strict=True)
    assert [meaning for mask, meaning in meanings if mask > 15 and (flags & mask).all()] == ["t4_minus_t5_test_cloudy"]


@pytest.mark.slow
@pytest.mark.parametrize("flags", [["--eps"], ["--eps", "--aapp"]], ids=" ".join)
def test_config_path_stands_in_for_satpys_reader(flags, tmp_path, capsys):
    assert run("config-path", *flags) == 0
    folders = capsys.readouterr().out.strip().split(os.pathsep)
    path = write_eps(recording(**METOP), tmp_path)
    names = ["1", "3a", "3b", "4", "satellite_zenith_angle", "cloud_flags"]
    theirs, ours = by_name(path, "avhrr_l1b_eps", names), by_name(path, "avhrr_l1b_eps", names, folders)
    assert ours.keys() == theirs.keys()
    assert ours["4"].attrs["reader"] == "avhrr_l1b_eps"
    assert "pathfinder_gain_smoothing" in ours["4"].attrs["pathfinder_corrections"]
    np.testing.assert_allclose(ours["4"], theirs["4"], atol=0.05)
    for level in ("reflectance", "radiance"):
        with satpy.config.set(config_path=folders):
            scene = Scene([str(path)], reader="avhrr_l1b_eps", reader_kwargs={"calib_mode": "nominal"})
            scene.load(["1"], calibration=level)
        np.testing.assert_allclose(scene["1"], by_name(path, "avhrr_l1b_eps", ["1"], calibration=level)["1"], rtol=1e-5)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore:Times can't be serialized")
def test_avhrr2pps_writes_the_same_file_through_the_stand_in(tmp_path, capsys):
    assert run("config-path", "--eps") == 0
    path, outputs = str(write_eps(recording(**METOP), tmp_path)), []
    with xr.set_options(keep_attrs=True):  # its import sets this for good
        from level1c4pps.avhrr2pps_lib import process_one_scene

        for name, folders in (("theirs", []), ("ours", [capsys.readouterr().out.strip()])):
            (tmp_path / name).mkdir()
            with satpy.config.set(config_path=folders):
                outputs.append(process_one_scene([path], str(tmp_path / name)))
    with xr.open_dataset(outputs[0]) as theirs, xr.open_dataset(outputs[1]) as ours:
        assert (ours.sizes, set(ours.variables)) == (theirs.sizes, set(theirs.variables))
        for name, limit in (("image3", 0.05), ("lat", 0.002), ("lon", 0.002), ("sunzenith", 0.1)):
            np.testing.assert_allclose(ours[name], theirs[name], atol=limit)


@pytest.mark.slow
def test_check_skips_what_a_file_leaves_unfilled(tmp_path, capsys):
    simulated = recording(**METOP | {"kind": "GAC"})
    data = patched(encode_eps(simulated, EpsForm(coefficient_set=None)), 3504 + 34, bytes(48))  # the PRTs' constants
    run("check", saved(tmp_path, on_every_line(data, 4114 + 14, bytes(4))))  # the altitude
    lines = capsys.readouterr().out.splitlines()
    for subject in ("constants of the PRTs", "count of space", "altitude", "time code of the frames"):
        [line] = [line for line in lines if f"{subject}:" in line]
        assert line.split()[0].lower() == "skipped"


def test_a_noaa_file_beside_an_eps_file_has_no_cloud_flags(tmp_path):
    simulated = recording(lines=240)
    first = write_eps(simulated.take(slice(120)), tmp_path, EpsForm(cloud_flags=0x0203))
    flags = load([first, write(simulated.take(slice(120, None)), tmp_path)], ["cloud_flags"])["cloud_flags"].values
    assert (np.unique(flags[:120]).tolist(), np.unique(flags[120:]).tolist()) == ([0x0203], [0])


def test_check_says_that_the_counts_were_recovered(tmp_path, capsys):
    assert run("check", write_eps(recording(lines=20), tmp_path)) == 0
    assert "turn the radiances of channels 1, 2, 3b, 4 and 5 into whole counts" in capsys.readouterr().out


def test_solar_coefficients_without_slopes_count_as_unfilled(tmp_path, capsys):
    data = encode_eps(recording(lines=20))
    for slope in (0, 24):  # of channel 1, in the low and the high range
        data = on_every_line(data, QUALITY + 16 + slope, bytes(4))
    assert run("check", saved(tmp_path, data)) == 0
    assert "coefficients of channel 1 are unfilled" in capsys.readouterr().out
