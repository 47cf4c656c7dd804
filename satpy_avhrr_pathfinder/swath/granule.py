"""Pass each file through calibration and geolocation once, and choose which of its lines are wanted."""

import warnings
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..calibration import calibrate
from ..calibration.channels import Calibration, channel_calibration
from ..calibration.coefficients import pathfinder_recipe
from ..calibration.runs import Table
from ..errors import Level1bError, Level1bWarning
from ..flags import FLAGGED_LINES, Flag, flag_notes, has
from ..geolocation.locate import Geolocation, geolocate, true_times
from ..level1b.file import Level1bFile, open_level1b, read_records
from ..level1b.lines import COUNTS
from ..notes import DISAGREEMENTS, Code, Note, about, damage_summary, with_code
from ..threads import in_threads
from . import pixels
from .options import Options
from .overlaps import Member, find_members


@dataclass(frozen=True, eq=False)
class Granule:
    """One file with its per-line results, each made from the whole file."""

    member: Member
    options: Options
    calibration: Calibration
    geolocation: Geolocation

    @property
    def file(self) -> Level1bFile:
        return self.member.file

    @property
    def name(self) -> str:
        return self.file.source.name

    @cached_property
    def flags(self) -> np.ndarray:
        """``quality_flags``, but for the bit that needs the pixels."""
        return self.file.lines.flags | self.calibration.flags | self.geolocation.flags

    @cached_property
    def notes(self) -> tuple[Note, ...]:
        """All that is to be said of the file, but for what concerns only one channel's calibration."""
        flagged = flag_notes(self.flags & ~self.file.lines.routine)
        return (*self.file.notes, *self.geolocation.notes, *self.calibration.notes, *self.member.notes, *flagged)

    @property
    def faults(self) -> list[Note]:
        """The comparisons that did not agree, and then the damage. Lost counts matter only to the corrections."""
        disagreements = [note for note in with_code(self.notes, *DISAGREEMENTS) if note.subject != COUNTS]
        unrecovered = self.unrecovered if self.options.calib_mode == "pathfinder" else []
        return [*disagreements, *unrecovered, *with_code(self.notes, Code.DAMAGE)]

    @property
    def unrecovered(self) -> list[Note]:
        """The reasons for which some channels of a file with radiances have no counts."""
        return with_code(about(self.notes, COUNTS), Code.FAILED, Code.SKIPPED)

    @property
    def warning(self) -> str:
        """The one summary of this file's faults. It is empty if there are none."""
        return damage_summary(self.name, self.faults, bool(about(self.notes, FLAGGED_LINES))) if self.faults else ""

    def warn(self) -> None:
        if self.warning:
            warnings.warn(self.warning, Level1bWarning, stacklevel=2)

    def chosen_lines(self) -> np.ndarray:
        """Return the lines that the options keep. The range is inclusive, and counted after stripping."""
        lines, located = np.arange(len(self.file.lines)), self.geolocation.track.located
        located_by_pygac = located & ~has(self.file.lines.flags, Flag.NOT_CALIBRATED)
        if self.options.compatibility == "pygac" and located_by_pygac.any():  # so that line ranges mean the same
            located = located_by_pygac
        if self.options.strip_invalid_coords and located.any():
            first, last = np.flatnonzero(located)[[0, -1]]
            lines = lines[first : last + 1]
        self.options.check_start_line(self.name, len(lines))
        return lines[self.options.line_range]


def open_granule(path: Any, options: Options) -> Granule:
    """Open one file by itself."""
    return assemble([open_level1b(path)], options)[0]


def assemble(files: Sequence[Level1bFile], options: Options) -> list[Granule]:
    """Calibrate and locate the files of one swath."""
    check_compatible(files)
    located_by = options.geolocation(files[0].platform)

    def flags_alone(file: Level1bFile) -> np.ndarray:
        return calibrate.calibrate([_table(Member(file, file.lines.time_ms))], options.calibration)[0].flags

    members = find_members(files, [true_times(file, located_by).astype(np.int64) for file in files], flags_alone)
    with ThreadPoolExecutor(1) as pool:
        # A run is calibrated as one series, on one core. The others locate its files meanwhile.
        calibrated = pool.submit(calibrate.calibrate, [_table(member) for member in members], options.calibration)

        def locate(index: int) -> Geolocation:
            def read_channel(channel: str, lines: np.ndarray) -> np.ndarray:
                return _read_channel(files[index], calibrated.result()[index], channel, lines)

            return geolocate(files[index], located_by, read_channel)

        geolocations = in_threads(locate, range(len(files)), busy=1)
    parts = zip(members, calibrated.result(), geolocations, strict=True)
    return [Granule(member, options, calibration, geolocation) for member, calibration, geolocation in parts]


def check_compatible(files: Sequence[Level1bFile]) -> None:
    """Raise ``Level1bError`` unless the files can share a swath."""
    first = files[0]
    for other in files[1:]:
        if other.platform != first.platform or other.layout.gac != first.layout.gac:
            differing = "platforms" if other.platform != first.platform else "resolutions"
            raise Level1bError(
                f"{first.source.name} is {first.platform.name} {first.kind}, but {other.source.name} is "
                f"{other.platform.name} {other.kind}. One Scene cannot hold different {differing}: "
                "make a Scene for each."
            )


def _table(member: Member) -> Table:
    file, header = member.file, member.file.header
    return Table(
        file.platform,
        file.lines,
        file.layout.gac,
        file.period_s,
        file.channels,
        member.run,
        member.scan,
        member.faults,
        header.solar_bands,
        header.thermal_bands,
        header.prts,
        file.layout.format.holds_counts,
        file.layout.format.holds_views,
        file.layout.format.straight_thermal_lines,
    )


def _read_channel(file: Level1bFile, calibration: Calibration, channel: str, lines: np.ndarray) -> np.ndarray:
    made = channel_calibration(calibration, pathfinder_recipe(channel))
    records = read_records(file.source, file.layout, file.lines.record[lines])
    return pixels.calibrated(records, file.layout, channel, made.conversion.take(lines))
