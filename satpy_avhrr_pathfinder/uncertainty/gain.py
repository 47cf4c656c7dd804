"""The uncertainty of each line's gain, whether that was smoothed, interpolated or taken from the file.

Like the gain itself, it is in kelvin of the ICT.
"""

import numpy as np

from ..calibration.channels import Calibration
from ..calibration.gain.smoothing import smooth_gain
from ..calibration.planck import NOMINAL_ICT_K
from ..calibration.telemetry.onboard import kelvin_per_e
from ..calibration.telemetry.prt import BLOCK_S
from ..series import running_mean
from .views import bridging

#: Our estimate for a gain without a view of the ICT or without PRTs: at once, and in addition at the greatest reach.
#: Real gain scatters by the first. In that time, the real ICT's temperature leaves a straight line by the second.
_BRIDGED_K, _BRIDGED_AT_REACH_K = 0.015, 0.1
#: Our estimate for a file's own gain, which nothing here can check.
_FALLBACK_K = 0.1
#: A gain that was not smoothed is judged against one that is, with the cutoff of Trishchenko and Li (2001).
_REFERENCE_CUTOFF_S = 900.0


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
    measured, prts = calibration.onboard.channels[channel], calibration.onboard.prts
    variance_k2 = measured.error_k**2
    unsmoothed = np.isfinite(used_gain_k) & (fallback | np.isnan(variance_k2))
    if unsmoothed.any():
        gain_k = _measured_gain_k(calibration) | {channel: used_gain_k}  # only together do they show the PRTs' lag
        reference = smooth_gain(seconds, gain_k, prts.read_k, _REFERENCE_CUTOFF_S)
        departure_k2 = running_mean(seconds, (used_gain_k - reference.gain_k[channel]) ** 2, BLOCK_S)
        variance_k2 = np.where(unsmoothed, departure_k2 + reference.error_k[channel] ** 2, variance_k2)

    has_telemetry = measured.ict.usable & np.isfinite(prts.read_k) & ~prts.rejected
    bridged_k = bridging(seconds, has_telemetry, _BRIDGED_K, _BRIDGED_AT_REACH_K)
    return variance_k2 + bridged_k**2 + np.where(fallback, _FALLBACK_K**2, 0)


def _measured_gain_k(calibration: Calibration) -> dict[str, np.ndarray]:
    return {
        name: kelvin_per_e(calibration.constants, name, NOMINAL_ICT_K) * np.log(-measured.raw)
        for name, measured in calibration.onboard.channels.items()
        if np.isfinite(measured.raw).any()
    }
