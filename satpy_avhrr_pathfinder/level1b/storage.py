"""Where an input's bytes are: on a disk, in an archive, or on a file system of fsspec."""

import errno
import hashlib
import os
import stat
import tarfile
import tempfile
import threading
import uuid
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Self
from urllib.parse import unquote

from ..errors import Level1bError
from ..messages import without_secrets
from ..paths import ARCHIVE_SUFFIXES
from .compression import MAX_BYTES, READ_ERRORS, STREAM_ERRORS, compression_of, corrupt, inflated, pieces
from .downloads import Downloads, with_retries

#: So much of a remote file is fetched if only its start is wanted. It holds a whole block of bzip2.
_START_BYTES = 1024**2
#: A server that sends nothing for so long has failed. A whole download may take any time.
_SILENCE_S = 60
#: The members of a tar file on fsspec share one stream, and the files on an FTP server one connection.
_one_at_a_time = threading.Lock()


class FileState(NamedTuple):
    """What tells whether a file is still the one that was opened."""

    size: int
    version: Any  #: the time of modification, or a digest
    touched_ns: int = 0  #: the time of any change, even one that restores the time of modification
    cut_off: bool = False


class InputFile(str):
    """One input. It is a ``str`` only because a Scene takes nothing else: read it with ``Source``, never as a path.

    As text it identifies the file, has no URL scheme, and ends in the file's name. ``str(file)`` names it in messages.
    """

    name: str
    location: str  #: its absolute path, or its URL without secrets
    original: Any  #: what to hand back to the user, who can open it again
    is_seekable = True

    @classmethod
    def make(cls, identity: str, name: str, **attributes: Any) -> Self:
        """Return a file with these attributes."""
        file = cls(identity)
        vars(file).update({"name": name, "location": name, "original": name} | attributes)
        return file

    def __str__(self) -> str:
        return self.name

    def opened(self, only_start: bool = False) -> AbstractContextManager[tuple[Any, FileState]]:
        """Return a context with a stream of the bytes as they are stored, and their state."""
        raise NotImplementedError

    def changed(self) -> Level1bError:
        """Return the error for a file whose state is no longer the same."""
        return Level1bError(f"{self}: the file has changed since it was opened. Make a new Scene from it.")


class LocalFile(InputFile):
    """A file on this machine's disks."""

    @contextmanager
    def opened(self, only_start: bool = False) -> Iterator[tuple[Any, FileState]]:
        if not stat.S_ISREG(os.stat(self.location).st_mode):
            raise Level1bError(f"{self}: this is a folder or a device, not a file. Name the Level 1b files themselves.")
        with open(self.location, "rb", buffering=0) as stream:
            status = os.fstat(stream.fileno())
            yield stream, FileState(status.st_size, status.st_mtime_ns, status.st_ctime_ns)


class ArchiveMember(InputFile):
    """A file in a zip archive or in a tar archive that is not compressed."""

    archive: InputFile
    archive_state: FileState  #: when it was listed
    entry: tarfile.TarInfo | zipfile.ZipInfo

    @contextmanager
    def opened(self, only_start: bool = False) -> Iterator[tuple[Any, FileState]]:
        with self.archive.opened() as (stream, state):
            if state[:2] != self.archive_state[:2]:
                raise self.changed()
            if isinstance(self.entry, tarfile.TarInfo):
                with tarfile.TarFile(fileobj=stream) as archive:
                    yield archive.extractfile(self.entry), state._replace(size=self.entry.size, cut_off=False)
                return
            try:
                with zipfile.ZipFile(stream).open(self.entry) as member:
                    yield member, state._replace(size=self.entry.file_size)
            except STREAM_ERRORS as error:
                raise error if getattr(error, "errno", None) else corrupt(self.name, error) from None


class FetchedFile(InputFile):
    """A file that is read from a temporary copy, which is made when it is first needed."""

    #: An fsspec ``OpenFile``, a satpy ``FSFile``, a compressed ``InputFile`` to inflate, or None for a stream.
    origin: Any
    downloads: Downloads

    @contextmanager
    def opened(self, only_start: bool = False) -> Iterator[tuple[Any, FileState]]:
        key = _hashed(self)
        only_start = only_start and not self.downloads.has(key)
        stream, state = self.downloads.open(f"{key}-start" if only_start else key, partial(self._fetch, only_start))
        with stream:
            yield stream, FileState(*state)

    def _fetch(self, only_start: bool, target: Path) -> FileState:
        if isinstance(self.origin, InputFile):
            with self.origin.opened() as (stream, _):
                return self._save(inflated(stream, self.name), target)
        if self.origin is None:
            raise Level1bError(f"{self}: an open stream cannot be read from here. Give its path or its URL instead.")
        outcome = with_retries(partial(self._request, only_start, target), self.name)
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    def _request(self, only_start: bool, target: Path) -> FileState | Exception:
        """Copy the file. An error that no further attempt would mend is returned, not raised."""
        file_system = self.origin.fs
        try:
            if is_http(file_system):  # one plain request, which needs neither HEAD nor ranges
                with suppress(_EnoughError):
                    file_system.get_file(_path_of(self.origin), str(target), callback=self._watcher(only_start))
                return _state_of(target)
            lock = nullcontext() if getattr(file_system, "async_impl", False) else _one_at_a_time
            with lock, _open_object(self.origin) as stream:
                return self._save(pieces(stream), target, only_start)
        except Level1bError as error:
            return error
        except STREAM_ERRORS as error:
            if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
                return no_room(error, self.name)
            if isinstance(error, OSError | RuntimeError):
                raise
            return corrupt(self.name, error)

    def _watcher(self, only_start: bool) -> Any:
        from fsspec.callbacks import Callback

        def check(size: int | None, value: int) -> None:
            self._check_size(size or value)
            if only_start and value >= _START_BYTES:
                raise _EnoughError

        return Callback(hooks={"check": check})

    def _save(self, content: Iterable[bytes], target: Path, only_start: bool = False) -> FileState:
        cut_off = False
        with target.open("wb") as copy:
            try:
                for data in content:
                    copy.write(data)
                    self._check_size(copy.tell())
                    if only_start and copy.tell() >= _START_BYTES:
                        break
            except EOFError:
                cut_off = True
        return _state_of(target)._replace(cut_off=cut_off)

    def _check_size(self, size: int) -> None:
        if not self.name.lower().endswith(ARCHIVE_SUFFIXES):
            check_size(size, self.name)


class _EnoughError(Exception):
    """Ends a download of which only the start is wanted."""


def check_size(size: int, name: str) -> None:
    """Raise ``Level1bError`` if a file is larger than any orbit."""
    if size > MAX_BYTES:
        raise Level1bError(
            f"{name}: it holds more than the limit of {MAX_BYTES / 1024**3:g} GiB, which no orbit comes near. "
            "If it is several files joined together, pass them separately."
        )


def no_room(error: Any, name: str) -> OSError:
    """Return the error for a temporary copy that could not be written."""
    where = f"while it was copied into {tempfile.gettempdir()}. Set TMPDIR to another folder."
    return OSError(error.errno, f"{error.strerror} {where}", name)


def is_http(file_system: Any) -> bool:
    """Return whether a file system of fsspec is that of web servers."""
    return "http" in getattr(file_system, "protocol", ())


def file_system_of(url: str, options: Mapping[str, Any]) -> tuple[Any, str]:
    """Return the file system and the path of a URL. aiohttp's own time limit would end any download at 5 minutes."""
    from fsspec.config import conf
    from fsspec.core import url_to_fs

    if url.startswith(("http://", "https://")):
        from aiohttp import ClientTimeout

        limit = {"timeout": ClientTimeout(sock_connect=_SILENCE_S, sock_read=_SILENCE_S)}
        given = {**conf.get("http", {}), **conf.get("https", {}), **options}
        options = given | {"client_kwargs": limit | (given.get("client_kwargs") or {})}
    return url_to_fs(url, **options)


def local_file(path: str, original: Any = None) -> LocalFile:
    """Return the file at a path, which need not exist."""
    location = os.path.abspath(path)
    return LocalFile.make(location, path, location=location, original=path if original is None else original)


def fetched_file(origin: Any, identity: str, name: str, original: Any, downloads: Downloads) -> FetchedFile:
    """Return a file that is to be copied from ``origin``. Files of equal ``identity`` share a copy."""
    text = f"//{_hashed(identity)}/{name.replace('://', '/')}"
    return FetchedFile.make(text, name, original=original, origin=origin, downloads=downloads)


def url_name(url: str) -> str:
    """Return the name of a URL for messages and records."""
    return unquote(without_secrets(url)) if url.startswith("http") else without_secrets(url)


def input_file(file: Any, downloads: Any = Downloads) -> InputFile:
    """Return the input that a path, a file of fsspec or satpy, or an open file stands for.

    ``downloads`` is called for the place of its copy, if it needs one.
    """
    if isinstance(file, InputFile):
        return file
    file_system = getattr(file, "fs", None)
    if file_system is None and isinstance(file, str | bytes | os.PathLike):
        return local_file(os.fsdecode(file), file if hasattr(file, "fs") else None)
    if file_system is None:
        return _from_stream(file, downloads)

    from fsspec.core import OpenFile
    from fsspec.implementations.local import LocalFileSystem

    path = _path_of(file)
    origin = OpenFile(file_system, path) if hasattr(file, "read") else file
    if isinstance(file_system, LocalFileSystem):
        local = local_file(file_system.unstrip_protocol(path).removeprefix("file://"), file)
        if not _is_decoded_on_opening(origin, local):
            return local
    name = url_name(path)
    return fetched_file(origin, f"{hash(file_system)} {path}", name, file, downloads())


def _from_stream(stream: Any, downloads: Any) -> InputFile:
    """Return the file on disk that a stream reads, or else copy the stream at once."""
    if not hasattr(stream, "read") or not isinstance(stream.read(0), bytes):
        raise TypeError(
            "An input is a path, a URL, a file of fsspec or satpy, or a file opened in binary mode, but this is a "
            f"{type(stream).__name__}"
        )
    name = getattr(stream, "name", None)
    with suppress(OSError, TypeError, AttributeError):
        if name and os.path.samestat(os.fstat(stream.fileno()), os.stat(name)) and os.path.isfile(name):
            return local_file(os.fsdecode(name))
    with suppress(OSError, ValueError, AttributeError):
        stream.seek(0)
    name = url_name(name) if name and isinstance(name, str) else f"stream_{id(stream):x}"  # records go by name
    file = fetched_file(None, uuid.uuid4().hex, name, name, downloads())
    file.downloads.open(_hashed(file), partial(file._save, pieces(stream)))[0].close()
    return file


def _is_decoded_on_opening(origin: Any, local: LocalFile) -> bool:
    """Return whether a file of fsspec has a ``compression`` that only fsspec knows. It shows in the bytes alone."""
    try:
        with local.opened() as (stored, _), _open_object(origin) as decoded:
            start = stored.read(1024)
            # read would fill a whole buffer, and damage further on would then pass for the wrong compression.
            return not compression_of(start) and getattr(decoded, "read1", decoded.read)(len(start)) != start
    except READ_ERRORS:  # it names a compression that the file does not have
        return False


def _open_object(origin: Any) -> Any:
    if not hasattr(origin, "compression"):
        return origin.open(mode="rb")
    return origin.fs.open(origin.path, "rb", compression=origin.compression)


def _path_of(file: Any) -> str:
    return getattr(file, "path", None) or os.fsdecode(file)


def _state_of(copy: Path) -> FileState:
    with copy.open("rb") as stream:
        return FileState(copy.stat().st_size, hashlib.file_digest(stream, "sha256").hexdigest())


def _hashed(text: str) -> str:
    return hashlib.sha256(text.encode(errors="surrogateescape")).hexdigest()[:24]
