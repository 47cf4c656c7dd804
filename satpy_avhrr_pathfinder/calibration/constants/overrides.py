"""Read and check a user's ``coefficients``, in our layout or in pygac's, as people and their editors write them.

docs/constants.md describes the format, which later releases must go on reading.
"""

import difflib
import hashlib
import json
import math
import os
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ...paths import as_text as decoded
from ...platforms import PLATFORMS, SLOTS, SOLAR_CHANNELS, Platform, internal_name, platform_named
from ..planck import Band
from .instrument import SOLAR_SETS, Nonlinearity, Prt, SolarSlope, decimal_year, instrument_constants, numeric_fields
from .limits import check_against_tables

FORMAT_VERSION = 1
_CLOCK_KEYS = ("start", "end", "error_at_start_s", "error_at_end_s")
_DUAL_GAIN_KEYS = ("slope_high", "switch_count")


@dataclass(frozen=True)
class Overrides:
    """Checked overrides by platform name, and a digest of their content."""

    platforms: Mapping[str, Mapping[str, Any]]
    digest: str


def read_overrides(coefficients: Any) -> Overrides:
    """Return the overrides in a YAML or JSON file, a mapping, a result of ``validation``, or a list of these.

    A file or mapping may have our layout or that of pygac's calibration file. A mistake raises ``ValueError``.
    """
    platforms: dict[str, dict[str, Any]] = {}
    sources = coefficients if isinstance(coefficients, list | tuple) else [coefficients] * (coefficients is not None)
    for source in sources:
        for name, section in _read(source).items():
            for part, values in section.items():
                known = platforms.setdefault(name, {})
                known[part] = values if part == "clock_error" else known.get(part, {}) | values
    names = ", ".join(dict.fromkeys(_name(source) for source in sources))
    for name, section in platforms.items():
        check_against_tables(PLATFORMS[name], section, f"{names}: {name}")
    return Overrides(platforms, hashlib.sha256(json.dumps(platforms, sort_keys=True).encode()).hexdigest()[:12])


def as_text(platform: str, sections: Mapping[str, Mapping[str, float]]) -> str:
    """Return checked overrides as the text of a file. Results of ``validation`` carry it as ``coefficients``."""
    return json.dumps({"format_version": FORMAT_VERSION, **_read({platform: sections})}, indent=1)


def _name(source: Any) -> str:
    return str(os.fspath(source)) if isinstance(source, str | os.PathLike) else "coefficients"


def _read(source: Any) -> dict[str, Any]:
    try:
        if hasattr(source, "attrs"):
            if "coefficients" not in source.attrs:
                raise ValueError("this result holds no coefficients; give its function a platform and a channel")
            return _platforms(json.loads(source.attrs["coefficients"]))
        return _platforms(_load_text(source) if isinstance(source, str | os.PathLike) else source)
    except (ValueError, yaml.YAMLError, RecursionError) as error:
        raise ValueError(f"{_name(source)}: {' '.join(str(error).split())}") from None


def _platform_spelling(name: str) -> str:
    """Return our spelling of a platform's name, such as NOAA-19 for noaa19; other text comes back in lower case."""
    platform = platform_named(name)
    return platform.name if platform else name.lower()


def _platforms(content: Any) -> dict[str, Any]:
    sections = _checked_mapping(
        content, "the top level", [*PLATFORMS, "format_version", "description"], _platform_spelling
    )
    sections.pop("description", None)  # pygac's notes for people
    version = sections.pop("format_version", FORMAT_VERSION)
    if _checked_number(version, "format_version", "the top level") != FORMAT_VERSION:
        raise ValueError(f"format_version is {version}, and this release reads {FORMAT_VERSION}; upgrade the package")
    return {name: _platform(PLATFORMS[name], section) for name, section in sections.items()}


def _platform(platform: Platform, section: Any) -> dict[str, Any]:
    if _is_pygac_section(section):
        section = _from_pygac(platform, section)
        if not section:
            return {}
    thermal = numeric_fields(Band) + numeric_fields(Nonlinearity)
    solar = [key for key in numeric_fields(SolarSlope) if platform.generation == 3 or key not in _DUAL_GAIN_KEYS]
    keys = {channel: solar if channel in SOLAR_CHANNELS else thermal for channel in platform.channels}
    keys |= {f"prt{number}": numeric_fields(Prt) for number in (1, 2, 3, 4)}
    result: dict[str, Any] = {}
    parts = _checked_mapping(section, platform.name, [*keys, "clock_error"], lambda key: internal_name(key.lower()))
    for part, values in parts.items():
        where = f"{platform.name}, {part}"
        if part == "clock_error":
            result[part] = _clock_rows(values, where)
        else:
            result[part] = {
                key: _checked_number(item, key, where)
                for key, item in _checked_mapping(values, where, keys[part]).items()
            }
    if all(result.get(f"prt{number}", {}).get("weight") == 0 for number in (1, 2, 3, 4)):
        raise ValueError(f"{platform.name}: at least one PRT needs a weight above zero")
    return result


def _clock_rows(values: Any, where: str) -> list[dict[str, Any]]:
    if not isinstance(values, list | tuple):
        raise ValueError(f"{where} must be a list of rows, each with {', '.join(_CLOCK_KEYS)}")
    result: list[dict[str, Any]] = []
    for value in values:
        row = _checked_mapping(value, where, _CLOCK_KEYS)
        if missing := [key for key in _CLOCK_KEYS if key not in row]:
            raise ValueError(f"{where}: a row lacks {', '.join(missing)}")
        times = {key: _checked_time(row[key], where) for key in _CLOCK_KEYS[:2]}
        result.append(times | {key: _checked_number(row[key], key, where) for key in _CLOCK_KEYS[2:]})
    result.sort(key=lambda row: row["start"])
    for index, row in enumerate(result):
        if row["start"] >= row["end"] or (index and row["start"] < result[index - 1]["end"]):
            raise ValueError(f"{where}: the row from {row['start']} ends before it starts, or overlaps another")
    return result


# The layout of pygac's calibration file, in which PATMOS-x sets circulate.

_PYGAC_CHANNELS = {f"channel_{channel}": channel for channel in SLOTS}
_PYGAC_PRTS = {f"thermometer_{number}": f"prt{number}" for number in (1, 2, 3, 4)}
_PYGAC_SECTIONS = (*_PYGAC_CHANNELS, *_PYGAC_PRTS, "date_of_launch")
#: pygac's keys and ours.
_PYGAC_SOLAR_KEYS = {"s0": "slope", "s1": "s1", "s2": "s2", "dark_count": "dark_count", "gain_switch": "switch_count"}
_PYGAC_THERMAL_KEYS = {
    "b0": "c",
    "b1": "a",
    "b2": "b",
    "space_radiance": "space_radiance",
    "centroid_wavenumber": "wavenumber_cm1",
    "to_eff_blackbody_intercept": "band_offset_k",
    "to_eff_blackbody_slope": "band_slope",
}
#: The slopes of AVHRR/3's low and high range, over the single-gain slope s0 (Heidinger et al. 2010, appendix).
_DUAL_GAINS = {"1": (0.5, 1.5), "2": (0.5, 1.5), "3a": (0.25, 1.75)}
#: PATMOS-x publishes slopes with so many decimals. pygac rounds to get them back from s0.
_SLOPE_DECIMALS = 3


def _is_pygac_section(section: Any) -> bool:
    """Return whether a platform's section has pygac's keys."""
    return isinstance(section, Mapping) and any(str(key).strip().lower() in _PYGAC_SECTIONS for key in section)


def _from_pygac(platform: Platform, section: Any) -> dict[str, Any]:
    """Return the section in our layout, without the channels that pygac lists but the instrument lacks."""
    parts = _checked_mapping(section, platform.name, _PYGAC_SECTIONS)
    result = {ours: parts[theirs] for theirs, ours in _PYGAC_PRTS.items() if theirs in parts}
    epoch = {}
    if "date_of_launch" in parts:
        launch = _checked_time(parts["date_of_launch"], f"{platform.name}, date_of_launch")
        epoch = {"epoch_year": round(float(decimal_year(launch)), 5)}
    for name, channel in _PYGAC_CHANNELS.items():
        if name not in parts or channel not in platform.channels:
            continue
        where = f"{platform.name}, {name}"
        if channel not in SOLAR_CHANNELS:
            result[channel] = _pygac_thermal(_pygac_numbers(parts[name], _PYGAC_THERMAL_KEYS, where))
        elif not _is_placeholder(platform, channel, row := _pygac_solar(platform, channel, parts[name], where)):
            result[channel] = row | epoch
    return result


def _pygac_numbers(values: Any, keys: Mapping[str, str], where: str) -> dict[str, float]:
    """Return a channel's numbers under our keys. A single-gain channel has null for its switch."""
    given = _checked_mapping(values, where, keys)
    if str(given.get("gain_switch")).lower() in ("null", "none", "nan"):
        given.pop("gain_switch", None)
    return {keys[key]: _checked_number(value, key, where) for key, value in given.items()}


def _pygac_thermal(row: dict[str, float]) -> dict[str, float]:
    """Return a thermal channel's constants with pygac's linear term b1 turned into our a = 1 + b1.

    pygac adds its polynomial to the linear radiance (KLM guide, eq. 7.1.2.4-6 and -7), and ours includes that radiance.
    """
    return row | {"a": 1 + row["a"]} if "a" in row else row


def _pygac_solar(platform: Platform, channel: str, values: Any, where: str) -> dict[str, float]:
    row = _pygac_numbers(values, _PYGAC_SOLAR_KEYS, where)
    if "slope" not in row:
        return row
    gains = _DUAL_GAINS[channel] if platform.generation == 3 else (1.0,)
    slopes = np.round(row["slope"] * np.array(gains), _SLOPE_DECIMALS).tolist()
    return row | dict(zip(("slope", "slope_high"), slopes, strict=False)) | {"k_per_year": 0.0}


def _is_placeholder(platform: Platform, channel: str, row: Mapping[str, float]) -> bool:
    """Return whether a row of pygac's file only fills a gap. The file does not mark these, so their figures tell."""
    tabulated = (instrument_constants(platform, name).solar.get(channel) for name in SOLAR_SETS)
    placeholders = [(known.slope, known.s1, known.s2) for known in tabulated if known and known.placeholder]
    return (row.get("slope"), row.get("s1"), row.get("s2")) in placeholders


# The text of a file, and its keys, numbers and times one by one.

_MAX_BYTES = 1 << 20
#: Markdown's code fences, and lines of // comments.
_NOT_CONTENT = re.compile(r"^[ \t]*(```|//).*", re.MULTILINE)
#: Keys and numbers are ASCII, so another code page garbles only remarks. It may leave control characters and stray
#: backslashes in them, which YAML would refuse.
_GARBLED = re.compile(r'[\x80-\x9f]|(?<=[^\x00-\x7f])\\(?!["\\])')
#: Wide limits that catch a wrong unit or a slipped sign.
_LIMITS = {
    "wavenumber_cm1": (700, 3000),
    "band_offset_k": (-20, 20),
    "band_slope": (0.9, 1.1),
    "space_radiance": (-50, 50),
    "a": (0.5, 1.5),
    "d0": (200, 350),
    "weight": (0, 1),
    "epoch_year": (1970, 2070),
    "dark_count": (0, 200),
    "switch_count": (100, 1023),
    "slope": (0.001, 1),
    "slope_high": (0.001, 2),
    "k_per_year": (-1, 1),
    "error_at_start_s": (-60, 60),
    "error_at_end_s": (-60, 60),
}


class _TextLoader(yaml.BaseLoader):
    """A YAML loader that refuses repeated keys and leaves values as text, since YAML misreads 1e-6 and 010."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        keys = [str(key.value) for key, _ in node.value]
        if repeated := [key for key in keys if keys.count(key) > 1]:
            raise ValueError(f"{repeated[0]!r} is given twice in the section at line {node.start_mark.line + 1}")
        return super().construct_mapping(node, deep)


def _load_text(path: Any) -> Any:
    """Return the content of a YAML or JSON file, with every value as text."""
    with Path(path).open("rb") as file:
        data = file.read(_MAX_BYTES + 1)
    if len(data) > _MAX_BYTES:
        raise ValueError("this is over 1 MB, too large for a file of coefficients")
    text = _NOT_CONTENT.sub("", decoded(data).replace("\xa0", " ").rstrip("\x1a"))
    text = _GARBLED.sub("?", text)
    if not text.strip():
        raise ValueError("the file is empty, but must be a mapping of platforms to their constants")
    try:
        return yaml.load(text.expandtabs(8), _TextLoader)
    except yaml.MarkedYAMLError as error:
        place = f" at line {error.problem_mark.line + 1}" if error.problem_mark else ""
        hint = "; indent with spaces, not tabs" if "\t" in text and not text.lstrip().startswith("{") else ""
        raise ValueError(f"this is neither YAML nor JSON{place}: {error.problem}{hint}") from None


def _checked_mapping(value: Any, where: str, allowed: Collection[str], spell: Any = str.lower) -> dict[str, Any]:
    """Return a mapping with its keys in our spelling. Every level may have a ``source``, which is for people."""
    if not isinstance(value, Mapping) or not value:
        raise ValueError(f"{where} must be a mapping with keys from: {', '.join(allowed)}")
    result: dict[str, Any] = {}
    for key, item in value.items():
        name = spell(str(key).strip())
        if name in result:
            raise ValueError(f"{where} has {name!r} twice")
        if name not in allowed and name != "source":
            close = difflib.get_close_matches(name, allowed, n=1)
            hint = f"did you mean {close[0]!r}? The" if close else "the"
            raise ValueError(f"{where} has the unknown key {key!r}; {hint} keys are: {', '.join(allowed)}")
        result[name] = item
    result.pop("source", None)
    return result


def _checked_number(value: Any, key: str, where: str) -> float:
    """Return a finite number within the limits of its key. ``where`` names the place for an error."""
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise ValueError(f"{where}: {key} must be a number such as 0.125 or 1e-6, not {value!r:.60}")
    low, high = _LIMITS.get(key, (-math.inf, math.inf))
    if not low <= number <= high:
        raise ValueError(f"{where}: {key} is {number:g}, outside {low:g} to {high:g}; check its unit")
    return number


def _checked_time(value: Any, where: str) -> str:
    """Return a time as ISO text in UTC."""
    try:
        time = datetime.fromisoformat(str(value).strip())
    except ValueError:
        raise ValueError(f"{where}: {value!r:.60} is not a time such as 1995-01-13T21:36") from None
    return (time.astimezone(UTC).replace(tzinfo=None) if time.tzinfo else time).isoformat()
