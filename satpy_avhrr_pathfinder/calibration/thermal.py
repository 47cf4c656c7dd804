"""Coefficients of the thermal channels: radiance = a0 + a1 count + a2 count^2 on each line."""

from typing import SupportsFloat

import numpy as np

from ..notes import Code, Note
from .coefficients import GAIN_SMOOTHING, NONLINEARITY, Coefficients
from .constants.instrument import Constants, Nonlinearity
from .delivered import Delivered
from .planck import NOMINAL_ICT_K
from .telemetry.onboard import SUB_BLOCK_LINES, UNSMOOTHED, Onboard
from .telemetry.prt import PLAUSIBLE_K

_TEN_SUB_BLOCKS = 10 * SUB_BLOCK_LINES
#: The real TIROS-N file shows a space radiance 0.4 from the table's. A channel's tabulated values lie over 2 apart.
_SPACE_RADIANCE_TOLERANCE = 0.5


def radiance(counts: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Apply each line's coefficients to (line, pixel) counts."""
    a0, a1, a2 = values.T[:3, :, np.newaxis]
    result = counts * a2
    result += a1
    result *= counts
    result += a0
    return result


def quadratic(gain: np.ndarray, intercept: np.ndarray, nonlinearity: Nonlinearity) -> np.ndarray:
    """Put Nlin = gain x count + intercept into N = A Nlin + B Nlin^2 + C (Rao 1993, eq. 5-6)."""
    a, b, c = nonlinearity.a, nonlinearity.b, nonlinearity.c
    return np.stack([c + intercept * (a + b * intercept), gain * (a + 2 * b * intercept), b * gain**2], axis=1)


def thermal_coefficients(
    delivered: Delivered, onboard: Onboard, channel: str, constants: Constants, corrections: frozenset[str]
) -> Coefficients:
    """Return the coefficients with one or both corrections."""
    straight = bool(delivered.space_radiances)
    if GAIN_SMOOTHING not in corrections:
        return _adjusted(delivered, onboard, channel, constants) if straight else Coefficients(delivered.values)

    stays_straight = straight and NONLINEARITY not in corrections
    values = _from_telemetry(delivered, onboard, channel, constants, stays_straight)
    applied = set() if stays_straight else {NONLINEARITY}
    notes = list(onboard.channels[channel].notes)
    if onboard.method != UNSMOOTHED and np.isfinite(values).any():
        applied.add(GAIN_SMOOTHING)

    missing = delivered.active & np.isnan(values).any(axis=1)
    if missing.any():
        own = _stand_in(delivered, onboard, channel, constants, stays_straight)
        values[missing] = own.values[missing]
        text = f"no usable telemetry on {missing.sum()} lines: the file's coefficients are used there"
        notes.append(_fallback(text, missing.sum()))
        notes += own.notes
        if lost := np.isnan(values[missing]).any(axis=1).sum():
            notes.append(_fallback(f"{lost} of those lines have no coefficients either, and are NaN", lost))
    values[onboard.channels[channel].shifted] = np.nan
    method = onboard.method if GAIN_SMOOTHING in applied else UNSMOOTHED
    return Coefficients(values, frozenset(applied), tuple(notes), {"gain_smoothing_method": method})


def _from_telemetry(
    delivered: Delivered, onboard: Onboard, channel: str, constants: Constants, stays_straight: bool
) -> np.ndarray:
    """Return the curve through space and ICT, or POD's straight line through the file's own space radiance."""
    measured, curve = onboard.channels[channel], constants.nonlinearity[channel]
    gain = measured.gain
    if stays_straight:
        own_space, _ = _delivered_space_radiance(delivered, measured.space_count)
        ict_k = onboard.prts.ict_k + np.nan_to_num(measured.correction_k)
        ict = constants.bands[channel].radiance(np.nan_to_num(ict_k, nan=NOMINAL_ICT_K))
        gain = gain * (ict - own_space) / (ict - curve.space_radiance)  # eq. A4
        curve = Nonlinearity(own_space, 1.0, 0.0, 0.0)
    return quadratic(gain, curve.space_radiance - gain * measured.space_count, curve)  # eq. A2


def _stand_in(
    delivered: Delivered, onboard: Onboard, channel: str, constants: Constants, stays_straight: bool
) -> Coefficients:
    """Return the coefficients for lines without telemetry: the file's own, with the corrections that still apply."""
    straight, curve = bool(delivered.space_radiances), constants.nonlinearity[channel]
    if straight and not stays_straight:
        return _adjusted(delivered, onboard, channel, constants)
    a0, a1, a2 = _with_fallback_gain(delivered).T
    if not straight and curve.b == 0:  # KLM rounds the slope of 3b so coarsely that it misses space
        through_space = curve.space_radiance - a1 * onboard.channels[channel].space_count
        a0 = np.where(np.isnan(through_space), a0, through_space)
    return Coefficients(np.stack([a0, a1, a2], axis=1))


def _adjusted(delivered: Delivered, onboard: Onboard, channel: str, constants: Constants) -> Coefficients:
    """Move POD's straight line to the optimised space radiance and bend it (Rao 1993, eq. 5-8)."""
    measured, curve, band = onboard.channels[channel], constants.nonlinearity[channel], constants.bands[channel]
    intercept, gain, _ = _with_fallback_gain(delivered).T
    old_space, notes = _delivered_space_radiance(delivered, measured.space_count)
    if replaced := np.sum(delivered.active & ~delivered.in_range & np.isfinite(gain)):
        text = f"the file's gain is out of range on {replaced} lines: the last ten good sub-blocks stand in"
        notes.append(_fallback(text, replaced))

    ict = band.radiance(onboard.prts.ict_k)
    implied = gain * measured.ict.count + intercept
    plausible = (implied > band.radiance(PLAUSIBLE_K[0])) & (implied < band.radiance(PLAUSIBLE_K[1]))
    if (unknown := np.isnan(ict) & np.isfinite(gain)).any():
        ict[unknown] = np.where(plausible, implied, band.radiance(NOMINAL_ICT_K))[unknown]
        if lines := np.sum(unknown & plausible):
            text = f"no PRTs on {lines} lines: the ICT's radiance is from the file's coefficients"
            notes.append(_fallback(text, lines))
        if lines := np.sum(unknown & ~plausible):
            notes.append(_fallback(f"no PRTs on {lines} lines: a nominal ICT of {NOMINAL_ICT_K:g} K is assumed", lines))
    ratio = (ict - curve.space_radiance) / (ict - old_space)  # eq. 7
    new_intercept = curve.space_radiance - ratio * (old_space - intercept)  # eq. 8
    return Coefficients(quadratic(gain * ratio, new_intercept, curve), frozenset({NONLINEARITY}), tuple(notes))


def _with_fallback_gain(delivered: Delivered) -> np.ndarray:
    """Replace out-of-range coefficients by the mean of the previous ten good sub-blocks (Rao 1993, appendix A b)."""
    values = delivered.values.copy()
    good, bad = np.flatnonzero(delivered.in_range), np.flatnonzero(delivered.active & ~delivered.in_range)
    if good.size and bad.size:
        sums = np.cumsum(np.pad(values[good], ((1, 0), (0, 0))), axis=0)
        stop = np.maximum(np.searchsorted(good, bad), min(_TEN_SUB_BLOCKS, good.size))
        start = np.maximum(stop - _TEN_SUB_BLOCKS, 0)
        values[bad] = (sums[stop] - sums[start]) / (stop - start)[:, np.newaxis]
    return values


def _delivered_space_radiance(delivered: Delivered, space_count: np.ndarray) -> tuple[float, list[Note]]:
    """Return the space radiance with which the file's straight line was made, and a note if it is not tabulated.

    The coefficients show the value (eq. A2), which also decides between two tabulated ones on a day of change.
    """
    intercept, gain, _ = delivered.values.T
    shown = intercept + gain * space_count
    if not np.isfinite(shown).any():
        return delivered.space_radiances[-1], []
    own = float(np.nanmedian(shown))
    tabulated = min(delivered.space_radiances, key=lambda value: abs(value - own))
    if abs(own - tabulated) < _SPACE_RADIANCE_TOLERANCE:
        return tabulated, []
    text = f"the file's coefficients give space a radiance of {own:.2f}, not the tabulated {tabulated:g}: it is used"
    return own, [_fallback(text, own - tabulated)]


def _fallback(text: str, size: SupportsFloat = np.nan) -> Note:
    return Note("thermal calibration", Code.FALLBACK, text, float(size))
