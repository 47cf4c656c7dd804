"""Quality control of the ten samples of space and of the ICT on each line (Rao 1993, appendix A)."""

from dataclasses import dataclass

import numpy as np

from ...series import (
    PerLine,
    bridge,
    deviation_from_median,
    grow,
    robust_sigma,
    running_mean,
    running_median,
    runs,
)
from .implied import contradicted
from .space_count import FITTED, SpaceCount, fit_space_count
from .steps import find_steps, parts

#: The noisiest real views, channel 3 of TIROS-N, scatter by about 35 counts.
_MAX_NOISE = 80.0
#: Ten random words spread further than this in 99 of 100 lines, and no view does.
_RANDOM_SPREAD = 4 * _MAX_NOISE
#: A line's mean needs this many samples that agree.
_MIN_SAMPLES = 4
#: A line is wild if it lies this many times the scatter from its neighbours, and at least so many counts.
_WILD_SIGMAS, _SPACE_FLOOR, _ICT_FLOOR = 5, 2.0, 3.0
#: The Moon takes a few minutes to cross the space view.
_SPACE_WINDOW_S = 900.0
#: An intrusion pulls the median its way, so that is taken again without it, at most so often.
_SPACE_ROUNDS = 3
#: An intrusion is judged by the mean of so many lines. It lasts where that reaches the first share of the limit for
#: wild lines, and its flanks reach down to the second.
_INTRUSION_LINES, _LASTING_SHARE, _FLANK_SHARE = 9, 1 / 2, 1 / 12
_SPIKE_WINDOW_LINES = 41
#: Within a short pass, a straight drift of up to so many counts is no intrusion.
_DRIFT_COUNTS = 8.0
_ICT_LIMITS = (50, 1000)
#: The level of space is followed through a step of so many counts.
_LEAST_STEP_COUNTS = 0.8
#: So many lines make a level, rather than a few accidents.
_LEVEL_LINES = 10
#: The zero level has shifted if the ICT moves by at least so many counts and this share of what space does.
_SHIFT_COUNTS, _SHIFT_SHARE = 2.0, 0.3
#: It also moves gradually, in steps under this share of the whole, and has at least this correlation with space.
_SHIFT_STEP_SHARE, _SHIFT_CORRELATION = 0.5, 0.9
#: A level is averaged in bins of this length, over one of these numbers of bins on each side.
_LEVEL_BIN_S, _LEVEL_HALF_WIDTHS = 25, (1, 2, 4, 8, 16, 32)
#: The longest of those that predicts within this factor of the best is taken.
_LEVEL_SLACK = 1.05
#: Under this noise, in counts, rounding biases a mean, by at most the second number.
_ROUNDING_NOISE, _ROUNDING_BIAS = 0.5, 0.2


@dataclass(frozen=True)
class View(PerLine):
    """The mean of each line's samples, NaN where it is not usable; and which lines were rejected."""

    count: np.ndarray
    rejected: np.ndarray
    unchecked: np.ndarray  #: the means before they were compared with other lines
    refuted: np.ndarray  #: the rejected lines that the file's coefficients, or the clamp's level, show to be wrong

    @property
    def usable(self) -> np.ndarray:
        return np.isfinite(self.count)


@dataclass(frozen=True)
class SpaceRule:
    """What a channel's view of space can be, in counts."""

    possible: tuple[float, float]
    #: The instrument clamps space to a set level, which real files keep well within this range.
    usual: tuple[float, float]
    tolerance: float  #: by how much it may differ from what is expected
    light_sign: int  #: +1 where light raises the count, as in the solar channels, and -1 where it lowers it


def line_means(samples: np.ndarray, active: np.ndarray, lowest: float, highest: float) -> np.ndarray:
    """Return the two-sigma filtered mean of each line; NaN where most samples fail or it lies outside the limits."""
    ordered = np.sort(samples.T, axis=0).astype(np.float32, order="C")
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


def ict_means(samples: np.ndarray, active: np.ndarray) -> np.ndarray:
    """Return the mean of each line's view of the ICT."""
    return line_means(samples, active, *_ICT_LIMITS)


def ict_view(means: np.ndarray, active: np.ndarray, expected: np.ndarray, tolerance: float) -> View:
    """Reject wild lines, and jumps away from the ``expected`` counts. Slower errors are judged in the gain."""
    refuted = contradicted(means, expected, tolerance)
    deviation = deviation_from_median(np.where(refuted, np.nan, means), _SPIKE_WINDOW_LINES)
    return _view(means, np.abs(deviation) > _limit(deviation, _ICT_FLOOR), refuted, active)


def space_view(
    seconds: np.ndarray, samples: np.ndarray, active: np.ndarray, period_s: float, rule: SpaceRule, expected: np.ndarray
) -> View:
    """Reject wrong levels, wild lines, and the whole of an intrusion such as the Moon's, down to its faint flanks."""
    means = line_means(samples, active, *rule.possible)
    refuted = _wrong_level(means, rule, expected)
    light = np.where(refuted, np.nan, rule.light_sign * means)
    bad = np.concatenate([_intruded(seconds[part], light[part], period_s) for part in _level_parts(seconds, light)])
    return _view(means, bad, refuted, active)


def _level_parts(seconds: np.ndarray, count: np.ndarray) -> list[slice]:
    """Cut a view where its level may really have changed: at a gap between files, or at a lasting step."""
    return parts(seconds, [step.middle_s for step in find_steps(seconds, count, _LEAST_STEP_COUNTS)])


def _intruded(seconds: np.ndarray, light: np.ndarray, period_s: float) -> np.ndarray:
    """Return the lines that depart from the level around them. ``light`` is the count, signed to rise with light."""
    width, bad = round(_SPACE_WINDOW_S / period_s), np.zeros(len(light), dtype=bool)
    if _SPIKE_WINDOW_LINES < np.isfinite(light).sum() <= width:
        light = light - _drift(seconds, light)
        bad = _swollen(light)
    for _ in range(_SPACE_ROUNDS):
        kept = np.where(bad, np.nan, light)
        deviation = light - bridge(seconds, kept - deviation_from_median(kept, width))
        limit = _limit(deviation[~bad], _SPACE_FLOOR)
        bad = np.abs(deviation) > limit
        if not bad.any():
            break
        local = np.abs(running_mean(seconds, np.clip(deviation, -limit, limit), _INTRUSION_LINES * period_s))
        lasting = bad & (local > _LASTING_SHARE * limit)
        bad |= grow(lasting, (local > _FLANK_SHARE * limit) | np.isnan(local))
        if not lasting.any() or bad[np.isfinite(light)].all():
            break
    return bad


def _drift(seconds: np.ndarray, count: np.ndarray) -> np.ndarray | float:
    """Return the straight line that a level follows through a short pass, or zero if it follows none."""
    known = np.isfinite(count)
    level = running_median(count[known], _SPIKE_WINDOW_LINES)
    line = np.polynomial.Polynomial.fit(seconds[known], level, 1)(seconds)
    return line if np.ptp(line) < _DRIFT_COUNTS and np.abs(level - line[known]).max() < _SPACE_FLOOR / 2 else 0.0


def _limit(deviation: np.ndarray, floor: float) -> float:
    return max(floor, _WILD_SIGMAS * robust_sigma(deviation[np.isfinite(deviation)]))


def _view(means: np.ndarray, bad: np.ndarray, refuted: np.ndarray, active: np.ndarray) -> View:
    count = np.where(bad | refuted, np.nan, means)
    return View(count, active & np.isnan(count), means, refuted)


def _wrong_level(means: np.ndarray, rule: SpaceRule, expected: np.ndarray) -> np.ndarray:
    """Find the lines that have jumped from the ``expected`` counts, or lie where the clamp never puts space.

    An unusual level is rejected only if something speaks for a usual one: other lines, or the expected counts.
    """
    lowest, highest = rule.usual
    unusual = (means < lowest) | (means > highest)
    if unusual.any():
        usual = np.isfinite(means) & ~unusual
        reference = means[usual] if usual.sum() >= _LEVEL_LINES else expected[np.isfinite(expected)]
        level = np.median(reference) if reference.size else np.nan
        limit = _limit(np.diff(means[np.isfinite(means)]) / np.sqrt(2), rule.tolerance)
        unusual &= (lowest <= level <= highest) & (np.abs(means - level) > limit)
    return unusual | contradicted(np.where(unusual, np.nan, means), expected, rule.tolerance)


def _swollen(light: np.ndarray) -> np.ndarray:
    """Return the lines with a gradual intrusion of stray light, which may fill most of a short pass.

    Stray light can only add signal, so the darkest level is taken for the true one.
    """
    finite = np.isfinite(light)
    brightness = light - deviation_from_median(light, _SPIKE_WINDOW_LINES)
    darkest, brightest = np.quantile(brightness[finite], [0.05, 0.95])
    limit = _limit(np.diff(light[finite]) / np.sqrt(2), _SPACE_FLOOR)
    halfway = np.abs(brightness[finite] - (darkest + brightest) / 2) < (brightest - darkest) / 4
    gradual = halfway.mean() > 0.05  # a jump has no lines halfway up
    return (brightness > darkest + limit / 4) & (brightest - darkest > limit) & gradual


def zero_level_shifted(seconds: np.ndarray, space: View, ict: View) -> np.ndarray:
    """Find where an intrusion reached the clamp that sets the zero of every count on the line.

    The ICT's count then swells and fades with that of space. The Earth's counts are off by an unknown amount.
    """
    shifted = np.zeros(len(seconds), dtype=bool)
    lasting = [slice(start, stop) for start, stop in runs(space.rejected) if stop - start >= _LEVEL_LINES]
    if not (lasting and space.usable.any()):
        return shifted
    space_shift = np.abs(space.unchecked - bridge(seconds, space.count))
    ict_shift = np.abs(ict.unchecked - bridge(seconds, np.where(space.rejected, np.nan, ict.count)))
    for lines in lasting:
        both = np.isfinite(space_shift[lines] + ict_shift[lines])
        of_space, of_ict = space_shift[lines][both], ict_shift[lines][both]
        if both.sum() < _LEVEL_LINES or of_ict.max() < max(_SHIFT_COUNTS, _SHIFT_SHARE * of_space.max()):
            continue
        largest_step = np.abs(np.diff(of_ict, prepend=0, append=0)).max()
        correlation = of_space @ of_ict / (np.linalg.norm(of_space) * np.linalg.norm(of_ict))
        shifted[lines] = largest_step < _SHIFT_STEP_SHARE * of_ict.max() and correlation > _SHIFT_CORRELATION
    return shifted


def space_level(seconds: np.ndarray, samples: np.ndarray, view: View) -> tuple[np.ndarray, SpaceCount]:
    """Return a thermal channel's space count on each line, and the fit to the longest part. A line must be usable.

    One count of 3b is several kelvin in a cold scene, so the bias that rounding gives a mean matters here too.
    """
    level, fits = np.full(len(seconds), np.nan), []
    for part in _level_parts(seconds, view.count):
        if (usable := view.usable[part]).any():
            fits.append(fit := fit_space_count(samples[part][usable]))
            level[part] = _steady_level(seconds[part], view.count[part])
            if fit.method == FITTED and fit.noise < _ROUNDING_NOISE:
                level[part] += np.clip(fit.count - np.nanmean(view.count[part]), -_ROUNDING_BIAS, _ROUNDING_BIAS)
    # Nothing shows where among rejected lines a level has changed, so they are bridged.
    return bridge(seconds, np.where(view.usable, level, np.nan)), max(fits, key=lambda fit: fit.population.sum())


def _steady_level(seconds: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Return a level averaged over a window that cross-validation chooses. Pure noise gets the longest."""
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
