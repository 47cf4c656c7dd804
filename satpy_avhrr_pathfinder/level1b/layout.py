"""Where things are in a Level 1b file, and what its header says."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

ALL_SLOTS = (0, 1, 2, 3, 4)
TIE_POINTS = 51
AAPP_RECORD_BYTES = 22016
DAY_MS = 86_400_000
#: Stands for a time whose fields are out of range.
NO_TIME = -1
#: Times that differ by less are those of one scan. It is a quarter of the shortest time between two.
TIME_TOLERANCE_MS = 40
#: The bytes that hold a record's number and time, in every layout.
STAMP_BYTES = 12
#: The first six words of every HRPT minor frame (POD guide, table 3.1.2.1-4).
FRAME_SYNC = (644, 367, 860, 413, 527, 149)


@dataclass(frozen=True)
class Layout:
    """The arrangement of the scan records. ``format`` is POD, KLM or AAPP; ``bits`` is 8, 10 (packed) or 16."""

    format: str
    gac: bool
    bits: int = 10
    slots: tuple[int, ...] = ALL_SLOTS
    byte_order: str = ">"
    archive_bytes: int = 0
    #: The length of the header block, where it does not go by the length of these records.
    header_bytes: int | None = None

    @property
    def width(self) -> int:
        return 409 if self.gac else 2048

    @property
    def period_ms(self) -> float:
        return 500.0 if self.gac else 1000 / 6

    @property
    def video_offset(self) -> int:
        return 448 if self.format == "POD" else 1264

    @property
    def video_bytes(self) -> int:
        values = self.width * len(self.slots)
        return 4 * -(-values // 3) if self.bits == 10 else values * self.bits // 8

    @property
    def record_bytes(self) -> int:
        if self.format == "AAPP":
            return AAPP_RECORD_BYTES
        video_end = self.video_offset + self.video_bytes
        if self.format == "POD":
            return (3220 if self.gac else 14800) if self.bits == 10 else 4 * -(-video_end // 4)
        if self.bits == 10:
            return 4608 if self.gac else 15872
        return 8 * (video_end // 8 + 1) + (272 if self.gac else 776)

    @property
    def block_bytes(self) -> int:
        """POD GAC was written two scans to a tape block, and the header has a block to itself."""
        return self.record_bytes * (2 if self.format == "POD" and self.gac else 1)

    @property
    def data_offset(self) -> int:
        return self.archive_bytes + (self.header_bytes or self.block_bytes)

    def count_records(self, file_bytes: int) -> tuple[int, int]:
        """Return how many whole records follow the header, and the bytes that are left over."""
        return divmod(file_bytes - self.data_offset, self.record_bytes)

    def offsets(self, records: np.ndarray) -> np.ndarray:
        """Return where the given records start."""
        return self.data_offset + records.astype(np.int64) * self.record_bytes


@dataclass(frozen=True)
class Header:
    """What is used of the data set header. None of it is trusted without a check."""

    spacecraft_id: int
    data_type: int
    start_ms: int
    end_ms: int
    announced_lines: int
    name: str
    site: str = ""
    #: How an archive header says that the lines were chosen: by "time", by "area", "somehow", or not at all.
    selection: str = ""
    version: int = 0
    header_records: int = 1
    #: For channels 1, 2, 3a: in-band irradiance (W m-2) and equivalent width (um). KLM only.
    solar_bands: tuple[tuple[float, ...], ...] = ()
    #: For channels 3b, 4, 5: wavenumber (cm-1) and a, b of T* = a + b T. KLM only.
    thermal_bands: tuple[tuple[float, ...], ...] = ()


def view_fields(rows: np.ndarray, fields: dict[str, tuple[int, Any]], byte_order: Any = ">") -> np.ndarray:
    """View rows of bytes as records with the named (offset, type) fields, leaving out those beyond a row's end."""
    return rows.view(_record_type(tuple(fields.items()), rows.shape[1], byte_order))[:, 0]


@cache
def _record_type(fields: tuple[tuple[str, tuple[int, Any]], ...], size: int, byte_order: Any) -> np.dtype:
    kept = {name: (at, kind) for name, (at, kind) in fields if at + np.dtype(kind).itemsize <= size}
    offsets, formats = zip(*kept.values(), strict=True)
    dtype = np.dtype({"names": list(kept), "formats": list(formats), "offsets": list(offsets), "itemsize": size})
    return dtype.newbyteorder(byte_order)


def epoch_ms(year: Any, day: Any, millisecond: Any) -> np.ndarray:
    """Return milliseconds since 1970, or ``NO_TIME`` where a field is out of range."""
    year, day, millisecond = (np.asarray(value, dtype=np.int64) for value in (year, day, millisecond))
    valid = (year >= 1978) & (year < 2070) & (day >= 1) & (day <= 365 + (year % 4 == 0)) & (millisecond < DAY_MS)
    days = (year - 1970) * 365 + (year - 1969) // 4 + day - 1
    return np.where(valid, days * DAY_MS + millisecond, NO_TIME)


def full_year(year_of_century: Any) -> Any:
    """Return the year that two digits stand for. Some producers counted on past 99, so that 100 is 2000."""
    return year_of_century + np.where(year_of_century >= 70, 1900, 2000)
