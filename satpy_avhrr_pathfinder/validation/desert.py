"""Calibrate the solar channels against a desert whose reflectance is known (Sullivan 2007)."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from satpy import DataQuery

from ..archive.catalogue import outlines_of
from ..archive.footprint import footprint
from ..archive.selection import Period
from ..calibration.constants.instrument import decimal_year, instrument_constants
from ..calibration.constants.overrides import as_text
from ..calibration.solar import albedo, degraded
from ..errors import NotEnoughDataError
from ..platforms import PLATFORMS, SOLAR_CHANNELS
from ..plugin.opening import open_scene
from ..series import robust_sigma
from .regression import dates, least_squares

#: West, south, east, north. The talk gives only its size; these limits are from memory of Rao and Chen, unconfirmed.
LIBYAN_DESERT = (28.0, 21.0, 29.0, 23.0)
#: Rao's values for that target, as the talk gives them.
_RAO_REFLECTANCE = {"1": 37.8, "2": 42.6}
_MIN_PIXELS, _MAX_SOLAR_ZENITH_DEG = 25, 70.0
_MIN_VIEWS = 8
#: Haze and dust make outliers: views that miss the fit by so many times the scatter, and by at least this share.
_OUTLIER_SIGMAS, _OUTLIER_SHARE, _OUTLIER_ROUNDS = 3.5, 0.01, 6
#: The yearly cycle cannot be fitted if the views' sines and cosines spread by less than this in some direction.
_MIN_SEASON_SPREAD = 0.1
_OUTSIDE = "target outside the swath"


class _NoViewError(Exception):
    """A file has no usable view of the target. The message gives the reason."""


def desert_views(
    paths: Any,
    target: tuple[float, float, float, float] = LIBYAN_DESERT,
    *,
    max_sensor_zenith_deg: float = 14.0,
    min_temperature_k: float = 280.0,
    max_variation: float = 0.05,
    **reader_kwargs: Any,
) -> xr.Dataset:
    """Measure the solar channels' signal in each clear view of a desert near nadir.

    Parameters
    ----------
    paths : path or satpy FSFile, or an iterable of them
        Level 1b files of one platform, or folders of them. Each file gives at most one view.
    target : tuple of float, optional
        West, south, east and north, in degrees. The default is the Libyan Desert.
    max_sensor_zenith_deg : float, optional
        Pixels that are seen more obliquely are left out.
    min_temperature_k : float, optional
        A view counts as cloudy if channel 4 is anywhere colder than this.
    max_variation : float, optional
        It also does if the standard deviation of channel 1 is over this share of its mean.
    **reader_kwargs
        Options of the reader.

    Returns
    -------
    xarray.Dataset
        Along ``time``: each ``channel``'s ``signal``, in low-gain counts above space for the Sun overhead at 1 AU; the
        mean ``solar_zenith_angle`` in degrees; and the number of ``pixels``. The attribute ``rejected`` says why the
        other files were left out.

    Raises
    ------
    NotEnoughDataError
        If no file has a usable view.

    Warns
    -----
    Level1bWarning
        For each file that cannot be read, and each damaged file that sees the target.
    """
    views, rejected, platforms, place = [], Counter[str](), set(), footprint(target)
    left_out: dict[str, str] = {}
    for outline in outlines_of(paths, Period(), left_out):
        platforms.add(outline.platform)
        if len(platforms) > 1:
            raise ValueError(f"The files are from {' and '.join(sorted(platforms))}; each platform needs its own fit")
        try:
            if place and not outline.sees(place).any():
                raise _NoViewError(_OUTSIDE)
            scene = open_scene(outline.file, **reader_kwargs)
            views.append(_view(scene, target, max_sensor_zenith_deg, min_temperature_k, max_variation))
        except _NoViewError as reason:
            rejected[str(reason)] += 1
    rejected += Counter(unreadable=len(left_out))
    tally = "; ".join(f"{reason}: {count}" for reason, count in sorted(rejected.items()))
    if not views:
        raise NotEnoughDataError(f"No file has a usable view of the target ({tally or 'there are no files'})")
    result = xr.concat(views, "time", join="outer").sortby("time").drop_duplicates("time")
    return result.assign_attrs(platform_name=platforms.pop(), rejected=tally)


def _view(
    scene: Any, target: tuple[float, ...], max_zenith_deg: float, min_temperature_k: float, max_variation: float
) -> xr.Dataset:
    """Return one file's view of the target."""
    scene.load(["longitude", "latitude", "solar_zenith_angle", "sensor_zenith_angle"])
    west, south, east, north = target
    longitude, latitude = scene["longitude"], scene["latitude"]
    inside = (((longitude - west) % 360 <= (east - west) % 360) & (latitude >= south) & (latitude <= north)).values
    lines = np.flatnonzero(inside.any(axis=1))
    if not lines.size:
        raise _NoViewError(_OUTSIDE)
    sun_deg, sensor_deg = (scene[f"{body}_zenith_angle"][lines].values for body in ("solar", "sensor"))
    usable = inside[lines] & (sensor_deg <= max_zenith_deg) & (sun_deg <= _MAX_SOLAR_ZENITH_DEG)
    if usable.sum() < _MIN_PIXELS:
        raise _NoViewError("off nadir or the Sun too low")
    channels = [name for name in SOLAR_CHANNELS if name in scene.available_dataset_names()]
    if "1" not in channels or "4" not in scene.available_dataset_names():
        raise _NoViewError("no channel 1 or 4")
    corrected = {name: DataQuery(name=name, calibration="pathfinder") for name in (*channels, "4")}
    stored = {name: DataQuery(name=name, calibration="counts") for name in channels}
    scene.load([*corrected.values(), *stored.values()])
    calibrated = {name: scene[corrected[name]] for name in channels}
    temperature_k = scene["4"][lines].values
    usable &= np.isfinite(temperature_k + calibrated["1"][lines].values)
    if usable.sum() < _MIN_PIXELS:
        raise _NoViewError("damaged lines")

    # The signal is what the product's own calibration gives for a slope of one that does not change.
    rows = instrument_constants(PLATFORMS[latitude.attrs["platform_name"]]).solar
    signals = {}
    for name, dataset in calibrated.items():
        row = rows[name]
        unit = replace(row, slope=1.0, slope_high=row.slope_high / row.slope, s1=0.0, s2=0.0)
        counts = scene[stored[name]][lines].values
        signal = albedo(counts, degraded(unit, row.epoch_year, dataset.attrs["space_count"])[np.newaxis])
        signal *= dataset.attrs["sun_earth_distance_correction_factor"] / np.cos(np.deg2rad(sun_deg))
        signals[name] = signal[usable].astype(np.float64)
    if temperature_k[usable].min() < min_temperature_k or signals["1"].std() > max_variation * signals["1"].mean():
        raise _NoViewError("cloud")
    description = {"units": "count", "long_name": "Low-gain counts above space, for the Sun overhead at 1 AU"}
    return xr.Dataset(
        {
            "signal": (("time", "channel"), [[signal.mean() for signal in signals.values()]], description),
            "solar_zenith_angle": ("time", [sun_deg[usable].mean()]),
            "pixels": ("time", [usable.sum()]),
        },
        coords={"time": latitude["acq_time"].values[lines[usable.any(axis=1)][:1]], "channel": channels},
    )


def fit_desert_slope(
    views: xr.Dataset, reflectance: Mapping[str, float] | None = None, *, degree: int = 1, seasonal: bool = True
) -> xr.Dataset:
    """Fit the slope of each solar channel against time, in the form of PATMOS-x.

    Parameters
    ----------
    views : xarray.Dataset
        A result of ``desert_views``.
    reflectance : mapping of str to float, optional
        The target's reflectance by channel, in per cent, as a mean over the year. The default is Rao's for Libya.
    degree : {1, 2}, optional
        The degree of the polynomial in time.
    seasonal : bool, optional
        Whether to fit the yearly cycle that the desert's bidirectional reflectance makes.

    Returns
    -------
    xarray.Dataset
        By ``channel``: ``slope`` in per cent for a count at ``epoch_year``; its growth ``s1`` and ``s2`` in per cent a
        year and a year squared; ``slope_error``, ``s1_error`` and ``seasonal_amplitude``. Along ``time`` it has
        ``observed_slope``, ``fitted_slope`` and ``used``. It can be passed as the option ``coefficients``. The views
        of one date are not independent, so the errors are NaN unless there are more dates than terms in the fit.

    Raises
    ------
    NotEnoughDataError
        With fewer than 8 usable views, or if they span under a year (three months without ``seasonal``).
    """
    if degree not in (1, 2):
        raise ValueError(f"degree is {degree}, and must be 1 or 2")
    reflectance = _RAO_REFLECTANCE if reflectance is None else reflectance
    if missing := set(reflectance) - set(views["channel"].values):
        raise ValueError(f"The views have no channel {', '.join(map(repr, missing))}")
    platform = views.attrs["platform_name"]
    rows = instrument_constants(PLATFORMS[platform]).solar
    fits = [
        _fit(percent / views["signal"].sel(channel=channel), rows[channel].epoch_year, degree, seasonal)
        for channel, percent in reflectance.items()
    ]
    result = xr.concat(fits, "channel", coords="different", compat="equals")
    sections = {
        channel: {key: float(fit[key]) for key in ("epoch_year", "slope", "s1", "s2")} | {"k_per_year": 0.0}
        for channel, fit in zip(reflectance, fits, strict=True)
    }
    return result.assign_attrs(platform_name=platform, coefficients=as_text(platform, sections))


def _fit(observed: xr.DataArray, epoch_year: float, degree: int, seasonal: bool) -> xr.Dataset:
    years, slopes = decimal_year(observed["time"].values), observed.values
    powers = np.vander(years - epoch_year, degree + 1, increasing=True)
    waves = np.column_stack([np.cos(2 * np.pi * years), np.sin(2 * np.pi * years)])
    if not seasonal:
        waves = waves[:, :0]
    used, trend = np.isfinite(slopes), np.ones(len(years))
    needed_years, purpose = (1.0, " to tell the season from the darkening") if seasonal else (0.25, "")
    for _ in range(_OUTLIER_ROUNDS):
        if used.sum() < _MIN_VIEWS or np.ptp(years[used]) < needed_years:
            raise NotEnoughDataError(
                f"Channel {observed['channel'].item()} has {used.sum()} usable views; at least {_MIN_VIEWS} over "
                f"{12 * needed_years:g} months are needed{purpose}"
            )
        terms = np.column_stack([powers, waves * trend[:, np.newaxis]])  # the seasonal cycle scales with the trend
        if seasonal and _least_spread(waves[used]) < _MIN_SEASON_SPREAD:
            raise NotEnoughDataError("The views all lie in one or two seasons; add others, or pass seasonal=False")
        date = dates(observed["time"].values[used])
        if date.max() + 1 < terms.shape[1]:
            raise NotEnoughDataError(f"The views are of {date.max() + 1} dates, and this fit needs {terms.shape[1]}")
        fit, errors, _ = least_squares(terms[used], slopes[used], date)
        trend, misfit = powers @ fit[: degree + 1], slopes / (terms @ fit) - 1
        limit = max(_OUTLIER_SIGMAS * robust_sigma(misfit[np.isfinite(misfit)]), _OUTLIER_SHARE)
        kept, used = used, np.abs(misfit) <= limit
    return xr.Dataset(
        {
            "epoch_year": epoch_year,
            "slope": fit[0],
            "slope_error": errors[0],
            "s1": 100 * fit[1] / fit[0],
            "s1_error": 100 * errors[1] / fit[0],
            "s2": 100 * fit[2] / fit[0] if degree == 2 else 0.0,
            "seasonal_amplitude": np.linalg.norm(fit[degree + 1 :]),
            "observed_slope": observed.drop_attrs(),
            "fitted_slope": ("time", trend),
            "used": ("time", kept),
        }
    )


def _least_spread(points: np.ndarray) -> float:
    """Return the standard deviation of points along the direction in which it is least."""
    return float(np.linalg.svd(points - points.mean(axis=0), compute_uv=False)[-1] / np.sqrt(len(points)))
