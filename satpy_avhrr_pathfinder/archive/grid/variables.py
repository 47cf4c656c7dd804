"""The variables of a grid under each rule: which datasets they need, how they are made, and their CF attributes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from ...dataset_kinds import DatasetKind, as_floats, as_integers, kind_of, stored_flag_attributes
from ...flags import Flag, flag_attributes, has
from ...netcdf.cf import REFLECTANCE_COMMENT, storable
from ...platforms import PLATFORMS, SOLAR_CHANNELS, THERMAL_CHANNELS, channel_of
from ...resample.binning import PLATFORM, TIME, Accumulator, BestPixels, Members, PixelsOf
from ...resample.fold import SwathArray
from ...resample.means import SUNLIT, Means, OfCells, Quantity
from ...resample.mosaic import MosaicBand
from ...resample.rules import Rule
from ...swath.arrays import Swath
from ...swath.uncertainty import UNCERTAINTY
from ...threads import in_threads
from ..loading import CLOUD_FRACTION, uncertainty_of, variable_name

#: The values of the variable ``platform``. Files hold them, so they must never change. An empty cell has 0.
PLATFORM_NUMBERS = {name: number for number, name in enumerate(PLATFORMS, 1)}
OBSERVATION_TIME = "observation_time"
_FLAGS = "quality_flags"
#: Names and standard names with these endings describe the pixel's place, and have a value even where none is measured.
_GEOMETRY = ("_angle", "longitude", "latitude", "surface_altitude", "land_mask", "land_binary_mask", "local_solar_time")
_DESCRIBING = ("standard_name", "long_name", "units", "units_metadata", "comment", "wavelength")
_NO_TIME = np.datetime64("NaT", "ms").astype(np.int64)
_CELL_MEAN = {"cell_methods": "area: time: mean"}
_CLOUD_FRACTION_ATTRIBUTES = {
    "standard_name": "cloud_area_fraction",
    "long_name": "Share of the cell's classified pixels that are cloudy",
    "units": "1",
    **_CELL_MEAN,
}
_LAND_FRACTION_ATTRIBUTES = {"standard_name": "land_area_fraction", "long_name": "Share of land", "units": "1"}
_MEAN_TIME_ATTRIBUTES = {
    "long_name": "Mean time of the cell's pixels",
    "comment": "This is a mean of dates and times. Over several passes its hour of the day is not the hour at which "
    "the cell was seen. Grid the dataset local_solar_time for that.",
}


@dataclass(frozen=True)
class Gridded:
    """A dataset of the swath that goes into the grid."""

    name: str
    attributes: dict[str, Any]
    kind: DatasetKind
    float_type: np.dtype  #: in which its values are handled
    bands: str  #: the letters of a picture's bands
    is_wanted: bool  #: a pixel counts as an observation if it has a value in any such dataset
    is_cloud_fraction: bool

    @property
    def sources(self) -> list[str]:
        return [f"{self.name}:{band}" for band in self.bands] or [self.name]


@dataclass(frozen=True)
class Variable:
    """A variable of the grid, without its values."""

    dtype: Any
    attributes: dict[str, Any]
    bands: str = ""


def names_to_load(names: Sequence[str], rule: Rule | None) -> list[str]:
    """Return the datasets that a grid needs. The uncertainty of a mean follows from its channel and its three parts."""
    needed = [*names, *([rule.dataset] if rule and rule.dataset else [])]
    for channel, parts in filter(None, map(uncertainty_of, names)):
        needed += [channel, *(f"{UNCERTAINTY}_{part}_{channel}" for part in parts if rule is None)]
    return list(dict.fromkeys(needed))


def describe_datasets(names: Sequence[str], examples: Mapping[str, xr.DataArray], rule: Rule | None) -> list[Gridded]:
    """Return what goes into the grid, given a loaded example of each dataset. Refuse what the rule cannot take."""
    needed = names_to_load(names, rule)
    if lacking := [name for name in needed if name not in examples]:
        hint = "`avhrr-pathfinder info` lists those of a file"
        if lacking[0] in ("3", "3b"):
            hint = "The channel at 3.7 um is 3 up to NOAA-14, and 3b after it. temperature_3 is either"
        raise ValueError(f"none of the files has the dataset {lacking[0]!r}. {hint}")
    # An uncertainty comes with its channel, and the greatest value with the dataset that chose it.
    chosen = [name for name in examples if name in (*names, rule and rule.dataset) or not uncertainty_of(name)]
    chosen = [name for name in chosen if rule is None or name != _FLAGS]  # a composite always has the flags
    for name in chosen:
        if reason := _refusal(name, examples[name], rule):
            raise ValueError(f"{name} {reason}")
    observed = [name for name in chosen if not _is_cloud_fraction(name, examples[name])] or chosen
    wanted = [name for name in observed if name in needed and _is_measured(name, examples[name])] or observed
    return [_gridded(name, examples[name], name in wanted) for name in chosen]


def _is_cloud_fraction(name: str, dataset: xr.DataArray) -> bool:
    """Return whether ``clear_sky`` has added a dataset. ``prepare`` may add one of the same name."""
    return name == CLOUD_FRACTION and "clear_sky" in dataset.attrs


def _is_measured(name: str, dataset: xr.DataArray) -> bool:
    is_geometry = any(str(text).endswith(_GEOMETRY) for text in (name, dataset.attrs.get("standard_name")))
    return not (is_geometry or kind_of(dataset).period or uncertainty_of(name)) and "x" in dataset.dims


def _refusal(name: str, dataset: xr.DataArray, rule: Rule | None) -> str | None:
    """Return why a rule cannot take a dataset, or None if it can."""
    is_picture = {*dataset.dims} == {"bands", "y", "x"}
    if dataset.dtype.kind not in "fiub" or not (is_picture or {*dataset.dims} in ({"y"}, {"y", "x"})):
        return f"cannot be gridded, since it is no image of numbers: it has {dataset.dtype} in {dataset.dims}"
    if rule is not None:
        if name == rule.dataset and is_picture:
            return "is a picture, and has no greatest or least value. Choose a channel or an index, such as ndvi"
        return None
    instead = "or choose a rule that takes one pixel for each cell, such as nadir"
    if is_picture:
        return f"is a picture, whose colours are no quantities that could be averaged. Average its channels, {instead}"
    if not kind_of(dataset).can_be_averaged:
        way = "Use clear_sky, which gives the cloud fraction" if "cloud" in name else "Screen by them in prepare"
        return f"holds flags or classes, which cannot be averaged. {way}, {instead}"
    return None


def _gridded(name: str, dataset: xr.DataArray, is_wanted: bool) -> Gridded:
    kind, is_cloud_fraction = kind_of(dataset), _is_cloud_fraction(name, dataset)
    attributes = storable({key: dataset.attrs.get(key) for key in _DESCRIBING})
    bands = "".join(map(str, dataset["bands"].values)) if "bands" in dataset.dims else ""
    # A composite's standard name only chooses its colours. What is worked out from a channel inherits the channel's.
    is_inherited = str(attributes.get("standard_name")).startswith("toa_") and not uncertainty_of(name)
    if channel_of(name) is None and ("prerequisites" in dataset.attrs or is_inherited):
        attributes = {key: value for key, value in attributes.items() if key not in ("standard_name", "wavelength")}
    if kind.holds_flags:
        attributes |= stored_flag_attributes(dataset) | storable({"flag_meanings": dataset.attrs.get("flag_meanings")})
    if bands:
        attributes = {"bands": " ".join(bands)}
    if variable_name(name) != name:
        attributes |= {"original_name": name, "long_name": f"Channel {name}"}
    if name in SOLAR_CHANNELS and attributes.get("units") == "%":
        attributes["comment"] = REFLECTANCE_COMMENT
    if is_cloud_fraction:
        attributes = _CLOUD_FRACTION_ATTRIBUTES | storable({"clear_sky": dataset.attrs["clear_sky"]})
    attributes = {"long_name": name.replace("_", " ")} | attributes
    float_type = np.dtype(np.float32) if dataset.dtype.kind == "f" and not kind.is_bits else as_floats(dataset).dtype
    return Gridded(name, attributes, kind, float_type, bands, is_wanted, is_cloud_fraction)


class MeanGrid:
    """The variables of the rule ``mean``."""

    def __init__(self, gridded: Sequence[Gridded]) -> None:
        self._gridded = {item.name: item for item in gridded}
        self._uncertainties = {name: found for name in self._gridded if (found := uncertainty_of(name))}
        self._quantities = [self._quantity(item) for item in gridded if item.name not in self._uncertainties]

    def _quantity(self, item: Gridded) -> Quantity:
        parts = [part for channel, own in self._uncertainties.values() if channel == item.name for part in own]
        errors = {part: f"{UNCERTAINTY}_{part}_{item.name}" for part in parts}
        return Quantity(item.name, item.kind.period, item.is_wanted, errors, channel_of(item.name) in THERMAL_CHANNELS)

    @property
    def variables(self) -> dict[str, Variable]:
        variables: dict[str, Variable] = {}
        for quantity in self._quantities:
            variables |= self._statistics(self._gridded[quantity.name])
        comment = "This is the uncertainty of the cell's mean, without the error of sampling the cell and the period."
        for name in self._uncertainties:
            variables[name] = Variable(np.float32, self._gridded[name].attributes | {"comment": comment})
        return variables | {OBSERVATION_TIME: Variable("datetime64[ns]", _MEAN_TIME_ATTRIBUTES)}

    def _statistics(self, item: Gridded) -> dict[str, Variable]:
        """Return the variables of one dataset's mean, standard deviation and count."""
        if item.is_cloud_fraction:
            return {item.name: Variable(np.float32, item.attributes)}
        mean = {key: value for key, value in item.attributes.items() if not key.startswith(("flag_", "_FillValue"))}
        if mean.get("standard_name", "").endswith("_binary_mask"):  # The mean of a mask is no mask.
            del mean["standard_name"]
        if item.name == "land_mask":
            mean |= _LAND_FRACTION_ATTRIBUTES
        name, label = variable_name(item.name), mean["long_name"]
        errors = [other for other, (channel, _) in self._uncertainties.items() if channel == item.name]
        mean |= _CELL_MEAN | {"ancillary_variables": " ".join([f"{name}_std", f"{name}_count", *errors])}
        std = {key: mean[key] for key in mean.keys() & {"units"}}
        std["long_name"] = f"{label}: {'circular ' * bool(item.kind.period)}standard deviation of the cell's pixels"
        std["cell_methods"] = "area: time: standard_deviation"
        count = {"long_name": f"{label}: number of pixels", "standard_name": "number_of_observations", "units": "1"}
        return {
            name: Variable(np.float32, mean),
            f"{name}_std": Variable(np.float32, std),
            f"{name}_count": Variable(np.int32, count),
        }

    def sources(self, swath: Swath, datasets: Mapping[str, xr.DataArray]) -> dict[str, SwathArray]:
        names = [name for quantity in self._quantities for name in (quantity.name, *quantity.errors.values())]
        sources = {name: _source(swath, name, datasets) for name in names}
        if self._uncertainties:
            sources[SUNLIT] = has(swath.gather(lambda granule: granule.flags), Flag.SUNLIT_TARGET)
        return sources

    def begin(self, size: int, rule: Rule) -> Means:
        return Means(size, self._quantities, rule.span_ms[0])

    def values(self, means: Means) -> dict[str, OfCells]:
        values, moments = {OBSERVATION_TIME: means.time()}, in_threads(means.mean_and_std, self._quantities)
        for quantity, (mean, std) in zip(self._quantities, moments, strict=True):
            name = variable_name(quantity.name)
            values |= {name: mean, f"{name}_std": std, f"{name}_count": means.count(quantity.name)}
        for name, (channel, parts) in self._uncertainties.items():
            values[name] = means.uncertainty(channel, parts)
        return {name: values[name] for name in self.variables}


@dataclass(frozen=True)
class _CompositeCells:
    """The accumulator of a composite: the best pixel of each cell, and the mean cloud fraction if there is one."""

    best: BestPixels
    means: Means | None

    @property
    def _accumulators(self) -> list[Accumulator]:
        return [self.best, self.means] if self.means else [self.best]

    def reduce(self, members: Members, pixels_of: PixelsOf) -> tuple[Any, np.ndarray]:
        parts, pixels = zip(*(grid.reduce(members, pixels_of) for grid in self._accumulators), strict=True)
        return parts, np.concatenate(pixels)

    def add(self, parts: Sequence[Any]) -> None:
        for grid, own_parts in zip(self._accumulators, zip(*parts, strict=True), strict=True):
            grid.add(own_parts)


class WinnerGrid:
    """The variables of the compositing rules, under which each cell takes its values from one pixel."""

    def __init__(self, gridded: Sequence[Gridded]) -> None:
        self._gridded = gridded
        self._of_the_pixel = [item for item in gridded if not item.is_cloud_fraction]

    @property
    def variables(self) -> dict[str, Variable]:
        variables = {}
        for item in self._gridded:
            dtype = item.attributes["_FillValue"].dtype if item.kind.holds_flags else item.float_type
            flags = {} if item.is_cloud_fraction else {"ancillary_variables": _FLAGS}
            variables[variable_name(item.name)] = Variable(dtype, item.attributes | flags, item.bands)
        platform = {
            "long_name": "Satellite that saw the cell's pixel",
            "flag_meanings": " ".join(["none", *PLATFORMS]),
            "flag_values": np.arange(len(PLATFORMS) + 1, dtype=np.int8),
        }
        line_flags = {"long_name": "What was repaired or masked on the pixel's line", **flag_attributes()}
        return variables | {
            OBSERVATION_TIME: Variable("datetime64[ns]", {"long_name": "Time of the cell's pixel"}),
            "platform": Variable(np.int8, platform),
            _FLAGS: Variable(np.int32, line_flags),
        }

    def sources(self, swath: Swath, datasets: Mapping[str, xr.DataArray]) -> dict[str, SwathArray]:
        sources: dict[str, SwathArray] = {_FLAGS: swath.quality_flags()}
        for item in self._gridded:
            image = _source(swath, item.name, datasets).astype(item.float_type)
            sources |= {name: image[band] if image.ndim == 3 else image for band, name in enumerate(item.sources)}
        return sources

    def begin(self, size: int, rule: Rule) -> _CompositeCells:
        bands = {
            source: MosaicBand(item.float_type, np.nan, item.is_wanted and rule.dataset is None)
            for item in self._of_the_pixel
            for source in item.sources
        }
        for name, nothing in {TIME: _NO_TIME, PLATFORM: np.int8(0), _FLAGS: np.int32(0)}.items():
            bands[name] = MosaicBand(np.asarray(nothing).dtype, nothing)
        fractions = [Quantity(item.name, None, is_wanted=False) for item in self._gridded if item.is_cloud_fraction]
        return _CompositeCells(BestPixels(size, rule, bands), Means(size, fractions, 0) if fractions else None)

    def values(self, cells: _CompositeCells) -> dict[str, Any]:
        best, values = cells.best.result(), dict[str, Any]()
        for item in self._of_the_pixel:
            image = np.stack([best[name] for name in item.sources])
            if item.kind.holds_flags:
                image = as_integers(image, item.attributes["_FillValue"], item.name)
            values[variable_name(item.name)] = image
        if cells.means:
            values[CLOUD_FRACTION], _ = cells.means.mean_and_std(*cells.means.quantities)
        time = best[TIME].astype("datetime64[ms]").astype("datetime64[ns]")
        return values | {OBSERVATION_TIME: time, "platform": best[PLATFORM], _FLAGS: best[_FLAGS]}


def _source(swath: Swath, name: str, datasets: Mapping[str, xr.DataArray]) -> Any:
    """Return a dataset as floats with NaN for no value. A satellite that lacks the dataset gives NaN throughout."""
    if name not in datasets:
        return np.full(len(swath.time), np.nan, np.float32)
    return da.asarray(as_floats(datasets[name]))
