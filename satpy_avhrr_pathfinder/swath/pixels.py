"""The pixel work that dask runs: pure functions of one block of records and a few numbers for each line."""

import numpy as np

from ..calibration import solar, thermal
from ..calibration.planck import Band
from ..flags import Flag, flag_where
from ..level1b.layout import Layout
from ..level1b.unpack import unpack_counts
from ..platforms import SLOTS, SOLAR_CHANNELS
from ..series import cache_sized


def counts(records: np.ndarray, layout: Layout, channel: str, valid: np.ndarray) -> np.ndarray:
    """Return the stored counts, NaN on the lines that are not ``valid``."""
    result = unpack_counts(records, layout, SLOTS[channel])
    result[~valid] = np.nan
    return result


def calibrated(
    records: np.ndarray, layout: Layout, channel: str, coefficients: np.ndarray, band: Band | None
) -> np.ndarray:
    """Return a channel in the unit of its coefficients, or as the temperature in ``band``."""
    result = np.empty((len(records), layout.width), dtype=np.float32)
    apply = solar.albedo if channel in SOLAR_CHANNELS else thermal.radiance
    for lines in cache_sized(*result.shape):
        if np.isnan(coefficients[lines, 0]).all():
            result[lines] = np.nan
            continue
        values = apply(unpack_counts(records[lines], layout, SLOTS[channel]), coefficients[lines])
        result[lines] = values if band is None else band.temperature_k(values)
    return result


def masked(values: np.ndarray, noisy: np.ndarray | None) -> np.ndarray:
    """Return the values with NaN for the noisy pixels. None says that there are none."""
    return values if noisy is None else np.where(noisy, np.float32(np.nan), values)


def line_flags(flags: np.ndarray, noisy: np.ndarray | None) -> np.ndarray:
    """Return the flags with the bit that only the pixels can set."""
    return flags if noisy is None else flags | flag_where(noisy.max(axis=1), Flag.SCAN_MOTOR_NOISE)
