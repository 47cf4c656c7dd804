"""What the commands share: their inputs, the reader's options, and going on after a file that fails."""

import argparse
import warnings
from collections.abc import Callable, Iterable
from typing import Any

from ..errors import Level1bWarning
from ..messages import describe
from ..paths import search_inputs
from .console import complain

#: The reader's options that a command may have an argument for.
_OPTIONS = ("coefficients", "solar_coefficients", "gain_cutoff_minutes", "adjust_clock_drift", "navigation", "terrain")


def find_inputs(names: Iterable[str]) -> tuple[list[str], bool]:
    """Return the named files and those within the named folders, each once; and whether every folder yielded some."""
    paths, problems = search_inputs(names)
    for problem in problems:
        complain(problem)
    return paths, not problems


def reader_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the reader's options that were given, checked. Overrides are read here, once, and not for each file."""
    given = {name: value for name in _OPTIONS if (value := getattr(arguments, name, None)) is not None}
    if given.get("adjust_clock_drift"):  # the default
        del given["adjust_clock_drift"]
    if "calibration" in arguments:
        given["calib_mode"] = arguments.calibration
    if not given:  # the checks need scipy, and the workers of convert would start half a second later
        return {}
    from ..swath.options import check_options

    return given | {"coefficients": check_options(given).coefficients.platforms or None}


def resolution_m(arguments: argparse.Namespace) -> float | None:
    """Return the size of a cell that ``-r`` gives, if it does."""
    from ..resample.named_areas import parse_resolution

    return None if arguments.resolution is None else parse_resolution(arguments.resolution)


def for_each(inputs: Iterable[Any], action: Callable[[Any], object]) -> bool:
    """Do something with each input, and go on after a failure. Return whether all succeeded."""
    succeeded = True
    for item in inputs:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", Level1bWarning)
            try:
                action(item)
            except BrokenPipeError:
                raise
            except Exception as error:
                complain(describe(error, item if isinstance(item, str) else ""))
                succeeded = False
        for warning in caught:
            complain(f"warning: {warning.message}")
    return succeeded
