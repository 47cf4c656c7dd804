"""Binning: find the pixels of each cell of a grid, and hand them to an accumulator such as ``Means``.

The pixels of a cell are those whose centres lie in it. If a pass leaves a cell without any, as it does where cells are
smaller than pixels, the cell gets the pixel that covers its own centre.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np

from ..graphs import Layer
from ..threads import compute
from .cells import cells_holding, cells_of_tiles, is_within_outline
from .fold import Blocks, Crossing, Pixels, Plan, SwathArray, flattened, fold, segment_blocks
from .mosaic import Mosaic, MosaicBand, overlay
from .placement import Placement
from .rules import NO_RANK, SECOND_BEST, Rule, of_columns, with_missing

#: The names of the sources that every grid has: the positions, the lines' times in milliseconds since 1970, and a
#: number for their platform. ``USABLE`` may be given too, and is False for the pixels to leave out.
LONGITUDE, LATITUDE, TIME, PLATFORM, USABLE = ":longitude", ":latitude", ":time", ":platform", ":usable"

#: Returns the pixels of a segment, given the name of a source.
PixelsOf = Callable[[str], Pixels]


@dataclass(frozen=True)
class Members:
    """Which pixels of a segment belong to which cells. Pixels are numbered row by row within the segment."""

    cells: np.ndarray  #: the numbers of the cells that the segment reaches, each once
    pixel: np.ndarray  #: of each member. A pixel that is larger than the cells is a member of several.
    slot: np.ndarray  #: of each member: the index of its cell in ``cells``
    centre_pixel: np.ndarray  #: the usable pixels that cover the centre of a cell
    centre_slot: np.ndarray
    size: int  #: the number of the segment's pixels
    width: int  #: of its rows

    def values_of(self, pixels: Pixels) -> np.ndarray:
        """Return each member's value, as a new array of float64."""
        values, run = np.empty(len(self.pixel)), self._leading_run
        values[: len(run)] = np.asarray(pixels)[run.start : run.stop]
        values[len(run) :] = pixels.take(self.pixel[len(run) :])
        return values

    @cached_property
    def _leading_run(self) -> range:
        """The consecutive pixels that the members begin with. On a global grid they are most, and copy much faster."""
        if not len(self.pixel):
            return range(0)
        is_last = np.append(np.diff(self.pixel) != 1, True)
        return range(self.pixel[0], self.pixel[is_last.argmax()] + 1)


class Accumulator(Protocol):
    """What the cells of a grid keep of their pixels."""

    def reduce(self, members: Members, pixels_of: PixelsOf) -> tuple[Any, np.ndarray]:
        """Return what one segment adds to its cells, and those of its members' pixels that had a value.

        It changes nothing, so that threads can reduce several segments at once.
        """

    def add(self, parts: Sequence[Any]) -> None:
        """Add what ``reduce`` returned for some segments, in order of time."""


def fold_into(grid: Accumulator, plan: Plan, sources: Mapping[str, SwathArray]) -> np.ndarray:
    """Add a swath to a grid, and return for each of its lines whether it gave some cell a usable pixel with a value.

    The work is done at once. The plan must have the whole map as one chunk, and each source must have one band.
    """
    lazy, blocks = segment_blocks(plan, list(sources.values()))
    parts = Layer("grid_part", None, [*plan.layers, *lazy])
    updates = Layer("grid_update", None, [parts])
    gave_values = np.zeros(plan.cutout.shape[0], bool)

    def part(crossing: Crossing) -> Any:
        reduce = partial(_reduced, grid, plan, list(sources), crossing.number)
        return parts.add((crossing.number,), reduce, crossing.placement, *blocks[crossing.number])

    def update(_state: None, reduced: Sequence[tuple[Any, np.ndarray]]) -> None:
        for own_part, rows in reduced:
            grid.add([own_part])
            gave_values[rows] = True

    # With one segment to a step, the grid is updated while the next segments are reduced.
    one_by_one = [[crossing] for crossings in plan.steps for crossing in crossings]
    [last] = fold(one_by_one, updates, {(0, 0): None}, update, part).values()
    if last is not None:
        # The grid is in this process's memory, so the tasks must not go to a cluster or to other processes.
        compute(updates.delayed(*last.key[1:]))
    return gave_values


def _reduced(
    grid: Accumulator, plan: Plan, names: Sequence[str], number: int, placement: Placement, *blocks: Blocks
) -> tuple[Any, np.ndarray]:
    """Return what a segment adds to the grid, and the rows of the swath that gave a value."""
    lookup, width = plan.lookups[number], plan.cutout.shape[1]

    def pixels_of(name: str) -> Pixels:
        """A source's blocks are joined only when they are used, so that the next source can reuse the memory."""
        [band] = flattened(width, blocks[names.index(name)])
        return band

    is_usable = np.isin(np.arange(len(lookup.rows)), lookup.own_rows).repeat(width)
    if USABLE in names:
        is_usable &= pixels_of(USABLE)
    part, pixel = grid.reduce(_members(plan, placement, is_usable, pixels_of), pixels_of)
    has_value = np.zeros(len(is_usable), bool)
    has_value[pixel] = True
    return part, lookup.rows.start + np.flatnonzero(has_value.reshape(-1, width).any(axis=1))


def _members(plan: Plan, placement: Placement, is_usable: np.ndarray, pixels_of: PixelsOf) -> Members:
    area = plan.area
    pixel, cell = cells_holding(area, np.asarray(pixels_of(LONGITUDE)), np.asarray(pixels_of(LATITUDE)))
    # A pixel that is left out or masked still occupies its cell, or its neighbours would spread into the gap.
    is_reached = np.zeros(area.size, bool)
    is_reached[cell] = True

    centre_cell = cells_of_tiles(placement.tiles, area.shape, plan.side)
    is_covered = (placement.pixel >= 0) & (centre_cell < area.size) & is_usable.take(placement.pixel, mode="clip")
    centre_pixel, centre_cell = placement.pixel[is_covered], centre_cell[is_covered]
    is_shown = is_within_outline(area, centre_cell)
    centre_pixel, centre_cell = centre_pixel[is_shown], centre_cell[is_shown]

    is_kept, is_empty = is_usable.take(pixel), ~is_reached.take(centre_cell)
    pixel = np.concatenate([pixel[is_kept], centre_pixel[is_empty]], dtype=np.intp)
    cell = np.concatenate([cell[is_kept], centre_cell[is_empty]])
    is_reached[centre_cell] = True

    # This gives what np.unique would with return_inverse, in a tenth of its time.
    cells, slot = np.flatnonzero(is_reached), np.empty(area.size, np.int32)
    slot[cells] = np.arange(len(cells))
    return Members(
        cells, pixel, slot.take(cell), centre_pixel, slot.take(centre_cell), len(is_usable), plan.cutout.shape[1]
    )


class BestPixels:
    """A composite: each cell takes all its values from one pixel, which a rule chooses.

    A rule of geometry or time chooses among passes. Each pass offers the pixel that covers the cell's centre, as in a
    mosaic, or another of the cell's pixels if that one lacks values. ``max`` and ``min`` choose among all pixels.
    """

    def __init__(self, size: int, rule: Rule, bands: Mapping[str, MosaicBand]) -> None:
        self.rule, self.bands = rule, bands
        self._mosaic = Mosaic.empty(list(bands.values()), tiles=size, cells=1)

    def reduce(self, members: Members, pixels_of: PixelsOf) -> tuple[tuple[Placement, list[Pixels]], np.ndarray]:
        pixels = {name: pixels_of(name) for name in self.bands}
        if self.rule.dataset is not None:
            pixel, slot = members.pixel, members.slot
            rank = within_pass = self.rule.of_values(pixels_of(self.rule.dataset).take(pixel))
        else:
            pixel = np.concatenate([members.pixel, members.centre_pixel])
            slot = np.concatenate([members.slot, members.centre_slot])
            rank = self._ranks(pixel, members.width, pixels_of)
            wanted = {name: band for name, band in self.bands.items() if band.is_wanted}
            is_missing = [band.is_missing(pixels[name].take(pixel)) for name, band in wanted.items()]
            within_pass = with_missing(rank + SECOND_BEST * (np.arange(len(pixel)) < len(members.pixel)), is_missing)
        # The candidate's index goes into the low bits, so the least number of a cell tells which candidate it was.
        best = np.full(len(members.cells), np.uint64(NO_RANK) << 32)
        np.minimum.at(best, slot, within_pass.astype(np.uint64) << 32 | np.arange(len(rank), dtype=np.uint64))
        has_pixel = best >> 32 != NO_RANK
        chosen = best[has_pixel].astype(np.uint32)[:, np.newaxis]
        placement = Placement(members.cells[has_pixel], pixel[chosen], rank[chosen], ())
        return (placement, list(pixels.values())), pixel[within_pass != NO_RANK]

    def _ranks(self, pixel: np.ndarray, width: int, pixels_of: PixelsOf) -> np.ndarray:
        if self.rule.name == "nadir":
            return of_columns(np.arange(width), width).take(pixel % width)
        time_ms = pixels_of(TIME).take(pixel)
        if self.rule.is_by_time:
            return self.rule.of_times(time_ms)
        return self.rule.of_local_times(time_ms, pixels_of(LONGITUDE).take(pixel))

    def add(self, parts: Sequence[tuple[Placement, list[Pixels]]]) -> None:
        self._mosaic = overlay(self._mosaic, parts)

    def result(self) -> dict[str, np.ndarray]:
        """Return each band's value in every cell."""
        values = (np.require(band, requirements="W").ravel() for band in self._mosaic.values)
        return dict(zip(self.bands, values, strict=True))
