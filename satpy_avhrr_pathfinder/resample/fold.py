"""The dask graph that puts a swath on a map, for ``ScanResampler``, ``image``, ``plot`` and ``grid`` alike.

It is a fold: one segment of the swath after another is placed on the map, updates the cells, and is released. So the
memory needed is that of the map, however long the swath is. The caller decides what a cell keeps: ``mosaic`` keeps the
best pixel, and ``means`` keeps sums.
"""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, product
from typing import Any, Literal

import dask
import dask.array as da
import numpy as np
from dask.task_spec import List, Task, TaskRef
from dask.utils import parse_bytes
from pyresample.geometry import AreaDefinition

from ..graphs import Layer, chunk
from .cells import LARGEST_TILE, Survey, survey, tile_chunk, tile_side
from .placement import Lookup, lookups_near, place
from .rules import Rule
from .scans import Cutout

#: The row and the column of a chunk of the map.
Chunk = tuple[int, int]
#: A lazy image with any bands before its lines and pixels, or one value for each line, lazy or not.
SwathArray = da.Array | np.ndarray
#: The blocks of a source that hold a segment, each with the rows of it that do.
Blocks = Sequence[tuple[np.ndarray, slice]]

#: Cells along a side of a chunk of the map, unless dask's ``array.chunk-size`` asks for fewer.
_CHUNK_SIDE = 1024
#: The map takes in segments of this many pixels at a time, which is most of a GAC orbit.
_PIXELS_AT_ONCE = 4_000_000
#: Datasets share the placements of only the first steps, because dask computes shared tasks early and holds them all.
_SHARED_STEPS = 2


@dataclass(frozen=True)
class OfLines:
    """One value for each line, which can be indexed as if it were repeated for every pixel."""

    values: np.ndarray
    width: int

    def take(self, pixel: np.ndarray, mode: Literal["raise", "clip"] = "raise") -> np.ndarray:
        return self.values.take(pixel // self.width, mode=mode)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self.values, dtype).repeat(self.width)


#: One band of a segment, as its flattened rows.
Pixels = np.ndarray | OfLines


@dataclass(frozen=True)
class Crossing:
    """A segment of the swath that crosses a chunk of the map, with the task that finds its pixels there."""

    number: int  #: of the segment, in the plan
    chunk: Chunk
    placement: Task | TaskRef


class Plan:
    """Which segments of a swath reach which chunks of a map, and the tasks that place them. Datasets share it."""

    def __init__(
        self,
        cutout: Cutout,
        area: AreaDefinition,
        chunk_shape: tuple[int, ...],
        rule: Rule,
        node: str | None,
        bilinear: bool = False,
    ) -> None:
        samples, line_spacing_rad = survey(area), cutout.scans.line_spacing_rad
        self.cutout, self.area, self.rule = cutout, area, rule
        self.side = tile_side(samples.cell_rad, line_spacing_rad)
        #: The rows and the columns of the chunks.
        self.spans = [
            [range(start, min(start + step, size)) for start in range(0, size, step)]
            for size, step in zip(area.shape, chunk_shape, strict=True)
        ]
        # The segments that the rule prefers go first, since a tile is skipped once no pixel can improve on it.
        self.lookups = lookups_near(cutout, samples, rule, node)[:: -1 if rule.name == "latest" else 1]

        lookups = Layer("scan_lookup", (cutout.token, rule, node, hash(area)))
        tiles = Layer("map_tiles", (hash(area), chunk_shape, self.side, line_spacing_rad))
        placements = Layer("scan_placement", bilinear, [lookups, tiles])
        self.layers = [lookups, tiles, placements]
        #: The crossings that are folded in together.
        self.steps: list[list[Crossing]] = []
        held = math.inf
        for number, lookup in enumerate(self.lookups):
            if held >= _PIXELS_AT_ONCE:
                self.steps.append([])
                held = 0
            held += len(lookup.rows) * cutout.shape[1]
            own_lookup = lookups.add_value((number,), lookup)
            for row, column in _chunks_reached(lookup, samples, chunk_shape, area.shape):
                cells = area, self.spans[0][row], self.spans[1][column], self.side, line_spacing_rad
                own_tiles = tiles.result(row, column) or tiles.add((row, column), tile_chunk, *cells)
                call = place, own_lookup, own_tiles, bilinear
                is_shared = len(self.steps) <= _SHARED_STEPS
                placement = placements.add((number, row, column), *call) if is_shared else Task(None, *call)
                self.steps[-1].append(Crossing(number, (row, column), placement))

    @property
    def chunk_shapes(self) -> dict[Chunk, tuple[int, int]]:
        spans = product(*map(enumerate, self.spans))
        return {(row, column): (len(rows), len(columns)) for (row, rows), (column, columns) in spans}


def chunk_shape_for(shape: tuple[int, int]) -> tuple[int, ...]:
    """Divide a map evenly. Chunks hold whole tiles, so that the result does not depend on them."""
    cells = parse_bytes(dask.config.get("array.chunk-size")) // np.dtype(np.float32).itemsize
    longest_side = max(min(math.isqrt(cells), _CHUNK_SIDE), LARGEST_TILE)
    return tuple(math.ceil(size / math.ceil(size / longest_side) / LARGEST_TILE) * LARGEST_TILE for size in shape)


def _chunks_reached(
    lookup: Lookup, samples: Survey, chunk_shape: tuple[int, ...], shape: tuple[int, int]
) -> list[Chunk]:
    """Return the chunks of the map that lie within one step of a survey sample near the segment."""
    is_near = lookup.fit.is_near(samples.vectors, samples.radius_rad + lookup.margin_rad)
    positions = samples.rows, samples.columns
    bounds = [
        (position[is_near] + sign * step).clip(0, size - 1).astype(int) // chunk_side
        for position, step, size, chunk_side in zip(positions, samples.step, shape, chunk_shape, strict=True)
        for sign in (-1, 1)
    ]
    boxes = set(zip(*(bound.tolist() for bound in bounds), strict=True))
    reached = (product(range(top, bottom + 1), range(left, right + 1)) for top, bottom, left, right in boxes)
    return sorted({chunk for chunks in reached for chunk in chunks})


def segment_pixels(plan: Plan, sources: Sequence[SwathArray]) -> Layer:
    """Return a task for each segment, which gives a list of its flattened rows in each band of each source."""
    lazy, blocks = segment_blocks(plan, sources)
    identity = [source.name if isinstance(source, da.Array) else source for source in sources]
    layer = Layer("segment_pixels", (plan.layers[0].name, identity), lazy)
    for number, own_blocks in enumerate(blocks):
        layer.add((number,), flattened, plan.cutout.shape[1], *own_blocks)
    return layer


def segment_blocks(plan: Plan, sources: Sequence[SwathArray]) -> tuple[list[da.Array], list[list[List]]]:
    """Return the arrays that a layer needs, and for each segment and source the argument that gives its ``Blocks``."""
    sources = [
        source.rechunk({axis: -1 for axis in range(source.ndim) if axis != source.ndim - 2})
        if isinstance(source, da.Array) and source.ndim > 1
        else source
        for source in sources
    ]
    lazy = [source for source in sources if isinstance(source, da.Array)]
    return lazy, [[_blocks(source, lookup.rows) for source in sources] for lookup in plan.lookups]


def _blocks(source: SwathArray, rows: range) -> List:
    if not isinstance(source, da.Array):
        return List(List(source[rows.start : rows.stop], slice(None)))
    axis = max(source.ndim - 2, 0)
    starts, blocks = [0, *accumulate(source.chunks[axis])], []
    for block in range(bisect_right(starts, rows[0]) - 1, bisect_right(starts, rows[-1])):
        index = [block if other == axis else 0 for other in range(source.ndim)]
        blocks.append(List(chunk(source, *index), slice(max(rows.start - starts[block], 0), rows.stop - starts[block])))
    return List(*blocks)


def flattened(width: int, *sources: Blocks) -> list[Pixels]:
    """Return each band of each source."""
    bands: list[Pixels] = []
    for blocks in sources:
        if blocks[0][0].ndim == 1:
            bands.append(OfLines(np.concatenate([block[rows] for block, rows in blocks]), width))
            continue
        parts = [block[..., rows, :] for block, rows in blocks]
        joined = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-2)
        bands.extend(joined.reshape(-1, joined.shape[-2] * width))
    return bands


def fold(
    steps: Sequence[Sequence[Crossing]],
    layer: Layer,
    states: Mapping[Chunk, Any],
    update: Callable[[Any, Sequence[Any]], Any],
    part: Callable[[Crossing], Any],
) -> dict[Chunk, Any]:
    """Add to ``layer`` the tasks that fold the swath into the map, and return a reference to each chunk's last state.

    Parameters
    ----------
    steps
        The crossings, in the groups that are folded in together.
    layer
        It must need the plan's layers, and whatever ``part`` refers to.
    states
        Each chunk's first state, or a task that makes it.
    update
        Takes a state and some parts, and returns the next state. No other task reads a state, so it may be altered.
    part
        Returns the task, or the reference, that gives what one crossing brings.
    """
    states, after = dict(states), None
    for step, crossings in enumerate(steps):
        parts: dict[Chunk, list[Any]] = {}
        for crossing in crossings:
            parts.setdefault(crossing.chunk, []).append(part(crossing))
        for own, own_parts in parts.items():
            states[own] = layer.add((step, *own), _updated, update, states[own], List(*own_parts), after)
        # All chunks take a step before any takes the next. Else dask would finish one chunk first, and meanwhile hold
        # every pixel that the others need.
        if parts and len(states) > 1:
            after = layer.add((step,), _all_done, *(states[own] for own in parts))
    return states


def _updated(update: Callable[[Any, Sequence[Any]], Any], state: Any, parts: Iterable[Any], _after: None) -> Any:
    return update(state, list(parts))


def _all_done(*_states: Any) -> None:
    """Do nothing. As a task, this makes the next step wait until every chunk has taken the last."""
