"""How a netCDF file says where the cells of a map lie (CF-1.8, section 5.6 and appendix F)."""

import math
import warnings
from typing import Any

import numpy as np
import xarray as xr
from pyproj import CRS, Proj
from pyproj.exceptions import CRSError
from pyresample.geometry import AreaDefinition

_ROTATED_POLE = "rotated_latitude_longitude"
#: CF does not say how the axes of this projection are turned. pyproj 3.8 differs from earlier versions by 90 degrees.
_AMBIGUOUS = "oblique_mercator"


def grid_coordinates(area: AreaDefinition, name: str = "crs") -> dict[str, xr.Variable]:
    """Return the axes ``y`` and ``x`` of a grid, and its grid mapping under ``name``.

    Where CF cannot describe the projection, as with Mollweide's, ``longitude`` and ``latitude`` are added, lazily.
    """
    area = in_metres(area)
    mapping = _grid_mapping(area)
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


def unlist_grid_mapping(dataset: xr.Dataset, name: str = "crs") -> None:
    """Keep the grid mapping and labels of text out of the variables' ``coordinates``, where cdo warns of them.

    xarray then names them in the global attribute ``coordinates``, so that they open as coordinates again.
    """
    numeric = {str(key): {*item.dims} for key, item in dataset.coords.items() if item.dtype.kind not in "OSU"}
    auxiliary = {key: dimensions for key, dimensions in numeric.items() if key not in (name, *dataset.dims)}
    for variable in dataset.data_vars.values():
        own = [key for key, dimensions in auxiliary.items() if dimensions <= {*variable.dims}]
        variable.encoding["coordinates"] = " ".join(own) or None


def _grid_mapping(area: AreaDefinition) -> dict[str, Any]:
    """Return the projection as WKT, as a PROJ string for cdo, and in CF's own parameters if they give the same map."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # that a parameter is only in the WKT
        attributes, proj_params = _cf_parameters(area.crs), area.crs.to_proj4()
        if attributes.get("grid_mapping_name") in (None, _AMBIGUOUS) or not _is_same_map(attributes, area):
            attributes = {"crs_wkt": attributes["crs_wkt"]}
    return attributes | ({"proj_params": proj_params.removesuffix(" +type=crs")} if area.crs.is_projected else {})


def _is_same_map(attributes: dict[str, Any], area: AreaDefinition) -> bool:
    """Return whether CF's parameters alone put some points on the map's diagonal where its projection does."""
    if area.crs.is_geographic:
        return True
    x, y = np.linspace(area.area_extent[:2], area.area_extent[2:], 7).T
    try:
        described = CRS.from_cf({key: value for key, value in attributes.items() if key != "crs_wkt"})
    except CRSError:
        return False
    return np.allclose(Proj(described)(x, y, inverse=True), Proj(area.crs)(x, y, inverse=True), rtol=0, atol=1e-5)


def _cf_parameters(crs: CRS) -> dict[str, Any]:
    """Return pyproj's attributes, adding what CF requires and pyproj leaves out, and removing what it says twice."""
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
