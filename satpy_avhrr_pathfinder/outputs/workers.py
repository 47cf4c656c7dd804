"""Hand jobs to worker processes, here or on a dask cluster, and say which job a lost worker had."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Generator, Sequence
from contextlib import suppress
from importlib import import_module
from itertools import islice
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any

from ..errors import import_extra
from ..messages import describe
from ..startup import start_process
from .jobs import Drafts, Job, Outcome, attempt, drafts_of_a_run, failure

Outcomes = Generator[Outcome, None, None]
#: dask's settings are the whole process's, so one job at a time changes them.
_ON_THIS_WORKER = threading.Lock()


def run_jobs(jobs: Sequence[Job], folder: Path, workers: int = 1, scheduler: str | None = None) -> Outcomes:
    """Run each job in a worker process, and yield the outcomes as they come. A job that fails stops no other.

    Closing the generator stops the workers and removes what they had begun in ``folder``. With the address of a dask
    ``scheduler``, its workers are used and none are started here.
    """
    with drafts_of_a_run(folder.absolute()) as drafts:
        yield from _on_cluster(jobs, drafts, scheduler) if scheduler else _on_this_machine(jobs, drafts, workers)


def _work(job: Job, drafts: Drafts, number: int) -> Outcome:
    return attempt(job, drafts.new(number))


def _work_on_cluster(job: Job, drafts: Drafts, number: int) -> Outcome:
    """Do a job in a task. What the user's ``prepare`` computes must not wait for the cluster, which may be full."""
    import dask

    with _ON_THIS_WORKER, dask.config.set(scheduler="sync"):
        return _work(job, drafts, number)


def _lost(job: Job) -> Outcome:
    return failure(f"{job.subject}: its worker was lost: killed, or out of memory")


def _serve(connection: Any, workers: int) -> None:
    """Do each job that arrives, for as long as the parent lives."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent: Any = multiprocessing.parent_process()

    def follow_parent() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()
    with suppress(ImportError):  # each job's outcome will name what is missing
        start_process("..netcdf.cf", __package__)
        import_module("..threads", __package__).share_cores_among(workers)
    with suppress(EOFError, OSError):
        while True:
            connection.send(_work(*connection.recv()))


def _on_this_machine(jobs: Sequence[Job], drafts: Drafts, workers: int) -> Outcomes:
    """Run the jobs in new processes. A process pool is not used, since it fails every waiting job if one dies."""
    context, waiting = multiprocessing.get_context("spawn"), deque(range(len(jobs)))
    processes: dict[Any, Any] = {}
    busy: dict[Any, int] = {}

    def stop(connection: Any) -> None:
        process = processes.pop(connection)
        process.kill()
        process.join()
        connection.close()
        if connection in busy:
            drafts.discard(busy.pop(connection))

    try:
        while waiting or busy:
            while waiting and len(busy) < workers:
                connection = next((item for item in processes if item not in busy), None)
                if connection is None:
                    connection, far_end = context.Pipe()
                    process = context.Process(target=_serve, args=(far_end, min(workers, len(jobs))), daemon=True)
                    process.start()
                    processes[connection] = process
                    far_end.close()
                busy[connection] = number = waiting.popleft()
                with suppress(OSError):  # a worker that is gone shows below
                    connection.send((jobs[number], drafts, number))
            ready: Any
            for ready in wait(list(busy)):
                try:
                    outcome = ready.recv()
                except (EOFError, OSError):
                    outcome = _lost(jobs[busy[ready]])
                    stop(ready)
                else:
                    del busy[ready]
                    if outcome.write_failed:  # HDF5 keeps such a file open, and with it the space on the disk
                        stop(ready)
                yield outcome
    finally:
        for connection in list(processes):
            stop(connection)


def _on_cluster(jobs: Sequence[Job], drafts: Drafts, address: str) -> Outcomes:
    """The scheduler tries a lost worker's job again, a few times."""
    distributed = import_extra("distributed", "cluster")
    try:
        distributed.comm.get_address_host_port(address)
    except (ValueError, TypeError) as error:  # a Client would raise too, and then hang as it closes
        raise ValueError(f"{address!r} is no scheduler's address. Give one such as tcp://HOST:8786") from error
    with distributed.Client(address, timeout=15, set_as_default=False) as client:
        waiting, running = iter(range(len(jobs))), {}
        finished = distributed.as_completed(loop=client.loop)

        def submit(count: int) -> None:
            for number in islice(waiting, count):
                future = client.submit(_work_on_cluster, jobs[number], drafts, number, pure=False)
                running[future] = number
                finished.add(future)

        submit(max(1000, 4 * sum(client.nthreads().values())))  # not the whole record at once
        for future in finished:
            number = running.pop(future)
            try:
                outcome = future.result()
            except (distributed.KilledWorker, distributed.client.CancelledError):
                outcome = _lost(jobs[number])
            except Exception as error:
                outcome = failure(describe(error, jobs[number].subject))
            drafts.discard(number)
            yield outcome
            submit(1)
