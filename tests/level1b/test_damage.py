"""Damaged files: the good lines come out true, the rest is flagged, and there is one warning."""

import bz2
import gzip

import numpy as np
import pytest
from support import (
    KLM,
    POD,
    assert_true,
    both_families,
    flagged,
    load,
    load_damaged,
    others,
    patched,
    recording,
    saved,
    worst,
)

from satpy_avhrr_pathfinder.simulation import Form, encode, write


def in_record(family, line, offset):
    return (6440 + 3220 * line if family is POD else 4608 * (line + 1)) + offset


@both_families
@pytest.mark.parametrize(
    "pack", [bytes, gzip.compress, lambda data: bz2.compress(data, 1)], ids=["plain", "gzip", "bzip2"]
)
def test_cut_off(family, pack, tmp_path):
    simulated = recording(**family)
    packed = pack(encode(simulated))
    data = load_damaged(saved(tmp_path, packed[: len(packed) * 2 // 3]))
    count = data["4"].sizes["y"]
    assert 50 < count < 90
    assert_true(data, simulated.take(slice(count)).truth)
    assert "cut off" in data["4"].attrs["pathfinder_repairs"]


@both_families
@pytest.mark.parametrize("announced", [0, 50, 9000])
def test_wrong_line_count(family, announced, tmp_path):
    simulated = recording(**family)
    data = patched(encode(simulated), 8 if family is POD else 128, announced.to_bytes(2))
    assert_true(load_damaged(saved(tmp_path, data)), simulated.truth)


@pytest.mark.slow
@both_families
@pytest.mark.parametrize("renumbered", [False, True])
def test_gaps(family, renumbered, tmp_path):
    simulated = recording(**family, lines=1500).take(np.r_[:100, 103:400, 1207:1500])
    if renumbered:
        simulated.number[397:] -= 807
    data = load_damaged(write(simulated, tmp_path))
    assert_true(data, simulated.truth)
    assert flagged(data, "after_gap") == [100, 397]


@both_families
def test_the_first_line_after_a_gap_keeps_the_old_count(family, tmp_path):
    """POD guide, 2.0."""
    simulated = recording(**family).take(np.r_[:40, 41:60, 100:120])
    simulated.number[[40, 59]] = 41, 61
    data = load_damaged(write(simulated, tmp_path))
    assert_true(data, simulated.truth)
    assert flagged(data, "after_gap") == flagged(data, "line_number_repaired") == [40, 59]


@both_families
def test_a_line_that_was_located_by_its_wrong_time_has_no_position(family, tmp_path):
    """POD guide, 2.0."""
    simulated, later = recording(**family), recording(**family, lines=1500)
    for field in ("time", "anchors_deg", "solar_zenith_deg"):
        getattr(simulated, field)[50:53] = getattr(later, field)[1400:1403]
    data = load_damaged(write(simulated, tmp_path))
    assert flagged(data, "time_repaired") == flagged(data, "no_location") == [50, 51, 52]
    assert_true(data, simulated.truth, others([50, 51, 52]))


@both_families
@pytest.mark.parametrize("renumbered", [False, True])
@pytest.mark.parametrize(
    "order",
    [np.r_[:60, 50:120], np.r_[:31, 30, 30:120], np.r_[:40, 45:50, 40:45, 50:120], np.r_[100:120, :100]],
    ids=["repeated run", "repeated line", "backward", "rotated"],
)
def test_repeated_and_backward_lines(family, order, renumbered, tmp_path):
    simulated = recording(**family)
    shuffled = simulated.take(order)
    if renumbered:
        shuffled.number[:] = 1 + np.arange(len(order))
    data = load_damaged(write(shuffled, tmp_path))
    assert_true(data, simulated.truth)
    assert flagged(data, "out_of_sequence")


@pytest.mark.slow
@both_families
@pytest.mark.parametrize("lines", [[0], [57], [119], [0, 1, 2, 60, 61, 118, 119], list(range(20, 100))], ids=str)
@pytest.mark.parametrize("field", ["year", "day", "day 0", "zero ms", "ms", "number", "zero number"])
def test_corrupt_times_and_line_numbers(family, lines, field, tmp_path):
    simulated = recording(**family)
    data, random = encode(simulated), np.random.default_rng(0)
    for line in lines:
        offset, junk = {
            "year": (2, b"\x10" if family is POD else b"\x07\xc0"),
            "day": (3 if family is POD else 5, b"\x05"),
            "day 0": (3 if family is POD else 5, b"\0"),
            "zero ms": (4 if family is POD else 8, bytes(4)),
            "ms": (5 if family is POD else 9, random.bytes(3)),
            "number": (0, random.bytes(2)),
            "zero number": (0, bytes(2)),
        }[field]
        data = patched(data, in_record(family, line, offset), junk)
    loaded = load_damaged(saved(tmp_path, data))
    assert_true(loaded, simulated.truth)
    assert set(lines) <= set(flagged(loaded, "line_number_repaired" if "number" in field else "time_repaired"))


@pytest.mark.slow
@both_families
@pytest.mark.parametrize(
    "start", ["1998-03-01T23:59:30", "1997-12-31T23:59:30", "1996-12-30T23:59:30", "1999-12-31T23:59:30"]
)
def test_midnight_new_year_and_day_366_are_no_damage(family, start, tmp_path):
    start = start if family is POD else f"{int(start[:4]) + 16}{start[4:]}"
    simulated = recording(platform=family["platform"], start=start)
    data = load(write(simulated, tmp_path))
    assert_true(data, simulated.truth)
    assert not data["quality_flags"].any()


@both_families
@pytest.mark.parametrize(("line", "step_ms"), [(60, 1000), (60, -2300), (5, 700), (110, -1000)])
def test_a_real_clock_step_is_no_damage(family, line, step_ms, tmp_path):
    simulated = recording(**family)
    simulated.time[line:] += np.timedelta64(step_ms, "ms")
    data = load(write(simulated, tmp_path))
    assert_true(data, simulated.truth | {"time": simulated.time})


@pytest.mark.slow
@pytest.mark.parametrize("first_number", [32_750, 65_520])
def test_high_frac_line_numbers_are_no_damage(first_number, tmp_path):
    simulated = recording(platform="Metop-A", kind="FRAC", lines=40, first_number=first_number)
    assert_true(load(write(simulated, tmp_path)), simulated.truth)


@both_families
@pytest.mark.filterwarnings("ignore::satpy_avhrr_pathfinder.Level1bWarning")
@pytest.mark.parametrize("lines", [np.s_[0:3], np.s_[3:6], np.s_[7:8], np.s_[2:9]], ids=str)
def test_a_file_of_a_few_lines(family, lines, tmp_path):
    simulated = recording(**family).take(lines)
    data = load(write(simulated, tmp_path))
    for name in "12":  # thirty samples give the space count to a tenth
        assert worst({name: data.pop(name)}, simulated.truth, name) < 0.05
    assert_true(data, simulated.truth)


@both_families
def test_noaas_own_flags(family, tmp_path):
    simulated = recording(**family)
    simulated.quality[[10, 20, 30]] = [1 << 31, 1 << 27, 1 << 26] if family is POD else [1 << 31, 1 << 28, 1 << 27]
    simulated.counts[40] = 0
    data = load_damaged(write(simulated, tmp_path))
    assert [flagged(data, name) for name in ("do_not_use", "not_calibrated", "no_location", "no_video")] == [
        [10],
        [20],
        [10, 30],
        [40],
    ]
    assert np.flatnonzero(data["4"].isnull().any("x")).tolist() == [10, 40]
    assert np.flatnonzero(data["latitude"].isnull().any("x")).tolist() == [10, 30]
    assert_true(data, simulated.truth, others([10, 30, 40]))


@both_families
@pytest.mark.parametrize("bits", [8, 10, 16])
def test_a_channel_of_zeros_is_nan_but_a_saturated_pixel_is_not(family, bits, tmp_path):
    simulated = recording(**family)
    simulated.counts[[5, 6], :, 3] = simulated.counts[9, :200, 3] = 0
    data = load_damaged(saved(tmp_path, encode(simulated, Form(bits=bits))))
    assert flagged(data, "empty_channel") == np.flatnonzero(data["4"].isnull().any("x")).tolist() == [5, 6]
    assert data["5"].notnull().all()


@both_families
@pytest.mark.parametrize("bits", [8, 10])
def test_a_stuck_channel_is_nan_and_a_saturated_pixel_has_no_uncertainty(family, bits, tmp_path):
    simulated, fire = recording(**family), np.s_[10:13, 100:103]
    simulated.counts[(*fire, 3)], simulated.counts[30:50, :, 0], simulated.counts[60, :9, 0] = 0, 1023, 1023
    names = ["1", "2", "4", "uncertainty_1", "uncertainty_common_4", "quality_flags"]
    data = load_damaged(saved(tmp_path, encode(simulated, Form(bits=bits))), names=names)
    assert flagged(data, "stuck_channel") == np.flatnonzero(data["1"].isnull().any("x")).tolist() == list(range(30, 50))
    assert data["2"].notnull().all()
    assert (data["4"][fire] > 320).all()
    assert data["uncertainty_common_4"][fire].isnull().sum() == data["uncertainty_common_4"].isnull().sum() == 9
    assert data["uncertainty_1"][60].isnull().values.tolist() == [True] * 9 + [False] * 400


def test_the_navigation_status(tmp_path):
    """Another mode of control, or an old ephemeris, is no fault."""
    data = encode(recording(**KLM))
    for line, status in enumerate([0x0200, 0x0300, 0x2000, 0x0100, 0x1000, 0x300FF], start=20):
        data = patched(data, in_record(KLM, line, 312), status.to_bytes(4))
    data = load_damaged(saved(tmp_path, data))
    assert (flagged(data, "location_doubtful"), flagged(data, "no_location")) == ([20, 21], [22])


@both_families
@pytest.mark.parametrize("fault", ["zeros", "lost bytes"])
def test_a_record_that_breaks_off(family, fault, tmp_path):
    simulated = recording(**family)
    whole, at = encode(simulated), in_record(family, 90, 2001)
    rest = bytes(len(whole) - at) if fault == "zeros" else whole[at + 100 :]
    data = load_damaged(saved(tmp_path, whole[:at] + rest), strip_invalid_coords=False)
    assert flagged(data, "do_not_use") == [90]
    assert data["4"][90].isnull().all()
    assert_true(data, simulated.take(slice(91)).truth, slice(90))
