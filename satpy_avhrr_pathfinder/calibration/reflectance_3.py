"""The reflectance at 3.7 um, where a surface's own emission is mixed with the sunlight that it reflects."""

import numpy as np

from .planck import Band

#: The least denominator, in mW m-2 sr-1 (cm-1)-1 and as a share of the emission. Below their sum, one count of
#: channel 3 and 0.15 K of channel 4 would together move the result by over 3 points.
_LEAST_RADIANCE, _LEAST_SHARE = 0.1, 0.2


def reflectance_3_percent(
    kelvin_3: np.ndarray, kelvin_4: np.ndarray, sun_zenith_deg: np.ndarray, irradiance: np.ndarray, band: Band
) -> np.ndarray:
    """Return (L3 - B3(T4)) / (F cos(zenith) / pi - B3(T4)), as CLAVR-x has it, and NaN where that is meaningless.

    The surface is taken to be opaque, and as warm as channel 4 shows it. ``irradiance`` is the Sun's in ``band`` on
    that day, in mW m-2 (cm-1)-1.
    """
    emitted = band.radiance(kelvin_4)
    excess = irradiance * np.cos(np.deg2rad(sun_zenith_deg)) / np.pi - emitted
    excess = np.where(excess > _LEAST_RADIANCE + _LEAST_SHARE * emitted, excess, np.nan)
    return (100 * (band.radiance(kelvin_3) - emitted) / excess).astype(np.float32, copy=False)
