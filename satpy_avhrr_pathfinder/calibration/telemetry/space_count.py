"""The zero level to a fraction of a count, by a Gaussian fit to the histogram of the space view (Mitchell)."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

#: Mitchell's table 3 has 0.17 to 0.30.
TYPICAL_NOISE = 0.2
FITTED, NOISE_ASSUMED, ONE_LEVEL, PLAIN_MEAN = "gaussian_fit", "gaussian_fit_noise_assumed", "single_level", "mean"
_HALF_WIDTH = 5
_OFFSETS = np.arange(-_HALF_WIDTH, _HALF_WIDTH + 1)
#: Beyond this, eleven levels cut off the tails, and rounding no longer biases the mean.
_WIDEST_NOISE = 2.0


@dataclass(frozen=True)
class SpaceCount:
    """Mean and standard deviation of the signal before it was digitised, and the histogram behind them."""

    count: float
    noise: float
    method: str
    levels: np.ndarray
    population: np.ndarray


def level_probabilities(levels: np.ndarray, mean: float, noise: float) -> np.ndarray:
    """Return how often each level comes up; level i spans i - 0.5 to i + 0.5 (eq. 3)."""
    return special.ndtr((levels + 0.5 - mean) / noise) - special.ndtr((levels - 0.5 - mean) / noise)


def fit_space_count(samples: np.ndarray) -> SpaceCount:
    """Fit integer samples. At least one is needed."""
    histogram = np.bincount(samples.ravel())
    mode = int(np.argmax(histogram))
    population = np.pad(histogram, _HALF_WIDTH)[mode : mode + _OFFSETS.size]
    levels = mode + _OFFSETS
    mean = _OFFSETS @ population / population.sum()
    spread = np.sqrt((_OFFSETS - mean) ** 2 @ population / population.sum())
    if spread > _WIDEST_NOISE or population.sum() < 0.8 * samples.size:
        return SpaceCount(float(samples.mean()), float(samples.std()), PLAIN_MEAN, levels, population)

    # Bit errors put a few samples on every level. The outermost four show how many.
    floor = 0.02 + (population[np.abs(_OFFSETS) >= 4].mean() if spread < 1 else 0)
    filled = population[_HALF_WIDTH - 2 : _HALF_WIDTH + 3] > floor + 4 * np.sqrt(floor) + 0.5
    if not (filled[1] or filled[3]):
        return SpaceCount(float(mode), np.nan, ONE_LEVEL, levels, population)
    three_levels = (filled[1] and filled[3]) or (filled[0] and filled[1]) or (filled[3] and filled[4])
    offset, noise = _likeliest(population, floor, mean, max(spread, 0.3))
    return SpaceCount(mode + offset, noise, FITTED if three_levels else NOISE_ASSUMED, levels, population)


def _likeliest(population: np.ndarray, floor: float, mean: float, noise: float) -> tuple[float, float]:
    """Return the maximum-likelihood mean and noise of a histogram (eq. 5, with Poisson weights).

    Those weights let even a few samples on a third level determine the noise. With two levels only, a weak prior keeps
    it as near the typical noise as the empty levels allow.
    """
    total = max(population.sum() - floor * population.size, 1.0)

    def residuals(guess: np.ndarray) -> np.ndarray:
        probability = level_probabilities(_OFFSETS, guess[0], np.exp(np.clip(guess[1], -4, 3)))
        expected = total * probability / max(probability.sum(), 1e-9) + floor
        deviance = 2 * special.kl_div(population, expected)
        prior = (guess[1] - np.log(TYPICAL_NOISE)) / 0.3
        return np.append(np.sign(population - expected) * np.sqrt(np.abs(deviance)), prior)

    # The search takes steps in proportion to the values, so neither may start at zero.
    start = np.array([mean, np.log(noise)])
    found = optimize.leastsq(lambda shifted: residuals(shifted - 10), start + 10, factor=0.1, full_output=True)[0] - 10
    return float(found[0]), float(np.exp(found[1]))
