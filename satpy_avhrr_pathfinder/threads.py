"""Open several files on a few threads, before there is a dask graph to hold it."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import dask
from dask.system import CPU_COUNT

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
#: Much of that work holds the interpreter's lock, so more threads would only queue for it.
_MAX_THREADS = 3


def in_threads(function: Callable[[_Item], _Result], items: Sequence[_Item]) -> list[_Result]:
    """Return the result for each item, or raise the error of the first that fails. dask's ``num_workers`` holds."""
    threads = min(dask.config.get("num_workers", None) or CPU_COUNT, _MAX_THREADS, len(items))
    if threads < 2:
        return [function(item) for item in items]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(function, items))
