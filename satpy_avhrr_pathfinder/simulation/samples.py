"""Small simulated files with a known truth, on which the manual's examples can be tried without real data."""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..calibration.constants.instrument import instrument_constants
from ..geolocation.land import gshhg_is_land
from ..platforms import PLATFORMS, SOLAR_CHANNELS, THERMAL_CHANNELS
from ..sphere import normalised, to_vectors
from .earth import Earth, invented_earth
from .instrument import Recording, Simulation, simulate
from .orbit import scan_frames, two_line_elements
from .records import hand_over, ten_days
from .writer import write

#: How the instrument that flies over the desert differs from the tables.
_DESERT_SLOPES = {"1": {"slope": 0.06, "s1": 3.0, "s2": 0.0}, "2": {"slope": 0.07, "s1": -1.0, "s2": 0.0}}
_DOME_C = (123.35, -75.1)
#: A little less than half the swath, as an angle at the Earth's centre.
_HALF_SWATH_RAD = 0.22


def write_sample(name: str, folder: str | os.PathLike = ".") -> Path:
    """Write one sample into a new folder of its name, and return that folder.

    The samples are ``sunlit``, ``desert``, ``coast``, ``noaa-19`` and ``noaa-18``, whose tracks cross, ``dome-c``,
    and the series of passes ``greece`` and ``hand-over``.
    """
    samples: dict[str, Any] = {
        "sunlit": lambda: [simulate(Simulation(lines=1800, event_minute=7, earth=_grey_earth, keep_truth=False))],
        "desert": lambda: map(over_libya, range(0, 450, 50)),
        "coast": lambda: [over_aegean(clock_error_s=-1.2)],
        "noaa-19": lambda: overpass_pair()[:1],
        "noaa-18": lambda: overpass_pair(warmer_k=0.3, brighter=1.04)[1:],
        "dome-c": over_dome_c,
        "greece": ten_days,
        "hand-over": hand_over,
    }
    if name not in samples:
        raise ValueError(f"there is no sample {name!r}. The samples are: {', '.join(samples)}")
    target = Path(folder) / name
    target.mkdir(parents=True, exist_ok=True)
    for recording in samples[name]():
        path = write(recording, target)
        path.replace(path.with_name(f"simulated.{path.name}"))
    return target


def _scene(percent: Any, kelvin: Any, shape: tuple[int, ...]) -> dict[str, np.ndarray]:
    solar = dict.fromkeys(SOLAR_CHANNELS, np.broadcast_to(percent, shape))
    return solar | dict.fromkeys(THERMAL_CHANNELS, np.broadcast_to(kelvin, shape))


def _grey_earth(longitude_deg: np.ndarray, latitude_deg: np.ndarray, sun: np.ndarray) -> dict[str, np.ndarray]:
    return _scene(20.0, 280.0, sun.shape)


def over_aegean(cloud: float = 0.2, **settings: Any) -> Recording:
    """Return a pass over real coasts by day."""
    usual = Simulation(start="2010-06-21T12:10", angle_deg=33, lines=330, earth=invented_earth(gshhg_is_land, cloud))
    return simulate(replace(usual, **settings))


def smooth_earth(warmer_k: float = 0.0, per_k: float = 0.0, brighter: float = 1.0) -> Earth:
    """Return an Earth that warms towards the pole, with a few edges, as an instrument with these errors sees it."""

    def earth(longitude_deg: np.ndarray, latitude_deg: np.ndarray, sun: np.ndarray) -> dict[str, np.ndarray]:
        kelvin = 250 + 5 * (latitude_deg - 74) + 8 * (np.sin(2 * longitude_deg) > 0.9)
        return _scene(brighter * (kelvin - 200), kelvin + warmer_k + per_k * (kelvin - 250), sun.shape)

    return earth


def overpass_pair(second_kind: str = "GAC", **errors: float) -> tuple[Recording, Recording]:
    """Return two satellites that cross the same place 40 s apart. The second has the errors of ``smooth_earth``."""
    first = Simulation(lines=300, angle_deg=70, earth=smooth_earth())
    second = replace(first, platform="NOAA-18", kind=second_kind, start="2010-06-21T11:00:40", node_hour=14.1, seed=1)
    return simulate(first), simulate(replace(second, earth=smooth_earth(**errors)))


def over_libya(day: int, cloud: bool = False, minute: int = 0) -> Recording:
    """Return a view of a desert with Rao's reflectances and a yearly cycle, so many days into 2010."""
    start = np.datetime64("2010-01-01T12:00") + np.timedelta64(day, "D") + np.timedelta64(minute, "m")
    season = 1 + 0.02 * np.cos(2 * np.pi * day / 365.25 + 1)

    def desert(longitude_deg: np.ndarray, latitude_deg: np.ndarray, sun: np.ndarray) -> dict[str, np.ndarray]:
        covered = cloud & (longitude_deg > 28.5)
        solar = {"1": 37.8 * season + 30 * covered, "2": 42.6 * season + 30 * covered}
        return _scene(60.0, 310 - 50 * covered, sun.shape) | solar

    settings = Simulation(start=str(start), lines=40, angle_deg=21.5, node_hour=14.1, earth=desert)
    return simulate(replace(settings, coefficients=_DESERT_SLOPES, seed=day))


def over_dome_c(days: int = 2) -> Iterator[Recording]:
    """Yield 20 seconds of each pass of NOAA-19 over Dome C, from 1 January 2010. The snow warms with the Sun."""
    start = np.datetime64("2010-01-01", "ms")
    elements, time = two_line_elements(start, 0, 14), start + np.arange(0, 86_400 * days, 5).astype("timedelta64[s]")
    satellite = normalised(scan_frames(elements, time)[:, 0])
    nearness = satellite @ to_vectors(*np.array([_DOME_C]).T)[0]
    is_nearest = (nearness[1:-1] > nearness[:-2]) & (nearness[1:-1] > nearness[2:])

    def snow(longitude_deg: np.ndarray, latitude_deg: np.ndarray, sun: np.ndarray) -> dict[str, np.ndarray]:
        return _scene(80.0, 228 + 30 * sun, sun.shape)

    for seed, moment in enumerate(time[1:-1][is_nearest & (nearness[1:-1] > np.cos(_HALF_SWATH_RAD))]):
        first = str(moment - np.timedelta64(10, "s"))
        yield simulate(Simulation(start=first, lines=40, elements=elements, earth=snow, seed=seed))


def thermal_vacuum(noise: float = 0.1) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the counts of a blackbody and of the ICT, for channel 4 of NOAA-7 as in table 2 of Rao (1993)."""
    space_radiance, a, b, c = -5.16, 0.89783, 0.0004819, 5.25
    band: Any = instrument_constants(PLATFORMS["NOAA-7"]).bands["4"]
    settings_k = {"scene_k": np.r_[175:290:10, 290:320:5].astype(float), "ict_k": 273.15 + np.arange(10, 31, 5)}
    scene_k, ict_k = (xr.DataArray(values, {name: values}) for name, values in settings_k.items())
    gain = -0.17 * (1 + 0.002 * (ict_k - 288))
    linear = (np.sqrt(a**2 + 4 * b * (band.radiance(scene_k) - c)) - a) / (2 * b)
    counts, ict_count = (990 + (item - space_radiance) / gain for item in (linear, band.radiance(ict_k)))
    return counts + np.random.default_rng(0).normal(0, noise, counts.shape), ict_count
