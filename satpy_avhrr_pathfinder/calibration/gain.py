"""Free the gain of sunlight on the target, and low-pass it (Trishchenko and Li 2001, section 3).

The paper drops periods under 15 minutes from the Fourier transform of one orbit, and repeats. A file is not one period
long and has gaps, and an event leaks into the harmonics that are kept. So the slow course of the gain is fitted first,
robustly; what stands out from it is filled from the fit, which is where the paper's iteration ends; and the rest is
filtered with a cosine series, whose ends do not wrap.

Gain is given here in kelvin: as the error of the thermometers that would explain it. It dips while sunlight warms the
target, and overshoots a little while the target cools again.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, ndimage

from ..series import grow, robust_sigma, runs
from .thermometers import BLOCK_S

FOURIER, LOW_ORDER = "fourier_low_pass", "robust_low_order_fit"
_ORBIT_S = 101.6 * 60
#: Likely size of the orbit's harmonics, and of the drift in one orbit. They stiffen the fit where data are missing.
_HARMONIC_K = (0.4, 0.1, 0.03, 0.01)
_DRIFT_K = 0.1
#: The same for slope and curvature within a short pass, with time in orbits.
_SHORT_PASS_K = (1.5, 6.0)
#: Real gain departs from the slow course by about this, for this many bins at a time.
_MISFIT_K, _MISFIT_BINS = 0.015, 8
_EVENT_K = 0.07
#: Margins around an event, in bins. The thermometers take minutes to catch up.
_BEFORE, _AFTER = 3, 6
#: Time constants of the overshoot that follows a dip, and their likely sizes in depths of the dip.
_COOLING_S, _OVERSHOOT_SIZES = (200.0, 540.0), (2.0, 0.6)
_MAX_DIPS = 8


@dataclass(frozen=True)
class SmoothGain:
    """The smoothed series on every line, and the lines on which the target was disturbed."""

    gain_k: dict[str, np.ndarray]
    disturbed: np.ndarray
    method: str


@dataclass(frozen=True)
class _Series:
    """One channel's bins that hold data, and a linear model of them with the likely size of each term."""

    bins: np.ndarray
    time_s: np.ndarray
    values: np.ndarray
    weights: np.ndarray
    noise_k: float
    basis: np.ndarray
    prior_k: np.ndarray

    def fit(self, weights: np.ndarray) -> np.ndarray:
        weighted = self.basis.T * (weights * self.weights) / (self.noise_k**2 + _MISFIT_BINS * _MISFIT_K**2)
        return np.linalg.solve(weighted @ self.basis + np.diag(self.prior_k**-2.0), weighted @ self.values)

    def residuals(self, coefficients: np.ndarray) -> np.ndarray:
        """Fewer coefficients than terms leave the last terms out."""
        return self.values - self.basis[:, : len(coefficients)] @ coefficients


def smooth_gain(seconds: np.ndarray, gain_k: Mapping[str, np.ndarray], cutoff_s: float) -> SmoothGain:
    """Smooth each channel's series, which is NaN where it is missing. An event seen in one is left out of all."""
    elapsed = seconds - seconds[0]
    bins = (elapsed // BLOCK_S).astype(np.int64)
    short = elapsed[-1] < min(cutoff_s, _ORBIT_S / 2)
    periods = [_ORBIT_S / k for k in range(1, len(_HARMONIC_K) + 1) if _ORBIT_S / k >= cutoff_s]
    prior_k = np.array([100, *(_SHORT_PASS_K if short else (_DRIFT_K, *np.repeat(_HARMONIC_K[: len(periods)], 2)))])

    def basis(time_s: np.ndarray) -> np.ndarray:
        powers = np.vander((time_s - elapsed[-1] / 2) / _ORBIT_S, 3 if short else 2, increasing=True)
        waves = [wave(2 * np.pi * time_s / period) for period in periods for wave in (np.cos, np.sin)]
        return powers if short else np.column_stack([powers, *waves])

    channels = {}
    for channel, values in gain_k.items():
        finite = np.isfinite(values)
        number = np.bincount(bins[finite])
        used = np.flatnonzero(number)
        mean, time_s = (np.bincount(bins[finite], item[finite])[used] / number[used] for item in (values, elapsed))
        noise_k = robust_sigma(np.diff(mean, 2)) / np.sqrt(6)
        channels[channel] = _Series(used, time_s, mean, number[used] / number.max(), noise_k, basis(time_s), prior_k)

    fits, event = _find_events(channels, bins[-1] + 1)
    if short and event.any():  # too little is left to show a curvature
        channels = {channel: replace(series, prior_k=prior_k * [1, 1, 0.01]) for channel, series in channels.items()}
        fits, event = _find_events(channels, len(event))
    elif dips := _dips(channels, fits, event):
        channels = {channel: _with_overshoots(series, dips) for channel, series in channels.items()}
        fits, event = _find_events(channels, len(event))
    margin = np.arange(-_AFTER, _AFTER + 1) >= -_BEFORE
    left_out = ndimage.binary_dilation(event, margin[_AFTER - 1 : _AFTER + 2] if short else margin)

    grid = (np.arange(-1, len(event) + 1) + 0.5) * BLOCK_S
    smooth, disturbed = {}, left_out.copy()
    for channel, series in channels.items():
        clean = ~left_out[series.bins]
        coefficients = series.fit(clean) if clean.sum() >= min(3, len(clean)) else fits[channel]
        slow = coefficients[: len(prior_k)]
        disturbed[series.bins] |= np.abs(series.residuals(slow) - series.residuals(coefficients)) > _EVENT_K / 2
        course = basis(grid) @ slow
        if not short:
            rest = np.zeros(len(event))
            rest[series.bins] = clean * series.weights * series.residuals(coefficients)
            course += np.pad(low_pass(rest, cutoff_s / BLOCK_S), 1, mode="edge")
        smooth[channel] = np.interp(elapsed, grid, course)
    return SmoothGain(smooth, disturbed[bins], LOW_ORDER if short else FOURIER)


def low_pass(values: np.ndarray, cutoff_samples: float) -> np.ndarray:
    """Drop the periods shorter than the cutoff from the cosine series of evenly spaced values."""
    harmonics = fft.dct(values)
    harmonics[np.arange(len(values)) * cutoff_samples > 2 * len(values)] = 0
    return fft.idct(harmonics)


def _find_events(channels: Mapping[str, _Series], length: int) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Return each channel's robust fit, and the bins in which any channel stands out from it, with their flanks."""
    fits, event = {}, np.zeros(length, dtype=bool)
    for channel, series in channels.items():
        fits[channel] = _robust_fit(series)
        departure, noise_k = np.abs(series.residuals(fits[channel])), series.noise_k / np.sqrt(series.weights)
        peaks, flanks = np.maximum(_EVENT_K, 5 * noise_k), np.maximum(_EVENT_K / 3, 1.5 * noise_k)
        event[series.bins] |= grow(departure > peaks, departure > flanks)
    return fits, event


def _robust_fit(series: _Series) -> np.ndarray:
    """Fit the model from two starts, the middle of the data and their upper edge, and keep the better."""
    limit = 4 * np.hypot(series.noise_k, _MISFIT_K)
    results = []
    for quantile in (0.5, 0.85):
        residuals = series.values - np.sort(series.values)[int(quantile * len(series.values))]
        for _ in range(6):
            side = np.where(residuals > 0, quantile, 1 - quantile)
            residuals = series.residuals(series.fit(side * limit / np.maximum(np.abs(residuals), limit / 4) / 2))
        for width in (2.0, 1.5, 1.0, 1.0, 1.0):
            closeness = np.maximum(1 - (residuals / (width * limit)) ** 2, 0)  # Tukey's biweight
            coefficients = series.fit(closeness**2 + 1e-6)
            residuals = series.residuals(coefficients)
        # A rise is a less likely event than a dip, and a contorted course less likely than a plain one.
        misses = np.where(residuals > 0, 1.5, 1) * (1 - closeness**3)
        results.append((misses @ series.weights + np.sum((coefficients / series.prior_k) ** 2), coefficients))
    return min(results, key=lambda result: result[0])[1]


def _dips(
    channels: Mapping[str, _Series], fits: Mapping[str, np.ndarray], event: np.ndarray
) -> list[tuple[float, float]]:
    """Return depth and time of the deepest dips. Only what the channels have in common is lag, and overshoots."""
    common = np.full(len(event), np.nan)
    for channel, series in channels.items():
        common[series.bins] = np.fmin(common[series.bins], -series.residuals(fits[channel]))
    deepest = [start + int(np.argmax(np.nan_to_num(common[start:stop]))) for start, stop in runs(event)]
    dips = [(float(common[index]), index * BLOCK_S) for index in deepest if common[index] > _EVENT_K]
    return sorted(dips, reverse=True)[:_MAX_DIPS]


def _with_overshoots(series: _Series, dips: list[tuple[float, float]]) -> _Series:
    """Give the model a decay after each dip, which is too slow to stand out and would pass for the orbit's course."""
    decays = [
        (series.time_s >= time_s) * np.exp(-np.abs(series.time_s - time_s) / cooling_s)
        for _, time_s in dips
        for cooling_s in _COOLING_S
    ]
    sizes_k = np.outer([depth_k for depth_k, _ in dips], _OVERSHOOT_SIZES)
    return replace(series, basis=np.column_stack([series.basis, *decays]), prior_k=np.append(series.prior_k, sizes_k))
