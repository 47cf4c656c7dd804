"""Decode POD records (TIROS-N to NOAA-14), as laid out in the NOAA Polar Orbiter Data User's Guide, chapters 2-3."""

from dataclasses import replace

import numpy as np

from ..flags import Flag
from .layout import TIE_POINTS, Header, Layout, epoch_ms, full_year, view_fields
from .lines import ScanLines, translate_bits, unfilled_as_nan
from .names import find_name
from .source import Source
from .unpack import unpack_words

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


def _time_ms(date: np.ndarray, millisecond: np.ndarray) -> np.ndarray:
    """The date has 7 bits of year and 9 of day, and the millisecond has 27 (POD guide, figure 2.0.4-1)."""
    date = date.astype(np.int64)
    return epoch_ms(full_year(date >> 9), date & 0x1FF, millisecond & 0x7FFFFFF)


def read_header(data: bytes) -> Header | None:
    """Return the header that ``data`` starts with, if it can be one."""
    if len(data) < 84:
        return None
    header = view_fields(np.frombuffer(data, np.uint8)[np.newaxis], _HEADER)[0]
    spacecraft_id, data_type = int(header["id"]), int(header["type"]) >> 4
    if not (1 <= spacecraft_id <= 8 and 1 <= data_type <= 9):
        return None
    return Header(
        spacecraft_id=spacecraft_id,
        data_type=data_type,
        start_ms=int(_time_ms(header["date"], header["ms"])),
        end_ms=int(_time_ms(header["end_date"], header["end_ms"])),
        announced_lines=int(header["lines"]),
        name=find_name(data[40:82]),
    )


def read_stamps(rows: np.ndarray, layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """Return line number and time from at least the first 12 bytes of each record."""
    records = view_fields(rows, _RECORD)
    return records["number"].astype(np.int64), _time_ms(records["date"], records["ms"])


def read_tie_points(rows: np.ndarray, layout: Layout, dtype: type) -> tuple[np.ndarray, np.ndarray]:
    """Return the tie points' longitude and latitude in degrees."""
    records = view_fields(rows, _RECORD)
    degrees: np.ndarray = records["tie_points"].astype(dtype)
    degrees /= 128
    degrees[np.arange(TIE_POINTS) >= records["tie_point_count"][:, np.newaxis]] = np.nan
    return degrees[..., 1], degrees[..., 0]


def _solar_zenith_deg(records: np.ndarray) -> np.ndarray:
    """The byte is twice the angle, cut off and not rounded (POD guide, appendix L), so a quarter degree is added."""
    degrees = unfilled_as_nan(records["solar_zenith"].astype(np.float32))
    degrees /= 2
    degrees += 0.25
    degrees[np.arange(TIE_POINTS) >= records["tie_point_count"][:, np.newaxis]] = np.nan
    return degrees


def with_clock_fields(lines: ScanLines, source: Source, layout: Layout) -> ScanLines:
    """Return the lines with the clock field that lies behind their video. Unpacked records have none."""
    meaningful = lines.time_ms >= _CLOCK_FIELD_FROM_MS
    if layout.bits != 10 or not meaningful.any():
        return lines
    within_record = layout.video_offset + layout.video_bytes + _CLOCK_AFTER_VIDEO_BYTES
    field = source.read_rows(layout.offsets(lines.record) + within_record, 2).view(">i2")[:, 0]
    drift_ms = np.where(meaningful, field >> 1, np.nan).astype(np.float32)
    return replace(lines, clock_drift_ms=drift_ms, clock_adjusted=meaningful & (field & 1 == 1))


def read_lines(rows: np.ndarray, layout: Layout, header: Header) -> ScanLines:
    """Decode everything in front of the video."""
    records, count = view_fields(rows, _RECORD), len(rows)
    number, time_ms = read_stamps(rows, layout)
    slope, intercept = records["coefficients"][..., 0] / 2**30, records["coefficients"][..., 1] / 2**22
    single_gain = [slope[:, :3], intercept[:, :3], slope[:, :3], intercept[:, :3], np.full((count, 3), 1024.0)]
    sunlit = (records["quality"][:, np.newaxis] & np.array([1 << 18, 1 << 17, 1 << 16])) != 0
    longitude, latitude = read_tie_points(rows, layout, np.float32)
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
        telemetry=unpack_words(records["telemetry"])[:, :103],
        solar=np.stack(single_gain, axis=-1),
        prelaunch=np.zeros((count, 3), dtype=bool),
        thermal=np.stack([intercept[:, 2:], slope[:, 2:], np.zeros((count, 3))], axis=-1),
        empty=np.zeros((count, 5), dtype=bool),
        stuck=np.zeros((count, 5), dtype=bool),
    )
