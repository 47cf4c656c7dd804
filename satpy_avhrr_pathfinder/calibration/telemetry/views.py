"""Quality control of the ten samples of space and of the internal target on each line (Rao 1993, appendix A)."""

from dataclasses import dataclass

import numpy as np

from ...series import bridge, deviation_from_median, grow, robust_sigma, running_mean, running_median, runs
from .implied import contradicted

#: The noisiest real views, channel 3 of TIROS-N, scatter by about 35 counts.
_MAX_NOISE = 80.0
#: Ten random words spread further than this in 99 of 100 lines, and no view does.
_RANDOM_SPREAD = 4 * _MAX_NOISE
#: A line's mean needs this many samples that agree.
_MIN_SAMPLES = 4
#: A line is wild if it lies this many times the scatter from its neighbours, and at least so many counts.
_WILD_SIGMAS, _SPACE_FLOOR, _TARGET_FLOOR = 5, 2.0, 3.0
#: The Moon takes a few minutes to cross the space view.
_SPACE_WINDOW_S = 900.0
#: An intrusion pulls the median its way, so that is taken again without it, at most so often.
_SPACE_ROUNDS = 3
#: An intrusion is judged by the mean of so many lines. It lasts where that reaches the first share of the limit for
#: wild lines, and its flanks reach down to the second.
_INTRUSION_LINES, _LASTING_SHARE, _FLANK_SHARE = 9, 1 / 2, 1 / 12
_SPIKE_WINDOW_LINES = 21
_TARGET_LIMITS = (50, 1000)
#: If the checks leave less of a view than this, what they leave is not trusted either.
_MIN_USABLE_SHARE = 0.25
#: So many lines make a level, rather than a few accidents.
LEVEL_LINES = 10
#: The zero level has shifted if the target moves by at least so many counts and this share of what space does.
_SHIFT_COUNTS, _SHIFT_SHARE = 2.0, 0.3
#: It also moves gradually, in steps under this share of the whole, and has at least this correlation with space.
_SHIFT_STEP_SHARE, _SHIFT_CORRELATION = 0.5, 0.9
#: A level is averaged in bins of this length, over one of these numbers of bins on each side.
_LEVEL_BIN_S, _LEVEL_HALF_WIDTHS = 25, (1, 2, 4, 8, 16, 32)
#: The longest of those that predicts within this factor of the best is taken.
_LEVEL_SLACK = 1.05


@dataclass(frozen=True)
class View:
    """The mean of each line's samples, NaN where it is not usable; and which lines were rejected."""

    count: np.ndarray
    rejected: np.ndarray
    unchecked: np.ndarray  #: the means before they were compared with other lines
    refuted: np.ndarray  #: the rejected lines that a second account shows to be wrong

    @property
    def usable(self) -> np.ndarray:
        return np.isfinite(self.count)

    def take(self, rows: np.ndarray, active: np.ndarray) -> "View":
        """Return the rows of one file, which has nothing to say where it is not ``active``."""
        count, unchecked = (np.where(active, values[rows], np.nan) for values in (self.count, self.unchecked))
        return View(count, self.rejected[rows] & active, unchecked, self.refuted[rows] & active)


@dataclass(frozen=True)
class SpaceRule:
    """What a channel's view of space can be, in counts."""

    possible: tuple[float, float]
    #: The instrument clamps space to a set level, which real files keep well within this range.
    usual: tuple[float, float]
    tolerance: float  #: by how much a second account of it may differ
    light_sign: int  #: +1 where light raises the count, as in the solar channels, and -1 where it lowers it


def line_means(samples: np.ndarray, active: np.ndarray, lowest: float, highest: float) -> np.ndarray:
    """Return the two-sigma filtered mean of each line; NaN where most samples fail or it lies outside the limits."""
    ordered = np.ascontiguousarray(np.sort(samples.astype(np.float32), axis=1).T)
    median = (ordered[4] + ordered[5]) / 2
    # The second and ninth of ten Gaussian samples lie two standard deviations apart.
    spread = ordered[8] - ordered[1]
    plausible = active & (median >= lowest) & (median <= highest)
    not_random = plausible & (spread < _RANDOM_SPREAD)
    two_sigma = float(np.median(spread[not_random])) if not_random.any() else np.inf
    if two_sigma > 2 * _MAX_NOISE:
        return np.full(len(samples), np.nan)
    # With noise under a count, a bare two-sigma limit would drop the neighbouring level and bias the mean.
    ordered -= median
    kept = np.abs(ordered) <= max(two_sigma + 1, 2)
    number = kept.sum(axis=0)
    means = median + (ordered * kept).sum(axis=0, dtype=np.float64) / np.maximum(number, 1)
    return np.where(plausible & (number >= _MIN_SAMPLES), means, np.nan)


def target_means(samples: np.ndarray, active: np.ndarray) -> np.ndarray:
    """Return the mean of each line's view of the target."""
    return line_means(samples, active, *_TARGET_LIMITS)


def target_view(means: np.ndarray, active: np.ndarray, expected: np.ndarray, tolerance: float) -> View:
    """Reject wild lines, and jumps away from the ``expected`` counts. Slower errors are judged in the gain."""
    refuted = contradicted(means, expected, tolerance)
    deviation = deviation_from_median(np.where(refuted, np.nan, means), _SPIKE_WINDOW_LINES)
    return _view(means, np.abs(deviation) > _limit(deviation, _TARGET_FLOOR), refuted, active)


def space_view(
    seconds: np.ndarray, samples: np.ndarray, active: np.ndarray, period_s: float, rule: SpaceRule, expected: np.ndarray
) -> View:
    """Reject wrong levels, wild lines, and the whole of an intrusion such as the Moon's, down to its faint flanks."""
    means, width = line_means(samples, active, *rule.possible), round(_SPACE_WINDOW_S / period_s)
    refuted = _wrong_level(means, rule, expected)
    bad = refuted.copy()
    if np.isfinite(means).sum() <= width:
        bad |= _swollen(np.where(refuted, np.nan, rule.light_sign * means))
    for _ in range(_SPACE_ROUNDS):
        kept = np.where(bad, np.nan, means)
        deviation = means - bridge(seconds, kept - deviation_from_median(kept, width))
        limit = _limit(deviation[~bad], _SPACE_FLOOR)
        bad = refuted | (np.abs(deviation) > limit)
        if not bad.any():
            break
        local = np.abs(running_mean(seconds, np.clip(deviation, -limit, limit), _INTRUSION_LINES * period_s))
        lasting = bad & (local > _LASTING_SHARE * limit)
        bad |= grow(lasting, (local > _FLANK_SHARE * limit) | np.isnan(local))
        if not lasting.any() or bad[np.isfinite(means)].all():
            break
    return _view(means, bad, refuted, active)


def _limit(deviation: np.ndarray, floor: float) -> float:
    return max(floor, _WILD_SIGMAS * robust_sigma(deviation[np.isfinite(deviation)]))


def _view(means: np.ndarray, bad: np.ndarray, refuted: np.ndarray, active: np.ndarray) -> View:
    count = np.where(bad | refuted, np.nan, means)
    if np.isfinite(count).sum() < _MIN_USABLE_SHARE * np.sum(active & np.isfinite(means) & ~refuted):
        count[:] = np.nan
    return View(count, active & np.isnan(count), means, refuted)


def _wrong_level(means: np.ndarray, rule: SpaceRule, expected: np.ndarray) -> np.ndarray:
    """Find the lines that have jumped from the ``expected`` counts, or lie where the clamp never puts space.

    An unusual level is rejected only if something speaks for a usual one: other lines, or the expected counts.
    """
    lowest, highest = rule.usual
    unusual = (means < lowest) | (means > highest)
    if unusual.any():
        usual = np.isfinite(means) & ~unusual
        reference = means[usual] if usual.sum() >= LEVEL_LINES else expected[np.isfinite(expected)]
        level = np.median(reference) if reference.size else np.nan
        limit = _limit(np.diff(means[np.isfinite(means)]) / np.sqrt(2), rule.tolerance)
        unusual &= (lowest <= level <= highest) & (np.abs(means - level) > limit)
    return unusual | contradicted(np.where(unusual, np.nan, means), expected, rule.tolerance)


def _swollen(light: np.ndarray) -> np.ndarray:
    """Find a gradual intrusion that may fill most of a short pass. Light only adds, so the darkest is true."""
    swollen, finite = np.zeros(len(light), dtype=bool), np.isfinite(light)
    if finite.sum() > _SPIKE_WINDOW_LINES:
        brightness = running_median(light[finite], _SPIKE_WINDOW_LINES)
        darkest, brightest = np.quantile(brightness, [0.05, 0.95])
        limit = _limit(np.diff(light[finite]) / np.sqrt(2), _SPACE_FLOOR)
        halfway = np.abs(brightness - (darkest + brightest) / 2) < (brightest - darkest) / 4
        gradual = halfway.mean() > 0.05  # a jump has no lines halfway up
        if brightest - darkest > limit and gradual:
            swollen[finite] = brightness > darkest + limit / 4
    return swollen


def zero_level_shifted(seconds: np.ndarray, space: View, target: View) -> np.ndarray:
    """Find where an intrusion reached the clamp that sets the zero of every count on the line.

    The target's count then swells and fades with that of space. The Earth's counts are off by an unknown amount.
    """
    shifted = np.zeros(len(seconds), dtype=bool)
    lasting = [slice(start, stop) for start, stop in runs(space.rejected) if stop - start >= LEVEL_LINES]
    if not (lasting and space.usable.any()):
        return shifted
    space_shift = np.abs(space.unchecked - bridge(seconds, space.count))
    target_shift = np.abs(target.unchecked - bridge(seconds, np.where(space.rejected, np.nan, target.count)))
    for lines in lasting:
        both = np.isfinite(space_shift[lines] + target_shift[lines])
        of_space, of_target = space_shift[lines][both], target_shift[lines][both]
        if both.sum() < LEVEL_LINES or of_target.max() < max(_SHIFT_COUNTS, _SHIFT_SHARE * of_space.max()):
            continue
        largest_step = np.abs(np.diff(of_target, prepend=0, append=0)).max()
        correlation = of_space @ of_target / (np.linalg.norm(of_space) * np.linalg.norm(of_target))
        shifted[lines] = largest_step < _SHIFT_STEP_SHARE * of_target.max() and correlation > _SHIFT_CORRELATION
    return shifted


def steady_level(seconds: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Average a level over the window that best predicts each bin from the rest: long if it is only noise."""
    finite = np.isfinite(count)
    known_s = seconds[finite]
    bins = ((known_s - known_s[0]) // _LEVEL_BIN_S).astype(np.int64)
    number = np.bincount(bins)
    used = number > 0
    number, total = number[used], np.bincount(bins, count[finite])[used]
    centre_s = np.bincount(bins, known_s)[used] / number
    if len(number) < 4:  # too few to compare windows
        return np.full(len(count), total.sum() / number.sum())
    cumulative = np.cumsum(np.pad([number, total], ((0, 0), (1, 0))), axis=1)
    index, candidates = np.arange(len(number)), []
    for half in _LEVEL_HALF_WIDTHS:
        first, stop = np.maximum(index - half, 0), np.minimum(index + half + 1, len(index))
        lines, sums = cumulative[:, stop] - cumulative[:, first]
        predicted = (sums - total) / (lines - number)
        candidates.append((number @ (predicted - total / number) ** 2, sums / lines))
    least = min(error for error, _ in candidates)
    return np.interp(seconds, centre_s, [level for error, level in candidates if error <= _LEVEL_SLACK * least][-1])
