"""A file's own coefficients: what their producer assumed, which of them are used, and what stands in for the rest."""

import pytest
from support import assert_true, flagged, load, recording

from satpy_avhrr_pathfinder.simulation import write


@pytest.mark.parametrize(
    "starts",
    [("1987-10-15T23:55", "1987-10-16T00:05"), ("1986-11-06T23:55", "1986-11-07T00:05")],
    ids=["to zero", "from zero"],
)
def test_each_file_of_a_run_has_its_own_space_radiance(starts, tmp_path):
    """NOAA changed that of NOAA-9 on these days (Rao 1993, table 3)."""
    first, second = (recording(platform="NOAA-9", start=start) for start in starts)
    data = load([write(first, tmp_path), write(second, tmp_path)], adjust_clock_drift=False)
    assert flagged(data, "bad_coefficients") == []
    for simulated, lines in ((first, slice(120)), (second, slice(120, None))):
        assert_true({name: dataset[lines] for name, dataset in data.items()}, simulated.truth)
