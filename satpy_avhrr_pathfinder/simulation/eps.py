"""Write a recording as EUMETSAT's EPS native Level 1B. It shares no layout with the reader: each checks the other."""

from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from ..calibration.constants.instrument import solar_band
from ..geolocation.angles import sun_vectors
from ..platforms import PLATFORMS, SOLAR_CHANNELS, THERMAL_CHANNELS
from ..sphere import AXES_KM, normalised, to_degrees
from .instrument import Recording
from .orbit import ground_verticals, scan_frames
from .writer import RecordBytes

_SPACECRAFT = {"Metop-A": "M02", "Metop-B": "M01", "Metop-C": "M03"}
_SOLAR_SCALES, _THERMAL_SCALES = np.array([1e7, 1e6, 1e7, 1e6, 1]), np.array([1e6, 1e6, 1e9])
#: The keys of the main header in their order, with the widths of their values.
_MAIN_HEADER = (
    ("PRODUCT_NAME " + " ".join(f"PARENT_PRODUCT_NAME_{number}" for number in range(1, 5)), 67),
    ("INSTRUMENT_ID", 4),
    ("INSTRUMENT_MODEL PRODUCT_TYPE", 3),
    ("PROCESSING_LEVEL", 2),
    ("SPACECRAFT_ID", 3),
    ("SENSING_START SENSING_END SENSING_START_THEORETICAL SENSING_END_THEORETICAL", 15),
    ("PROCESSING_CENTRE", 4),
    ("PROCESSOR_MAJOR_VERSION PROCESSOR_MINOR_VERSION FORMAT_MAJOR_VERSION FORMAT_MINOR_VERSION", 5),
    ("PROCESSING_TIME_START PROCESSING_TIME_END", 15),
    ("PROCESSING_MODE DISPOSITION_MODE", 1),
    ("RECEIVING_GROUND_STATION", 3),
    ("RECEIVE_TIME_START RECEIVE_TIME_END", 15),
    ("ORBIT_START ORBIT_END", 5),
    ("ACTUAL_PRODUCT_SIZE", 11),
    ("STATE_VECTOR_TIME", 18),
    ("SEMI_MAJOR_AXIS ECCENTRICITY INCLINATION PERIGEE_ARGUMENT RIGHT_ASCENSION MEAN_ANOMALY", 11),
    ("X_POSITION Y_POSITION Z_POSITION X_VELOCITY Y_VELOCITY Z_VELOCITY EARTH_SUN_DISTANCE_RATIO", 11),
    ("LOCATION_TOLERANCE_RADIAL LOCATION_TOLERANCE_CROSSTRACK LOCATION_TOLERANCE_ALONGTRACK", 11),
    ("YAW_ERROR ROLL_ERROR PITCH_ERROR", 11),
    ("SUBSAT_LATITUDE_START SUBSAT_LONGITUDE_START SUBSAT_LATITUDE_END SUBSAT_LONGITUDE_END", 11),
    ("LEAP_SECOND", 2),
    ("LEAP_SECOND_UTC", 15),
    ("TOTAL_RECORDS TOTAL_MPHR TOTAL_SPHR TOTAL_IPR TOTAL_GEADR TOTAL_GIADR TOTAL_VEADR TOTAL_VIADR TOTAL_MDR", 6),
    ("COUNT_DEGRADED_INST_MDR COUNT_DEGRADED_PROC_MDR", 6),
    ("COUNT_DEGRADED_INST_MDR_BLOCKS COUNT_DEGRADED_PROC_MDR_BLOCKS", 6),
    ("DURATION_OF_PRODUCT MILLISECONDS_OF_DATA_PRESENT MILLISECONDS_OF_DATA_MISSING", 8),
    ("SUBSETTED_PRODUCT", 1),
)
#: The main and the secondary header, two pointers, and the two records of constants.
_FRONT_BYTES = 3307 + 143 + 2 * 27 + 130 + 240


@dataclass(frozen=True)
class EpsForm:
    """The choices that the specification leaves to the producer, or that no real file has settled."""

    tie_points: int = 103  #: or 51. GAC always has 51.
    gac_tie_pixel: float = 4.0  #: or 4.5, as in NOAA's files
    block_lines: int = 1  #: the thermal coefficients are means over blocks of so many lines
    coefficient_set: int | None = 0  #: in which the applied coefficients are stored. With None, all sets are zero.
    coefficient_error: float = 0.0  #: the stored slopes are larger than the applied ones by this share
    truncated: bool = False  #: the radiances are cut off, and not rounded
    wraps: bool = False  #: a radiance that is too large for its word wraps round, and is not clipped
    cloud_flags: np.ndarray | int = 0


def product_name(recording: Recording) -> str:
    start, end = (f"{time.item():%Y%m%d%H%M%S}Z" for time in recording.truth["time"][[0, -1]])
    spacecraft = _SPACECRAFT.get(recording.platform.name, f"N{recording.platform.name[-2:]}")
    return f"AVHR_{'GAC' if recording.kind == 'GAC' else 'xxx'}_1B_{spacecraft}_{start}_{end}_N_O_{end}"


def write_eps(recording: Recording, folder: Path, form: EpsForm | None = None) -> Path:
    """Write the product under its usual name, and return its path."""
    path = Path(folder) / product_name(recording)
    path.write_bytes(encode_eps(recording, form))
    return path


def encode_eps(recording: Recording, form: EpsForm | None = None) -> bytes:
    """Return the bytes of the product. A dummy record stands wherever the line numbers skip."""
    form = form or EpsForm()
    scans, parts = scan_records(recording, form), []
    edges = [0, *np.flatnonzero(np.diff(recording.number) > 1) + 1, len(scans)]
    for start, stop in pairwise(edges):
        if start:
            parts.append(_records((8, 13, 1, 2), 21, *recording.time[[[start - 1], [start]]]).bytes.tobytes())
        parts.append(scans[start:stop].tobytes())
    return b"".join([front_records(recording, form, len(scans) + len(edges) - 2, sum(map(len, parts))), *parts])


def _records(kind: tuple[int, int, int, int], size: int, start: np.ndarray, end: np.ndarray) -> RecordBytes:
    """Return a record for each start time, empty but for its generic header."""
    rows = RecordBytes(len(start), size)
    rows.text(0, bytes(kind) + size.to_bytes(4))
    for offset, time in ((8, start), (14, end)):
        day, millisecond = np.divmod((time - np.datetime64("2000-01-01", "ms")).astype(np.int64), 86_400_000)
        rows.put(offset, "u2", day)
        rows.put(offset + 2, "u4", millisecond)
    return rows


def _solar_bands(recording: Recording) -> np.ndarray:
    """Return each solar channel's irradiance and width, with more digits than the product stores."""
    platforms = recording.platform, PLATFORMS["Metop-B"]
    return np.array([solar_band(platforms[0], name) or solar_band(platforms[1], name) for name in SOLAR_CHANNELS])


def _stored_points(recording: Recording, form: EpsForm) -> tuple[int, np.ndarray]:
    """Return the tie points' spacing in pixels, and their samples between those of the first and the last pixel."""
    if recording.kind == "GAC":
        return 8, 1.5 + 5 * np.r_[0, form.gac_tie_pixel + 8 * np.arange(51), 408]
    spacing, first = (20, 4) if form.tie_points == 103 else (40, 24)
    return spacing, np.r_[0.0, first + spacing * np.arange(form.tie_points), 2047]


def front_records(recording: Recording, form: EpsForm, records: int, record_bytes: int) -> bytes:
    """Return all that precedes so many scan and dummy records, which take so many bytes together."""
    name, span = product_name(recording), recording.truth["time"][[[0], [-1]]]
    instrument, kind, level, spacecraft, start, end, mode, disposition, _ = name.split("_")
    (first_latitude, first_longitude), (last_latitude, last_longitude) = np.rint(
        1000 * recording.anchors_deg[[0, -1], 25]
    ).astype(int)
    values = {
        "PRODUCT_NAME": name,
        "INSTRUMENT_ID": instrument,
        "PRODUCT_TYPE": kind,
        "PROCESSING_LEVEL": level,
        "SPACECRAFT_ID": spacecraft,
        "SENSING_START": start,
        "SENSING_END": end,
        "FORMAT_MAJOR_VERSION": 10,
        "PROCESSING_MODE": mode,
        "DISPOSITION_MODE": disposition,
        "ORBIT_START": 7060,
        "ACTUAL_PRODUCT_SIZE": _FRONT_BYTES + record_bytes,
        "SUBSAT_LATITUDE_START": first_latitude,
        "SUBSAT_LONGITUDE_START": first_longitude,
        "SUBSAT_LATITUDE_END": last_latitude,
        "SUBSAT_LONGITUDE_END": last_longitude,
        **{"TOTAL_RECORDS": records + 6, "TOTAL_MPHR": 1, "TOTAL_SPHR": 1, "TOTAL_IPR": 2, "TOTAL_GIADR": 2},
        "TOTAL_MDR": records,
        "DURATION_OF_PRODUCT": int((span[1] - span[0])[0].astype(np.int64)),
    }
    main = [(key, values.get(key, "x" * width), width) for keys, width in _MAIN_HEADER for key in keys.split()]
    secondary = [
        ("SRC_DATA_QUAL", "0" * 16, 16),
        ("EARTH_VIEWS_PER_SCANLINE", recording.counts.shape[1], 5),
        ("NAV_SAMPLE_RATE", _stored_points(recording, form)[0], 3),
    ]
    front = []
    for record_kind, lines in (((1, 0, 0, 2), main), ((2, 4, 0, 3), secondary)):
        text = "".join(f"{key:30}= {value:>{width}}\n" for key, value, width in lines).encode()
        front.append(_records(record_kind, 20 + len(text), *span))
        front[-1].text(20, text)
    for target, offset in (((5, 4, 1), _FRONT_BYTES - 370), ((8, 4, 2), _FRONT_BYTES)):
        front.append(_records((3, 0, 0, 2), 27, *span))
        front[-1].text(20, bytes(target) + offset.to_bytes(4))

    constants = _records((5, 4, 1, 3), 130, *span)
    terms = [[prt.d0, prt.d1, prt.d2, prt.d3, prt.d4, 0] for prt in recording.constants.prts]
    constants.put(34, "i2", terms, 10.0 ** np.arange(2, 18, 3))
    constants.put(82, "i2", _solar_bands(recording), np.array([10, 1000]))
    for index, band in enumerate(recording.constants.bands[name] for name in THERMAL_CHANNELS):
        inverse = [band.wavenumber_cm1, -band.band_offset_k / band.band_slope, 1 / band.band_slope]
        constants.put(94 + 12 * index, "i4", inverse, np.array([1000 if index else 100, 1e5, 1e6]))
    return b"".join(rows.bytes.tobytes() for rows in (*front, constants, _records((5, 4, 2, 2), 240, *span)))


def scan_records(recording: Recording, form: EpsForm) -> np.ndarray:
    """Return the scan records, as rows of bytes."""
    count, width, _ = recording.counts.shape
    samples = _stored_points(recording, form)[1]
    navigation = 24 + 10 * width
    calibration = navigation + 52 + 16 * (len(samples) - 2)
    trailer = calibration + 268 + 2 * width
    duration = np.timedelta64(499 if recording.kind == "GAC" else 166, "ms")
    rows = _records((8, 4, 2, 4), trailer + 92, recording.time, recording.time + duration)
    rows.put(22, "i2", np.full(count, width))

    block = np.arange(count) // form.block_lines
    thermal = np.add.reduceat(recording.thermal, np.arange(0, count, form.block_lines))[block]
    thermal /= np.bincount(block)[block, np.newaxis, np.newaxis]
    rows.put(24, "i2", _radiance_words(recording, thermal, form))
    _put_navigation(rows, navigation, recording, samples)
    rows.put(calibration, "u4", recording.quality)
    if form.coefficient_set is not None:
        error = 1 + form.coefficient_error
        solar = recording.solar * _SOLAR_SCALES * [error, 1, error, 1, 1]
        rows.put(calibration + 16 + 60 * form.coefficient_set, "i4", np.rint(solar).transpose(0, 2, 1))
        highest_power_first = np.rint(thermal * _THERMAL_SCALES * [1, error, 1])[..., ::-1]
        rows.put(calibration + 196 + 36 * (form.coefficient_set % 2), "i4", highest_power_first.transpose(0, 2, 1))
    rows.put(calibration + 268, "u2", np.broadcast_to(form.cloud_flags, (count, width)))

    frame = recording.telemetry[:, :20].copy()
    frame[:, 6] = recording.mode_3 == 1
    if recording.platform.sends_hrpt_frames:
        of_day_ms = (recording.time - recording.time.astype("datetime64[D]")).astype(np.int64)
        frame[:, 9:12] = np.column_stack([640 + (of_day_ms >> 20), of_day_ms >> 10 & 1023, of_day_ms & 1023])
    else:
        frame[:, :6] = 0
    rows.put(trailer, "u2", frame)
    rows.put(trailer + 42, "u2", 0xFF00 + 128 * (recording.mode_3 > 0))  # in a transition, it contradicts the ID word
    return rows.bytes


def _radiance_words(recording: Recording, thermal: np.ndarray, form: EpsForm) -> np.ndarray:
    """Return (line, slot, pixel): the counts, calibrated with the recording's own coefficients."""
    words = np.zeros((len(recording.counts), 5, recording.counts.shape[1]), dtype=np.int16)
    irradiances_w_m2, is_3a = _solar_bands(recording)[:, 0], recording.mode_3[:, np.newaxis] == 1
    for slot in range(5):
        counts, radiance = recording.counts[..., slot].astype(np.float64), np.zeros(1)
        if slot >= 2:
            a0, a1, a2 = thermal[:, slot - 2].T[..., np.newaxis]
            radiance = a0 + counts * (a1 + counts * a2)
        if slot <= 2:
            slope, intercept, high_slope, high_intercept, switch = recording.solar[:, slot].T[..., np.newaxis]
            albedo = np.where(counts <= switch, slope * counts + intercept, high_slope * counts + high_intercept)
            radiance = np.where(is_3a | (slot < 2), albedo * irradiances_w_m2[slot] / (100 * np.pi), radiance)
        steps = (np.trunc if form.truncated else np.rint)(radiance * (1e4 if slot == 2 else 1e2)).astype(np.int64)
        words[:, slot] = steps if form.wraps else steps.clip(-(2**15), 2**15 - 1)
    return words


def _put_navigation(rows: RecordBytes, offset: int, recording: Recording, samples: np.ndarray) -> None:
    time = recording.truth["time"]
    frames = scan_frames(recording.elements, time)
    up = ground_verticals(frames, samples, 55.25 if recording.platform.name == "NOAA-16" else 55.37)
    satellite = normalised(frames[:, 0, :, np.newaxis] - AXES_KM * normalised(AXES_KM * up))
    sun = sun_vectors(time)[:, :, np.newaxis]
    east = normalised(np.stack([-up[:, 1], up[:, 0], 0 * up[:, 2]], axis=1))
    north = np.cross(up, east, axis=1)
    zeniths = [np.arccos((body * up).sum(axis=1).clip(-1, 1)) for body in (sun, satellite)]
    azimuths = [np.arctan2((body * east).sum(axis=1), (body * north).sum(axis=1)) for body in (sun, satellite)]
    angles_deg, positions_deg = np.rad2deg(np.dstack(zeniths + azimuths)), np.dstack(to_degrees(up)[::-1])
    # The recording's own tie points, which a test may have damaged, replace those that lie in the same places.
    shared = np.isin(samples, 24 + 40 * np.arange(51))
    if shared.any():
        positions_deg[:, shared] = recording.anchors_deg
    rows.put(offset + 14, "u4", recording.altitude_km, 10)
    rows.put(offset + 18, "i2", angles_deg[:, [0, -1]], 100)
    rows.put(offset + 34, "i4", positions_deg[:, [0, -1]], 10_000)
    rows.put(offset + 50, "i2", np.full(len(time), len(samples) - 2))
    rows.put(offset + 52, "i2", angles_deg[:, 1:-1], 100)
    rows.put(offset + 52 + 8 * (len(samples) - 2), "i4", positions_deg[:, 1:-1], 10_000)
