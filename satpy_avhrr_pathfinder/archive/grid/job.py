"""One period of a grid: the files that it needs, their fold into its cells, and the Dataset that holds the result."""

import ctypes
import gc
import itertools
import json
import os
import sys
import threading
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from pyresample.geometry import AreaDefinition

from ...messages import describe, printable
from ...netcdf.cf import storable
from ...netcdf.grid_mapping import grid_coordinates
from ...notes import CLOCK, NAVIGATION, Code, Note, about, as_text, with_code
from ...plugin.opening import scene_of
from ...resample.binning import LATITUDE, LONGITUDE, PLATFORM, TIME, USABLE, fold_into
from ...resample.fold import Plan
from ...resample.rules import Rule
from ...resample.scans import Cutout, TrackScans
from ...swath.arrays import Swath
from ...swath.granule import open_granule
from ...swath.options import Options
from ...swath.series import Window, open_window, windows
from ...version import __version__
from ..loading import Prepare, load_prepared, variable_name
from ..selection import Period, rows_within
from .variables import (
    OBSERVATION_TIME,
    PLATFORM_NUMBERS,
    MeanGrid,
    Variable,
    WinnerGrid,
)

FORMAT_VERSION = 1
#: A quick look at a file corrects its clock by the tables. The user's options can move its times by less than this.
CLOCK_MARGIN_S = 60
_LEFT_OUT = "files_left_out"
#: In the calendar "standard", xarray cannot store a period that has no time in any cell. Since 1582 both agree.
_TIME_ENCODING = {"units": "seconds since 1970-01-01 00:00:00", "calendar": "proleptic_gregorian", "dtype": "float64"}
#: No size of chunks is among these, since xarray could then not save a single day that is picked from the grid.
_COMPRESSION = {"zlib": True, "complevel": 1, "shuffle": True}
#: The reader's attributes that a computed grid keeps: for all its variables, and for each channel.
_OF_THE_SWATH = {"clock_drift_correction": CLOCK, "navigation_correction": NAVIGATION}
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


def within(period: Period, other: Period) -> Period:
    """Return the time that two periods share."""
    return Period(max(period.start, other.start), min(period.end, other.end))


def by_instrument(extents: Iterable[Extent]) -> list[list[Extent]]:
    """Return the groups of files that can share a swath."""
    groups = defaultdict(list)
    for extent in extents:
        groups[extent.platform, extent.kind == "GAC"].append(extent)
    return [groups[key] for key in sorted(groups)]


def pass_spans(extents: Iterable[Extent], period: Period) -> list[Period]:
    """Return the times in a period at which the files may see the area."""
    spans = (within(Period(*span).widened(CLOCK_MARGIN_S), period) for extent in extents for span in extent.passes)
    return [span for span in spans if span.start < span.end]


def left_out_note(file: Any, error: Exception) -> dict[str, Note]:
    """Return why a file is left out, under its name."""
    return {str(file): Note(str(file), Code.DAMAGE, describe(error, str(file)))}


class Record:
    """What there is to say about the files of a period."""

    def __init__(self) -> None:
        self.left_out: dict[str, Note] = {}
        self.reported: set[str] = set()
        #: Distinct texts, by the name of a variable or None for the whole grid, and by that of an attribute.
        self.texts: dict[tuple[str | None, str], dict[str, None]] = defaultdict(dict)

    def leave_out(self, file: Any, error: Exception) -> None:
        self.left_out |= left_out_note(file, error)

    def take(self, swath: Swath, datasets: Mapping[str, xr.DataArray]) -> None:
        for granule in swath.granules:
            if granule.name not in self.reported:
                granule.warn()
                self.reported.add(granule.name)
            self._add(None, "platforms", granule.file.platform.name)
            if notes := [*granule.faults, *with_code(granule.notes, Code.DECLINED)]:
                self._add(None, "pathfinder_repairs", f"{os.path.basename(granule.name)}: {as_text(notes)}")
            for key, subject in _OF_THE_SWATH.items():
                self._add(None, key, as_text(about(granule.notes, subject)))
        for (name, dataset), key in itertools.product(datasets.items(), _OF_A_CHANNEL):
            self._add(variable_name(name), key, dataset.attrs.get(key))

    def _add(self, variable: str | None, key: str, text: str | None) -> None:
        if text:
            self.texts[variable, key][printable(text)] = None


def compute_grid(job: GridJob) -> tuple[xr.Dataset, list[Note]]:
    """Return one period's grid in memory, and a note for each file that proved unreadable and was left out."""
    values, record = compute_values(job)
    arrays = {
        name: period_array(values, name, (*sizes_of(name, variable, job.request.area, periods=1).values(),))
        for name, variable in variables_of(job.request).items()
    }
    dataset = as_dataset([job], arrays, record.left_out.values())
    for (name, key), texts in record.texts.items():
        if name is None or name in dataset:
            (dataset if name is None else dataset[name]).attrs[key] = " | ".join(texts)
    return dataset, list(record.left_out.values())


def compute_values(job: GridJob) -> tuple[Mapping[str, Any], Record]:
    """Return the values of a period's variables, and what there is to say about its files."""
    request, record = job.request, Record()
    with _ONE_PERIOD_AT_A_TIME:
        # A file that fails while its pixels are read has left traces in the cells, so the period begins again.
        while (grid := _folded(job, record)) is None:
            record.texts.clear()
        return {**request.kind.values(grid), _LEFT_OUT: np.array([len(record.left_out)], np.int32)}, record


def period_array(values: Mapping[str, Any], name: str, shape: tuple[int, ...]) -> np.ndarray:
    """Return one of the variables that ``compute_values`` gives, in its shape."""
    return np.asarray(values[name]).reshape(shape)


def _folded(job: GridJob, record: Record) -> Any:
    """Return the period's cells, or None if a file has failed and is now on record as left out."""
    request, used = job.request, within(Period(job.start, job.end), job.request.wanted)
    rule = replace(request.rule, span_ms=(int(job.start.astype(np.int64)), int(job.end.astype(np.int64))))
    grid = request.kind.begin(request.area.size, rule)
    waiting = [
        (window, spans)
        for extents in by_instrument(item for item in job.extents if str(item.file) not in record.left_out)
        for spans in [pass_spans(extents, used)]
        for window in windows(extents)
        if any(span.overlaps(window.start, window.end) for span in spans)
    ]
    # Opening files hardly uses a second core, so the next window is opened while the pixels of one are binned.
    with ThreadPoolExecutor(1) as pool:
        opening = (pool.submit(_opened, *item, rule, request, record) for item in waiting)
        upcoming = next(opening, None)
        for window, _ in waiting:
            try:
                opened, upcoming = upcoming and upcoming.result(), next(opening, None)
                if opened:
                    _add(grid, *opened, request, record)
            except (ImportError, MemoryError):
                raise
            except Exception:
                if not _find_bad_files(window.files, request.options, record):
                    raise
                return None
            del opened
            if len(window.files) > 1:  # A Scene is full of cycles, and holds its files' tables. One file's can wait.
                gc.collect()
                _trim_heap()
    return grid


def _trim_heap() -> None:
    """glibc keeps for each thread what that has freed, which over a month would add a third to the memory."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def _opened(
    window: Window, spans: Sequence[Period], rule: Rule, request: GridRequest, record: Record
) -> tuple[Swath, Plan] | None:
    """Return the lines of a window that may see the area, and their plan; None if there are none."""
    if (swath := open_window(window, request.options, record.leave_out)) is None:
        return None
    if not (rows := rows_within(spans, swath.time)).size:
        return None
    swath = swath.take(rows)
    return swath, Plan(Cutout.whole(TrackScans(swath)), request.area, request.area.shape, rule, request.node)


def _add(grid: Any, swath: Swath, plan: Plan, request: GridRequest, record: Record) -> None:
    datasets = load_prepared(scene_of(swath), request.names, request.prepare)
    platform = np.full(len(swath.time), PLATFORM_NUMBERS[swath.granules[0].file.platform.name], np.int8)
    sources = request.kind.sources(swath, datasets) | dict(zip((LONGITUDE, LATITUDE), swath.positions, strict=True))
    sources |= {TIME: swath.time.astype(np.int64), PLATFORM: platform}
    for angle, limit_deg in request.max_zenith_deg.items():
        sources[USABLE] = (swath.angle(angle) <= limit_deg) & sources.get(USABLE, True)
    fold_into(grid, plan, sources)
    record.take(swath, datasets)


def _find_bad_files(files: Iterable[Any], options: Options, record: Record) -> bool:
    """Read each file by itself, and return whether any fails that is not known to."""
    count = len(record.left_out)
    for file in files:
        try:
            swath = Swath([open_granule(file, options)])
            swath.counts(swath.granules[0].file.channels[0]).max().compute(scheduler="sync")
        except Exception as error:
            record.leave_out(file, error)
    return len(record.left_out) > count


def variables_of(request: GridRequest) -> dict[str, Variable]:
    left_out = Variable(np.int32, {"long_name": "Number of the period's files that could not be read", "units": "1"})
    return request.kind.variables | {_LEFT_OUT: left_out}


def sizes_of(name: str, variable: Variable, area: AreaDefinition, periods: int) -> dict[str, int]:
    """Return a variable's dimensions. CF wants the bands of a picture before its time."""
    if name == _LEFT_OUT:
        return {"time": periods}
    bands = {"bands" if variable.bands == "RGB" else f"bands_{variable.bands}": len(variable.bands)}
    return (bands if variable.bands else {}) | {"time": periods, "y": area.height, "x": area.width}


def as_dataset(jobs: Sequence[GridJob], arrays: Mapping[str, Any], left_out: Iterable[Note] = ()) -> xr.Dataset:
    """Return the periods of some jobs as a CF Dataset, given the lazy or computed values of its variables."""
    request = jobs[0].request
    variables = {}
    for name, variable in variables_of(request).items():
        dimensions = tuple(sizes_of(name, variable, request.area, len(jobs)))
        mapping, stored_as = ({"grid_mapping": "crs"}, _COMPRESSION) if "x" in dimensions else ({}, {})
        variables[name] = xr.Variable(dimensions, arrays[name], variable.attributes | mapping, stored_as)
    variables[OBSERVATION_TIME].encoding |= _TIME_ENCODING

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
    used = within(Period(jobs[0].start, jobs[-1].end), request.wanted)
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
