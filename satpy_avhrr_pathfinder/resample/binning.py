"""Grids whose cells take in all their pixels, where a mosaic samples one: the same fold, with more to each visit.

The pixels of a cell are those whose centres lie in it. If a pass leaves a cell without any, as it does where cells are
smaller than pixels, the cell gets the pixel that covers its own centre.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import dask
import numpy as np
from dask.system import CPU_COUNT

from ..graphs import Layer
from .cells import cell_numbers, cells_of_tiles
from .fold import Blocks, Pixels, Plan, Source, Visit, flattened, fold, segment_blocks
from .mosaic import Band, Mosaic, overlay
from .placement import Placement
from .rules import NO_RANK, SECOND_BEST, Rule, of_columns, with_missing

#: The names of the sources that every grid has: the positions, the lines' times in milliseconds since 1970, and a
#: number for their platform. ``USABLE`` may be given too, and is False for the pixels to leave out.
LONGITUDE, LATITUDE, TIME, PLATFORM, USABLE = ":longitude", ":latitude", ":time", ":platform", ":usable"
#: Each thread holds blocks of its own, and more would wait for the one that updates the grid.
_MAX_THREADS = 4


@dataclass(frozen=True)
class Members:
    """Which pixels of a segment belong to which cells. A pixel that is larger than the cells belongs to several.

    The members are all the segment's pixels, in the order of its flattened rows, and then the ``covering`` ones again.
    """

    cells: np.ndarray  #: the numbers of the cells that the segment reaches, each once
    slot: np.ndarray  #: for each member, the place of its cell in ``cells``, or the place after the last if it has none
    covering: np.ndarray  #: the pixels that are members of cells whose centres they cover
    width: int  #: of the rows

    @property
    def size(self) -> int:
        """The number of the segment's pixels."""
        return len(self.slot) - len(self.covering)


class Grid(Protocol):
    """What the cells keep of their pixels."""

    #: Whether the pixel that covers a cell's centre is a member even if others lie in the cell.
    wants_centres: bool

    def reduce(self, members: Members, pixels_of: Callable[[str], Pixels]) -> Any:
        """Return what one segment adds to its cells. It changes nothing, so that threads can do several at once."""

    def add(self, parts: Sequence[Any]) -> None:
        """Take in what some segments add, in order of time."""


def fold_into(grid: Grid, plan: Plan, sources: Mapping[str, Source]) -> None:
    """Add a swath to a grid, now. The plan must have the whole map as one chunk, and each source one band."""
    lazy, blocks = segment_blocks(plan, list(sources.values()))
    parts = Layer("grid_part", None, [*plan.layers, *lazy])
    updates = Layer("grid_update", None, [parts])

    def part(visit: Visit) -> Any:
        reduce = partial(_reduced, grid, plan, list(sources), plan.lookups[visit.number].own_rows)
        return parts.add((visit.number,), reduce, visit.placement, *blocks[visit.number])

    one_by_one = [[visit] for visits in plan.steps for visit in visits]  # so the grid is updated while others are made
    [last] = fold(one_by_one, updates, {(0, 0): None}, lambda _, own_parts: grid.add(own_parts), part).values()
    if last is not None:
        # The grid is in this process's memory, so the tasks must not go to a cluster or to other processes.
        threads = min(dask.config.get("num_workers", None) or CPU_COUNT, _MAX_THREADS)
        updates.delayed(*last.key[1:]).compute(scheduler="threads" if threads > 1 else "sync", num_workers=threads)


def _reduced(
    grid: Grid, plan: Plan, names: Sequence[str], own_rows: np.ndarray, placement: Placement, *blocks: Blocks
) -> Any:
    area, width = plan.area, plan.cutout.shape[1]

    def pixels_of(name: str) -> Pixels:
        """A source's blocks are joined only when they are used, so that the next source can reuse the memory."""
        [band] = flattened(width, blocks[names.index(name)])
        return band

    cell = cell_numbers(area, np.asarray(pixels_of(LONGITUDE)), np.asarray(pixels_of(LATITUDE)))
    is_own = np.zeros((len(cell) // width, width), bool)
    is_own[own_rows] = True
    is_usable = is_own.ravel() & pixels_of(USABLE) if USABLE in names else is_own.ravel()
    # A pixel that is left out or masked still occupies its cell, or its neighbours would spread into the gap.
    is_reached = np.zeros(area.size + 1, bool)
    is_reached[cell] = is_reached[area.size] = True

    is_covered = placement.pixel >= 0
    covered, covering = cells_of_tiles(placement.tiles, area.shape, plan.side)[is_covered], placement.pixel[is_covered]
    is_member = is_usable[covering] & (covered < area.size if grid.wants_centres else ~is_reached[covered])
    covered, covering = covered[is_member], covering[is_member]
    is_reached[covered] = True

    # This gives what np.unique would with return_inverse, in a tenth of its time. The last place is off the map.
    reached, place = np.flatnonzero(is_reached), np.empty(area.size + 1, np.int32)
    place[reached] = np.arange(len(reached))
    slot = np.empty(len(cell) + len(covered), np.int32)
    place.take(cell, out=slot[: len(cell)], mode="clip")
    slot[: len(cell)][~is_usable], slot[len(cell) :] = place[area.size], place[covered]
    return grid.reduce(Members(reached[:-1], slot, covering, width), pixels_of)


class Winners:
    """A grid in which one pixel wins each cell, and gives it all its values.

    A rule of geometry or time chooses among passes. Each pass offers the pixel that covers the cell's centre, as in a
    mosaic, or another of the cell's pixels if that one lacks values. ``max`` and ``min`` choose among all pixels.
    """

    def __init__(self, size: int, rule: Rule, bands: Mapping[str, Band]) -> None:
        self.rule, self.bands, self.wants_centres = rule, bands, rule.dataset is None
        self._mosaic = Mosaic.empty(list(bands.values()), tiles=size, cells=1)

    def reduce(self, members: Members, pixels_of: Callable[[str], Pixels]) -> tuple[Placement, list[Pixels]]:
        in_a_cell = np.flatnonzero(members.slot < len(members.cells))
        binned = np.searchsorted(in_a_cell, members.size)
        pixel = np.concatenate([in_a_cell[:binned], members.covering])
        pixels = {name: pixels_of(name) for name in self.bands}
        rank = within_pass = self._ranks(pixel, members.width, pixels_of)
        if self.wants_centres:
            within_pass = rank.copy()
            within_pass[:binned] += SECOND_BEST
            wanted = {name: band for name, band in self.bands.items() if band.is_wanted}
            is_missing = [band.is_missing(pixels[name].take(pixel)) for name, band in wanted.items()]
            within_pass = with_missing(within_pass, is_missing)
        # With the member's number below its rank, the least number of a cell names its winner.
        best = np.full(len(members.cells), np.uint64(NO_RANK) << 32)
        numbers = within_pass.astype(np.uint64) << 32 | np.arange(len(rank), dtype=np.uint64)
        np.minimum.at(best, members.slot[in_a_cell], numbers)
        has_winner = best >> 32 != NO_RANK
        winner = best[has_winner].astype(np.uint32)[:, np.newaxis]
        return Placement(members.cells[has_winner], pixel[winner], rank[winner], ()), list(pixels.values())

    def _ranks(self, pixel: np.ndarray, width: int, pixels_of: Callable[[str], Pixels]) -> np.ndarray:
        rule = self.rule
        if rule.dataset is not None:
            return rule.of_values(pixels_of(rule.dataset).take(pixel))
        if rule.name == "nadir":
            return of_columns(np.arange(width), width).take(pixel % width)
        time_ms = pixels_of(TIME).take(pixel)
        if rule.is_by_time:
            return rule.of_times(time_ms)
        return rule.of_local_times(time_ms, pixels_of(LONGITUDE).take(pixel))

    def add(self, parts: Sequence[tuple[Placement, list[Pixels]]]) -> None:
        self._mosaic = overlay(self._mosaic, parts)

    def result(self) -> dict[str, np.ndarray]:
        """Return each band's value in every cell."""
        values = (np.require(band, requirements="W").ravel() for band in self._mosaic.values)
        return dict(zip(self.bands, values, strict=True))
