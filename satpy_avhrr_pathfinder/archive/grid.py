"""From any number of files to a grid for each period."""

import json
import uuid
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from numbers import Real
from operator import getitem
from typing import Any

import numpy as np
import xarray as xr
from pyresample.geometry import AreaDefinition

from ..errors import Level1bError, Level1bWarning
from ..graphs import Layer
from ..level1b.file import open_level1b
from ..netcdf.cf import _settings
from ..notes import Code, Note
from ..paths import search_inputs
from ..plugin.opening import scene_of
from ..resample.named_areas import fixed_area, parse_resolution
from ..resample.rules import NODES, Rule, check_choice, parse_rule
from ..swath.arrays import Swath
from ..swath.granule import assemble
from ..swath.options import Options
from ..swath.overlaps import LONGEST_GAP_MS
from .find import split_into_passes, time_span
from .footprint import Footprint, footprint
from .grid_job import (
    CLOCK_MARGIN_S,
    Extent,
    GridJob,
    GridRequest,
    as_dataset,
    by_instrument,
    compute_values,
    left_out_note,
    pass_spans,
    sizes_of,
    variables_of,
    within,
)
from .grid_periods import Calendar
from .grid_variables import (
    MeanGrid,
    WinnerGrid,
    describe_datasets,
    names_to_load,
)
from .loading import Prepare, dataset_names, load_prepared, pathfinder_options, variable_name
from .outline import read_outline
from .selection import Period

_NEIGHBOURHOOD_S = LONGEST_GAP_MS / 1000
#: So many lines of a file show what its datasets are like.
_EXAMPLE_LINES = 100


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
    for name, variable in variables_of(request).items():
        sizes, layer = sizes_of(name, variable, request.area, periods=1), Layer("avhrr_grid_variable", name, [periods])
        for index, result in enumerate(results):
            layer.add(tuple(index if axis == "time" else 0 for axis in sizes), getitem, result, name)
        chunks = tuple((size,) * (len(jobs) if axis == "time" else 1) for axis, size in sizes.items())
        arrays[name] = layer.array(chunks, variable.dtype)
    return as_dataset(jobs, arrays)


def _lazy_values(job: GridJob) -> dict[str, np.ndarray]:
    values, record = compute_values(job)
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
    examples = _examples([item for item in extents if _reaches(item, wanted)], needed, prepare, options, left_out)
    extents = [item for item in extents if str(item.file) not in left_out]
    if not (inside := [item for item in extents if _reaches(item, wanted)]):
        reasons = "".join(f" {note.text.rstrip('.')}." for note in list(left_out.values())[:3])
        raise Level1bError(f"No readable file has lines{' from start to end' * (wanted != Period())}.{reasons}")
    described = describe_datasets(names, examples, chosen)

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


def _look_at(
    paths: Any, place: Footprint | None, wanted: Period, options: Options, left_out: dict[str, Note]
) -> list[Extent]:
    """Return the extents of the files in and near the wanted time, in order of time. Note those that are of no use."""
    files, problems = search_inputs(paths)
    left_out |= {problem: Note("folder", Code.DAMAGE, problem) for problem in problems}
    has_own_clock = any("clock_error" in constants for constants in options.coefficients.platforms.values())
    doubt = np.timedelta64(CLOCK_MARGIN_S * (has_own_clock or not options.adjust_clock_drift), "s")
    extents = []
    for file in files:
        try:
            outline = read_outline(file, wanted.widened(_NEIGHBOURHOOD_S))
            if outline is not None and np.isnan(outline.middle).all():
                raise Level1bError("none of its lines has a position")
        except (Level1bError, OSError) as error:
            left_out |= left_out_note(file, error)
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
    """Return each dataset as some file gives it. Satellites are tried in turn, each with a few lines."""
    examples: dict[str, xr.DataArray] = {}
    tried = set()
    for extent in extents:
        if extent.platform in tried:
            continue
        try:
            file = open_level1b(extent.file)
        except (Level1bError, OSError) as error:
            left_out |= left_out_note(extent.file, error)
            continue
        lines = file.lines.take(
            np.arange(len(file.lines))[max(len(file.lines) - _EXAMPLE_LINES, 0) // 2 :][:_EXAMPLE_LINES]
        )
        swath = Swath(
            assemble([replace(file, lines=lines)], replace(options, navigation="file", start_line=0, end_line=0))
        )
        examples = load_prepared(scene_of(swath), names, prepare) | examples
        # A file may lack channels that its instrument has.
        if file.channels == file.platform.channels:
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
        used = within(period, request.wanted)
        near = [extents[index] for index in np.flatnonzero(used.widened(_NEIGHBOURHOOD_S).overlaps(starts, ends))]
        needed = []
        for own in by_instrument(near):
            around = [span.widened(_NEIGHBOURHOOD_S) for span in pass_spans(own, used)]
            first, last = np.array([(span.start, span.end) for span in around], "datetime64[ms]").reshape(-1, 2).T
            needed += [item for item in own if ((item.end_time >= first) & (item.start_time < last)).any()]
        jobs.append(GridJob(request, period.start, period.end, tuple(needed)))
    return jobs


def compute_grid(job: GridJob) -> tuple[xr.Dataset, list[Note]]:
    """Return one period's grid in memory, and a note for each file that proved unreadable and was left out."""
    values, record = compute_values(job)
    dataset = as_dataset([job], values, record.left_out.values())
    for (name, key), texts in record.texts.items():
        if name is None or name in dataset:
            (dataset if name is None else dataset[name]).attrs[key] = " | ".join(texts)
    return dataset, list(record.left_out.values())
