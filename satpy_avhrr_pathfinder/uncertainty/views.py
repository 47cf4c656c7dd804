"""What a file's views of space and of the ICT say about its noise and its zero level. Everything is in counts."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special

from ..calibration.telemetry.prt import REACH_S
from ..calibration.telemetry.space_count import FITTED, SpaceCount
from ..calibration.telemetry.views import View
from ..series import bridge, nearest_index, running_mean

#: The variance of rounding to whole counts.
ROUNDING = 1 / 12
_DIGITISED_BITS = 10
#: Noise changes around an orbit, so it is measured over this time.
_NOISE_WINDOW_S = 600.0
#: Gaussian noise never gives steps over this many times their ninth decile, plus this many counts. Bit errors do.
_WILD_DECILES, _WILD_COUNTS = 3.0, 2.0
#: Under this variance, that of digitised samples depends on where their level lies between two counts.
_COARSE_VARIANCE = 0.3
#: A GAC pixel is the mean of this many samples, rounded again (POD guide, 3.1).
_GAC_SAMPLES = 4
#: Such a mean is a multiple of a quarter, so its rounding errs by 0, 1/4, 1/2 or 1/4 count.
_ROUNDING_OF_QUARTERS = 3 / 32
#: From this noise on, the samples of one pixel are rounded independently. Without noise they are all rounded alike.
_DITHERING_NOISE = 0.35
#: On real instruments the first samples of a view have not settled.
_UNSETTLED_SAMPLES = 3
#: A level is averaged over this time at the least (``views.space_level``).
_LEVEL_WINDOW_S = 75.0
#: What Mitchell's fit leaves of the bias of rounding, on simulated views (docs/accuracy.md).
_FIT_ERROR = 0.01
#: Our estimate for a space level that is bridged: at once, and in addition at the greatest reach.
_BRIDGED, _BRIDGED_AT_REACH = 0.05, 0.3


@dataclass(frozen=True)
class Steps:
    """Half the mean square of the steps from line to line: the Allan variance, on each line, in counts squared.

    The steps are between samples at the same place in the view. Those along a line would also hold the settling of the
    electronics, and would miss the slower noise.
    """

    sample: np.ndarray
    gac_mean: np.ndarray  #: of the mean of four neighbouring samples, before it is rounded
    line_mean: np.ndarray


def measure_steps(seconds: np.ndarray, samples: np.ndarray, usable: np.ndarray) -> Steps | None:
    """Return the noise of a (line, 10) view, or None if fewer than two lines are usable."""
    if usable.sum() < 2:
        return None
    steps = np.diff(samples[usable].astype(np.float32), axis=0)
    wild_limit = _WILD_DECILES * np.quantile(np.abs(steps), 0.9) + _WILD_COUNTS
    wild = np.abs(steps) > wild_limit
    sound = ~wild.any(axis=1)
    steps[wild] = 0
    in_fours = ndimage.uniform_filter1d(steps, _GAC_SAMPLES, axis=1)[:, _GAC_SAMPLES // 2 : 1 - _GAC_SAMPLES // 2]

    def allan_variance(values: np.ndarray) -> np.ndarray:
        on_lines = np.full(len(seconds), np.nan)
        on_lines[np.flatnonzero(usable)[1:]] = np.where(sound | ~sound.any(), np.mean(values**2, axis=1) / 2, np.nan)
        return bridge(seconds, running_mean(seconds, on_lines, _NOISE_WINDOW_S))

    return Steps(allan_variance(steps), allan_variance(in_fours), allan_variance(steps.mean(axis=1, keepdims=True)))


def analogue_variance(space: Steps, ict: Steps | None, fit: SpaceCount | None) -> np.ndarray:
    """Return the variance of one sample before it was digitised.

    Well under a count, the scatter of the samples misleads, and Mitchell's fit is used. A level that drifts inflates
    that fit, so it is held to the most noise that the scatter allows: that of a level in the middle of a count.
    """
    scatter = space.sample if ict is None else (space.sample + ict.sample) / 2
    coarse = np.minimum(space.sample, _COARSE_VARIANCE)
    most_noise = 0.5 / special.ndtri(1 - coarse / 2)
    fitted_noise = np.fmin(most_noise, np.nan if fit is None else fit.noise)
    return np.where(space.sample < _COARSE_VARIANCE, fitted_noise**2, np.maximum(scatter - ROUNDING, 0))


def pixel_variance(analogue: np.ndarray, views: list[Steps], gac: bool) -> np.ndarray:
    """Return the variance of an Earth count, with the rounding in it."""
    if not gac:
        return analogue + ROUNDING
    # Neighbouring samples share some noise, so their mean has more than a quarter of their variance, or less.
    shared = sum((view.gac_mean - view.sample / _GAC_SAMPLES) / len(views) for view in views)
    dithered = np.minimum(analogue / _DITHERING_NOISE**2, 1)
    of_mean = (analogue + dithered * ROUNDING) / _GAC_SAMPLES + shared
    return np.maximum(of_mean, 0) + ROUNDING + dithered * (_ROUNDING_OF_QUARTERS - ROUNDING)


def truncation_variance(stored_bits: int) -> float:
    """Return the variance that is added where an archive cut off the lowest bits of the Earth's counts."""
    step = 2 ** max(_DIGITISED_BITS - stored_bits, 0)
    return (step**2 - 1) * ROUNDING


def stripe_variance(space: View, ict: View) -> float:
    """Return the variance of an offset that changes from line to line, and that both views, and so the Earth, share."""
    both = space.usable & ict.usable
    products = np.diff(space.count[both]) * np.diff(ict.count[both]) / 2
    if len(products) < 2:
        return 0.0
    chance = 3 * products.std() / np.sqrt(len(products))
    return float(products.mean()) if products.mean() > chance else 0.0


def level_variance(
    seconds: np.ndarray, view: View, level: np.ndarray, steps: Steps, analogue: np.ndarray, fit: SpaceCount
) -> np.ndarray:
    """Return the variance of the space level that was used on each line: noise, drift, rounding and bridging."""
    usable_s = seconds[view.usable]
    first = np.searchsorted(usable_s, seconds - _LEVEL_WINDOW_S / 2)
    stop = np.searchsorted(usable_s, seconds + _LEVEL_WINDOW_S / 2)
    noise = bridge(seconds, np.where(view.usable, steps.line_mean / np.maximum(stop - first, 1), np.nan))

    # Rounding biases the plain mean, which the level has been freed of. So only changes of their difference count.
    departure = view.count - level
    departure -= np.nanmean(departure)
    drift = np.nan_to_num(running_mean(seconds, departure, _LEVEL_WINDOW_S)) ** 2

    # Without noise, a mean of rounded samples has the whole error of rounding. Noise dithers that error away.
    undithered = ROUNDING * np.exp(-4 * np.pi**2 * analogue)
    rounding = _FIT_ERROR**2 if fit.method == FITTED else undithered
    bridged = bridging(seconds, view.usable, _BRIDGED, _BRIDGED_AT_REACH)
    return np.maximum(noise, drift) + rounding + bridged**2


def bridging(seconds: np.ndarray, measured: np.ndarray, at_once: float, at_reach: float) -> np.ndarray:
    """Return zero on the ``measured`` lines, and elsewhere an error that grows with the time to the nearest of them."""
    if measured.all() or not measured.any():
        return np.where(measured, 0.0, at_once + at_reach)
    measured_s = seconds[measured]
    distance_s = np.abs(measured_s[nearest_index(measured_s, seconds)] - seconds)
    return np.where(measured, 0.0, at_once + at_reach * np.minimum(distance_s / REACH_S, 1))


def settling_error(samples: np.ndarray, usable: np.ndarray) -> float:
    """Return how far the first samples of a view pull its mean from the later ones, beyond what noise explains."""
    lines = samples[usable]
    if len(lines) < 2:
        return 0.0
    pull = np.mean(lines, axis=1) - np.mean(lines[:, _UNSETTLED_SAMPLES:], axis=1)
    return float(np.sqrt(max(pull.mean() ** 2 - pull.var() / len(pull), 0)))
