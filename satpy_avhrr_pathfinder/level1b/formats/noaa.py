"""What NOAA's formats and their variants share: records of one length, with the counts of each pixel side by side."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from ...flags import Flag, flag_where
from ...platforms import PLATFORMS, SLOTS
from ..layout import ALL_SLOTS, KINDS, MAX_COUNT, Header, Layout
from ..lines import ScanLines
from ..source import Source

#: The bytes that hold a record's number and time, and those that hold its first pixel.
_STAMP_BYTES, _FIRST_PIXEL_BYTES = 12, 12


def noaa_ids(family: str) -> dict[str, tuple[int | str, ...]]:
    """Return the IDs that NOAA gives the satellites of one family."""
    return {name: (platform.header_id,) for name, platform in PLATFORMS.items() if platform.family == family}


@dataclass(frozen=True)
class NoaaLayout(Layout):
    """A header block, and then the scan records."""

    #: The header's data types that are AVHRR's.
    data_types: ClassVar[tuple[int, ...]] = tuple(KINDS)
    zero_is_missing: ClassVar[bool] = False

    #: The length of the header block, where it does not go by the length of these records.
    header_bytes: int | None = None

    @property
    def description(self) -> str:
        parts = [self.edition, "10-bit packed" if self.bits == 10 else f"{self.bits}-bit"]
        return ", ".join([*parts, "archive header"] if self.archive_bytes else parts)

    @property
    def edition(self) -> str:
        """The format's name, with its version if it has several."""
        return self.format.name

    @property
    def block_bytes(self) -> int:
        return self.record_bytes

    @property
    def data_offset(self) -> int:
        return self.archive_bytes + (self.header_bytes or self.block_bytes)

    def count_records(self, file_bytes: int) -> tuple[int, int]:
        return divmod(file_bytes - self.data_offset, self.record_bytes)

    def offsets(self, records: np.ndarray) -> np.ndarray:
        return self.data_offset + records.astype(np.int64) * self.record_bytes

    def variants(self, slots: tuple[int, ...]) -> list[Self]:
        """Return the layouts that an archive can make of this one, given the slots that an archive header states."""
        stated = [replace(self, bits=size, slots=slots) for size in (8, 16)]
        # Placeholder slots mark a subset that nothing describes; they never equal what a header stated.
        subsets = [ALL_SLOTS, *((-1,) * count for count in (4, 3, 2, 1))]
        others = [replace(self, bits=size, slots=subset) for subset in subsets for size in (8, 16)]
        return list(dict.fromkeys([self, *stated, *others]))

    def with_full_header(self) -> list[Self]:
        """Return this layout with headers as long as the records of all channels (POD guide, 2.1.1)."""
        if self.bits == 10:
            return []
        full = [replace(self, slots=ALL_SLOTS, bits=bits) for bits in (10, self.bits, 16)]
        lengths = dict.fromkeys([*(item.block_bytes for item in full), *(item.record_bytes for item in full)])
        # A block that is shorter by whole records would pass its filler for a scan.
        usual = (self.record_bytes, self.block_bytes)
        return [replace(self, header_bytes=length) for length in lengths if length not in usual]

    @abstractmethod
    def decode_stamps(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return line number and time from at least the first 12 bytes of each record."""

    @abstractmethod
    def decode_lines(self, rows: np.ndarray, header: Header) -> ScanLines:
        """Decode everything in front of the video."""

    def read_stamps(self, source: Source, records: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.decode_stamps(source.read_rows(self.offsets(records), _STAMP_BYTES))

    def read_lines(self, source: Source, header: Header, records: np.ndarray) -> ScanLines:
        rows = source.read_rows(self.offsets(records), self.video_offset + _FIRST_PIXEL_BYTES)
        flat = self._at_ends(rows, 1)  # only the records that begin at an end of the scale are read whole
        for chosen, whole in self.whole_records(source, records, np.asarray(flat.any(axis=(0, 2)))):
            flat[:, chosen] = self._at_ends(whole, self.width)
        lines, (empty, stuck) = self.decode_lines(rows, header), flat
        no_video = flag_where(empty.sum(axis=1) == len(self.slots), Flag.NO_VIDEO)
        return replace(lines, record=records, flags=lines.flags | no_video, empty=empty, stuck=stuck)

    def _at_ends(self, rows: np.ndarray, width: int) -> np.ndarray:
        """Return (zero or top, line, slot): where the first so many pixels all lie at that end of the scale."""
        found = np.zeros((2, len(rows), len(ALL_SLOTS)), dtype=bool)
        for slot in self.slots:
            counts = self.stored_words(rows, slot, width)
            found[:, :, slot] = ~counts.any(axis=1), (counts == self._top_count).all(axis=1)
        return found

    def stored_words(self, rows: np.ndarray, slot: int, width: int | None = None) -> np.ndarray:
        width = width or self.width
        if self.bits == 10:
            word, place = np.divmod(5 * np.arange(width, dtype=np.int32) + slot, 3)
            values = rows.view(">i4").take(self.video_offset // 4 + word, axis=1, mode="wrap").astype(np.int32)
            values >>= 20 - 10 * place
            values &= 0x3FF
            return values
        video = rows[:, self.video_offset : self.video_offset + width * len(self.slots) * self.bits // 8]
        words = video if self.bits == 8 else video.view(self.byte_order + "u2")
        values = words[:, self.slots.index(slot) :: len(self.slots)].astype(np.int32)
        return values << 2 if self.bits == 8 else values

    @property
    def _top_count(self) -> int:
        return MAX_COUNT & ~3 if self.bits == 8 else MAX_COUNT

    def saturated(self, rows: np.ndarray, slot: int) -> np.ndarray:
        stored = self.stored_words(rows, slot)
        return (stored == 0) | (stored == self._top_count)

    def counts(self, rows: np.ndarray, slot: int) -> np.ndarray:
        if slot not in self.slots:
            return np.full((len(rows), self.width), np.nan, dtype=np.float32)
        stored = self.stored_words(rows, slot)
        counts = stored.astype(np.float32)
        if self.bits == 8:
            counts += 1.5  # the two lowest bits were cut off, and this is their mean
        if self.bits == 16:
            counts[(stored > MAX_COUNT) | ((stored == 0) & self.zero_is_missing)] = np.nan
        # A hot scene can bring a thermal channel to zero, so one such channel alone does not show a loss.
        shows_losses = len(self.slots) > 1 or slot in (SLOTS["1"], SLOTS["2"])
        if stored.size and stored.min() == 0 and shows_losses:
            lines = np.flatnonzero(stored.min(axis=1) == 0)
            counts[lines] = np.where(self._lost_pixels(rows[lines]), np.nan, counts[lines])
        return counts

    def _lost_pixels(self, rows: np.ndarray) -> np.ndarray:
        """Return the pixels that are zero in every channel, and those in which such zeros begin or end."""
        zero = [self.stored_words(rows, slot) == 0 for slot in self.slots]
        blank = np.logical_and.reduce(zero)
        lost = blank.copy()
        lost[:, :-1] |= blank[:, 1:] & zero[-1][:, :-1]
        lost[:, 1:] |= blank[:, :-1] & zero[0][:, 1:]
        return lost
