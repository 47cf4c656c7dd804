"""Named positions, from a mapping, a DataFrame or a CSV file."""

import os
import re
import warnings
from collections.abc import Mapping
from math import isnan
from typing import Any

import pandas as pd

from .footprint import check_position
from .observations import time_headings
from .point_tables import PointTable, point_table, positions, source_name, word

Sites = dict[Any, tuple[float, float]]

#: The headings of a column that names the sites, the best first, without case and punctuation.
_NAME_HEADINGS = (
    *("site", "name", "sitename", "station", "stationname", "location", "siteid", "stationid", "id", "code"),
    *("sitecode", "stationcode", "sitenumber", "stationnumber", "siteno", "stationno", "wmo", "wmoid", "identifier"),
)
_EXAMPLE = "name,longitude,latitude"
_USE_MATCH = "To pair each row with the overpasses near its own time, use match_observations or the command match"


def read_sites(sites: Any) -> Sites:
    """Return each site's longitude and latitude in degrees, given a mapping, a DataFrame or a CSV file's path."""
    if isinstance(sites, Mapping):
        if not sites:
            raise ValueError("there are no sites")
        return {name: _position(name, position) for name, position in sites.items()}
    if not isinstance(sites, str | os.PathLike | pd.DataFrame):
        raise TypeError(
            "sites must map names to (lon, lat), or be a DataFrame or a CSV file's path, and is a "
            + type(sites).__name__
        )
    with point_table(sites, _EXAMPLE) as table:
        found = _from_table(table)
    if times := time_headings(table):
        message = f"the times in {' and '.join(map(repr, times))} are not used, and every overpass is taken"
        warnings.warn(f"{source_name(sites)}: {message}. {_USE_MATCH}.", stacklevel=3)
    return found


def never_a_formula(text: str) -> str:
    """Return text for a cell of a CSV file. A spreadsheet would run what starts like a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _position(name: Any, given: Any) -> tuple[float, float]:
    try:
        longitude_deg, latitude_deg = map(float, [given] if isinstance(given, str) else given)
        check_position(longitude_deg, latitude_deg)
    except (TypeError, ValueError) as error:
        raise ValueError(f"the site {name!r} is at {given!r}, which is no (longitude, latitude): {error}") from None
    return longitude_deg, latitude_deg


def _from_table(table: PointTable) -> Sites:
    """Name the sites by the first column that tells them all apart."""
    longitude_deg, latitude_deg = positions(table)
    places = list(zip(longitude_deg.tolist(), latitude_deg.tolist(), strict=True))
    words, errors = [word(heading) for heading in table.headings], []
    for column in (words.index(heading) for heading in _NAME_HEADINGS if heading in words):
        try:
            return _named(table, column, places)
        except ValueError as error:
            errors.append(error)
    unnamed = ValueError(f"no column is headed name, site or station. The heading must be such as: {_EXAMPLE}")
    first = errors[0] if errors else unnamed
    raise ValueError(f"{first}. Sites have no times. {_USE_MATCH}") if time_headings(table) else first


def _named(table: PointTable, column: int, places: list[tuple[float, float]]) -> Sites:
    sites: Sites = {}
    for row, (name, place) in enumerate(zip(table.cells.iloc[:, column].tolist(), places, strict=True)):
        if isinstance(name, str):  # ="007" is how people keep Excel from making a number of a name
            name = re.sub(r'^="(.*)"$', r"\1", name.replace("\u00a0", " ").strip())
        has = {
            "name": not pd.isna(name) and name != "",
            "longitude": not isnan(place[0]),
            "latitude": not isnan(place[1]),
        }
        if not any(has.values()):  # such as a row of units with dashes for the degrees
            continue
        if not all(has.values()):
            raise table.error(row, f"the site has no {min(has, key=has.__getitem__)}")
        if sites.setdefault(name, place) != place:
            raise table.error(
                row, f"{name!r} stands at another place further up. Give each site a name or id of its own"
            )
    if not sites:
        raise ValueError("there are no sites")
    return sites
