"""The entry to calibration: it takes the tables of a Scene's files, and returns each file's calibration."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..flags import Flag, flag_where, has
from ..notes import Code, Note
from ..platforms import SLOTS, SOLAR_CHANNELS, THERMAL_CHANNELS
from ..threads import in_threads
from . import solar
from .channels import Calibration
from .constants.instrument import OVERRIDE, Constants, decimal_year, instrument_constants
from .constants.limits import check_slope_at_date
from .constants.overrides import Overrides
from .delivered import check_delivered, implied_telemetry
from .runs import Run, Table, find_runs
from .telemetry.biases import Bias, agreement_biases, find_biases
from .telemetry.cross_check import Agreement, check_name, compare, verdict
from .telemetry.onboard import Onboard, calibrate_onboard, smooth_onboard, space_samples
from .telemetry.recovered import RECOVERY_ERROR_K, check_curvature, recover_onboard
from .zero_level import ZeroLevel, measure_zero_level, unmeasured_zero_level


@dataclass(frozen=True)
class CalibrationOptions:
    """The reader's options that concern calibration."""

    solar_set: str
    overrides: Overrides
    gain_smoothing: str
    gain_cutoff_s: float


@dataclass(frozen=True)
class _RunResult:
    """The results from the telemetry of a whole run of consecutive files, with a row for each scan."""

    onboard: Onboard
    solar_space: Mapping[str, ZeroLevel]
    #: It lacks the channels whose constants the user has replaced, since NOAA's coefficients cannot agree with those.
    agreements: Mapping[str, Agreement]
    biases: Mapping[str, list[Bias]]
    #: In a run without views, these take the place of the comparisons with the views.
    checks: tuple[Note, ...] | None = None


def calibrate(tables: Sequence[Table], options: CalibrationOptions) -> list[Calibration]:
    """Return the calibration of each table. All are of one platform and resolution."""
    platform = tables[0].platform
    overrides = options.overrides.platforms.get(platform.name, {})
    constants = instrument_constants(platform, options.solar_set, overrides, options.overrides.digest)
    calibrations: dict[Table, Calibration] = {}
    for run in find_runs(tables):
        result = (_calibrate_run if run.tables[0].holds_views else _calibrate_without_views)(run, constants, options)
        of_file = partial(_calibration_of_file, run=result, constants=constants, span=run.span)
        calibrations |= zip(run.tables, in_threads(of_file, run.tables, run.rows), strict=True)
    latest = max(tables, key=lambda table: table.start)
    for channel in latest.of_kind(SOLAR_CHANNELS):
        for note in check_slope_at_date(platform, constants, channel, float(decimal_year(latest.start))):
            warnings.warn(f"{platform.name}, channel {channel}: {note}; check its s1, s2 and k_per_year", stacklevel=2)
    return [calibrations[table] for table in tables]


def _calibrate_run(run: Run, constants: Constants, options: CalibrationOptions) -> _RunResult:
    first = run.tables[0]
    implied = {channel: implied_telemetry(run, channel, constants) for channel in first.of_kind(THERMAL_CHANNELS)}
    onboard = calibrate_onboard(run, implied, constants, options.gain_smoothing, options.gain_cutoff_s)

    solar_space = {channel: _zero_level(run, channel, constants) for channel in first.of_kind(SOLAR_CHANNELS)}
    left_out = run.gather(lambda table: table.lines.noaa_sunlit.any(axis=1) | table.lines.unreliable)
    compared = [channel for channel in implied if not _overridden(constants, channel)]
    agreements = {channel: compare(channel, onboard, implied[channel], left_out) for channel in compared}
    biases = {channel: find_biases(run, onboard, channel, constants) for channel in implied}
    return _RunResult(onboard, solar_space, agreements, biases)


def _calibrate_without_views(run: Run, constants: Constants, options: CalibrationOptions) -> _RunResult:
    """Recover the thermal views from the coefficients. Their producer knew nothing of the user's constants."""
    first, tabulated = run.tables[0], instrument_constants(run.tables[0].platform)
    implied = {channel: implied_telemetry(run, channel, tabulated) for channel in first.of_kind(THERMAL_CHANNELS)}
    checks = {channel: check_curvature(channel, implied[channel]) for channel in ("4", "5")}  # 3b is linear
    for channel in (channel for channel, check in checks.items() if check.code is Code.FAILED):
        implied[channel] = replace(implied[channel], values=implied[channel].values * np.nan)
    unsmoothed = recover_onboard(run, implied, constants, tabulated)
    onboard = smooth_onboard(run, unsmoothed, constants, options.gain_smoothing, options.gain_cutoff_s)
    solar_space = dict.fromkeys(first.of_kind(SOLAR_CHANNELS), unmeasured_zero_level(len(run.scan)))
    recovery = Bias(None, ict_k=RECOVERY_ERROR_K)
    biases = {channel: [*find_biases(run, onboard, channel, constants), recovery] for channel in implied}
    return _RunResult(onboard, solar_space, {}, biases, tuple(checks.values()))


def _zero_level(run: Run, channel: str, constants: Constants) -> ZeroLevel:
    samples, dark_count = space_samples(run, channel), constants.dark_counts[channel]
    return measure_zero_level(run.seconds, samples, run.active(channel), run.period_s, dark_count)


def _overridden(constants: Constants, channel: str) -> bool:
    sources = [constants.bands[channel].source, constants.nonlinearity[channel].source]
    return OVERRIDE in sources + [prt.source for prt in constants.prts]


def _calibration_of_file(
    table: Table, rows: np.ndarray, run: _RunResult, constants: Constants, span: tuple[np.datetime64, np.datetime64]
) -> Calibration:
    """Cut one file's lines out of its run, and add what rests on that file alone."""
    lines = table.lines
    onboard = run.onboard.take(rows, lines)
    agreements = {channel: item.take(rows, lines.active(channel)) for channel, item in run.agreements.items()}
    solar_space, delivered_solar = {}, {}
    for channel, level in run.solar_space.items():
        solar_space[channel] = level.take(rows, lines.active(channel))
        delivered_solar[channel] = solar.check_delivered(
            lines.solar[:, SLOTS[channel]], lines.active(channel) & lines.has_counts(channel)
        )

    delivered_thermal, biases = {}, dict.fromkeys(table.platform.channels, tuple[Bias, ...]())
    for channel in onboard.channels:
        refuted = confirmed = np.zeros(len(lines), dtype=bool)
        biases[channel] = tuple(run.biases[channel])
        if channel in agreements:
            refuted, confirmed = agreements[channel].coefficients_refuted, agreements[channel].confirmed
            biases[channel] += tuple(agreement_biases(agreements[channel], channel))
        delivered_thermal[channel] = check_delivered(table, channel, constants.bands[channel], refuted, confirmed)

    held = [channel for channel in onboard.channels if channel in table.channels]
    checks = run.checks or tuple(_check(table, channel, agreements.get(channel)) for channel in held)
    # Where no counts can be recovered, no value depends on the PRTs.
    flags = onboard.flags * any(lines.has_counts(channel).any() for channel in onboard.channels)
    for channel in held:
        if channel in agreements and agreements[channel].fails:
            flags |= flag_where(agreements[channel].apart, Flag.CALIBRATION_DOUBTFUL)
        if any(bias.doubtful for bias in biases[channel]):
            flags |= flag_where(lines.active(channel), Flag.CALIBRATION_DOUBTFUL)
    calibration = Calibration(
        table, constants, onboard, solar_space, delivered_solar, delivered_thermal, span, flags, checks, biases
    )
    return replace(calibration, flags=flags | _channel_flags(calibration))


def _check(table: Table, channel: str, agreement: Agreement | None) -> Note:
    label = table.platform.label(channel)
    if agreement is None:
        return Note(check_name(label), Code.SKIPPED, "the constants are overridden, so the two cannot agree")
    return verdict(label, agreement)


def _channel_flags(calibration: Calibration) -> np.ndarray:
    """Return the flags of the channels that the file holds. They do not depend on what is loaded."""
    lines = calibration.table.lines
    flags = np.zeros(len(lines), dtype=np.int32)
    expected = ~has(lines.flags, Flag.NOT_CALIBRATED)
    for channel in calibration.table.channels:
        active = lines.active(channel) & lines.has_counts(channel)
        if channel in SOLAR_CHANNELS:
            space = calibration.solar_space[channel]
            unmeasured = np.full(len(active), space.fit is None and calibration.table.holds_views)
            out_of_range = np.isnan(calibration.delivered_solar[channel][:, 0])
            flags |= flag_where(space.view.rejected, Flag.BAD_SPACE_VIEW)
        else:
            measured = calibration.onboard.channels[channel]
            unmeasured = np.isnan(measured.gain + measured.space_count)
            out_of_range = ~calibration.delivered_thermal[channel].in_range
        flags |= flag_where(active & unmeasured, Flag.CALIBRATION_FALLBACK)
        flags |= flag_where(active & expected & out_of_range, Flag.BAD_COEFFICIENTS)
    return flags
