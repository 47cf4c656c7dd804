"""Tell files by their names, decode text, name the outputs, and put each output in place whole."""

import errno
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .errors import WriteError
from .messages import describe

#: What lies beside Level 1b files in archives, often under their names. A search of a folder passes over it.
COMPANION_SUFFIXES = (
    *(".csv", ".htm", ".html", ".json", ".log", ".md", ".pdf", ".txt", ".xml", ".yaml", ".yml", ".tle"),
    *(".md5", ".sha1", ".sha256", ".sha512", ".md5sum", ".sha256sum", ".cksum", ".asc", ".gpg", ".sig", ".sign"),
    *(".gif", ".jpeg", ".jpg", ".png", ".tif", ".tiff", ".h5", ".hdf", ".nc", ".nc4", ".docx", ".xlsx"),
    *(".done", ".lock", ".py", ".sh", "thumbs.db"),
    *(".part", ".partial", ".filepart", ".crdownload", ".tmp"),  # transfers that have not ended
)
ARCHIVE_SUFFIXES = (".tar", ".tar.gz", ".tgz", ".tar.bz2", ".tbz2", ".tar.xz", ".txz", ".zip")
#: ESA gives every file this name, in a folder that identifies it.
_ESA_NAME = "image.l1b"
#: Leaves room for the rest of an output's name within the 255 bytes that file systems allow.
_MAX_LABEL_LENGTH = 100
#: With less room than a few chunks need, a failed write is put down to a full disk.
_FULL_DISK_BYTES = 16 * 1024**2
#: The failures that have nothing to do with room on the disk.
_PLAIN_REASONS = (errno.EACCES, errno.EPERM, errno.EROFS, errno.ENOENT, errno.ENOTDIR, errno.ENOLCK, errno.ENOSYS)


def is_stray_name(name: str) -> bool:
    """Return whether a file's name alone shows that it is no Level 1b, compressed or not."""
    name = re.sub(r"\.(gz|bz2|xz)$", "", name.lower().rpartition("/")[2])
    return name.startswith((".", "readme", "license", "licence")) or name.endswith(COMPANION_SUFFIXES)


def as_text(data: bytes) -> str:
    """Decode a user's file by its byte order mark, or else as UTF-8, or else as Windows-1252."""
    from bs4 import UnicodeDammit

    return (data and UnicodeDammit(data, user_encodings=["utf-8", "cp1252", "latin-1"]).unicode_markup) or ""


def can_lock(folder: Path) -> bool:
    """Return whether files in a folder can be locked. On some network file systems they cannot."""
    from filelock import FileLock

    trial = folder / f".{uuid.uuid4().hex}.lock"
    try:
        with FileLock(trial, timeout=0):
            return True
    except (OSError, NotImplementedError):
        return False
    finally:
        trial.unlink(missing_ok=True)


def label(path: str) -> str:
    """Return a file's name in letters, digits and underscores, for use in the name of an output."""
    folder, name = os.path.split(os.path.abspath(path))
    if name == _ESA_NAME:
        name = os.path.basename(folder)
    return re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[-_MAX_LABEL_LENGTH:]


def check_free(target: Path, overwrite: bool) -> None:
    """Raise ``FileExistsError`` if ``target`` is there and may not be replaced."""
    if os.path.lexists(target) and not overwrite:
        raise FileExistsError(f"{target} exists already; pass --overwrite to replace it")


def publish(draft: Path, target: Path, overwrite: bool) -> None:
    """Give a finished file its name in one step. Without ``overwrite``, raise ``FileExistsError`` if that is taken."""
    with draft.open("rb+") as file:
        os.fsync(file.fileno())
    if not overwrite:
        try:
            return os.link(draft, target)
        except OSError:  # taken, or a file system without links
            check_free(target, overwrite)
    os.replace(draft, target)


@contextmanager
def writing(folder: Path) -> Iterator[None]:
    """Turn a library's failure to write into ``WriteError``. Keep the reading of inputs outside the block."""
    try:
        yield
    except (FileExistsError, WriteError):
        raise
    except (RuntimeError, OSError) as error:  # the libraries do not always pass on the system's reason
        if folder.is_dir() and shutil.disk_usage(folder).free < _FULL_DISK_BYTES:
            reason = "the disk is full"
        elif isinstance(error, OSError) and error.errno in _PLAIN_REASONS:
            reason = os.strerror(error.errno).lower()
        else:
            reason = f"{describe(error)}; the disk or a quota may be full"
        raise WriteError(f"could not write to {folder}: {reason}") from error


def make_folder(folder: Path) -> None:
    """Make a folder for outputs, unless it is there."""
    with writing(folder):
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except FileExistsError:
            raise WriteError(f"could not write to {folder}: it is not a folder") from None


@contextmanager
def drafted(target: Path, overwrite: bool) -> Iterator[Path]:
    """Yield a hidden path to write to, which becomes ``target`` if all goes well. Do nothing but write in the block."""
    check_free(target, overwrite)
    draft = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    make_folder(target.parent)
    with writing(target.parent):
        try:
            yield draft
            publish(draft, target, overwrite)
        finally:
            draft.unlink(missing_ok=True)
