"""Turn a variable of a grid, as ``grid`` writes it, back into a map that can be drawn."""

import json

import numpy as np
import xarray as xr
from pyproj import CRS
from pyresample.geometry import AreaDefinition

from ..archive.grid.variables import OBSERVATION_TIME
from ..archive.loading import variable_name
from ..dataset_kinds import as_floats
from ..plugin.drawable import composite_attributes
from ..plugin.reader import READER_NAME
from .mapping import BlankMapError


def drawable_variables(grid: xr.Dataset) -> list[str]:
    """Return the names of a grid's variables that have a value for each cell."""
    return [str(name) for name, variable in grid.data_vars.items() if {"y", "x"} <= {*variable.dims}]


def grid_map(grid: xr.Dataset, name: str) -> xr.DataArray:
    """Return one variable of one step of a grid, with the attributes that satpy's dataset would have.

    A channel may be named as ``"4"`` or ``"CHANNEL_4"``. The time of observation becomes hours since the step's start.
    """
    if variable_name(name) not in (names := drawable_variables(grid)):
        raise ValueError(f"the grid has no variable {name!r}. It has: {', '.join(names)}")
    variable = grid[variable_name(name)]
    bands = [axis for axis in variable.dims if str(axis).startswith("bands")]
    steps = {axis: size for axis, size in variable.sizes.items() if axis not in ("y", "x", *bands)}
    if several := [f"{size} steps of {axis}" for axis, size in steps.items() if size > 1]:
        raise ValueError(f"a figure shows one map, but the grid has {' and '.join(several)}. Select one")
    variable = variable.squeeze(list(steps)).transpose(..., "y", "x")

    attributes = dict(variable.attrs)
    attributes.update(name=attributes.get("original_name", variable.name), area=_area(grid))
    if variable.name == OBSERVATION_TIME:
        variable = (variable - variable["time"]) / np.timedelta64(1, "h")
        attributes["units"] = f"hours since {variable['time'].dt.strftime('%Y-%m-%d %H:%M').item()} UTC"
    values = np.array(as_floats(variable))
    if variable.name == "platform" or attributes.get("standard_name") == "number_of_observations":
        values[values == 0] = np.nan
    if np.isnan(values).all():
        raise BlankMapError(f"{name} would be blank: no cell of the grid has a value")
    if variable.name == "platform":  # The legend names only the satellites that are shown.
        is_shown = np.isin(attributes["flag_values"], values)
        attributes["flag_values"] = attributes["flag_values"][is_shown]
        attributes["flag_meanings"] = " ".join(np.array(attributes["flag_meanings"].split())[is_shown])
    if not bands:
        return xr.DataArray(values, dims=("y", "x"), attrs=attributes)
    letters = attributes.pop("bands").split()
    attributes |= composite_attributes(name) | {"reader": READER_NAME, "mode": "".join(letters)}
    return xr.DataArray(values, {"bands": letters}, ("bands", "y", "x"), attrs=attributes)


def _area(grid: xr.Dataset) -> AreaDefinition:
    """Return the area that the axes span, so that a part of a grid can be drawn too."""
    (left, right), (top, bottom) = (_edges(grid, axis) for axis in "xy")
    crs = CRS(grid["crs"].attrs["crs_wkt"])
    return AreaDefinition("grid", "grid", "grid", crs, grid.sizes["x"], grid.sizes["y"], (left, bottom, right, top))


def _edges(grid: xr.Dataset, axis: str) -> tuple[float, float]:
    """Return the outer edges of the first and the last cell along an axis."""
    centres = grid[axis].values
    if len(centres) > 1:
        step = (centres[-1] - centres[0]) / (len(centres) - 1)
    else:  # Only the record of the request tells the size of a single row or column, in the projection's own unit.
        area = json.loads(grid.attrs["pathfinder_options"])["area"]
        (left, bottom, right, top), (height, width), crs = area["extent"], area["shape"], CRS(area["crs"])
        step = (right - left) / width if axis == "x" else (bottom - top) / height
        step *= 1 if crs.is_geographic else crs.axis_info[0].unit_conversion_factor
    return centres[0] - step / 2, centres[-1] + step / 2
