"""The in-flight calibration of the thermal channels, from the PRTs and the views to a gain on every line."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...flags import Flag, flag_where
from ...level1b.lines import ScanLines
from ...notes import Code, Note
from ...platforms import SLOTS
from ...series import PerLine, bridge, deviation_from_median, running_mean, within_reach
from ..constants.instrument import Constants
from ..gain.fourier import fourier_gain
from ..gain.smoothing import DOUBT_TEXTS, smooth_gain
from ..gain.steps import steps_of_gain
from ..runs import Run
from .implied import ICT_TOLERANCE_K, SPACE_TOLERANCE_COUNTS, Implied
from .prt import REACH_S, PrtTemperatures, Readings, prt_temperatures
from .space_count import SpaceCount
from .steps import SecondLevel, second_level
from .views import SpaceRule, View, ict_means, ict_view, space_level, space_view, zero_level_shifted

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
#: The least jump of the gain that makes a second level. Sunlight makes 3b jump within its range.
_LEAST_JUMP = {"3b": 0.15, "4": 0.008, "5": 0.008}
#: A change of gain up to this size is real, if the file's coefficients have it too.
_LARGEST_REAL_CHANGE = 0.12
#: NOAA calibrates from five lines at a time.
SUB_BLOCK_LINES = 5


@dataclass(frozen=True)
class ChannelGain(PerLine):
    """Linear radiance = space radiance + gain x (count - space count). All are NaN where they are not known."""

    space: View
    ict: View
    shifted: np.ndarray
    space_count: np.ndarray
    ict_count: np.ndarray
    raw: np.ndarray
    gain: np.ndarray
    #: Trishchenko and Li's delta T: the ICT's temperature by ``gain``, less the PRTs'.
    correction_k: np.ndarray
    error_k: np.ndarray  #: one standard uncertainty of the smoothed gain, in kelvin; NaN if it was not smoothed
    space_fit: SpaceCount | None = None
    #: Set if the logarithm of the gain jumps to another level, and nothing shows which of the two is true.
    second_level: SecondLevel | None = None
    notes: tuple[Note, ...] = ()


@dataclass(frozen=True, eq=False)
class Onboard:
    """The calibration of the thermal channels by the instrument's own telemetry, on every line."""

    prts: PrtTemperatures
    channels: Mapping[str, ChannelGain]
    sunlit: np.ndarray
    doubts: np.ndarray  #: on each line, the bits of ``GainDoubt``
    method: str

    @cached_property
    def flags(self) -> np.ndarray:
        flags = flag_where(self.prts.rejected, Flag.BAD_THERMOMETER)
        flags |= flag_where(self.sunlit, Flag.SUNLIT_TARGET) | flag_where(self.doubts != 0, Flag.CALIBRATION_DOUBTFUL)
        for channel in self.channels.values():
            flags |= flag_where(channel.space.rejected, Flag.BAD_SPACE_VIEW)
            flags |= flag_where(channel.ict.rejected, Flag.BAD_TARGET_VIEW)
            flags |= flag_where(channel.shifted, Flag.ZERO_LEVEL_SHIFTED)
        return flags

    def take(self, rows: np.ndarray, lines: ScanLines) -> "Onboard":
        """Return the part of a run that belongs to one file's lines, with a note on each doubt among them."""
        doubts = self.doubts[rows]
        notes = [
            Note("gain in doubt", Code.FALLBACK, f"the gain is in doubt on {count} lines, because {text}", int(count))
            for doubt, text in DOUBT_TEXTS.items()
            if (count := int(np.count_nonzero(doubts & doubt)))
        ]
        channels = {
            name: replace(channel.take(rows, lines.active(name)), notes=(*channel.notes, *notes))
            for name, channel in self.channels.items()
        }
        prts = self.prts.take(rows, lines.active("4"))
        return Onboard(prts, channels, self.sunlit[rows], doubts, self.method)


def calibrate_onboard(
    run: Run, implied: Mapping[str, Implied], constants: Constants, smoothing: str, cutoff_s: float
) -> Onboard:
    """Return the measured and the smoothed gain of each thermal channel.

    ``smoothing`` is ``"model"`` or ``"fourier"``. A cutoff of zero leaves the gain as each sub-block measures it.
    """
    means = {name: ict_means(_ict_samples(run, name), run.active(name)) for name in implied}
    counts = run.gather(lambda table: table.lines.prt_readings)
    prts = prt_temperatures(
        Readings(run.seconds, run.scan, run.seam, counts, run.active("4"), run.tables[0].gac),
        constants.prts,
        [implied[name].ict_k(means[name]) for name in implied if name != "3b"],  # 3b sees stray light
    )
    channels = {name: _measure(run, name, means[name], prts, implied[name], constants) for name in implied}
    nowhere = np.zeros(len(run.scan), dtype=bool)
    unsmoothed = Onboard(prts, channels, nowhere, nowhere, UNSMOOTHED)
    return smooth_onboard(run, unsmoothed, constants, smoothing, cutoff_s)


def _ict_samples(run: Run, channel: str) -> np.ndarray:
    return run.gather(lambda table: table.lines.ict_view(SLOTS[channel]))


def space_samples(run: Run, channel: str) -> np.ndarray:
    """Return a channel's (row, 10) samples of space."""
    return run.gather(lambda table: table.lines.space_view(SLOTS[channel]))


def _radiance_span(constants: Constants, channel: str, ict_k: np.ndarray | float) -> np.ndarray:
    """Return the linear radiance from space to the ICT."""
    return constants.bands[channel].radiance(ict_k) - constants.nonlinearity[channel].space_radiance


def kelvin_per_e(constants: Constants, channel: str, ict_k: float) -> float:
    """Return the error of the ICT's temperature that would change a channel's gain by a factor of e."""
    return float(_radiance_span(constants, channel, ict_k) / constants.bands[channel].radiance_per_k(ict_k))


def _measure(
    run: Run, channel: str, means: np.ndarray, prts: PrtTemperatures, implied: Implied, constants: Constants
) -> ChannelGain:
    """Return the gain of each sub-block (Rao 1993, eq. A1), from the views that pass their checks."""
    seconds, active, samples = run.seconds, run.active(channel), space_samples(run, channel)
    space = space_view(seconds, samples, active, run.period_s, _SPACE_RULES[channel], implied.space_count())
    implied_count = implied.ict_count(prts.ict_k)
    tolerance = (ICT_TOLERANCE_K[channel] + implied.band_difference_k) * implied.counts_per_k()
    ict = ict_view(means, active, implied_count, tolerance)
    shifted = zero_level_shifted(seconds, space, ict)
    nothing = np.full(len(seconds), np.nan)
    if not space.usable.any():
        return ChannelGain(space, ict, shifted, nothing, nothing, nothing, nothing, nothing, nothing, notes=prts.notes)

    level, fit = space_level(seconds, samples, space)
    space_count = np.where(within_reach(seconds, space.usable, REACH_S), level, np.nan)
    span = _radiance_span(constants, channel, prts.ict_k)
    too_near = space_count - ict.count < _MIN_SPAN_COUNTS
    log_gain = np.log(span / np.where(too_near, np.nan, space_count - ict.count))
    unlikely, other_level = _unlikely_gain(run, channel, log_gain, np.abs(ict.count - implied_count) < tolerance)
    wrong = too_near | unlikely
    ict = replace(ict, count=np.where(wrong | shifted, np.nan, ict.count), rejected=ict.rejected | wrong)

    ict_count = np.where(active, running_mean(seconds, ict.count, SUB_BLOCK_LINES * run.period_s), np.nan)
    raw = span / (ict_count - space_count)
    gain = np.where(active & within_reach(seconds, np.isfinite(raw), REACH_S), bridge(seconds, raw), np.nan)
    return ChannelGain(
        space, ict, shifted, space_count, ict_count, raw, gain, raw * 0, nothing, fit, other_level, prts.notes
    )


def _unlikely_gain(
    run: Run, channel: str, log_gain: np.ndarray, confirmed: np.ndarray
) -> tuple[np.ndarray, SecondLevel | None]:
    """Return the lines whose gain is out of range or has jumped away for a short while, and any lasting second level.

    ``confirmed`` marks the lines whose view agrees with the file's coefficients. A moderate change is real there.
    """
    departure = deviation_from_median(log_gain, round(GAIN_RANGE_WINDOW_S / run.period_s))
    line_steps = np.abs(np.diff(departure[np.isfinite(departure)]))
    usual_step = np.median(line_steps) if line_steps.size else 0
    unlikely = np.abs(departure) > max(GAIN_RANGE[channel], _GAIN_RANGE_STEPS * usual_step)
    unlikely &= ~confirmed | (np.abs(departure) > _LARGEST_REAL_CHANGE)
    level = second_level(run.seconds, log_gain, _LEAST_JUMP[channel])
    if level is None or (level.distance < _LARGEST_REAL_CHANGE and confirmed[np.isfinite(log_gain)].mean() > 0.5):
        return unlikely, None
    return (unlikely, level) if level.lasts else (unlikely | level.lines, None)


def gain_in_kelvin(onboard: Onboard, constants: Constants) -> tuple[dict[str, np.ndarray], dict[str, float]]:
    """Return the gain that each line measures, as its logarithm times ``kelvin_per_e``, and that scale.

    A channel that is measured on no line is left out.
    """
    ict_k, gain_k, scales_k = onboard.prts.ict_k, {}, {}
    for name, channel in onboard.channels.items():
        log_gain = np.log(_radiance_span(constants, name, ict_k) / (channel.space_count - channel.ict.count))
        if (known := np.isfinite(log_gain)).any():
            scales_k[name] = kelvin_per_e(constants, name, ict_k[known].mean())
            gain_k[name] = scales_k[name] * log_gain
    return gain_k, scales_k


def smooth_onboard(run: Run, onboard: Onboard, constants: Constants, smoothing: str, cutoff_s: float) -> Onboard:
    """Replace each channel's gain by one that is free of sunlight and of noise. A cutoff of zero changes nothing."""
    if cutoff_s == 0:
        return onboard
    seconds, ict_k = run.seconds, onboard.prts.ict_k
    gain_k, scales_k = gain_in_kelvin(onboard, constants)
    if not gain_k:
        return onboard

    smooth, channels = smooth_gain(seconds, gain_k, onboard.prts.read_k, cutoff_s), dict(onboard.channels)
    notes: list[Note] = []
    if smoothing == "fourier":
        smooth, notes = fourier_gain(seconds, gain_k, cutoff_s, smooth)
    if smooth.sunlit[run.active("4")].mean() > 0.5:
        text = "sunlight reaches the ICT for most of the file, so the gain without it is only an estimate"
        notes.append(Note("solar contamination", Code.FALLBACK, text))
    for name, scale_k in scales_k.items():
        channel, measured = channels[name], np.isfinite(gain_k[name])
        known = run.active(name) & within_reach(seconds, measured, REACH_S)
        gain = np.where(known, -np.exp(smooth.gain_k[name] / scale_k), np.nan)
        radiance = constants.nonlinearity[name].space_radiance + gain * (channel.ict_count - channel.space_count)
        channels[name] = replace(
            channel,
            gain=gain,
            correction_k=constants.bands[name].temperature_k(radiance) - ict_k,
            error_k=smooth.error_k[name],
            notes=(*channel.notes, *notes, *_step_notes(run, np.where(measured, smooth.gain_k[name], np.nan), scale_k)),
        )
    return Onboard(onboard.prts, channels, smooth.sunlit, smooth.doubts, smooth.method)


def _step_notes(run: Run, smooth_k: np.ndarray, scale_k: float) -> list[Note]:
    """Return one note on the steps that the gain follows, with the largest of them in per cent."""
    steps = steps_of_gain(run.seconds, smooth_k)
    if not steps:
        return []
    largest = max(steps, key=lambda step: abs(step.size))
    time_ms = run.gather(lambda table: table.lines.time_ms)[np.searchsorted(run.seconds, largest.end_s)]
    percent = 100 * float(np.expm1(largest.size / scale_k))
    which = "a step" if len(steps) == 1 else f"{len(steps)} steps, the largest"
    text = f"the gain follows {which} of {percent:+.1f} % at {np.datetime64(int(time_ms) // 1000, 's')}"
    return [Note("gain step", Code.FALLBACK, text, percent)]
