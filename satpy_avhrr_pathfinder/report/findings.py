"""What the report's leading table says of a file: solar contamination, damage, noise and failed checks."""

import warnings
from dataclasses import replace

import numpy as np
import xarray as xr

from ..calibration.coefficients import SOLAR_CORRECTIONS
from ..calibration.telemetry.onboard import UNSMOOTHED
from ..calibration.telemetry.space_count import NOISE_ASSUMED
from ..errors import Level1bWarning
from ..flags import Flag, has
from ..notes import DISAGREEMENTS, Code, Note, with_code
from ..platforms import SOLAR_CHANNELS, internal_name
from ..swath.arrays import Swath
from ..swath.granule import Granule
from ..validation.health import solar_slope

#: The subjects of the notes, which are also the columns of report.csv.
CONTAMINATION, DAMAGE, NOISE, CHECKS = SUBJECTS = ("sunlight", "damage", "noise", "failed_checks")
#: The instrument's design goals (POD guide, section 3): 0.12 K at 300 K, and a third of an albedo of 0.5 %.
NEDT_LIMIT_K = 0.12
SOLAR_NOISE_LIMIT_PERCENT = 0.5 / 3
#: Solar contamination shows as a departure of the gain for some minutes, so a shorter file may lie inside an event.
_SHORTEST_FOR_CONTAMINATION = np.timedelta64(5, "m")


def findings(granule: Granule, health: xr.Dataset) -> list[Note]:
    """Return what stands out in a file, given what ``diagnose`` says of it.

    A subject without a note is clear. One that could not be judged has a note with the code ``SKIPPED``.
    """
    damage = [replace(note, subject=DAMAGE) for note in with_code(granule.notes, Code.DAMAGE)]
    return [*_contamination(health), *damage, *_noise(granule, health), *_failed_checks(granule)]


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"


def _contamination(health: xr.Dataset) -> list[Note]:
    if events := health.sizes["event"]:
        size_k = float(abs(health["event_correction"]).max())
        size = f", delta T up to {size_k:.2f} K" if np.isfinite(size_k) else ""
        return [Note(CONTAMINATION, Code.INFO, f"{counted(events, 'event')}{size}", size_k)]
    if health.attrs["gain_smoothing_method"] == UNSMOOTHED:
        return [Note(CONTAMINATION, Code.SKIPPED, "the gain was not smoothed")]
    if np.ptp(health["acq_time"].values) < _SHORTEST_FOR_CONTAMINATION:
        return [Note(CONTAMINATION, Code.SKIPPED, "too short")]
    return []


def _noise(granule: Granule, health: xr.Dataset) -> list[Note]:
    notes = []
    for label in health["channel"].values.tolist():
        channel = health.sel(channel=label)
        if internal_name(label) in SOLAR_CHANNELS:
            noise, limit, unit = _solar_noise_percent(granule, label, channel), SOLAR_NOISE_LIMIT_PERCENT, "%"
        else:
            noise, limit, unit = float(channel["nedt"]), NEDT_LIMIT_K, "K"
        if noise > limit:
            notes.append(Note(NOISE, Code.FAILED, f"channel {label}: {noise:.2f} {unit}", noise))
    if lines := _lines_with_scan_motor_noise(granule):
        notes.append(Note(NOISE, Code.DAMAGE, f"scan motor on {counted(lines, 'line')}", lines))
    return notes if notes or health["nedt"].count() else [Note(NOISE, Code.SKIPPED, "too few samples")]


def _solar_noise_percent(granule: Granule, name: str, channel: xr.Dataset) -> float:
    slope = solar_slope(granule, name, SOLAR_CORRECTIONS)
    if channel["space_count_method"] == NOISE_ASSUMED or np.isnan(slope).all():
        return np.nan
    return float(channel["space_noise"] * np.nanmedian(slope))


def _lines_with_scan_motor_noise(granule: Granule) -> int:
    """Count the lines with scan-motor noise. This reads the pixels, but only if the motor is known to have faltered."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Level1bWarning)  # the table says it
        return int(has(Swath([granule]).quality_flags().compute(), Flag.SCAN_MOTOR_NOISE).sum())


def _failed_checks(granule: Granule) -> list[Note]:
    """Return the failed checks. As in the command ``check``, they include those whose fault was repaired."""
    if not with_code(granule.notes, Code.PASSED, *DISAGREEMENTS):
        return [Note(CHECKS, Code.SKIPPED, "nothing could be compared")]
    return [
        replace(check, subject=CHECKS, text=check.subject + " (repaired)" * (check.code is Code.REPAIRED))
        for check in with_code(granule.notes, *DISAGREEMENTS)
    ]
