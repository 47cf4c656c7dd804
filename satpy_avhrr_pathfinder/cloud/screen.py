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
from ..level1b.cloud_mask import NO_CLASS, cloud_class_attributes
from ..platforms import Platform
from ..series import cache_sized
from .limits import glint_percent, split_window_limit_k
from .surface import ICE_SHEET, SEA, Surface, surface_at

#: The names of the classes and of the bits that ``screen`` returns.
CLOUD_DATASETS = ("cloud_mask", "cloud_tests")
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
    WEAK_ARID_NIGHT = 1 << 10
    WEAK_GLINT = 1 << 11
    WEAK_MISSING_CHANNEL = 1 << 12


_WEAK = sum(test.value for test in CloudTest if str(test.name).startswith("WEAK"))
#: A ratio within this of 1 gives a middle class. The MODIS mask's margins are a quarter to a half of its limits.
_MARGIN = 1 / 3
#: A limit is widened, in quadrature, by so many standard deviations of the noise. Noise passes that in 0.6 % of pixels.
_NOISE_SIGMAS = 2.5
#: Solar cosines: of the start of twilight, and of 85 degrees, beyond which reflectances are not used.
_DAY, _LIT = float(np.cos(np.deg2rad(TWILIGHT_DEG[0]))), float(np.cos(np.deg2rad(85)))

#: The cold test's ratio grows by 1 in so many kelvin.
_COLD_SCALE_K = 12.0
#: Water vapour lowers T4 by about twice T4 - T5, as in the split-window formulas for the sea.
_VAPOUR_PER_SPLIT = 2.0

#: The MODIS mask's reflectances for a surely clear sea (R2), land and desert (R1).
_SEA_PERCENT, _LAND_PERCENT, _ARID_PERCENT = 3.0, 14.0, 26.0
#: What the air adds in channels 1 and 2, times the secants of both zenith angles: single scattering by molecules and a
#: light haze. With the Sun and the satellite 40 degrees from the zenith, the sums are about that mask's middle limits.
_AIR_1_PERCENT, _AIR_2_PERCENT = 2.2, 0.8
#: Lakes and coastal water may be turbid, or share a pixel with the shore.
_INLAND_WATER_PERCENT = 8.0
#: The MODIS mask's limit for R2 / R1 of water. Soil and plants have more.
_WATER_RATIO_2 = 0.9
#: Cloud has more R2 / R1 than this, by two of MET Norway's standard deviations. Turbid water has less.
_TURBID_RATIO_2 = 0.74
#: Cloud has less R2 / R1, R16 / R1 and R37 / R1 than these: MET Norway's means plus 1, 2 and 2 standard deviations.
_SOIL_RATIO_2, _SOIL_RATIO_16, _MIRROR_RATIO_37 = 1.0, 1.11, 0.46
#: From this T3 on, channel 3 may be saturated, and then sets no bound on glint.
_SATURATED_3_K = 318.0
#: Cloud tops are seldom warmer than the first. Dry ground is at least as warm as the second, plus the third times the
#: solar cosine: that is 295 K under an overhead Sun, and 268 K at noon in the winter of the Gobi.
_WARMEST_CLOUD_K, _DRY_GROUND_K, _DRY_WARMING_K = 295.0, 250.0, 45.0

#: R16 / R1 and R37 / R1 at which cloud is as likely as snow, by MET Norway's normal distributions of both.
_SNOW_RATIO_16, _SNOW_RATIO_37 = 0.32, 0.082
#: R16 of soil and plants between patches of snow, and their R37, which is CLAVR's limit for land.
_PATCHY_SNOW_16_PERCENT, _PATCHY_SNOW_37_PERCENT = 20.0, 6.0
#: The snow of the ice sheets has finer grains, which reflect so many times as much at 1.6 and 3.7 um.
_FINE_SNOW = 1.5
#: Thick ice cloud is nearly as dark as snow at 3.7 um, but colder. So the limit falls to this share of the emission,
#: which is the MODIS mask's 10 K for T3 - T4 over snow. It keeps the second share of itself, which is MET Norway's mean
#: for snow plus one standard deviation.
_ICE_CLOUD_SHARE, _COLD_SNOW_SHARE = 0.75, 0.64
#: A pixel with melting snow and some bare ground is no warmer than this.
_THAW_K = 280.0

#: Added to the limit for T4 - T5 on the ice sheets, where the two calibrations are furthest from the ICT's temperature.
_ICE_SHEET_SPLIT_K = 0.5
#: The most T4 - T3 of sea (POD guide, appendix E), land, steppe, desert and ice sheet. The middle three emit some
#: 5, 13 and 25 % less at 3.7 um than at 11 um.
_FOG_K = np.array([0.7, 1.0, 3.0, 6.0, 1.0], dtype=np.float32)
#: T3 - T4 may pass the limit for T4 - T5 by this. Over snow that makes about the MODIS mask's 4 K for T3 - T5.
_CIRRUS_K = 2.0
#: The most R37 of the same surfaces. Dry soil and sand reflect what they do not emit, and more towards the Sun.
_GROUND_37_PERCENT = np.array([5, 15, 25, 40, 15], dtype=np.float32)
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
#: Beyond this latitude, and above this height, the ground is often as cold as the cloud over it.
_POLAR_DEG, _PLATEAU_KM = 60.0, 3.5
_MELTING_K, _FREEZING_SEA_K = 273.0, 271.0
#: The tests hold some twenty arrays at once, so their pieces must be so many times smaller than usual to stay cached.
_SMALLER_PIECES = 8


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
    #: The noise of each of those that is thermal, as a radiance for all lines or for each. NaN stands for the least.
    noise: Mapping[str, np.ndarray | float]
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

    emitted: np.ndarray  #: by a black body at T4
    excess: np.ndarray  #: of the pixel over that
    per_k: np.ndarray  #: of one kelvin at T4
    per_percent: np.ndarray  #: of one per cent of R37, which is zero where sunlight is weaker than the emission
    noise: np.ndarray  #: so many standard deviations of the excess


def cloud_attributes(name: str) -> dict[str, Any]:
    """Return the CF attributes of ``cloud_mask`` or of ``cloud_tests``."""
    if name == "cloud_mask":
        return {"long_name": "Cloud mask of this package's basic screen", **cloud_class_attributes()}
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
    for lines in cache_sized(shape[0], _SMALLER_PIECES * max(shape[1], 1)):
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
    glint = glint_percent(sun.clip(_LIT, 1), given.view, given.phase) if (sun > 0).any() else np.zeros_like(sun)

    ratios = {CloudTest.COLD: 1 + (surface.coldest_k - kelvin - _VAPOUR_PER_SPLIT * split_k) / _COLD_SCALE_K}
    if (surface.kind == SEA).any():
        ratios[CloudTest.UNEVEN] = _uneven(given, noise_k, surface)
    found = _weak_conditions(given, surface, glint)
    if _has(given, "5"):
        both_k = noise_k * np.hypot(1, _noise(given, "5") / _noise(given, "4"))
        limit_k = split_k + _choose(surface.kind == ICE_SHEET, _ICE_SHEET_SPLIT_K, 0)
        ratios[CloudTest.SPLIT_WINDOW] = (kelvin - given.channels["5"]) / _widened(limit_k, both_k)
    lacking = ~is_day  # the night needs channel 3, and the day channels 1 and 2
    if third is not None:
        ratios |= _tests_of_channel_3(third, is_day, split_k, glint, surface)
        lacking &= ~(third.noise < _NOISY_3_K * third.per_k) | np.isnan(third.excess)
    if is_lit.any():
        split = np.fmax(ratios.get(CloudTest.SPLIT_WINDOW, np.float32(0)), 0)
        ratios[CloudTest.BRIGHT], found[CloudTest.SNOW_OR_ICE], untold = _bright(given, third, glint, split, surface)
        lacking |= untold
    lacking |= is_day & np.isnan(_solar(given, "1") + _solar(given, "2"))
    found[CloudTest.WEAK_MISSING_CHANNEL] = lacking & (ratios[CloudTest.COLD] < 1 + _MARGIN)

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


def _solar(given: ScreenInput, channel: str) -> Any:
    return given.channels.get(channel, np.float32(np.nan))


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
        emitted,
        radiance - emitted,
        per_k,
        per_percent,
        _widened(_NOISE_SIGMAS * _noise(given, "3b"), noise_4_k * per_k),
    )


def _uneven(given: ScreenInput, noise_k: np.ndarray, surface: Surface) -> np.ndarray:
    """Test whether open sea has too wide a range of T4 in three pixels of a line, as it has among small clouds."""
    kelvin = given.channels["4"]
    is_open = (surface.ice_free | ((surface.kind == SEA) & (kelvin > _MELTING_K))).ravel()
    # The lines are taken end to end, which is twice as quick. Then no step may lead from one line to the next.
    apart_deg = np.abs(np.diff(given.longitude_deg.ravel())) + np.abs(np.diff(given.latitude_deg.ravel()))
    steps_k = np.zeros(kelvin.size + 1, dtype=np.float32)
    steps_k[1:-1] = np.diff(kelvin.ravel()) * (is_open[1:] & is_open[:-1] & (apart_deg < _NEIGHBOURS_DEG))
    steps_k[:: kelvin.shape[1]] = 0
    before_k, after_k = steps_k[:-1].reshape(kelvin.shape), steps_k[1:].reshape(kelvin.shape)
    range_k = np.fmax(np.fmax(np.abs(before_k), np.abs(after_k)), np.abs(before_k + after_k))
    return range_k / _widened(_UNEVEN_K, 2**0.5 * noise_k)


def _tests_of_channel_3(
    third: _Channel3, is_day: np.ndarray, split_k: np.ndarray, glint: np.ndarray, surface: Surface
) -> dict[CloudTest, np.ndarray]:
    """Water droplets emit less at 3.7 um than at 11 um. Thin cirrus lets more through, and sunlit cloud reflects more.

    By day the first test is off, since the channel saturates over hot ground.
    """
    most = (_CIRRUS_K + split_k) * third.per_k
    if third.per_percent.any():
        most += (_GROUND_37_PERCENT.take(surface.kind) + 2 * glint) * third.per_percent  # glint is brighter at 3.7 um
    ratios = {CloudTest.CHANNEL_3_WARM: third.excess / _widened(most, third.noise)}
    if not is_day.all():
        fog = _widened(_FOG_K.take(surface.kind) * third.per_k, third.noise)
        ratios[CloudTest.CHANNEL_3_COLD] = -third.excess * ~is_day / fog
    return ratios


def _bright(
    given: ScreenInput, third: _Channel3 | None, glint: np.ndarray, split: np.ndarray, surface: Surface
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Test whether the pixel is brighter than the ground, without looking like dry ground, glint or snow.

    Also return where it looks like snow or ice, and where only a usable channel 3 could tell.
    """
    kelvin, is_sea, is_arid = given.channels["4"], surface.kind == SEA, surface.is_arid
    per_sun = (given.sun > _LIT) / given.sun.clip(_LIT, 1)
    red, infrared, air = _solar(given, "1") * per_sun, _solar(given, "2") * per_sun, per_sun / given.view
    shortwave = given.channels["3a"] * per_sun if _has(given, "3a") else None
    shows_soil = (infrared > _SOIL_RATIO_2 * red) & ~is_sea

    is_ground = is_arid & shows_soil & (kelvin > _DRY_GROUND_K + _DRY_WARMING_K * given.sun)
    is_ground |= kelvin > _WARMEST_CLOUD_K
    if shortwave is not None:
        is_ground |= shortwave > _SOIL_RATIO_16 * red
    if third is not None:
        most_glint = np.maximum(third.excess, 0) / (_MIRROR_RATIO_37 * third.per_percent + 1e-6)
        most_glint[given.channels["3b"] > _SATURATED_3_K] = np.inf
        is_ground |= (np.minimum(glint, most_glint) > red) & ~shows_soil  # a lake in the glint
        glint = np.fmin(glint, most_glint)

    of_water = _choose(is_sea, _SEA_PERCENT, _INLAND_WATER_PERCENT) + _AIR_2_PERCENT * air + glint
    of_land = _choose(is_arid, _ARID_PERCENT, _LAND_PERCENT) + _AIR_1_PERCENT * air
    may_be_water = is_sea | (infrared < _WATER_RATIO_2 * red)
    may_be_land = ~(is_sea | (infrared < _TURBID_RATIO_2 * red))
    ratio = np.fmax(infrared / of_water * may_be_water, red / of_land * may_be_land) * (is_sea | ~is_ground)

    is_ice_sheet = surface.kind == ICE_SHEET
    unlike_snow = _unlike_snow(red * _choose(is_ice_sheet, _FINE_SNOW, 1), shortwave, third, split, shows_soil)
    may_be_snow = (ratio > 1 - _MARGIN) & (kelvin < _THAW_K) & ~surface.ice_free
    untold = may_be_snow & np.isnan(unlike_snow)
    # Without channel 3, a white pixel is more often snow on an ice sheet, and elsewhere more often cloud.
    unlike_snow[untold & is_ice_sheet] = 1
    is_snow = may_be_snow & (ratio > 1) & (unlike_snow <= 1)
    return np.where(may_be_snow, np.fmin(ratio, unlike_snow), ratio), is_snow, untold


def _unlike_snow(
    red: np.ndarray, shortwave: np.ndarray | None, third: _Channel3 | None, split: np.ndarray, shows_soil: np.ndarray
) -> np.ndarray:
    """Return R16, or else R37, over the most that snow of this R1 has. It is NaN where there is neither.

    Ice cloud may come near the limits of both R37 and the split window, so those two ratios add in quadrature.
    """
    result = np.full_like(red, np.nan)
    if third is not None:
        percent = np.maximum(_SNOW_RATIO_37 * red, np.float32(_PATCHY_SNOW_37_PERCENT) * shows_soil)
        limit = percent * third.per_percent
        limit = np.minimum(limit, np.maximum(_ICE_CLOUD_SHARE * third.emitted, _COLD_SNOW_SHARE * limit))
        result = _widened(np.maximum(third.excess, 0) / _widened(limit, third.noise), split)
    if shortwave is not None:
        percent = np.maximum(_SNOW_RATIO_16 * red, _choose(shows_soil, _PATCHY_SNOW_16_PERCENT, 0.1))
        result = np.where(np.isnan(shortwave), result, shortwave / percent)
    return result


def _weak_conditions(given: ScreenInput, surface: Surface, glint: np.ndarray) -> dict[CloudTest, np.ndarray]:
    """Return where the channels often cannot tell cloud from the ground."""
    is_dim, is_dark = given.sun <= _DAY, given.sun <= 0
    may_be_frozen = (
        (np.abs(given.latitude_deg) > _POLAR_DEG) & (given.channels["4"] < _FREEZING_SEA_K) & ~surface.ice_free
    )
    return {
        CloudTest.WEAK_TWILIGHT: is_dim & ~is_dark,
        CloudTest.WEAK_POLAR_NIGHT: is_dark & may_be_frozen,
        CloudTest.WEAK_HIGH_PLATEAU: (surface.kind == ICE_SHEET) | (surface.height_km >= _PLATEAU_KM),
        CloudTest.WEAK_ARID_NIGHT: is_dark & surface.is_arid,
        CloudTest.WEAK_GLINT: (glint > _GLINT_PERCENT) & (surface.kind == SEA) & ~is_dark,
    }
