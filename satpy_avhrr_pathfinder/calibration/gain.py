"""Free the gain of sunlight on the target, and low-pass it (Trishchenko and Li 2001, section 3).

The paper drops periods under 15 minutes from the Fourier transform of one orbit, and repeats. A file is not one period
long and has gaps, and an event leaks into the harmonics that are kept. So the slow course of the gain is fitted first,
robustly; what stands out from it is filled from the fit, which is where the paper's iteration ends; and the rest is
filtered with a cosine series, whose ends do not wrap.

Gain is given here in kelvin: as the error of the thermometers that would explain it. Sunlight makes it dip.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from ..series import grow, robust_sigma
from .thermometers import BLOCK_S

FOURIER, LOW_ORDER = "fourier_low_pass", "robust_linear_fit"
_ORBIT_S = 101.6 * 60
#: Likely size of the orbit's harmonics, and of the drift in one orbit. They stiffen the fit where data are missing.
_HARMONIC_K = (0.4, 0.1, 0.03, 0.01)
_DRIFT_K = 0.1
#: Likely slope within a short pass, in kelvin for each orbit.
_SHORT_SLOPE_K = 1.5
#: Real gain departs from the slow course by about this, for this many bins at a time.
_MISFIT_K, _MISFIT_BINS = 0.015, 8
_EVENT_K = 0.07
#: Margins around an event, in bins. The thermometers take minutes to catch up.
_BEFORE, _AFTER = 3, 6


@dataclass(frozen=True)
class SmoothGain:
    """The smoothed series on every line, and the lines on which the target was disturbed."""

    gain_k: dict[str, np.ndarray]
    disturbed: np.ndarray
    method: str


@dataclass(frozen=True)
class _Series:
    """One channel's bins that hold data, and the model of their slow course."""

    bins: np.ndarray
    values: np.ndarray
    weights: np.ndarray
    basis: np.ndarray
    prior_k: np.ndarray
    noise_k: float

    @property
    def scale_k(self) -> float:
        return float(np.hypot(self.noise_k, _MISFIT_K))

    def fit(self, weights: np.ndarray) -> np.ndarray:
        weighted = self.basis.T * (weights * self.weights) / (self.noise_k**2 + _MISFIT_BINS * _MISFIT_K**2)
        return np.linalg.solve(weighted @ self.basis + np.diag(self.prior_k**-2.0), weighted @ self.values)

    def residuals(self, coefficients: np.ndarray) -> np.ndarray:
        return self.values - self.basis @ coefficients


def smooth_gain(seconds: np.ndarray, gain_k: Mapping[str, np.ndarray], cutoff_s: float) -> SmoothGain:
    """Smooth each channel's series, which is NaN where it is missing. An event seen in one is left out of all."""
    elapsed = seconds - seconds[0]
    bins = (elapsed // BLOCK_S).astype(np.int64)
    short = elapsed[-1] < min(cutoff_s, _ORBIT_S / 2)
    periods = [] if short else [_ORBIT_S / k for k in range(1, len(_HARMONIC_K) + 1) if _ORBIT_S / k >= cutoff_s]
    prior_k = np.array([100, _SHORT_SLOPE_K if short else _DRIFT_K, *np.repeat(_HARMONIC_K[: len(periods)], 2)])

    def basis(time_s: np.ndarray) -> np.ndarray:
        waves = [wave(2 * np.pi * time_s / period) for period in periods for wave in (np.cos, np.sin)]
        return np.stack([np.ones_like(time_s), (time_s - elapsed[-1] / 2) / _ORBIT_S, *waves], axis=1)

    channels = {}
    for channel, values in gain_k.items():
        finite = np.isfinite(values)
        number = np.bincount(bins[finite])
        used = np.flatnonzero(number)
        mean, centre = (np.bincount(bins[finite], item[finite])[used] / number[used] for item in (values, elapsed))
        noise_k = robust_sigma(np.diff(mean, 2)) / np.sqrt(6)
        channels[channel] = _Series(used, mean, number[used] / number.max(), basis(centre), prior_k, noise_k)

    event = np.zeros(bins[-1] + 1, dtype=bool)
    for series in channels.values():
        event[series.bins] |= _stands_out(series, _robust_fit(series))
    margin = np.arange(-_AFTER, _AFTER + 1) >= -_BEFORE
    disturbed = ndimage.binary_dilation(event, margin[_AFTER - 1 : _AFTER + 2] if short else margin)

    grid = (np.arange(-1, len(event) + 1) + 0.5) * BLOCK_S
    smooth = {}
    for channel, series in channels.items():
        clean = next(mask for mask in (~disturbed[series.bins], ~event[series.bins], series.bins >= 0) if mask.any())
        coefficients = series.fit(clean)
        course = basis(grid) @ coefficients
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


def _robust_fit(series: _Series) -> np.ndarray:
    """Fit the slow course from two starts, the middle of the data and their upper edge, and keep the better."""
    limit = 4 * series.scale_k
    results = []
    for quantile in (0.5, 0.85):
        residuals = series.values - np.quantile(series.values, quantile)
        for _ in range(10):
            side = np.where(residuals > 0, quantile, 1 - quantile)
            residuals = series.residuals(series.fit(side * limit / np.maximum(np.abs(residuals), limit / 4) / 2))
        for width in (2.0, 1.5, 1.0, 1.0, 1.0, 1.0):
            closeness = np.maximum(1 - (residuals / (width * limit)) ** 2, 0)  # Tukey's biweight
            coefficients = series.fit(closeness**2 + 1e-6)
            residuals = series.residuals(coefficients)
        # A rise is a less likely event than a dip, and a contorted course less likely than a plain one.
        misses = np.where(residuals > 0, 1.5, 1) * (1 - closeness**3)
        results.append((misses @ series.weights + np.sum((coefficients / series.prior_k) ** 2), coefficients))
    return min(results, key=lambda result: result[0])[1]


def _stands_out(series: _Series, coefficients: np.ndarray) -> np.ndarray:
    """Return the bins that depart from the slow course, each with its flanks."""
    departure = np.abs(series.residuals(coefficients))
    noise_k = series.noise_k / np.sqrt(series.weights)
    return grow(departure > np.maximum(_EVENT_K, 5 * noise_k), departure > np.maximum(_EVENT_K / 3, 1.5 * noise_k))
