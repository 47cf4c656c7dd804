"""Diagnose the state of the instrument from a file's telemetry."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..calibration.channels import coefficients, thermal_band
from ..calibration.coefficients import SOLAR_CORRECTIONS, THERMAL_CORRECTIONS
from ..calibration.telemetry.prt import BLOCK_S
from ..calibration.telemetry.space_count import SpaceCount
from ..calibration.telemetry.views import View
from ..calibration.thermal import radiance
from ..errors import NotEnoughDataError
from ..flags import Flag, flag_attributes, has
from ..geolocation.scan import MIDDLE_TIE_POINT
from ..level1b.inputs import level1b_files
from ..notes import as_text
from ..platforms import SLOTS, SOLAR_CHANNELS
from ..series import finite_median, robust_sigma, running_mean, runs
from ..sphere import to_degrees
from ..swath.granule import Granule, open_granule
from ..swath.options import check_options
from ..version import __version__
from .consistency import planck_consistency

_SCENES_K = (240.0, 270.0, 300.0)
#: The scene for which NOAA specifies the noise (POD guide, section 3).
_NEDT_SCENE_K = 300.0
#: Mitchell's histogram spans five counts on each side of the commonest.
_HISTOGRAM_LEVELS = 11
#: Sullivan judges noise within a minute, in which the ICT is steady. Fewer lines than this give no estimate.
_MINUTE_S, _MIN_LINES = 60.0, 10
#: A sample has a bit error if it is further from its line's median than this many counts and deviations together.
#: The counts serve a quiet channel, whose robust deviation is zero.
_BIT_ERROR_COUNTS, _BIT_ERROR_SIGMAS = 5, 8
#: Trishchenko and Li found channels 4 and 5 within this of each other.
_AGREEMENT_K = 0.1
#: A noisy channel may depart by this many deviations of its noise, which chance seldom reaches in an orbit.
_AGREEMENT_SIGMAS = 4
#: Sunlight that returns within this time belongs to the same event.
_LONGEST_PAUSE = np.timedelta64(3, "m")
#: The weight of each channel's correction in finding an event's peak. It is small, so that the peak is that of delta T
#: unless only channel 3b shows the event.
_EACH_CHANNELS_WEIGHT = 0.05
_GAIN_UNITS = "mW m-2 sr-1 (cm-1)-1 count-1"
_DESCRIPTIONS = {
    "ict_temperature": ("K", "Temperature of the ICT by its PRTs"),
    "prt_temperature": ("K", "Temperature of each PRT"),
    "ict_temperature_correction": ("K", "ICT temperature by the smoothed gain of channels 4 and 5, less the above"),
    "gain_raw": (_GAIN_UNITS, "Gain of each five lines"),
    "gain": (_GAIN_UNITS, "Gain freed of solar contamination and smoothed"),
    "space_count": ("count", "Mean of the space view before digitising"),
    "space_noise": ("count", "Standard deviation of the space view before digitising"),
    "nedt": ("K", "Noise of the ICT view as a temperature at 300 K"),
    "striping_index": ("1", "Within-line over line-to-line variance of the space view; 10 for pure noise"),
    "pathfinder_minus_delivered": ("K", "Change of the brightness temperature of a scene"),
    "slope_ratio": ("1", "Pathfinder slope of a solar channel over the file's"),
    "planck_adjustment": ("K", "The one change of the ICT's temperature that suits all thermal channels"),
    "planck_residual": ("K", "What that change leaves unexplained in each channel"),
    "channels_agree": ("1", "1 where the thermal channels agree about the ICT, 0 where they do not"),
    "latitude": ("degrees_north", "Middle of the scan"),
    "longitude": ("degrees_east", "Middle of the scan"),
    "event_latitude": ("degrees_north", "Middle of the scan at the event's peak"),
    "event_correction": ("K", "ict_temperature_correction at the event's peak"),
}


def diagnose(path: Any, **reader_kwargs: Any) -> xr.Dataset:
    """Return the state of the instrument along one file, from its telemetry alone.

    Parameters
    ----------
    path : path-like or satpy FSFile
        A Level 1b file of any name, plain or compressed, or a folder that holds one.
    **reader_kwargs
        The reader's options. The result has the lines that a Scene with these options would have.

    Returns
    -------
    xarray.Dataset
        What cannot be known is NaN. Each measured variable has ``units`` and a ``long_name``.

        - For each line ``y``: the ``ict_temperature`` and each PRT's ``prt_temperature``
          (K); ``ict_temperature_correction``, which is Trishchenko and Li's delta T (K); ``planck_adjustment`` (K)
          and ``channels_agree``, from Pearlman's test; ``quality_flags``; time and position as coordinates.
        - For each ``channel`` and line: ``gain_raw`` and the smoothed ``gain`` (radiance for one count),
          ``planck_residual`` (K), and ``pathfinder_minus_delivered`` (K) for scenes of 240, 270 and 300 K.
        - For each ``channel``: ``space_count`` and ``space_noise`` (counts) with their ``space_count_method``,
          ``space_level`` and ``space_histogram``; ``nedt`` (K at 300 K); Sullivan's ``striping_index``, which is
          10 for pure noise; and ``slope_ratio``, the Pathfinder solar slope over the file's.
        - For each ``event`` of solar contamination: ``event_start``, ``event_time``, ``event_end``,
          ``event_latitude`` (degrees) and ``event_correction`` (K).

    Raises
    ------
    Level1bError
        If the file is not AVHRR Level 1b.
    TypeError, ValueError
        If there are several files, or an option is unknown, or its value is not allowed.

    Warns
    -----
    Level1bWarning
        Once, if the file is damaged.
    """
    files = level1b_files(path)
    if len(files) != 1:
        raise ValueError(f"diagnose describes one file, and was given {len(files)}. Call it for each")
    granule = open_granule(files[0], check_options(reader_kwargs))
    granule.warn()
    return instrument_state(granule)


def instrument_state(granule: Granule) -> xr.Dataset:
    """Return the result of ``diagnose`` for a file that is open already."""
    prts, geolocation = granule.calibration.onboard.prts, granule.geolocation
    longitude, latitude = to_degrees(geolocation.track.at_tie_points(geolocation.scan, [MIDDLE_TIE_POINT])[..., 0])
    channels = xr.concat([_channel(granule, channel) for channel in granule.file.platform.channels], "channel")
    result = channels.drop_vars("correction").assign(
        ict_temperature=("y", prts.ict_k),
        prt_temperature=(("prt", "y"), prts.by_prt_k.T),
        ict_temperature_correction=channels["correction"].where(channels["channel"].isin(["4", "5"])).mean("channel"),
        quality_flags=("y", granule.flags, flag_attributes()),
    )
    result = result.assign_coords(
        acq_time=("y", granule.geolocation.time.astype("datetime64[ns]")),
        longitude=("y", longitude),
        latitude=("y", latitude),
        prt=[1, 2, 3, 4],
        scene_k=list(_SCENES_K),
    )
    lines = granule.chosen_lines()
    agreement = _agreement(granule, channels["correction"], lines)
    result = result.isel(y=lines).assign(agreement.data_vars)
    result = result.assign(_events(result, channels["correction"].isel(y=lines)))
    for name, (units, long_name) in _DESCRIPTIONS.items():
        result[name].attrs = {"units": units, "long_name": long_name}
    result.attrs = {
        "source": granule.name,
        "platform_name": granule.file.platform.name,
        "sensor": granule.file.platform.sensor,
        "gain_smoothing_method": granule.calibration.onboard.method,
        "planck_consistency": agreement.attrs["verdict"],
        "pathfinder_repairs": as_text(granule.faults),
        "pathfinder_version": __version__,
    }
    return result


@dataclass(frozen=True)
class _ViewVariance:
    """A view's variance in square counts: within a line, and of the lines' means about the mean of their minute."""

    within: float = np.nan
    between: float = np.nan
    #: That of one sample about the mean of its minute.
    total: float = np.nan


def _scatter(seconds: np.ndarray, samples: np.ndarray, view: View) -> _ViewVariance:
    if view.usable.sum() < _MIN_LINES or not samples.any():  # EPS files have a view's mean, but no samples
        return _ViewVariance()
    values = samples[view.usable].astype(np.float64)
    departure = values - np.median(values, axis=1, keepdims=True)
    sound = (np.abs(departure) <= _BIT_ERROR_COUNTS + _BIT_ERROR_SIGMAS * robust_sigma(departure)).all(axis=1)
    if sound.sum() < _MIN_LINES:
        return _ViewVariance()
    values, seconds = values[sound], seconds[view.usable][sound]
    means = values.mean(axis=1)
    between = np.mean((means - running_mean(seconds, means, _MINUTE_S)) ** 2)
    return _ViewVariance(values.var(axis=1, ddof=1).mean(), between, values.var(axis=1).mean() + between)


def _channel(granule: Granule, channel: str) -> xr.Dataset:
    """Return one channel's variables. Those that its kind does not have are NaN."""
    count = len(granule.file.lines)
    unknown = {
        **dict.fromkeys(("gain_raw", "gain", "correction"), ("y", np.full(count, np.nan))),
        "pathfinder_minus_delivered": (("scene_k", "y"), np.full((len(_SCENES_K), count), np.nan)),
        **dict.fromkeys(("space_count", "space_noise", "nedt", "striping_index", "slope_ratio"), np.nan),
        "space_count_method": "none",
        **dict.fromkeys(("space_level", "space_histogram"), ("level", np.full(_HISTOGRAM_LEVELS, np.nan))),
    }
    measure = _solar_channel if channel in SOLAR_CHANNELS else _thermal_channel
    return xr.Dataset(unknown | measure(granule, channel)).expand_dims(channel=[granule.file.platform.label(channel)])


def _space(granule: Granule, channel: str, view: View, fit: SpaceCount | None) -> dict[str, Any]:
    scatter = _scatter(granule.geolocation.seconds, granule.file.lines.space_view(SLOTS[channel]), view)
    striping = {"striping_index": scatter.within / scatter.between} if scatter.between > 0 else {}
    if fit is None:
        return striping
    return striping | {
        "space_count": fit.count,
        "space_noise": fit.noise,
        "space_count_method": fit.method,
        "space_level": ("level", fit.levels),
        "space_histogram": ("level", fit.population),
    }


def solar_slope(granule: Granule, channel: str, corrections: frozenset[str]) -> np.ndarray:
    """Return a solar channel's per cent of albedo for one count above space, on each line."""
    slope, *_ = coefficients(granule.calibration, channel, corrections).values.T
    return slope


def _solar_channel(granule: Granule, channel: str) -> dict[str, Any]:
    space = granule.calibration.solar_space[channel]
    ratio = solar_slope(granule, channel, SOLAR_CORRECTIONS) / solar_slope(granule, channel, frozenset())
    return _space(granule, channel, space.view, space.fit) | {"slope_ratio": finite_median(ratio)}


def _thermal_channel(granule: Granule, channel: str) -> dict[str, Any]:
    calibration = granule.calibration
    measured, band = calibration.onboard.channels[channel], calibration.constants.bands[channel]
    corrected = coefficients(calibration, channel, THERMAL_CORRECTIONS).values
    scene_counts, _ = _counts_of(band.radiance(np.array(_SCENES_K)), corrected)
    delivered_radiance = radiance(scene_counts, coefficients(calibration, channel, frozenset()).values)
    delivered_band, _ = thermal_band(calibration, channel, frozenset())
    change_k = _SCENES_K - delivered_band.temperature_k(delivered_radiance)

    ict = _scatter(granule.geolocation.seconds, granule.file.lines.ict_view(SLOTS[channel]), measured.ict)
    _, radiance_per_count = _counts_of(band.radiance(np.array([_NEDT_SCENE_K])), corrected)
    kelvin_per_count = finite_median(radiance_per_count) / band.radiance_per_k(_NEDT_SCENE_K)
    return _space(granule, channel, measured.space, measured.space_fit) | {
        "gain_raw": ("y", measured.raw),
        "gain": ("y", measured.gain),
        "correction": ("y", measured.correction_k),
        "pathfinder_minus_delivered": (("scene_k", "y"), change_k.T),
        "nedt": np.sqrt(ict.total) * kelvin_per_count,
    }


def _counts_of(scene_radiance: np.ndarray, quadratic: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Solve a0 + a1 C + a2 C^2 = N for each line and scene. Return C, and the size of dN/dC there."""
    a0, a1, a2 = quadratic.T[..., np.newaxis]
    excess = a0 - scene_radiance
    slope = np.sqrt(a1**2 - 4 * a2 * excess)
    return 2 * excess / (slope - a1), slope  # this form of the root also holds where a2 is zero


def _planck_fit(granule: Granule, correction_k: xr.DataArray, lines: np.ndarray) -> xr.Dataset:
    """Apply Pearlman's test to the ICT's radiance as each channel measures it with its smoothed gain."""
    bands = {granule.file.platform.label(name): band for name, band in granule.calibration.constants.bands.items()}
    ict_k = granule.calibration.onboard.prts.ict_k[lines]
    seen = []
    for name, band in bands.items():
        steady_k = running_mean(granule.geolocation.seconds, correction_k.sel(channel=name).values, BLOCK_S)
        seen.append(band.radiance(ict_k + steady_k[lines]))
    constants = [(band.wavenumber_cm1, band.band_offset_k, band.band_slope) for band in bands.values()]
    coordinates: dict[str, Any] = {"channel": list(bands)}
    for name, values in zip(("wavenumber", "band_offset_k", "band_slope"), np.transpose(constants), strict=True):
        coordinates[name] = ("channel", values)
    measured = xr.DataArray(seen, coordinates, ("channel", "y"))
    measured = measured.where(np.isfinite(correction_k.isel(y=lines)))
    try:
        return planck_consistency(measured, xr.DataArray(ict_k, dims="y")).reset_coords(drop=True)
    except NotEnoughDataError:
        unknown = measured.reset_coords(drop=True) * np.nan
        return xr.Dataset({"adjustment": unknown.sum("channel", min_count=1), "residual_k": unknown})


def _agreement(granule: Granule, correction_k: xr.DataArray, lines: np.ndarray) -> xr.Dataset:
    """Return on which lines the thermal channels agree about the ICT, and a verdict for the whole file."""
    fit = _planck_fit(granule, correction_k, lines)
    residual_k = fit["residual_k"].reindex(channel=correction_k["channel"])
    change_k = residual_k - residual_k.shift(y=round(BLOCK_S / granule.file.period_s))
    limit_k = [max(_AGREEMENT_K, _AGREEMENT_SIGMAS * robust_sigma(row[np.isfinite(row)])) for row in change_k.values]
    departs = abs(residual_k) > xr.DataArray(limit_k, dims="channel")
    agree = (~departs.any("channel")).where(fit["adjustment"].notnull())
    if not agree.count():
        verdict = "unknown: fewer than two thermal channels have a smoothed gain"
    elif departs.any():
        worst = abs(residual_k).where(departs, 0).max("y")
        verdict = (
            f"disagree on {int((agree == 0).sum())} of {int(agree.count())} lines: "
            f"channel {worst.idxmax().item()} departs by up to {float(worst.max()):.2f} K"
        )
    else:
        verdict = f"agree within {float(abs(residual_k).max()):.2f} K"
    variables = {"planck_adjustment": fit["adjustment"], "planck_residual": residual_k, "channels_agree": agree}
    return xr.Dataset(variables, attrs={"verdict": verdict})


def _events(health: xr.Dataset, correction_k: xr.DataArray) -> dict[str, tuple[str, np.ndarray]]:
    """Return the start, peak and end of each event of solar contamination. A short pause does not end an event."""
    time, lag_k = health["acq_time"].values, np.nan_to_num(health["ict_temperature_correction"].values)
    spans: list[tuple[int, int]] = []
    for start, stop in runs(has(health["quality_flags"].values, Flag.SUNLIT_TARGET)):
        if spans and time[start] - time[spans[-1][1] - 1] < _LONGEST_PAUSE:
            start = spans.pop()[0]
        spans.append((start, stop))
    strength = np.abs(lag_k) + _EACH_CHANNELS_WEIGHT * np.nan_to_num(np.abs(correction_k.values)).sum(axis=0)
    peaks = [start + int(np.argmax(strength[start:stop])) for start, stop in spans]
    return {
        "event_start": ("event", time[[start for start, _ in spans]]),
        "event_time": ("event", time[peaks]),
        "event_end": ("event", time[[stop - 1 for _, stop in spans]]),
        "event_latitude": ("event", health["latitude"].values[peaks]),
        "event_correction": ("event", health["ict_temperature_correction"].values[peaks]),
    }
