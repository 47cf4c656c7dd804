"""Compare the calibration from a file's telemetry with the file's own thermal coefficients."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...notes import Code, Note
from ...series import finite_median
from ..onboard import Onboard
from .implied import SPACE_TOLERANCE_COUNTS, TARGET_TOLERANCE_K, Witness, contradicted, lasting_difference

#: A check fails if the two accounts differ on this share of the lines. NOAA's real coefficients falter on a few.
_FAILING_SHARE = 0.1
#: Sunlight makes the thermometers lag by less than this. On the real samples it is at most 0.6 K.
_MAX_LAG_K = 1.5


@dataclass(frozen=True)
class Agreement:
    """How one channel's two accounts compare, on each line. Differences are the telemetry's less the coefficients'."""

    target_k: np.ndarray
    space_counts: np.ndarray
    apart: np.ndarray  #: they differ, and nothing shows which is wrong
    coefficients_refuted: np.ndarray
    telemetry_refuted: np.ndarray

    def take(self, rows: np.ndarray, active: np.ndarray) -> "Agreement":
        """Return the rows of one file."""
        return Agreement(
            target_k=np.where(active, self.target_k[rows], np.nan),
            space_counts=np.where(active, self.space_counts[rows], np.nan),
            apart=self.apart[rows] & active,
            coefficients_refuted=self.coefficients_refuted[rows] & active,
            telemetry_refuted=self.telemetry_refuted[rows] & active,
        )

    @property
    def compared(self) -> np.ndarray:
        return np.isfinite(self.target_k) | np.isfinite(self.space_counts)

    @property
    def fails(self) -> bool:
        return bool(self.apart.any() and self.apart.sum() >= _FAILING_SHARE * self.compared.sum())


def compare(channel: str, onboard: Onboard, witnesses: Mapping[str, Witness], left_out: np.ndarray) -> Agreement:
    """Return the agreement at the two points that fix a calibration: the target and space."""
    measured, witness = onboard.channels[channel], witnesses[channel]
    shaded = ~(onboard.sunlit | left_out)
    our_k, their_k = np.where(shaded, onboard.thermometry.target_k, np.nan), witness.target_k(measured.target.count)
    our_space, their_space = np.where(shaded, measured.space.count, np.nan), witness.space_count()
    tolerance_k, tolerance_counts = TARGET_TOLERANCE_K[channel] + witness.band_doubt_k, SPACE_TOLERANCE_COUNTS[channel]

    refuted = contradicted(their_k, our_k, tolerance_k) | contradicted(their_space, our_space, tolerance_counts)
    target_k, target_apart = lasting_difference(our_k, np.where(refuted, np.nan, their_k), tolerance_k)
    space_counts, space_apart = lasting_difference(our_space, np.where(refuted, np.nan, their_space), tolerance_counts)
    if channel != "3b" and onboard.sunlit.any():  # 3b also sees the light itself, to which there is no limit
        unexplained_k = _beyond_sunlight_k(channel, onboard, witnesses, onboard.sunlit & ~left_out, tolerance_k)
        unexplained = np.isfinite(unexplained_k)
        if unexplained.sum() >= _FAILING_SHARE * measured.target.usable.sum():
            target_k, target_apart = np.where(unexplained, unexplained_k, target_k), target_apart | unexplained
    telemetry_refuted = measured.space.refuted | measured.target.refuted | onboard.thermometry.refuted
    return Agreement(target_k, space_counts, target_apart | space_apart, refuted, telemetry_refuted)


def _beyond_sunlight_k(
    channel: str, onboard: Onboard, witnesses: Mapping[str, Witness], lines: np.ndarray, tolerance_k: float
) -> np.ndarray:
    """Return the difference at the target on those ``lines`` where sunlight cannot explain it, and else NaN.

    Whatever disturbs the gain is taken for sunlight, and so is a view that drifts. But a lag of the thermometers is
    small, and shows in the other channels too.
    """
    our_k = np.where(lines, onboard.thermometry.target_k, np.nan)
    their_k = {name: witness.target_k(onboard.channels[name].target.count) for name, witness in witnesses.items()}
    others_k = [lasting_difference(our_k, their_k[name], 0)[0] for name in their_k if name != channel]
    lag_k = np.fmin(np.fmax.reduce(np.abs(others_k)), _MAX_LAG_K) if others_k else _MAX_LAG_K
    difference_k, apart = lasting_difference(our_k, their_k[channel], tolerance_k + lag_k)
    return np.where(apart, difference_k, np.nan)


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
        repairs.append(f"the file's coefficients show a view or thermometer to be wrong on {count} lines")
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
    at_target, at_space = typical(agreement.target_k[lines]), typical(agreement.space_counts[lines])
    sizes = {f"{at_target:.2f} K at the target": at_target, f"{at_space:.1f} counts at space": at_space}
    return " and ".join(text for text, size in sizes.items() if np.isfinite(size))
