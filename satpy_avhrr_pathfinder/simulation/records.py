"""Series of cloudy passes over Greece, for the manual's recipes. They need the shoreline extra."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..geolocation.land import gshhg_is_land
from ..platforms import THERMAL_CHANNELS
from .clouds import CloudyEarth
from .instrument import Recording, Simulation, simulate

#: By how much the lake, the sea and the land warm from one day of ``ten_days`` to the next.
WARMING_K_PER_DAY = 0.2
#: By how much the second satellite of ``hand_over`` reads warmer than the first.
BIAS_K = 0.3
_CLOUD_SHARES = (0.2, 0.5, 0.1, 0.97, 0.4, 0.3, 0.7, 0.1, 0.5, 0.3)
#: Each satellite's year of launch, and the years in which it is simulated.
_SERVICE = {"NOAA-18": (2005, range(2007, 2016)), "NOAA-19": (2009, range(2012, 2018))}


def ten_days() -> Iterator[Recording]:
    """Yield an afternoon pass of NOAA-19 for each day from 1 to 10 June 2010."""
    for day, cloud in enumerate(_CLOUD_SHARES):
        date = np.datetime64("2010-06-01") + np.timedelta64(day, "D")
        yield _over_greece("NOAA-19", date, 14.0, CloudyEarth(cloud, seed=day), WARMING_K_PER_DAY * day, lines=160)


def hand_over() -> Iterator[Recording]:
    """Yield a pass in each June for two satellites whose orbits drift to later hours, when the land has cooled."""
    for platform, (launch, years) in _SERVICE.items():
        for year in years:
            node_hour = 13.7 + 0.03 * (year - launch) ** 2
            earth, bias_k = CloudyEarth(0.3, seed=year - launch), BIAS_K * (platform == "NOAA-19")
            land_k = 12 * (np.cos(2 * np.pi * (node_hour - 13.7) / 24) - 1)
            yield _over_greece(platform, np.datetime64(f"{year}-06-21"), node_hour, earth, bias_k, land_k, lines=80)


def _over_greece(
    platform: str,
    date: np.datetime64,
    node_hour: float,
    clouds: CloudyEarth,
    warmer_k: float,
    land_k: float = 0.0,
    *,
    lines: int,
) -> Recording:
    """Return a northbound pass centred near 21 E, 39.5 N. All is ``warmer_k`` warmer, and land by ``land_k`` more."""

    def earth(longitude_deg: np.ndarray, latitude_deg: np.ndarray, sun: np.ndarray) -> dict[str, np.ndarray]:
        scene = clouds(longitude_deg, latitude_deg, sun)
        offset_k = warmer_k + land_k * gshhg_is_land(longitude_deg, latitude_deg)
        return scene | {channel: scene[channel] + offset_k for channel in THERMAL_CHANNELS}

    start = date + np.timedelta64(round(60 * node_hour) - 112, "m")
    angle_deg = 39.9 - lines / 68  # the satellite flies a degree in 34 lines
    settings = Simulation(platform, lines=lines, start=str(start), angle_deg=angle_deg, node_hour=node_hour)
    return simulate(replace(settings, earth=earth, seed=clouds.seed))
