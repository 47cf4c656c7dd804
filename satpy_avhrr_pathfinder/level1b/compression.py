"""Recognise compressed streams by their first bytes, and inflate them piece by piece."""

import bz2
import gzip
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any

from isal import isal_zlib

from ..errors import Level1bError
from ..paths import is_stray_name

PIECE_BYTES = 256 * 1024
#: Level 1b shrinks by less than 10 to 1. A stream that passes both of these is refused without inflating the rest.
_SUSPECT_BYTES, _SUSPECT_RATIO = 128 * 1024**2, 200
#: A 16-bit FRAC orbit has about 0.8 GiB, and an orbit in EPS format 1 GiB.
MAX_BYTES = 2 * 1024**3
_ISAL_ERROR: Any = isal_zlib.error  # its type stub has an instance here
STREAM_ERRORS = (OSError, RuntimeError, lzma.LZMAError, zipfile.BadZipFile, zlib.error, _ISAL_ERROR)
READ_ERRORS = (*STREAM_ERRORS, EOFError, tarfile.TarError, Level1bError)

_GZIP = b"\x1f\x8b"
_SIGNATURES = {_GZIP: "gzip", b"BZh": "bzip2", b"\xfd7zXZ\0": "xz", b"PK\x03\x04": "zip"}


def compression_of(start: bytes) -> str | None:
    """Return the name of the compression that a file's first bytes show."""
    return next((kind for signature, kind in _SIGNATURES.items() if start.startswith(signature)), None)


def inflated(stored: Any, name: str) -> Iterator[bytes]:
    """Yield the plain bytes of an open file, compressed or not.

    A stream that is cut off raises ``EOFError`` after its last bytes, and a corrupt one ``Level1bError``.
    """
    size = 0
    try:
        kind = compression_of(stored.read(6))
        stored.seek(0)
        for data in _gzip_pieces(stored) if kind == "gzip" else pieces(_opened(stored, kind, name)):
            size += len(data)
            if size > _SUSPECT_BYTES and size > _SUSPECT_RATIO * stored.tell():
                raise Level1bError(
                    f"{name}: it inflates more than {_SUSPECT_RATIO}-fold, as no real Level 1b does, and was given up "
                    f"on its way to the size limit of {MAX_BYTES / 1024**3:g} GiB. Check what it holds."
                )
            yield data
    except STREAM_ERRORS as error:
        if getattr(error, "errno", None):  # a fault of the disk, not of the stream
            raise
        raise corrupt(name, error) from error


def corrupt(name: str, error: Exception) -> Level1bError:
    """Return the error for a stream that cannot be inflated or fails its checksum."""
    return Level1bError(f"{name}: the compressed stream is corrupt ({error}). Fetch the file again.")


def pieces(stream: Any) -> Iterator[bytes]:
    """Yield all that can be read from an open file."""
    # read1 hands over what it has before it meets a cut.
    is_inflating = isinstance(stream, gzip.GzipFile | bz2.BZ2File | lzma.LZMAFile | zipfile.ZipExtFile)
    read = stream.read1 if is_inflating else stream.read
    while data := read(PIECE_BYTES):
        yield data


def zip_payload(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    """Return the members of a zip archive without the XML files and notes that come with a product."""
    members = [item for item in archive.infolist() if not item.is_dir() and not item.filename.lower().endswith(".xml")]
    return [item for item in members if not is_stray_name(item.filename)] if len(members) > 1 else members


def _opened(stored: Any, kind: str | None, name: str) -> Any:
    if kind != "zip":
        return bz2.open(stored) if kind == "bzip2" else lzma.open(stored) if kind == "xz" else stored
    archive = zipfile.ZipFile(stored)
    if len(members := zip_payload(archive)) != 1:
        raise Level1bError(f"{name}: this is a zip archive of {len(members)} files. Unpack it, or use open_scene.")
    return archive.open(members[0])


def _gzip_pieces(stored: Any) -> Iterator[bytes]:
    """Yield the content of each gzip member. Unlike ``gzip.GzipFile``, ignore the padding that tapes add after them."""
    data = stored.read(PIECE_BYTES)
    while data.startswith(_GZIP):
        inflater = isal_zlib.decompressobj(16 + zlib.MAX_WBITS)
        while not inflater.eof:
            plain = inflater.decompress(data, 4 * PIECE_BYTES)
            if not (data or plain or inflater.eof):
                raise EOFError
            yield plain
            data = inflater.unused_data if inflater.eof else inflater.unconsumed_tail or stored.read(PIECE_BYTES)
        data = (data + stored.read(PIECE_BYTES if len(data) < PIECE_BYTES else 0)).lstrip(b"\0")
