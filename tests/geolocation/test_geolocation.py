"""Positions and angles against pyorbital, and the clock correction against pygac."""

import numpy as np
import pytest
from pyorbital import astronomy, geoloc
from pyorbital.orbital import Orbital
from satpy import Scene
from support import ANGLES, KLM, POD, READER, both_families, distance_km, load, load_with_pygac, recording

from satpy_avhrr_pathfinder import polar_area
from satpy_avhrr_pathfinder.simulation import write
from satpy_avhrr_pathfinder.sphere import arctan2_deg

POSITIONS = ["longitude", "latitude"]


def by_sgp4(simulated, lines):
    """Return every pixel's position on some lines, from pyorbital's scan model, which shares no code with ours."""
    pod, gac = simulated.platform.family == "POD", simulated.kind == "GAC"
    samples = 5 * np.arange(409) + (3.5 if pod else 1.5) if gac else np.arange(2048)
    across = np.tile(np.deg2rad(55.37) * (1 - samples / 1023.5), len(lines))
    times = np.repeat(simulated.truth["time"][lines], len(samples))
    scan = geoloc.ScanGeometry(np.stack([across, 0 * across]), 0 * across)
    points = geoloc.compute_pixels(simulated.elements, scan, times, nadir_convention="geocentric")
    longitude, latitude, _ = geoloc.get_lonlatalt(points, times)
    return {"longitude": longitude.reshape(len(lines), -1), "latitude": latitude.reshape(len(lines), -1)}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "rms_km", "worst_km"),
    [(POD, 0.15, 1.6), (KLM, 0.005, 0.09), (POD | {"kind": "LAC"}, 0.15, 1.6), (KLM | {"kind": "LAC"}, 0.005, 0.11)],
    ids=["POD GAC", "KLM GAC", "POD LAC", "KLM LAC"],
)
def test_a_whole_orbit_against_sgp4(settings, rms_km, worst_km, tmp_path, figure):
    if "kind" in settings:  # twelve short passes around the orbit, two of them over the poles
        passes = [recording(**settings, lines=60, angle_deg=angle) for angle in range(0, 360, 30)]
    else:
        passes = [recording(**settings, lines=12_300)]
    errors_km, angle_errors, extremes = [], [], []
    for simulated in passes:
        data = {name: item.values for name, item in load(write(simulated, tmp_path), POSITIONS + ANGLES).items()}
        lines = np.arange(0, len(simulated.time), 20)
        truth, some = by_sgp4(simulated, lines), {name: values[lines] for name, values in data.items()}
        assert distance_km(truth, {name: simulated.truth[name][lines] for name in POSITIONS}).max() < 0.002
        errors_km.append(distance_km(data, simulated.truth))
        angle_errors.append(errors_of_angles(some, truth, simulated, lines))
        extremes += [np.abs(data["longitude"]).max(), data["latitude"].max(), data["latitude"].min()]
    errors_km, angle_errors = np.concatenate(errors_km), np.max(angle_errors, axis=0)
    figure("rms, worst (km)", (np.sqrt(np.mean(errors_km**2)), errors_km.max()))
    figure("angles (degrees)", angle_errors.round(3).tolist())
    assert (max(extremes[::3]), max(extremes[1::3]), min(extremes[2::3])) == pytest.approx((180, 90, -90), abs=0.1)
    assert np.sqrt(np.mean(errors_km**2)) < rms_km
    assert errors_km.max() < worst_km
    solar_deg = [0.02, 0.06] if passes[0].platform.family == "POD" else [0.002, 0.002]
    assert np.all(angle_errors < [*solar_deg, 0.25, 0.7, 0.7])


def errors_of_angles(data, truth, simulated, lines):
    """Azimuths count where they are well defined: 20 degrees from the zenith and 5 from a pole."""
    where = simulated.truth["time"][lines, np.newaxis] + np.zeros(truth["latitude"].shape, "m8[ms]"), *truth.values()
    sun_height, sun_azimuth = np.rad2deg(astronomy.get_alt_az(*where))
    orbit = Orbital("", line1=simulated.elements[0], line2=simulated.elements[1])
    azimuth, height = (item.reshape(where[1].shape) for item in orbit.get_observer_look(*map(np.ravel, where), 0))
    expected = [90 - sun_height, sun_azimuth, 90 - height, azimuth, np.abs((azimuth - sun_azimuth + 180) % 360 - 180)]
    sun, sensor = ((np.abs(item) < 70) & (np.abs(truth["latitude"]) < 85) for item in (sun_height, height))
    assert all(data[name].min() > -180 and data[name].max() <= 180 for name in ANGLES)
    return [
        np.max(np.abs((data[name] - values + 180) % 360 - 180), where=defined, initial=0)
        for name, values, defined in zip(ANGLES, expected, [True, sun, True, sensor, sun & sensor], strict=True)
    ]


@pytest.mark.slow
@both_families
@pytest.mark.parametrize("angle_deg", [80, 260])
def test_pyresample_takes_over_near_the_pole_without_a_seam(family, angle_deg, tmp_path):
    simulated = recording(**family, lines=300, angle_deg=angle_deg)
    data = load(write(simulated, tmp_path), POSITIONS)
    polar = np.abs(data["latitude"].values) > 85
    steps_km, true_km = (
        distance_km({name: item[name][:, 1:] for name in POSITIONS}, {name: item[name][:, :-1] for name in POSITIONS})
        for item in (data, simulated.truth)
    )
    seam = polar[:, 1:] != polar[:, :-1]
    assert seam.sum() > 200
    assert np.abs(steps_km - true_km)[seam].max() < (0.2 if family is POD else 0.013)  # POD stores steps of 0.87 km


def test_the_quick_arctangent_is_numpys():
    y, x = np.random.default_rng(0).normal(size=(2, 100_000)).astype(np.float32)
    y[:6], x[:6] = [0, 0, 1, -1, 0, np.nan], [1, -1, 0, 0, 0, 1]
    np.testing.assert_allclose(arctan2_deg(y, x), np.rad2deg(np.arctan2(y, x, dtype=np.float64)), atol=2e-5, rtol=0)


def test_clock_error_moves_times_positions_and_angles(tmp_path):
    """On 8 July 1997 the table has 1.63 to 1.75 s for NOAA-14."""
    simulated = recording(platform="NOAA-14", start="1997-07-08T12:00", lines=120, angle_deg=85, clock_error_s=1.69)
    path = write(simulated, tmp_path)
    data, stored = (load(path, POSITIONS + ANGLES, adjust_clock_drift=adjust) for adjust in (True, False))
    assert np.abs(data["latitude"]["acq_time"].values - simulated.truth["time"]).max() <= np.timedelta64(1, "ms")
    np.testing.assert_array_equal(stored["latitude"]["acq_time"], simulated.time)
    assert "-1.690 s" in data["latitude"].attrs["clock_drift_correction"]
    assert distance_km(data, simulated.truth).max() < 1.6
    assert distance_km(stored, simulated.truth).min() > 9
    lines = np.arange(0, 120, 10)
    some = {name: item.values[lines] for name, item in data.items()}
    assert errors_of_angles(some, by_sgp4(simulated, lines), simulated, lines)[0] < 0.02


@pytest.mark.slow
@pytest.mark.parametrize(
    ("platform", "start"),
    [("NOAA-14", "1997-04-12T12:00"), ("NOAA-11", "1991-06-21T12:00"), ("NOAA-9", "1986-06-01T12:00")],
)
def test_clock_correction_against_pygac(platform, start, tmp_path, figure):
    """pygac moves positions by whole lines of 3.3 km. On the first date the error is one line."""
    simulated = recording(platform=platform, start=start)
    path = write(simulated, tmp_path)
    ours, theirs = load(path, POSITIONS), load_with_pygac(path, simulated, POSITIONS)
    offset_s = (theirs["latitude"]["acq_time"].values - ours["latitude"]["acq_time"].values) / np.timedelta64(1, "s")
    figure("from pygac (s, median km)", (np.abs(offset_s).max(), np.median(distance_km(ours, theirs))))
    assert np.abs(ours["latitude"]["acq_time"].values - simulated.time).min() > np.timedelta64(100, "ms")
    assert np.abs(offset_s).max() < 0.02
    assert np.median(distance_km(ours, theirs)) < (0.5 if platform == "NOAA-14" else 3.5)


@pytest.mark.parametrize(
    ("platform", "start", "account"),
    [
        ("NOAA-14", "2001-03-01T10:00", "NOAA has already corrected"),
        ("NOAA-12", "1993-06-01T10:00", "dispute"),
        ("NOAA-11", "1988-09-25T10:00", "outside the table"),
        ("NOAA-10", "1988-06-01T10:00", "outside the table"),
        ("NOAA-16", "2002-06-01T10:00", "KLM"),
    ],
)
def test_clock_is_left_alone(platform, start, account, tmp_path):
    simulated = recording(platform=platform, start=start, lines=20)
    latitude = load(write(simulated, tmp_path), ["latitude"])["latitude"]
    np.testing.assert_array_equal(latitude["acq_time"], simulated.time)
    assert latitude.attrs["clock_drift_correction"].startswith("not applied")
    assert account in latitude.attrs["clock_drift_correction"]


def test_clock_is_corrected_in_the_weeks_when_noaa_did_not(tmp_path):
    latitude = load(write(recording(platform="NOAA-14", start="2001-01-10T00:00", lines=20), tmp_path))["latitude"]
    assert latitude["acq_time"][0] == np.datetime64("2001-01-10T00:00:01.100")


def test_a_users_clock_table_serves_a_disputed_period(tmp_path):
    simulated = recording(**POD, clock_error_s=-2.0)
    row = {"start": "1996-06-01", "end": "1996-07-01", "error_at_start_s": -2, "error_at_end_s": -2}
    data = load(write(simulated, tmp_path), coefficients={"NOAA-12": {"clock_error": [row]}})
    np.testing.assert_array_equal(data["4"]["acq_time"], simulated.truth["time"])
    assert distance_km(data, simulated.truth).max() < 1.6
    assert "user's table" in data["4"].attrs["clock_drift_correction"]


def scene_of(folder, **settings):
    scene = Scene([write(recording(**KLM, **settings), folder)], reader=READER)
    scene.load(["4"])
    return scene


@pytest.mark.slow
@pytest.mark.parametrize(
    ("projection", "method", "angle_deg", "pole"),
    [
        ("gnomonic", "Gnomonic", 55, 90),
        ("stereographic", "Stereographic", 235, -90),
        ("equal-area", "Equal Area", 85, 90),
    ],
)
def test_polar_area_holds_the_polar_part(projection, method, angle_deg, pole, tmp_path):
    scene = scene_of(tmp_path, lines=400, angle_deg=angle_deg)
    area = polar_area(scene, projection=projection)
    assert method in area.crs.coordinate_operation.method_name
    assert area.get_lonlat_from_projection_coordinates(0, 0)[1] == pytest.approx(pole)
    assert area.pixel_size_x == area.pixel_size_y == 4000
    longitude, latitude = (np.asarray(item) for item in scene["4"].attrs["area"].get_lonlats())
    polar = np.abs(latitude) >= 60
    for index, size in zip(
        area.get_array_coordinates_from_lonlat(longitude[polar], latitude[polar]), area.shape[::-1], strict=True
    ):
        assert 0 <= index.min() < 12
        assert size - 12 < index.max() <= size - 1


def test_polar_area_says_what_is_missing(tmp_path):
    scene = scene_of(tmp_path)
    with pytest.raises(ValueError, match="no polar part"):
        polar_area(scene)
    with pytest.raises(ValueError, match="gnomonic, stereographic, equal-area"):
        polar_area(scene, projection="mercator")
    with pytest.raises(ValueError, match="Load a channel"):
        polar_area(Scene([write(recording(**KLM), tmp_path)], reader=READER))


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "resolution"), [("GAC", 4000), ("LAC", 1050)])
def test_a_default_resample_leaves_no_holes(kind, resolution, tmp_path):
    scene = scene_of(tmp_path, kind=kind, lines=30, angle_deg=270)
    assert scene["4"].attrs["resolution"] == resolution
    area = polar_area(scene)
    filled = np.isfinite(scene.resample(area)["4"].values)
    # The points farthest from any pixel lie midway between neighbours, most of all at the swath's edges.
    corners = area.get_array_coordinates_from_lonlat(*map(np.asarray, scene["4"].attrs["area"].get_lonlats()))
    column, row = (np.rint((index[2:-3, 1:] + index[3:-2, :-1]) / 2).astype(int) for index in corners)
    assert filled[row, column].all()
