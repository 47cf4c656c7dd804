"""Random access to the plain bytes of an input that may be compressed.

A :class:`Source` pickles as a reference to its file. A process that needs the bytes of a compressed file inflates them
once into a nameless temporary file, which the system removes however the process ends.
"""

import hashlib
import os
import tempfile
import threading
import weakref
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from ..errors import Level1bError
from .compression import PIECE_BYTES, compression_of, inflated, pieces
from .storage import FileState, check_size, input_file, no_room

#: Copies share a temporary file until it has this size, since a process may hold only a few hundred open files.
_STORE_BYTES = 512 * 1024**2
#: To read so many unwanted bytes between two rows is quicker than another system call.
_LONGEST_GAP_BYTES = 4096


class _Store:
    """A temporary file with copies one after another. It goes when the last of them does."""

    def __init__(self) -> None:
        self.file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        weakref.finalize(self, self.file.close)
        self.lock = threading.Lock()
        self.size = 0
        self.is_being_filled = False
        self._process = os.getpid()

    @property
    def is_ours(self) -> bool:
        """A forked process must not move the position of its parent's file."""
        return self._process == os.getpid()

    def append(self, data: bytes) -> None:
        view = memoryview(data)
        with self.lock:
            self.file.seek(self.size)
            while view:
                view = view[self.file.write(view) :]
            self.size += len(data)


@dataclass(eq=False)
class _Copy:
    """Where the inflated bytes of a file are, and whether its stream ended early."""

    store: Any = None  #: None until the file has been inflated
    start: int = 0
    size: int = 0
    cut_off: bool = False
    lock: threading.Lock = field(default_factory=threading.Lock)
    process: int = field(default_factory=lambda: os.getpid())


_stores: weakref.WeakSet[_Store] = weakref.WeakSet()
_copies: weakref.WeakValueDictionary[str, _Copy] = weakref.WeakValueDictionary()
#: Held to choose a copy or a store, but never while inflating.
_choosing = threading.Lock()
# On a dask worker each task has a Source of its own, so something else has to keep the copy between them.
_recent_copies: deque[_Copy] = deque(maxlen=4)


class Source:
    """The plain bytes of one file: a result of ``find_inputs``, a path, or a file of fsspec or satpy.

    With ``first_bytes``, only about so much of a compressed or remote file is copied, and ``size`` says how much.
    """

    def __init__(self, file: Any, first_bytes: int | None = None) -> None:
        self.file = input_file(file)
        self.name = str(self.file)
        self._first_bytes = first_bytes
        self._copy: _Copy | None = None
        self._travelled = False
        with self.file.opened(only_start=bool(first_bytes)) as (stream, self._state):
            self._direct = self.file.is_seekable and not compression_of(stream.read(6))
        #: It is the same in every process until the file changes.
        self.stamp, self.stored_bytes = self._state[:2], self._state.size
        #: It differs whenever the content may.
        self.token = f"{self.file!r}:{self._state}:{first_bytes}"
        if self._direct:
            self.size, self.cut_off = self._state.size, self._state.cut_off
            check_size(self.size, self.name)
        else:
            self.size, self.cut_off = self._own_copy().size, self._own_copy().cut_off

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_copy": None, "_travelled": True}

    def __dask_tokenize__(self) -> str:
        return self.token

    def error(self, found: str, advice: str) -> Level1bError:
        """Return the error for this file."""
        return Level1bError(f"{self.name}: {found}. {advice}.")

    def digest(self) -> str:
        """Return the SHA-256 of the file as it is stored. Raise ``Level1bError`` if it has changed since opening."""
        digest = hashlib.sha256()
        with self._open_stored() as (stream, _):
            for data in pieces(stream):
                digest.update(data)
        with self._open_stored() as (_, state):
            # Another machine may hold a replica, which has a time of change of its own.
            if state.touched_ns != self._state.touched_ns and not self._travelled:
                raise self.file.changed()
        return digest.hexdigest()

    def read(self, offset: int, size: int) -> bytes:
        """Return up to ``size`` bytes."""
        return self.read_rows(np.array([offset]), max(min(size, self.size - offset), 0)).tobytes()

    def read_rows(self, offsets: np.ndarray, size: int) -> np.ndarray:
        """Return ``size`` bytes from each offset, as the rows of an array."""
        result = np.empty((len(offsets), size), dtype=np.uint8)
        if not result.size:
            return result
        with self._open() as (stream, start):
            complete = offsets.max() + size <= self.size and _fill_rows(stream, result, start + offsets)
        if not complete:
            raise self.error("the file ended while it was being read", "Open it again once it is complete")
        return result

    @contextmanager
    def _open_stored(self) -> Iterator[tuple[Any, FileState]]:
        try:
            with self.file.opened(only_start=bool(self._first_bytes)) as (stream, state):
                if state[:2] != self.stamp:
                    raise self.file.changed()
                yield stream, state
        except (FileNotFoundError, NotADirectoryError):
            advice = "Leave it in place until its pixels are computed"
            raise self.error("the file has been moved or removed since it was opened", advice) from None

    @contextmanager
    def _open(self) -> Iterator[tuple[Any, int]]:
        """Yield a stream that holds the plain bytes, and where they start in it."""
        if self._direct:
            with self._open_stored() as (stream, _):
                yield stream, 0
        else:
            copy = self._own_copy()
            with copy.store.lock:
                yield copy.store.file, copy.start

    def _own_copy(self) -> _Copy:
        if self._copy is None or self._copy.process != os.getpid():
            with _choosing:
                known = _copies.get(self.token)
                copy = _copies[self.token] = known if known and known.process == os.getpid() else _Copy()
                if self._travelled and copy not in _recent_copies:
                    _recent_copies.append(copy)
            with copy.lock:
                if copy.store is None:
                    self._inflate(copy)
            self._copy = copy
        return self._copy

    def _inflate(self, copy: _Copy) -> None:
        with _store_to_fill() as store, self._open_stored() as (stream, _):
            start = store.size
            try:
                for data in inflated(stream, self.name):
                    check_size(store.size - start + len(data), self.name)
                    try:
                        store.append(data)
                    except OSError as error:
                        raise no_room(error, self.name) from error
                    if self._first_bytes and store.size - start >= self._first_bytes:
                        break
            except EOFError:
                copy.cut_off = True
            copy.start, copy.size, copy.store = start, store.size - start, store


@contextmanager
def _store_to_fill() -> Iterator[_Store]:
    """Yield a store that no other thread is appending to."""
    with _choosing:
        idle = (store for store in _stores if store.is_ours and not store.is_being_filled)
        store = next((store for store in idle if store.size < _STORE_BYTES), None) or _Store()
        store.is_being_filled = True
        _stores.add(store)
    try:
        yield store
    finally:
        store.is_being_filled = False


def _fill_rows(stream: Any, rows: np.ndarray, offsets: np.ndarray) -> bool:
    """Read each row from its offset, with one call for rows that lie close together. Return whether all were there."""
    size, steps = rows.shape[1], np.diff(offsets)
    gap = int(steps[len(steps) // 2]) - size if steps.size else 0
    gap = gap if 0 < gap <= _LONGEST_GAP_BYTES else 0
    with_gaps = np.empty((max(PIECE_BYTES // (size + gap), 1), size + gap), dtype=np.uint8) if gap else rows
    begins = np.append(True, steps != size + gap)
    begins[:: len(with_gaps)] = True
    buffer = with_gaps.data.cast("B")
    for start, stop in pairwise([*np.flatnonzero(begins).tolist(), len(rows)]):
        part = buffer[: (stop - start) * (size + gap) - gap] if gap else buffer[start * size : stop * size]
        stream.seek(int(offsets[start]))
        if stream.readinto(part) != len(part):
            return False
        if gap:
            rows[start:stop] = with_gaps[: stop - start, :size]
    return True
