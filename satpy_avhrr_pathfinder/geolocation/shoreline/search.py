"""Find the terms to the nearest GAC pixel, by correlating the edges in the image with those of the shoreline.

Every edge counts alike, however strong, so cloud is only noise. Each window's correlation is squared, so land may be
warmer than the sea in one and colder in the next.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from ...errors import NotEnoughDataError
from ...series import robust_sigma
from ..land import land_at
from .surface import TOO_LITTLE_COAST, may_be_ice_edge
from .terms import LIMITS, SAMPLE_DEG, TrackMotion, yaw_seconds_per_degree
from .windows import GAC_STEP, SIDE, LineGrid, Windows

_ROW_S, _COLUMN_DEG = 0.5, GAC_STEP[1] * SAMPLE_DEG
#: Moves the edge of the swath by about half a row.
_YAW_STEP_DEG = 0.075
_STEPS = np.array([_ROW_S, _COLUMN_DEG, _YAW_STEP_DEG])
#: The steps that are tried to each side of zero: one beyond the limit, so that a peak there is seen to be one.
_TIMES, _ROLLS, _YAWS = (np.rint(LIMITS / _STEPS).astype(int) + 1).tolist()
_ROW_MARGIN = _TIMES + int(_YAWS * _YAW_STEP_DEG * yaw_seconds_per_degree(np.zeros(1))[0] / _ROW_S) + 2
#: Differences between neighbours that are smaller than these are hardly edges.
_FAINT_PERCENT, _FAINT_K = 2.0, 0.7
#: Keeps a window with a few pixels of coast from scoring as much as one with many.
_FEW_EDGES = 1.0
#: A peak must stand so many standard deviations above the other trials. Cloud alone reaches about 5.
_MIN_PEAK, _CLEAR_PEAK = 4.0, 8.0
#: The scores of a few windows scatter less than this, but have a long tail.
_MIN_SCATTER = 8.0
#: Another peak that moves the coast by over so many pixels makes the best unclear if it scores this share of it.
_APART_PIXELS, _MAX_SECOND_PEAK = 2.5, 0.7
#: The pass is also searched in sections of so many GAC rows (two minutes). One with a peak of its own, this high,
#: must score this share of it near the terms of the whole.
_SECTION_ROWS, _SECTION_PEAK, _MIN_SUPPORT = 256, 15.0, 0.5


@dataclass(frozen=True, eq=False)
class SearchPeak:
    """The terms that fit best."""

    terms: np.ndarray
    clear: bool  #: it stands far above chance, and above every other peak


@dataclass(frozen=True, eq=False)
class WindowScores:
    """How well each window fits the shoreline."""

    values: np.ndarray  #: (window, shift in rows, shift in columns)
    yaw_rows: np.ndarray  #: (window,): the rows by which one step of yaw moves it

    def by_terms(self, chosen: np.ndarray) -> np.ndarray:
        """Return the (time, roll, yaw) sum of the chosen windows."""
        total = np.zeros((2 * _TIMES + 1, 2 * _YAWS + 1, 2 * _ROLLS + 1))
        for yaw_rows in np.unique(self.yaw_rows[chosen]):
            summed = self.values[chosen & (self.yaw_rows == yaw_rows)].sum(axis=0)
            rows = _ROW_MARGIN + _both_ways(_TIMES)[:, np.newaxis] + yaw_rows * _both_ways(_YAWS)
            below, part = np.floor(rows).astype(np.intp), (rows % 1)[..., np.newaxis]
            total += (1 - part) * summed[below] + part * summed[below + 1]
        return total.transpose(0, 2, 1) - np.median(total)


def search_terms(windows: Windows, motion: TrackMotion, grid: LineGrid) -> SearchPeak:
    """Return the terms that fit windows of GAC pixels best. Raise ``NotEnoughDataError`` if none stand out."""
    middle = windows.columns.mean(axis=1).clip(max=grid.width - 1) / grid.width
    yaw_rows = _YAW_STEP_DEG * yaw_seconds_per_degree(middle) / _ROW_S
    section = windows.rows[:, 0] // (_SECTION_ROWS * windows.step[0])
    return best_peak(WindowScores(_correlations(windows, motion, grid), yaw_rows), section)


def best_peak(scores: WindowScores, section: np.ndarray) -> SearchPeak:
    """Return the terms that score highest over all windows, each of which lies in a numbered section of the pass."""
    total = scores.by_terms(np.ones(len(section), dtype=bool))
    if _peak_sigmas(total) < _MIN_PEAK:
        raise NotEnoughDataError(f"{TOO_LITTLE_COAST}, or the error is beyond the range of the search")
    best = np.array(np.unravel_index(total.argmax(), total.shape)) - (_TIMES, _ROLLS, _YAWS)

    distance = _pixels_from(best, scores)
    for number in np.unique(section):
        own = scores.by_terms(section == number)
        if _peak_sigmas(own) > _SECTION_PEAK and own[distance < 1].max() < _MIN_SUPPORT * own.max():
            raise NotEnoughDataError("parts of the pass need different corrections")
    other_peaks = total[(total == ndimage.maximum_filter(total, 3)) & (distance > _APART_PIXELS)]
    ambiguous = (other_peaks > _MAX_SECOND_PEAK * total.max()).any()
    return SearchPeak(best * _STEPS, clear=_peak_sigmas(total) > _CLEAR_PEAK and not ambiguous)


def _peak_sigmas(scores: np.ndarray) -> float:
    """Return the best score, in robust standard deviations of all the scores."""
    return float(scores.max()) / max(robust_sigma(scores), _MIN_SCATTER)


def _both_ways(steps: int) -> np.ndarray:
    return np.arange(-steps, steps + 1)


def _pixels_from(best: np.ndarray, scores: WindowScores) -> np.ndarray:
    """Return how far each (time, roll, yaw) moves the coast that fits from where the ``best`` steps put it."""
    best_time, best_roll, best_yaw = best
    rows = np.rint(_ROW_MARGIN + best_time + best_yaw * scores.yaw_rows).astype(np.intp)
    weights = scores.values[np.arange(len(rows)), rows, _ROLLS + best_roll] ** 2 + 1e-9
    lever = np.average(scores.yaw_rows, weights=weights)
    lever_variance = np.average((scores.yaw_rows - lever) ** 2, weights=weights)
    time, roll, yaw = np.ix_(
        _both_ways(_TIMES) - best_time, _both_ways(_ROLLS) - best_roll, _both_ways(_YAWS) - best_yaw
    )
    return np.sqrt((time + lever * yaw) ** 2 + lever_variance * yaw**2 + roll**2)


def _edges(image: np.ndarray) -> np.ndarray:
    """Return (direction, window, row, column) differences between neighbours, and zero where they are not known."""
    down, along = np.diff(image, axis=1), np.diff(image, axis=2)
    return np.nan_to_num(np.stack([down[:, :, 1:] + down[:, :, :-1], along[:, 1:] + along[:, :-1]]) / 2)


def _ice_free(windows: Windows) -> np.ndarray:
    """Return the pixels around which no edge can be that of ice."""
    block, kelvin = (1, 4, 4), np.nan_to_num(windows.kelvin)
    warmest_k, red, near_infrared = (
        ndimage.maximum_filter(image, block) for image in (kelvin, windows.red, windows.near_infrared)
    )
    return ~may_be_ice_edge(ndimage.minimum_filter(kelvin, block), red, near_infrared, warmest_k)


def _correlations(windows: Windows, motion: TrackMotion, grid: LineGrid) -> np.ndarray:
    """Return the (window, shift in rows, shift in columns) squared correlations, summed over channels 2 and 4."""
    down, along = windows.step
    rows = windows.rows[:, :1] + down * np.arange(-_ROW_MARGIN, SIDE + _ROW_MARGIN)
    columns = windows.columns[:, :1] + along * np.arange(-_ROLLS, SIDE + _ROLLS)
    shore = _edges(land_at(motion.track.verticals(motion.scan, grid.lines(rows), columns)))
    shape = [fft.next_fast_len(size, real=True) for size in shore.shape[2:]]
    shore_spectrum, strength_spectrum = fft.rfft2(shore, shape), fft.rfft2((shore**2).sum(axis=0), shape)

    def lagged(spectrum: np.ndarray) -> np.ndarray:
        return fft.irfft2(spectrum, shape)[:, : 2 * _ROW_MARGIN + 1, : 2 * _ROLLS + 1]

    ice_free = _ice_free(windows)[:, 1:, 1:]
    total = np.zeros((len(rows), 2 * _ROW_MARGIN + 1, 2 * _ROLLS + 1), dtype=np.float32)
    for image, faint in ((windows.near_infrared, _FAINT_PERCENT), (windows.kelvin, _FAINT_K)):
        edges = _edges(image)
        edges *= ice_free / np.sqrt((edges**2).sum(axis=0) + faint**2)
        product = lagged((shore_spectrum * fft.rfft2(edges, shape).conj()).sum(axis=0))
        by_chance = lagged(strength_spectrum * fft.rfft2((edges**2).sum(axis=0), shape).conj())
        total += product**2 / (by_chance + _FEW_EDGES)
    return total
