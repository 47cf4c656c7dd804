"""The Fourier filter of Trishchenko and Li (2001, section 3), which ``gain_smoothing="fourier"`` chooses.

The gain of one orbit is transformed, the harmonics with periods under the cutoff are dropped, and the rest is
transformed back. The filter is iterated, since contamination adds to the harmonics that are kept too.

The paper leaves three things open, and these choices are ours. Sunlight lowers the gain, so each iteration replaces the
values that lie far below the filtered ones. Gaps are filled by straight lines. The line between the two ends is taken
out for the transform, because a real series does not end at the level at which it began.
"""

from collections.abc import Mapping

import numpy as np
from scipy import fft

from ...notes import Code, Note
from ...series import bridge, robust_sigma
from .baseline import BIN_S, ORBIT_S, SCATTER_K, bin_times_s, binned, on_lines, scaled_time_s
from .smoothing import HARMLESS_K, GainDoubt, SmoothGain, windows

PUBLISHED = "trishchenko_li_2001"
_OUTLIER_SIGMAS = 3.0
#: The iteration stops when no value changes by more than this, or after so many rounds.
_CONVERGED_K, _MOST_ITERATIONS = 1e-3, 50


def low_pass(values: np.ndarray, cutoff_samples: float) -> np.ndarray:
    """Drop the harmonics with periods under the cutoff from evenly spaced values."""
    line = np.linspace(values[0], values[-1], len(values))
    harmonics = fft.rfft(values - line)
    harmonics[fft.rfftfreq(len(values)) > 1 / cutoff_samples] = 0
    return line + fft.irfft(harmonics, len(values))


def iterated_low_pass(values_k: np.ndarray, cutoff_samples: float) -> np.ndarray:
    """Filter evenly spaced values, replace the low outliers by the result, and repeat. NaN marks a gap."""
    known, time_s = np.isfinite(values_k), bin_times_s(len(values_k))
    smooth_k = low_pass(bridge(time_s, values_k), cutoff_samples)
    for _ in range(_MOST_ITERATIONS):
        residual_k, previous_k = values_k - smooth_k, smooth_k
        outliers = -residual_k > _OUTLIER_SIGMAS * max(robust_sigma(residual_k[known]), SCATTER_K)
        smooth_k = low_pass(bridge(time_s, np.where(outliers, smooth_k, values_k)), cutoff_samples)
        if np.abs(smooth_k - previous_k).max() < _CONVERGED_K:
            break
    return smooth_k


def filter_orbits(seconds: np.ndarray, gain_k: np.ndarray, cutoff_s: float) -> np.ndarray:
    """Filter one channel's gain an orbit at a time. The orbits of a longer run overlap and fade into each other."""
    sum_k, weights = np.zeros((2, len(seconds)))
    for lines, weight in windows(seconds, ORBIT_S):
        measured_s = seconds[lines][np.isfinite(gain_k[lines])]
        if measured_s.size:
            elapsed_s = scaled_time_s(seconds[lines], measured_s[0], measured_s[-1])
            means_k = binned((elapsed_s // BIN_S).astype(np.int64), gain_k[lines]).values_k
            sum_k[lines] += weight * on_lines(elapsed_s, iterated_low_pass(means_k, cutoff_s / BIN_S))
            weights[lines] += weight
    return sum_k / np.where(weights > 0, weights, np.nan)


def fourier_gain(
    seconds: np.ndarray, gain_k: Mapping[str, np.ndarray], cutoff_s: float, model: SmoothGain
) -> tuple[SmoothGain, list[Note]]:
    """Return the filtered gain of each channel, and a note if the run is short.

    The paper gives neither flags nor uncertainties, so those come from ``model``, the result of the default method.
    It also stands in for a run that is shorter than the cutoff, of which the filter would keep no harmonic.
    """
    duration_s = np.ptp(seconds[np.any([np.isfinite(values) for values in gain_k.values()], axis=0)])
    notes: list[Note] = []
    length = f"the Fourier filter is meant for a whole orbit, but the data last {duration_s / 60:.1f} minutes"
    if duration_s < cutoff_s:
        text = f"{length}, which is less than its cutoff, so the default smoothing is used"
        return model, [Note("gain smoothing", Code.FALLBACK, text, duration_s / 60)]
    if duration_s < ORBIT_S / 2:
        notes.append(Note("gain smoothing", Code.FALLBACK, length, duration_s / 60))

    smooth_k, error_k, harmed = {}, {}, np.zeros(len(seconds), dtype=bool)
    for channel, measured_k in gain_k.items():
        smooth_k[channel] = filter_orbits(seconds, measured_k, cutoff_s)
        from_model_k = np.abs(smooth_k[channel] - model.gain_k[channel])
        error_k[channel] = np.hypot(model.error_k[channel], from_model_k)
        harmed |= from_model_k > np.abs(measured_k - model.gain_k[channel]) + 2 * HARMLESS_K
    return SmoothGain(
        smooth_k, error_k, model.sunlit, (harmed & ~model.sunlit) * GainDoubt.FILTERED_OUT, PUBLISHED
    ), notes
