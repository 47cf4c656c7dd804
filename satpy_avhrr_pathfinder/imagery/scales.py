"""The colours, the range and the label of a figure's colour bar."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.colors import Colormap, LinearSegmentedColormap, to_hex
from matplotlib.ticker import MaxNLocator

from ..dataset_kinds import kind_of
from .classes import LegendEntry, legend_of

#: This per cent of the cells may lie beyond each end of the bar, so that a few odd pixels do not set its range.
_OUTLIER_PERCENT = 0.2
#: Enough cells to find that range from.
_SAMPLE_CELLS = 500_000
#: As etc/enhancements colours it: water, cloud, desert, grass and forest.
_NDVI_COLOURS = {-0.3: "#14326e", 0.0: "#e1e1dc", 0.1: "#c8aa6e", 0.35: "#82af46", 0.8: "#00501e"}
#: Snow lies under 5 %, ice cloud under 10 %, and water cloud above.
_REFLECTANCE_3_PERCENT = 40.0
#: The sea, then lowland, upland and the ice sheets, by metres of height.
_ALTITUDE_COLOURS = {0: "#a9c8e0", 20: "#4f8f57", 500: "#b9c46f", 1500: "#b98b4e", 3000: "#7d5a4a", 5000: "#ffffff"}
_SURFACES = (LegendEntry(0, "Water", "#a9c8e0"), LegendEntry(1, "Land", "#4f8f57"))
_FRACTION_COLOURS = {
    "land_area_fraction": {entry.value: entry.colour for entry in _SURFACES},
    "cloud_area_fraction": {0: "#17457d", 0.5: "#3b82b8", 1: "#ffffff"},
}
_QUANTITIES = {
    "toa_brightness_temperature": "Brightness temperature",
    "toa_bidirectional_reflectance": "Reflectance",
    "normalized_difference_vegetation_index": "NDVI",
    "split_window_difference": "Channel 4 minus channel 5",
    "land_area_fraction": "Land fraction",
    "cloud_area_fraction": "Cloud fraction",
    "number_of_observations": "Number of pixels",
}


@dataclass(frozen=True)
class Scale:
    """How values become colours."""

    colormap: Colormap
    low: float
    high: float
    label: str
    extend: str  #: which ends of the bar are exceeded, in matplotlib's words


def choose_legend(dataset: xr.DataArray, colormap: str | None) -> list[LegendEntry]:
    """Return the classes of a dataset with their colours, or nothing if it has no classes."""
    is_land_mask = dataset.attrs.get("standard_name") == "land_binary_mask"
    legend = list(_SURFACES) if is_land_mask else legend_of(dataset)
    if colormap is None:
        return legend
    colours = colormaps[colormap](np.linspace(0, 1, len(legend)))
    return [replace(entry, colour=to_hex(colour)) for entry, colour in zip(legend, colours, strict=True)]


def choose_scale(
    dataset: xr.DataArray, is_difference: bool, limits: Sequence[float] | None, colormap: str | None
) -> Scale:
    """Return the scale of a dataset of one band: cold is white, bright is white, and no difference is white."""
    values = np.asarray(dataset.data).ravel()
    values = values[np.isfinite(values)]
    usual, usual_limits = _usual_scale(dataset, values, is_difference)
    low, high = limits or usual_limits
    exceeded = (bool(values.min() < low), bool(values.max() > high))
    extend = {(False, False): "neither", (True, False): "min", (False, True): "max", (True, True): "both"}[exceeded]
    return Scale(colormaps[colormap] if colormap else usual, low, high, _label(dataset, is_difference), extend)


def _usual_scale(
    dataset: xr.DataArray, values: np.ndarray, is_difference: bool
) -> tuple[Colormap, tuple[float, float]]:
    if not is_difference:
        match dataset.attrs["name"]:
            case "ndvi":
                return _through(_NDVI_COLOURS)
            case "surface_altitude":
                return _through(_ALTITUDE_COLOURS)
            case "reflectance_3":
                return colormaps["gray"], (0.0, _REFLECTANCE_3_PERCENT)
        if colours := _FRACTION_COLOURS.get(dataset.attrs.get("standard_name", "")):
            return _through(colours)
    sample = values[:: max(len(values) // _SAMPLE_CELLS, 1)]
    low, high = np.percentile(sample, [_OUTLIER_PERCENT, 100 - _OUTLIER_PERCENT]).tolist()
    if is_difference:
        largest = _rounded_out(0, max(-low, high))[1]
        return colormaps["RdBu_r"], (-largest, largest)
    if (period := kind_of(dataset).period) and high - low > period / 2:  # Both ends of the bar have the same colour.
        return colormaps["twilight_shifted"], (-period / 2, period / 2) if low < 0 else (0, period)
    quantity = dataset.attrs.get("standard_name")
    if quantity == "toa_bidirectional_reflectance":
        return colormaps["gray"], _rounded_out(0, max(high, 1))
    return colormaps["gray_r" if quantity == "toa_brightness_temperature" else "viridis"], _rounded_out(low, high)


def _through(colours: Mapping[Any, str]) -> tuple[Colormap, tuple[float, float]]:
    """Return the colour map that gives these values these colours, and its ends."""
    low, high = min(colours), max(colours)
    stops = [((value - low) / (high - low), colour) for value, colour in colours.items()]
    return LinearSegmentedColormap.from_list("fixed", stops, N=1024), (low, high)


def _rounded_out(low: float, high: float) -> tuple[float, float]:
    """Return round figures that enclose the range, and are at least 0.01 apart."""
    ticks = MaxNLocator(20, steps=[1, 2, 5, 10]).tick_values(low, max(high, low + 0.01))
    return float(ticks[0]), float(ticks[-1])


def _label(dataset: xr.DataArray, is_difference: bool) -> str:
    name, quantity = dataset.attrs["name"], _QUANTITIES.get(dataset.attrs.get("standard_name", ""))
    if name.startswith("uncertainty"):
        quantity = "Standard uncertainty"
    if "standard_deviation" in dataset.attrs.get("cell_methods", ""):
        quantity = "Standard deviation"
    words = quantity or ("NDVI" if name == "ndvi" else name.replace("_", " ").capitalize())
    if is_difference:
        words += ", Pathfinder minus delivered"
    units = dataset.attrs.get("units")
    return f"{words} ({units})" if units not in (None, "", "1") else words
