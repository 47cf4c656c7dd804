"""Recover counts from EPS radiances, with the coefficients of their own records, and test whether that is sound.

The radiances are stored in finer steps than one count. If the coefficients are those that made them, their inverse
therefore gives nearly whole numbers, and otherwise numbers with any fraction.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ....platforms import SLOTS, SOLAR_CHANNELS
from ...layout import MAX_COUNT

#: Solar channels are in W m-2 sr-1, and thermal ones in mW m-2 sr-1 (cm-1)-1.
RADIANCE_STEPS = (1e-2, 1e-2, 1e-4, 1e-2, 1e-2)
#: The highest stored word. A higher radiance may have been clipped to it.
TOP_WORD = 2**15 - 1
#: The step of the stored irradiance, in W m-2. The producer may have used more digits.
_IRRADIANCE_STEP, _IRRADIANCES_TRIED = 0.1, 129
#: Half the steps of the stored a0, a1 and a2.
_THERMAL_ROUNDING = (5e-7, 5e-7, 5e-10)
#: In counts: what is allowed beyond the rounding of the stored numbers, and the widest limit that still proves much.
_SLACK, _WIDEST_LIMIT = 0.02, 0.42
#: A line passes if this share of its pixels lies within the limit of a whole count.
_PASSING_SHARE = 0.9
#: So many lines, spread evenly, choose the inversion.
_SAMPLED_LINES = 24
#: Lines between which the coefficients change by more than so many counts are tested too.
_JUMP_COUNTS = 0.25


@dataclass(frozen=True)
class Inversion:
    """How one channel's radiances were made from its counts."""

    coefficient_set: int = 0  #: operational, test or pre-launch
    truncated: bool = False  #: the radiances were cut off, and not rounded
    albedo_per_radiance: float = 1.0  #: 100 pi over the irradiance, in a solar channel


def exact_counts(words: np.ndarray, coefficients: np.ndarray, channel: str, inversion: Inversion) -> np.ndarray:
    """Return the unrounded counts of (line, pixel) float32 words, given the (line, term) coefficients."""
    if inversion.truncated:
        words = words + np.float32(0.5) * np.sign(words)
    values = words * np.float32(RADIANCE_STEPS[SLOTS[channel]] * inversion.albedo_per_radiance)
    terms = coefficients.astype(np.float32).T[:, :, np.newaxis]
    with np.errstate(divide="ignore", invalid="ignore"):
        if channel in SOLAR_CHANNELS:
            slope, intercept, high_slope, high_intercept, switch = terms
            last_low, first_high = slope * switch + intercept, high_slope * (switch + 1) + high_intercept
            is_high = values > (last_low + first_high) / 2
            return np.where(is_high, (values - high_intercept) / high_slope, (values - intercept) / slope)
        a0, a1, a2 = terms
        values -= a0
        return 2 * values / (a1 - np.sqrt(a1 * a1 + 4 * a2 * values))  # this form of the root also holds for a2 = 0


def whole_counts(words: np.ndarray, coefficients: np.ndarray, channel: str, inversion: Inversion) -> np.ndarray:
    """Return the counts, with NaN where a radiance is one that no count gives."""
    counts = np.rint(exact_counts(words, coefficients, channel, inversion))
    counts[(counts < 0) | (counts > MAX_COUNT)] = np.nan
    return counts


def is_filled(coefficients: np.ndarray, channel: str) -> np.ndarray:
    """Return the lines whose slopes have the sign of a calibration."""
    if channel in SOLAR_CHANNELS:
        return (coefficients[:, 0] > 0) & (coefficients[:, 2] > 0)
    return coefficients[:, 1] < 0


def prove(
    read_words: Callable[[np.ndarray], np.ndarray], sets: np.ndarray, channel: str, irradiance_w_m2: float
) -> tuple[Inversion | None, np.ndarray]:
    """Return the inversion that holds for a channel, if any does, and the lines on which it holds.

    Parameters
    ----------
    read_words
        Returns some pixels of each of the given lines, as stored.
    sets
        (set, line, term): the coefficients of the lines on which the channel is on.
    channel
        Its name.
    irradiance_w_m2
        That of a solar channel, as the file states it.
    """
    for index, coefficients in enumerate(sets):
        filled = np.flatnonzero(is_filled(coefficients, channel))
        sample = filled[:: len(filled) // _SAMPLED_LINES + 1]
        if not sample.size:
            continue
        words = read_words(sample)
        scored = [
            (_passes(words, coefficients[sample], channel, inversion).mean(), inversion)
            for inversion in _candidates(words, coefficients[sample], channel, index, irradiance_w_m2)
        ]
        share, inversion = max(scored, key=lambda item: item[0], default=(0.0, Inversion()))
        if share > 0.5:
            holds = np.zeros(len(coefficients), dtype=bool)
            holds[filled] = True
            jumps = filled[_beside_jumps(coefficients[filled], channel)]
            if share < 1 or not _passes(read_words(jumps), coefficients[jumps], channel, inversion).all():
                holds[filled] = _passes(read_words(filled), coefficients[filled], channel, inversion)
            return inversion, holds
    return None, np.zeros(sets.shape[1], dtype=bool)


def _candidates(
    words: np.ndarray, coefficients: np.ndarray, channel: str, coefficient_set: int, irradiance_w_m2: float
) -> Iterator[Inversion]:
    """Yield ways to invert one set of coefficients, the plainest first, until one holds on all the given lines."""
    is_solar = channel in SOLAR_CHANNELS
    if is_solar and irradiance_w_m2 < _IRRADIANCE_STEP:
        return

    def misfit(inversion: Inversion) -> float:
        counts = exact_counts(words, coefficients, channel, inversion)[_is_evidence(words)]
        return float(np.sum(np.fmin(np.abs(np.modf(np.abs(counts) + 0.5)[0] - 0.5), 0.5) ** 2))

    for changes in (np.zeros(1), np.linspace(-0.5, 0.5, _IRRADIANCES_TRIED))[: 1 + is_solar]:
        factors = 100 * np.pi / (irradiance_w_m2 + _IRRADIANCE_STEP * changes) if is_solar else np.ones(1)
        for truncated in (False, True):
            yield (best := min((Inversion(coefficient_set, truncated, item) for item in factors.tolist()), key=misfit))
            if _passes(words, coefficients, channel, best).all():
                return


def _is_evidence(words: np.ndarray) -> np.ndarray:
    """Return the pixels that cannot have been clipped to zero or to the top of the word."""
    return np.isfinite(words) & (words != 0) & (words != TOP_WORD)


def _passes(words: np.ndarray, coefficients: np.ndarray, channel: str, inversion: Inversion) -> np.ndarray:
    """Return the lines whose counts are whole numbers, as nearly as the rounding of the stored numbers allows."""
    counts = exact_counts(words, coefficients, channel, inversion)
    rounding = RADIANCE_STEPS[SLOTS[channel]] * inversion.albedo_per_radiance / 2
    terms, evidence = coefficients.T[:, :, np.newaxis], _is_evidence(words)
    with np.errstate(divide="ignore", invalid="ignore"):
        if channel in SOLAR_CHANNELS:
            limit = rounding / np.where(counts > terms[4] + 0.5, terms[2], terms[0])
        else:
            of_a0, of_a1, of_a2 = _THERMAL_ROUNDING
            of_terms = of_a0 + counts * (of_a1 + counts * of_a2 * (terms[2] != 0))
            limit = (rounding + of_terms) / np.abs(terms[1] + 2 * terms[2] * counts)
        whole = np.abs(counts - np.rint(counts).clip(0, MAX_COUNT)) <= limit + _SLACK
    whole &= limit + _SLACK < _WIDEST_LIMIT
    return (whole & evidence).sum(axis=1) >= _PASSING_SHARE * evidence.sum(axis=1)


def _beside_jumps(coefficients: np.ndarray, channel: str) -> np.ndarray:
    """Return the lines whose coefficients differ markedly from those of the line before or after."""
    if channel in SOLAR_CHANNELS:
        jumps = (coefficients[1:] != coefficients[:-1]).any(axis=1)
    else:
        changes = np.diff(coefficients, axis=0) @ np.vander([0, MAX_COUNT / 2, MAX_COUNT], increasing=True).T
        jumps = np.abs(changes).max(axis=1) > _JUMP_COUNTS * np.abs(np.median(coefficients[:, 1]))
    return np.append(jumps, False) | np.insert(jumps, 0, False)
