"""Positions, times and sunlight of a dataset from any satpy swath reader."""

import numpy as np
import xarray as xr
from pyorbital import astronomy
from pyresample.geometry import SwathDefinition


def swath_of(dataset: xr.DataArray) -> SwathDefinition:
    """Return the dataset's swath geometry. Raise ``ValueError`` if it has been resampled."""
    area = dataset.attrs.get("area")
    if not isinstance(area, SwathDefinition) or dataset.ndim != 2:
        raise ValueError(f"{dataset.attrs.get('name', 'The dataset')!r} must be one channel of a swath, not resampled")
    return area


def line_times(dataset: xr.DataArray) -> np.ndarray:
    """Return the time of each line: the reader's own, or else evenly spread from start to end."""
    for coordinate in dataset.coords.values():
        if coordinate.dims == dataset.dims[:1] and coordinate.dtype.kind == "M":
            return coordinate.values.astype("datetime64[ms]")
    start, end = (np.datetime64(dataset.attrs[key], "ms") for key in ("start_time", "end_time"))
    return start + np.array(end - start) * np.linspace(0, 1, dataset.shape[0])


def overhead_reflectance(
    dataset: xr.DataArray, values: np.ndarray, time: np.ndarray, longitude_deg: np.ndarray, latitude_deg: np.ndarray
) -> np.ndarray:
    """Return reflectances divided by the cosine of the solar zenith angle, or NaN where that is over 80 degrees."""
    cosine = astronomy.cos_zen(time, longitude_deg, latitude_deg)
    divided = "sunz_corrected" in dataset.attrs.get("modifiers", ())
    return values / np.where(cosine > np.cos(np.deg2rad(80)), 1.0 if divided else cosine, np.nan)
