"""Free the gain of sunlight on the target, and low-pass it (Trishchenko and Li 2001, section 3).

The paper drops periods under 15 minutes from the Fourier transform of one orbit, and repeats. A file is not one period
long and has gaps, and an event leaks into the harmonics that are kept. So the slow course of the gain is fitted first,
robustly; what stands out from it is filled from the fit, which is where the paper's iteration ends; and the rest is
filtered with a cosine series, whose ends do not wrap.

Gain is given here in kelvin: as the error of the thermometers that would explain it. It dips while sunlight warms the
target, and overshoots a little while the target cools again. The work is done on bins of ``BLOCK_S``.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, ndimage

from ...series import grow, runs
from ..telemetry.prt import BLOCK_S
from .course import ORBIT_S, Series, binned, orbit_course, robust_fit, short_course
from .error import Smoothed, gain_errors

FOURIER, LOW_ORDER = "fourier_low_pass", "robust_low_order_fit"
#: A bin is part of an event if it departs from the course by so many kelvin, and so many times its noise.
_EVENT_K, _EVENT_SIGMAS = 0.07, 5.0
#: The event then reaches as far as its neighbours depart by this much.
_FLANK_K, _FLANK_SIGMAS = _EVENT_K / 3, 1.5
#: Margins around an event, in bins. The thermometers take minutes to catch up. A short pass can spare only one bin.
_BINS_BEFORE, _BINS_AFTER, _BINS_IN_SHORT_PASS = 3, 6, 1
#: With fewer clean bins than this, the robust fit to all of them is the better guess.
_MIN_CLEAN_BINS = 3
#: Time constants of the overshoot that follows a dip, and their likely sizes in depths of the dip.
_COOLING_S, _OVERSHOOT_SIZES = (200.0, 540.0), (2.0, 0.6)
#: Each dip adds terms to the fit, so only the deepest get an overshoot.
_MAX_DIPS = 8


@dataclass(frozen=True)
class SmoothGain:
    """The smoothed series on every line, and the lines on which the target was disturbed."""

    gain_k: dict[str, np.ndarray]
    #: One standard uncertainty of ``gain_k``: what noise, sunlight and missing data may have left in it.
    error_k: dict[str, np.ndarray]
    disturbed: np.ndarray
    method: str


@dataclass(frozen=True)
class _Events:
    """Each channel's series with its robust fit, and the bins in which any of them stands out from its fit."""

    series: Mapping[str, Series]
    fits: Mapping[str, np.ndarray]
    bins: np.ndarray


@dataclass(frozen=True, order=True)
class _Dip:
    depth_k: float
    time_s: float


def smooth_gain(seconds: np.ndarray, gain_k: Mapping[str, np.ndarray], cutoff_s: float) -> SmoothGain:
    """Smooth each channel's gain. An event that is seen in one channel is left out of all.

    Parameters
    ----------
    seconds : ndarray
        The time of each line, rising.
    gain_k : mapping of str to ndarray
        Each channel's gain on every line, in kelvin. It is NaN where it is missing, but not everywhere.
    cutoff_s : float
        Shorter periods are removed.

    Returns
    -------
    SmoothGain
        Values on every line, also where the input is missing.
    """
    elapsed_s = seconds - seconds[0]
    duration_s = elapsed_s[-1]
    bin_of_line = (elapsed_s // BLOCK_S).astype(np.int64)
    bin_count = bin_of_line[-1] + 1
    short = duration_s < min(cutoff_s, ORBIT_S / 2)
    course = short_course(duration_s) if short else orbit_course(duration_s, cutoff_s)

    series = {channel: binned(elapsed_s, bin_of_line, values, course) for channel, values in gain_k.items()}
    events = _find_events(series, bin_count)
    if short and events.bins.any():  # too little is left to show a curvature
        straight = short_course(duration_s, curved=False)
        series = {channel: replace(item, prior_k=straight.prior_k) for channel, item in series.items()}
        events = _find_events(series, bin_count)
    elif dips := _dips(events):
        events = _find_events({channel: _with_overshoots(item, dips) for channel, item in series.items()}, bin_count)
    left_out = _with_margins(events.bins, short)

    # One more bin at each end lets the course run on to the first and the last line.
    grid_s = (np.arange(-1, bin_count + 1) + 0.5) * BLOCK_S
    smoothed, disturbed = {}, left_out.copy()
    for channel, item in events.series.items():
        clean = ~left_out[item.bins]
        enough = clean.sum() >= min(_MIN_CLEAN_BINS, len(clean))
        coefficients = item.fit(clean) if enough else events.fits[channel]
        slow = coefficients[: course.terms]
        overshoot_k = item.residuals(slow) - item.residuals(coefficients)
        disturbed[item.bins] |= np.abs(overshoot_k) > _EVENT_K / 2

        smooth_k = course.basis(grid_s) @ slow
        if not short:
            rest_k = np.zeros(bin_count)
            rest_k[item.bins] = clean * item.weights * item.residuals(coefficients)
            smooth_k += np.pad(low_pass(rest_k, cutoff_s / BLOCK_S), 1, mode="edge")
        smoothed[channel] = Smoothed(item, clean, smooth_k)

    def on_lines(values: np.ndarray) -> np.ndarray:
        return np.interp(elapsed_s, grid_s, values)

    errors_k = gain_errors(smoothed, course, grid_s, None if short else cutoff_s)
    return SmoothGain(
        gain_k={channel: on_lines(item.smooth_k) for channel, item in smoothed.items()},
        error_k={channel: on_lines(error_k) for channel, error_k in errors_k.items()},
        disturbed=disturbed[bin_of_line],
        method=LOW_ORDER if short else FOURIER,
    )


def low_pass(values: np.ndarray, cutoff_samples: float) -> np.ndarray:
    """Drop the periods shorter than the cutoff from the cosine series of evenly spaced values."""
    harmonics = fft.dct(values)
    too_fast = np.arange(len(values)) * cutoff_samples > 2 * len(values)  # harmonic k has the period 2 N / k
    harmonics[too_fast] = 0
    return fft.idct(harmonics)


def _find_events(series: Mapping[str, Series], bin_count: int) -> _Events:
    """Fit each channel robustly, and find what stands out from the fits, down to its flanks."""
    fits = {channel: robust_fit(item) for channel, item in series.items()}
    event = np.zeros(bin_count, dtype=bool)
    for channel, item in series.items():
        departure_k = np.abs(item.residuals(fits[channel]))
        noise_k = item.noise_k / np.sqrt(item.weights)
        peaks = departure_k > np.maximum(_EVENT_K, _EVENT_SIGMAS * noise_k)
        flanks = departure_k > np.maximum(_FLANK_K, _FLANK_SIGMAS * noise_k)
        event[item.bins] |= grow(peaks, flanks)
    return _Events(series, fits, event)


def _with_margins(event: np.ndarray, short: bool) -> np.ndarray:
    before, after = (_BINS_IN_SHORT_PASS, _BINS_IN_SHORT_PASS) if short else (_BINS_BEFORE, _BINS_AFTER)
    offsets = np.arange(-after, after + 1)
    return ndimage.binary_dilation(event, offsets >= -before)


def _dips(events: _Events) -> list[_Dip]:
    """Return the deepest dips. Only the depth that the channels have in common is lag, and has an overshoot."""
    common_k = np.full(len(events.bins), np.nan)
    for channel, item in events.series.items():
        depth_k = -item.residuals(events.fits[channel])
        common_k[item.bins] = np.fmin(common_k[item.bins], depth_k)
    deepest = [start + int(np.argmax(np.nan_to_num(common_k[start:stop]))) for start, stop in runs(events.bins)]
    dips = [_Dip(float(common_k[index]), index * BLOCK_S) for index in deepest if common_k[index] > _EVENT_K]
    return sorted(dips, reverse=True)[:_MAX_DIPS]


def _with_overshoots(series: Series, dips: list[_Dip]) -> Series:
    """Give the model a decay after each dip, which is too slow to stand out and would pass for the orbit's course."""
    decays, sizes_k = [], []
    for dip in dips:
        since_s = series.time_s - dip.time_s
        for cooling_s, size in zip(_COOLING_S, _OVERSHOOT_SIZES, strict=True):
            decays.append(np.where(since_s >= 0, np.exp(-np.abs(since_s) / cooling_s), 0))
            sizes_k.append(size * dip.depth_k)
    return replace(series, basis=np.column_stack([series.basis, *decays]), prior_k=np.append(series.prior_k, sizes_k))


#: A window is as long as the longest GAC files, and at least so many times the cutoff.
_WINDOW_S, _WINDOW_CUTOFFS = 7200.0, 4
#: A run that is longer than a window by less than this factor is still smoothed in one piece.
_LEEWAY = 1.1
#: A window has almost no say at its ends, but some, since it stands alone at the ends of the run.
_LEAST_WEIGHT = 1e-9


def smooth_run(seconds: np.ndarray, gain_k: Mapping[str, np.ndarray], cutoff_s: float) -> SmoothGain:
    """Return what ``smooth_gain`` does, from windows that overlap by half and fade into each other."""
    window_s, duration_s = max(_WINDOW_S, _WINDOW_CUTOFFS * cutoff_s), seconds[-1] - seconds[0]
    if duration_s <= _LEEWAY * window_s:
        return _smooth_measured_part(seconds, gain_k, cutoff_s)

    gain_sums, error_sums, weight_sums = ({channel: np.zeros(len(seconds)) for channel in gain_k} for _ in range(3))
    votes_for_sunlight, method = np.zeros(len(seconds)), LOW_ORDER
    window_count = math.ceil(2 * duration_s / window_s) - 1
    for start_s in np.linspace(seconds[0], seconds[-1] - window_s, window_count):
        lines = slice(np.searchsorted(seconds, start_s), np.searchsorted(seconds, start_s + window_s + 1e-3))
        measured = {channel: values[lines] for channel, values in gain_k.items() if np.isfinite(values[lines]).any()}
        if not measured:
            continue
        smooth = _smooth_measured_part(seconds[lines], measured, cutoff_s)
        weight = np.sin(np.pi * (seconds[lines] - start_s) / window_s) ** 4 + _LEAST_WEIGHT
        for channel in measured:
            gain_sums[channel][lines] += weight * smooth.gain_k[channel]
            error_sums[channel][lines] += weight * smooth.error_k[channel]
            weight_sums[channel][lines] += weight
        votes_for_sunlight[lines] += np.where(smooth.disturbed, weight, -weight)
        method = FOURIER if smooth.method == FOURIER else method

    def blended(sums: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        with np.errstate(invalid="ignore"):
            return {channel: sums[channel] / weight_sums[channel] for channel in gain_k}

    return SmoothGain(blended(gain_sums), blended(error_sums), votes_for_sunlight > 0, method)


def _smooth_measured_part(seconds: np.ndarray, gain_k: Mapping[str, np.ndarray], cutoff_s: float) -> SmoothGain:
    """Leave out the lines without a gain at each end, so that noise before and after a pass changes nothing."""
    measured = np.flatnonzero(np.any([np.isfinite(values) for values in gain_k.values()], axis=0))
    lines, ends = slice(measured[0], measured[-1] + 1), (measured[0], len(seconds) - 1 - measured[-1])
    smooth = smooth_gain(seconds[lines], {channel: values[lines] for channel, values in gain_k.items()}, cutoff_s)

    def extended(series: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        return {channel: np.pad(values, ends, mode="edge") for channel, values in series.items()}

    return SmoothGain(extended(smooth.gain_k), extended(smooth.error_k), np.pad(smooth.disturbed, ends), smooth.method)
