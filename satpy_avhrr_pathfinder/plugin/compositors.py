"""Compositors that satpy lacks."""

from collections.abc import Sequence
from typing import Any

import xarray as xr
from satpy.composites.core import CompositeBase
from satpy.dataset import combine_metadata

#: About five counts. Below this sum of the two reflectances it is night, and their ratio is noise.
_DARK_PERCENT = 0.5


class NormalizedDifference(CompositeBase):
    """(first - second) / (first + second), NaN in the dark."""

    def __call__(self, datasets: Sequence[xr.DataArray], optional_datasets: Any = None, **info: Any) -> xr.DataArray:
        first, second = self.match_data_arrays(datasets)
        total = first + second
        result = (first - second) / total.where((total > _DARK_PERCENT) & (first >= 0) & (second >= 0))
        result.attrs = combine_metadata(first, second) | info | self.attrs
        return result
