"""The zero level of a solar channel, from its view of space: constant unless the view shows that it changes."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import ndimage

from ..series import nearest_index
from .telemetry.space_count import SpaceCount, fit_space_count
from .telemetry.views import SpaceRule, View, space_view

_POSSIBLE_COUNTS = (20, 70)
#: Real zero levels wander by a count or two in an instrument's life (Mitchell), so this is far from the table's.
_TOLERANCE_COUNTS = 5.0
#: A change is believed at so many times its standard error, and a level rests on at least so many lines.
_CHANGE_SIGMAS, _LEVEL_LINES = 6.0, 10
#: The least scatter that is assumed for a line's mean, in counts. A view that fills one level shows none.
_LEAST_SCATTER = 0.1
#: Light that comes and goes within this time, such as the Moon's, is no change of the zero level.
_STRAY_LIGHT_S = 450.0


@dataclass(frozen=True)
class ZeroLevel:
    """A channel's view of space on each line, and Mitchell's fit to each period in which it is steady."""

    view: View
    fits: tuple[SpaceCount, ...]  #: empty if no line is usable
    period: np.ndarray  #: for each line, the index of its fit

    @property
    def fit(self) -> SpaceCount | None:
        """The fit that holds on most lines."""
        return self.fits[np.bincount(self.period).argmax()] if self.fits else None

    @property
    def count(self) -> np.ndarray:
        """The zero level on each line, or NaN."""
        return np.array([fit.count for fit in self.fits] or [np.nan])[self.period]

    def take(self, rows: np.ndarray, active: np.ndarray) -> "ZeroLevel":
        """Return the rows of one file."""
        return ZeroLevel(self.view.take(rows, active), self.fits, self.period[rows])


def unmeasured_zero_level(lines: int) -> ZeroLevel:
    """Return the zero level of so many lines in a format that stores no view of space."""
    nothing, nowhere = np.full(lines, np.nan), np.zeros(lines, dtype=bool)
    return ZeroLevel(View(nothing, nowhere, nothing, nowhere), (), np.zeros(lines, dtype=np.intp))


def measure_zero_level(
    seconds: np.ndarray, samples: np.ndarray, active: np.ndarray, period_s: float, dark_count: float
) -> ZeroLevel:
    """Check the (line, 10) samples of space against each other and the tabulated level, and fit those that pass."""
    usual = (dark_count - _TOLERANCE_COUNTS, dark_count + _TOLERANCE_COUNTS)
    rule = SpaceRule(_POSSIBLE_COUNTS, usual, _TOLERANCE_COUNTS, light_sign=1)
    view = space_view(seconds, samples, active, period_s, rule, np.full(len(seconds), dark_count))
    lines = np.flatnonzero(view.usable)
    if not lines.size:
        return ZeroLevel(view, (), np.zeros(len(seconds), dtype=np.intp))

    edges = _steady_periods(view.count[lines])
    if len(edges) > 3:
        lines = lines[~_stray_light(seconds[lines], view.count[lines], edges, period_s)]
        edges = _steady_periods(view.count[lines])
    fits = tuple(fit_space_count(samples[lines[start:stop]]) for start, stop in pairwise(edges))
    period = np.repeat(np.arange(len(fits)), np.diff(edges))
    return ZeroLevel(view, fits, period[nearest_index(seconds[lines], seconds)])


def _steady_periods(counts: np.ndarray) -> list[int]:
    """Return the edges of the periods with a steady mean, found by binary segmentation.

    A drift becomes a series of steps, which are as small as the noise allows.
    """
    edges, open_periods = [0, len(counts)], [(0, len(counts))]
    scatter = max(np.sqrt(np.sum(np.diff(counts) ** 2) / (2 * len(counts))), _LEAST_SCATTER)
    while open_periods:
        start, stop = open_periods.pop()
        total = stop - start
        before = np.arange(_LEVEL_LINES, total - _LEVEL_LINES + 1)
        excess = np.cumsum(counts[start:stop] - counts[start:stop].mean())[before - 1]
        sigmas = np.abs(excess) * np.sqrt(total / (before * (total - before))) / scatter
        if sigmas.size and sigmas.max() > _CHANGE_SIGMAS:
            cut = start + int(before[sigmas.argmax()])
            edges.append(cut)
            open_periods += [(start, cut), (cut, stop)]
    return sorted(edges)


def _stray_light(seconds: np.ndarray, counts: np.ndarray, edges: list[int], period_s: float) -> np.ndarray:
    """Return the lines of short periods that are brighter than what comes before and after them."""
    level = np.repeat([counts[start:stop].mean() for start, stop in pairwise(edges)], np.diff(edges))
    every_scan_s = np.arange(seconds[0], seconds[-1] + period_s / 2, period_s)
    width = round(_STRAY_LIGHT_S / period_s) | 1
    # The margin lets the first and the last level count as lasting.
    on_every_scan = np.pad(level[nearest_index(seconds, every_scan_s)], width, mode="edge")
    lasting = ndimage.grey_opening(on_every_scan, size=width)[width:]
    return level > lasting[nearest_index(every_scan_s, seconds)]
