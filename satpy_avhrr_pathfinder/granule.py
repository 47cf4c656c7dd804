"""One file with its per-line tables. Each table is made once, from the whole file, when it is first needed."""

import warnings
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .calibration import solar, thermal
from .calibration.coefficients import GAIN_SMOOTHING, Coefficients
from .calibration.constants import (
    decimal_year,
    delivered_space_radiances,
    has_scan_motor_trouble,
    instrument_constants,
    solar_band,
)
from .calibration.onboard import NOMINAL_TARGET_K, Onboard, Samples, calibrate_onboard
from .calibration.planck import Band
from .calibration.space_count import SpaceCount, fit_space_count
from .calibration.thermometers import target_temperature
from .calibration.views import View, space_view
from .errors import Level1bWarning
from .flags import UNCALIBRATED, Flag, count_damage, flag_where, has
from .geolocation import angles
from .geolocation.clock import clock_error
from .geolocation.scan import scan_geometry
from .geolocation.track import Track, navigate
from .level1b.file import open_level1b
from .level1b.lines import SLOT_3A, SLOT_3B
from .options import Options
from .platforms import PLATFORMS, SLOTS, SOLAR_CHANNELS, THERMAL_CHANNELS


class Granule:
    """A Level 1b file, opened with a set of options. It reads no pixels."""

    def __init__(self, file: Any, options: Options) -> None:
        self.file = open_level1b(file)
        self.name, self.platform, self.lines = self.file.source.name, self.file.platform, self.file.lines
        self.options, layout = options, self.file.layout
        self.channels = tuple(channel for channel in self.platform.channels if SLOTS[channel] in layout.slots)
        self.scan = scan_geometry(layout.format == "POD", layout.gac, narrow=self.platform.name == "NOAA-16")
        self.period_s = layout.period_ms / 1000
        #: Time for filtering: it never steps back, as a clock that is reset does.
        self.seconds = (self.lines.number - self.lines.number[0]) * self.period_s

        overrides = options.coefficients.platforms.get(self.platform.name, {})
        digest = options.coefficients.digest
        self.constants = instrument_constants(self.platform, options.solar_coefficients, overrides, digest)
        self.clock_error_s, self.clock_account = np.zeros(len(self.lines)), "not applied: switched off"
        if options.adjust_clock_drift:
            own_table = overrides.get("clock_error")
            self.clock_error_s, self.clock_account = clock_error(self.platform, self.lines.time_ms, own_table)
        self.time = (self.lines.time_ms - np.rint(1000 * self.clock_error_s).astype(np.int64)).astype("datetime64[ms]")
        self.sun_distance_squared_au = angles.sun_distance_squared_au(self.time[0])

    def active(self, channel: str) -> np.ndarray:
        """Return the lines on which a channel was switched on, and whose record can be calibrated."""
        return self.switched_on(channel) & ~has(self.lines.flags, UNCALIBRATED)

    def switched_on(self, channel: str) -> np.ndarray:
        if SLOTS[channel] != 2:
            return np.ones(len(self.lines), dtype=bool)
        return self.lines.slot_3 == (SLOT_3A if channel == "3a" else SLOT_3B)

    def empty(self, channel: str) -> np.ndarray:
        """Return the lines on which a channel is switched on, but gives only zeros."""
        return self.active(channel) & self.lines.empty[:, SLOTS[channel]]

    def _of_kind(self, kind: tuple[str, ...]) -> list[str]:
        """A file of some channels' pixels still has the telemetry of all."""
        return [channel for channel in self.platform.channels if channel in kind]

    @cached_property
    def onboard(self) -> Onboard:
        lines = self.lines
        readings, gac = lines.thermometer_readings, self.file.layout.gac
        thermometry = target_temperature(
            self.seconds, lines.number, readings, self.active("4"), gac, self.constants.thermometers
        )
        samples = {
            channel: Samples(lines.space_view(SLOTS[channel]), lines.target_view(SLOTS[channel]), self.active(channel))
            for channel in self._of_kind(THERMAL_CHANNELS)
        }
        cutoff_s = 60.0 * self.options.gain_cutoff_minutes
        return calibrate_onboard(self.seconds, self.period_s, thermometry, samples, self.constants, cutoff_s)

    @cached_property
    def solar_space_views(self) -> dict[str, View]:
        return {
            channel: space_view(
                self.seconds,
                self.lines.space_view(SLOTS[channel]),
                self.active(channel),
                self.period_s,
                solar.SPACE_LIMITS,
            )
            for channel in self._of_kind(SOLAR_CHANNELS)
        }

    def solar_space_count(self, channel: str) -> SpaceCount | None:
        usable = self.solar_space_views[channel].usable
        return fit_space_count(self.lines.space_view(SLOTS[channel])[usable]) if usable.any() else None

    @cached_property
    def _delivered_thermal(self) -> dict[str, thermal.Delivered]:
        pod = self.platform.family == "POD"
        return {
            channel: thermal.check_delivered(
                self.lines.thermal[:, SLOTS[channel] - 2],
                self.active(channel),
                channel,
                self.constants.bands[channel],
                self.period_s,
                tuple(delivered_space_radiances(self.platform, channel, self.time[0])) if pod else (),
            )
            for channel in self._of_kind(THERMAL_CHANNELS)
        }

    def _delivered(self, channel: str) -> np.ndarray:
        if channel in THERMAL_CHANNELS:
            return self._delivered_thermal[channel].values
        return solar.check_delivered(self.lines.solar[:, SLOTS[channel]], self.active(channel))

    def coefficients(self, channel: str, corrections: frozenset[str]) -> Coefficients:
        """Return what takes a channel's counts to radiance or albedo, with the corrections of its kind."""
        if channel in THERMAL_CHANNELS:
            delivered = self._delivered_thermal[channel]
            if not corrections:
                return Coefficients(delivered.values)
            return thermal.thermal_coefficients(delivered, self.onboard, channel, self.constants, corrections)
        result = solar.solar_coefficients(
            self._delivered(channel),
            self.active(channel),
            self.solar_space_count(channel) if corrections else None,
            channel,
            self.constants,
            float(decimal_year(self.time[0])),
            corrections,
        )
        if corrections:
            result.values[
                has(self.onboard.flags, Flag.ZERO_LEVEL_SHIFTED) & self.solar_space_views[channel].rejected
            ] = np.nan
        if (
            solar.DEGRADATION not in result.applied
            and (self.lines.prelaunch[:, SLOTS[channel]] & self.active(channel)).any()
        ):
            note = "the file has no operational coefficients: its pre-launch set is used"
            return replace(result, fallbacks=(*result.fallbacks, note))
        return result

    def thermal_band(self, channel: str, corrections: frozenset[str]) -> tuple[Band, list[str]]:
        """Return the band that goes with the coefficients, and any fallback. KLM files bring their own."""
        tabulated = self.constants.bands[channel]
        if self.platform.family == "POD" or GAIN_SMOOTHING in corrections:
            return tabulated, []
        wavenumber_cm1, offset_k, slope = self.file.header.thermal_bands[SLOTS[channel] - 2]
        own = Band(wavenumber_cm1, offset_k, slope)
        near = abs(own.wavenumber_cm1 / tabulated.wavenumber_cm1 - 1) < 0.02 and 0.9 < own.band_slope < 1.1
        if near and abs(own.temperature_k(tabulated.radiance(NOMINAL_TARGET_K)) - NOMINAL_TARGET_K) < 5:
            return own, []
        return tabulated, ["the header has no plausible band constants: the tabulated ones are used"]

    def radiance_per_albedo(self, channel: str) -> tuple[float, list[str]]:
        """Return F / (100 pi W) in W m-2 sr-1 um-1, and any fallback."""
        band, notes = solar_band(self.platform, channel), []
        if band is None:
            band, notes = solar_band(PLATFORMS["Metop-B"], channel), ["solar irradiance and width are those of Metop-B"]
        assert band is not None
        per_um = band[0] / band[1]
        for irradiance, width in self.file.header.solar_bands[SLOTS[channel] :][:1]:
            if width > 0 and abs(irradiance / width / per_um - 1) < 0.1:
                per_um, notes = irradiance / width, []
        return per_um / (100 * np.pi), notes

    @cached_property
    def _navigation(self) -> tuple[Track, np.ndarray]:
        lines = self.lines
        usable = ~has(lines.flags, Flag.DO_NOT_USE | Flag.NO_LOCATION)
        return navigate(
            lines.longitude_deg, lines.latitude_deg, usable, self.seconds, lines.time_ms, -self.clock_error_s, self.scan
        )

    @property
    def track(self) -> Track:
        return self._navigation[0]

    @cached_property
    def sun(self) -> np.ndarray:
        return angles.sun_vectors(self.time)

    @cached_property
    def satellite(self) -> np.ndarray:
        return angles.satellite_vectors(self.track, self.scan, self.seconds)

    @cached_property
    def scan_motor_trouble(self) -> np.ndarray:
        return has_scan_motor_trouble(self.platform, self.lines.time_ms)

    @property
    def can_find_scan_motor_noise(self) -> bool:
        return {"1", "2", "4", "5"} <= set(self.channels)

    @cached_property
    def flags(self) -> np.ndarray:
        """``quality_flags``, but for the bit that needs the pixels. They do not depend on what is loaded."""
        flags = self.lines.flags | self._navigation[1] | self.onboard.flags
        for channel in self.channels:
            flags |= flag_where(self.empty(channel), Flag.EMPTY_CHANNEL)
        for channel, view in self.solar_space_views.items():
            if channel in self.channels:
                flags |= flag_where(view.rejected, Flag.BAD_SPACE_VIEW)
                flags |= flag_where(self.active(channel) & (not view.usable.any()), Flag.CALIBRATION_FALLBACK)
                flags |= flag_where(
                    self.active(channel) & np.isnan(self._delivered(channel)[:, 0]), Flag.BAD_COEFFICIENTS
                )
        for channel, delivered in self._delivered_thermal.items():
            if channel in self.channels:
                measured = self.onboard.channels[channel]
                unmeasured = np.isnan(measured.gain + measured.space_count)
                flags |= flag_where(delivered.active & unmeasured, Flag.CALIBRATION_FALLBACK)
                flags |= flag_where(delivered.active & ~delivered.in_range, Flag.BAD_COEFFICIENTS)
        return flags

    @cached_property
    def repairs(self) -> list[str]:
        """What was repaired or masked."""
        found = [*self.file.damage, *count_damage(self.flags)]
        if self.scan_motor_trouble.any():
            action = (
                "noisy pixels are masked" if self.can_find_scan_motor_noise else "masking needs channels 1, 2, 4, 5"
            )
            found.append(f"it lies in a period of scan-motor trouble: {action}")
        return found

    def warn(self) -> None:
        """Give the one summary of this file's damage, if it has any."""
        if self.repairs:
            warnings.warn(f"{self.name}: {'; '.join(self.repairs)}. See quality_flags.", Level1bWarning, stacklevel=2)

    def check_start_line(self, lines: int) -> None:
        if self.options.start_line >= lines:
            raise ValueError(f"{self.name}: start_line is {self.options.start_line}, but it has {lines} lines")

    def chosen_lines(self) -> np.ndarray:
        """Return the lines that the options keep. The range is inclusive, and counted after stripping."""
        lines = np.arange(len(self.lines))
        if self.options.strip_invalid_coords and self.track.located.any():
            first, last = np.flatnonzero(self.track.located)[[0, -1]]
            lines = lines[first : last + 1]
        self.check_start_line(len(lines))
        return lines[self.options.start_line : self.options.end_line + 1 if self.options.end_line else None]
