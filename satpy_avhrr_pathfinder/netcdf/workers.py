"""Hand files to worker processes, here or on a dask cluster, and say which file a lost worker had."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Generator, Iterable, Sequence
from contextlib import suppress
from itertools import islice
from multiprocessing.connection import wait
from typing import Any

from ..errors import import_extra
from ..messages import describe
from ..startup import import_without_collecting
from .conversion import FAILED, Conversion, Outcome

Outcomes = Generator[Outcome, None, None]


def _serve(conversion: Conversion, connection: Any) -> None:
    """Convert each path that arrives, for as long as the parent lives."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent: Any = multiprocessing.parent_process()

    def follow_parent() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()
    with suppress(ImportError):  # each file's outcome will name what is missing
        import_without_collecting(".cf", __package__)
    with suppress(EOFError, OSError):
        while True:
            connection.send(conversion(connection.recv()))


def on_this_machine(conversion: Conversion, paths: Sequence[str], workers: int) -> Outcomes:
    """Yield each file's outcome. A pool would fail every waiting file when one process dies, so this is none."""
    context, waiting = multiprocessing.get_context("spawn"), deque(paths)
    processes: dict[Any, Any] = {}
    busy: dict[Any, str] = {}

    def stop(connection: Any) -> None:
        process = processes.pop(connection)
        process.kill()
        process.join()
        connection.close()
        if connection in busy:
            conversion.discard_drafts(busy.pop(connection))

    try:
        while waiting or busy:
            while waiting and len(busy) < workers:
                connection = next((item for item in processes if item not in busy), None)
                if connection is None:
                    connection, far_end = context.Pipe()
                    process = context.Process(target=_serve, args=(conversion, far_end), daemon=True)
                    process.start()
                    processes[connection] = process
                    far_end.close()
                busy[connection] = waiting.popleft()
                with suppress(OSError):  # a worker that is gone shows below
                    connection.send(busy[connection])
            ready: Any
            for ready in wait(list(busy)):
                try:
                    outcome = ready.recv()
                except (EOFError, OSError):
                    outcome = Outcome(FAILED, f"{busy[ready]}: its worker was lost: killed, or out of memory")
                    stop(ready)
                else:
                    del busy[ready]
                    if outcome.write_failed:  # HDF5 keeps such a file open, and with it the space on the disk
                        stop(ready)
                yield outcome
    finally:
        for connection in list(processes):
            stop(connection)


def on_cluster(conversion: Conversion, paths: Sequence[str], address: str) -> Outcomes:
    """Yield each file's outcome. The scheduler tries a lost worker's file again, a few times."""
    distributed = import_extra("distributed", "cluster")
    try:
        distributed.comm.get_address_host_port(address)
    except (ValueError, TypeError) as error:  # a Client would raise too, and then hang as it closes
        raise ValueError(f"{address!r} is no scheduler's address. Give one such as tcp://HOST:8786") from error
    with distributed.Client(address, timeout=15, set_as_default=False) as client:
        waiting, running = iter(paths), {}
        finished = distributed.as_completed(loop=client.loop)

        def submit(number: int) -> None:
            for path in islice(waiting, number):
                future = client.submit(conversion, path, pure=False)
                running[future] = path
                finished.add(future)

        submit(max(1000, 4 * sum(client.nthreads().values())))  # not the whole record at once
        for future in finished:
            path = running.pop(future)
            try:
                outcome = future.result()
            except (distributed.KilledWorker, distributed.client.CancelledError):
                outcome = Outcome(FAILED, f"{path}: its worker was lost: killed, or out of memory")
            except Exception as error:
                outcome = Outcome(FAILED, describe(error, path))
            conversion.discard_drafts(path)
            yield outcome
            submit(1)


def convert_files(
    conversion: Conversion, paths: Iterable[str | os.PathLike[str]], workers: int = 1, scheduler: str | None = None
) -> Outcomes:
    """Convert each file in a worker process, and yield the outcomes as they come.

    The workers are started afresh, so a script that calls this needs the guard ``if __name__ == "__main__"``.
    Closing the generator stops them and removes what they had begun.

    Parameters
    ----------
    conversion : Conversion
        Where to write, and with which options.
    paths : iterable of path-like
        The Level 1b files.
    workers : int
        The number of processes on this machine.
    scheduler : str, optional
        The address of a dask scheduler, whose workers are used instead.

    Yields
    ------
    Outcome
        One for each file. A file that fails does not stop the others.
    """
    if workers < 1:
        raise ValueError(f"workers is {workers}, and must be 1 or more")
    absolute = [os.path.abspath(path) for path in paths]
    conversion.folder.mkdir(parents=True, exist_ok=True)
    try:
        if scheduler:
            yield from on_cluster(conversion, absolute, scheduler)
        else:
            yield from on_this_machine(conversion, absolute, workers)
    finally:
        with suppress(OSError):  # another run may be using it
            conversion.drafts.rmdir()
