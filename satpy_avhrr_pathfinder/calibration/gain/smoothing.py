"""The default smoothing, which frees the gain of solar contamination and of noise and follows all else.

The cause of the error and the cutoff are those of Trishchenko and Li (2001), whose own filter is in ``fourier``. The
method here is ours:

1. Real steps are taken out (``steps``).
2. The lag of the PRTs is taken out, and the dips that light makes in 3b are found (``contamination``).
3. A baseline is fitted, in which the contaminated bins have little weight (``baseline``).
4. The residuals are low-passed with a cosine series and added. Significant residuals are put back, as are the steps.

Gain is given here in kelvin: as the error of the PRTs that would explain it.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from enum import IntFlag, auto

import numpy as np
from scipy import fft, ndimage

from ...series import bridge, grow, running_median
from .baseline import (
    BIN_S,
    ORBIT_S,
    SCATTER_K,
    BinMeans,
    bin_times_s,
    binned,
    fit_baseline,
    gain_regressors,
    on_lines,
    scaled_time_s,
)
from .contamination import (
    LONGEST_EVENT_BINS,
    RATE_AMPLITUDE_K,
    Lag,
    Light,
    Warming,
    find_light,
    find_warming,
    fit_lag,
    long_wave_gain,
)
from .steps import real_steps

LOW_PASS, LOW_ORDER = "fourier_low_pass", "robust_low_order_fit"
#: A residual is put back, however brief, if the median of so many lines shows so many kelvin, and times a bin's noise.
_RESIDUAL_LINES, _RESIDUAL_K, _RESIDUAL_SIGMAS = 21, 0.05, 8.0
#: Where the PRTs show sunlight, a dip must be this deep too. They miss 0.15 K of the sharp onset on NOAA-17.
_ONSET_DIP_K = 0.2
#: A lag or an overshoot of this size marks a line as sunlit.
_SUNLIT_K = 0.035
#: A correction up to this size does no harm.
HARMLESS_K = 0.15
#: A larger one is doubtful if its standard error exceeds the first. The second holds if the gain is not steady, since
#: a sudden change is then likelier than the baseline's prior allows. NOAA-17 has 0.11 and 0.03.
_IMPRECISE_K, _IMPRECISE_UNSTEADY_K = 0.2, 0.07
#: What the low-pass removes may have been real. Its variance is averaged over this time on each side.
_VARIANCE_REACH_S = 300.0
#: The depth of an event that could fill a pass unseen, after the real one of NOAA-17.
_UNSEEN_EVENT_K = {"3b": 0.6, "4": 0.15, "5": 0.15}
#: So much clean gain rules it out. In 3b, time counts this much more while the ICT cools, and less while it warms.
_CLEAN_S, _COOLING_FACTOR = 1200.0, 3.0
#: A longer run is smoothed in windows, which are as long as the longest GAC files.
_WINDOW_S = 7200.0


class GainDoubt(IntFlag):
    """The reasons for which the smoothed gain of a line can be in doubt."""

    IMPRECISE = auto()
    UNCONFIRMED = auto()
    LEFT_IN = auto()
    FILTERED_OUT = auto()


DOUBT_TEXTS = {
    GainDoubt.IMPRECISE: "too little steady gain surrounds the solar contamination to fix its size",
    GainDoubt.UNCONFIRMED: "a dip of channel 3b was corrected as sunlight, but may be a real change",
    GainDoubt.LEFT_IN: "a dip or step of channel 3b was followed as a real change, but may be sunlight",
    GainDoubt.FILTERED_OUT: "the Fourier filter has moved it far from a measured gain that seems to be real",
}


@dataclass(frozen=True)
class SmoothGain:
    """The smoothed gain of each channel on every line."""

    gain_k: dict[str, np.ndarray]
    #: One standard uncertainty of ``gain_k``: what noise, sunlight and missing data may have left in it.
    error_k: dict[str, np.ndarray]
    sunlit: np.ndarray
    doubts: np.ndarray  #: the bits of ``GainDoubt``
    method: str


@dataclass(frozen=True)
class _ChannelFit:
    """One channel's smoothed gain on the bins."""

    gain_k: np.ndarray
    variance_k2: np.ndarray
    contamination_k: np.ndarray  #: what the lag and the overshoot had added to the measured gain
    steady: bool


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
    if seconds[-1] - seconds[0] <= _WINDOW_S:
        return _smooth_window(seconds, gain_k, ict_k, cutoff_s)
    sums = {channel: np.zeros((3, len(seconds))) for channel in gain_k}  # of the gain, its error and the weight
    flags, flags_weight, method = np.zeros((2, len(seconds)), dtype=int), np.zeros(len(seconds)), LOW_ORDER
    for lines, weight in windows(seconds, _WINDOW_S):
        measured = {channel: values[lines] for channel, values in gain_k.items() if np.isfinite(values[lines]).any()}
        if not measured:
            continue
        smooth = _smooth_window(seconds[lines], measured, ict_k[lines], cutoff_s)
        for channel in measured:
            sums[channel][:, lines] += [weight * smooth.gain_k[channel], weight * smooth.error_k[channel], weight]
        flags[:, lines] = np.where(weight > flags_weight[lines], [smooth.sunlit, smooth.doubts], flags[:, lines])
        flags_weight[lines], method = weight, LOW_PASS if smooth.method == LOW_PASS else method
    with np.errstate(invalid="ignore"):
        smooth_k, error_k = ({channel: total[row] / total[2] for channel, total in sums.items()} for row in (0, 1))
    return SmoothGain(smooth_k, error_k, flags[0] > 0, flags[1], method)


def windows(seconds: np.ndarray, length_s: float) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield the lines of windows that overlap by half or more, with weights that fade towards their ends."""
    spare_s = max(seconds[-1] - seconds[0] - length_s, 0)
    for start_s in seconds[0] + np.linspace(0, spare_s, math.ceil(2 * spare_s / length_s) + 1):
        lines = slice(np.searchsorted(seconds, start_s), np.searchsorted(seconds, start_s + length_s + 1e-3))
        # The weight is never quite zero, since a window stands alone at each end of the run.
        yield lines, np.sin(np.pi * (seconds[lines] - start_s) / length_s) ** 4 + 1e-9


def _smooth_window(
    seconds: np.ndarray, gain_k: Mapping[str, np.ndarray], ict_k: np.ndarray, cutoff_s: float
) -> SmoothGain:
    # The bins span the measured lines only, so that noise before and after a pass changes nothing.
    first_s, last_s = seconds[np.any([np.isfinite(values) for values in gain_k.values()], axis=0)][[0, -1]]
    inside, elapsed_s = (seconds >= first_s) & (seconds <= last_s), scaled_time_s(seconds, first_s, last_s)
    short = last_s - first_s < min(cutoff_s, ORBIT_S / 2)
    bin_of_line = (elapsed_s // BIN_S).astype(np.int64)

    warming = find_warming(binned(bin_of_line, np.where(inside, ict_k, np.nan)))
    steps_k, only_3b_k = real_steps(elapsed_s, gain_k, warming.sunlit)
    gain = {channel: binned(bin_of_line, gain_k[channel] - steps_k[channel]) for channel in gain_k}
    long_wave = long_wave_gain(gain)
    lag = fit_lag(long_wave, warming)
    light = find_light(gain.get("3b"), long_wave, warming, lag)

    smooth_k, dips_k, correction_k, variance_k2, long_wave_k = {}, {}, {}, {}, None
    sunlit, doubts = lag.sunlit | light.sunlit, np.zeros(len(lag.sunlit), dtype=int)
    for channel in sorted(gain, reverse=True):  # 3b comes last, since it may change along with the others
        series, sigma_k = gain[channel], lag.sigma_k + (channel == "3b") * light.sigma_k
        fit = _fit_channel(channel, series, lag, sigma_k, long_wave_k, math.inf if short else cutoff_s)
        long_wave_k = fit.gain_k
        sunlit |= np.abs(fit.contamination_k) > _SUNLIT_K

        fitted_k = on_lines(elapsed_s, fit.gain_k) + steps_k[channel]
        residual_k = gain_k[channel] - on_lines(elapsed_s, fit.contamination_k) - fitted_k
        least_k = max(_RESIDUAL_K, _RESIDUAL_SIGMAS * np.nanmedian(series.noise_k))
        below_k = np.hypot(least_k, np.maximum(2 * sigma_k, _ONSET_DIP_K * warming.sunlit))[bin_of_line]
        above_k = np.hypot(least_k, 2 * lag.sigma_k)[bin_of_line]
        put_back_k = _significant_part_k(elapsed_s, residual_k, below_k, above_k)
        smooth_k[channel], dips_k[channel] = fitted_k + put_back_k, np.minimum(put_back_k, 0)

        correction_k[channel] = np.nan_to_num(binned(bin_of_line, smooth_k[channel] - gain_k[channel]).values_k)
        doubts |= _doubts(channel, correction_k[channel] * sunlit, max(HARMLESS_K, least_k), fit, light)
        variance_k2[channel] = fit.variance_k2 + _unseen_event_k(channel, series, warming, light) ** 2
        if channel == "3b" and (long_wave is None or not fit.steady):  # light and a real change can mask each other
            variance_k2[channel] += sunlit * (_UNSEEN_EVENT_K[channel] / 2) ** 2

    for channel in gain:  # twice the standard uncertainty covers the whole of a doubtful correction
        variance_k2[channel] += (doubts != 0) * correction_k[channel] ** 2 / 2
    if "3b" in gain:
        left_k = gain["3b"].known * _left_in_k(light, binned(bin_of_line, only_3b_k))
        doubts |= grow(left_k > 2 * HARMLESS_K, left_k > 0) * GainDoubt.LEFT_IN
        variance_k2["3b"] += left_k**2
    time_s = bin_times_s(len(doubts))
    # A dip that was put back may be the onset of an event, which the end of the data has cut off.
    error_k = {name: np.sqrt(np.interp(elapsed_s, time_s, variance_k2[name]) + dips_k[name] ** 2) for name in gain}
    method = LOW_ORDER if short else LOW_PASS
    return SmoothGain(smooth_k, error_k, sunlit[bin_of_line] & inside, doubts[bin_of_line] * inside, method)


def _fit_channel(
    channel: str, measured: BinMeans, lag: Lag, sigma_k: np.ndarray, long_wave_k: np.ndarray | None, cutoff_s: float
) -> _ChannelFit:
    """Return the baseline plus its low-passed residuals, which are shrunk where ``sigma_k`` shows contamination."""
    series = measured.plus(lag.size_k)
    fit = fit_baseline(series, gain_regressors(channel, len(sigma_k), long_wave_k), sigma_k, lag.overshoots)
    residual_k = np.nan_to_num(series.values_k - fit.baseline_k - fit.nuisance_k) / (1 + (sigma_k / SCATTER_K) ** 2)
    harmonics = fft.dct(residual_k)
    # Harmonic k has the period 2 N / k.
    harmonics[np.arange(len(harmonics)) > 2 * len(harmonics) * BIN_S / cutoff_s] = 0
    removed_k2 = ndimage.gaussian_filter1d(residual_k**2, _VARIANCE_REACH_S / BIN_S)
    variance_k2 = fit.variance_k2 + lag.variance_k2 + SCATTER_K**2 + removed_k2
    return _ChannelFit(fit.baseline_k + fft.idct(harmonics), variance_k2, fit.nuisance_k - lag.size_k, fit.steady)


def _significant_part_k(
    elapsed_s: np.ndarray, residual_k: np.ndarray, below_k: np.ndarray, above_k: np.ndarray
) -> np.ndarray:
    """Return nothing of a residual up to the limit on its side, and ever more of it beyond (Breiman's garrote)."""
    known, median_k = np.flatnonzero(np.isfinite(residual_k)), np.full(len(residual_k), np.nan)
    for lines in np.split(known, np.flatnonzero(np.diff(elapsed_s[known]) > BIN_S) + 1):  # no median spans a gap
        median_k[lines] = running_median(residual_k[lines], _RESIDUAL_LINES)
    limit_k = np.where(median_k < 0, below_k, above_k)
    return bridge(elapsed_s, median_k * (1 - (limit_k / np.maximum(np.abs(median_k), limit_k)) ** 2))


def _doubts(channel: str, correction_k: np.ndarray, harmless_k: float, fit: _ChannelFit, light: Light) -> np.ndarray:
    """Return the bits of ``GainDoubt`` for one channel's correction on each bin. A doubt extends to its flanks."""
    large, with_flanks = np.abs(correction_k) > harmless_k, np.abs(correction_k) > harmless_k / 3
    limit_k = _IMPRECISE_K if fit.steady else _IMPRECISE_UNSTEADY_K
    imprecise = grow(large & (fit.variance_k2 > limit_k**2), with_flanks)
    unconfirmed = grow(large & light.sunlit & ~light.confirmed & (channel == "3b"), with_flanks)
    return imprecise * GainDoubt.IMPRECISE | unconfirmed * GainDoubt.UNCONFIRMED


def _left_in_k(light: Light, only_3b: BinMeans) -> np.ndarray:
    """Return how far 3b lies too low on each bin, if the dips and steps that were followed are sunlight after all."""
    steps_k = bridge(bin_times_s(len(only_3b.known)), only_3b.values_k)
    below_step_k = ndimage.maximum_filter1d(steps_k, 2 * LONGEST_EVENT_BINS) - steps_k
    return np.maximum(light.depth_k * ~light.sunlit, below_step_k)


def _unseen_event_k(channel: str, measured: BinMeans, warming: Warming, light: Light) -> np.ndarray:
    """Return the standard deviation of an event that no clean gain reveals, as when it fills a pass.

    It falls with the clean time nearby, and grows if the ICT's temperature changes faster than the orbit explains.
    """
    weights = 1.0 * measured.known
    if channel == "3b":
        weights *= (light.depth_k == 0) * ~warming.sunlit * _COOLING_FACTOR ** -np.sign(warming.rate_k)
    clean_s = BIN_S * ndimage.convolve1d(weights, np.ones(2 * LONGEST_EVENT_BINS + 1), mode="constant")
    depth_k = _UNSEEN_EVENT_K[channel] * np.maximum(np.abs(warming.rate_k - warming.excess_k) / RATE_AMPLITUDE_K, 1)
    return depth_k * np.maximum(1 - clean_s / _CLEAN_S, 0) ** 4
