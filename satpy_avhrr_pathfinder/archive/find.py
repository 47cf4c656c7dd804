"""Which files see a place in a period."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from ..plugin.provenance import Provenance
from .catalogue import Entry, FileSearch, views_of_place
from .footprint import Footprint, footprint
from .polygons import read_regions
from .regions import footprint_of_regions

_COLUMNS = ("file", "platform", "kind", "start_time", "end_time", "node")


def find_passes(
    paths: Any, place: Any = None, *, start: Any = None, end: Any = None, platform: Any = None
) -> pd.DataFrame:
    """List the overpasses of a place in some files, reading as little of each file as can be trusted.

    A near miss may be listed too. No overpass is left out for a wrong name or date, or for damage that the reader
    repairs.

    Parameters
    ----------
    paths : path, URL or open file, or an iterable of them
        Level 1b files, and folders, patterns or archives of them, of any satellites and resolutions.
    place : optional
        A point as ``(lon, lat)`` or a box as ``(west, south, east, north)``, in degrees east and north; a box whose
        west is greater than its east crosses the antimeridian. It may also be a pyresample ``AreaDefinition``, an area
        as :func:`grid_files` takes it, or polygons as :func:`extract_regions` takes them. Without a place, each file
        has one row.
    start, end : str or time, optional
        The period in UTC, such as ``"2010-06-21T11:30"``. The end is not included.
    platform : str or list of str, optional
        The satellites to keep, such as ``"NOAA-15"``.

    Returns
    -------
    pandas.DataFrame
        A row for each overpass in each file, in order of time: ``file``, ``platform``, ``kind`` (GAC, LAC, HRPT or
        FRAC), a ``start_time`` and an ``end_time`` that enclose the view of the place, and ``node``. That is
        ``ascending`` or ``descending``, or ``both`` if the satellite turns above an area. ``attrs["left_out"]`` gives
        the reason for each file that could not be read, and ``attrs["passed_over"]`` counts the files in folders that
        are no Level 1b.

    Raises
    ------
    ValueError
        If the place, the period or the satellite is not one.

    Warns
    -----
    Level1bWarning
        For each file that cannot be read, and each folder without files.

    Examples
    --------
    >>> passes = find_passes("archive", (123.35, -75.1), start="2010-01-01", end="2010-02-01")  # doctest: +SKIP
    """
    provenance = Provenance()
    table = pass_table(paths, place_footprint(place), FileSearch.of(start, end, platform), provenance)
    provenance.warn()
    return table


def place_footprint(place: Any, resolution: Any = None, extent: Any = None) -> Footprint | None:
    """Return the footprint of whatever ``find_passes`` takes as a place."""
    is_file = isinstance(place, str | os.PathLike) and os.path.isfile(place)
    if is_file or hasattr(place, "__geo_interface__") or (isinstance(place, Mapping) and place):
        return footprint_of_regions(read_regions(place))
    try:
        return footprint(place, resolution, extent)
    except ValueError as error:
        if not isinstance(place, str):
            raise
        raise ValueError(f"A place is a point, a box, a file of polygons or an area, but {error}") from None


def pass_table(paths: Any, place: Footprint | None, search: FileSearch, provenance: Provenance) -> pd.DataFrame:
    """Return the table of ``find_passes``, whose columns have their types even if it is empty."""
    entries = search.catalogue(paths, lambda outline: views_of_place(outline, place), provenance)
    rows = sorted(_rows(entries), key=lambda row: (row[3], str(row[0])))
    table = pd.DataFrame(rows, columns=_COLUMNS).astype(dict.fromkeys(("start_time", "end_time"), "datetime64[ns]"))
    table.attrs = {"left_out": provenance.left_out, "passed_over": provenance.passed_over}
    return table


def _rows(entries: Iterable[Entry]) -> list[tuple]:
    return [
        (entry.file.original, entry.platform, entry.kind, view.start, view.end, view.node)
        for entry in entries
        for view in entry.views
    ]
