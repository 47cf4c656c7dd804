"""The reader's options, checked once."""

import difflib
import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any

from .calibration.constants import SOLAR_SETS
from .calibration.overrides import Overrides, read_overrides

#: ``avhrr_l1b_gaclac`` needs these, so programs that were written for it pass them.
_NOT_NEEDED = ("tle_dir", "tle_name", "tle_thresh")
_CHOICES = {"calib_mode": ("nominal", "pathfinder"), "solar_coefficients": SOLAR_SETS}
_INSTEAD = dict.fromkeys(("calibration_file", "custom_calibration", "calibration_parameters"), "coefficients")


@dataclass(frozen=True)
class Options:
    """docs/reference.md describes each."""

    coefficients: Overrides
    calib_mode: str = "nominal"
    solar_coefficients: str = SOLAR_SETS[0]
    gain_cutoff_minutes: float = 15.0
    adjust_clock_drift: bool = True
    start_line: int = 0
    end_line: int = 0
    strip_invalid_coords: bool = True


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
        if name in ("adjust_clock_drift", "strip_invalid_coords") and value not in (True, False):
            raise ValueError(f"{name} is {value!r}, and must be True or False")
        if name == "gain_cutoff_minutes" and not (isinstance(value, Real) and 0 <= float(value) < math.inf):
            raise ValueError(f"{name} is {value!r}, and must be a positive number, or 0 for no smoothing")
    options = Options(**{**values, "coefficients": read_overrides(values.get("coefficients"))})
    if 0 < options.end_line < options.start_line:
        raise ValueError(f"end_line ({options.end_line}) lies before start_line ({options.start_line})")
    return options
