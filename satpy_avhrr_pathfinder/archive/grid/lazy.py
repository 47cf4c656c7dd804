"""``grid_files``: the grids of all periods as one lazy Dataset."""

import sys
import uuid
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import xarray as xr
from pyresample.geometry import AreaDefinition

from ...errors import Level1bError
from ...graphs import Layer
from ...messages import printable
from ...notes import TEXT_SEPARATOR, by_owner
from ...plugin.opening import with_reader_options
from ...plugin.provenance import Provenance
from ...progress import progress
from ...threads import sharing_threads
from ..prepare import Prepare
from .dataset import (
    as_dataset,
    computed_dataset,
    global_attributes,
    sizes_of,
    step_array,
    variables_of,
)
from .job import GridJob, GridResult
from .plan import GridPlan, plan_grids
from .recorded import STEP_LABEL, GridDataset, as_type


@with_reader_options(calib_mode="pathfinder")
def grid_files(
    paths: Any,
    area: AreaDefinition | str,
    datasets: Iterable[str] | str,
    *,
    rule: str = "mean",
    period: str = "1D",
    node: str | None = None,
    by: str | Sequence[str] | None = None,
    platform: str | Sequence[str] | None = None,
    max_sensor_zenith: float | None = None,
    max_solar_zenith: float | None = None,
    min_solar_zenith: float | None = None,
    clear_sky: bool | str = False,
    prepare: Prepare | None = None,
    start: Any = None,
    end: Any = None,
    resolution: float | str | None = None,
    extent: Sequence[float] | str | None = None,
    **reader_kwargs: Any,
) -> xr.Dataset:
    """Put any number of Level 1b files on a grid, period by period.

    A scan that two files share counts once, consecutive files are calibrated together, and each line belongs to the
    period of its own time. The memory needed does not grow with the number of files.

    Parameters
    ----------
    paths : path, URL or open file, or an iterable of them
        Level 1b files, and folders, patterns or archives of them, of any satellites and resolutions.
    area : pyresample.geometry.AreaDefinition or str
        The grid, or its name, projection or box, such as ``"global"``, ``"ease2_north"``, ``"EPSG:3413"`` or
        ``"-10,35,30,60"``.
    datasets : str or list of str
        Channels, as ``"4"`` or ``"CHANNEL_4"``, angles, uncertainties, composites, and what ``prepare`` adds.
    rule : str, default "mean"
        ``"mean"`` averages a cell's pixels. ``"nadir"``, ``"latest"``, ``"earliest"``, ``"max:NAME"``, ``"min:NAME"``
        and ``"local_time:HH:MM"`` choose one pixel for each cell, and take every dataset from it.
    period : str, default "1D"
        Hours, days, months or years in UTC, such as ``"3h"``, ``"1D"``, ``"10D"`` or ``"1M"``. Periods of 5, 10 and
        15 days begin anew with each month. ``"all"`` is one period from ``start`` to ``end``. ``"pass"`` gives a step
        for each overpass that leaves a value, with its mean ``time``, ``platform`` and ``node``. Only the pixels show
        which those are, so such a stack is computed at once.
    node : {None, "ascending", "descending"}
        Keep only the lines on which the satellite flew northward, or southward.
    by : {"platform", "node"} or a list of both, optional
        Keep satellites or nodes apart, along dimensions of those names.
    platform : str or list of str, optional
        The satellites to keep, such as ``"NOAA-15"``.
    max_sensor_zenith, max_solar_zenith : float, optional
        Leave out the pixels with a greater angle, in degrees.
    min_solar_zenith : float, optional
        Leave out the pixels with a smaller angle, in degrees, so as to keep the night.
    clear_sky : {False, True, "level1b"}, default False
        Keep only the pixels that are clear or probably clear by this package's cloud mask, or by the files' own. It
        adds ``cloud_fraction``, the share of each cell's classified pixels that are cloudy.
    prepare : callable, optional
        It is given each loaded ``satpy.Scene`` before its pixels are used, and may mask datasets or add its own. It
        is also tried once for each satellite at the start, to learn what it adds.
    start, end : str or time, optional
        Use only the lines in this span of UTC. The end is not included.
    resolution : float or str, optional
        For an area that is given as text, the size of a cell: metres, or text such as ``"5km"`` or ``"0.25deg"``.
    extent : four numbers, optional
        For an area that is given as text, its edges in the projection's unit: xmin, ymin, xmax and ymax.
    **reader_kwargs
        The options of :func:`open_scene`. The calibration is Pathfinder's, unless ``calib_mode="nominal"``.

    Returns
    -------
    xarray.Dataset
        Lazy, with the dimensions time, y and x, and a step for each period in which the files have lines. A mean
        ``CHANNEL_4`` comes with ``CHANNEL_4_std``, ``CHANNEL_4_count`` and the mean ``observation_time``. A chosen
        pixel comes with its ``observation_time``, ``platform`` and ``quality_flags``. All variables of a period are
        made together, so call ``compute``, ``to_netcdf`` or ``to_zarr`` once, on the Dataset. That also completes
        its attributes, with the files that gave values and the repairs and fallbacks of each.

    Raises
    ------
    ValueError
        If an argument cannot be used, the rule cannot take a dataset, or no file has lines from ``start`` to ``end``.

    Warns
    -----
    Level1bWarning
        For each file that is damaged or is left out, and for a satellite that lacks a dataset.
    UserWarning
        If an option cannot take effect, or the rule would pick noise at dusk.

    Examples
    --------
    >>> grid = grid_files("archive", "global", ["4"], resolution="0.25deg", node="ascending")  # doctest: +SKIP
    """
    plan = plan_grids(
        paths,
        area,
        datasets,
        rule=rule,
        period=period,
        node=node,
        by=by,
        platform=platform,
        max_sensor_zenith=max_sensor_zenith,
        max_solar_zenith=max_solar_zenith,
        min_solar_zenith=min_solar_zenith,
        clear_sky=clear_sky,
        prepare=prepare,
        start=start,
        end=end,
        resolution=resolution,
        extent=extent,
        **reader_kwargs,
    )
    plan.request.of_search.warn()
    return _stack_of_passes(plan) if plan.request.is_by_pass else _lazy_grid(plan)


def _stack_of_passes(plan: GridPlan) -> xr.Dataset:
    results = [job.compute() for job in progress(plan.jobs, "overpass")]
    Provenance.joined(result.provenance for result in results).warn(stacklevel=4)
    planned = [job.step for job, result in zip(plan.jobs, results, strict=True) if result.step]
    if not planned:
        raise Level1bError(f"No overpass gives a cell of the area {plan.request.area.area_id} a value.")
    stack = computed_dataset(plan.request, results)
    # Whether start or end cuts an overpass shows only in the steps as they were planned.
    stack.attrs["pathfinder_options"] = global_attributes(plan.request, planned)["pathfinder_options"]
    return stack.assign({name: item.variable.chunk({"time": 1}) for name, item in stack.items() if "x" in item.dims})


def _lazy_grid(plan: GridPlan) -> xr.Dataset:
    request, jobs, steps = plan.request, plan.jobs, Layer(STEP_LABEL, uuid.uuid4().hex)
    results = [steps.add((index,), _compute_step, job) for index, job in enumerate(jobs)]
    arrays = {}
    for name, variable in variables_of(request).items():
        sizes, layer = sizes_of(name, variable, request), Layer("avhrr_grid_variable", name, [steps])
        for index, result in enumerate(results):
            block = tuple(index if axis == "time" else 0 for axis in sizes)
            layer.add(block, step_array, result, name, tuple(sizes.values()), len(variable.bands))
        chunks = tuple((size,) * (len(jobs) if axis == "time" else 1) for axis, size in sizes.items())
        arrays[name] = layer.array(chunks, variable.dtype)

    # Until the files are read, the record is what their outlines and the tables of constants show.
    grid = as_dataset(request, [job.step for job in jobs], arrays)
    seeing = [item for item in plan.entries if item.views]
    grid.attrs["source_files"] = ", ".join(printable(entry.file.location) for entry in seeing)
    grid.attrs["platforms"] = TEXT_SEPARATOR.join(dict.fromkeys(entry.platform for entry in seeing))
    grid.attrs["pathfinder_left_out"] = request.of_search.attributes()["pathfinder_left_out"]
    for name in arrays.keys() & plan.doubts:
        grid.variables[name].attrs["pathfinder_fallbacks"] = by_owner(plan.doubts[name])
    return as_type(GridDataset, grid)


def _compute_step(job: GridJob) -> GridResult:
    """Compute a step in a task. A worker of a cluster sends its warnings to the user's process."""
    with sharing_threads():
        result = job.compute()
    warn = sys.modules["distributed"].warn if "distributed" in sys.modules else warnings.warn
    for text, category in result.provenance.messages.items():
        warn(text, category)
    return result
