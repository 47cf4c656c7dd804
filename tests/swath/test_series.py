"""A long series of files, window by window."""

from collections import namedtuple

import numpy as np
import pytest
from support import KLM, POD, recording, saved

from satpy_avhrr_pathfinder.calibration.coefficients import pathfinder_recipe
from satpy_avhrr_pathfinder.simulation import encode
from satpy_avhrr_pathfinder.swath import series
from satpy_avhrr_pathfinder.swath.options import check_options

Extent = namedtuple("Extent", "file platform kind start_time end_time")
START, MINUTE = np.datetime64("2010-01-01", "ms"), np.timedelta64(1, "m")


def written(folder, simulated, name):
    path = saved(folder, encode(simulated), name)
    return Extent(path, simulated.platform.name, simulated.kind, *simulated.time[[0, -1]])


@pytest.mark.parametrize(("minutes", "step", "most"), [(110, 102, 8), (3, 3, 200), (12, 102, 1)], ids=str)
def test_a_window_does_not_grow_with_the_number_of_files(minutes, step, most):
    starts = START + step * MINUTE * np.arange(2000)
    found = series.windows(Extent(start, "NOAA-19", "GAC", start, start + minutes * MINUTE) for start in starts[::-1])
    assert max(len(window.files) for window in found) <= most
    assert sum(len(window.files) for window in found) < 1.25 * len(starts)
    assert {file for window in found for file in window.files} == set(starts)


@pytest.mark.slow
def test_each_scan_comes_once_and_a_bad_file_costs_only_itself(tmp_path, monkeypatch):
    simulated, other = recording(**KLM, lines=600), recording(**POD)
    extents = [written(tmp_path, simulated.take(slice(at, at + 130)), f"{at}") for at in range(0, 600, 100)]
    extents += [written(tmp_path, other, "other"), extents[2]._replace(file=tmp_path / "vanished")]
    monkeypatch.setattr(series, "_WINDOW_LINES", 150)
    errors = set()
    windows = series.windows(extents)
    swaths = [series.open_window(window, check_options({}), lambda file, _: errors.add(file)) for window in windows]
    assert len(swaths) > 3
    assert errors == {tmp_path / "vanished"}
    np.testing.assert_array_equal(np.concatenate([swath.time for swath in swaths]), np.r_[other.time, simulated.time])
    values = np.concatenate([swath.calibrated(pathfinder_recipe("4")).compute() for swath in swaths])
    np.testing.assert_allclose(values, np.r_[other.truth["4"], simulated.truth["4"]], atol=0.1)
