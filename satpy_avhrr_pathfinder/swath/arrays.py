"""The lazy arrays of a Scene's files. Their graphs hold paths, offsets and per-line numbers."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef
from dask.utils import parse_bytes

from ..calibration import scan_motor
from ..calibration.channels import ChannelCalibration, channel_calibration
from ..calibration.coefficients import Recipe, pathfinder_recipe
from ..flags import Flag, has
from ..geolocation import angles, track
from ..level1b.file import read_records
from ..version import __version__
from . import noise, pixels
from .granule import Granule
from .merge import Block, merged_blocks

#: Just over 4 MB of float32, from which size numpy asks the system for huge pages, which are quicker to get.
_BLOCK_PIXELS = 1_100_000
_ANGLES: dict[str, tuple[Callable[..., np.ndarray], str]] = {
    "solar_zenith_angle": (angles.solar_zenith, "sun"),
    "solar_azimuth_angle": (angles.azimuth, "sun"),
    "sensor_zenith_angle": (partial(angles.zenith, near=True), "satellite"),
    "sensor_azimuth_angle": (angles.azimuth, "satellite"),
}


@dataclass(frozen=True)
class _Layer:
    """One task for each block, and the layers that those tasks draw on."""

    name: str
    graph: HighLevelGraph
    tasks: dict[Any, Any]

    def result(self, index: int) -> TaskRef | None:
        return TaskRef((self.name, index)) if (self.name, index) in self.tasks else None


class Swath:
    """The scan lines of one or more files."""

    def __init__(self, granules: Sequence[Granule]) -> None:
        self.width, self.options = granules[0].file.layout.width, granules[0].options
        block_pixels = min(_BLOCK_PIXELS, parse_bytes(dask.config.get("array.chunk-size")) // 4)
        self.blocks = merged_blocks(granules, max(block_pixels // self.width, 1))
        self.granules = list(dict.fromkeys(block.granule for block in self.blocks))
        self.time = self.gather(lambda granule: granule.geolocation.time)
        self.acq_time = self.time.astype("datetime64[ns]")
        self._chunks = tuple(len(block.lines) for block in self.blocks)
        sources = [granule.file.source.token for granule in granules]
        self._token = tokenize(__version__, sources, repr(self.options), self._chunks)
        self._calibrations: dict[tuple[Granule, Recipe], ChannelCalibration] = {}
        self._unmasked_layers: dict[Recipe, _Layer] = {}

    def gather(self, table: Callable[[Granule], np.ndarray]) -> np.ndarray:
        """Return the swath's rows of a table that each file has."""
        tables = {granule: table(granule) for granule in self.granules}
        return np.concatenate([tables[block.granule][block.lines] for block in self.blocks])

    def calibration(self, granule: Granule, recipe: Recipe) -> ChannelCalibration:
        if (granule, recipe) not in self._calibrations:
            self._calibrations[granule, recipe] = channel_calibration(granule.calibration, recipe)
        return self._calibrations[granule, recipe]

    def _layer(
        self, label: str, call: Callable[[int, Block], tuple | None], *needs: _Layer, axes: tuple[int, ...] = ()
    ) -> _Layer:
        """``call`` gives each block's function and arguments, or None if the block has no such task."""
        name = f"avhrr_{label}-{self._token}"
        calls = {(name, index, *axes): call(index, block) for index, block in enumerate(self.blocks)}
        tasks: dict[Any, Any] = {key: Task(key, *parts) for key, parts in calls.items() if parts}
        needed = [layer for layer in needs if layer.tasks]
        own = HighLevelGraph({name: tasks}, {name: {layer.name for layer in needed}})
        return _Layer(name, HighLevelGraph.merge(own, *(layer.graph for layer in needed)), tasks)

    def _image(self, label: str, call: Callable[[int, Block], tuple], *needs: _Layer) -> da.Array:
        layer = self._layer(label, call, *needs, axes=(0,))
        return da.Array(layer.graph, layer.name, (self._chunks, (self.width,)), meta=np.empty((0, 0), np.float32))

    @cached_property
    def _records(self) -> _Layer:
        return self._layer("records", lambda _, block: _read(block.granule, block.lines))

    @cached_property
    def _noise(self) -> _Layer:
        """The scan-motor test. Its screen uses the temperatures that most loads want anyway."""
        tested = {
            granule: noise.NoiseWarning(granule.name) for granule in self.granules if noise.is_tested(granule.file)
        }
        recipes = {channel: pathfinder_recipe(channel) for channel in scan_motor.NEEDED_CHANNELS}
        temperatures = [self._unmasked(recipes[channel]) for channel in ("4", "5")] if tested else []

        def call(index: int, block: Block) -> tuple | None:
            if block.granule not in tested:
                return None
            calibrations = {channel: self.calibration(block.granule, recipe) for channel, recipe in recipes.items()}
            around = noise.surroundings(block.granule.file, block.lines, calibrations)
            return noise.find_noise, *(layer.result(index) for layer in temperatures), around, tested[block.granule]

        return self._layer("scan_motor_noise", call, *temperatures)

    def counts(self, channel: str) -> da.Array:
        def call(index: int, block: Block) -> tuple:
            file = block.granule.file
            valid = file.lines.switched_on(channel) & ~has(file.lines.flags, Flag.DO_NOT_USE | Flag.NO_VIDEO)
            return pixels.counts, self._records.result(index), file.layout, channel, valid[block.lines]

        return self._image(f"counts_{channel}", call, self._records)

    def _calibrating(self, recipe: Recipe, index: int, block: Block) -> tuple:
        made, layout = self.calibration(block.granule, recipe), block.granule.file.layout
        records = self._records.result(index)
        return pixels.calibrated, records, layout, recipe.channel, made.coefficients[block.lines], made.band

    def _unmasked(self, recipe: Recipe) -> _Layer:
        if recipe not in self._unmasked_layers:
            call = partial(self._calibrating, recipe)
            self._unmasked_layers[recipe] = self._layer(f"{_label(recipe)}_unmasked", call, self._records)
        return self._unmasked_layers[recipe]

    def calibrated(self, recipe: Recipe) -> da.Array:
        if not self._noise.tasks:
            return self._image(_label(recipe), partial(self._calibrating, recipe), self._records)
        unmasked = self._unmasked(recipe)

        def call(index: int, _: Block) -> tuple:
            return pixels.masked, unmasked.result(index), self._noise.result(index)

        return self._image(_label(recipe), call, unmasked, self._noise)

    @cached_property
    def positions(self) -> tuple[da.Array, da.Array]:
        """Longitude and latitude."""
        both = self._layer("positions", lambda _, block: (track.positions, *_geometry(block)))

        def part(label: str, item: int) -> da.Array:
            return self._image(label, lambda index, _: (operator.getitem, both.result(index), item), both)

        return part("longitude", 0), part("latitude", 1)

    def angle(self, name: str) -> da.Array:
        if name == "sun_sensor_azimuth_difference_angle":
            azimuths = self.angle("solar_azimuth_angle"), self.angle("sensor_azimuth_angle")
            return da.map_blocks(angles.azimuth_difference, *azimuths, meta=np.empty((0, 0), np.float32))
        function, body = _ANGLES[name]

        def call(_: int, block: Block) -> tuple:
            return function, *_geometry(block), getattr(block.granule.geolocation, body)[block.lines]

        return self._image(name, call)

    def quality_flags(self) -> da.Array:
        def call(index: int, block: Block) -> tuple:
            return pixels.line_flags, block.granule.flags[block.lines], self._noise.result(index)

        layer = self._layer("quality_flags", call, self._noise)
        return da.Array(layer.graph, layer.name, (self._chunks,), meta=np.empty(0, np.int32))

    def channel_3_select(self) -> da.Array:
        selected = self.gather(lambda granule: granule.file.lines.slot_3).astype(np.int8)
        return da.from_array(selected, (self._chunks,), name=f"avhrr_channel_3_select-{self._token}")

    def qual_flags(self) -> da.Array:
        """Return the seven columns that programs written for ``avhrr_l1b_gaclac`` expect."""

        def table(granule: Granule) -> np.ndarray:
            lines = granule.file.lines
            fatal = has(granule.flags, Flag.DO_NOT_USE)
            # That a fatal line has no position goes without saying, unless NOAA says it.
            no_location = has(np.where(fatal, lines.flags, granule.flags), Flag.NO_LOCATION)
            no_calibration = has(granule.flags, Flag.NOT_CALIBRATED | Flag.NO_VIDEO | Flag.PURE_NOISE)
            columns = [lines.number, fatal, no_calibration, no_location, lines.noaa_sunlit]
            return np.column_stack(columns).astype(np.int32)

        return da.from_array(self.gather(table), (self._chunks, -1), name=f"avhrr_qual_flags-{self._token}")


def _label(recipe: Recipe) -> str:
    return "_".join([recipe.channel, "radiance" if recipe.radiance else "calibrated", *sorted(recipe.corrections)])


def _geometry(block: Block) -> tuple:
    return block.granule.geolocation.track.take(block.lines), block.granule.geolocation.scan


def _read(granule: Granule, lines: np.ndarray) -> tuple:
    return read_records, granule.file.source, granule.file.layout, granule.file.lines.record[lines].astype(np.int32)
