"""AAPP's format: its own scales, and its files of the satellites before NOAA-15."""

import numpy as np
import pytest
from satpy import Scene
from support import KLM, READER, assert_same, assert_true, computed, load, patched, recording, saved

from satpy_avhrr_pathfinder import Level1bError, open_scene
from satpy_avhrr_pathfinder.level1b.file import open_level1b
from satpy_avhrr_pathfinder.notes import Code, about
from satpy_avhrr_pathfinder.simulation import Form, encode, write

RECORD_BYTES = 22016
NAMELESS = Form(aapp_order="<", name_field=b" " * 42)


def early(platform="NOAA-12", start="2001-09-14T02:55"):
    return recording(platform=platform, start=start, kind="HRPT", lines=20)


def radiance_4(path):
    return load(path, ["4"], "radiance")["4"].values


def with_real_coefficients(simulated):
    """Those of a line of Metop-C, with a quadratic term that six decimals can hold, and a count of 750."""
    simulated.thermal[:, 1], simulated.counts[:, :, 3] = [226.818992, -0.260786, 0.000034], 750
    return 226.818992 - 0.260786 * 750 + 0.000034 * 750**2


@pytest.mark.filterwarnings("ignore::satpy_avhrr_pathfinder.Level1bWarning")
@pytest.mark.parametrize("exponents", [(9, 6, 6), (6, 6, 6), (10, 7, 6)])
def test_each_record_states_its_exponents(exponents, tmp_path):
    simulated = recording(**KLM, kind="HRPT", lines=20)
    expected = with_real_coefficients(simulated)
    usual, stated = (encode(simulated, Form(aapp_order="<", aapp_exponents=item)) for item in ((9, 6, 6), exponents))
    mixed = usual[: 11 * RECORD_BYTES] + stated[11 * RECORD_BYTES :]
    np.testing.assert_allclose(radiance_4(saved(tmp_path, mixed)), expected, rtol=1e-6)


@pytest.mark.filterwarnings("ignore::satpy_avhrr_pathfinder.Level1bWarning")
@pytest.mark.parametrize(
    ("site", "start", "exponent"),
    [(b"CMS", "1999-01-27T11:00", 6), (b"CMS", "1999-01-27T13:00", 9), (b"DSS", "1998-12-01", 9)],
)
def test_the_documented_exponents_stand_in_for_unfilled_ones(site, start, exponent, tmp_path):
    simulated = recording(platform="NOAA-15", start=start, kind="HRPT", lines=20)
    expected = with_real_coefficients(simulated)
    data = patched(encode(simulated, Form(aapp_order=">", aapp_exponents=(exponent, 6, 6))), 0, site)
    for line in range(1, 21):
        data = patched(data, line * RECORD_BYTES + 300, bytes(12))
    np.testing.assert_allclose(radiance_4(saved(tmp_path, data)), expected, rtol=1e-6)


@pytest.mark.parametrize("spacecraft_id", [5, 12, 0], ids=["POD's ID", "its number", "none"])
def test_noaa_12_behind_an_archive_header(spacecraft_id, tmp_path):
    simulated = early()
    data = patched(encode(simulated, Form(aapp_order=">", archive_header=True)), 512 + 72, spacecraft_id.to_bytes(2))
    scene = Scene([saved(tmp_path, data, "NSS.HRPT.ND.D01257.S0255.E0255.B0706061.WI")], reader=READER)
    scene.load(["1", "2", "3", "4", "5", "longitude", "latitude"], calibration="pathfinder")
    loaded = computed(scene)
    assert (loaded["4"].attrs["platform_name"], loaded["4"].attrs["sensor"]) == ("NOAA-12", "avhrr-2")
    assert_true(loaded, simulated.truth)


def test_early_aapp_delivers_what_the_pod_file_does(tmp_path):
    aapp, pod = (load(write(early(), tmp_path, form), ["1", "4"], "*") for form in (NAMELESS, Form()))
    np.testing.assert_allclose(aapp["1"], pod["1"], atol=0.01)
    np.testing.assert_allclose(aapp["4"], pod["4"], atol=0.5)  # POD's own rule has no band correction


def test_id_7_in_1988_is_noaa_9_if_a_name_says_so(tmp_path):
    simulated = early("NOAA-9", "1988-06-01T12:00")
    by_header = load(saved(tmp_path, encode(simulated, Form(aapp_order="<"))), adjust_clock_drift=False)
    assert by_header["4"].attrs["platform_name"] == "NOAA-9"
    assert_true(by_header, simulated.truth)
    assert_same(load(write(simulated, tmp_path, NAMELESS), adjust_clock_drift=False), by_header)


@pytest.mark.parametrize("name", ["file.l1b", "hrpt_noaa18_19880601_1200_07060.l1b"])
def test_id_7_in_1988_is_never_noaa_18(name, tmp_path):
    with pytest.raises(Level1bError, match=r"AAPP file of 1988-06-01.*earlier \(POD\) satellite"):
        open_scene(saved(tmp_path, encode(early("NOAA-9", "1988-06-01T12:00"), NAMELESS), name))


@pytest.mark.parametrize(("spacecraft_id", "code"), [(5, Code.PASSED), (12, Code.PASSED), (4, Code.FAILED)])
def test_the_id_of_an_earlier_satellite_may_be_its_number_even_beside_metop_a(spacecraft_id, code, tmp_path):
    data = encode(recording(platform="NOAA-12", kind="HRPT", start="2007-03-01", lines=5), Form(aapp_order="<"))
    file = open_level1b(saved(tmp_path, patched(data, 72, bytes([spacecraft_id]))))
    assert (file.platform.name, about(file.notes, "platform")[0].code) == ("NOAA-12", code)


@pytest.mark.parametrize(("order", "start"), [("<", "2012-03-01"), ("", "2003-03-01")], ids=["too late", "not AAPP"])
def test_an_unknown_id_is_not_put_down_to_an_earlier_satellite_without_reason(order, start, tmp_path):
    form = Form(aapp_order=order, name_field=b" " * 42)
    data = encode(recording(platform="NOAA-16", kind="HRPT", start=start, lines=5), form)
    with pytest.raises(Level1bError, match="unknown spacecraft ID 99"):
        open_level1b(saved(tmp_path, patched(data, 72 if order else 73, b"\x63")))
