"""The clocks, the known faults and the scan angles, as NOAA's guides date them."""

from dataclasses import replace

import numpy as np
import pytest
from support import KLM, POD, distance_km, flagged, load, load_damaged, recording

from satpy_avhrr_pathfinder import Level1bWarning
from satpy_avhrr_pathfinder.geolocation.scan import half_scan_deg
from satpy_avhrr_pathfinder.level1b.file import open_level1b
from satpy_avhrr_pathfinder.simulation import Form, write
from satpy_avhrr_pathfinder.simulation.orbit import ground_verticals, scan_frames
from satpy_avhrr_pathfinder.sphere import to_degrees

NAMES = ["longitude", "latitude", "quality_flags"]
UNFILLED = Form(clock_adjusted=False)
TOGGLING = np.arange(20) % 2 == 1


def moved_s(folder, platform, start, form=None, kind="GAC", **options):
    """Return how far the reader moves each line's time, and its account of that."""
    simulated = recording(platform=platform, start=start, lines=20, kind=kind)
    latitude = load(write(simulated, folder, form), ["latitude"], **options)["latitude"]
    moved = (latitude["acq_time"].values - simulated.time) / np.timedelta64(1, "s")
    return moved, latitude.attrs["clock_drift_correction"]


@pytest.mark.parametrize(
    ("platform", "start", "form", "expected_s"),
    [
        ("NOAA-14", "2001-01-24T12:03", UNFILLED, 0.99),
        ("NOAA-14", "2001-01-24T13:40", UNFILLED, 0.99),
        ("NOAA-14", "2001-01-24T13:42", UNFILLED, 0),
        ("NOAA-14", "2001-01-02T16:00", UNFILLED, 0.16),
        ("NOAA-14", "2001-03-01T10:00", Form(bits=16), 0),
        ("NOAA-14", "2001-01-24T12:03", Form(clock_adjusted=True, clock_drift_ms=990), 0),
        ("NOAA-14", "2001-03-01T10:00", Form(clock_adjusted=False, clock_drift_ms=720), 0.72),
        ("NOAA-14", "2001-03-01T10:00", Form(clock_adjusted=np.arange(20) != 7, clock_drift_ms=720), 0),
        ("NOAA-14", "2001-03-01T10:00", Form(clock_adjusted=TOGGLING, clock_drift_ms=720), 0),
        ("NOAA-14", "2001-01-24T12:03", Form(clock_adjusted=TOGGLING, clock_drift_ms=990), 0.99),
        ("NOAA-14", "2001-01-24T12:03", Form(clock_adjusted=True, clock_drift_ms=4265), 0.99),
        ("NOAA-14", "1997-07-08T12:00", Form(clock_adjusted=True, clock_drift_ms=500), -1.69),
        ("NOAA-11", "1994-09-07T12:10", None, -0.29),
        ("NOAA-11", "1994-09-07T13:53", None, 0),
        ("NOAA-11", "1994-09-07T15:42", None, 0),
        ("NOAA-11", "1994-09-07T17:16", None, -0.29),
        ("NOAA-9", "1994-09-07T08:25", None, 0),
        ("NOAA-15", "2000-02-15T12:00", None, -1.48),
        ("NOAA-15", "2000-02-15T12:00", Form(clock_adjusted=True), 0),
        ("NOAA-15", "2000-02-15T12:00", Form(clock_adjusted=TOGGLING), -1.48),
        ("NOAA-16", "2000-11-01T12:00", None, -0.52),
        ("NOAA-16", "2000-12-17T12:00", None, 0),
        ("NOAA-16", "2000-12-17T12:00", Form(clock_adjusted=TOGGLING), 0),
    ],
)
def test_the_clock_is_corrected_once(platform, start, form, expected_s, tmp_path):
    """The expected values are read off CLAVR-x's tables."""
    moved, account = moved_s(tmp_path, platform, start, form)
    np.testing.assert_allclose(moved, expected_s, atol=0.006)
    assert account.startswith("applied") if expected_s else "already corrected" in account


@pytest.mark.parametrize(("kind", "expected_s"), [("HRPT", 0), ("LAC", -0.29)])
def test_the_trial_of_1994_covered_some_kinds_of_data_only(kind, expected_s, tmp_path):
    moved, _ = moved_s(tmp_path, "NOAA-11", "1994-09-07T17:22", kind=kind)
    np.testing.assert_allclose(moved, expected_s, atol=0.006)


@pytest.mark.parametrize(("adjusted", "expected_s"), [(True, 0), (False, -1.48)])
def test_aapp_records_say_it_too(adjusted, expected_s, tmp_path):
    moved, _ = moved_s(tmp_path, "NOAA-15", "2000-02-15T12:00", Form(aapp_order="<", clock_adjusted=adjusted), "HRPT")
    np.testing.assert_allclose(moved, expected_s, atol=0.006)


def test_an_early_klm_pass_lands_where_it_belongs(tmp_path):
    simulated = recording(platform="NOAA-15", start="2000-02-15T12:00", clock_error_s=1.481)
    path = write(simulated, tmp_path)
    assert distance_km(load(path, NAMES, adjust_clock_drift=False), simulated.truth).min() > 9
    assert distance_km(load(path, NAMES), simulated.truth).max() < 0.1


def test_an_error_that_only_the_records_state_is_told(tmp_path):
    moved, account = moved_s(tmp_path, "NOAA-18", "2005-09-01T12:00", Form(clock_adjusted=False, clock_drift_ms=-200))
    assert not moved.any()
    assert "uncorrected error of 0.200 s" in account


def test_a_users_table_moves_an_adjusted_klm_file(tmp_path):
    row = {"start": "2010-01-01", "end": "2011-01-01", "error_at_start_s": 1, "error_at_end_s": 1}
    moved, _ = moved_s(tmp_path, "NOAA-19", "2010-06-01T12:00", coefficients={"NOAA-19": {"clock_error": [row]}})
    np.testing.assert_array_equal(moved, -1)


@pytest.mark.parametrize(
    ("platform", "start", "words"),
    [
        ("NOAA-7", "1984-12-31T12:00", "54 km"),
        ("NOAA-16", "2001-09-30T12:00", "15 km"),
        ("NOAA-12", "1996-03-28T10:00", "7 km"),
        ("NOAA-10", "1988-01-03T10:00", "1 degree"),
        ("TIROS-N", "1979-11-06T10:00", "70 km"),
        ("NOAA-15", "2010-03-12T10:00", "26 km"),
        ("NOAA-18", "2010-08-10T20:00", "100 km"),
    ],
)
def test_navigation_known_to_be_wrong(platform, start, words, tmp_path):
    simulated = recording(platform=platform, start=start, lines=20)
    with pytest.warns(Level1bWarning, match=words):
        data = load(write(simulated, tmp_path), NAMES, adjust_clock_drift=False)
    assert flagged(data, "location_doubtful") == list(range(20))
    assert words in data["latitude"].attrs["navigation_correction"]
    assert distance_km(data, simulated.truth).max() < 1.6


@pytest.mark.parametrize(
    ("platform", "start", "producer", "words"),
    [
        ("Metop-A", "2007-05-18T12:00", "NSS", "4 to 5 km"),
        ("NOAA-15", "2001-08-07T12:00", "AAPP", "0.9 s"),
        ("NOAA-16", "2001-07-01T12:00", "AAPP", "0.9 s"),
        ("NOAA-16", "2001-07-01T12:00", "DSS", "0.9 s"),
        ("NOAA-15", "2001-03-01T12:00", "NSS", "0.9 s"),
        ("NOAA-16", "2001-07-01T12:00", "NSS", None),
        ("NOAA-16", "2001-08-08T12:00", "AAPP", None),
    ],
)
def test_a_lasting_error_is_told_to_those_whom_it_concerns(platform, start, producer, words, tmp_path):
    """NOAA corrected the 0.9 s in its own files from early 2001, but the clocks were set only on 7 August."""
    simulated = recording(platform=platform, start=start, lines=6, kind="HRPT")
    path = write(simulated, tmp_path, Form(aapp_order="<" * (producer == "AAPP")))
    if producer == "DSS":
        path.write_bytes(b"DSS" + path.read_bytes()[3:])
    data = load(path, NAMES)
    text = data["latitude"].attrs["navigation_correction"]
    assert flagged(data, "location_doubtful") == []
    assert text.count(words) == 1 if words else "NOAA records" not in text


def test_a_fault_ends_on_its_line(tmp_path):
    data = load_damaged(write(recording(platform="NOAA-7", start="1984-12-31T23:59:55", lines=20), tmp_path))
    assert flagged(data, "location_doubtful") == list(range(10))


@pytest.mark.parametrize(
    ("settings", "form"),
    [
        ({"platform": "NOAA-15", "start": "2001-09-30T12:00"}, None),
        ({"platform": "NOAA-16", "start": "2001-10-02T00:00"}, None),
        ({"platform": "NOAA-16", "start": "2001-10-01T15:00"}, None),
        ({"platform": "NOAA-15", "start": "2001-06-06T12:00", "kind": "HRPT"}, Form(aapp_order="<")),
    ],
    ids=["another platform", "the day after", "made again", "not NOAA's navigation"],
)
def test_neighbours_of_a_fault_are_spared(settings, form, tmp_path):
    data = load(write(recording(**settings, lines=20), tmp_path, form), NAMES)
    assert flagged(data, "location_doubtful") == []


def navigated_with(scan_deg, **settings):
    simulated = recording(**settings)
    samples = 40 * np.arange(51) + (23.5 if simulated.platform.family == "POD" and simulated.kind == "GAC" else 24)
    tie_points = ground_verticals(scan_frames(simulated.elements, simulated.time), samples, scan_deg)
    return replace(simulated, anchors_deg=np.stack(to_degrees(tie_points)[::-1], axis=-1))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "angle_deg", "limit_km"),
    [
        ({"platform": "NOAA-16", "start": "2001-01-10T12:00"}, 55.37, 0.08),
        ({"platform": "NOAA-16", "start": "2001-01-10T12:00", "angle_deg": 88}, 55.37, 0.08),
        ({"platform": "NOAA-16", "start": "2003-01-10T12:00", "kind": "LAC", "lines": 20}, 55.37, 0.08),
        (POD, 55.40, 1.2),
    ],
)
def test_a_wrong_scan_angle_is_corrected(settings, angle_deg, limit_km, tmp_path, figure):
    simulated = navigated_with(angle_deg, **settings)
    data = load(write(simulated, tmp_path), NAMES)
    figure("worst (km)", distance_km(data, simulated.truth).max())
    assert distance_km(data, simulated.truth).max() < limit_km
    assert data["latitude"].attrs["navigation_correction"].startswith("scan angle corrected")


def test_the_right_scan_angle_is_kept_whatever_the_date(tmp_path):
    simulated = recording(platform="NOAA-16", start="2001-01-10T12:00")
    data = load(write(simulated, tmp_path), NAMES)
    assert distance_km(data, simulated.truth).max() < 0.08
    assert "scan angle" not in data["latitude"].attrs["navigation_correction"]


def test_tie_points_that_do_not_tell_leave_a_doubt(tmp_path):
    simulated = navigated_with(55.37, platform="NOAA-16", start="2001-01-10T12:00", lines=20)
    simulated.anchors_deg[:, 45:] = 0
    with pytest.warns(Level1bWarning, match="scan angle of 55.37 degrees instead of 55.25"):
        data = load(write(simulated, tmp_path), NAMES)
    assert flagged(data, "location_doubtful") == list(range(20))


@pytest.mark.parametrize("family", [POD, KLM])
@pytest.mark.parametrize("angle_deg", [55.25, 55.40])
def test_the_scan_angle_is_measured(family, angle_deg, tmp_path):
    lines = open_level1b(write(navigated_with(angle_deg, **family), tmp_path)).lines
    assert half_scan_deg(lines.longitude_deg, lines.latitude_deg)[0] == pytest.approx(angle_deg, abs=0.003)


@pytest.mark.parametrize("name", ["NSS.GHRR.TN.D80003.S1147.E1332.B0630506.GC", "hrpt_noaa18_20210327_1411_81698.l1b"])
def test_real_tie_points_show_the_nominal_scan_angle(name, samples, figure):
    """NOAA's step of 0.05407 or 0.05410 degree (KLM guide, G.1) makes 55.34 or 55.37."""
    lines = open_level1b(samples / name).lines
    measured_deg, _ = half_scan_deg(lines.longitude_deg, lines.latitude_deg)
    figure("half scan (degrees)", measured_deg)
    assert 55.34 < measured_deg < 55.37


def test_klms_mark_counts_even_where_the_drift_is_zero(tmp_path):
    """By its date alone, NOAA would have corrected this file."""
    _, account = moved_s(tmp_path, "NOAA-16", "2000-12-17T12:00", UNFILLED)
    assert "already corrected" not in account
