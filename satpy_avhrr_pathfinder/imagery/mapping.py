"""Take Level 1b files to one computed map for each dataset, and say why if a map would be blank."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import numpy as np
import xarray as xr
from pyresample.geometry import AreaDefinition
from satpy import Scene

from ..archive.catalogue import Entry, FileSearch, PassSpan, views_of_place
from ..archive.loading import CLOUD_FRACTION, Request, channels_of
from ..archive.outline import Outline
from ..archive.windows import Window, files_of, read_windows, windows
from ..dataset_kinds import as_floats
from ..errors import Level1bError
from ..level1b.file import Level1bFile
from ..platforms import PLATFORMS
from ..plugin.drawable import check_meaningful, find_drawable
from ..plugin.opening import scene_of
from ..plugin.provenance import Provenance, location
from ..resample.areas import AreaMissedError, SwathSample
from ..resample.named_areas import AreaChoice
from ..resample.scenes import SceneMosaic, generated
from ..sphere import to_degrees
from ..swath.arrays import Swath
from ..swath.uncertainty import UNCERTAINTY
from .origin import describe_origin

#: It has a value wherever the swath has a position, so it shows where the swath lies, and whether it is night there.
_SUN = "solar_zenith_angle"
_SUNSET_DEG = 89
#: A solar channel that stays below this reflectance shows nothing but noise.
_BLACK_PERCENT = 1.0
#: In a map of no more cells, a swath may well pass between their middles.
_FEW_CELLS = 100
#: Files with up to so many lines in all, which is three GAC orbits, are held open. More are read in windows this long.
_HELD_LINES, _WINDOW_LINES = 42_000, 24_000
_POINTS_ACROSS_A_SCAN = 31


class BlankMapError(ValueError):
    """A map would have no value, for the reason in the message."""


@dataclass(frozen=True)
class MapRequest:
    """How files are to become maps."""

    choose_area: AreaChoice | None  #: None leaves the swath as it is
    loading: Request  #: the reader's options and the cloud screen
    search: FileSearch
    overlap: str | None = None  #: by default ``nadir``, or ``daylight`` for a mosaic in sunlit colours
    node: str | None = None
    difference: bool = False  #: Pathfinder minus delivered


@dataclass(frozen=True)
class Map:
    """A dataset on its grid, held in memory."""

    dataset: xr.DataArray
    channels: tuple[str, ...]  #: those that it is made from
    times: tuple[datetime, datetime]  #: of the first and the last scan line that give it a value
    origin: dict[str, str]  #: what a saved file is to record
    is_difference: bool  #: Pathfinder minus delivered
    notes: tuple[str, ...]  #: what the user should know about it


class MapInputs:
    """The catalogue of the files of one map."""

    def __init__(self, files: Sequence[Any], request: MapRequest) -> None:
        self.provenance, self.request = Provenance(), request
        self._points: list[np.ndarray] = []
        self._sources: list[Any] = []  # While these live, a compressed file is not inflated again.

        def check(file: Level1bFile) -> None:
            self._sources.append(file.source)
            if request.search.check:
                request.search.check(file)

        self.entries = replace(request.search, check=check).catalogue(files, self._views, self.provenance)
        given = {file: number for number, file in enumerate(files)}
        #: The files that have lines in the period, in the order in which they were given.
        self.inside = sorted((entry for entry in self.entries if entry.views), key=lambda entry: given[entry.file])
        self.windows = windows(self.entries, request.search.period, _WINDOW_LINES if self.is_long else 2 * _HELD_LINES)

    def _views(self, outline: Outline) -> list[PassSpan]:
        """Return the whole file as one view, and keep some points of its swath, from which to choose an area."""
        is_wanted = self.request.search.period.widened(outline.reach_s).holds(outline.time)
        lines = outline.take(
            np.flatnonzero(is_wanted & np.isfinite(outline.middle[:, 0]))[:: 1 if outline.reach_s else 30]
        )
        across_rad = np.linspace(-1, 1, _POINTS_ACROSS_A_SCAN) * outline.half_width_rad
        sideways = np.cross(lines.forward, lines.middle)[..., np.newaxis]
        self._points.append(lines.middle[..., np.newaxis] * np.cos(across_rad) + sideways * np.sin(across_rad))
        return views_of_place(outline, None)

    @property
    def is_long(self) -> bool:
        return sum(map(_lines_of, self.inside)) > _HELD_LINES and self.request.choose_area is not None

    @property
    def files(self) -> list[Any]:
        """Those that are read, which includes the neighbours of the period."""
        return files_of(self.windows)

    def sample(self) -> SwathSample:
        longitude, latitude = (part.ravel() for part in to_degrees(np.concatenate(self._points)))
        return SwathSample(longitude, latitude, 4000.0 if all(item.kind == "GAC" for item in self.inside) else 1050.0)


def _lines_of(entry: Entry) -> float:
    return (entry.end - entry.start) / entry.line_period


@dataclass(frozen=True)
class _EachSwath:
    """Adds the lines of each window to what is being made."""

    made: Any
    add_to: Callable[[Any, Swath], object]

    def add(self, window: Window, swath: Swath) -> None:
        self.add_to(self.made, swath)


class Mapper:
    """The files of one map, with the grid that was chosen for them.

    Raises
    ------
    BlankMapError
        If the swaths miss the area.
    ValueError
        If they do not suit it in another way.
    """

    def __init__(self, inputs: MapInputs) -> None:
        self._inputs, self.request, self.provenance = inputs, inputs.request, inputs.provenance
        self._windows, self._held = inputs.windows, None
        if self.request.choose_area is None:  # a swath has all the passes, one after another
            if len({(entry.platform, entry.kind == "GAC") for entry in inputs.inside}) > 1:
                raise ValueError("-a swath cannot join files of several platforms or resolutions. Choose a map instead")
            entries = dict.fromkeys(entry for window in self._windows for entry in window.entries)
            self._windows = [Window(tuple(entries), tuple(span for window in self._windows for span in window.spans))]
        period = self.request.search.period
        times = [time for entry in inputs.inside for time in (entry.start, entry.end)]
        if not inputs.is_long:
            self._held = self._through(list[Swath], list.append)
            times = [time for swath in self._held for time in swath.time[[0, -1]]]
        if not times:
            raise BlankMapError("no line can be drawn")
        self.times = max(min(times), period.start).item(), min(max(times), period.end).item()
        self.platforms = {PLATFORMS[entry.platform] for entry in inputs.inside}
        try:
            choose, held = self.request.choose_area, self._held
            self.area: AreaDefinition | None = choose and choose(
                inputs.sample() if held is None else [_load(swath, _SUN) for swath in held]
            )
        except AreaMissedError as error:
            raise BlankMapError(str(error)) from None

    def _through(self, begin: Callable[[], Any], add: Callable[[Any, Swath], object]) -> Any:
        """Return what ``begin`` makes, after each swath has been added to it."""
        if self._held is not None:
            made = begin()
            for swath in self._held:
                add(made, swath)
            return made
        options = self.request.loading.options
        each, provenance = read_windows(self._windows, options, lambda _: _EachSwath(begin(), add), checksums=True)
        self.provenance.update(provenance)
        return each.made

    def stem(self, name: str, source: str) -> str:
        """Return the name of a dataset's file without its suffix. ``source`` names the input."""
        request, place = self.request, "swath" if self.area is None else self.area.area_id
        limits = request.search.settings()
        ends = {"from": limits.get("start"), "to": limits.get("end")}
        period = [f"{word}_{datetime.fromisoformat(time):%Y%m%dT%H%M%S}" for word, time in ends.items() if time]
        screen = "clear_sky" if request.loading.clear_sky else None
        return "_".join(filter(None, [source, name, place, request.node, *period, screen]))

    def draw(self, names: Sequence[str], request: MapRequest | None = None) -> list["Drawing"]:
        """Go through the files once, and return a drawing of each dataset or composite."""

        def add(drawings: list[Drawing], swath: Swath) -> None:
            for drawing in drawings:
                drawing.add(swath)

        files = len(self._inputs.inside)
        return self._through(lambda: [Drawing(name, self, request or self.request, files) for name in names], add)

    def finish(self, drawing: "Drawing") -> Map:
        """Return the map of a drawing. Raise ``BlankMapError``, with the reason, if it is blank."""
        name, request = drawing.name, self.request
        dataset, provenance = drawing.result()
        if not provenance.sources or _is_transparent(dataset):
            raise BlankMapError(f"{name} would be blank: {self._why_blank(drawing)}")
        channels = tuple(provenance.channel_names)
        notes = [f"{kind} is left out: {error}" for kind, error in drawing.errors.items()]
        notes += [text for text, category in provenance.messages.items() if category is UserWarning]
        if name in channels and _is_black(dataset) and self._is_night():
            notes.append(f"{name} is black, because it is night there")

        options = request.loading.options
        calibration = "pathfinder minus nominal" if request.difference else options.calib_mode
        times = dataset.attrs["observation_start_time"], dataset.attrs["observation_end_time"]
        provenance.contents, provenance.left_out = self.provenance.contents, self.provenance.left_out
        is_smoothed = bool(provenance.attributes()["gain_smoothing_method"])
        own = {
            "dataset": name,
            "calibration": "pathfinder" if name.startswith(UNCERTAINTY) else calibration,  # NOAA's has no uncertainty
            "start_time": dataset.attrs["start_time"],
            "end_time": dataset.attrs["end_time"],
            "observation_start_time": times[0],
            "observation_end_time": times[1],
            "orbit_number": drawing.orbit_number,
            "gain_cutoff_minutes": is_smoothed and str(float(options.gain_cutoff_minutes)),
            "clear_sky": request.loading.clear_sky,
        }
        own |= {"overlap": drawing.overlap, "node": request.node or "both"} if self.area else {}
        return Map(dataset, channels, times, describe_origin(provenance, own), request.difference, tuple(notes))

    def _plain(self, name: str, **changes: Any) -> xr.DataArray | None:
        """Return the map of a dataset as it is, to learn why another is blank. Return None if it is blank too."""
        request = replace(self.request, loading=replace(self.request.loading, clear_sky=False), difference=False)
        with suppress(ValueError):
            dataset, provenance = self.draw([name], replace(request, **changes))[0].result()
            return dataset if provenance.sources else None
        return None

    def _is_night(self) -> bool:
        return (zenith_deg := self._plain(_SUN)) is not None and bool(zenith_deg.min() > _SUNSET_DEG)

    def _why_blank(self, drawing: "Drawing") -> str:
        if self.area is not None and self._plain(_SUN) is None:
            if self.request.node and self._plain(_SUN, node=None) is not None:
                return f"no {self.request.node} pass crosses the area {self.area.area_id}"
            or_cells = ", or the middle of each of its few cells" if self.area.size <= _FEW_CELLS else ""
            return f"the swath misses the area {self.area.area_id}{or_cells}"
        where = "throughout" if self.area is None else "over this area"
        for channel in drawing.provenance.channel_names:
            if self._plain(channel) is None:
                return f"{_why_no_values(channel)} {where}"
        if drawing.name == "level1b_cloud_mask":
            return f"the file has no cloud mask of its own {where}. The dataset cloud_mask is this package's"
        if self.request.loading.clear_sky and self._plain(drawing.name) is not None:
            return f"it is cloudy {where}"
        if self._is_night():
            return f"it needs sunlight, and it is night {where}"
        return "no pixel has all that it needs. The command info says what is wrong with a file"


class Drawing:
    """The map of one dataset or composite while swaths are added to it. It keeps nothing of them."""

    def __init__(self, name: str, mapper: Mapper, request: MapRequest, files: int) -> None:
        self.name, self._mapper, self._request, self._files = name, mapper, request, files
        self.overlap = request.overlap
        self.orbit_number: int | None = None
        self.provenance = Provenance()
        self.errors: dict[str, ValueError] = {}  #: why some satellites cannot give the dataset
        self._failure: Exception | None = None
        self._result: Callable[[], tuple[xr.DataArray, list[np.ndarray]]] | None = None
        self._mosaic: SceneMosaic | None = None
        self._rows_of_files: list[dict[str, np.ndarray]] = []

    def add(self, swath: Swath) -> None:
        """Draw a swath. A mosaic goes on without a satellite that lacks a channel, and other drawings go on anyway."""
        file = swath.granules[0].file
        try:
            scene, channels = self._scene(swath)
        except ValueError as error:
            self.errors[f"{file.platform.name} {file.kind}"] = error.with_traceback(None)
            return
        try:
            self._put_on_map(scene)
        except (Level1bError, OSError):
            raise
        except Exception as error:
            self._failure = error
            return
        self.provenance.add(swath, np.arange(len(swath.time)), channels)
        self.orbit_number = self.orbit_number or file.orbit_number
        rows_of_files, first = defaultdict(list), 0
        for block in swath.blocks:
            rows_of_files[location(block.granule)].append(np.arange(first, first := first + len(block.lines)))
        self._rows_of_files.append({path: np.concatenate(rows) for path, rows in rows_of_files.items()})

    def _scene(self, swath: Swath) -> tuple[Scene, list[xr.DataArray]]:
        name, request = self.name, self._request
        scene = _load(swath, name, "pathfinder" if request.difference else "*")
        channels = list(_channels_with_data(scene, name).values())
        if request.difference:
            corrected = generated(scene.copy(), name)
            if corrected.ndim != 2 or not channels:
                raise ValueError(f"{name} has no difference to show. Choose a channel, or a quantity such as ndvi")
            scene = Scene()
            scene[name] = corrected.copy(data=corrected.data - generated(_load(swath, name), name).data)
        if request.loading.clear_sky:
            screened = request.loading.screened({key: scene[key] for key in scene.keys()}, scene, swath)  # noqa: SIM118
            for key in screened.keys() - {CLOUD_FRACTION}:
                scene[key] = screened[key]
        return scene, channels

    def _put_on_map(self, scene: Scene) -> None:
        if (area := self._mapper.area) is None:
            drawn = _as_swath(scene, self.name)
            self._result = lambda: drawn
            return
        if self._mosaic is None:
            self.overlap = self.overlap or _usual_overlap(scene, self._files)
            first_ms, last_ms = np.array(self._mapper.times, "datetime64[ms]").astype(np.int64).tolist()
            self._mosaic = SceneMosaic(
                self.name, area, (first_ms, last_ms), overlap=self.overlap, node=self._request.node
            )
        self._mosaic.add(scene)
        self._result = self._mosaic.result

    def result(self) -> tuple[xr.DataArray, Provenance]:
        """Return the map, and the record of the files that it shows."""
        if isinstance(self._failure, ImportError) and (self._failure.name or "").startswith("pyspectral"):
            raise ImportError(f"{self.name} needs pyspectral, which downloads its tables: pip install pyspectral")
        if self._failure or self._result is None:
            reasons = sorted(self.errors.values(), key=lambda error: not isinstance(error, BlankMapError))
            raise self._failure or next(iter(reasons), BlankMapError("no line can be drawn"))
        dataset, is_shown = self._result()
        owners = zip(self._rows_of_files, is_shown, strict=True)
        shown = {path for files, lines in owners for path, rows in files.items() if lines[rows].any()}
        sources = {path: source for path, source in self.provenance.sources.items() if path in shown}
        return dataset, replace(self.provenance, sources=sources)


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
    """Return the channels of a Scene that have data, or raise ``BlankMapError`` if a needed one has none."""
    channels = {item.attrs["name"]: item for item in channels_of(scene)}
    empty = channels.keys() - set(scene.available_dataset_names())
    if empty and name not in scene.available_composite_names():
        raise BlankMapError(f"{name} would be blank: {_why_no_values(min(empty))} throughout")
    return {channel: dataset for channel, dataset in channels.items() if channel not in empty}


def _as_swath(scene: Scene, name: str) -> tuple[xr.DataArray, list[np.ndarray]]:
    """Return what ``SceneMosaic.result`` does, without resampling."""
    dataset = generated(scene.copy(), name)
    dataset = dataset.copy(data=as_floats(dataset)).persist()
    has_value = dataset.notnull().any([axis for axis in dataset.dims if axis != "y"]).values
    times = next(iter(scene))["acq_time"].values[has_value].astype("datetime64[ms]")
    if len(times):
        dataset = dataset.assign_attrs(observation_start_time=times[0].item(), observation_end_time=times[-1].item())
    return dataset, [has_value]


def _usual_overlap(scene: Scene, files: int) -> str:
    """Return ``daylight`` for sunlit colours from several files, which would else be a patchwork of day and night."""
    is_sunlit_colour = len(scene.keys()) >= 3 and any(dataset.attrs.get("units") == "%" for dataset in scene)
    return "daylight" if is_sunlit_colour and files > 1 else "nadir"


def _is_transparent(dataset: xr.DataArray) -> bool:
    return "A" in dataset.coords.get("bands", ()) and not (dataset.sel(bands="A") > 0).any()


def _is_black(channel: xr.DataArray) -> bool:
    return channel.attrs["units"] == "%" and bool(channel.max() < _BLACK_PERCENT)


def _why_no_values(channel: str) -> str:
    if channel in ("3a", "3b"):
        return f"channel {channel} was switched off, or is masked,"
    return f"channel {channel} is empty or masked"
