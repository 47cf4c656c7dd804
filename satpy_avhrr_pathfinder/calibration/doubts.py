"""Constants and views that are in doubt, each with the size of the error that it may cause."""

from dataclasses import dataclass

import numpy as np

from ..platforms import Platform
from ..series import robust_sigma
from ..tables import rows
from .coefficients import GAIN_SMOOTHING, NONLINEARITY
from .constants.instrument import Constants
from .onboard import SUB_BLOCK_LINES, ChannelGain, Onboard
from .planck import NOMINAL_TARGET_K, Band
from .telemetry.cross_check import Agreement, typical
from .telemetry.implied import SPACE_TOLERANCE_COUNTS, TARGET_TOLERANCE_K
from .telemetry.levels import RIVAL_SHARE, SecondLevel, second_level
from .telemetry.prt import Thermometry
from .telemetry.views import LEVEL_LINES, View

#: Sound line means scatter by under 0.5 counts. Those of TIROS-N's channel 3 do by over 10.
_NOISY_COUNTS = 1.5
_COLD_SCENE_K = 250.0
#: Lines have a steady level if they scatter by less than this share of their distance from the others.
_STEADY_SHARE = 0.1
#: Sound real files differ from their coefficients by up to this share of what fails the check. More is a doubt.
_SOUND_SHARE = 0.5


@dataclass(frozen=True)
class Doubt:
    """A clause for ``pathfinder_fallbacks``, and one standard uncertainty in kelvin that all lines share."""

    note: str
    size_k: float
    #: True if the error is that of the target's temperature, so that it scales with a scene's radiance.
    #: False if it is about the same in kelvin at every scene temperature.
    of_target: bool
    #: The correction that brings the doubt with it. None if a check already tells of it.
    correction: str | None = GAIN_SMOOTHING
    #: An error of the space view is given in counts instead, since its size in kelvin grows steeply in cold scenes.
    space_counts: float = 0.0


def doubted_constants(platform: Platform, channel: str, constants: Constants) -> list[Doubt]:
    """Return the doubt about nonlinearity constants that miss NOAA's own table, unless the user has replaced them."""
    if constants.nonlinearity[channel].source == "override":
        return []
    return [
        Doubt(
            f"the nonlinearity constants are in doubt: they miss table {row['table']} of NOAA's POD guide by "
            f"{row['rms_k']} K rms, and by up to {row['worst_k']} K in cold scenes",
            float(row["rms_k"]),
            of_target=False,
            correction=NONLINEARITY,
        )
        for row in rows("nonlinearity-in-doubt", platform=platform.name, channel=channel)
    ]


def doubted_thermometers(thermometry: Thermometry) -> list[Doubt]:
    """Return a doubt for each thermometer that stands far from the others. It has a quarter of the say."""
    return [
        Doubt(
            f"thermometer {number} reads {offset_k:+.1f} K from the others, so the calibration is in doubt by "
            f"{abs(offset_k) / 4:.1f} K",
            abs(offset_k) / 4,
            of_target=True,
        )
        for number, offset_k in thermometry.suspects
    ]


def doubted_agreement(agreement: Agreement, channel: str) -> list[Doubt]:
    """Return the doubt that a difference from the file's coefficients leaves. Either side is as likely to be wrong."""
    lines = agreement.apart if agreement.fails else agreement.compared
    target_k, space_counts = typical(agreement.target_k[lines]), typical(agreement.space_counts[lines])
    doubts = []
    if target_k > _SOUND_SHARE * TARGET_TOLERANCE_K[channel]:
        doubts.append(Doubt("", target_k / np.sqrt(2), of_target=True, correction=None))
    if space_counts > _SOUND_SHARE * SPACE_TOLERANCE_COUNTS[channel]:
        doubts.append(Doubt("", 0.0, of_target=False, correction=None, space_counts=space_counts / np.sqrt(2)))
    return doubts


def noisy_views(measured: ChannelGain, band: Band) -> list[Doubt]:
    """Return the doubt about views whose noise leaves the calibration open. Its size is what all lines leave open."""
    space_noise, target_noise = _line_noise(measured.space), _line_noise(measured.target)
    gain = typical(measured.gain)
    if max(space_noise, target_noise) <= _NOISY_COUNTS or np.isnan(gain):
        return []

    def one_line_k(scene_k: float) -> float:
        toward_target = band.radiance(scene_k) / band.radiance(NOMINAL_TARGET_K)
        counts = np.hypot(toward_target * target_noise, (1 - toward_target) * space_noise)
        return float(gain * counts / band.radiance_per_k(scene_k))

    warm_k, cold_k = (one_line_k(scene_k) / np.sqrt(SUB_BLOCK_LINES) for scene_k in (NOMINAL_TARGET_K, _COLD_SCENE_K))
    note = (
        f"the calibration views are so noisy ({max(space_noise, target_noise):.0f} counts from line to line) that a "
        f"calibration from {SUB_BLOCK_LINES} lines is in doubt by {warm_k:.1f} K at {NOMINAL_TARGET_K:g} K and by "
        f"{cold_k:.1f} K at {_COLD_SCENE_K:g} K"
    )
    return [Doubt(note, one_line_k(NOMINAL_TARGET_K) / np.sqrt(measured.target.usable.sum()), of_target=True)]


def _line_noise(view: View) -> float:
    """Return the scatter of the line means, from the steps between them."""
    steps = np.diff(view.count[view.usable])
    return float(np.sqrt(np.mean(steps**2) / 2)) if steps.size else 0.0


def rival_levels(seconds: np.ndarray, onboard: Onboard, channel: str, band: Band) -> list[Doubt]:
    """Return the doubts about telemetry with two steady levels, when only the majority speaks for the chosen one."""

    def note(subject: str, distance: str) -> str:
        return (
            f"{subject} two steady levels, about {distance} apart, and nothing in the file shows which is true: "
            "that of most lines is used"
        )

    measured, doubts = onboard.channels[channel], []
    if rival := onboard.thermometry.rival:
        doubts.append(Doubt(note("the thermometers have", f"{rival.distance:.1f} K"), rival.error, of_target=True))

    # If both views jump alike, only the zero of all counts has moved. Sunlight makes 3b change too fast to judge.
    space, target = (np.where(view.refuted, np.nan, view.unchecked) for view in (measured.space, measured.target))
    least_jump = SPACE_TOLERANCE_COUNTS[channel]
    jumped = None if channel == "3b" else second_level(seconds, space - target, least_jump)
    if jumped and (rival := second_level(seconds, space, least_jump)):
        text = note("the view of space has", f"{rival.distance:.0f} counts")
        doubts.append(Doubt(text, 0.0, of_target=False, space_counts=rival.error))
    elif rival := _rejected_level(measured) or jumped:
        k_per_count = typical(measured.gain) / float(band.radiance_per_k(NOMINAL_TARGET_K))
        if np.isfinite(k_per_count):
            text = note("the view of the target has", f"{rival.distance * k_per_count:.1f} K")
            doubts.append(Doubt(text, rival.error * k_per_count, of_target=True))
    return doubts


def _rejected_level(measured: ChannelGain) -> SecondLevel | None:
    """Return the level of the target on the lines that were rejected for their gain, if it is steady and lasts."""
    rival, chosen = measured.target.unchecked[measured.out_of_range], measured.target.count[measured.target.usable]
    if len(rival) < max(LEVEL_LINES, RIVAL_SHARE * (len(rival) + len(chosen))) or not chosen.size:
        return None
    distance = float(abs(np.median(rival) - np.median(chosen)))
    if robust_sigma(rival - np.median(rival)) > _STEADY_SHARE * distance:
        return None
    return SecondLevel(distance, len(rival) / (len(rival) + len(chosen)))
