"""A grid of the means of each cell's pixels, with their number, their spread and their uncertainty."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from ..dataset_kinds import circular_mean_and_std
from ..uncertainty.propagation import COMMON, INDEPENDENT, STRUCTURED
from .binning import PLATFORM, TIME, Members, PixelsOf

#: The name of a source that is True on the lines where sunlight disturbed the gain.
SUNLIT = ":sunlit"
#: Segments whose middles lie further apart belong to different passes over a cell.
_SAME_PASS_MS = 30 * 60_000
_NO_VALUE = np.float32(np.nan)
#: The name of a quantity, and which of its sums is meant.
_Key = tuple[str, str]


@dataclass(frozen=True)
class Quantity:
    """A source that is to be averaged."""

    name: str
    period: float | None  #: after which its values wrap round, if they do
    is_wanted: bool  #: the cell's time is the mean of the pixels that have any of these
    errors: Mapping[str, str] = field(default_factory=dict)  #: the sources of some parts of its uncertainty
    is_thermal: bool = False  #: if so, its structured errors on sunlit lines repeat in every orbit


@dataclass(frozen=True)
class _SegmentSums:
    """The sums of one segment."""

    cells: np.ndarray
    sums: dict[_Key, np.ndarray]
    time_ms: int
    platform: int


@dataclass(frozen=True)
class OfCells:
    """A variable of the grid, stored only for the cells that have pixels. ``np.asarray`` gives the whole grid."""

    values: np.ndarray  #: the last one is the value of all empty cells
    place: np.ndarray  #: the index of each cell in ``values``

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self.values, dtype).take(self.place)


class Means:
    """Sums for each cell, from which the means follow.

    The sums lie in the order in which their cells were first seen. So the cells that no pass sees take no memory.
    """

    def __init__(self, size: int, quantities: Sequence[Quantity], start_ms: int) -> None:
        self.quantities, self._start_ms = quantities, start_ms
        self._place = np.full(size, -1, np.intp)  # of each cell among the sums
        self._seen = 0
        self._sums: dict[_Key, np.ndarray] = {}

    def reduce(self, members: Members, pixels_of: PixelsOf) -> tuple[_SegmentSums, np.ndarray]:
        def total(values: np.ndarray) -> np.ndarray:
            """A sparse row adds up the values that share a column, in half the time of ``np.bincount``."""
            row.data = values
            return row.toarray()[0]

        def of_members(name: str, is_kept: np.ndarray) -> np.ndarray:
            return _zeroed(members.values_of(pixels_of(name)), is_kept)

        def count(has_value: np.ndarray) -> np.ndarray:
            return every_count if has_value.all() else total(has_value.astype(np.int32))

        ones = np.ones(len(members.slot), np.int32)
        row = sparse.csr_array((ones, members.slot, np.array([0, len(ones)], np.int32)), (1, len(members.cells)))
        sums, every_count = dict[_Key, np.ndarray](), total(ones)
        has_any, has_wanted = np.zeros((2, len(members.pixel)), bool)
        for quantity in self.quantities:
            name, values = quantity.name, members.values_of(pixels_of(quantity.name))
            has_value = np.isfinite(values)
            if not has_value.any():
                continue
            has_any |= has_value
            if quantity.is_wanted:
                has_wanted |= has_value
            sums[name, "count"], values = count(has_value), _zeroed(values, has_value)
            if quantity.period:
                radians = _as_radians(values, name, quantity.period)
                sums[name, "sine"], sums[name, "cosine"] = total(np.sin(radians)), total(np.cos(radians) * has_value)
                continue
            sums[name, "sum"] = total(values)
            sums[name, "squares"] = total(np.square(values, out=values))
            for part, source in quantity.errors.items():
                errors = of_members(source, has_value)
                sums[name, part] = total(errors**2 if part == INDEPENDENT else errors)
                if part == STRUCTURED and quantity.is_thermal:
                    sums[name, SUNLIT] = total(errors * of_members(SUNLIT, has_value))
        sums[TIME, "count"] = count(has_wanted)
        sums[TIME, "sum"] = total(of_members(TIME, has_wanted)) - sums[TIME, "count"] * float(self._start_ms)
        time_ms, platform = (pixels_of(name).take(np.array([members.size // 2])).item() for name in (TIME, PLATFORM))
        return _SegmentSums(members.cells, sums, time_ms, platform), members.pixel[has_any]

    def add(self, parts: Sequence[_SegmentSums]) -> None:
        for part in parts:
            new = part.cells[self._place[part.cells] < 0]
            first, self._seen = self._seen, self._seen + len(new)
            self._place[new] = np.arange(first, self._seen)
            for sums in self._sums.values():
                sums[first : self._seen] = 0
            places = self._place[part.cells]
            for key, sums in part.sums.items():
                np.add.at(self._sum(*key), places, sums)
            if any(STRUCTURED in quantity.errors for quantity in self.quantities):
                self._add_by_pass(part, places)

    def _add_by_pass(self, part: _SegmentSums, places: np.ndarray) -> None:
        """Update the sum over passes of each pass's squared structured error. A pass may come in several segments."""
        last_ms, last_platform = self._sum(TIME, "last"), self._sum(PLATFORM, "last")
        goes_on = (np.abs(last_ms[places] - part.time_ms) < _SAME_PASS_MS) & (last_platform[places] == part.platform)
        last_ms[places], last_platform[places] = part.time_ms, part.platform
        for name, kind in [key for key in self._sums if key[1] in (STRUCTURED, SUNLIT)]:
            of_this_pass = self._sum(name, f"{kind} of this pass")
            before = np.where(goes_on, of_this_pass[places], 0)
            of_this_pass[places] = after = before + part.sums.get((name, kind), 0)
            self._sum(name, f"{kind} squares")[places] += after**2 - before**2

    def count(self, name: str) -> OfCells:
        return self._on_grid(self._sum(name, "count"), np.int32(0))

    def time(self) -> OfCells:
        """Return the mean time of each cell, to the millisecond."""
        since_start = np.rint(self._mean(TIME, "sum")).astype("timedelta64[ms]")
        return self._on_grid(np.datetime64(self._start_ms, "ms") + since_start, np.datetime64("NaT", "ns"))

    def mean_and_std(self, quantity: Quantity) -> tuple[OfCells, OfCells]:
        """Return the mean and the standard deviation of the pixels themselves, which is zero for a single one."""
        if quantity.period:
            sine, cosine = self._mean(quantity.name, "sine"), self._mean(quantity.name, "cosine")
            mean, std = circular_mean_and_std(sine, cosine, quantity.period)
        else:
            mean = self._mean(quantity.name, "sum")
            std = np.sqrt(np.maximum(self._mean(quantity.name, "squares") - mean**2, 0))
        return self._on_grid(mean, _NO_VALUE), self._on_grid(std, _NO_VALUE)

    def uncertainty(self, name: str, parts: Iterable[str]) -> OfCells:
        """Return the uncertainty of a mean, from its independent, structured or common parts, or from several."""
        variance_of_sum = sum(self._variance_of_sum(name, part) for part in parts)
        return self._on_grid(self._per_pixel(name, np.sqrt(variance_of_sum)), _NO_VALUE)

    def _variance_of_sum(self, name: str, part: str) -> np.ndarray:
        if part == COMMON:
            return self._sum(name, COMMON) ** 2
        if part == INDEPENDENT:
            return self._sum(name, INDEPENDENT)
        # Passes are independent of each other, but for the errors of their sunlit lines, whose products remain.
        products = self._sum(name, SUNLIT) ** 2 - self._sum(name, f"{SUNLIT} squares")
        return self._sum(name, f"{STRUCTURED} squares") + products

    def _sum(self, name: str, kind: str) -> np.ndarray:
        """Return a sum of the cells that were seen. Unlike ``np.zeros``, this never touches the others' memory."""
        if (name, kind) not in self._sums:
            self._sums[name, kind] = np.empty(len(self._place), np.int32 if kind == "count" else np.float64)
            self._sums[name, kind][: self._seen] = 0
        return self._sums[name, kind][: self._seen]

    def _mean(self, name: str, kind: str) -> np.ndarray:
        return self._per_pixel(name, self._sum(name, kind))

    def _per_pixel(self, name: str, total: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore"):  # 0 / 0 where no pixel has a value
            return total / self._sum(name, "count")

    def _on_grid(self, values: np.ndarray, nothing: np.generic) -> OfCells:
        """Return the values of the cells that were seen, with ``nothing`` for the others and in its type."""
        with_nothing = np.empty(len(values) + 1, nothing.dtype)
        with_nothing[:-1], with_nothing[-1] = values, nothing
        return OfCells(with_nothing, self._place)


def _zeroed(values: np.ndarray, is_kept: np.ndarray) -> np.ndarray:
    """Set the values that are not kept to zero, in place, and return them all."""
    if not is_kept.all():
        values[~is_kept] = 0
    return values


def _as_radians(values: np.ndarray, name: str, period: float) -> np.ndarray:
    if np.abs(values).max() > 2 * period:
        raise ValueError(
            f"{name} is described as a value that wraps round at {period:g}, but reaches {np.abs(values).max():g}. If "
            "it was computed from an angle or a time of day, give it its own standard_name, long_name and units"
        )
    return values * (2 * np.pi / period)
