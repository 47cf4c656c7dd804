"""One map from several Scenes, such as several satellites'. For one Scene it equals what ``ScanResampler`` gives."""

import uuid
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.task_spec import List
from pyresample.geometry import AreaDefinition
from satpy import Scene
from satpy.dataset import combine_metadata

from ..dataset_kinds import as_floats
from ..graphs import Layer, chunk
from ..threads import compute
from .fold import Plan, chunk_shape_for
from .mosaic import MosaicBand, mosaic
from .resampler import on_map, time_attributes
from .rules import NODES, OVERLAPS, Rule, check_choice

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
        #: For each chunk of the map: its values, the line that each cell comes from, and the rank of its pixel.
        self._chunks: dict[tuple[int, ...], tuple[np.ndarray, ...]] = {}

    def add(self, scene: Scene) -> None:
        """Map a Scene now. It holds the dataset, or what ``load([name], generate=False)`` gave, and is not changed."""
        cutout = next(iter(scene)).attrs["area"].cutout
        plan = Plan(cutout, self._area, chunk_shape_for(self._area.shape), self._rule, self._node)
        lines = sum(map(len, self._times_ms)) + np.arange(cutout.shape[0], dtype=np.int32)
        dataset, line, rank = _map_scene(scene.copy(), self._name, plan, lines)
        data = dataset.data.rechunk((*dataset.shape[:-2], *line.chunks))
        updates, held = Layer("scene_update", None, [data, line, rank]), Layer("scene_mosaic", uuid.uuid4().hex)
        for index in np.ndindex(data.numblocks):
            blocks = chunk(data, *index), chunk(line, *index[-2:]), chunk(rank, *index[-2:])
            updates.add(index, partial(self._keep_better, index), *blocks)
        updates.add((), len, List(*(updates.result(*index) for index in np.ndindex(data.numblocks))))
        compute(updates.delayed(), optimize_graph=False)

        for index, (values, _, _) in self._chunks.items():
            held.add_value(index, values)
        self._map = dataset.copy(deep=False, data=held.array(data.chunks, data.dtype))
        self._times_ms.append(cutout.scans.time_ms[cutout.lines])
        self._attributes.append(dataset.attrs)

    def _keep_better(self, index: tuple[int, ...], *new: np.ndarray) -> None:
        if old := self._chunks.get(index):
            is_better = new[2] < old[2]
            for array, values in zip(old, new, strict=True):
                np.copyto(array, values, where=is_better)
        else:
            self._chunks[index] = tuple(np.require(array, requirements="W") for array in new)

    def result(self) -> tuple[xr.DataArray, list[np.ndarray]]:
        """Return the map, and for each Scene that was added, which of its lines give some cell a value."""
        assert self._map is not None, "a Scene must be added first"
        time_ms = np.concatenate(self._times_ms)
        is_shown = np.zeros(len(time_ms) + 1, bool)
        for values, line, _ in self._chunks.values():
            is_shown[line[~np.isnan(values).all(axis=tuple(range(values.ndim - 2)))]] = True
        is_shown, result = is_shown[:_NO_LINE], self._map.copy(deep=False)
        # satpy cannot compare attributes that have an item for each file, such as the space counts.
        of_each_file = {key for own in self._attributes for key, value in own.items() if _is_list_of_figures(value)}
        shared = [{key: own[key] for key in own.keys() - of_each_file} for own in self._attributes]
        attributes = combine_metadata(*shared) if shared[1:] else result.attrs
        result.attrs = attributes | time_attributes(time_ms[is_shown])
        return result, np.split(is_shown, np.cumsum([*map(len, self._times_ms)])[:-1])


def _is_list_of_figures(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind == "f"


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
