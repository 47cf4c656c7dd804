"""``convert``: many files to netCDF, in a run that can be stopped and started again."""

import argparse
import os
import signal
import threading
from collections import Counter
from contextlib import ExitStack, closing, suppress

from tqdm import tqdm

from .console import complain, say
from .conversion import CONVERTED, FAILED, SKIPPED, Conversion
from .files import find_inputs, reader_options
from .workers import on_cluster, on_this_machine


def run(arguments: argparse.Namespace) -> int:
    conversion = Conversion(arguments.output.absolute(), reader_options(arguments), arguments.overwrite)
    inputs, complete = find_inputs(arguments.files)
    paths = [os.path.abspath(path) for path in inputs]
    conversion.folder.mkdir(parents=True, exist_ok=True)
    tally = Counter[str]()
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():  # a batch system's stop is tidied up like Ctrl-C
            stack.callback(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, signal.default_int_handler))
        stack.callback(_remove_if_empty, conversion)
        if arguments.scheduler:
            outcomes = on_cluster(conversion, paths, arguments.scheduler)
        else:
            outcomes = on_this_machine(conversion, paths, arguments.workers)
        stack.enter_context(closing(outcomes))
        # On a terminal the bar; in a log, where it would garble the messages, a line now and then.
        bar = stack.enter_context(tqdm(total=len(paths), unit="file", disable=None))
        for outcome in outcomes:
            tally[outcome.status] += 1
            if outcome.message:
                complain(outcome.message)
            bar.update()
            if bar.disable and tally.total() % max(len(paths) // 100, 1) == 0:
                say(f"{tally.total()}/{len(paths)} files")
    say(", ".join(f"{tally[status]} {status}" for status in (CONVERTED, SKIPPED, FAILED)))
    return 0 if complete and not tally[FAILED] else 1


def _remove_if_empty(conversion: Conversion) -> None:
    with suppress(OSError):
        conversion.drafts.rmdir()
