"""Decode what an EPS scan record holds beside its radiances and its cloud tests."""

from typing import Any

import numpy as np

from ....flags import Flag, flag_where
from ....notes import Code, Note
from ....platforms import SOLAR_CHANNELS, THERMAL_CHANNELS
from ....series import runs
from ....sphere import TRACK_RATE_RAD_S, angle_between, to_vectors
from ...layout import NO_TIME, TIE_POINTS
from ...lines import SLOT_3A, SLOT_3B, SLOT_NEITHER, ScanLines, translate_bits
from ..klm import NOT_CALIBRATED_BIT, KlmLayout, navigation_flags, sunlight_codes, zenith_angles_deg
from .product import time_ms

#: The fields in front of the radiances, and their length.
HEAD_BYTES = 24
HEAD = {
    "day": (8, "u2"),
    "ms": (10, "u4"),
    "end_day": (14, "u2"),
    "end_ms": (16, "u4"),
    "degraded": (20, "(2,)u1"),
    "pixels": (22, "i2"),
}
#: The fields behind the cloud tests, and their length. They begin with the first 20 words of the HRPT frame.
TRAILER_BYTES = 92
TRAILER = {"frame": (0, "(20,)u2"), "invalid_status": (40, "u2"), "status": (42, "u2")}
#: The fields between the tie points and the cloud tests, and their length.
CALIBRATION_BYTES = 268
CALIBRATION = {
    "quality": (0, "u4"),
    "line_quality": (4, "u4"),
    "calibration_quality": (8, "(3,2)u1"),
    "wrong_sync_bits": (14, "u2"),
    "solar": (16, "(3,5,3)i4"),  # set, term, channel
    "thermal": (196, "(2,3,3)i4"),
}
_LINE_BITS: dict[Flag, tuple[int, ...]] = {
    Flag.NOT_CALIBRATED: (15, 13, 10),
    Flag.BAD_THERMOMETER: (13,),
    Flag.CALIBRATION_DOUBTFUL: (12,),
    Flag.BAD_SPACE_VIEW: (9,),
    Flag.BAD_TARGET_VIEW: (8,),
    Flag.NO_LOCATION: (7,),
    Flag.LOCATION_DOUBTFUL: (6, 5, 4, 3),
}
_CHANNEL_BITS: dict[Flag, tuple[int, ...]] = {
    Flag.BAD_COEFFICIENTS: (7,),
    Flag.CALIBRATION_DOUBTFUL: (6,),
    Flag.BAD_TARGET_VIEW: (5,),
    Flag.BAD_SPACE_VIEW: (4,),
}
_ID_WORDS, _3A_IN_STATUS = slice(6, 8), 1 << 7
#: The selector is uncertain for up to two lines at a switch (KLM guide, 4.1.3).
_UNCERTAIN_LINES = 2
#: How far the speed over the ground may be from the nominal one.
_SPEED_TOLERANCE = 0.15


def navigation_fields(stored_points: int) -> dict[str, tuple[int, Any]]:
    """Return the fields between the radiances and those of ``CALIBRATION``."""
    return {
        "status": (10, "u4"),
        "altitude": (14, "u4"),
        "edge_angles": (18, "(2,4)i2"),
        "edges": (34, "(2,2)i4"),
        "points": (50, "i2"),
        "angles": (52, f"({stored_points},4)i2"),
        "positions": (52 + 8 * stored_points, f"({stored_points},2)i4"),
    }


def usual_points(stored: np.ndarray) -> np.ndarray:
    """Return NOAA's 51 tie points, which are every second of 103."""
    return stored if stored.shape[1] == TIE_POINTS else stored[:, 1::2]


def coefficient_sets(calibration: np.ndarray, channel: str) -> np.ndarray:
    """Return a channel's (set, line, term), with the terms in the order of ``ScanLines``."""
    if channel in SOLAR_CHANNELS:
        values = calibration["solar"][..., SOLAR_CHANNELS.index(channel)] / np.array([1e7, 1e6, 1e7, 1e6, 1])
    else:
        values = calibration["thermal"][..., ::-1, THERMAL_CHANNELS.index(channel)] / np.array([1e6, 1e6, 1e9])
    return values.transpose(1, 0, 2)


def says_3a(trailer: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the lines on which the frame's ID word says that 3a is on, and those on which the status word does."""
    valid_status = trailer["status"] & ~trailer["invalid_status"]
    return trailer["frame"][:, _ID_WORDS.start] & 1 == 1, valid_status & _3A_IN_STATUS != 0


def selector(trailer: np.ndarray) -> tuple[np.ndarray, Note]:
    """Return what the third slot holds on each line, and how the two fields that say so agree.

    The specification has the ID words zero on Metop, but decoders in wide use rely on them. So either field may be
    unfilled.
    """
    subject, (by_id, by_status) = "channel 3 selector", says_3a(trailer)
    differs = (by_id != by_status) & (trailer["invalid_status"] & _3A_IN_STATUS == 0)
    slot_3 = np.where(by_id | by_status, np.int8(SLOT_3A), np.int8(SLOT_3B))
    lasting = sum(stop - start for start, stop in runs(differs) if stop - start > _UNCERTAIN_LINES)
    for name, words in (("ID words", trailer["frame"][:, _ID_WORDS]), ("instrument's status", trailer["status"])):
        if not words.any() and (lasting or not differs.any()):
            return slot_3, Note(subject, Code.SKIPPED, f"the file leaves the {name} unfilled")
    slot_3[differs] = SLOT_NEITHER
    if lasting:
        text = f"the ID word contradicts the instrument's status on {lasting} lines, where channel 3 is masked"
        return slot_3, Note(subject, Code.FAILED, text, lasting)
    return slot_3, Note(subject, Code.PASSED, "the ID word agrees with the instrument's status")


def decode_lines(
    records: np.ndarray, period_ms: float, parts: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]
) -> ScanLines:
    """Return the table of some records, from the fields of their head, navigation, calibration and trailer."""
    head, navigation, calibration, trailer = parts
    count, start_ms, (slot_3, _) = len(records), time_ms(head["day"], head["ms"]), selector(trailer)
    degrees = usual_points(navigation["positions"]).astype(np.float32) / 10_000
    flags = translate_bits(calibration["quality"], KlmLayout.quality_bits) | navigation_flags(navigation["status"])
    flags |= translate_bits(calibration["line_quality"], _LINE_BITS)
    flags |= flag_where(calibration["wrong_sync_bits"] > 0, Flag.SYNC_ERROR)
    flags |= flag_where(head["degraded"].max(axis=1) > 0, Flag.CALIBRATION_DOUBTFUL)
    flags |= flag_where(slot_3 == SLOT_NEITHER, Flag.CHANNEL_3_TRANSITION)
    # The radiances lie in front of these fields, so a record whose transfer stopped has them all zero.
    blank = (navigation["points"] == 0) & ~degrees.any(axis=(1, 2)) & (flags == 0) & ~trailer["frame"].any(axis=1)
    flags |= flag_where(blank & ~calibration["thermal"].any(axis=(1, 2, 3)), Flag.DO_NOT_USE)

    channel_quality = calibration["calibration_quality"][:, :, 1].copy()
    channel_quality[slot_3 != SLOT_3B, 0] = 0
    without_radiance = np.repeat((flags & int(Flag.NOT_CALIBRATED) != 0)[:, np.newaxis], 5, axis=1)
    without_radiance[:, 2:] |= channel_quality & NOT_CALIBRATED_BIT != 0
    flags |= translate_bits(np.bitwise_or.reduce(channel_quality, axis=1), _CHANNEL_BITS)

    middle_deg = np.where(degrees.any(axis=(1, 2), keepdims=True), degrees, np.float32(np.nan))[:, TIE_POINTS // 2]
    middle_deg = middle_deg.astype(np.float64)
    sunlight = sunlight_codes(calibration["quality"])
    solar_zenith_deg, sensor_zenith_deg = zenith_angles_deg(usual_points(navigation["angles"]))
    return ScanLines(
        record=records,
        number=line_numbers(records, start_ms, to_vectors(middle_deg[:, 1], middle_deg[:, 0]), period_ms),
        time_ms=start_ms,
        flags=flags,
        routine=np.zeros(count, dtype=np.int32),
        noaa_sunlit=sunlight == 1,
        noaa_perhaps_sunlit=sunlight > 1,
        slot_3=slot_3,
        longitude_deg=degrees[..., 1],
        latitude_deg=degrees[..., 0],
        solar_zenith_deg=solar_zenith_deg,
        sensor_zenith_deg=sensor_zenith_deg,
        clock_drift_ms=np.full(count, np.nan, dtype=np.float32),
        clock_adjusted=np.ones(count, dtype=bool),  # the times are UTC
        telemetry=np.pad(trailer["frame"].astype(np.uint16), ((0, 0), (0, 83))),
        solar=np.stack([coefficient_sets(calibration, channel)[0] for channel in SOLAR_CHANNELS], axis=1),
        prelaunch=np.zeros((count, 3), dtype=bool),
        thermal=np.stack([coefficient_sets(calibration, channel)[0] for channel in THERMAL_CHANNELS], axis=1),
        empty=np.zeros((count, 5), dtype=bool),
        stuck=np.zeros((count, 5), dtype=bool),
        without_radiance=without_radiance,
        recovered=np.zeros((count, 5), dtype=bool),
    )


def line_numbers(records: np.ndarray, start_ms: np.ndarray, middle: np.ndarray, period_ms: float) -> np.ndarray:
    """Return scan line numbers, which the format lacks, from the times and the (line, xyz) middles of the lines.

    A jump of the time is a gap if the satellite moved accordingly, and a wrong time if it moved by one line. Where the
    positions show neither, the jump counts if the times on both sides of it keep pace with their other neighbours.
    """
    dated, by_record = (start_ms[1:] != NO_TIME) & (start_ms[:-1] != NO_TIME), np.diff(records)
    by_time = np.where(dated, np.rint(np.diff(start_ms) / period_ms).astype(np.int64), by_record)
    paced = np.pad(dated & (by_time == by_record), 1)
    moved_rad = angle_between(middle[1:], middle[:-1])

    def explains_motion(lines: np.ndarray) -> np.ndarray:
        travelled_rad = np.abs(lines) * period_ms / 1000 * TRACK_RATE_RAD_S
        spare_rad = _SPEED_TOLERANCE * np.maximum(np.minimum(travelled_rad, 1), period_ms / 1000 * TRACK_RATE_RAD_S)
        return np.abs(np.arccos(np.cos(travelled_rad)) - moved_rad) < spare_rad

    is_gap = explains_motion(by_time) | (paced[:-2] & paced[2:])
    number = np.cumsum(np.insert(np.where(is_gap & ~explains_motion(by_record), by_time, by_record), 0, 0))
    return number - number.min() + records[0] + 1
