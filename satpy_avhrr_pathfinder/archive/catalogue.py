"""The catalogue of an archive: which files there are, and when each sees the place of interest.

Every function and command that takes many files begins here. ``windows.py`` then opens what the catalogue has found.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..errors import Level1bError, Level1bWarning
from ..level1b.file import Level1bFile
from ..level1b.inputs import find_inputs
from ..platforms import PLATFORMS, platform_named
from ..plugin.provenance import Provenance
from ..progress import progress
from ..swath.options import Options
from ..swath.overlaps import LONGEST_GAP_MS
from ..threads import in_threads
from .footprint import Footprint
from .outline import Outline, read_outline
from .selection import Period

#: Views that lie further apart in time belong to two overpasses.
LONGEST_PAUSE = np.timedelta64(10, "m")
#: So many files are handed to the threads at a time, which fetch and inflate them side by side.
_FILES_AT_ONCE = 16


class PassSpan(NamedTuple):
    """A span of time in which a satellite may see a place."""

    start: np.datetime64
    end: np.datetime64
    target: int = 0  #: the number of the site or the region, if there are several
    node: str = "unknown"


@dataclass(frozen=True)
class Entry:
    """One file, as far as a few of its records show it."""

    file: Any
    stamp: Any  #: it differs if the file has changed since
    platform: str
    kind: str
    start: np.datetime64
    end: np.datetime64
    views: tuple[PassSpan, ...]

    @property
    def line_period(self) -> np.timedelta64:
        """The time from one line to the next, to the nearest millisecond."""
        return np.timedelta64(500 if self.kind == "GAC" else 167, "ms")


@dataclass(frozen=True)
class FileSearch:
    """Which files are wanted."""

    period: Period = Period()  # noqa: RUF009 (it is frozen)
    platforms: frozenset[str] | None = None
    options: Options | None = None  #: the reader's, for the correction of the clock
    check: Callable[[Level1bFile], None] | None = None  #: it raises ``Level1bError`` for a file that is of no use
    storage_options: Mapping[str, Any] | None = None

    @classmethod
    def of(cls, start: Any = None, end: Any = None, platform: Any = None, **others: Any) -> "FileSearch":
        """Return the search that a user's keywords ask for."""
        return cls(Period.between(start, end), None if platform is None else _platform_names(platform), **others)

    def settings(self) -> dict[str, Any]:
        """Return the limits that were set, as an output records them."""
        ends = {name: getattr(self.period, name) for name in ("start", "end")}
        settings: dict[str, Any] = {name: str(time) for name, time in ends.items() if time != getattr(Period(), name)}
        return settings | ({"platform": sorted(self.platforms)} if self.platforms else {})

    def outlines(self, paths: Any, provenance: Provenance) -> Iterator[Outline]:
        """Yield the outline of each file that may lie in the period or next to it. Record those that are of no use."""
        inputs = find_inputs(paths, self.storage_options)
        provenance.update(Provenance(problems=inputs.problems, passed_over=inputs.passed_over))
        if inputs is not paths:  # a command has made the search itself, and has reported these
            provenance.messages |= dict.fromkeys(inputs.problems, Level1bWarning)
        with_neighbours = self.period if self.period == Period() else self.period.widened(LONGEST_GAP_MS / 1000)

        def read(file: Any) -> Outline | Exception | None:
            try:
                return read_outline(file, with_neighbours, self.options, self._is_wanted)
            except (Level1bError, OSError) as error:
                return error

        with progress(None, "file", total=len(inputs.files)) as bar:
            for first in range(0, len(inputs.files), _FILES_AT_ONCE):
                files = inputs.files[first : first + _FILES_AT_ONCE]
                for file, outline in zip(files, in_threads(read, files), strict=True):
                    if isinstance(outline, Exception):
                        provenance.leave_out(file, outline)
                    elif outline:
                        yield outline
                bar.update(len(files))

    def _is_wanted(self, file: Level1bFile) -> bool:
        if self.platforms is not None and file.platform.name not in self.platforms:
            return False
        if self.check:
            self.check(file)
        return True

    def catalogue(
        self, paths: Any, views: Callable[[Outline], Iterable[PassSpan]], provenance: Provenance
    ) -> list[Entry]:
        """Return the files in order of time, each with the ``views`` of its outline that reach into the period."""
        entries = []
        for item in self.outlines(paths, provenance):
            try:
                own = tuple(view for view in views(item) if self.period.overlaps(view.start, view.end))
            except Level1bError as error:
                provenance.leave_out(item.file, error)
                continue
            entries.append(Entry(item.file, item.stamp, item.platform, item.kind, item.start, item.end, own))
        return sorted(entries, key=lambda entry: (entry.start, str(entry.file)))


def outlines_of(paths: Any, period: Period, left_out: dict[str, str]) -> Iterator[Outline]:
    """Yield the outline of each file that may lie in a period. Warn of the bad files, and add them to ``left_out``."""
    provenance = Provenance(left_out=left_out)
    yield from FileSearch(period).outlines(paths, provenance)
    provenance.warn()


def _platform_names(given: Any) -> frozenset[str]:
    names = [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
    found = [platform_named(str(name)) for name in names]
    if not found or None in found:
        raise ValueError(f"platform is {given!r}, and must be one or more of: {', '.join(PLATFORMS)}")
    return frozenset(platform.name for platform in found if platform)


def views_of_place(outline: Outline, place: Footprint | None, target: int = 0) -> list[PassSpan]:
    """Return a file's views of a place. Without a place, the whole file is one view."""
    if place is None:
        return [PassSpan(outline.start, outline.end, target, node_of(outline.forward))]
    return _views(outline, np.asarray(outline.sees(place).any(axis=1)), target, is_point=not place.radii_rad.any())


def views_of_points(outline: Outline, points: Footprint) -> list[PassSpan]:
    """Return a file's views of each of some points, with the point's number as their target."""
    seen = outline.sees(points)
    targets = np.flatnonzero(seen.any(axis=0)).tolist()
    return [view for target in targets for view in _views(outline, seen[:, target], target, is_point=True)]


def _views(outline: Outline, seen: np.ndarray, target: int, is_point: bool) -> list[PassSpan]:
    """Return a view for each overpass, given which lines of an outline see a place."""
    lines, reach = np.flatnonzero(seen), np.timedelta64(round(1000 * outline.reach_s), "ms")
    views = []
    for own in np.split(lines, np.flatnonzero(np.diff(outline.time[lines]) > LONGEST_PAUSE) + 1) if lines.size else []:
        time, forward = outline.time[own], outline.forward[own[[len(own) // 2]] if is_point else own]
        span = max(time.min() - reach, outline.start), min(time.max() + reach, outline.end)
        views.append(PassSpan(*span, target, node_of(forward)))
    return views


def node_of(forward: np.ndarray) -> str:
    """Return ``ascending``, ``descending``, ``both`` or ``unknown`` for (line, xyz) directions of flight."""
    northward = forward[np.isfinite(forward[:, 2]), 2]
    if not northward.size:
        return "unknown"
    northbound = northward > 0
    return "ascending" if northbound.all() else "both" if northbound.any() else "descending"


def overpasses(entries: Iterable[Entry]) -> list[PassSpan]:
    """Return one satellite's overpasses of each target in order of time, however many files hold each."""
    joined: list[PassSpan] = []
    for view in sorted((view for entry in entries for view in entry.views), key=lambda view: (view.target, view.start)):
        if joined and joined[-1].target == view.target and view.start - joined[-1].end <= LONGEST_PAUSE:
            joined[-1] = joined[-1]._replace(end=max(joined[-1].end, view.end))
        else:
            joined.append(view)
    return sorted(joined)
