"""``convert``: many files to netCDF, with progress and a tally."""

import argparse
import signal
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, contextmanager

from tqdm import tqdm

from ..netcdf.conversion import CONVERTED, FAILED, SKIPPED, Conversion
from ..netcdf.workers import convert_files
from .console import complain, say
from .shared import find_inputs, reader_options


def run(arguments: argparse.Namespace) -> int:
    options = reader_options(arguments)
    conversion = Conversion(arguments.output.absolute(), options, arguments.overwrite, arguments.uncertainty)
    paths, complete = find_inputs(arguments.files)
    outcomes = convert_files(conversion, paths, arguments.workers, arguments.scheduler)
    tally = Counter[str]()
    one_per_cent = max(len(paths) // 100, 1)
    with _termination_as_interrupt(), closing(outcomes), tqdm(total=len(paths), unit="file", disable=None) as bar:
        for outcome in outcomes:
            tally[outcome.status] += 1
            if outcome.message:
                complain(outcome.message)
            bar.update()
            # In a log, where the bar would garble the messages, a line now and then takes its place.
            if bar.disable and tally.total() % one_per_cent == 0:
                say(f"{tally.total()}/{len(paths)} files")
    say(", ".join(f"{tally[status]} {status}" for status in (CONVERTED, SKIPPED, FAILED)))
    return 0 if complete and not tally[FAILED] else 1


@contextmanager
def _termination_as_interrupt() -> Iterator[None]:
    """Tidy up after a batch system's stop as after Ctrl-C. Only the main thread can handle signals."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    former = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, former)
