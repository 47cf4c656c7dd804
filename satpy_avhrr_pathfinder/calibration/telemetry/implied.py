"""The views and the ICT temperature that a file's operational thermal coefficients imply.

A view that is wrong on most lines agrees with its neighbours, so only this comparison reveals it.
"""

from dataclasses import dataclass

import numpy as np

from ...series import robust_sigma, running_median, runs
from ..constants.instrument import Nonlinearity
from ..planck import NOMINAL_ICT_K, Band

#: Sound telemetry and coefficients differ by less. The real ones of NOAA-17 keep within 0.06 K.
ICT_TOLERANCE_K = {"3b": 0.5, "4": 0.3, "5": 0.3}
#: Likewise. NOAA's real coefficients miss space by 1.9 counts in TIROS-N's channel 4, and by 2.8 in NOAA-17's 3b.
SPACE_TOLERANCE_COUNTS = {"3b": 6.0, "4": 4.0, "5": 4.0}
#: The limit grows by this many times the scatter from line to line, since NOAA averages other lines than we do.
_NOISE_SIGMAS = 2.0
#: A level is the median of this many lines, and a difference must last as long.
_LEVEL_LINES = 9
#: One series is blamed for a step if it moves at least this many times as far as the other.
_BLAME_RATIO = 2.0
#: Where the search for a count on the curve starts.
_NEAR_SPACE_COUNT, _NEAR_ICT_COUNT = 990.0, 500.0


@dataclass(frozen=True, eq=False)
class Implied:
    """One channel's delivered coefficients, with the constants that their producer used."""

    values: np.ndarray  #: (line, 3), NaN where they are no calibration
    band: Band
    curve: Nonlinearity  #: the identity where the coefficients are a straight line
    #: How far apart the producer's band and ours put the ICT. The producer may have used either.
    band_difference_k: float

    def space_count(self) -> np.ndarray:
        """Return the count to which the coefficients give the radiance of space."""
        return self._count_of(self.curve.radiance(self.curve.space_radiance), _NEAR_SPACE_COUNT)

    def ict_count(self, ict_k: np.ndarray) -> np.ndarray:
        """Return the count to which the coefficients give the radiance of an ICT at these temperatures."""
        return self._count_of(self.curve.radiance(self.band.radiance(ict_k)), _NEAR_ICT_COUNT)

    def ict_k(self, count: np.ndarray) -> np.ndarray:
        """Return the temperature that the coefficients give the ICT, if it has these counts."""
        radiance = radiance_at(self.values, count)
        bend = self.curve.radiance(radiance) - radiance  # near the ICT it is so small that one step undoes it
        return self.band.temperature_k(radiance - bend)

    def counts_per_k(self) -> float:
        """Return how many counts a kelvin of the ICT makes, or NaN if there are no coefficients."""
        slopes = np.abs(self.values[:, 1] + 2 * self.values[:, 2] * _NEAR_ICT_COUNT)
        known = slopes[slopes > 0]
        return float(np.median(self.band.radiance_per_k(NOMINAL_ICT_K)) / np.median(known)) if known.size else np.nan

    def _count_of(self, radiance: np.ndarray | float, start: float) -> np.ndarray:
        """Solve by Newton's method. The curve is nearly straight, so two steps are enough."""
        _, a1, a2 = self.values.T
        count = np.full(len(a1), start)
        with np.errstate(divide="ignore", invalid="ignore"):
            for _ in range(2):
                count -= (radiance_at(self.values, count) - radiance) / (a1 + 2 * a2 * count)
        return count


def radiance_at(values: np.ndarray, count: np.ndarray | float) -> np.ndarray:
    """Return the radiance that each line's coefficients give one count."""
    a0, a1, a2 = values.T
    return a0 + count * (a1 + count * a2)


def lasting_difference(
    first: np.ndarray, second: np.ndarray, tolerance: float | np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the difference of two series, freed of spikes, and where it is beyond the tolerance and the noise."""
    difference = first - second
    known = np.isfinite(difference)
    noise = robust_sigma(np.diff(difference[known])) / np.sqrt(2)
    difference[known] = running_median(difference[known], _LEVEL_LINES)
    return difference, np.abs(difference) > tolerance + _NOISE_SIGMAS * noise


def contradicted(series: np.ndarray, reference: np.ndarray, tolerance: float) -> np.ndarray:
    """Return the lines to or from which a series jumps, while the reference goes steadily on.

    A slow departure is not judged: sunlight on the ICT makes one, and NOAA corrects its coefficients for some of it.
    """
    blamed = np.zeros(len(series), dtype=bool)
    if np.sum(np.abs(series - reference) > tolerance) <= _LEVEL_LINES // 2:
        return blamed
    known = np.flatnonzero(np.isfinite(series + reference))
    series, reference = series[known], reference[known]
    _, apart = lasting_difference(series, reference, tolerance)
    for start, stop in runs(apart):
        edges = [edge for edge in (start, stop) if 0 < edge < len(known)]
        steps = [(_step_at(series, edge), _step_at(reference, edge)) for edge in edges]
        blamed[known[start:stop]] = any(own > max(tolerance, _BLAME_RATIO * other) for own, other in steps)
    return blamed


def _step_at(values: np.ndarray, edge: int) -> float:
    before, after = values[max(edge - _LEVEL_LINES, 0) : edge], values[edge : edge + _LEVEL_LINES]
    return float(abs(np.median(after) - np.median(before)))
