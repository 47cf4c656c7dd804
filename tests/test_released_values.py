"""A sound file gives what the release of commit 192509a gave, apart from rounding.

``data/released`` holds three simulated files, and that release's values at every 51st pixel. They guard against
changes that nobody meant. Whether the values are right is for the other tests to say.
"""

from pathlib import Path

import numpy as np
import pytest
from support import load

RELEASED = Path(__file__).parent / "data" / "released"
TOLERANCES = {"K": 0.002, "%": 0.002, "degrees": 0.005, "degrees_east": 2e-4, "degrees_north": 2e-4}
#: Processors round the direction to the satellite differently, by under this. Near nadir that turns its azimuth far.
DIRECTION_DEG = 1e-4


@pytest.mark.parametrize("calib_mode", ["nominal", "pathfinder"])
@pytest.mark.parametrize("name", ["pod-gac", "klm-gac", "klm-lac"])
def test_values_are_those_of_the_release(name, calib_mode):
    expected = np.load(RELEASED / f"{name}-{calib_mode}.npz")
    data = load(RELEASED / f"{name}.l1b.gz", expected.files, calibration="*", calib_mode=calib_mode)
    for dataset in expected.files:
        values, tolerance = data[dataset].values, TOLERANCES.get(data[dataset].attrs.get("units"), 0)
        sampled = values[:, ::51] if values.ndim == 2 else values
        if "sensor_azimuth" in dataset:
            tolerance += DIRECTION_DEG / np.sin(np.deg2rad(expected["sensor_zenith_angle"]))
        assert np.isclose(sampled, expected[dataset], atol=tolerance, rtol=0, equal_nan=True).all(), dataset
