"""The one ranking of the copies of a scan, within a file and between files."""

from enum import IntFlag

import numpy as np
from scipy import ndimage

from ..flags import UNCALIBRATED, Flag, has

#: Bit errors show on only some of the lines that they spoil, so lines this near to one are suspect too.
_NEAR_LINES = 10


class Fault(IntFlag):
    """What makes one copy of a scan worse than another. Each outweighs all before it together."""

    RESTAMPED = 1 << 0
    NEAR_BIT_ERRORS = 1 << 1
    SYNC_ERROR = 1 << 2
    REDUCED = 1 << 3  #: its file lacks the lowest bits of the counts, or the calibration views
    BAD_TELEMETRY = 1 << 4
    DOUBTFUL_POSITION = 1 << 5
    SPOILT_PIXELS = 1 << 6
    BAD_COEFFICIENTS = 1 << 7
    LACKS_CHANNEL = 1 << 8  #: it counts once for each channel, and so takes three bits
    NO_POSITION = 1 << 11
    UNUSABLE = 1 << 12


#: The faults that matter when a scan's telemetry is chosen. Its pixels may come from another copy.
OF_TELEMETRY = Fault.NEAR_BIT_ERRORS | Fault.SYNC_ERROR | Fault.BAD_TELEMETRY | Fault.BAD_COEFFICIENTS | Fault.UNUSABLE
_SHOWN_BY = {
    Fault.RESTAMPED: Flag.TIME_REPAIRED | Flag.LINE_NUMBER_REPAIRED,
    Fault.SYNC_ERROR: Flag.SYNC_ERROR,
    Fault.BAD_TELEMETRY: Flag.BAD_SPACE_VIEW
    | Flag.BAD_TARGET_VIEW
    | Flag.BAD_THERMOMETER
    | Flag.CALIBRATION_FALLBACK
    | Flag.CALIBRATION_DOUBTFUL,
    Fault.DOUBTFUL_POSITION: Flag.LOCATION_DOUBTFUL | Flag.ANCHORS_REPAIRED,
    Fault.BAD_COEFFICIENTS: Flag.NOT_CALIBRATED | Flag.BAD_COEFFICIENTS,
    Fault.NO_POSITION: Flag.NO_LOCATION,
    Fault.UNUSABLE: UNCALIBRATED,
}


def fault_where(condition: np.ndarray, fault: Fault) -> np.ndarray:
    """Return ``fault`` on the lines where ``condition`` is true, and zero elsewhere."""
    return condition * np.int32(fault)


def near(spoilt: np.ndarray) -> np.ndarray:
    """Return the lines that lie near a spoilt one."""
    return ndimage.maximum_filter1d(spoilt, 2 * _NEAR_LINES + 1)


def flagged_faults(flags: np.ndarray) -> np.ndarray:
    """Return the faults that the flags of a file's lines show."""
    faults = fault_where(near(has(flags, Flag.SYNC_ERROR)), Fault.NEAR_BIT_ERRORS)
    for fault, shown_by in _SHOWN_BY.items():
        faults |= fault_where(has(flags, shown_by), fault)
    return faults


def best_copies(scan: np.ndarray, faults: np.ndarray) -> np.ndarray:
    """Return the index of the best copy of each scan, in the order of the scans. Of equal copies it is the first."""
    ranked = np.lexsort((faults, scan))
    return ranked[np.append(True, np.diff(scan[ranked]) != 0)]
