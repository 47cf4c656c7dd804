"""Temporary copies of remote files, which all processes on one machine share."""

import json
import math
import os
import shutil
import tempfile
import threading
import time
import uuid
import weakref
from collections import deque
from collections.abc import Callable
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

from filelock import FileLock

from ..messages import without_secrets
from ..paths import can_lock

_Result = TypeVar("_Result")

#: The pause before each further attempt at a request.
_PAUSES_S = (0.5, 2.0)
#: Of the HTTP statuses below 500, only "request timeout" and "too many requests" may go away.
_PASSING_STATUSES = (408, 429)
#: A worker on another machine is not told when a call ends, so it keeps only so much for it.
_WORKER_BYTES = 4 * 1024**3
_PREFIX, _OWNER_LOCK = "avhrr-pathfinder-downloads-", "owner.lock"
#: A folder that is younger may not have been locked yet.
_YOUNG_S = 60


def with_retries(request: Callable[[], _Result], name: str) -> _Result:
    """Return the result of a request, trying it up to three times. Raise an ``OSError`` that names the file."""
    pauses = list(_PAUSES_S)
    while True:
        try:
            return request()
        except FileNotFoundError:
            raise FileNotFoundError(f"{name}: there is no such file") from None
        except Exception as error:  # each file system has errors of its own, and their text may hold the whole URL
            status = getattr(error, "status", None)
            reason = f"HTTP status {status}" if status else without_secrets(str(error)) or type(error).__name__
            is_final = isinstance(error, PermissionError | ValueError | ImportError)
            if is_final or (isinstance(status, int) and status < 500 and status not in _PASSING_STATUSES) or not pauses:
                raise OSError(f"{name}: it could not be fetched ({reason})") from None
        time.sleep(pauses.pop(0))


class Downloads:
    """The copies that one call makes. They are removed when the calling process no longer refers to this object.

    It pickles as the name of its folder. A process that cannot see that folder makes its own.
    """

    def __init__(self, key: str | None = None, folder: Path | None = None) -> None:
        self._key, self._limit_bytes = key or uuid.uuid4().hex, math.inf
        self._folder = folder or self._own_folder()
        _known[self._key] = self

    def __reduce__(self) -> tuple:
        return _arrived, (self._key, self._folder)

    def has(self, key: str) -> bool:
        """Return whether a copy is there."""
        return (self._folder / f"{key}.copy").exists()

    def open(self, key: str, fetch: Callable[[Path], Any]) -> tuple[BinaryIO, Any]:
        """Return a copy, opened, and what ``fetch`` returned. ``fetch`` writes to a path if there is no copy yet."""
        try:
            return self._open(key, fetch)
        except FileNotFoundError as error:
            if self._folder.is_dir() and not error.filename:
                raise
        return self._open(key, fetch)  # another process has just removed the copy, or the whole folder

    def _open(self, key: str, fetch: Callable[[Path], Any]) -> tuple[BinaryIO, Any]:
        with _lock:
            if not self._folder.is_dir():
                self._folder, self._limit_bytes = self._own_folder(), _WORKER_BYTES
                _recent.append(self)
        copy, record = self._folder / f"{key}.copy", self._folder / f"{key}.json"
        if not self.has(key):
            with FileLock(self._folder / f"{key}.lock") if can_lock(self._folder) else nullcontext():
                if not self.has(key):
                    self._make_room()
                    draft = self._folder / uuid.uuid4().hex
                    try:
                        record.write_text(json.dumps(fetch(draft)))
                        draft.replace(copy)
                    finally:
                        draft.unlink(missing_ok=True)
        return copy.open("rb"), json.loads(record.read_text())

    def _own_folder(self) -> Path:
        with _lock:
            folder = Path(tempfile.mkdtemp(dir=_process_folder()))
        weakref.finalize(self, _remove, folder, os.getpid())
        return folder

    def _make_room(self) -> None:
        """Remove the oldest copies until they take less than is left free. They can be fetched again."""
        with suppress(FileNotFoundError):  # another process is making room
            copies = sorted((path.stat().st_mtime, path.stat().st_size, path) for path in self._folder.glob("*.copy"))
            used = sum(size for _, size, _ in copies)
            half = (used + shutil.disk_usage(self._folder).free) // 2
            for _, size, path in copies[:-1]:
                if used > min(half, self._limit_bytes):
                    path.unlink()
                    used -= size


_lock = threading.RLock()
_known: weakref.WeakValueDictionary[str, Downloads] = weakref.WeakValueDictionary()
# On a dask worker each task unpickles its files anew, so something else has to keep the copies between tasks.
_recent: deque[Downloads] = deque(maxlen=2)
_process_folders: dict[int, tuple[Path, Any]] = {}


def _arrived(key: str, folder: Path) -> Downloads:
    with _lock:
        return _known.get(key) or Downloads(key, folder)


def _process_folder() -> Path:
    """Return the folder of this process. It is locked, so that the next process can tell if this one was killed."""
    folder, _ = _process_folders.get(os.getpid(), (None, None))
    if folder is None or not folder.is_dir():
        folder = Path(tempfile.mkdtemp(prefix=_PREFIX))
        lock = FileLock(folder / _OWNER_LOCK, thread_local=False)
        weakref.finalize(lock, _remove, folder, os.getpid())
        _process_folders[os.getpid()] = folder, lock
        if can_lock(folder):
            lock.acquire()
            _remove_abandoned(folder.parent)
    return folder


def _remove_abandoned(parent: Path) -> None:
    for folder in parent.glob(f"{_PREFIX}*"):
        with suppress(OSError):  # it is in use, or is another user's
            if time.time() - folder.stat().st_mtime > _YOUNG_S:
                with FileLock(folder / _OWNER_LOCK, timeout=0):
                    shutil.rmtree(folder)


def _remove(folder: Path, owner: int) -> None:
    if os.getpid() == owner:  # not in a forked process
        shutil.rmtree(folder, ignore_errors=True)
