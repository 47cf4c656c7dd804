"""The noise of a thermal channel's pixels, as a radiance in mW m-2 sr-1 (cm-1)-1."""

import numpy as np

from ..calibration.channels import Calibration
from ..platforms import SLOTS
from ..series import finite_median
from ..uncertainty import views

#: The attribute of a thermal channel that holds ``measured_noise``. It lets ``detect_cloud`` do what the reader does.
NOISE_ATTRIBUTE = "radiance_noise"
#: So many lines, spread evenly, give the noise to a few per cent.
_SAMPLED_LINES = 300
#: The radiance of one count is taken at this count, which is a scene of about 260 to 295 K.
_TYPICAL_COUNT = 700
#: An image's noise is estimated in so many parts of a line, if each has at least so many pixels.
_PARTS, _LEAST_PART = 8, 24
#: The mean step between samples of unit normal noise, times what the smallest of eight such means is expected to be.
_STEP_PER_SIGMA = 1.128 * 0.85


def measured_noise(calibration: Calibration, channel: str, coefficients: np.ndarray, stored_bits: int) -> float:
    """Return one figure for a whole file, from its views of space, or NaN if it has none that can be used.

    ``coefficients`` are each line's three, which take counts to radiance.
    """
    table, usable = calibration.table, np.flatnonzero(calibration.onboard.channels[channel].space.usable)
    lines = usable[:: len(usable) // _SAMPLED_LINES + 1]
    if len(lines) < 2:
        return np.nan
    samples = table.lines.space_view(SLOTS[channel])[lines]
    steps = views.measure_steps(table.seconds[lines], samples, np.ones(len(lines), dtype=bool))
    assert steps is not None
    variance = views.pixel_variance(views.analogue_variance(steps, None, None), [steps], table.gac)
    counts = np.sqrt(np.mean(variance) + views.truncation_variance(stored_bits))
    per_count = np.abs(coefficients[lines, 1] + 2 * _TYPICAL_COUNT * coefficients[lines, 2])
    return float(counts * finite_median(per_count, otherwise=np.nan))


def estimated_noise(difference: np.ndarray) -> np.ndarray:
    """Return (line, 1): the noise of a difference of channels in the smoothest part of each line, if that is long."""
    size = (difference.shape[1] - 1) // _PARTS
    if size < _LEAST_PART:
        return np.full((len(difference), 1), np.nan)
    steps = np.abs(np.diff(difference))[:, : size * _PARTS].reshape(len(difference), _PARTS, size)
    # Noise that takes a radiance below zero leaves NaN, and smaller steps in the rest. So gaps count against a part.
    share = np.isfinite(steps).mean(axis=2)
    mean = np.nansum(steps, axis=2) / size / np.where(share > 0, share, np.nan) ** 1.5
    return np.fmin.reduce(mean, axis=1, keepdims=True) / _STEP_PER_SIGMA
