"""Damaged tie points: a position is true, or missing, or flagged."""

import numpy as np
import pytest
from support import (
    KLM,
    POD,
    assert_true,
    both_families,
    distance_km,
    flagged,
    load,
    load_damaged,
    others,
    recording,
    saved,
    worst,
)

from satpy_avhrr_pathfinder.simulation import encode, write


@pytest.mark.slow
@both_families
@pytest.mark.parametrize("angle_deg", [10, 88])
def test_lines_without_a_position(family, angle_deg, tmp_path):
    simulated = recording(**family, angle_deg=angle_deg)
    simulated.anchors_deg[[0, 1, 50, 119]] = 0
    simulated.anchors_deg[60] = 200
    simulated.anchors_deg[70] = np.random.default_rng(0).uniform(-90, 90, (51, 2))
    simulated.anchors_deg[80] = simulated.anchors_deg[5]
    path, lost = write(simulated, tmp_path), [0, 1, 50, 60, 70, 80, 119]
    data = load_damaged(path, strip_invalid_coords=False)
    assert flagged(data, "no_location") == lost
    assert data["latitude"][lost].isnull().all()
    assert_true(data, simulated.truth, others(lost))
    assert worst(data, simulated.truth, "4") < 0.1
    np.testing.assert_array_equal(load_damaged(path)["4"], data["4"][2:-1])


@both_families
@pytest.mark.parametrize("angle_deg", [10, 88])
def test_corrupt_tie_points_are_left_out(family, angle_deg, tmp_path):
    simulated = recording(**family, angle_deg=angle_deg)
    tie_points = simulated.anchors_deg
    tie_points[10, 25], tie_points[20, 7, 0], tie_points[30, [3, 40], 0], tie_points[40, 30:34] = 0, 123, -45, 0
    tie_points[50, 18, 0] -= 0.05
    tie_points[60, 1, 0] -= 0.3
    data = load_damaged(write(simulated, tmp_path))
    assert flagged(data, "anchors_repaired") == [10, 20, 30, 40, 50, 60]
    assert_true(data, simulated.truth)


@both_families
def test_partly_valid_tie_points_give_part_of_the_line(family, tmp_path):
    simulated = recording(**family)
    simulated.anchor_count[[30, 31]] = 30, 5
    simulated.anchors_deg[30, 30:] = simulated.anchors_deg[31, 5:] = 0 if family is KLM else 33
    simulated.anchors_deg[40, 0, 1] += 2
    data = load_damaged(write(simulated, tmp_path))
    errors_km = distance_km(data, simulated.truth)
    assert (flagged(data, "anchors_repaired"), flagged(data, "no_location")) == ([30, 40], [31])
    assert np.isfinite(errors_km[30, :236]).all()
    assert np.isfinite(errors_km[40, 10:]).all()
    assert np.isnan(errors_km[30, 300:]).all()
    assert np.nanmax(errors_km) < (4 if family is POD else 0.5)


@pytest.mark.parametrize(("start", "end"), [(31, 33), (20, 31), (33, 40), (0, 1), (118, 119)])
def test_part_lines_take_the_satellites_height_from_whole_lines_beyond_the_range(start, end, tmp_path):
    simulated, partial = recording(**KLM), [0, 1, 30, 31, 32, 33, 34, 118, 119]
    name = "sensor_zenith_angle"
    sound = load(write(simulated, tmp_path), [name])[name].values
    simulated.anchor_count[partial], simulated.anchors_deg[partial, 40:] = 40, 0
    path = saved(tmp_path, encode(simulated))
    whole = load_damaged(path, names=[name])[name].values
    np.testing.assert_allclose(whole[partial, :150], sound[partial, :150], atol=0.02)
    part = load_damaged(path, names=[name], start_line=start, end_line=end)[name].values
    np.testing.assert_array_equal(part, whole[start : end + 1])


def test_a_file_without_any_position_still_gives_its_channels(tmp_path):
    simulated = recording(**POD)
    simulated.anchors_deg[:] = 0
    data = load_damaged(write(simulated, tmp_path))
    assert data["longitude"].isnull().all()
    assert worst(data, simulated.truth, "4") < 0.1


@pytest.mark.slow
@both_families
@pytest.mark.parametrize("fault", ["stalled", "displaced"])
def test_a_long_run_off_the_track(family, fault, tmp_path):
    simulated, lost = recording(**family, lines=400), list(range(150, 250))
    tie_points = simulated.anchors_deg
    tie_points[lost] = tie_points[149] if fault == "stalled" else tie_points[lost] + [0, 5]
    data = load_damaged(write(simulated, tmp_path))
    assert flagged(data, "no_location") == lost
    assert_true(data, simulated.truth, others(lost, 400))


def test_a_track_that_jumps_for_good_is_doubtful_on_its_shorter_side(tmp_path):
    simulated = recording(**KLM)
    simulated.anchors_deg[80:, :, 1] += 5
    data = load_damaged(write(simulated, tmp_path))
    assert (flagged(data, "location_doubtful"), flagged(data, "no_location")) == (list(range(80, 120)), [])


#: What becomes of a line's (tie point, latitude and longitude).
SPOILT = {
    "zero longitudes": lambda tie_points: tie_points * [1, 0],
    "zero latitudes": lambda tie_points: tie_points * [0, 1],
    "one longitude": lambda tie_points: tie_points * [1, 0] + [0, 12.5],
    "most longitudes zero": lambda tie_points: np.where(
        np.arange(51)[:, np.newaxis] < 35, tie_points * [1, 0], tie_points
    ),
    "mirrored": lambda tie_points: tie_points[:, ::-1],
    "half a line elsewhere": lambda tie_points: np.where(np.arange(51)[:, np.newaxis] < 24, tie_points - [3, 0], 0),
}


@both_families
@pytest.mark.parametrize("fault", SPOILT)
def test_leading_lines_at_78_north_that_are_no_scan(family, fault, tmp_path):
    simulated, lost = recording(**family, angle_deg=81, lines=60), list(range(8))
    assert simulated.anchors_deg[0, 25, 0] == pytest.approx(78, abs=0.7)
    simulated.anchors_deg[lost] = SPOILT[fault](simulated.anchors_deg[lost])
    data = load_damaged(write(simulated, tmp_path), strip_invalid_coords=False)
    assert flagged(data, "no_location") == lost
    assert data["longitude"][lost].isnull().all()
    assert_true(data, simulated.truth, others(lost, 60))


@both_families
def test_zero_longitudes_need_no_neighbours_to_be_found(family, tmp_path):
    simulated = recording(**family, angle_deg=81, lines=60)
    simulated.anchors_deg[:50, :, 1] = 0
    data = load_damaged(write(simulated, tmp_path), strip_invalid_coords=False)
    assert (flagged(data, "no_location"), flagged(data, "location_doubtful")) == (list(range(50)), [])


@pytest.mark.slow
@pytest.mark.parametrize("wrong", [100, 300], ids=["few", "most"])
def test_a_jump_of_the_track_leaves_the_sound_side_as_it_was(wrong, tmp_path):
    """The clock is corrected on this date, from the motion of the track. The stored Sun shows the wrong side."""
    simulated = recording(platform="NOAA-14", start="2001-01-10T11:00", lines=400, angle_deg=40)
    clean = load(write(simulated, tmp_path))
    assert clean["4"].attrs["clock_drift_correction"].startswith("applied")
    simulated.anchors_deg[:wrong, :, 0] *= -1
    data = load_damaged(write(simulated, tmp_path))
    assert flagged(data, "location_doubtful") == list(range(wrong))
    assert distance_km(data, clean)[wrong:].max() < 0.1


def with_positions_on(stored, **settings):
    simulated = recording(**settings)
    between = others(stored, len(simulated.time))
    simulated.anchors_deg[between] = simulated.solar_zenith_deg[between] = 0
    return simulated


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "limit_km"),
    [
        (KLM | {"kind": "LAC", "angle_deg": 89.5}, 0.15),
        (KLM, 0.15),
        ({"platform": "NOAA-14", "start": "1997-07-08T12:00", "clock_error_s": 1.69, "kind": "HRPT"}, 1.6),
    ],
    ids=["over the pole", "GAC", "POD with a clock error"],
)
def test_positions_on_every_20th_line_serve_the_lines_between(settings, limit_km, tmp_path):
    simulated = with_positions_on([0, 20, 40], **settings, lines=45)
    data = load_damaged(write(simulated, tmp_path), strip_invalid_coords=False)
    assert flagged(data, "no_location") == [41, 42, 43, 44]
    assert flagged(data, "anchors_repaired") == others([0, 20, 40], 41).tolist()
    assert distance_km(data, simulated.truth)[:41].max() < limit_km


@pytest.mark.slow
def test_lines_are_not_interpolated_over_a_long_gap_or_a_jump(tmp_path):
    simulated = with_positions_on([*range(0, 61, 20), *range(140, 281, 20)], **KLM, lines=281)
    simulated.anchors_deg[240::20, :, 0] += 5
    data = load_damaged(write(simulated, tmp_path))
    assert flagged(data, "no_location") == [*range(61, 140), *range(221, 240)]
    assert flagged(data, "location_doubtful") == list(range(240, 281))


@pytest.mark.slow
def test_sparse_positions_still_show_the_scan_angle_and_a_wrong_time(tmp_path):
    simulated = with_positions_on(range(1, 402, 20), platform="NOAA-16", start="2001-01-10T12:00", lines=402)
    assert flagged(load_damaged(write(simulated, tmp_path)), "location_doubtful") == []
    simulated.time += np.timedelta64(10, "m")
    assert "on 21 of 21 lines" in load_damaged(write(simulated, tmp_path))["4"].attrs["pathfinder_repairs"]
