"""Coefficients of the solar channels: on each line slope, intercept, high slope, high intercept and break count."""

from dataclasses import replace

import numpy as np
from pyorbital import astronomy

from ..notes import Code, Note
from ..series import finite_median
from .coefficients import DEGRADATION, SPACE_COUNT, Coefficients
from .constants.instrument import OVERRIDE, PARABOLA, SOLAR_SETS, Constants, SolarSlope
from .zero_level import ZeroLevel

#: Limits of a file's own coefficients, well beyond those of every instrument. Slopes are in per cent for a count.
_SANE_SLOPE, _SANE_HIGH_SLOPE, _LOWEST_BREAK_COUNT, _HIGHEST_ZERO_COUNT = (0.005, 0.5), (0.005, 1.0), 100, 150
#: No channel has darkened to a third of its sensitivity, or brightened by much.
_PLAUSIBLE_GROWTH = (0.6, 3.0)
#: Above every count.
_NO_BREAK = 1024.0
#: For a dual-gain row that names none.
_USUAL_SWITCH_COUNT = 500.0
#: A change of the zero level within a file is worth a note from this size on, in counts.
_NOTABLE_ZERO_CHANGE = 0.5
#: The subject of the notes on the slope.
SLOPE = "solar slope"


def sun_distance_squared_au(time: np.datetime64) -> float:
    """Return the factor that takes an albedo to the mean distance of the Sun."""
    return float(astronomy.sun_earth_distance_correction(time)) ** 2


def scaled(values: np.ndarray, factor: float) -> np.ndarray:
    """Return coefficients that give ``factor`` times as much, with the same break count."""
    return values * [factor, factor, factor, factor, 1]


def albedo(counts: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Apply each line's coefficients to (line, pixel) counts. The break count belongs to the low range."""
    if (values == values[:1]).all():  # as is usual, and then numpy need not go line by line
        values = values[:1]
    slope, intercept, high_slope, high_intercept, break_count = values.T[:, :, np.newaxis]
    result = counts * slope
    result += intercept
    if (break_count < _NO_BREAK).any() and (is_high := counts > break_count).any():
        high = counts * high_slope
        high += high_intercept
        high -= result
        high *= is_high  # faster than choosing, which branches at every cloud edge
        result += high
    return result


def check_delivered(values: np.ndarray, active: np.ndarray) -> np.ndarray:
    """Return a file's own coefficients, with NaN where they are zero or absurd."""
    slope, intercept, high_slope, _, break_count = values.T
    sane = active & (slope > _SANE_SLOPE[0]) & (slope < _SANE_SLOPE[1])
    sane &= (high_slope > _SANE_HIGH_SLOPE[0]) & (high_slope < _SANE_HIGH_SLOPE[1])
    sane &= (break_count > _LOWEST_BREAK_COUNT) & (intercept <= 0) & (intercept > -_HIGHEST_ZERO_COUNT * slope)
    return np.where(sane[:, np.newaxis], values, np.nan)


def degraded(row: SolarSlope, year: float, dark_count: float) -> np.ndarray:
    """Return one line's coefficients for a date. The two ranges meet at the switch count (Heidinger et al. 2010)."""
    slope = row.slope * row.growth(year)
    if np.isnan(row.slope_high):
        return np.array([slope, -slope * dark_count, slope, -slope * dark_count, _NO_BREAK])
    high, switch = row.slope_high * row.growth(year), np.nan_to_num(row.switch_count, nan=_USUAL_SWITCH_COUNT)
    return np.array([slope, -slope * dark_count, high, slope * (switch - dark_count) - high * switch, switch])


def is_plausible(row: SolarSlope, year: float) -> bool:
    """Return whether a row gives a slope that a channel can have. Far from the years of its fit, it may run wild."""
    return bool(_PLAUSIBLE_GROWTH[0] < row.growth(year) < _PLAUSIBLE_GROWTH[1])


def with_degradation(
    delivered: np.ndarray, active: np.ndarray, channel: str, constants: Constants, year: float
) -> Coefficients:
    """Return the coefficients of the chosen set for a date, or the ``delivered`` ones if it has none."""
    row = constants.solar.get(channel)
    overridden = row is not None and row.source == OVERRIDE
    # Most sets have nothing for 3a, so that its lack is no news to whoever chose one.
    is_chosen = (constants.solar_set != SOLAR_SETS[0] or overridden) and channel != "3a"
    code = Code.DECLINED if is_chosen else Code.FALLBACK
    if row is None or row.placeholder or not is_plausible(row, year):
        lack = "has no row" if row is None else "gives no plausible slope at this date"
        lack = "has only a placeholder" if row is not None and row.placeholder else lack
        source = "the override" if overridden else constants.solar_set
        text = f"{source} {lack} for this channel: the file's coefficients are used"
        return Coefficients(delivered, notes=(Note(SLOPE, code, text),))

    values = np.where(active[:, np.newaxis], degraded(row, year, row.dark_count), np.nan)
    method, notes = "fit", []
    if years := row.years_after_fit(year):
        method = "noaa_trend" if row.follows_noaa else "extrapolated"
        how = "continued by the trend of NOAA's operational slopes" if row.follows_noaa else "extrapolated"
        text = (
            f"the slope of {constants.solar_set.removesuffix(PARABOLA)} is {how} beyond the years that it was fitted to"
        )
        notes.append(Note(SLOPE, Code.FALLBACK if row.extrapolate else code, text, years))
    return Coefficients(values, frozenset({DEGRADATION}), tuple(notes), {"solar_slope_method": method})


def with_measured_zero(given: Coefficients, zero: ZeroLevel, active: np.ndarray) -> Coefficients:
    """Return the coefficients with both gain ranges shifted, so that the measured space count gives zero albedo."""
    if (fit := zero.fit) is None:
        note = Note("space count", Code.FALLBACK, "no usable space view: the zero level of the coefficients is kept")
        return replace(given, notes=(*given.notes, note)) if active.any() else given
    slope, intercept, high_slope, high_intercept, break_count = given.values.T
    shift = slope * zero.count + intercept
    values = np.stack([slope, intercept - shift, high_slope, high_intercept - shift, break_count], axis=1)
    notes = given.notes
    if active.any() and (change := float(np.ptp(zero.count[active]))) > _NOTABLE_ZERO_CHANGE:
        text = f"the zero level changes by {change:.1f} counts within the file, and is followed"
        notes += (Note("space count", Code.INFO, text, change),)
    measured = {"space_count": fit.count, "space_count_method": fit.method, "space_noise": fit.noise}
    return Coefficients(values, given.applied | {SPACE_COUNT}, notes, given.attributes | measured)


def zero_count(values: np.ndarray) -> float:
    """Return the median count at which the coefficients give zero albedo."""
    return finite_median(-values[:, 1] / values[:, 0])
