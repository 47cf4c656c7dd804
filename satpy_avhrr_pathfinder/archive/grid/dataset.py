"""The CF Dataset that holds the steps of a grid, in grid format 1."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ...netcdf.cf import plain_value, storable
from ...netcdf.grid_mapping import grid_coordinates, unlist_grid_mapping
from ...plugin.provenance import CHANNEL_ATTRIBUTES, Provenance
from ...version import __version__
from ..loading import variable_name
from ..selection import Period
from .job import GridRequest, GridResult, GridStep
from .variables import OBSERVATION_TIME, Variable

FORMAT_KEY, FORMAT_VERSION = "pathfinder_grid_format_version", 1
FILES_LEFT_OUT = "files_left_out"
#: In the calendar "standard", xarray cannot store a period that has no time in any cell. Since 1582 both agree.
TIME_ENCODING = {"units": "seconds since 1970-01-01 00:00:00", "calendar": "proleptic_gregorian", "dtype": "float64"}
#: No size of chunks is among these, since xarray could then not save a single day that is picked from the grid.
COMPRESSION = {"zlib": True, "complevel": 1, "shuffle": True}
#: The chunks of a file are squares of this side, so that a region's time series does not unpack whole maps.
_CHUNK_CELLS = 360
_LABELS = {"platform": "Satellite", "node": "Direction of flight"}


def variables_of(request: GridRequest) -> dict[str, Variable]:
    """Return the variables. Where the satellites are kept apart, no cell needs to name its own."""
    left_out = Variable(np.int32, {"long_name": "Number of the period's files that could not be read", "units": "1"})
    coordinates = _LABELS if request.is_by_pass else request.by
    return {name: item for name, item in request.kind.variables.items() if name not in coordinates} | {
        FILES_LEFT_OUT: left_out
    }


def sizes_of(name: str, variable: Variable, request: GridRequest) -> dict[str, int]:
    """Return the dimensions of one step of a variable. CF wants the bands of a composite before its time."""
    if name == FILES_LEFT_OUT:
        return {"time": 1}
    bands = {"bands" if variable.bands == "RGB" else f"bands_{variable.bands}": len(variable.bands)}
    by = {dimension: len(labels) for dimension, labels in request.by.items()}
    return (bands if variable.bands else {}) | {"time": 1, **by, "y": request.area.height, "x": request.area.width}


def step_array(result: GridResult, name: str, shape: tuple[int, ...], bands: int) -> np.ndarray:
    """Return one step of a variable, in the shape that ``sizes_of`` gives."""
    if name == FILES_LEFT_OUT:
        return np.array([len(result.provenance.left_out)], np.int32)
    layers = [np.asarray(layer[name]).reshape(max(bands, 1), -1) for layer in result.layers]
    return (layers[0] if len(layers) == 1 else np.stack(layers, axis=1)).reshape(shape)


def computed_dataset(request: GridRequest, results: Sequence[GridResult]) -> xr.Dataset:
    """Return the Dataset of some computed steps with its record, less the overpasses that gave no value."""
    provenance = Provenance.joined([request.of_search, *(result.provenance for result in results)])
    by_time = sorted((result.step.time, number) for number, result in enumerate(results) if result.step)
    results = [results[number] for _, number in by_time]
    arrays = {}
    for name, variable in variables_of(request).items():
        sizes = sizes_of(name, variable, request)
        steps = [step_array(result, name, tuple(sizes.values()), len(variable.bands)) for result in results]
        arrays[name] = steps[0] if len(steps) == 1 else np.concatenate(steps, axis=list(sizes).index("time"))
    dataset = as_dataset(request, [result.step for result in results if result.step], arrays)
    add_record(dataset, provenance)
    return dataset


def as_dataset(request: GridRequest, steps: Sequence[GridStep], arrays: Mapping[str, Any]) -> xr.Dataset:
    """Return the Dataset of some steps, given the lazy or computed values of its variables."""
    variables = {}
    for name, variable in variables_of(request).items():
        dimensions = tuple(sizes_of(name, variable, request))
        mapping, stored_as = ({"grid_mapping": "crs"}, COMPRESSION) if "x" in dimensions else ({}, {})
        variables[name] = xr.Variable(dimensions, arrays[name], variable.attributes | mapping, dict(stored_as))
    variables[OBSERVATION_TIME].encoding |= TIME_ENCODING

    encoding = TIME_ENCODING | {"_FillValue": None}
    bounds = np.array([(step.period.start, step.period.end) for step in steps], "datetime64[ns]")
    variables["time_bounds"] = xr.Variable(("time", "bounds"), bounds, encoding=dict(encoding))
    meaning = "Mean time of the overpass" if request.is_by_pass else "Start of the period"
    about_time = {"standard_name": "time", "long_name": meaning, "axis": "T", "bounds": "time_bounds"}
    times = np.array([step.time for step in steps], "datetime64[ns]")
    coordinates = {"time": xr.Variable("time", times, about_time, encoding)} | grid_coordinates(request.area)
    for name, long_name in _LABELS.items():
        labels = [getattr(step, name) for step in steps] if request.is_by_pass else request.by.get(name)
        if labels:
            dimension = "time" if request.is_by_pass else name
            coordinates[name] = xr.Variable(dimension, np.array(labels, object), {"long_name": long_name})
    dataset = xr.Dataset(variables, coordinates, global_attributes(request, steps))
    unlist_grid_mapping(dataset)
    return dataset


def global_attributes(request: GridRequest, steps: Sequence[GridStep]) -> dict[str, Any]:
    """Return the global attributes that do not depend on the files."""
    whole = Period(min(step.period.start for step in steps), max(step.period.end for step in steps))
    used = whole.within(request.wanted)
    cut = {end: str(getattr(used, end)) for end in ("start", "end") if getattr(used, end) != getattr(whole, end)}
    return storable(
        {
            "Conventions": "CF-1.8",
            "title": f"AVHRR on the grid {request.area.area_id}, by the rule {request.settings['rule']}",
            "source": "AVHRR Level 1b",
            "history": f"Gridded by satpy-avhrr-pathfinder {__version__}",
            "time_coverage_start": used.start.item(),
            "time_coverage_end": used.end.item(),
            "pathfinder_version": __version__,
            FORMAT_KEY: FORMAT_VERSION,
            "pathfinder_options": json.dumps({**request.settings, **cut}, sort_keys=True, default=plain_value),
        }
    )


def lay_out_for_netcdf(grid: xr.Dataset) -> list[str]:
    """Give each step of a grid chunks of its own in a file, and return the dimensions that are to be unlimited.

    NCO joins files along an unlimited dimension. It would scramble a composite, whose bands come before its time.
    """
    for variable in grid.variables.values():
        if variable.dims[-2:] == ("y", "x"):
            sides = (min(size, _CHUNK_CELLS) for size in variable.shape[-2:])
            variable.encoding = variable.encoding | {"chunksizes": (*[1] * (variable.ndim - 2), *sides)}
    is_time_first = all(variable.dims[0] == "time" for variable in grid.variables.values() if "time" in variable.dims)
    return ["time"] if is_time_first and "time" in grid.dims else []


def add_record(dataset: xr.Dataset, provenance: Provenance) -> None:
    """Give a Dataset and its channels the attributes that say how they were made."""
    dataset.attrs |= provenance.attributes()
    for variable in dataset.variables.values():  # what a lazy grid expected may be of files that gave nothing
        variable.attrs.update(dict.fromkeys(variable.attrs.keys() & {*CHANNEL_ATTRIBUTES}, ""))
    for name in provenance.channel_names:
        if variable_name(name) in dataset.variables:
            dataset.variables[variable_name(name)].attrs.update(provenance.channel_attributes(name))
