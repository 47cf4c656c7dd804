"""Drift and steps of the space count over many files (Mitchell, section 4)."""

import numpy as np
import xarray as xr

from ..calibration.constants.instrument import decimal_year
from ..errors import NotEnoughDataError
from .regression import dates, least_squares

_MIN_FILES, _MIN_DAYS = 4, 30
#: Mitchell's steps were 0.3 count and more. A step must last for this many files, and be this many standard errors.
_MIN_STEP, _MIN_RUN, _SIGNIFICANCE = 0.1, 2, 5.0
_MAX_STEPS = 12


def space_count_trend(space_count: xr.DataArray) -> xr.Dataset:
    """Fit a steady drift and sudden steps to one channel's space counts (Mitchell, section 4).

    Parameters
    ----------
    space_count : xarray.DataArray
        One space count for each file, along the dimension ``time``. NaN is left out.

    Returns
    -------
    xarray.Dataset
        ``drift`` and ``drift_error`` in counts a year; each step's ``step_time``, which is that of the first file after
        it, and ``step_size`` in counts; and the ``fit`` at every time. The files of one date are not independent, so
        the error is NaN with fewer than three dates, and a step takes six.

    Raises
    ------
    NotEnoughDataError
        With fewer than 4 files, or under 30 days.
    """
    series = space_count.dropna("time").sortby("time")
    time, values = series["time"].values, series.values.astype(np.float64)
    if len(time) < _MIN_FILES or time[-1] - time[0] < np.timedelta64(_MIN_DAYS, "D"):
        raise NotEnoughDataError(f"A drift needs space counts of at least {_MIN_FILES} files over {_MIN_DAYS} days")
    years, index = decimal_year(time) - decimal_year(time[0]), np.arange(len(time))
    date = dates(time)
    most_steps = min(_MAX_STEPS, (date[-1] + 1 - 3) // 3)

    def terms(steps: list[int]) -> np.ndarray:
        return np.column_stack([np.ones(len(time)), years, *(index >= step for step in steps)])

    # A step up and a later step down hide each other, so add many steps and then drop the insignificant ones.
    steps: list[int] = []
    while len(steps) < most_steps and (step := _best_step(terms(steps), values, steps)):
        steps.append(step)
    while True:
        coefficients, errors, residuals = least_squares(terms(steps), values, date)
        strength = np.nan_to_num(np.abs(coefficients[2:]) / np.maximum(_SIGNIFICANCE * errors[2:], _MIN_STEP))
        if not steps or strength.min() >= 1:
            break
        del steps[np.argmin(strength)]
    order = np.argsort(steps).astype(int)
    return xr.Dataset(
        {
            "drift": ((), coefficients[1], {"units": "count year-1"}),
            "drift_error": ((), errors[1], {"units": "count year-1"}),
            "step_time": ("step", time[steps][order], {"long_name": "First file after the step"}),
            "step_size": ("step", coefficients[2:][order], {"units": "count"}),
            "fit": ("time", values - residuals, {"units": "count"}),
        },
        coords={"time": time},
    )


def _best_step(terms: np.ndarray, values: np.ndarray, steps: list[int]) -> int:
    """Return where one more step would explain most, or 0 if there is no room for one."""
    basis = np.linalg.qr(terms)[0]
    residuals, index = values - basis @ (basis.T @ values), np.arange(len(values))
    explained = np.cumsum(residuals[::-1])[::-1] ** 2
    size = len(values) - index - (np.cumsum(basis[::-1], axis=0)[::-1] ** 2).sum(axis=1)
    room = np.abs(index[:, np.newaxis] - [0, len(values), *steps]).min(axis=1) >= _MIN_RUN
    return int(np.argmax(np.where(room & (size > 1e-6), explained / np.maximum(size, 1e-6), 0)))
