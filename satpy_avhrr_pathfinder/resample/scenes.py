"""One map from several Scenes, such as several satellites'. For one Scene it equals what ``ScanResampler`` gives."""

import uuid
from collections.abc import Sequence
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.array.core import normalize_chunks, slices_from_chunks
from pyresample.geometry import AreaDefinition
from satpy import Scene
from satpy.dataset import combine_metadata

from ..dataset_kinds import as_floats
from ..graphs import Layer
from ..threads import compute
from .fold import Plan, chunk_shape_for
from .mosaic import MosaicBand, mosaic
from .resampler import on_map, time_attributes
from .rules import NO_RANK, NODES, OVERLAPS, Rule, check_choice
from .scans import Cutout

#: These composites are made on the map, since a mosaic has a tenth as many cells as pixels. That gives the same picture
#: only because each takes its pixels one by one, and lacks a value just where an input in one of these units does.
_MADE_ON_THE_MAP = {"day_night": ("K",), "overview": ("K", "%")}
_NO_LINE = -1


class SceneMosaic:
    """The map of a dataset or a composite, to which Scenes are added one after another. It keeps nothing of them.

    The map has floats with NaN for no value, even if the dataset has classes. A pixel without a value, such as one
    whose cloud has been masked, gives way to a pixel of any other pass.

    Parameters
    ----------
    name, area, overlap, node
        As for ``ScanResampler``.
    span_ms
        A time before all lines and one after them, in milliseconds since 1970.
    """

    def __init__(
        self,
        name: str,
        area: AreaDefinition,
        span_ms: tuple[int, int],
        *,
        overlap: str = "nadir",
        node: str | None = None,
    ) -> None:
        check_choice("overlap", overlap, OVERLAPS)
        check_choice("node", node, NODES)
        self._name, self._area, self._rule, self._node = name, area, Rule(overlap, span_ms), node
        self._times_ms: list[np.ndarray] = []
        self._attributes: list[dict[str, Any]] = []
        self._map: xr.DataArray | None = None
        self._line, self._rank = np.empty(area.shape, np.int32), np.empty(area.shape, NO_RANK.dtype)

    def add(self, scene: Scene) -> None:
        """Map a Scene now. It holds the dataset, or what ``load([name], generate=False)`` gave, and is not changed."""
        cutout = _cutout(scene)
        plan = Plan(cutout, self._area, chunk_shape_for(self._area.shape), self._rule, self._node)
        lines = sum(map(len, self._times_ms)) + np.arange(cutout.shape[0], dtype=np.int32)
        dataset, line, rank = _map_scene(scene.copy(), self._name, plan, lines)
        is_first = self._map is None
        held = dataset.copy(False, np.empty(dataset.shape, dataset.dtype)) if self._map is None else self._map

        def keep_better(*new: np.ndarray, block_info: dict) -> np.ndarray:
            cells: Any = (..., *(slice(*bounds) for bounds in block_info[2]["array-location"]))
            is_better = is_first or new[2] < self._rank[cells]
            for array, values in zip((held.data, self._line, self._rank), new, strict=True):
                np.copyto(array[cells], values, where=is_better)
            return np.empty((0,) * new[0].ndim)

        data = dataset.data.rechunk((*dataset.shape[:-2], *line.chunks))
        nothing = np.empty((0,) * data.ndim)
        updates = da.map_blocks(keep_better, data, line, rank, meta=nothing, name=f"scene_mosaic-{uuid.uuid4().hex}")
        compute(*updates.to_delayed(optimize_graph=False).ravel())
        self._map = held
        self._times_ms.append(cutout.scans.time_ms[cutout.lines])
        self._attributes.append(dataset.attrs)

    def result(self) -> tuple[xr.DataArray, list[np.ndarray]]:
        """Return the map, and for each Scene that was added, which of its lines give some cell a value."""
        if self._map is None:
            raise ValueError(f"there are no lines from which to map {self._name}")
        values, time_ms = self._map.data, np.concatenate(self._times_ms)
        is_shown = np.zeros(len(time_ms) + 1, bool)
        is_shown[self._line[~np.isnan(values).all(axis=tuple(range(values.ndim - 2)))]] = True
        is_shown = is_shown[:_NO_LINE]
        result = self._map.copy(False, _in_chunks(values))
        attributes = combine_metadata(*self._attributes) if self._attributes[1:] else result.attrs
        result.attrs = attributes | time_attributes(time_ms[is_shown])
        return result, np.split(is_shown, np.cumsum([*map(len, self._times_ms)])[:-1])


def map_scenes(
    scenes: Sequence[Scene], name: str, area: AreaDefinition, *, overlap: str = "nadir", node: str | None = None
) -> tuple[xr.DataArray, list[int]]:
    """Return the :class:`SceneMosaic` of some Scenes, and the indices of those that it shows."""
    time_ms = np.concatenate([cutout.scans.time_ms[cutout.lines] for cutout in map(_cutout, scenes)])
    made = SceneMosaic(name, area, (int(time_ms.min()), int(time_ms.max())), overlap=overlap, node=node)
    for scene in scenes:
        made.add(scene)
    result, is_shown = made.result()
    return result, [index for index, lines in enumerate(is_shown) if lines.any()]


def _in_chunks(values: np.ndarray) -> da.Array:
    """Return a map as a dask array of views, where ``da.from_array`` would copy it."""
    chunks = normalize_chunks((*values.shape[:-2], *chunk_shape_for(values.shape[-2:])), values.shape)
    layer = Layer("scene_mosaic", uuid.uuid4().hex)
    for index, cells in zip(np.ndindex(*map(len, chunks)), slices_from_chunks(chunks), strict=True):
        layer.add_value(index, values[cells])
    return layer.array(chunks, values.dtype)


def _cutout(scene: Scene) -> Cutout:
    return next(iter(scene)).attrs["area"].cutout


def _map_scene(scene: Scene, name: str, plan: Plan, lines: np.ndarray) -> tuple[xr.DataArray, da.Array, da.Array]:
    """Return the lazy map, which of ``lines`` each cell is from, and its rank."""
    if name in scene or name not in _MADE_ON_THE_MAP:
        inputs, wanted = {name: generated(scene, name)}, [True]
    else:
        inputs = {key: scene[key] for key in scene.keys()}  # noqa: SIM118 (a Scene iterates over its datasets)
        wanted = [dataset.attrs.get("units") in _MADE_ON_THE_MAP[name] for dataset in inputs.values()]
    sources = [as_floats(item) for item in inputs.values()]
    bands = [MosaicBand(source.dtype, np.nan, is_wanted) for source, is_wanted in zip(sources, wanted, strict=True)]
    (*images, line), rank = mosaic(plan, [*sources, lines], [*bands, MosaicBand(lines.dtype, _NO_LINE)])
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
