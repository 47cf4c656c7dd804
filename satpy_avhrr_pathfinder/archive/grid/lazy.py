"""``grid_files``: the grids of all periods as one lazy Dataset."""

import uuid
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import xarray as xr
from pyresample.geometry import AreaDefinition

from ...errors import Level1bWarning
from ...graphs import Layer
from ...notes import Note
from ..loading import Prepare
from .job import (
    GridJob,
    as_dataset,
    compute_values,
    period_array,
    sizes_of,
    variables_of,
)
from .plan import plan_grids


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
            block = tuple(index if axis == "time" else 0 for axis in sizes)
            layer.add(block, period_array, result, name, tuple(sizes.values()))
        chunks = tuple((size,) * (len(jobs) if axis == "time" else 1) for axis, size in sizes.items())
        arrays[name] = layer.array(chunks, variable.dtype)
    return as_dataset(jobs, arrays)


def _lazy_values(job: GridJob) -> Mapping[str, Any]:
    values, record = compute_values(job)
    _warn_of(record.left_out.values())
    return values


def _warn_of(left_out: Iterable[Note]) -> None:
    for note in left_out:
        warnings.warn(f"Left out {note.text}", Level1bWarning, stacklevel=3)
