"""Damaged views, thermometers and coefficients: values come out true, or NaN, and the lines are flagged."""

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
    recording,
    worst,
)

from satpy_avhrr_pathfinder.simulation import write


@pytest.mark.slow
@both_families
@pytest.mark.parametrize(
    ("words", "lines", "value", "meaning"),
    [
        (np.s_[17:20], np.r_[11, 42, 300:420], 0, "bad_thermometer"),
        (np.s_[17:20], np.r_[1, 77, 78, 597], 900, "bad_thermometer"),
        (np.s_[17:20], np.r_[200:400:5], 290, "bad_thermometer"),
        (np.s_[52:102], np.r_[0, 90, 300:400], 0, "bad_space_view"),
        (np.s_[52:102], np.r_[:40, 599], 960, "bad_space_view"),
        (np.s_[22:52], np.r_[0, 90, 300:400], 0, "bad_target_view"),
        (np.s_[22:52], np.r_[5, 300:400], 600, "bad_target_view"),
        (np.s_[22:102], np.r_[200:260], 900, "bad_target_view"),
        (np.s_[17:102], np.r_[200:260], None, "bad_space_view"),
    ],
    ids=[
        *["PRT dropouts", "PRT spikes", "one PRT 3 K off", "zero space", "wild space"],
        *["zero target", "wild target", "both wild", "random"],
    ],
)
def test_bad_telemetry(family, words, lines, value, meaning, tmp_path):
    simulated = recording(**family, lines=600)
    shape = simulated.telemetry[lines, words].shape
    simulated.telemetry[lines, words] = np.random.default_rng(0).integers(0, 1024, shape) if value is None else value
    data = load_damaged(write(simulated, tmp_path))
    assert_true(data, simulated.truth)
    assert len(set(lines) - set(flagged(data, meaning))) <= len(lines) // 5 + 1  # a zero on a marker line is no fault
    assert len(set(flagged(data, meaning)) - set(lines)) < 20


@both_families
def test_single_wild_samples_are_filtered_without_fuss(family, tmp_path):
    simulated = recording(**family)
    simulated.telemetry[::3, [18, 26, 55, 57]] = 700
    assert_true(load(write(simulated, tmp_path)), simulated.truth)


def moon(lines, counts):
    return np.rint(counts * np.exp(-0.5 * ((np.arange(lines) - 900) / 70) ** 2)).astype(int)[:, np.newaxis]


@pytest.mark.slow
@both_families
def test_the_moon_in_the_space_view(family, tmp_path):
    simulated = recording(**family, lines=2400)
    for slot, counts in enumerate([6, 6, -30, -12, -12]):
        simulated.telemetry[:, 52 + slot : 102 : 5] += moon(2400, counts)
    data = load_damaged(write(simulated, tmp_path))
    assert_true(data, simulated.truth)
    assert set(range(760, 1040)) <= set(flagged(data, "bad_space_view")) <= set(range(600, 1200))


@pytest.mark.slow
@pytest.mark.parametrize("lines", [600, 960])
def test_the_moon_for_most_of_a_short_pass(lines, tmp_path):
    simulated = recording(**KLM, lines=lines)
    swell = np.clip(1.5 - 1.5 * np.linspace(-1.5, 1.5, lines) ** 2, 0, 1)[:, np.newaxis]
    for slot, counts in enumerate([6, 6, -30, -12, -12]):
        simulated.telemetry[:, 52 + slot : 102 : 5] += np.rint(counts * swell).astype(int)
    data = load_damaged(write(simulated, tmp_path))
    assert_true(data, simulated.truth)
    assert set(np.flatnonzero(swell > 0.1)) <= set(flagged(data, "bad_space_view"))


@pytest.mark.slow
def test_the_moon_in_the_clamp_masks_the_lines_that_it_shifts(tmp_path):
    simulated, shift = recording(**KLM, lines=2400), moon(2400, 15)
    simulated.telemetry[:, 55:102:5] += shift
    simulated.telemetry[:, 23:52:3] += shift
    simulated.counts[:, :, 3] += shift.astype(np.uint16)
    data = load_damaged(write(simulated, tmp_path))
    masked = flagged(data, "zero_level_shifted")
    assert np.isnan(data["4"].values[masked]).all()
    assert len(masked) < 450
    assert_true(data, simulated.truth, others(masked, 2400))


@both_families
@pytest.mark.parametrize(
    "words", [np.s_[23:52:3], np.s_[55:102:5], np.s_[17:20], np.s_[:]], ids=["target", "space", "PRT", "all"]
)
def test_without_telemetry_the_files_coefficients_stand_in(family, words, tmp_path):
    simulated = recording(**family)
    simulated.telemetry[:, words] = 0
    data = load_damaged(write(simulated, tmp_path))
    assert max(worst(data, simulated.truth, name) for name in "45") < 0.1
    assert len(flagged(data, "calibration_fallback")) == 120
    assert "no usable telemetry on 120 lines" in data["4"].attrs["pathfinder_fallbacks"]
    assert "gain_smoothing" not in data["4"].attrs["pathfinder_corrections"]
    assert bool(data["5"].attrs["pathfinder_fallbacks"]) == (words.start in (17, None))
    if words.start is None:
        assert "no usable space view" in data["1"].attrs["pathfinder_fallbacks"]


@both_families
def test_a_channel_with_neither_views_nor_coefficients_is_nan_and_the_others_load(family, tmp_path):
    simulated = recording(**family)
    simulated.telemetry[:, 24:52:3] = simulated.thermal[:, 2] = 0
    data = load_damaged(write(simulated, tmp_path))
    assert data.pop("5").isnull().all()
    assert_true(data, simulated.truth)


def test_a_dead_thermometer_is_recorded(tmp_path):
    simulated = recording(**KLM)
    simulated.telemetry[0::5, 17:20] = 600
    data = load_damaged(write(simulated, tmp_path))
    assert "PRT 1 is unusable" in data["4"].attrs["pathfinder_fallbacks"]
    assert worst(data, simulated.truth, "4") < 0.2  # its own offset of 0.3 K is lost with it


@pytest.mark.slow
@both_families
def test_bad_coefficients(family, tmp_path):
    simulated = recording(**family)
    simulated.thermal[30:35] = simulated.solar[30:35] = 0
    simulated.thermal[70:75] *= 1.2
    path = write(simulated, tmp_path)
    delivered = load_damaged(path, calibration="*")
    assert flagged(delivered, "bad_coefficients") == [*range(30, 35), *range(70, 75)]
    assert all(np.flatnonzero(delivered[name].isnull().any("x")).tolist() == [30, 31, 32, 33, 34] for name in "1245")
    assert_true(load_damaged(path), simulated.truth)
    if family is POD:
        alone = load_damaged(path, names=["4"], calibration="*", modifiers=("pathfinder_nonlinearity",))
        assert worst(alone, simulated.truth, "4") < 0.05
        assert "last ten good sub-blocks" in alone["4"].attrs["pathfinder_fallbacks"]
