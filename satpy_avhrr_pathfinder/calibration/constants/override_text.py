"""Read a file of overrides as people and their editors write it, and check its keys, numbers and times one by one."""

import codecs
import difflib
import math
import re
from collections.abc import Collection, Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import yaml

_MAX_BYTES = 1 << 20
#: Markdown's code fences, lines of // comments, and a backslash that is half of a character in another code page.
_NOT_CONTENT = re.compile(r"^[ \t]*(```|//).*|(?<=\ufffd)\\(?![\"\\])", re.MULTILINE)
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


class _Loader(yaml.BaseLoader):
    """Leaves every value as text, so that 1e-6 and 010 mean what they say, and refuses a repeated key."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        keys = [str(key.value) for key, _ in node.value]
        if repeated := [key for key in keys if keys.count(key) > 1]:
            raise ValueError(f"{repeated[0]!r} is given twice in the section at line {node.start_mark.line + 1}")
        return super().construct_mapping(node, deep)


def load_text(path: Any) -> Any:
    """Return the content of a YAML or JSON file, with every value as text."""
    with Path(path).open("rb") as file:
        data = file.read(_MAX_BYTES + 1)
    if len(data) > _MAX_BYTES:
        raise ValueError("this is over 1 MB, too large for a file of coefficients")
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    # Keys and numbers are ASCII, so another code page can only spoil a comment.
    text = data.decode("utf-16" if wide else "utf-8-sig", errors="replace")
    text = _NOT_CONTENT.sub("", text.replace("\xa0", " ").rstrip("\x1a"))
    if not text.strip():
        raise ValueError("the file is empty, but must be a mapping of platforms to their constants")
    try:
        return yaml.load(text.expandtabs(8), _Loader)
    except yaml.MarkedYAMLError as error:
        place = f" at line {error.problem_mark.line + 1}" if error.problem_mark else ""
        hint = "; indent with spaces, not tabs" if "\t" in text and not text.lstrip().startswith("{") else ""
        raise ValueError(f"this is neither YAML nor JSON{place}: {error.problem}{hint}") from None


def checked_mapping(value: Any, where: str, allowed: Collection[str], spell: Any = str.lower) -> dict[str, Any]:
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


def checked_number(value: Any, key: str, where: str) -> float:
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


def checked_time(value: Any, where: str) -> str:
    """Return a time as ISO text in UTC."""
    try:
        time = datetime.fromisoformat(str(value).strip())
    except ValueError:
        raise ValueError(f"{where}: {value!r:.60} is not a time such as 1995-01-13T21:36") from None
    return (time.astimezone(UTC).replace(tzinfo=None) if time.tzinfo else time).isoformat()
