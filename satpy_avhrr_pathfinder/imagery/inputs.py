"""Resample the inputs of a composite together, so that a cell takes them all from the same pass."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr
from satpy.coords import add_crs_xy_coords

from ..plugin.compositors import TWILIGHT_DEG
from ..resample.graph import mapped
from ..resample.mosaic import Style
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
        """Return (input, y, x). A pixel that lacks a needed input gives way, and given the Sun so does a dark one."""
        sources, sun_band = [dataset.data.astype(np.float32) for dataset in inputs], None
        if sun_zenith_deg is not None:
            if all(source.name != sun_zenith_deg.data.name for source in sources):
                sources.append(sun_zenith_deg.data)
            sun_band = [source.name for source in sources].index(sun_zenith_deg.data.name)
        judge = partial(_judge, tuple(is_needed), sun_band)
        style = Style((len(sources),), np.dtype(np.float32), np.nan, None, is_direction=False, judge=judge)
        bands = mapped(self._plan("nearest", overlap, node), sources, style)
        return add_crs_xy_coords(xr.DataArray(bands, dims=("input", "y", "x")), self.target_geo_def)


def _judge(is_needed: Sequence[bool], sun_band: int | None, bands: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A dark pixel is second best. So daylight wins, and a day's mosaic is no patchwork of day and night."""
    is_missing = np.isnan(bands)
    is_second_best = is_missing.any(axis=0)
    if sun_band is not None:
        is_second_best |= bands[sun_band] > TWILIGHT_DEG[0]
    return is_second_best, is_missing[np.flatnonzero(is_needed)].any(axis=0)
