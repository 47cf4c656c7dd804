"""The slope of the solar channels from a desert whose reflectance is known (Sullivan 2007)."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from satpy import DataQuery

from ..calibration.constants import decimal_year, instrument_constants
from ..calibration.overrides import as_text
from ..calibration.solar import albedo, degraded
from ..errors import NotEnoughDataError
from ..platforms import PLATFORMS, SOLAR_CHANNELS
from ..plugin.reader import open_scene
from ..series import robust_sigma
from .regression import least_squares

#: West, south, east, north. The talk gives only its size; these limits are from memory of Rao and Chen, unconfirmed.
LIBYAN_DESERT = (28.0, 21.0, 29.0, 23.0)
#: Rao's values for that target, as the talk gives them.
_RAO_REFLECTANCE = {"1": 37.8, "2": 42.6}
_MIN_PIXELS, _MAX_SOLAR_ZENITH_DEG = 25, 70.0
_MIN_VIEWS = 8


def desert_views(
    paths: Iterable[Any],
    target: tuple[float, float, float, float] = LIBYAN_DESERT,
    *,
    max_sensor_zenith_deg: float = 14.0,
    min_temperature_k: float = 280.0,
    max_variation: float = 0.05,
    **reader_kwargs: Any,
) -> xr.Dataset:
    """Return the signal of each clear, near-nadir view of a target in one platform's files.

    ``target`` is west, south, east, north. A view is clear if channel 4 is nowhere below ``min_temperature_k`` and the
    signal of channel 1 varies by under ``max_variation`` of its mean. ``attrs["rejected"]`` says what was left out.
    """
    views, rejected, platforms = [], list[str](), set()
    for path in paths:
        scene = open_scene(path, **reader_kwargs)
        scene.load(["longitude", "latitude", "solar_zenith_angle", "sensor_zenith_angle"])
        platforms.add(scene["latitude"].attrs["platform_name"])
        if len(platforms) > 1:
            raise ValueError(f"The files are from {' and '.join(sorted(platforms))}; each platform needs its own fit")
        view = _view(scene, target, max_sensor_zenith_deg, min_temperature_k, max_variation)
        if isinstance(view, str):
            rejected.append(view)
        else:
            views.append(view)
    account = "; ".join(f"{reason}: {rejected.count(reason)}" for reason in sorted(set(rejected)))
    if not views:
        raise NotEnoughDataError(f"No file has a usable view of the target ({account or 'there are no files'})")
    result = xr.concat(views, "time", join="outer").sortby("time").drop_duplicates("time")
    return result.assign_attrs(platform_name=platforms.pop(), rejected=account)


def _view(
    scene: Any, target: tuple[float, ...], max_zenith_deg: float, min_temperature_k: float, max_variation: float
) -> xr.Dataset | str:
    """Return one file's view of the target, or the reason why it has none."""
    west, south, east, north = target
    longitude, latitude = scene["longitude"], scene["latitude"]
    inside = (((longitude - west) % 360 <= (east - west) % 360) & (latitude >= south) & (latitude <= north)).values
    lines = np.flatnonzero(inside.any(axis=1))
    if not lines.size:
        return "target outside the swath"
    sun_deg, sensor_deg = (scene[f"{body}_zenith_angle"][lines].values for body in ("solar", "sensor"))
    usable = inside[lines] & (sensor_deg <= max_zenith_deg) & (sun_deg <= _MAX_SOLAR_ZENITH_DEG)
    if usable.sum() < _MIN_PIXELS:
        return "off nadir or the Sun too low"
    channels = [name for name in SOLAR_CHANNELS if name in scene.available_dataset_names()]
    scene.load([*channels, "4"], calibration="pathfinder")
    if "1" not in scene or "4" not in scene:
        return "no channel 1 or 4"
    calibrated = {name: scene[name] for name in channels}
    temperature_k = scene["4"][lines].values
    usable &= np.isfinite(temperature_k + calibrated["1"][lines].values)
    if usable.sum() < _MIN_PIXELS:
        return "damaged lines"

    # The signal is what the product's own calibration gives for a slope of one that does not change.
    scene.load(channels, calibration="counts")
    rows = instrument_constants(PLATFORMS[latitude.attrs["platform_name"]]).solar
    signals = {}
    for name, dataset in calibrated.items():
        row = rows[name]
        unit = replace(row, slope=1.0, slope_high=row.slope_high / row.slope, s1=0.0, s2=0.0)
        counts = scene[DataQuery(name=name, calibration="counts")][lines].values
        signal = albedo(counts, degraded(unit, row.epoch_year, dataset.attrs["space_count"])[np.newaxis])
        signal *= dataset.attrs["sun_earth_distance_correction_factor"] / np.cos(np.deg2rad(sun_deg))
        signals[name] = signal[usable].astype(np.float64)
    if temperature_k[usable].min() < min_temperature_k or signals["1"].std() > max_variation * signals["1"].mean():
        return "cloud"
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
    """Fit each channel's slope against time, in the form of PATMOS-x. The result can be passed as ``coefficients``.

    ``reflectance`` is the target's by channel, in per cent, as a mean over the year. ``degree`` is 1 or 2. The
    ``seasonal`` term takes up the yearly cycle that the desert's bidirectional reflectance makes.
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
    waves = np.column_stack([np.cos(2 * np.pi * years), np.sin(2 * np.pi * years)])[:, : 2 * seasonal]
    used, course = np.isfinite(slopes), np.ones(len(years))
    for _ in range(6):
        needed_years = 1.0 if seasonal else 0.25
        if used.sum() < _MIN_VIEWS or np.ptp(years[used]) < needed_years:
            raise NotEnoughDataError(
                f"Channel {observed['channel'].item()} has {used.sum()} usable views; at least {_MIN_VIEWS} over "
                f"{12 * needed_years:g} months are needed" + seasonal * " to tell the season from the darkening"
            )
        terms = np.column_stack([powers, waves * course[:, np.newaxis]])  # the season multiplies the course
        if seasonal and np.linalg.svd(waves[used] - waves[used].mean(axis=0))[1][-1] < 0.1 * np.sqrt(used.sum()):
            raise NotEnoughDataError("The views all lie in one or two seasons; add others, or pass seasonal=False")
        fit, errors, _ = least_squares(terms[used], slopes[used])
        course, misfit = powers @ fit[: degree + 1], slopes / (terms @ fit) - 1
        kept, used = used, np.abs(misfit) <= max(3.5 * robust_sigma(misfit[np.isfinite(misfit)]), 0.01)  # haze, dust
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
            "fitted_slope": ("time", course),
            "used": ("time", kept),
        }
    )
