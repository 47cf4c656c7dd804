"""The bits of ``quality_flags``. They are stored in users' files: add bits, never move one."""

from enum import IntFlag

import numpy as np

from .notes import Code, Note

#: The subject of the notes that count flagged lines.
FLAGGED_LINES = "flagged lines"


class Flag(IntFlag):
    """What is special about a scan line. docs/reference.md says what each does to the data."""

    DO_NOT_USE = 1 << 0
    NOT_CALIBRATED = 1 << 1
    NO_LOCATION = 1 << 2
    ANCHORS_REPAIRED = 1 << 3
    TIME_REPAIRED = 1 << 4
    LINE_NUMBER_REPAIRED = 1 << 5
    AFTER_GAP = 1 << 6
    OUT_OF_SEQUENCE = 1 << 7
    BAD_SPACE_VIEW = 1 << 8
    BAD_TARGET_VIEW = 1 << 9
    BAD_THERMOMETER = 1 << 10
    SUNLIT_TARGET = 1 << 11
    CALIBRATION_FALLBACK = 1 << 12
    BAD_COEFFICIENTS = 1 << 13
    CHANNEL_3_TRANSITION = 1 << 14
    SCAN_MOTOR_NOISE = 1 << 15
    SYNC_ERROR = 1 << 16
    ZERO_LEVEL_SHIFTED = 1 << 17
    NO_VIDEO = 1 << 18
    LOCATION_DOUBTFUL = 1 << 19
    EMPTY_CHANNEL = 1 << 20
    PURE_NOISE = 1 << 21
    CHANNEL_3_REPAIRED = 1 << 22
    CALIBRATION_DOUBTFUL = 1 << 23
    STUCK_CHANNEL = 1 << 24


#: Part of a healthy orbit, so no reason for a warning.
ROUTINE = Flag.SUNLIT_TARGET | Flag.CHANNEL_3_TRANSITION
EVERY_FLAG = ~Flag(0)
#: No calibrated value is given on these lines, and their telemetry is not used.
UNCALIBRATED = Flag.DO_NOT_USE | Flag.NO_VIDEO | Flag.PURE_NOISE


def flag_where(condition: np.ndarray, flag: Flag) -> np.ndarray:
    """Return ``flag`` on the lines where ``condition`` is true, and zero elsewhere."""
    return np.where(condition, np.int32(flag), np.int32(0))


def has(flags: np.ndarray, wanted: Flag) -> np.ndarray:
    """Return which lines have any of the ``wanted`` bits."""
    return (flags & int(wanted)) != 0


def flag_attributes() -> dict[str, object]:
    """Return the CF attributes that explain the bits."""
    return {
        "flag_masks": np.array([int(flag) for flag in Flag], dtype=np.int32),
        "flag_meanings": " ".join(str(flag.name).lower() for flag in Flag),
    }


def flag_notes(flags: np.ndarray) -> list[Note]:
    """Return a note for each kind of damage that the flags show, with the number of lines."""
    flagged = flags[has(flags, ~ROUTINE)]
    counts = {str(flag.name).lower(): int(has(flagged, flag).sum()) for flag in ~ROUTINE}
    return [
        Note(FLAGGED_LINES, Code.DAMAGE, f"{name} on {count} {'line' if count == 1 else 'lines'}", count)
        for name, count in counts.items()
        if count
    ]
