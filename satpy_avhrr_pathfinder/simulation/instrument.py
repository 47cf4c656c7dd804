"""The instrument: a nonlinear detector whose gain drifts, PRTs that lag, and digitised noise."""

from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..calibration.constants.instrument import Constants, decimal_year, delivered_space_radiances, instrument_constants
from ..calibration.solar import sun_distance_squared_au
from ..geolocation.angles import sun_vectors
from ..platforms import PLATFORMS, SLOTS, SOLAR_CHANNELS, THERMAL_CHANNELS, Platform
from ..series import cache_sized
from ..sphere import to_degrees
from .earth import Earth, invented_earth
from .orbit import ORBITS_PER_DAY, ground_verticals, scan_frames, two_line_elements

#: The counts of space and of an ICT at 288 K, as on the real NOAA-17.
_THERMAL_LEVELS = {"3b": (991.3, 790.0), "4": (990.6, 470.0), "5": (989.8, 450.0)}
_PRT_OFFSETS_K = np.array([0.3, -0.35, 0.15, -0.1])
_FRAME_SYNC = (644, 367, 860, 413, 527, 149)
#: A GAC pixel is the mean of this many digitised samples, rounded again (POD guide, 3.1).
_GAC_SAMPLES = 4
#: The intensity of the light on the ICT, against the time from ``event_minute`` in units of the event's width.
EVENT_SHAPES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "gaussian": lambda time: np.exp(-0.5 * time**2),
    "box": lambda time: 1.0 * (np.abs(time) < 1.25),
    "triangle": lambda time: np.maximum(1 - np.abs(time) / 2.5, 0),
    "sudden": lambda time: (time > -1) * np.exp(-np.abs(time + 1) / 2),
    "double": lambda time: np.exp(-2 * (time + 1.5) ** 2) + 0.7 * np.exp(-2 * (time - 1.5) ** 2),
}
#: Events as real telemetry shows them, against the minutes from their onset: the added rate of the PRTs' warming in
#: kelvin a minute, the dip of all channels in kelvin, and the further dip of 3b. The sample of NOAA-16 lacks channels 4
#: and 5, so its lag is assumed.
REAL_EVENTS: dict[str, dict[str, tuple[list[float], list[float]]]] = {
    "NOAA-17": {
        "rate": ([0, 0.3, 12, 40, 60, 100], [0, 0.085, 0.07, 0.04, -0.05, -0.06]),
        "lag": ([0, 0.4, 1, 3, 7, 10], [0, 0.14, 0.08, 0, -0.03, 0]),
        "light": ([0, 0.6, 2.2, 4.5, 7, 8.2, 9.5, 11, 14], [0, 0.3, 0.47, 0.36, 0.18, 0.46, 0.56, 0.5, 0]),
    },
    "NOAA-16": {
        "rate": ([0, 0.8, 2, 4, 9, 13, 30, 100], [0, 0.21, 0.17, 0.1, 0.04, 0.07, 0, -0.05]),
        "lag": ([0, 0.8, 2, 4, 9], [0, 0.2, 0.15, 0.05, 0]),
        "light": ([0, 1, 2, 4, 6, 10, 13, 17, 20, 25, 29], [0, 1.05, 1.15, 0.52, 0.5, 0, 0.1, 0.23, 0.06, 0.05, 0]),
    },
}
#: The shape of a real change, against the time from its ``minute`` in units of its ``minutes``.
CHANGE_SHAPES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "step": lambda time: 1.0 * (time >= 0),
    "ramp": lambda time: np.clip(time, 0, 1),
    "settling": lambda time: np.exp(-np.maximum(time, 0)),
    "swing": lambda time: np.sin(2 * np.pi * time) / 2,
    "bump": lambda time: np.exp(-0.5 * time**2),
}


@dataclass(frozen=True)
class Change:
    """A real change of the instrument, which NOAA's coefficients follow."""

    shape: str  #: one of ``CHANGE_SHAPES``
    minute: float = 0.0
    minutes: float = 1.0
    gain: tuple[float, float, float] = (0.0, 0.0, 0.0)  #: its size in 3b, 4 and 5, as a share of the gain
    space_counts: float = 0.0  #: in the zero of all thermal counts
    ict_k: float = 0.0  #: in the ICT's temperature, which the PRTs follow without lag

    def share(self, minutes: np.ndarray) -> np.ndarray:
        """Return the share of the change's size that holds at these times."""
        return CHANGE_SHAPES[self.shape]((minutes - self.minute) / self.minutes)


@dataclass(frozen=True)
class Simulation:
    """The settings of a simulated instrument, its orbit and its scene."""

    platform: str = "NOAA-19"
    kind: str = "GAC"
    lines: int = 120
    start: str | None = None  #: by default 500 days after launch
    first_number: int = 1
    angle_deg: float = 10.0  #: past the ascending node, at the start
    node_hour: float = 14.0
    elements: tuple[str, str] | None = None  #: an orbit, instead of the last two
    event_minute: float | None = None  #: when sunlight strikes the ICT
    event_shape: str = "gaussian"  #: one of ``EVENT_SHAPES``, or of ``REAL_EVENTS``, which have their own sizes
    event_width_minutes: float = 1.3
    cooling_minutes: float = 9.0  #: the time constant of the ICT's surface
    lag_minutes: float = 1.5  #: that of its PRTs
    lag_k: float = 0.6  #: the most by which the PRTs then read too low
    stray_light_k: float = 0.9  #: what that light adds to the ICT in 3b
    changes: tuple[Change, ...] = ()
    noise: float = 0.35  #: counts, in each sample of the thermal channels before it is digitised
    solar_noise: float = 0.2
    dark_offset: float = 0.3  #: true space count less the tabulated one
    lines_3a: tuple[int, int] = (0, 0)
    clock_error_s: float = 0.0
    roll_samples: float = 0.0  #: the pixels see what the anchors place this much further along the scan
    coefficients: Mapping = field(default_factory=dict)  #: how this instrument differs from the tables
    earth: Earth = field(default_factory=invented_earth)
    keep_truth: bool = True
    seed: int = 0


@dataclass
class Recording:
    """What goes into a file, in the file's own terms, and the truth. Tests damage it before it is written."""

    platform: Platform
    kind: str
    elements: tuple[str, str]
    constants: Constants
    number: np.ndarray
    time: np.ndarray
    quality: np.ndarray
    mode_3: np.ndarray  #: 0 for 3b, 1 for 3a, 2 in transition
    anchors_deg: np.ndarray  #: (line, anchor, latitude and longitude)
    anchor_count: np.ndarray
    solar_zenith_deg: np.ndarray
    altitude_km: np.ndarray
    telemetry: np.ndarray
    solar: np.ndarray  #: (line, channel, 5)
    thermal: np.ndarray  #: (line, channel, 3)
    counts: np.ndarray  #: (line, pixel, slot)
    #: By channel, what each recorded count truly stands for; and time, longitude, latitude and lag_k. For a
    #: thermal channel such as 4, gain_4 and space_4 are the true gain and space count of each line.
    truth: dict[str, np.ndarray]

    def take(self, lines: np.ndarray | slice) -> "Recording":
        """Return a copy with the chosen lines, in the chosen order."""
        arrays: dict[str, Any] = {
            name: value[lines].copy() for name, value in vars(self).items() if isinstance(value, np.ndarray)
        }
        return replace(self, **arrays, truth={name: value[lines].copy() for name, value in self.truth.items()})


def _sunlight(minutes: np.ndarray, settings: Simulation) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the warming of the ICT, the lag of its PRTs behind that, and what the light adds in 3b, all in kelvin."""
    if settings.event_minute is None:
        return minutes * 0, minutes * 0, minutes * 0
    step = 0.02
    since = np.arange(-max(10, 4 * settings.event_width_minutes), 90, step)
    if event := REAL_EVENTS.get(settings.event_shape):
        rate, lag, light = (np.interp(since, *event[name]) for name in ("rate", "lag", "light"))
        curves = (np.cumsum(rate) * step + lag, lag, light)
    else:
        curves = _lagging_event(since, settings)
    warming, behind, lit = (np.interp(minutes - settings.event_minute, since, curve) for curve in curves)
    return warming, behind, lit


def _lagging_event(since: np.ndarray, settings: Simulation) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the same three curves for an ICT and PRTs that each respond with one time constant."""
    light = EVENT_SHAPES[settings.event_shape](since / settings.event_width_minutes)

    def follow(values: np.ndarray, time_constant_min: float) -> np.ndarray:
        memory = np.exp(-(since - since[0]) / time_constant_min)
        return np.convolve(values, memory / memory.sum())[: len(values)]

    surface = follow(light, settings.cooling_minutes)
    lag = surface - follow(surface, settings.lag_minutes)
    return surface * settings.lag_k / lag.max(), lag * settings.lag_k / lag.max(), light * settings.stray_light_k


def _digitised(random: np.random.Generator, level: np.ndarray, noise: float, samples: int) -> np.ndarray:
    return np.clip(np.rint(level[:, np.newaxis] + random.normal(0, noise, (len(level), samples))), 0, 1023)


def _earth_counts(random: np.random.Generator, exact: np.ndarray, noise: float, gac: bool) -> np.ndarray:
    """Add noise and digitise. In GAC, do so for four samples, and round their mean."""
    samples = random.standard_normal((_GAC_SAMPLES if gac else 1, *exact.shape), dtype=np.float32)
    # A quarter of the means are ties. Rounding them to even would favour even counts, so they fall by chance.
    tie_break = np.float32(0.1) * np.sign(samples[0] - samples[-1])
    samples *= noise
    samples += exact.astype(np.float32)
    np.rint(samples, out=samples)
    return np.clip(np.rint(samples.mean(axis=0) + tie_break), 0, 1023).astype(np.float64)


def _prt_counts(recording: Recording, read_k: np.ndarray) -> np.ndarray:
    scan = (recording.number - 1) * (3 if recording.kind == "GAC" else 1) + 1
    counts, grid = np.zeros(len(scan)), np.arange(1024.0)
    for index, prt in enumerate(recording.constants.prts):
        lines = scan % 5 == index + 1
        counts[lines] = np.interp(read_k[lines] + _PRT_OFFSETS_K[index], prt.temperature_k(grid), grid)
    return counts


def _run_thermal(recording: Recording, settings: Simulation, random: np.random.Generator) -> None:
    """Fill in the thermal telemetry, NOAA's coefficients, and each channel's true gain and space count."""
    minutes = (recording.time - recording.time[0]) / np.timedelta64(1, "m")
    phase = np.deg2rad(settings.angle_deg) + 2 * np.pi * minutes * ORBITS_PER_DAY / 1440
    warming_k, lag_k, light_k = _sunlight(minutes, settings)
    changes = [(change, change.share(minutes)) for change in settings.changes]
    true_k = 288.5 + 0.8 * np.sin(phase - 0.9) + warming_k + sum(change.ict_k * share for change, share in changes)
    recording.truth["lag_k"] = lag_k
    recording.telemetry[:, 17:20] = _digitised(random, _prt_counts(recording, true_k - lag_k), 0.4, 3)
    for channel in (name for name in THERMAL_CHANNELS if name in recording.platform.channels):
        band, bend = recording.constants.bands[channel], recording.constants.nonlinearity[channel]
        (usual_space, ict), slot = _THERMAL_LEVELS[channel], SLOTS[channel]
        drift = 1 + 0.003 * np.sin(phase + slot) + 0.0006 * np.sin(2 * phase + 1)
        drift += sum(change.gain[slot - 2] * share for change, share in changes)
        gain = drift * (band.radiance(288.0) - bend.space_radiance) / (ict - usual_space)
        space = np.full(len(gain), usual_space) + sum(change.space_counts * share for change, share in changes)
        recording.truth |= {f"gain_{channel}": gain, f"space_{channel}": space}
        seen = band.radiance(true_k + (channel == "3b") * light_k)
        ict_count = space + (seen - bend.space_radiance) / gain
        recording.telemetry[:, 20 + slot : 52 : 3] = _digitised(random, ict_count, settings.noise, 10)
        recording.telemetry[:, 52 + slot : 102 : 5] = _digitised(random, space, settings.noise, 10)

        # NOAA believes the PRTs. POD files hold a straight line, and KLM files the whole curve.
        if recording.platform.family == "POD":
            zero = delivered_space_radiances(recording.platform, channel, recording.time[0])[-1]
            bend = replace(bend, space_radiance=zero, a=1.0, b=0.0, c=0.0)
        slope = (band.radiance(true_k - lag_k) - bend.space_radiance) / (ict_count - space)
        linear = bend.space_radiance + slope * (np.array([[0.0], [500.0], [1000.0]]) - space)
        points = bend.a * linear + bend.b * linear**2 + bend.c
        recording.thermal[:, slot - 2] = np.linalg.solve(np.vander([0, 500, 1000], increasing=True), points).T


def _run_solar(recording: Recording, settings: Simulation, random: np.random.Generator) -> dict[str, np.ndarray]:
    """Fill in the solar telemetry and NOAA's coefficients. Return each channel's true albedo at every count."""
    tables = {}
    for channel in (name for name in SOLAR_CHANNELS if name in recording.platform.channels):
        row, slot = recording.constants.solar[channel], SLOTS[channel]
        growth, dark = row.growth(decimal_year(recording.time[0])), row.dark_count + settings.dark_offset
        high, switch = np.nan_to_num(row.slope_high, nan=row.slope), np.nan_to_num(row.switch_count, nan=500)
        count = np.arange(1024.0)
        tables[channel] = growth * (
            row.slope * (np.minimum(count, switch) - dark) + high * np.maximum(count - switch, 0)
        )
        lines = recording.mode_3 == 1 if channel == "3a" else recording.mode_3 >= 0
        view = _digitised(random, np.full(lines.sum(), dark), settings.solar_noise, 10)
        recording.telemetry[lines, 52 + slot : 102 : 5] = view
        if channel == "3a":
            recording.telemetry[lines, 22:52:3] = view
        # NOAA's coefficients date from before launch: they know neither the darkening nor the true zero.
        low, high, stale = 0.96 * row.slope, 0.96 * high, row.dark_count - 0.5
        recording.solar[:, slot] = low, -low * stale, high, low * (switch - stale) - high * switch, np.floor(switch)
    return tables


def simulate(settings: Simulation) -> Recording:
    """Return what the instrument records with these settings, and the truth."""
    platform, count, gac = PLATFORMS[settings.platform], settings.lines, settings.kind == "GAC"
    start = np.datetime64(settings.start, "ms") if settings.start else platform.launch + np.timedelta64(12_011, "h")
    time = start + np.rint(np.arange(count) * (500 if gac else 1000 / 6)).astype("timedelta64[ms]")
    elements = settings.elements or two_line_elements(start, settings.angle_deg, settings.node_hour)
    half_width_deg, pod = 55.25 if platform.name == "NOAA-16" else 55.37, platform.family == "POD"
    frames = scan_frames(elements, time)
    anchors = ground_verticals(frames, 40 * np.arange(51) + (23.5 if pod and gac else 24), half_width_deg)
    mode_3 = np.zeros(count, dtype=np.int64)
    mode_3[slice(*settings.lines_3a)] = 1
    mode_3[np.flatnonzero(np.diff(mode_3)) + 1] = 2
    samples = (5 * np.arange(409) + (3.5 if pod else 1.5) if gac else np.arange(2048.0)) + settings.roll_samples
    recording = Recording(
        platform=platform,
        kind=settings.kind,
        elements=elements,
        constants=instrument_constants(platform, overrides=settings.coefficients),
        number=settings.first_number + np.arange(count),
        time=time,
        quality=np.zeros(count, dtype=np.int64),
        mode_3=mode_3,
        anchors_deg=np.stack(to_degrees(anchors)[::-1], axis=-1),
        anchor_count=np.full(count, 51),
        solar_zenith_deg=np.rad2deg(np.arccos(np.einsum("lia,li->la", anchors, sun_vectors(time)).clip(-1, 1))),
        altitude_km=np.linalg.norm(frames[:, 0], axis=1) - 6378.137 + 21.385 * frames[:, 1, 2] ** 2,
        telemetry=np.zeros((count, 103), dtype=np.int64),
        solar=np.zeros((count, 3, 5)),
        thermal=np.zeros((count, 3, 3)),
        counts=np.zeros((count, len(samples), 5), dtype=np.uint16),
        truth={"time": time - np.timedelta64(round(1000 * settings.clock_error_s), "ms")},
    )
    recording.telemetry[:, :6] = _FRAME_SYNC
    random = np.random.default_rng(settings.seed)
    _run_thermal(recording, settings, random)
    tables = _run_solar(recording, settings, random)

    frames = scan_frames(elements, recording.truth["time"])
    if settings.keep_truth:
        shape = recording.counts.shape[:2]
        recording.truth |= {
            name: np.full(shape, np.nan, np.float32) for name in (*platform.channels, "longitude", "latitude")
        }

    def observe(lines: slice) -> None:
        up = ground_verticals(frames[lines], samples, half_width_deg)
        _observe(recording, settings, lines, up, tables, np.random.default_rng([settings.seed, 1, lines.start]))

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(observe, cache_sized(count, len(samples))))
    if platform.generation == 1:  # the fifth slot repeats channel 4
        recording.counts[..., 4], recording.thermal[:, 2] = recording.counts[..., 3], recording.thermal[:, 1]
        recording.telemetry[:, 24:52:3] = recording.telemetry[:, 23:52:3]
        recording.telemetry[:, 56:102:5] = recording.telemetry[:, 55:102:5]
    return recording


def with_other_views(recording: Recording, settings: Simulation) -> Recording:
    """Return a copy of a five-channel recording with the thermal telemetry of other settings.

    The pixels need not be simulated again. Their truth still holds, unless the settings have other ``changes``: then
    it is what ``true_temperature_k`` gives.
    """
    copy = recording.take(slice(None))
    _run_thermal(copy, settings, np.random.default_rng(settings.seed))
    return copy


def true_temperature_k(
    recording: Recording, channel: str, counts: np.ndarray, lines: slice = slice(None)
) -> np.ndarray:
    """Return what a thermal channel's (line, pixel) counts truly stand for."""
    band, bend = recording.constants.bands[channel], recording.constants.nonlinearity[channel]
    space, gain = (recording.truth[f"{name}_{channel}"][lines, np.newaxis] for name in ("space", "gain"))
    linear = bend.space_radiance + gain * (counts - space)
    return band.temperature_k(bend.a * linear + bend.b * linear**2 + bend.c)


def _observe(
    recording: Recording,
    settings: Simulation,
    lines: slice,
    up: np.ndarray,
    tables: dict[str, np.ndarray],
    random: np.random.Generator,
) -> None:
    """Fill in the counts of some lines, and what they stand for."""
    truth = dict(zip(("longitude", "latitude"), (item.astype(np.float32) for item in to_degrees(up)), strict=True))
    sun = np.einsum("lip,li->lp", up, sun_vectors(recording.truth["time"][lines])).astype(np.float32)
    scene, distance = (
        settings.earth(truth["longitude"], truth["latitude"], sun),
        sun_distance_squared_au(recording.time[0]),
    )
    gac = recording.kind == "GAC"
    for channel in recording.platform.channels:
        if channel in tables:
            exact = np.interp(scene[channel] * np.maximum(sun, 0) / distance, tables[channel], np.arange(1024))
            count = _earth_counts(random, exact, settings.solar_noise, gac)
            value = tables[channel][count.astype(np.intp)] * distance
        else:
            band, bend = recording.constants.bands[channel], recording.constants.nonlinearity[channel]
            space, gain = (recording.truth[f"{name}_{channel}"][lines, np.newaxis] for name in ("space", "gain"))
            excess = band.radiance(scene[channel]) - bend.c
            linear = 2 * excess / (bend.a + np.sqrt(bend.a**2 + 4 * bend.b * excess))
            count = _earth_counts(random, space + (linear - bend.space_radiance) / gain, settings.noise, gac)
            value = true_temperature_k(recording, channel, count, lines)
        mode = recording.mode_3[lines, np.newaxis]
        on = {"3a": mode == 1, "3b": mode == 0}.get(channel, mode >= 0)
        np.copyto(recording.counts[lines, :, SLOTS[channel]], count, casting="unsafe", where=on)
        truth[channel] = np.where(on, value, np.nan)
    for name in truth.keys() & recording.truth.keys():
        recording.truth[name][lines] = truth[name]
