"""What ``convert`` and ``grid`` share: running their jobs, with progress and a tally."""

import argparse
import signal
import threading
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager

from tqdm import tqdm

from ..netcdf.jobs import Job, Status
from ..netcdf.workers import run_jobs
from .console import complain, say


def run_batch(jobs: Sequence[Job], arguments: argparse.Namespace, unit: str, done: str) -> bool:
    """Return whether every job succeeded with all its input. ``unit`` and ``done`` are words for the messages."""
    outcomes = run_jobs(jobs, arguments.output, arguments.workers, arguments.scheduler)
    tally, lacks_input = Counter[Status](), False
    one_per_cent = max(len(jobs) // 100, 1)
    with _termination_as_interrupt(), closing(outcomes), tqdm(total=len(jobs), unit=unit, disable=None) as bar:
        for outcome in outcomes:
            tally[outcome.status] += 1
            lacks_input |= outcome.lacks_input
            for message in outcome.messages:
                complain(message)
            bar.update()
            # In a log, where the bar would garble the messages, a line now and then takes its place.
            if bar.disable and tally.total() % one_per_cent == 0:
                say(f"{tally.total()}/{len(jobs)} {unit}s")
    say(f"{tally[Status.WRITTEN]} {done}, {tally[Status.SKIPPED]} skipped, {tally[Status.FAILED]} failed")
    return not (tally[Status.FAILED] or lacks_input)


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
