"""The pixel work that dask runs: pure functions of one block of records and a few numbers for each line."""

import numpy as np

from ..calibration import solar, thermal
from ..calibration.channels import PixelConversion
from ..flags import Flag, flag_where
from ..level1b.layout import MAX_COUNT, Layout
from ..platforms import SLOTS, SOLAR_CHANNELS
from ..series import cache_sized


def counts(records: np.ndarray, layout: Layout, channel: str, valid: np.ndarray) -> np.ndarray:
    """Return the stored counts, NaN on the lines that are not ``valid``."""
    result = layout.counts(records, SLOTS[channel])
    result[~valid] = np.nan
    return result


def calibrated(
    records: np.ndarray, layout: Layout, channel: str, conversion: PixelConversion, clip: bool = False
) -> np.ndarray:
    """Return a channel in the unit of its coefficients, or as the temperature in their band.

    With ``clip``, a radiance that has no temperature gets that of the least positive one.
    """
    result = np.empty((len(records), layout.width), dtype=np.float32)
    apply, slot = solar.albedo if channel in SOLAR_CHANNELS else thermal.radiance, SLOTS[channel]
    coefficients, band, stored = conversion.coefficients, conversion.band, conversion.stored
    as_stored = np.zeros(len(records), dtype=bool) if stored is None else stored.lines
    for lines in cache_sized(*result.shape):
        if (np.isnan(coefficients[lines, 0]) | as_stored[lines]).all():
            result[lines] = np.nan
        else:
            values = apply(layout.counts(records[lines], slot), coefficients[lines])
            if band is not None:
                values = band.temperature_k(_clipped(values, coefficients[lines]) if clip else values)
            result[lines] = values
        if stored is not None and as_stored[lines].any():
            values = layout.radiances(records[lines], slot) * np.float32(stored.factor)
            if stored.band is not None:
                values = stored.band.temperature_k(np.maximum(values, layout.radiance_steps[slot]) if clip else values)
            np.copyto(result[lines], values, where=as_stored[lines, np.newaxis])
    return result


def _clipped(radiance: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """Like satpy's other readers, raise a radiance of zero or less to the least positive one that a count gives."""
    is_low = radiance <= 0
    if not is_low.any():
        return radiance
    of_counts = thermal.radiance(np.arange(MAX_COUNT + 1, dtype=np.float32)[np.newaxis], coefficients)
    least = np.fmin.reduce(np.where(of_counts > 0, of_counts, np.nan), axis=1, keepdims=True)
    return np.where(is_low, least, radiance)


def unless_saturated(values: np.ndarray, records: np.ndarray, layout: Layout, channel: str) -> np.ndarray:
    """Return the values with NaN where the count is at an end of the scale."""
    if SLOTS[channel] not in layout.slots:
        return values
    return np.where(layout.saturated(records, SLOTS[channel]), np.float32(np.nan), values)


def masked(values: np.ndarray, noisy: np.ndarray | None) -> np.ndarray:
    """Return the values with NaN for the noisy pixels. None says that there are none."""
    return values if noisy is None else np.where(noisy, np.float32(np.nan), values)


def line_flags(flags: np.ndarray, noisy: np.ndarray | None) -> np.ndarray:
    """Return the flags with the bit that only the pixels can set."""
    return flags if noisy is None else flags | flag_where(noisy.max(axis=1), Flag.SCAN_MOTOR_NOISE)
