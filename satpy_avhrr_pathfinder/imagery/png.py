"""Encode a PNG file with ISA-L's deflate. Pillow's own search for filters and runs takes five times as long."""

import struct
from collections.abc import Mapping

import numpy as np
from isal import isal_zlib

#: These three are from the PNG specification (W3C 2003), sections 5.2, 11.2.2 and 9.2.
_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_COLOUR_TYPES = {1: 0, 2: 4, 3: 2, 4: 6}  # by the number of bands: grey or colour, each without and with alpha
_LESS_THE_LEFT_PIXEL = 1
_ISAL_LEVEL = 2
_CHUNK_BYTES = 2**20


def encode_png(pixels: np.ndarray, texts: Mapping[str, str]) -> bytes:
    """Return the file of a picture of (y, x, band) bytes, with the texts as its text chunks."""
    height, width, bands = pixels.shape
    bits, plain_methods = 8, (0, 0, 0)  # of compression, filtering and interlacing
    packed = isal_zlib.compress(_filtered_rows(pixels).data, _ISAL_LEVEL)
    chunks = [
        _chunk(b"IHDR", struct.pack(">2I5B", width, height, bits, _COLOUR_TYPES[bands], *plain_methods)),
        *(_text_chunk(key, text) for key, text in texts.items()),
        *(_chunk(b"IDAT", packed[start : start + _CHUNK_BYTES]) for start in range(0, len(packed), _CHUNK_BYTES)),
        _chunk(b"IEND", b""),
    ]
    return b"".join([_SIGNATURE, *chunks])


def _chunk(kind: bytes, content: bytes) -> bytes:
    """Section 5.3: length, type, content and checksum."""
    return struct.pack(">I", len(content)) + kind + content + struct.pack(">I", isal_zlib.crc32(kind + content))


def _text_chunk(key: str, text: str) -> bytes:
    """Section 11.3.4. More programs read the first kind, but it cannot hold every alphabet."""
    try:
        return _chunk(b"tEXt", key.encode() + b"\0" + text.encode("latin-1"))
    except UnicodeEncodeError:  # uncompressed, and in no particular language
        return _chunk(b"iTXt", key.encode() + b"\0" * 5 + text.encode())


def _filtered_rows(pixels: np.ndarray) -> np.ndarray:
    """Return each row as the number of its filter, its first pixel, and the differences from pixel to pixel."""
    rows, bands = pixels.reshape(len(pixels), -1), pixels.shape[2]
    filtered = np.empty((len(rows), 1 + rows.shape[1]), np.uint8)
    filtered[:, 0] = _LESS_THE_LEFT_PIXEL
    filtered[:, 1 : 1 + bands] = rows[:, :bands]
    np.subtract(rows[:, bands:], rows[:, :-bands], out=filtered[:, 1 + bands :])
    return filtered
