"""Resample the inputs of a composite together, so that a cell takes them all from the same pass."""

from collections.abc import Sequence

import dask.array as da
import numpy as np
import xarray as xr
from satpy.coords import add_crs_xy_coords

from ..resample.mosaic import Band, mosaic
from ..resample.resampler import ScanResampler


class InputsResampler(ScanResampler):
    """The commands' resampler."""

    def together(
        self,
        inputs: Sequence[xr.DataArray],
        is_needed: Sequence[bool],
        sun_zenith_deg: xr.DataArray | None,
        overlap: str,
        node: str | None,
    ) -> xr.DataArray:
        """Return (input, y, x)."""
        plan = self._plan("nearest", overlap if sun_zenith_deg is None else "daylight", node)[0]
        bands = [Band(np.dtype(np.float32), np.nan, needed) for needed in is_needed]
        images = mosaic(plan, [dataset.data.astype(np.float32) for dataset in inputs], bands)[0]
        return add_crs_xy_coords(xr.DataArray(da.stack(images), dims=("input", "y", "x")), self.target_geo_def)
