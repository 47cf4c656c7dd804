"""The uncertainty of a channel's Pathfinder values on each line, in three parts that average differently.

The parts are those of FIDUCEO's climate records. Independent errors differ from pixel to pixel, structured ones are
shared by nearby lines, and common ones by the whole file and beyond. docs/uncertainty.md lists every figure's source.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..calibration.channels import Calibration, ChannelCalibration, channel_calibration
from ..calibration.coefficients import DEGRADATION, pathfinder_recipe
from ..calibration.constants.instrument import OVERRIDE, decimal_year
from ..calibration.planck import NOMINAL_ICT_K
from ..calibration.telemetry.space_count import SpaceCount
from ..calibration.telemetry.views import View
from ..platforms import SLOTS, SOLAR_CHANNELS
from ..series import finite_median
from ..tables import rows
from . import views
from .gain import gain_variance_k2
from .propagation import (
    COMMON,
    INDEPENDENT,
    PARTS,
    STRUCTURED,
    Response,
    SolarResponse,
    ThermalResponse,
    Variances,
    variances,
)

#: The bias of the PRTs, as FIDUCEO and pygac take it.
_PRT_BIAS_K = 0.1
#: Our estimate for the mean of three, since healthy PRTs differ by several tenths of a kelvin.
_LOST_PRT_K = 0.1
#: Our estimates: the PRTs' lag behind a sunlit ICT, and the factor by which stray light raises the error in 3b.
_PRT_LAG_S, _STRAY_LIGHT_FACTOR = 90.0, 2.5
#: The misfit of the nonlinearity to the tests before launch: KLM guide, 7.1.2.4, and Rao 1993, table 1.
_NONLINEARITY_K = {"KLM": 0.1, "POD": 0.15}
#: Our estimate for the linear 3b, from the misfit of its band constants to the spectral responses.
_LINEAR_CHANNEL_K = 0.05
#: Where another published set of constants gives other temperatures, we take this share of the difference.
_SHARE_OF_ALTERNATIVE = 0.5

#: The budget of the PATMOS-x slopes, as Mittaz and Yaghnam add it up for pygac. Water vapour adds to channel 2.
_PATMOSX_SHARE = {"1": 0.051, "2": 0.053, "3a": 0.051}
#: Our estimates. Rao and Chen lie 1 to 8 % below PATMOS-x. A slope from before launch misses years of darkening.
_RAO_CHEN_SHARE, _OPERATIONAL_SHARE, _PRELAUNCH_SHARE = 0.07, 0.10, 0.20
#: Our estimate for each year after the end of a fit.
_SHARE_PER_YEAR = 0.01

#: Our estimates for a file without usable views, in counts: the noise of a sample, and the error of the zero level.
_ASSUMED_NOISE = {"1": 0.4, "2": 0.4, "3a": 0.4, "3b": 1.0, "4": 0.4, "5": 0.4}
_ASSUMED_SOLAR_ZERO, _ASSUMED_THERMAL_ZERO = 1.0, 0.3


@dataclass(frozen=True)
class LineUncertainty:
    """How one channel's values depend on their counts, and the variances of each part, on every line of a file."""

    response: Response
    parts: Mapping[str, Variances]

    def variances(self, part: str | None) -> Variances:
        """Return the variances of one part, or with None their sum."""
        if part is None:
            return self.parts[INDEPENDENT] + self.parts[STRUCTURED] + self.parts[COMMON]
        return self.parts[part]


@dataclass(frozen=True)
class _Noise:
    """Variances in counts squared, on each line."""

    pixel: np.ndarray | float
    space_level: np.ndarray | float  #: NaN if the file has no usable view of space


def line_uncertainty(calibration: Calibration, channel: str, stored_bits: int) -> LineUncertainty:
    """Return the terms of a channel's uncertainty on every line of a file.

    Parameters
    ----------
    calibration : Calibration
        The file's calibration.
    channel : str
        One of ``1``, ``2``, ``3a``, ``3b``, ``4`` and ``5``.
    stored_bits : int
        The size of the words that hold the Earth's counts. Under ten, the lowest bits were cut off.

    Returns
    -------
    LineUncertainty
        The terms for the reflectance or temperature with every correction.
    """
    made = channel_calibration(calibration, pathfinder_recipe(channel))
    if np.isnan(made.coefficients[:, 0]).all():
        unknown = np.full(len(made.coefficients), np.nan, dtype=np.float32)
        return LineUncertainty(SolarResponse(unknown, unknown, unknown), dict.fromkeys(PARTS, variances(len(unknown))))
    terms = (_solar if channel in SOLAR_CHANNELS else _thermal)(calibration, channel, made)
    cut_off = variances(len(made.coefficients), earth=views.truncation_variance(stored_bits))
    return replace(terms, parts={**terms.parts, INDEPENDENT: terms.parts[INDEPENDENT] + cut_off})


def _noise(
    calibration: Calibration, channel: str, space: View, fit: SpaceCount | None, level: np.ndarray, ict: View | None
) -> _Noise:
    """Measure the noise of a pixel and of the space level. A file without usable views gets an assumed noise."""
    table, slot = calibration.table, SLOTS[channel]
    seconds = table.seconds
    if not table.holds_views:
        return _Noise(views.pixel_variance(np.full(len(seconds), _ASSUMED_NOISE[channel] ** 2), [], table.gac), np.nan)
    of_space = views.measure_steps(seconds, table.lines.space_view(slot), space.usable)
    of_ict = None if ict is None else views.measure_steps(seconds, table.lines.ict_view(slot), ict.usable)
    measured = [steps for steps in (of_space, of_ict) if steps is not None]
    if of_space is None or fit is None:
        assumed = np.full(len(seconds), _ASSUMED_NOISE[channel] ** 2)
        analogue = assumed if of_ict is None else views.analogue_variance(of_ict, None, None)
        return _Noise(views.pixel_variance(analogue, measured, table.gac), np.nan)
    analogue = views.analogue_variance(of_space, of_ict, fit)
    space_level = views.level_variance(seconds, space, level, of_space, analogue, fit)
    return _Noise(views.pixel_variance(analogue, measured, table.gac), space_level)


def _solar(calibration: Calibration, channel: str, made: ChannelCalibration) -> LineUncertainty:
    lines, space = calibration.table.lines, calibration.solar_space[channel]
    low_slope, intercept, high_slope, _, break_count = made.coefficients.T
    first_high_count = np.floor(break_count) + 1
    last_low = low_slope * (first_high_count - 1) + intercept
    response = SolarResponse(low_slope, high_slope, switch=last_low + low_slope / 4)

    noise = _noise(calibration, channel, space.view, space.fit, space.count, None)
    settling = views.settling_error(lines.space_view(SLOTS[channel]), space.view.usable)
    parts = {
        INDEPENDENT: variances(len(lines), earth=noise.pixel),
        STRUCTURED: variances(len(lines), space=np.nan_to_num(noise.space_level, nan=_ASSUMED_SOLAR_ZERO**2)),
        COMMON: variances(len(lines), space=settling**2, gain=_slope_share(calibration, channel, made) ** 2),
    }
    return LineUncertainty(response, parts)


def _slope_share(calibration: Calibration, channel: str, made: ChannelCalibration) -> np.ndarray | float:
    """Return the relative uncertainty of the solar slope that was really used."""
    table, constants = calibration.table, calibration.constants
    if DEGRADATION not in made.applied:
        prelaunch = table.lines.prelaunch[:, SLOTS[channel]] | (table.platform.family == "POD")
        return np.where(prelaunch, _PRELAUNCH_SHARE, _OPERATIONAL_SHARE)
    row, year = constants.solar[channel], float(decimal_year(table.start))
    is_rao_chen = constants.solar_set == "rao_chen" and row.source != OVERRIDE
    # A bare parabola is known to be off by as much as it has parted from NOAA's trend.
    parted = abs(replace(row, extrapolate=False).growth(year) / row.growth(year) - 1)
    after_fit = _SHARE_PER_YEAR * row.years_after_fit(year) + parted
    return float(np.hypot(_RAO_CHEN_SHARE if is_rao_chen else _PATMOSX_SHARE[channel], after_fit))


def _thermal(calibration: Calibration, channel: str, made: ChannelCalibration) -> LineUncertainty:
    lines, constants = calibration.table.lines, calibration.constants
    measured, prts = calibration.onboard.channels[channel], calibration.onboard.prts
    band, space_radiance = constants.bands[channel], constants.nonlinearity[channel].space_radiance

    ict_k = finite_median(prts.ict_k, otherwise=NOMINAL_ICT_K)
    response = _thermal_response(calibration, channel, made, ict_k)
    # An error of so many kelvin in the ICT's temperature would change the gain by a factor of e.
    gain_scale_k = (band.radiance(ict_k) - space_radiance) / band.radiance_per_k(ict_k)
    used_gain_k = -gain_scale_k * np.log(response.ict_counts / np.nanmedian(response.ict_counts))

    noise = _noise(calibration, channel, measured.space, measured.space_fit, measured.space_count, measured.ict)
    stripes = views.stripe_variance(measured.space, measured.ict)
    fallback = np.isnan(measured.gain + measured.space_count)
    gain_k2 = gain_variance_k2(calibration, channel, used_gain_k, fallback)
    if not calibration.table.holds_views:
        gain_k2 = gain_k2 + np.where(fallback, _unseen_sunlight_k(calibration, channel) ** 2, 0)
    structured = variances(
        len(lines),
        earth=stripes,
        space=np.where(fallback | np.isnan(noise.space_level), _ASSUMED_THERMAL_ZERO**2, noise.space_level),
        gain=gain_k2 / gain_scale_k**2,
    )

    independent = variances(len(lines), earth=np.maximum(noise.pixel - stripes, views.ROUNDING))
    common = _thermal_common(calibration, channel, response, gain_scale_k)
    return LineUncertainty(response, {INDEPENDENT: independent, STRUCTURED: structured, COMMON: common})


def _unseen_sunlight_k(calibration: Calibration, channel: str) -> np.ndarray:
    """Return the error that solar contamination may leave in delivered radiances, from how fast the PRTs warm."""
    seconds, ict_k = calibration.table.seconds, calibration.onboard.prts.ict_k
    before_k, after_k = (np.interp(seconds + shift_s, seconds, ict_k) for shift_s in (-_PRT_LAG_S / 2, _PRT_LAG_S / 2))
    return np.nan_to_num(after_k - before_k).clip(min=0) * (_STRAY_LIGHT_FACTOR if channel == "3b" else 1)


def _thermal_common(
    calibration: Calibration, channel: str, response: ThermalResponse, gain_scale_k: float
) -> Variances:
    """Return the variances from the PRTs, the curve, the settling of the views, and suspect constants or views."""
    lines, slot, measured = calibration.table.lines, SLOTS[channel], calibration.onboard.channels[channel]
    biases = calibration.biases.get(channel, ())
    of_ict_k2 = _PRT_BIAS_K**2 + sum(bias.ict_k**2 for bias in biases)
    if np.isnan(calibration.onboard.prts.by_prt_k).all(axis=0).any():
        of_ict_k2 += _LOST_PRT_K**2
    curve_k = _LINEAR_CHANNEL_K if channel == "3b" else _NONLINEARITY_K[calibration.table.platform.family]
    ict_settling = views.settling_error(lines.ict_view(slot), measured.ict.usable)
    space_settling = views.settling_error(lines.space_view(slot), measured.space.usable)
    return variances(
        len(lines),
        space=space_settling**2 + sum(bias.space_counts**2 for bias in biases),
        gain=of_ict_k2 / gain_scale_k**2 + (ict_settling / response.ict_counts) ** 2,
        value=curve_k**2 + sum(bias.scene_k**2 for bias in biases),
        tilt=_tilt_variance(calibration, channel),
    )


def _tilt_variance(calibration: Calibration, channel: str) -> float:
    """Return the variance of the error per kelvin from the ICT's temperature, by other published constants.

    All sets agree at the ICT. The term is left out for constants that the user has replaced.
    """
    constants = calibration.constants
    sources = {"nonlinearity": constants.nonlinearity[channel].source, "band": constants.bands[channel].source}
    tilts = [
        float(row["difference_k"]) / (float(row["scene_k"]) - NOMINAL_ICT_K)
        for row in rows("alternative-constants", platform=calibration.table.platform.name, channel=channel)
        if sources[row["constants"]] != OVERRIDE
    ]
    return sum((_SHARE_OF_ALTERNATIVE * tilt) ** 2 for tilt in tilts)


def _thermal_response(
    calibration: Calibration, channel: str, made: ChannelCalibration, ict_k: float
) -> ThermalResponse:
    """Return how the radiance depends on the count. It is read from the coefficients, which every line has."""
    band, nonlinearity = calibration.constants.bands[channel], calibration.constants.nonlinearity[channel]
    space_radiance = nonlinearity.radiance(nonlinearity.space_radiance)
    a0, a1, a2 = made.coefficients.astype(np.float64).T

    def slope_at(radiance: float) -> np.ndarray:
        """Return the curve's slope where it has this radiance, or zero if it turns before reaching it."""
        return np.sqrt(np.maximum(a1**2 + 4 * a2 * (radiance - a0), 0))

    ict_radiance, space_slope = band.radiance(ict_k), slope_at(space_radiance)
    mean_slope = (space_slope + slope_at(ict_radiance)) / 2
    ict_counts = (ict_radiance - space_radiance) / mean_slope
    return ThermalResponse(band, ict_k, np.full(len(a0), space_radiance), space_slope, a2, ict_counts)
