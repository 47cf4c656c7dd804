"""The names of the corrections, and the per-line coefficients that result from applying some of them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..notes import Note
from ..platforms import SOLAR_CHANNELS

NONLINEARITY = "pathfinder_nonlinearity"
GAIN_SMOOTHING = "pathfinder_gain_smoothing"
SPACE_COUNT = "pathfinder_space_count"
DEGRADATION = "pathfinder_degradation"
THERMAL_CORRECTIONS = frozenset({NONLINEARITY, GAIN_SMOOTHING})
SOLAR_CORRECTIONS = frozenset({SPACE_COUNT, DEGRADATION})


@dataclass(frozen=True)
class Recipe:
    """A calibrated channel, as radiance or else as reflectance or temperature, with some of its corrections."""

    channel: str
    radiance: bool
    corrections: frozenset[str]


@dataclass(frozen=True)
class Coefficients:
    """One row of ``values`` for each line, NaN where it cannot be calibrated, and how they came about."""

    values: np.ndarray
    applied: frozenset[str] = frozenset()
    notes: tuple[Note, ...] = ()
    attributes: dict[str, Any] = field(default_factory=dict)


def all_corrections(channel: str) -> frozenset[str]:
    """Return the two corrections that concern a channel."""
    return SOLAR_CORRECTIONS if channel in SOLAR_CHANNELS else THERMAL_CORRECTIONS


def pathfinder_recipe(channel: str) -> Recipe:
    """Return the recipe of a channel's reflectance or temperature with every correction."""
    return Recipe(channel, False, all_corrections(channel))
