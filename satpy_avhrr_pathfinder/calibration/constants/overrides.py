"""Read and check a user's ``coefficients``. docs/constants.md describes the format; it must stay readable."""

import hashlib
import json
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import yaml

from ...platforms import PLATFORMS, SOLAR_CHANNELS, Platform, internal_name
from ..planck import Band
from .instrument import Nonlinearity, SolarSlope, Thermometer, numeric_fields
from .limits import check_against_tables
from .override_text import checked_mapping, checked_number, checked_time, load_text
from .pygac_format import from_pygac, is_pygac_section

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
        return _platforms(load_text(source) if isinstance(source, str | os.PathLike) else source)
    except (ValueError, yaml.YAMLError, RecursionError) as error:
        raise ValueError(f"{_name(source)}: {' '.join(str(error).split())}") from None


def _platform_spelling(name: str) -> str:
    """Return our spelling of a platform's name, such as NOAA-19 for noaa19; other text comes back in lower case."""
    bare = {re.sub(r"\W", "", known.lower()): known for known in PLATFORMS}
    return bare.get(re.sub(r"[\W_]", "", name.lower()), name.lower())


def _platforms(content: Any) -> dict[str, Any]:
    sections = checked_mapping(
        content, "the top level", [*PLATFORMS, "format_version", "description"], _platform_spelling
    )
    sections.pop("description", None)  # pygac's notes for people
    version = sections.pop("format_version", FORMAT_VERSION)
    if checked_number(version, "format_version", "the top level") != FORMAT_VERSION:
        raise ValueError(f"format_version is {version}, and this release reads {FORMAT_VERSION}; upgrade the package")
    return {name: _platform(PLATFORMS[name], section) for name, section in sections.items()}


def _platform(platform: Platform, section: Any) -> dict[str, Any]:
    if is_pygac_section(section):
        section = from_pygac(platform, section)
        if not section:
            return {}
    thermal = numeric_fields(Band) + numeric_fields(Nonlinearity)
    solar = [key for key in numeric_fields(SolarSlope) if platform.generation == 3 or key not in _DUAL_GAIN_KEYS]
    keys = {channel: solar if channel in SOLAR_CHANNELS else thermal for channel in platform.channels}
    keys |= {f"prt{number}": numeric_fields(Thermometer) for number in (1, 2, 3, 4)}
    result: dict[str, Any] = {}
    parts = checked_mapping(section, platform.name, [*keys, "clock_error"], lambda key: internal_name(key.lower()))
    for part, values in parts.items():
        where = f"{platform.name}, {part}"
        if part == "clock_error":
            result[part] = _clock_rows(values, where)
        else:
            result[part] = {
                key: checked_number(item, key, where)
                for key, item in checked_mapping(values, where, keys[part]).items()
            }
    if all(result.get(f"prt{number}", {}).get("weight") == 0 for number in (1, 2, 3, 4)):
        raise ValueError(f"{platform.name}: at least one thermometer needs a weight above zero")
    return result


def _clock_rows(values: Any, where: str) -> list[dict[str, Any]]:
    if not isinstance(values, list | tuple):
        raise ValueError(f"{where} must be a list of rows, each with {', '.join(_CLOCK_KEYS)}")
    result: list[dict[str, Any]] = []
    for value in values:
        row = checked_mapping(value, where, _CLOCK_KEYS)
        if missing := [key for key in _CLOCK_KEYS if key not in row]:
            raise ValueError(f"{where}: a row lacks {', '.join(missing)}")
        times = {key: checked_time(row[key], where) for key in _CLOCK_KEYS[:2]}
        result.append(times | {key: checked_number(row[key], key, where) for key in _CLOCK_KEYS[2:]})
    result.sort(key=lambda row: row["start"])
    for index, row in enumerate(result):
        if row["start"] >= row["end"] or (index and row["start"] < result[index - 1]["end"]):
            raise ValueError(f"{where}: the row from {row['start']} ends before it starts, or overlaps another")
    return result
