"""Real telemetry, wrapped in Level 1b files with simulated positions and every pixel at one count."""

from functools import lru_cache

import numpy as np
import pandas as pd
from support import recording

from satpy_avhrr_pathfinder.simulation import write


def _stretched(platform, start, ms_since_start, count):
    simulated = recording(platform=platform, start=str(start), lines=round(ms_since_start[-1] / 500) + 1)
    result = simulated.take(np.rint(ms_since_start / 500).astype(int))
    result.counts[:, :, 2:] = count
    return result


def noaa_17(samples, name, folder):
    return write(orbit(samples, name), folder)


def noaa_17_recording(samples, name):
    """Lost lines are left out, as a file would have it."""
    rows = pd.read_csv(samples / f"noaa17-20100101-{name}-telemetry.csv.gz").dropna(subset=["ms_of_day", "prt_0"])
    rows, time_ms = rows.fillna(0), rows["ms_of_day"].to_numpy(np.int64)
    start = np.datetime64("2010-01-01") + np.timedelta64(time_ms[0], "ms")
    result = _stretched("NOAA-17", start, time_ms - time_ms[0], 450)
    result.telemetry[:, 17:20] = rows[["prt_0", "prt_1", "prt_2"]]
    for channel in (3, 4, 5):
        result.telemetry[:, 19 + channel : 52 : 3] = rows[[f"ict{channel}_{sample}" for sample in range(10)]]
        result.telemetry[:, 51 + channel : 102 : 5] = rows[[f"space{channel}_{sample}" for sample in range(10)]]
        result.thermal[:, channel - 3] = rows[[f"a{power}_{channel}" for power in range(3)]]
    on_3a = rows["space3_0"].to_numpy() < 100
    result.mode_3[:] = on_3a
    result.telemetry[on_3a, 54:102:5] = 42  # the sample has zeros for the views of 3a
    result.counts[:, :, 2] = 780
    return result


def noaa_16(samples, folder):
    return write(orbit(samples, "NOAA-16"), folder)


def noaa_16_recording(samples):
    """The sample has line means, so samples are made up that have those means. It has no coefficients."""
    rows = pd.read_csv(samples / "noaa16-20080801-sunlit-telemetry.csv.gz").dropna()
    result = _stretched("NOAA-16", "2008-08-01T10:00", rows["ms_since_start"].to_numpy(), 780)

    def spread(column, number):
        return np.floor(rows[column].to_numpy()[:, np.newaxis] + (np.arange(number) + 0.5) / number)

    result.telemetry[:, 17:20] = spread("prt_mean", 3)
    result.telemetry[:, 22:52:3], result.telemetry[:, 54:102:5] = spread("ict3_mean", 10), spread("space3_mean", 10)
    result.telemetry[:, 23:52:3] = result.telemetry[:, 24:52:3] = 0  # it has no views of channels 4 and 5
    result.thermal[:, 0] = 0
    return result


@lru_cache(maxsize=3)
def orbit(samples, name):
    """Return the recording of ``0002``, ``0129`` or ``NOAA-16``, which tests share and must not change."""
    return noaa_16_recording(samples) if name == "NOAA-16" else noaa_17_recording(samples, name)
