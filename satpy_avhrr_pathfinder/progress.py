"""Progress bars for long work, in a terminal or a notebook."""

import multiprocessing
import sys
from collections.abc import Iterable
from typing import Any

from tqdm import tqdm

#: Work that takes less than this shows no bar.
_DELAY_S = 2.0


def progress(items: Iterable[Any] | None, unit: str, total: int | None = None) -> tqdm:
    """Return the items with a bar on stderr. A log file and a worker process get none."""
    is_watched = (sys.stderr is not None and sys.stderr.isatty()) or "ipykernel" in sys.modules
    is_hidden = not is_watched or multiprocessing.parent_process() is not None
    return tqdm(items, unit=unit, total=total, disable=is_hidden, delay=_DELAY_S, leave=False)
