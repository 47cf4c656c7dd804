"""The dask task that looks for scan-motor noise in one block, and what tells the user of it."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..calibration import scan_motor
from ..calibration.channels import ChannelCalibration, PixelConversion
from ..errors import Level1bWarning
from ..level1b.file import Level1bFile, read_records
from ..level1b.layout import Layout
from ..level1b.source import Source
from ..notes import Code, Note
from . import pixels


class NoiseWarning:
    """The one warning for a file. Pixels are read lazily, so it comes when the first noisy block is computed."""

    def __init__(self, file_name: str) -> None:
        self._unsaid = [f"{file_name}: pixels with noise from the scan motor were masked. See quality_flags."]

    def give(self) -> None:
        try:
            message = self._unsaid.pop()  # in one step, since threads share it
        except IndexError:
            return
        warnings.warn(message, Level1bWarning, stacklevel=2)


@dataclass(frozen=True)
class Surroundings:
    """A block's lines and their neighbours in the file, one row for each, with all that the full test needs."""

    source: Source
    layout: Layout
    records: np.ndarray
    conversions: Mapping[str, PixelConversion]
    #: The rows of the block's own lines.
    own_rows: np.ndarray
    #: Which of the block's own lines are to be tested.
    in_period: np.ndarray


def surroundings(file: Level1bFile, lines: np.ndarray, calibrations: Mapping[str, ChannelCalibration]) -> Surroundings:
    wider = _with_neighbours(lines, len(file.lines))
    return Surroundings(
        file.source,
        file.layout,
        file.lines.record[wider].astype(np.int32),
        {channel: made.conversion.take(wider) for channel, made in calibrations.items()},
        np.searchsorted(wider, lines).astype(np.int32),
        scan_motor.has_scan_motor_trouble(file.platform, file.lines.time_ms[lines]),
    )


def is_tested(file: Level1bFile) -> bool:
    """Return whether a file dates from after its instrument's first trouble, and has the channels for the test."""
    return _is_at_risk(file) and set(file.channels).issuperset(scan_motor.NEEDED_CHANNELS)


def scan_motor_notes(file: Level1bFile) -> list[Note]:
    """Return what is done about scan-motor noise in a file; nothing if its instrument had had no trouble yet."""
    if is_tested(file):
        text = "tested: noisy pixels, if there are any, are NaN, and quality_flags marks their lines"
        return [Note("scan motor", Code.INFO, text)]
    text = "not tested: the file lacks one of the channels 1, 2, 4 and 5"
    return [Note("scan motor", Code.FALLBACK, text)] if _is_at_risk(file) else []


def find_noise(
    kelvin_4: np.ndarray, kelvin_5: np.ndarray, around: Surroundings, warning: NoiseWarning
) -> np.ndarray | None:
    """Return a block's noisy pixels, or None if it has none. Only suspect lines are read again for the full test."""
    follows = np.diff(around.own_rows, prepend=around.own_rows[0]) == 1
    suspect = scan_motor.suspect_lines(kelvin_4, kelvin_5, follows) & around.in_period
    suspect_rows = around.own_rows[suspect]
    rows = _with_neighbours(suspect_rows, len(around.records))
    records = read_records(around.source, around.layout, around.records[rows])
    channels = [
        pixels.calibrated(records, around.layout, channel, around.conversions[channel].take(rows))
        for channel in scan_motor.NEEDED_CHANNELS
    ]
    found = scan_motor.noisy_pixels(*channels)[np.searchsorted(rows, suspect_rows)]
    if not found.any():
        return None
    warning.give()
    noisy = np.zeros(kelvin_4.shape, dtype=bool)
    noisy[suspect] = found
    return noisy


def _is_at_risk(file: Level1bFile) -> bool:
    return bool(scan_motor.has_scan_motor_trouble(file.platform, file.lines.time_ms).any())


def _with_neighbours(lines: np.ndarray, count: int) -> np.ndarray:
    chosen = np.zeros(count, dtype=bool)
    for step in (-1, 0, 1):
        chosen[np.clip(lines + step, 0, count - 1)] = True
    return np.flatnonzero(chosen)
