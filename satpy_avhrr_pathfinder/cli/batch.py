"""Run a command's jobs on its workers, with progress and a tally."""

import argparse
import signal
import threading
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager

from ..outputs.jobs import Job, Outcome, Status
from ..outputs.workers import run_jobs
from ..progress import progress
from .console import complain, say


def run_batch(jobs: Sequence[Job], arguments: argparse.Namespace, unit: str) -> list[Outcome]:
    """Return the outcomes of the jobs, in the order in which they end. ``unit`` says what a job is."""
    coming = run_jobs(jobs, arguments.output, arguments.workers, arguments.scheduler)
    outcomes, said, one_per_cent = [], set[str](), max(len(jobs) // 100, 1)
    with _termination_as_interrupt(), closing(coming), progress(None, unit, total=len(jobs)) as bar:
        for outcome in coming:
            outcomes.append(outcome)
            for message in (message for message in outcome.messages if message not in said):
                complain(message)
                said.add(message)
            bar.update()
            # In a log, where the bar would garble the messages, a line now and then takes its place.
            if bar.disable and len(outcomes) % one_per_cent == 0:
                say(f"{len(outcomes)}/{len(jobs)} {unit}s")
    return outcomes


def say_tally(outcomes: Sequence[Outcome], done: str) -> None:
    tally = Counter(outcome.status for outcome in outcomes)
    empty = f", {tally[Status.EMPTY]} without a value" if tally[Status.EMPTY] else ""
    say(f"{tally[Status.WRITTEN]} {done}, {tally[Status.SKIPPED]} skipped, {tally[Status.FAILED]} failed{empty}")


def all_went_well(outcomes: Sequence[Outcome]) -> bool:
    """Return whether every job succeeded with all its input."""
    return not any(outcome.status is Status.FAILED or outcome.lacks_input for outcome in outcomes)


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
