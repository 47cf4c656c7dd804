"""Simulated scenes with an injected truth, for the validation methods."""

from dataclasses import replace

import numpy as np
import xarray as xr
from support import ramp

from satpy_avhrr_pathfinder.calibration.constants.instrument import instrument_constants
from satpy_avhrr_pathfinder.platforms import PLATFORMS
from satpy_avhrr_pathfinder.simulation import Simulation, simulate
from satpy_avhrr_pathfinder.simulation.earth import invented_earth
from satpy_avhrr_pathfinder.validation.navigation import gshhg_is_land


def over_aegean(cloud=0.2, **settings):
    settings = {"start": "2010-06-21T12:10", "angle_deg": 33, "lines": 330} | settings
    return simulate(Simulation(**settings, earth=invented_earth(gshhg_is_land, cloud)))


def smooth_earth(warmer_k=0.0, per_k=0.0, brighter=1.0):
    def earth(longitude, latitude, sun):
        kelvin = 250 + 5 * (latitude - 74) + 8 * (np.sin(2 * longitude) > 0.9)
        solar = dict.fromkeys(("1", "2", "3a"), brighter * (kelvin - 200))
        return solar | dict.fromkeys(("3b", "4", "5"), kelvin + warmer_k + per_k * (kelvin - 250))

    return earth


def overpass_pair(second_kind="GAC", **changes):
    """Return two satellites that cross the same place 40 s apart. The second sees it with the changes."""
    first = Simulation(lines=300, angle_deg=70, earth=smooth_earth())
    second = replace(first, platform="NOAA-18", kind=second_kind, start="2010-06-21T11:00:40", node_hour=14.1, seed=1)
    return simulate(first), simulate(replace(second, earth=smooth_earth(**changes)))


TRUE_SLOPES = {"1": {"slope": 0.06, "s1": 3.0, "s2": 0.0}, "2": {"slope": 0.07, "s1": -1.0, "s2": 0.0}}


def over_libya(day, cloud=False, minute=0):
    start = np.datetime64("2010-01-01T12:00") + np.timedelta64(day, "D") + np.timedelta64(minute, "m")
    season = 1 + 0.02 * np.cos(2 * np.pi * day / 365.25 + 1)

    def desert(longitude, latitude, sun):
        covered = cloud & (longitude > 28.5)
        scene = {
            "1": 37.8 * season + 30 * covered,
            "2": 42.6 * season + 30 * covered,
            "3a": 60,
            "4": 310 - 50 * covered,
        }
        return ramp(longitude, latitude, sun) | {name: value + 0 * sun for name, value in scene.items()}

    settings = Simulation(start=str(start), lines=40, angle_deg=21.5, node_hour=14.1, earth=desert)
    return simulate(replace(settings, coefficients=TRUE_SLOPES, seed=day))


def thermal_vacuum(noise):
    """Return counts of a detector that obeys table 2 of the report for channel 4 of NOAA-7, and of its target."""
    space_radiance, a, b, c = -5.16, 0.89783, 0.0004819, 5.25
    band = instrument_constants(PLATFORMS["NOAA-7"]).bands["4"]
    scene_k, ict_k = np.r_[175:290:10, 290:320:5].astype(float), 273.15 + np.arange(10, 31, 5)
    ict_k, scene_k = xr.DataArray(ict_k, {"ict_k": ict_k}), xr.DataArray(scene_k, {"scene_k": scene_k})
    gain = -0.17 * (1 + 0.002 * (ict_k - 288))
    linear = (np.sqrt(a**2 + 4 * b * (band.radiance(scene_k) - c)) - a) / (2 * b)
    counts, ict_count = (990 + (item - space_radiance) / gain for item in (linear, band.radiance(ict_k)))
    return counts + np.random.default_rng(0).normal(0, noise, counts.shape), ict_count
