"""What the commands share: their inputs, the reader's options, and going on after a file that fails."""

import argparse
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

from ..level1b.inputs import NO_FILES, Inputs
from ..level1b.inputs import find_inputs as search
from ..messages import describe
from ..outputs.jobs import Redo, own_warnings
from .console import complain

if TYPE_CHECKING:
    from ..archive.prepare import PrepareFile

#: The reader's options that a command may have an argument for.
_OPTIONS = (
    *("coefficients", "solar_coefficients", "gain_smoothing", "gain_cutoff_minutes"),
    *("adjust_clock_drift", "navigation", "terrain"),
)


def find_inputs(names: Iterable[str], may_be_empty: bool = False) -> tuple[list[Any], bool]:
    """Return the named files and those within the named folders, each once; and whether every folder yielded some.

    A folder that a station polls ``may_be_empty``.
    """
    inputs = reported_inputs(names)
    return inputs.files, all(may_be_empty and problem.endswith(NO_FILES) for problem in inputs.problems)


def reported_inputs(names: Iterable[str]) -> Inputs:
    """Return all that a search finds, having said what it left out."""
    inputs = search(names)
    for problem in inputs.problems:
        complain(problem)
    if inputs.passed_over:
        files = "1 file that is" if inputs.passed_over == 1 else f"{inputs.passed_over} files that are"
        complain(f"passed over {files} no Level 1b")
    return inputs


def redo(arguments: argparse.Namespace) -> Redo:
    return Redo.ALWAYS if arguments.overwrite else Redo.IF_OUTDATED if arguments.update else Redo.NEVER


def prepare(arguments: argparse.Namespace) -> "PrepareFile | None":
    from ..archive.prepare import PrepareFile  # it needs satpy, which is slow to import

    return None if arguments.prepare is None else PrepareFile.read(arguments.prepare)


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


def for_each(inputs: Iterable[Any], action: Callable[[Any], object]) -> bool:
    """Do something with each input, and go on after a failure. Return whether all succeeded."""
    succeeded = True
    for item in inputs:
        try:
            with own_warnings(complain):
                action(item)
        except BrokenPipeError:
            raise
        except Exception as error:
            complain(describe(error, str(item) if isinstance(item, str) else ""))
            succeeded = False
    return succeeded
