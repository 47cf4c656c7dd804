"""What ``convert`` would write, as a Dataset that computes only the lines that are asked of it."""

import os
from collections.abc import Mapping
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from satpy.readers.core.remote import FSFile
from xarray.backends import BackendArray
from xarray.core import indexing

from ..level1b.source import level1b_path
from ..version import __version__
from .cf import cf_dataset, open_reader, provenance


class _OnDemand(BackendArray):
    """One of the reader's dask arrays, in the form in which xarray expects the data of a file."""

    def __init__(self, array: da.Array) -> None:
        self.array = array
        self.shape = array.shape
        self.dtype = array.dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER_1VECTOR, self._read)

    def _read(self, key: tuple) -> np.ndarray:
        # With chunks=, this runs inside a task of the user's scheduler, and must not wait for that scheduler.
        return np.asarray(self.array[key].compute(scheduler="sync"))


def open_undecoded(paths: Any, options: Mapping[str, Any], uncertainty: bool) -> xr.Dataset:
    """Return the swath of one or more Level 1b files, ready for ``xarray.decode_cf``."""
    files = [_source(path) for path in (paths if isinstance(paths, list | tuple) else [paths])]
    if not files:
        raise ValueError("avhrr_pathfinder was given an empty list of files")
    reader = open_reader(files, options)
    if uncertainty and reader.options.calib_mode != "pathfinder":
        raise ValueError("the uncertainties are those of the Pathfinder calibration: leave out calib_mode")
    history = f"avhrr-pathfinder {__version__} xarray engine"
    dataset = cf_dataset(reader, provenance(files, reader.options, uncertainty) | {"history": history}, uncertainty)
    variables = {name: _on_demand(variable) for name, variable in dataset.variables.items()}
    return xr.Dataset(variables, attrs=dataset.attrs)


def _source(path: Any) -> Any:
    """Return an FSFile as it is, and a path made absolute, with ``~`` expanded as xarray's own engines do."""
    if isinstance(path, FSFile):
        return path
    if not isinstance(path, str | os.PathLike):
        raise TypeError(
            f"avhrr_pathfinder opens a path, a satpy FSFile or a list of them, but was given a {type(path).__name__}. "
            "Pixels are read later, by name, so an open file or its bytes will not do."
        )
    return level1b_path(os.path.abspath(os.path.expanduser(path)))


def _on_demand(variable: xr.Variable) -> xr.Variable:
    if not variable.chunks:
        return variable
    data = indexing.LazilyIndexedArray(_OnDemand(variable.data))
    return xr.Variable(variable.dims, data, variable.attrs, encoding={"preferred_chunks": dict(variable.chunksizes)})
