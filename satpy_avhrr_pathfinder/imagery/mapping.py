"""Take Level 1b files to one computed map for each dataset, and say why if a map would be blank."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import dask
import numpy as np
import xarray as xr
from dask.system import CPU_COUNT
from dask.utils import parse_bytes
from pyresample.geometry import AreaDefinition
from satpy import Scene

from ..archive.find import passes_of
from ..archive.selection import Period
from ..level1b.file import Level1bFile, open_level1b
from ..notes import Code, Note
from ..platforms import SLOTS, internal_name
from ..plugin.datasets import declined_options
from ..plugin.drawable import check_meaningful, find_drawable
from ..plugin.opening import scene_of
from ..plugin.reader import reader_options
from ..resample.areas import AreaMissedError
from ..resample.named_areas import AreaChoice
from ..resample.scenes import generated, map_scenes
from ..swath.arrays import Swath
from ..swath.granule import assemble
from ..swath.uncertainty import UNCERTAINTY
from .origin import Source, describe_origin, kind_of

#: It has a value wherever the swath has a position, so it shows where the swath lies, and whether it is night there.
_SUN = "solar_zenith_angle"
_SUNSET_DEG = 89
#: A solar channel that stays below this reflectance shows nothing but noise.
_BLACK_PERCENT = 1.0
#: In a map of no more cells, a swath may well pass between their middles.
_FEW_CELLS = 100
#: The reader's options can move a file's times by up to this much.
_CLOCK_MARGIN_S = 60
#: Each thread holds blocks of its own: with 16, the mosaic of a day took 2.3 GB instead of 1.4.
_MOSAIC_THREADS, _MOSAIC_CHUNK_BYTES = 4, 2 * 2**20


class BlankMapError(ValueError):
    """A map would have no value, for the reason in the message."""


@dataclass(frozen=True)
class MapRequest:
    """How files are to become maps."""

    choose_area: AreaChoice
    options: Mapping[str, Any]  #: the reader's
    overlap: str | None = None  #: by default ``nadir``, or ``daylight`` for a mosaic in sunlit colours
    node: str | None = None
    start: datetime | None = None
    end: datetime | None = None
    difference: bool = False  #: Pathfinder minus delivered

    @property
    def period(self) -> Period:
        return Period.between(self.start, self.end)


@dataclass(frozen=True)
class Map:
    """A dataset on its grid, held in memory."""

    dataset: xr.DataArray
    channels: tuple[str, ...]  #: those that it is made from
    times: tuple[datetime, datetime]  #: of the first and the last scan line that give it a value
    origin: dict[str, str]  #: what a saved file is to record
    is_difference: bool  #: Pathfinder minus delivered
    notes: tuple[Note, ...]  #: what the user should know about it


def open_file(path: str, request: MapRequest) -> Level1bFile | None:
    """Open a file, unless it lies outside the period. A name's time often shows that at no cost."""
    if (request.start or request.end) and not passes_of(path, None, request.period.widened(_CLOCK_MARGIN_S)):
        return None
    return open_level1b(path)


def make_swaths(files: Sequence[Level1bFile], request: MapRequest) -> list[Swath]:
    """Return a swath for each platform and resolution that has lines in the period, cut to those lines."""
    options = reader_options({**request.options, **({"calib_mode": "nominal"} if request.difference else {})})
    by_kind = defaultdict(list)
    for file in sorted(files, key=lambda file: file.lines.time_ms[0]):
        by_kind[file.platform.name, file.layout.gac].append(file)
    swaths = []
    for alike in by_kind.values():
        swath = Swath(assemble(alike, options))
        if (is_wanted := request.period.holds(swath.time)).any():
            swaths.append(swath if is_wanted.all() else swath.take(np.flatnonzero(is_wanted)))
            for granule in swaths[-1].granules:
                granule.warn()
    return swaths


def bounded_memory() -> AbstractContextManager:
    """Return dask's settings that keep a mosaic's memory the same on a machine with many cores."""
    threads = dask.config.get("num_workers", None) or min(CPU_COUNT, _MOSAIC_THREADS)
    chunk_bytes = min(parse_bytes(dask.config.get("array.chunk-size")), _MOSAIC_CHUNK_BYTES)
    return dask.config.set({"num_workers": threads, "array.chunk-size": chunk_bytes})


class Mapper:
    """The swaths of one map, with the grid that was chosen for them.

    Parameters
    ----------
    swaths
        As ``make_swaths`` gives them.
    request
        The area, and the choice among passes.

    Raises
    ------
    BlankMapError
        If the swaths miss the area.
    ValueError
        If they do not suit it in another way.
    """

    def __init__(self, swaths: Sequence[Swath], request: MapRequest) -> None:
        self.swaths, self.request = swaths, request
        self._sun_scenes = [_load(swath, _SUN) for swath in swaths]
        try:
            self.area: AreaDefinition | None = request.choose_area(self._sun_scenes)
        except AreaMissedError as error:
            raise BlankMapError(str(error)) from None
        if self.area is None and len(swaths) > 1:
            raise ValueError("-a swath cannot join files of several platforms or resolutions. Choose a map instead")

    def stem(self, name: str, source: str) -> str:
        """Return the name of a dataset's file without its suffix. ``source`` names the input."""
        request, place = self.request, "swath" if self.area is None else self.area.area_id
        limits = {"from": request.start, "to": request.end}
        period = [f"{word}_{time:%Y%m%dT%H%M%S}" for word, time in limits.items() if time]
        return "_".join(filter(None, [source, name, place, request.node, *period]))

    def make(self, name: str) -> Map:
        """Return the map of a dataset or a composite. Raise ``BlankMapError``, with the reason, if it is blank."""
        sources, notes = self._load_where_possible(name)
        overlap = self.request.overlap or _usual_overlap(sources)
        dataset, shown = self._mapped([source.scene for source in sources], name, overlap)
        if not shown or _is_transparent(dataset):
            raise BlankMapError(f"{name} would be blank: {self._why_blank(sources)}")

        sources = [sources[index] for index in shown]
        channels = tuple(sorted({channel for source in sources for channel in source.channels}))
        declined = declined_options(dataset for source in sources for dataset in source.channels.values())
        notes += [Note(name, Code.DECLINED, text) for text in declined]
        if name in channels and _is_black(dataset) and self._is_night():
            notes.append(Note(name, Code.INFO, f"{name} is black, because it is night there"))
        times = dataset.attrs["observation_start_time"], dataset.attrs["observation_end_time"]
        origin = describe_origin(name, self._calibration(name), sources, times)
        if self.area is not None:
            origin |= {"overlap": overlap, "node": self.request.node or "both"}
        return Map(dataset, channels, times, origin, self.request.difference, tuple(notes))

    def _load_where_possible(self, name: str) -> tuple[list[Source], list[Note]]:
        """A mosaic goes on without a satellite that lacks a channel, and says so."""
        sources, errors = [], {}
        for swath in self.swaths:
            try:
                sources.append(self._source(swath, name))
            except ValueError as error:
                errors[kind_of(swath)] = error
        if not sources:
            raise min(errors.values(), key=lambda error: not isinstance(error, BlankMapError))
        return sources, [Note(name, Code.DECLINED, f"{kind} is left out: {error}") for kind, error in errors.items()]

    def _source(self, swath: Swath, name: str) -> Source:
        scene = _load(swath, name, "pathfinder" if self.request.difference else "*")
        channels = _channels_with_data(scene, name)
        if self.request.difference:
            corrected = generated(scene.copy(), name)
            if corrected.ndim != 2 or not channels:
                raise ValueError(f"{name} has no difference to show. Choose a channel, or a quantity such as ndvi")
            scene = Scene()
            scene[name] = corrected.copy(data=corrected.data - generated(_load(swath, name), name).data)
        return Source(swath, scene, channels)

    def _calibration(self, name: str) -> str:
        if name.startswith(UNCERTAINTY):  # there is none of the delivered calibration
            return "pathfinder"
        return "pathfinder minus nominal" if self.request.difference else self.request.options["calib_mode"]

    def _mapped(
        self, scenes: Sequence[Scene], name: str, overlap: str = "nadir", any_node: bool = False
    ) -> tuple[xr.DataArray, Sequence[int]]:
        """Return the computed map, and which of the Scenes give it a value."""
        try:
            if self.area is None:
                return _as_swath(scenes[0], name)
            return map_scenes(scenes, name, self.area, overlap=overlap, node=None if any_node else self.request.node)
        except ImportError as error:
            if (error.name or "").partition(".")[0] != "pyspectral":
                raise
            raise ImportError(f"{name} needs pyspectral, which downloads its tables: pip install pyspectral") from None

    def _is_night(self) -> bool:
        return bool(self._mapped(self._sun_scenes, _SUN)[0].min() > _SUNSET_DEG)

    def _why_blank(self, sources: Sequence[Source]) -> str:
        suns = [self._sun_scenes[self.swaths.index(source.swath)] for source in sources]
        if self.area is not None and not self._mapped(suns, _SUN)[1]:
            if self.request.node and self._mapped(suns, _SUN, any_node=True)[1]:
                return f"no {self.request.node} pass crosses the area {self.area.area_id}"
            or_cells = ", or the middle of each of its few cells" if self.area.size <= _FEW_CELLS else ""
            return f"the swath misses the area {self.area.area_id}{or_cells}"
        where = "throughout" if self.area is None else "over this area"
        for channel in sources[0].channels:
            if not self._mapped(
                [_load(source.swath, channel) for source in sources if channel in source.channels], channel
            )[1]:
                return f"{_why_no_values(channel)} {where}"
        if self._is_night():
            return f"it needs sunlight, and it is night {where}"
        return "no pixel has all that it needs. The command info says what is wrong with a file"


def _load(swath: Swath, name: str, calibration: str = "*") -> Scene:
    """Return a new Scene that holds just what a dataset is made from. A Scene never forgets what it was asked for."""
    scene = scene_of(swath)
    check_meaningful(scene, name)
    with suppress(KeyError):
        scene.load([name], calibration=calibration, generate=False)
    if not scene.keys() or any("area" not in dataset.attrs for dataset in scene):
        drawable = find_drawable(scene)
        names = ", ".join([*drawable.datasets, *drawable.composites])
        raise ValueError(f"{name} cannot be made from it. It offers: {names}, and more that info lists")
    return scene


def _channels_with_data(scene: Scene, name: str) -> dict[str, xr.DataArray]:
    """Raise ``BlankMapError`` if the dataset cannot do without a channel that has none."""
    channels = {item.attrs["name"]: item for item in scene if internal_name(item.attrs["name"]) in SLOTS}
    empty = channels.keys() - set(scene.available_dataset_names())
    if empty and name not in scene.available_composite_names():
        raise BlankMapError(f"{name} would be blank: {_why_no_values(min(empty))} throughout")
    return {channel: dataset for channel, dataset in channels.items() if channel not in empty}


def _as_swath(scene: Scene, name: str) -> tuple[xr.DataArray, Sequence[int]]:
    """Return what ``map_scenes`` does, without resampling."""
    dataset = generated(scene.copy(), name).persist()
    has_value = dataset.notnull().any([axis for axis in dataset.dims if axis != "y"]).values
    times = next(iter(scene))["acq_time"].values[has_value].astype("datetime64[ms]")
    if not len(times):
        return dataset, []
    return dataset.assign_attrs(observation_start_time=times[0].item(), observation_end_time=times[-1].item()), [0]


def _usual_overlap(sources: Sequence[Source]) -> str:
    """Return ``daylight`` for sunlit colours from several files, which would else be a patchwork of day and night."""
    inputs = list(sources[0].scene)
    is_sunlit_colour = len(inputs) >= 3 and any(dataset.attrs.get("units") == "%" for dataset in inputs)
    return "daylight" if is_sunlit_colour and sum(len(source.swath.granules) for source in sources) > 1 else "nadir"


def _is_transparent(dataset: xr.DataArray) -> bool:
    return "A" in dataset.coords.get("bands", ()) and not (dataset.sel(bands="A") > 0).any()


def _is_black(channel: xr.DataArray) -> bool:
    return channel.attrs["units"] == "%" and bool(channel.max() < _BLACK_PERCENT)


def _why_no_values(channel: str) -> str:
    if channel in ("3a", "3b"):
        return f"channel {channel} was switched off, or is masked,"
    return f"channel {channel} is empty or masked"
