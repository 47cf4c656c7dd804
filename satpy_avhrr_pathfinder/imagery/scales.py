"""The colours, the range and the label of a figure's colour bar."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.colors import Colormap, LinearSegmentedColormap
from matplotlib.ticker import MaxNLocator

#: This per cent of the cells may lie beyond each end of the bar, so that a few odd pixels do not set its range.
_OUTLIER_PERCENT = 0.2
#: Enough cells to find that range from.
_SAMPLE_CELLS = 500_000
#: As etc/enhancements colours it: water, cloud, desert, grass and forest.
_NDVI_COLOURS = {-0.3: "#14326e", 0.0: "#e1e1dc", 0.1: "#c8aa6e", 0.35: "#82af46", 0.8: "#00501e"}
_QUANTITIES = {
    "toa_brightness_temperature": "Brightness temperature",
    "toa_bidirectional_reflectance": "Reflectance",
    "normalized_difference_vegetation_index": "NDVI",
    "split_window_difference": "Channel 4 minus channel 5",
}


@dataclass(frozen=True)
class Scale:
    """How values become colours."""

    colormap: Colormap
    low: float
    high: float
    label: str
    extend: str  #: which ends of the bar are exceeded, in matplotlib's words


def find_colormap(name: str) -> Colormap:
    """Return one of matplotlib's colour maps, or raise ``ValueError``."""
    if name not in colormaps:
        raise ValueError(f"matplotlib has no colour map {name!r}. Try viridis, magma, gray, gray_r or RdBu_r")
    return colormaps[name]


def choose_scale(
    dataset: xr.DataArray, is_difference: bool, limits: tuple[float, float] | None, colormap: Colormap | None
) -> Scale:
    """Return the scale of a dataset of one band: cold is white, bright is white, and no difference is white."""
    values = np.asarray(dataset.data).ravel()
    values = values[np.isfinite(values)]
    sample = values[:: max(len(values) // _SAMPLE_CELLS, 1)]
    low, high = np.percentile(sample, [_OUTLIER_PERCENT, 100 - _OUTLIER_PERCENT]).tolist()
    quantity = _QUANTITIES.get(dataset.attrs.get("standard_name", ""), "")
    if is_difference:
        largest = _rounded_out(0, max(-low, high))[1]
        usual, (low, high) = colormaps["RdBu_r"], (-largest, largest)
    elif quantity == "NDVI":
        low, high = min(_NDVI_COLOURS), max(_NDVI_COLOURS)
        stops = [((index - low) / (high - low), colour) for index, colour in _NDVI_COLOURS.items()]
        usual = LinearSegmentedColormap.from_list("ndvi", stops)
    elif quantity == "Reflectance":
        usual, (low, high) = colormaps["gray"], _rounded_out(0, max(high, 1))
    else:
        is_temperature = quantity == "Brightness temperature"
        usual, (low, high) = colormaps["gray_r" if is_temperature else "viridis"], _rounded_out(low, high)
    low, high = limits or (low, high)
    exceeded = (bool(values.min() < low), bool(values.max() > high))
    extend = {(False, False): "neither", (True, False): "min", (False, True): "max", (True, True): "both"}[exceeded]
    return Scale(colormap or usual, low, high, _label(dataset, quantity, is_difference), extend)


def _rounded_out(low: float, high: float) -> tuple[float, float]:
    """Return round figures that enclose the range, and are at least 0.01 apart."""
    ticks = MaxNLocator(20, steps=[1, 2, 5, 10]).tick_values(low, max(high, low + 0.01))
    return float(ticks[0]), float(ticks[-1])


def _label(dataset: xr.DataArray, quantity: str, is_difference: bool) -> str:
    name = dataset.attrs["name"]
    if name.startswith("uncertainty"):
        quantity = "Standard uncertainty"
    words = quantity or name.replace("_", " ").capitalize()
    if is_difference:
        words += ", Pathfinder minus delivered"
    units = dataset.attrs.get("units")
    return f"{words} ({units})" if units not in (None, "", "1") else words
