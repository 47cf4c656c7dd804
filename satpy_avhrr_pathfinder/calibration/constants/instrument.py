"""The constants of one instrument: the tables in ``data/``, with a user's overrides laid over them."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

import numpy as np

from ...platforms import Platform
from ...tables import rows
from ..planck import Band

SOLAR_SETS = ("patmosx_2023", "patmosx_2017", "rao_chen")
DAYS_PER_YEAR = 365.25
_Record = TypeVar("_Record")


@dataclass(frozen=True)
class Nonlinearity:
    """N = a Nlin + b Nlin^2 + c, where Nlin gives space the radiance ``space_radiance`` (Rao 1993, eq. 5)."""

    space_radiance: float
    a: float
    b: float
    c: float
    source: str = ""

    def radiance(self, linear: Any) -> Any:
        return self.a * linear + self.b * linear**2 + self.c


@dataclass(frozen=True)
class Thermometer:
    """T = d0 + d1 X + ... + d4 X^4 for count X, and its weight in the mean (Rao 1993, eq. A5-A6)."""

    d0: float
    d1: float
    d2: float
    d3: float
    d4: float
    weight: float
    source: str = ""

    def temperature_k(self, count: np.ndarray) -> np.ndarray:
        return self.d0 + count * (self.d1 + count * (self.d2 + count * (self.d3 + count * self.d4)))


@dataclass(frozen=True)
class SolarSlope:
    """Per cent albedo for one count, and how it grows as the channel darkens."""

    epoch_year: float
    dark_count: float
    slope: float
    slope_high: float = np.nan
    switch_count: float = np.nan  #: NaN on single-gain channels
    s1: float = 0.0
    s2: float = 0.0
    k_per_year: float = 0.0
    source: str = ""
    placeholder: bool = False

    def growth(self, year: Any) -> Any:
        """The quadratic of Heidinger et al. (2010) times the exponential of Rao and Chen (1995); a set uses one."""
        age = year - self.epoch_year
        return (1 + (self.s1 * age + self.s2 * age**2) / 100) * np.exp(self.k_per_year * age)


@dataclass(frozen=True)
class Constants:
    """Everything that calibrating one instrument takes. The mappings are keyed by channel."""

    bands: Mapping[str, Band]
    nonlinearity: Mapping[str, Nonlinearity]
    thermometers: tuple[Thermometer, ...]
    solar: Mapping[str, SolarSlope]  #: lacks the channels that the chosen set does not cover
    dark_counts: Mapping[str, float]
    solar_set: str
    version: str


def numeric_fields(record: type) -> list[str]:
    """Return the names of a record's numbers. They are also the table's columns and the keys of an override."""
    return [field.name for field in fields(record) if field.type is float]


def decimal_year(time: Any) -> Any:
    """Return the year, with the part of it that has passed as a fraction."""
    time = np.asarray(time, dtype="datetime64[ms]")
    year = time.astype("datetime64[Y]")
    start, end = year.astype(time.dtype), (year + 1).astype(time.dtype)
    return 1970 + year.astype(np.int64) + (time - start) / (end - start)


def instrument_constants(
    platform: Platform, solar_set: str = SOLAR_SETS[0], overrides: Mapping[str, Any] | None = None, label: str = ""
) -> Constants:
    """Return a platform's constants. ``overrides`` is this platform's checked section, and ``label`` names it."""
    overrides = overrides or {}

    def table(name: str, key: str, record: type[_Record]) -> dict[str, _Record]:
        found = {row[key]: _record(record, row) for row in rows(name, platform=platform.name)}
        prefix = "prt" if record is Thermometer else ""
        return {item: _overridden(value, overrides.get(prefix + item, {})) for item, value in found.items()}

    default = _solar_table(platform, SOLAR_SETS[0])
    solar = _solar_table(platform, solar_set)
    for channel in default.keys() & overrides.keys():
        solar[channel] = _overridden_slope(solar.get(channel, default[channel]), overrides[channel])
    return Constants(
        bands=table("thermal-band", "channel", Band),
        nonlinearity=table("thermal-nonlinearity", "channel", Nonlinearity),
        thermometers=tuple(table("thermometers", "prt", Thermometer).values()),
        solar=solar,
        dark_counts={channel: row.dark_count for channel, row in (default | solar).items()},
        solar_set=solar_set,
        version=f"{solar_set}, with overrides {label}" if overrides else solar_set,
    )


def _record(record: type[_Record], row: Mapping[str, str], **more: Any) -> _Record:
    numbers = {name: float(row[name]) for name in numeric_fields(record) if row.get(name)}
    return record(**{**numbers, "source": row["source"], **more})


def _overridden(record: Any, section: Mapping[str, float]) -> Any:
    changes = {name: section[name] for name in numeric_fields(type(record)) if name in section}
    # A figure that only repeats the table, as most in pygac's file do, keeps the table's source and its doubts.
    differs = any(not np.isclose(value, getattr(record, name), rtol=1e-7, atol=0) for name, value in changes.items())
    return replace(record, **changes, source="override" if differs else record.source)


def _overridden_slope(row: SolarSlope, section: Mapping[str, float]) -> SolarSlope:
    if "slope" in section:  # the two gains are one detector's, so they keep their ratio
        row = replace(row, slope_high=row.slope_high * section["slope"] / row.slope, placeholder=False)
    return _overridden(row, section)


def _solar_table(platform: Platform, solar_set: str) -> dict[str, SolarSlope]:
    if solar_set == "rao_chen":
        return {row["channel"]: _rao_chen(row) for row in rows("solar-rao-chen", platform=platform.name)}
    found = rows("solar-patmosx", platform=platform.name, set=solar_set)
    return {row["channel"]: _record(SolarSlope, row, placeholder="placeholder" in row["note"]) for row in found}


def _rao_chen(row: Mapping[str, str]) -> SolarSlope:
    epoch = np.datetime64(row["launch_date"]) + np.timedelta64(int(row["reference_day"]), "D")
    return _record(
        SolarSlope,
        row,
        epoch_year=float(decimal_year(epoch)),
        s1=100 * DAYS_PER_YEAR * float(row["slope_per_day"] or 0) / float(row["slope"]),
        k_per_year=DAYS_PER_YEAR * float(row["k_per_day"] or 0),
    )


def delivered_space_radiances(platform: Platform, channel: str, time: np.datetime64) -> list[float]:
    """Return the space radiance inside a POD file's coefficients (Rao 1993, table 3); two on a day of change."""
    day = str(time.astype("datetime64[D]"))
    periods = rows("pod-space-radiance", platform=platform.name)
    current = [row for row in periods if row["start"] <= day <= (row["end"] or "9999")]
    return [float(row[channel]) for row in current or periods[:1]]


def solar_band(platform: Platform, channel: str) -> tuple[float, float] | None:
    """Return a solar channel's in-band irradiance (W m-2) and equivalent width (um), where they are known."""
    found = rows("solar-band", platform=platform.name, channel=channel)
    return (float(found[0]["irradiance_w_m2"]), float(found[0]["width_um"])) if found else None
