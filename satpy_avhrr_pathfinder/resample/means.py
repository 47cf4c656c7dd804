"""A grid of the means of each cell's pixels, with their number, their spread and their uncertainty."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from ..series import cache_sized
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
        """Each sum is the product of the pixels with a sparse matrix, which has a one for each member of a cell."""
        time_ms, sums = pixels[TIME], dict[_Key, np.ndarray]()
        shape = len(members.cells), len(time_ms)
        in_cell = sparse.coo_array((np.ones(len(members.slot)), (members.slot, members.pixel)), shape)
        every_count, scratch = np.bincount(members.slot, minlength=shape[0]), np.empty(shape[1])

        def total(values: np.ndarray) -> np.ndarray:
            return np.reshape(in_cell @ values, -1)  # for one cell, scipy gives a scalar

        def where(has_value: np.ndarray, values: np.ndarray) -> np.ndarray:
            """Return the values as float64, and zero for the other pixels. The next call overwrites them."""
            scratch[:] = values
            if not has_value.all():
                scratch[~has_value] = 0
            return scratch

        def count(has_value: np.ndarray) -> np.ndarray:
            return every_count if has_value.all() else total(has_value).astype(np.int32)

        has_any = np.zeros(len(time_ms), bool)
        for quantity in self.quantities:
            name, values = quantity.name, pixels[quantity.name]
            has_value = np.isfinite(values)
            if not has_value.any():
                continue
            if quantity.is_wanted:
                has_any |= has_value
            sums[name, "count"] = count(has_value)
            if quantity.is_direction:
                radians = np.deg2rad(where(has_value, values))
                sums[name, "sine"], sums[name, "cosine"] = total(np.sin(radians)), total(np.cos(radians) * has_value)
                continue
            sums[name, "sum"] = total(values := where(has_value, values))
            sums[name, "squares"] = total(np.square(values, out=values))
            for part, source in quantity.errors.items():
                errors = where(has_value, pixels[source])
                sums[name, part] = total(errors**2 if part == INDEPENDENT else errors)
                if part == STRUCTURED and quantity.is_thermal:
                    sums[name, SUNLIT] = total(errors * pixels[SUNLIT])
        sums[TIME, "count"] = count(has_any)
        sums[TIME, "sum"] = total(where(has_any, time_ms)) - sums[TIME, "count"] * float(self._start_ms)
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

    def time(self) -> np.ndarray:
        """Return the mean time of each cell, to the millisecond."""
        count = self.count(TIME)
        time, seen = np.full(len(count), np.datetime64("NaT", "ns")), np.flatnonzero(count)
        time_ms = np.rint(self._sums[TIME, "sum"][seen] / count[seen]).astype(np.int64) + self._start_ms
        time[seen] = time_ms.view("datetime64[ms]")
        return time

    def mean_and_std(self, quantity: Quantity) -> np.ndarray:
        """Return the mean and the standard deviation of the pixels themselves, which is zero for a single one."""
        name, count = quantity.name, self.count(quantity.name)
        result = np.full((2, len(count)), np.nan, np.float32)
        for part in cache_sized(len(count), 8):
            seen = part.start + np.flatnonzero(count[part])
            if quantity.is_direction:  # the circular mean and standard deviation
                sine, cosine = (self._sums[name, kind][seen] / count[seen] for kind in ("sine", "cosine"))
                with np.errstate(divide="ignore"):
                    spread_rad = np.sqrt(np.abs(2 * np.log(np.hypot(sine, cosine))))
                result[:, seen] = np.rad2deg([np.arctan2(sine, cosine), spread_rad])
            else:
                mean, of_squares = (self._sums[name, kind][seen] / count[seen] for kind in ("sum", "squares"))
                result[0, seen], result[1, seen] = mean, np.sqrt(np.maximum(of_squares - mean**2, 0))
        return result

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
