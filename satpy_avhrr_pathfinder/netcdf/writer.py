"""Stream a swath into a netCDF file of format 1, which docs/netcdf.md describes.

The netCDF library lays the file out. Its deflate would take longer than all the rest of a conversion, so the chunks
are compressed here, and h5py puts them into place. The two libraries never have the file open together.
"""

from collections.abc import Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Final

import dask
import h5py
import netCDF4
import numpy as np
import xarray as xr
from dask.optimization import cull
from isal import isal_zlib

from ..paths import writing
from ..series import cache_sized
from ..swath.uncertainty import UNCERTAINTY

#: It has no type that older tools lack, such as the strings in which netCDF-4 would store any text beyond ASCII.
CLASSIC_MODEL: Final = "NETCDF4_CLASSIC"
#: ISA-L writes standard deflate five times as fast as zlib. Its level 2 is as quick as 1, and as compact as zlib's 1.
_ISAL_LEVEL = 2
_FLOAT32_FRACTION_BITS = 23
_LARGEST_STEP = np.iinfo(np.int16).max


@dataclass(frozen=True)
class Plain:
    """Values are stored as they are."""

    dtype: np.dtype
    fill_value: Any

    @property
    def attributes(self) -> dict[str, Any]:
        return {}

    def pack(self, values: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(values, self.dtype)


@dataclass(frozen=True)
class Scaled:
    """CF's packing into 16 bits. A value beyond their range is stored as missing."""

    step: float
    middle: float
    dtype = np.dtype(np.int16)
    fill_value = np.int16(-_LARGEST_STEP - 1)

    @property
    def attributes(self) -> dict[str, Any]:
        return {"scale_factor": np.float32(self.step), "add_offset": np.float32(self.middle)}

    def pack(self, values: np.ndarray) -> np.ndarray:
        steps = values - np.float32(self.middle)
        steps /= np.float32(self.step)
        np.rint(steps, out=steps)
        steps[~(np.abs(steps) <= _LARGEST_STEP)] = self.fill_value
        return steps.astype(self.dtype)


@dataclass(frozen=True)
class Rounded:
    """Floats with a shortened fraction: small and large values keep the same relative precision, and zeros deflate."""

    fraction_bits: int
    dtype = np.dtype(np.float32)
    fill_value = np.nan

    @property
    def attributes(self) -> dict[str, Any]:
        return {}

    def pack(self, values: np.ndarray) -> np.ndarray:
        last_kept_bit = np.uint32(1 << (_FLOAT32_FRACTION_BITS - self.fraction_bits))
        bits = values.astype(self.dtype, copy=False).view(np.uint32)
        rounded = (bits + last_kept_bit // 2) & ~(last_kept_bit - 1)
        return np.where(np.isnan(values), np.float32(np.nan), rounded.view(self.dtype))


Packing = Plain | Scaled | Rounded

#: The steps are a fifth of the finest count or less.
BY_UNIT = {"K": Scaled(0.005, 260.0), "%": Scaled(0.005, 100.0), "degrees": Scaled(0.01, 0.0)}
#: Uncertainties run from under a millikelvin to many kelvin, which no single step suits. This rounds by 0.1 % at most.
FOR_UNCERTAINTY = Rounded(fraction_bits=9)


def write_netcdf(dataset: xr.Dataset, path: Path, output_folder: Path) -> None:
    """Write what ``cf_dataset`` returns, a block of lines at a time, so that memory does not grow with the file.

    A failure to write raises ``WriteError``, which names ``output_folder``. One to read the input passes as it is.
    """
    lazy = {str(name): variable for name, variable in dataset.variables.items() if variable.chunks}
    packings = {name: _packing(name, variable) for name, variable in lazy.items()}
    chunk_lines = max(dataset["latitude"].chunksizes["y"])
    with writing(output_folder):
        _lay_out(path, dataset, packings, chunk_lines)
        file = h5py.File(path, "r+", locking=False)

    def store(first_line: int, blocks: dict[str, np.ndarray]) -> None:
        while blocks:  # each array is freed as soon as it is stored
            name, values = blocks.popitem()
            corner = (first_line, 0)[: values.ndim]
            with writing(output_folder):
                file[name].id.write_direct_chunk(corner, compressed_chunk(values, packings[name], chunk_lines))

    # A second thread stores each block while the next one is computed.
    try:
        with ThreadPoolExecutor(max_workers=1) as storer:
            storing: Future[None] | None = None
            for first_line, blocks in _blocks(lazy, chunk_lines):
                if storing:
                    storing.result()
                storing = storer.submit(store, first_line, blocks)
            if storing:
                storing.result()
    finally:
        with writing(output_folder):
            file.close()


def _packing(name: str, variable: xr.Variable) -> Packing:
    if name.startswith(UNCERTAINTY):
        return FOR_UNCERTAINTY
    fill_value = np.nan if variable.dtype.kind == "f" else variable.attrs.get("_FillValue")
    return BY_UNIT.get(variable.attrs.get("units", ""), Plain(variable.dtype, fill_value))


def _lay_out(path: Path, dataset: xr.Dataset, packings: Mapping[str, Packing], chunk_lines: int) -> None:
    """Write the whole file but for the values of the variables that have a packing."""
    with netCDF4.Dataset(path, "w", clobber=False, format=CLASSIC_MODEL) as file:
        file.setncatts(dataset.attrs)
        for dimension, size in dataset.sizes.items():
            file.createDimension(str(dimension), size)
        for key, variable in dataset.variables.items():
            name, dimensions = str(key), tuple(map(str, variable.dims))
            if packing := packings.get(name):
                stored = file.createVariable(
                    name,
                    packing.dtype,
                    dimensions,
                    compression="zlib",
                    complevel=1,
                    shuffle=True,
                    chunksizes=(chunk_lines, *variable.shape[1:]),
                    fill_value=packing.fill_value,
                )
                stored.setncatts({key: value for key, value in variable.attrs.items() if key != "_FillValue"})
                stored.setncatts(packing.attributes)
            else:
                stored = file.createVariable(name, variable.dtype, dimensions)
                stored.setncatts(variable.attrs)
                stored[:] = variable.values


def _blocks(variables: Mapping[str, xr.Variable], lines: int) -> Iterator[tuple[int, dict[str, np.ndarray]]]:
    """Yield each block's first line and its values. The variables are computed together, since they share work."""
    arrays = {name: variable.data.rechunk((lines, -1)[: variable.ndim]) for name, variable in variables.items()}
    graph = {key: task for array in arrays.values() for key, task in array.dask.items()}
    for index, first_line in enumerate(range(0, len(arrays["latitude"]), lines)):
        keys = [(array.name, index, 0)[: 1 + array.ndim] for array in arrays.values()]
        needed, _ = cull(graph, keys)
        yield first_line, dict(zip(arrays, dask.get(needed, keys), strict=True))


def compressed_chunk(values: np.ndarray, packing: Packing, chunk_lines: int) -> bytes:
    """Return a block of lines as HDF5's shuffle and deflate filters would store it.

    The shuffle puts the first byte of every value first, then every second byte, and so on. A last, shorter block
    is padded to a whole chunk, as HDF5 requires.
    """
    rows = values.reshape(len(values), -1)
    value_bytes = packing.dtype.itemsize
    shuffled = np.zeros((value_bytes, chunk_lines, rows.shape[1]), dtype=np.uint8)
    used = shuffled[:, : len(rows)]
    for lines in cache_sized(*rows.shape):
        packed = packing.pack(rows[lines])
        words = packed.view(f"<u{value_bytes}")
        for byte in range(value_bytes):  # shifts are faster than picking the bytes out of memory
            used[byte, lines] = words >> (8 * byte)
    return isal_zlib.compress(shuffled.data, _ISAL_LEVEL)
