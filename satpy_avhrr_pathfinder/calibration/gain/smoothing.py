"""Free the gain of solar contamination and of noise, and follow all else (Trishchenko and Li 2001, section 3).

The paper drops periods under 15 minutes from the Fourier transform of one orbit, and repeats. But a file is not one
period long and has gaps, an event leaks into the harmonics that are kept, and a real change would be lost. So:

1. Real steps are taken out (``steps``).
2. What has the signature of sunlight is found (``contamination``).
3. The gain's course is fitted without it, which is where the paper's iteration ends (``course``).
4. The rest is low-passed with a cosine series, whose ends do not wrap.
5. What the measured gain still shows beyond its noise is put back, and so are the steps.
6. What is unsure of the correction is held back or flagged (``caution``).

Gain is given here in kelvin: as the error of the PRTs that would explain it.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import fft

from ...series import bridge, deviation_from_median
from ..telemetry.steps import sum_of_steps
from .caution import Correction, doubtful_bins, held_back, risk_k
from .contamination import Contamination, find_contamination, find_warming
from .course import BIN_S, ORBIT_S, WAVER_K, Series, bin_times_s, binned, fit_course, gain_terms
from .steps import light_at_steps_k, real_steps

FOURIER, LOW_ORDER = "fourier_low_pass", "robust_low_order_fit"
#: A change is followed, however quick, if the median of so many lines shows so many kelvin, and times its noise.
_FOLLOW_LINES, _FOLLOW_K, _FOLLOW_SIGMAS = 21, 0.05, 8.0
#: A correction of this size marks a line as sunlit.
_SUNLIT_K = 0.035
#: A correction of this size, with the noise on top, does no harm.
_HARMLESS_K = 0.09
#: What the filter removes is judged over this time, since it may have been real.
_SCATTER_REACH_S = 300.0
#: Sunlight that fills a pass leaves no trace. These are the depths of the real NOAA-17 events.
_UNSEEN_EVENT_K = {"3b": 0.5, "4": 0.15, "5": 0.15}
#: Clean data rule that out over about this time.
_UNSEEN_REACH_S = 600.0
#: A longer run is smoothed in windows that are as long as the longest GAC files, and at least so many cutoffs.
_WINDOW_S, _WINDOW_CUTOFFS = 7200.0, 4
#: A run that is longer than a window by less than this factor is still smoothed in one piece.
_WINDOW_SLACK = 1.1
#: A window has almost no say at its ends, but some, since it stands alone at the ends of the run.
_LEAST_WEIGHT = 1e-9


@dataclass(frozen=True)
class SmoothGain:
    """The result on every line."""

    gain_k: dict[str, np.ndarray]
    #: One standard uncertainty of ``gain_k``: what noise, sunlight and missing data may have left in it.
    error_k: dict[str, np.ndarray]
    sunlit: np.ndarray
    doubtful: np.ndarray  #: much sunlight may be left, or a real change may have been taken for it
    method: str


def smooth_gain(
    seconds: np.ndarray, gain_k: Mapping[str, np.ndarray], ict_k: np.ndarray, cutoff_s: float
) -> SmoothGain:
    """Smooth the gain of the thermal channels. A long run is done in windows that fade into each other.

    Parameters
    ----------
    seconds : ndarray
        The time of each line, rising.
    gain_k : mapping of str to ndarray
        Each channel's gain on every line, in kelvin. It is NaN where it is missing, but not everywhere.
    ict_k : ndarray
        The ICT's temperature by the PRTs, NaN where they were not read.
    cutoff_s : float
        Small changes with a shorter period are removed.

    Returns
    -------
    SmoothGain
        Values on every line near which the channel was measured.
    """
    window_s, duration_s = max(_WINDOW_S, _WINDOW_CUTOFFS * cutoff_s), seconds[-1] - seconds[0]
    if duration_s <= _WINDOW_SLACK * window_s:
        return _smooth_window(seconds, gain_k, ict_k, cutoff_s)

    gain_sums, error_sums, weight_sums = ({channel: np.zeros(len(seconds)) for channel in gain_k} for _ in range(3))
    votes, method = np.zeros((2, len(seconds))), LOW_ORDER
    for start_s in np.linspace(seconds[0], seconds[-1] - window_s, math.ceil(2 * duration_s / window_s) - 1):
        lines = slice(np.searchsorted(seconds, start_s), np.searchsorted(seconds, start_s + window_s + 1e-3))
        measured = {channel: values[lines] for channel, values in gain_k.items() if np.isfinite(values[lines]).any()}
        if not measured:
            continue
        smooth = _smooth_window(seconds[lines], measured, ict_k[lines], cutoff_s)
        weight = np.sin(np.pi * (seconds[lines] - start_s) / window_s) ** 4 + _LEAST_WEIGHT
        for channel in measured:
            gain_sums[channel][lines] += weight * smooth.gain_k[channel]
            error_sums[channel][lines] += weight * smooth.error_k[channel]
            weight_sums[channel][lines] += weight
        votes[:, lines] += np.where([smooth.sunlit, smooth.doubtful], weight, -weight)
        method = FOURIER if smooth.method == FOURIER else method

    def blended(sums: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        with np.errstate(invalid="ignore"):
            return {channel: sums[channel] / weight_sums[channel] for channel in gain_k}

    return SmoothGain(blended(gain_sums), blended(error_sums), votes[0] > 0, votes[1] > 0, method)


def _smooth_window(
    seconds: np.ndarray, gain_k: Mapping[str, np.ndarray], ict_k: np.ndarray, cutoff_s: float
) -> SmoothGain:
    # The bins span the measured lines only, so that noise before and after a pass changes nothing.
    measured_s = seconds[np.any([np.isfinite(values) for values in gain_k.values()], axis=0)]
    elapsed_s = np.clip(seconds, measured_s[0], measured_s[-1]) - measured_s[0]
    inside = (seconds >= measured_s[0]) & (seconds <= measured_s[-1])
    short = elapsed_s[-1] < min(cutoff_s, ORBIT_S / 2)
    # Time is scaled a little, so that the last bin is as full as the others.
    elapsed_s *= max(round(elapsed_s[-1] / BIN_S), 1) * BIN_S / (elapsed_s[-1] + 0.1)
    bin_of_line = (elapsed_s // BIN_S).astype(np.int64)

    warming = find_warming(binned(bin_of_line, np.where(inside, ict_k, np.nan)))
    steps = real_steps(elapsed_s, gain_k, warming.bins)
    steps_k = {channel: sum_of_steps(elapsed_s, steps[channel]) for channel in gain_k}
    gain = {channel: binned(bin_of_line, gain_k[channel] - steps_k[channel]) for channel in gain_k}
    sun = find_contamination(gain, warming, light_at_steps_k(steps, len(warming.bins)))

    fitted_k, corrections, sunlit, long_wave_k = {}, {}, sun.bins.copy(), None
    for channel in sorted(gain, reverse=True):  # 3b comes last, since it may change in step with the others
        result = _smooth_channel(channel, gain[channel], sun, long_wave_k, math.inf if short else cutoff_s)
        long_wave_k = result.gain_k
        sunlit |= np.abs(result.contamination_k) > _SUNLIT_K
        line_k = _on_lines(elapsed_s, result.gain_k) + steps_k[channel]
        departure_k = gain_k[channel] - _on_lines(elapsed_s, result.contamination_k) - line_k
        below_k = _least_followed_k(gain[channel], sun.leeway_of(channel))[bin_of_line]
        above_k = _least_followed_k(gain[channel], sun.leeway_k)[bin_of_line]
        line_k += _standing_out(elapsed_s, departure_k, below_k, above_k)
        measured_k = gain_k[channel] - deviation_from_median(gain_k[channel], _FOLLOW_LINES)
        wanted = Correction(
            size_k=np.nan_to_num(line_k - measured_k),
            variance_k2=_between_bins(elapsed_s, result.variance_k2),
            harmless_k=float(_least_followed_k(gain[channel], _HARMLESS_K / 2)),
            cooling_k=_between_bins(elapsed_s, result.cooling_k),
        )
        corrections[channel] = held_back(wanted)
        fitted_k[channel] = line_k - wanted.size_k + corrections[channel].size_k

    doubtful, error_k = doubtful_bins(corrections, sun, bin_of_line)[bin_of_line] & inside, {}
    for channel, correction in corrections.items():
        hidden_k2 = _between_bins(elapsed_s, _hidden_light_k2(channel, gain[channel], sun))
        error_k[channel] = np.sqrt(correction.variance_k2 + hidden_k2 + risk_k(correction, doubtful) ** 2)
    method = LOW_ORDER if short else FOURIER
    return SmoothGain(fitted_k, error_k, sunlit[bin_of_line] & inside, doubtful, method)


@dataclass(frozen=True)
class _Smoothed:
    """One channel's result on the bins."""

    gain_k: np.ndarray
    variance_k2: np.ndarray
    contamination_k: np.ndarray  #: what the lag and the overshoot had added to the measured gain
    cooling_k: np.ndarray  #: the part of that which had raised it


def _smooth_channel(
    channel: str, measured: Series, sun: Contamination, long_wave_k: np.ndarray | None, cutoff_s: float
) -> _Smoothed:
    series, leeway_k = measured.plus(sun.lag_k), sun.leeway_of(channel)
    fit = fit_course(series, gain_terms(channel, len(leeway_k), long_wave_k), leeway_k, sun.overshoots)
    trust = WAVER_K**2 / (WAVER_K**2 + leeway_k**2)
    rest_k = trust * np.nan_to_num(series.values_k - fit.course_k - fit.disturbance_k)
    gain_k = fit.course_k + _low_pass(rest_k, cutoff_s / BIN_S)
    variance_k2 = fit.variance_k2 + sun.lag_variance_k2 + WAVER_K**2 + _nearby(rest_k**2, _SCATTER_REACH_S)
    cooling_k = np.maximum(-sun.lag_k, 0) + np.maximum(fit.disturbance_k, 0)
    return _Smoothed(gain_k, variance_k2, fit.disturbance_k - sun.lag_k, cooling_k)


def _hidden_light_k2(channel: str, measured: Series, sun: Contamination) -> np.ndarray:
    """Return the variance of the sunlight that could not be told from the gain, or has left no trace."""
    # This is 0 amid data, a half at the end of an orbit, and near 1 in a very short pass.
    exposure = np.clip(1 - _nearby(1.0 * measured.known, _UNSEEN_REACH_S), 0, 1)
    return (_UNSEEN_EVENT_K[channel] * exposure**4) ** 2 + (channel == "3b") * sun.unexplained_k**2


def _low_pass(values: np.ndarray, cutoff_samples: float) -> np.ndarray:
    """Drop the periods shorter than the cutoff from the cosine series of evenly spaced values."""
    harmonics = fft.dct(values)
    harmonics[np.arange(len(values)) > 2 * len(values) / cutoff_samples] = 0  # harmonic k has the period 2 N / k
    return fft.idct(harmonics)


def _on_lines(elapsed_s: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Interpolate between the bins' middles, and run on to the first and the last line."""
    extended = np.pad(values, 1, mode="reflect", reflect_type="odd")
    return np.interp(elapsed_s, bin_times_s(len(extended)) - BIN_S, extended)


def _between_bins(elapsed_s: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.interp(elapsed_s, bin_times_s(len(values)), values)


def _least_followed_k(series: Series, leeway_k: np.ndarray | float) -> np.ndarray:
    return np.hypot(max(_FOLLOW_K, _FOLLOW_SIGMAS * np.nanmedian(series.noise_k)), 2 * leeway_k)


def _standing_out(
    elapsed_s: np.ndarray, departure_k: np.ndarray, below_k: np.ndarray, above_k: np.ndarray
) -> np.ndarray:
    """Return nothing of a departure up to the limit on its side, and ever more of it beyond (Breiman's garrote)."""
    departure_k = departure_k - deviation_from_median(departure_k, _FOLLOW_LINES)
    least_k = np.where(departure_k < 0, below_k, above_k)
    return bridge(elapsed_s, departure_k * (1 - (least_k / np.maximum(np.abs(departure_k), least_k)) ** 2))


def _nearby(values: np.ndarray, reach_s: float) -> np.ndarray:
    """Return the mean of bins with weights that fall by e in ``reach_s``. Zeros stand beyond the ends."""
    reach_bins = reach_s / BIN_S
    half_width = int(6 * reach_bins)
    weights = np.exp(-np.abs(np.arange(-half_width, half_width + 1)) / reach_bins)
    return np.convolve(values, weights / weights.sum())[half_width:-half_width]
