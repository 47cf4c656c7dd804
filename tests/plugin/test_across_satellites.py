"""The datasets that serve a record of several satellites."""

import numpy as np
import pytest
from support import both_families, load, recording

from satpy_avhrr_pathfinder import open_scene
from satpy_avhrr_pathfinder.simulation import Form, write

PARTS = ["uncertainty_", "uncertainty_independent_", "uncertainty_structured_", "uncertainty_common_"]


@pytest.mark.slow
@both_families
def test_temperature_3_is_channel_3_or_3b(family, tmp_path):
    simulated = recording(**family)
    path, label = write(simulated, tmp_path), simulated.platform.label("3b")
    versions = []
    for how in ({"calibration": "*"}, {}, {"calibration": "*", "modifiers": ("pathfinder_gain_smoothing",)}):
        data = load(path, ["temperature_3", label], **how)
        np.testing.assert_array_equal(data["temperature_3"], data[label])
        assert data["temperature_3"].attrs["pathfinder_corrections"] == data[label].attrs["pathfinder_corrections"]
        versions.append(data["temperature_3"].values)
    assert not np.array_equal(versions[0], versions[1])
    data = load(path, [part + name for part in PARTS for name in ("temperature_3", label)])
    for part in PARTS:
        np.testing.assert_array_equal(data[part + "temperature_3"], data[part + label])


def test_temperature_3_is_not_listed_without_that_channel(tmp_path):
    by_day = write(recording(lines=20, lines_3a=(0, 20)), tmp_path)
    assert not [name for name in open_scene(by_day).available_dataset_names() if "temperature_3" in name]
    assert np.isnan(load(by_day, ["temperature_3"])["temperature_3"]).all()
    subset = write(recording(lines=20), tmp_path, Form(bits=16, channels=(1, 4), archive_header=True))
    assert load(subset, ["temperature_3", "4"]).keys() == {"4"}


@pytest.mark.parametrize("node_hour", [14.0, 0.1])
def test_local_solar_time_at_the_equator_is_that_of_the_orbit(node_hour, tmp_path):
    """On 13 June the mean Sun is where the true one is."""
    simulated = recording(start="2010-06-13T23:59:55", angle_deg=0, node_hour=node_hour, lines=20)
    hours = load(write(simulated, tmp_path), ["local_solar_time"])["local_solar_time"]
    assert (hours.dtype, hours.attrs["units"]) == (np.float32, "h")
    assert hours.values[0, 204] == pytest.approx(node_hour, abs=0.02)
    assert hours.min() >= 0
    assert hours.max() < 24
    assert (hours.values[0, 0] - hours.values[0, -1]) % 24 == pytest.approx(1.8, abs=0.1)  # 3000 km, from east to west
