"""From a few numbers on each line to the uncertainty of every pixel: the law of propagation, to first order.

The pixels come in as calibrated values, so an uncertainty is NaN exactly where its channel is.
"""

from dataclasses import dataclass

import numpy as np

from ..calibration.planck import C1_MW_M2_SR_CM4, C2_K_CM, Band
from ..series import PerLine, cache_sized

INDEPENDENT, STRUCTURED, COMMON = "independent", "structured", "common"
PARTS = (INDEPENDENT, STRUCTURED, COMMON)


@dataclass(frozen=True)
class Variances(PerLine):
    """The variances of one part, or of a sum of parts, on each line. They add in quadrature at every pixel."""

    earth: np.ndarray  #: of the Earth's count, in counts squared
    space: np.ndarray  #: of the space count, likewise
    gain: np.ndarray  #: of the gain or the solar slope, over its square
    value: np.ndarray  #: of the temperature or reflectance itself, in its unit squared
    tilt: np.ndarray  #: of a temperature, over the square of its distance from the ICT's

    def __add__(self, other: "Variances") -> "Variances":
        return Variances(**{name: term + getattr(other, name) for name, term in vars(self).items()})


def variances(
    lines: int,
    *,
    earth: np.ndarray | float = 0.0,
    space: np.ndarray | float = 0.0,
    gain: np.ndarray | float = 0.0,
    value: np.ndarray | float = 0.0,
    tilt: np.ndarray | float = 0.0,
) -> Variances:
    """Return variances on so many lines, from arrays or from figures that all lines share."""
    return Variances(*(np.full(lines, term, dtype=np.float32) for term in (earth, space, gain, value, tilt)))


@dataclass(frozen=True)
class ThermalResponse(PerLine):
    """Each line's curve from counts to radiance, as it is seen from space."""

    band: Band
    ict_k: float
    space_radiance: np.ndarray  #: what the curve gives at the space count
    space_slope: np.ndarray  #: the radiance of one count there; positive
    curvature: np.ndarray  #: the coefficient of the squared count
    ict_counts: np.ndarray  #: the space count less the ICT's

    def uncertainty(self, temperature_k: np.ndarray, terms: Variances) -> np.ndarray:
        radiance, radiance_per_k = _planck(self.band, temperature_k)
        above_space = radiance - _column(self.space_radiance)
        slope = np.sqrt(_column(self.space_slope**2) + _column(4 * self.curvature) * above_space)
        counts = 2 * above_space / (slope + _column(self.space_slope))
        # The gain is measured from the space count, so an error of that count has no effect at the ICT's level.
        space_share = 1 - counts / _column(self.ict_counts)
        in_counts = _column(terms.earth) + _column(terms.space) * space_share**2 + _column(terms.gain) * counts**2
        k_per_count = slope / radiance_per_k
        in_kelvin = _column(terms.value) + _column(terms.tilt) * (temperature_k - self.ict_k) ** 2
        return np.sqrt(in_counts * k_per_count**2 + in_kelvin)


@dataclass(frozen=True)
class SolarResponse(PerLine):
    """Each line's reflectance of one count in both ranges of the gain, and the reflectance that parts the ranges."""

    low_slope: np.ndarray
    high_slope: np.ndarray
    switch: np.ndarray

    def uncertainty(self, reflectance: np.ndarray, terms: Variances) -> np.ndarray:
        slope = np.where(reflectance > _column(self.switch), _column(self.high_slope), _column(self.low_slope))
        # The zero level lies in the low range, and moves both ranges alike.
        offset = terms.space * self.low_slope**2 + terms.value
        return np.sqrt(_column(terms.earth) * slope**2 + _column(terms.gain) * reflectance**2 + _column(offset))


Response = ThermalResponse | SolarResponse


def pixel_uncertainty(values: np.ndarray, response: Response, terms: Variances) -> np.ndarray:
    """Return one standard uncertainty of each pixel of a block.

    Parameters
    ----------
    values : ndarray
        The (line, pixel) Pathfinder temperatures in K, or reflectances in per cent.
    response : ThermalResponse or SolarResponse
        How the values of these lines depend on their counts.
    terms : Variances
        The variances on these lines.

    Returns
    -------
    ndarray
        float32, in the unit of the values, and NaN where they are.
    """
    result = np.empty(values.shape, dtype=np.float32)
    for piece in cache_sized(*values.shape):
        lines = np.arange(len(values))[piece]
        result[piece] = response.take(lines).uncertainty(values[piece], terms.take(lines))
    return result


def _planck(band: Band, temperature_k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the radiance and its derivative, which a difference would give poorly in single precision."""
    effective_k = band.band_offset_k + band.band_slope * temperature_k
    exponent = C2_K_CM * band.wavenumber_cm1 / effective_k
    occupation = 1 / np.expm1(exponent)
    radiance = C1_MW_M2_SR_CM4 * band.wavenumber_cm1**3 * occupation
    return radiance, radiance * (1 + occupation) * exponent * band.band_slope / effective_k


def _column(values: np.ndarray) -> np.ndarray:
    return values.astype(np.float32)[:, np.newaxis]
