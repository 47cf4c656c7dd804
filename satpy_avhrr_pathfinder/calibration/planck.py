"""Radiance and brightness temperature of a channel. Radiance is in mW m-2 sr-1 (cm-1)-1."""

from dataclasses import dataclass
from typing import Any

import numpy as np

# NOAA KLM User's Guide, 7.1
C1_MW_M2_SR_CM4 = 1.1910427e-5
C2_K_CM = 1.4387752
#: The instrument holds its internal calibration target (ICT) near this temperature.
NOMINAL_ICT_K = 288.0


@dataclass(frozen=True)
class Band:
    """Planck's law at one wavenumber and the temperature offset + slope x T (Sullivan 2007, two-step equation)."""

    wavenumber_cm1: float
    band_offset_k: float = 0.0
    band_slope: float = 1.0
    source: str = ""

    def radiance(self, temperature_k: Any) -> Any:
        effective_k = self.band_offset_k + self.band_slope * temperature_k
        return C1_MW_M2_SR_CM4 * self.wavenumber_cm1**3 / np.expm1(C2_K_CM * self.wavenumber_cm1 / effective_k)

    def radiance_per_k(self, temperature_k: Any) -> Any:
        return (self.radiance(temperature_k + 0.01) - self.radiance(temperature_k - 0.01)) / 0.02

    def temperature_k(self, radiance: Any) -> Any:
        """Return the temperature in the precision of the input; NaN where the radiance is not positive."""
        work = np.array(radiance, dtype=np.result_type(radiance, 1.0))
        work[work <= 0] = np.nan
        np.divide(C1_MW_M2_SR_CM4 * self.wavenumber_cm1**3, work, out=work)
        work += 1
        np.log(work, out=work)
        np.divide(C2_K_CM * self.wavenumber_cm1 / self.band_slope, work, out=work)
        work -= self.band_offset_k / self.band_slope
        return work[()]
