"""What kind of values a dataset holds, which decides how maps, grids and sites may average and store them.

The kind is read from the CF attributes. It therefore survives when a user renames or masks a dataset.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

_DIRECTIONS = ("azimuth_angle", "longitude", "_from_direction", "_to_direction")


@dataclass(frozen=True)
class DatasetKind:
    """How the values of a dataset are to be treated."""

    fill_value: Any = None  #: the number that means "no value", if there is one besides NaN
    period: float | None = None  #: the values wrap round after this: 360 for a direction, 24 for a time of day
    is_class: bool = False  #: each value names a class, as CF's ``flag_values`` describe
    is_bits: bool = False  #: each bit is a flag, as CF's ``flag_masks`` describe
    is_binary: bool = False  #: the only classes are 0 and 1, so their mean is a fraction

    @property
    def holds_flags(self) -> bool:
        """Whether the values are classes or bits, which are never interpolated."""
        return self.is_class or self.is_bits

    @property
    def can_be_averaged(self) -> bool:
        return self.is_binary or not self.holds_flags


def kind_of(dataset: xr.DataArray) -> DatasetKind:
    """Return the kind of a dataset, without computing it."""
    attributes = dataset.attrs
    if dataset.dtype.kind == "b":  # A comparison inherits the attributes of what was compared.
        return DatasetKind(is_binary=True)
    fill_value = attributes.get("_FillValue")
    is_unitless = attributes.get("units") in (None, "", "1")  # A channel times a mask inherits the mask's flags.
    is_bits = is_unitless and "flag_masks" in attributes
    is_class = is_unitless and "flag_values" in attributes and not is_bits
    return DatasetKind(
        fill_value=None if fill_value is None or np.isnan(fill_value) else fill_value,
        period=None if is_class or is_bits else _period(dataset),
        is_class=is_class,
        is_bits=is_bits,
        is_binary=is_class and {*np.ravel(attributes["flag_values"])} <= {0, 1},
    )


def _period(dataset: xr.DataArray) -> float | None:
    name, standard_name, long_name, units = (
        str(dataset.attrs.get(key, "")).lower() for key in ("name", "standard_name", "long_name", "units")
    )
    name = name or str(dataset.name)
    if name.endswith(_DIRECTIONS) or standard_name.endswith(_DIRECTIONS):
        return 360.0 if not units or units.startswith("deg") else None
    if name == "local_solar_time" or "solar time" in long_name:
        return 24.0 if units in ("", "h", "hr", "hour", "hours") else None
    return None


def as_floats(dataset: xr.DataArray) -> Any:
    """Return the values of a dataset as floats, with NaN for its fill value. Lazy values stay lazy.

    Floats keep their type. Integers become float32, or float64 if they have more than 16 bits, so that none changes.
    """
    values, fill_value = dataset.data, kind_of(dataset).fill_value
    floats = values.astype(np.result_type(values.dtype, np.float32), copy=False)
    return floats if fill_value is None else np.where(values == fill_value, floats.dtype.type(np.nan), floats)


def stored_flag_attributes(dataset: xr.DataArray) -> dict[str, Any]:
    """Return the attributes of classes or bits on a map, in a signed integer type, since CF-1.8 has no unsigned ones.

    They include a ``_FillValue``, which is -1 if the dataset has none. Its type is the one to store the values in.
    """
    kind = kind_of(dataset)
    numbers = {key: np.ravel(dataset.attrs[key]) for key in ("flag_values", "flag_masks") if key in dataset.attrs}
    numbers["_FillValue"] = np.array(-1 if kind.fill_value is None else kind.fill_value)
    is_small = kind.is_class and all(np.abs(values).max() < 2**15 for values in numbers.values())
    return {
        key: values.astype(np.int64).astype(np.int16 if is_small else np.int32)[()] for key, values in numbers.items()
    }


def as_integers(floats: np.ndarray, fill_value: np.integer, name: str) -> np.ndarray:
    """Return classes or bits in the type of the fill value, which replaces NaN. This undoes :func:`as_floats`."""
    filled = np.where(np.isnan(floats), fill_value, floats)
    if (filled != np.rint(filled)).any() or (np.abs(filled) >= 2 ** (8 * fill_value.itemsize)).any():
        raise ValueError(
            f"{name} has the attributes of flags, but its values are no whole numbers of up to 32 bits. If it was "
            "computed from flags, remove flag_values and flag_masks from its attributes"
        )
    return filled.astype(np.int64).astype(fill_value.dtype)


def deviations(values: np.ndarray, mean: float, period: float) -> np.ndarray:
    """Return by how much values that wrap round differ from their mean."""
    return (values - mean + period / 2) % period - period / 2


def circular_mean_and_std(sine: Any, cosine: Any, period: float) -> tuple[Any, Any]:
    """Return the mean and the standard deviation of values that wrap round, from the means of their sine and cosine.

    The mean of a direction is from -180 to 180 degrees, and that of a time of day from 0 to 24 hours.
    """
    per_radian = period / (2 * np.pi)
    mean = per_radian * np.arctan2(sine, cosine)
    with np.errstate(divide="ignore"):
        std = per_radian * np.sqrt(np.abs(2 * np.log(np.hypot(sine, cosine))))
    return (mean if period == 360 else mean % period), std
