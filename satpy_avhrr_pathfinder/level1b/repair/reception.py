"""Find what poor reception did to the lines: wrong bits in the frame sync, pure noise, and flat video."""

from dataclasses import replace

import numpy as np

from ...flags import Flag, flag_where, has
from ...notes import Code, Note
from ...platforms import SLOTS, Platform
from ..layout import FRAME_SYNC, Layout
from ..lines import SLOT_NEITHER, ScanLines
from ..source import Source

_CHECK = "frame sync"
_WORD_BITS = 10
_SET_BITS = np.array([word.bit_count() for word in range(1 << _WORD_BITS)], dtype=np.uint8)
#: Random counts step by more than this from one pixel to the next in 65 % of cases. Bit errors of 1e-2 do it in 4 %,
#: and broken cloud does not do it in all channels at once.
_WILD_STEP_COUNTS = 200
_RANDOM_SHARE, _SOUND_SHARE = 0.45, 0.15
#: A line is judged in parts, since the signal may fade or return within it.
_PARTS = 8
#: Several pixels. No scene gives zero in all their channels.
_TAIL_BYTES = 24


def mark_noise(lines: ScanLines, source: Source, layout: Layout) -> ScanLines:
    """Return the lines with ``PURE_NOISE`` on those whose video is random.

    Only suspects are read: lines with a fault in their sync or a wild space view, lines after which the reception
    breaks off, and their neighbours.
    """
    out_of_sync = (_wrong_sync_bits(lines) > 0) | has(lines.flags, Flag.SYNC_ERROR)
    space_steps = np.abs(np.diff(lines.space_view(SLOTS["4"]).T.astype(np.int32), axis=0))
    suspects = out_of_sync | (space_steps > _WILD_STEP_COUNTS).any(axis=0)
    breaks_off = np.append(np.diff(lines.number) != 1, True)
    wild_share = np.zeros((len(lines), _PARTS))
    for chosen, rows in layout.whole_records(source, lines.record, _with_neighbours(suspects | breaks_off)):
        wild_share[chosen] = _wild_share(rows, layout)
    random_parts = (wild_share > _RANDOM_SHARE).sum(axis=1)
    wholly = random_parts == _PARTS
    # Where reception is sound, noise in a part of the scan is the instrument's, and is masked pixel by pixel.
    fades = breaks_off & np.insert(wild_share[:-1].max(axis=1) < _SOUND_SHARE, 0, False)
    noise = (random_parts > 0) & (_with_neighbours(wholly) | out_of_sync | fades)
    return replace(
        lines,
        flags=np.where(noise, lines.flags & ~int(Flag.CHANNEL_3_TRANSITION) | int(Flag.PURE_NOISE), lines.flags),
        noaa_sunlit=lines.noaa_sunlit & ~noise[:, np.newaxis],
        noaa_perhaps_sunlit=lines.noaa_perhaps_sunlit & ~noise[:, np.newaxis],
        slot_3=np.where(noise, np.int8(SLOT_NEITHER), lines.slot_3),
    )


def check_sync(lines: ScanLines, platform: Platform) -> tuple[ScanLines, Note]:
    """Return the lines with ``SYNC_ERROR`` on those whose frame sync has wrong bits, and the comparison."""
    compared = _sync_is_filled(lines) & ~lines.at_unusable_end
    if not platform.sends_hrpt_frames:
        return lines, Note(_CHECK, Code.SKIPPED, f"{platform.name} has no sync words")
    if not compared.any():
        return lines, Note(_CHECK, Code.SKIPPED, "the file leaves the sync words unfilled")

    wrong_bits = _wrong_sync_bits(lines)
    noise = compared & (wrong_bits > 0) & has(lines.flags, Flag.PURE_NOISE)
    kept = compared & (wrong_bits > 0) & ~noise
    lines = replace(lines, flags=lines.flags | flag_where(wrong_bits > 0, Flag.SYNC_ERROR))
    bits, total = _WORD_BITS * len(FRAME_SYNC), compared.sum()
    findings = []
    if kept.any():
        findings.append(f"up to {wrong_bits[kept].max()} of {bits} bits are wrong on {kept.sum()} of {total} lines")
    if noise.any():
        findings.append(f"it is lost on {noise.sum()} of {total} lines, which hold noise and are masked")
    if not findings:
        return lines, Note(_CHECK, Code.PASSED, f"all {bits} bits are right on all {total} lines")
    return lines, Note(_CHECK, Code.FAILED if kept.any() else Code.REPAIRED, ", and ".join(findings))


def _sync_words(lines: ScanLines) -> np.ndarray:
    """Return (word, line), in which order numpy is quick to reduce over the words."""
    return np.ascontiguousarray(lines.telemetry[:, : len(FRAME_SYNC)].T)


def _sync_is_filled(lines: ScanLines) -> np.ndarray:
    """Return the lines whose record holds a frame sync.

    Six equal words are a filler. But if they are not zero and most lines have a sync, the receiver was stuck.
    """
    words = _sync_words(lines)
    varied = (words != words[0]).any(axis=0)
    return varied | (words[0] != 0) if 2 * varied.sum() > len(varied) else varied


def _wrong_sync_bits(lines: ScanLines) -> np.ndarray:
    """Return how many bits of each line's frame sync are wrong; none where the words are unfilled."""
    differing = _sync_words(lines) ^ np.array(FRAME_SYNC, dtype=np.uint16)[:, np.newaxis]
    wrong_bits = _SET_BITS[differing % (1 << _WORD_BITS)].sum(axis=0)
    return np.where(_sync_is_filled(lines), wrong_bits, 0)


def _with_neighbours(chosen: np.ndarray) -> np.ndarray:
    padded = np.pad(chosen, 1)
    return padded[:-2] | chosen | padded[2:]


def _wild_share(rows: np.ndarray, layout: Layout) -> np.ndarray:
    """Return, for each whole record and part of its video, the share of wild steps. It is 1 if every bit is set."""
    steps_in_part = (layout.width - 1) // _PARTS
    wild_share = np.zeros((len(rows), _PARTS))
    all_ones = np.ones(len(rows), dtype=bool)
    for slot in layout.slots:
        counts = layout.stored_words(rows, slot, _PARTS * steps_in_part + 1) % (1 << _WORD_BITS)
        wild = np.abs(np.diff(counts.astype(np.int16), axis=1)) > _WILD_STEP_COUNTS
        wild_share += wild.reshape(len(rows), _PARTS, steps_in_part).mean(axis=2) / len(layout.slots)
        all_ones &= (counts == (1 << _WORD_BITS) - 1).all(axis=1)
    return np.where(all_ones[:, np.newaxis], 1.0, wild_share)


def flag_flat_channels(lines: ScanLines, platform: Platform) -> ScanLines:
    """Return the lines with a flag where a channel that should be at work stays at one end of the scale."""
    flags = lines.flags.copy()
    for channel in platform.channels:
        flat = lines.without_signal(channel)
        flags |= flag_where(flat & lines.empty[:, SLOTS[channel]], Flag.EMPTY_CHANNEL)
        flags |= flag_where(flat & lines.stuck[:, SLOTS[channel]], Flag.STUCK_CHANNEL)
    return replace(lines, flags=flags)


def ends_in_zeros(source: Source, layout: Layout, records: np.ndarray) -> np.ndarray:
    """Return which records break off inside their video, as where a transfer stopped in a file of the full size."""
    offsets = layout.offsets(records) + layout.video_offset + layout.video_bytes - _TAIL_BYTES
    return source.read_rows(offsets, _TAIL_BYTES).max(axis=1) == 0
