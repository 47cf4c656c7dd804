"""The slow course of a series around the orbit, fitted by least squares with a likely size for each term.

A steady instrument needs only a drift and four harmonics of the orbit, whose small sizes keep the fit stiff where
data are missing. Where that does not fit, as when an instrument settles, a cosine series is added, with as much
freedom as the data ask for. Everything is in kelvin, on bins of ``BIN_S``.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ...series import robust_sigma

ORBIT_S = 101.6 * 60
BIN_S = 25.0
#: Real gain wavers about its course by this much, for this many bins at a time.
WAVER_K, _WAVER_BINS = 0.012, 8
#: The likely swing of the gain around an orbit, and the likely share that 3b has of a change in channels 4 and 5.
_SWING_K, _SHARE_OF_3B = {"3b": 0.16, "4": 0.4, "5": 0.4}, 0.3
#: Likely sizes, in shares of the swing around the orbit: of the drift in one orbit, and of the orbit's harmonics.
_DRIFT_SHARE, _HARMONIC_SHARES = 0.25, (1.0, 0.25, 0.075, 0.025)
#: An instrument is steady if it stays this near to the stiff course.
_STEADY_K = 0.045
#: Otherwise the drift may be this large, and the cosine series has the likeliest of these sizes.
_FREE_DRIFT_K, _COSINE_SIZES_K = 2.0, 0.01 * 3.0 ** np.arange(7)
#: The cosines reach down to the first period, and fall off with the cube of the period below the second.
_SHORTEST_PERIOD_S, _KNEE_PERIOD_S = 300.0, 3600.0
#: They run on for this long beyond each end, so that the ends are free to slope.
_OVERHANG_S = 900.0
#: The robust fit gives each bin a leeway of twice its departure, so many times over.
_ROBUST_ROUNDS = 10


@dataclass(frozen=True)
class Series:
    """Values on bins, NaN where there are none, and the variance of their noise."""

    values_k: np.ndarray
    noise_k2: np.ndarray

    @property
    def known(self) -> np.ndarray:
        return np.isfinite(self.values_k)

    @property
    def noise_k(self) -> np.ndarray:
        return np.sqrt(self.noise_k2)

    def plus(self, change_k: np.ndarray) -> "Series":
        return replace(self, values_k=self.values_k + change_k)


def binned(bin_of_line: np.ndarray, values_k: np.ndarray) -> Series:
    """Average the finite values over their bins."""
    known, bin_count = np.isfinite(values_k), bin_of_line[-1] + 1
    bin_of_line, values_k = bin_of_line[known], values_k[known]
    lines = np.bincount(bin_of_line, minlength=bin_count).astype(float)
    lines[lines == 0] = np.nan
    means_k = np.bincount(bin_of_line, values_k, bin_count) / lines
    # Of white noise, a first difference has twice the variance, and a third difference twenty times.
    of_line_k2 = np.mean(np.diff(values_k) ** 2) / 2 if len(values_k) > 1 else 0.0
    used = np.isfinite(lines)
    of_bin_k2 = robust_sigma(np.diff(means_k[used], 3)) ** 2 / 20 if used.sum() > 3 * _WAVER_BINS else 0.0
    return Series(means_k, np.maximum(of_line_k2 / lines, of_bin_k2))


def bin_times_s(bin_count: int) -> np.ndarray:
    """Return the middle of each bin."""
    return (np.arange(bin_count) + 0.5) * BIN_S


@dataclass(frozen=True)
class Term:
    """A shape on the bins, times a factor of about this size."""

    shape: np.ndarray
    size: float


@dataclass(frozen=True)
class Fit:
    """A course on every bin with its variance, and the disturbances that were fitted beside it."""

    course_k: np.ndarray
    variance_k2: np.ndarray
    disturbance_k: np.ndarray
    factors: np.ndarray  #: of each disturbance
    factor_variances: np.ndarray


def orbit_terms(bin_count: int, swing_k: float, level_k: float = 100.0) -> list[Term]:
    """Return the terms of the stiff course. By default its level is in effect free."""
    orbits = (bin_times_s(bin_count) - bin_count * BIN_S / 2) / ORBIT_S
    waves = [
        Term(wave(2 * np.pi * harmonic * orbits), share * swing_k)
        for harmonic, share in enumerate(_HARMONIC_SHARES, start=1)
        for wave in (np.cos, np.sin)
    ]
    return [Term(np.ones(bin_count), level_k), Term(orbits, _DRIFT_SHARE * swing_k), *waves]


def gain_terms(channel: str, bin_count: int, long_wave_k: np.ndarray | None = None) -> list[Term]:
    """Return the terms of a channel's real gain. That of 3b may also change in step with channels 4 and 5."""
    terms = orbit_terms(bin_count, _SWING_K[channel])
    if channel == "3b" and long_wave_k is not None:
        terms.append(Term(long_wave_k - np.median(long_wave_k), _SHARE_OF_3B))
    return terms


def fit_stiff(
    series: Series, terms: Sequence[Term], leeway_k: np.ndarray | float, disturbances: Sequence[Term] = ()
) -> Fit:
    """Return the likeliest course. Each value may be off by its ``leeway_k``; an infinite one leaves it out."""
    every = [*terms, *disturbances]
    basis, sizes = np.column_stack([term.shape for term in every]), np.array([[term.size for term in every]])
    return _likeliest(series, leeway_k, basis, sizes, len(terms))


def fit_course(
    series: Series, terms: Sequence[Term], leeway_k: np.ndarray | float, disturbances: Sequence[Term] = ()
) -> Fit:
    """Return the stiff fit if the instrument is steady, and else one that follows it."""
    fit = fit_stiff(series, terms, leeway_k, disturbances)
    misfit_k = np.nan_to_num(series.values_k - fit.course_k - fit.disturbance_k)
    lasting_k = np.abs(ndimage.uniform_filter1d(misfit_k * np.isfinite(leeway_k), 3, mode="nearest"))
    if not (lasting_k > _STEADY_K + 2 * series.noise_k + leeway_k).any():
        return fit
    time_s = bin_times_s(len(misfit_k))
    longest_s = 2 * (len(time_s) * BIN_S + 2 * _OVERHANG_S)
    periods_s = longest_s / np.arange(1, longest_s / _SHORTEST_PERIOD_S)
    cosines = np.cos(2 * np.pi * (time_s[:, np.newaxis] + _OVERHANG_S) / periods_s)
    shares = (1 + (_KNEE_PERIOD_S / periods_s) ** 2) ** -1.5 * np.sqrt(_KNEE_PERIOD_S / longest_s)
    every = [Term(time_s / ORBIT_S, _FREE_DRIFT_K), *terms, *disturbances]
    basis = np.column_stack([cosines, *(term.shape for term in every)])
    sizes = np.array([[*size_k * shares, *(term.size for term in every)] for size_k in _COSINE_SIZES_K])
    return _likeliest(series, leeway_k, basis, sizes, basis.shape[1] - len(disturbances))


def departures_k(series: Series, terms: Sequence[Term], dips_only: bool) -> np.ndarray:
    """Return how far each value lies from the stiff course of most values, or from the one that only dips leave."""
    basis = np.column_stack([term.shape * term.size for term in terms])
    departure_k = np.zeros(len(basis))
    for _ in range(_ROBUST_ROUNDS):
        leeway_k = 2 * (np.minimum(departure_k, 0) if dips_only else departure_k)
        weighted = basis.T * _weights(series, leeway_k)
        factors = np.linalg.solve(weighted @ basis + np.eye(len(terms)), weighted @ np.nan_to_num(series.values_k))
        departure_k = series.values_k - basis @ factors
    return departure_k


def _weights(series: Series, leeway_k: np.ndarray | float) -> np.ndarray:
    return np.where(series.known, 1 / (series.noise_k2 + _WAVER_BINS * (WAVER_K**2 + np.square(leeway_k))), 0)


def _likeliest(series: Series, leeway_k: np.ndarray | float, basis: np.ndarray, sizes: np.ndarray, own: int) -> Fit:
    """Fit with that row of likely sizes under which the data are most probable (Bayesian linear regression).

    The first ``own`` columns of the basis make the course, and the others are disturbances.
    """
    weighted = basis.T * _weights(series, leeway_k)
    pull = weighted @ np.nan_to_num(series.values_k)
    # In units of its likely size, each factor has a prior variance of one.
    precisions = sizes[:, :, np.newaxis] * (weighted @ basis) * sizes[:, np.newaxis] + np.eye(basis.shape[1])
    solutions = np.linalg.solve(precisions, (sizes * pull)[..., np.newaxis])[..., 0]
    best = np.argmax(np.sum(solutions * sizes * pull, axis=1) - np.linalg.slogdet(precisions)[1])
    factors = sizes[best] * solutions[best]
    covariance = sizes[best][:, np.newaxis] * np.linalg.inv(precisions[best]) * sizes[best]
    of_course = basis[:, :own]
    return Fit(
        course_k=of_course @ factors[:own],
        variance_k2=np.maximum(np.sum(of_course @ covariance[:own, :own] * of_course, axis=1), 0),
        disturbance_k=basis[:, own:] @ factors[own:],
        factors=factors[own:],
        factor_variances=np.diag(covariance)[own:],
    )
