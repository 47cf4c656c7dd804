"""What a grid holds under each rule: which datasets it needs, what it makes of them, and how CF describes that."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from ...flags import Flag, flag_attributes, has
from ...netcdf.cf import REFLECTANCE_COMMENT, storable
from ...platforms import PLATFORMS, SLOTS, SOLAR_CHANNELS, THERMAL_CHANNELS, internal_name
from ...resample.binning import PLATFORM, TIME, Winners
from ...resample.fold import Source
from ...resample.means import SUNLIT, Means, OfCells, Quantity
from ...resample.mosaic import Band, is_direction
from ...resample.rules import Rule
from ...swath.arrays import Swath
from ...swath.uncertainty import UNCERTAINTY
from ...threads import in_threads
from ...uncertainty.propagation import PARTS
from ..loading import variable_name

#: The values of the variable ``platform``. Files hold them, so they must never change. An empty cell has 0.
PLATFORM_NUMBERS = {name: number for number, name in enumerate(PLATFORMS, 1)}
OBSERVATION_TIME = "observation_time"
_FLAGS = "quality_flags"
#: These describe the pixel's place, so they have a value even where the instrument measured nothing.
_GEOMETRY = ("_angle", "longitude", "latitude", "surface_altitude", "land_mask")
_DESCRIBING = ("standard_name", "long_name", "units", "units_metadata", "comment", "wavelength", "flag_meanings")
_NO_TIME = np.datetime64("NaT", "ms").astype(np.int64)


@dataclass(frozen=True)
class Gridded:
    """A dataset of the swath that goes into the grid."""

    name: str
    attributes: dict[str, Any]
    bands: str  #: the letters of a picture's bands
    is_wanted: bool  #: a pixel counts as an observation if it has any of these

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
    for channel, parts in filter(None, map(_uncertainty, names)):
        needed += [channel, *(f"{UNCERTAINTY}_{part}_{channel}" for part in parts if rule is None)]
    return list(dict.fromkeys(needed))


def _uncertainty(name: str) -> tuple[str, tuple[str, ...]] | None:
    """Return the channel and the parts of a dataset of uncertainty."""
    first, *words = name.split("_")
    if (
        first == UNCERTAINTY
        and words
        and internal_name(words[-1]) in SLOTS
        and words[:-1] in ([], *([p] for p in PARTS))
    ):
        return words[-1], tuple(words[:-1] or PARTS)
    return None


def describe_datasets(names: Sequence[str], examples: Mapping[str, xr.DataArray], rule: Rule | None) -> list[Gridded]:
    """Return what goes into the grid, given a loaded example of each dataset. Refuse what the rule cannot take."""
    needed = names_to_load(names, rule)
    if lacking := [name for name in needed if name not in examples]:
        hint = "`avhrr-pathfinder info` lists those of a file"
        if lacking[0] in ("3", "3b"):
            hint = "The channel at 3.7 um is 3 up to NOAA-14, and 3b after it"
        raise ValueError(f"none of the files has the dataset {lacking[0]!r}. {hint}")
    # An uncertainty comes with its channel, and the greatest value with the dataset that chose it.
    chosen = [name for name in examples if name in names or not _uncertainty(name)]
    chosen = [name for name in chosen if rule is None or name != _FLAGS]  # a winner always brings its flags
    for name in chosen:
        if reason := _refusal(examples[name], rule, is_compared=rule is not None and name == rule.dataset):
            raise ValueError(f"{name} {reason}")
    wanted = [name for name in chosen if name in needed and _is_measured(name, examples[name])] or chosen
    return [_gridded(name, examples[name], name in wanted) for name in chosen]


def _is_measured(name: str, dataset: xr.DataArray) -> bool:
    return not (name.endswith(_GEOMETRY) or _uncertainty(name)) and "x" in dataset.dims


def _refusal(dataset: xr.DataArray, rule: Rule | None, is_compared: bool) -> str | None:
    is_picture = {*dataset.dims} == {"bands", "y", "x"}
    if dataset.dtype.kind not in "fiub" or not (is_picture or {*dataset.dims} in ({"y"}, {"y", "x"})):
        return f"cannot be gridded, since it is no image of numbers: it has {dataset.dtype} in {dataset.dims}"
    if is_picture and is_compared:
        return "is a picture, and has no greatest or least value. Choose a channel or an index, such as ndvi"
    instead = "or choose a rule by which one pixel wins, such as nadir"
    if rule is None and is_picture:
        return f"is a picture, whose colours are no quantities that could be averaged. Average its channels, {instead}"
    is_yes_or_no = {*np.ravel(dataset.attrs.get("flag_values", []))} <= {0, 1}
    if rule is None and ("flag_masks" in dataset.attrs or not is_yes_or_no):
        return f"holds flags, which cannot be averaged. Screen by them in prepare, {instead}"
    return None


def _gridded(name: str, dataset: xr.DataArray, is_wanted: bool) -> Gridded:
    attributes = storable({key: dataset.attrs.get(key) for key in _DESCRIBING})
    if "flag_values" in dataset.attrs:
        attributes["flag_values"] = np.asarray(dataset.attrs["flag_values"], np.float32)
    bands = "".join(map(str, dataset["bands"].values)) if "bands" in dataset.dims else ""
    is_channel = internal_name(name) in SLOTS
    # A composite's standard name only chooses its colours. What is worked out from a channel inherits the channel's.
    is_inherited = not is_channel and str(attributes.get("standard_name")).startswith("toa_") and not _uncertainty(name)
    if "prerequisites" in dataset.attrs or is_inherited:
        attributes = {key: value for key, value in attributes.items() if key not in ("standard_name", "wavelength")}
    if bands:
        attributes = {"bands": " ".join(bands)}
    if is_channel:
        attributes |= {"original_name": name, "long_name": f"Channel {name}"}
    if name in SOLAR_CHANNELS and attributes.get("units") == "%":
        attributes["comment"] = REFLECTANCE_COMMENT
    return Gridded(name, {"long_name": name.replace("_", " ")} | attributes, bands, is_wanted)


class MeanGrid:
    """The rule ``mean``."""

    def __init__(self, gridded: Sequence[Gridded]) -> None:
        self._averaged = [item for item in gridded if not _uncertainty(item.name)]
        self._uncertainties = {item.name: (item, *found) for item in gridded if (found := _uncertainty(item.name))}
        self._quantities = [self._quantity(item) for item in self._averaged]

    def _quantity(self, item: Gridded) -> Quantity:
        parts = [part for _, channel, own in self._uncertainties.values() if channel == item.name for part in own]
        errors = {part: f"{UNCERTAINTY}_{part}_{item.name}" for part in parts}
        wraps = is_direction({"name": item.name})
        return Quantity(item.name, wraps, item.is_wanted, errors, internal_name(item.name) in THERMAL_CHANNELS)

    @property
    def variables(self) -> dict[str, Variable]:
        variables = {}
        for item, quantity in zip(self._averaged, self._quantities, strict=True):
            name, label = variable_name(item.name), item.attributes["long_name"]
            own = {key: value for key, value in item.attributes.items() if not key.startswith("flag_")}
            errors = [other for other, (_, channel, _) in self._uncertainties.items() if channel == item.name]
            mean = own | {"cell_methods": "area: time: mean"}
            mean["ancillary_variables"] = " ".join([f"{name}_std", f"{name}_count", *errors])
            std = {key: own[key] for key in own.keys() & {"units"}}
            std["long_name"] = f"{label}: {'circular ' * quantity.is_direction}standard deviation of the cell's pixels"
            std["cell_methods"] = "area: time: standard_deviation"
            count = {"long_name": f"{label}: number of pixels", "standard_name": "number_of_observations", "units": "1"}
            variables[name], variables[f"{name}_std"] = Variable(np.float32, mean), Variable(np.float32, std)
            variables[f"{name}_count"] = Variable(np.int32, count)
        for name, (item, _, _) in self._uncertainties.items():
            comment = (
                "This is the uncertainty of the cell's mean, without the error of sampling the cell and the period."
            )
            variables[name] = Variable(np.float32, item.attributes | {"comment": comment})
        return variables | {
            OBSERVATION_TIME: Variable("datetime64[ns]", {"long_name": "Mean time of the cell's pixels"})
        }

    def sources(self, swath: Swath, datasets: Mapping[str, xr.DataArray]) -> dict[str, Source]:
        names = [name for quantity in self._quantities for name in (quantity.name, *quantity.errors.values())]
        sunlit = has(swath.gather(lambda granule: granule.flags), Flag.SUNLIT_TARGET)
        return {name: _source(swath, name, datasets) for name in names} | (
            {SUNLIT: sunlit} if self._uncertainties else {}
        )

    def begin(self, size: int, rule: Rule) -> Means:
        return Means(size, self._quantities, rule.span_ms[0])

    def values(self, means: Means) -> dict[str, OfCells]:
        values, moments = {OBSERVATION_TIME: means.time()}, in_threads(means.mean_and_std, self._quantities)
        for quantity, (mean, std) in zip(self._quantities, moments, strict=True):
            name = variable_name(quantity.name)
            values |= {name: mean, f"{name}_std": std, f"{name}_count": means.count(quantity.name)}
        for name, (_, channel, parts) in self._uncertainties.items():
            values[name] = means.uncertainty(channel, parts)
        return values


class WinnerGrid:
    """The rules by which one pixel wins."""

    def __init__(self, gridded: Sequence[Gridded]) -> None:
        self._gridded = gridded

    @property
    def variables(self) -> dict[str, Variable]:
        shared = {"ancillary_variables": _FLAGS}
        platforms = {"flag_values": np.arange(len(PLATFORMS) + 1, dtype=np.int8)}
        return {
            **{
                variable_name(item.name): Variable(np.float32, item.attributes | shared, item.bands)
                for item in self._gridded
            },
            OBSERVATION_TIME: Variable("datetime64[ns]", {"long_name": "Time of the cell's pixel"}),
            "platform": Variable(
                np.int8,
                {
                    "long_name": "Satellite that saw the cell's pixel",
                    "flag_meanings": " ".join(["none", *PLATFORMS]),
                    **platforms,
                },
            ),
            _FLAGS: Variable(
                np.int32, {"long_name": "What was repaired or masked on the pixel's line", **flag_attributes()}
            ),
        }

    def sources(self, swath: Swath, datasets: Mapping[str, xr.DataArray]) -> dict[str, Source]:
        sources: dict[str, Source] = {_FLAGS: swath.quality_flags()}
        for item in self._gridded:
            image = _source(swath, item.name, datasets)
            if (found := _uncertainty(item.name)) and found[0] in datasets:  # a screened value has no uncertainty
                image = da.where(da.isnan(_source(swath, found[0], datasets)), np.float32(np.nan), image)
            sources |= {name: image[band] if image.ndim == 3 else image for band, name in enumerate(item.sources)}
        return sources

    def begin(self, size: int, rule: Rule) -> Winners:
        bands = {
            source: Band(np.dtype(np.float32), np.nan, item.is_wanted and rule.dataset is None)
            for item in self._gridded
            for source in item.sources
        }
        bands |= {TIME: Band(np.dtype(np.int64), _NO_TIME), PLATFORM: Band(np.dtype(np.int8), 0)}
        return Winners(size, rule, bands | {_FLAGS: Band(np.dtype(np.int32), 0)})

    def values(self, winners: Winners) -> dict[str, np.ndarray]:
        won = winners.result()
        values = {variable_name(item.name): np.stack([won[name] for name in item.sources]) for item in self._gridded}
        return values | {OBSERVATION_TIME: _times(won[TIME]), "platform": won[PLATFORM], _FLAGS: won[_FLAGS]}


def _source(swath: Swath, name: str, datasets: Mapping[str, xr.DataArray]) -> Any:
    """Return a dataset as float32 with NaN for no value, which is all that a satellite without it gives."""
    if name not in datasets:
        return np.full(len(swath.time), np.nan, np.float32)
    dataset = datasets[name].transpose(..., "y", "x", missing_dims="ignore")
    if (dataset.sizes.get("y"), dataset.sizes.get("x", swath.width)) != (len(swath.time), swath.width):
        raise ValueError(f"prepare has changed the shape of {name}. It may mask pixels, but must not cut or resample")
    values = da.asarray(dataset.data)
    if dataset.dtype.kind != "f" and "_FillValue" in dataset.attrs:
        values = da.where(values == dataset.attrs["_FillValue"], np.nan, values)
    return values.astype(np.float32)


def _times(time_ms: np.ndarray) -> np.ndarray:
    return time_ms.astype(np.int64).astype("datetime64[ms]").astype("datetime64[ns]")
