"""The cloud tests, on arrays of (line, pixel).

Each test gives a ratio: what the pixel shows, over the most that a clear sky could show there. The largest ratio sets
the class. R1, R2, R16 and R37 are reflectances over the solar cosine, and T3, T4 and T5 are brightness temperatures.
A pixel is compared only with others of its own scan line, so the result is the same for any choice of lines.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import IntFlag
from functools import cache
from typing import Any

import numpy as np

from ..calibration.constants.instrument import instrument_constants, solar_irradiance_3b
from ..calibration.planck import C2_K_CM, Band
from ..level1b.cloud_mask import CLOUD_CLASSES, NO_CLASS
from ..platforms import Platform
from .limits import glint_percent, split_window_limit_k
from .surface import ARID, ICE_SHEET, SEA, Surface, surface_at

#: The solar zenith angles between which it is twilight: too dim for the day's tests, and too bright for the night's.
TWILIGHT_DEG = (80.0, 90.0)
#: The least noise that is assumed, in mW m-2 sr-1 (cm-1)-1: about a count in 3b, and half a count in 4 and 5.
_LEAST_NOISE = {"3b": 0.002, "4": 0.09, "5": 0.09}


class CloudTest(IntFlag):
    """The bits of ``cloud_tests``. They are stored in users' files: add bits, never move one."""

    COLD = 1 << 0
    BRIGHT = 1 << 1
    SPLIT_WINDOW = 1 << 2
    CHANNEL_3_COLD = 1 << 3
    CHANNEL_3_WARM = 1 << 4
    UNEVEN = 1 << 5
    SNOW_OR_ICE = 1 << 6
    WEAK_TWILIGHT = 1 << 7
    WEAK_POLAR_NIGHT = 1 << 8
    WEAK_HIGH_PLATEAU = 1 << 9
    WEAK_DESERT_NIGHT = 1 << 10
    WEAK_GLINT = 1 << 11
    WEAK_CHANNEL_3 = 1 << 12


_WEAK = sum(test.value for test in CloudTest if str(test.name).startswith("WEAK"))
#: A ratio within this of 1 gives a middle class. The MODIS mask's margins are a quarter to a half of its limits.
_MARGIN = 1 / 3
#: A limit is widened, in quadrature, by so many standard deviations of the noise. Noise passes that in 0.6 % of pixels.
_NOISE_SIGMAS = 2.5
#: Solar cosines: of the start of twilight, and of 85 degrees, beyond which reflectances are not used.
_DAY, _LIT = float(np.cos(np.deg2rad(TWILIGHT_DEG[0]))), float(np.cos(np.deg2rad(85)))

#: The cold test's ratio grows by 1 in so many kelvin. An overhead Sun warms land by at least the second figure.
_COLD_SCALE_K, _SUN_WARMING_K = 12.0, 15.0
#: Water vapour lowers T4 by about twice T4 - T5, as in the split-window formulas for the sea.
_VAPOUR_PER_SPLIT = 2.0

#: Limits in per cent, as the ground's part and the air's part for an overhead Sun and view. They add up to the MODIS
#: mask's 4.5 % for water, 18 % for land and 30 % for desert. Scattering by the air grows as both secants.
_SEA_PERCENT, _AIR_2_PERCENT, _LAND_PERCENT, _ARID_PERCENT, _AIR_1_PERCENT = 3.5, 1.0, 16.0, 28.0, 2.0
#: Lakes and coastal water may be turbid, or share a pixel with the shore.
_INLAND_WATER_PERCENT = 8.0
#: Soil and plants are brighter in channel 2 than in 1. Below this R2 / R1, neither shows.
_NO_SOIL_RATIO = 0.9
#: R16 / R1 and R37 / R1 at which cloud is as likely as snow, by MET Norway's normal distributions of both.
_SNOW_RATIOS = {"3a": 0.32, "3b": 0.082}
#: R16 and R37 of the ground between patches of snow. The second is CLAVR's limit for land.
_PATCHY_SNOW_PERCENT = {"3a": 20.0, "3b": 6.0}
#: A pixel with melting snow and some bare ground is no warmer than this.
_THAW_K = 280.0
#: Cloud has R16 / R1 under the first and R2 / R1 under the second: MET Norway's means, plus 2 and 1 deviations.
_BARE_RATIO_16, _BARE_RATIO_2 = 1.11, 1.0
#: Cloud tops are seldom warmer than the first. Dry ground is at least as warm as the second, plus the third times the
#: solar cosine: that is 295 K under an overhead Sun, and 268 K at noon in the winter of the Gobi.
_WARMEST_CLOUD_K, _DRY_GROUND_K, _DRY_WARMING_K = 295.0, 250.0, 45.0

#: The limit for T4 - T3, from the MODIS mask at sea. Sand emits a fifth less at 3.7 um, which is the second figure.
_FOG_K, _SAND_K = 1.0, 5.0
#: T3 - T4 may pass the limit for T4 - T5 by this. Over snow that makes about the MODIS mask's 4 K for T3 - T5.
_CIRRUS_K = 2.0
#: The most R37 of sea, land, arid land and ice sheet. Dry soil and sand have one less their emissivity.
_GROUND_37_PERCENT = np.array([5, 15, 40, 10], dtype=np.float32)
#: Below this radiance, about 215 K, channel 3 is within two counts of space.
_LEAST_RADIANCE_3 = 0.004
#: Channel 3 cannot find fog where noise widens the limit beyond this, which is the signal of thick fog.
_NOISY_3_K = 3.0

#: Pathfinder SST calls a range of 0.6 to 1.0 K among neighbours uneven.
_UNEVEN_K = 0.8
#: Pixels that are further apart than this, in latitude plus longitude, are no neighbours.
_NEIGHBOURS_DEG = 1.5
#: Glint brighter than this can hide thin cloud. It is the MODIS mask's limit near the mirror direction.
_GLINT_PERCENT = 10.5
_POLAR_DEG, _PLATEAU_KM = 60.0, 3.5
#: The tests hold some twenty arrays at once, which stay in the processor's cache at this size.
_PIECE_PIXELS = 32_768


@dataclass(frozen=True)
class Optics:
    """An instrument's thermal bands."""

    bands: Mapping[str, Band]
    #: The Sun's mean irradiance at 3.7 um, in mW m-2 (cm-1)-1. Its yearly change of 3 % is too small to matter here.
    irradiance_3: float


@cache
def optics_of(platform: Platform) -> Optics:
    return Optics(instrument_constants(platform).bands, solar_irradiance_3b(platform))


@dataclass(frozen=True)
class ScreenInput:
    """What the screen needs. Images are float32 (line, pixel), and what belongs to a line is (line, 1)."""

    #: By internal name, in K or in per cent that is not divided by the solar cosine. Only channel 4 is needed.
    channels: Mapping[str, np.ndarray]
    #: The noise of each of those that is thermal, as a radiance on each line. NaN stands for the least.
    noise: Mapping[str, np.ndarray]
    longitude_deg: np.ndarray
    latitude_deg: np.ndarray
    month: np.ndarray  #: of each line, from 0
    sun: np.ndarray  #: the cosine of the solar zenith angle
    view: np.ndarray  #: the cosine of the sensor zenith angle
    phase: np.ndarray  #: the cosine of the angle between the Sun and the satellite, as the pixel sees them
    optics: Optics


@dataclass(frozen=True)
class _Channel3:
    """Radiances at 3.7 um."""

    excess: np.ndarray  #: over the emission of a black body at T4
    per_k: np.ndarray  #: of one kelvin at T4
    per_percent: np.ndarray  #: of one per cent of R37, which is zero where sunlight is weaker than the emission
    noise: np.ndarray  #: so many standard deviations of the excess


def cloud_attributes(name: str) -> dict[str, Any]:
    """Return the CF attributes of ``cloud_mask`` or of ``cloud_tests``."""
    if name == "cloud_mask":
        return {
            "long_name": "Cloud mask of this package's basic screen",
            "_FillValue": np.uint8(NO_CLASS),
            "flag_values": np.arange(len(CLOUD_CLASSES), dtype=np.uint8),
            "flag_meanings": " ".join(CLOUD_CLASSES),
        }
    return {
        "long_name": "Cloud tests that fired, snow or ice, and conditions in which the cloud mask is weak",
        "flag_masks": np.array(list(CloudTest), dtype=np.int16),
        "flag_meanings": " ".join(str(test.name).lower() for test in CloudTest),
    }


def month_of(time: np.ndarray) -> np.ndarray:
    """Return the month of each time, from 0."""
    return (time.astype("datetime64[M]").astype(np.int64) % 12).astype(np.int32)


def in_pieces(shape: tuple[int, ...], piece: Callable[[slice], ScreenInput]) -> tuple[np.ndarray, np.ndarray]:
    """Screen an image a few lines at a time. ``piece`` returns the input for those lines."""
    classes, tests = np.empty(shape, dtype=np.uint8), np.empty(shape, dtype=np.int16)
    step = max(_PIECE_PIXELS // max(shape[1], 1), 1)
    for start in range(0, shape[0], step):
        lines = slice(start, start + step)
        classes[lines], tests[lines] = screen(piece(lines))
    return classes, tests


def screen(given: ScreenInput) -> tuple[np.ndarray, np.ndarray]:
    """Return the classes as uint8, and the bits of ``CloudTest`` as int16."""
    kelvin, sun = given.channels["4"], given.sun
    surface = surface_at(given.longitude_deg, given.latitude_deg, given.month)
    secant = 1 / given.view
    split_k = split_window_limit_k(kelvin, secant)
    noise_k = _NOISE_SIGMAS * _noise(given, "4") / _emission(given.optics.bands["4"], kelvin)[1]
    is_day, is_lit = sun > _DAY, sun > _LIT
    third = _channel_3(given, noise_k) if _has(given, "3b") else None
    glint = glint_percent(np.maximum(sun, _LIT), given.view, given.phase) if (sun > 0).any() else np.zeros_like(sun)

    ratios = {
        CloudTest.COLD: _cold(kelvin, sun, split_k, surface),
        CloudTest.UNEVEN: _uneven(given, noise_k, surface),
    }
    found = _weak_conditions(given, surface, glint)
    if _has(given, "5"):
        both_k = noise_k * np.hypot(1, _noise(given, "5") / _noise(given, "4"))
        ratios[CloudTest.SPLIT_WINDOW] = (kelvin - given.channels["5"]) / _widened(split_k, both_k)
    lacks_3 = ~is_day
    if third is not None:
        ratios |= _tests_of_channel_3(third, is_day, split_k, glint, surface)
        lacks_3 &= ~(third.noise < _NOISY_3_K * third.per_k) | np.isnan(third.excess)
    if is_lit.any() and _has(given, "1") and _has(given, "2"):
        ratios[CloudTest.BRIGHT], found[CloudTest.SNOW_OR_ICE], may_be_snow = _bright(given, third, glint, surface)
        lacks_3 |= may_be_snow
    found[CloudTest.WEAK_CHANNEL_3] = lacks_3 & (ratios[CloudTest.COLD] < 1 + _MARGIN)

    largest = np.zeros_like(kelvin)
    for test, ratio in ratios.items():
        np.fmax(largest, ratio, out=largest)
        found[test] = ratio > 1
    if CloudTest.SNOW_OR_ICE in found:
        found[CloudTest.SNOW_OR_ICE] &= largest <= 1
    tests = np.zeros(kelvin.shape, dtype=np.int16)
    for test, where in found.items():
        tests |= where * np.int16(test)
    is_weak = (tests & _WEAK) != 0
    classes = ((largest > 1 - _MARGIN) | is_weak).astype(np.uint8) + (largest > 1)
    classes += (largest > 1 + _MARGIN) & ~is_weak
    unknown = np.isnan(kelvin + sun + secant + given.longitude_deg + given.latitude_deg)
    classes[unknown], tests[unknown] = NO_CLASS, 0
    return classes, tests


def _has(given: ScreenInput, channel: str) -> bool:
    return channel in given.channels and not np.isnan(given.channels[channel]).all()


def _noise(given: ScreenInput, channel: str) -> np.ndarray:
    return np.fmax(given.noise[channel], _LEAST_NOISE[channel], dtype=np.float32)


def _widened(limit: np.ndarray | float, noise: np.ndarray) -> np.ndarray:
    return np.sqrt(limit**2 + noise**2)


def _choose(where: np.ndarray, value: float, otherwise: float) -> np.ndarray:
    return where * np.float32(value - otherwise) + np.float32(otherwise)


def _emission(band: Band, kelvin: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a black body's radiance, and its change for one kelvin in Wien's approximation."""
    radiance = band.radiance(kelvin)
    return radiance, radiance * (C2_K_CM * band.wavenumber_cm1) / kelvin**2


def _channel_3(given: ScreenInput, noise_4_k: np.ndarray) -> _Channel3:
    emitted, per_k = _emission(given.optics.bands["3b"], given.channels["4"])
    radiance = given.optics.bands["3b"].radiance(given.channels["3b"])
    radiance[radiance < _LEAST_RADIANCE_3] = np.nan
    per_percent = np.maximum(given.optics.irradiance_3 / np.pi * given.sun - emitted, 0) / 100
    return _Channel3(
        radiance - emitted, per_k, per_percent, _widened(_NOISE_SIGMAS * _noise(given, "3b"), noise_4_k * per_k)
    )


def _cold(kelvin: np.ndarray, sun: np.ndarray, split_k: np.ndarray, surface: Surface) -> np.ndarray:
    """Test whether the pixel is colder than the surface can be."""
    coldest_k = surface.coldest_k + _SUN_WARMING_K * np.maximum(sun, 0) * (surface.kind != SEA)
    return 1 + (coldest_k - kelvin - _VAPOUR_PER_SPLIT * split_k) / _COLD_SCALE_K


def _uneven(given: ScreenInput, noise_k: np.ndarray, surface: Surface) -> np.ndarray:
    """Test whether open sea is colder than the sea next to it in the line, as it is under a small cloud."""
    kelvin = given.channels["4"]
    is_open = surface.ice_free | ((surface.kind == SEA) & (kelvin > 273))
    apart_deg = np.abs(np.diff(given.longitude_deg)) + np.abs(np.diff(given.latitude_deg))
    step_k = np.diff(kelvin) * (is_open[:, 1:] & is_open[:, :-1] & (apart_deg < _NEIGHBOURS_DEG))
    chill_k = np.zeros_like(kelvin)
    chill_k[:, :-1] = step_k
    np.fmax(chill_k[:, 1:], -step_k, out=chill_k[:, 1:])
    return chill_k / _widened(_UNEVEN_K, 2**0.5 * noise_k)


def _tests_of_channel_3(
    third: _Channel3, is_day: np.ndarray, split_k: np.ndarray, glint: np.ndarray, surface: Surface
) -> dict[CloudTest, np.ndarray]:
    """Water droplets emit less at 3.7 um than at 11 um. Thin cirrus lets more through, and sunlit cloud reflects more.

    By day the first test is off, since the channel saturates over hot ground.
    """
    fog = _choose(surface.kind == ARID, _SAND_K, _FOG_K) * third.per_k
    reflected = (_GROUND_37_PERCENT.take(surface.kind) + 2 * glint) * third.per_percent
    return {
        CloudTest.CHANNEL_3_COLD: -third.excess * ~is_day / _widened(fog, third.noise),
        CloudTest.CHANNEL_3_WARM: third.excess / _widened((_CIRRUS_K + split_k) * third.per_k + reflected, third.noise),
    }


def _bright(
    given: ScreenInput, third: _Channel3 | None, glint: np.ndarray, surface: Surface
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Test whether the pixel is brighter than the ground, without looking like snow or like dry ground.

    Also return where it looks like snow or ice, and where only a usable channel 3 could tell.
    """
    kelvin, is_sea, is_arid = given.channels["4"], surface.kind == SEA, surface.kind == ARID
    per_sun = (given.sun > _LIT) / np.maximum(given.sun, _LIT)
    red, infrared, air = given.channels["1"] * per_sun, given.channels["2"] * per_sun, per_sun / given.view
    no_soil = is_sea | (infrared < _NO_SOIL_RATIO * red)
    of_water = _choose(is_sea, _SEA_PERCENT, _INLAND_WATER_PERCENT) + _AIR_2_PERCENT * air + glint
    of_land = _choose(is_arid, _ARID_PERCENT, _LAND_PERCENT) + _AIR_1_PERCENT * air
    ratio = np.fmax(infrared / of_water * no_soil, red / of_land * ~is_sea)

    is_dry = is_arid & (infrared > _BARE_RATIO_2 * red) & (kelvin > _DRY_GROUND_K + _DRY_WARMING_K * given.sun)
    is_dry |= kelvin > _WARMEST_CLOUD_K
    unlike_snow = np.full_like(red, np.nan)
    if third is not None:
        limit = np.maximum(_SNOW_RATIOS["3b"] * red, np.float32(_PATCHY_SNOW_PERCENT["3b"]) * ~no_soil)
        unlike_snow = third.excess / _widened(limit * third.per_percent, third.noise)
    if _has(given, "3a"):
        shortwave = given.channels["3a"] * per_sun
        limit = np.maximum(_SNOW_RATIOS["3a"] * red, np.float32(_PATCHY_SNOW_PERCENT["3a"]) * ~no_soil + 1e-3)
        unlike_snow = np.where(np.isnan(shortwave), unlike_snow, shortwave / limit)
        is_dry |= shortwave > _BARE_RATIO_16 * red
    ratio *= is_sea | ~is_dry

    may_be_snow = (ratio > 1) & (kelvin < _THAW_K) & ~surface.ice_free
    untold = may_be_snow & np.isnan(unlike_snow)
    # Without channel 3, a white pixel is more often snow on an ice sheet, and elsewhere more often cloud.
    unlike_snow[untold & (surface.kind == ICE_SHEET)] = 1
    ratio = np.where(may_be_snow, np.fmin(ratio, unlike_snow), ratio)
    return ratio, may_be_snow & (unlike_snow <= 1), untold


def _weak_conditions(given: ScreenInput, surface: Surface, glint: np.ndarray) -> dict[CloudTest, np.ndarray]:
    """Return where the channels often cannot tell cloud from the ground."""
    is_dim, is_dark = given.sun <= _DAY, given.sun <= 0
    may_be_frozen = (np.abs(given.latitude_deg) > _POLAR_DEG) & (given.channels["4"] < 271) & ~surface.ice_free
    return {
        CloudTest.WEAK_TWILIGHT: is_dim & ~is_dark,
        CloudTest.WEAK_POLAR_NIGHT: is_dark & may_be_frozen,
        CloudTest.WEAK_HIGH_PLATEAU: (surface.kind == ICE_SHEET) | (surface.height_km >= _PLATEAU_KM),
        CloudTest.WEAK_DESERT_NIGHT: is_dark & (surface.kind == ARID),
        CloudTest.WEAK_GLINT: (glint > _GLINT_PERCENT) & (surface.kind == SEA) & ~is_dark,
    }
