"""The temperature of the internal target from its four platinum thermometers (Rao 1993, appendix A)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..series import bridge, nearest_index, running_mean, within_reach
from .constants import Thermometer
from .views import deviation_from_median

#: Every fifth scan carries a marker near zero instead of a reading.
_MARKER_BELOW = 50
_PIECE_LINES = 250
_PLAUSIBLE_K = (270.0, 320.0)
_SPIKE_K = 0.3
#: The report's limit. Healthy thermometers differ by up to 0.8 K, so it applies to the change from the usual offset.
_AGREEMENT_K = 1.0
_MAX_USUAL_OFFSET_K = 3.0
#: The report's calibration block: 50 GAC lines.
BLOCK_S = 25.0
#: Telemetry is carried at most this far from a good line.
REACH_S = 300.0


@dataclass(frozen=True)
class Thermometry:
    """Temperatures on every line; NaN where they are not known."""

    target_k: np.ndarray
    each_k: np.ndarray  #: (4, line)
    rejected: np.ndarray
    notes: tuple[str, ...] = ()


def thermometer_numbers(number: np.ndarray, marker: np.ndarray, active: np.ndarray, gac: bool) -> np.ndarray | None:
    """Return which thermometer each line carries, 0 for the marker. The phase is found anew after every gap."""
    piece = np.cumsum((np.diff(number, prepend=number[0]) > 1) | (np.arange(len(number)) % _PIECE_LINES == 0)) - 1
    cell, shape = 5 * piece + number % 5, (piece[-1] + 1, 5)
    seen = np.bincount(cell[active], minlength=5 * shape[0]).reshape(shape)
    share = np.bincount(cell[active & marker], minlength=seen.size).reshape(shape) / np.maximum(seen, 1)
    ranked = np.sort(share, axis=1)
    clear = ranked[:, -1] - ranked[:, -2] > 0.3
    # A few lines between two gaps can mistake a dropout for the marker, so they follow a longer neighbour.
    decided = np.flatnonzero(clear & (seen.min(axis=1) >= min(3, seen.min(axis=1).max())))
    if not decided.size:
        return None
    since_marker = (number - share.argmax(axis=1)[decided[nearest_index(decided, piece)]]) % 5
    return 3 * since_marker % 5 if gac else since_marker  # GAC keeps every third scan


def target_temperature(
    seconds: np.ndarray,
    number: np.ndarray,
    readings: np.ndarray,
    active: np.ndarray,
    gac: bool,
    thermometers: Sequence[Thermometer],
) -> Thermometry:
    """Convert, filter and average the three readings that each line has of one thermometer."""
    low, middle, high = np.sort(readings.astype(np.float64), axis=1).T
    count = (np.where(middle - low <= 2, low, middle) + middle + np.where(high - middle <= 2, high, middle)) / 3
    marker = middle < _MARKER_BELOW
    unknown = Thermometry(np.full(len(number), np.nan), np.full((4, len(number)), np.nan), active)
    carried = thermometer_numbers(number, marker, active, gac)
    if carried is None:
        return unknown if len(number) >= 10 else Thermometry(unknown.target_k, unknown.each_k, active & False)

    read_k = np.full((4, len(number)), np.nan)
    for index, thermometer in enumerate(thermometers):
        lines = np.flatnonzero(active & ~marker & (carried == index + 1))
        values = thermometer.temperature_k(count[lines])
        values[(values < _PLAUSIBLE_K[0]) | (values > _PLAUSIBLE_K[1])] = np.nan
        read_k[index, lines] = np.where(np.abs(deviation_from_median(values, 11)) <= _SPIKE_K, values, np.nan)
    usual_k = _drop_disagreeing(seconds, read_k)
    rejected = active & (carried > 0) & np.isnan(read_k).all(axis=0)
    alive = np.isfinite(read_k).any(axis=1)
    if alive.sum() < (3 if len(number) >= 10 else 4):
        return Thermometry(unknown.target_k, unknown.each_k, rejected)

    each_k = np.array([running_mean(seconds, values, BLOCK_S) for values in read_k])
    # Where a thermometer is silent, the others stand in for it with its usual offset.
    present = np.isfinite(each_k)
    with np.errstate(invalid="ignore"):
        common_k = np.where(present, each_k - usual_k, 0).sum(axis=0) / present.sum(axis=0)
    common_k = np.where(within_reach(seconds, present.any(axis=0), REACH_S), bridge(seconds, common_k), np.nan)
    weights = np.array([thermometer.weight for thermometer in thermometers])
    target_k = weights @ np.where(present, each_k, common_k + usual_k) / weights.sum()  # eq. A6
    notes = tuple(f"thermometer {index + 1} is unusable; the other three stand in" for index in np.flatnonzero(~alive))
    return Thermometry(target_k, each_k, rejected, notes)


def _drop_disagreeing(seconds: np.ndarray, read_k: np.ndarray) -> np.ndarray:
    """Blank, in place, the readings that break the 1 K rule. Return each thermometer's usual offset, as a column."""
    usual_k = np.zeros((4, 1))
    alive = np.flatnonzero(np.isfinite(read_k).any(axis=1))
    if alive.size < 3:
        return usual_k
    filled_k = np.array([bridge(seconds, read_k[index]) for index in alive])

    def departure(values: np.ndarray) -> np.ndarray:
        ordered = np.sort(values, axis=0)
        return values - (ordered[1] + ordered[-2]) / 2

    offsets = departure(filled_k)
    usual_k[alive, 0] = [np.median(row[np.isfinite(read_k[index])]) for index, row in zip(alive, offsets, strict=True)]
    broken = np.abs(usual_k) > _MAX_USUAL_OFFSET_K
    wrong = (np.abs(departure(filled_k - usual_k[alive])) > _AGREEMENT_K) | broken[alive]
    read_k[alive] = np.where(wrong, np.nan, read_k[alive])
    return np.where(broken, 0, usual_k)
