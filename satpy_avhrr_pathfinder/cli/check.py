"""``check``: print how each file agrees with itself and with what we compute, in a form that suits a bug report."""

import argparse
import os

from ..calibration.header_constants import compare_constants
from ..geolocation.stored_geometry import compare_geometry
from ..notes import COMPARISONS, DISAGREEMENTS, Code, Note, with_code
from ..swath.granule import Granule, open_granule
from ..swath.options import check_options
from ..version import __version__
from .console import say
from .shared import find_inputs, for_each, reader_options

#: A comparison fails whether or not a load can repair the fault.
_LABELS = {
    Code.PASSED: "passed",
    Code.SKIPPED: "skipped",
    Code.REPAIRED: "FAILED, repaired",
    Code.FAILED: "FAILED",
}


def run(arguments: argparse.Namespace) -> int:
    """Check the files, and return 1 if a comparison fails or a file cannot be read."""
    options = check_options(reader_options(arguments))
    inputs, complete = find_inputs(arguments.files)
    failing = []

    def check_file(path: str) -> None:
        granule = open_granule(path, options)
        checks = _comparisons(granule)
        for line in (path, *_report(granule, checks)):
            say(line)
        if with_code(checks, *DISAGREEMENTS):
            failing.append(path)

    say(f"satpy-avhrr-pathfinder {__version__}")
    all_read = for_each(inputs, check_file)
    return 0 if complete and all_read and not failing else 1


def _comparisons(granule: Granule) -> list[Note]:
    """Return those that every load makes, and then those on which no loaded value depends."""
    file = granule.file
    return [
        *with_code(granule.notes, *COMPARISONS),
        *file.layout.further_checks(file.source, file.header, file.lines),
        *compare_constants(granule.calibration),
        *compare_geometry(file),
    ]


def _report(granule: Granule, checks: list[Note]) -> list[str]:
    """Return the lines that follow a file's name."""
    width = max(len(_LABELS[check.code]) for check in checks)
    comparisons = [f"{_LABELS[check.code]:{width}}  {check.subject}: {check.text}" for check in checks]
    damage = [f"Also found: {note}." for note in with_code(granule.notes, Code.DAMAGE)]
    return [f"  {line}" for line in (_identity(granule), *comparisons, *damage, _tally(checks))]


def _identity(granule: Granule) -> str:
    file = granule.file
    start = granule.geolocation.time[0].astype("datetime64[s]").item()
    named = file.header.name and file.header.name not in os.path.basename(file.source.name)
    known_as = f", data set {file.header.name}" if named else ""
    return f"{file.platform.name} {file.kind}, {len(file.lines)} lines from {start} UTC; {file.form}{known_as}"


def _tally(checks: list[Note]) -> str:
    made = [check for check in checks if check.code != Code.SKIPPED]
    disagreeing = sum(check.code in DISAGREEMENTS for check in made)
    if disagreeing:
        return f"{disagreeing} of {len(made)} comparisons failed."
    return f"All {len(made)} comparisons passed."
