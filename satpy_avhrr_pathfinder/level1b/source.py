"""Random access to the bytes of a file that may be compressed or remote.

A :class:`Source` pickles as a path. A process that needs the bytes of a compressed or remote file copies them once
into a nameless temporary file, which the system removes however the process ends.
"""

import bz2
import gzip
import hashlib
import lzma
import os
import stat
import tempfile
import threading
import uuid
import weakref
import zipfile
import zlib
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from ..errors import Level1bError

#: A 16-bit FRAC orbit, the largest real file, has about 0.8 GiB.
MAX_BYTES = 2 * 1024**3
#: Level 1b shrinks by less than 10 to 1. A stream that passes both of these is refused without inflating the rest.
_SUSPECT_BYTES, _SUSPECT_RATIO = 128 * 1024**2, 200
#: Copies share a temporary file until it has this size, since a process may hold only a few hundred open files.
_STORE_BYTES = 512 * 1024**2
#: To read so many unwanted bytes between two rows is quicker than another system call.
_LONGEST_GAP_BYTES = 4096
_PIECE_BYTES = 256 * 1024
_STREAM_ERRORS = (OSError, RuntimeError, lzma.LZMAError, zipfile.BadZipFile, zlib.error)


class _Store:
    """A temporary file with copies one after another. It goes when the last of them does."""

    def __init__(self) -> None:
        self.file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        weakref.finalize(self, self.file.close)
        self.lock = threading.Lock()
        self.size = 0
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

    store: _Store
    start: int
    size: int = 0
    cut_off: bool = False


_stores: weakref.WeakSet[_Store] = weakref.WeakSet()
_copies: weakref.WeakValueDictionary[str, _Copy] = weakref.WeakValueDictionary()
_copies_lock = threading.Lock()
# On a dask worker each task has a Source of its own, so something else has to keep the copy between them.
_recent_copies: deque[_Copy] = deque(maxlen=4)


class Source:
    """A path, or an object with an ``open`` method such as satpy's ``FSFile``.

    With ``first_bytes``, only about so much of a compressed or remote file is copied, and ``size`` says how much.
    """

    def __init__(self, file: Any, first_bytes: int | None = None) -> None:
        self.name = os.fsdecode(file) if isinstance(file, bytes) else str(file)
        self._path = _local_path(file)
        self._first_bytes = first_bytes
        self._copy: _Copy | None = None
        self._travelled = False
        if self._path is None:
            self._opener, self._direct, identity = file, False, uuid.uuid4().hex
        else:
            status = os.stat(self._path)
            if not stat.S_ISREG(status.st_mode):
                raise self.error("this is a folder or a device, not a file", "Name the Level 1b files themselves")
            self._stamp = status.st_size, status.st_mtime_ns
            with self._open_path() as stream:
                start = stream.read(1024)
            self._opener = file if not _compression(start) and _is_decoded_on_opening(file, start) else None
            self._direct = self._opener is None and not _compression(start)
            # A copy that keeps size and time still has a new time of change.
            identity = f"{self._path}:{self._stamp}:{status.st_ctime_ns}:{self._opener is None}"
        #: It differs whenever the content may.
        self.token = f"{identity}:{first_bytes}"
        if self._direct:
            self.size, self.cut_off = self._stamp[0], False
            self._check_size(self.size)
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
        """Return the SHA-256 of the file as it is stored, or raise ``Level1bError`` if it has changed since opening."""
        with ExitStack() as stack:
            digest = hashlib.file_digest(self._open_stored(stack), "sha256").hexdigest()
        with ExitStack() as stack:  # it may have changed meanwhile
            self._open_stored(stack)
        return digest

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

    def _check_size(self, size: int) -> None:
        if size > MAX_BYTES:
            raise self.error(
                f"it holds more than the limit of {MAX_BYTES / 1024**3:g} GiB, which no orbit comes near",
                "If it is several files joined together, pass them separately",
            )

    def _vanished(self) -> Level1bError:
        return self.error(
            "the file has been moved or removed since it was opened", "Leave it in place until its pixels are computed"
        )

    @contextmanager
    def _open_path(self, buffering: int = 0) -> Iterator[Any]:
        try:
            stream = open(str(self._path), "rb", buffering=buffering)  # noqa: SIM115
        except (FileNotFoundError, NotADirectoryError):
            raise self._vanished() from None
        with stream:
            status = os.fstat(stream.fileno())
            if (status.st_size, status.st_mtime_ns) != self._stamp:
                raise self.error("the file has changed since it was opened", "Make a new Scene from it")
            yield stream

    @contextmanager
    def _open(self) -> Iterator[tuple[Any, int]]:
        """Yield a stream that holds the plain bytes, and where they start in it."""
        if self._direct:
            with self._open_path() as stream:
                yield stream, 0
        else:
            copy = self._own_copy()
            with copy.store.lock:
                yield copy.store.file, copy.start

    def _own_copy(self) -> _Copy:
        if self._copy is None or not self._copy.store.is_ours:
            with _copies_lock:
                known = _copies.get(self.token)
                self._copy = _copies[self.token] = known if known and known.store.is_ours else self._inflate()
                if self._travelled and self._copy not in _recent_copies:
                    _recent_copies.append(self._copy)
        return self._copy

    def _open_stored(self, stack: ExitStack) -> Any:
        """Return the file as its path or its file system gives it."""
        stored = stack.enter_context(self._open_path(buffering=-1)) if self._path else None
        try:
            return stack.enter_context(self._opener.open(mode="rb")) if self._opener else stored
        except FileNotFoundError:
            if self._travelled:
                raise self._vanished() from None
            raise

    def _inflate(self) -> _Copy:
        store = next((item for item in _stores if item.is_ours and item.size < _STORE_BYTES), None) or _Store()
        _stores.add(store)
        copy = _Copy(store, store.size)
        with ExitStack() as stack:
            stored = self._open_stored(stack)
            for data in self._pieces(stored, stack, copy):
                self._append(copy, data)
                if self._first_bytes and copy.size >= self._first_bytes:
                    break
                if copy.size > _SUSPECT_BYTES and copy.size > _SUSPECT_RATIO * stored.tell():
                    raise self.error(
                        f"it inflates more than {_SUSPECT_RATIO}-fold, as no real Level 1b does, and was given up on "
                        f"its way to the size limit of {MAX_BYTES / 1024**3:g} GiB",
                        "Check what it holds",
                    )
        return copy

    def _append(self, copy: _Copy, data: bytes) -> None:
        self._check_size(copy.size + len(data))
        try:
            copy.store.append(data)
        except OSError as error:
            where = f"while it was inflated into {tempfile.gettempdir()}. Set TMPDIR to another folder."
            raise OSError(error.errno, f"{error.strerror} {where}", self.name) from error
        copy.size += len(data)

    def _pieces(self, stored: Any, stack: ExitStack, copy: _Copy) -> Iterator[bytes]:
        """Yield the inflated bytes. A stream may end early; one that fails its checksum is not trusted at all."""
        try:
            kind = _compression(stored.read(4))
            stored.seek(0)
            stream = stack.enter_context(self._decompressor(kind, stored)) if kind else stored
            # read1 hands over what it has before it meets the cut.
            is_inflating = isinstance(stream, gzip.GzipFile | bz2.BZ2File | lzma.LZMAFile | zipfile.ZipExtFile)
            read = stream.read1 if is_inflating else stream.read
            while data := read(_PIECE_BYTES):
                yield data
        except EOFError:
            copy.cut_off = True
        except _STREAM_ERRORS as error:
            if isinstance(error, FileNotFoundError) or getattr(error, "errno", None):
                raise
            if not (copy.size and "Not a gzipped file" in str(error)):  # padding after a complete stream
                raise self.error(f"the compressed stream is corrupt ({error})", "Fetch the file again") from error

    def _decompressor(self, kind: str, stored: Any) -> Any:
        if kind != "zip":
            return gzip.GzipFile(fileobj=stored, mode="rb") if kind == "gzip" else bz2.BZ2File(stored)
        archive = zipfile.ZipFile(stored)
        members = [member for member in archive.infolist() if not member.is_dir()]
        members = [member for member in members if not member.filename.endswith(".xml")]
        if len(members) != 1:
            raise self.error(f"this is a zip archive of {len(members)} files", "Unpack it and pass the files")
        return archive.open(members[0])


def _fill_rows(stream: Any, rows: np.ndarray, offsets: np.ndarray) -> bool:
    """Read each row from its offset, with one call for rows that lie close together. Return whether all were there."""
    size, steps = rows.shape[1], np.diff(offsets)
    gap = int(steps[len(steps) // 2]) - size if steps.size else 0
    gap = gap if 0 < gap <= _LONGEST_GAP_BYTES else 0
    with_gaps = np.empty((max(_PIECE_BYTES // (size + gap), 1), size + gap), dtype=np.uint8) if gap else rows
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


def _compression(magic: bytes) -> str | None:
    starts = {b"\x1f\x8b": "gzip", b"BZh": "bzip2", b"PK\x03\x04": "zip"}
    return next((kind for start, kind in starts.items() if magic.startswith(start)), None)


def _local_path(file: Any) -> str | None:
    """Return the absolute path of a file on this machine's disks, or None if it is only to be had through fsspec."""
    file_system = getattr(file, "fs", None)
    if file_system is None:
        return os.path.abspath(os.fsdecode(file))
    from fsspec.implementations.local import LocalFileSystem

    return file_system.info(os.fsdecode(file))["name"] if isinstance(file_system, LocalFileSystem) else None


def _is_decoded_on_opening(file: Any, stored_start: bytes) -> bool:
    """Decide whether a local ``FSFile`` has a ``compression``, which it shows only in the bytes that it gives."""
    if getattr(file, "fs", None) is None:
        return False
    try:
        with file.open(mode="rb") as stream:
            return stream.read(len(stored_start)) != stored_start
    except (EOFError, *_STREAM_ERRORS):  # it names a compression that the file does not have
        return False
