"""Check a user's overrides by their effect on test scenes, which shows a wrong unit or digit in any of the numbers."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...notes import Code, Note
from ...platforms import SOLAR_CHANNELS, Platform
from ..planck import NOMINAL_ICT_K
from ..solar import SLOPE, albedo, degraded, is_plausible
from .instrument import OVERRIDE, Constants, SolarSlope, decimal_year, instrument_constants

#: The changes at which to warn and to refuse. Published sets lie within 1.1 times and 3 K of the tables.
_FACTORS, _KELVINS = (1.5, 5.0), (4.0, 25.0)
#: No clock is known to have been more than 7 s off.
_WARNING_CLOCK_S = 10.0
#: The scenes that are tried: from dark to bright, and from cold to warm, and the PRTs' usual counts.
_SOLAR_COUNTS = np.array([[100.0, 450.0, 900.0]])
_SCENES_K, _PRT_COUNTS = np.array([250.0, 280.0, 310.0]), np.array([200.0, 400.0])
#: A user's slope is tested so many years after its epoch. The table's is taken no later than so many years after
#: launch, while its fit still holds.
_TRIAL_YEARS, _TABLE_YEARS = 2.0, 5.0


@dataclass(frozen=True)
class _Effect:
    """How much one section of the overrides changes the results, with the limits for a warning and for an error."""

    section: str
    words: str
    size: float
    limits: tuple[float, float]


def check_against_tables(platform: Platform, overrides: Mapping[str, Any], where: str) -> None:
    """Raise ``ValueError`` for a platform's overrides that are wildly off the tables, and warn of those far off."""
    with np.errstate(all="ignore"):  # absurd figures give NaN, which no limit admits
        effects = list(_effects(platform, overrides))
    for effect in effects:
        warning, refusal = effect.limits
        message = f"{where}, {effect.section}: {effect.words}; check the figures and their units in docs/constants.md"
        if not effect.size <= refusal:
            raise ValueError(message)
        if effect.size > warning:
            warnings.warn(message, stacklevel=2)


def check_slope_at_date(platform: Platform, constants: Constants, channel: str, year: float) -> tuple[Note, ...]:
    """Return a note if an overridden slope is near the table's at first, but far from it at a file's date."""
    own = constants.solar.get(channel)
    if own is None or own.source != OVERRIDE or own.placeholder:
        return ()
    if not is_plausible(own, year):
        return (Note(SLOPE, Code.DECLINED, "the override gives no plausible slope at this date"),)
    table = instrument_constants(platform).solar[channel]
    if table.placeholder:
        return ()
    at_first, by_now = _reflectance_ratio(platform, table, own), _ratio_between(own, year, table, year)
    if _factor(at_first) <= _FACTORS[0] < _factor(by_now):
        text = f"at this date the override gives {by_now:.3g} times the reflectances of the built-in table"
        return (Note(SLOPE, Code.DECLINED, text, by_now),)
    return ()


def _factor(ratio: float) -> float:
    return max(ratio, 1 / ratio) if ratio > 0 else np.inf


def _effects(platform: Platform, overrides: Mapping[str, Any]) -> Iterator[_Effect]:
    table, own = instrument_constants(platform), instrument_constants(platform, overrides=overrides)
    for name, values in overrides.items():
        if name == "clock_error":
            error_s = max((abs(row[key]) for row in values for key in row if key.startswith("error")), default=0)
            yield _Effect(name, f"the table moves times by {error_s:g} s", error_s, (_WARNING_CLOCK_S, np.inf))
            continue
        given = ", ".join(f"{key} {value:g}" for key, value in values.items())
        if name in SOLAR_CHANNELS:
            ratio = _reflectance_ratio(platform, table.solar[name], own.solar[name])
            # A placeholder gives no more than the order of magnitude.
            limits = (np.inf, _FACTORS[1]) if table.solar[name].placeholder else _FACTORS
            words = f"with {given}, reflectances would be {ratio:.3g} times those of the built-in table"
            yield _Effect(name, words, _factor(ratio), limits)
        else:
            change_k = _prt_change_k(table, own, name) if "prt" in name else _scene_change_k(table, own, name)
            size = f"{change_k:.1f} K from" if np.isfinite(change_k) else "nothing like"
            words = f"with {given}, temperatures would be {size} those of the built-in table"
            yield _Effect(platform.label(name), words, change_k, _KELVINS)


def _reflectance_ratio(platform: Platform, table: SolarSlope, own: SolarSlope) -> float:
    """Return the ratio of the user's reflectances to the table's, shortly after the epoch of the user's slope."""
    launch_year = float(decimal_year(platform.launch))
    year = max(own.epoch_year, launch_year) + _TRIAL_YEARS
    return _ratio_between(own, year, table, min(year, launch_year + _TABLE_YEARS))


def _ratio_between(own: SolarSlope, own_year: float, table: SolarSlope, table_year: float) -> float:
    """Return the ratio of reflectances that is farthest from one."""
    ours, tabulated = (
        albedo(_SOLAR_COUNTS, degraded(row, year, row.dark_count)[np.newaxis])[0]
        for row, year in ((own, own_year), (table, table_year))
    )
    ratios = ours / tabulated
    return float(ratios[np.argmax(np.abs(np.log(ratios)))])


def _prt_change_k(table: Constants, own: Constants, name: str) -> float:
    index = int(name.removeprefix("prt")) - 1
    before, after = (item.prts[index].temperature_k(_PRT_COUNTS) for item in (table, own))
    return float(np.abs(after - before).max())


def _scene_change_k(table: Constants, own: Constants, channel: str) -> float:
    """Return the largest change that the overrides make to the temperature of a test scene.

    The band constants are also tested alone. Their error cancels against that of the ICT's radiance in our
    calibration, but not with the file's operational coefficients.
    """
    radiance = table.bands[channel].radiance(_SCENES_K)
    share = radiance / table.bands[channel].radiance(NOMINAL_ICT_K)

    def calibrated_k(constants: Constants) -> np.ndarray:
        band, bend = constants.bands[channel], constants.nonlinearity[channel]
        linear = bend.space_radiance + share * (band.radiance(NOMINAL_ICT_K) - bend.space_radiance)
        return band.temperature_k(bend.radiance(linear))

    changes_k = [calibrated_k(own) - calibrated_k(table), own.bands[channel].temperature_k(radiance) - _SCENES_K]
    return float(np.abs(changes_k).max())
