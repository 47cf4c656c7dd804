"""Decode KLM records (NOAA-15 to Metop-C; NOAA KLM User's Guide, 8.3.1) and AAPP's variant of them."""

import numpy as np

from ..flags import Flag, flag_where
from .layout import Header, Layout, epoch_ms, view_fields
from .lines import SLOT_3A, SLOT_3B, SLOT_NEITHER, ScanLines, translate_bits, unfilled_as_nan
from .names import find_name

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
_COMMON_BITS: dict[Flag, tuple[int, ...]] = {Flag.NOT_CALIBRATED: (28,), Flag.NO_LOCATION: (27,)}
_KLM_BITS = {**_COMMON_BITS, Flag.DO_NOT_USE: (31, 0), Flag.SYNC_ERROR: (24, 23, 21, 20, 1)}
# AAPP leaves its other bits of reception uninitialised (NWPSAF-MF-UD-003, section 8).
_AAPP_BITS = {**_COMMON_BITS, Flag.DO_NOT_USE: (31,), Flag.SYNC_ERROR: (25, 1)}
_LINE_BITS: dict[Flag, tuple[int, ...]] = {
    Flag.NOT_CALIBRATED: (15, 13),
    Flag.NO_LOCATION: (7,),
    Flag.LOCATION_DOUBTFUL: (6, 5, 4),
}
_CLOCK_ADJUSTED_BIT = 1 << 14
_NOT_CALIBRATED_BIT = 1 << 7
#: Bits 15 to 12 of the navigation status, and their value on a line without a location.
_LOCATION_STATUS, _NOT_LOCATED = 0xF000, 0x2000
#: Bits 11 to 8, and their values where the attitude is out of tolerance, in the nominal mode of control or another.
_ATTITUDE_STATUS, _OUT_OF_TOLERANCE = 0x0F00, (0x0200, 0x0300)
#: AAPP's powers of ten for a2, a1 and a0. Lannion used others until 1999 (NWPSAF-MF-UD-003, avh_calir).
_AAPP_EXPONENTS, _EARLY_CMS_EXPONENTS = (9, 6, 6), (6, 6, 6)
_EARLY_CMS_UNTIL_MS = np.datetime64("1999-01-27T12:00", "ms").astype(np.int64)
_PLAUSIBLE_EXPONENTS = (3, 13)


def _time_ms(records: np.ndarray) -> np.ndarray:
    return epoch_ms(records["year"], records["day"], records["ms"])


def read_header(data: bytes, byte_order: str) -> Header | None:
    """Return the header that ``data`` starts with, if it can be one."""
    if len(data) < _HEADER_BYTES:
        return None
    header = view_fields(np.frombuffer(data, np.uint8)[np.newaxis], _HEADER, byte_order)[0]
    if not (0 <= header["version"] <= 10 and 1 <= header["type"] <= 20 and header["id"] < 256):
        return None
    thermal = header["thermal_bands"] / np.array([[1e2, 1e5, 1e6], [1e3, 1e5, 1e6], [1e3, 1e5, 1e6]])
    return Header(
        spacecraft_id=int(header["id"]),
        data_type=int(header["type"]),
        start_ms=int(_time_ms(header)),
        end_ms=int(epoch_ms(header["end_year"], header["end_day"], header["end_ms"])),
        announced_lines=int(header["lines"]),
        name=find_name(data[22:64]),
        site=data[:3].decode("latin-1"),
        version=int(header["version"]),
        header_records=int(header["header_records"]),
        solar_bands=tuple(map(tuple, (header["solar_bands"] / np.array([10, 1e3])).tolist())),
        thermal_bands=tuple(_band(*row) for row in thermal.tolist()),
    )


def _band(wavenumber: float, first: float, second: float) -> tuple[float, float, float]:
    """Headers hold T = k1 + k2 T*, with k1 negative. AAPP 1 to 4 held a and b themselves."""
    return (wavenumber, -first / second, 1 / second) if first < 0 < second else (wavenumber, first, second)


def read_stamps(rows: np.ndarray, layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """Return line number and time from at least the first 12 bytes of each record."""
    records = view_fields(rows, _RECORD, layout.byte_order)
    return records["number"].astype(np.int64), _time_ms(records)


def read_tie_points(rows: np.ndarray, layout: Layout, dtype: type) -> tuple[np.ndarray, np.ndarray]:
    """Return the tie points' longitude and latitude in degrees."""
    degrees: np.ndarray = view_fields(rows, _RECORD, layout.byte_order)["tie_points"].astype(dtype)
    degrees /= 10_000
    return degrees[..., 1], degrees[..., 0]


def _zenith_angles_deg(records: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the solar and the sensor zenith angles."""
    stored = records["angles"].astype(np.int16)  # bytes are swapped far quicker in one piece
    solar, sensor = (unfilled_as_nan(stored[..., angle].astype(np.float32)) for angle in (0, 1))
    solar /= 100
    sensor /= 100
    return solar, np.abs(sensor, out=sensor)


def _solar(records: np.ndarray, aapp: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the solar coefficients, and where the pre-launch set stands in for the operational one."""
    operational = records["solar"][:, :, 0].astype(np.float64)
    if not aapp:
        return operational / np.array([1e7, 1e6, 1e7, 1e6, 1]), np.zeros(operational.shape[:2], dtype=bool)
    prelaunch = operational[..., 4] == 0
    stored = np.where(prelaunch[..., np.newaxis], records["solar"][:, :, 2], operational)
    stored[..., 2] %= 2**32  # the high slope overflows a signed word
    return stored / np.array([1e10, 1e7, 1e10, 1e7, 1]), prelaunch


def _aapp_exponents(records: np.ndarray, header: Header) -> np.ndarray:
    """Return (line, 3): the powers of ten that each record states, or the documented ones where it states none."""
    early = header.site == "CMS" and header.start_ms < _EARLY_CMS_UNTIL_MS
    stated = records["aapp_exponents"]
    lowest, highest = _PLAUSIBLE_EXPONENTS
    plausible = ((stated >= lowest) & (stated <= highest)).all(axis=1, keepdims=True)
    return np.where(plausible, stated, _EARLY_CMS_EXPONENTS if early else _AAPP_EXPONENTS)


def _thermal(records: np.ndarray, aapp: bool, header: Header) -> np.ndarray:
    stored = records["thermal"][:, :, 0].astype(np.float64)
    if aapp:  # which leaves the calibration quality uninitialised
        highest_power_first = stored / 10.0 ** _aapp_exponents(records, header)[:, np.newaxis]
        return highest_power_first[..., ::-1]
    stored[(records["calibration_quality"] & _NOT_CALIBRATED_BIT) != 0] = 0
    quadratic = 1e7 if header.version >= 3 else 1e6
    return stored / np.array([[1e6, 1e6, 1e6], [1e6, 1e6, quadratic], [1e6, 1e6, quadratic]])


def _flags(records: np.ndarray, aapp: bool) -> np.ndarray:
    flags = translate_bits(records["quality"], _AAPP_BITS if aapp else _KLM_BITS)
    flags |= translate_bits(records["line_quality"], _LINE_BITS)
    flags |= flag_where(records["wrong_sync_bits"] > 0, Flag.SYNC_ERROR)
    flags |= flag_where(records["navigation_status"] & _LOCATION_STATUS == _NOT_LOCATED, Flag.NO_LOCATION)
    tilted = np.isin(records["navigation_status"] & _ATTITUDE_STATUS, _OUT_OF_TOLERANCE)
    flags |= flag_where(tilted, Flag.LOCATION_DOUBTFUL)
    return flags


def read_lines(rows: np.ndarray, layout: Layout, header: Header) -> ScanLines:
    """Decode everything in front of the video."""
    records, aapp = view_fields(rows, _RECORD, layout.byte_order), layout.format == "AAPP"
    number, time_ms = read_stamps(rows, layout)
    selectors = [SLOT_3A, SLOT_3B] if aapp else [SLOT_3B, SLOT_3A]
    slot_3 = np.array([*selectors, SLOT_NEITHER, SLOT_NEITHER], dtype=np.int8)[records["scan_bits"] & 3]
    flags = _flags(records, aapp) | flag_where(slot_3 == SLOT_NEITHER, Flag.CHANNEL_3_TRANSITION)
    sunlight = records["quality"][:, np.newaxis] >> np.array([6, 4, 2]) & (0 if aapp else 3)
    longitude, latitude = read_tie_points(rows, layout, np.float32)
    solar, prelaunch = _solar(records, aapp)
    solar_zenith_deg, sensor_zenith_deg = _zenith_angles_deg(records)
    return ScanLines(
        record=np.arange(len(rows)),
        number=number,
        time_ms=time_ms,
        flags=flags,
        routine=np.zeros(len(rows), dtype=np.int32),
        noaa_sunlit=sunlight == 1,
        noaa_perhaps_sunlit=sunlight > 1,
        slot_3=slot_3,
        longitude_deg=longitude,
        latitude_deg=latitude,
        solar_zenith_deg=solar_zenith_deg,
        sensor_zenith_deg=sensor_zenith_deg,
        clock_drift_ms=records["clock_drift"].astype(np.float32),
        clock_adjusted=(records["scan_bits"] & _CLOCK_ADJUSTED_BIT) != 0,
        telemetry=records["telemetry"].astype(np.uint16),
        solar=solar,
        prelaunch=prelaunch,
        thermal=_thermal(records, aapp, header),
        empty=np.zeros((len(rows), 5), dtype=bool),
        stuck=np.zeros((len(rows), 5), dtype=bool),
    )
