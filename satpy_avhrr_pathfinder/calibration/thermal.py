"""Coefficients of the thermal channels: radiance = a0 + a1 count + a2 count^2 on each line."""

from dataclasses import dataclass

import numpy as np

from ..flags import Flag, has
from .coefficients import GAIN_SMOOTHING, NONLINEARITY, Coefficients
from .constants import Constants, Nonlinearity
from .onboard import GAIN_RANGE, GAIN_RANGE_WINDOW_S, NOMINAL_TARGET_K, UNSMOOTHED, Onboard
from .planck import Band
from .views import deviation_from_median

#: A count near space, and one near the target.
_COLD_COUNT, _WARM_COUNT = 990.0, 450.0
_TEN_SUB_BLOCKS = 50


@dataclass(frozen=True)
class Delivered:
    """A file's own coefficients for one channel."""

    values: np.ndarray  #: (line, 3), NaN where they are no calibration
    active: np.ndarray
    in_range: np.ndarray
    #: The space radiances that POD's straight line may pass through. Empty for KLM, whose curve is complete.
    space_radiances: tuple[float, ...]


def radiance(counts: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Apply each line's coefficients to (line, pixel) counts."""
    result = counts * values[:, 2:3]
    result += values[:, 1:2]
    result *= counts
    result += values[:, 0:1]
    return result


def check_delivered(
    values: np.ndarray,
    active: np.ndarray,
    channel: str,
    band: Band,
    period_s: float,
    space_radiances: tuple[float, ...],
) -> Delivered:
    """Blank coefficients that are zero or absurd, and mark those whose gain is outside the allowed range."""
    cold, warm = radiance(np.array([[_COLD_COUNT, _WARM_COUNT]]).repeat(len(values), axis=0), values).T
    span = (warm - cold) / band.radiance(NOMINAL_TARGET_K)
    sane = active & (span > 0.3) & (span < 10) & (np.abs(cold) < 0.25 * (warm - cold))
    departure = np.abs(
        deviation_from_median(np.log(np.where(sane, span, np.nan)), round(GAIN_RANGE_WINDOW_S / period_s))
    )
    sane &= departure < np.log(1.5)
    return Delivered(
        np.where(sane[:, np.newaxis], values, np.nan), active, departure <= GAIN_RANGE[channel], space_radiances
    )


def quadratic(gain: np.ndarray, intercept: np.ndarray, nonlinearity: Nonlinearity) -> np.ndarray:
    """Put Nlin = gain x count + intercept into N = A Nlin + B Nlin^2 + C (Rao 1993, eq. 5-6)."""
    a, b, c = nonlinearity.a, nonlinearity.b, nonlinearity.c
    return np.stack([c + intercept * (a + b * intercept), gain * (a + 2 * b * intercept), b * gain**2], axis=1)


def thermal_coefficients(
    delivered: Delivered, onboard: Onboard, channel: str, constants: Constants, corrections: frozenset[str]
) -> Coefficients:
    """Return the coefficients with one or both corrections."""
    measured, nonlinearity = onboard.channels[channel], constants.nonlinearity[channel]
    pod = bool(delivered.space_radiances)
    if GAIN_SMOOTHING not in corrections:
        return _adjusted(delivered, onboard, channel, constants) if pod else Coefficients(delivered.values)

    linear = pod and NONLINEARITY not in corrections
    gain, space_radiance, fallbacks = measured.gain, nonlinearity.space_radiance, list(onboard.thermometry.notes)
    if linear:
        space_radiance = _delivered_space_radiance(delivered, measured.space_count)[0]
        target_k = onboard.thermometry.target_k + np.nan_to_num(measured.correction_k)
        target = constants.bands[channel].radiance(np.nan_to_num(target_k, nan=NOMINAL_TARGET_K))
        gain = gain * (target - space_radiance) / (target - nonlinearity.space_radiance)  # eq. A4
        nonlinearity = Nonlinearity(space_radiance, 1.0, 0.0, 0.0)
    values = quadratic(gain, space_radiance - gain * measured.space_count, nonlinearity)  # eq. A2

    missing = delivered.active & np.isnan(values[:, 0])
    applied = set() if linear else {NONLINEARITY}
    if onboard.method != UNSMOOTHED and np.isfinite(values).any():
        applied.add(GAIN_SMOOTHING)
        if np.mean(has(onboard.flags, Flag.SUNLIT_TARGET)) > 0.5:
            fallbacks.append("the target is disturbed for most of the file, so its clean gain is only an estimate")
    if missing.any():
        if linear or not pod:
            own = Coefficients(_with_fallback_gain(delivered))
            if not pod and nonlinearity.b == 0:  # KLM rounds the slope of 3b so coarsely that it misses space
                through_space = space_radiance - own.values[:, 1] * measured.space_count
                own.values[:, 0] = np.where(np.isnan(through_space), own.values[:, 0], through_space)
        else:
            own = _adjusted(delivered, onboard, channel, constants)
        values[missing] = own.values[missing]
        lost = np.isnan(values[missing, 0]).sum()
        fallbacks.append(f"no usable telemetry on {missing.sum()} lines: the file's coefficients are used there")
        fallbacks += [*own.fallbacks, *[f"{lost} of those lines have no coefficients either, and are NaN"] * bool(lost)]
    values[measured.shifted] = np.nan
    method = onboard.method if GAIN_SMOOTHING in applied else UNSMOOTHED
    return Coefficients(values, frozenset(applied), tuple(fallbacks), {"gain_smoothing_method": method})


def _adjusted(delivered: Delivered, onboard: Onboard, channel: str, constants: Constants) -> Coefficients:
    """Move POD's straight line to the optimised space radiance and bend it (Rao 1993, eq. 5-8)."""
    measured, nonlinearity, band = onboard.channels[channel], constants.nonlinearity[channel], constants.bands[channel]
    intercept, gain, _ = _with_fallback_gain(delivered).T
    old_space, fallbacks = _delivered_space_radiance(delivered, measured.space_count)
    if replaced := np.sum(delivered.active & ~delivered.in_range & np.isfinite(gain)):
        fallbacks.append(f"the file's gain is out of range on {replaced} lines: the last ten good sub-blocks stand in")

    target = band.radiance(onboard.thermometry.target_k)
    implied = gain * measured.target.count + intercept
    plausible = (implied > band.radiance(270.0)) & (implied < band.radiance(320.0))
    if (unknown := np.isnan(target) & np.isfinite(gain)).any():
        target[unknown] = np.where(plausible, implied, band.radiance(NOMINAL_TARGET_K))[unknown]
        if lines := np.sum(unknown & plausible):
            fallbacks.append(f"no thermometers on {lines} lines: the target's radiance is from the file's coefficients")
        if lines := np.sum(unknown & ~plausible):
            fallbacks.append(f"no thermometers on {lines} lines: a nominal target of {NOMINAL_TARGET_K:g} K is assumed")
    ratio = (target - nonlinearity.space_radiance) / (target - old_space)  # eq. 7
    values = quadratic(
        gain * ratio, nonlinearity.space_radiance - ratio * (old_space - intercept), nonlinearity
    )  # eq. 8
    return Coefficients(values, frozenset({NONLINEARITY}), tuple(fallbacks))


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


def _delivered_space_radiance(delivered: Delivered, space_count: np.ndarray) -> tuple[float, list[str]]:
    """Return the tabulated value. The file shows its own, by eq. A2, which settles a day of change."""
    shown = delivered.values[:, 0] + delivered.values[:, 1] * space_count
    if not np.isfinite(shown).any():
        return delivered.space_radiances[-1], []
    own = float(np.nanmedian(shown))
    tabulated = min(delivered.space_radiances, key=lambda value: abs(value - own))
    if abs(own - tabulated) < 0.5:
        return tabulated, []
    return own, [
        f"the file's coefficients give space a radiance of {own:.2f}, not the tabulated {tabulated:g}: it is used"
    ]
