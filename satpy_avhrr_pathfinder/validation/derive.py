"""Derive thermal constants from laboratory data (Rao 1993)."""

from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr

from ..calibration.constants.instrument import instrument_constants
from ..calibration.constants.overrides import as_text
from ..calibration.planck import C1_MW_M2_SR_CM4, C2_K_CM, Band
from ..errors import NotEnoughDataError
from ..platforms import PLATFORMS, internal_name

#: The report fits the settings above this.
_COLDEST_K = 200.0
_BAND_KEYS = ("wavenumber_cm1", "band_offset_k", "band_slope")


def _weights(response: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """Return an even grid of wavenumbers, and the response on it as weights that sum to one."""
    if response.ndim != 1 or not {"wavenumber", "wavelength"} & set(response.coords):
        raise ValueError("The response needs one dimension, with a coordinate wavenumber (cm-1) or wavelength (um)")
    given = response["wavenumber"].values if "wavenumber" in response.coords else 1e4 / response["wavelength"].values
    known = np.flatnonzero(np.isfinite(response.values) & np.isfinite(given))
    if np.sum(response.values[known] > 0) < 3:
        raise NotEnoughDataError("A spectral response needs at least three points above zero")
    known = known[np.argsort(given[known])]
    if not 300 < np.median(given[known]) < 5000:
        raise ValueError("The response does not lie in the thermal infrared; wavelength must be in um")
    grid = np.linspace(given[known[0]], given[known[-1]], 2001)
    weights = np.interp(grid, given[known], np.maximum(response.values[known], 0))
    weights[[0, -1]] /= 2
    return grid, weights / weights.sum()


def radiance_table(response: xr.DataArray, coldest_k: float = 180.0, warmest_k: float = 340.0) -> xr.DataArray:
    """Tabulate the radiance that a blackbody gives in a channel (Rao 1993, eq. A7-A9).

    Parameters
    ----------
    response : xarray.DataArray
        The channel's spectral response, in any scale, along a coordinate ``wavenumber`` (cm-1) or ``wavelength`` (um).
    coldest_k, warmest_k : float, optional
        The ends of the table, in K.

    Returns
    -------
    xarray.DataArray
        Radiance in mW m-2 sr-1 (cm-1)-1, at every 0.1 K of the coordinate ``temperature_k``.

    Raises
    ------
    NotEnoughDataError
        If fewer than three points of the response lie above zero.
    """
    wavenumber, weights = _weights(response)
    temperature_k = np.arange(round(10 * coldest_k), round(10 * warmest_k) + 1) / 10
    planck = C1_MW_M2_SR_CM4 * wavenumber**3 / np.expm1(C2_K_CM * wavenumber / temperature_k[:, np.newaxis])
    return xr.DataArray(planck @ weights, {"temperature_k": temperature_k}, attrs={"units": "mW m-2 sr-1 (cm-1)-1"})


def fit_band(response: xr.DataArray, platform: str | None = None, channel: str | None = None) -> xr.Dataset:
    """Fit the three constants that turn a channel's radiance into a temperature, from 180 to 340 K.

    Parameters
    ----------
    response : xarray.DataArray
        The channel's spectral response, in any scale, along a coordinate ``wavenumber`` (cm-1) or ``wavelength`` (um).
    platform, channel : str, optional
        Names such as ``"NOAA-7"`` and ``"4"``. With both, the result can be passed as the option ``coefficients``.

    Returns
    -------
    xarray.Dataset
        ``wavenumber_cm1``, ``band_offset_k`` and ``band_slope``, which give Planck's law the temperature
        offset + slope x T; and ``worst_error_k``, their largest error against ``radiance_table``.

    Raises
    ------
    NotEnoughDataError
        If fewer than three points of the response lie above zero.
    """
    wavenumber, weights = _weights(response)
    table, centre = radiance_table(response), float(wavenumber @ weights)
    temperature_k = table["temperature_k"].values
    slope, offset_k = np.polyfit(temperature_k, Band(centre).temperature_k(table.values), 1)
    worst_k = np.abs(Band(centre, offset_k, slope).temperature_k(table.values) - temperature_k).max()
    constants = dict(zip(_BAND_KEYS, (centre, offset_k, slope), strict=True))
    return _result(constants, {"worst_error_k": worst_k}, platform, channel)


def fit_nonlinearity(
    counts: xr.DataArray,
    space_count: Any,
    platform: str | None = None,
    channel: str | None = None,
    *,
    ict_count: Any = None,
    band: xr.Dataset | None = None,
) -> xr.Dataset:
    """Fit a channel's nonlinearity to a thermal-vacuum test (Rao 1993, eq. 3-5).

    Parameters
    ----------
    counts : xarray.DataArray
        The counts of the laboratory blackbody. The dimensions ``ict_k`` and ``scene_k`` have the temperatures of the
        ICT and of that blackbody as their coordinates, in K. NaN marks a setting that was left out.
    space_count : float or xarray.DataArray
        The count of the simulated space, as one number or over those dimensions.
    platform, channel : str, optional
        Names such as ``"NOAA-7"`` and ``"4"``. With both, the result can be passed as the option ``coefficients``.
    ict_count : float or xarray.DataArray, optional
        The count of the ICT. By default it is read off the blackbody's curve, as in section 3.1.
    band : xarray.Dataset, optional
        A result of ``fit_band``. By default the platform's tabulated constants are used.

    Returns
    -------
    xarray.Dataset
        ``space_radiance`` in mW m-2 sr-1 (cm-1)-1, and ``a``, ``b`` and ``c`` of N = a Nlin + b Nlin^2 + c. ``rms_k``
        is the error of the fit in K, ``miami_rms_k`` that of the Miami method, and ``points`` the number of settings.

    Raises
    ------
    NotEnoughDataError
        Unless there are four scenes above 200 K at each of two temperatures of the ICT.
    """
    if set(counts.dims) != {"ict_k", "scene_k"} or not set(counts.dims) <= set(counts.coords):
        raise ValueError("counts needs the dimensions ict_k and scene_k, with temperatures in K as their coordinates")
    planck = _band(band, platform, channel)
    counts = counts.transpose("ict_k", "scene_k").where(counts["scene_k"] > _COLDEST_K)
    counts = counts.isel(ict_k=counts.count("scene_k") >= 4)
    if counts.sizes["ict_k"] < 2 or np.sum(counts.count("ict_k") >= 2) < 4:
        raise NotEnoughDataError("The fit needs four scenes above 200 K at each of two temperatures of the ICT")

    def spread(values: Any) -> np.ndarray:
        return (values + 0 * counts).transpose(*counts.dims).values

    count, space, scene_k, ict_k = (
        counts.values,
        spread(space_count),
        spread(counts["scene_k"]),
        spread(counts["ict_k"]),
    )
    scene, ict, known = planck.radiance(scene_k), planck.radiance(ict_k), np.isfinite(count)
    if ict_count is None:
        curves = [np.polyfit(row[good], values[good], 2) for row, values, good in zip(scene, count, known, strict=True)]
        ict_counts = np.array([np.polyval(curve, row) for curve, row in zip(curves, ict, strict=True)])
    else:
        ict_counts = spread(ict_count)
    share = (space - count) / (space - ict_counts)  # eq. 3: Nlin = share Nict + (1 - share) Ns

    # Eq. 4 is quadratic in Ns, so its minimum needs no iteration.
    pairs = np.array(list(combinations(range(len(count)), 2))).T
    left, gain = (np.subtract(*item[pairs]) for item in (scene - share * ict, 1 - share))
    space_radiance = np.nansum(left * gain) / np.nansum(gain**2)
    known &= np.isfinite(share)
    scene, scene_k, ict, ict_k, share = (item[known] for item in (scene, scene_k, ict, ict_k, share))
    linear = share * ict + (1 - share) * space_radiance
    b, a, c = np.polyfit(linear, scene, 2)  # eq. 5
    by_radiance_k = planck.temperature_k(a * linear + b * linear**2 + c)

    linear_k = planck.temperature_k(share * ict)
    by_temperature_k = linear_k + np.polyval(
        np.polyfit(linear_k - ict_k, scene_k - linear_k, 2), linear_k - ict_k
    )  # eq. 1
    errors = {
        name: np.sqrt(np.sum((fitted_k - scene_k) ** 2) / (len(scene_k) - 3))  # section 3.2
        for name, fitted_k in (("rms_k", by_radiance_k), ("miami_rms_k", by_temperature_k))
    }
    constants = {"space_radiance": space_radiance, "a": a, "b": b, "c": c}
    own_band = {} if band is None else {key: float(band[key]) for key in _BAND_KEYS}
    return _result(constants | own_band, errors | {"points": len(scene_k)}, platform, channel)


def _band(band: xr.Dataset | None, platform: str | None, channel: str | None) -> Band:
    if band is not None:
        return Band(*(band[key].item() for key in _BAND_KEYS))
    bands = instrument_constants(PLATFORMS[platform]).bands if platform in PLATFORMS else {}
    if (name := internal_name(str(channel))) not in bands:
        raise ValueError('Give a band, or a platform and thermal channel such as "NOAA-7" and "4"')
    return bands[name]


def _result(
    constants: dict[str, Any], quality: dict[str, Any], platform: str | None, channel: str | None
) -> xr.Dataset:
    attributes = {"coefficients": as_text(platform, {channel: constants})} if platform and channel else {}
    return xr.Dataset(constants | quality, attrs=attributes)
