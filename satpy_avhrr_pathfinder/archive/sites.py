"""Named positions, from a mapping or from a table that someone typed or saved from a spreadsheet."""

import codecs
import csv
import io
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from .footprint import check_position

Sites = dict[Any, tuple[float, float]]

_DELIMITERS = ",;\t|"
#: The headings of each column, the best first, once they are rid of case, punctuation and the words below.
_HEADINGS = {
    "name": ("site", "name", "sitename", "station", "stationname", "location", "siteid", "stationid", "id", "code"),
    "longitude": ("longitude", "lon", "long", "lng"),
    "latitude": ("latitude", "lat"),
}
#: "West" and "south" are not among them, since those would change the sign.
_UNIT = r"(in|decimal|degrees?|deg|dd|wgs84|east|north|e|n)*"
_NUMBER = r"\d+(?:\.\d*)?"
_DEGREES = re.compile(
    rf"(?P<before>[NSEW+-]?)\s*(?P<degrees>(?:{_NUMBER}|\.\d+)(?:E[-+]?\d+)?)"
    rf"(?:(?:\s*[°:]\s*|\s+)(?P<minutes>{_NUMBER})(?:(?:\s*[':]\s*|\s+)(?P<seconds>{_NUMBER}))?)?"
    r"\s*(?:°|'{1,2}|\")?\s*(?P<after>[NSEW]?)"
)
#: What word processors and other languages put for a minus sign, a decimal point, degrees, minutes and seconds.
_PLAIN = str.maketrans("\u2212\u2013,\u00ba\u2032\u2019\u2033\u201d", "--.°''\"\"")
#: A space that does not break, and the padding and the end mark of old exports.
_INVISIBLE = str.maketrans("\u00a0", " ", "\0\x1a")
_EXAMPLE = "such as: name,longitude,latitude"


def read_sites(sites: Any) -> Sites:
    """Return each site's longitude and latitude in degrees, given a mapping or the path of a CSV file."""
    if isinstance(sites, str | os.PathLike):
        try:
            positions = _from_text(_decoded(Path(sites).read_bytes()))
        except (ValueError, csv.Error) as error:
            raise ValueError(f"{sites}: {error}") from None
    elif isinstance(sites, Mapping):
        positions = {name: _position(name, position) for name, position in sites.items()}
    else:
        raise TypeError(f"sites must map names to (lon, lat) or be a CSV file's path, and is a {type(sites).__name__}")
    if not positions:
        raise ValueError(f"{sites}: there are no sites")
    return positions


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


def _decoded(data: bytes) -> str:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError("this is a workbook. Save its sheet of sites as CSV")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:  # Excel's plain CSV, in western Europe and the Americas
        return data.decode("cp1252", "replace")


def _from_text(text: str) -> Sites:
    """The heading says which delimiter is meant, and whatever stands above it is a title."""
    text = text.translate(_INVISIBLE)
    for delimiter in _DELIMITERS:
        rows = _rows(text, delimiter)
        for _, heading in rows:
            if columns := _columns(heading):
                return _from_rows(rows, heading, columns)
    raise ValueError(
        f"no line names the columns, and their order is not guessed. Begin with a line {_EXAMPLE}. "
        "The degrees are east and north"
    )


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    return ((reader.line_num, [cell.strip() for cell in row]) for row in reader)


def _columns(heading: list[str]) -> list[int] | None:
    """Return where the name, the longitude and the latitude are, or None if this row is no heading."""
    words = [_word(cell) for cell in heading]
    patterns = {
        role: rf"(site|station|decimal)?({'|'.join(_HEADINGS[role])}){_UNIT}" for role in ("longitude", "latitude")
    }
    found = {
        role: [at for at, word in enumerate(words) if re.fullmatch(pattern, word)] for role, pattern in patterns.items()
    }
    if not all(found.values()):
        return None
    for role, indices in found.items():
        if len(indices) > 1:
            raise ValueError(f"{' and '.join(repr(heading[index]) for index in indices)} could each be the {role}")
    names = [words.index(word) for word in _HEADINGS["name"] if word in words]
    if not names:
        raise ValueError(f"no column is headed name, site or station. The heading must be a line {_EXAMPLE}")
    return [names[0], *found["longitude"], *found["latitude"]]


def _word(cell: str) -> str:
    return re.sub(r"[\W_º]", "", cell.casefold())


def _from_rows(rows: Iterator[tuple[int, list[str]]], heading: list[str], columns: list[int]) -> Sites:
    sites: Sites = {}
    width = max(index for index, cell in enumerate(heading) if cell) + 1
    for line, cells in rows:
        if not any(cells) or cells == heading or _is_comment(cells):
            continue
        name, longitude, latitude = ((cells + [""] * width)[index] for index in columns)
        if not name and longitude and re.fullmatch(_UNIT, _word(longitude + latitude)):  # a row of units
            continue
        try:
            if any(cells[width:]):
                raise ValueError(
                    "it has more cells than the heading. Put a name or a number that has a comma in quotes"
                )
            if not name:
                raise ValueError("the site has no name")
            position = _degrees(longitude, "longitude", "EW"), _degrees(latitude, "latitude", "NS")
            check_position(*position)
            if sites.setdefault(_as_name(name), position) != position:
                raise ValueError(f"{name!r} stands at another place further up. Give each site a name of its own")
        except ValueError as error:
            raise ValueError(f"line {line}: {error}") from None
    return sites


def _is_comment(cells: list[str]) -> bool:
    """A site may be called #1."""
    return cells[0].startswith("# ") or (cells[0].startswith("#") and not any(cells[1:]))


def _as_name(cell: str) -> str:
    """``="007"`` is how people keep Excel from making a number of a name."""
    return re.sub(r'^="(.*)"$', r"\1", cell)


def _degrees(cell: str, role: str, hemispheres: str) -> float:
    """Read decimal degrees, or degrees with minutes and seconds, with a sign or the letter of a hemisphere."""
    if match := _DEGREES.fullmatch(cell.translate(_PLAIN).upper()):
        side, parts = match["before"] + match["after"], [part for part in match.group(2, 3, 4) if part]
        is_sexagesimal = all(part.isdecimal() for part in parts[:-1]) and all(float(part) < 60 for part in parts[1:])
        if side in ("", "+", "-", *hemispheres) and is_sexagesimal:
            size = sum(float(part) / 60**place for place, part in enumerate(parts))
            return -size if side in ("-", hemispheres[1]) else size
    raise ValueError(
        f"the {role} is {cell!r}, and must be degrees such as -75.1, 75.1 {hemispheres[1]} or 75°06'{hemispheres[1]}"
    )
