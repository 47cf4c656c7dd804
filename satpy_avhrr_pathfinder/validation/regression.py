"""Least squares with standard errors, which are NaN where the data cannot give one."""

import numpy as np


def least_squares(
    terms: np.ndarray, values: np.ndarray, groups: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the coefficients of the (point, term) columns, their standard errors, and the residuals.

    ``groups`` numbers, from 0, the points that may share an error. The standard errors are then no smaller than those
    of a fit to the groups' means: a line through two groups has no scatter to show, however many points they hold.
    """
    inverse = np.linalg.pinv(terms)
    coefficients = inverse @ values
    residuals = values - terms @ coefficients
    freedom = len(values) - terms.shape[1]
    is_determined = freedom > 0 and np.linalg.matrix_rank(terms) == terms.shape[1]
    errors = np.linalg.norm(inverse, axis=1) * (np.sqrt(residuals @ residuals / freedom) if is_determined else np.nan)
    if groups is not None:
        means = np.array([np.bincount(groups, column) / np.bincount(groups) for column in (values, *terms.T)])
        errors = np.maximum(errors, least_squares(means[1:].T, means[0])[1])
    return coefficients, errors, residuals


def dates(time: np.ndarray) -> np.ndarray:
    """Number some times by their date, from 0. A date is the 24 hours from its first time, wherever midnight falls."""
    starts: list[np.datetime64] = []
    for moment in np.sort(time):
        if not starts or moment - starts[-1] >= np.timedelta64(1, "D"):
            starts.append(moment)
    return np.searchsorted(np.array(starts), time, side="right") - 1
