"""Write a PNG file with ISA-L's deflate. Pillow's own search for filters and runs takes five times as long."""

import struct
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from isal import isal_zlib
from PIL import Image
from PIL.PngImagePlugin import PngInfo, putchunk

#: These three are from the PNG specification (W3C 2003), sections 5.2, 11.2.2 and 9.2.
_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_COLOUR_TYPES = {"L": 0, "RGB": 2, "LA": 4, "RGBA": 6}
_LESS_THE_LEFT_PIXEL = 1
_ISAL_LEVEL = 2
_CHUNK_BYTES = 2**20


def write_png(picture: Image.Image, path: Path, texts: Mapping[str, str]) -> None:
    """Write a picture, with the texts as its text chunks."""
    info = PngInfo()
    for key, text in texts.items():
        info.add_text(key, text)
    if picture.mode not in _COLOUR_TYPES:  # a user's enhancement may give a palette
        picture.save(path, "png", pnginfo=info)
        return
    packed = isal_zlib.compress(_filtered_rows(picture).data, _ISAL_LEVEL)
    with path.open("wb") as file:
        file.write(_SIGNATURE)
        bits, plain_methods = 8, (0, 0, 0)  # of compression, filtering and interlacing
        putchunk(file, b"IHDR", struct.pack(">2I5B", *picture.size, bits, _COLOUR_TYPES[picture.mode], *plain_methods))
        for kind, content, *_ in info.chunks:
            putchunk(file, kind, content)
        for start in range(0, len(packed), _CHUNK_BYTES):
            putchunk(file, b"IDAT", packed[start : start + _CHUNK_BYTES])
        putchunk(file, b"IEND", b"")


def _filtered_rows(picture: Image.Image) -> np.ndarray:
    """Return each row as the number of its filter, its first pixel, and the differences from pixel to pixel."""
    rows, bands = np.asarray(picture).reshape(picture.height, -1), len(picture.mode)
    filtered = np.empty((len(rows), 1 + rows.shape[1]), np.uint8)
    filtered[:, 0] = _LESS_THE_LEFT_PIXEL
    filtered[:, 1 : 1 + bands] = rows[:, :bands]
    np.subtract(rows[:, bands:], rows[:, :-bands], out=filtered[:, 1 + bands :])
    return filtered
