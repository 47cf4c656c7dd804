"""Tables with a position in each row: a DataFrame, or a CSV file that someone typed or saved from a spreadsheet."""

import csv
import io
import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..paths import as_text
from .footprint import check_position

_DELIMITERS = ",;\t|"
_MAX_TITLE_LINES = 10_000
#: The headings of each coordinate, once they are rid of case and punctuation, and the letters of its hemispheres.
_STEMS = {"longitude": "(?:longitude|long|lon|lng)", "latitude": "(?:latitude|lat)"}
_HEMISPHERES = {"longitude": "EW", "latitude": "NS"}
#: "West" and "south" are not among them, since those would change the sign.
_UNIT = r"(in|decimal|degrees?|deg|dd|wgs84|east|north|e|n)*"
_SIDE = r"(ns|ew|northsouth|eastwest|nors|eorw|hemi?|hemis\w*)"
_PARTS = {"minutes": "(?:m|mm|mins?|minutes?)", "seconds": "(?:s|ss|secs?|seconds?)"}
_NUMBER = r"\d+(?:\.\d*)?"
_DEGREES = re.compile(
    rf"(?P<before>[NSEW+-]?)\s*(?P<degrees>(?:{_NUMBER}|\.\d+)(?:E[-+]?\d+)?)"
    rf"(?:(?:\s*[°:]\s*|\s+)(?P<minutes>{_NUMBER})(?:(?:\s*[':]\s*|\s+)(?P<seconds>{_NUMBER}))?)?"
    r"\s*(?:°|'{1,2}|\")?\s*(?P<after>[NSEW]?)"
)
#: What word processors and other languages put for a minus sign, a decimal point, degrees, minutes and seconds.
_PLAIN = str.maketrans("\u2212\u2013,\u00ba\u2032\u2019\u2033\u201d", "--.°''\"\"")
_MISSING = ("", "na", "n/a", "#n/a", "nan", "nat", "null", "none")


@dataclass(frozen=True)
class PointTable:
    """A user's table. Columns are known by their places, since headings may repeat."""

    cells: pd.DataFrame  #: as given; from a file, text
    row_names: Sequence[Any]  #: the line numbers of a file, or the index of a DataFrame
    row_word: str
    units: Sequence[str] = ()  #: a row of units below the headings

    @property
    def headings(self) -> list[str]:
        return [str(heading) for heading in self.cells.columns]

    def error(self, row: Any, text: object) -> ValueError:
        """Return the error for a row, which is counted from 0."""
        return ValueError(f"{self.row_word} {self.row_names[int(row)]}: {text}")

    def distinct(self, column: int) -> tuple[np.ndarray, list[str]]:
        """Return each row's index into the distinct texts of a column, and those texts. A missing value is empty."""
        codes, values = pd.factorize(self.cells.iloc[:, column])
        texts = [str(value).replace("\u00a0", " ").strip() for value in values.tolist()]
        return codes, [*("" if text.lower() in _MISSING else text for text in texts), ""]  # the code of NaN is -1

    def converted(self, column: int, convert: Callable[[str], Any], missing: Any = np.nan) -> np.ndarray:
        """Return a column with each text converted. A ``ValueError`` gets the first row that has the text."""
        codes, texts = self.distinct(column)
        values: list[Any] = []
        try:
            values.extend(convert(text) if text else missing for text in texts)
        except ValueError as error:
            raise self.error(np.argmax(codes == len(values)), error) from None
        return np.array(values)[codes]


@contextmanager
def point_table(source: Any, example: str) -> Iterator[PointTable]:
    """Yield the table of a DataFrame or a CSV file. A ``ValueError`` in the block gets the file's name in front."""
    try:
        if isinstance(source, pd.DataFrame):
            yield _from_frame(source, example)
        else:
            yield _from_file(Path(source).expanduser().read_bytes(), example)
    except ValueError as error:
        raise ValueError(f"{source_name(source)}: {error}") from None


def source_name(source: Any) -> str:
    """Return what messages call a table."""
    return os.fsdecode(source) if isinstance(source, str | os.PathLike) else "the table"


def word(heading: str) -> str:
    """Return a heading without case and punctuation."""
    return re.sub(r"[\W_º]", "", heading.casefold())


def number(text: str) -> float:
    """Return a number that may have a decimal comma."""
    try:
        return float(text)
    except ValueError:
        with suppress(ValueError):
            return float(text.translate(_PLAIN))
        raise ValueError(f"{text!r} is not a number") from None


# Cells


def _from_frame(frame: pd.DataFrame, example: str) -> PointTable:
    """An index that has a name, or holds times or text, becomes a column."""
    index = frame.index
    if index.names == [None] and not pd.api.types.is_numeric_dtype(index):
        index = index.rename("time" if isinstance(index, pd.DatetimeIndex) else "id")
    levels = [name for name in index.names if name is not None and name not in frame.columns]
    cells = frame.set_axis(index).reset_index(levels) if levels else frame
    table = PointTable(cells.reset_index(drop=True), frame.index, "row")
    if not _coordinate_columns(table.headings):
        raise ValueError(f"it needs columns such as {example}, in degrees east and north")
    return table


def _from_file(data: bytes, example: str) -> PointTable:
    """The heading says which delimiter is meant, and whatever stands above it is a title."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError("this is a workbook. Save its sheet as CSV")
    lines = io.StringIO(as_text(data).replace("\0", "").replace("\x1a", ""), newline="").readlines()
    for delimiter in _DELIMITERS:
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        with suppress(csv.Error):
            for heading in islice(reader, _MAX_TITLE_LINES):
                if columns := _coordinate_columns(heading):
                    return _from_rows(reader, lines, [cell.strip() for cell in heading], list(columns.values()))
    raise ValueError(
        f"no line names the columns, and their order is not guessed. Begin with a line such as: {example}. "
        "The degrees are east and north, and cells are separated by commas, semicolons, tabs or bars"
    )


def _from_rows(reader: Any, lines: list[str], heading: list[str], columns: list[int]) -> PointTable:
    width = max(index for index, cell in enumerate(heading) if cell) + 1
    heading, (longitude, latitude) = heading[:width], columns
    cells: list[str] = []
    numbers: list[int] = []
    units: list[str] = []
    end = reader.line_num
    try:
        for row in reader:
            line, end = end + 1, reader.line_num
            if end > line and _hides_rows(row, lines[line - 1 : end], reader.dialect.delimiter, columns):
                raise csv.Error
            row += [""] * (width - len(row))
            if row[0].startswith("#") and (row[0].startswith("# ") or not "".join(row[1:]).strip()):
                continue  # a comment, though a site may be called #1
            if not row[longitude][-1:].isdigit():
                if not "".join(row).strip() or [cell.strip() for cell in row[:width]] == heading:
                    continue
                if _is_unit(row[longitude]) and (_is_unit(row[latitude]) or not row[latitude]):
                    units = row
                    continue
            if len(row) > width and "".join(row[width:]).strip():
                raise ValueError(
                    f"line {line}: it has more cells than the heading. Put a name or number that has a comma in quotes"
                )
            cells += row[:width]
            numbers.append(line)
    except csv.Error:
        raise ValueError(
            f'line {line if end > line else end + 1}: a quote (") is left open, and takes in the rows below it. '
            "Remove it, or close it"
        ) from None
    frame = pd.DataFrame(np.array(cells, dtype=object).reshape(-1, width), columns=heading, dtype=object)
    return PointTable(frame, numbers, "line", units)


def _is_unit(cell: str) -> bool:
    return bool(re.fullmatch(_UNIT, word(cell)) and re.search(r"[°\w]", cell))


def _hides_rows(row: list[str], lines: list[str], delimiter: str, columns: list[int]) -> bool:
    """Return whether the lines of a quoted cell have positions of their own, and so are more than a long note."""

    def has_position(cells: list[str]) -> bool:
        return len(cells) > max(columns) and all(_DEGREES.fullmatch(_plain(cells[at].strip('"'))) for at in columns)

    readings = [(next(csv.reader([line], delimiter=delimiter), []), line.split(delimiter)) for line in lines]
    return sum(any(map(has_position, both)) for both in readings) > has_position(row)


# Positions


def _coordinate_columns(headings: list[str]) -> dict[str, int] | None:
    """Return where the longitude and the latitude are, or None if these are not the headings."""
    words = [word(heading) for heading in headings]
    found = {
        role: [at for at, text in enumerate(words) if re.fullmatch(f"(site|station|decimal|obs)?{stem}{_UNIT}", text)]
        for role, stem in _STEMS.items()
    }
    if not all(found.values()):
        return None
    for role, columns in found.items():
        if len(columns) > 1:
            raise ValueError(f"{' and '.join(repr(headings[at].strip()) for at in columns)} could each be the {role}")
    return {role: columns[0] for role, columns in found.items()}


def positions(table: PointTable) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's longitude and latitude in degrees east and north. An empty cell gives NaN.

    Minutes, seconds and hemispheres may have columns of their own. One that may be such a column is used or refused.
    """
    columns = _coordinate_columns(table.headings) or {}
    longitude_deg, latitude_deg = (_coordinate(table, role, column) for role, column in columns.items())
    for row in np.flatnonzero((longitude_deg < -180) | (longitude_deg > 360) | (np.abs(latitude_deg) > 90))[:1]:
        try:
            check_position(*np.nan_to_num([longitude_deg[row], latitude_deg[row]], posinf=np.inf, neginf=-np.inf))
        except ValueError as error:
            raise table.error(row, error) from None
    return longitude_deg, latitude_deg


def _coordinate(table: PointTable, role: str, column: int) -> np.ndarray:
    cells = table.cells.iloc[:, column]
    if pd.api.types.is_numeric_dtype(cells):
        degrees = cells.to_numpy(float, na_value=np.nan)
    else:
        degrees = table.converted(column, lambda text: _degrees(text, role))
    degrees, last = _with_minutes(table, role, column, degrees)
    stem = _STEMS[role]
    for other, heading in enumerate(table.headings):
        is_beside = other in (column - 1, last + 1)
        if re.fullmatch(f"{stem}({_SIDE}|dir|direction|sign)|{_SIDE}{stem}?", word(heading)) or (
            re.search(stem, word(heading)) and _holds_hemispheres(table, other, role)
        ):
            degrees = _in_hemisphere(table, role, other, degrees)
        elif _holds_hemispheres(table, other, role) and not re.search("aspect|expos|wind|slope", word(heading)):
            is_one_of_a_pair = all(
                any(_holds_hemispheres(table, at, one) for at in range(len(table.headings))) for one in _STEMS
            )
            is_negative = table.converted(other, lambda text: _letters(text) == _HEMISPHERES[role][1], False)
            if (is_beside or is_one_of_a_pair) and (is_negative & (degrees > 0)).any():
                raise _unclear(table, other, f"the hemisphere of the {role}", "/".join(_HEMISPHERES[role]))
    return degrees


def _with_minutes(table: PointTable, role: str, column: int, degrees: np.ndarray) -> tuple[np.ndarray, int]:
    """Add the columns of minutes and seconds. Return the degrees, and the last column that went into them."""
    words, stem = [word(heading) for heading in table.headings], _STEMS[role]
    for per_degree, (unit, pattern) in zip((60, 3600), _PARTS.items(), strict=True):
        before = np.nan_to_num(degrees) * per_degree / 60
        is_whole = np.allclose(before, np.round(before), rtol=0)
        named = [at for at, text in enumerate(words) if re.fullmatch(f"{stem}(?:dec|decimal)?{pattern}", text)]
        if not named and is_whole and column + 1 < len(words):
            if not words[column + 1] and re.match(r"\d", max(table.distinct(column + 1)[1])):
                raise _unclear(table, column + 1, f"{unit} or decimals of the {role}", f"{role[:3]}_{unit}")
            named = [column + 1] if re.fullmatch(pattern, words[column + 1]) else []
        if not named or ("min" in words[named[0]] and words[named[0]].replace("min", "max") in words):
            break  # beside "max", "min" is a minimum
        column = named[0]
        part = np.nan_to_num(table.converted(column, number))
        if not is_whole or ((part < 0) | (part >= 60)).any():
            raise ValueError(
                f"the column {table.headings[column]!r} seems to hold {unit} of the {role}, but those must be from 0 "
                "to 60 and follow a whole number. If it holds something else, rename it"
            )
        degrees = np.copysign(np.abs(degrees) + part / per_degree, degrees)
    return degrees, column


def _in_hemisphere(table: PointTable, role: str, column: int, degrees: np.ndarray) -> np.ndarray:
    """Give the degrees the sign that a column of hemispheres states. It may be that of the other coordinate."""
    positive, negative = _HEMISPHERES[role][0], _HEMISPHERES[role][1]

    def sign(text: str) -> int:
        if not (letters := _letters(text)):
            raise ValueError(f"the column {table.headings[column]!r} has {text!r}, and must have N, S, E or W")
        return (positive in letters) - (negative in letters)

    signs = table.converted(column, sign, 0)
    unclear = ((signs > 0) & (degrees < 0)) | ((signs == 0) & (degrees > 0) & (signs < 0).any())
    if unclear.any():
        row = np.argmax(unclear)
        found = f"{table.headings[column]!r} has {table.cells.iloc[row, column]!r}"
        raise table.error(row, f"the {role} is {degrees[row]:g}, but the column {found}")
    return np.where((signs < 0) & (degrees <= 180), -np.abs(degrees), degrees)


def _letters(text: str) -> str:
    """Return the hemispheres that a cell names, as in "S", "southern" or "SW", or nothing if it is something else."""
    letters = re.sub(r"(?<=[NS])(ORTH|OUTH)|(?<=[EW])(AST|EST)|ERN|H(EMISPHERE)?$", "", word(text).upper())
    return letters if re.fullmatch("[NS]?[EW]?", letters) else ""


def _holds_hemispheres(table: PointTable, column: int, role: str) -> bool:
    texts = {str(cell).strip().upper() for cell in table.cells.iloc[:1000, column].dropna()} - {""}
    if not table.headings[column]:
        texts = set(map(_letters, texts))
    return bool(texts) and texts <= set(_HEMISPHERES[role])


def _unclear(table: PointTable, column: int, meaning: str, better: str) -> ValueError:
    return ValueError(
        f"column {column + 1}, headed {table.headings[column]!r}, may hold {meaning}. If so, head it {better}. "
        "If not, remove it"
    )


def _plain(text: str) -> str:
    return text.strip().translate(_PLAIN).upper()


def _degrees(text: str, role: str) -> float:
    """Read decimal degrees, or degrees with minutes and seconds, with a sign or the letter of a hemisphere."""
    try:
        return number(text) if text.strip("-\u2013\u2014()[]") else np.nan
    except ValueError:
        hemispheres = _HEMISPHERES[role]
    if match := _DEGREES.fullmatch(_plain(text)):
        side, parts = match["before"] + match["after"], [part for part in match.group(2, 3, 4) if part]
        is_sexagesimal = all(part.isdecimal() for part in parts[:-1]) and all(float(part) < 60 for part in parts[1:])
        if side in ("", "+", "-", *hemispheres) and is_sexagesimal:
            size = sum(float(part) / 60**place for place, part in enumerate(parts))
            return -size if side in ("-", hemispheres[1]) else size
    raise ValueError(
        f"the {role} is {text!r}, and must be degrees such as -75.1, 75.1 {hemispheres[1]} or 75°06'{hemispheres[1]}"
    )
