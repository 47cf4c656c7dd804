"""The statistical parts of the default smoothing, each on series whose truth is known."""

import numpy as np
import pytest

from satpy_avhrr_pathfinder.calibration.gain.baseline import (
    BIN_S,
    ORBIT_S,
    BinMeans,
    Regressor,
    bin_times_s,
    binned,
    fit_baseline,
    fit_steady,
    gain_regressors,
    robust_residuals_k,
)
from satpy_avhrr_pathfinder.calibration.gain.contamination import find_light, find_warming, fit_lag
from satpy_avhrr_pathfinder.calibration.gain.smoothing import GainDoubt, smooth_gain

BINS = 244
MINUTES = bin_times_s(BINS) / 60
ORBIT_K = 0.3 * np.sin(2 * np.pi * 60 * MINUTES / ORBIT_S)
PULSE = np.exp(-0.5 * ((MINUTES - 40) / 1.5) ** 2)


def means(values_k, noise_k=0.002):
    return BinMeans(values_k, np.full(len(values_k), noise_k**2))


def test_bins_have_the_mean_and_its_variance():
    values_k = np.random.default_rng(0).normal(5, 0.1, 10_000)
    values_k[100:150] = np.nan
    series = binned(np.arange(10_000) // 50, values_k)
    assert np.flatnonzero(~series.known).tolist() == [2]
    assert series.values_k[0] == pytest.approx(values_k[:50].mean())
    assert np.nanmedian(series.noise_k) == pytest.approx(0.1 / np.sqrt(50), rel=0.15)


def test_the_posterior_of_a_mean_is_that_of_the_textbook():
    """Four values of 3 with a variance of 4 weigh as much as a prior of 0 with a variance of 1."""
    fit = fit_steady(means(np.full(4, 3.0), noise_k=2), [Regressor(np.ones(4), 1.0)], 0.0)
    np.testing.assert_allclose([fit.baseline_k, fit.variance_k2], [[1.5] * 4, [0.5] * 4], rtol=1e-3)


def test_bins_that_are_left_out_are_filled_with_a_larger_variance():
    left_out = np.abs(MINUTES - 40) < 10
    fit = fit_steady(means(ORBIT_K - left_out), gain_regressors("4", BINS), np.where(left_out, np.inf, 0))
    assert np.abs(fit.baseline_k - ORBIT_K).max() < 0.005
    assert fit.variance_k2[96] > 3 * fit.variance_k2[200]


def test_the_baseline_of_an_instrument_that_settles_gets_the_cosine_series():
    true_k = ORBIT_K + 3 * np.exp(-MINUTES / 20)
    fit = fit_baseline(means(true_k), gain_regressors("4", BINS), 0.0)
    assert not fit.steady
    assert fit_baseline(means(ORBIT_K), gain_regressors("4", BINS), 0.0).steady
    assert np.abs(fit.baseline_k - true_k).max() < 0.05


def test_a_dip_does_not_pull_the_robust_fit():
    residual_k = robust_residuals_k(means(ORBIT_K - PULSE), gain_regressors("4", BINS), dips_only=True)
    assert np.abs(residual_k + PULSE).max() < 0.01


def warming_of(rate_k_minute):
    return find_warming(means(288 + 2 * ORBIT_K + np.cumsum(rate_k_minute) * BIN_S / 60))


@pytest.mark.parametrize("lag_minutes", [0.5, 2.0])
def test_the_regression_finds_the_lag_of_the_prts(lag_minutes):
    lag = fit_lag(means(ORBIT_K - lag_minutes * 0.3 * PULSE), warming_of(0.3 * PULSE))
    assert lag.size_k.max() == pytest.approx(0.3 * lag_minutes, rel=0.1)
    assert lag.sunlit[PULSE > 0.1].all()
    assert not lag.sunlit[np.abs(MINUTES - 40) > 8].any()


@pytest.mark.parametrize(
    ("dip_k", "rate_k_minute", "is_light", "confirmed"),
    [(PULSE, 0.3, True, True), (PULSE, 0, True, False), (np.clip(MINUTES - 95, 0, 1), 0, False, False)],
    ids=["with the PRTs", "without them", "until the data stop"],
)
def test_what_a_dip_of_3b_is_taken_for(dip_k, rate_k_minute, is_light, confirmed):
    warming, long_wave = warming_of(rate_k_minute * PULSE), means(ORBIT_K)
    light = find_light(means(ORBIT_K / 3 - dip_k), long_wave, warming, fit_lag(long_wave, warming))
    deepest = np.argmax(dip_k)
    assert light.depth_k[deepest] == pytest.approx(1, abs=0.05)
    assert (light.sunlit[deepest], light.confirmed[deepest]) == (is_light, confirmed)


def smoothed(minutes, rate_k_minute, of_3b_k=0.0, of_all_k=0.0):
    """Smooth a gain without noise. The last three arguments are numbers, or have a value for each line."""
    seconds = np.arange(0, 60 * minutes, 0.5)
    gain_k = {"3b": 0 * seconds + of_3b_k + of_all_k / 3, "4": 0 * seconds + of_all_k}
    return smooth_gain(seconds, gain_k, 288 + np.cumsum(rate_k_minute + 0 * seconds) / 120, 900.0)


def test_light_that_may_fill_a_pass_is_likelier_while_the_ict_warms():
    cooling_k, warming_k, long_k, fast_k = (
        smoothed(minutes, rate).error_k["3b"].mean() for minutes, rate in [(6, -0.05), (6, 0.05), (60, 0.05), (6, 0.2)]
    )
    assert max(cooling_k, long_k) < 0.05
    assert warming_k > 0.28  # half the depth of the real event of NOAA-17
    assert fast_k > 0.65  # and of that of NOAA-16, which warms so fast


def test_the_lower_side_of_a_step_of_3b_alone_is_doubtful():
    minutes = np.arange(12_000) / 120
    smooth = smoothed(100, 0.0, of_3b_k=-0.5 * (minutes >= 50))
    assert np.abs(smooth.gain_k["3b"] + 0.5 * (minutes >= 50)).max() < 0.001
    assert (smooth.doubts[(minutes > 51) & (minutes < 76)] == GainDoubt.LEFT_IN).all()
    assert not smooth.doubts[(minutes < 49) | (minutes > 79)].any()
    assert smooth.error_k["3b"][7200] == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize("change_k", [0, 3])
def test_a_sudden_change_during_an_event_makes_its_correction_doubtful(change_k):
    minutes = np.arange(7200) / 120
    pulse = np.exp(-0.5 * ((minutes - 30) / 1.5) ** 2)
    smooth = smoothed(60, 0.4 * pulse, -pulse, change_k * np.clip((minutes - 29) / 3, 0, 1) - 0.6 * pulse)
    assert smooth.sunlit[3600]
    assert smooth.doubts[3600] == (GainDoubt.IMPRECISE if change_k else 0)
