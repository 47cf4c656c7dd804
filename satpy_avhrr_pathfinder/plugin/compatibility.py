"""What programs that were written for satpy's own three readers of AVHRR Level 1b pass in and expect back."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..calibration.delivered import albedo_per_stored_radiance, radiance_per_albedo
from ..level1b.file import Level1bFile, open_level1b
from ..level1b.names import find_name
from ..platforms import SOLAR_CHANNELS
from ..swath.arrays import Swath
from ..swath.granule import Granule
from ..tables import rows

#: Here these are found from the file, whatever is passed.
_NOT_NEEDED = ("header_date", "correct_scanlines")
#: pygac's options for what this reader cannot do, with the one value of each that asks for none of it.
_ONLY_VALUE = {
    "interpolate_coords": True,
    "calibration_method": "noaa",
    "compute_lonlats_from_tles": False,
    "reference_image": None,
    "dem": None,
}
#: satpy's labels of the columns of ``qual_flags``. It gives the fourth, which is "no location", that of the third.
_FLAG_LABELS = [
    "Scan line number",
    "Fatal error flag",
    "Insufficient data for calibration",
    "Insufficient data for calibration",
    *(f"Solar contamination of blackbody in channels {channel}" for channel in (3, 4, 5)),
]


def from_pygac_options(given: Mapping[str, Any], paths: Sequence[Any]) -> dict[str, Any]:
    """Return the reader's options for some files, from a set that may hold pygac's too."""
    options = {name: value for name, value in given.items() if name not in _NOT_NEEDED}
    for name, only_value in _ONLY_VALUE.items():
        if (value := options.pop(name, None)) not in (None, only_value):
            raise ValueError(
                f"{name} is {value!r}, but avhrr_l1b_pathfinder offers only {only_value!r}. Leave the option out, or "
                "read with pygac itself."
            )
    parameters = options.pop("calibration_parameters", None) or {}
    if unknown := parameters.keys() - {"coeffs_file", "custom_coeffs"}:
        raise ValueError(f"calibration_parameters takes coeffs_file and custom_coeffs, not {', '.join(unknown)}")
    calibration_file, custom = options.pop("calibration_file", None), options.pop("custom_calibration", None)
    coefficients = []
    if calibration_file := parameters.get("coeffs_file") or calibration_file:
        coefficients.append(calibration_file)
    if (custom := parameters.get("custom_coeffs") or custom) and paths:  # they are for whichever satellite is read
        coefficients.append({open_level1b(paths[0]).platform.name: custom})
    if coefficients and options.get("coefficients") is not None:
        raise ValueError("Pass either coefficients or pygac's options for calibration. The first takes a list.")
    return options | {"coefficients": coefficients} if coefficients else options


def like_aapp(dataset: xr.DataArray, swath: Swath) -> xr.DataArray:
    """Return a dataset as ``avhrr_l1b_aapp`` has it: reflectance is not scaled for the Sun's distance, nor negative."""
    result = _at_the_suns_own_distance(dataset, swath)
    return result.copy(deep=False, data=result.data.clip(min=0)) if result.attrs.get("units") == "%" else result


def like_eps(dataset: xr.DataArray, swath: Swath) -> xr.DataArray:
    """Return a dataset as ``avhrr_l1b_eps`` has it.

    Reflectance is not scaled for the Sun's distance, and solar radiance is that of the whole band.
    """
    result, channel = _at_the_suns_own_distance(dataset, swath), dataset.attrs["name"]
    if channel not in SOLAR_CHANNELS or not dataset.attrs["units"].startswith("W"):
        return result

    def width_um(granule: Granule) -> np.ndarray:
        table = granule.calibration.table
        per_um_of_band = radiance_per_albedo(table, channel)[0] * albedo_per_stored_radiance(table, channel)[0]
        return np.full(len(table.lines), 1 / per_um_of_band, dtype=np.float32)

    in_band = result.copy(deep=False, data=result.data * swath.gather(width_um)[:, np.newaxis])
    return in_band.assign_attrs(units="W m-2 sr-1")


def _at_the_suns_own_distance(dataset: xr.DataArray, swath: Swath) -> xr.DataArray:
    """Undo the scaling of reflectance. The attribute with the factor goes too: level1c4pps takes it to mean scaled."""
    attributes = {key: value for key, value in dataset.attrs.items() if key != "sun_earth_distance_correction_factor"}
    data = dataset.data
    if attributes.get("units") == "%":  # a solar channel, or its uncertainty
        factor = swath.gather(lambda item: np.full(len(item.file.lines), item.calibration.sun_distance_squared_au))
        data = data / factor.astype(np.float32)[:, np.newaxis]
        attributes["sun_earth_distance_correction_applied"] = False
    result = dataset.copy(deep=False, data=data)
    result.attrs = attributes
    return result


def like_pygac(dataset: xr.DataArray, swath: Swath) -> xr.DataArray:
    """Return a dataset with pygac's names and attributes."""
    files = [granule.file for granule in swath.granules]
    platform = files[0].platform
    if "num_flags" in dataset.coords:
        dataset = dataset.assign_coords(num_flags=_FLAG_LABELS)
    return dataset.assign_attrs(
        platform_name=platform.name.lower().replace("-", ""),
        sensor="avhrr" if platform.generation == 1 else platform.sensor,
        **({"gac_header": _header_record(files[0])} if files[0].layout.format.pygac_headers else {}),
        midnight_scanline=_last_line_before_midnight(swath.time),
        missing_scanlines=np.concatenate([_missing_numbers(file.lines.number) for file in files]),
    )


#: What gives a dataset the conventions of each value of the option ``compatibility``.
CONVENTIONS = {"pygac": like_pygac, "aapp": like_aapp, "eps": like_eps}


def _last_line_before_midnight(time: np.ndarray) -> int | None:
    """Return the last line before midnight. Like pygac, return None unless the date changes exactly once."""
    changes = np.flatnonzero(np.diff(time.astype("datetime64[D]")) == np.timedelta64(1, "D"))
    return int(changes[0]) if len(changes) == 1 else None


def _missing_numbers(numbers: np.ndarray) -> np.ndarray:
    return np.setdiff1d(np.arange(1, numbers[-1] + 1), numbers, assume_unique=True)


def _header_record(file: Level1bFile) -> np.void:
    """Return the data set header as it is stored, under pygac's names for its fields."""
    stored_as, day = file.layout.format, str(np.datetime64(int(file.lines.time_ms[0]), "ms").astype("datetime64[D]"))
    table = rows("pygac-header-fields", header=next(name for name, last in stored_as.pygac_headers if day <= last))
    fields = [(row["field"], row["type"], (int(row["count"]),) if row["count"] else ()) for row in table]
    if stored_as.last_pygac_field:
        fields = fields[: [row["field"] for row in table].index(stored_as.last_pygac_field) + 1]
    dtype = np.dtype(fields).newbyteorder(file.layout.byte_order)  # type: ignore[arg-type]
    [record] = np.frombuffer(file.source.read(file.layout.archive_bytes, dtype.itemsize), dtype).copy()
    stored_name = record["data_set_name"].decode("latin-1")
    if not find_name(stored_name):  # it is in EBCDIC, or absent
        record["data_set_name"] = file.header.name or find_name(os.path.basename(file.source.name))
    return record
