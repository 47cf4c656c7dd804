"""Which files see a place in a period."""

import warnings
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import Level1bError, Level1bWarning
from ..messages import describe
from ..paths import search_inputs
from .footprint import Footprint, footprint
from .outline import Outline, read_outline
from .selection import Period

#: Views that lie further apart belong to two passes.
LONGEST_PAUSE = np.timedelta64(10, "m")


class Pass(NamedTuple):
    """A row of ``find_passes``."""

    file: Any
    platform: str
    kind: str
    start_time: np.datetime64
    end_time: np.datetime64
    node: str


def find_passes(paths: Any, place: Any = None, *, start: Any = None, end: Any = None) -> pd.DataFrame:
    """List the passes of some files over a place, reading as little of each file as can be trusted.

    A near miss may be listed too. No pass is left out for a wrong name or date, or for damage that the reader repairs.

    Parameters
    ----------
    paths : path or satpy FSFile, or an iterable of them
        Level 1b files and folders of them, of any satellites and resolutions.
    place : (lon, lat), (west, south, east, north) or pyresample.AreaDefinition, optional
        In degrees east and north. A box whose west is greater than its east crosses the antimeridian. Without a
        place, each file has one row.
    start, end : str or time, optional
        The period in UTC, such as ``"2010-06-21T11:30"``. The end is not included.

    Returns
    -------
    pandas.DataFrame
        A row for each pass of each file, in order of time: ``file``, ``platform``, ``kind`` (GAC, LAC, HRPT or FRAC),
        a ``start_time`` and an ``end_time`` that enclose the view of the place, and ``node``. That is ``ascending``
        or ``descending``, or ``both`` if the satellite turns above an area. ``attrs["left_out"]`` gives the reason
        for each file that could not be read.

    Raises
    ------
    ValueError
        If the place or the period is not one.

    Warns
    -----
    Level1bWarning
        For each file that cannot be read, and each folder without files.

    Examples
    --------
    >>> passes = find_passes("archive", (123.35, -75.1), start="2010-01-01", end="2010-02-01")  # doctest: +SKIP
    """
    discs, period = footprint(place), Period.between(start, end)
    left_out: dict[str, str] = {}
    outlines = outlines_of(files_of(paths), period, left_out)
    table = as_table(item for outline in outlines for item in _passes(outline, discs, period))
    table.attrs["left_out"] = left_out
    return table


def files_of(paths: Any) -> list[Any]:
    """Return the files that a user's paths stand for, with a warning for each folder at fault."""
    files, problems = search_inputs(paths)
    for problem in problems:
        warnings.warn(problem, Level1bWarning, stacklevel=3)
    return files


def outlines_of(files: Iterable[Any], period: Period, left_out: dict[str, str]) -> Iterator[Outline]:
    """Yield the outline of each file that may lie in a period, and leave out the bad files."""
    for file in files:
        try:
            outline = read_outline(file, period)
        except (Level1bError, OSError) as error:
            leave_out(file, error, left_out)
        else:
            if outline:
                yield outline


def leave_out(file: Any, error: Exception, left_out: dict[str, str]) -> None:
    """Record why a file is of no use, and warn of it."""
    left_out[str(file)] = describe(error, str(file))
    warnings.warn(f"Left out {left_out[str(file)]}", Level1bWarning, stacklevel=3)


def as_table(passes: Iterable[Pass]) -> pd.DataFrame:
    """Return passes as a table in order of time, whose columns have their types even if it is empty."""
    table = pd.DataFrame(sorted(passes, key=lambda item: (item.start_time, str(item.file))), columns=Pass._fields)
    return table.astype(dict.fromkeys(("start_time", "end_time"), "datetime64[ns]"))


def passes_of(file: Any, place: Footprint | None, period: Period) -> list[Pass]:
    """Return one file's passes that reach into the period. A bad file raises ``Level1bError`` or ``OSError``."""
    outline = read_outline(file, period)
    return _passes(outline, place, period) if outline else []


def _passes(outline: Outline, place: Footprint | None, period: Period) -> list[Pass]:
    if place is None:
        views = [(outline.start, outline.end, _node(outline.forward))]
    else:
        is_point = not place.radii_rad.any()
        views = [
            (*time_span(outline, lines), _node(outline.forward[lines[[len(lines) // 2]] if is_point else lines]))
            for lines in split_into_passes(outline, np.asarray(outline.sees(place).any(axis=1)))
        ]
    return [Pass(outline.file, outline.platform, outline.kind, *view) for view in views if period.overlaps(*view[:2])]


def split_into_passes(outline: Outline, seen: np.ndarray) -> list[np.ndarray]:
    """Return the lines of each pass, given which lines of an outline see a place."""
    lines = np.flatnonzero(seen)
    return np.split(lines, np.flatnonzero(np.diff(outline.time[lines]) > LONGEST_PAUSE) + 1) if lines.size else []


def time_span(outline: Outline, lines: np.ndarray) -> tuple[np.datetime64, np.datetime64]:
    """Return the first and the last time that some lines of an outline stand for."""
    time, reach = outline.time[lines], np.timedelta64(round(1000 * outline.reach_s), "ms")
    return max(time.min() - reach, outline.start), min(time.max() + reach, outline.end)


def _node(forward: np.ndarray) -> str:
    northward = forward[np.isfinite(forward[:, 2]), 2]
    if not northward.size:
        return "unknown"
    northbound = northward > 0
    return "ascending" if northbound.all() else "both" if northbound.any() else "descending"
