"""The temperature of the ICT from its four platinum resistance thermometers, the PRTs (Rao 1993, appendix A)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...notes import Code, Note
from ...series import PerLine, bridge, deviation_from_median, nearest_index, running_mean, within_reach
from ..constants.instrument import Prt
from .implied import contradicted
from .steps import SecondLevel, parts, second_level

#: Every fifth scan carries a marker near zero instead of a reading.
_CYCLE, _MARKER_BELOW = 5, 50
#: The phase of that cycle is found for so many lines at a time. It is clear if one place in the cycle has this much
#: larger a share of markers than the next.
_PIECE_LINES, _CLEAR_LEAD = 250, 0.3
#: A file with fewer lines may lack a marker or a PRT and still be sound.
_TWO_CYCLES = 2 * _CYCLE
#: Of a line's three readings, one that lies further from the middle one is wild. If both lie further than the second
#: number of counts, the line is noise.
_READING_COUNTS, _NOISE_COUNTS = 2, 10
PLAUSIBLE_K = (270.0, 320.0)
_SPIKE_K, _SPIKE_READINGS = 0.3, 11
#: The report's limit. Healthy PRTs differ by up to 0.8 K, so it applies to the change from the usual offset.
_AGREEMENT_K = 1.0
#: A usual offset beyond the first is suspect, and beyond the second the PRT is broken.
_SUSPECT_OFFSET_K, _MAX_USUAL_OFFSET_K = 1.5, 3.0
#: So many readings that agree with the other PRTs show what a PRT's true offset is.
_SOUND_READINGS = 3
#: The report's calibration block: 50 GAC lines.
BLOCK_S = 25.0
#: Telemetry is carried at most this far from a good line.
REACH_S = 300.0


@dataclass(frozen=True)
class Readings:
    """What the lines of a run carry of the PRTs."""

    seconds: np.ndarray
    scan: np.ndarray  #: rises by one with every scan that the format keeps
    seam: np.ndarray  #: the lines at which another file begins
    counts: np.ndarray  #: (line, 3): three readings of one PRT
    active: np.ndarray
    gac: bool


@dataclass(frozen=True)
class PrtTemperatures(PerLine):
    """Temperatures on every line; NaN where they are not known."""

    ict_k: np.ndarray
    by_prt_k: np.ndarray  #: (line, 4)
    rejected: np.ndarray
    refuted: np.ndarray  #: the rejected lines that the file's coefficients show to be wrong
    notes: tuple[Note, ...] = ()
    #: The number and the offset of each PRT that stands far from the others, and is used all the same.
    far_off: tuple[tuple[int, float], ...] = ()
    #: Set if the PRTs jump together, so that either level may be the true one.
    second_level: SecondLevel | None = None

    @property
    def read_k(self) -> np.ndarray:
        """The ICT's temperature where it is not bridged."""
        return np.where(np.isfinite(self.by_prt_k).any(axis=1), self.ict_k, np.nan)


def prt_temperatures(readings: Readings, prts: Sequence[Prt], implied_k: Sequence[np.ndarray]) -> PrtTemperatures:
    """Convert, filter and average the readings. ``implied_k`` has the ICT by each channel's coefficients."""
    seconds, active, line_count = readings.seconds, readings.active, len(readings.seconds)
    count, legible = _line_counts(readings.counts)
    marker, legible = count < _MARKER_BELOW, legible & active
    unknown_k, each_unknown_k = np.full(line_count, np.nan), np.full((line_count, 4), np.nan)
    nowhere = np.zeros(line_count, dtype=bool)
    carried = _prt_numbers(readings, marker, legible)
    if carried is None:
        return PrtTemperatures(unknown_k, each_unknown_k, active if line_count >= _TWO_CYCLES else nowhere, nowhere)

    read_k = _temperatures_k(count, np.where(legible & ~marker, carried, 0), prts)
    wrong = np.zeros(read_k.shape, dtype=bool)
    for ict_k in implied_k:
        wrong |= [contradicted(values, ict_k, _AGREEMENT_K) for values in read_k]
    weights = np.array([prt.weight for prt in prts]) / sum(prt.weight for prt in prts)
    read_k, usual_k = np.where(wrong, np.nan, read_k), np.zeros(read_k.shape)
    far_off: dict[int, float] = {}
    for part in parts(seconds):  # the offsets may be others after a gap
        kept_k, offsets_k = _without_disagreeing(seconds[part], read_k[:, part])
        blamed = _blamed(kept_k, offsets_k, weights, [ict_k[part] for ict_k in implied_k])
        wrong[:, part] |= blamed & np.isfinite(kept_k)
        read_k[:, part], usual_k[:, part] = np.where(blamed, np.nan, kept_k), np.where(blamed, 0, offsets_k)
        offsets = enumerate(usual_k[:, part.start].tolist(), start=1)
        far_off |= {number: offset_k for number, offset_k in offsets if abs(offset_k) > _SUSPECT_OFFSET_K}

    rejected, refuted = active & (carried > 0) & np.isnan(read_k).all(axis=0), np.asarray(wrong.any(axis=0))
    alive = np.isfinite(read_k).any(axis=1)
    if alive.sum() < (3 if line_count >= _TWO_CYCLES else 4):
        return PrtTemperatures(unknown_k, each_unknown_k, rejected, refuted)

    each_k = running_mean(seconds, read_k, BLOCK_S)
    ict_k = weights @ _with_stand_ins(seconds, each_k, usual_k)  # eq. A6
    notes = tuple(
        Note("PRTs", Code.FALLBACK, f"PRT {index + 1} is unusable; the other three stand in")
        for index in np.flatnonzero(~alive)
    )
    levels = [level for values in read_k if (level := second_level(seconds, values, _AGREEMENT_K)) and level.lasts]
    level = levels[0] if len(levels) > 1 else None  # the rule of 1 K deals with a single one
    return PrtTemperatures(ict_k, each_k.T, rejected, refuted, notes, tuple(far_off.items()), level)


def _line_counts(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean of each line's readings, and whether at least two of them agree."""
    low, middle, high = np.sort(counts.T, axis=0).astype(np.float64, order="C")
    legible = np.minimum(middle - low, high - middle) <= _NOISE_COUNTS
    low = np.where(middle - low <= _READING_COUNTS, low, middle)
    high = np.where(high - middle <= _READING_COUNTS, high, middle)
    return (low + middle + high) / 3, legible


def _prt_numbers(readings: Readings, marker: np.ndarray, legible: np.ndarray) -> np.ndarray | None:
    """Return which PRT each line carries, 0 for the marker. The phase is found anew after every gap."""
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


def _temperatures_k(count: np.ndarray, carried: np.ndarray, prts: Sequence[Prt]) -> np.ndarray:
    """Return (4, line) temperatures: NaN on the lines of other PRTs, and for spikes."""
    read_k = np.full((4, len(count)), np.nan)
    for index, prt in enumerate(prts):
        lines = np.flatnonzero(carried == index + 1)
        values = prt.temperature_k(count[lines])
        values[(values < PLAUSIBLE_K[0]) | (values > PLAUSIBLE_K[1])] = np.nan
        steady = np.abs(deviation_from_median(values, _SPIKE_READINGS)) <= _SPIKE_K
        read_k[index, lines] = np.where(steady, values, np.nan)
    return read_k


def _without_disagreeing(seconds: np.ndarray, read_k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the readings that keep the 1 K rule, and each PRT's usual offset, as a column."""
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
    """Return how far each of three or four PRTs lies from their median."""
    ordered = np.sort(values_k, axis=0)
    return values_k - (ordered[1] + ordered[-2]) / 2


def _usual_offset_k(offsets_k: np.ndarray) -> float:
    """Return a PRT's usual offset from the others.

    It is the median. If that is large but the PRT agrees with the others at times, it is the median of those times.
    """
    median_k = float(np.median(offsets_k))
    sound = (np.abs(offsets_k) <= _AGREEMENT_K) & (np.abs(offsets_k - median_k) > _AGREEMENT_K)
    if abs(median_k) > _AGREEMENT_K and sound.sum() >= _SOUND_READINGS:
        return float(np.median(offsets_k[sound]))
    return median_k


def _blamed(
    read_k: np.ndarray, usual_k: np.ndarray, weights: np.ndarray, implied_k: Sequence[np.ndarray]
) -> np.ndarray:
    """Return a (4, 1) mask of the PRT that is an outlier, if the file's coefficients agree with the other three."""
    blamed = np.zeros((4, 1), dtype=bool)
    worst = int(np.argmax(np.abs(usual_k)))
    if abs(usual_k[worst, 0]) <= _AGREEMENT_K:
        return blamed
    pull_k = usual_k[worst, 0] * weights[worst]
    for ict_k in implied_k:
        from_implied_k = read_k - usual_k - ict_k
        if np.isfinite(from_implied_k).any():
            excess_k = np.nanmedian(from_implied_k) + weights @ usual_k[:, 0]
            blamed[worst] |= abs(excess_k - pull_k) < abs(pull_k) / 2
    return blamed


def _with_stand_ins(seconds: np.ndarray, each_k: np.ndarray, usual_k: np.ndarray) -> np.ndarray:
    """Return each PRT's temperatures. Where one has none, it gets the mean of the others plus its usual offset."""
    present = np.isfinite(each_k)
    with np.errstate(invalid="ignore"):
        common_k = np.where(present, each_k - usual_k, 0).sum(axis=0) / present.sum(axis=0)
    common_k = np.where(within_reach(seconds, present.any(axis=0), REACH_S), bridge(seconds, common_k), np.nan)
    return np.where(present, each_k, common_k + usual_k)
