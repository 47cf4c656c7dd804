"""Where a file has no coefficients to compare with, the checks of the telemetry must manage alone."""

import numpy as np
import pytest
from support import KLM, flagged, load, recording, worst

from satpy_avhrr_pathfinder.simulation import write

pytestmark = pytest.mark.filterwarnings("ignore::satpy_avhrr_pathfinder.Level1bWarning")

ICT_4, SPACE_4, PRTS = np.s_[23:52:3], np.s_[55:102:5], np.s_[17:20]


def without_coefficients(**settings):
    simulated = recording(**KLM, **settings)
    simulated.thermal[:] = 0
    return simulated


def channel_4(simulated, folder):
    return load(write(simulated, folder), ["4", "quality_flags"])


def swell(lines, middle, width, counts):
    exact = counts * np.exp(-0.5 * ((np.arange(lines)[:, np.newaxis] - middle) / width) ** 2)
    return np.floor(exact + np.random.default_rng(0).random((lines, 10))).astype(int)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "lines", "counts", "meaning"),
    [
        (ICT_4, np.r_[100, 301, 302], 10, "bad_target_view"),
        (ICT_4, np.r_[200:260], 10, "bad_target_view"),
        (SPACE_4, np.r_[200:260], 4, "bad_space_view"),
        (PRTS, np.r_[100, 300], 14, "bad_thermometer"),
        (PRTS, np.r_[200:400:5], 40, "bad_thermometer"),
        (PRTS, np.r_[150:600:5], 40, "bad_thermometer"),
        (PRTS, np.r_[:600:5], 100, "bad_thermometer"),
    ],
    ids=[
        *["spikes of the ICT", "a short jump of the ICT", "space too dark"],
        *["spikes of a PRT", "a PRT off for a while", "a PRT mostly off", "a broken PRT"],
    ],
)
def test_what_departs_is_rejected(words, lines, counts, meaning, tmp_path):
    simulated = without_coefficients(lines=600)
    simulated.telemetry[lines, words] += counts
    data = channel_4(simulated, tmp_path)
    assert set(lines) <= set(flagged(data, meaning))
    assert len(flagged(data, meaning)) < len(lines) + 15
    assert worst(data, simulated.truth, "4") < 0.2


@pytest.mark.slow
def test_a_gain_that_swells_out_of_its_range_is_rejected(tmp_path):
    simulated = without_coefficients(lines=1200)
    simulated.telemetry[:, ICT_4] += swell(1200, 600, 60, 100)
    assert set(range(520, 680)) <= set(flagged(channel_4(simulated, tmp_path), "bad_target_view"))


def test_the_range_of_the_gain_grows_with_the_noise(tmp_path):
    simulated = without_coefficients(lines=600)
    simulated.telemetry[:, ICT_4] += np.random.default_rng(0).normal(0, 20, (600, 1)).round().astype(int)
    assert len(flagged(channel_4(simulated, tmp_path), "bad_target_view")) < 6


@pytest.mark.parametrize("fault", ["as cold as space", "all noise"])
def test_an_ict_that_cannot_be_one_gives_no_values(fault, tmp_path):
    simulated = without_coefficients()
    noise = np.random.default_rng(0).normal(0, 100, (120, 10)).round().astype(int)
    simulated.telemetry[:, ICT_4] = 975 if fault == "as cold as space" else 470 + noise
    assert channel_4(simulated, tmp_path)["4"].isnull().all()


@pytest.mark.slow
def test_a_moon_that_pulls_the_median_is_rejected_whole(tmp_path):
    simulated = without_coefficients(lines=3000)
    simulated.telemetry[:, SPACE_4] -= swell(3000, 300, 160, 12)
    data = channel_4(simulated, tmp_path)
    assert np.nanmax(np.abs(data["4"] - simulated.truth["4"])) < 0.1


@pytest.mark.slow
def test_an_ict_that_swells_at_another_time_than_space_shows_no_shift_of_the_zero(tmp_path):
    simulated = without_coefficients(lines=2400)
    simulated.telemetry[:, SPACE_4] -= swell(2400, 900, 70, 12)
    simulated.telemetry[:, ICT_4] += swell(2400, 980, 25, 6)
    assert not flagged(channel_4(simulated, tmp_path), "zero_level_shifted")


def test_a_dropout_between_two_gaps_is_not_taken_for_the_marker(tmp_path):
    simulated = without_coefficients(lines=300)
    simulated.telemetry[151, PRTS] = 0
    kept = np.r_[:100, 149:153, 200:300]
    assert flagged(channel_4(simulated.take(kept), tmp_path), "bad_thermometer") == [102]


def test_rounding_does_not_bias_the_space_count_of_a_quiet_channel(tmp_path):
    simulated = without_coefficients(lines=1200, noise=0.25)
    data = load(write(simulated, tmp_path), ["3b"])
    assert abs(np.mean(data["3b"].values[:, -1] - simulated.truth["3b"][:, -1])) < 0.02
