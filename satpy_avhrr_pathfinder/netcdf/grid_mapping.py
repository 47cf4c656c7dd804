"""How a netCDF file says where the cells of a map lie (CF-1.8, section 5.6 and appendix F)."""

import math
import warnings
from typing import Any

import numpy as np
import xarray as xr
from pyproj import CRS
from pyresample.geometry import AreaDefinition

_ROTATED_POLE = "rotated_latitude_longitude"


def grid_coordinates(area: AreaDefinition, name: str = "crs") -> dict[str, xr.Variable]:
    """Return the axes ``y`` and ``x`` of a grid, and its grid mapping under ``name``.

    Where CF has no name for the projection, as for Mollweide's, ``longitude`` and ``latitude`` are added, lazily.
    """
    area = in_metres(area)
    mapping = grid_mapping(area.crs)
    x, y = _axis_attributes(area.crs, mapping)
    coordinates = {
        "y": xr.Variable("y", area.projection_y_coords, y, encoding={"_FillValue": None}),
        "x": xr.Variable("x", area.projection_x_coords, x, encoding={"_FillValue": None}),
        name: xr.Variable((), np.int32(0), {"long_name": "Map projection", **mapping}),
    }
    if "grid_mapping_name" not in mapping:
        positions = area.get_lonlats(chunks=1024, dtype=np.float32)
        for axis, values, unit in zip(("longitude", "latitude"), positions, ("east", "north"), strict=True):
            on_earth = np.where(np.isfinite(values), values, np.float32(np.nan))
            coordinates[axis] = xr.Variable(("y", "x"), on_earth, {"standard_name": axis, "units": f"degrees_{unit}"})
    return coordinates


def grid_mapping(crs: CRS) -> dict[str, Any]:
    """Return the attributes of a grid mapping: pyproj's, with what CF requires and pyproj leaves out or says twice."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # that a parameter is only in crs_wkt
        attributes = crs.to_cf()
    name, parallel = attributes.get("grid_mapping_name"), attributes.get("standard_parallel")
    if name == "polar_stereographic" and parallel is not None:
        attributes.setdefault("latitude_of_projection_origin", math.copysign(90.0, parallel))
    if name == "lambert_conformal_conic":  # a cone that touches has its origin on that parallel
        attributes.setdefault("latitude_of_projection_origin", parallel)
    if name == "mercator" and "scale_factor_at_projection_origin" in attributes:
        attributes.pop("standard_parallel", None)
    return attributes


def in_metres(area: AreaDefinition) -> AreaDefinition:
    """Return the same grid in metres, which is the unit that satpy reads for any projection."""
    metres = area.crs.axis_info[0].unit_conversion_factor
    if area.crs.is_geographic or metres == 1:
        return area
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # that the projection's name is lost
        projection = {key: value for key, value in area.crs.to_dict().items() if key != "to_meter"} | {"units": "m"}
    return area.copy(projection=projection, area_extent=[metres * edge for edge in area.area_extent])


def _axis_attributes(crs: CRS, mapping: dict[str, Any]) -> tuple[dict[str, str], ...]:
    """Return those of x and y, whichever order the projection's own definition gives its axes."""
    if mapping.get("grid_mapping_name") == _ROTATED_POLE:
        names, units = ("grid_longitude", "grid_latitude"), ("degrees", "degrees")
    elif crs.is_geographic:
        names, units = ("longitude", "latitude"), ("degrees_east", "degrees_north")
    else:
        names, units = ("projection_x_coordinate", "projection_y_coordinate"), ("m", "m")
    return tuple(
        {"axis": axis, "standard_name": name, "long_name": name.replace("_", " "), "units": unit}
        for axis, name, unit in zip("XY", names, units, strict=True)
    )
