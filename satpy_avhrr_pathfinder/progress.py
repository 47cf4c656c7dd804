"""Progress bars for long work, in a terminal or a notebook."""

import multiprocessing
import sys
import threading
from collections.abc import Iterable
from typing import Any

from tqdm import tqdm

#: Work that takes less than this shows no bar.
_DELAY_S = 2.0


class _Bar(tqdm):
    """A bar with a lock for threads. tqdm's own is a semaphore, which a worker that is stopped would leave behind."""


_Bar.set_lock(threading.RLock())


def progress(items: Iterable[Any] | None, unit: str, total: int | None = None) -> tqdm:
    """Return the items with a bar on stderr. A log file and a worker process get none."""
    is_watched = (sys.stderr is not None and sys.stderr.isatty()) or "ipykernel" in sys.modules
    is_hidden = not is_watched or multiprocessing.parent_process() is not None
    return _Bar(items, unit=unit, total=total, disable=is_hidden, delay=_DELAY_S, leave=False)
