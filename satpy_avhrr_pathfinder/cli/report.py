"""``report``: the diagnostics of files as PNG plots, one self-contained page and a table."""

import argparse

from ..report.build import Report
from .console import say
from .shared import find_inputs, for_each, reader_options


def run(arguments: argparse.Namespace) -> int:
    options = reader_options(arguments)
    paths, complete = find_inputs(arguments.files)
    report = Report(arguments.output, len(paths), options, arguments.overwrite)
    succeeded = for_each(paths, report.add)
    if not report.rows:
        return 1
    for path in report.write():
        say(path)
    return 0 if succeeded and complete else 1
