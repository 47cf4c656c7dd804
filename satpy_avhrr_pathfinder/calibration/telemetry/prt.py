"""The temperature of the internal target from its four platinum thermometers (Rao 1993, appendix A)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...series import bridge, deviation_from_median, nearest_index, running_mean, within_reach
from ..constants.instrument import Thermometer
from .implied import contradicted
from .levels import SecondLevel, second_level

#: Every fifth scan carries a marker near zero instead of a reading.
_CYCLE, _MARKER_BELOW = 5, 50
#: The phase of that cycle is found for so many lines at a time. It is clear if one place in the cycle has this much
#: larger a share of markers than the next.
_PIECE_LINES, _CLEAR_LEAD = 250, 0.3
#: A file with fewer lines may lack a marker or a thermometer and still be sound.
_TWO_CYCLES = 2 * _CYCLE
#: Of a line's three readings, one that lies further from the middle one is wild. If both lie further than the second
#: number of counts, the line is noise.
_READING_COUNTS, _NOISE_COUNTS = 2, 10
PLAUSIBLE_K = (270.0, 320.0)
_SPIKE_K, _SPIKE_READINGS = 0.3, 11
#: The report's limit. Healthy thermometers differ by up to 0.8 K, so it applies to the change from the usual offset.
_AGREEMENT_K = 1.0
#: A usual offset beyond the first is suspect, and beyond the second the thermometer is broken.
_SUSPECT_OFFSET_K, _MAX_USUAL_OFFSET_K = 1.5, 3.0
#: So many readings that agree with the other thermometers show what a thermometer's true offset is.
_SOUND_READINGS = 3
#: The report's calibration block: 50 GAC lines.
BLOCK_S = 25.0
#: Telemetry is carried at most this far from a good line.
REACH_S = 300.0


@dataclass(frozen=True)
class Readings:
    """What the lines of a run carry of the thermometers."""

    seconds: np.ndarray
    scan: np.ndarray  #: rises by one with every scan that the format keeps
    seam: np.ndarray  #: the lines at which another file begins
    counts: np.ndarray  #: (line, 3): three readings of one thermometer
    active: np.ndarray
    gac: bool


@dataclass(frozen=True)
class Thermometry:
    """Temperatures on every line; NaN where they are not known."""

    target_k: np.ndarray
    each_k: np.ndarray  #: (4, line)
    rejected: np.ndarray
    refuted: np.ndarray  #: the rejected lines that a second account shows to be wrong
    notes: tuple[str, ...] = ()
    #: The number and the offset of each thermometer that stands far from the others, and is used all the same.
    suspects: tuple[tuple[int, float], ...] = ()
    #: Set if the thermometers jump together, so that either level may be the true one.
    rival: SecondLevel | None = None

    def take(self, rows: np.ndarray, active: np.ndarray) -> "Thermometry":
        """Return the rows of one file."""
        rejected, refuted = self.rejected[rows] & active, self.refuted[rows] & active
        return replace(
            self, target_k=self.target_k[rows], each_k=self.each_k[:, rows], rejected=rejected, refuted=refuted
        )


def target_temperature(
    readings: Readings, thermometers: Sequence[Thermometer], expected_k: Sequence[np.ndarray]
) -> Thermometry:
    """Convert, filter and average the readings. ``expected_k`` is the target by the file's own coefficients."""
    seconds, active, line_count = readings.seconds, readings.active, len(readings.seconds)
    count, legible = _line_counts(readings.counts)
    marker, legible = count < _MARKER_BELOW, legible & active
    unknown_k, each_unknown_k = np.full(line_count, np.nan), np.full((4, line_count), np.nan)
    nowhere = np.zeros(line_count, dtype=bool)
    carried = _thermometer_numbers(readings, marker, legible)
    if carried is None:
        return Thermometry(unknown_k, each_unknown_k, active if line_count >= _TWO_CYCLES else nowhere, nowhere)

    read_k = _temperatures_k(count, np.where(legible & ~marker, carried, 0), thermometers)
    jumped = np.zeros(read_k.shape, dtype=bool)
    for witness_k in expected_k:
        jumped |= np.array([contradicted(values, witness_k, _AGREEMENT_K) for values in read_k])
    read_k, usual_k = _without_disagreeing(seconds, np.where(jumped, np.nan, read_k))
    weights = np.array([thermometer.weight for thermometer in thermometers])
    blamed = _blamed_by_witness(read_k, usual_k, weights, expected_k)
    refuted = (jumped | (blamed & np.isfinite(read_k))).any(axis=0)
    read_k, usual_k = np.where(blamed, np.nan, read_k), np.where(blamed, 0, usual_k)

    rejected = active & (carried > 0) & np.isnan(read_k).all(axis=0)
    alive = np.isfinite(read_k).any(axis=1)
    if alive.sum() < (3 if line_count >= _TWO_CYCLES else 4):
        return Thermometry(unknown_k, each_unknown_k, rejected, refuted)

    each_k = np.array([running_mean(seconds, values, BLOCK_S) for values in read_k])
    target_k = weights @ _with_stand_ins(seconds, each_k, usual_k) / weights.sum()  # eq. A6
    notes = tuple(f"thermometer {index + 1} is unusable; the other three stand in" for index in np.flatnonzero(~alive))
    far_off = np.flatnonzero(np.abs(usual_k) > _SUSPECT_OFFSET_K)
    suspects = tuple((int(index) + 1, float(usual_k[index, 0])) for index in far_off)
    rivals = [rival for values in read_k if (rival := second_level(seconds, values, _AGREEMENT_K))]
    rival = rivals[0] if len(rivals) > 1 else None  # the rule of 1 K deals with a single one
    return Thermometry(target_k, each_k, rejected, refuted, notes, suspects, rival)


def _line_counts(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean of each line's readings, and whether at least two of them agree."""
    low, middle, high = np.sort(counts.astype(np.float64), axis=1).T
    legible = np.minimum(middle - low, high - middle) <= _NOISE_COUNTS
    low = np.where(middle - low <= _READING_COUNTS, low, middle)
    high = np.where(high - middle <= _READING_COUNTS, high, middle)
    return (low + middle + high) / 3, legible


def _thermometer_numbers(readings: Readings, marker: np.ndarray, legible: np.ndarray) -> np.ndarray | None:
    """Return which thermometer each line carries, 0 for the marker. The phase is found anew after every gap."""
    scan = readings.scan
    begins_piece = (np.diff(scan, prepend=scan[0]) > 1) | readings.seam | (np.arange(len(scan)) % _PIECE_LINES == 0)
    piece = np.cumsum(begins_piece) - 1
    cell, shape = _CYCLE * piece + scan % _CYCLE, (piece[-1] + 1, _CYCLE)
    seen = np.bincount(cell[legible], minlength=_CYCLE * shape[0]).reshape(shape)
    share = np.bincount(cell[legible & marker], minlength=seen.size).reshape(shape) / np.maximum(seen, 1)
    ranked = np.sort(share, axis=1)
    clear = ranked[:, -1] - ranked[:, -2] > _CLEAR_LEAD
    # A few lines between two gaps can mistake a dropout for the marker, so they follow a longer neighbour.
    cycles = seen.min(axis=1)
    decided = np.flatnonzero(clear & (cycles >= min(3, cycles.max())))
    if not decided.size:
        return None
    marker_place = share.argmax(axis=1)[decided[nearest_index(decided, piece)]]
    since_marker = (scan - marker_place) % _CYCLE
    return 3 * since_marker % _CYCLE if readings.gac else since_marker  # GAC keeps every third scan


def _temperatures_k(count: np.ndarray, carried: np.ndarray, thermometers: Sequence[Thermometer]) -> np.ndarray:
    """Return (4, line) temperatures: NaN on the lines of other thermometers, and for spikes."""
    read_k = np.full((4, len(count)), np.nan)
    for index, thermometer in enumerate(thermometers):
        lines = np.flatnonzero(carried == index + 1)
        values = thermometer.temperature_k(count[lines])
        values[(values < PLAUSIBLE_K[0]) | (values > PLAUSIBLE_K[1])] = np.nan
        steady = np.abs(deviation_from_median(values, _SPIKE_READINGS)) <= _SPIKE_K
        read_k[index, lines] = np.where(steady, values, np.nan)
    return read_k


def _without_disagreeing(seconds: np.ndarray, read_k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the readings that keep the 1 K rule, and each thermometer's usual offset, as a column."""
    usual_k = np.zeros((4, 1))
    alive = np.flatnonzero(np.isfinite(read_k).any(axis=1))
    if alive.size < 3:
        return read_k, usual_k
    filled_k = np.array([bridge(seconds, read_k[index]) for index in alive])
    for index, offset_k in zip(alive, _from_the_middle(filled_k), strict=True):
        usual_k[index] = _usual_offset_k(offset_k[np.isfinite(read_k[index])])
    broken = np.abs(usual_k) > _MAX_USUAL_OFFSET_K
    wrong = np.zeros(read_k.shape, dtype=bool)
    wrong[alive] = np.abs(_from_the_middle(filled_k - usual_k[alive])) > _AGREEMENT_K
    return np.where(wrong | broken, np.nan, read_k), np.where(broken, 0, usual_k)


def _from_the_middle(values_k: np.ndarray) -> np.ndarray:
    """Return how far each of three or four thermometers lies from their median."""
    ordered = np.sort(values_k, axis=0)
    return values_k - (ordered[1] + ordered[-2]) / 2


def _usual_offset_k(offsets_k: np.ndarray) -> float:
    """Return the median. If that is far off, but the thermometer agrees with the others at times, those times count."""
    median_k = float(np.median(offsets_k))
    sound = (np.abs(offsets_k) <= _AGREEMENT_K) & (np.abs(offsets_k - median_k) > _AGREEMENT_K)
    if abs(median_k) > _AGREEMENT_K and sound.sum() >= _SOUND_READINGS:
        return float(np.median(offsets_k[sound]))
    return median_k


def _blamed_by_witness(
    read_k: np.ndarray, usual_k: np.ndarray, weights: np.ndarray, expected_k: Sequence[np.ndarray]
) -> np.ndarray:
    """Return, as a column, a thermometer that stands out while the file's coefficients agree with the other three."""
    blamed = np.zeros((4, 1), dtype=bool)
    worst = int(np.argmax(np.abs(usual_k)))
    if abs(usual_k[worst, 0]) <= _AGREEMENT_K:
        return blamed
    pull_k = usual_k[worst, 0] * weights[worst] / weights.sum()
    for witness_k in expected_k:
        from_witness_k = read_k - usual_k - witness_k
        if np.isfinite(from_witness_k).any():
            excess_k = np.nanmedian(from_witness_k) + weights @ usual_k[:, 0] / weights.sum()
            blamed[worst] |= abs(excess_k - pull_k) < abs(pull_k) / 2
    return blamed


def _with_stand_ins(seconds: np.ndarray, each_k: np.ndarray, usual_k: np.ndarray) -> np.ndarray:
    """Where a thermometer is silent, the others stand in for it with its usual offset."""
    present = np.isfinite(each_k)
    with np.errstate(invalid="ignore"):
        common_k = np.where(present, each_k - usual_k, 0).sum(axis=0) / present.sum(axis=0)
    common_k = np.where(within_reach(seconds, present.any(axis=0), REACH_S), bridge(seconds, common_k), np.nan)
    return np.where(present, each_k, common_k + usual_k)
