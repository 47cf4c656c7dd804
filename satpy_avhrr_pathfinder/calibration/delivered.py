"""The operational coefficients in a file: which of them are usable, and which constants their producer used."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from ..flags import Flag, has
from ..notes import Code, Note
from ..platforms import PLATFORMS, SOLAR_CHANNELS, THERMAL_CHANNELS
from ..series import deviation_from_median, finite_median
from ..tables import rows
from .constants.instrument import (
    OVERRIDE,
    Constants,
    Nonlinearity,
    delivered_space_radiances,
    instrument_constants,
    numeric_fields,
    solar_band,
)
from .planck import C2_K_CM, NOMINAL_ICT_K, Band
from .runs import Run, Table
from .telemetry.implied import Implied, radiance_at
from .telemetry.onboard import GAIN_RANGE, GAIN_RANGE_WINDOW_S

#: A count near space, and one near the ICT.
_COLD_COUNT, _WARM_COUNT = 990.0, 450.0
#: The radiance between the two, over that of the ICT. It is near 1 in channels 4 and 5, and up to 3 in 3b.
_SANE_SPAN = (0.3, 10.0)
#: The radiance near space is at most this share of that between the two.
_SANE_COLD_SHARE = 0.25
#: A gain that differs from its neighbours' by more than this factor is no calibration at all.
_SANE_FACTOR = 1.5
_Record = TypeVar("_Record")


@dataclass(frozen=True)
class Delivered:
    """A file's own coefficients for one channel."""

    values: np.ndarray  #: (line, 3), NaN where they are no calibration
    active: np.ndarray
    in_range: np.ndarray
    #: The space radiances that POD's straight line may pass through. Empty where the curve is complete, as in KLM.
    space_radiances: tuple[float, ...]


def implied_telemetry(run: Run, channel: str, constants: Constants) -> Implied:
    """Return a channel's coefficients over a run, each row with the band and the curve that its own file assumes."""
    tabulated = constants.bands[channel]
    values = {table: _sane_values(table, channel, tabulated) for table in run.tables}
    bands = {table: delivered_band(table, channel, tabulated)[0] for table in run.tables}
    curves = {table: _delivered_curve(table, channel, values[table], constants) for table in run.tables}
    ict_radiance = tabulated.radiance(NOMINAL_ICT_K)
    band_difference_k = max(abs(band.temperature_k(ict_radiance) - NOMINAL_ICT_K) for band in set(bands.values()))
    band, curve = _by_row(run, Band, bands), _by_row(run, Nonlinearity, curves)
    return Implied(run.gather(values.__getitem__), band, curve, float(band_difference_k))


def _delivered_curve(table: Table, channel: str, values: np.ndarray, constants: Constants) -> Nonlinearity:
    """Return the nonlinearity that a file's coefficients were made with.

    On a day on which NOAA changed the space radiance, the coefficients themselves show which value applies.
    """
    if not (space_radiances := _space_radiances(table, channel)):
        return constants.nonlinearity[channel]
    shown = finite_median(radiance_at(values, _COLD_COUNT), otherwise=0.0)
    return Nonlinearity(min(space_radiances, key=lambda value: abs(value - shown)), 1.0, 0.0, 0.0)


def _by_row(run: Run, kind: type[_Record], records: Mapping[Table, _Record]) -> _Record:
    """Return the record that all files share, or else one whose numbers are arrays with a value for each row."""
    if len(set(records.values())) == 1:
        return records[run.tables[0]]

    def by_row(name: str) -> np.ndarray:
        return run.gather(lambda table: np.full(len(table.lines), getattr(records[table], name)))

    return kind(**{name: by_row(name) for name in numeric_fields(kind)})


def check_delivered(table: Table, channel: str, band: Band, refuted: np.ndarray, confirmed: np.ndarray) -> Delivered:
    """Return a file's coefficients with NaN for absurd ones, and the lines whose gain is within the allowed range.

    Lines that the telemetry has ``refuted`` are out of range. Those that it has ``confirmed`` are always in range,
    since the gain has then really changed.
    """
    values = _sane_values(table, channel, band)
    log_span = np.log(radiance_at(values, _WARM_COUNT) - radiance_at(values, _COLD_COUNT))
    trusted = np.where(refuted, np.nan, log_span)
    usual = trusted - deviation_from_median(trusted, round(GAIN_RANGE_WINDOW_S / table.period_s))
    if refuted.any() and np.isfinite(usual).any():
        usual[refuted] = np.nanmedian(usual)
    departure = np.abs(log_span - usual)
    values[~(departure < np.log(_SANE_FACTOR))] = np.nan
    in_range = ((departure <= GAIN_RANGE[channel]) | confirmed) & np.isfinite(values[:, 0]) & ~refuted
    return Delivered(values, table.lines.active(channel), in_range, _space_radiances(table, channel))


def _sane_values(table: Table, channel: str, band: Band) -> np.ndarray:
    """Return the coefficients, with NaN where the file flags them as invalid or they cannot be a calibration."""
    values = table.lines.thermal[:, THERMAL_CHANNELS.index(channel)]
    cold = radiance_at(values, _COLD_COUNT)
    span = radiance_at(values, _WARM_COUNT) - cold
    over_ict = span / band.radiance(NOMINAL_ICT_K)
    sane = (over_ict > _SANE_SPAN[0]) & (over_ict < _SANE_SPAN[1]) & (np.abs(cold) < _SANE_COLD_SHARE * span)
    sane &= table.lines.active(channel) & table.lines.has_counts(channel) & ~has(table.lines.flags, Flag.NOT_CALIBRATED)
    return np.where(sane[:, np.newaxis], values, np.nan)


def _space_radiances(table: Table, channel: str) -> tuple[float, ...]:
    """Return the space radiances that a file's straight line may pass through, or none if it holds the whole curve.

    NOAA gave the POD satellites a straight line, but AAPP's files of them may hold a curve.
    """
    quadratic_terms = table.lines.thermal[:, THERMAL_CHANNELS.index("4"), 2]
    if np.count_nonzero(quadratic_terms) > len(quadratic_terms) / 2:
        return ()
    if table.platform.family == "POD":
        return tuple(delivered_space_radiances(table.platform, channel, table.start))
    if table.straight_thermal_lines:
        return (instrument_constants(table.platform).nonlinearity[channel].space_radiance,)
    return ()


#: Published sets of constants for one channel agree far better than this, so a header that does not is damaged.
_TEMPERATURE_TOLERANCE_K, _IRRADIANCE_TOLERANCE = 5.0, 0.1
#: The irradiance in a band varies with the band's width, by up to a third from one instrument to another.
_IN_BAND_TOLERANCE = 0.4
#: The second constant of Planck's law as the POD guide has it (3.3.1). Its wavenumbers go with this value.
_POD_C2_K_CM = 1.438833
#: The guide's wavenumber for the temperatures of the sea holds throughout this range.
_SEA_RANGE_K = (270.0, 310.0)


@dataclass(frozen=True)
class RangedBand(Band):
    """A band with another central wavenumber for each range of temperature (POD guide, tables 1.4.x-1).

    Changing the wavenumber at a range's edge would leave a step in the temperatures, so the change is spread out.
    """

    #: Rising temperatures by the main wavenumber, and what the wavenumber of each one's own range adds to it.
    knots_k: tuple[tuple[float, float], ...] = ()

    def temperature_k(self, radiance: Any) -> Any:
        main_k = super().temperature_k(radiance)
        result = main_k + self.knots_k[0][1]
        for (low_k, low_change_k), (high_k, high_change_k) in pairwise(self.knots_k):
            if high_change_k != low_change_k:
                result += (np.clip(main_k, low_k, high_k) - low_k) * ((high_change_k - low_change_k) / (high_k - low_k))
        return result


@cache
def _pod_band(platform: str, channel: str) -> RangedBand:
    ranges = {
        (float(row["lowest_k"]), float(row["highest_k"])): Band(float(row["wavenumber_cm1"]), 0, C2_K_CM / _POD_C2_K_CM)
        for row in rows("pod-central-wavenumbers", platform=platform, channel=channel)
    }
    main = ranges.pop(_SEA_RANGE_K if _SEA_RANGE_K in ranges else max(ranges))
    knots_k = dict.fromkeys(_SEA_RANGE_K, 0.0)
    for (lowest_k, highest_k), band in ranges.items():
        at_k = highest_k if highest_k > _SEA_RANGE_K[1] else (lowest_k + highest_k) / 2
        by_main_k = float(main.temperature_k(band.radiance(at_k)))
        knots_k[by_main_k] = at_k - by_main_k
    return RangedBand(main.wavenumber_cm1, 0.0, main.band_slope, "POD", tuple(sorted(knots_k.items())))


def delivered_band(table: Table, channel: str, tabulated: Band) -> tuple[Band, list[Note]]:
    """Return the band that goes with a file's own thermal coefficients, and any fallback."""
    if not table.thermal_bands:
        return tabulated if tabulated.source == OVERRIDE else _pod_band(table.platform.name, channel), []
    wavenumber_cm1, offset_k, slope = table.thermal_bands[THERMAL_CHANNELS.index(channel)]
    own = Band(wavenumber_cm1, offset_k, slope)
    if _resembles(own, tabulated):
        return own, []
    text = "the header has no plausible band constants: the tabulated ones are used"
    return tabulated, [Note("band", Code.FALLBACK, text)]


def _resembles(own: Band, tabulated: Band) -> bool:
    if own.wavenumber_cm1 <= 0 or own.band_slope <= 0:
        return False
    scenes_k = np.array([220.0, NOMINAL_ICT_K])
    with np.errstate(divide="ignore"):
        errors_k = own.temperature_k(tabulated.radiance(scenes_k)) - scenes_k
    return bool(np.abs(errors_k).max() < _TEMPERATURE_TOLERANCE_K)


def albedo_per_stored_radiance(table: Table, channel: str) -> tuple[float, list[Note]]:
    """Return 100 pi / F, which takes a radiance in W m-2 sr-1 to an albedo in per cent, and any fallback."""
    band = solar_band(table.platform, channel) or solar_band(PLATFORMS["Metop-B"], channel)
    assert band is not None
    own_w_m2 = table.solar_bands[SOLAR_CHANNELS.index(channel)][0] if table.solar_bands else 0.0
    tabulated_w_m2 = band[0]
    if abs(own_w_m2 / tabulated_w_m2 - 1) < _IN_BAND_TOLERANCE:
        return 100 * np.pi / own_w_m2, []
    text = "the header has no plausible solar irradiance: the tabulated one is used"
    return 100 * np.pi / tabulated_w_m2, [Note("band", Code.FALLBACK, text)]


def radiance_per_albedo(table: Table, channel: str) -> tuple[float, list[Note]]:
    """Return F / (100 pi W) in W m-2 sr-1 um-1, and any fallback."""
    band, notes = solar_band(table.platform, channel), []
    if band is None:
        band = solar_band(PLATFORMS["Metop-B"], channel)
        notes = [Note("band", Code.FALLBACK, "solar irradiance and width are those of Metop-B")]
    assert band is not None
    irradiance_w_m2, width_um = band
    per_um = irradiance_w_m2 / width_um
    if table.solar_bands:
        irradiance_w_m2, width_um = table.solar_bands[SOLAR_CHANNELS.index(channel)]
        if width_um > 0 and abs(irradiance_w_m2 / width_um / per_um - 1) < _IRRADIANCE_TOLERANCE:
            per_um, notes = irradiance_w_m2 / width_um, []
    return per_um / (100 * np.pi), notes
