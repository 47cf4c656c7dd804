"""The one policy for threads.

Work that this package computes itself runs on a few threads that it starts for the purpose. It never goes to the
user's dask scheduler, because it may itself be running in a task of that scheduler, and would then wait for it.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

import dask
from dask.system import CPU_COUNT

_Result = TypeVar("_Result")
#: Each thread holds blocks of pixels of its own, and more would only queue for the interpreter's lock.
_MAX_THREADS = 4
#: One item for each of the tasks that are now sharing this process's threads.
_sharing: list[None] = []


def thread_count() -> int:
    """Return how many threads are worth starting. dask's setting ``num_workers`` is the upper limit."""
    return max(min(dask.config.get("num_workers", None) or CPU_COUNT, _MAX_THREADS) // max(len(_sharing), 1), 1)


def share_cores_among(processes: int) -> None:
    """Limit every dask computation in a process of our own to its share of the machine, unless the user has."""
    if not dask.config.get("num_workers", None):
        dask.config.set(num_workers=min(max(CPU_COUNT // processes, 1), _MAX_THREADS))


@contextmanager
def sharing_threads() -> Iterator[None]:
    """Mark a task that dask may run beside others like it, so that together they keep to ``thread_count``."""
    _sharing.append(None)
    try:
        yield
    finally:
        _sharing.pop()


def compute(*collections: Any, **keywords: Any) -> tuple:
    """Return what ``dask.compute`` does, computed in this process on threads of our own."""
    if (threads := thread_count()) == 1:
        return dask.compute(*collections, scheduler="sync", **keywords)
    with ThreadPoolExecutor(threads) as pool:
        return dask.compute(*collections, scheduler="threads", pool=pool, **keywords)


def in_threads(function: Callable[..., _Result], *arguments: Sequence, busy: int = 0) -> list[_Result]:
    """Return the results as ``map`` would, or raise the error of the first that fails.

    ``busy`` cores are left to other work.
    """
    threads = min(thread_count() - busy, len(arguments[0]))
    if threads < 2:
        return list(map(function, *arguments))
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(function, *arguments))
