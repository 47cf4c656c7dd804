"""A long series of files, window by window."""

import numpy as np
import pytest
from support import KLM, POD, recording, saved

from satpy_avhrr_pathfinder.archive.catalogue import Entry, FileSearch, PassSpan, views_of_place
from satpy_avhrr_pathfinder.archive.selection import Period
from satpy_avhrr_pathfinder.archive.windows import read_windows, windows
from satpy_avhrr_pathfinder.calibration.coefficients import pathfinder_recipe
from satpy_avhrr_pathfinder.plugin.provenance import Provenance
from satpy_avhrr_pathfinder.simulation import encode
from satpy_avhrr_pathfinder.swath.options import check_options

START, MINUTE = np.datetime64("2010-01-01", "ms"), np.timedelta64(1, "m")


@pytest.mark.parametrize(("minutes", "step", "most"), [(110, 102, 8), (3, 3, 200), (12, 102, 1)], ids=str)
def test_a_window_does_not_grow_with_the_number_of_files(minutes, step, most):
    spans = [(start, start + minutes * MINUTE) for start in START + step * MINUTE * np.arange(2000)]
    found = windows([Entry(span[0], None, "NOAA-19", "GAC", *span, (PassSpan(*span),)) for span in spans], Period())
    assert max(len(window.entries) for window in found) <= most
    assert sum(len(window.entries) for window in found) < 1.25 * len(spans)
    assert {entry.file for window in found for entry in window.entries} == {start for start, _ in spans}


class Lines(list):
    def add(self, window, swath):
        self.append(swath)


@pytest.mark.slow
def test_each_scan_comes_once_and_a_bad_file_costs_only_itself(tmp_path):
    simulated, other = recording(**KLM, lines=600), recording(**POD)
    for first in range(0, 600, 100):
        saved(tmp_path, encode(simulated.take(slice(first, first + 130))), f"{first}")
    vanishing = saved(tmp_path, (tmp_path / "200").read_bytes(), "vanishing")
    saved(tmp_path, encode(other), "other")
    entries = FileSearch().catalogue(tmp_path, lambda outline: views_of_place(outline, None), Provenance())
    vanishing.unlink()
    swaths, record = read_windows(windows(entries, Period(), lines=150), check_options({}), lambda _: Lines())
    assert len(swaths) > 3
    assert list(record.left_out) == [str(vanishing)]
    np.testing.assert_array_equal(np.concatenate([swath.time for swath in swaths]), np.r_[other.time, simulated.time])
    values = np.concatenate([swath.calibrated(pathfinder_recipe("4")).compute() for swath in swaths])
    np.testing.assert_allclose(values, np.r_[other.truth["4"], simulated.truth["4"]], atol=0.1)
