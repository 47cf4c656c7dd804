"""The uncertainty of the gain that each line really got, be it smoothed, bridged, or taken from the file.

Like the gain itself, it is in kelvin of the target.
"""

import numpy as np

from ..calibration.channels import Calibration
from ..calibration.gain.error import nearby
from ..calibration.gain.smoothing import smooth_gain
from ..calibration.telemetry.prt import BLOCK_S
from ..series import bridge, running_mean
from .views import bridging

#: Our estimate for a gain without a view of the target or without thermometers: at once, and in addition at the
#: greatest reach. Real gain wavers by the first, and the real target's temperature bends by the second in that time.
_BRIDGED_K, _BRIDGED_AT_REACH_K = 0.015, 0.1
#: Our estimate for a file's own gain, which nothing here can check.
_FALLBACK_K = 0.1
#: A gain that was not smoothed is judged against one that is, with the cutoff of Trishchenko and Li (2001).
_REFERENCE_CUTOFF_S = 900.0

#: The real targets of NOAA-16 and -17 warm and cool by up to the first of these, in K/s. The second is surely sunlight.
_USUAL_RATE_K_S, _SUNLIT_RATE_K_S = 0.09 / 60, 0.12 / 60
#: The thermometers lag by this times their rate. Trishchenko and Li find 0.6 K, and a delay of some minutes.
_LAG_S = 90.0
#: A lag that the smoothing missed taints the gain for this long around it, by this multiple of its mean.
_TAINT_S, _TAINT_FACTOR = 300.0, 2.5
#: That matters in runs of up to about this length. Longer ones have enough clean gain to show the lag directly.
_SHORT_RUN_S = 1800.0


def gain_variance_k2(
    calibration: Calibration, channel: str, used_gain_k: np.ndarray, fallback: np.ndarray
) -> np.ndarray:
    """Return the variance of a thermal channel's gain on each line.

    Parameters
    ----------
    calibration : Calibration
        The file's calibration.
    channel : str
        ``3b``, ``4`` or ``5``.
    used_gain_k : ndarray
        The gain of each line's coefficients, in kelvin from any level; NaN on the lines that have none.
    fallback : ndarray of bool
        The lines on which the file's own coefficients stand in.

    Returns
    -------
    ndarray
        Kelvin squared.
    """
    seconds = calibration.table.seconds
    measured, thermometry = calibration.onboard.channels[channel], calibration.onboard.thermometry
    variance_k2 = measured.error_k**2
    unsmoothed = np.isfinite(used_gain_k) & (fallback | np.isnan(variance_k2))
    if unsmoothed.any():
        reference = smooth_gain(seconds, {channel: used_gain_k}, _REFERENCE_CUTOFF_S)
        departure_k2 = running_mean(seconds, (used_gain_k - reference.gain_k[channel]) ** 2, BLOCK_S)
        variance_k2 = np.where(unsmoothed, departure_k2 + reference.error_k[channel] ** 2, variance_k2)

    has_thermometers = np.isfinite(thermometry.each_k).any(axis=0) & ~thermometry.rejected
    bridged_k = bridging(seconds, measured.target.usable & has_thermometers, _BRIDGED_K, _BRIDGED_AT_REACH_K)
    variance_k2 += bridged_k**2 + np.where(fallback, _FALLBACK_K**2, 0)
    return variance_k2 + _missed_lag_k(calibration, measured.correction_k) ** 2


def _missed_lag_k(calibration: Calibration, correction_k: np.ndarray) -> np.ndarray:
    """Return the lag that fast thermometers betray, where the smoothing has not removed it.

    An event that fills a pass leaves the gain nearly level, but the target still warms or cools unusually fast.
    """
    seconds, target_k = calibration.table.seconds, calibration.onboard.thermometry.target_k
    # The thermometers are averaged over a block, so half a block at each end does not show their full rate.
    grid_s = np.arange(seconds[0] + BLOCK_S / 2, seconds[-1] - BLOCK_S / 2, BLOCK_S)
    if len(grid_s) < 2 or np.isnan(target_k).all():
        return np.zeros(len(seconds))
    rate_k_s = np.abs(np.gradient(np.interp(grid_s, seconds, bridge(seconds, target_k)), BLOCK_S))
    sunlit = np.interp(rate_k_s, [_USUAL_RATE_K_S, _SUNLIT_RATE_K_S], [0, 1])
    removed_k = np.interp(grid_s, seconds, np.abs(np.nan_to_num(running_mean(seconds, correction_k, BLOCK_S))))
    missed_k = sunlit * np.maximum(_LAG_S * rate_k_s - removed_k, 0)
    taint_k = _TAINT_FACTOR * nearby(missed_k, _TAINT_S) / nearby(np.ones(len(grid_s)), _TAINT_S)

    start, end = calibration.span
    run_s = (end - start) / np.timedelta64(1, "s")
    return np.exp(-abs(run_s) / _SHORT_RUN_S) * np.interp(seconds, grid_s, taint_k)
