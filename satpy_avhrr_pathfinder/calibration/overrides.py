"""Read and check a user's ``coefficients``. docs/constants.md describes the format; it must stay readable."""

import codecs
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

import yaml

from ..platforms import PLATFORMS, SOLAR_CHANNELS, Platform, internal_name
from .constants import Nonlinearity, SolarSlope, Thermometer, numeric_fields
from .planck import Band

FORMAT_VERSION = 1
_MAX_BYTES = 1 << 20
_CLOCK_KEYS = ("start", "end", "error_at_start_s", "error_at_end_s")
_DUAL_GAIN_KEYS = ("slope_high", "switch_count")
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


@dataclass(frozen=True)
class Overrides:
    """Checked overrides by platform name, and a digest of their content."""

    platforms: Mapping[str, Mapping[str, Any]]
    digest: str


class _Loader(yaml.BaseLoader):
    """Leaves every value as text, so that 1e-6 and 010 mean what they say, and refuses a repeated key."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        keys = [str(key.value) for key, _ in node.value]
        if repeated := [key for key in keys if keys.count(key) > 1]:
            raise ValueError(f"{repeated[0]!r} is given twice in the section at line {node.start_mark.line + 1}")
        return super().construct_mapping(node, deep)


def read_overrides(coefficients: Any) -> Overrides:
    """Return the overrides in a YAML or JSON file, a mapping, a result of ``validation``, or a list of these."""
    platforms: dict[str, dict[str, Any]] = {}
    sources = coefficients if isinstance(coefficients, list | tuple) else [coefficients] * (coefficients is not None)
    for source in sources:
        for name, section in _read(source).items():
            for part, values in section.items():
                known = platforms.setdefault(name, {})
                known[part] = values if part == "clock_error" else known.get(part, {}) | values
    return Overrides(platforms, hashlib.sha256(json.dumps(platforms, sort_keys=True).encode()).hexdigest()[:12])


def as_text(platform: str, sections: Mapping[str, Mapping[str, float]]) -> str:
    """Return checked overrides as the text of a file. Results of ``validation`` carry it as ``coefficients``."""
    return json.dumps({"format_version": FORMAT_VERSION, **_read({platform: sections})}, indent=1)


def _read(source: Any) -> dict[str, Any]:
    is_file = isinstance(source, str | os.PathLike)
    try:
        if hasattr(source, "attrs"):
            if "coefficients" not in source.attrs:
                raise ValueError("this result holds no coefficients; give its function a platform and a channel")
            return _platforms(json.loads(source.attrs["coefficients"]))
        return _platforms(_load(source) if is_file else source)
    except (ValueError, yaml.YAMLError, RecursionError) as error:
        raise ValueError(
            f"{os.fspath(source) if is_file else 'coefficients'}: {' '.join(str(error).split())}"
        ) from None


def _load(path: Any) -> Any:
    with Path(path).open("rb") as file:
        data = file.read(_MAX_BYTES + 1)
    if len(data) > _MAX_BYTES:
        raise ValueError("this is over 1 MB, too large for a file of coefficients")
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    # Keys and numbers are ASCII, so another code page can only spoil a comment.
    text = data.decode("utf-16" if wide else "utf-8-sig", errors="replace")
    return yaml.load(text.expandtabs(8).replace("\xa0", " ").rstrip("\x1a"), _Loader)


def _mapping(value: Any, where: str, allowed: Collection[str], spell: Any = str.lower) -> dict[str, Any]:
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
            hint = f"did you mean {close[0]!r}? " if close else ""
            raise ValueError(f"{where} has the unknown key {key!r}; {hint}The keys are: {', '.join(allowed)}")
        result[name] = item
    result.pop("source", None)
    return result


def _platform_spelling(name: str) -> str:
    """Return our spelling of a platform's name, such as NOAA-19 for noaa19; other text comes back in lower case."""
    bare = {re.sub(r"\W", "", known.lower()): known for known in PLATFORMS}
    return bare.get(re.sub(r"[\W_]", "", name.lower()), name.lower())


def _platforms(content: Any) -> dict[str, Any]:
    sections = _mapping(content, "the top level", [*PLATFORMS, "format_version"], _platform_spelling)
    version = sections.pop("format_version", FORMAT_VERSION)
    if _number(version, "format_version", "the top level") != FORMAT_VERSION:
        raise ValueError(f"format_version is {version}, and this release reads {FORMAT_VERSION}; upgrade the package")
    return {name: _platform(PLATFORMS[name], section) for name, section in sections.items()}


def _platform(platform: Platform, section: Any) -> dict[str, Any]:
    thermal = numeric_fields(Band) + numeric_fields(Nonlinearity)
    solar = [key for key in numeric_fields(SolarSlope) if platform.generation == 3 or key not in _DUAL_GAIN_KEYS]
    keys = {channel: solar if channel in SOLAR_CHANNELS else thermal for channel in platform.channels}
    keys |= {f"prt{number}": numeric_fields(Thermometer) for number in (1, 2, 3, 4)}
    result: dict[str, Any] = {}
    parts = _mapping(section, platform.name, [*keys, "clock_error"], lambda key: internal_name(key.lower()))
    for part, values in parts.items():
        where = f"{platform.name}, {part}"
        if part == "clock_error":
            result[part] = _clock_rows(values, where)
        else:
            result[part] = {key: _number(item, key, where) for key, item in _mapping(values, where, keys[part]).items()}
    if all(result.get(f"prt{number}", {}).get("weight") == 0 for number in (1, 2, 3, 4)):
        raise ValueError(f"{platform.name}: at least one thermometer needs a weight above zero")
    return result


def _number(value: Any, key: str, where: str) -> float:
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


def _clock_rows(values: Any, where: str) -> list[dict[str, Any]]:
    if not isinstance(values, list | tuple):
        raise ValueError(f"{where} must be a list of rows, each with {', '.join(_CLOCK_KEYS)}")
    result: list[dict[str, Any]] = []
    for value in values:
        row = _mapping(value, where, _CLOCK_KEYS)
        if missing := [key for key in _CLOCK_KEYS if key not in row]:
            raise ValueError(f"{where}: a row lacks {', '.join(missing)}")
        times = {key: _time(row[key], where) for key in _CLOCK_KEYS[:2]}
        result.append(times | {key: _number(row[key], key, where) for key in _CLOCK_KEYS[2:]})
    result.sort(key=lambda row: row["start"])
    for index, row in enumerate(result):
        if row["start"] >= row["end"] or (index and row["start"] < result[index - 1]["end"]):
            raise ValueError(f"{where}: the row from {row['start']} ends before it starts, or overlaps another")
    return result


def _time(value: Any, where: str) -> str:
    try:
        time = datetime.fromisoformat(str(value).strip())
    except ValueError:
        raise ValueError(f"{where}: {value!r:.60} is not a time such as 1995-01-13T21:36") from None
    return (time.astimezone(UTC).replace(tzinfo=None) if time.tzinfo else time).isoformat()
