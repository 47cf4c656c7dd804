"""Decode KLM records (NOAA-15 to Metop-C; NOAA KLM User's Guide, 8.3.1)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...flags import Flag, flag_where
from ..layout import NO_TIME, Format, Header, epoch_ms, view_fields
from ..lines import SLOT_3A, SLOT_3B, SLOT_NEITHER, ScanLines, translate_bits, unfilled_as_nan
from ..names import stored_name
from ..source import Source
from .noaa import NoaaLayout, noaa_ids

KLM = Format("KLM", "KLM", noaa_ids("KLM"))
_HEADER = {
    "version": (4, "u2"),
    "header_records": (14, "u2"),
    "id": (72, "u2"),
    "type": (76, "u2"),
    "year": (84, "u2"),
    "day": (86, "u2"),
    "ms": (88, "u4"),
    "end_year": (96, "u2"),
    "end_day": (98, "u2"),
    "end_ms": (100, "u4"),
    "lines": (128, "u2"),
    "solar_bands": (256, "(3,2)i4"),
    "thermal_bands": (280, "(3,3)i4"),
}
_HEADER_BYTES = 348
_RECORD = {
    "number": (0, "u2"),
    "year": (2, "u2"),
    "day": (4, "u2"),
    "clock_drift": (6, "i2"),
    "ms": (8, "u4"),
    "scan_bits": (12, "u2"),
    "quality": (24, "u4"),
    "line_quality": (28, "u4"),
    "calibration_quality": (32, "(3,)u2"),
    "wrong_sync_bits": (38, "u2"),
    "solar": (48, "(3,3,5)i4"),
    "thermal": (228, "(3,2,3)i4"),
    "aapp_exponents": (300, "(3,)i4"),
    "navigation_status": (312, "u4"),
    "angles": (328, "(51,3)i2"),
    "tie_points": (640, "(51,2)i4"),
    "telemetry": (1056, "(103,)u2"),
}
_LINE_BITS: dict[Flag, tuple[int, ...]] = {
    Flag.NOT_CALIBRATED: (15, 13),
    Flag.NO_LOCATION: (7,),
    Flag.LOCATION_DOUBTFUL: (6, 5, 4),
}
_CLOCK_ADJUSTED_BIT = 1 << 14
NOT_CALIBRATED_BIT = 1 << 7
#: Bits 15 to 12 of the navigation status, and their value on a line without a location.
_LOCATION_STATUS, _NOT_LOCATED = 0xF000, 0x2000
#: Bits 11 to 8, and their values where the attitude is out of tolerance, in the nominal mode of control or another.
_ATTITUDE_STATUS, _OUT_OF_TOLERANCE = 0x0F00, (0x0200, 0x0300)
#: The first version that has a cloud mask, and where that begins in the trailer behind the video.
_CLOUD_MASK_VERSION, _CLOUD_MASK_IN_TRAILER = 4, 56


@dataclass(frozen=True)
class KlmLayout(NoaaLayout):
    """The records of a KLM file. The formats that descend from it replace its class variables and a few methods."""

    format = KLM
    video_offset = 1264
    #: What the selector's values 0 and 1 stand for.
    selectors: ClassVar[tuple[int, int]] = (SLOT_3B, SLOT_3A)
    quality_bits: ClassVar[dict[Flag, tuple[int, ...]]] = {
        Flag.DO_NOT_USE: (31, 0),
        Flag.NOT_CALIBRATED: (28,),
        Flag.NO_LOCATION: (27,),
        Flag.SYNC_ERROR: (24, 23, 21, 20, 1),
    }
    marks_sunlight: ClassVar[bool] = True

    version: int = 0

    @property
    def edition(self) -> str:
        return f"{self.format.name}, version {self.version}"

    @property
    def _trailer_offset(self) -> int:
        return 8 * ((self.video_offset + self.video_bytes) // 8 + 1)

    @property
    def record_bytes(self) -> int:
        if self.bits == 10:
            return 4608 if self.gac else 15872
        return self._trailer_offset + (272 if self.gac else 776)

    @property
    def cloud_mask_offset(self) -> int | None:
        return self._trailer_offset + _CLOUD_MASK_IN_TRAILER if self.version >= _CLOUD_MASK_VERSION else None

    def scan_records(self, source: Source, header: Header) -> np.ndarray:
        records = super().scan_records(source, header)
        further_headers = records[: min(max(header.header_records - 1, 0), len(records) - 1)]
        dated = self.read_stamps(source, further_headers)[1] != NO_TIME
        return records[np.argmax(np.append(dated, True)) :]

    def decode_stamps(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        records = view_fields(rows, _RECORD, self.byte_order)
        return records["number"].astype(np.int64), _time_ms(records)

    def decode_lines(self, rows: np.ndarray, header: Header) -> ScanLines:
        records = view_fields(rows, _RECORD, self.byte_order)
        number, time_ms = self.decode_stamps(rows)
        slot_3 = np.array([*self.selectors, SLOT_NEITHER, SLOT_NEITHER], dtype=np.int8)[records["scan_bits"] & 3]
        flags = translate_bits(records["quality"], self.quality_bits)
        flags |= translate_bits(records["line_quality"], _LINE_BITS) | navigation_flags(records["navigation_status"])
        flags |= flag_where(records["wrong_sync_bits"] > 0, Flag.SYNC_ERROR)
        flags |= flag_where(slot_3 == SLOT_NEITHER, Flag.CHANNEL_3_TRANSITION)
        sunlight = sunlight_codes(records["quality"]) * self.marks_sunlight
        degrees: np.ndarray = records["tie_points"].astype(np.float32)
        degrees /= 10_000
        solar, prelaunch = self.solar_coefficients(records)
        solar_zenith_deg, sensor_zenith_deg = zenith_angles_deg(records["angles"])
        return ScanLines(
            record=np.arange(len(rows)),
            number=number,
            time_ms=time_ms,
            flags=flags,
            routine=np.zeros(len(rows), dtype=np.int32),
            noaa_sunlit=sunlight == 1,
            noaa_perhaps_sunlit=sunlight > 1,
            slot_3=slot_3,
            longitude_deg=degrees[..., 1],
            latitude_deg=degrees[..., 0],
            solar_zenith_deg=solar_zenith_deg,
            sensor_zenith_deg=sensor_zenith_deg,
            clock_drift_ms=records["clock_drift"].astype(np.float32),
            clock_adjusted=(records["scan_bits"] & _CLOCK_ADJUSTED_BIT) != 0,
            telemetry=records["telemetry"].astype(np.uint16),
            solar=solar,
            prelaunch=prelaunch,
            thermal=self.thermal_coefficients(records, header),
            empty=np.zeros((len(rows), 5), dtype=bool),
            stuck=np.zeros((len(rows), 5), dtype=bool),
        )

    def solar_coefficients(self, records: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the solar coefficients, and where the pre-launch set stands in for the operational one."""
        operational = records["solar"][:, :, 0] / np.array([1e7, 1e6, 1e7, 1e6, 1])
        return operational, np.zeros(operational.shape[:2], dtype=bool)

    def thermal_coefficients(self, records: np.ndarray, header: Header) -> np.ndarray:
        """Return (line, channel, term), with the constant term first."""
        stored = records["thermal"][:, :, 0].astype(np.float64)
        stored[(records["calibration_quality"] & NOT_CALIBRATED_BIT) != 0] = 0
        quadratic = 1e7 if self.version >= 3 else 1e6
        return stored / np.array([[1e6, 1e6, 1e6], [1e6, 1e6, quadratic], [1e6, 1e6, quadratic]])


def headers(data: bytes) -> Iterator[tuple[NoaaLayout, Header]]:
    """Yield the header that ``data`` starts with, if it can be one."""
    if header := read_header(data, ">"):
        yield KlmLayout(gac=header.data_type == 2, version=int.from_bytes(data[4:6])), header


def read_header(data: bytes, byte_order: str, wavenumber_scales: tuple[float, ...] = (1e2, 1e3, 1e3)) -> Header | None:
    """Return the header of KLM's kind that ``data`` starts with, if it can be one."""
    if len(data) < _HEADER_BYTES:
        return None
    header = view_fields(np.frombuffer(data, np.uint8)[np.newaxis], _HEADER, byte_order)[0]
    if not (0 <= header["version"] <= 10 and 1 <= header["type"] <= 20 and header["id"] < 256):
        return None
    thermal = header["thermal_bands"] / np.array([[scale, 1e5, 1e6] for scale in wavenumber_scales])
    return Header(
        spacecraft_id=int(header["id"]),
        data_type=int(header["type"]),
        start_ms=int(_time_ms(header)),
        end_ms=int(epoch_ms(header["end_year"], header["end_day"], header["end_ms"])),
        announced_lines=int(header["lines"]),
        name=stored_name(data[22:64]),
        site=data[:3].decode("latin-1"),
        header_records=int(header["header_records"]),
        solar_bands=tuple(map(tuple, (header["solar_bands"] / np.array([10, 1e3])).tolist())),
        thermal_bands=tuple(_band(*row) for row in thermal.tolist()),
    )


def _time_ms(records: np.ndarray) -> np.ndarray:
    return epoch_ms(records["year"], records["day"], records["ms"])


def _band(wavenumber: float, first: float, second: float) -> tuple[float, float, float]:
    """Return the wavenumber, a and b. Headers hold T = k1 + k2 T*, with k1 negative; AAPP 1 to 4 held a and b."""
    return (wavenumber, -first / second, 1 / second) if first < 0 < second else (wavenumber, first, second)


def zenith_angles_deg(angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the solar and the sensor zenith angle, which are the first two of each tie point's stored angles."""
    stored = angles.astype(np.int16)  # bytes are swapped far quicker in one piece
    solar, sensor = (unfilled_as_nan(stored[..., angle].astype(np.float32)) for angle in (0, 1))
    solar /= 100
    sensor /= 100
    return solar, np.abs(sensor, out=sensor)


def sunlight_codes(quality: np.ndarray) -> np.ndarray:
    """Return (line, thermal channel): 0 where the producer found no sunlight, 1 where it did, and 3 if unsure."""
    return quality[:, np.newaxis] >> np.array([6, 4, 2]) & 3


def navigation_flags(status: np.ndarray) -> np.ndarray:
    """Return our flags for the word of the navigation status."""
    tilted = np.isin(status & _ATTITUDE_STATUS, _OUT_OF_TOLERANCE)
    unlocated = status & _LOCATION_STATUS == _NOT_LOCATED
    return flag_where(unlocated, Flag.NO_LOCATION) | flag_where(tilted, Flag.LOCATION_DOUBTFUL)
