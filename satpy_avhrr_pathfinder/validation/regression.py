"""Least squares with standard errors."""

import numpy as np


def least_squares(terms: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the coefficients of the (point, term) columns, their standard errors, and the residuals."""
    inverse = np.linalg.pinv(terms)
    coefficients = inverse @ values
    residuals = values - terms @ coefficients
    scatter = np.sqrt(residuals @ residuals / (len(values) - terms.shape[1]))
    return coefficients, scatter * np.linalg.norm(inverse, axis=1), residuals
