"""Check what is asked of a grid, catalogue the files, and give each step a job."""

import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from ...calibration.solar import SLOPE
from ...errors import Level1bError
from ...level1b.file import open_level1b
from ...level1b.skim import skim
from ...level1b.source import Source
from ...notes import as_text
from ...platforms import PLATFORMS, SOLAR_CHANNELS
from ...plugin.datasets import ORIGIN
from ...plugin.provenance import Provenance
from ...resample.named_areas import as_area
from ...resample.rules import NODES, Rule, check_choice, parse_rule
from ...swath.arrays import Swath
from ...swath.granule import assemble
from ...swath.overlaps import LONGEST_GAP_MS
from ..catalogue import Entry, PassSpan, overpasses, views_of_place
from ..footprint import footprint
from ..loading import CLOUD_FRACTION, Request, dataset_names, variable_name
from ..outline import Outline
from ..prepare import Prepare
from ..selection import Period
from ..windows import windows
from .job import BY_PASS, GridJob, GridRequest, GridStep
from .periods import Calendar
from .variables import MeanGrid, WinnerGrid, describe_datasets, names_to_load

#: So many lines of a file show what its datasets are like.
_EXAMPLE_LINES = 100
#: With the Sun lower than this, a solar channel holds little but noise.
_DUSK_ZENITH_DEG = 85
#: A little less than an orbit.
_LONGEST_OVERPASS = np.timedelta64(95, "m")
_DIMENSIONS = ("platform", "node")


@dataclass(frozen=True)
class GridPlan:
    """The work for a grid."""

    request: GridRequest
    jobs: list[GridJob]
    entries: list[Entry]
    doubts: dict[str, dict[str, str]]  #: the fallbacks that follow from the constants, by variable and satellite


def plan_grids(
    paths: Any,
    area: Any,
    datasets: Any,
    *,
    rule: str = "mean",
    period: str = "1D",
    node: str | None = None,
    by: Any = None,
    platform: Any = None,
    max_sensor_zenith: float | None = None,
    max_solar_zenith: float | None = None,
    min_solar_zenith: float | None = None,
    clear_sky: bool | str = False,
    prepare: Prepare | None = None,
    start: Any = None,
    end: Any = None,
    resolution: Any = None,
    extent: Any = None,
    **reader_kwargs: Any,
) -> GridPlan:
    """Return the work for the arguments of :func:`grid_files`."""
    area, loading = as_area(area, resolution, extent), Request.of(datasets, prepare, clear_sky, reader_kwargs)
    search, place = loading.search(start, end, platform), footprint(area)
    calendar = None if period in ("all", BY_PASS) else Calendar.named(period)
    check_choice("node", node, NODES)
    dimensions, limits = _dimensions(by, period), _zenith_limits(max_sensor_zenith, min_solar_zenith, max_solar_zenith)
    chosen = None if rule == "mean" else parse_rule(rule)
    if chosen and chosen.dataset == CLOUD_FRACTION and clear_sky:
        raise ValueError(
            f"{CLOUD_FRACTION} is a mean over the cell, and cannot choose a pixel. Choose a channel or an index, such "
            "as ndvi"
        )
    if chosen and chosen.dataset:
        chosen = replace(chosen, dataset=dataset_names(chosen.dataset, prepare is not None)[0])
    names, loading = loading.names, replace(loading, names=tuple(names_to_load(loading.names, chosen)))
    if not (loading.names or clear_sky):
        raise ValueError("datasets is empty. Name at least one, such as '4'")

    def views(outline: Outline) -> list[PassSpan]:
        if np.isnan(outline.middle).all():
            raise Level1bError("none of its lines has a position")
        return views_of_place(outline, place)

    provenance = Provenance()
    entries = search.catalogue(paths, views, provenance)
    inside = [entry for entry in entries if search.period.overlaps(entry.start, entry.end)]
    loading.check_found(inside, provenance.left_out)
    examples, doubts = _examples(inside, loading, provenance)
    entries, inside = ([item for item in own if str(item.file) not in provenance.left_out] for own in (entries, inside))
    if not inside:
        reasons = "".join(f" {text.rstrip('.')}." for text in [*provenance.problems, *provenance.left_out.values()][:3])
        limited = (("of", platform), ("from", start), ("before", end))
        when = "".join(f" {word} {limit}" for word, limit in limited if limit is not None)
        raise Level1bError(f"No readable file has lines{when}.{reasons}")
    described = describe_datasets(names, examples, chosen)
    if chosen and chosen.dataset and (max_solar_zenith or 180) > _DUSK_ZENITH_DEG:
        _warn_if_solar(chosen.dataset, examples[chosen.dataset], inside, loading)

    only_if_given = {
        "by": dimensions,
        "min_solar_zenith": min_solar_zenith,
        "platform": search.settings().get("platform"),
    }
    settings: dict[str, Any] = loading.settings() | {
        "area": {"crs": area.crs.srs, "extent": [*map(float, area.area_extent)], "shape": area.shape},
        "datasets": [variable_name(item.name) for item in described],
        **{"rule": rule, "period": period, "node": node},
        **{"max_sensor_zenith": max_sensor_zenith, "max_solar_zenith": max_solar_zenith},
        **{key: value for key, value in only_if_given.items() if value},
    }
    settings |= {key: float(value) for key, value in settings.items() if key.endswith("_zenith") and value is not None}
    labels = {
        "platform": tuple(name for name in PLATFORMS if name in {entry.platform for entry in inside}),
        "node": (node,) if node else ("ascending", "descending"),
    }
    request = GridRequest(
        area=area,
        loading=loading,
        rule=chosen or Rule("nadir"),  # under the mean, the ranks are not looked at
        kind=(WinnerGrid if chosen else MeanGrid)(described),
        node=node,
        zenith_limits_deg=limits,
        by={dimension: labels[dimension] for dimension in dimensions},
        wanted=search.period,
        settings=settings,
        of_search=provenance,
    )
    steps = _passes(inside) if period == BY_PASS else _periods(inside, search.period, calendar)
    return GridPlan(request, list(_jobs(request, steps, entries)), inside, doubts)


def _dimensions(by: Any, period: str) -> list[str]:
    names = [] if by is None else by.replace(",", " ").split() if isinstance(by, str) else by
    if not isinstance(names, Iterable) or not {*_DIMENSIONS}.issuperset(names := list(names)):
        raise ValueError(f"by is {by!r}, and must be 'platform', 'node', or a list of both")
    if names and period == BY_PASS:
        raise ValueError("with period 'pass', each step has one platform and one node already. Leave out by")
    return [name for name in _DIMENSIONS if name in names]


def _zenith_limits(max_sensor: Any, min_solar: Any, max_solar: Any) -> dict[str, tuple[float, float]]:
    for name, limit in (("max_sensor", max_sensor), ("min_solar", min_solar), ("max_solar", max_solar)):
        if limit is not None and not (isinstance(limit, Real) and 0 <= float(limit) <= 180):
            raise ValueError(f"{name}_zenith is {limit!r}, and must be degrees from 0 to 180")
    limits = {}
    for body, least, greatest in (("sensor", None, max_sensor), ("solar", min_solar, max_solar)):
        if least is not None or greatest is not None:
            limits[f"{body}_zenith_angle"] = span = float(least or 0), float(180 if greatest is None else greatest)
            if span[0] >= span[1]:
                raise ValueError(f"{body} zenith angles from {span[0]:g} to {span[1]:g} degrees would leave no pixel")
    return limits


def _example_swath(entry: Entry, loading: Request) -> Swath:
    """Return a few lines of a file. Scattered lines will do, unless the user's own function is to see them."""
    file = (loading.prepare is None and skim(Source(entry.file))) or open_level1b(entry.file)
    middle = np.arange(len(file.lines))[max(len(file.lines) - _EXAMPLE_LINES, 0) // 2 :][:_EXAMPLE_LINES]
    quickest = replace(loading.options, navigation="file", gain_cutoff_minutes=0, start_line=0, end_line=0)
    return Swath(assemble([replace(file, lines=file.lines.take(middle))], quickest))


def _examples(entries: Sequence[Entry], loading: Request, provenance: Provenance) -> tuple[dict, dict]:
    """Return each dataset as some file gives it, and ``GridPlan.doubts``. A few lines of each satellite are tried."""
    examples: dict[str, xr.DataArray] = {}
    doubts: dict[str, dict[str, str]] = defaultdict(dict)
    tried = set()
    for entry in entries:
        if entry.platform in tried:
            continue
        try:
            swath = _example_swath(entry, loading)
        except (Level1bError, OSError) as error:
            provenance.leave_out(entry.file, error)
            continue
        loaded, file = loading.load(swath), swath.granules[0].file
        examples = loaded.datasets | examples
        for channel in loaded.channels:
            notes = swath.calibration(swath.granules[0], channel.encoding[ORIGIN].recipe).notes
            of_constants = as_text(note for note in notes if note.subject in (SLOPE, "nonlinearity"))
            doubts[variable_name(channel.attrs["name"])][entry.platform] = of_constants
        if file.channels == file.platform.channels:  # A file may lack channels that its instrument has.
            tried.add(entry.platform)
    return {name: examples[name] for name in (*loading.names, *sorted(examples)) if name in examples}, doubts


def _warn_if_solar(name: str, example: xr.DataArray, entries: Sequence[Entry], loading: Request) -> None:
    """Warn that the extremes of a dataset are noise at dusk, if it is made from a solar channel."""
    is_solar = example.attrs.get("units") == "%"
    if not is_solar and ("prerequisites" in example.attrs or loading.prepare):
        alone = Request((name,), loading.options)
        channels = alone.load(_example_swath(entries[0], alone)).channels
        is_solar = any(channel.attrs["name"] in SOLAR_CHANNELS for channel in channels)
    if is_solar:
        warnings.warn(
            f"{name} needs sunlight, so near dusk its extremes are noise, and the rule will pick those. "
            "Set max_solar_zenith (--max-solar-zenith), for instance to 80 degrees.",
            stacklevel=4,
        )


def _periods(entries: Sequence[Entry], wanted: Period, calendar: Calendar | None) -> list[GridStep]:
    """Return a step for each period in which the files have lines."""
    spans = [(max(item.start, wanted.start), min(item.end, wanted.end - np.timedelta64(1, "ms"))) for item in entries]
    if calendar is not None:
        periods = {period for span in spans for period in calendar.periods(*span)}
    else:
        seconds = Calendar(1, "s")
        first, last = seconds.period_of(np.min(spans)).start, seconds.period_of(np.max(spans)).end
        is_open = wanted.start == Period().start, wanted.end == Period().end
        periods = {Period(first if is_open[0] else wanted.start, last if is_open[1] else wanted.end)}
    return sorted((GridStep(period.start, period) for period in periods), key=lambda step: step.time)


def _passes(entries: Sequence[Entry]) -> list[GridStep]:
    """Return a step for each overpass that may see the area, with GAC and full resolution together."""
    steps = []
    for platform in sorted({entry.platform for entry in entries}):
        for view in overpasses(entry for entry in entries if entry.platform == platform):
            if view.end - view.start > _LONGEST_OVERPASS:
                raise ValueError(
                    f"{platform} has this area in view for a whole orbit, so there are no separate overpasses. "
                    "Choose a smaller area, or a period such as 3h"
                )
            steps.append(GridStep(view.start, Period(view.start, view.end).widened(60), platform))
    return sorted(steps, key=lambda step: (step.time, step.platform))


def _jobs(request: GridRequest, steps: Iterable[GridStep], entries: Sequence[Entry]) -> Iterator[GridJob]:
    starts, ends = np.array([(entry.start, entry.end) for entry in entries], "datetime64[ms]").T
    for step in steps:
        used = step.period.within(request.wanted)
        near = compress(entries, used.widened(LONGEST_GAP_MS / 1000).overlaps(starts, ends))
        own = [entry for entry in near if step.platform in (None, entry.platform)]
        yield GridJob(request, step, tuple(windows(own, used)))
