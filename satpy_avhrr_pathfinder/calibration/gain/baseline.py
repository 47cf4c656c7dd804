"""The baseline of a series, which is its slow change around the orbit, fitted by Bayesian linear regression.

A steady instrument needs only a drift and four harmonics of the orbit. Their narrow priors keep the baseline smooth
where data are missing. For an instrument that is not steady, as when it settles, a cosine series is added, whose prior
is chosen by the marginal likelihood. All values are in kelvin, on bins of ``BIN_S``.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ...series import robust_sigma

ORBIT_S = 101.6 * 60
BIN_S = 25.0
#: The real gain of NOAA-17 scatters about its baseline by this much, and the scatter is correlated over so many bins.
SCATTER_K, _CORRELATED_BINS = 0.012, 8
#: The prior standard deviation of the gain's first harmonic, and of 3b's response to a change in channels 4 and 5.
_AMPLITUDE_K, _RESPONSE_OF_3B = {"3b": 0.16, "4": 0.4, "5": 0.4}, 0.3
#: The priors of the orbit's harmonics, relative to that of the first. The drift in one orbit has that of the second.
_HARMONIC_PRIORS = (1.0, 0.25, 0.075, 0.025)
#: An instrument is steady if it stays this near to the harmonics.
_STEADY_K = 0.045
#: Otherwise the cosine series gets the most probable of these priors.
_COSINE_PRIORS_K = 0.01 * 3.0 ** np.arange(7)
#: The cosines reach down to the first period. Below the second, their priors fall with the cube of the period.
_SHORTEST_PERIOD_S, _KNEE_PERIOD_S = 300.0, 3600.0
_ROBUST_ITERATIONS = 10


@dataclass(frozen=True)
class BinMeans:
    """Values on bins, NaN where there are none, and the variance of their noise."""

    values_k: np.ndarray
    noise_k2: np.ndarray

    @property
    def known(self) -> np.ndarray:
        return np.isfinite(self.values_k)

    @property
    def noise_k(self) -> np.ndarray:
        return np.sqrt(self.noise_k2)

    def plus(self, change_k: np.ndarray) -> "BinMeans":
        return replace(self, values_k=self.values_k + change_k)


@dataclass(frozen=True)
class Regressor:
    """A shape on the bins. Its coefficient has a Gaussian prior about zero, with this standard deviation."""

    shape: np.ndarray
    prior: float


@dataclass(frozen=True)
class BaselineFit:
    """The posterior of a baseline on every bin, and of the nuisance regressors that were fitted beside it."""

    baseline_k: np.ndarray
    variance_k2: np.ndarray
    nuisance_k: np.ndarray  #: the sum of the nuisance regressors
    coefficients: np.ndarray  #: of each nuisance regressor
    coefficient_variances: np.ndarray
    steady: bool  #: whether it did without the cosine series


def scaled_time_s(seconds: np.ndarray, first_s: float, last_s: float) -> np.ndarray:
    """Return the time since ``first_s``, scaled a little so that whole bins reach ``last_s`` and are equally full."""
    duration_s = last_s - first_s
    return (
        (np.clip(seconds, first_s, last_s) - first_s) * max(round(duration_s / BIN_S), 1) * BIN_S / (duration_s + 0.1)
    )


def binned(bin_of_line: np.ndarray, values_k: np.ndarray) -> BinMeans:
    """Average the finite values over their bins."""
    known, bin_count = np.isfinite(values_k), bin_of_line[-1] + 1
    bin_of_line, values_k = bin_of_line[known], values_k[known]
    lines = np.bincount(bin_of_line, minlength=bin_count).astype(float)
    lines[lines == 0] = np.nan
    means_k = np.bincount(bin_of_line, values_k, bin_count) / lines
    # Of white noise, a first difference has twice the variance, and a third difference twenty times.
    of_line_k2 = np.mean(np.diff(values_k) ** 2) / 2 if len(values_k) > 1 else 0.0
    used = np.isfinite(lines)
    of_bin_k2 = robust_sigma(np.diff(means_k[used], 3)) ** 2 / 20 if used.sum() > 3 * _CORRELATED_BINS else 0.0
    return BinMeans(means_k, np.maximum(of_line_k2 / lines, of_bin_k2))


def bin_times_s(bin_count: int) -> np.ndarray:
    """Return the middle of each bin."""
    return (np.arange(bin_count) + 0.5) * BIN_S


def on_lines(elapsed_s: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Interpolate between the middles of the bins, and extrapolate to the first and the last line."""
    extended = np.pad(values, 1, mode="reflect", reflect_type="odd")
    return np.interp(elapsed_s, bin_times_s(len(extended)) - BIN_S, extended)


def orbit_regressors(bin_count: int, amplitude_k: float, mean_k: float = 100.0) -> list[Regressor]:
    """Return a mean, a drift and the harmonics of the orbit. By default the prior of the mean is in effect flat."""
    orbits = (bin_times_s(bin_count) - bin_count * BIN_S / 2) / ORBIT_S
    waves = [
        Regressor(wave(2 * np.pi * harmonic * orbits), share * amplitude_k)
        for harmonic, share in enumerate(_HARMONIC_PRIORS, start=1)
        for wave in (np.cos, np.sin)
    ]
    return [Regressor(np.ones(bin_count), mean_k), Regressor(orbits, _HARMONIC_PRIORS[1] * amplitude_k), *waves]


def gain_regressors(channel: str, bin_count: int, long_wave_k: np.ndarray | None = None) -> list[Regressor]:
    """Return the regressors of a channel's true gain. That of 3b may also change along with channels 4 and 5."""
    regressors = orbit_regressors(bin_count, _AMPLITUDE_K[channel])
    if channel == "3b" and long_wave_k is not None:
        regressors.append(Regressor(long_wave_k - np.median(long_wave_k), _RESPONSE_OF_3B))
    return regressors


def fit_steady(
    series: BinMeans, regressors: Sequence[Regressor], sigma_k: np.ndarray | float, nuisances: Sequence[Regressor] = ()
) -> BaselineFit:
    """Fit the regressors alone. ``sigma_k`` is each bin's error beyond its noise; an infinite one leaves it out."""
    every = [*regressors, *nuisances]
    basis, priors = np.column_stack([item.shape for item in every]), np.array([[item.prior for item in every]])
    return _posterior(series, sigma_k, basis, priors, len(regressors))


def fit_baseline(
    series: BinMeans, regressors: Sequence[Regressor], sigma_k: np.ndarray | float, nuisances: Sequence[Regressor] = ()
) -> BaselineFit:
    """Return the fit of ``fit_steady`` if it describes the series, and otherwise one with a cosine series added."""
    fit = fit_steady(series, regressors, sigma_k, nuisances)
    residual_k = np.nan_to_num(series.values_k - fit.baseline_k - fit.nuisance_k)
    lasting_k = np.abs(ndimage.uniform_filter1d(residual_k, 3, mode="nearest"))
    if not (lasting_k > _STEADY_K + 2 * series.noise_k + sigma_k).any():
        return fit
    # The cosines span more than the data, so that the baseline is free to slope at both ends.
    time_s = bin_times_s(len(residual_k)) + _KNEE_PERIOD_S / 4
    longest_s = 2 * len(time_s) * BIN_S + _KNEE_PERIOD_S
    periods_s = longest_s / np.arange(1, longest_s / _SHORTEST_PERIOD_S)
    spectrum = (1 + (_KNEE_PERIOD_S / periods_s) ** 2) ** -1.5 * np.sqrt(_KNEE_PERIOD_S / longest_s)
    every = [*regressors, *nuisances]
    basis = np.column_stack([np.cos(2 * np.pi * time_s[:, np.newaxis] / periods_s), *(item.shape for item in every)])
    priors = np.array([[*prior_k * spectrum, *(item.prior for item in every)] for prior_k in _COSINE_PRIORS_K])
    return _posterior(series, sigma_k, basis, priors, basis.shape[1] - len(nuisances))


def robust_residuals_k(series: BinMeans, regressors: Sequence[Regressor], dips_only: bool) -> np.ndarray:
    """Return the residuals of an iteratively reweighted fit, which ignores all outliers or only the low ones."""
    basis = np.column_stack([item.shape * item.prior for item in regressors])
    residual_k = np.zeros(len(basis))
    for _ in range(_ROBUST_ITERATIONS):
        weighted = basis.T * _weights(series, 2 * (np.minimum(residual_k, 0) if dips_only else residual_k))
        solution = np.linalg.solve(weighted @ basis + np.eye(len(weighted)), weighted @ np.nan_to_num(series.values_k))
        residual_k = series.values_k - basis @ solution
    return np.nan_to_num(residual_k)


def _weights(series: BinMeans, sigma_k: np.ndarray | float) -> np.ndarray:
    return np.where(series.known, 1 / (series.noise_k2 + _CORRELATED_BINS * (SCATTER_K**2 + np.square(sigma_k))), 0)


def _posterior(
    series: BinMeans, sigma_k: np.ndarray | float, basis: np.ndarray, priors: np.ndarray, own: int
) -> BaselineFit:
    """Fit with the row of priors that has the greatest marginal likelihood.

    The first ``own`` columns of the basis make the baseline, and the others are nuisance regressors.
    """
    weighted = basis.T * _weights(series, sigma_k)
    projection = weighted @ np.nan_to_num(series.values_k)
    # In units of its prior, each coefficient has a prior variance of one.
    precisions = priors[:, :, np.newaxis] * (weighted @ basis) * priors[:, np.newaxis] + np.eye(basis.shape[1])
    solutions = np.linalg.solve(precisions, (priors * projection)[..., np.newaxis])[..., 0]
    best = np.argmax(np.sum(solutions * priors * projection, axis=1) - np.linalg.slogdet(precisions)[1])
    coefficients = priors[best] * solutions[best]
    covariance = priors[best][:, np.newaxis] * np.linalg.inv(precisions[best]) * priors[best]
    of_baseline = basis[:, :own]
    return BaselineFit(
        baseline_k=of_baseline @ coefficients[:own],
        variance_k2=np.maximum(np.sum(of_baseline @ covariance[:own, :own] * of_baseline, axis=1), 0),
        nuisance_k=basis[:, own:] @ coefficients[own:],
        coefficients=coefficients[own:],
        coefficient_variances=np.diag(covariance)[own:],
        steady=len(priors) == 1,
    )
