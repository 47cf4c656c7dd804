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


def unpack_counts(records: np.ndarray, layout: Layout, slot: int) -> np.ndarray:
    """Return one slot of whole scan records as float32 counts on the 10-bit scale; NaN where there is no count."""
    counts = np.empty((len(records), layout.width), dtype=np.float32)
    video = records[:, layout.video_offset : layout.video_offset + layout.video_bytes]
    if slot not in layout.slots:
        counts[:] = np.nan
    elif layout.bits == 10:
        # Three pixels fill five words, so every third pixel has this slot at the same place in every fifth word.
        words = video.view(">u4")
        for pixel in range(3):
            word, place = divmod(5 * pixel + slot, 3)
            target = counts[:, pixel::3]
            values = words[:, word::5][:, : target.shape[1]].astype(np.int32)
            values >>= _SHIFTS[place]
            values &= 0x3FF
            target[:] = values
    elif layout.bits == 8:
        # The two lowest bits were cut off: 1.5 is their mean.
        np.multiply(video[:, layout.slots.index(slot) :: len(layout.slots)], np.float32(4), out=counts)
        counts += np.float32(1.5)
    else:
        counts[:] = video.view(layout.byte_order + "u2")[:, layout.slots.index(slot) :: len(layout.slots)]
        counts[counts > 1023] = np.nan
        if layout.format == "AAPP":
            counts[counts == 0] = np.nan
    return counts
