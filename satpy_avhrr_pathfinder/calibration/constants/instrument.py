"""The constants of one instrument: the tables in ``data/``, with a user's overrides laid over them."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cache
from typing import Any, TypeVar

import numpy as np

from ...platforms import Platform
from ...tables import rows
from ..planck import Band

#: The published sets of solar slopes, and the decimal year at which the fit of each ends.
_FITTED_UNTIL = {"patmosx_2023": 2024.0, "patmosx_2017": 2018.0, "rao_chen": 2000.0}
#: With this ending, a set's formula is extrapolated as it stands.
PARABOLA = "_parabola"
SOLAR_SETS = (*_FITTED_UNTIL, "patmosx_2023" + PARABOLA, "patmosx_2017" + PARABOLA)
#: The ``source`` of the constants that a user has changed.
OVERRIDE = "override"
#: After NOAA's last notice, its slope goes on as it did over so many years before.
_TREND_YEARS = 3.0
#: pygac's dates of launch lie this near the tabulated epochs.
_SAME_EPOCH_YEARS = 0.1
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
class Prt:
    """One of the ICT's thermometers: T = d0 + d1 X + ... + d4 X^4 for count X, and its weight (Rao 1993, eq. A5-A6)."""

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
class FitEnd:
    """The year at which a published fit ends, and NOAA's operational slopes if they go on beyond it."""

    year: float
    noaa_years: tuple[float, ...] = ()
    noaa_slopes: tuple[float, ...] = ()

    def noaa_growth(self, year: Any) -> Any:
        """Return the ratio of NOAA's slope in a year to that at the end of the fit, or 1 before that end."""

        def interpolated(at_year: Any) -> Any:
            return np.interp(at_year, self.noaa_years, self.noaa_slopes)

        last_year = self.noaa_years[-1]
        per_year = (interpolated(last_year) - interpolated(last_year - _TREND_YEARS)) / _TREND_YEARS
        slope = interpolated(np.maximum(year, self.year)) + per_year * np.maximum(year - last_year, 0)
        return slope / interpolated(self.year)


@dataclass(frozen=True)
class SolarSlope:
    """The slope of a solar channel, in per cent albedo per count, and its growth as the channel degrades."""

    epoch_year: float
    dark_count: float
    slope: float
    slope_high: float = np.nan
    switch_count: float = np.nan  #: NaN on single-gain channels
    s1: float = 0.0
    s2: float = 0.0
    k_per_year: float = 0.0
    source: str = ""
    placeholder: bool = False  #: the row only fills a gap in its set, and is no calibration
    fit_end: FitEnd | None = None  #: None for a user's own fit
    extrapolate: bool = False  #: use the formula after the fit's end, even where NOAA's slopes are known

    @property
    def follows_noaa(self) -> bool:
        """Whether the slope grows as NOAA's does once the fit has ended."""
        return self.fit_end is not None and bool(self.fit_end.noaa_years) and not self.extrapolate

    def years_after_fit(self, year: float) -> float:
        return max(year - self.fit_end.year, 0.0) if self.fit_end else 0.0

    def growth(self, year: Any) -> Any:
        """Return the ratio of the slope at a date to ``slope``.

        After the end of its fit a parabola may turn down, which no real channel does. So NOAA's operational slopes
        give the growth from then on, where they are known.
        """
        if self.fit_end and self.follows_noaa:
            return self._formula(np.minimum(year, self.fit_end.year)) * self.fit_end.noaa_growth(year)
        return self._formula(year)

    def _formula(self, year: Any) -> Any:
        """Return the quadratic of Heidinger et al. (2010) times the exponential of Rao and Chen (1995).

        Each published set uses one of the two, and leaves the other at 1.
        """
        age = year - self.epoch_year
        return (1 + (self.s1 * age + self.s2 * age**2) / 100) * np.exp(self.k_per_year * age)


@dataclass(frozen=True)
class Constants:
    """All the constants that are needed to calibrate one instrument. The mappings are keyed by channel."""

    bands: Mapping[str, Band]
    nonlinearity: Mapping[str, Nonlinearity]
    prts: tuple[Prt, ...]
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
    start, end = year.astype(time.dtype), (year + np.timedelta64(1, "Y")).astype(time.dtype)
    return 1970 + year.astype(np.int64) + (time - start) / (end - start)


def instrument_constants(
    platform: Platform, solar_set: str = SOLAR_SETS[0], overrides: Mapping[str, Any] | None = None, label: str = ""
) -> Constants:
    """Return a platform's constants. ``overrides`` is this platform's checked section, and ``label`` names it."""
    overrides = overrides or {}

    def table(name: str, key: str, record: type[_Record]) -> dict[str, _Record]:
        found = {row[key]: _record(record, row) for row in rows(name, platform=platform.name)}
        prefix = "prt" if record is Prt else ""
        return {item: _overridden(value, overrides.get(prefix + item, {})) for item, value in found.items()}

    default = _solar_table(platform, SOLAR_SETS[0])
    solar = _solar_table(platform, solar_set)
    for channel in default.keys() & overrides.keys():
        solar[channel] = _overridden_slope(solar.get(channel, default[channel]), overrides[channel])
    return Constants(
        bands=table("thermal-band", "channel", Band),
        nonlinearity=table("thermal-nonlinearity", "channel", Nonlinearity),
        prts=tuple(table("prt", "prt", Prt).values()),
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
    # A figure that only repeats the table, as most in pygac's file do, keeps the table's source and warnings.
    differs = any(not np.isclose(value, getattr(record, name), rtol=1e-7, atol=0) for name, value in changes.items())
    return replace(record, **changes, source=OVERRIDE if differs else record.source)


def _overridden_slope(row: SolarSlope, section: Mapping[str, float]) -> SolarSlope:
    if "slope" in section:  # the two gains are one detector's, so they keep their ratio
        row = replace(row, slope_high=row.slope_high * section["slope"] / row.slope, placeholder=False)
    own = _overridden(row, section)
    if not section.keys() & {"epoch_year", "s1", "s2", "k_per_year"}:
        return own
    # A user's formula is used at all dates. If it only repeats the table's, the end of that fit is still recorded.
    repeated = np.allclose([own.s1, own.s2, own.k_per_year], [row.s1, row.s2, row.k_per_year], rtol=1e-7, atol=0)
    repeated &= abs(own.epoch_year - row.epoch_year) < _SAME_EPOCH_YEARS
    return replace(own, extrapolate=True, fit_end=row.fit_end if repeated else None)


def _solar_table(platform: Platform, solar_set: str) -> dict[str, SolarSlope]:
    published = solar_set.removesuffix(PARABOLA)
    if published == "rao_chen":
        slopes = {row["channel"]: _rao_chen(row) for row in rows("solar-rao-chen", platform=platform.name)}
    else:
        found = rows("solar-patmosx", platform=platform.name, set=published)
        slopes = {row["channel"]: _record(SolarSlope, row, placeholder=row["placeholder"] == "yes") for row in found}
    return {
        channel: replace(slope, fit_end=_fit_end(platform.name, channel, published), extrapolate=published != solar_set)
        for channel, slope in slopes.items()
    }


@cache
def _fit_end(platform: str, channel: str, published: str) -> FitEnd:
    notices = rows("solar-noaa-slopes", platform=platform, channel=channel)
    years = decimal_year([row["date"] for row in notices])
    if not (years > _FITTED_UNTIL[published]).any():
        return FitEnd(_FITTED_UNTIL[published])
    return FitEnd(_FITTED_UNTIL[published], tuple(years.tolist()), tuple(float(row["slope"]) for row in notices))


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
    """Return the space radiance that a POD file's coefficients assume (Rao 1993, table 3).

    The list has two values on a day when NOAA changed it, and otherwise one.
    """
    day = str(time.astype("datetime64[D]"))
    periods = rows("pod-space-radiance", platform=platform.name)
    current = [row for row in periods if row["start"] <= day <= (row["end"] or "9999")]
    return [float(row[channel]) for row in current or periods[:1]]


def solar_band(platform: Platform, channel: str) -> tuple[float, float] | None:
    """Return a solar channel's in-band irradiance (W m-2) and equivalent width (um), where they are known."""
    found = rows("solar-band", platform=platform.name, channel=channel)
    return (float(found[0]["irradiance_w_m2"]), float(found[0]["width_um"])) if found else None


def solar_irradiance_3b(platform: Platform) -> float:
    """Return the Sun's mean irradiance in the band at 3.7 um, at 1 AU, in mW m-2 (cm-1)-1."""
    [row] = rows("solar-band-3b", platform=platform.name)
    return float(row["irradiance_mw_m2_cm"])
