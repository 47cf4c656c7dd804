"""Unpack counts from 8-bit, 10-bit and 16-bit video."""

import numpy as np

from .layout import Layout

_SHIFTS = (20, 10, 0)


def unpack_words(words: np.ndarray) -> np.ndarray:
    """Return the three 10-bit values of each 32-bit word, in order."""
    native = words.astype(np.uint32)
    values = np.empty((*words.shape, 3), dtype=np.uint16)
    for place, shift in enumerate(_SHIFTS):
        values[..., place] = (native >> shift) & 0x3FF
    return values.reshape(len(words), -1)


def unpack_counts(records: np.ndarray, layout: Layout, slot: int, width: int | None = None) -> np.ndarray:
    """Return a slot's pixels, or the first ``width``, as float32 counts on the 10-bit scale; NaN if absent."""
    width = width or layout.width
    if slot not in layout.slots:
        return np.full((len(records), width), np.nan, dtype=np.float32)
    if layout.bits == 10:
        word, place = np.divmod(5 * np.arange(width, dtype=np.int32) + slot, 3)
        values = records.view(">i4").take(layout.video_offset // 4 + word, axis=1, mode="wrap").astype(np.int32)
        values >>= 20 - 10 * place
        values &= 0x3FF
        return values.astype(np.float32)
    video = records[:, layout.video_offset : layout.video_offset + width * len(layout.slots) * layout.bits // 8]
    words = video if layout.bits == 8 else video.view(layout.byte_order + "u2")
    counts = words[:, layout.slots.index(slot) :: len(layout.slots)].astype(np.float32)
    if layout.bits == 8:
        return 4 * counts + 1.5  # the two lowest bits were cut off, and 1.5 is their mean
    counts[(counts > 1023) | ((counts == 0) & (layout.format == "AAPP"))] = np.nan
    return counts
