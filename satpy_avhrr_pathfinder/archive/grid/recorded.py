"""A lazy grid that completes its attributes when it is computed or saved.

Which files give values, and what has to be repaired in them, shows only when they are read. xarray's attributes cannot
be lazy, so the record travels in the Dataset's ``encoding``, and is computed together with the values.
"""

import os
from dataclasses import dataclass, replace
from typing import Any

import dask
import dask.array as da
import netCDF4
import numpy as np
import xarray as xr
from dask.callbacks import Callback

from ...plugin.provenance import Provenance
from ...progress import progress
from ...threads import thread_count
from .dataset import add_record, lay_out_for_netcdf
from .job import GridResult

_KEY = "pathfinder_record"


@dataclass(frozen=True)
class LazyRecord:
    """The record of the search for the files, and the lazy record of each step."""

    of_search: Provenance
    times: np.ndarray
    of_steps: da.Array

    def __deepcopy__(self, memo: dict) -> "LazyRecord":
        return self

    def of_steps_in(self, dataset: xr.Dataset) -> da.Array:
        """Return the records of the steps that a Dataset still has."""
        is_kept = np.isin(self.times, dataset["time"].values) if "time" in dataset.coords else None
        return self.of_steps if is_kept is None or is_kept.all() else self.of_steps[np.flatnonzero(is_kept)]


def with_record(lazy: xr.Dataset, record: LazyRecord) -> xr.Dataset:
    """Return a lazy grid that will take its attributes from a record."""
    grid = _as(GridDataset, lazy)
    grid.encoding[_KEY] = record
    return grid


def _as(kind: type[xr.Dataset], grid: xr.Dataset) -> xr.Dataset:
    result = kind({name: grid.variables[name] for name in grid.data_vars}, grid.coords, grid.attrs)
    result.encoding = {key: value for key, value in grid.encoding.items() if key != _KEY}
    return result


class GridDataset(xr.Dataset):
    """A lazy grid. Computing or saving it adds the files that gave values, and their fallbacks, to its attributes."""

    __slots__ = ()

    @property
    def _record(self) -> LazyRecord | None:
        return (
            self.encoding.get(_KEY)
            if any(variable.chunks is not None for variable in self.variables.values())
            else None
        )

    def compute(self, **keywords: Any) -> Any:
        return self.copy().load(**keywords)

    def load(self, **keywords: Any) -> Any:
        """Compute the values and the record. Return them as a plain Dataset, which shares them with this one."""
        lazy = {name: variable for name, variable in self.variables.items() if variable.chunks is not None}
        arrays = self._compute_with_record({name: variable.data for name, variable in lazy.items()}, keywords)
        for name, variable in lazy.items():
            variable.data = arrays[name]
        return _as(xr.Dataset, self)

    def persist(self, **keywords: Any) -> Any:
        if not (record := self._record):
            return super().persist(**keywords)
        kept = np.isin(record.times, self["time"].values) if "time" in self.coords else slice(None)
        grid, of_steps = dask.persist(_as(xr.Dataset, self), record.of_steps_in(self), **keywords)
        return with_record(grid, replace(record, times=record.times[kept], of_steps=of_steps))

    def to_netcdf(self, path: Any = None, *arguments: Any, **keywords: Any) -> Any:
        """Save the grid step by step, and then its record."""
        is_plain_file = isinstance(path, str | os.PathLike) and not (arguments or keywords.get("group"))
        is_netcdf4 = "NETCDF4" in (keywords.get("format") or "NETCDF4") and keywords.get("engine") != "scipy"
        grid = self.copy()
        if is_plain_file and is_netcdf4:  # Else netCDF would compress the earlier steps again for every later one.
            keywords.setdefault("unlimited_dims", lay_out_for_netcdf(grid))
        if not (is_plain_file and keywords.get("compute", True) and self._record):
            return xr.Dataset.to_netcdf(grid, path, *arguments, **keywords)
        keywords["compute"] = False
        grid._compute_with_record(xr.Dataset.to_netcdf(grid, path, **keywords), {"optimize_graph": False})
        with netCDF4.Dataset(os.path.expanduser(path), "a") as file:
            for name, attributes in self._added_attributes(grid).items():
                (file[name] if name else file).setncatts(attributes)
        return None

    def to_zarr(self, store: Any = None, *arguments: Any, **keywords: Any) -> Any:
        """Save the grid as a new store step by step, and then its record."""
        is_whole = not (arguments or keywords.keys() & {"append_dim", "region"})
        if not (is_whole and keywords.get("compute", True) and self._record):
            return super().to_zarr(store, *arguments, **keywords)
        import zarr

        grid, keywords["compute"] = self.copy(), False
        grid._compute_with_record(xr.Dataset.to_zarr(grid, store, **keywords), {"optimize_graph": False})
        group = zarr.open_group(
            store, mode="r+", path=keywords.get("group"), storage_options=keywords.get("storage_options")
        )
        for name, attributes in self._added_attributes(grid).items():
            (group[name] if name else group).attrs.update(attributes)
        if keywords.get("consolidated") is not False:
            zarr.consolidate_metadata(group.store)
        return None

    def _added_attributes(self, completed: xr.Dataset) -> dict[str, dict[str, str]]:
        """Return what the record has added to a copy of this grid, by variable. The global attributes have no name."""
        pairs = {"": (self.attrs, completed.attrs)}
        pairs |= {str(name): (self[name].attrs, completed[name].attrs) for name in self.data_vars}
        return {
            name: {key: text for key, text in after.items() if text is not before.get(key)}
            for name, (before, after) in pairs.items()
        }

    def _compute_with_record(self, collections: Any, keywords: dict[str, Any]) -> Any:
        """Compute some of the grid together with its record, and put that into the attributes."""
        record = self._record
        of_steps = record.of_steps_in(self) if record else []
        # Each step holds a grid and a window of files, so only a few are computed at once.
        keywords = {"num_workers": thread_count()} | keywords
        with progress(None, "period", total=len(of_steps)) as bar:

            def advance(key: Any, result: Any, *_: Any) -> None:
                bar.update(isinstance(result, GridResult))

            with Callback(posttask=advance):
                computed, of_steps = dask.compute(collections, of_steps, **keywords)
        if record:
            add_record(self, Provenance.joined([record.of_search, *of_steps]))
        return computed
