"""The dask graph that takes a swath to a map: what all datasets share, and what each adds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, List, Task, TaskRef
from dask.utils import parse_bytes
from pyresample.geometry import AreaDefinition

from . import mosaic
from .cells import LARGEST_TILE, Survey, survey, tile_chunk, tile_side
from .placement import Lookup, make_lookup, place
from .scans import Window

#: Cells along a side of a chunk of the map, unless dask's ``array.chunk-size`` asks for fewer.
_CHUNK_SIDE = 1024
#: The map takes in stretches of this many pixels at a time, which is most of a GAC orbit.
_PIXELS_AT_ONCE = 4_000_000
#: Datasets share the placements of so many steps. dask makes all that are shared at the start, and holds them.
_SHARED_STEPS = 2
#: No pixel extends this far beyond its centre, even in a swath of which only every tenth is kept.
_WIDEST_PIXEL_RAD = 0.05


@dataclass(frozen=True)
class Plan:
    """The tasks that all datasets share, and which stretches reach which chunk."""

    name: str
    tasks: dict[Any, Any]
    side: int  #: of a tile
    spans: list[list[range]]  #: the rows and the columns of the chunks
    source_rows: dict[int, range]  #: of each stretch that is used, those first that win a tie


def chunk_shape_for(shape: tuple[int, int]) -> tuple[int, ...]:
    """Divide a map evenly. Chunks hold whole tiles, so that the result does not depend on them."""
    cells = parse_bytes(dask.config.get("array.chunk-size")) // np.dtype(np.float32).itemsize
    longest_side = max(min(math.isqrt(cells), _CHUNK_SIDE), LARGEST_TILE)
    return tuple(math.ceil(size / math.ceil(size / longest_side) / LARGEST_TILE) * LARGEST_TILE for size in shape)


def make_plan(
    name: str,
    window: Window,
    area: AreaDefinition,
    chunk_shape: tuple[int, ...],
    method: str,
    overlap: str,
    node: str | None,
) -> Plan:
    """Return the tasks that place each stretch in each chunk that it reaches."""
    samples, line_spacing_rad = survey(area), window.scans.line_spacing_rad
    spans = [
        [range(start, min(start + step, size)) for start in range(0, size, step)]
        for size, step in zip(area.shape, chunk_shape, strict=True)
    ]
    plan = Plan(name, {}, tile_side(samples.cell_rad, line_spacing_rad), spans, {})
    for number, stretch in enumerate(window.scans.stretches[:: -1 if overlap == "latest" else 1]):
        if not stretch.surface.is_near(samples.vectors, samples.radius_rad + _WIDEST_PIXEL_RAD).any():
            continue
        if (lookup := make_lookup(stretch, window, overlap == "nadir", node)) is None:
            continue
        for row, column in _chunks_reached(lookup, samples, chunk_shape, area.shape):
            lookup_key, tiles_key = (f"lookup-{name}", number), (f"tiles-{name}", row, column)
            key = name, number, row, column
            cells = area, spans[0][row], spans[1][column]
            plan.tasks[lookup_key] = DataNode(lookup_key, lookup)
            plan.tasks[tiles_key] = Task(tiles_key, tile_chunk, *cells, plan.side, line_spacing_rad)
            plan.tasks[key] = Task(key, place, TaskRef(lookup_key), TaskRef(tiles_key), method == "bilinear")
            plan.source_rows[number] = lookup.rows
    return plan


def _chunks_reached(
    lookup: Lookup, samples: Survey, chunk_shape: tuple[int, ...], shape: tuple[int, int]
) -> list[tuple[int, int]]:
    """Return the chunks that hold a cell for which a sample near the stretch stands."""
    is_near = lookup.surface.is_near(samples.vectors, samples.radius_rad + lookup.margin_rad)
    positions = samples.rows, samples.columns
    bounds = [
        (position[is_near] + sign * step).clip(0, size - 1) // chunk_side
        for position, step, size, chunk_side in zip(positions, samples.step, shape, chunk_shape, strict=True)
        for sign in (-1, 1)
    ]
    boxes = set(zip(*(bound.tolist() for bound in bounds), strict=True))
    reached = (product(range(top, bottom + 1), range(left, right + 1)) for top, bottom, left, right in boxes)
    return sorted({chunk for chunks in reached for chunk in chunks})


def mapped(plan: Plan, sources: Sequence[da.Array], style: mosaic.Style) -> da.Array:
    """Return the lazy map of one array, or of several as its bands. It needs only the blocks that reach the map."""
    line_chunks, width = sources[0].chunks[-2], sources[0].shape[-1]
    sources = [source.rechunk((*source.shape[:-2], line_chunks, width)) for source in sources]
    name = f"scan_resample-{tokenize(plan.name, [source.name for source in sources], style)}"
    first_band = (0,) * len(style.band_shape)
    tasks: dict[Any, Task] = {}

    def add(key: tuple, *call: Any) -> TaskRef:
        tasks[key] = Task(key, *call)
        return TaskRef(key)

    starts = np.cumsum([0, *line_chunks]).tolist()
    pixels = {}
    for number, rows in plan.source_rows.items():
        first, last = np.searchsorted(starts, [rows[0], rows[-1]], side="right") - 1
        blocks = range(first, last + 1)
        references = [_references(source, blocks) for source in sources]
        parts = [slice(max(rows.start - starts[block], 0), rows.stop - starts[block]) for block in blocks]
        pixels[number] = add((f"pixels-{name}", number), mosaic.stretch_pixels, parts, *references)

    chunks: dict[tuple[int, int], Any] = {
        (row, column): Task(None, mosaic.begin, style, (len(rows), len(columns)), plan.side)
        for (row, rows), (column, columns) in product(*map(enumerate, plan.spans))
    }
    # All chunks take a step before any takes the next. Else dask would finish one chunk first, and meanwhile hold
    # every pixel that the others need.
    after = None
    for step, numbers in enumerate(_steps(plan, width)):
        changed = []
        for chunk, so_far in chunks.items():
            keys = {number: key for number in numbers if (key := (plan.name, number, *chunk)) in plan.tasks}
            if keys:
                layers = List(*(List(_placement(plan, key, step), pixels[number]) for number, key in keys.items()))
                chunks[chunk] = add((f"overlay-{name}", step, *chunk), mosaic.overlay, style, so_far, layers, after)
                changed.append(chunks[chunk])
        after = add((f"step-{name}", step), mosaic.all_done, *changed)
    for chunk, made in chunks.items():
        add((name, *first_band, *chunk), mosaic.finish, style, made)

    needs = {plan.name: set(), name: {plan.name}.union(*(source.__dask_layers__() for source in sources))}
    own = HighLevelGraph({plan.name: plan.tasks, name: tasks}, needs)
    graph = HighLevelGraph.merge(*(source.dask for source in sources), own)
    sizes = (*((size,) for size in style.band_shape), *(tuple(map(len, spans)) for spans in plan.spans))
    return da.Array(graph, name, sizes, meta=np.empty((0,) * len(sizes), style.dtype))


def _references(source: da.Array, blocks: range) -> List:
    first_band = (0,) * (source.ndim - 2)
    return List(*(TaskRef((source.name, *first_band, block, 0)) for block in blocks))


def _placement(plan: Plan, key: tuple, step: int) -> Task | TaskRef:
    """Return the shared placement, or late in a long swath a task that makes it only when it is needed."""
    return TaskRef(key) if step < _SHARED_STEPS else Task(None, place, *plan.tasks[key].args)


def _steps(plan: Plan, width: int) -> list[list[int]]:
    """Return the stretches that are overlaid together, so that memory does not grow with the number of orbits."""
    steps: list[list[int]] = []
    held = math.inf
    for number, rows in plan.source_rows.items():
        if held >= _PIXELS_AT_ONCE:
            steps.append([])
            held = 0
        steps[-1].append(number)
        held += len(rows) * width
    return steps
