"""A lazy grid that completes its attributes when it is computed or saved.

Which files give values, and what has to be repaired in them, shows only when they are read. xarray's attributes cannot
be lazy, so the records of those steps that a Dataset's graph still needs are computed together with its values.
"""

import os
from typing import Any

import dask
import dask.array as da
import netCDF4
import numpy as np
import xarray as xr
from dask.callbacks import Callback
from dask.core import flatten
from dask.optimization import cull
from dask.task_spec import TaskRef

from ...graphs import Layer
from ...plugin.provenance import Provenance
from ...progress import progress
from ...threads import thread_count
from .dataset import add_record, lay_out_for_netcdf
from .job import GridResult

#: The label of the tasks that each compute a step.
STEP_LABEL = "avhrr_grid_step"


def as_type(kind: type[xr.Dataset], grid: xr.Dataset) -> xr.Dataset:
    result = kind({name: grid.variables[name] for name in grid.data_vars}, grid.coords, grid.attrs)
    result.encoding = grid.encoding
    return result


def _lazy_records(grid: xr.Dataset) -> da.Array | None:
    """Return the record of each step that a Dataset is made from, whatever has been done to its times."""
    arrays = [variable.data for variable in grid.variables.values() if isinstance(variable.data, da.Array)]
    graph = {key: task for array in arrays for key, task in array.dask.items()}
    needed, _ = cull(graph, [key for array in arrays for key in flatten(array.__dask_keys__())])
    steps = sorted(key for key in needed if isinstance(key, tuple) and str(key[0]).startswith(f"{STEP_LABEL}-"))
    records = Layer("avhrr_grid_record", steps, arrays)
    for index, key in enumerate(steps):
        records.add((index,), _record_of, TaskRef(key))
    return records.array(((1,) * len(steps),), object) if steps else None


def _record_of(result: GridResult) -> np.ndarray:
    return np.array([Provenance.joined([result.of_search, result.provenance])], object)


class GridDataset(xr.Dataset):
    """A lazy grid. Computing or saving it adds the files that gave values, and their fallbacks, to its attributes."""

    __slots__ = ()

    def compute(self, **keywords: Any) -> Any:
        return self.copy().load(**keywords)

    def load(self, **keywords: Any) -> Any:
        """Compute the values and the record. Return them as a plain Dataset, which shares them with this one."""
        lazy = {name: variable for name, variable in self.variables.items() if variable.chunks is not None}
        arrays = self._compute_with_record({name: variable.data for name, variable in lazy.items()}, keywords)
        for name, variable in lazy.items():
            variable.data = arrays[name]
        return as_type(xr.Dataset, self)

    def persist(self, **keywords: Any) -> Any:
        """Keep the values in dask's memory. It waits for them, since the record must be taken now."""
        grid, records = dask.persist(as_type(xr.Dataset, self.copy()), _lazy_records(self), **keywords)
        if records is not None:
            add_record(grid, Provenance.joined(records.compute()))
        return grid

    def to_netcdf(self, path: Any = None, mode: Any = "w", *arguments: Any, **keywords: Any) -> Any:
        """Save the grid step by step, and then its record."""
        is_plain_file = isinstance(path, str | os.PathLike) and not (arguments or keywords.get("group"))
        is_netcdf4 = "NETCDF4" in (keywords.get("format") or "NETCDF4") and keywords.get("engine") != "scipy"
        grid = self.copy()
        if is_plain_file and is_netcdf4:  # Else netCDF would compress the earlier steps again for every later one.
            keywords.setdefault("unlimited_dims", lay_out_for_netcdf(grid))
        if not (is_plain_file and keywords.get("compute", True)):
            return xr.Dataset.to_netcdf(grid, path, mode, *arguments, **keywords)
        keywords["compute"] = False
        grid._compute_with_record(xr.Dataset.to_netcdf(grid, path, mode, **keywords), {"optimize_graph": False})
        with netCDF4.Dataset(os.path.expanduser(path), "a") as file:
            for name, attributes in self._added_attributes(grid).items():
                (file[name] if name else file).setncatts(attributes)
        return None

    def to_zarr(self, store: Any = None, *arguments: Any, **keywords: Any) -> Any:
        """Save the grid as a new store step by step, and then its record."""
        is_whole = not (arguments or keywords.keys() & {"append_dim", "region"})
        if not (is_whole and keywords.get("compute", True)):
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
        records = _lazy_records(self)
        # Each step holds a grid and a window of files, so only a few are computed at once.
        keywords = {"num_workers": thread_count()} | keywords
        with progress(None, "period", total=0 if records is None else len(records)) as bar:

            def advance(key: Any, result: Any, *_: Any) -> None:
                bar.update(isinstance(result, GridResult))

            with Callback(posttask=advance):
                computed, records = dask.compute(collections, records, **keywords)
        if records is not None:
            add_record(self, Provenance.joined(records))
        return computed
