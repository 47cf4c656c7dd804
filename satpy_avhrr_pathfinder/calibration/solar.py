"""Coefficients of the solar channels: on each line slope, intercept, high slope, high intercept and break count."""

from dataclasses import dataclass

import numpy as np
from pyorbital import astronomy

from ..notes import Code, Note
from ..series import finite_median
from .coefficients import DEGRADATION, SPACE_COUNT, Coefficients
from .constants.instrument import SOLAR_SETS, Constants, SolarSlope
from .telemetry.space_count import SpaceCount, fit_space_count
from .telemetry.views import SpaceRule, View, space_view

_POSSIBLE_SPACE_COUNTS = (20, 70)
#: Real zero levels wander by a count or two in an instrument's life (Mitchell), so this is far from the table's.
_SPACE_TOLERANCE_COUNTS = 5.0
#: Limits of a file's own coefficients, well beyond those of every instrument. Slopes are in per cent for a count.
_SANE_SLOPE, _SANE_HIGH_SLOPE, _LOWEST_BREAK_COUNT, _HIGHEST_ZERO_COUNT = (0.005, 0.5), (0.005, 1.0), 100, 150
#: No channel has darkened to a third of its sensitivity, or brightened by much.
_PLAUSIBLE_GROWTH = (0.6, 3.0)
#: Above every count.
_NO_BREAK = 1024.0
#: For a dual-gain row that names none.
_USUAL_SWITCH_COUNT = 500.0
LAST_FITTED_YEAR = {"patmosx_2023": 2024, "patmosx_2017": 2018, "rao_chen": 2000}


@dataclass(frozen=True)
class SpaceLevel:
    """A channel's view of space on each line, and the zero level that the usable lines give, if there are any."""

    view: View
    fit: SpaceCount | None


def space_level(
    seconds: np.ndarray, samples: np.ndarray, active: np.ndarray, period_s: float, dark_count: float
) -> SpaceLevel:
    """Check the (line, 10) samples of space against each other and the tabulated level, and fit those that pass."""
    usual = (dark_count - _SPACE_TOLERANCE_COUNTS, dark_count + _SPACE_TOLERANCE_COUNTS)
    rule = SpaceRule(_POSSIBLE_SPACE_COUNTS, usual, _SPACE_TOLERANCE_COUNTS, light_sign=1)
    view = space_view(seconds, samples, active, period_s, rule, np.full(len(seconds), dark_count))
    return SpaceLevel(view, fit_space_count(samples[view.usable]) if view.usable.any() else None)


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


def solar_coefficients(
    delivered: np.ndarray,
    active: np.ndarray,
    space: SpaceCount | None,
    channel: str,
    constants: Constants,
    year: float,
    corrections: frozenset[str],
) -> Coefficients:
    """Return the coefficients with the chosen corrections, which may be none."""
    applied, notes, attributes = set(), [], {}
    zero = None
    if SPACE_COUNT in corrections and space is not None:
        zero = space.count
        applied.add(SPACE_COUNT)
        attributes = {"space_count_method": space.method, "space_noise": space.noise}
    elif SPACE_COUNT in corrections and active.any():
        text = "no usable space view: the zero level of the coefficients is kept"
        notes.append(Note("space count", Code.FALLBACK, text))

    row = constants.solar.get(channel)
    objection = lack(row, year)
    # Most sets have nothing for 3a, so that its lack is no news to whoever chose one.
    is_chosen = constants.solar_set != SOLAR_SETS[0] or (row is not None and row.source == "override")
    code = Code.DECLINED if is_chosen and channel != "3a" else Code.FALLBACK
    if DEGRADATION in corrections and row is not None and not objection:
        values = np.where(active[:, np.newaxis], degraded(row, year, row.dark_count if zero is None else zero), np.nan)
        applied.add(DEGRADATION)
        if year > LAST_FITTED_YEAR[constants.solar_set] and row.source != "override":
            text = f"the slope of {constants.solar_set} is extrapolated beyond the years that it was fitted to"
            notes.append(Note("solar slope", code, text))
    else:
        values = delivered.copy()
        if DEGRADATION in corrections:
            source = "the override" if row is not None and row.source == "override" else constants.solar_set
            text = f"{source} {objection} for this channel: the file's coefficients are used"
            notes.append(Note("solar slope", code, text))
        if zero is not None:
            values = _through_zero(delivered, zero)
    slope, intercept, *_ = values.T
    attributes["space_count"] = finite_median(-intercept / slope) if zero is None else float(zero)
    return Coefficients(values, frozenset(applied), tuple(notes), attributes)


def _through_zero(values: np.ndarray, zero_count: float) -> np.ndarray:
    """Shift both ranges alike, so that this count gives no light."""
    slope, intercept, high_slope, high_intercept, break_count = values.T
    shift = slope * zero_count + intercept
    return np.stack([slope, intercept - shift, high_slope, high_intercept - shift, break_count], axis=1)


def lack(row: SolarSlope | None, year: float) -> str:
    """Return why a row cannot be used, if so. Far from the years of its fit, a quadratic runs wild."""
    if row is None or row.placeholder:
        return "has no row" if row is None else "has only a placeholder"
    return (
        ""
        if _PLAUSIBLE_GROWTH[0] < row.growth(year) < _PLAUSIBLE_GROWTH[1]
        else "gives no plausible slope at this date"
    )
