"""Unpack counts from 8-bit, 10-bit and 16-bit video."""

import numpy as np

from ..platforms import SLOTS
from .layout import Layout

_SHIFTS = (20, 10, 0)
MAX_COUNT = 1023


def unpack_words(words: np.ndarray) -> np.ndarray:
    """Return the three 10-bit values of each 32-bit word, in order."""
    native = words.astype(np.uint32)
    values = np.empty((*words.shape, 3), dtype=np.uint16)
    for place, shift in enumerate(_SHIFTS):
        values[..., place] = (native >> shift) & 0x3FF
    return values.reshape(len(words), -1)


def stored_counts(records: np.ndarray, layout: Layout, slot: int, width: int | None = None) -> np.ndarray:
    """Return a slot's pixels, or the first ``width``, as unchecked integers on the 10-bit scale."""
    width = width or layout.width
    if layout.bits == 10:
        word, place = np.divmod(5 * np.arange(width, dtype=np.int32) + slot, 3)
        values = records.view(">i4").take(layout.video_offset // 4 + word, axis=1, mode="wrap").astype(np.int32)
        values >>= 20 - 10 * place
        values &= 0x3FF
        return values
    video = records[:, layout.video_offset : layout.video_offset + width * len(layout.slots) * layout.bits // 8]
    words = video if layout.bits == 8 else video.view(layout.byte_order + "u2")
    values = words[:, layout.slots.index(slot) :: len(layout.slots)].astype(np.int32)
    return values << 2 if layout.bits == 8 else values


def top_count(layout: Layout) -> int:
    """Return the highest value that ``stored_counts`` gives for a sound word."""
    return MAX_COUNT & ~3 if layout.bits == 8 else MAX_COUNT


def unpack_counts(records: np.ndarray, layout: Layout, slot: int) -> np.ndarray:
    """Return a slot's pixels as float32 counts on the 10-bit scale.

    Parameters
    ----------
    records
        Whole scan records, as rows of bytes.
    layout
        Their arrangement.
    slot
        The position of the channel among a pixel's five values.

    Returns
    -------
    numpy.ndarray
        (line, pixel), with NaN where the file has no count.
    """
    if slot not in layout.slots:
        return np.full((len(records), layout.width), np.nan, dtype=np.float32)
    stored = stored_counts(records, layout, slot)
    counts = stored.astype(np.float32)
    if layout.bits == 8:
        counts += 1.5  # the two lowest bits were cut off, and this is their mean
    if layout.bits == 16:
        counts[(stored > MAX_COUNT) | ((stored == 0) & (layout.format == "AAPP"))] = np.nan
    if stored.size and stored.min() == 0 and _can_tell_lost_pixels(layout):
        lines = np.flatnonzero(stored.min(axis=1) == 0)
        counts[lines] = np.where(_lost_pixels(records[lines], layout), np.nan, counts[lines])
    return counts


def _can_tell_lost_pixels(layout: Layout) -> bool:
    """A hot scene can bring a thermal channel to zero, so one such channel alone proves nothing."""
    return len(layout.slots) > 1 or layout.slots[0] in (SLOTS["1"], SLOTS["2"])


def _lost_pixels(records: np.ndarray, layout: Layout) -> np.ndarray:
    """Return the pixels that are zero in every channel, and those in which such zeros begin or end."""
    zero = [stored_counts(records, layout, slot) == 0 for slot in layout.slots]
    blank = np.logical_and.reduce(zero)
    lost = blank.copy()
    lost[:, :-1] |= blank[:, 1:] & zero[-1][:, :-1]
    lost[:, 1:] |= blank[:, :-1] & zero[0][:, 1:]
    return lost
