"""Check each line's channel 3 selector against its calibration views, which 3a sees as dark and 3b as cold."""

from dataclasses import replace

import numpy as np

from ...flags import UNCALIBRATED, Flag, flag_where, has
from ...notes import Code, Note
from ...platforms import SLOTS, Platform
from ...series import runs
from ..lines import SLOT_3A, SLOT_3B, SLOT_NEITHER, ScanLines

_CHECK = "channel 3 selector"
#: 3a reads about 40 counts in both views. 3b reads about 990 in space, and several hundred at least on the ICT.
_DARK_COUNTS, _COLD_COUNTS = (20, 100), (900, 1022)
#: The selector is uncertain for up to two lines at a real switch (KLM guide, 4.1.3).
_UNCERTAIN_LINES = 2
#: Channel 3 is never switched there and back within so many lines.
_MAX_UNSEEN_LINES = 20


def check_selector(lines: ScanLines, platform: Platform) -> tuple[ScanLines, Note]:
    """Return the lines with the channel 3 that their views show, and the comparison."""
    if "3a" not in platform.channels:
        flags = lines.flags & ~int(Flag.CHANNEL_3_TRANSITION)  # AAPP's records have the field all the same
        lines = replace(lines, slot_3=np.full_like(lines.slot_3, SLOT_3B), flags=flags)
        return lines, Note(_CHECK, Code.SKIPPED, f"{platform.name} has only one channel 3")

    usable = ~has(lines.flags, UNCALIBRATED)
    in_space, seen = _seen_in_views(lines, usable)
    between = np.where(usable, _between_equals(in_space), np.int8(SLOT_NEITHER))
    in_space, seen = (np.where(between == SLOT_NEITHER, slots, between) for slots in (in_space, seen))
    compared = (in_space != SLOT_NEITHER) & (lines.slot_3 != SLOT_NEITHER)
    if not compared.any():
        return lines, Note(_CHECK, Code.SKIPPED, "the file has no usable space view of channel 3")
    differs = compared & (in_space != lines.slot_3)
    switching = differs & _near_switch(in_space) & _near_switch(lines.slot_3)
    wrong = differs & ~switching & (seen == in_space)
    undecided = differs & ~switching & ~wrong
    slot_3 = np.select([switching, wrong], [np.int8(SLOT_NEITHER), seen], lines.slot_3)
    flags = lines.flags | flag_where(switching, Flag.CHANNEL_3_TRANSITION) | flag_where(wrong, Flag.CHANNEL_3_REPAIRED)
    check = _verdict(int(wrong.sum()), int(undecided.sum()), int((compared & ~switching).sum()))
    return replace(lines, slot_3=slot_3, flags=flags), check


def _verdict(wrong: int, undecided: int, total: int) -> Note:
    finding = f"it contradicts the space count on {wrong + undecided} of {total} lines"
    if undecided:
        return Note(
            _CHECK, Code.FAILED, f"{finding}, and is kept on {undecided} where the view of the ICT backs it", undecided
        )
    if wrong:
        return Note(_CHECK, Code.REPAIRED, f"{finding}, where the count is believed", wrong)
    return Note(_CHECK, Code.PASSED, f"it agrees with the space count on all {total} lines")


def _mostly_within(view: np.ndarray, limits: tuple[int, int]) -> np.ndarray:
    """Return the lines on which most samples of a view lie within the limits, so that bit errors do not matter."""
    samples = np.ascontiguousarray(view.T)
    inside = (samples >= limits[0]) & (samples <= limits[1])
    return inside.sum(axis=0, dtype=np.uint8) > len(samples) // 2


def _seen_in_views(lines: ScanLines, usable: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the channel that each line's space view shows, and the same where the view of the ICT allows it."""
    space, ict = lines.space_view(SLOTS["3b"]), lines.ict_view(SLOTS["3b"])
    dark, cold = usable & _mostly_within(space, _DARK_COUNTS), usable & _mostly_within(space, _COLD_COUNTS)
    in_space = np.select([dark, cold], [SLOT_3A, SLOT_3B], SLOT_NEITHER).astype(np.int8)
    lit_for_3a = dark & ~_mostly_within(ict, (0, _DARK_COUNTS[1]))
    dark_for_3b = cold & _mostly_within(ict, _DARK_COUNTS)
    return in_space, np.where(lit_for_3a | dark_for_3b, np.int8(SLOT_NEITHER), in_space)


def _between_equals(in_space: np.ndarray) -> np.ndarray:
    """Return, for a few lines without a view, the channel that shows on both sides of them; elsewhere neither."""
    between = np.full_like(in_space, SLOT_NEITHER)
    for start, stop in runs(in_space == SLOT_NEITHER):
        is_enclosed = start > 0 and stop < len(in_space) and stop - start <= _MAX_UNSEEN_LINES
        if is_enclosed and in_space[start - 1] == in_space[stop]:
            between[start:stop] = in_space[stop]
    return between


def _near_switch(slot_3: np.ndarray) -> np.ndarray:
    """Return the lines that have 3a on one side and 3b on the other, just beyond the lines that may be uncertain."""
    reach = _UNCERTAIN_LINES + 1
    padded = np.pad(slot_3, reach, mode="edge")
    before, after = padded[: -2 * reach], padded[2 * reach :]
    return (before != after) & (before != SLOT_NEITHER) & (after != SLOT_NEITHER)
