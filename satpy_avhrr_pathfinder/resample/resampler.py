"""``ScanResampler``, the class that satpy is given."""

from functools import cached_property
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from pyresample.geometry import AreaDefinition, SwathDefinition
from pyresample.resampler import BaseResampler
from satpy.coords import add_crs_xy_coords

from .graph import Plan, chunk_shape_for, make_plan, mapped
from .mosaic import Style
from .scans import ArrayScans, Window

_CHOICES = {
    "method": ("nearest", "bilinear"),
    "overlap": ("nadir", "latest", "earliest"),
    "node": (None, "ascending", "descending"),
}
#: Programs such as trollflow2 pass these to every resampler. They mean nothing without a search.
_SEARCH_KEYWORDS = {"radius_of_influence", "epsilon"}


class ScanResampler(BaseResampler):
    """Resample a swath to a map by the geometry of its scans, with no search among pixels.

    Use it as ``scn.resample(area, resampler=ScanResampler)``, with any of the keywords of :meth:`resample`. The result
    is lazy. A cell has a value only if it lies within half a pixel of a located pixel, so gaps stay empty.

    Parameters
    ----------
    source_geo_def : pyresample.geometry.SwathDefinition
        The swath of this package's reader, or of another cross-track scanner that scans one line at a time. The
        positions of another reader's swath are computed at once.
    target_geo_def : pyresample.geometry.AreaDefinition
        The map, in any projection.

    Raises
    ------
    ValueError
        If the source is not a swath, or the target is not a map.
    """

    target_geo_def: AreaDefinition

    def __init__(self, source_geo_def: SwathDefinition, target_geo_def: AreaDefinition) -> None:
        for role, given, kind in (("from", source_geo_def, SwathDefinition), ("to", target_geo_def, AreaDefinition)):
            if not isinstance(given, kind):
                raise ValueError(
                    f"ScanResampler resamples from a swath to an AreaDefinition, and not {role} this "
                    f"{type(given).__name__}. Use resampler='nearest'."
                )
        super().__init__(source_geo_def, target_geo_def)
        self._plans: dict[str, Plan] = {}

    def resample(
        self,
        data: Any,
        cache_dir: str | None = None,
        mask_area: bool | None = None,
        *,
        method: str = "nearest",
        overlap: str = "nadir",
        node: str | None = None,
        fill_value: Any = None,
        **kwargs: Any,
    ) -> Any:
        """Return a dataset on the map.

        Parameters
        ----------
        data : xarray.DataArray or array
            A dataset of the swath. It may have further dimensions, such as the bands of a composite. In a plain array,
            lines and pixels come last.
        cache_dir, mask_area
            Ignored, as are ``radius_of_influence`` and ``epsilon``. Nothing is cached, and NaN always gives way.
        method : {"nearest", "bilinear"}
            Take the nearest pixel, or interpolate among the four around the cell. Integers are never interpolated.
        overlap : {"nadir", "latest", "earliest"}
            Where passes overlap, keep the one that saw the cell nearest to nadir, last or first. A pass that has no
            value there gives way to the next.
        node : {None, "ascending", "descending"}
            Keep only the lines on which the satellite flew northward, or southward.
        fill_value : number, optional
            What empty cells hold. By default it is NaN; for integers, ``_FillValue`` or else the type's largest value.

        Returns
        -------
        xarray.DataArray or array
            The same kind of array as ``data``, with the same type and unit, and with the map's rows and columns last.

        Raises
        ------
        ValueError
            If a keyword has an unknown value, or another reader's swath is not made of single scans.
        """
        if unknown := sorted(kwargs.keys() - _SEARCH_KEYWORDS):
            raise TypeError(f"ScanResampler takes no {', '.join(unknown)}. Its keywords are {', '.join(_CHOICES)}.")
        for keyword, value in {"method": method, "overlap": overlap, "node": node}.items():
            if value not in _CHOICES[keyword]:
                raise ValueError(
                    f"{keyword} is {value!r}, and must be one of: {', '.join(map(repr, _CHOICES[keyword]))}"
                )
        dataset = self._with_swath_last(data)
        missing_value = dataset.attrs.get("_FillValue") if dataset.dtype.kind != "f" else None
        fill_value = _fill_value(dataset.dtype, fill_value, missing_value)
        style = Style(dataset.shape[:-2], dataset.dtype, fill_value, missing_value, _is_direction(dataset))
        array = mapped(self._plan(method, overlap, node), [da.asarray(dataset.data)], style)
        if not isinstance(data, xr.DataArray):
            return array if isinstance(data, da.Array) else array.compute()

        swath_dimensions = {*dataset.dims[-2:]}
        kept = {name: item for name, item in dataset.coords.items() if not swath_dimensions & {*item.dims}}
        result = xr.DataArray(array, kept, (*dataset.dims[:-2], "y", "x"), attrs=dataset.attrs)
        result.name = dataset.name
        result.attrs["area"] = self.target_geo_def
        if dataset.dtype.kind in "iu":
            result.attrs["_FillValue"] = fill_value
        return add_crs_xy_coords(result.drop_vars("crs", errors="ignore"), self.target_geo_def)

    def _with_swath_last(self, data: Any) -> xr.DataArray:
        dataset = data if isinstance(data, xr.DataArray) else xr.DataArray(data)
        for dimensions in (getattr(self.source_geo_def.lons, "dims", ()), ("y", "x")):
            if len(dimensions) == 2 and {*dimensions} <= {*dataset.dims}:
                dataset = dataset.transpose(..., *dimensions)
                break
        if dataset.shape[-2:] != self._window.shape:
            raise ValueError(f"The data have the shape {dataset.shape}, but their swath has {self._window.shape}.")
        return dataset

    @cached_property
    def _window(self) -> Window:
        if (window := getattr(self.source_geo_def, "window", None)) is not None:
            return window
        try:
            scans = ArrayScans(self.source_geo_def.lons, self.source_geo_def.lats)
            if not scans.stretches:
                raise ValueError("none of its lines has a position")
        except ValueError as error:
            raise ValueError(f"ScanResampler cannot use this swath: {error}. Use resampler='nearest'.") from None
        return Window.whole(scans)

    def _plan(self, method: str, overlap: str, node: str | None) -> Plan:
        chunk_shape = chunk_shape_for(self.target_geo_def.shape)
        name = f"scan_placement-{self.get_hash(method=method, overlap=overlap, node=node, chunks=chunk_shape)}"
        if name not in self._plans:
            self._plans[name] = make_plan(name, self._window, self.target_geo_def, chunk_shape, method, overlap, node)
        return self._plans[name]


def _fill_value(dtype: np.dtype, asked: Any, missing_value: Any) -> Any:
    """satpy asks for NaN even where the data are integers."""
    if dtype.kind not in "fiub":
        raise ValueError(f"ScanResampler resamples numbers, and these data are of type {dtype}.")
    if asked is not None and not np.isnan(asked):
        return dtype.type(asked)
    if dtype.kind == "f":
        return np.nan
    if missing_value is not None:
        return missing_value
    return False if dtype.kind == "b" else dtype.type(np.iinfo(dtype).max)


def _is_direction(dataset: xr.DataArray) -> bool:
    """Return whether the values are degrees that wrap round, which interpolation must allow for."""
    names = (str(dataset.attrs.get(key)) for key in ("name", "standard_name"))
    return any(name.endswith(("azimuth_angle", "longitude")) for name in names)
