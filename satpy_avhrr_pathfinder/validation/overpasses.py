"""Intercalibrate two instruments by match-ups at simultaneous nadir overpasses (Sullivan 2007)."""

import warnings
from typing import Any

import dask
import numpy as np
import xarray as xr
from pyresample.geometry import SwathDefinition
from pyresample.kd_tree import get_neighbour_info

from ..calibration.scan_motor import local_deviation
from ..errors import NotEnoughDataError
from ..sphere import EARTH_RADIUS_KM, angle_between, to_vectors
from .regression import least_squares
from .swaths import line_times, overhead_reflectance, swath_of
from .tracks import NadirTrack, OverpassLimits, no_meeting

_MIN_MATCHES = 10
#: The standard deviation within 3 x 3 pixels up to which a place is uniform, by unit.
_UNIFORM = {"K": 0.3, "%": 1.0}
#: Below this range of scene temperatures, no dependence on them is given.
_MIN_RANGE_K = 5.0


def nadir_matches(
    first: Any,
    second: Any,
    channel: Any,
    second_channel: Any = None,
    *,
    max_distance_km: float = 5.0,
    max_seconds: float = 120.0,
    max_off_nadir_km: float = 150.0,
    max_deviation: float | None = None,
) -> xr.Dataset:
    """Find match-ups: uniform places that two instruments saw near nadir at about the same time.

    Parameters
    ----------
    first, second : satpy.Scene
        Scenes of any swath reader, with the channel loaded and not resampled.
    channel : str
        The channel to compare, in K or in per cent. Reflectances are divided by the cosine of the solar zenith angle.
    second_channel : str, optional
        The channel's name in the second Scene, if it differs.
    max_distance_km, max_seconds : float, optional
        How far apart in place and time the two views may be.
    max_off_nadir_km : float, optional
        How far from the middle of each scan a place may lie.
    max_deviation : float, optional
        The largest standard deviation within 3 x 3 pixels, in the channel's unit. The default is 0.3 K or 1 %.

    Returns
    -------
    xarray.Dataset
        Along ``match``: each instrument's mean of 3 x 3 pixels as ``first`` and ``second``, their ``distance`` in km
        and the ``seconds`` between them, with the coordinates ``time``, ``longitude`` and ``latitude``.

    Raises
    ------
    NotEnoughDataError
        If no place that both saw is uniform, or if the tracks do not meet. The message then gives their closest
        approach.
    """
    datasets = first[channel], second[channel if second_channel is None else second_channel]
    units = [dataset.attrs.get("units") for dataset in datasets]
    if units[0] != units[1] or units[0] not in _UNIFORM:
        raise ValueError(f"The channels are in {units[0]} and {units[1]}; both must be in K, or both in %")
    limit = _UNIFORM[units[0]] if max_deviation is None else max_deviation
    one, other = (_near_nadir(dataset, max_off_nadir_km) for dataset in datasets)
    # Every third pixel, so that no two matches share any.
    one = one.isel(point=(one["row"] % 3 == 1) & (one["column"] % 3 == 1))
    if not (one.sizes["point"] and other.sizes["point"]):
        raise NotEnoughDataError("One of the Scenes has no usable pixels near nadir")

    source, target = (SwathDefinition(item["longitude"].values, item["latitude"].values) for item in (other, one))
    neighbours = min(8, other.sizes["point"])  # an orbit may cross the place twice
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Possible more than")
        *_, index, distance_m = get_neighbour_info(source, target, 1e3 * max_distance_km, neighbours, reduce_data=False)
    index = np.minimum(index, other.sizes["point"] - 1).reshape(one.sizes["point"], -1)
    distance_km = distance_m.reshape(index.shape) / 1000
    seconds = (other["time"].values[index] - one["time"].values[:, np.newaxis]) / np.timedelta64(1, "s")
    close = np.isfinite(distance_km) & (np.abs(seconds) <= max_seconds)
    points = np.flatnonzero(close.any(axis=1))
    if not points.size:
        raise no_meeting([(_nadir(datasets[0]), _nadir(datasets[1]))], OverpassLimits(max_distance_km, max_seconds))
    best = close[points].argmax(axis=1)
    once = np.sort(np.unique(index[points, best], return_index=True)[1])
    points, best = points[once], best[once]
    one, other = one.isel(point=points), other.isel(point=index[points, best])
    uniform = (one["deviation"].values <= limit) & (other["deviation"].values <= limit)
    if not uniform.any():
        raise NotEnoughDataError(
            f"None of the {len(points)} places that both saw is uniform within {limit:g} {units[0]}"
        )
    matches = xr.Dataset(
        {
            "first": ("match", one["value"].values, {"units": units[0]}),
            "second": ("match", other["value"].values, {"units": units[0]}),
            "distance": ("match", distance_km[points, best], {"units": "km"}),
            "seconds": ("match", seconds[points, best]),
        },
        coords={name: ("match", one[name].values) for name in ("time", "longitude", "latitude")},
    )
    return matches.isel(match=uniform)


def _nadir(dataset: xr.DataArray) -> NadirTrack:
    area, middle = swath_of(dataset), dataset.shape[1] // 2
    longitude, latitude = np.array(dask.compute(area.lons[:, middle], area.lats[:, middle]), dtype=np.float64)
    located = np.isfinite(longitude) & (np.abs(latitude) <= 90)
    return NadirTrack(line_times(dataset)[located], to_vectors(longitude[located], latitude[located]))


def _near_nadir(dataset: xr.DataArray, max_off_nadir_km: float) -> xr.Dataset:
    """Return the pixels near the middle of the scan, with the mean and deviation of the nine around each."""
    area, width = swath_of(dataset), dataset.shape[1]
    columns = slice(width // 4, width - width // 4) if width > 20 else slice(None)
    parts = dask.compute(dataset[:, columns], area.lons[:, columns], area.lats[:, columns])
    values, longitude, latitude = (np.asarray(part, dtype=np.float64) for part in parts)
    time = line_times(dataset)
    if dataset.attrs["units"] == "%":
        values = overhead_reflectance(dataset, values, time[:, np.newaxis], longitude, latitude)
    vectors = to_vectors(longitude, np.where(np.abs(latitude) <= 90, latitude, np.nan))
    near = EARTH_RADIUS_KM * angle_between(vectors, vectors[:, :, [values.shape[1] // 2]]) <= max_off_nadir_km
    mean = xr.DataArray(values, dims=("y", "x")).rolling(y=3, x=3, center=True).construct(y="dy", x="dx")
    row, column = np.nonzero(near)
    boxes = mean.values[row, column].mean(axis=(1, 2))
    row, column, boxes = (item[np.isfinite(boxes)] for item in (row, column, boxes))
    variables = {
        "row": row,
        "column": column,
        "time": time[row].astype("datetime64[ns]"),
        "longitude": (longitude[row, column] + 180) % 360 - 180,
        "latitude": latitude[row, column],
        "value": boxes,
        "deviation": local_deviation(values)[row, column],
    }
    return xr.Dataset({name: ("point", item) for name, item in variables.items()})


def _pairs(matches: xr.Dataset, units: str) -> tuple[np.ndarray, np.ndarray]:
    if matches["first"].attrs.get("units") != units:
        raise ValueError(f"This needs matches in {units}, and these are in {matches['first'].attrs.get('units')}")
    if matches.sizes["match"] < _MIN_MATCHES:
        raise NotEnoughDataError(f"There are {matches.sizes['match']} matches, and at least {_MIN_MATCHES} are needed")
    return matches["first"].values, matches["second"].values


def overpass_bias(matches: xr.Dataset, bin_k: float = 10.0) -> xr.Dataset:
    """Measure the bias between two satellites: how much warmer the second instrument reads than the first.

    Parameters
    ----------
    matches : xarray.Dataset
        A result of ``nadir_matches`` for a thermal channel, or several joined along ``match``.
    bin_k : float, optional
        The width of the bins of scene temperature, in K.

    Returns
    -------
    xarray.Dataset
        ``bias`` in K at the temperature ``mean_scene``; ``bias_slope`` in K for each K of the scene, or NaN if the
        scenes span under 5 K; and ``binned_bias`` with its number of ``matches`` along ``scene_k``. Each bias has a
        standard error, named with ``_error``.

    Raises
    ------
    NotEnoughDataError
        With fewer than 10 matches.
    """
    first, second = _pairs(matches, "K")
    scene_k, difference_k = (first + second) / 2, second - first
    spread = np.ptp(scene_k) >= _MIN_RANGE_K
    fit, errors, _ = least_squares(
        np.vander(scene_k - scene_k.mean(), 2 if spread else 1, increasing=True), difference_k
    )
    centres, which, number = np.unique(bin_k * (scene_k // bin_k + 0.5), return_inverse=True, return_counts=True)
    mean = np.bincount(which, difference_k) / number
    variance = np.bincount(which, (difference_k - mean[which]) ** 2) / np.where(number >= 3, number - 1, np.nan)
    kelvin = {"units": "K"}
    return xr.Dataset(
        {
            "bias": ((), fit[0], kelvin),
            "bias_error": ((), errors[0], kelvin),
            "mean_scene": ((), scene_k.mean(), kelvin),
            "bias_slope": fit[1] if spread else np.nan,
            "bias_slope_error": errors[1] if spread else np.nan,
            "binned_bias": ("scene_k", np.where(number >= 3, mean, np.nan), kelvin),
            "binned_bias_error": ("scene_k", np.sqrt(variance / number), kelvin),
            "matches": ("scene_k", number),
        },
        coords={"scene_k": centres},
    )


def overpass_slope_ratio(matches: xr.Dataset) -> xr.Dataset:
    """Measure the factor by which the second instrument's solar slope is higher than the first's.

    Parameters
    ----------
    matches : xarray.Dataset
        A result of ``nadir_matches`` for a solar channel, or several joined along ``match``.

    Returns
    -------
    xarray.Dataset
        The ``ratio`` of second to first, as a line through the origin; its standard error ``ratio_error``; and the
        number of ``matches``.

    Raises
    ------
    NotEnoughDataError
        With fewer than 10 matches.
    """
    first, second = _pairs(matches, "%")
    ratio = second.sum() / first.sum()  # unlike a regression, not lowered by noise in the first
    error = np.std(second - ratio * first, ddof=1) * np.sqrt(len(first)) / first.sum()
    return xr.Dataset({"ratio": ratio, "ratio_error": error, "matches": len(first)})
