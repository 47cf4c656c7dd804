"""Find solar contamination of the ICT in the telemetry (Trishchenko and Li 2001, sections 2 and 3).

Sunlight warms the ICT's surface faster than the PRTs follow. They then read low by their lag times their rate of
warming, and the gain seems to dip by the same number of kelvin in every channel. While the ICT cools again, the gain
overshoots. Channel 3b also sees the light itself, which only deepens its dip. A real change of gain does not show in
the PRTs, and need not end.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ...series import bridge, grow, runs
from .baseline import (
    BIN_S,
    BinMeans,
    Regressor,
    bin_times_s,
    fit_baseline,
    fit_steady,
    gain_regressors,
    orbit_regressors,
    robust_residuals_k,
)

#: The PRTs' rate of warming is given in kelvin for each this many seconds, which is about their lag.
_RATE_UNIT_S = 90.0
#: In that unit of time, this is both the mean and the standard deviation of the lag's prior.
_PRIOR_LAG = 0.7
#: The priors of that rate's first harmonic around the orbit, and of its mean.
RATE_AMPLITUDE_K, _MEAN_RATE_K = 0.09, 0.02
#: Within the first number of bins, only sunlight changes the rate by the second. That of NOAA-17 jumps by 0.13.
_ONSET_BINS, _ONSET_K = 11, 0.075
#: A residual is significant from this size, or so many times its noise. Its event extends to a third of that.
_EVENT_K, _EVENT_SIGMAS = 0.06, 5.0
#: An event has ended if the data stop at under this share of its peak.
_ENDED_SHARE = 0.3
#: The margins around an event, in bins.
_BINS_BEFORE, _BINS_AFTER = 2, 4
#: The longest of the 82,000 events in FIDUCEO's record of NOAA-12 and -15 lasts 27 minutes.
LONGEST_EVENT_BINS = 65
#: The time constant of the ICT's cooling, and the prior of the overshoot relative to the lag.
_COOLING_S, _OVERSHOOT_PRIOR = 540.0, 0.3
#: The standard error of the lag that the PRTs imply is this share of it, plus so much.
_LAG_ERROR_SHARE, _LAG_ERROR_K = 0.1, 0.03


@dataclass(frozen=True)
class Warming:
    """How fast the PRTs warm on each bin, in kelvin for each ``_RATE_UNIT_S``."""

    rate_k: np.ndarray
    excess_k: np.ndarray  #: the part of the rate that sunlight adds to its baseline
    variance_k2: np.ndarray  #: of that baseline
    sunlit: np.ndarray


@dataclass(frozen=True)
class Lag:
    """By how much the PRTs read too low on each bin, which is the same error in every channel."""

    size_k: np.ndarray
    variance_k2: np.ndarray
    sigma_k: np.ndarray  #: the standard deviation of the gain about its baseline, once the lag is taken out
    overshoots: list[Regressor]
    sunlit: np.ndarray


@dataclass(frozen=True)
class Light:
    """The dips of channel 3b on each bin, beyond the lag."""

    depth_k: np.ndarray
    sigma_k: np.ndarray  #: a standard deviation that keeps the dips of light from pulling the baseline
    sunlit: np.ndarray  #: the dips that are taken for light; the others are followed as real
    confirmed: np.ndarray  #: where the rest of the telemetry bears that out


def find_warming(ict: BinMeans) -> Warming:
    """Return where the PRTs show sunlight: their rate changes abruptly, or leaves its baseline and comes back."""
    count = len(ict.known)
    time_s, nothing = bin_times_s(count), np.zeros(count)
    time_s[[0, -1]] += [BIN_S / 8, -BIN_S / 8]  # the PRTs' running mean is one-sided at the ends
    rate_k = np.gradient(ict.values_k, time_s) * _RATE_UNIT_S if count > 1 else np.nan * nothing
    rate = BinMeans(np.where(ict.known, rate_k, np.nan), ict.noise_k2 * (_RATE_UNIT_S / BIN_S) ** 2 / 2)
    if not rate.known.any():
        return Warming(nothing, nothing, nothing, nothing > 0)
    regressors = orbit_regressors(count, RATE_AMPLITUDE_K, _MEAN_RATE_K)
    rate_k = bridge(time_s, rate.values_k)
    change_k = ndimage.morphological_gradient(_smoothed(rate_k), _ONSET_BINS, mode="nearest")
    abrupt = change_k > np.maximum(_ONSET_K, 1.5 * _EVENT_SIGMAS * rate.noise_k)
    ended, lasting = _significant(np.abs(_smoothed(robust_residuals_k(rate, regressors, dips_only=False))), rate)
    sunlit = _with_margins(grow(abrupt | ended, lasting))
    cooling = [_overshoot(count, event, 2 * np.ptp(rate_k[event])) for event in _events(sunlit)]
    fit = fit_steady(rate, regressors, np.where(sunlit, np.inf, 0), cooling)
    return Warming(rate_k, np.where(sunlit, rate_k - fit.baseline_k, fit.nuisance_k), fit.variance_k2, sunlit)


def long_wave_gain(gain: Mapping[str, BinMeans]) -> BinMeans | None:
    """Return the mean gain of channels 4 and 5, or None if neither was measured."""
    channels = [series for channel, series in gain.items() if channel != "3b"]
    if not channels:
        return None
    mean = BinMeans(*np.mean([(series.values_k, series.noise_k2) for series in channels], axis=0))
    return mean if mean.known.any() else channels[0]


def fit_lag(long_wave: BinMeans | None, warming: Warming) -> Lag:
    """Regress the gain of channels 4 and 5 on the PRTs' excess warming. The coefficient is their time of lag."""
    count, excess_k = len(warming.sunlit), warming.excess_k
    lag, variance = 0.0, 0.0
    if long_wave is not None and warming.sunlit.any():
        with_prior = long_wave.plus(_PRIOR_LAG * excess_k)
        fit = fit_baseline(with_prior, gain_regressors("4", count), 0.0, [Regressor(-excess_k, _PRIOR_LAG)])
        lag, variance = max(_PRIOR_LAG + fit.coefficients[0], 0), fit.coefficient_variances[0]
    size_k = lag * excess_k
    near = _largest_nearby(warming.sunlit | (np.abs(size_k) > _EVENT_K / 3))
    nearby_k = _largest_nearby(np.abs(size_k)) * warming.sunlit
    return Lag(
        size_k=size_k,
        variance_k2=variance * excess_k**2 + near * lag**2 * warming.variance_k2,
        sigma_k=_LAG_ERROR_SHARE * nearby_k + _LAG_ERROR_K * warming.sunlit,
        overshoots=[_overshoot(count, event, nearby_k[event].max()) for event in _events(warming.sunlit)],
        sunlit=nearby_k > _EVENT_K / 2,
    )


def find_light(of_3b: BinMeans | None, long_wave: BinMeans | None, warming: Warming, lag: Lag) -> Light:
    """Return the dips of 3b that channels 4 and 5 do not explain. One is light if it ends, or if the PRTs show it."""
    count = len(warming.sunlit)
    sigma_k = np.zeros(count)
    if of_3b is None:
        return Light(sigma_k, sigma_k, sigma_k > 0, sigma_k > 0)
    long_wave_k = None if long_wave is None else bridge(bin_times_s(count), long_wave.values_k + lag.size_k)
    depth_k = -robust_residuals_k(of_3b.plus(lag.size_k), gain_regressors("3b", count, long_wave_k), dips_only=True)
    ended, lasting = _significant(depth_k, of_3b)
    depth_k *= ended | lasting
    # The PRTs confirm light from the time at which they show it, for as long as an event can last.
    confirmed = ndimage.maximum_filter1d(
        warming.sunlit, LONGEST_EVENT_BINS, origin=LONGEST_EVENT_BINS // 2, mode="constant"
    )
    for event in _events(_with_margins(ended | lasting)):
        if (ended | warming.sunlit)[event].any():
            sigma_k[event] = 3 * _largest_nearby(depth_k[event]) + depth_k[event].max() / 2
        # Only channels 4 and 5, or clean gain on both sides, can rule out a real change during the event.
        confirmed[event] &= long_wave is not None or not _at_an_end(of_3b)[event].any()
    sunlit = sigma_k > 0
    if sunlit[of_3b.known].all():  # the shallowest bins must stand in for clean ones
        sigma_k = 3 * depth_k
    return Light(depth_k, sigma_k, sunlit, confirmed)


def _significant(size_k: np.ndarray, series: BinMeans) -> tuple[np.ndarray, np.ndarray]:
    """Return the bins of significant residuals: those of events that end, and those that last until the data stop."""
    limit_k = np.maximum(_EVENT_K, _EVENT_SIGMAS * series.noise_k)
    found = grow(size_k > limit_k, size_k > limit_k / 3)
    ended, at_an_end_k = found.copy(), size_k * _at_an_end(series)
    for event in _events(found):
        ended[event] = at_an_end_k[event].max() < _ENDED_SHARE * size_k[event].max()
    return ended, found & ~ended


def _at_an_end(series: BinMeans) -> np.ndarray:
    return ndimage.binary_dilation(~series.known, border_value=True)


def _overshoot(bin_count: int, event: slice, size_k: float) -> Regressor:
    """Return the decay after an event, which is so slow that it would otherwise be fitted as baseline."""
    since_s = bin_times_s(bin_count) - event.stop * BIN_S
    return Regressor(np.where(since_s > 0, np.exp(-np.abs(since_s) / _COOLING_S), 0), _OVERSHOOT_PRIOR * size_k)


def _largest_nearby(values: np.ndarray) -> np.ndarray:
    return ndimage.maximum_filter1d(values, _ONSET_BINS, mode="nearest")


def _smoothed(values_k: np.ndarray) -> np.ndarray:
    return ndimage.convolve1d(values_k, [0.25, 0.5, 0.25], mode="nearest")


def _with_margins(bins: np.ndarray) -> np.ndarray:
    return ndimage.binary_dilation(bins, np.arange(-_BINS_AFTER, _BINS_AFTER + 1) >= -_BINS_BEFORE)


def _events(bins: np.ndarray) -> list[slice]:
    return [slice(start, stop) for start, stop in runs(bins)]
