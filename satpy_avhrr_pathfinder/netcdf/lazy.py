"""What ``convert`` would write, as a Dataset that computes only the lines that are asked of it."""

from collections.abc import Mapping
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from xarray.backends import BackendArray
from xarray.core import indexing

from ..version import __version__
from .cf import cf_dataset, corrected_reader, provenance

#: The key of a variable's ``encoding`` that stands for its files' content and the options.
_TOKEN = "pathfinder_token"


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


class _SwathVariable(xr.Variable):
    """A variable whose dask chunks are named after its content.

    xarray names them after the arguments of ``open_dataset``, and gives an engine no say. The same relative path in
    another folder, or a changed file of coefficients, would then get the same keys, and dask would take one for both.
    """

    __slots__ = ()

    def chunk(self, *args: Any, **kwargs: Any) -> Any:
        settings = kwargs.get("from_array_kwargs") or {}
        if settings.get("name") and _TOKEN in self.encoding:
            kwargs["from_array_kwargs"] = settings | {"name": f"{settings['name']}-{self.encoding[_TOKEN]}"}
        return super().chunk(*args, **kwargs).to_base_variable()


def open_swath(
    paths: Any, options: Mapping[str, Any], uncertainty: bool, decoding: Mapping[str, Any], cloud_mask: bool = False
) -> xr.Dataset:
    """Return the swath of one or more Level 1b files. ``decoding`` has the keywords for ``xarray.decode_cf``."""
    if isinstance(paths, list | tuple) and not paths:
        raise ValueError("avhrr_pathfinder was given an empty list of files")
    try:
        reader = corrected_reader(paths, options)
    except FileNotFoundError as error:
        error.add_note(
            "Of an FSFile on another file system, open_mfdataset keeps only the path: give its URL or the result of "
            "fsspec.open instead, or pass the list to open_dataset."
        )
        raise
    if uncertainty and reader.options.calib_mode != "pathfinder":
        raise ValueError("the uncertainties are those of the Pathfinder calibration: leave out calib_mode")
    origin = provenance(reader, uncertainty, cloud_mask)
    history = f"avhrr-pathfinder {__version__} xarray engine"
    stored = cf_dataset(reader, origin | {"history": history}, uncertainty, cloud_mask)
    dataset = xr.decode_cf(stored, **decoding)

    # Every variable is offered the same, even chunks, as zarr and map_blocks need. The reader's blocks end with a file.
    chunks = {str(axis): max(sizes) for axis, sizes in stored["latitude"].chunksizes.items()}
    token = tokenize(origin, stored["latitude"].data.name)
    variables = {name: _on_demand(variable, chunks, token) for name, variable in dataset.variables.items()}
    return xr.Dataset(variables, attrs=dataset.attrs).set_coords(dataset.coords)


def _on_demand(variable: xr.Variable, chunks: Mapping[str, int], token: str) -> xr.Variable:
    data = indexing.LazilyIndexedArray(_OnDemand(da.asarray(variable.data)))
    preferred = {axis: chunks[str(axis)] for axis in variable.dims}
    encoding = variable.encoding | {"preferred_chunks": preferred, _TOKEN: token}
    return _SwathVariable(variable.dims, data, variable.attrs, encoding)
