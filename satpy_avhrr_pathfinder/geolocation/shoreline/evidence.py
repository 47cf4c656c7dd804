"""Decide which fitted terms are reliable enough to apply. A wrong correction is far worse than none.

A site is a stretch of about 30 km of coast. Its pixels share their errors, so sites count as the independent samples.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from ...errors import NotEnoughDataError
from .matching import ShorelineFit
from .surface import TOO_LITTLE_COAST
from .terms import LIMITS, RMS_KM_PER_UNIT

#: The errors come from the scatter between sites, so their effective number must be at least this.
_MIN_SITES = 6.0
#: The significance levels: the first for the most significant term, and the second for the others.
_FIRST_CHANCE, _FURTHER_CHANCE = 1e-4, 0.01
#: Where one site dominates a term, its error already says how far the fit moves without that site. One degree of
#: freedom would then ask for 64 standard errors, and two ask for 10.
_MIN_FURTHER_FREEDOM = 2.0
#: The shoreline itself is no better than this, so a correction that moves the pixels by less is not applied.
_MIN_CORRECTION_KM = 0.25
#: A term whose standard error moves them by more than the first is left out, unless it is so many times that error.
_MAX_ERROR_KM, _MIN_ERRORS_IF_IMPRECISE = 0.8, 6.0
#: If land seems to reach further than this out to sea, or to fall as far short, the edges are not the coast.
_MAX_SEAWARD_KM = 0.8
#: Ice on the coasts that face one way passes for a correction of up to so many times its mean reach out to sea.
_SHIFT_PER_SEAWARD = 3.5
#: The mask counts every cell that the shoreline touches as land, so a bare coast falls this far short of it.
_MASK_EXCESS_KM = 0.4
#: Unless the search found a clear peak, the fit needs more sites and a small residual. That of a coast
#: is about 0.14 pixel, and that of cloud 0.24.
_MIN_SITES_IF_UNCLEAR, _MAX_RESIDUAL_PIXELS = 12.0, 0.2
#: Nor may it then move the pixels further than files are usually off. Chance peaks lie anywhere, and so mostly beyond.
_MAX_KM_IF_UNCLEAR = 15.0
#: The coast is cut into so many parts along the track, and each is left out in turn.
_PARTS = 5
#: A correction may make a part's own fit worse by this much, since that fit is noisy too.
_MAX_HARM_KM = 0.7

NO_FIT = "the edges in the image do not fit the shoreline: cloud or ice hides it, or the error is too large"


@dataclass(frozen=True, eq=False)
class AssessedTerms:
    """The fitted terms with their standard errors, and for each the reason why it is not applied, if there is one."""

    terms: np.ndarray
    errors: np.ndarray
    objections: tuple[str, ...]

    @property
    def applied(self) -> np.ndarray:
        """The terms, with zero for those that are not applied."""
        return np.where([bool(objection) for objection in self.objections], 0.0, self.terms)


def assess(match: ShorelineFit, start: np.ndarray, clear_peak: bool) -> AssessedTerms:
    """Return the terms of a fit with their errors, and the reason for each that should not be applied.

    The fit was made on a track already moved by ``start``, the result of the search. ``clear_peak`` says whether that
    stood far above all other trials. Raises ``NotEnoughDataError`` if no term can be trusted.
    """
    if _effective_count(match.information) < (_MIN_SITES if clear_peak else _MIN_SITES_IF_UNCLEAR):
        raise NotEnoughDataError(TOO_LITTLE_COAST)
    terms = start + match.terms
    far = np.linalg.norm(terms * RMS_KM_PER_UNIT) > _MAX_KM_IF_UNCLEAR
    if not clear_peak and (far or match.residual_pixels > _MAX_RESIDUAL_PIXELS):
        raise NotEnoughDataError(NO_FIT)
    if abs(match.seaward_km) > _MAX_SEAWARD_KM:
        raise NotEnoughDataError(f"the edges lie {abs(match.seaward_km):.1f} km off the shoreline, as those of ice do")
    if np.linalg.eigvalsh(match.hessian).min() <= 0:
        raise NotEnoughDataError("the coast is too straight, or too much hidden by cloud or ice, to fix the terms")
    if (np.abs(terms) > LIMITS).any():
        raise NotEnoughDataError("the error is beyond the range of the search")

    errors, freedom = _standard_errors(match)
    any_is_clear = (np.abs(terms) > errors * stdtrit(freedom, 1 - _FIRST_CHANCE / 2)).any()
    further_limit = stdtrit(np.maximum(freedom, _MIN_FURTHER_FREEDOM), 1 - _FURTHER_CHANCE / 2)
    significant = any_is_clear & (np.abs(terms) > errors * further_limit)
    imprecise = (errors * RMS_KM_PER_UNIT > _MAX_ERROR_KM) & (np.abs(terms) < _MIN_ERRORS_IF_IMPRECISE * errors)
    parts = _CrossValidation.of(match, terms)
    objections = []
    for term in range(len(terms)):
        if imprecise[term]:
            objections.append("not fixed by this coast")
        elif not significant[term]:
            objections.append("not significant")
        else:
            objections.append("" if parts.confirms(term) else "not confirmed by coast left out of the fit")

    assessment = AssessedTerms(terms, errors, tuple(objections))
    correction_km = np.linalg.norm(assessment.applied * RMS_KM_PER_UNIT)
    explicable_km = _SHIFT_PER_SEAWARD * (match.seaward_km + _MASK_EXCESS_KM)
    if correction_km < max(_MIN_CORRECTION_KM, explicable_km):
        reason = "too small to matter" if correction_km < _MIN_CORRECTION_KM else "ice or the tide could explain it"
        return AssessedTerms(terms, errors, tuple(objection or reason for objection in objections))
    if parts.worst_harm_km() > _MAX_HARM_KM:
        raise NotEnoughDataError("parts of the pass need different corrections")
    return assessment


def _effective_count(weights: np.ndarray) -> np.ndarray:
    """Return how many equal weights would average as well as these do along the first axis (Kish's formula)."""
    return weights.sum(axis=0) ** 2 / np.maximum((weights**2).sum(axis=0), 1e-300)


def _standard_errors(match: ShorelineFit) -> tuple[np.ndarray, np.ndarray]:
    """Return the terms' errors and their degrees of freedom, from how far each site moves the fit (the jackknife)."""
    normal = match.normal_matrix.sum(axis=0) + match.prior
    without_site = np.linalg.solve(normal - match.normal_matrix, match.right_side[..., np.newaxis])[..., 0]
    moves = without_site @ np.linalg.solve(match.hessian, normal).T
    inverse = np.linalg.inv(normal)
    # Sites may agree by chance, but cannot be better than their pixels.
    variance = np.maximum((moves**2).sum(axis=0), np.diag(inverse))
    shares = np.einsum("ij,sjk,ki->si", inverse, match.normal_matrix, inverse)
    return np.sqrt(variance)[:-1], np.maximum(_effective_count(shares) - 1, 1)[:-1]


@dataclass(frozen=True, eq=False)
class _CrossValidation:
    """The normal equations of each part of the coast, for unknowns that are counted from the file's positions."""

    normal_matrix: np.ndarray
    right_side: np.ndarray
    information: np.ndarray
    prior: np.ndarray

    @classmethod
    def of(cls, match: ShorelineFit, terms: np.ndarray) -> "_CrossValidation":
        before = np.cumsum(match.information) - match.information / 2
        part = np.minimum(_PARTS * before / match.information.sum(), _PARTS - 1).astype(int)
        members = (part == np.unique(part)[:, np.newaxis]).astype(float)
        normal_matrix = np.tensordot(members, match.normal_matrix, axes=1)
        right_side = members @ match.right_side + normal_matrix @ np.append(terms, match.seaward_km)
        return cls(normal_matrix, right_side, members @ match.information, match.prior)

    def _misfit_left_out(self, free: np.ndarray) -> np.ndarray:
        """Return each part's sum of squares, less a constant, when the others fit the ``free`` unknowns."""
        normal_matrix, right_side = self.normal_matrix[:, free][:, :, free], self.right_side[:, free]
        others = normal_matrix.sum(axis=0) - normal_matrix + self.prior[np.ix_(free, free)]
        values = np.linalg.solve(others, (right_side.sum(axis=0) - right_side)[..., np.newaxis])[..., 0]
        return np.einsum("pi,pij,pj->p", values, normal_matrix, values) - 2 * (right_side * values).sum(axis=1)

    def confirms(self, term: int) -> bool:
        """Return whether a term improves the parts that are left out, even without the one that it suits best."""
        unknowns = np.arange(len(self.prior))
        gain = self._misfit_left_out(np.delete(unknowns, term)) - self._misfit_left_out(unknowns)
        return bool(gain.sum() > gain.max())

    def worst_harm_km(self) -> float:
        """Return the most by which a fit to the other parts moves one part away from the shoreline."""
        loss = self._misfit_left_out(np.arange(len(self.prior)))
        return float(np.sqrt(np.maximum(loss / np.maximum(self.information, 1e-12), 0).max()))
