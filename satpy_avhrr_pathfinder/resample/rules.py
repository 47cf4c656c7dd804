"""The compositing rules, which choose one pixel for each cell. Each gives the pixels a rank, and the lowest is chosen.

A rank is a number with three fields. From the most significant, they are: how many of the wanted values the pixel
lacks, whether it is second best for another reason (such as a low Sun), and the rule's own score.
"""

import re
from dataclasses import dataclass

import numpy as np

#: The rules that need only the geometry of the scans.
OVERLAPS = ("nadir", "daylight", "latest", "earliest")
NODES = (None, "ascending", "descending")
#: The rank of a cell without a pixel.
NO_RANK = np.uint32(2**32 - 1)
SECOND_BEST = np.uint32(2**26)
_WORST_SCORE, _PER_MISSING_VALUE, _MOST_MISSING = SECOND_BEST - 1, 2 * SECOND_BEST, 30
#: Under the rule ``daylight``, a place is second best if the Sun stands less than 10 degrees high.
DAYLIGHT_COSINE = float(np.cos(np.deg2rad(80)))
_DAY_MS = 86_400_000


@dataclass(frozen=True)
class Rule:
    """How to choose among the pixels that show a cell."""

    name: str  #: one of ``OVERLAPS``, or ``local_time``, ``max`` or ``min``
    span_ms: tuple[int, int] = (0, 1)  #: no line is earlier or later. Ranks compare only within the same span.
    dataset: str | None = None  #: the dataset whose greatest or least value is chosen
    hour: float = 0.0  #: the local solar time to come nearest to

    @property
    def is_by_time(self) -> bool:
        return self.name in ("latest", "earliest")

    def of_times(self, time_ms: np.ndarray) -> np.ndarray:
        """Return the ranks of lines, under ``latest`` or ``earliest``."""
        first, last = self.span_ms
        elapsed = (time_ms - first) / max(last - first, 1)
        return _scored(1 - elapsed if self.name == "latest" else elapsed)

    def of_local_times(self, time_ms: np.ndarray, longitude_deg: np.ndarray) -> np.ndarray:
        """Return the ranks of pixels by their mean solar time, which is UTC and an hour for each 15 degrees east."""
        days_late = time_ms % _DAY_MS / _DAY_MS + longitude_deg / 360 - self.hour / 24
        return _scored(2 * np.abs(days_late - np.rint(days_late)))

    def of_values(self, values: np.ndarray) -> np.ndarray:
        """Return the ranks of values, under ``max`` or ``min``. They take all three fields."""
        bits = (-values if self.name == "max" else values).astype(np.float32, copy=False).view(np.uint32)
        # The bits of floats sort as the floats do, once those of the negative ones are turned round and put first.
        return np.where(np.isnan(values), NO_RANK, np.where(bits >> 31, ~bits, bits | np.uint32(2**31)))


def parse_rule(text: str) -> Rule:
    """Return the rule that a grid's user has named, other than the mean."""
    name, _, argument = str(text).partition(":")
    if text in ("nadir", "latest", "earliest"):
        return Rule(name)
    if name in ("max", "min") and argument:
        return Rule(name, dataset=argument)
    if name == "local_time" and (time := re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)", argument)):
        return Rule(name, hour=int(time[1]) + int(time[2]) / 60)
    raise ValueError(
        f"rule is {text!r}, and must be one of: mean, nadir, latest, earliest, max:NAME, min:NAME, local_time:HH:MM"
    )


def check_choice(keyword: str, value: object, choices: tuple) -> None:
    """Raise ``ValueError`` unless a keyword has one of its values."""
    if value not in choices:
        raise ValueError(f"{keyword} is {value!r}, and must be one of: {', '.join(map(repr, choices))}")


def of_columns(columns: np.ndarray, width: int) -> np.ndarray:
    """Return the ranks of places along a scan, under ``nadir``. They compare between GAC and full resolution."""
    return _scored(np.abs(2 * columns / (width - 1) - 1))


def with_missing(rank: np.ndarray, is_missing: list[np.ndarray]) -> np.ndarray:
    """Return the ranks of pixels that may lack some of the wanted values. One that lacks them all has no rank."""
    if not any(lacks.any() for lacks in is_missing):
        return rank
    count = np.sum(is_missing, axis=0, dtype=np.uint32)
    lowered = rank + _PER_MISSING_VALUE * np.minimum(count, _MOST_MISSING)
    return np.where((count == len(is_missing)) | (rank == NO_RANK), NO_RANK, lowered)


def _scored(badness: np.ndarray) -> np.ndarray:
    return (badness.clip(0, 1) * float(_WORST_SCORE)).astype(np.uint32)
