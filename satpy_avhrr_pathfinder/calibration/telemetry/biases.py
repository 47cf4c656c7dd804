"""Constants and telemetry that may be wrong on all lines alike, each with the size of the error that it may cause."""

from dataclasses import dataclass

import numpy as np

from ...notes import Code, Note
from ...series import finite_median
from ...tables import rows
from ..coefficients import GAIN_SMOOTHING, NONLINEARITY
from ..constants.instrument import OVERRIDE, Constants
from ..planck import NOMINAL_ICT_K, Band
from ..runs import Run
from .cross_check import Agreement, typical
from .implied import ICT_TOLERANCE_K, SPACE_TOLERANCE_COUNTS
from .onboard import SUB_BLOCK_LINES, ChannelGain, Onboard, kelvin_per_e
from .prt import PrtTemperatures
from .steps import second_level
from .views import View

#: Sound line means scatter by under 0.5 counts. Those of TIROS-N's channel 3 do by over 10.
_NOISY_COUNTS = 1.5
_COLD_SCENE_K = 250.0
#: Sound real files differ from their coefficients by up to this share of what fails the check.
_SOUND_SHARE = 0.5


@dataclass(frozen=True)
class Bias:
    """A possible error, as one standard uncertainty of whatever it lies in."""

    #: For ``pathfinder_fallbacks``, if ``correction`` is applied. None if a check already tells of it.
    note: Note | None
    ict_k: float = 0.0  #: of the ICT's temperature, so that it scales with a scene's radiance
    scene_k: float = 0.0  #: of the result, at any temperature
    space_counts: float = 0.0
    correction: str = GAIN_SMOOTHING
    doubtful: bool = False  #: whether all lines are flagged for it


def find_biases(run: Run, onboard: Onboard, channel: str, constants: Constants) -> list[Bias]:
    """Return the possible biases of one thermal channel over a run."""
    measured = onboard.channels[channel]
    return [
        *_of_nonlinearity(run.tables[0].platform.name, channel, constants),
        *_of_prts(onboard.prts),
        *_of_noisy_views(measured, constants.bands[channel]),
        *_of_two_levels(run.seconds, onboard, channel, constants),
    ]


def agreement_biases(agreement: Agreement, channel: str) -> list[Bias]:
    """Return the biases from a disagreement of telemetry and operational coefficients. Either may be wrong."""
    lines = agreement.apart if agreement.fails else agreement.compared
    ict_k, space_counts = typical(agreement.ict_k[lines]), typical(agreement.space_counts[lines])
    biases = []
    if agreement.fails:
        count = int(agreement.apart.sum())
        text = (
            f"the calibration is in doubt on {count} lines, because the telemetry contradicts the file's coefficients"
        )
        biases.append(Bias(Note("disagreement", Code.FALLBACK, text, count)))
    if ict_k > _SOUND_SHARE * ICT_TOLERANCE_K[channel]:
        biases.append(Bias(None, ict_k=ict_k / np.sqrt(2)))
    if space_counts > _SOUND_SHARE * SPACE_TOLERANCE_COUNTS[channel]:
        biases.append(Bias(None, space_counts=space_counts / np.sqrt(2)))
    return biases


def _of_nonlinearity(platform: str, channel: str, constants: Constants) -> list[Bias]:
    """Return the bias of nonlinearity constants that disagree with NOAA's table, unless the user replaced them."""
    if constants.nonlinearity[channel].source == OVERRIDE:
        return []
    biases = []
    for row in rows("nonlinearity-in-doubt", platform=platform, channel=channel):
        text = (
            f"the nonlinearity constants are in doubt: they miss table {row['table']} of NOAA's POD guide by "
            f"{row['rms_k']} K rms, and by up to {row['worst_k']} K in cold scenes"
        )
        note = Note("nonlinearity", Code.FALLBACK, text, float(row["rms_k"]))
        biases.append(Bias(note, scene_k=note.size, correction=NONLINEARITY))
    return biases


def _of_prts(prts: PrtTemperatures) -> list[Bias]:
    """Return a bias for each PRT that reads far from the others. It is a quarter of the offset, its weight."""
    biases = []
    for number, offset_k in prts.far_off:
        size_k = abs(offset_k) / 4
        text = f"PRT {number} reads {offset_k:+.1f} K from the others, so the calibration may be {size_k:.1f} K off"
        biases.append(Bias(Note("PRTs", Code.FALLBACK, text, size_k), ict_k=size_k, doubtful=True))
    return biases


def _of_noisy_views(measured: ChannelGain, band: Band) -> list[Bias]:
    """Return the bias from very noisy calibration views.

    The note states the error of a calibration from five lines. The bias is the error that remains in the mean of all
    lines.
    """
    space_noise, ict_noise = _line_noise(measured.space), _line_noise(measured.ict)
    gain = typical(measured.gain)
    if max(space_noise, ict_noise) <= _NOISY_COUNTS or np.isnan(gain):
        return []

    def one_line_k(scene_k: float) -> float:
        toward_ict = band.radiance(scene_k) / band.radiance(NOMINAL_ICT_K)
        counts = np.hypot(toward_ict * ict_noise, (1 - toward_ict) * space_noise)
        return float(gain * counts / band.radiance_per_k(scene_k))

    warm_k, cold_k = (one_line_k(scene_k) / np.sqrt(SUB_BLOCK_LINES) for scene_k in (NOMINAL_ICT_K, _COLD_SCENE_K))
    text = (
        f"the calibration views are so noisy ({max(space_noise, ict_noise):.0f} counts from line to line) that a "
        f"calibration from {SUB_BLOCK_LINES} lines is in doubt by {warm_k:.1f} K at {NOMINAL_ICT_K:g} K and by "
        f"{cold_k:.1f} K at {_COLD_SCENE_K:g} K"
    )
    size_k = one_line_k(NOMINAL_ICT_K) / np.sqrt(measured.ict.usable.sum())
    return [Bias(Note("noise", Code.FALLBACK, text, warm_k), ict_k=size_k)]


def _line_noise(view: View) -> float:
    """Return the scatter of the line means, from the steps between them."""
    steps = np.diff(view.count[view.usable])
    return float(np.sqrt(np.mean(steps**2) / 2)) if steps.size else 0.0


def _of_two_levels(seconds: np.ndarray, onboard: Onboard, channel: str, constants: Constants) -> list[Bias]:
    """Return the bias from a lasting jump between two levels, of the PRTs or else of one of the views."""

    def note(subject: str, distance: float, unit: str) -> Note:
        text = f"{subject} two steady levels, about {distance:.1f} {unit} apart, and nothing shows which is true"
        return Note("two levels", Code.FALLBACK, text, distance)

    measured = onboard.channels[channel]
    if level := onboard.prts.second_level:
        return [Bias(note("the PRTs have", level.distance, "K"), ict_k=level.error, doubtful=True)]
    # If both views jump alike, only the zero of all counts has moved.
    least_jump = SPACE_TOLERANCE_COUNTS[channel]
    level = second_level(seconds, measured.space.count, least_jump)
    if level and level.lasts and second_level(seconds, measured.space.count - measured.ict.unchecked, least_jump):
        return [Bias(note("the view of space has", level.distance, "counts"), space_counts=level.error, doubtful=True)]
    if level := measured.second_level:
        scale_k = kelvin_per_e(constants, channel, finite_median(onboard.prts.ict_k))
        text = note("the view of the ICT has", scale_k * level.distance, "K")
        return [Bias(text, ict_k=scale_k * level.error, doubtful=True)]
    return []
