"""Compare the constants in a file's header with the tabulated ones. Only ``check`` asks for this."""

import numpy as np

from ..notes import Code, Note
from ..platforms import SOLAR_CHANNELS, THERMAL_CHANNELS
from .channels import Calibration
from .constants.instrument import instrument_constants, solar_band
from .planck import Band

_SCENES_K = np.array([250.0, 300.0])
#: The counts that PRTs read in orbit.
_PRT_COUNTS = np.array([150.0, 400.0])
#: Published sets for one instrument differ by up to 0.7 K in a band and, with the solar spectrum, by a few per cent.
_BAND_LIMIT_K, _PRT_LIMIT_K, _IRRADIANCE_LIMIT_PERCENT = 1.0, 0.3, 15.0
#: The instrument clamps space to a set level, which real files keep within this range.
_SPACE_COUNTS = (980, 1015)


def compare_constants(calibration: Calibration) -> list[Note]:
    """Return the comparisons for a file without views, whose calibration rests on its header. Others have none."""
    table = calibration.table
    if table.holds_views:
        return []
    tabulated = instrument_constants(table.platform)
    band_k = [
        Band(own[0], own[1], own[2]).temperature_k(tabulated.bands[channel].radiance(_SCENES_K)) - _SCENES_K
        for channel, own in zip(THERMAL_CHANNELS, table.thermal_bands, strict=True)
        if min(own[0], own[2]) > 0
    ]
    prt_k = [
        np.polynomial.polynomial.polyval(_PRT_COUNTS, own) - prt.temperature_k(_PRT_COUNTS)
        for prt, own in zip(tabulated.prts, table.prts, strict=True)
        if any(own)
    ]
    percent = [
        100 * (own[0] / band[0] - 1)
        for channel, own in zip(SOLAR_CHANNELS, table.solar_bands, strict=True)
        if own[0] and (band := solar_band(table.platform, channel))
    ]
    return [
        _compare("thermal band constants", band_k, _BAND_LIMIT_K, "K"),
        _compare("constants of the PRTs", prt_k, _PRT_LIMIT_K, "K"),
        _compare("solar irradiances", percent, _IRRADIANCE_LIMIT_PERCENT, "%"),
        _space_counts(calibration),
    ]


def _compare(subject: str, differences: list, limit: float, unit: str) -> Note:
    if not differences:
        return Note(subject, Code.SKIPPED, "the header or the table has none")
    worst = float(np.abs(differences).max())
    text = f"the header's differ from the tabulated ones by up to {worst:.2f} {unit} (limit {limit:g})"
    return Note(subject, Code.PASSED if worst <= limit else Code.FAILED, text, worst)


def _space_counts(calibration: Calibration) -> Note:
    subject, (lowest, highest) = "count of space", _SPACE_COUNTS
    levels = {
        name: float(np.median(channel.space_count[channel.space.usable]))
        for name, channel in calibration.onboard.channels.items()
        if channel.space.usable.any()
    }
    if not levels:
        return Note(subject, Code.SKIPPED, "no thermal channel has usable coefficients")
    listed = ", ".join(f"{count:.1f} in {name}" for name, count in levels.items())
    code = Code.PASSED if all(lowest <= count <= highest for count in levels.values()) else Code.FAILED
    return Note(subject, code, f"the coefficients imply {listed} (usual are {lowest} to {highest})")
