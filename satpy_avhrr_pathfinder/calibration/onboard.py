"""The in-flight calibration of the thermal channels, from thermometers and views to a gain on every line."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..flags import Flag, flag_where
from ..level1b.lines import ScanLines
from ..platforms import SLOTS
from ..series import bridge, deviation_from_median, running_mean, within_reach
from .constants.instrument import Constants
from .gain.smoothing import smooth_run
from .runs import Run
from .telemetry.implied import SPACE_TOLERANCE_COUNTS, TARGET_TOLERANCE_K, Witness
from .telemetry.prt import REACH_S, Readings, Thermometry, target_temperature
from .telemetry.space_count import FITTED, SpaceCount, fit_space_count
from .telemetry.views import SpaceRule, View, space_view, steady_level, target_means, target_view, zero_level_shifted

UNSMOOTHED = "none"
#: Real files have space at 985 to 1000 counts. Noise spreads that of 3b.
_SPACE_RULES = {
    channel: SpaceRule(possible=(800, 1022), usual=usual, tolerance=SPACE_TOLERANCE_COUNTS[channel], light_sign=-1)
    for channel, usual in {"3b": (900, 1025), "4": (980, 1015), "5": (980, 1015)}.items()
}
_MIN_SPAN_COUNTS = 30
#: Rao 1993 asks for an allowed range of the gain and gives none. Sunlight moves 3b by 6 % on the real samples.
GAIN_RANGE = {"3b": 0.15, "4": 0.05, "5": 0.05}
GAIN_RANGE_WINDOW_S = 1800.0
#: On a noisy instrument the range is at least this many times the usual step from line to line.
_GAIN_RANGE_STEPS = 5
#: NOAA calibrates from five lines at a time.
SUB_BLOCK_LINES = 5
#: Under this noise, in counts, rounding biases a mean, by at most the second number.
_ROUNDING_NOISE, _ROUNDING_BIAS = 0.5, 0.2


@dataclass(frozen=True)
class ChannelGain:
    """Linear radiance = space radiance + gain x (count - space count). All are NaN where they are not known."""

    space: View
    target: View
    space_fit: SpaceCount | None
    shifted: np.ndarray
    out_of_range: np.ndarray  #: the lines whose target was rejected because most lines give another gain
    space_count: np.ndarray
    target_count: np.ndarray
    raw: np.ndarray
    gain: np.ndarray
    #: Trishchenko and Li's delta T: the target's temperature by ``gain``, less the thermometers'.
    correction_k: np.ndarray
    error_k: np.ndarray  #: one standard uncertainty of the smoothed gain, in kelvin; NaN if it was not smoothed

    def take(self, rows: np.ndarray, active: np.ndarray) -> "ChannelGain":
        """Return the rows of one file, which has no gain where it is not ``active``."""

        def own(values: np.ndarray) -> np.ndarray:
            return np.where(active, values[rows], np.nan)

        return ChannelGain(
            space=self.space.take(rows, active),
            target=self.target.take(rows, active),
            space_fit=self.space_fit,
            shifted=self.shifted[rows],
            out_of_range=self.out_of_range[rows] & active,
            space_count=self.space_count[rows],
            target_count=own(self.target_count),
            raw=own(self.raw),
            gain=own(self.gain),
            correction_k=own(self.correction_k),
            error_k=self.error_k[rows],
        )


@dataclass(frozen=True, eq=False)
class Onboard:
    """What the instrument's own telemetry says."""

    thermometry: Thermometry
    channels: Mapping[str, ChannelGain]
    sunlit: np.ndarray
    method: str
    mostly_sunlit: bool  #: true of the whole run, so that too little clean gain is left to rest on

    @cached_property
    def flags(self) -> np.ndarray:
        flags = flag_where(self.thermometry.rejected, Flag.BAD_THERMOMETER)
        flags |= flag_where(self.sunlit, Flag.SUNLIT_TARGET)
        for channel in self.channels.values():
            flags |= flag_where(channel.space.rejected, Flag.BAD_SPACE_VIEW)
            flags |= flag_where(channel.target.rejected, Flag.BAD_TARGET_VIEW)
            flags |= flag_where(channel.shifted, Flag.ZERO_LEVEL_SHIFTED)
        return flags

    def take(self, rows: np.ndarray, lines: ScanLines) -> "Onboard":
        """Return the part of a run that belongs to one file's lines."""
        channels = {name: channel.take(rows, lines.active(name)) for name, channel in self.channels.items()}
        thermometry = self.thermometry.take(rows, lines.active("4"))
        return Onboard(thermometry, channels, self.sunlit[rows], self.method, self.mostly_sunlit)


@dataclass(frozen=True)
class _KelvinScale:
    """Gain as the error of the thermometers that would explain its departure from the typical one."""

    typical_gain: float
    kelvin_per_e: float  #: this error would change the gain by a factor of e

    def kelvin(self, gain: np.ndarray) -> np.ndarray:
        return self.kelvin_per_e * np.log(gain / self.typical_gain)

    def gain(self, kelvin: np.ndarray) -> np.ndarray:
        return self.typical_gain * np.exp(kelvin / self.kelvin_per_e)


def calibrate_onboard(run: Run, witnesses: Mapping[str, Witness], constants: Constants, cutoff_s: float) -> Onboard:
    """Return raw and smoothed gain. A cutoff of zero leaves the gain as each sub-block measures it."""
    means = run.by_channel(lambda name: target_means(_target_samples(run, name), run.active(name)), witnesses)
    readings = run.gather(lambda table: table.lines.thermometer_readings)
    thermometry = target_temperature(
        Readings(run.seconds, run.scan, run.seam, readings, run.active("4"), run.tables[0].gac),
        constants.thermometers,
        [witness.target_k(means[name]) for name, witness in witnesses.items() if name != "3b"],  # 3b sees stray light
    )
    channels = run.by_channel(
        lambda name: _measure(run, name, means[name], thermometry, witnesses[name], constants), witnesses
    )
    unsmoothed = Onboard(thermometry, channels, np.zeros(len(run.scan), dtype=bool), UNSMOOTHED, False)
    return _smoothed(run, unsmoothed, constants, cutoff_s) if cutoff_s > 0 else unsmoothed


def _target_samples(run: Run, channel: str) -> np.ndarray:
    return run.gather(lambda table: table.lines.target_view(SLOTS[channel]))


def space_samples(run: Run, channel: str) -> np.ndarray:
    """Return a channel's (row, 10) samples of space."""
    return run.gather(lambda table: table.lines.space_view(SLOTS[channel]))


def _radiance_span(constants: Constants, channel: str, target_k: np.ndarray) -> np.ndarray:
    """Return the linear radiance from space to the target."""
    return constants.bands[channel].radiance(target_k) - constants.nonlinearity[channel].space_radiance


def _measure(
    run: Run, channel: str, means: np.ndarray, thermometry: Thermometry, witness: Witness, constants: Constants
) -> ChannelGain:
    """Return the gain of each sub-block (Rao 1993, eq. A1), from the views that pass their checks."""
    seconds, active, samples = run.seconds, run.active(channel), space_samples(run, channel)
    space = space_view(seconds, samples, active, run.period_s, _SPACE_RULES[channel], witness.space_count())
    tolerance = (TARGET_TOLERANCE_K[channel] + witness.band_doubt_k) * witness.counts_per_k()
    target = target_view(means, active, witness.target_count(thermometry.target_k), tolerance)
    shifted = zero_level_shifted(seconds, space, target)
    nothing = np.full(len(seconds), np.nan)
    if not space.usable.any():
        return ChannelGain(space, target, None, shifted, np.zeros_like(shifted), *[nothing] * 6)

    fit = fit_space_count(samples[space.usable])
    space_count = _space_count(seconds, space, fit)
    span = _radiance_span(constants, channel, thermometry.target_k)
    too_near = space_count - target.count < _MIN_SPAN_COUNTS
    each_line = span / np.where(too_near, np.nan, space_count - target.count)
    out_of_range = _out_of_range(each_line, GAIN_RANGE[channel], run.period_s)
    wrong = too_near | out_of_range
    target = replace(target, count=np.where(wrong | shifted, np.nan, target.count), rejected=target.rejected | wrong)

    target_count = np.where(active, running_mean(seconds, target.count, SUB_BLOCK_LINES * run.period_s), np.nan)
    raw = span / (target_count - space_count)
    gain = np.where(active & within_reach(seconds, np.isfinite(raw), REACH_S), bridge(seconds, raw), np.nan)
    return ChannelGain(
        space, target, fit, shifted, out_of_range, space_count, target_count, raw, gain, raw * 0, nothing
    )


def _space_count(seconds: np.ndarray, space: View, fit: SpaceCount) -> np.ndarray:
    """One count of 3b is several kelvin in a cold scene, so the bias that rounding gives a mean matters here too."""
    level = steady_level(seconds, space.count)
    if fit.method == FITTED and fit.noise < _ROUNDING_NOISE:
        level += np.clip(fit.count - np.nanmean(space.count), -_ROUNDING_BIAS, _ROUNDING_BIAS)
    return np.where(within_reach(seconds, space.usable, REACH_S), level, np.nan)


def _out_of_range(gain: np.ndarray, allowed: float, period_s: float) -> np.ndarray:
    departure = deviation_from_median(np.log(gain), round(GAIN_RANGE_WINDOW_S / period_s))
    steps = np.abs(np.diff(departure[np.isfinite(departure)]))
    usual_step = np.median(steps) if steps.size else 0
    return np.abs(departure) > max(allowed, _GAIN_RANGE_STEPS * usual_step)


def _smoothed(run: Run, onboard: Onboard, constants: Constants, cutoff_s: float) -> Onboard:
    """Replace each channel's gain by one that is free of sunlight and of noise."""
    seconds, target_k = run.seconds, onboard.thermometry.target_k
    gain_k, scales = {}, {}
    for name, channel in onboard.channels.items():
        each_line = _radiance_span(constants, name, target_k) / (channel.target.count - channel.space_count)
        if (known := np.isfinite(each_line)).any():
            typical_k = np.median(target_k[known])
            kelvin_per_e = _radiance_span(constants, name, typical_k) / constants.bands[name].radiance_per_k(typical_k)
            scales[name] = _KelvinScale(np.median(each_line[known]), kelvin_per_e)
            gain_k[name] = scales[name].kelvin(each_line)
    if not gain_k:
        return onboard

    smooth, channels = smooth_run(seconds, gain_k, cutoff_s), dict(onboard.channels)
    for name, scale in scales.items():
        channel = channels[name]
        known = run.active(name) & within_reach(seconds, np.isfinite(gain_k[name]), REACH_S)
        gain = np.where(known, scale.gain(smooth.gain_k[name]), np.nan)
        radiance = constants.nonlinearity[name].space_radiance + gain * (channel.target_count - channel.space_count)
        correction_k = constants.bands[name].temperature_k(radiance) - target_k
        channels[name] = replace(channel, gain=gain, correction_k=correction_k, error_k=smooth.error_k[name])
    mostly_sunlit = bool(smooth.disturbed[run.active("4")].mean() > 0.5)
    return Onboard(onboard.thermometry, channels, smooth.disturbed, smooth.method, mostly_sunlit)
