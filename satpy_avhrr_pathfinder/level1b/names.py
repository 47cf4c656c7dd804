"""What the names of data sets and files say: NOAA's (POD guide, 2.0.3), AAPP's, ESA's, EUMETSAT's and CMA's."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import PurePath

from ..platforms import PLATFORMS
from .layout import DAY_MS, NO_TIME, epoch_ms, full_year

_NOAA = re.compile(
    r"[A-Z0-9]{3}\.[A-Z]{4}\.(?P<code>[A-Z0-9]{2})\.D(?P<year>\d\d)(?P<day>\d{3})"
    r"\.S(?P<start>\d{4})\.E(?P<end>\d{4})\.B(?P<orbit>\d{5,6})\d\d(\.[A-Z0-9]{2})?"
)
_AAPP = re.compile(r"HRPT_(?P<code>[A-Z0-9-]+)_(?P<start>\d{8}_\d{4})\d*(_(?P<orbit>\d{5,6})\b)?")
_ESA = re.compile(r"(?P<code>\w{3})_RPRO_AVH_L1B_1P_(?P<start>\d{8}T\d{6})_(?P<end>\d{8}T\d{6})_(?P<orbit>\d{6})")
_EPS = re.compile(r"AVHR_\w{3}_\w\w_(?P<code>\w{3})_(?P<start>\d{14})Z_(?P<end>\d{14})Z")
_CMA = re.compile(r"(?P<code>NA\d\d)_AVHRR_HRPT_L1_\w*?(?P<start>\d{8}_\d{4})")
#: A satellite that a name of any other form spells out.
_SPELT_OUT = re.compile(r"NOAA[-_ ]?\d\d?(?!\d)|METOP[-_ ]?[ABC](?![A-Z])")
#: It has no row among the platforms, because it has no calibration constants.
NOAA_13 = "NOAA-13"
_PLATFORM_BY_CODE = {
    **{platform.code: name for name, platform in PLATFORMS.items()},
    "NI": NOAA_13,
    **dict.fromkeys(("M02", "MOA", "METOPA"), "Metop-A"),
    **dict.fromkeys(("M01", "MOB", "METOPB"), "Metop-B"),
    **dict.fromkeys(("M03", "MOC", "METOPC"), "Metop-C"),
}
#: The names of stations' files give no end, but no station sees a satellite for longer.
_PASS_MS = 20 * 60_000


@dataclass(frozen=True)
class Span:
    """The start and end that a header or a name states, in milliseconds since 1970. Either may be ``NO_TIME``."""

    start_ms: int = NO_TIME
    end_ms: int = NO_TIME


@dataclass(frozen=True)
class Name:
    """What a name says. The defaults stand for what it leaves unsaid."""

    platform: str = ""
    span: Span = Span()
    orbit: int | None = None


def find_name(*candidates: bytes | str) -> str:
    """Return the first NOAA data set name among ASCII or EBCDIC fields and file names; empty if there is none."""
    for candidate in candidates:
        texts = [candidate] if isinstance(candidate, str) else [candidate.decode(code) for code in ("latin-1", "cp500")]
        for text in texts:
            if match := _NOAA.search(text.upper()):
                return match.group()
    return ""


def stored_name(field: bytes) -> str:
    """Return the data set name in a header's field: NOAA's, or any other that spells out a satellite."""
    text = re.split(rb"[^ -~]", field)[0].decode().strip()
    return find_name(field) or (text if _SPELT_OUT.search(text.upper()) else "")


def read_name(path: str) -> Name | None:
    """Return what a data set name or a file's path says, if it has one of the known forms."""
    parts = PurePath(path.upper())
    if match := _NOAA.search(parts.name):
        span = _noaa_span(match)
    elif match := _AAPP.search(parts.name) or _CMA.search(parts.name):
        start_ms = stamp_ms(match["start"], "%Y%m%d_%H%M")
        span = Span(start_ms, start_ms + _PASS_MS)
    elif match := _ESA.search(parts.name) or _ESA.search(parts.parent.name):
        span = Span(*(stamp_ms(match[field], "%Y%m%dT%H%M%S") for field in ("start", "end")))
    elif match := _EPS.search(parts.name):
        span = Span(*(stamp_ms(match[field]) for field in ("start", "end")))
    else:
        return None
    orbit = int(match["orbit"]) if match.groupdict().get("orbit") else None
    return Name(_platform(match["code"]), Span() if span.start_ms == NO_TIME else span, orbit)


def _platform(code: str) -> str:
    code = re.sub("[-_ ]", "", code)
    if match := re.fullmatch(r"NOAA(\d\d?)|NA?(\d\d)", code):
        return f"NOAA-{int(match[1] or match[2])}"
    return _PLATFORM_BY_CODE.get(code, "")


def _noaa_span(match: re.Match[str]) -> Span:
    start_of_day_ms, end_of_day_ms = (_clock_ms(match[field]) for field in ("start", "end"))
    start_ms = int(epoch_ms(full_year(int(match["year"])), int(match["day"]), start_of_day_ms))
    return Span(start_ms, start_ms + (end_of_day_ms - start_of_day_ms) % DAY_MS)


def _clock_ms(hhmm: str) -> int:
    return 60_000 * (60 * int(hhmm[:2]) + int(hhmm[2:]))


def stamp_ms(text: str, pattern: str = "%Y%m%d%H%M%S") -> int:
    """Return the milliseconds since 1970 of a time in UTC, or ``NO_TIME`` if the text is none."""
    try:
        time = datetime.strptime(text, pattern).replace(tzinfo=UTC)
    except ValueError:
        return NO_TIME
    return round(1000 * time.timestamp())


def names_of(data_set_name: str, path: str) -> list[Name]:
    """Return what a file's names say. The one inside it comes first, because files get renamed."""
    return [name for name in map(read_name, (data_set_name, path)) if name] or [Name()]


def named_platforms(data_set_name: str, path: str) -> list[str]:
    """Return the satellites that the name inside a file and then its path stand for, as far as each names just one."""
    named = []
    for text in (data_set_name, path):
        if (name := read_name(text)) and name.platform:
            named.append(name.platform)
        elif len(spelt := set(map(_platform, _SPELT_OUT.findall(PurePath(text.upper()).name)))) == 1:
            named += spelt & {*PLATFORMS, NOAA_13}
    return named
