"""A grid of the means of each cell's pixels, with their number, their spread and their uncertainty."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..uncertainty.propagation import COMMON, INDEPENDENT, STRUCTURED
from .binning import PLATFORM, TIME, Members

#: The name of a source that is True on the lines where sunlight disturbed the gain.
SUNLIT = ":sunlit"
#: Segments whose middles lie further apart belong to different passes over a cell.
_SAME_PASS_MS = 30 * 60_000
#: The name of a quantity, and which of its sums is meant.
_Key = tuple[str, str]


@dataclass(frozen=True)
class Quantity:
    """A source that is to be averaged."""

    name: str
    is_direction: bool  #: its values are degrees that wrap round
    is_wanted: bool  #: the cell's time is the mean of the pixels that have any of these
    errors: Mapping[str, str] = field(default_factory=dict)  #: the sources of some parts of its uncertainty
    is_thermal: bool = False  #: its structured errors on sunlit lines come again in every orbit


@dataclass(frozen=True)
class _Part:
    """The sums of one segment."""

    cells: np.ndarray
    sums: dict[_Key, np.ndarray]
    time_ms: int
    platform: int


class Means:
    """Sums for each cell, from which the means follow."""

    wants_centres = False

    def __init__(self, size: int, quantities: Sequence[Quantity], start_ms: int) -> None:
        self.quantities, self._start_ms = quantities, start_ms
        self._sums: dict[_Key, np.ndarray] = defaultdict(lambda: np.zeros(size))
        for name in (TIME, *(quantity.name for quantity in quantities)):
            self._sums[name, "count"] = np.zeros(size, np.int32)

    def reduce(self, members: Members, pixels: Mapping[str, np.ndarray]) -> _Part:
        """A pixel without a value is summed into one more cell, which is then dropped."""
        cells, sums = len(members.cells), dict[_Key, np.ndarray]()
        every_count = np.bincount(members.slot, minlength=cells)

        def of_members(name: str) -> np.ndarray:
            return pixels[name].take(members.pixel)

        def total(slot: np.ndarray, values: np.ndarray | None = None) -> np.ndarray:
            return np.bincount(slot, values, minlength=cells + 1)[:cells]

        def count(name: str, has_value: np.ndarray) -> np.ndarray:
            slot = members.slot if has_value.all() else np.where(has_value, members.slot, cells)
            sums[name, "count"] = every_count if slot is members.slot else total(slot)
            return slot

        has_any = np.zeros(len(members.pixel), bool)
        for quantity in self.quantities:
            name, values = quantity.name, of_members(quantity.name)
            has_value = np.isfinite(values)
            if not has_value.any():
                continue
            has_any |= has_value & quantity.is_wanted
            slot, values = count(name, has_value), values.astype(np.float64)
            if quantity.is_direction:
                radians = np.deg2rad(np.where(has_value, values, 0))
                sums[name, "sine"], sums[name, "cosine"] = total(slot, np.sin(radians)), total(slot, np.cos(radians))
                continue
            sums[name, "sum"] = total(slot, values)
            sums[name, "squares"] = total(slot, np.square(values, out=values))
            for part, source in quantity.errors.items():
                errors = of_members(source).astype(np.float64)
                sums[name, part] = total(slot, errors**2 if part == INDEPENDENT else errors)
                if part == STRUCTURED and quantity.is_thermal:
                    sums[name, SUNLIT] = total(slot, errors * of_members(SUNLIT))
        sums[TIME, "sum"] = total(count(TIME, has_any), of_members(TIME) - self._start_ms)
        time_ms = pixels[TIME]
        return _Part(members.cells, sums, int(time_ms[len(time_ms) // 2]), int(pixels[PLATFORM][0]))

    def add(self, parts: Sequence[_Part]) -> None:
        for part in parts:
            for key, sums in part.sums.items():
                self._sums[key][part.cells] += sums
            if any(STRUCTURED in quantity.errors for quantity in self.quantities):
                self._add_by_pass(part)

    def _add_by_pass(self, part: _Part) -> None:
        """Keep up the sums of the squares of each pass's structured errors. A pass may come in several segments."""
        cells, sums = part.cells, self._sums
        goes_on = np.abs(sums[TIME, "last"][cells] - part.time_ms) < _SAME_PASS_MS
        goes_on &= sums[PLATFORM, "last"][cells] == part.platform
        sums[TIME, "last"][cells], sums[PLATFORM, "last"][cells] = part.time_ms, part.platform
        for name, kind in [key for key in sums if key[1] in (STRUCTURED, SUNLIT)]:
            before = np.where(goes_on, sums[name, f"{kind} of this pass"][cells], 0)
            sums[name, f"{kind} of this pass"][cells] = after = before + part.sums.get((name, kind), 0)
            sums[name, f"{kind} squares"][cells] += after**2 - before**2

    def count(self, name: str) -> np.ndarray:
        return self._sums[name, "count"]

    def time_ms(self) -> np.ndarray:
        """Return the mean time of each cell in milliseconds since 1970, or NaN."""
        return self._mean(TIME, "sum") + self._start_ms

    def mean_and_std(self, quantity: Quantity) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the standard deviation of the pixels themselves, which is zero for a single one."""
        if quantity.is_direction:  # the circular mean and standard deviation
            sine, cosine = self._mean(quantity.name, "sine"), self._mean(quantity.name, "cosine")
            with np.errstate(divide="ignore"):
                spread_rad = np.sqrt(np.abs(2 * np.log(np.hypot(sine, cosine))))
            return np.rad2deg(np.arctan2(sine, cosine)), np.rad2deg(spread_rad)
        mean = self._mean(quantity.name, "sum")
        return mean, np.sqrt(np.maximum(self._mean(quantity.name, "squares") - mean**2, 0))

    def uncertainty(self, name: str, part: str) -> np.ndarray:
        """Return one part of the uncertainty of a mean (docs/uncertainty.md, "Averaging")."""
        sums = self._sums
        if part == COMMON:
            return self._mean(name, COMMON)
        if part == INDEPENDENT:
            return self._per_pixel(name, np.sqrt(sums[name, INDEPENDENT]))
        # Passes are independent of each other, but for the errors of their sunlit lines, whose products remain.
        products = sums[name, SUNLIT] ** 2 - sums[name, f"{SUNLIT} squares"]
        return self._per_pixel(name, np.sqrt(sums[name, f"{STRUCTURED} squares"] + products))

    def _mean(self, name: str, kind: str) -> np.ndarray:
        return self._per_pixel(name, self._sums[name, kind])

    def _per_pixel(self, name: str, total: np.ndarray) -> np.ndarray:
        count = self.count(name)
        return np.divide(total, count, out=np.full(len(count), np.nan), where=count > 0)
