"""The zenith angles that a file stores, as a check of its times, its positions and our reading."""

import numpy as np
import pytest
from support import KLM, POD, both_families, load, recording, run

from satpy_avhrr_pathfinder import Level1bWarning
from satpy_avhrr_pathfinder.notes import (
    Code,
)
from satpy_avhrr_pathfinder.simulation import Form, write
from satpy_avhrr_pathfinder.swath.granule import open_granule
from satpy_avhrr_pathfinder.swath.options import check_options

PASSED, FAILED, SKIPPED = Code.PASSED, Code.FAILED, Code.SKIPPED


def verdicts(path, **options):
    found = {check.subject: check.code for check in open_granule(path, check_options(options)).notes}
    return found["solar zenith"], found["sensor zenith"]


def test_the_real_records_agree(samples, tiros_n):
    assert verdicts(tiros_n) == (PASSED, SKIPPED)
    assert verdicts(samples / "hrpt_noaa18_20210327_1411_81698.l1b") == (PASSED, PASSED)


@pytest.mark.parametrize("angle_deg", [10, 88, 140])
def test_sound_files_pass(angle_deg, tmp_path):
    assert verdicts(write(recording(**POD, angle_deg=angle_deg), tmp_path)) == (PASSED, SKIPPED)
    assert verdicts(write(recording(**KLM, angle_deg=angle_deg), tmp_path)) == (PASSED, PASSED)


@pytest.mark.parametrize("stored", [lambda angle: angle, lambda angle: angle % 128], ids=["held", "wrapped"])
def test_the_deep_night_is_beyond_pod(stored, tmp_path):
    simulated = recording(**POD, angle_deg=200, node_hour=12)
    assert simulated.solar_zenith_deg.min() > 128
    simulated.solar_zenith_deg[:] = stored(simulated.solar_zenith_deg)
    assert verdicts(write(simulated, tmp_path)) == (SKIPPED, SKIPPED)


@pytest.mark.parametrize(
    ("settings", "form"), [(POD, None), (KLM, None), (KLM | {"kind": "HRPT", "lines": 20}, Form(aapp_order="<"))]
)
@pytest.mark.parametrize("minutes", [10, 720])
def test_a_time_that_is_wrong_in_header_name_and_lines_alike(settings, form, minutes, tmp_path):
    simulated = recording(**settings)
    simulated.time += np.timedelta64(minutes, "m")
    path = write(simulated, tmp_path, form)
    assert verdicts(path)[0] is FAILED
    with pytest.warns(Level1bWarning, match=r"solar zenith: ours is [\d.]+ degrees from the file's"):
        load(path, ["4"])


def test_tie_points_that_do_not_belong_to_the_stored_sensor_angles(tmp_path):
    path = write(recording(**KLM, lines=20), tmp_path)
    records = np.fromfile(path, np.uint8).reshape(21, -1)
    angles = records[1:, 328:634].view(">i2").reshape(20, 51, 3)
    angles[..., 1] = angles[..., 1] * 0.85  # the scan angle in place of the zenith angle
    records.tofile(path)
    assert verdicts(path) == (PASSED, FAILED)
    angles[..., :2] = 0
    records.tofile(path)
    assert verdicts(path) == (SKIPPED, SKIPPED)


@both_families
def test_a_few_corrupt_lines_are_no_failure(family, tmp_path):
    simulated = recording(**family)
    simulated.solar_zenith_deg[[5, 60]] = 100
    assert verdicts(write(simulated, tmp_path))[0] is PASSED


def test_a_large_clock_correction_is_allowed_for(tmp_path):
    row = {"start": "2010-01-01", "end": "2011-01-01", "error_at_start_s": 50, "error_at_end_s": 50}
    path = write(recording(**KLM, angle_deg=70), tmp_path)
    with pytest.warns(UserWarning, match="moves times by 50 s"):
        assert verdicts(path, coefficients={"NOAA-19": {"clock_error": [row]}}) == (PASSED, PASSED)


def test_check_does_not_call_pods_sensor_zenith_unfilled(tmp_path, capsys):
    assert run("check", write(recording(**POD, lines=20), tmp_path)) == 0
    assert "sensor zenith: POD files do not store it" in capsys.readouterr().out
