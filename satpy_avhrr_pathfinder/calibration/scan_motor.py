"""Find the pixels that a faltering scan motor has spoilt, on NOAA-14 to -17. The test and its limit are pygac's.

The trouble came and went, and no list of its spells is complete. So an instrument is tested from its first trouble on.
"""

import numpy as np

from ..platforms import Platform
from ..series import cache_sized
from ..tables import rows

#: In the order of the arguments of ``noisy_pixels``.
NEEDED_CHANNELS = ("1", "2", "4", "5")
#: Of the local deviation, in per cent: of reflectance for channels 1 and 2, and of temperature for 4 and 5.
LIMIT_PERCENT = 2.0


def has_scan_motor_trouble(platform: Platform, time_ms: np.ndarray) -> np.ndarray:
    """Return which lines were scanned on or after the day of the instrument's first trouble."""
    for row in rows("scan-motor-periods", platform=platform.name):
        return time_ms >= np.datetime64(row["first_day"], "ms").astype(np.int64)
    return np.zeros(len(time_ms), dtype=bool)


def local_deviation(values: np.ndarray) -> np.ndarray:
    """Return the standard deviation of the finite values in each 3 x 3 window."""

    def window_sum(array: np.ndarray) -> np.ndarray:
        padded = np.pad(array, 1)
        three_lines = padded[:-2] + padded[1:-1] + padded[2:]
        return three_lines[:, :-2] + three_lines[:, 1:-1] + three_lines[:, 2:]

    finite = np.isfinite(values)
    values = np.where(finite, values, 0)
    number = np.maximum(window_sum(finite.astype(values.dtype)), 1)
    mean, mean_square = window_sum(values) / number, window_sum(values**2) / number
    return np.sqrt(np.maximum(mean_square - mean**2, 0))


def split_window_percent(kelvin_4: np.ndarray, kelvin_5: np.ndarray) -> np.ndarray:
    """Return 100 (T4 - T5) / T5."""
    result = kelvin_4 - kelvin_5
    result /= kelvin_5
    result *= 100
    return result


def noisy_pixels(albedo_1: np.ndarray, albedo_2: np.ndarray, kelvin_4: np.ndarray, kelvin_5: np.ndarray) -> np.ndarray:
    """Return where both pairs of channels, which see nearly the same scene, scatter against each other."""
    solar = local_deviation(np.abs(albedo_1 - albedo_2))
    thermal = local_deviation(split_window_percent(kelvin_4, kelvin_5))
    return (solar > LIMIT_PERCENT) & (thermal > LIMIT_PERCENT)


def suspect_lines(kelvin_4: np.ndarray, kelvin_5: np.ndarray, follows: np.ndarray) -> np.ndarray:
    """Return the lines that may hold a noisy pixel: a quick test that misses none.

    A standard deviation is at most half the range, and the range in a window at most that of its three whole lines.
    ``follows`` says which lines come straight after the one before. A line whose neighbour is not here is suspect.
    """
    lowest, highest = np.empty((2, len(kelvin_4)), dtype=np.float32)
    for lines in cache_sized(*kelvin_4.shape):
        percent = split_window_percent(kelvin_4[lines], kelvin_5[lines])
        lowest[lines], highest[lines] = np.fmin.reduce(percent, axis=1), np.fmax.reduce(percent, axis=1)
    lowest_of_three = np.fmin(np.fmin(lowest[:-2], lowest[2:]), lowest[1:-1])
    highest_of_three = np.fmax(np.fmax(highest[:-2], highest[2:]), highest[1:-1])
    suspect = np.ones(len(kelvin_4), dtype=bool)
    suspect[1:-1] = (highest_of_three - lowest_of_three > 2 * LIMIT_PERCENT) | ~follows[1:-1] | ~follows[2:]
    return suspect
