"""Observations that have their own times and places, from a DataFrame or a CSV file."""

import os
import re
import warnings
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from .point_tables import PointTable, number, point_table, positions, source_name

_EXAMPLE = "time,longitude,latitude"
_ISO = "2010-07-01T03:00"
_HOUR_MS, _DAY_MS = 3_600_000, 86_400_000
_EPOCH = date(1970, 1, 1)

#: What a heading may say once its other words are gone. A "stamp" is a date, a time of day, or both.
_ROLES = {
    "stamp": "(date|time|datetime|timestamp)[ymdhst]*|[ymd]{6,8}[hms]*|hhmm(ss)?|",
    "year": "year|yr|yyyy|yy",
    "month": "month|mon|mo|mm",
    "day": "day|dd|dy|daymonth",
    "day of the year": "doy|dayyear|yday|jday|julianday",
    "hour": "hours?|hr|hh",
    "minute": "minutes?|min|mn|mi",
    "second": "seconds?|sec|ss",
    "zone": "tz|(time)?zone|offset",
}
_OTHER_WORDS = r"obs|observation|observed|sample|sampling|measurement|event|valid|iso|and|of|the|in"
_UTC_WORDS, _OTHER_ZONE_WORDS = "utc|gmt|ut|z", "local|solar|lt|[a-z]{1,2}[sde]t"
_FIELD = r"(?:\d{1,4}(?:st|nd|rd|th)?|[a-z]{3,9})"
_STAMP = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    rf"(\d{{8}}|\d\d:\d\d:\d{{4}}|{_FIELD}[-/. ]+{_FIELD}[-/., ]+\d{{1,4}})"
    r"[T\s,_]*(.*)",
    re.IGNORECASE,
)
_CLOCK = re.compile(
    r"(?:(\d\d?)[:h](\d\d)(?::(\d\d(?:[.,]\d+)?))?|(\d\d)(\d\d)(\d\d)?|(\d\d?)(?= ?[ap]))"
    r"\s*(?:([ap])\.?m\.?)?\s*(.*)",
    re.IGNORECASE,
)
_OFFSET = re.compile(r"(?:Z|UTC|GMT|UT)?\s*(?:([-+]?)(\d\d?)(?::?([0-5]\d)|(\.\d+))?)?", re.IGNORECASE)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


@dataclass(frozen=True)
class Observations:
    """A user's table, and when and where each of its rows was observed."""

    table: pd.DataFrame  #: the user's columns unchanged, with rows counted from 0; from a CSV file, text as typed
    time: np.ndarray  #: datetime64[ms], UTC
    longitude_deg: np.ndarray
    latitude_deg: np.ndarray


@dataclass(frozen=True)
class _TimeColumn:
    """A column that bears on the time, and what its heading says."""

    index: int
    role: str
    zone: str  #: such as "utc+2" or "local", or empty
    order: str  #: of a date's year, month and day, such as "dmy", or empty


def read_observations(source: Any) -> Observations:
    """Return the observations of a DataFrame or a CSV file.

    Times are UTC unless they, their heading or a column of zones say otherwise. Rows without a time or a position are
    left out, with a warning.
    """
    if not isinstance(source, str | os.PathLike | pd.DataFrame):
        raise TypeError(f"observations must be a DataFrame or a CSV file's path, and is a {type(source).__name__}")
    with point_table(source, _EXAMPLE) as table:
        if table.cells.empty:
            raise ValueError("there are no observations")
        longitude_deg, latitude_deg = positions(table)
        time_ms = _times_ms(table)
        complete = np.isfinite(time_ms + longitude_deg + latitude_deg)
        if not complete.any():
            raise ValueError("no row has both a time and a position")
    if not complete.all():
        first = table.error(np.argmin(complete), "it has no time or no position")
        warnings.warn(f"{source_name(source)}: {first}. Such rows are left out: {(~complete).sum()}.", stacklevel=3)
    cells = table.cells[complete].reset_index(drop=True)
    if not isinstance(source, pd.DataFrame):
        cells.columns = _distinct_headings(table.headings)
    time = np.round(time_ms[complete]).astype(np.int64).astype("datetime64[ms]")
    return Observations(cells, time, longitude_deg[complete], latitude_deg[complete])


def time_headings(table: PointTable) -> list[str]:
    """Return the headings of the columns that date a table's rows."""
    dating = ("stamp", "day", "day of the year")
    return [table.headings[column.index] for column in _time_columns(table) if column.role in dating]


def _distinct_headings(headings: list[str]) -> list[str]:
    """Give a heading that is empty or repeated the number of its column."""
    return [text if text and text not in headings[:at] else f"{text}_{at + 1}" for at, text in enumerate(headings)]


def _time_columns(table: PointTable) -> list[_TimeColumn]:
    columns: list[_TimeColumn] = []
    for index, heading in enumerate(table.headings):
        text = re.sub(r"(?<=[a-z]{3})(?=[A-Z])", " ", heading).casefold()
        words = re.findall(r"[^\W\d_]+", text)
        core = [word for word in words if not re.fullmatch(f"{_OTHER_WORDS}|{_UTC_WORDS}|{_OTHER_ZONE_WORDS}", word)]
        role = next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, "".join(core))), None)
        if role is None or (core in ([], ["offset"]) and not {"utc", "gmt"} & {*words}):
            continue
        if core == ["mm"] and any(column.role == "hour" for column in columns):
            role = "minute"
        text += " " + "".join(table.units[index : index + 1]).casefold()
        zone = re.search(rf"(?<![a-z])(({_UTC_WORDS})(\s*[-+][\d:]+)?|{_OTHER_ZONE_WORDS})(?![a-z])", text)
        fields = re.search(r"(yy|mm|dd)+\W?(yy|mm|dd)+\W?(yy|mm|dd)+", text)
        order = "".join(dict.fromkeys(re.findall("[ymd]", fields[0]))) if fields else ""
        columns.append(_TimeColumn(index, role, zone[0] if zone else "", order if len(order) == 3 else ""))
    return columns


def _times_ms(table: PointTable) -> np.ndarray:
    """Return the milliseconds since 1970 in UTC, or NaN."""
    columns = _time_columns(table)
    in_utc = {column.role for column in columns if _OFFSET.fullmatch(column.zone) and column.zone}
    columns = [column for column in columns if column.role not in in_utc or _OFFSET.fullmatch(column.zone)]
    stamps = {column: _stamps_ms(table, column) for column in columns if column.role == "stamp"}
    dated = [column for column, (day_ms, _, _) in stamps.items() if np.isfinite(day_ms).any()]
    timed = [column for column in dated if (stamps[column][1] > 0).any()]
    clocks = [column for column in stamps if column not in dated and np.isfinite(stamps[column][1]).any()]

    def one(role: str, among: list[_TimeColumn] | None = None) -> _TimeColumn | None:
        found = [column for column in columns if column.role == role] if among is None else among
        if len(found) > 1:
            raise ValueError(f"{' and '.join(repr(table.headings[at.index]) for at in found)} could each be the {role}")
        return found[0] if found else None

    def part(role: str, limit: float) -> np.ndarray:
        if (column := one(role)) is None:
            return np.zeros(len(table.cells))
        values = table.converted(column.index, number)
        for row in np.flatnonzero((values < 0) | (values > limit))[:1]:
            raise table.error(row, f"the {role} is {values[row]:g}, and must be from 0 to {limit}")
        return values

    clock_ms = offset_ms = np.full(len(table.cells), np.nan)
    if day := one("time", timed) or one("date", dated):
        day_ms, clock_ms, offset_ms = stamps[day]
    elif one("year") and one("month") and (day := one("day")):
        day_ms = _days_ms(table, part("year", 9999), part("month", 12), part("day", 31))
    elif one("year") and (day := one("day of the year")):
        day_ms = _days_ms(table, part("year", 9999), None, part("day of the year", 367))
    else:
        raise ValueError(
            f"no column gives the date. Head one time, with values such as {_ISO}, or have columns date and time, or "
            "year, month, day, hour and minute"
        )

    clock = day if timed or (day_ms % _DAY_MS > 0).any() else one("time of day", clocks) or one("hour")
    if clock in clocks:
        _, clock_ms, offset_ms = stamps[clock]
    elif clock and clock.role == "hour":
        clock_ms = _HOUR_MS * part("hour", 24) + 60_000 * part("minute", 60) + 1000 * part("second", 61)
    elif clock or np.isfinite(clock_ms).any():
        clock_ms = np.nan_to_num(clock_ms)  # a spreadsheet writes midnight as the date alone
    else:
        raise ValueError(
            f"{table.headings[day.index]!r} has no time of day, and nor has a column headed time or hour. "
            f"If a day is all that is known, write its noon as in {_ISO[:11]}12:00, and widen max_time"
        )
    local_ms = day_ms + clock_ms
    unsaid = np.isnan(offset_ms) & np.isfinite(local_ms)
    if unsaid.any():
        offset_ms = np.where(unsaid, _zone_offsets_ms(table, one("zone"), clock or day, day, local_ms), offset_ms)
    return local_ms - offset_ms


def _zone_offsets_ms(
    table: PointTable, zones: _TimeColumn | None, clock: _TimeColumn, day: _TimeColumn, local_ms: np.ndarray
) -> np.ndarray:
    """Return how far ahead of UTC the times are, by their headings, or else by a column of time zones."""
    stated = clock.zone or day.zone
    if zones is None or (stated and _OFFSET.fullmatch(stated)):
        try:
            return np.full(len(local_ms), _offset_ms(stated))
        except ValueError as error:
            raise ValueError(f"the column {table.headings[(clock if clock.zone else day).index]!r}: {error}") from None
    codes, names = table.distinct(zones.index)
    offset_ms = table.converted(zones.index, lambda name: np.nan if "/" in name else _offset_ms(name))
    for code, name in enumerate(names):
        if "/" in name:  # such as Europe/Oslo. An hour that the clocks skip or repeat has no time.
            local = pd.to_datetime(local_ms[codes == code], unit="ms")
            try:
                utc = local.tz_localize(name, ambiguous="NaT", nonexistent="NaT").tz_convert(None)
            except (KeyError, ValueError):
                raise table.error(np.argmax(codes == code), f"{name!r} is no time zone") from None
            offset_ms[codes == code] = (local - utc) / pd.Timedelta(milliseconds=1)
    return offset_ms


def _stamps_ms(table: PointTable, column: _TimeColumn) -> np.ndarray:
    """Return the date, the time of day and the offset from UTC in each cell of a column, or NaN where it has none."""
    cells = table.cells.iloc[:, column.index]
    if pd.api.types.is_datetime64_any_dtype(cells):
        local = cells.dt.tz_localize(None)
        local_ms = ((local - pd.Timestamp(0).as_unit("ms")) / pd.Timedelta(milliseconds=1)).to_numpy(
            float, na_value=np.nan
        )
        ahead = (local - cells.dt.tz_convert(None)) / pd.Timedelta(milliseconds=1) if cells.dt.tz else local_ms * np.nan
        return np.array([local_ms - local_ms % _DAY_MS, local_ms % _DAY_MS, ahead], dtype=float)

    dates: dict[str, int] = {}
    read_clock = cache(_clock_ms)

    def split(text: str) -> tuple[float, float, float]:
        match = _STAMP.fullmatch(text := text.removeprefix("0 days "))  # as pandas writes a Timedelta
        try:
            day, clock = (dates.setdefault(match[1], len(dates)), match[2]) if match else (-1, text)
            return day, *read_clock(clock)
        except LookupError:
            raise ValueError(
                f"{table.headings[column.index]!r} is {text!r}, and must be such as {_ISO}, or 03:00 beside a date"
            ) from None

    stamps = table.converted(column.index, split, (-1, np.nan, np.nan)).T
    codes = stamps[0].astype(int)
    if dates and (undated := (codes < 0) & np.isfinite(stamps[1])).any():
        raise table.error(np.argmax(undated), f"{table.headings[column.index]!r} has no date")
    stamps[0] = np.append(_dates_ms(table, list(dates), codes, column.order), np.nan)[codes]
    return stamps


def _dates_ms(table: PointTable, texts: list[str], codes: np.ndarray, order: str) -> np.ndarray:
    """Return the dates in the one order of day and month that fits them all."""
    orders = [order] if order else ["dmy", "mdy", "ymd"]
    readings = np.array([[_date_ms(text, one) for text in texts] for one in orders])
    fitting = readings[np.isfinite(readings).all(axis=1)]
    if not len(fitting):
        code = int(np.argmax(np.isnan(readings), axis=1).max())
        found = "is no date" if np.isnan(readings[:, code]).all() else "has day and month in another order than above"
        raise table.error(np.argmax(codes == code), f"{texts[code]!r} {found}. Write dates such as {_ISO[:10]}")
    if (ambiguous := (fitting != fitting[0]).any(axis=0)).any():
        code = int(np.argmax(ambiguous))
        raise table.error(
            np.argmax(codes == code),
            f"in {texts[code]!r} the order of day and month is ambiguous. Write dates such as {_ISO[:10]}, or state "
            "the order in the heading, as in: date (dd/mm/yyyy)",
        )
    return fitting[0]


def _date_ms(text: str, order: str) -> float:
    """Return a date, or NaN if it is none. ``order`` counts only where the text itself does not show it."""
    fields = re.findall(r"\d+|[a-z]{3,}", text.lower())
    if len(fields) == 1:
        year_last = order.endswith("y") and not re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d", text)
        fields = [text[:2], text[2:4], text[4:]] if year_last else [text[:4], text[4:6], text[6:]]
    with suppress(ValueError):
        if len(fields[0]) == 4 and fields[0].isdigit():
            order = "ymd"
        elif not (fields[0] + fields[1]).isdigit():
            order = "dmy" if fields[0].isdigit() else "mdy"
        year, month, day = (fields[order.index(letter)] for letter in "ymd")
        if len(year) in (2, 4) and len(day) <= 2:
            month_number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
            return _DAY_MS * (date(_full_year(int(year)), month_number, int(day)) - _EPOCH).days
    return np.nan


def _full_year(year: Any) -> Any:
    """The first AVHRR flew in 1978."""
    return year + (year < 100) * (1900 + 100 * (year < 70))


def _days_ms(table: PointTable, year: np.ndarray, month: np.ndarray | None, day: np.ndarray) -> np.ndarray:
    """Return the dates of columns of numbers. Without months the days are those of the year, and may have fractions."""
    months = 12 * (_full_year(year) - 1970) + (0 if month is None else month - 1)
    first = np.nan_to_num(months).astype(np.int64).astype("datetime64[M]")
    end = first + np.timedelta64(12 if month is None else 1, "M")
    start_ms, end_ms = np.array([first, end]).astype("datetime64[ms]").astype(np.int64)
    day_ms = start_ms + (day - 1) * _DAY_MS + 0 * months
    is_wrong = (day < 1) | (day_ms >= end_ms) | (months % 1 > 0) | (False if month is None else month < 1)
    if is_wrong.any():
        raise table.error(np.argmax(is_wrong), "there is no such date")
    return day_ms


def _clock_ms(text: str) -> tuple[float, float]:
    """Return a time of day and its offset from UTC, with NaN for what is not said, or raise ``LookupError``."""
    if not text:
        return np.nan, np.nan
    if (match := _CLOCK.fullmatch(text)) is None:
        raise LookupError
    *fields, half, zone = match.groups()
    hour, minute, second, *_ = *(number(field) for field in fields if field), 0, 0
    is_past_the_day = hour > (12 if half else 24) or (hour == 24 and minute + second > 0)
    if is_past_the_day or minute >= 60 or second >= 61 or re.match(r"[\d.,:]", zone):
        raise LookupError
    if half:
        hour = hour % 12 + 12 * (half in "pP")
    return 1000 * (3600 * hour + 60 * minute + second), _offset_ms(zone) if zone else np.nan


def _offset_ms(zone: str) -> float:
    """Return how far a zone is ahead of UTC. Abbreviations are refused, since CST and IST each have three meanings."""
    match = _OFFSET.fullmatch(zone.replace("\u2212", "-"))
    if match is None or int(match[2] or 0) > 14:
        raise ValueError(f"the time zone {zone!r} is not understood. Use UTC, or state the offset, such as UTC-05:00")
    hours = int(match[2] or 0) + int(match[3] or 0) / 60 + float(match[4] or 0)
    return _HOUR_MS * (-hours if match[1] == "-" else hours)
