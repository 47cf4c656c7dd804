"""Quality control of the ten samples of space and of the internal target on each line (Rao 1993, appendix A)."""

from dataclasses import dataclass

import numpy as np

from ..series import bridge, grow, robust_sigma, running_mean, running_median, runs

#: The noisiest real views, channel 3 of TIROS-N, scatter by about 35 counts.
_MAX_NOISE = 80.0
#: The Moon takes a few minutes to cross the space view.
_SPACE_WINDOW_S = 900.0
#: No line of the space view is rejected for fewer counts than this.
_SPACE_FLOOR = 2.0
_SPIKE_WINDOW_LINES = 21
_MIN_USABLE_SHARE = 0.25


@dataclass(frozen=True)
class View:
    """The mean of each line's samples, NaN where it is not usable; and which lines were rejected."""

    count: np.ndarray
    rejected: np.ndarray
    unchecked: np.ndarray  #: the means before they were compared with other lines

    @property
    def usable(self) -> np.ndarray:
        return np.isfinite(self.count)


def line_means(samples: np.ndarray, active: np.ndarray, lowest: float, highest: float) -> np.ndarray:
    """Return the two-sigma filtered mean of each line; NaN where most samples fail or it lies outside the limits."""
    ordered = np.ascontiguousarray(np.sort(samples.astype(np.float32), axis=1).T)
    median = (ordered[4] + ordered[5]) / 2
    plausible = active & (median >= lowest) & (median <= highest)
    # The second and ninth of ten Gaussian samples lie two standard deviations apart.
    two_sigma = float(np.median((ordered[8] - ordered[1])[plausible])) if plausible.any() else np.inf
    if two_sigma > 2 * _MAX_NOISE:
        return np.full(len(samples), np.nan)
    # With noise under a count, a bare two-sigma limit would drop the neighbouring level and bias the mean.
    ordered -= median
    kept = np.abs(ordered) <= max(two_sigma + 1, 2)
    number = kept.sum(axis=0)
    means = median + (ordered * kept).sum(axis=0, dtype=np.float64) / np.maximum(number, 1)
    return np.where(plausible & (number >= 4), means, np.nan)


def deviation_from_median(values: np.ndarray, width: int) -> np.ndarray:
    """Return how far each finite value lies from the median of its ``width`` finite neighbours."""
    finite = np.isfinite(values)
    deviation = np.full(len(values), np.nan)
    deviation[finite] = values[finite] - running_median(values[finite], width)
    return deviation


def _limit(deviation: np.ndarray, floor: float) -> float:
    return max(floor, 5 * robust_sigma(deviation[np.isfinite(deviation)]))


def _view(means: np.ndarray, bad: np.ndarray, active: np.ndarray) -> View:
    count = np.where(bad, np.nan, means)
    if np.isfinite(count).sum() < _MIN_USABLE_SHARE * np.sum(active & np.isfinite(means)):
        count[:] = np.nan
    return View(count, active & np.isnan(count), means)


def space_view(
    seconds: np.ndarray, samples: np.ndarray, active: np.ndarray, period_s: float, limits: tuple[float, float]
) -> View:
    """Reject wild lines, and the whole of an intrusion such as the Moon's, down to its faint flanks."""
    means, width = line_means(samples, active, *limits), round(_SPACE_WINDOW_S / period_s)
    bad = _swollen(means, rising=limits[1] < 512) if np.isfinite(means).sum() <= width else np.zeros(len(means), bool)
    for _ in range(3):  # an intrusion pulls the median its way, so that is taken again without it
        kept = np.where(bad, np.nan, means)
        deviation = means - bridge(seconds, kept - deviation_from_median(kept, width))
        limit = _limit(deviation[~bad], _SPACE_FLOOR)
        bad = np.abs(deviation) > limit
        if not bad.any():
            break
        local = running_mean(seconds, np.clip(deviation, -limit, limit), 9 * period_s)
        lasting = bad & (np.abs(local) > limit / 2)
        bad |= grow(lasting, (np.abs(local) > limit / 12) | np.isnan(local))
        if not lasting.any() or bad[np.isfinite(means)].all():
            break
    return _view(means, bad, active)


def _swollen(means: np.ndarray, rising: bool) -> np.ndarray:
    """Find a gradual intrusion that may fill most of a short pass. Light can only brighten space: the darkest is true.

    Light makes the counts of solar channels rise, and those of thermal ones fall.
    """
    swollen, finite = np.zeros(len(means), dtype=bool), np.isfinite(means)
    if finite.sum() > _SPIKE_WINDOW_LINES:
        brightness = running_median(means[finite] * (1 if rising else -1), _SPIKE_WINDOW_LINES)
        darkest, brightest = np.quantile(brightness, [0.05, 0.95])
        limit = _limit(np.diff(means[finite]) / np.sqrt(2), _SPACE_FLOOR)
        halfway = np.abs(brightness - (darkest + brightest) / 2) < (brightest - darkest) / 4
        if brightest - darkest > limit and halfway.mean() > 0.05:
            swollen[finite] = brightness > darkest + limit / 4
    return swollen


def target_view(samples: np.ndarray, active: np.ndarray) -> View:
    """Reject wild lines. What lasts longer shows in the gain, and is judged there."""
    means = line_means(samples, active, 50, 1000)
    deviation = deviation_from_median(means, _SPIKE_WINDOW_LINES)
    return _view(means, np.abs(deviation) > _limit(deviation, 3.0), active)


def zero_level_shifted(seconds: np.ndarray, space: View, target: View) -> np.ndarray:
    """Find where an intrusion reached the clamp that sets the zero of every count on the line.

    The target's count then swells and fades with that of space. The Earth's counts are off by an unknown amount.
    """
    shifted = np.zeros(len(seconds), dtype=bool)
    lasting = [slice(start, stop) for start, stop in runs(space.rejected) if stop - start >= 10]
    if not (lasting and space.usable.any()):
        return shifted
    space_shift = np.abs(space.unchecked - bridge(seconds, space.count))
    target_shift = np.abs(target.unchecked - bridge(seconds, np.where(space.rejected, np.nan, target.count)))
    for lines in lasting:
        both = np.isfinite(space_shift[lines] + target_shift[lines])
        of_space, of_target = space_shift[lines][both], target_shift[lines][both]
        if both.sum() < 10 or of_target.max() < max(2.0, 0.3 * of_space.max()):
            continue
        gradual = np.abs(np.diff(of_target, prepend=0, append=0)).max() < 0.5 * of_target.max()
        alike = of_space @ of_target > 0.9 * np.linalg.norm(of_space) * np.linalg.norm(of_target)
        shifted[lines] = gradual and alike
    return shifted


def steady_level(seconds: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Average a level over the window that best predicts each 25 s from the rest: long if it is only noise."""
    finite = np.isfinite(count)
    bins = ((seconds[finite] - seconds[0]) // 25).astype(np.int64)
    number = np.bincount(bins)
    used = number > 0
    number, total = number[used], np.bincount(bins, count[finite])[used]
    centre = np.bincount(bins, seconds[finite])[used] / number
    if len(number) < 4:
        return np.full(len(count), total.sum() / number.sum())
    cumulative = np.cumsum(np.pad([number, total], ((0, 0), (1, 0))), axis=1)
    candidates = []
    for half in (1, 2, 4, 8, 16, 32):
        index = np.arange(len(number))
        lines, sums = (
            cumulative[:, np.minimum(index + half + 1, len(index))] - cumulative[:, np.maximum(index - half, 0)]
        )
        candidates.append((number @ ((sums - total) / (lines - number) - total / number) ** 2, sums / lines))
    least = min(error for error, _ in candidates)
    return np.interp(seconds, centre, [level for error, level in candidates if error <= 1.05 * least][-1])
