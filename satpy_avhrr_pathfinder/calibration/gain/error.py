"""What the smoothing may have left in the gain: one standard uncertainty, in kelvin of the target.

Noise and missing data are propagated through the fit. Sunlight cannot be, since the part that matters is the part that
the fit took for gain. Its terms are our estimates from the traces that it leaves. Their sizes were set on simulated
events and on short windows of real orbits, and benchmarks/uncertainty.py tries them on others.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..telemetry.prt import BLOCK_S
from .course import MISFIT_BINS, Course, Series

#: An event disturbs the fit, and clean data steady it, over about this time.
_REACH_S = 600.0
#: The scatter about the smooth gain is judged over about this time.
_SCATTER_REACH_S = 300.0
#: Real gain wavers by this much over a few minutes, and sunlight as weak as this is never noticed.
_WAVER_K = 0.01
#: The variance that an event leaves is this times the mean departure from the fit around it. The error thus grows more
#: slowly than the event: the fit rejects a strong one cleanly, but absorbs much of a weak, wide one.
_LEAK_K = 0.04
#: The overshoot after a dip has the dip's area, and lasts about this long. The fit may take this share of it for gain.
_OVERSHOOT_S, _OVERSHOOT_SHARE = 800.0, 0.45
#: A rise that stands out among few clean data may be the true level, with all the rest in sunlight.
_RISE_SHARE = 1.5
#: A gain that changes faster than this, in K/s, may be the flank of an event whose depth is out of sight.
_USUAL_SLOPE_K_S = {"3b": 0.005 / 60, "4": 0.015 / 60, "5": 0.012 / 60}
#: Such a flank is taken to go on for this long.
_FLANK_S = 500.0
#: Sunlight that fills a very short pass leaves no trace. These are the depths of the real NOAA-17 events.
_UNSEEN_EVENT_K = {"3b": 0.5, "4": 0.15, "5": 0.15}


@dataclass(frozen=True)
class Smoothed:
    """One channel's bins, those of them that the fit trusted, and the result on the whole grid."""

    series: Series
    clean: np.ndarray
    smooth_k: np.ndarray


def gain_errors(
    channels: Mapping[str, Smoothed], course: Course, grid_s: np.ndarray, cutoff_s: float | None
) -> dict[str, np.ndarray]:
    """Return the uncertainty of each channel's smooth gain.

    Parameters
    ----------
    channels : mapping of str to Smoothed
        The result of the smoothing.
    course : Course
        The model of the slow course.
    grid_s : ndarray
        The middle of every bin, and of one more at each end.
    cutoff_s : float or None
        The cutoff of the low-pass filter, or None if the course alone was used.

    Returns
    -------
    dict of str to ndarray
        Kelvin, on the grid.
    """
    basis = course.basis(grid_s)
    on_grid = {channel: _on_grid(smoothed, grid_s) for channel, smoothed in channels.items()}
    overshoot_k2 = _overshoot_variance(list(on_grid.values()))
    errors_k = {}
    for channel, smoothed in channels.items():
        bins = on_grid[channel]
        variance_k2 = _course_variance(smoothed.series, bins, basis, course.prior_k)
        variance_k2 += _scatter_variance(smoothed.series, bins, cutoff_s)
        variance_k2 += _sunlight_variance(channel, bins, smoothed.smooth_k)
        errors_k[channel] = np.sqrt(variance_k2 + overshoot_k2)
    return errors_k


@dataclass(frozen=True)
class _Bins:
    """Weights and residuals on the whole grid. All are zero where there are no data."""

    measured: np.ndarray
    clean: np.ndarray
    residual_k: np.ndarray

    @property
    def fitted(self) -> np.ndarray:
        """The weights of the bins that the course rests on: all of them, if none is clean."""
        return self.clean if self.clean.any() else self.measured


def _on_grid(smoothed: Smoothed, grid_s: np.ndarray) -> _Bins:
    series = smoothed.series
    measured, clean, residual_k = np.zeros((3, len(grid_s)))
    places = series.bins + 1
    measured[places] = series.weights
    clean[places] = series.weights * smoothed.clean
    residual_k[places] = series.values_k - np.interp(series.time_s, grid_s, smoothed.smooth_k)
    return _Bins(measured, clean, residual_k)


def _course_variance(series: Series, bins: _Bins, basis: np.ndarray, prior_k: np.ndarray) -> np.ndarray:
    """Return the posterior variance of the slow course. It grows at the ends, in gaps and where events are filled."""
    bin_variance_k2 = max(series.noise_k, series.line_noise_k) ** 2 + MISFIT_BINS * _WAVER_K**2
    precision = (basis.T * bins.fitted) @ basis / bin_variance_k2 + np.diag(prior_k**-2.0)
    return np.sum(basis @ np.linalg.inv(precision) * basis, axis=1)


def _scatter_variance(series: Series, bins: _Bins, cutoff_s: float | None) -> np.ndarray:
    """Return the noise that the filter lets through, plus what it removes beyond noise, which may be real gain."""
    noise_k2 = series.line_noise_k**2
    kept_share = 0.0 if cutoff_s is None else min(2 * BLOCK_S / cutoff_s, 1.0)
    excess_k2 = bins.fitted * bins.residual_k**2 - (bins.fitted > 0) * noise_k2
    removed_k2 = _ratio(nearby(excess_k2, _SCATTER_REACH_S), nearby(bins.fitted, _SCATTER_REACH_S))
    return kept_share * noise_k2 + np.maximum(removed_k2, 0) + _WAVER_K**2


def _sunlight_variance(channel: str, bins: _Bins, smooth_k: np.ndarray) -> np.ndarray:
    """Return the variance from sunlight that was taken for gain."""
    # 0 amid clean data, a half at the end of an orbit, and near 1 in a very short pass.
    exposure = np.clip(1 - nearby(bins.clean, _REACH_S), 0, 1)
    left_out = bins.measured - bins.clean

    departure_k = _ratio(nearby(left_out * np.abs(bins.residual_k), _REACH_S), nearby(bins.measured, _REACH_S))
    leak_k2 = _LEAK_K * departure_k

    rises_k = np.where(left_out > 0, np.maximum(bins.residual_k, 0), 0)
    rise_k = _RISE_SHARE * _fading_peak(rises_k, _REACH_S) * exposure**2

    slope_k_s = np.abs(np.gradient(smooth_k, BLOCK_S))
    flank_k = _FLANK_S * np.maximum(slope_k_s - _USUAL_SLOPE_K_S[channel], 0) * exposure

    unseen_k = _UNSEEN_EVENT_K[channel] * exposure**4
    return leak_k2 + rise_k**2 + flank_k**2 + unseen_k**2


def _overshoot_variance(channels: list[_Bins]) -> np.ndarray:
    """Return the variance from the cooling after a dip. Only the depth that all channels have is lag, and causes it."""
    depths_k = [np.where(bins.measured > bins.clean, -bins.residual_k, np.nan) for bins in channels]
    lag_k = np.fmax(np.fmin.reduce(depths_k), 0)
    memory = np.exp(-np.arange(len(lag_k)) * BLOCK_S / _OVERSHOOT_S) * BLOCK_S / _OVERSHOOT_S
    return (_OVERSHOOT_SHARE * np.convolve(lag_k, memory)[: len(lag_k)]) ** 2


def nearby(values: np.ndarray, reach_s: float) -> np.ndarray:
    """Return the mean of bins with weights that fall by e in ``reach_s``. Zeros stand beyond the ends."""
    reach_bins = reach_s / BLOCK_S
    half_width = int(6 * reach_bins)
    weights = np.exp(-np.abs(np.arange(-half_width, half_width + 1)) / reach_bins)
    return np.convolve(values, weights / weights.sum())[half_width:-half_width]


def _fading_peak(values: np.ndarray, reach_s: float) -> np.ndarray:
    """Return the largest of the values, each of which falls by e in ``reach_s`` from its own bin."""
    fading = np.arange(len(values)) * BLOCK_S / reach_s
    logarithm = np.log(np.maximum(values, np.finfo(float).tiny))
    from_before = np.maximum.accumulate(logarithm + fading) - fading
    from_after = np.maximum.accumulate((logarithm - fading)[::-1])[::-1] + fading
    return np.exp(np.maximum(from_before, from_after))


def _ratio(total: np.ndarray, weight: np.ndarray) -> np.ndarray:
    return np.divide(total, weight, out=np.zeros(len(total)), where=weight > 0)
