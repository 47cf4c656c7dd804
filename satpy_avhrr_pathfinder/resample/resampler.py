"""``ScanResampler``, the resampler for ``Scene.resample``."""

from datetime import datetime
from functools import cached_property
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from pyresample.geometry import AreaDefinition, SwathDefinition
from pyresample.resampler import BaseResampler
from satpy.coords import add_crs_xy_coords

from ..dataset_kinds import as_floats, kind_of
from .fold import Plan, chunk_shape_for
from .mosaic import MosaicBand, mosaic
from .placement import rows_on_map
from .rules import NODES, OVERLAPS, Rule, check_choice
from .scans import ArrayScans, Cutout

_CHOICES = {"method": ("nearest", "bilinear"), "overlap": OVERLAPS, "node": NODES, "same_pixel": (False, True)}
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
        self._plans: dict[tuple, tuple[Plan, dict[str, datetime]]] = {}

    def resample(
        self,
        data: Any,
        cache_dir: str | None = None,
        mask_area: bool | None = None,
        *,
        method: str = "nearest",
        overlap: str = "nadir",
        node: str | None = None,
        same_pixel: bool = False,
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
            Ignored, as are ``radius_of_influence`` and ``epsilon``. Nothing is stored, and no mask is needed.
        method : {"nearest", "bilinear"}
            Take the nearest pixel, or interpolate among the four around the cell. Integers, classes and bit fields are
            never interpolated. Azimuths, longitudes and the solar time are interpolated round the circle.
        overlap : {"nadir", "daylight", "latest", "earliest"}
            Where passes overlap, keep the one that saw the cell nearest to nadir, last or first. "daylight" is "nadir"
            among the passes with the Sun over 10 degrees high, if there are any. A pass that has no value there gives
            way to the next.
        node : {None, "ascending", "descending"}
            Keep only the lines on which the satellite flew northward, or southward.
        same_pixel : bool
            Whether all datasets take a cell from the same pixel, as a retrieval needs. A pass then never gives way,
            so a dataset is NaN where the chosen pixel is.
        fill_value : number, optional
            What empty cells hold. By default it is NaN; for integers, ``_FillValue`` or else the type's largest value.

        Returns
        -------
        xarray.DataArray or array
            The same kind of array as ``data``, with the same type and unit, and with the map's rows and columns last.
            Its attributes ``observation_start_time`` and ``observation_end_time`` are the times of the first and the
            last line that reach the map, if any does.

        Raises
        ------
        ValueError
            If a keyword has an unknown value, or another reader's swath is not made of single scans.
        """
        if unknown := sorted(kwargs.keys() - _SEARCH_KEYWORDS):
            raise TypeError(f"ScanResampler takes no {', '.join(unknown)}. Its keywords are {', '.join(_CHOICES)}.")
        for (keyword, choices), value in zip(_CHOICES.items(), (method, overlap, node, same_pixel), strict=True):
            check_choice(keyword, value, choices)
        dataset = self._with_swath_last(data)
        kind = kind_of(dataset)
        fill_value = _fill_value(dataset.dtype, fill_value, kind.fill_value)
        values = as_floats(dataset) if dataset.dtype.kind == "f" else dataset.data
        plan, times = self._plan(method, overlap, node)
        [array], _ = mosaic(plan, [da.asarray(values)], [MosaicBand(dataset.dtype, fill_value, not same_pixel, kind)])
        if not isinstance(data, xr.DataArray):
            return array if isinstance(data, da.Array) else array.compute()
        result = on_map(dataset, array, self.target_geo_def)
        result.attrs |= times
        if dataset.dtype.kind in "iu":
            result.attrs["_FillValue"] = fill_value
        return result

    def _with_swath_last(self, data: Any) -> xr.DataArray:
        dataset = data if isinstance(data, xr.DataArray) else xr.DataArray(data)
        for dimensions in (getattr(self.source_geo_def.lons, "dims", ()), ("y", "x")):
            if len(dimensions) == 2 and {*dimensions} <= {*dataset.dims}:
                dataset = dataset.transpose(..., *dimensions)
                break
        if dataset.shape[-2:] != self._cutout.shape:
            raise ValueError(f"The data have the shape {dataset.shape}, but their swath has {self._cutout.shape}.")
        return dataset

    @cached_property
    def _cutout(self) -> Cutout:
        if (cutout := getattr(self.source_geo_def, "cutout", None)) is not None:
            return cutout
        try:
            scans = ArrayScans(self.source_geo_def.lons, self.source_geo_def.lats)
            if not scans.segments:
                raise ValueError("none of its lines has a position")
        except ValueError as error:
            raise ValueError(f"ScanResampler cannot use this swath: {error}. Use resampler='nearest'.") from None
        return Cutout.whole(scans)

    def _plan(self, method: str, overlap: str, node: str | None) -> tuple[Plan, dict[str, datetime]]:
        """Return what all datasets share: the plan, and the attributes that tell the times."""
        cutout, area = self._cutout, self.target_geo_def
        key = method, overlap, node, (chunk_shape := chunk_shape_for(area.shape))
        if key not in self._plans:
            time_ms, has_times = cutout.scans.time_ms, cutout.scans.has_times
            if overlap == "daylight" and not has_times:
                raise ValueError(
                    "overlap='daylight' needs the times of the lines, as the positions' coordinate acq_time"
                )
            rule = Rule(overlap, (int(time_ms.min()), int(time_ms.max())))
            plan = Plan(cutout, area, chunk_shape, rule, node, bilinear=method == "bilinear")
            times = time_attributes(time_ms[cutout.lines[rows_on_map(cutout, plan.lookups, area)]]) if has_times else {}
            self._plans[key] = plan, times
        return self._plans[key]


def on_map(dataset: xr.DataArray, array: da.Array, area: AreaDefinition) -> xr.DataArray:
    """Return a dataset of the swath with its values on a map in place of its own."""
    swath_dimensions = {*dataset.dims[-2:]}
    kept = {name: item for name, item in dataset.coords.items() if not swath_dimensions & {*item.dims}}
    result = xr.DataArray(array, kept, (*dataset.dims[:-2], "y", "x"), attrs=dataset.attrs | {"area": area})
    result.name = dataset.name
    return add_crs_xy_coords(result.drop_vars("crs", errors="ignore"), area)


def time_attributes(time_ms: np.ndarray) -> dict[str, datetime]:
    """Return the attributes that say when the lines of a map were seen; none if there are no lines."""
    if not time_ms.size:
        return {}
    first, last = np.array([time_ms.min(), time_ms.max()], "datetime64[ms]").tolist()
    return {"observation_start_time": first, "observation_end_time": last}


def _fill_value(dtype: np.dtype, asked: Any, missing_value: Any) -> Any:
    """Return what empty cells are to hold. satpy asks for NaN even where the data are integers."""
    if dtype.kind not in "fiub":
        raise ValueError(f"ScanResampler resamples numbers, and these data are of type {dtype}.")
    if asked is not None and not np.isnan(asked):
        return dtype.type(asked)
    if dtype.kind == "f":
        return np.nan
    if missing_value is not None:
        return missing_value
    return False if dtype.kind == "b" else dtype.type(np.iinfo(dtype).max)
