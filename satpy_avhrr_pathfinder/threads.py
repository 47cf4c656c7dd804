"""Work on a few threads where there is no dask graph, as while files are opened."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import dask
from dask.system import CPU_COUNT

_Result = TypeVar("_Result")
#: Much of that work holds the interpreter's lock, so more threads would only queue for it.
_MAX_THREADS = 3


def thread_count() -> int:
    """Return how many threads are worth starting. dask's ``num_workers`` holds."""
    return min(dask.config.get("num_workers", None) or CPU_COUNT, _MAX_THREADS)


def in_threads(function: Callable[..., _Result], *arguments: Sequence, busy: int = 0) -> list[_Result]:
    """Return the results as ``map`` would, or raise the error of the first that fails.

    ``busy`` cores are left to other work.
    """
    threads = min(thread_count() - busy, len(arguments[0]))
    if threads < 2:
        return list(map(function, *arguments))
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(function, *arguments))
