"""The one way into geolocation: from a file's table to its true times and its track."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..flags import Flag, flag_where, has
from ..level1b.file import Level1bFile
from ..notes import CLOCK, NAVIGATION, Code, Note
from . import angles
from .adjustment import producers_adjustment
from .clock import ClockTable, clock_error
from .faults import known_faults
from .scan import Scan, scan_geometry
from .scan_angle import ScanAngle, navigated_scan_angle
from .shoreline.correct import correct_by_shoreline
from .shoreline.windows import ChannelReader
from .stored_angles import check_angles, doubt_by_the_sun
from .track import Track, navigate


@dataclass(frozen=True)
class Settings:
    """The reader's options that concern positions."""

    adjust_clock_drift: bool = True
    own_clock_table: ClockTable | None = None
    navigation: str = "file"


@dataclass(frozen=True, eq=False)
class Geolocation:
    """When and where each line of one file was seen."""

    time: np.ndarray  #: datetime64[ms], corrected for the clock's error
    seconds: np.ndarray  #: for filtering: it never steps back, as a clock that is reset does
    scan: Scan
    track: Track
    flags: np.ndarray
    notes: tuple[Note, ...]

    @cached_property
    def sun(self) -> np.ndarray:
        return angles.sun_vectors(self.time)

    @cached_property
    def satellite(self) -> np.ndarray:
        return angles.satellite_vectors(self.track, self.scan, self.seconds)


def true_times(file: Level1bFile, settings: Settings) -> np.ndarray:
    """Return the times that ``geolocate`` gives, for a caller that needs no positions yet."""
    return _corrected(file.lines.time_ms, _clock_error(file, settings)[0])


def geolocate(file: Level1bFile, settings: Settings, read_channel: ChannelReader) -> Geolocation:
    """Return a file's times and track. Only navigation by the shoreline reads pixels."""
    lines, seconds = file.lines, file.lines.seconds(file.period_s)
    usable = ~has(lines.flags, Flag.DO_NOT_USE | Flag.NO_LOCATION)
    error_s, clock_account = _clock_error(file, settings)
    time = _corrected(lines.time_ms, error_s)

    scan_angle = navigated_scan_angle(file, usable)
    narrow = file.platform.name == "NOAA-16"
    scan = scan_geometry(file.layout.format == "POD", file.layout.gac, narrow, scan_angle.stretch)
    track, flags = navigate(lines.longitude_deg, lines.latitude_deg, usable, seconds, lines.time_ms, -error_s, scan)
    checks = check_angles(file, track, scan, time, seconds)
    doubtful = has(flags, Flag.LOCATION_DOUBTFUL)
    if doubtful.any() and checks[0].code is Code.FAILED:
        doubtful = doubt_by_the_sun(file, track, scan, time, doubtful)
        flags = flags & ~int(Flag.LOCATION_DOUBTFUL) | flag_where(doubtful, Flag.LOCATION_DOUBTFUL)

    faults = known_faults(file)
    flags |= flag_where(track.located & (faults.doubtful | scan_angle.doubtful), Flag.LOCATION_DOUBTFUL)
    shoreline = None
    if settings.navigation == "shoreline":
        correction = correct_by_shoreline(file, track, scan, angles.sun_vectors(time), read_channel)
        track, shoreline = correction.track, correction.note
    notes = (
        *checks,
        Note(CLOCK, Code.INFO, clock_account),
        *_corrections(shoreline, scan_angle),
        *(Note(NAVIGATION, Code.DAMAGE, text) for text in faults.incidents),
        *(Note(NAVIGATION, Code.INFO, text) for text in faults.remarks),
    )
    return Geolocation(time, seconds, scan, track, flags, notes)


def _corrections(shoreline: Note | None, scan_angle: ScanAngle) -> list[Note]:
    """Return what was done to the file's positions, beside the correction of the clock."""
    notes = [shoreline] if shoreline else []
    if scan_angle.stretch != 1:
        return [*notes, Note(NAVIGATION, Code.INFO, f"scan angle corrected: {scan_angle.account}")]
    notes = notes or [Note(NAVIGATION, Code.INFO, "not applied: the file's positions are used")]
    if scan_angle.account:
        notes.append(Note(NAVIGATION, Code.DAMAGE if scan_angle.doubtful else Code.INFO, scan_angle.account))
    return notes


def _clock_error(file: Level1bFile, settings: Settings) -> tuple[np.ndarray, str]:
    if not settings.adjust_clock_drift:
        return np.zeros(len(file.lines)), "not applied: switched off"
    return clock_error(file.platform, file.lines.time_ms, settings.own_clock_table, producers_adjustment(file))


def _corrected(time_ms: np.ndarray, error_s: np.ndarray) -> np.ndarray:
    return (time_ms - np.rint(1000 * error_s).astype(np.int64)).astype("datetime64[ms]")
