"""Test whether infrared channels that view one blackbody agree with Planck's law (Pearlman et al. 2015)."""

from typing import Any

import numpy as np
import xarray as xr

from ..calibration.planck import Band
from ..errors import NotEnoughDataError

#: The search takes at most so many steps, of at most so many kelvin, and ends when they are this small.
_MAX_STEPS, _MAX_STEP_K, _CONVERGED_K = 20, 20.0, 1e-7


def planck_consistency(radiance: xr.DataArray, temperature_k: Any, noise: Any = 1.0) -> xr.Dataset:
    """Find the one adjustment of a blackbody's temperature that best explains the radiances of all channels.

    The method is that of Pearlman et al. (2015), and works for any infrared sensor.

    Parameters
    ----------
    radiance : xarray.DataArray
        Radiances in mW m-2 sr-1 (cm-1)-1. The dimension ``channel`` needs the coordinate ``wavenumber`` (cm-1) or
        ``wavelength`` (um), and may have ``band_offset_k`` and ``band_slope``. Other dimensions are separate
        measurements.
    temperature_k : float or xarray.DataArray
        The stated temperature of the blackbody in each measurement, in K.
    noise : float or xarray.DataArray, optional
        Each channel's noise, in the unit of the radiance. It only weights the channels against each other.

    Returns
    -------
    xarray.Dataset
        ``adjustment`` and ``adjustment_error`` in K, and what is left in each channel: ``residual`` as a radiance and
        ``residual_k`` in K. A measurement with fewer than two channels gives NaN.

    Raises
    ------
    NotEnoughDataError
        If no measurement has two channels.
    """
    if "channel" not in radiance.dims or not {"wavenumber", "wavelength"} & set(radiance.coords):
        raise ValueError("radiance needs the dimension channel, with a coordinate wavenumber (cm-1) or wavelength (um)")
    wavenumber: Any = radiance["wavenumber"] if "wavenumber" in radiance.coords else 1e4 / radiance["wavelength"]
    correction: list[Any] = [radiance.coords.get("band_offset_k", 0.0), radiance.coords.get("band_slope", 1.0)]
    band = Band(wavenumber, *correction)
    seen = np.isfinite(radiance + temperature_k)
    channels = seen.sum("channel")
    if not (channels >= 2).any():
        raise NotEnoughDataError("Planck consistency needs radiances of at least two channels at one temperature")

    weight = (seen / noise**2).where(seen & (channels >= 2))
    adjustment_k = xr.zeros_like(channels, dtype=float)
    for _ in range(_MAX_STEPS):  # Gauss-Newton
        adjusted_k = temperature_k + adjustment_k
        residual, per_k = radiance - band.radiance(adjusted_k), band.radiance_per_k(adjusted_k)
        information = (weight * per_k**2).sum("channel", min_count=1)
        step_k = (weight * per_k * residual).sum("channel") / information
        if not (abs(step_k) > _CONVERGED_K).any():
            break
        adjustment_k = adjustment_k + step_k.clip(-_MAX_STEP_K, _MAX_STEP_K)
    error_k = np.sqrt((weight * residual**2).sum("channel") / (channels - 1) / information)
    residual = residual.where(channels >= 2)
    return xr.Dataset(
        {
            "adjustment": adjustment_k.where(channels >= 2).assign_attrs(units="K"),
            "adjustment_error": error_k.assign_attrs(units="K"),
            "residual": residual.assign_attrs(units="mW m-2 sr-1 (cm-1)-1"),
            "residual_k": (residual / per_k).assign_attrs(units="K"),
        }
    )
