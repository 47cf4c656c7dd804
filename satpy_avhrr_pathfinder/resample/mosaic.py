"""Take a dataset's values to their cells, and choose among the passes that reach a cell."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .cells import untile
from .placement import EDGE_RANK, NO_RANK, Placement

#: Added to the rank of a pixel that is second best, so that it gives way to any other.
_SECOND_BEST = np.uint16(EDGE_RANK + 1)
#: Tiles are overlaid in batches of this many cells, which stay in the processor's cache.
_BATCH_CELLS = 65_536


@dataclass(frozen=True)
class Style:
    """What a dataset's values are like."""

    band_shape: tuple[int, ...]  #: its dimensions other than lines and pixels
    dtype: np.dtype
    fill_value: Any  #: what an empty cell holds
    missing_value: Any  #: what stands for no value among integers, if anything does
    is_direction: bool  #: they are degrees that wrap round
    #: Given (band, ...) values, returns which pixels are second best, and which have no value. By default those are
    #: the pixels that lack some of their bands, and those that lack all.
    judge: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]] | None = None


@dataclass(frozen=True)
class Mosaic:
    """A chunk of the map while it is made."""

    shape: tuple[int, int]
    side: int  #: of a tile
    values: np.ndarray  #: (band, tile, cell)
    rank: np.ndarray  #: (tile, cell)


def stretch_pixels(rows: Sequence[slice], *sources: Sequence[np.ndarray]) -> np.ndarray:
    """Return (band, pixel): some rows of each block, flattened. A source has bands, or else is one of the bands."""
    parts = [block[..., chosen, :] for blocks in sources for block, chosen in zip(blocks, rows, strict=True)]
    joined = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-2)
    return joined.reshape(-1, joined.shape[-2] * joined.shape[-1] // len(sources))


def begin(style: Style, shape: tuple[int, int], side: int) -> Mosaic:
    """Return an empty chunk. It takes no memory."""
    down, across = (-(-size // side) for size in shape)
    rank = np.broadcast_to(np.uint16(NO_RANK), (down * across, side**2))
    values = np.broadcast_to(np.array(style.fill_value, style.dtype), (math.prod(style.band_shape), *rank.shape))
    return Mosaic(shape, side, values, rank)


def overlay(style: Style, so_far: Mosaic, layers: Sequence[Sequence[Any]], _after: None = None) -> Mosaic:
    """Add each placement and its pixels. In every cell the value of lowest rank stays, and of equal ranks the first."""
    values, rank = so_far.values.copy(), so_far.rank.copy()
    step = _BATCH_CELLS // so_far.side**2
    for placement, pixels in layers:
        may_win = np.flatnonzero((placement.rank < rank.take(placement.tiles, axis=0)).any(axis=1))
        for start in range(0, len(may_win), step):
            part = placement.take(may_win[start : start + step])
            new_values, new_rank = _gather(style, part, pixels)
            held_rank = rank.take(part.tiles, axis=0)
            loses = new_rank >= held_rank
            for band, new_band in zip(values, new_values, strict=True):
                np.copyto(new_band, band.take(part.tiles, axis=0), where=loses)
                band[part.tiles] = new_band
            rank[part.tiles] = np.minimum(new_rank, held_rank, out=held_rank)
    return replace(so_far, values=values, rank=rank)


def all_done(*_mosaics: Mosaic) -> None:
    """Stand in the graph for a step that every chunk has taken."""


def finish(style: Style, made: Mosaic) -> np.ndarray:
    """Return the chunk as an image."""
    return untile(made.values, made.shape, made.side).reshape(*style.band_shape, *made.shape)


def _take(pixels: np.ndarray, index: np.ndarray) -> np.ndarray:
    """Take band by band, since numpy would first copy bands that are not contiguous."""
    index, values = index.astype(np.intp), np.empty((len(pixels), *index.shape), pixels.dtype)
    for band, result in zip(pixels, values, strict=True):
        band.take(index, mode="clip", out=result)
    return values


def _gather(style: Style, placement: Placement, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the values of a placement, and their ranks. A pixel without a value loses its rank."""
    values, rank, is_float = _take(pixels, placement.pixel), placement.rank, style.dtype.kind == "f"
    if placement.neighbours and is_float:
        values = _interpolated(placement, pixels, values, style.is_direction)
    if style.judge:
        rank = _demoted(rank, *style.judge(values))
    elif is_float or style.missing_value is not None:
        is_missing = np.isnan(values) if is_float else values == style.missing_value
        if is_missing.any():
            rank = _demoted(rank, is_missing.any(axis=0), is_missing.all(axis=0))
    return values, rank


def _demoted(rank: np.ndarray, is_second_best: np.ndarray, has_no_value: np.ndarray) -> np.ndarray:
    rank = rank + _SECOND_BEST * (is_second_best & (rank != NO_RANK))
    rank[has_no_value] = NO_RANK
    return rank


def _interpolated(placement: Placement, pixels: np.ndarray, nearest: np.ndarray, is_direction: bool) -> np.ndarray:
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
            other = _take(pixels, placement.pixel + step)
            difference = other - nearest
            if is_direction:
                difference, lowest = (difference + 180) % 360 - 180, np.fmin(lowest, other)
            is_known = np.isfinite(difference)
            change += np.where(is_known, weight * difference, 0)
            total_weight -= np.where(is_known, 0, weight)
        result = nearest + np.where(total_weight > 0, change / total_weight, 0)
    if is_direction:  # keep to the dataset's own range: from -180 degrees if it has negative values, or else from 0
        start = np.where(lowest < 0, -180, 0).astype(result.dtype)
        result = np.where((result < start) | (result > start + 360), (result - start) % 360 + start, result)
    return result
