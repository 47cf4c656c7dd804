"""navigation="shoreline", on simulated passes over the Aegean. benchmarks/shoreline.py tries many more."""

import re
import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from pyresample import create_area_def
from support import ANGLES, assert_same, distance_km, load, load_damaged, recording

from satpy_avhrr_pathfinder import open_scene
from satpy_avhrr_pathfinder import validation as v
from satpy_avhrr_pathfinder.simulation import Form, Simulation, simulate, write
from satpy_avhrr_pathfinder.simulation.coasts import Conditions, coastal_earth, misplaced

pytestmark = pytest.mark.slow

POSITIONS = ["4", "longitude", "latitude"]
#: Seconds, and degrees of roll and of yaw. Together they move the pixels by 7 km.
ERROR = (0.8, -0.12, 0.25)
POLAR = {"sea_k": 272.0, "land_excess_k": -16.0, "snow": True}


@cache
def coast(platform="NOAA-19", kind="GAC", night=False, lines=200, clock_error_s=0.0, roll_samples=0.0, **weather):
    """Return a pass with true tie points and half cloud. Tests must not change it."""
    start = ("2010" if platform == "NOAA-19" else "1996") + ("-06-21T00:20" if night else "-06-21T12:10")
    orbit = {"start": start, "angle_deg": 33 if kind == "GAC" else 36, "node_hour": 2.1 if night else 14.0}
    errors = {"clock_error_s": clock_error_s, "roll_samples": roll_samples}
    return simulate(Simulation(platform, kind, lines, **orbit, **errors, earth=coastal_earth(Conditions(**weather))))


def corrected(paths, names=POSITIONS, **options):
    return load(paths, names, navigation="shoreline", **options)


def correction(data):
    return data["4"].attrs["navigation_correction"]


def rms_km(data, truth):
    return np.sqrt(np.nanmean(distance_km(data, truth) ** 2))


def assert_declined(path, reason):
    data = corrected(path)
    assert re.match(f"not applied: .*({reason})", correction(data)), correction(data)
    assert_same(data, load(path, POSITIONS))


@pytest.mark.parametrize(
    ("scene", "limit_km"),
    [
        ({}, 0.28),
        ({"kind": "LAC", "seed": 2, "glint": True}, 0.26),
        ({"night": True, "land_excess_k": -6.0, "seed": 3}, 0.3),
        ({"night": True, "land_excess_k": 4.0, "seed": 4, "platform": "NOAA-12"}, 0.4),
    ],
    ids=["KLM", "LAC", "night-cold-land", "POD-night-warm-land"],
)
def test_a_wrong_file_is_corrected_and_a_right_one_is_left(scene, limit_km, tmp_path, figure):
    true = coast(**scene)
    path = write(misplaced(true, *ERROR), tmp_path)
    left_km = rms_km(corrected(path), true.truth)
    figure("left (km)", left_km)
    assert left_km < limit_km
    assert_declined(write(true, tmp_path), "not significant|too small")


def test_the_attribute_gives_the_terms_and_what_they_rest_on(tmp_path):
    path = write(misplaced(coast(), *ERROR), tmp_path)
    term = r"(\S+) \+/- (\S+)"
    pattern = f"applied from the shoreline: time {term} s, roll {term} deg, yaw {term} deg; "
    found = re.fullmatch(pattern + r"(\d+) km of coast, residual (\S+) km", correction(corrected(path)))
    *terms, coast_km, residual_km = map(float, found.groups())
    values, errors = np.reshape(terms, (3, 2)).T
    assert (np.abs(values - ERROR) < 4 * errors).all()
    assert (errors < 0.1 * np.abs(ERROR)).all()
    assert 1000 < coast_km < 20_000
    assert 0.1 < residual_km < 1
    assert correction(load(path, ["4"])).startswith("not applied")


def test_errors_of_the_simulated_instrument_are_found_and_a_term_that_is_absent_is_left_out(tmp_path):
    """Here the pixels are wrong and the tie points right, so the errors do not come from ``misplaced``."""
    true = coast(clock_error_s=5.0, roll_samples=6.0)
    data = corrected(write(true, tmp_path))
    assert rms_km(data, true.truth) < 0.28
    assert re.search(r"time -(4\.9|5\.0).* roll \+0\.3[23].* deg \(left out: not significant\); ", correction(data))


def test_only_what_the_clock_table_leaves_is_fitted(tmp_path):
    true = coast("NOAA-14", clock_error_s=1.5)
    table = [{"start": "1996-01-01", "end": "1997-01-01", "error_at_start_s": 0.6, "error_at_end_s": 0.6}]
    data = corrected(write(true, tmp_path), coefficients={"NOAA-14": {"clock_error": table}})
    assert rms_km(data, true.truth) < 0.28
    assert float(re.search(r"time (\S+)", correction(data))[1]) == pytest.approx(-0.9, abs=0.05)


def test_angles_and_maps_follow(tmp_path):
    area = create_area_def("aegean", 4326, area_extent=(20, 35, 30, 41), resolution=0.04)

    def angles_and_map(simulated, navigation):
        path = write(simulated, tmp_path)
        scene = open_scene(path, navigation=navigation)
        scene.load(["4"])
        return load(path, ANGLES, navigation=navigation), scene.resample(area, radius_of_influence=8000)["4"].values

    wrong = misplaced(coast(lines=330), 2.0, 0.3, 0.6)
    true_angles, true_map = angles_and_map(coast(lines=330), "file")
    (before, map_before), (after, map_after) = (angles_and_map(wrong, name) for name in ("file", "shoreline"))
    for name in ANGLES:
        errors = [np.median(np.abs(data[name] - true_angles[name])) for data in (before, after)]
        assert errors[1] < 0.03 * errors[0], name
    assert np.nanmean(map_before == true_map) < 0.2
    assert np.nanmean(map_after == true_map) > 0.8


def test_a_pass_over_the_pole_is_corrected_there_too(tmp_path):
    earth = coastal_earth(Conditions(cloud=0.3))
    true = simulate(Simulation(lines=400, start="2010-06-21T12:10", angle_deg=80, earth=earth))
    near_pole = true.truth["latitude"] > 87
    assert near_pole.any()
    assert distance_km(corrected(write(misplaced(true, *ERROR), tmp_path)), true.truth)[near_pole].max() < 0.45


def test_the_result_does_not_depend_on_the_lines_chosen(tmp_path):
    path = write(misplaced(coast(), *ERROR), tmp_path)
    whole, part = corrected(path), corrected(path, start_line=180, end_line=189)
    assert correction(part) == correction(whole)
    assert_same(part, {name: values[180:190] for name, values in whole.items()})


def test_each_file_of_a_swath_has_its_own_terms(tmp_path):
    true = coast(lines=330)
    halves = misplaced(true.take(slice(165)), *ERROR), misplaced(true.take(slice(165, None)), -1.0, 0.1, 0)
    paths = [write(half, tmp_path) for half in halves]
    data = corrected(paths)
    assert rms_km(data, true.truth) < 0.28
    assert all(f"{path.name}: applied" in correction(data) for path in paths)


def test_lost_lines_and_lines_without_a_position_do_no_harm(tmp_path):
    damaged = misplaced(coast(), *ERROR).take(np.r_[:70, 90:140, 143:200])
    damaged.anchors_deg[100:110] = 0
    data = load_damaged(write(damaged, tmp_path), names=POSITIONS, navigation="shoreline")
    assert np.flatnonzero(np.isnan(data["latitude"]).any("x")).tolist() == list(range(100, 110))
    assert rms_km(data, damaged.truth) < 0.28


def test_channel_4_is_needed_and_is_enough(tmp_path):
    wrong = misplaced(coast(), *ERROR)
    assert rms_km(corrected(write(wrong, tmp_path, Form(16, (4,), archive_header=True))), wrong.truth) < 0.3
    solar = corrected(write(wrong, tmp_path, Form(16, (1, 2), archive_header=True)), ["2"])
    assert solar["2"].attrs["navigation_correction"].startswith("not applied: channel 4 is needed")


@pytest.mark.parametrize(
    ("scene", "reason"),
    [
        ({"cloud": 1.0, "night": True}, "cloud"),
        (POLAR | {"ice_offset_km": (6.0, -5.0)}, "ice"),
        ({"night": True, "land_excess_k": -20.0, "ice_offset_km": (4.0, -4.0)}, "ice"),
    ],
    ids=["overcast", "ice", "ice-as-cold-as-land"],
)
def test_a_hidden_coast_changes_nothing(scene, reason, tmp_path):
    assert_declined(write(misplaced(coast(**scene), *ERROR), tmp_path), reason)


def test_a_narrow_fringe_of_ice_does_not_move_a_right_file(tmp_path):
    fringed = coast(night=True, sea_k=279.0, land_excess_k=-15.0, ice_offset_km=(1.0, -1.0))
    assert_declined(write(fringed, tmp_path), "ice or the tide could explain it")


def test_the_open_sea_changes_nothing(tmp_path):
    assert_declined(write(recording(start="2010-06-21T22:00", angle_deg=-45), tmp_path), "no coast")


def test_an_error_beyond_the_search_changes_nothing(tmp_path):
    assert_declined(write(misplaced(coast(), time_s=12), tmp_path), "beyond the range|too large")


def test_terms_that_hold_on_only_part_of_the_coast_are_not_applied(tmp_path):
    """The first half of the pass is right, and the second soon has a roll of about 0.25 degrees."""
    true = coast(lines=330)
    share = np.linspace(-1, 1, len(true.time)).clip(0)[:, np.newaxis, np.newaxis] ** 0.2
    rolled = misplaced(true, roll_deg=0.25).anchors_deg
    path = write(replace(true, anchors_deg=true.anchors_deg + share * (rolled - true.anchors_deg)), tmp_path)
    assert_declined(path, "different corrections|not confirmed")


def test_a_part_that_is_too_far_off_for_the_fit_to_see_is_found_by_the_search(tmp_path):
    """The first two minutes are 13 km off and the rest is right, which a robust fit would take for cloud."""
    true = coast(lines=330)
    wrong = misplaced(true, time_s=2.0)
    wrong.anchors_deg[256:] = true.anchors_deg[256:]
    assert_declined(write(wrong, tmp_path), "different corrections")


def test_a_chance_fit_to_cloud_does_not_move_a_right_file(tmp_path):
    """The best of all trials lies 26 km off, with 17 sites that fit as closely as coast does."""
    earth = coastal_earth(Conditions(cloud=0.95, cloud_km=12.0, land_excess_k=-3.0))
    true = simulate(Simulation(lines=160, start="2010-03-21T00:23", angle_deg=33, node_hour=2.0, earth=earth))
    assert_declined(write(true, tmp_path), "do not fit")


def test_it_combines_with_the_correction_for_terrain(tmp_path):
    true = load(write(coast(), tmp_path), POSITIONS, terrain=True)
    assert distance_km(true, coast().truth).max() > 3
    data = corrected(write(misplaced(coast(), *ERROR), tmp_path), terrain=True)
    assert distance_km(data, true).max() < 0.3
    assert re.match("applied from the shoreline: .*; terrain corrected with ETOPO5", correction(data))


def test_a_real_file_that_is_too_short_is_declined(tiros_n):
    data = load_damaged(tiros_n, names=POSITIONS, navigation="shoreline")
    assert correction(data).startswith("not applied")
    assert_same(data, load_damaged(tiros_n, names=POSITIONS))


def test_navigation_offset_sees_the_error_and_then_none(tmp_path):
    path = write(misplaced(coast(), time_s=1.2, roll_deg=-0.2), tmp_path)
    # A GAC line takes half a second, and a GAC pixel is 0.27 degrees wide.
    for navigation, expected in (("file", (2.4, -0.74)), ("shoreline", (0, 0))):
        offset = v.navigation_offset(*map(load(path, ["1", "2"], navigation=navigation).get, "12"))
        assert (offset["along_track"], offset["cross_track"]) == pytest.approx(expected, abs=0.1)


def test_without_the_extra_the_error_says_what_to_install(tmp_path, monkeypatch):
    path = write(recording(), tmp_path)
    monkeypatch.setitem(sys.modules, "roaring_landmask", None)
    with pytest.raises(ImportError, match=r"pip install .*\[shoreline\]"):
        corrected(path)
    assert np.isfinite(load(path, POSITIONS)["latitude"]).all()


def test_a_single_line_is_declined(tmp_path):
    data = load_damaged(write(recording(lines=20).take(slice(1)), tmp_path), names=["4"], navigation="shoreline")
    assert correction(data).startswith("not applied: too few lines have a position")
