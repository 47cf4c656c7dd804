"""From any number of files to a grid for each period."""

import gc
import json
import os
import threading
import uuid
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from operator import getitem
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from pyresample.geometry import AreaDefinition

from ..errors import Level1bError, Level1bWarning
from ..graphs import Layer
from ..messages import describe, printable
from ..netcdf.cf import _settings, storable
from ..netcdf.grid_mapping import grid_coordinates
from ..notes import Code, Note, as_text, with_code
from ..paths import search_inputs
from ..plugin.opening import scene_of
from ..resample.binning import LATITUDE, LONGITUDE, PLATFORM, TIME, USABLE, fold_into
from ..resample.fold import Plan
from ..resample.named_areas import fixed_area, parse_resolution
from ..resample.rules import NODES, Rule, check_choice, parse_rule
from ..resample.scans import Cutout, TrackScans
from ..swath.arrays import Swath
from ..swath.granule import open_granule
from ..swath.options import Options
from ..swath.overlaps import LONGEST_GAP_MS
from ..swath.series import Window, open_window, windows
from ..version import __version__
from .find import split_into_passes, time_span
from .footprint import Footprint, footprint
from .grid_periods import Calendar
from .grid_variables import (
    OBSERVATION_TIME,
    PLATFORM_NUMBERS,
    MeanGrid,
    Variable,
    WinnerGrid,
    describe_datasets,
    names_to_load,
)
from .loading import Prepare, dataset_names, load_prepared, pathfinder_options, variable_name
from .outline import read_outline
from .selection import Period

FORMAT_VERSION = 1
_LEFT_OUT = "files_left_out"
#: A quick look at a file corrects its clock by the tables. The user's options can move its times by less than this.
_CLOCK_MARGIN_S = 60
_NEIGHBOURHOOD_S = LONGEST_GAP_MS / 1000
_TIME_ENCODING = {"units": "seconds since 1970-01-01 00:00:00", "calendar": "standard", "dtype": "float64"}
#: The reader's attributes that a computed grid keeps: for all its variables, and for each channel.
_OF_THE_SWATH = ("clock_drift_correction", "navigation_correction")
_OF_A_CHANNEL = ("pathfinder_corrections", "pathfinder_fallbacks", "calib_coeffs_version")
#: A period keeps the cores busy by itself, so several at once would only multiply the memory.
_ONE_PERIOD_AT_A_TIME = threading.Lock()


class Extent(NamedTuple):
    """What a quick look at a file shows."""

    file: Any
    platform: str
    kind: str
    start_time: np.datetime64
    end_time: np.datetime64
    passes: tuple[tuple[np.datetime64, np.datetime64], ...]  #: the first and last time of each view of the area


@dataclass(frozen=True)
class GridRequest:
    """What all periods share."""

    area: AreaDefinition
    names: tuple[str, ...]  #: the datasets to load
    rule: Rule
    node: str | None
    max_zenith_deg: Mapping[str, float]  #: by the name of the angle
    prepare: Prepare | None
    options: Options
    wanted: Period
    kind: MeanGrid | WinnerGrid
    settings: str  #: all of this as JSON
    left_out: tuple[Note, ...]  #: the files that a quick look has found to be of no use


@dataclass(frozen=True)
class GridJob:
    """One period's work. It can be pickled, if ``prepare`` can."""

    request: GridRequest
    start: np.datetime64
    end: np.datetime64
    extents: tuple[Extent, ...]  #: the files that see the area then, and the neighbours that their calibration needs

    @property
    def files(self) -> tuple[Any, ...]:
        return tuple(extent.file for extent in self.extents)

    def attributes(self) -> dict[str, Any]:
        """Return the global attributes that are known before the period is computed."""
        return _global_attributes([self])


def grid_files(
    paths: Any,
    area: AreaDefinition | str,
    datasets: Iterable[str] | str,
    *,
    rule: str = "mean",
    period: str = "1D",
    node: str | None = None,
    max_sensor_zenith: float | None = None,
    max_solar_zenith: float | None = None,
    prepare: Prepare | None = None,
    start: Any = None,
    end: Any = None,
    resolution: float | str | None = None,
    extent: Sequence[float] | str | None = None,
    **reader_kwargs: Any,
) -> xr.Dataset:
    """Put any number of Level 1b files on a grid, period by period.

    A scan that two files share counts once, consecutive files are calibrated together, and each line belongs to the
    period of its own time. The memory needed is that of the grid, however many files there are.

    Parameters
    ----------
    paths : path or satpy FSFile, or an iterable of them
        Level 1b files and folders of them, of any satellites and resolutions.
    area : pyresample.geometry.AreaDefinition or str
        The grid, or words for it as the commands take them, such as ``"global"``, ``"ease2_north"``,
        ``"EPSG:3413"`` or ``"-10,35,30,60"``.
    datasets : str or list of str
        Channels, as ``"4"`` or ``"CHANNEL_4"``, angles, uncertainties, composites, and what ``prepare`` adds.
    rule : str, default "mean"
        ``"mean"`` averages a cell's pixels. Under ``"nadir"``, ``"latest"``, ``"earliest"``, ``"max:NAME"``,
        ``"min:NAME"`` and ``"local_time:HH:MM"`` one pixel wins the cell, and gives it every dataset.
    period : str, default "1D"
        Hours, days, months or years in UTC, such as ``"3h"``, ``"1D"``, ``"10D"`` or ``"1M"``. Periods of 5, 10 and
        15 days begin anew with each month. ``"all"`` is one period from ``start`` to ``end``.
    node : {None, "ascending", "descending"}
        Keep only the lines on which the satellite flew northward, or southward.
    max_sensor_zenith, max_solar_zenith : float, optional
        Leave out the pixels with a greater angle, in degrees.
    prepare : callable, optional
        It is given each loaded ``satpy.Scene`` before its pixels are used, and may mask datasets or add its own. It
        is also tried once for each satellite at the start, to learn what it adds.
    start, end : str or time, optional
        Use only the lines in this span of UTC. The end is not included.
    resolution : float or str, optional
        For an area in words, the size of a cell: metres, or text such as ``"5km"`` or ``"0.25deg"``.
    extent : four numbers, optional
        For an area in words, its edges in the projection's unit: xmin, ymin, xmax and ymax.
    **reader_kwargs
        The options of :func:`open_scene`. The calibration is Pathfinder's, unless ``calib_mode="nominal"``.

    Returns
    -------
    xarray.Dataset
        Lazy, with the dimensions time, y and x, and a step for each period in which the files have lines. A mean
        ``CHANNEL_4`` comes with ``CHANNEL_4_std``, ``CHANNEL_4_count`` and the mean ``observation_time``. A winning
        pixel comes with its ``observation_time``, ``platform`` and ``quality_flags``. All variables of a period are
        made together, so call ``compute`` or ``to_netcdf`` once.

    Raises
    ------
    ValueError
        If an argument cannot be used, the rule cannot take a dataset, or no file has lines from ``start`` to ``end``.

    Warns
    -----
    Level1bWarning
        For each file that is damaged, or is left out because it cannot be read.

    Examples
    --------
    >>> grid = grid_files("archive", "global", ["4"], resolution="0.25deg", node="ascending")  # doctest: +SKIP
    """
    jobs, left_out = plan_grids(
        paths,
        area,
        datasets,
        rule=rule,
        period=period,
        node=node,
        max_sensor_zenith=max_sensor_zenith,
        max_solar_zenith=max_solar_zenith,
        prepare=prepare,
        start=start,
        end=end,
        resolution=resolution,
        extent=extent,
        **reader_kwargs,
    )
    _warn_of(left_out)
    request, periods = jobs[0].request, Layer("avhrr_grid", uuid.uuid4().hex)
    results = [periods.add((index,), _lazy_values, job) for index, job in enumerate(jobs)]
    arrays = {}
    for name, variable in _variables(request).items():
        _, shape = _dimensions(name, variable, request.area, periods=1)
        axis, layer = int(bool(variable.bands)), Layer("avhrr_grid_variable", name, [periods])
        for index, result in enumerate(results):
            layer.add(tuple(index * (other == axis) for other in range(len(shape))), getitem, result, name)
        chunks = tuple((size,) * (len(jobs) if other == axis else 1) for other, size in enumerate(shape))
        arrays[name] = layer.array(chunks, variable.dtype)
    return _dataset(jobs, arrays)


def _lazy_values(job: GridJob) -> dict[str, np.ndarray]:
    values, record = _compute(job)
    _warn_of(record.left_out.values())
    return values


def _warn_of(left_out: Iterable[Note]) -> None:
    for note in left_out:
        warnings.warn(f"Left out {note.text}", Level1bWarning, stacklevel=3)


def plan_grids(
    paths: Any,
    area: Any,
    datasets: Any,
    *,
    rule: str = "mean",
    period: str = "1D",
    node: str | None = None,
    max_sensor_zenith: float | None = None,
    max_solar_zenith: float | None = None,
    prepare: Prepare | None = None,
    start: Any = None,
    end: Any = None,
    resolution: Any = None,
    extent: Any = None,
    **reader_kwargs: Any,
) -> tuple[list[GridJob], list[Note]]:
    """Return a job for each period of :func:`grid_files`, and a note for each file or folder that is of no use."""
    area, wanted, options = (
        _area(area, resolution, extent),
        Period.between(start, end),
        pathfinder_options(reader_kwargs),
    )
    calendar = None if period == "all" else Calendar.named(period)
    check_choice("node", node, NODES)
    limits = _zenith_limits(sensor=max_sensor_zenith, solar=max_solar_zenith)
    if prepare is not None and not callable(prepare):
        raise ValueError(f"prepare is {prepare!r}, and must be a function that takes a Scene")
    names, chosen = dataset_names(datasets, prepare), None if rule == "mean" else parse_rule(rule)
    if chosen and chosen.dataset:
        chosen = replace(chosen, dataset=dataset_names(chosen.dataset, prepare)[0])
    if not (needed := names_to_load(names, chosen)):
        raise ValueError("datasets is empty. Name at least one, such as '4'")

    left_out: dict[str, Note] = {}
    extents = _look_at(paths, footprint(area), wanted, options, left_out)
    gridded = _examples([item for item in extents if _reaches(item, wanted)], needed, prepare, options, left_out)
    extents = [item for item in extents if str(item.file) not in left_out]
    if not (inside := [item for item in extents if _reaches(item, wanted)]):
        reasons = "".join(f" {note.text.rstrip('.')}." for note in list(left_out.values())[:3])
        raise Level1bError(f"No readable file has lines{' from start to end' * (wanted != Period())}.{reasons}")
    described = describe_datasets(names, gridded, chosen)

    settings = _settings(options, False) | {
        "area": {"crs": area.crs.srs, "extent": [*map(float, area.area_extent)], "shape": area.shape},
        "datasets": [variable_name(item.name) for item in described],
        **{"rule": rule, "period": period, "node": node},
        **{"max_sensor_zenith": max_sensor_zenith, "max_solar_zenith": max_solar_zenith},
        "prepare": prepare and getattr(prepare, "__qualname__", type(prepare).__name__),
    }
    request = GridRequest(
        area=area,
        names=tuple(needed),
        rule=chosen or Rule("nadir"),  # under the mean, the ranks are not looked at
        node=node,
        max_zenith_deg=limits,
        prepare=prepare,
        options=options,
        wanted=wanted,
        kind=(WinnerGrid if chosen else MeanGrid)(described),
        settings=json.dumps(settings, sort_keys=True, default=_plain),
        left_out=tuple(left_out.values()),
    )
    return _jobs(request, _periods(inside, wanted, calendar), extents), list(left_out.values())


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else str(value)


def _area(area: Any, resolution: Any, extent: Any) -> AreaDefinition:
    if isinstance(area, AreaDefinition):
        if resolution is not None or extent is not None:
            raise ValueError("an AreaDefinition has its own cells and edges. Leave out resolution and extent")
        return area
    if isinstance(area, tuple | list):  # a box, as find_passes takes it
        area = ",".join(map(str, area))
    if not isinstance(area, str):
        raise ValueError(f"area is {area!r}, and must be an AreaDefinition, or words such as 'global' or 'ease2_north'")
    return fixed_area(area, None if resolution is None else parse_resolution(str(resolution)), extent)


def _zenith_limits(**limits: Any) -> dict[str, float]:
    given = {body: limit for body, limit in limits.items() if limit is not None}
    for body, limit in given.items():
        if not (isinstance(limit, Real) and 0 < float(limit) <= 180):
            raise ValueError(f"max_{body}_zenith is {limit!r}, and must be degrees above 0 and up to 180")
    return {f"{body}_zenith_angle": float(limit) for body, limit in given.items()}


def _note(file: Any, error: Exception) -> dict[str, Note]:
    return {str(file): Note(str(file), Code.DAMAGE, describe(error, str(file)))}


def _look_at(
    paths: Any, place: Footprint | None, wanted: Period, options: Options, left_out: dict[str, Note]
) -> list[Extent]:
    """Return the extents of the files in and near the wanted time, in order of time. Note those that are of no use."""
    files, problems = search_inputs(paths)
    left_out |= {problem: Note("folder", Code.DAMAGE, problem) for problem in problems}
    has_own_clock = any("clock_error" in constants for constants in options.coefficients.platforms.values())
    doubt = np.timedelta64(_CLOCK_MARGIN_S * (has_own_clock or not options.adjust_clock_drift), "s")
    extents = []
    for file in files:
        try:
            outline = read_outline(file, wanted.widened(_NEIGHBOURHOOD_S))
        except (Level1bError, OSError) as error:
            left_out |= _note(file, error)
            continue
        if outline is not None:
            passes = [(outline.start, outline.end)]
            if place is not None:
                passes = [
                    time_span(outline, own) for own in split_into_passes(outline, outline.sees(place).any(axis=1))
                ]
            span = outline.start - doubt, outline.end + doubt
            extents.append(Extent(file, outline.platform, outline.kind, *span, tuple(passes)))
    return sorted(extents, key=lambda item: (item.start_time, str(item.file)))


def _reaches(extent: Extent, period: Period) -> bool:
    return bool(period.overlaps(extent.start_time, extent.end_time))


def _examples(
    extents: Sequence[Extent],
    names: Sequence[str],
    prepare: Prepare | None,
    options: Options,
    left_out: dict[str, Note],
) -> dict[str, xr.DataArray]:
    """Return each dataset as some file gives it. Satellites are tried in turn, each with its shortest file."""
    examples: dict[str, xr.DataArray] = {}
    tried = set()
    for extent in sorted(extents, key=lambda item: item.end_time - item.start_time):
        if extent.platform in tried:
            continue
        try:
            swath = Swath([open_granule(extent.file, replace(options, navigation="file"))])
        except (ValueError, OSError) as error:
            left_out |= _note(extent.file, error)
            continue
        examples = load_prepared(scene_of(swath), names, prepare) | examples
        # A file may lack channels that its instrument has.
        if len(swath.granules[0].file.channels) == len(swath.granules[0].file.platform.channels):
            tried.add(extent.platform)
        if prepare is None and examples.keys() >= {*names}:
            break
    return {name: examples[name] for name in (*names, *sorted(examples)) if name in examples}


def _periods(extents: Sequence[Extent], wanted: Period, calendar: Calendar | None) -> list[Period]:
    spans = [
        (max(item.start_time, wanted.start), min(item.end_time, wanted.end - np.timedelta64(1, "ms")))
        for item in extents
    ]
    if calendar is not None:
        return sorted({period for span in spans for period in calendar.periods(*span)}, key=lambda item: item.start)
    seconds = Calendar(1, "s")
    first, last = seconds.period_of(np.min(spans)).start, seconds.period_of(np.max(spans)).end
    return [
        Period(
            first if wanted.start == Period().start else wanted.start,
            last if wanted.end == Period().end else wanted.end,
        )
    ]


def _jobs(request: GridRequest, periods: Sequence[Period], extents: Sequence[Extent]) -> list[GridJob]:
    """Give each period the files of its passes, and those of the same satellite that lie close to a pass in time."""
    starts, ends = np.array([(item.start_time, item.end_time) for item in extents], "datetime64[ms]").T
    jobs = []
    for period in periods:
        used = _within(period, request.wanted)
        near = [extents[index] for index in np.flatnonzero(used.widened(_NEIGHBOURHOOD_S).overlaps(starts, ends))]
        needed = []
        for own in _by_instrument(near):
            around = [span.widened(_NEIGHBOURHOOD_S) for span in _pass_spans(own, used)]
            first, last = np.array([(span.start, span.end) for span in around], "datetime64[ms]").reshape(-1, 2).T
            needed += [item for item in own if ((item.end_time >= first) & (item.start_time < last)).any()]
        jobs.append(GridJob(request, period.start, period.end, tuple(needed)))
    return jobs


def _within(period: Period, other: Period) -> Period:
    return Period(max(period.start, other.start), min(period.end, other.end))


def _by_instrument(extents: Iterable[Extent]) -> list[list[Extent]]:
    groups = defaultdict(list)
    for extent in extents:
        groups[extent.platform, extent.kind == "GAC"].append(extent)
    return [groups[key] for key in sorted(groups)]


def _pass_spans(extents: Iterable[Extent], period: Period) -> list[Period]:
    """Return the times in a period at which the files may see the area."""
    spans = (_within(Period(*span).widened(_CLOCK_MARGIN_S), period) for extent in extents for span in extent.passes)
    return [span for span in spans if span.start < span.end]


class _Record:
    """What there is to say about the files of a period."""

    def __init__(self) -> None:
        self.left_out: dict[str, Note] = {}
        self.reported: set[str] = set()
        #: Distinct texts, by the name of a variable or None for the whole grid, and by that of an attribute.
        self.texts: dict[tuple[str | None, str], dict[str, None]] = defaultdict(dict)

    def leave_out(self, file: Any, error: Exception) -> None:
        self.left_out |= _note(file, error)

    def take(self, swath: Swath, datasets: Mapping[str, xr.DataArray]) -> None:
        for granule in swath.granules:
            if granule.name not in self.reported:
                granule.warn()
                self.reported.add(granule.name)
            self._add(None, "platforms", granule.file.platform.name)
            if notes := [*granule.faults, *with_code(granule.notes, Code.DECLINED)]:
                self._add(None, "pathfinder_repairs", f"{os.path.basename(granule.name)}: {as_text(notes)}")
        for name, dataset in datasets.items():
            for key in (*_OF_THE_SWATH, *_OF_A_CHANNEL):
                self._add(None if key in _OF_THE_SWATH else variable_name(name), key, dataset.attrs.get(key))

    def _add(self, variable: str | None, key: str, text: str | None) -> None:
        if text:
            self.texts[variable, key] |= dict.fromkeys(map(printable, text.split(" | ")))


def compute_grid(job: GridJob) -> tuple[xr.Dataset, list[Note]]:
    """Return one period's grid in memory, and a note for each file that proved unreadable and was left out."""
    values, record = _compute(job)
    dataset = _dataset([job], values, record.left_out.values())
    for (name, key), texts in record.texts.items():
        if name is None or name in dataset:
            (dataset if name is None else dataset[name]).attrs[key] = " | ".join(texts)
    return dataset, list(record.left_out.values())


def _compute(job: GridJob) -> tuple[dict[str, np.ndarray], _Record]:
    request, record = job.request, _Record()
    with _ONE_PERIOD_AT_A_TIME:
        # A file that fails while its pixels are read has left traces in the cells, so the period begins again.
        while (grid := _folded(job, record)) is None:
            record.texts.clear()
        values = request.kind.values(grid) | {_LEFT_OUT: np.array([len(record.left_out)], np.int32)}
    shapes = {name: _dimensions(name, item, request.area, periods=1)[1] for name, item in _variables(request).items()}
    return {name: values[name].reshape(shape) for name, shape in shapes.items()}, record


def _folded(job: GridJob, record: _Record) -> Any:
    """Return the period's cells, or None if a file has failed and is now on record as left out."""
    request = job.request
    used = _within(Period(job.start, job.end), request.wanted)
    rule = replace(request.rule, span_ms=(int(job.start.astype(np.int64)), int(job.end.astype(np.int64))))
    grid = request.kind.begin(request.area.size, rule)
    for extents in _by_instrument(item for item in job.extents if str(item.file) not in record.left_out):
        spans = _pass_spans(extents, used)
        for window in windows(extents):
            try:
                _add_window(grid, window, spans, rule, request, record)
            except (ImportError, MemoryError):
                raise
            except Exception:
                if not _find_bad_files(window.files, request.options, record.leave_out, record.left_out):
                    raise
                return None
            gc.collect()  # a Scene is full of cycles, and holds the tables of its files
    return grid


def _add_window(
    grid: Any, window: Window, spans: Sequence[Period], rule: Rule, request: GridRequest, record: _Record
) -> None:
    spans = [span for span in spans if span.overlaps(window.start, window.end)]
    if not spans or (swath := open_window(window, request.options, record.leave_out)) is None:
        return
    if not (rows := np.flatnonzero(np.any([span.holds(swath.time) for span in spans], axis=0))).size:
        return
    swath = swath.take(rows)
    datasets = load_prepared(scene_of(swath), request.names, request.prepare)
    platform = np.full(len(rows), PLATFORM_NUMBERS[swath.granules[0].file.platform.name], np.int8)
    sources = request.kind.sources(swath, datasets) | dict(zip((LONGITUDE, LATITUDE), swath.positions, strict=True))
    sources |= {TIME: swath.time.astype(np.int64), PLATFORM: platform}
    for angle, limit_deg in request.max_zenith_deg.items():
        sources[USABLE] = (swath.angle(angle) <= limit_deg) & sources.get(USABLE, True)
    fold_into(
        grid, Plan(Cutout.whole(TrackScans(swath)), request.area, request.area.shape, rule, request.node), sources
    )
    record.take(swath, datasets)


def _find_bad_files(files: Iterable[Any], options: Options, on_error: Callable, known: Mapping[str, Note]) -> bool:
    """Read each file by itself, and return whether any fails that is not known to."""
    count = len(known)
    for file in files:
        try:
            swath = Swath([open_granule(file, options)])
            swath.counts(swath.granules[0].file.channels[0]).max().compute(scheduler="sync")
        except Exception as error:
            on_error(file, error)
    return len(known) > count


def _variables(request: GridRequest) -> dict[str, Variable]:
    left_out = Variable(np.int32, {"long_name": "Number of the period's files that could not be read", "units": "1"})
    return request.kind.variables | {_LEFT_OUT: left_out}


def _dimensions(
    name: str, variable: Variable, area: AreaDefinition, periods: int
) -> tuple[tuple[str, ...], tuple[int, ...]]:
    if name == _LEFT_OUT:
        return ("time",), (periods,)
    bands = (
        {"bands" if variable.bands == "RGB" else f"bands_{variable.bands}": len(variable.bands)}
        if variable.bands
        else {}
    )
    sizes = bands | {"time": periods, "y": area.height, "x": area.width}
    return tuple(sizes), tuple(sizes.values())


def _dataset(jobs: Sequence[GridJob], arrays: Mapping[str, Any], left_out: Iterable[Note] = ()) -> xr.Dataset:
    request = jobs[0].request
    variables = {}
    for name, variable in _variables(request).items():
        dimensions, _ = _dimensions(name, variable, request.area, len(jobs))
        mapping = {"grid_mapping": "crs"} if "x" in dimensions else {}
        variables[name] = xr.Variable(dimensions, arrays[name], variable.attributes | mapping)
    variables[OBSERVATION_TIME].encoding = dict(_TIME_ENCODING)

    bounds, encoding = (
        np.array([(job.start, job.end) for job in jobs], "datetime64[ns]"),
        _TIME_ENCODING | {"_FillValue": None},
    )
    about_time = {"standard_name": "time", "long_name": "Start of the period", "axis": "T", "bounds": "time_bounds"}
    variables["time_bounds"] = xr.Variable(("time", "bounds"), bounds, encoding=dict(encoding))
    coordinates = {"time": xr.Variable("time", bounds[:, 0], about_time, encoding)} | grid_coordinates(request.area)
    return xr.Dataset(variables, coordinates, _global_attributes(jobs, left_out))


def _global_attributes(jobs: Sequence[GridJob], left_out: Iterable[Note] = ()) -> dict[str, Any]:
    request = jobs[0].request
    used = _within(Period(jobs[0].start, jobs[-1].end), request.wanted)
    cut = {"start": used.start != jobs[0].start, "end": used.end != jobs[-1].end}
    settings = json.loads(request.settings) | {key: str(getattr(used, key)) for key, is_cut in cut.items() if is_cut}
    return storable(
        {
            "Conventions": "CF-1.8",
            "title": f"AVHRR on the grid {request.area.area_id}, by the rule {settings['rule']}",
            "source": "AVHRR Level 1b",
            "history": f"Gridded by satpy-avhrr-pathfinder {__version__}",
            "time_coverage_start": used.start.item(),
            "time_coverage_end": used.end.item(),
            "pathfinder_version": __version__,
            "pathfinder_grid_format_version": FORMAT_VERSION,
            "pathfinder_options": json.dumps(settings, sort_keys=True),
            "source_files": ", ".join(dict.fromkeys(printable(file) for job in jobs for file in job.files)),
            "pathfinder_left_out": " | ".join(printable(note.text) for note in (*request.left_out, *left_out)),
        }
    )
