"""Check what is asked of a grid, look at the files, and give each period a job."""

import json
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr
from pyresample.geometry import AreaDefinition

from ...errors import Level1bError
from ...level1b.file import open_level1b
from ...level1b.skim import skim
from ...level1b.source import Source
from ...netcdf.cf import option_settings, plain_value
from ...notes import Code, Note
from ...paths import search_inputs
from ...plugin.opening import scene_of
from ...resample.named_areas import fixed_area, parse_resolution
from ...resample.rules import NODES, Rule, check_choice, parse_rule
from ...swath.arrays import Swath
from ...swath.granule import assemble
from ...swath.options import Options
from ...swath.overlaps import LONGEST_GAP_MS
from ..find import split_into_passes, time_span
from ..footprint import Footprint, footprint
from ..loading import Prepare, dataset_names, load_prepared, pathfinder_options, variable_name
from ..outline import read_outline
from ..selection import Period
from .job import (
    CLOCK_MARGIN_S,
    Extent,
    GridJob,
    GridRequest,
    by_instrument,
    left_out_note,
    pass_spans,
    within,
)
from .periods import Calendar
from .variables import (
    MeanGrid,
    WinnerGrid,
    describe_datasets,
    names_to_load,
)

_NEIGHBOURHOOD_S = LONGEST_GAP_MS / 1000
#: So many lines of a file show what its datasets are like.
_EXAMPLE_LINES = 100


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
        when = "".join(f" {word} {time}" for word, time in (("from", start), ("before", end)) if time is not None)
        raise Level1bError(f"No readable file has lines{when}.{reasons}")
    described = describe_datasets(names, examples, chosen)

    settings = option_settings(options) | {
        "area": {"crs": area.crs.srs, "extent": [*map(float, area.area_extent)], "shape": area.shape},
        "datasets": [variable_name(item.name) for item in described],
        **{"rule": rule, "period": period, "node": node},
        **{"max_sensor_zenith": max_sensor_zenith, "max_solar_zenith": max_solar_zenith},
        "prepare": None if prepare is None else getattr(prepare, "__qualname__", type(prepare).__name__),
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
        settings=json.dumps(settings, sort_keys=True, default=plain_value),
        left_out=tuple(left_out.values()),
    )
    return _jobs(request, _periods(inside, wanted, calendar), extents), list(left_out.values())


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
                seen = np.asarray(outline.sees(place).any(axis=1))
                passes = [time_span(outline, own) for own in split_into_passes(outline, seen)]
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
            # Scattered lines will do, unless the user's own function is to see them.
            file = (prepare is None and skim(Source(extent.file))) or open_level1b(extent.file)
        except (Level1bError, OSError) as error:
            left_out |= left_out_note(extent.file, error)
            continue
        lines = file.lines.take(
            np.arange(len(file.lines))[max(len(file.lines) - _EXAMPLE_LINES, 0) // 2 :][:_EXAMPLE_LINES]
        )
        quickest = replace(options, navigation="file", gain_cutoff_minutes=0, start_line=0, end_line=0)
        swath = Swath(assemble([replace(file, lines=lines)], quickest))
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
        near = list(compress(extents, used.widened(_NEIGHBOURHOOD_S).overlaps(starts, ends)))
        needed = []
        for own in by_instrument(near):
            around = [span.widened(_NEIGHBOURHOOD_S) for span in pass_spans(own, used)]
            first, last = np.array([(span.start, span.end) for span in around], "datetime64[ms]").reshape(-1, 2).T
            needed += [item for item in own if ((item.end_time >= first) & (item.start_time < last)).any()]
        jobs.append(GridJob(request, period.start, period.end, tuple(needed)))
    return jobs
