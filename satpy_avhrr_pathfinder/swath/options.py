"""The reader's options, checked once."""

import difflib
import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any

from ..calibration import calibrate
from ..calibration.constants.instrument import SOLAR_SETS
from ..calibration.constants.overrides import Overrides, read_overrides
from ..geolocation import locate
from ..geolocation.heights import Heights, open_heights
from ..platforms import Platform

#: ``avhrr_l1b_gaclac`` needs these, so programs that were written for it pass them.
_NOT_NEEDED = ("tle_dir", "tle_name", "tle_thresh")
_CHOICES = {
    "calib_mode": ("nominal", "pathfinder"),
    "solar_coefficients": SOLAR_SETS,
    "gain_smoothing": ("model", "fourier"),
    "navigation": ("file", "shoreline"),
    "compatibility": ("pygac", "aapp", "eps"),
}
_SWITCHES = ("adjust_clock_drift", "strip_invalid_coords", "clip_negative_radiances")
_INSTEAD = {
    "calibration": "calib_mode",
    "calibration_file": "coefficients",
    "custom_calibration": "coefficients",
    "calibration_parameters": "coefficients",
}


@dataclass(frozen=True)
class Options:
    """docs/reference.md describes each."""

    coefficients: Overrides
    calib_mode: str = "nominal"
    solar_coefficients: str = SOLAR_SETS[0]
    gain_smoothing: str = "model"
    gain_cutoff_minutes: float = 15.0
    adjust_clock_drift: bool = True
    start_line: int = 0
    end_line: int = 0
    strip_invalid_coords: bool = True
    navigation: str = "file"
    terrain: Heights | None = None
    compatibility: str | None = None
    clip_negative_radiances: bool = False

    @property
    def calibration(self) -> calibrate.CalibrationOptions:
        cutoff_s = 60.0 * self.gain_cutoff_minutes
        return calibrate.CalibrationOptions(self.solar_coefficients, self.coefficients, self.gain_smoothing, cutoff_s)

    @property
    def line_range(self) -> slice:
        return slice(self.start_line, self.end_line + 1 if self.end_line else None)

    def geolocation(self, platform: Platform) -> locate.LocationOptions:
        own_clock_table = self.coefficients.platforms.get(platform.name, {}).get("clock_error")
        return locate.LocationOptions(self.adjust_clock_drift, own_clock_table, self.navigation, self.terrain)

    def check_start_line(self, file_name: str, lines: int) -> None:
        if self.start_line >= lines:
            raise ValueError(f"{file_name}: start_line is {self.start_line}, but it has {lines} lines")


def check_options(given: Mapping[str, Any]) -> Options:
    """Return the options. An unknown name is a ``TypeError`` and a bad value a ``ValueError``; None is the default."""
    names = [field.name for field in fields(Options)]
    for name in given.keys() - {*names, *_NOT_NEEDED}:
        close = _INSTEAD.get(name) or next(iter(difflib.get_close_matches(name, names)), None)
        hint = f" Did you mean {close!r}?" if close else ""
        raise TypeError(f"avhrr_l1b_pathfinder has no option {name!r}.{hint} The options are: {', '.join(names)}")
    values = {name: given[name] for name in names if given.get(name) is not None}
    for name, value in values.items():
        if name in _CHOICES and value not in _CHOICES[name]:
            raise ValueError(f"{name} is {value!r}, and must be one of: {', '.join(_CHOICES[name])}")
        if name.endswith("_line") and not (isinstance(value, Integral) and int(value) >= 0):
            raise ValueError(f"{name} is {value!r}, and must be a whole number from 0 up")
        if name in _SWITCHES and value not in (True, False):
            raise ValueError(f"{name} is {value!r}, and must be True or False")
        if name == "gain_cutoff_minutes" and not (isinstance(value, Real) and 0 <= float(value) < math.inf):
            raise ValueError(f"{name} is {value!r}, and must be a positive number, or 0 for no smoothing")
    if "compatibility" in values:  # programs that were written for other readers cannot ask for the corrections
        values.setdefault("calib_mode", "pathfinder")
        values.setdefault("strip_invalid_coords", values["compatibility"] == "pygac")
    values["coefficients"] = read_overrides(values.get("coefficients"))
    values["terrain"] = open_heights(values.get("terrain"))
    options = Options(**values)
    if 0 < options.end_line < options.start_line:
        raise ValueError(f"end_line ({options.end_line}) lies before start_line ({options.start_line})")
    return options
