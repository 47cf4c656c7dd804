"""A mosaic: a map in which each cell holds the values of one pixel, chosen by a rule where passes overlap."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import dask.array as da
import numpy as np
from dask.task_spec import List, Task

from ..dataset_kinds import DatasetKind, deviations
from ..graphs import Layer
from .cells import untile
from .fold import Pixels, Plan, SwathArray, fold, segment_pixels
from .placement import Placement
from .rules import NO_RANK, with_missing

#: Tiles are overlaid in batches of this many cells, which stay in the processor's cache.
_BATCH_CELLS = 65_536


@dataclass(frozen=True)
class MosaicBand:
    """How one band of a mosaic is stored, and whether it has a say in the choice of a pixel."""

    dtype: np.dtype
    fill_value: Any  #: what an empty cell holds
    is_wanted: bool = False  #: a pixel that has a value in this band is preferred to one that has none
    kind: DatasetKind = DatasetKind()  # noqa: RUF009 (it is frozen)

    def is_missing(self, values: np.ndarray) -> np.ndarray:
        if self.dtype.kind == "f":
            return np.isnan(values)
        return np.zeros(values.shape, bool) if self.kind.fill_value is None else values == self.kind.fill_value


@dataclass(frozen=True)
class Mosaic:
    """The values and ranks of a map, or of one chunk of it, while passes are still being added."""

    bands: tuple[MosaicBand, ...]
    values: tuple[np.ndarray, ...]  #: (tile, cell) for each band
    rank: np.ndarray  #: (tile, cell)

    @classmethod
    def empty(cls, bands: Sequence[MosaicBand], tiles: int, cells: int) -> "Mosaic":
        """Return a mosaic that takes no memory until something is laid on it."""
        values = (np.broadcast_to(np.array(band.fill_value, band.dtype), (tiles, cells)) for band in bands)
        return cls(tuple(bands), tuple(values), np.broadcast_to(NO_RANK, (tiles, cells)))


def mosaic(plan: Plan, sources: Sequence[SwathArray], bands: Sequence[MosaicBand]) -> tuple[list[da.Array], da.Array]:
    """Return the lazy map of each source, with all of a cell from one pixel, and that pixel's rank.

    ``bands`` describes the sources, one each. Only the blocks that reach the map are computed.
    """
    band_shapes = [source.shape[:-2] for source in sources]
    counts = [math.prod(shape) for shape in band_shapes]
    every_band = tuple(band for band, count in zip(bands, counts, strict=True) for _ in range(count))
    pixels = segment_pixels(plan, sources)
    overlays = Layer("scan_overlay", every_band, [*plan.layers, pixels])
    empty = {
        chunk: Task(None, Mosaic.empty, every_band, math.prod(-(-size // plan.side) for size in shape), plan.side**2)
        for chunk, shape in plan.chunk_shapes.items()
    }
    made = fold(
        plan.steps, overlays, empty, overlay, lambda crossing: List(crossing.placement, pixels.result(crossing.number))
    )

    def image(first: int, band_shape: tuple[int, ...], dtype: Any) -> da.Array:
        layer = Layer("scan_resample", (first, band_shape), [overlays])
        for chunk, shape in plan.chunk_shapes.items():
            layer.add((*(0 for _ in band_shape), *chunk), _image, made[chunk], first, band_shape, shape, plan.side)
        sizes = (*((size,) for size in band_shape), *(tuple(map(len, spans)) for spans in plan.spans))
        return layer.array(sizes, dtype)

    firsts = np.cumsum([0, *counts]).tolist()
    images = [image(first, shape, band.dtype) for first, shape, band in zip(firsts, band_shapes, bands, strict=False)]
    return images, image(firsts[-1], (), NO_RANK.dtype)


def overlay(so_far: Mosaic, parts: Sequence[tuple[Placement, Sequence[Pixels]]]) -> Mosaic:
    """Add each placement and its pixels. In every cell the value of lowest rank stays, and of equal ranks the first.

    It works in place. Doing it twice changes nothing, so dask may repeat it.
    """
    *values, rank = (np.require(array, requirements=["C", "W"]) for array in (*so_far.values, so_far.rank))
    step = _BATCH_CELLS // rank.shape[1]
    for placement, pixels in parts:
        may_win = np.flatnonzero((placement.rank < rank.take(placement.tiles, axis=0)).any(axis=1))
        for start in range(0, len(may_win), step):
            part = placement.take(may_win[start : start + step])
            new_values, new_rank = _gather(so_far.bands, part, pixels)
            held_rank = rank.take(part.tiles, axis=0)
            loses = new_rank >= held_rank
            for band, new_band in zip(values, new_values, strict=True):
                np.copyto(new_band, band.take(part.tiles, axis=0), where=loses)
                band[part.tiles] = new_band
            rank[part.tiles] = np.minimum(new_rank, held_rank, out=held_rank)
    return replace(so_far, values=tuple(values), rank=rank)


def _image(made: Mosaic, first: int, band_shape: tuple[int, ...], shape: tuple[int, int], side: int) -> np.ndarray:
    """Return some bands of a chunk as an image. The rank follows the last band."""
    bands = (*made.values, made.rank)[first : first + math.prod(band_shape)]
    return untile(bands, shape, side).reshape(*band_shape, *shape)


def _gather(
    bands: Sequence[MosaicBand], placement: Placement, pixels: Sequence[Pixels]
) -> tuple[list[np.ndarray], np.ndarray]:
    """Return the values of a placement in each band, and their ranks."""
    index = placement.pixel.astype(np.intp)
    values = [own.take(index, mode="clip") for own in pixels]
    is_missing = [band.is_missing(own) for band, own in zip(bands, values, strict=True) if band.is_wanted]
    for number, band in enumerate(bands):
        if placement.neighbours and band.dtype.kind == "f" and not band.kind.holds_flags:
            values[number] = _interpolated(placement, pixels[number], values[number], band.kind.period)
    return values, with_missing(placement.rank, is_missing)


def _interpolated(placement: Placement, pixels: Pixels, nearest: np.ndarray, period: float | None) -> np.ndarray:
    """Interpolate among those of the four surrounding pixels that have a value, if the nearest has one."""
    line_step, line_weight, column_step, column_weight = placement.neighbours
    others = (
        (line_step, line_weight * (1 - column_weight)),
        (column_step, (1 - line_weight) * column_weight),
        (line_step + column_step, line_weight * column_weight),
    )
    change, total_weight, lowest = np.zeros_like(nearest), np.ones_like(nearest), nearest
    with np.errstate(invalid="ignore", divide="ignore"):
        for step, weight in others:
            other = pixels.take(placement.pixel + step, mode="clip")
            difference = other - nearest
            if period:
                difference, lowest = deviations(difference, 0, period), np.fmin(lowest, other)
            is_known = np.isfinite(difference)
            change += np.where(is_known, weight * difference, 0)
            total_weight -= np.where(is_known, 0, weight)
        result = nearest + np.where(total_weight > 0, change / total_weight, 0)
    if period:  # Keep to the dataset's own range, which is centred on 0 if it has negative values.
        start = np.where(lowest < 0, -period / 2, 0).astype(result.dtype)
        result = np.where((result < start) | (result > start + period), (result - start) % period + start, result)
    return result
