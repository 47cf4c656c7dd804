"""What programs that were written for satpy's ``avhrr_l1b_gaclac`` or ``avhrr_l1b_aapp`` pass in and expect back."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..level1b.file import Level1bFile, open_level1b
from ..level1b.names import find_name
from ..swath.arrays import Swath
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
    """Return a dataset as ``avhrr_l1b_aapp`` has it: reflectance is not scaled for the Sun's distance, nor negative.

    The attribute with the factor has to go too, since level1c4pps takes it to mean that the scaling was done.
    """
    attributes = {key: value for key, value in dataset.attrs.items() if key != "sun_earth_distance_correction_factor"}
    data = dataset.data
    if attributes.get("units") == "%":  # a solar channel, or its uncertainty
        factor = swath.gather(lambda item: np.full(len(item.file.lines), item.calibration.sun_distance_squared_au))
        data = (data / factor.astype(np.float32)[:, np.newaxis]).clip(min=0)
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
        gac_header=_header_record(files[0]),
        midnight_scanline=_last_line_before_midnight(swath.time),
        missing_scanlines=np.concatenate([_missing_numbers(file.lines.number) for file in files]),
    )


def _last_line_before_midnight(time: np.ndarray) -> int | None:
    """Like pygac, give none unless the date changes exactly once."""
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
