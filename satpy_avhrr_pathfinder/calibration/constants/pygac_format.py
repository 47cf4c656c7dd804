"""Translate a platform's section of pygac's JSON calibration file, the form in which PATMOS-x sets circulate."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...platforms import SLOTS, SOLAR_CHANNELS, Platform
from .instrument import SOLAR_SETS, decimal_year, instrument_constants
from .override_text import checked_mapping, checked_number, checked_time

_CHANNELS = {f"channel_{channel}": channel for channel in SLOTS}
_THERMOMETERS = {f"thermometer_{number}": f"prt{number}" for number in (1, 2, 3, 4)}
_SECTIONS = (*_CHANNELS, *_THERMOMETERS, "date_of_launch")
#: pygac's keys and ours.
_SOLAR_KEYS = {"s0": "slope", "s1": "s1", "s2": "s2", "dark_count": "dark_count", "gain_switch": "switch_count"}
_THERMAL_KEYS = {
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


def is_pygac_section(section: Any) -> bool:
    """Return whether a platform's section has pygac's keys."""
    return isinstance(section, Mapping) and any(str(key).strip().lower() in _SECTIONS for key in section)


def from_pygac(platform: Platform, section: Any) -> dict[str, Any]:
    """Return the section in our layout, without the channels that pygac lists but the instrument lacks."""
    parts = checked_mapping(section, platform.name, _SECTIONS)
    result = {ours: parts[theirs] for theirs, ours in _THERMOMETERS.items() if theirs in parts}
    epoch = {}
    if "date_of_launch" in parts:
        launch = checked_time(parts["date_of_launch"], f"{platform.name}, date_of_launch")
        epoch = {"epoch_year": round(float(decimal_year(launch)), 5)}
    for name, channel in _CHANNELS.items():
        if name not in parts or channel not in platform.channels:
            continue
        where = f"{platform.name}, {name}"
        if channel not in SOLAR_CHANNELS:
            result[channel] = _thermal(_numbers(parts[name], _THERMAL_KEYS, where))
        elif not _is_placeholder(platform, channel, row := _solar(platform, channel, parts[name], where)):
            result[channel] = row | epoch
    return result


def _numbers(values: Any, keys: Mapping[str, str], where: str) -> dict[str, float]:
    """Return a channel's numbers under our keys. A single-gain channel has null for its switch."""
    given = checked_mapping(values, where, keys)
    if str(given.get("gain_switch")).lower() in ("null", "none", "nan"):
        given.pop("gain_switch", None)
    return {keys[key]: checked_number(value, key, where) for key, value in given.items()}


def _thermal(row: dict[str, float]) -> dict[str, float]:
    """pygac's polynomial is added to the linear radiance (KLM guide, eq. 7.1.2.4-6 and -7). Ours includes it."""
    return row | {"a": 1 + row["a"]} if "a" in row else row


def _solar(platform: Platform, channel: str, values: Any, where: str) -> dict[str, float]:
    row = _numbers(values, _SOLAR_KEYS, where)
    if "slope" not in row:
        return row
    gains = _DUAL_GAINS[channel] if platform.generation == 3 else (1.0,)
    slopes = np.round(row["slope"] * np.array(gains), _SLOPE_DECIMALS).tolist()
    return row | dict(zip(("slope", "slope_high"), slopes, strict=False)) | {"k_per_year": 0.0}


def _is_placeholder(platform: Platform, channel: str, row: Mapping[str, float]) -> bool:
    """pygac's file does not mark the rows that are no calibration, so they are known by their figures."""
    tabulated = (instrument_constants(platform, name).solar.get(channel) for name in SOLAR_SETS)
    placeholders = [(known.slope, known.s1, known.s2) for known in tabulated if known and known.placeholder]
    return (row.get("slope"), row.get("s1"), row.get("s2")) in placeholders
