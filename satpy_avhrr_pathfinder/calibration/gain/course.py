"""The slow course of a thermal channel's gain around the orbit, and its fit to binned measurements.

Each term of the course has a likely size. These priors keep the fit stiff where data are missing.
"""

from dataclasses import dataclass

import numpy as np

from ...series import robust_sigma

ORBIT_S = 101.6 * 60
#: Likely sizes: of the level, which is in effect free; of the drift in one orbit; and of the orbit's harmonics.
_LEVEL_K, _DRIFT_K, _HARMONICS_K = 100.0, 0.1, (0.4, 0.1, 0.03, 0.01)
#: The same for the slope and the curvature within a short pass, with time in orbits.
_SLOPE_K, _CURVATURE_K, _NO_CURVATURE_K = 1.5, 6.0, 0.06
#: Real gain departs from the slow course by about this, for this many bins at a time.
MISFIT_K, MISFIT_BINS = 0.015, 8

#: The robust fit ignores what lies this many times the noise and the misfit away.
_OUTLIER_SIGMAS = 4
#: It starts from the middle of the data, and again from their upper edge, since events are mostly dips.
_START_QUANTILES = (0.5, 0.85)
_QUANTILE_STEPS = 6
#: The limit is then drawn in by these steps, so that a poor start can still find the data.
_BIWEIGHT_WIDTHS = (2.0, 1.5, 1.0, 1.0, 1.0)
#: Outliers keep this weight, so that the level is defined even if all bins are outliers.
_LEAST_WEIGHT = 1e-6
#: A rise is a less likely event than a dip, so leaving one out counts for more against a fit.
_COST_OF_RISE = 1.5


@dataclass(frozen=True)
class Course:
    """A polynomial in time plus waves of the given periods, with the likely size of each term."""

    middle_s: float
    degree: int
    periods_s: tuple[float, ...]
    prior_k: np.ndarray

    @property
    def terms(self) -> int:
        return len(self.prior_k)

    def basis(self, time_s: np.ndarray) -> np.ndarray:
        """Return the (time, term) values of the terms."""
        orbits = (time_s - self.middle_s) / ORBIT_S
        powers = np.vander(orbits, self.degree + 1, increasing=True)
        waves = [wave(2 * np.pi * time_s / period_s) for period_s in self.periods_s for wave in (np.cos, np.sin)]
        return np.column_stack([powers, *waves])


def orbit_course(duration_s: float, cutoff_s: float) -> Course:
    """Return a drift plus those harmonics of the orbit that the cutoff keeps."""
    harmonics = range(1, len(_HARMONICS_K) + 1)
    periods_s = tuple(ORBIT_S / harmonic for harmonic in harmonics if ORBIT_S / harmonic >= cutoff_s)
    waves_k = np.repeat(_HARMONICS_K[: len(periods_s)], 2)  # a cosine and a sine for each
    return Course(duration_s / 2, 1, periods_s, np.array([_LEVEL_K, _DRIFT_K, *waves_k]))


def short_course(duration_s: float, curved: bool = True) -> Course:
    """Return the parabola for a pass shorter than the cutoff, or what is nearly a straight line."""
    return Course(duration_s / 2, 2, (), np.array([_LEVEL_K, _SLOPE_K, _CURVATURE_K if curved else _NO_CURVATURE_K]))


@dataclass(frozen=True)
class Series:
    """One channel's bins that hold data, and a linear model of them with the likely size of each term."""

    bins: np.ndarray
    time_s: np.ndarray
    values_k: np.ndarray
    weights: np.ndarray  #: the number of lines in each bin, over that in the fullest
    noise_k: float  #: of the fullest bin, from the scatter among bins; zero if there are fewer than three
    line_noise_k: float  #: the same from the scatter among lines, which a few seconds are enough to show
    basis: np.ndarray
    prior_k: np.ndarray

    def fit(self, weights: np.ndarray) -> np.ndarray:
        """Return the likeliest coefficients, with these further weights on the bins."""
        variance_k2 = self.noise_k**2 + MISFIT_BINS * MISFIT_K**2
        weighted = self.basis.T * (weights * self.weights) / variance_k2
        precision = weighted @ self.basis + np.diag(self.prior_k**-2.0)
        return np.linalg.solve(precision, weighted @ self.values_k)

    def residuals(self, coefficients: np.ndarray) -> np.ndarray:
        """Return the values less the model. Fewer coefficients than terms leave the last terms out."""
        return self.values_k - self.basis[:, : len(coefficients)] @ coefficients


def binned(elapsed_s: np.ndarray, bin_of_line: np.ndarray, gain_k: np.ndarray, course: Course) -> Series:
    """Average the lines that have a gain over their bins."""
    finite = np.isfinite(gain_k)
    bin_of_line, elapsed_s, gain_k = bin_of_line[finite], elapsed_s[finite], gain_k[finite]
    lines = np.bincount(bin_of_line)
    used = np.flatnonzero(lines)
    mean_k = np.bincount(bin_of_line, gain_k)[used] / lines[used]
    time_s = np.bincount(bin_of_line, elapsed_s)[used] / lines[used]
    # Of white noise, a second difference has six times the variance, and a first difference twice.
    noise_k = robust_sigma(np.diff(mean_k, 2)) / np.sqrt(6)
    steps_k = np.diff(gain_k)
    # A scalar product of this length would wake BLAS's threads, which then spin on a core that other work needs.
    line_noise_k = np.sqrt(np.sum(steps_k**2) / max(2 * len(steps_k), 1) / lines.max())
    weights = lines[used] / lines.max()
    return Series(used, time_s, mean_k, weights, noise_k, line_noise_k, course.basis(time_s), course.prior_k)


def robust_fit(series: Series) -> np.ndarray:
    """Return the coefficients that follow most of the bins and ignore the rest: the better of two starts."""
    limit_k = _OUTLIER_SIGMAS * np.hypot(series.noise_k, MISFIT_K)
    candidates = []
    for quantile in _START_QUANTILES:
        residuals_k = _quantile_residuals(series, quantile, limit_k)
        for width in _BIWEIGHT_WIDTHS:
            closeness = np.maximum(1 - (residuals_k / (width * limit_k)) ** 2, 0)  # Tukey's biweight is its square
            coefficients = series.fit(closeness**2 + _LEAST_WEIGHT)
            residuals_k = series.residuals(coefficients)
        misses = np.where(residuals_k > 0, _COST_OF_RISE, 1) * (1 - closeness**3)
        contortion = np.sum((coefficients / series.prior_k) ** 2)
        candidates.append((misses @ series.weights + contortion, coefficients))
    return min(candidates, key=lambda candidate: candidate[0])[1]


def _quantile_residuals(series: Series, quantile: float, limit_k: float) -> np.ndarray:
    """Return the residuals of a fit that has this share of the bins below it, by reweighted least squares."""
    level_k = np.sort(series.values_k)[int(quantile * len(series.values_k))]
    residuals_k = series.values_k - level_k
    for _ in range(_QUANTILE_STEPS):
        side = np.where(residuals_k > 0, quantile, 1 - quantile)
        distance_k = np.maximum(np.abs(residuals_k), limit_k / _OUTLIER_SIGMAS)
        residuals_k = series.residuals(series.fit(side * limit_k / distance_k / 2))
    return residuals_k
