"""The entry to geolocation: it takes a file's table of lines, and returns its true times and its track."""

from dataclasses import dataclass

import numpy as np

from ..flags import Flag, flag_where, has
from ..level1b.file import Level1bFile
from ..notes import CLOCK, NAVIGATION, Code, Note
from ..tables import in_period, rows_for
from . import angles
from .clock import ClockTable, clock_error, producers_adjustment
from .geometry import Geometry
from .heights import Heights
from .scan import Scan, scan_of
from .shoreline.correct import correct_by_shoreline
from .shoreline.windows import ChannelReader
from .terrain import terrain_note
from .track import Track, navigate


@dataclass(frozen=True)
class LocationOptions:
    """The reader's options that concern positions."""

    adjust_clock_drift: bool = True
    own_clock_table: ClockTable | None = None
    navigation: str = "file"
    heights: Heights | None = None


@dataclass(frozen=True, eq=False)
class Geolocation:
    """When and where each line of one file was seen."""

    time: np.ndarray  #: datetime64[ms], corrected for the clock's error
    seconds: np.ndarray  #: for filtering: it never steps back, as a clock that is reset does
    scan: Scan
    track: Track  #: on the ellipsoid
    heights: Heights | None  #: of the ground that the pixels are to be put on
    flags: np.ndarray
    notes: tuple[Note, ...]

    def sun(self, lines: np.ndarray) -> np.ndarray:
        """Return (line, xyz): its direction."""
        return angles.sun_vectors(self.time[lines])

    def satellite(self, lines: np.ndarray) -> np.ndarray:
        """Return (line, xyz): its position in Earth radii. A partial line needs the whole ones on either side."""
        whole, is_needed = np.flatnonzero(self.track.whole(self.scan)), np.zeros(len(self.time), dtype=bool)
        following = np.searchsorted(whole, lines)
        beside = np.concatenate([following - 1, following])
        is_needed[lines] = is_needed[whole[beside[(beside >= 0) & (beside < len(whole))]]] = True
        needed = np.flatnonzero(is_needed)
        vectors = angles.satellite_vectors(self.track.take(needed), self.scan, self.seconds[needed])
        return vectors[np.searchsorted(needed, lines)]

    def geometry(self, lines: np.ndarray) -> Geometry:
        """Return what the functions of ``geometry`` need to place the pixels of some lines."""
        satellite = None if self.heights is None else np.nan_to_num(self.satellite(lines))
        return Geometry(self.track.take(lines), self.scan, self.heights, satellite)


def true_times(file: Level1bFile, options: LocationOptions) -> np.ndarray:
    """Return the times that ``geolocate`` gives, for a caller that needs no positions yet."""
    return _corrected(file.lines.time_ms, _clock_error(file, options)[0])


def _no_pixels(channel: str, lines: np.ndarray) -> np.ndarray:
    raise AssertionError("only navigation by the shoreline reads pixels")


def geolocate(file: Level1bFile, options: LocationOptions, read_channel: ChannelReader = _no_pixels) -> Geolocation:
    """Return a file's times and track. Only navigation by the shoreline reads pixels."""
    lines, seconds = file.lines, file.lines.seconds(file.period_s)
    usable = ~has(lines.flags, Flag.DO_NOT_USE | Flag.NO_LOCATION)
    error_s, clock_note = _clock_error(file, options)
    time = _corrected(lines.time_ms, error_s)
    scan, scan_note = scan_of(file, usable)
    track, flags = navigate(lines, usable, seconds, -error_s, scan)

    solar_check, sensor_check = angles.check_angles(file, track, scan, time, seconds)
    doubtful = has(flags, Flag.LOCATION_DOUBTFUL)
    if doubtful.any() and solar_check.code is Code.FAILED:
        doubtful = angles.doubtful_by_the_sun(file, track, scan, time, doubtful)
    in_fault, fault_notes = _faults_on_record(file)
    doubtful |= track.located & (in_fault | (scan_note is not None and scan_note.code is Code.DAMAGE))
    flags = flags & ~int(Flag.LOCATION_DOUBTFUL) | flag_where(doubtful, Flag.LOCATION_DOUBTFUL)

    corrections = []
    if options.navigation == "shoreline":
        track, note = correct_by_shoreline(file, track, scan, angles.sun_vectors(time), read_channel)
        corrections.append(note)
    if options.heights is not None:
        satellite = np.nan_to_num(angles.satellite_vectors(track, scan, seconds))
        corrections.append(terrain_note(track, scan, satellite, options.heights))
    if not corrections and scan.widening == 1:
        corrections.append(Note(NAVIGATION, Code.INFO, "not applied: the file's positions are used"))
    notes = (solar_check, sensor_check, clock_note, *corrections, *filter(None, [scan_note]), *fault_notes)
    return Geolocation(time, seconds, scan, track, options.heights, flags, notes)


def _clock_error(file: Level1bFile, options: LocationOptions) -> tuple[np.ndarray, Note]:
    if not options.adjust_clock_drift:
        return np.zeros(len(file.lines)), Note(CLOCK, Code.INFO, "not applied: switched off")
    return clock_error(file.platform, file.lines.time_ms, options.own_clock_table, producers_adjustment(file))


def _corrected(time_ms: np.ndarray, error_s: np.ndarray) -> np.ndarray:
    return (time_ms - np.rint(1000 * error_s).astype(np.int64)).astype("datetime64[ms]")


def _faults_on_record(file: Level1bFile) -> tuple[np.ndarray, list[Note]]:
    """Return the lines that lie in an incident that NOAA has on record, and a note for each entry that concerns them.

    Errors that lasted for months, or were mended in the archive, have a note only. A station navigates for itself, so
    it escapes the faults of NOAA's processing, and lacks its corrections.
    """
    time = file.lines.time_ms.astype("datetime64[ms]")
    by_station = not file.layout.format.made_by_noaa or (file.kind == "HRPT" and file.header.site not in ("", "NSS"))
    doubtful, notes = np.zeros(len(time), dtype=bool), []
    for row in rows_for("navigation-faults", file.platform.name, file.kind):
        inside, flagged = in_period(row, time), row["flagged"] == "yes"
        if inside.any() and row["affects"] in ("all", "stations" if by_station else "NOAA"):
            text = f"NOAA records that from {row['start']} to {row['end']} {row['fault']} ({row['source']})"
            notes.append(Note(NAVIGATION, Code.DAMAGE if flagged else Code.INFO, text))
            doubtful |= inside & flagged
    return doubtful, notes
