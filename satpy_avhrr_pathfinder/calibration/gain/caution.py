"""Keep the correction of the gain from doing harm, and own up to it where it may.

A correction does harm as far as it exceeds twice the true contamination. So one that is unsure is held back. One that
the telemetry does not vouch for makes its lines doubtful, with an uncertainty that covers the whole of it.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...series import grow
from .contamination import Contamination

#: A large correction is relied on less so many standard uncertainties.
_SURE_SIGMAS = 1.55
#: A line is doubtful if sunlight may have left this much in it.
_DOUBTFUL_K = 0.3
#: Corrections count as equal within a harmless one and this share of their size.
_EQUAL_SHARE = 0.15
#: On a doubtful line, the correction is this many standard uncertainties.
_RISK_SIGMAS = 1.5


@dataclass(frozen=True)
class Correction:
    """By how much one channel's gain is to be raised above the measured one, on each line or each bin."""

    size_k: np.ndarray  #: zero where the gain was not measured
    variance_k2: np.ndarray
    harmless_k: float  #: up to this size it only removes noise, or does no harm
    cooling_k: np.ndarray  #: the most by which the ICT's cooling has raised the measured gain

    def binned(self, bin_of_line: np.ndarray) -> "Correction":
        """Return the means of each bin's measured lines, or zero."""
        measured = self.size_k != 0
        lines = np.maximum(np.bincount(bin_of_line, measured), 1)
        size_k, variance_k2, cooling_k = (
            np.bincount(bin_of_line, measured * values) / lines
            for values in (self.size_k, self.variance_k2, self.cooling_k)
        )
        return Correction(size_k, variance_k2, self.harmless_k, cooling_k)


def held_back(correction: Correction) -> Correction:
    """Return as much of a correction as is sure. The rest adds to its variance."""
    sure_k = np.maximum(np.abs(correction.size_k) - _SURE_SIGMAS * np.sqrt(correction.variance_k2), 0)
    # Light only lowers the measured gain. Nothing but the ICT's cooling raises it.
    most_down_k = correction.harmless_k + np.minimum(2 * sure_k, correction.cooling_k)
    size_k = np.clip(correction.size_k, -most_down_k, correction.harmless_k + 2 * sure_k)
    variance_k2 = correction.variance_k2 + (correction.size_k - size_k) ** 2
    return Correction(size_k, variance_k2, correction.harmless_k, correction.cooling_k)


def doubtful_bins(corrections: Mapping[str, Correction], sun: Contamination, bin_of_line: np.ndarray) -> np.ndarray:
    """Return the bins in which much sunlight may be left, or a real change may have been taken for it."""
    # A line's correction has the noise of the measured gain in it, which would cast doubt by chance.
    on_bins = {channel: correction.binned(bin_of_line) for channel, correction in corrections.items()}
    clear, doubtful = ~(sun.ambiguous | _beyond_3b(on_bins)), sun.unexplained_k > _DOUBTFUL_K
    for channel, correction in on_bins.items():
        least_k, most_k = (np.where(clear, limit_k, 0) for limit_k in sun.vouched_for_k(channel))
        beyond_k = correction.size_k - np.clip(correction.size_k, 2 * least_k, 2 * most_k)
        # What is not borne out casts doubt on the whole of that correction.
        unvouched = np.abs(beyond_k) > correction.harmless_k
        doubtful |= grow(unvouched, np.abs(correction.size_k) > correction.harmless_k)
        doubtful |= sun.bins & (correction.size_k != 0) & (correction.variance_k2 > _DOUBTFUL_K**2)
    return doubtful


def risk_k(correction: Correction, doubtful: np.ndarray) -> np.ndarray:
    """Return one standard uncertainty for the chance that the whole correction of the doubtful lines is wrong."""
    return doubtful * np.abs(correction.size_k) / _RISK_SIGMAS


def _beyond_3b(corrections: Mapping[str, Correction]) -> np.ndarray | bool:
    """Return where channel 4 or 5 is raised further than 3b, which sunlight never asks for."""
    if "3b" not in corrections:
        return False
    of_3b, sizes_k = corrections["3b"], np.array([item.size_k for item in corrections.values()])
    allowed_k = max(item.harmless_k for item in corrections.values()) + _EQUAL_SHARE * np.abs(sizes_k)
    return (of_3b.size_k != 0) & ((sizes_k != 0) & (sizes_k - of_3b.size_k > allowed_k)).any(axis=0)
