"""Compare the calibration from a file's telemetry with the file's own thermal coefficients."""

from dataclasses import dataclass

import numpy as np

from ...notes import Code, Note
from ...series import PerLine, finite_median
from .implied import ICT_TOLERANCE_K, SPACE_TOLERANCE_COUNTS, Implied, contradicted, lasting_difference
from .onboard import Onboard

#: A check fails if the two differ on this share of the lines. NOAA's real coefficients falter on a few.
_FAILING_SHARE = 0.1
#: Sunlight makes the PRTs lag by less than this. On the real samples it is at most 0.6 K.
_MAX_LAG_K = 1.5


@dataclass(frozen=True)
class Agreement(PerLine):
    """How one channel's telemetry and coefficients compare on each line. Differences are the first less the second."""

    ict_k: np.ndarray
    space_counts: np.ndarray
    apart: np.ndarray  #: they differ, and nothing shows which is wrong
    confirmed: np.ndarray  #: they agree at the ICT on this very line
    coefficients_refuted: np.ndarray
    telemetry_refuted: np.ndarray

    @property
    def compared(self) -> np.ndarray:
        return np.isfinite(self.ict_k) | np.isfinite(self.space_counts)

    @property
    def fails(self) -> bool:
        return bool(self.apart.any() and self.apart.sum() >= _FAILING_SHARE * self.compared.sum())


def compare(channel: str, onboard: Onboard, implied: Implied, left_out: np.ndarray) -> Agreement:
    """Return the agreement at the two points that fix a calibration: the ICT and space."""
    measured, shaded = onboard.channels[channel], ~(onboard.sunlit | left_out)
    our_k, their_k = np.where(left_out, np.nan, onboard.prts.ict_k), implied.ict_k(measured.ict.count)
    our_space, their_space = np.where(shaded, measured.space.count, np.nan), implied.space_count()
    tolerance_k = ICT_TOLERANCE_K[channel] + implied.band_difference_k
    tolerance_counts = SPACE_TOLERANCE_COUNTS[channel]

    refuted = contradicted(their_k, np.where(shaded, our_k, np.nan), tolerance_k)
    refuted |= contradicted(their_space, our_space, tolerance_counts)
    # NOAA may have freed its coefficients of sunlight. There is a limit to the lag, but none to the light in 3b.
    tolerances_k = tolerance_k + np.where(onboard.sunlit, np.inf if channel == "3b" else _MAX_LAG_K, 0)
    ict_k, ict_apart = lasting_difference(our_k, np.where(refuted, np.nan, their_k), tolerances_k)
    space_counts, space_apart = lasting_difference(our_space, np.where(refuted, np.nan, their_space), tolerance_counts)
    telemetry_refuted = measured.space.refuted | measured.ict.refuted | onboard.prts.refuted
    ict_k = np.where(shaded | ict_apart, ict_k, np.nan)
    confirmed = np.abs(our_k - their_k) < tolerance_k
    return Agreement(ict_k, space_counts, ict_apart | space_apart, confirmed, refuted, telemetry_refuted)


def verdict(label: str, agreement: Agreement) -> Note:
    """Return the check of one channel, which its users call ``label``."""
    name = check_name(label)
    if agreement.fails:
        lines = f"on {agreement.apart.sum()} of {agreement.compared.sum()} lines"
        difference = _difference(agreement, agreement.apart)
        finding = f"the telemetry differs from the file's coefficients {lines}, by {difference}; one of them is wrong"
        return Note(name, Code.FAILED, finding)
    repairs = []
    if count := agreement.telemetry_refuted.sum():
        repairs.append(f"the file's coefficients show a view or a PRT to be wrong on {count} lines")
    if count := agreement.coefficients_refuted.sum():
        repairs.append(f"the telemetry shows the file's coefficients to be wrong on {count} lines")
    if repairs:
        return Note(name, Code.REPAIRED, f"{', and '.join(repairs)}; the Pathfinder calibration does without them")
    if not agreement.compared.any():
        return Note(name, Code.SKIPPED, "no line outside sunlight has both coefficients and usable telemetry")
    difference = _difference(agreement, agreement.compared)
    return Note(name, Code.PASSED, f"the telemetry differs from the file's coefficients by {difference}")


def check_name(label: str) -> str:
    return f"thermal coefficients of channel {label}"


def typical(differences: np.ndarray) -> float:
    """Return the median size of the differences that are known, or NaN."""
    return finite_median(np.abs(differences))


def _difference(agreement: Agreement, lines: np.ndarray) -> str:
    at_ict, at_space = typical(agreement.ict_k[lines]), typical(agreement.space_counts[lines])
    sizes = {f"{at_ict:.2f} K at the ICT": at_ict, f"{at_space:.1f} counts at space": at_space}
    return " and ".join(text for text, size in sizes.items() if np.isfinite(size))
