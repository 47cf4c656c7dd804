"""The NOAA passes of China's archive, and data set names that spell out a satellite."""

import numpy as np
import pytest
from satpy import Scene
from support import READER, assert_true, load, load_damaged, patched, recording, run, saved, worst

from satpy_avhrr_pathfinder.simulation import Form, encode, write

CMA = Form(aapp_order=">", cma=True)


def cma_pass(platform="NOAA-18", start="2019-06-20T15:10", **settings):
    return recording(platform=platform, kind="HRPT", start=start, lines=30, **settings)


@pytest.mark.parametrize(
    ("platform", "start"),
    [
        ("NOAA-18", "2019-06-20T15:10"),  # its ID is Metop-C's at NOAA
        ("NOAA-18", "2018-03-08T00:54"),  # before Metop-C's launch
        ("NOAA-17", "2012-10-01T10:00"),  # its ID is Metop-B's
        ("NOAA-16", "2005-06-20T15:10"),
        ("NOAA-15", "2010-06-20T15:10"),
    ],
)
def test_a_pass_is_read_as_its_own_satellite(platform, start, tmp_path):
    simulated = cma_pass(platform, start, lines_3a=(20, 30))
    path = write(simulated, tmp_path, CMA)
    assert "4" in Scene([str(path)], reader=READER).available_dataset_names()
    data = load(saved(tmp_path, path.read_bytes()))
    assert data["4"].attrs["platform_name"] == platform
    np.testing.assert_array_equal(data.pop("3a").isnull(), np.isnan(simulated.truth["3a"]))  # most have no slope for it
    assert_true(data, simulated.truth, kelvin=0.15)
    assert run("check", path) == 0


def test_the_nonlinearity_is_still_to_be_applied(tmp_path):
    simulated = cma_pass()
    path = write(simulated, tmp_path, CMA)
    assert worst(load(path, ["4"], "*"), simulated.truth, "4") > 2
    bent = load(path, ["4"], "*", ("pathfinder_nonlinearity",))
    assert bent["4"].attrs["pathfinder_corrections"] == "pathfinder_nonlinearity"
    assert worst(bent, simulated.truth, "4") < 0.05


@pytest.mark.parametrize("lost", [(22, bytes(42)), (280, bytes(36))], ids=["no name", "no wavenumbers"])
def test_either_of_its_marks_is_enough(lost, tmp_path):
    whole = encode(cma_pass(), CMA)
    expected = load(saved(tmp_path, whole, "whole.l1b"), ["4"])["4"]
    np.testing.assert_array_equal(load(saved(tmp_path, patched(whole, *lost)), ["4"])["4"], expected)


def test_noaa_18_under_noaas_own_id(tmp_path):
    path = saved(tmp_path, patched(encode(cma_pass(), CMA), 72, b"\0\x07"))
    assert load(path, ["4"])["4"].attrs["platform_name"] == "NOAA-18"


@pytest.mark.parametrize(("inside", "outside"), [(b"/data/NOAA18_pass", "file.l1b"), (b" " * 42, "noaa-18_pass.l1b")])
def test_a_name_that_spells_out_a_satellite_counts_against_the_id(inside, outside, tmp_path):
    simulated = recording(platform="Metop-C", kind="FRAC", lines=20)
    data = load_damaged(saved(tmp_path, encode(simulated, Form(name_field=inside)), outside))
    assert "its name says NOAA-18, but it is read as the Metop-C of its ID 13" in data["4"].attrs["pathfinder_repairs"]
