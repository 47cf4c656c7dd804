"""One file's calibration, and the coefficients that convert its counts to the quantity that is loaded."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..flags import Flag, has
from ..level1b.lines import COUNTS
from ..notes import Code, Note
from ..platforms import SLOTS, SOLAR_CHANNELS
from ..series import PerLine
from . import solar, thermal
from .coefficients import DEGRADATION, GAIN_SMOOTHING, SPACE_COUNT, Coefficients, Recipe
from .constants.instrument import Constants, decimal_year, instrument_constants
from .constants.limits import check_slope_at_date
from .delivered import Delivered, albedo_per_stored_radiance, delivered_band, radiance_per_albedo
from .planck import NOMINAL_ICT_K, Band
from .runs import Table
from .telemetry.biases import Bias
from .telemetry.onboard import Onboard
from .zero_level import ZeroLevel

#: The count of space, and how far that of the ICT lies below it, as on the real NOAA-17.
_TYPICAL_SPACE_COUNT, _TYPICAL_SPAN_COUNTS = 990.0, {"3b": 200.0, "4": 520.0, "5": 540.0}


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
class StoredRadiance(PerLine):
    """The lines of a file without counts whose radiances are used as they are, with a factor and a band for them."""

    lines: np.ndarray
    factor: float
    band: Band | None


@dataclass(frozen=True)
class PixelConversion(PerLine):
    """What takes each line's pixels to the wanted quantity. With a ``band``, a radiance becomes a temperature."""

    coefficients: np.ndarray
    band: Band | None
    stored: StoredRadiance | None = None


@dataclass(frozen=True)
class ChannelCalibration:
    """The calibration of one channel of one file, with the corrections that were applied and any fallbacks."""

    conversion: PixelConversion
    applied: frozenset[str]
    notes: tuple[Note, ...]
    attributes: dict[str, Any]

    @property
    def coefficients(self) -> np.ndarray:
        """Each line's coefficients. Where stored radiances are used, they serve only to size the uncertainties."""
        return self.conversion.coefficients


def channel_calibration(calibration: Calibration, recipe: Recipe) -> ChannelCalibration:
    """Return the numbers that take a file's pixels to what the recipe asks for."""
    table, channel = calibration.table, recipe.channel
    if channel not in table.channels:
        nothing = np.full((len(table.lines), 5), np.nan, dtype=np.float32)
        note = Note("channel", Code.FALLBACK, "the file does not hold this channel: its lines are NaN")
        return ChannelCalibration(PixelConversion(nothing, None), frozenset(), (note,), {})
    result, as_stored = coefficients(calibration, channel, recipe.corrections), None
    if not table.holds_counts:
        result, as_stored = _with_stored_radiances(calibration, recipe, result)
    values, band, factor, notes = result.values, None, 1.0, list[Note]()
    if channel in SOLAR_CHANNELS:
        factor = calibration.sun_distance_squared_au
        if recipe.radiance:
            factor, notes = radiance_per_albedo(table, channel)
        values = solar.scaled(values, factor)
    elif not recipe.radiance:
        band, notes = thermal_band(calibration, channel, recipe.corrections)
    values, silent = values.astype(np.float32), table.lines.without_signal(channel)
    values[silent] = np.nan
    stored = None
    if as_stored is not None and as_stored.any():
        stored, more_notes = _stored_radiance(calibration, recipe, as_stored & ~silent, factor)
        notes += [note for note in more_notes if note.text not in {known.text for known in notes}]
    return ChannelCalibration(
        PixelConversion(values, band, stored), result.applied, (*result.notes, *notes), result.attributes
    )


def _with_stored_radiances(
    calibration: Calibration, recipe: Recipe, result: Coefficients
) -> tuple[Coefficients, np.ndarray]:
    """Return the coefficients of a file without counts, and the lines that no correction reaches."""
    lines, channel = calibration.table.lines, recipe.channel
    active, recovered = lines.active(channel), lines.has_counts(channel)
    if channel in SOLAR_CHANNELS:
        corrected = np.full(len(lines), bool(result.applied))
    else:
        corrected = np.isfinite(calibration.onboard.channels[channel].gain) & (GAIN_SMOOTHING in recipe.corrections)
    corrected &= active & recovered & np.isfinite(result.values[:, 0])
    as_stored, lacking = active & ~corrected, active & ~recovered
    typical = _typical_coefficients(calibration, channel)
    values = np.where((lacking | np.isnan(result.values[:, 0]))[:, np.newaxis], typical, result.values)
    values[~active] = np.nan
    notes = result.notes if (active & recovered).any() else ()
    if recipe.corrections and lacking.any():
        where = f" on {lacking.sum()} lines" if (active & recovered).any() else ""
        text = (
            f"the counts cannot be recovered{where}, since the file's coefficients are unfilled or are not those that "
            "made its radiances: the delivered values are given"
        )
        notes += (Note(COUNTS, Code.FALLBACK, text, lacking.sum()),)
    if doubtful := np.sum(active & has(lines.flags, Flag.CALIBRATION_DOUBTFUL)):
        text = f"the file's producer marks the calibration of {doubtful} lines as doubtful or degraded"
        notes += (Note("producer", Code.FALLBACK, text, doubtful),)
    if corrected.any():
        return Coefficients(values, result.applied, notes, result.attributes), as_stored
    return Coefficients(values, notes=notes), as_stored


def _typical_coefficients(calibration: Calibration, channel: str) -> np.ndarray:
    """Return coefficients with about the right size of a count, for lines that have none."""
    constants = calibration.constants
    if channel in SOLAR_CHANNELS:
        row = instrument_constants(calibration.table.platform).solar[channel]
        return solar.degraded(row, row.epoch_year, row.dark_count)
    curve = constants.nonlinearity[channel]
    gain = (curve.space_radiance - constants.bands[channel].radiance(NOMINAL_ICT_K)) / _TYPICAL_SPAN_COUNTS[channel]
    return thermal.quadratic(np.array([gain]), np.array([curve.space_radiance - gain * _TYPICAL_SPACE_COUNT]), curve)[0]


def _stored_radiance(
    calibration: Calibration, recipe: Recipe, lines: np.ndarray, factor: float
) -> tuple[StoredRadiance, list[Note]]:
    """Return what takes stored radiances to the wanted quantity, given the ``factor`` that an albedo needs for it."""
    if recipe.channel in SOLAR_CHANNELS:
        to_albedo, notes = albedo_per_stored_radiance(calibration.table, recipe.channel)
        return StoredRadiance(lines, to_albedo * factor, None), notes
    band, notes = (None, []) if recipe.radiance else thermal_band(calibration, recipe.channel, frozenset())
    return StoredRadiance(lines, 1.0, band), notes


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
    if SPACE_COUNT in corrections and table.holds_views:
        result = solar.with_measured_zero(result, zero, active)
    elif SPACE_COUNT in corrections:
        source = "the tabulated one" if DEGRADATION in result.applied else "that of the file's coefficients"
        note = Note("space count", Code.FALLBACK, f"the format has no view of space: the zero level is {source}")
        result = replace(result, notes=(*result.notes, note))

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
