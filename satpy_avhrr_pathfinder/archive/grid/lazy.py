"""``grid_files``: the grids of all periods as one lazy Dataset."""

import os
import sys
import uuid
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import dask
import dask.array as da
import netCDF4
import numpy as np
import xarray as xr
from dask.callbacks import Callback
from pyresample.geometry import AreaDefinition

from ...errors import Level1bError
from ...graphs import Layer
from ...plugin.opening import with_reader_options
from ...plugin.provenance import Provenance
from ...progress import progress
from ...threads import sharing_threads, thread_count
from ..prepare import Prepare
from .dataset import (
    add_record,
    as_dataset,
    computed_dataset,
    global_attributes,
    lay_out_for_netcdf,
    sizes_of,
    step_array,
    variables_of,
)
from .job import GridJob, GridResult
from .plan import GridPlan, plan_grids

#: The key of a lazy grid's ``encoding`` that holds the record of the search, and the lazy record of each step.
_RECORDS = "pathfinder_records"
_STEP_LABEL = "avhrr_grid"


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
        made together, so call ``compute``, ``load`` or ``to_netcdf`` once, on the Dataset. Those also complete its
        attributes, with the files that gave values and the repairs and fallbacks of each.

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
    plan.provenance.warn()
    return _stack_of_passes(plan) if plan.request.is_by_pass else _lazy_grid(plan)


def _stack_of_passes(plan: GridPlan) -> xr.Dataset:
    results = [job.compute() for job in progress(plan.jobs, "overpass")]
    Provenance.joined(result.provenance for result in results).warn(stacklevel=4)
    steps = sorted(((result.step.time, number) for number, result in enumerate(results) if result.step))
    if not steps:
        raise Level1bError(f"No overpass gives a cell of the area {plan.request.area.area_id} a value.")
    provenance = Provenance.joined([plan.provenance, *(result.provenance for result in results if not result.step)])
    stack = computed_dataset(plan.request, [results[number] for _, number in steps], provenance)
    # Whether start or end cuts an overpass shows only in the steps as they were planned.
    planned = global_attributes(plan.request, [plan.jobs[number].step for _, number in steps])
    return stack.assign_attrs(pathfinder_options=planned["pathfinder_options"]).chunk(time=1)


def _lazy_grid(plan: GridPlan) -> xr.Dataset:
    request, jobs, steps = plan.request, plan.jobs, Layer(_STEP_LABEL, uuid.uuid4().hex)
    results = [steps.add((index,), _compute_step, job) for index, job in enumerate(jobs)]
    arrays = {}
    for name, variable in variables_of(request).items():
        sizes, layer = sizes_of(name, variable, request), Layer("avhrr_grid_variable", name, [steps])
        for index, result in enumerate(results):
            block = tuple(index if axis == "time" else 0 for axis in sizes)
            layer.add(block, step_array, result, name, tuple(sizes.values()), len(variable.bands))
        chunks = tuple((size,) * (len(jobs) if axis == "time" else 1) for axis, size in sizes.items())
        arrays[name] = layer.array(chunks, variable.dtype)
    records = Layer("avhrr_grid_record", None, [steps])
    for index, result in enumerate(results):
        records.add((index,), _record_of, result)

    plain = as_dataset(request, [job.step for job in jobs], arrays)
    grid = GridDataset(plain.data_vars, plain.coords, plain.attrs)
    seeing = [entry for entry in plan.entries if entry.views]
    grid.attrs["source_files"] = ", ".join(entry.file.location for entry in seeing)
    grid.attrs["pathfinder_left_out"] = plan.provenance.attributes()["pathfinder_left_out"]
    grid.encoding[_RECORDS] = _Records(
        plan.provenance, plain["time"].values, records.array(((1,) * len(jobs),), object)
    )
    return grid


def _compute_step(job: GridJob) -> GridResult:
    """Compute a step in a task. A worker of a cluster sends its warnings to the user's process."""
    with sharing_threads():
        result = job.compute()
    warn = sys.modules["distributed"].warn if "distributed" in sys.modules else warnings.warn
    for text, category in result.provenance.messages.items():
        warn(text, category)
    return result


def _record_of(result: GridResult) -> np.ndarray:
    return np.array([result.provenance], object)


class _Records:
    """The record of the search for the files, and the lazy record of each step."""

    def __init__(self, of_search: Provenance, times: np.ndarray, of_steps: da.Array) -> None:
        self.of_search, self.times, self.of_steps = of_search, times, of_steps

    def __deepcopy__(self, memo: dict) -> "_Records":
        return self

    def of(self, dataset: xr.Dataset) -> da.Array:
        """Return the records of the steps that a Dataset still has."""
        is_kept = np.isin(self.times, dataset["time"].values) if "time" in dataset.coords else None
        return self.of_steps if is_kept is None or is_kept.all() else self.of_steps[np.flatnonzero(is_kept)]


class GridDataset(xr.Dataset):
    """A lazy grid. Only its files can tell how its values are made, so computing it completes its attributes."""

    __slots__ = ()

    def compute(self, **keywords: Any) -> Any:
        return self.copy().load(**keywords)

    def load(self, **keywords: Any) -> Any:
        """Compute the values and the record. Return them as a plain Dataset, which shares them with this one."""
        lazy = {name: variable for name, variable in self.variables.items() if variable.chunks is not None}
        arrays = self._with_record({name: variable.data for name, variable in lazy.items()}, keywords)
        for name, variable in lazy.items():
            variable.data = arrays[name]
        self.encoding.pop(_RECORDS, None)
        return xr.Dataset(self.variables, attrs=self.attrs).set_coords(self.coords)

    def to_netcdf(self, path: Any = None, *arguments: Any, **keywords: Any) -> Any:
        """Save the grid step by step, and then its record."""
        is_plain_file = isinstance(path, str | os.PathLike) and not (arguments or keywords.get("group"))
        is_netcdf4 = "NETCDF4" in (keywords.get("format") or "NETCDF4") and keywords.get("engine") != "scipy"
        grid = self.copy()
        if is_plain_file and is_netcdf4:  # Else netCDF would compress the earlier steps again for every later one.
            keywords.setdefault("unlimited_dims", lay_out_for_netcdf(grid))
        if not (is_plain_file and keywords.get("compute", True) and self.chunks and _RECORDS in self.encoding):
            return xr.Dataset.to_netcdf(grid, path, *arguments, **keywords)
        keywords["compute"] = False
        grid._with_record(xr.Dataset.to_netcdf(grid, path, **keywords), {"optimize_graph": False})
        with netCDF4.Dataset(os.path.expanduser(path), "a") as file:
            file.setncatts({key: text for key, text in grid.attrs.items() if text is not self.attrs.get(key)})
            for name, variable in grid.variables.items():
                file[str(name)].setncatts(
                    {key: variable.attrs[key] for key in variable.attrs.keys() - self[name].attrs}
                )
        return None

    def _with_record(self, collections: Any, keywords: dict[str, Any]) -> Any:
        """Compute some of the grid together with its record, and put that into the attributes."""
        records = self.encoding.get(_RECORDS) if self.chunks else None
        of_steps = records.of(self) if records else []
        # Each step holds a grid and a window of files, so only a few are computed at once.
        keywords = {"num_workers": thread_count()} | keywords
        with progress(None, "period", total=len(of_steps)) as bar:

            def advance(key: Any, result: Any, *_: Any) -> None:
                bar.update(isinstance(result, GridResult))

            with Callback(posttask=advance):
                computed, of_steps = dask.compute(collections, of_steps, **keywords)
        if records:
            add_record(self, Provenance.joined([records.of_search, *of_steps]))
        return computed
