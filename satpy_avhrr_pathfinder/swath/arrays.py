"""The lazy arrays of a Scene's files. Their graphs hold paths, offsets and per-line numbers."""

import operator
from collections.abc import Callable, Sequence
from datetime import datetime
from functools import cached_property, partial

import dask
import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.utils import parse_bytes

from ..calibration import scan_motor
from ..calibration.channels import ChannelCalibration, channel_calibration
from ..calibration.coefficients import Recipe, pathfinder_recipe
from ..cloud.noise import measured_noise
from ..flags import Flag, has
from ..geolocation import geometry, land
from ..geolocation.heights import ETOPO5
from ..graphs import Layer, chunk
from ..level1b.cloud_mask import cloud_classes, cloud_test_words, trusted_lines
from ..level1b.file import read_records
from ..version import __version__
from . import noise, pixels
from .granule import Granule
from .merge import Block, merged_blocks

#: Just over 4 MB of float32, from which size numpy asks the system for huge pages, which are quicker to get.
_BLOCK_PIXELS = 1_100_000
_ANGLES: dict[str, tuple[Callable[..., np.ndarray], str]] = {
    "solar_zenith_angle": (geometry.solar_zenith, "sun"),
    "solar_azimuth_angle": (geometry.azimuth, "sun"),
    "sensor_zenith_angle": (geometry.sensor_zenith, "satellite"),
    "sensor_azimuth_angle": (geometry.azimuth, "satellite"),
}
#: Given a block and its index, returns the function of its task and the arguments, or None if it has no such task.
_Call = Callable[[int, Block], tuple | None]


class Swath:
    """The scan lines of one or more files, each scan once, or else the given ``blocks`` of them."""

    def __init__(self, granules: Sequence[Granule], blocks: Sequence[Block] | None = None) -> None:
        self.width, self.options = granules[0].file.layout.width, granules[0].options
        block_pixels = min(_BLOCK_PIXELS, parse_bytes(dask.config.get("array.chunk-size")) // 4)
        self.blocks = blocks or merged_blocks(granules, max(block_pixels // self.width, 1))
        #: The files that give lines. The others have only had their part in the calibration.
        self.granules = list(dict.fromkeys(block.granule for block in self.blocks))
        self.time = self.gather(lambda granule: granule.geolocation.time)
        self.acq_time = self.time.astype("datetime64[ns]")
        self.all_granules = granules
        self._chunks = tuple(len(block.lines) for block in self.blocks)
        sources = [granule.file.source.token for granule in granules]
        lines = [(block.granule.file.source.token, block.lines, block.flags) for block in self.blocks]
        self._token = tokenize(__version__, sources, repr(self.options), lines)
        self._calibrations: dict[tuple[Granule, Recipe], ChannelCalibration] = {}
        self._radiance_noise: dict[tuple[Granule, str], float] = {}
        self._unmasked_layers: dict[Recipe, Layer] = {}
        self._bodies: dict[str, list[np.ndarray]] = {}  # the vectors of the Sun and the satellite in each block

    @property
    def start_time(self) -> datetime:
        return self.time.min().item()

    @property
    def end_time(self) -> datetime:
        return self.time.max().item()

    def take(self, rows: np.ndarray) -> "Swath":
        """Return the swath of some rows, which must rise. It has the same values, and reads only those lines."""
        starts = np.cumsum([0, *self._chunks])
        if not len(rows) or rows[0] < 0 or rows[-1] >= starts[-1] or (np.diff(rows) <= 0).any():
            raise ValueError(f"the rows must rise, and be at least one of the swath's {starts[-1]}")
        parts = zip(self.blocks, starts[:-1], np.split(rows, np.searchsorted(rows, starts[1:-1])), strict=True)
        swath = Swath(self.all_granules, [block.take(part - start) for block, start, part in parts if len(part)])
        swath._calibrations, swath._radiance_noise = self._calibrations, self._radiance_noise
        return swath

    def gather(self, table: Callable[[Granule], np.ndarray]) -> np.ndarray:
        """Return the swath's rows of a table that each file has."""
        tables = {granule: table(granule) for granule in self.granules}
        return np.concatenate([tables[block.granule][block.lines] for block in self.blocks])

    def calibration(self, granule: Granule, recipe: Recipe) -> ChannelCalibration:
        if (granule, recipe) not in self._calibrations:
            self._calibrations[granule, recipe] = channel_calibration(granule.calibration, recipe)
        return self._calibrations[granule, recipe]

    def radiance_noise(self, granule: Granule, channel: str) -> float:
        """Return the noise of a thermal channel in one of the files."""
        if (granule, channel) not in self._radiance_noise:
            coefficients = self.calibration(granule, pathfinder_recipe(channel)).coefficients
            measured = measured_noise(granule.calibration, channel, coefficients, granule.file.layout.bits)
            self._radiance_noise[granule, channel] = measured
        return self._radiance_noise[granule, channel]

    def layer(
        self, label: str, call: _Call, *needs: Layer | da.Array, variant: object = None, axes: tuple[int, ...] = ()
    ) -> Layer:
        """Return a task for each block. ``variant`` tells apart layers of one label; ``axes`` end each index."""
        layer = Layer(f"avhrr_{label}", (self._token, repr(variant)), needs)
        for index, block in enumerate(self.blocks):
            if parts := call(index, block):
                layer.add((index, *axes), *parts)
        return layer

    def image(
        self, label: str, call: _Call, *needs: Layer | da.Array, variant: object = None, dtype: type = np.float32
    ) -> da.Array:
        """Return an image, of which one task makes each block."""
        layer = self.layer(label, call, *needs, variant=variant, axes=(0,))
        return layer.array((self._chunks, (self.width,)), dtype)

    def _table(self, label: str, table: np.ndarray) -> da.Array:
        """Return an array that needs no pixels."""
        layer = Layer(f"avhrr_{label}", self._token)
        for index, part in enumerate(np.split(table, np.cumsum(self._chunks[:-1], dtype=int))):
            layer.add((index, *(0 for _ in table.shape[1:])), np.copy, part)
        return layer.array((self._chunks, *((size,) for size in table.shape[1:])), table.dtype)

    @cached_property
    def records(self) -> Layer:
        """The bytes of each block."""

        def call(_: int, block: Block) -> tuple:
            file = block.granule.file
            return read_records, file.source, file.layout, file.lines.record[block.lines].astype(np.int32)

        return self.layer("records", call)

    @cached_property
    def _noise(self) -> Layer:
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

        return self.layer("motor_noise", call, *temperatures)

    def counts(self, channel: str) -> da.Array:
        def call(index: int, block: Block) -> tuple:
            file = block.granule.file
            valid = file.lines.has_counts(channel) & ~has(file.lines.flags, Flag.DO_NOT_USE | Flag.NO_VIDEO)
            return pixels.counts, self.records.result(index), file.layout, channel, valid[block.lines]

        return self.image(f"counts_{channel}", call, self.records)

    def _calibrating(self, recipe: Recipe, index: int, block: Block) -> tuple:
        made, layout = self.calibration(block.granule, recipe), block.granule.file.layout
        calibration = made.conversion.take(block.lines), self.options.clip_negative_radiances
        return pixels.calibrated, self.records.result(index), layout, recipe.channel, *calibration

    def _unmasked(self, recipe: Recipe) -> Layer:
        if recipe not in self._unmasked_layers:
            label, call = f"unmasked_{recipe.channel}", partial(self._calibrating, recipe)
            self._unmasked_layers[recipe] = self.layer(label, call, self.records, variant=_variant(recipe))
        return self._unmasked_layers[recipe]

    def calibrated(self, recipe: Recipe) -> da.Array:
        label = f"channel_{recipe.channel}"
        if not len(self._noise):
            return self.image(label, partial(self._calibrating, recipe), self.records, variant=_variant(recipe))
        unmasked = self._unmasked(recipe)

        def call(index: int, _: Block) -> tuple:
            return pixels.masked, unmasked.result(index), self._noise.result(index)

        return self.image(label, call, unmasked, self._noise)

    @cached_property
    def _lift(self) -> Layer:
        """How the height of the ground moves each pixel. It has no tasks unless that is asked for."""

        def call(index: int, _: Block) -> tuple | None:
            return (geometry.terrain_lift, self._geometries[index]) if self.options.terrain else None

        return self.layer("terrain", call)

    def _geometry(self, index: int, block: Block) -> tuple:
        return self._geometries[index], self._lift.result(index)

    @cached_property
    def _geometries(self) -> list[geometry.Geometry]:
        return [block.granule.geolocation.geometry(block.lines) for block in self.blocks]

    def _from_images(self, label: str, function: Callable[..., np.ndarray], *images: da.Array) -> da.Array:
        return self.image(label, lambda index, _: (function, *(chunk(image, index, 0) for image in images)), *images)

    @cached_property
    def positions(self) -> tuple[da.Array, da.Array]:
        """Longitude and latitude."""
        both = self.layer("positions", lambda *block: (geometry.positions, *self._geometry(*block)), self._lift)

        def part(label: str, item: int) -> da.Array:
            return self.image(label, lambda index, _: (operator.getitem, both.result(index), item), both)

        return part("longitude", 0), part("latitude", 1)

    def angle(self, name: str) -> da.Array:
        if name == "sun_sensor_azimuth_difference_angle":
            azimuths = self.angle("solar_azimuth_angle"), self.angle("sensor_azimuth_angle")
            return self._from_images("relative_azimuth", geometry.azimuth_difference, *azimuths)
        function, body = _ANGLES[name]
        if body not in self._bodies:
            self._bodies[body] = [getattr(block.granule.geolocation, body)(block.lines) for block in self.blocks]

        def call(index: int, block: Block) -> tuple:
            return function, *self._geometry(index, block), self._bodies[body][index]

        return self.image(name.removesuffix("_angle"), call, self._lift)

    def local_solar_time(self) -> da.Array:
        longitude = self.positions[0]

        def call(index: int, block: Block) -> tuple:
            return geometry.mean_solar_time_h, chunk(longitude, index, 0), block.granule.geolocation.time[block.lines]

        return self.image("local_solar_time", call, longitude)

    def level1b_cloud_mask(self) -> da.Array:
        return self._stored_cloud("level1b_cloud_mask", cloud_classes, np.uint8)

    def cloud_flags(self) -> da.Array:
        return self._stored_cloud("cloud_flags", cloud_test_words, np.uint16)

    def _stored_cloud(self, label: str, decode: Callable[..., np.ndarray], dtype: type) -> da.Array:
        trusted = {granule: trusted_lines(granule.file) for granule in self.granules}

        def call(index: int, block: Block) -> tuple:
            return decode, self.records.result(index), block.granule.file.layout, trusted[block.granule][block.lines]

        return self.image(label, call, self.records, dtype=dtype)

    def surface_altitude(self) -> da.Array:
        return self._from_images("surface_altitude", (self.options.terrain or ETOPO5).at, *self.positions)

    def land_mask(self) -> da.Array:
        land.require_shoreline()
        return self._from_images("land_mask", land.land_mask, *self.positions)

    def quality_flags(self) -> da.Array:
        def call(index: int, block: Block) -> tuple:
            return pixels.line_flags, block.flags, self._noise.result(index)

        return self.layer("quality_flags", call, self._noise).array((self._chunks,), np.int32)

    def channel_3_select(self) -> da.Array:
        return self._table("channel_3_select", self.gather(lambda granule: granule.file.lines.slot_3).astype(np.int8))

    def qual_flags(self) -> da.Array:
        """Return the seven columns that programs written for ``avhrr_l1b_gaclac`` expect."""

        def table(granule: Granule) -> np.ndarray:
            lines = granule.file.lines
            fatal = has(granule.flags, Flag.DO_NOT_USE)
            # That a fatal line has no position goes without saying, unless NOAA says it.
            no_location = has(np.where(fatal, lines.flags, granule.flags), Flag.NO_LOCATION)
            no_calibration = has(granule.flags, Flag.NOT_CALIBRATED | Flag.NO_VIDEO | Flag.PURE_NOISE)
            columns = [lines.number, fatal, no_calibration, no_location, lines.noaa_sunlit | lines.noaa_perhaps_sunlit]
            return np.column_stack(columns).astype(np.int32)

        return self._table("qual_flags", self.gather(table))


def _variant(recipe: Recipe) -> tuple:
    """Return a recipe in a form that is the same in every process, which the order of a set is not."""
    return recipe.radiance, sorted(recipe.corrections)
