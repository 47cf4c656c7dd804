"""Open a user's raster of heights, and follow or refuse what it says of its axes, units and fill values.

GDAL reads the values. It takes the last dimension of a netCDF variable for x whatever the file says, so the axes of
such a file are read here from its coordinates (CF conventions, chapter 4).
"""

import os
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

#: No ground is higher, and no sea floor lower. A value beyond these is a fill value.
HIGHEST_M, _LOWEST_M = 9000.0, -11_500.0
#: Stored values that often mark voids without being declared. One counts as data only if other values lie within the
#: given share of it, as they do around a real depth of 999 m.
_CUSTOMARY_FILLS, _NEAR_FILL = (-32768, -32767, -9999, -999, 32767, 65535), 0.05
#: A netCDF coordinate may lie so many cells from where even spacing puts it, which allows for rounding.
_UNEVEN_CELLS = 0.25
#: The values are checked at so many places along each side.
_PROBES = 6

_METRES = re.compile(r"(m|gpm|met(er|re)s?)[ _(]*(a\.?m?\.?s\.?l\.?|msl|above .*)?\)?")
_LENGTHS_M = {"km": 1000.0, "kilometer": 1000.0, "kilometre": 1000.0, "ft": 0.3048, "feet": 0.3048, "foot": 0.3048}
_HEIGHT_WORDS = re.compile(r"alt|elev|height|orog|relief|surface$|topo|^dem$|^z$", re.IGNORECASE)
#: What marks a netCDF coordinate as each kind of axis: its units, one of its names, or its axis attribute.
_AXIS_MARKS = {
    "longitude": re.compile(r"degrees?[_ ]?e(ast)?|lon(g|gitude)?"),
    "latitude": re.compile(r"degrees?[_ ]?n(orth)?|lat(itude)?"),
    "x": re.compile(r"projection_x_coordinate|grid_longitude|rlon|easting|x"),
    "y": re.compile(r"projection_y_coordinate|grid_latitude|rlat|northing|y"),
}


class NotHeightsError(ValueError):
    """A file cannot serve as a raster of heights."""

    def __init__(self, path: str, reason: str) -> None:
        super().__init__(path, reason)

    def __str__(self) -> str:
        return "{} is no raster of heights: {}.".format(*self.args)


@dataclass(frozen=True)
class RasterFile:
    """One band of heights in a file, with what is needed to place and decode its values."""

    path: str
    variable: str | None  #: the variable, if it is a netCDF file
    files: tuple[str, ...]  #: every file that the values depend on, such as the tiles of a VRT
    crs_wkt: str
    to_map: tuple[float, ...]  #: the affine transform from column and row to x and y
    shape: tuple[int, int]
    scale_m: float
    offset_m: float
    fills: tuple[float, ...]  #: stored values that are declared to be voids
    valid_range: tuple[float, float]  #: of the stored values
    overviews: tuple[int, ...]  #: the reduction factors of the overviews that can be trusted

    def open(self, overview_level: int | None = None) -> Any:
        """Return a context manager for the rasterio dataset."""
        return _opened(self.path, self.variable, overview_level)

    def read_m(self, dataset: Any, rows: tuple[int, int], columns: tuple[int, int]) -> np.ndarray:
        """Return the float32 heights in ranges of rows and columns of the open dataset, with NaN in the voids."""
        heights_m = self.decoded_m(dataset, rows, columns)
        heights_m[(heights_m > HIGHEST_M) | (heights_m < _LOWEST_M)] = np.nan
        return heights_m

    def decoded_m(self, dataset: Any, rows: tuple[int, int], columns: tuple[int, int]) -> np.ndarray:
        """Return the same as ``read_m``, but keep the values that no ground has."""
        band = dataset.read(1, window=(rows, columns), masked=True)
        void = np.ma.getmaskarray(band)
        if void.all():
            return np.full(void.shape, np.nan, np.float32)
        with np.errstate(over="ignore"):  # a fill value may be the largest number of its type
            stored = band.data.astype(np.float32)
            for fill in np.array(self.fills, np.float32):
                void |= stored == fill
            stored[void | (stored < self.valid_range[0]) | (stored > self.valid_range[1])] = np.nan
            for fill in _CUSTOMARY_FILLS:
                if (filled := stored == fill).any():
                    near = stored[~filled & (np.abs(stored - fill) < _NEAR_FILL * abs(fill))]
                    if np.isin(near, _CUSTOMARY_FILLS).all():
                        stored[filled] = np.nan
            return stored * self.scale_m + self.offset_m


def describe_raster(path: str, variable: str | None) -> RasterFile:
    """Return what a file says of its heights, or raise ``ValueError`` with the reason why it cannot be used."""
    with _opened(path, None) as dataset:
        is_netcdf, files = dataset.driver == "netCDF", _files_of(dataset)
    if variable and not is_netcdf:
        raise NotHeightsError(path, f"only a netCDF file has variables, so leave out ':{variable}'")
    variable, axes = _netcdf_variable(path, variable) if is_netcdf else (None, [])
    with _opened(path, variable) as dataset:
        if dataset.count != 1:
            raise NotHeightsError(path, f"it has {dataset.count} bands, and must have one")
        if dataset.colorinterp[0].name == "palette" or dataset.dtypes[0].startswith("complex"):
            raise NotHeightsError(path, "it holds colours or complex numbers")
        crs, to_map = _netcdf_placement(path, dataset, axes) if axes else _gdal_placement(path, dataset)
        tags = {key.lower(): value for key, value in (dataset.tags() | dataset.tags(1)).items()}
        sign = _upward_sign(path, dataset.units[0] or tags.get("units") or tags.get("unit") or "m", tags, crs)
        scale, offset = _packing(path, dataset, tags)
        raster = RasterFile(
            path=path,
            variable=variable,
            files=files,
            crs_wkt=crs.to_2d().to_wkt(),
            to_map=to_map,
            shape=dataset.shape,
            scale_m=sign * scale,
            offset_m=sign * offset,
            fills=_numbers(tags, "_fillvalue", "missing_value"),
            valid_range=_valid_range(tags),
            # Overviews are averages, which include any voids that were not declared when they were made.
            overviews=tuple(dataset.overviews(1)) if dataset.nodata is not None else (),
        )
        _check_magnitude(raster, dataset)
    return raster


@contextmanager
def _opened(path: str, variable: str | None, overview_level: int | None = None) -> Iterator[Any]:
    import rasterio  # it is slow to import, and most loads need no raster

    name = f'NETCDF:"{path}":{variable}' if variable else path
    level = {} if overview_level is None else {"overview_level": overview_level}
    stored_order = {"GDAL_NETCDF_BOTTOMUP": "NO"} if variable else {}  # the rows stay in the order of their coordinates
    try:
        with (
            warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning),
            rasterio.Env(**stored_order),
        ):
            dataset = rasterio.open(name, **level)
        with dataset:
            yield dataset
    except rasterio.errors.RasterioError as error:
        raise ValueError(
            f"{path} cannot be read as a raster of heights: it is damaged, or in no format that GDAL knows. "
            "terrain needs a GeoTIFF, for example."
        ) from error


def _files_of(dataset: Any) -> tuple[str, ...]:
    """Return the local files that make up a dataset. GDAL does not list the tiles of a VRT within a VRT."""
    files = [name for name in dataset.files if os.path.isfile(name)]
    for name in files:
        if name != files[0] and name.lower().endswith(".vrt"):
            with _opened(name, None) as inner:
                files += [part for part in inner.files if part not in files and os.path.isfile(part)]
    return tuple(files)


def _gdal_placement(path: str, dataset: Any) -> tuple[Any, tuple[float, ...]]:
    """Return the coordinate system and the affine transform that GDAL has found."""
    from pyproj import CRS

    if not dataset.crs or dataset.transform.is_identity or dataset.transform.is_degenerate:
        raise NotHeightsError(path, "it does not say where on the Earth it lies")
    return CRS(dataset.crs.to_wkt()), tuple(dataset.transform)[:6]


def _upward_sign(path: str, unit: str, tags: Mapping[str, str], crs: Any) -> float:
    """Return 1 for heights and -1 for depths, after checking that they are in metres."""
    vertical = [axis for axis in crs.axis_info if axis.direction in ("up", "down")]
    for name in (unit, *(axis.unit_name for axis in vertical)):
        if not _METRES.fullmatch(name.strip().lower()):
            raise NotHeightsError(path, f"its unit is {name!r}, and must be metres")
    return -1.0 if "down" in (tags.get("positive", "").lower(), *(axis.direction for axis in vertical)) else 1.0


def _packing(path: str, dataset: Any, tags: Mapping[str, str]) -> tuple[float, float]:
    """Return the scale and the offset. GDAL does not apply CF's attributes for them in other formats than netCDF."""
    packing = dataset.scales[0], dataset.offsets[0]
    for key, value in zip(("scale_factor", "add_offset"), packing, strict=True):
        if "int" in dataset.dtypes[0] and not np.allclose(_numbers(tags, key), value, rtol=1e-4):
            raise NotHeightsError(path, f"its metadata give {key} as {tags[key]}, but its band gives {value:g}")
    return packing


def _numbers(tags: Mapping[str, str], *keys: str) -> tuple[float, ...]:
    """Return the numbers under some keys of the metadata, where GDAL writes a list as {1,2}."""
    text = " ".join(tags.get(key, "") for key in keys)
    return tuple(map(float, re.findall(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", text)))


def _valid_range(tags: Mapping[str, str]) -> tuple[float, float]:
    """GDAL applies ``valid_range`` itself, but not a single limit."""
    return max(_numbers(tags, "valid_min"), default=-np.inf), min(_numbers(tags, "valid_max"), default=np.inf)


def _check_magnitude(raster: RasterFile, dataset: Any) -> None:
    """Refuse heights in a smaller unit that the file does not name. One impossible value may be a fill; two are not."""
    rows, columns = (np.linspace(0, size - 1, _PROBES + 2)[1:-1].astype(int).tolist() for size in dataset.shape)
    probed_m = np.array([raster.decoded_m(dataset, (y, y + 1), (x, x + 1)) for y in rows for x in columns])
    if len(too_high := np.unique(probed_m[probed_m > HIGHEST_M])) > 1:
        raise NotHeightsError(
            raster.path, f"it has values such as {too_high[0]:.0f}, and no ground is so many metres high"
        )


@dataclass(frozen=True)
class _Coordinate:
    """The coordinate variable of one horizontal dimension of a netCDF file."""

    name: str
    kind: str  #: a key of ``_AXIS_MARKS``
    units: str
    values: np.ndarray


def _netcdf_variable(path: str, name: str | None) -> tuple[str, list[_Coordinate]]:
    """Return the variable of heights, and the coordinates of its rows and of its columns."""
    import netCDF4

    with netCDF4.Dataset(path) as dataset:
        grids = dict(_grids(dataset))
        name = name.lstrip("/") if name else _choose_variable(path, grids)
        if name not in grids:
            raise NotHeightsError(path, f"it has no variable {name!r} on a grid, but has: {', '.join(grids)}")
        dimensions = grids[name].get_dims()
        if any(dimension.size > 1 for dimension in dimensions[:-2]):
            sizes = ", ".join(f"{dimension.name} ({dimension.size})" for dimension in dimensions)
            raise NotHeightsError(
                path, f"{name} has the dimensions {sizes}, and must be a single layer with the horizontal ones last"
            )
        return f"/{name}" if "/" in name else name, [_coordinate(path, dimension) for dimension in dimensions[-2:]]


def _grids(group: Any) -> Iterator[tuple[str, Any]]:
    """Yield the names and variables of a group and its subgroups that have two dimensions and are no coordinates."""
    auxiliary = " ".join(_text(item, key) for item in group.variables.values() for key in ("coordinates", "bounds"))
    for name, variable in group.variables.items():
        if variable.ndim >= 2 and name.lower() not in auxiliary.split():
            yield f"{group.path}/{name}".lstrip("/"), variable
    for subgroup in group.groups.values():
        yield from _grids(subgroup)


def _text(variable: Any, attribute: str) -> str:
    return str(getattr(variable, attribute, "")).strip().lower()


def _choose_variable(path: str, grids: Mapping[str, Any]) -> str:
    """Return the only variable, or the only one with CF's name for the surface, or the only one that can be heights."""
    named = [name for name, item in grids.items() if _text(item, "standard_name") == "surface_altitude"]
    possible = [
        name
        for name, item in grids.items()
        if _metres_in(_text(item, "units")) or _HEIGHT_WORDS.search(_text(item, "standard_name") or item.name)
    ]
    for names in (list(grids), named, possible):
        if len(names) == 1:
            return names[0]
    example = f"{os.path.basename(path)}:{(possible or list(grids))[0]}"
    raise NotHeightsError(path, f"it has several variables ({', '.join(grids)}), so name one, as in {example}")


def _metres_in(unit: str) -> float | None:
    """Return the length of a unit in metres, or None if it is no known unit of length."""
    return 1.0 if _METRES.fullmatch(unit) else _LENGTHS_M.get(unit.removesuffix("s"))


def _coordinate(path: str, dimension: Any) -> _Coordinate:
    """Return the variable that gives the horizontal positions along a dimension."""
    along = [item for item in dimension.group().variables.values() if item.dimensions == (dimension.name,)]
    for variable in sorted(along, key=lambda item: item.name != dimension.name):
        for attribute in ("units", "standard_name", "long_name", "name", "axis"):  # the most telling comes first
            for kind, pattern in _AXIS_MARKS.items():
                if pattern.fullmatch(_text(variable, attribute)):
                    values = np.ma.filled(variable[:].astype(np.float64), np.nan)
                    return _Coordinate(variable.name, kind, _text(variable, "units"), values)
    raise NotHeightsError(
        path,
        f"it does not say where on the Earth it lies, since its dimension {dimension.name} has no coordinate variable "
        "of longitude, latitude, x or y",
    )


def _netcdf_placement(path: str, dataset: Any, axes: list[_Coordinate]) -> tuple[Any, tuple[float, ...]]:
    """Return the coordinate system and the affine transform, from the coordinates of the rows and the columns."""
    from pyproj import CRS

    crs = CRS(dataset.crs.to_wkt()) if dataset.crs else None
    if {axis.kind for axis in axes} == {"longitude", "latitude"} and not (crs and crs.is_geographic):
        crs = CRS("OGC:CRS84")  # such a file seldom names its system
    rows_are_x, columns_are_x = (axis.kind in ("longitude", "x") for axis in axes)
    if crs is None or rows_are_x == columns_are_x:
        raise NotHeightsError(path, "it does not say where on the Earth it lies")
    (row_edge, row_step), (column_edge, column_step) = (_edge_and_step(path, axis, crs) for axis in axes)
    by_column, by_row = (column_step, 0.0, column_edge), (0.0, row_step, row_edge)
    return crs, by_column + by_row if columns_are_x else by_row + by_column


def _edge_and_step(path: str, axis: _Coordinate, crs: Any) -> tuple[float, float]:
    """Return the outer edge of the first cell and the signed size of a cell, in the unit of the coordinate system."""
    if crs.is_geographic and re.fullmatch(r"(decimal[_ ])?deg(rees?)?([_ ]?(e|east|n|north))?|", axis.units):
        values = np.unwrap(axis.values, period=360)
    elif not crs.is_geographic and not axis.units:
        values = axis.values
    elif not crs.is_geographic and (unit_m := _metres_in(axis.units)):
        values = axis.values * unit_m / crs.axis_info[0].unit_conversion_factor
    else:
        wanted = "degrees east or north" if crs.is_geographic else "metres or kilometres"
        raise NotHeightsError(path, f"its coordinate {axis.name} is in {axis.units!r}, and must be in {wanted}")
    step = (values[-1] - values[0]) / max(len(values) - 1, 1)
    if not np.abs(values - values[0] - step * np.arange(len(values))).max() < _UNEVEN_CELLS * abs(step):
        raise NotHeightsError(path, f"its coordinate {axis.name} is not evenly spaced")
    return float(values[0] - step / 2), float(step)
