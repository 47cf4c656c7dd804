"""Pack the built-in heights: python tools/pack_etopo5.py PATH/etopo5.cdf.

The source is ETOPO5 (NOAA National Geophysical Data Center, 1988, Data Announcement 88-MGG-02), a work of the United
States government. Debian's package ferret-datasets has it as /usr/share/ferret-vis/data/etopo5.cdf. The script needs
the ``shoreline`` extra, and writes satpy_avhrr_pathfinder/data/etopo5-land.npz.

In that copy, the height of a place on land is stored 7.5 arc minutes west and 2.5 north of it. We found no document
that says so, but isolated summits on every continent and heights of the Alps at 1 km all show it. Moving the values
back puts them at the centres of cells of 5 arc minutes, so none has to be interpolated.
"""

import argparse
from pathlib import Path

import netCDF4
import numpy as np

from satpy_avhrr_pathfinder.geolocation.heights import CELLS_PER_DEGREE
from satpy_avhrr_pathfinder.geolocation.land import gshhg_is_land

OUTPUT = Path(__file__).parents[1] / "satpy_avhrr_pathfinder" / "data" / "etopo5-land.npz"
STEP_M = 20
#: The land mask has so many cells along a side of one of ETOPO5's.
MASK_CELLS = 20
CREDIT = (
    "ETOPO5, NOAA National Geophysical Data Center (1988), public domain. Changed: moved 7.5 arc minutes east and "
    f"2.5 south, rounded to steps of {STEP_M} m, and set to zero below sea level and beside the sea of GSHHG "
    "(Wessel and Smith 1996)."
)


def in_place(source_m: np.ndarray) -> np.ndarray:
    """Return the heights at the centres of the cells, from the South Pole and eastward from 180 W.

    The source has nodes from the South Pole and eastward from Greenwich. The value at its node (i, j) belongs at
    (i - 0.5, j + 1.5), which is the centre of the cell (i - 1, j + 1).
    """
    return np.roll(source_m[1:], 1 + 180 * CELLS_PER_DEGREE, axis=1)


def beside_the_sea(high: np.ndarray) -> np.ndarray:
    """Return which values would be interpolated to a place at sea. Those that are not ``high`` may be missed."""
    within = 0.5 + (np.arange(MASK_CELLS) + 0.5) / MASK_CELLS  # from the centre of a cell to that of the next
    result = np.zeros_like(high)
    for row in range(len(high) - 1):
        either = high[row] | high[row + 1]
        columns = np.flatnonzero(either | np.roll(either, -1))
        longitude_deg = (columns[:, np.newaxis, np.newaxis] + within) / CELLS_PER_DEGREE
        latitude_deg = (row + within[:, np.newaxis]) / CELLS_PER_DEGREE - 90
        land = gshhg_is_land(*np.broadcast_arrays(longitude_deg % 360 - 180, latitude_deg))
        wet = columns[~land.all(axis=(1, 2))]
        result[row : row + 2, np.append(wet, (wet + 1) % high.shape[1])] = True
    return result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", type=Path, help="etopo5.cdf")
    with netCDF4.Dataset(parser.parse_args().source) as dataset:
        relief_m = in_place(np.asarray(dataset["ROSE"][:]))
    steps = np.rint(relief_m.clip(0) / STEP_M).astype(np.int16)
    # The reader interpolates between cells, so only this keeps every place at sea at a height of zero.
    steps[beside_the_sea(steps > 0)] = 0
    # Differences along a row pack best. The few that do not fit a byte are listed apart.
    differences = np.diff(steps, axis=1, prepend=np.int16(0))
    low = differences.astype(np.int8)
    rest = np.flatnonzero(differences != low)
    np.savez_compressed(
        OUTPUT, differences=low, large_at=rest, large=differences.ravel()[rest], step_m=STEP_M, credit=CREDIT
    )
    print(f"{OUTPUT}: {OUTPUT.stat().st_size} bytes; the highest cell has {STEP_M * steps.max()} m")


if __name__ == "__main__":
    main()
