"""Save a map as a plain picture or as netCDF, with a record of its calibration."""

import json
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr
from pyresample.geometry import AreaDefinition
from satpy import Scene
from satpy.enhancements.enhancer import get_enhanced_image

from .png import write_png

#: A map's chunks in a netCDF file are squares of this side, so that reading a corner does not unpack it all.
_CHUNK_CELLS = 512


def save_raster(dataset: xr.DataArray, path: Path, origin: Mapping[str, str]) -> None:
    """Write a dataset in the format that the path's suffix names.

    Parameters
    ----------
    dataset
        A channel, an angle or a composite, on a grid or as a swath.
    path
        Ends in ``.png``, ``.jpg`` or ``.tif`` for an enhanced picture, or in ``.nc`` for the values.
    origin
        Becomes the PNG's text chunks, the JPEG's comment, the GeoTIFF's tags or the netCDF file's global attributes.
    """
    {".png": _save_png, ".jpg": _save_jpeg, ".tif": _save_geotiff, ".nc": _save_netcdf}[path.suffix](
        dataset, path, origin
    )


def _save_png(dataset: xr.DataArray, path: Path, origin: Mapping[str, str]) -> None:
    write_png(get_enhanced_image(dataset).pil_image(), path, origin)


def _save_jpeg(dataset: xr.DataArray, path: Path, origin: Mapping[str, str]) -> None:
    longest_text = 2000  # a comment holds 64 kB, and a mosaic may be of thousands of files
    comment = json.dumps({key: text[:longest_text] for key, text in origin.items()})
    picture = get_enhanced_image(dataset).pil_image(fill_value=0)
    picture.convert(picture.mode.removesuffix("A")).save(path, comment=comment)


def _save_geotiff(dataset: xr.DataArray, path: Path, origin: Mapping[str, str]) -> None:
    _save_with_satpy(dataset, path, writer="geotiff", tags=dict(origin))


def _save_netcdf(dataset: xr.DataArray, path: Path, origin: Mapping[str, str]) -> None:
    """A grid is described by its projection and axes. Only a swath needs a position for each pixel.

    So does a projection for which CF has no name, such as Mollweide's.
    """
    is_grid = isinstance(dataset.attrs["area"], AreaDefinition)
    compressed = {"zlib": True, "complevel": 1, "shuffle": True}
    chunks = tuple(1 if axis == "bands" else min(size, _CHUNK_CELLS) for axis, size in dataset.sizes.items())
    encoding: dict[str, Any] = {dataset.attrs["name"]: compressed | {"chunksizes": chunks}}
    needs_positions = not is_grid or "grid_mapping_name" not in dataset.attrs["area"].crs.to_cf()
    if is_grid:
        dataset = _with_described_axes(dataset)
        encoding |= {axis: {"_FillValue": None} for axis in ("x", "y")}
        encoding[dataset.attrs["area"].area_id] = {"dtype": "int32"}  # the grid mapping; CF has no 64-bit integers
    if needs_positions:
        encoding |= {"longitude": dict(compressed), "latitude": dict(compressed)}
    if "bands" in dataset.dims:  # with netCDF4 1.7.3 to 1.7.6, satpy_cf_nc can crash on band names stored as strings
        encoding["bands"] = {"dtype": "S1"}
    header = {"title": f"{origin['platform_name']} AVHRR: {origin['dataset']}", **origin}
    _save_with_satpy(
        dataset, path, writer="cf", encoding=encoding, include_lonlats=needs_positions, header_attrs=header
    )


def _with_described_axes(dataset: xr.DataArray) -> xr.DataArray:
    area = _in_metres(dataset.attrs["area"])
    dataset = dataset.drop_vars("crs", errors="ignore").assign_attrs(area=area)
    descriptions = {axis["axis"].lower(): axis for axis in area.crs.cs_to_cf()}
    values = {"x": area.projection_x_coords, "y": area.projection_y_coords}
    return dataset.assign_coords({axis: (axis, values[axis], descriptions[axis]) for axis in values})


def _in_metres(area: AreaDefinition) -> AreaDefinition:
    """Return the same grid in metres, which is the unit that satpy writes and reads for any projection."""
    metres = area.crs.axis_info[0].unit_conversion_factor
    if area.crs.is_geographic or metres == 1:
        return area
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # that the projection's name is lost
        projection = {key: value for key, value in area.crs.to_dict().items() if key != "to_meter"} | {"units": "m"}
    return area.copy(projection=projection, area_extent=[metres * edge for edge in area.area_extent])


def _save_with_satpy(dataset: xr.DataArray, path: Path, **settings: Any) -> None:
    scene = Scene()
    scene[dataset.attrs["name"]] = dataset
    pattern = str(path).replace("{", "{{").replace("}", "}}")
    scene.save_dataset(dataset.attrs["name"], filename=pattern, **settings)
