"""One map from several Scenes, such as those of several satellites. For one it is what ``ScanResampler`` gives."""

from collections.abc import Sequence

import dask
import dask.array as da
import numpy as np
import xarray as xr
from pyresample.geometry import AreaDefinition
from satpy import Scene
from satpy.dataset import combine_metadata

from .fold import Plan, chunk_shape_for
from .mosaic import Band, mosaic
from .resampler import on_map, time_attributes
from .rules import NODES, OVERLAPS, Rule, check_choice

#: These composites are made on the map, since a mosaic has a tenth as many cells as pixels. That gives the same picture
#: only because each takes its pixels one by one, and lacks a value just where an input in one of these units does.
_MADE_ON_THE_MAP = {"day_night": ("K",), "overview": ("K", "%")}
_NO_LINE = -1


def map_scenes(
    scenes: Sequence[Scene],
    name: str,
    area: AreaDefinition,
    *,
    overlap: str = "nadir",
    node: str | None = None,
) -> tuple[xr.DataArray, list[int]]:
    """Return the computed map of a dataset or a composite, and the indices of the Scenes that it shows.

    Parameters
    ----------
    scenes
        Each holds the dataset, or just what ``load([name], generate=False)`` gave. They are left as they are.
    name, area, overlap, node
        As for ``ScanResampler``.
    """
    check_choice("overlap", overlap, OVERLAPS)
    check_choice("node", node, NODES)
    cutouts = [next(iter(scene)).attrs["area"].cutout for scene in scenes]
    times_ms = [cutout.scans.time_ms[cutout.lines] for cutout in cutouts]
    time_ms, first_lines = np.concatenate(times_ms), np.cumsum([0, *map(len, times_ms)])
    rule = Rule(overlap, (int(time_ms.min()), int(time_ms.max())))

    maps = []
    for scene, cutout, first in zip(scenes, cutouts, first_lines, strict=False):
        plan = Plan(cutout, area, chunk_shape_for(area.shape), rule, node)
        maps.append(_map_scene(scene.copy(), name, plan, np.arange(first, first + cutout.shape[0], dtype=np.int32)))
    (dataset, line, rank), *others = maps
    data = dataset.data
    for other, other_line, other_rank in others:
        wins = other_rank < rank
        data, line = da.where(wins, other.data, data), da.where(wins, other_line, line)
        rank = da.minimum(rank, other_rank)

    # The tasks are few and long, so that fusing them would take more time than it saves.
    data, is_shown = dask.persist(data, _lines_shown(data, line, len(time_ms)), optimize_graph=False)
    shown = np.flatnonzero(is_shown.compute())
    result = dataset.copy(data=data)
    if others:
        result.attrs = combine_metadata(*(item.attrs for item, _, _ in maps))
    result.attrs |= time_attributes(time_ms[shown])
    return result, np.unique(np.searchsorted(first_lines, shown, side="right") - 1).tolist()


def _map_scene(scene: Scene, name: str, plan: Plan, lines: np.ndarray) -> tuple[xr.DataArray, da.Array, da.Array]:
    """Return the lazy map, which of ``lines`` each cell is from, and its rank."""
    if name in scene or name not in _MADE_ON_THE_MAP:
        inputs, wanted = {name: generated(scene, name)}, [True]
    else:
        inputs = {key: scene[key] for key in scene.keys()}  # noqa: SIM118 (a Scene iterates over its datasets)
        wanted = [dataset.attrs.get("units") in _MADE_ON_THE_MAP[name] for dataset in inputs.values()]
    sources = [item.data if item.dtype.kind == "f" else item.data.astype(np.float32) for item in inputs.values()]
    bands = [Band(source.dtype, np.nan, is_wanted) for source, is_wanted in zip(sources, wanted, strict=True)]
    (*images, line), rank = mosaic(plan, [*sources, lines], [*bands, Band(lines.dtype, _NO_LINE)])
    for (key, dataset), image in zip(inputs.items(), images, strict=True):
        scene[key] = on_map(dataset, image, plan.area)
    return generated(scene, name), line, rank


def generated(scene: Scene, name: str) -> xr.DataArray:
    """Return a dataset of a Scene, after making it if it is a composite whose inputs are loaded."""
    if name not in scene:
        scene.generate_possible_composites(unload=False)
    if name not in scene:
        raise ValueError(f"{name} cannot be made from these files")
    return scene[name]


def _lines_shown(data: da.Array, line: da.Array, count: int) -> da.Array:
    """Return for each of ``count`` lines whether it gives some cell a value."""

    def in_chunk(own_lines: np.ndarray, is_empty: np.ndarray) -> np.ndarray:
        is_shown = np.zeros(count + 1, bool)
        is_shown[own_lines[~is_empty]] = True
        return is_shown[np.newaxis, np.newaxis, :_NO_LINE]

    is_empty = da.isnan(data).all(axis=tuple(range(data.ndim - 2))).rechunk(line.chunks)
    chunks = da.map_blocks(in_chunk, line, is_empty, new_axis=2, chunks=(1, 1, count), meta=np.empty((0, 0, 0), bool))
    return chunks.any(axis=(0, 1))
