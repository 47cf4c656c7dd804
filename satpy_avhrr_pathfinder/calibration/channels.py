"""One file's calibration, and the numbers that take its counts to what a user asks for."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..flags import Flag, has
from ..notes import Code, Note
from ..platforms import SLOTS, SOLAR_CHANNELS
from . import solar, thermal
from .coefficients import DEGRADATION, GAIN_SMOOTHING, SPACE_COUNT, Coefficients, Recipe
from .constants.instrument import Constants, decimal_year
from .constants.limits import check_slope_at_date
from .delivered import Delivered, delivered_band, radiance_per_albedo
from .planck import Band
from .runs import Table
from .telemetry.biases import Bias
from .telemetry.onboard import Onboard
from .zero_level import ZeroLevel


@dataclass(frozen=True, eq=False)
class Calibration:
    """What the telemetry and the file's own coefficients say about each line of one file."""

    table: Table
    constants: Constants
    onboard: Onboard
    solar_space: Mapping[str, ZeroLevel]
    delivered_solar: Mapping[str, np.ndarray]
    delivered_thermal: Mapping[str, Delivered]
    #: First and last time of the telemetry that went into it, which may be that of several files.
    span: tuple[np.datetime64, np.datetime64]
    flags: np.ndarray
    notes: tuple[Note, ...]
    #: For each channel, what makes its corrected values less sure than usual.
    biases: Mapping[str, tuple[Bias, ...]]

    @property
    def sun_distance_squared_au(self) -> float:
        return solar.sun_distance_squared_au(self.table.start)


@dataclass(frozen=True)
class ChannelCalibration:
    """A recipe worked out for one file. With a ``band``, the radiance goes on to become a temperature."""

    coefficients: np.ndarray
    band: Band | None
    applied: frozenset[str]
    notes: tuple[Note, ...]
    attributes: dict[str, Any]


def channel_calibration(calibration: Calibration, recipe: Recipe) -> ChannelCalibration:
    """Return the numbers that take a file's counts to what the recipe asks for."""
    table, channel = calibration.table, recipe.channel
    if channel not in table.channels:
        nothing = np.full((len(table.lines), 5), np.nan, dtype=np.float32)
        note = Note("channel", Code.FALLBACK, "the file does not hold this channel: its lines are NaN")
        return ChannelCalibration(nothing, None, frozenset(), (note,), {})
    result = coefficients(calibration, channel, recipe.corrections)
    values, band, notes = result.values, None, list[Note]()
    if channel in SOLAR_CHANNELS:
        factor = calibration.sun_distance_squared_au
        if recipe.radiance:
            factor, notes = radiance_per_albedo(table, channel)
        values = solar.scaled(values, factor)
    elif not recipe.radiance:
        band, notes = thermal_band(calibration, channel, recipe.corrections)
    values = values.astype(np.float32)
    values[table.lines.without_signal(channel)] = np.nan
    return ChannelCalibration(values, band, result.applied, (*result.notes, *notes), result.attributes)


def coefficients(calibration: Calibration, channel: str, corrections: frozenset[str]) -> Coefficients:
    """Return what takes a channel's counts to radiance or albedo, with the corrections of its kind."""
    if channel in SOLAR_CHANNELS:
        return _solar_coefficients(calibration, channel, corrections)
    delivered = calibration.delivered_thermal[channel]
    if not corrections:
        return Coefficients(delivered.values)
    result = thermal.thermal_coefficients(delivered, calibration.onboard, channel, calibration.constants, corrections)
    at_work = corrections | result.applied
    notes = [bias.note for bias in calibration.biases[channel] if bias.note and bias.correction in at_work]
    return replace(result, notes=(*result.notes, *notes))


def thermal_band(calibration: Calibration, channel: str, corrections: frozenset[str]) -> tuple[Band, list[Note]]:
    """Return the band that goes with the coefficients, and any fallback. NOAA's coefficients have their own."""
    tabulated = calibration.constants.bands[channel]
    straight = bool(calibration.delivered_thermal[channel].space_radiances)
    if GAIN_SMOOTHING in corrections or (corrections and straight):
        return tabulated, []
    return delivered_band(calibration.table, channel, tabulated)


def _solar_coefficients(calibration: Calibration, channel: str, corrections: frozenset[str]) -> Coefficients:
    table, constants, zero = calibration.table, calibration.constants, calibration.solar_space[channel]
    active, year = table.lines.active(channel), float(decimal_year(table.start))
    result = Coefficients(calibration.delivered_solar[channel])
    if DEGRADATION in corrections:
        result = solar.with_degradation(result.values, active, channel, constants, year)
    if SPACE_COUNT in corrections:
        result = solar.with_measured_zero(result, zero, active)

    values, notes = result.values, result.notes
    if corrections:
        shifted = has(calibration.onboard.flags, Flag.ZERO_LEVEL_SHIFTED) & zero.view.rejected
        values = np.where(shifted[:, np.newaxis], np.nan, values)
    if DEGRADATION in result.applied:
        notes += check_slope_at_date(table.platform, constants, channel, year)
    elif (table.lines.prelaunch[:, SLOTS[channel]] & active).any():
        text = "the file has no operational coefficients: its pre-launch set is used"
        notes += (Note(solar.SLOPE, Code.FALLBACK, text),)
    attributes = {"space_count": solar.zero_count(result.values)} | result.attributes
    return Coefficients(values, result.applied, notes, attributes)
