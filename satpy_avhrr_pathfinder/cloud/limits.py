"""The most that a clear sky shows, where that depends on the temperature or on the directions of Sun and satellite."""

from functools import cache

import numpy as np
from scipy.interpolate import RegularGridInterpolator

#: APOLLO's limit for T4 - T5 (Saunders and Kriebel 1988), as the MODIS cloud mask extends it to cold scenes.
_SPLIT_KELVIN, _SPLIT_SECANTS = np.arange(190, 311, 10), np.linspace(1, 2, 5)
_SPLIT_K = (
    (0.450, 0.491, 0.520, 0.542, 0.559),
    (0.370, 0.391, 0.405, 0.416, 0.424),
    (0.340, 0.319, 0.305, 0.294, 0.286),
    (0.300, 0.238, 0.194, 0.162, 0.137),
    (0.340, 0.257, 0.199, 0.156, 0.123),
    (0.470, 0.367, 0.294, 0.240, 0.198),
    (0.550, 0.467, 0.409, 0.366, 0.333),
    (0.750, 0.729, 0.715, 0.704, 0.696),
    (1.000, 1.083, 1.141, 1.184, 1.217),
    (1.500, 2.140, 2.591, 2.926, 3.184),
    (3.060, 3.866, 4.433, 4.854, 5.178),
    (5.770, 6.720, 7.389, 7.885, 8.269),
    (9.410, 10.567, 11.381, 11.985, 12.452),
)
#: That table is interpolated once, to so many steps for each kelvin and for each unit of the secant.
_STEPS_PER_K, _STEPS_PER_SECANT = 8, 64
#: Snow emits about 1 % less at 12 um than at 11 um, and more so at a slant. This is that, for each unit of the secant.
_SNOW_SPLIT_K = 0.6
#: The variance of the sea's slopes in winds of 1 and 14 m/s (Cox and Munk 1954).
_SLOPE_VARIANCES = (0.008, 0.075)
#: The reflectance of water at normal incidence.
_WATER_PERCENT = 2.1


def split_window_limit_k(kelvin_4: np.ndarray, secant: np.ndarray) -> np.ndarray:
    """Return the largest T4 - T5 of a clear sky. The table is held at its edges."""
    table = _fine_split_table()
    with np.errstate(invalid="ignore"):
        row = ((kelvin_4 - 190) * _STEPS_PER_K + 0.5).astype(np.int32).clip(0, table.shape[0] - 1)
        column = ((secant - 1) * _STEPS_PER_SECANT + 0.5).astype(np.int32).clip(0, table.shape[1] - 1)
    return table.take(row * table.shape[1] + column)


@cache
def _fine_split_table() -> np.ndarray:
    kelvin, secant = np.linspace(190, 310, 120 * _STEPS_PER_K + 1), np.linspace(1, 2, _STEPS_PER_SECANT + 1)
    table = RegularGridInterpolator((_SPLIT_KELVIN, _SPLIT_SECANTS), _SPLIT_K)((kelvin[:, np.newaxis], secant))
    return np.maximum(table, _SNOW_SPLIT_K * secant).astype(np.float32)


def glint_percent(sun: np.ndarray, view: np.ndarray, phase: np.ndarray) -> np.ndarray:
    """Return the brightest glint that any usual wind gives, as a reflectance (Cox and Munk 1954).

    The arguments are the cosines of the two zenith angles, and of the angle between the Sun and the satellite.
    """
    incidence_squared = np.maximum((1 + phase) / 2, 1e-3)
    tilt_secant_squared = np.maximum(4 * incidence_squared / (sun + view) ** 2, 1)
    slope_squared = tilt_secant_squared - 1
    variance = slope_squared.clip(*_SLOPE_VARIANCES)  # facets of a slope are most common when that is the rms slope
    grazing = 1 - np.sqrt(incidence_squared)
    fresnel = _WATER_PERCENT + (100 - _WATER_PERCENT) * grazing * np.square(np.square(grazing))  # Schlick 1994
    facets = np.exp(np.maximum(-slope_squared / variance, -30)) / variance  # subnormal numbers would be slow
    return fresnel * facets * tilt_secant_squared**2 / (4 * sun * view)
