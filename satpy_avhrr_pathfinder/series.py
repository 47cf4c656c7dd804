"""Small tools for series of one value a scan line."""

from dataclasses import fields, replace
from typing import Any, Self

import numpy as np
from scipy import ndimage

#: Standard deviation of a Gaussian over its median absolute deviation.
MAD_TO_SIGMA = 1.4826
#: Fewer would suit the cache better, but threads would then queue for the interpreter's lock.
_CACHED_PIXELS = 262_144


class PerLine:
    """The base of dataclasses whose arrays have one row for each line."""

    def take(self, rows: np.ndarray, active: np.ndarray | None = None) -> Self:
        """Return the chosen rows. On those that are not ``active``, floats are NaN and truth values false."""

        def part(value: Any) -> Any:
            if isinstance(value, PerLine):
                return value.take(rows, active)
            if not isinstance(value, np.ndarray):
                return value
            chosen = value[rows]
            if active is not None and chosen.dtype.kind in "fb":
                chosen[~active] = np.nan if chosen.dtype.kind == "f" else False
            return chosen

        record: Any = self
        return replace(record, **{field.name: part(getattr(self, field.name)) for field in fields(record)})


def cache_sized(lines: int, width: int) -> list[slice]:
    """Split lines into runs of so few pixels that the arrays of a calculation stay in the processor's cache."""
    step = max(_CACHED_PIXELS // width, 1)
    return [slice(start, start + step) for start in range(0, lines, step)]


def runs(mask: np.ndarray) -> list[tuple[int, int]]:
    """Return the start and stop of each run of true values."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return list(zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True))


def grow(seeds: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """Extend each seed through the run of ``allowed`` values that it touches."""
    region = seeds | allowed
    run = np.cumsum(~region)
    return region & np.isin(run, run[seeds])


def robust_sigma(deviations: np.ndarray) -> float:
    """Return the standard deviation that the median absolute value implies."""
    return MAD_TO_SIGMA * float(np.median(np.abs(deviations))) if deviations.size else 0.0


def finite_median(values: np.ndarray, otherwise: float = np.nan) -> float:
    """Return the median of the finite values, or ``otherwise`` if there are none."""
    known = values[np.isfinite(values)]
    return float(np.median(known)) if known.size else otherwise


def running_median(values: np.ndarray, width: int) -> np.ndarray:
    """Return the median of about ``width`` neighbours, mirrored at the ends."""
    if values.size <= width:
        return np.full(values.shape, np.median(values) if values.size else np.nan)
    step = width // 200 | 1  # of a long window, 200 values tell as much as all
    medians = ndimage.median_filter(values[::step], size=width // step | 1, mode="mirror")
    return np.repeat(medians, step)[: values.size]


def running_mean(seconds: np.ndarray, values: np.ndarray, width_s: float) -> np.ndarray:
    """Return the mean of the finite values within a window of time, along the last axis; NaN where it holds none."""
    finite = np.isfinite(values)
    terms = np.where(finite, values, 0.0), finite
    sums, counts = (np.insert(np.cumsum(term, axis=-1, dtype=np.float64), 0, 0, axis=-1) for term in terms)
    first = np.searchsorted(seconds, seconds - width_s / 2)
    stop = np.searchsorted(seconds, seconds + width_s / 2)
    with np.errstate(invalid="ignore", divide="ignore"):
        return (sums.take(stop, -1) - sums.take(first, -1)) / (counts.take(stop, -1) - counts.take(first, -1))


def bridge(seconds: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Fill NaN linearly in time, and with the nearest value at the ends."""
    finite = np.isfinite(values)
    if finite.all() or not finite.any():
        return values
    return np.interp(seconds, seconds[finite], values[finite])


def nearest_index(sorted_values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Return the index of the sorted value nearest to each wanted one."""
    after = np.minimum(np.searchsorted(sorted_values, wanted), sorted_values.size - 1)
    before = np.maximum(after - 1, 0)
    return np.where(np.abs(sorted_values[before] - wanted) <= np.abs(sorted_values[after] - wanted), before, after)


def within_reach(seconds: np.ndarray, present: np.ndarray, reach_s: float) -> np.ndarray:
    """Return which lines lie within ``reach_s`` of a line where ``present`` is true."""
    if present.all() or not present.any():
        return present
    known = seconds[present]
    return np.abs(known[nearest_index(known, seconds)] - seconds) <= reach_s


def deviation_from_median(values: np.ndarray, width: int) -> np.ndarray:
    """Return how far each finite value lies from the median of its ``width`` finite neighbours."""
    finite = np.isfinite(values)
    deviation = np.full(len(values), np.nan)
    deviation[finite] = values[finite] - running_median(values[finite], width)
    return deviation
