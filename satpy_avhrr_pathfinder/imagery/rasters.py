"""Save a map as a plain picture, a GeoTIFF or a netCDF file, with a record of its origin.

GDAL passes over a failed write in silence. So pictures are encoded in memory, and Python writes them.
"""

import io
import json
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any
from xml.sax.saxutils import escape

import dask
import numpy as np
import xarray as xr
from PIL import Image
from pyresample.geometry import AreaDefinition, SwathDefinition
from satpy import Scene
from satpy.enhancements.enhancer import get_enhanced_image

from ..dataset_kinds import as_floats, as_integers, kind_of, stored_flag_attributes
from ..netcdf.cf import REFLECTANCE_COMMENT
from ..netcdf.grid_mapping import grid_coordinates
from ..paths import drafted
from .classes import coloured, legend_of, with_legend_below
from .mapping import Map, Mapper
from .png import encode_png

if TYPE_CHECKING:
    from rasterio.control import GroundControlPoint

#: A map is stored in squares of this side, so that reading a corner does not unpack it all.
_TILE_CELLS = 512
#: A JPEG's comment holds 64 kB, and a mosaic may be of thousands of files.
_LONGEST_JPEG_TEXT = 2000
#: A swath has control points in this many columns, and in rows this far apart, or else in this many rows.
_CONTROL_COLUMNS, _CONTROL_STEP_M, _MAX_CONTROL_ROWS = 25, 100_000, 100
#: The names of composites that are in CF's table. satpy uses the attribute for its own recipes too.
_CF_STANDARD_NAMES = ("normalized_difference_vegetation_index", "toa_bidirectional_reflectance")


@dataclass(frozen=True)
class RasterWriter:
    """Saves maps with nothing drawn on them. A PNG or JPEG file of classes has its legend below the map.

    A map's origin becomes a PNG's text chunks, a JPEG's comment, a GeoTIFF's tags or a netCDF file's global attributes.
    """

    suffix: str  #: ``png``, ``jpg`` or ``tif`` for an enhanced picture, or ``nc`` for the values
    values: bool = False  #: whether a GeoTIFF holds the values too

    def __post_init__(self) -> None:
        if self.values and self.suffix not in ("tif", "nc"):
            raise ValueError(f"--values needs -f tif or -f nc, since a {self.suffix} file holds only a picture")

    def file_name(self, mapper: Mapper, name: str, source: str) -> str:
        """Return the name of a dataset's file. That of a netCDF file has the form that satpy_cf_nc looks for."""
        stem = mapper.stem(name, source)
        if self.suffix != "nc":
            return f"{stem}{'_values' if self.values else ''}.{self.suffix}"
        first, *others = mapper.platforms
        instrument, (start, end) = "multiple-avhrr" if others else f"{first.name}-{first.sensor}", mapper.times
        return f"{instrument}-{stem}-{start:%Y%m%d%H%M%S}-{end:%Y%m%d%H%M%S}.nc"

    def save(self, made: Map, target: Path, overwrite: bool) -> None:
        """Put the file in place whole, or raise ``WriteError`` and leave any former one as it is."""
        dataset, origin = made.dataset, made.origin
        if self.suffix == "nc":
            stored = _cf_dataset(dataset, origin)
            with drafted(target, overwrite) as draft:
                stored.to_netcdf(draft, engine="netcdf4", format="NETCDF4_CLASSIC")
            return
        if (legend := legend_of(dataset)) and not self.values:
            origin = {**origin, "legend": ", ".join(f"{entry.colour} {entry.label.lower()}" for entry in legend)}
        if self.suffix == "tif":
            _save_geotiff(dataset, origin, self.values, target, overwrite)
            return
        pixels = enhanced(dataset, fill_value=0 if self.suffix == "jpg" else None)
        pixels = with_legend_below(pixels, legend) if legend else pixels
        save_bytes((_encode_jpeg if self.suffix == "jpg" else encode_png)(pixels, origin), target, overwrite)


def save_bytes(content: bytes, target: Path, overwrite: bool) -> None:
    """Put a file in place whole."""
    with drafted(target, overwrite) as draft:
        draft.write_bytes(content)


def is_quantity(dataset: xr.DataArray) -> bool:
    """Return whether a dataset has one value a cell with a meaning of its own, and is not a composite picture."""
    return dataset.ndim == 2 and bool(dataset.attrs.get("units") or "prerequisites" not in dataset.attrs)


def enhanced(dataset: xr.DataArray, fill_value: int | None = None) -> np.ndarray:
    """Return the bytes (y, x, band) of satpy's picture, or of classes in their colours.

    Without a fill value, and always for classes, the last band is alpha.
    """
    if legend := legend_of(dataset):
        return coloured(dataset, legend)
    bands, _ = get_enhanced_image(dataset).finalize(fill_value)
    return bands.transpose("y", "x", "bands").values


def _stored_flags(dataset: xr.DataArray) -> xr.DataArray:
    """Return classes or bits as integers with a fill value, and any other dataset as it is."""
    if not kind_of(dataset).holds_flags:
        return dataset
    attributes = stored_flag_attributes(dataset)
    values = as_integers(np.asarray(as_floats(dataset)), attributes["_FillValue"], dataset.attrs["name"])
    return dataset.copy(deep=False, data=values).assign_attrs(attributes)


def _encode_jpeg(pixels: np.ndarray, origin: Mapping[str, str]) -> bytes:
    file = io.BytesIO()
    if max(pixels.shape) > 65_500:
        raise ValueError("a JPEG can have at most 65,500 cells on a side. Choose another --format")
    comment = json.dumps({key: text[:_LONGEST_JPEG_TEXT] for key, text in origin.items()})
    Image.fromarray(pixels[..., :3] if pixels.shape[2] >= 3 else pixels[..., 0]).save(file, "jpeg", comment=comment)
    return file.getvalue()


# GeoTIFF


def _save_geotiff(
    dataset: xr.DataArray, origin: Mapping[str, str], values: bool, target: Path, overwrite: bool
) -> None:
    from rasterio.errors import NotGeoreferencedWarning  # here, since PNG files are quicker without it
    from rasterio.io import MemoryFile

    name, units = dataset.attrs["name"], dataset.attrs.get("units", "")
    tags = {**origin, "TIFFTAG_DATETIME": f"{dataset.attrs['start_time']:%Y:%m:%d %H:%M:%S}"}
    band_tags = {"units": units, **_solar_cosine_note(dataset)}
    if not values:
        bands = np.moveaxis(enhanced(dataset), 2, 0)
        profile: dict[str, Any] = {"photometric": "RGB" if len(bands) > 2 else "MINISBLACK", "alpha": "YES"}
    elif kind_of(dataset).holds_flags:
        flags = _stored_flags(dataset)
        bands, profile = flags.values[np.newaxis], {"nodata": flags.attrs["_FillValue"]}
        band_tags |= {key: " ".join(map(str, np.ravel(flags.attrs[key]))) for key in flags.attrs if "flag_" in key}
    elif is_quantity(dataset):
        bands, profile = dataset.values[np.newaxis].astype(np.float32), {"nodata": np.nan, "predictor": 3}
    else:
        raise ValueError(f"{name} is a composite picture, so --values does not apply. Name its channels instead")
    profile |= dict(zip(("count", "height", "width"), bands.shape, strict=True))
    profile |= {"tiled": True, "blockxsize": _TILE_CELLS, "blockysize": _TILE_CELLS, "compress": "deflate"}
    profile |= _georeference(dataset)
    if needs_sidecar := "transform" in profile and profile["geotiff_keys_flavor"] is None:
        del profile["geotiff_keys_flavor"]
        tags["crs_wkt"] = profile.pop("crs")
    with MemoryFile() as memory, warnings.catch_warnings():
        warnings.simplefilter("ignore", NotGeoreferencedWarning)
        with memory.open(driver="GTiff", dtype=bands.dtype, **profile) as tiff:
            tiff.write(bands)
            tiff.update_tags(**tags)
            if values:
                tiff.units, tiff.descriptions = [units], [name]
                tiff.update_tags(1, **band_tags)
        save_bytes(memory.read(), target, overwrite)
    if needs_sidecar:  # GDAL, and so QGIS, looks for the projection in this file.
        sidecar = f"<PAMDataset><SRS>{escape(tags['crs_wkt'])}</SRS></PAMDataset>\n"
        save_bytes(sidecar.encode(), target.with_name(f"{target.name}.aux.xml"), overwrite=True)


def _flavor_that_holds(place: Mapping[str, Any]) -> str | None:
    """Return the kind of GeoTIFF keys in which GDAL can store a projection. There is none for a rotated pole."""
    from rasterio.io import MemoryFile

    for flavor in ("STANDARD", "ESRI_PE"):
        with MemoryFile() as trial:
            trial.open(
                driver="GTiff", width=1, height=1, count=1, dtype="uint8", geotiff_keys_flavor=flavor, **place
            ).close()
            with MemoryFile(trial.read()) as alone, alone.open() as tiff:
                if tiff.crs:
                    return flavor
    return None


def _georeference(dataset: xr.DataArray) -> dict[str, Any]:
    from rasterio.transform import from_bounds

    area = dataset.attrs["area"]
    if isinstance(area, AreaDefinition):
        place = {"crs": area.crs.to_wkt(), "transform": from_bounds(*area.area_extent, area.width, area.height)}
        return place | {"geotiff_keys_flavor": _flavor_that_holds(place)}
    points = _control_points(area, dataset.attrs["resolution"])
    return {"crs": "EPSG:4326", "gcps": points} if points else {}


def _control_points(swath: SwathDefinition, pixel_m: float) -> "list[GroundControlPoint]":
    """Return the middles of some pixels. They lie closer towards the edges of the scan, where pixels grow quickly."""
    from rasterio.control import GroundControlPoint

    across = (1 - np.cos(np.linspace(0, np.pi, _CONTROL_COLUMNS))) / 2
    columns = np.unique(np.rint(across * (swath.shape[1] - 1)).astype(int))
    longitude, latitude = map(np.asarray, dask.compute(swath.lons[:, columns], swath.lats[:, columns]))
    is_located = np.isfinite(longitude + latitude)
    rows = np.flatnonzero(is_located.any(axis=1))
    count = min(2 + int(len(rows) * pixel_m / _CONTROL_STEP_M), _MAX_CONTROL_ROWS, len(rows))
    return [
        GroundControlPoint(row + 0.5, column + 0.5, float(longitude[row, index]), float(latitude[row, index]), 0.0)
        for row in rows[np.rint(np.linspace(0, len(rows) - 1, count)).astype(int)]
        for index, column in enumerate(columns)
        if is_located[row, index]
    ]


def _solar_cosine_note(dataset: xr.DataArray) -> dict[str, str]:
    """Return the comment that a solar channel is not divided by the solar cosine. A derived reflectance is."""
    is_solar_channel = dataset.attrs.get("standard_name") == "toa_bidirectional_reflectance"
    return {"comment": REFLECTANCE_COMMENT} if is_solar_channel and "prerequisites" not in dataset.attrs else {}


# netCDF


def _cf_dataset(dataset: xr.DataArray, origin: Mapping[str, str]) -> xr.Dataset:
    """Return what satpy's CF writer would store, mended where that breaks CF, and with its encoding."""
    name, area = dataset.attrs["name"], dataset.attrs["area"]
    scene = Scene()
    scene[name] = _stored_flags(dataset).drop_vars("crs", errors="ignore").assign_attrs(_solar_cosine_note(dataset))
    header = {"Conventions": "CF-1.8", "title": f"{origin['platform_name']} AVHRR: {origin['dataset']}", **origin}
    stored = scene.to_xarray(header_attrs=header, include_lonlats=False, pretty=False)
    [variable] = [variable for variable in stored.data_vars.values() if variable.ndim]
    if isinstance(area, AreaDefinition):
        coordinates = grid_coordinates(area, area.area_id)
        stored[area.area_id] = coordinates.pop(area.area_id)
        stored[area.area_id].attrs["long_name"] = area.area_id
        stored = stored.assign_coords(coordinates)

    attributes = stored[variable.name].attrs
    if "prerequisites" in attributes and attributes.get("standard_name") not in (None, *_CF_STANDARD_NAMES):
        # satpy finds a composite's enhancement by this name, and its reader gives a dataset the global attributes too.
        # It would give the name to longitudes and latitudes as well, and then no longer know them.
        attributes.setdefault("long_name", name.replace("_", " "))
        recipe = attributes.pop("standard_name")
        stored.attrs |= {} if "longitude" in stored.coords else {"standard_name": recipe}
    for item in stored.variables.values():
        item.attrs = {key: _classic(value) for key, value in item.attrs.items()}
        item.encoding = _encoding(item)
    return stored


def _classic(value: Any) -> Any:
    """Return an attribute with any list of texts joined, since netCDF's classic model has no such lists."""
    is_texts = isinstance(value, list | tuple | np.ndarray) and np.asarray(value).dtype.kind in "SU"
    return " ".join(np.asarray(value).astype(str)) if is_texts else value


def _encoding(variable: xr.Variable) -> dict[str, Any]:
    if variable.ndim >= 2:
        chunks = tuple(1 if axis == "bands" else min(size, _TILE_CELLS) for axis, size in variable.sizes.items())
        return {"zlib": True, "complevel": 1, "shuffle": True, "chunksizes": chunks}
    if variable.dtype.kind == "M":  # CF has no 64-bit integers
        day = variable.values[0].astype("datetime64[D]")
        return {"dtype": "float64", "units": f"milliseconds since {day}", "_FillValue": None}
    return {"_FillValue": None} if variable.dtype.kind == "f" else {}
