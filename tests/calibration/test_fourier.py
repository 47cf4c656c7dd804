"""The filter of Trishchenko and Li, against series whose harmonics are known and through a Scene."""

import numpy as np
import pytest
from support import KLM, flagged, load, load_damaged, recording, worst

from satpy_avhrr_pathfinder import diagnose
from satpy_avhrr_pathfinder.calibration.gain.baseline import ORBIT_S
from satpy_avhrr_pathfinder.calibration.gain.fourier import filter_orbits, iterated_low_pass, low_pass
from satpy_avhrr_pathfinder.simulation import Simulation, write
from satpy_avhrr_pathfinder.simulation.instrument import Change, with_other_views

FOURIER = {"gain_smoothing": "fourier"}


def harmonic(seconds, number, amplitude_k):
    return amplitude_k * np.cos(2 * np.pi * number * seconds / ORBIT_S)


@pytest.mark.parametrize("orbits", [1, 3.4])
@pytest.mark.parametrize(("cutoff_minutes", "last_kept"), [(15, 6), (10, 10)])
def test_the_harmonics_of_an_orbit_are_kept_down_to_the_cutoff(orbits, cutoff_minutes, last_kept):
    """The sixth harmonic has a period of 16.9 minutes and the seventh one of 14.5."""
    seconds = np.arange(0, orbits * ORBIT_S, 0.5)
    kept_k = harmonic(seconds, 1, 0.3) + harmonic(seconds, last_kept, 0.03) + 0.2 * seconds / ORBIT_S
    filtered_k = filter_orbits(seconds, kept_k + harmonic(seconds, last_kept + 1, 0.03), 60 * cutoff_minutes)
    assert np.abs(filtered_k - kept_k).max() < 0.006


def test_the_iteration_removes_what_a_dip_adds_to_the_kept_harmonics():
    minutes = np.arange(244) * 25 / 60
    true_k = harmonic(60 * minutes, 1, 0.3)
    measured_k = true_k - 0.6 * np.exp(-0.5 * ((minutes - 40) / 1.5) ** 2)
    assert np.abs(low_pass(measured_k, 36) - true_k).max() > 0.25
    assert np.abs(iterated_low_pass(measured_k, 36) - true_k).max() < 0.03


def test_a_gap_is_bridged_by_a_straight_line():
    seconds = np.arange(0, ORBIT_S, 0.5)
    true_k, in_gap = harmonic(seconds, 1, 0.3), (seconds > 1200) & (seconds < 4200)
    filtered_k = filter_orbits(seconds, np.where(in_gap, np.nan, true_k), 900)
    line_k = np.interp(seconds, seconds[~in_gap], true_k[~in_gap])
    assert np.abs(filtered_k - line_k).max() < 0.025


@pytest.fixture(scope="module")
def orbit():
    return recording(**KLM, lines=7200, event_minute=30)


@pytest.mark.slow
def test_the_option_works_through_the_calibration_and_the_modifier(orbit, tmp_path, figure):
    path = write(orbit, tmp_path)
    data = load(path, ["4", "uncertainty_structured_4", "quality_flags"], **FOURIER)
    modified = load(path, ["4"], "*", ("pathfinder_gain_smoothing",), **FOURIER)["4"]
    np.testing.assert_array_equal(modified, data["4"])
    for attributes in (data["4"].attrs, modified.attrs, diagnose(path, **FOURIER).attrs):
        assert attributes["gain_smoothing_method"] == "trishchenko_li_2001"
    assert data["4"].attrs["pathfinder_fallbacks"] == ""
    figure("worst (K)", worst(data, orbit.truth, "4"))
    assert 0.1 < worst(data, orbit.truth, "4") < 0.25  # the dip of 0.7 K is gone, but the slow overshoot is kept
    assert (np.abs(data["4"] - orbit.truth["4"]) < 2 * data["uncertainty_structured_4"]).all()
    assert set(np.flatnonzero(orbit.truth["lag_k"] > 0.1)) <= set(flagged(data, "sunlit_target"))


@pytest.mark.slow
@pytest.mark.parametrize(("minutes", "method"), [(8, "robust_low_order_fit"), (20, "trishchenko_li_2001")])
def test_a_short_pass_says_what_was_done(orbit, minutes, method, tmp_path):
    short = orbit.take(slice(120 * minutes))
    data = load(write(short, tmp_path), ["4"], **FOURIER)
    assert data["4"].attrs["gain_smoothing_method"] == method
    assert f"whole orbit, but the data last {minutes}.0 minutes" in data["4"].attrs["pathfinder_fallbacks"]
    assert ("the default smoothing is used" in data["4"].attrs["pathfinder_fallbacks"]) == (minutes < 15)
    assert worst(data, short.truth, "4") < 0.02


def test_a_cutoff_of_zero_turns_the_filter_off(tmp_path):
    data = load(write(recording(**KLM), tmp_path), ["4"], gain_cutoff_minutes=0, **FOURIER)
    assert data["4"].attrs["gain_smoothing_method"] == "none"


@pytest.mark.slow
def test_a_real_step_that_the_filter_smears_is_doubtful(orbit, tmp_path):
    step = Simulation(changes=(Change("step", 30, gain=(0.02, 0.02, 0.02)),))
    data = load_damaged(write(with_other_views(orbit, step), tmp_path), names=["4", "quality_flags"], **FOURIER)
    doubtful = flagged(data, "calibration_doubtful")
    assert 3590 in doubtful
    assert f"in doubt on {len(doubtful)} lines, because the Fourier filter" in data["4"].attrs["pathfinder_fallbacks"]
