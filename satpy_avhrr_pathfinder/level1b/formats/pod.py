"""Decode POD records (TIROS-N to NOAA-14), as laid out in the NOAA Polar Orbiter Data User's Guide, chapters 2-3."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...flags import Flag
from ...notes import Code, Note
from ..layout import NO_TIME, TIE_POINTS, Format, Header, TiePoints, epoch_ms, full_year, view_fields
from ..lines import ScanLines, translate_bits, unfilled_as_nan
from ..names import stored_name
from ..source import Source
from .noaa import NoaaLayout, noaa_ids

POD = Format(
    "POD",
    "POD",
    noaa_ids("POD"),
    reliable_clock_field=False,
    # The header changed twice (POD guide, appendices K and L).
    pygac_headers=(("POD before 1992-09-08", "1992-09-07"), ("POD until 1994-11-15", "1994-11-15"), ("POD", "9999")),
)
# The three header eras agree on these fields, and the rest is not needed.
_HEADER = {
    "id": (0, "u1"),
    "type": (1, "u1"),
    "date": (2, "u2"),
    "ms": (4, "u4"),
    "lines": (8, "u2"),
    "end_date": (10, "u2"),
    "end_ms": (12, "u4"),
}
_RECORD = {
    "number": (0, "u2"),
    "date": (2, "u2"),
    "ms": (4, "u4"),
    "quality": (8, "u4"),
    "coefficients": (12, "(5,2)i4"),
    "tie_point_count": (52, "u1"),
    "solar_zenith": (53, "(51,)u1"),
    "tie_points": (104, "(51,2)i2"),
    "telemetry": (308, "(35,)u4"),
}
# POD guide, table 3.1.2.1-2. Bits 7 to 2 count the wrong bits of the frame sync.
_QUALITY_BITS: dict[Flag, tuple[int, ...]] = {
    Flag.DO_NOT_USE: (31, 24),
    Flag.NOT_CALIBRATED: (27,),
    Flag.NO_LOCATION: (26,),
    Flag.SYNC_ERROR: (28, 23, 22, 20, 19, 7, 6, 5, 4, 3, 2),
}
#: Before this, bits 18-16 do not reliably mean solar contamination.
_SUNLIT_BITS_FROM_MS = np.datetime64("1994-11-16", "ms").astype(np.int64)
#: The clock field follows the video and 20 bytes of further decimals of the solar zenith (POD guide, table 3.1.2.1-1).
_CLOCK_AFTER_VIDEO_BYTES = 20
#: Before this, the clock field holds junk (FIDUCEO).
_CLOCK_FIELD_FROM_MS = np.datetime64("2000-08-29", "ms").astype(np.int64)
#: In these days, NOAA wrote other fields over part of the video of LAC and HRPT files (POD guide, appendix L).
_OVERWRITTEN_STRIP_MS = np.array(["1992-09-08T17:00", "1992-09-25"], dtype="datetime64[ms]").astype(np.int64)
_ORBIT_MS = 6_200_000


@dataclass(frozen=True)
class PodLayout(NoaaLayout):
    """The records of a POD file."""

    format = POD
    video_offset = 448
    data_types = (1, 2, 3)

    @property
    def tie_points(self) -> TiePoints:
        return TiePoints(gac_pixel=3.5, gac_tie_point=23.5, step_deg=1 / 128, coarse=True, has_sensor_zenith=False)

    @property
    def record_bytes(self) -> int:
        if self.bits == 10:
            return 3220 if self.gac else 14800
        return 4 * -(-(self.video_offset + self.video_bytes) // 4)

    @property
    def block_bytes(self) -> int:
        """GAC was written two scans to a tape block, and the header has a block to itself."""
        return self.record_bytes * (2 if self.gac else 1)

    def scan_records(self, source: Source, header: Header) -> np.ndarray:
        records = super().scan_records(source, header)
        return records[:-1] if self._ends_in_filler(source, header) else records

    def _ends_in_filler(self, source: Source, header: Header) -> bool:
        """Return whether the last record only fills the tape block of an odd number of GAC scans."""
        count, spare = self.count_records(source.size)
        if not self.gac or count % 2:
            return False
        if spare or count >= header.announced_lines:
            return count == header.announced_lines + 1
        _, (before_ms, last_ms) = self.read_stamps(source, np.array([count - 2, count - 1]))  # perhaps an extract
        return bool(before_ms != NO_TIME and not 0 < last_ms - before_ms < _ORBIT_MS)

    def decode_stamps(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        records = view_fields(rows, _RECORD)
        return records["number"].astype(np.int64), _time_ms(records["date"], records["ms"])

    def decode_lines(self, rows: np.ndarray, header: Header) -> ScanLines:
        records, count = view_fields(rows, _RECORD), len(rows)
        number, time_ms = self.decode_stamps(rows)
        slope, intercept = records["coefficients"][..., 0] / 2**30, records["coefficients"][..., 1] / 2**22
        single_gain = [slope[:, :3], intercept[:, :3], slope[:, :3], intercept[:, :3], np.full((count, 3), 1024.0)]
        sunlit = (records["quality"][:, np.newaxis] & np.array([1 << 18, 1 << 17, 1 << 16])) != 0
        longitude, latitude = _tie_points_deg(records)
        return ScanLines(
            record=np.arange(count),
            number=number,
            time_ms=time_ms,
            flags=translate_bits(records["quality"], _QUALITY_BITS),
            routine=np.zeros(count, dtype=np.int32),
            noaa_sunlit=sunlit & (time_ms >= _SUNLIT_BITS_FROM_MS)[:, np.newaxis],
            noaa_perhaps_sunlit=np.zeros((count, 3), dtype=bool),
            slot_3=np.zeros(count, dtype=np.int8),
            longitude_deg=longitude,
            latitude_deg=latitude,
            solar_zenith_deg=_solar_zenith_deg(records),
            sensor_zenith_deg=np.broadcast_to(np.float32(np.nan), (count, TIE_POINTS)),
            clock_drift_ms=np.full(count, np.nan, dtype=np.float32),
            clock_adjusted=np.zeros(count, dtype=bool),
            telemetry=_unpack_words(records["telemetry"])[:, :103],
            solar=np.stack(single_gain, axis=-1),
            prelaunch=np.zeros((count, 3), dtype=bool),
            thermal=np.stack([intercept[:, 2:], slope[:, 2:], np.zeros((count, 3))], axis=-1),
            empty=np.zeros((count, 5), dtype=bool),
            stuck=np.zeros((count, 5), dtype=bool),
        )

    def with_clock_fields(self, lines: ScanLines, source: Source) -> ScanLines:
        """Return the lines with the clock field that lies behind their video. Unpacked records have none."""
        meaningful = lines.time_ms >= _CLOCK_FIELD_FROM_MS
        if self.bits != 10 or not meaningful.any():
            return lines
        within_record = self.video_offset + self.video_bytes + _CLOCK_AFTER_VIDEO_BYTES
        field = source.read_rows(self.offsets(lines.record) + within_record, 2).view(">i2")[:, 0]
        drift_ms = np.where(meaningful, field >> 1, np.nan).astype(np.float32)
        return replace(lines, clock_drift_ms=drift_ms, clock_adjusted=meaningful & (field & 1 == 1))

    def checked(self, source: Source, header: Header, lines: ScanLines) -> tuple[Self, ScanLines, list[Note]]:
        first, last = _OVERWRITTEN_STRIP_MS
        if self.gac or not first <= lines.time_ms[0] < last:
            return self, lines, []
        text = "NOAA's processing of September 1992 overwrote a strip of pixels near nadir"
        return self, lines, [Note("pixels", Code.DAMAGE, text)]


def headers(data: bytes) -> Iterator[tuple[NoaaLayout, Header]]:
    """Yield the header that ``data`` starts with, if it can be one."""
    if len(data) < 84:
        return
    fields = view_fields(np.frombuffer(data, np.uint8)[np.newaxis], _HEADER)[0]
    spacecraft_id, data_type = int(fields["id"]), int(fields["type"]) >> 4
    if 1 <= spacecraft_id <= 8 and 1 <= data_type <= 9:
        header = Header(
            spacecraft_id=spacecraft_id,
            data_type=data_type,
            start_ms=int(_time_ms(fields["date"], fields["ms"])),
            end_ms=int(_time_ms(fields["end_date"], fields["end_ms"])),
            announced_lines=int(fields["lines"]),
            name=stored_name(data[40:82]),
        )
        yield PodLayout(gac=data_type == 2), header


def _time_ms(date: np.ndarray, millisecond: np.ndarray) -> np.ndarray:
    """Return the time of a code with 7 bits of year, 9 of day and 27 of millisecond (POD guide, figure 2.0.4-1)."""
    date = date.astype(np.int64)
    return epoch_ms(full_year(date >> 9), date & 0x1FF, millisecond & 0x7FFFFFF)


def _unpack_words(words: np.ndarray) -> np.ndarray:
    """Return the three 10-bit values of each 32-bit word, in order."""
    native = words.astype(np.uint32)
    values = np.empty((*words.shape, 3), dtype=np.uint16)
    for place, shift in enumerate((20, 10, 0)):
        values[..., place] = (native >> shift) & 0x3FF
    return values.reshape(len(words), -1)


def _tie_points_deg(records: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the tie points' longitude and latitude."""
    degrees: np.ndarray = records["tie_points"].astype(np.float32)
    degrees /= 128
    degrees[np.arange(TIE_POINTS) >= records["tie_point_count"][:, np.newaxis]] = np.nan
    return degrees[..., 1], degrees[..., 0]


def _solar_zenith_deg(records: np.ndarray) -> np.ndarray:
    """Return the solar zenith angles.

    The byte is twice the angle, truncated (POD guide, appendix L), so a quarter of a degree is added.
    """
    degrees = unfilled_as_nan(records["solar_zenith"].astype(np.float32))
    degrees /= 2
    degrees += 0.25
    degrees[np.arange(TIE_POINTS) >= records["tie_point_count"][:, np.newaxis]] = np.nan
    return degrees
