"""The zero level of the solar channels follows a real change, and nothing else."""

import numpy as np
import pytest
from support import POD, flagged, load, load_damaged, recording

from satpy_avhrr_pathfinder.simulation import write

pytestmark = pytest.mark.slow

SPACE_1 = np.s_[52:102:5]
#: The count of every pixel of channel 1, and its zero level in the table.
PIXEL, TABULATED = 140, 41.0


def with_zero(level, start=POD["start"], noise=0.25):
    """Return a recording whose channel 1 sees space at this level on each line."""
    simulated = recording(platform=POD["platform"], start=start, lines=len(level), keep_truth=False)
    samples = np.random.default_rng(len(level)).normal(np.asarray(level)[:, np.newaxis], noise, (len(level), 10))
    simulated.telemetry[:, SPACE_1], simulated.counts[:, :, 0] = np.rint(samples), PIXEL
    return simulated


def zero_used(paths):
    """Return the zero level of each line, as its pixels show it, and the channel's attributes."""
    measured = load(paths, ["1"])["1"]
    tabulated = load(paths, ["1"], "*", ("pathfinder_degradation",))["1"]
    return PIXEL - (PIXEL - TABULATED) * measured.values[:, 0] / tabulated.values[:, 0], measured.attrs


@pytest.mark.parametrize("second_start", ["1996-06-21T11:01", "1996-06-21T11:11"], ids=["adjacent", "apart"])
@pytest.mark.parametrize("step", [0.3, -1.5])
def test_each_file_of_a_run_keeps_its_own_level(second_start, step, tmp_path):
    levels = np.repeat([41.2, 41.2 + step], 120)
    paths = [write(with_zero(levels[:120]), tmp_path), write(with_zero(levels[120:], second_start), tmp_path)]
    zero, attrs = zero_used(paths)
    assert np.sum(np.abs(zero - levels) > 0.06) <= 1
    np.testing.assert_allclose(attrs["space_count"], levels[[0, -1]], atol=0.06)
    assert attrs["pathfinder_fallbacks"] == ""


@pytest.mark.parametrize(
    "levels",
    [np.linspace(40.2, 41.8, 2400), np.repeat([41.0, 41.8, 41.0], [700, 1000, 700]), np.repeat([41, 40], [2300, 100])],
    ids=["drift", "there and back", "late step"],
)
def test_a_change_within_a_file_is_followed_and_noted(levels, tmp_path):
    zero, attrs = zero_used(write(with_zero(levels), tmp_path))
    assert np.abs(zero - levels).max() < 0.12
    assert "the zero level changes by" in attrs["pathfinder_fallbacks"]


@pytest.mark.parametrize("noise", [0.1, 0.25, 1.0])
def test_a_steady_level_is_one_figure(noise, tmp_path):
    zero, _ = zero_used(write(with_zero(np.full(2400, 41.2), noise=noise), tmp_path))
    assert np.ptp(zero) == 0


def test_odd_lines_in_a_view_without_noise_are_no_change(tmp_path):
    levels = np.full(2400, 41.0)
    levels[-1] = 42
    assert np.ptp(zero_used(write(with_zero(levels, noise=0), tmp_path))[0]) == 0


def test_faint_moonlight_is_not_followed(tmp_path):
    moon = 1.5 * np.exp(-0.5 * ((np.arange(2400) - 1200) / 80) ** 2)
    zero, _ = zero_used(write(with_zero(41.2 + moon), tmp_path))
    assert np.abs(zero - 41.2).max() < 0.05


def test_the_moon_in_the_clamp_masks_the_solar_lines_that_it_reaches(tmp_path):
    simulated = recording(**POD, lines=2400, keep_truth=False)
    moon = np.rint(15 * np.exp(-0.5 * ((np.arange(2400) - 900) / 70) ** 2)).astype(int)[:, np.newaxis]
    for words in (SPACE_1, np.s_[55:102:5], np.s_[23:52:3]):  # and both views of channel 4
        simulated.telemetry[:, words] += moon
    data = load_damaged(write(simulated, tmp_path), names=["1", "2"])
    assert data["1"][800:1000].isnull().all()
    assert data["1"][1200:].notnull().all()
    assert data["2"].notnull().all()


def test_a_level_far_from_the_table_is_no_zero_level(tmp_path):
    data = load_damaged(write(with_zero(np.full(120, 55.0)), tmp_path), names=["1", "quality_flags"])
    assert data["1"].attrs["space_count"] == pytest.approx(TABULATED)
    assert "no usable space view" in data["1"].attrs["pathfinder_fallbacks"]
    assert len(flagged(data, "calibration_fallback")) == len(flagged(data, "bad_space_view")) == 120
