"""Turn what a user names into a list of Level 1b files: paths, folders, patterns, URLs and archives."""

import glob
import os
import re
import tarfile
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cache, partial
from io import BytesIO
from itertools import takewhile
from pathlib import PurePosixPath
from typing import Any
from urllib.parse import unquote

from ..errors import Level1bError
from ..messages import describe
from ..paths import ARCHIVE_SUFFIXES, is_stray_name
from . import foreign
from .compression import READ_ERRORS, compression_of, inflated, zip_payload
from .downloads import Downloads, with_retries
from .names import read_name
from .storage import (
    ArchiveMember,
    FetchedFile,
    FileState,
    InputFile,
    fetched_file,
    file_system_of,
    input_file,
    is_http,
    local_file,
    url_name,
)

#: How the names of NOAA, EUMETSAT, and AAPP, ESA and China end.
_ORBIT_ENDING = re.compile(r"(\.B\d{7,8}\.\w\w|_\d{14}Z|\.nat|\.l?1b)(\.gz|\.bz2|\.xz|\.zip)?$", re.IGNORECASE)
_PICTURE_SIGNATURES = (b"\x89PNG", b"\xff\xd8\xff", b"GIF8", b"II*\0", b"MM\0*", b"%PDF")
_CONTROL_BYTE = re.compile(rb"[\0-\x08\x0e-\x19]")
#: A file without a header that is shorter than this cannot be an orbit whose header was damaged.
_SMALL_BYTES = 16 * 1024
#: Archives in archives, and folders on a server, are followed to this depth. Either can lead in a circle.
_MAX_NESTING, _MAX_FOLDER_DEPTH = 3, 12
#: A tar archive ends in zeros up to the end of a tape's record. More than this were meant to be overwritten.
_TAR_PADDING_BYTES = 4 * 1024**2
_MEMBER_PATH = re.compile(rf"(.*?(?:{'|'.join(map(re.escape, ARCHIVE_SUFFIXES))}))[/\\](.*)", re.IGNORECASE)
_MEMBER_URL = re.compile(r"(?:zip|tar)://(.*?)::(.*)")
_URL = re.compile(r"(\w+::)*[A-Za-z][\w+.-]+://")
#: A link on a server's index that leads into the folder, and not up, out, or to another sort order.
_LINK = re.compile(r"(?:\./)?((?:[^/?#:.][^/?#:]*(?:/|$))+)")


#: The last words of the problem with a folder or an archive that is sound, but empty.
NO_FILES = "no Level 1b files"


@dataclass(frozen=True)
class Inputs:
    """What a search found."""

    files: list[InputFile]
    problems: list[str]  #: a message for each folder, archive or URL pattern that gave nothing, or only a part
    passed_over: int  #: how many files in folders and archives are plainly no Level 1b


def find_inputs(paths: Any, storage_options: Mapping[str, Any] | None = None) -> Inputs:
    """Return the files that one input or several stand for, each once.

    An input is a path, a URL of fsspec, a file of fsspec or satpy, or an open file. A folder, a tar or zip archive, or
    a pattern such as ``1996/*.GC`` stands for what it holds, less what is plainly no Level 1b. A file that is named by
    itself is always kept, so that it gives its error when it is opened.
    """
    if isinstance(paths, Inputs):
        return paths
    is_one = isinstance(paths, str | bytes | os.PathLike) or hasattr(paths, "read") or not isinstance(paths, Iterable)
    given = [paths] if is_one else list(paths)
    search = _Search(storage_options or {}, {path for path in given if type(path) is str and _URL.match(path)})
    files: dict[str, InputFile] = {}
    for path in given:
        for file in search.files_of(path):
            files.setdefault(file if isinstance(file, FetchedFile) else os.path.realpath(file), file)
    return Inputs(list(files.values()), search.problems, len(search.passed_over - files.keys()))


def level1b_files(paths: Any, storage_options: Mapping[str, Any] | None = None) -> list[InputFile]:
    """Return the files that ``find_inputs`` finds, or raise ``Level1bError`` for its first problem."""
    inputs = find_inputs(paths, storage_options)
    if inputs.problems:
        raise Level1bError(f"{inputs.problems[0]}.")
    return inputs.files


class _Search:
    """One call's search. Its methods yield files, and note on the side what they leave out."""

    def __init__(self, storage_options: Mapping[str, Any], urls: set[str]) -> None:
        self.storage_options = storage_options
        self.namesakes = Counter(map(url_name, urls))
        self.problems: list[str] = []
        self.passed_over: set[str] = set()
        self.downloads = cache(Downloads)
        self.listings: dict[InputFile, dict[str, InputFile] | None] = {}

    def files_of(self, given: Any, members: str = "") -> Iterable[InputFile]:
        """Return the files of one input. ``members`` is a pattern that chooses among the members of archives."""
        if isinstance(given, InputFile):
            return [given]
        if hasattr(given, "storage_options") and hasattr(given, "iterdir"):  # a UPath
            return self._remote(str(given), members, given.storage_options)
        if hasattr(given, "fs") or not isinstance(given, str | bytes | os.PathLike):
            return self._take(input_file(given, self.downloads), members, is_named=True)
        name = os.fsdecode(given).removeprefix("file://")
        if os.path.lexists(name):
            return self._local(name, members, is_named=True)
        if chain := _MEMBER_URL.fullmatch(name):
            return self.files_of(chain[2], "/".join(filter(None, [members, chain[1].strip("/")])))
        if _URL.match(name):
            return self._remote(name, members, self.storage_options)
        name = os.path.expanduser(name)
        if os.path.lexists(name):
            return self._local(name, members, is_named=True)
        if matches := sorted(glob.glob(name, recursive=True)):
            folders_once = [match for match in matches if not (name.endswith("**") and os.path.isdir(match))]
            return self._some((file for match in folders_once for file in self._local(match, members)), name)
        if inside := _MEMBER_PATH.fullmatch(name):
            return self.files_of(inside[1], inside[2].strip("/"))
        return [local_file(name)]

    def _some(self, files: Iterable[InputFile], name: str, what: str = "this pattern matches") -> list[InputFile]:
        """Return the files, and note a problem if there are none and nothing else says why."""
        before, found = len(self.problems), list(files)
        if not found and len(self.problems) == before:
            self.problems.append(f"{name}: {what} {NO_FILES}")
        return found

    # Folders

    def _local(self, name: str, members: str, is_named: bool = False) -> Iterable[InputFile]:
        if not os.path.isdir(name):
            return self._take(local_file(name), members, is_named)
        files = (file for path in self._walk(name) for file in self._take(local_file(path), members))
        return self._some(files, name, "this folder holds")

    def _walk(self, top: str) -> Iterator[str]:
        """Yield the paths below a folder that are not hidden. Follow links, to each folder once."""
        visited: set[str] = set()
        for folder, subfolders, files in os.walk(top, True, lambda error: self.problems.append(describe(error)), True):
            if (real := os.path.realpath(folder)) in visited:
                subfolders.clear()
                continue
            visited.add(real)
            subfolders[:] = sorted(name for name in subfolders if not name.startswith("."))
            yield from (os.path.join(folder, name) for name in sorted(files) if not name.startswith("."))

    def _remote(self, url: str, members: str, options: Mapping[str, Any]) -> Iterable[InputFile]:
        name = url_name(url)
        root, pattern = _split_pattern(url)
        try:
            file_system, path = with_retries(partial(file_system_of, root, options), name)
            is_file = not (pattern or url.endswith("/"))
            if is_file and not (is_http(file_system) or _is_orbit_name(name)):
                is_file = not with_retries(partial(file_system.isdir, path), name)
        except OSError as error:
            self.problems.append(describe(error))
            return []
        if is_file:
            file = self._at_url(file_system, path, url)
            # A web server shows that a name is a folder only by sending its index.
            if not is_http(file_system) or _is_orbit_name(name) or not _is_web_page(file):
                return self._take(file, members, is_named=True)
        found = self._walk_remote(file_system, path.rstrip("/"), f"{root.removesuffix('/')}/", "", pattern)
        files = (file for item in found for file in self._take(item, members))
        return self._some(files, name, "this pattern matches" if pattern else "this folder or web page holds")

    def _at_url(self, file_system: Any, path: str, url: str) -> InputFile:
        from fsspec.core import OpenFile

        name = url_name(url)
        file = fetched_file(OpenFile(file_system, path), url, name, url, self.downloads())
        if self.namesakes[name] > 1:  # they differ only in their queries, which are not shown
            return fetched_file(file.origin, url, f"{name}-{file[2:10]}", url, file.downloads)
        return file

    def _walk_remote(self, file_system: Any, path: str, url: str, folder: str, pattern: str) -> Iterator[InputFile]:
        """Yield the files that match in a ``folder``, which is relative to the ``path`` of a ``url``."""
        name = url_name(url + folder)
        try:
            if folder.count("/") > _MAX_FOLDER_DEPTH:
                raise OSError(f"{name}: folders are followed only to a depth of {_MAX_FOLDER_DEPTH}")
            entries = with_retries(partial(_list_folder, file_system, f"{path}/{folder}"), name)
        except OSError as error:
            self.problems.append(describe(error))
            return
        for entry in entries:
            below = folder + entry
            readable = unquote(below) if is_http(file_system) else below
            if entry.endswith("/"):
                if _may_hold(readable, pattern):
                    yield from self._walk_remote(file_system, path, url, below, pattern)
            elif _matches(readable, pattern):
                yield self._at_url(file_system, f"{path}/{below}", url + below)

    # Files

    def _take(self, file: InputFile, members: str, is_named: bool = False, depth: int = 0) -> Iterable[InputFile]:
        """Return a file, or the files in it if it is an archive, or nothing if it is a stray."""
        if _is_orbit_name(file.name) and not (members or _is_in_memory(file)):
            return [file]
        is_stray = not is_named and is_stray_name(os.path.basename(file.name))
        if not is_stray and file not in self.listings:
            try:
                with file.opened() as (stream, state):
                    start = _start_of(stream)
                    listing = self._members(file, stream, state, start, is_named) if depth < _MAX_NESTING else None
                    if listing is not None:
                        self.listings[file] = listing
                    else:
                        is_stray = not is_named and _is_stray(file.name, start, state.size)
            except READ_ERRORS as error:
                if not file.name.lower().endswith(ARCHIVE_SUFFIXES):
                    return [file]  # it gives its error when it is opened
                self.problems.append(_unreadable(file, error))
                return []
        if is_stray:
            self.passed_over.add(file)
            return []
        if (listing := self.listings.get(file)) is None:
            return [file]
        chosen = [members] if members in listing else [name for name in listing if _matches(name, members)]
        files = (item for name in chosen for item in self._take(listing[name], "", name == members, depth + 1))
        if is_named:
            return self._some(
                files, file.name, f"{members} in this archive matches" if members else "this archive holds"
            )
        return files

    def _members(
        self, file: InputFile, stream: Any, state: FileState, start: bytes, is_named: bool
    ) -> dict[str, InputFile] | None:
        """Return the members of an archive by name, or None if the file is no archive of several files."""
        stream.seek(0)
        kind = compression_of(stream.read(6))
        stream.seek(0)
        holder, entries = file, dict[str, Any]()
        if kind == "zip":
            archive = zipfile.ZipFile(stream)
            payload = [entry.filename.lower() for entry in zip_payload(archive)]
            is_packed_again = any(name.endswith((".gz", ".bz2", ".xz", *ARCHIVE_SUFFIXES)) for name in payload)
            if len(payload) == 1 and not is_packed_again and (is_named or not is_stray_name(payload[0])):
                return None
            entries = {entry.filename: entry for entry in archive.infolist() if not entry.is_dir()}
        elif start[257:262] != b"ustar" and not (kind and file.name.lower().endswith(ARCHIVE_SUFFIXES)):
            return None
        else:
            if kind:  # a member cannot be reached without inflating all before it, so that is done once
                holder = fetched_file(file, f"inflated {file!r}", f"{file}.tar", file, self.downloads())
                holder.name = file.name
            with holder.opened() as (plain, state):
                entries = self._tar_entries(plain, state, file.name)
        names = {name: str(PurePosixPath(name.lstrip("/"))) for name in entries}
        return {
            names[name]: _member(file, holder, state, names[name], entries[name])
            for name in sorted(entries)
            if not any(part.startswith(".") for part in names[name].split("/"))
        }

    def _tar_entries(self, stream: Any, state: FileState, name: str) -> dict[str, tarfile.TarInfo]:
        """tarfile takes a damaged header for the end of the archive, so the true end is looked for."""
        entries, end = {}, 0
        with tarfile.TarFile(fileobj=stream) as archive, suppress(tarfile.ReadError):
            for entry in archive:
                end = entry.offset_data + -(-entry.size // tarfile.BLOCKSIZE) * tarfile.BLOCKSIZE
                if entry.isfile():
                    entry.size = min(entry.size, state.size - entry.offset_data)
                    entries[entry.name] = entry
        stream.seek(end)
        if not tarfile.BLOCKSIZE <= state.size - end <= _TAR_PADDING_BYTES or stream.read().strip(b"\0"):
            self.problems.append(f"{name}: this archive is cut off or damaged after {len(entries)} files")
        return entries


def _member(archive: InputFile, holder: InputFile, state: FileState, name: str, entry: Any) -> ArchiveMember:
    """``holder`` has the bytes of the ``archive``, inflated if it is a compressed tar archive."""
    is_tar = isinstance(entry, tarfile.TarInfo)
    member = ArchiveMember.make(
        archive + f"/{name}",
        f"{archive}/{name}",
        location=f"{archive.location}/{name}",
        is_seekable=is_tar and holder.is_seekable,
        archive=holder,
        archive_state=state,
        entry=entry,
    )
    if isinstance(archive, FetchedFile) and type(archive.original) is str:
        member.original = f"{'tar' if is_tar else 'zip'}://{name}::{archive.original}"
    elif isinstance(archive, FetchedFile | ArchiveMember):
        member.original = member
    return member


def _unreadable(archive: InputFile, error: Exception) -> str:
    if isinstance(error, Level1bError | OSError):
        return describe(error, archive.name).removesuffix(".")
    return f"{archive}: this archive is cut off or damaged ({error})"


def _start_of(stream: Any) -> bytes:
    """Return the first bytes, inflated if that is quick. bzip2 gives nothing before it has done a whole block."""
    start = stream.read(4096)
    if compression_of(start) == "gzip":
        with suppress(EOFError, Level1bError):
            return next(inflated(BytesIO(start), ""))[:1024]
    return start[:1024]


def _is_orbit_name(name: str) -> bool:
    return bool(_ORBIT_ENDING.search(name) and read_name(name))


def _is_stray(name: str, start: bytes, size: int) -> bool:
    """Return whether a file is plainly no Level 1b. An empty file or a web page may be all that a download left."""
    if not start or _ORBIT_ENDING.search(name) or compression_of(start) or foreign.known_format(start):
        return False
    is_text = not _CONTROL_BYTE.search(start) and b"\n" in start
    if is_text or start.startswith(_PICTURE_SIGNATURES):
        return True
    if size >= _SMALL_BYTES:
        return False
    from .recognise import may_be_level1b  # it needs scipy, which would delay the start of a command's workers

    return not may_be_level1b(start)


def _is_in_memory(file: InputFile) -> bool:
    """Such a file is copied during the search, since no worker process could fetch it."""
    return isinstance(file, FetchedFile) and getattr(getattr(file.origin, "fs", None), "protocol", "") == "memory"


def _is_web_page(file: InputFile) -> bool:
    with suppress(OSError, Level1bError), file.opened() as (stream, _):
        return bool(re.search(rb"<(html|a )", stream.read(1024), re.IGNORECASE))
    return False


def _list_folder(file_system: Any, folder: str) -> list[str]:
    """Return the names in a remote folder that are not hidden. Those of folders end in a slash."""
    if is_http(file_system):
        links = (link.removeprefix(folder) for link in file_system.ls(folder, detail=False))
        return sorted({match[1] for link in links if (match := _LINK.fullmatch(link))})
    file_system.invalidate_cache(folder)
    entries = [entry for entry in file_system.ls(folder, detail=True) if entry["name"].strip("/") != folder.strip("/")]
    names = (PurePosixPath(entry["name"]).name + "/" * (entry["type"] == "directory") for entry in entries)
    return sorted(name for name in names if not name.startswith("."))


def _split_pattern(url: str) -> tuple[str, str]:
    """Return a URL's last folder before any wildcard, and the rest. On the web a question mark starts a query."""
    on_the_web = re.search(r"https?://", url)
    match = re.fullmatch(r"(.*://[^/]*/(?:[^/*?[]*/)*)(.*[*?[].*)", url)
    return (match[1], match[2]) if match and not (on_the_web and "?" in url) else (url, "")


def _matches(path: str, pattern: str) -> bool:
    """Return whether a pattern matches a path, or a folder above it."""
    from fsspec.utils import glob_translate

    pattern = pattern.rstrip("/")
    return not pattern or any(re.match(glob_translate(form), path) for form in (pattern, f"{pattern}/**"))


def _may_hold(folder: str, pattern: str) -> bool:
    parts = takewhile(lambda part: part and "**" not in part, pattern.split("/"))
    return all(map(fnmatchcase, folder.strip("/").split("/"), parts))
