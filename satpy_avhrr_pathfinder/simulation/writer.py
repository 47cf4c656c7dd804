"""Write a recording as POD, KLM, AAPP or CMA Level 1b. It shares no layout with the reader, which it checks."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..calibration.constants.instrument import solar_band
from ..geolocation.angles import sun_vectors
from ..platforms import PLATFORMS, SOLAR_CHANNELS, THERMAL_CHANNELS
from ..sphere import AXES_KM, normalised
from .instrument import Recording
from .orbit import ground_verticals, scan_frames

_TYPES = {"LAC": (1, "LHRR"), "GAC": (2, "GHRR"), "HRPT": (3, "HRPT"), "FRAC": (13, "FRAC")}
_SYNC_WORDS = 6


@dataclass(frozen=True)
class Form:
    """The ways in which an archive can deliver one data set."""

    bits: int = 10
    channels: tuple[int, ...] = (1, 2, 3, 4, 5)
    archive_header: bool = False
    name_field: bytes | None = None  #: instead of the name in ASCII
    version: int = 5
    header_records: int = 1
    aapp_order: str = ""  #: < or > for AAPP's format
    cma: bool = False  #: the variant of AAPP's format in China's archive; set aapp_order to > with it
    aapp_exponents: tuple[int, int, int] = (9, 6, 6)  #: of AAPP's quadratic, linear and constant thermal terms
    clock_drift_ms: int | np.ndarray = 0  #: what the records' clock field holds, for all lines or for each
    clock_adjusted: bool | np.ndarray | None = None  #: likewise; by default as NOAA did at the time
    cloud_mask: np.ndarray | None = None  #: KLM's (line, pixel) classes 0 to 3; a line of 255 is one without a mask


def data_set_name(recording: Recording) -> str:
    start, end = recording.time[0].item(), recording.time[-1].item()
    kind, code = _TYPES[recording.kind][1], recording.platform.code
    return f"NSS.{kind}.{code}.D{start:%y%j.S%H%M}.E{end:%H%M}.B0706061.WI"


def write(recording: Recording, folder: Path, form: Form | None = None) -> Path:
    """Write the file under its usual name, and return its path."""
    form = form or Form()
    aapp_name = (
        f"hrpt_{recording.platform.name.lower().replace('-', '')}_{recording.time[0].item():%Y%m%d_%H%M}_07060.l1b"
    )
    if form.cma:
        satellite, start = recording.platform.name[-2:], recording.time[0].item()
        aapp_name = f"NA{satellite}_AVHRR_HRPT_L1_ORB_MLT_NUL_{start:%Y%m%d_%H%M}_1100M_PJ.L1B"
    path = Path(folder) / (aapp_name if form.aapp_order else data_set_name(recording))
    path.write_bytes(encode(recording, form))
    return path


def encode(recording: Recording, form: Form | None = None) -> bytes:
    """Return the bytes of the file."""
    form = form or Form()
    header, records = (_pod if _is_pod(recording, form) else _klm)(recording, form)
    if form.cma:
        _as_cma(recording, header, records)
    archive = _archive_header(recording, form, records) if form.archive_header else b""
    return b"".join([archive, header.data, records.data])


def _is_pod(recording: Recording, form: Form) -> bool:
    return recording.platform.family == "POD" and not form.aapp_order


class RecordBytes:
    """Records of one length, to be filled in field by field."""

    def __init__(self, count: int, size: int, order: str = ">") -> None:
        self.bytes, self.order = np.zeros((count, size), dtype=np.uint8), order

    def put(self, offset: int, kind: str, values: Any, scale: Any = 1) -> None:
        numbers = np.rint(np.asarray(values) * scale).astype(np.int64) if np.any(scale != 1) else np.asarray(values)
        data = np.ascontiguousarray(numbers.astype(self.order + kind).reshape(len(self.bytes), -1)).view(np.uint8)
        self.bytes[:, offset : offset + data.shape[1]] = data

    def text(self, offset: int, text: bytes) -> None:
        self.bytes[:, offset : offset + len(text)] = np.frombuffer(text, np.uint8)


def _packed(values: np.ndarray) -> np.ndarray:
    padded = np.pad(values, ((0, 0), (0, -values.shape[1] % 3)))
    first, second, third = (padded[:, place::3].astype(np.uint32) for place in range(3))
    return first << 20 | second << 10 | third


def _put_video(rows: RecordBytes, offset: int, recording: Recording, form: Form) -> None:
    values = recording.counts[:, :, [channel - 1 for channel in form.channels]].reshape(len(recording.counts), -1)
    if form.aapp_order or form.bits == 16:
        rows.put(offset, "u2", values)
    else:
        rows.put(offset, *(("u4", _packed(values)) if form.bits == 10 else ("u1", values >> 2)))


def _put_cloud_mask(rows: RecordBytes, status_offset: int, classes: np.ndarray) -> None:
    produced = classes.max(axis=1) < 4
    bits = np.dstack([classes >> 1 & 1, classes & 1]).reshape(len(classes), -1) * produced[:, np.newaxis]
    rows.put(status_offset, "u4", produced)
    rows.put(status_offset + 8, "u1", np.packbits(bits.astype(bool), axis=1))


def _calendar(time: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return year, day of the year and millisecond of the day."""
    year, day = time.astype("datetime64[Y]"), time.astype("datetime64[D]")
    return year.astype(int) + 1970, (day - year).astype(int) + 1, (time - day).astype(int)


def _name(recording: Recording, form: Form) -> bytes:
    return data_set_name(recording).encode() if form.name_field is None else form.name_field


def _clock_adjusted(recording: Recording, form: Form) -> np.ndarray:
    """Return the lines whose records say that their time is free of the clock's error."""
    time = recording.time
    if form.clock_adjusted is not None:
        return np.broadcast_to(form.clock_adjusted, time.shape)
    if recording.platform.family == "KLM":
        return time >= np.datetime64("2000-12-15")
    paused = (time >= np.datetime64("2001-01-03")) & (time < np.datetime64("2001-01-24T13:41"))
    return (time >= np.datetime64("2000-08-30")) & ~paused


def _sensor_angles_deg(recording: Recording) -> tuple[np.ndarray, np.ndarray]:
    """Return the satellite's zenith angle at the tie points, and its azimuth from the Sun's."""
    time = recording.truth["time"]  # a test may have damaged the recorded times and tie points
    frames = scan_frames(recording.elements, time)
    up = ground_verticals(frames, 24.0 + 40 * np.arange(51), 55.25 if recording.platform.name == "NOAA-16" else 55.37)
    ground_km = AXES_KM * normalised(AXES_KM * up)
    satellite = normalised(frames[:, 0, :, np.newaxis] - ground_km)
    sun = sun_vectors(time)[:, :, np.newaxis]
    zenith = np.arccos((satellite * up).sum(axis=1).clip(-1, 1))
    towards_satellite, towards_sun = (normalised(np.cross(up, body, axis=1)) for body in (satellite, sun))
    azimuth = np.arccos((towards_satellite * towards_sun).sum(axis=1).clip(-1, 1))
    return np.rad2deg(zenith), np.rad2deg(azimuth)


def _pod(recording: Recording, form: Form) -> tuple[np.ndarray, np.ndarray]:
    count, width, _ = recording.counts.shape
    gac = recording.kind == "GAC"
    unpacked = (448 + width * len(form.channels) * form.bits // 8 + 3) // 4 * 4
    size = (3220 if gac else 14800) if form.bits == 10 else unpacked
    year, day, millisecond = _calendar(recording.time)
    date = year % 100 * 512 + day

    rows = RecordBytes(count, size)
    rows.put(0, "u2", np.column_stack([recording.number, date]))
    rows.put(4, "u4", np.column_stack([millisecond, recording.quality]))
    rows.put(
        12, "i4", np.hstack([recording.solar[:, :2, :2], recording.thermal[:, :, 1::-1]]), np.array([2**30, 2**22])
    )
    rows.put(52, "u1", np.column_stack([recording.anchor_count, np.minimum(2 * recording.solar_zenith_deg, 255)]))
    rows.put(104, "i2", recording.anchors_deg, 128)
    rows.put(308, "u4", _packed(recording.telemetry))
    _put_video(rows, 448, recording, form)
    if form.bits == 10:
        rows.put(3196 if gac else 14124, "i2", 2 * form.clock_drift_ms + _clock_adjusted(recording, form))

    header = RecordBytes(1, size)
    header.put(0, "u1", [recording.platform.header_id, _TYPES[recording.kind][0] << 4])
    for offset, line in ((2, 0), (10, -1)):
        header.put(offset, "u2", date[line])
        header.put(offset + 2, "u4", millisecond[line])
    header.put(8, "u2", count)
    header.text(16, b"0706061")
    header.text(40, _name(recording, form) + b"  ")
    if recording.time[0] >= np.datetime64("1992-09-08"):  # the later two eras add an orbit, which no reader needs
        header.put(84, "u2", [year[0] % 100, day[0]])
        header.text(92, bytes(range(1, 49 if recording.time[0] >= np.datetime64("1994-11-16") else 97)))
    if not gac:
        return header.bytes, rows.bytes
    # Two scans fill a tape block. What fills up the header's block and the last one looks like a scan.
    filler = rows.bytes[[count // 2]]
    return np.vstack([header.bytes, filler]), np.vstack([rows.bytes, filler[: count % 2]])


def _klm(recording: Recording, form: Form) -> tuple[np.ndarray, np.ndarray]:
    count, width, _ = recording.counts.shape
    gac, aapp = recording.kind == "GAC", bool(form.aapp_order)
    unpacked = (1264 + width * len(form.channels) * form.bits // 8) // 8 * 8 + 8 + (272 if gac else 776)
    size = 22016 if aapp else (4608 if gac else 15872) if form.bits == 10 else unpacked
    year, day, millisecond = _calendar(recording.time)

    rows = RecordBytes(count, size, form.aapp_order or ">")
    rows.put(0, "u2", np.column_stack([recording.number, year, day]))
    rows.put(8, "u4", millisecond)
    rows.put(6, "i2", np.broadcast_to(form.clock_drift_ms, count))
    selector = np.array([1, 0, 2] if aapp else [0, 1, 2])[recording.mode_3]
    rows.put(12, "u2", selector + 2**14 * _clock_adjusted(recording, form))
    rows.put(24, "u4", recording.quality)
    for channel in range(3):
        scale = np.array([1e10, 1e7, 1e10, 1e7, 1] if aapp else [1e7, 1e6, 1e7, 1e6, 1])
        for offset in (48, 88):  # the operational set and the pre-launch one
            rows.put(offset + 60 * channel, "i4", recording.solar[:, channel], scale)
        thermal = recording.thermal[:, channel]
        exponents = form.aapp_exponents if aapp else (6, 6, 7 if channel and form.version >= 3 else 6)
        rows.put(228 + 24 * channel, "i4", thermal[:, ::-1] if aapp else thermal, 10.0 ** np.array(exponents))
    if aapp:
        rows.put(300, "i4", np.tile(form.aapp_exponents, (count, 1)))
    rows.put(326, "u2", recording.altitude_km, 10)
    rows.put(328, "i2", np.dstack([recording.solar_zenith_deg, *_sensor_angles_deg(recording)]), 100)
    rows.put(640, "i4", recording.anchors_deg, 10_000)
    rows.put(1056, "u2", recording.telemetry)
    if not recording.platform.sends_hrpt_frames:
        rows.put(1056, "u2", np.zeros((count, _SYNC_WORDS)))
    _put_video(rows, 1264, recording, form)
    if form.cloud_mask is not None:
        _put_cloud_mask(
            rows, (4048 if gac else 14976) if form.bits == 10 else size - (224 if gac else 728), form.cloud_mask
        )

    header = RecordBytes(1, size, rows.order)
    header.text(0, b"NSS ")
    header.put(4, "u2", [form.version, 2006, 318, size, size, form.header_records])
    header.text(22, _name(recording, form))
    header.put(72, "u2", [recording.platform.header_id, 0, _TYPES[recording.kind][0]])
    for offset, line in ((80, 0), (92, -1)):
        header.put(offset, "u4", (recording.time[line] - np.datetime64("1950")) // np.timedelta64(1, "D"))
        header.put(offset + 4, "u2", [year[line], day[line]])
        header.put(offset + 8, "u4", millisecond[line])
    header.put(116, "u4", 0b111111 << 8)
    header.put(128, "u2", [count, count])
    for index, (solar, name) in enumerate(zip(SOLAR_CHANNELS, THERMAL_CHANNELS, strict=True)):
        light = solar_band(recording.platform, solar) or solar_band(PLATFORMS["Metop-B"], solar)
        header.put(256 + 8 * index, "i4", light, np.array([10, 1000]))
        band = recording.constants.bands.get(name, recording.constants.bands["4"])
        inverse = [band.wavenumber_cm1, -band.band_offset_k / band.band_slope, 1 / band.band_slope]
        header.put(280 + 12 * index, "i4", inverse, np.array([1000 if index else 100, 1e5, 1e6]))
    return np.pad(header.bytes, ((0, form.header_records - 1), (0, 0))), rows.bytes


def _as_cma(recording: Recording, header_bytes: np.ndarray, record_bytes: np.ndarray) -> None:
    """Turn a big-endian AAPP file into one of China's archive."""
    header, rows, number = RecordBytes(1, 0), RecordBytes(0, 0), int(recording.platform.name[-2:])
    header.bytes, rows.bytes = header_bytes, record_bytes
    header.text(0, bytes(4))
    header.text(22, f"/N1BD/N{number}/NOAA{number}_AVHRR_CHINA_L1_{recording.time[0].item():%Y%m%d}_N".encode())
    header.put(72, "u2", {15: 7, 16: 3, 17: 11, 18: 13, 19: 15}[number])
    rows.put(12, "u2", recording.mode_3)
    rows.text(300, bytes(12))
    for index, name in enumerate(THERMAL_CHANNELS):
        header.put(280 + 12 * index, "i4", [recording.constants.bands[name].wavenumber_cm1], 100)
        gain, space = (recording.truth[f"{term}_{name}"] for term in ("gain", "space"))
        intercept = recording.constants.nonlinearity[name].space_radiance - gain * space
        rows.put(228 + 24 * index, "i4", np.column_stack([0 * gain, gain, intercept]), 1e6)


def _archive_header(recording: Recording, form: Form, records: np.ndarray) -> bytes:
    pod = _is_pod(recording, form)
    header = RecordBytes(1, 122 if pod else 512)
    header.bytes[:] = ord(" ")
    header.text(30, _name(recording, form))
    header.text(74, b"TALLALLALL ALL ALL    Y")
    header.text(97, bytes((b"\x00\x01" if pod else b"NY")[channel in form.channels] for channel in range(1, 21)))
    header.text(117, b"%02d" % form.bits)
    if not pod:
        total = len(records) + form.header_records + 1
        header.text(161, b"NOAA Level 1b v%d    %06d%06d" % (form.version, records.shape[1], total))
    return header.bytes.tobytes()
