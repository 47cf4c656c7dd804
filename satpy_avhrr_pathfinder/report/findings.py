"""What the report's leading table says of a file: whether it has sunlight, damage, noise or a failed check."""

import warnings
from dataclasses import dataclass
from enum import StrEnum

import numpy as np
import xarray as xr

from ..calibration.coefficients import SOLAR_CORRECTIONS
from ..calibration.onboard import UNSMOOTHED
from ..calibration.telemetry.space_count import NOISE_ASSUMED
from ..errors import Level1bWarning
from ..flags import Flag, has
from ..notes import DISAGREEMENTS, Code, with_code
from ..platforms import SOLAR_CHANNELS, internal_name
from ..swath.arrays import Swath
from ..swath.granule import Granule
from ..validation.health import solar_slope

#: The instrument's design goals (POD guide, section 3): 0.12 K at 300 K, and a third of an albedo of 0.5 %.
NEDT_LIMIT_K = 0.12
SOLAR_NOISE_LIMIT_PERCENT = 0.5 / 3
#: Sunlight shows as a departure of the gain that lasts some minutes, so a shorter file may lie wholly inside one.
_SHORTEST_FOR_SUNLIGHT = np.timedelta64(5, "m")


class State(StrEnum):
    """Whether something was found. What could not be judged is never called clear."""

    CLEAR = "clear"
    FOUND = "found"
    UNKNOWN = "unknown"


@dataclass(frozen=True)
class Finding:
    """A state, with the clauses that say what was found or why nothing can be said."""

    state: State
    clauses: tuple[str, ...] = ()


def findings(granule: Granule, health: xr.Dataset) -> dict[str, Finding]:
    """Return a file's four findings by name, given what ``diagnose`` says of it."""
    return {
        "sunlight": _sunlight(health),
        "damage": _any_of([note.text for note in with_code(granule.notes, Code.DAMAGE)]),
        "noise": _noise(granule, health),
        "failed_checks": _failed_checks(granule),
    }


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"


def _any_of(clauses: list[str]) -> Finding:
    return Finding(State.FOUND if clauses else State.CLEAR, tuple(clauses))


def _sunlight(health: xr.Dataset) -> Finding:
    if events := health.sizes["event"]:
        sizes_k = np.abs(health["event_correction"].values)
        size = f", delta T up to {np.nanmax(sizes_k):.2f} K" if np.isfinite(sizes_k).any() else ""
        return Finding(State.FOUND, (f"{counted(events, 'event')}{size}",))
    if health.attrs["gain_smoothing_method"] == UNSMOOTHED:
        return Finding(State.UNKNOWN, ("the gain was not smoothed",))
    if np.ptp(health["acq_time"].values) < _SHORTEST_FOR_SUNLIGHT:
        return Finding(State.UNKNOWN, ("too short",))
    return Finding(State.CLEAR)


def _noise(granule: Granule, health: xr.Dataset) -> Finding:
    clauses, is_measured = [], False
    for label in health["channel"].values.tolist():
        channel = health.sel(channel=label)
        if internal_name(label) in SOLAR_CHANNELS:
            noise, limit, unit = _solar_noise_percent(granule, label, channel), SOLAR_NOISE_LIMIT_PERCENT, "%"
        else:
            noise, limit, unit = float(channel["nedt"]), NEDT_LIMIT_K, "K"
            is_measured |= bool(np.isfinite(noise))
        if noise > limit:
            clauses.append(f"channel {label}: {noise:.2f} {unit}")
    if lines := _lines_with_scan_motor_noise(granule):
        clauses.append(f"scan motor on {counted(lines, 'line')}")
    return _any_of(clauses) if clauses or is_measured else Finding(State.UNKNOWN, ("too few usable views",))


def _solar_noise_percent(granule: Granule, name: str, channel: xr.Dataset) -> float:
    slope = solar_slope(granule, name, SOLAR_CORRECTIONS)
    if channel["space_count_method"] == NOISE_ASSUMED or np.isnan(slope).all():
        return np.nan
    return float(channel["space_noise"] * np.nanmedian(slope))


def _lines_with_scan_motor_noise(granule: Granule) -> int:
    """Only the pixels show it. They are read for an instrument whose motor has given trouble, and for no other."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Level1bWarning)  # the table says it
        return int(has(Swath([granule]).quality_flags().compute(), Flag.SCAN_MOTOR_NOISE).sum())


def _failed_checks(granule: Granule) -> Finding:
    """As for the command ``check``, a comparison has failed even if the fault could be repaired."""
    if not with_code(granule.notes, Code.PASSED, *DISAGREEMENTS):
        return Finding(State.UNKNOWN, ("nothing could be compared",))
    failed = with_code(granule.notes, *DISAGREEMENTS)
    return _any_of(
        [f"{check.subject} (repaired)" if check.code is Code.REPAIRED else check.subject for check in failed]
    )
