"""Each method recovers an injected truth, and says so when its data are too few."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from manual import run_examples
from PIL import Image
from pyspectral.blackbody import blackbody_wn
from satpy import Scene
from scipy.stats import linregress
from support import KLM, POD, distance_km, load, recording, saved, worst

from satpy_avhrr_pathfinder import Level1bWarning, diagnose, open_scene
from satpy_avhrr_pathfinder import validation as v
from satpy_avhrr_pathfinder.simulation import Form, Simulation, encode, simulate, write
from satpy_avhrr_pathfinder.simulation.earth import invented_earth
from satpy_avhrr_pathfinder.simulation.samples import over_aegean, over_libya, overpass_pair, thermal_vacuum


@pytest.mark.slow
def test_diagnose_recovers_the_instrument(tmp_path):
    simulated = recording(**POD, lines=13_200, event_minute=30)
    health = diagnose(write(simulated, tmp_path))
    assert health["channel"].values.tolist() == ["1", "2", "3", "4", "5"]
    assert health["gain"].dims == health["gain_raw"].dims == ("channel", "y")
    np.testing.assert_allclose(health["space_count"], [41.3, 40.3, 991.3, 990.6, 989.8], atol=0.008)
    np.testing.assert_allclose(health["space_noise"], [0.2, 0.2, 0.35, 0.35, 0.35], atol=0.008)
    np.testing.assert_allclose(health["striping_index"], 10, atol=0.5)
    np.testing.assert_allclose(
        health["prt_temperature"].mean("y") - health["ict_temperature"].mean(), [0.3, -0.35, 0.15, -0.1], atol=0.002
    )
    true_k, counts = simulated.truth["4"][0], simulated.counts[0, :, 3]
    kelvin_per_count = -np.polyfit(counts[abs(true_k - 300) < 5], true_k[abs(true_k - 300) < 5], 1)[0]
    assert health["nedt"].sel(channel="4") == pytest.approx(np.hypot(0.35, 12**-0.5) * kelvin_per_count, rel=0.03)

    peak = np.argmax(simulated.truth["lag_k"])
    event = health.isel(event=0)
    assert abs(event["event_time"].values - simulated.time[peak]) < np.timedelta64(40, "s")
    assert event["event_latitude"] == pytest.approx(simulated.truth["latitude"][peak, 204], abs=2.5)
    assert event["event_correction"] == pytest.approx(0.6, abs=0.1)
    # Stray light reaches channel 3 alone, so only there do the channels disagree.
    assert "channel 3 departs by up to 0.9" in health.attrs["planck_consistency"]
    assert np.abs(np.flatnonzero(health["channels_agree"] == 0) - 3600).max() < 400
    health.to_netcdf(tmp_path / "health.nc")


@pytest.mark.slow
def test_diagnose_finds_agreement_and_stripes(tmp_path):
    simulated = recording(**KLM, lines=2400, event_minute=10, stray_light_k=0.0)
    simulated.telemetry[:, 55:102:5] += np.random.default_rng(0).integers(-1, 2, (2400, 1))
    health = diagnose(write(simulated, tmp_path))
    assert health.attrs["planck_consistency"].startswith("agree")
    assert health["striping_index"].sel(channel="4") == pytest.approx(0.22 / (2 / 3 + 0.022), rel=0.2)


@pytest.mark.filterwarnings("ignore::satpy_avhrr_pathfinder.Level1bWarning")
def test_diagnose_gives_no_number_where_it_has_no_data(tmp_path):
    health = diagnose(write(recording(**KLM).take(slice(3)), tmp_path))
    assert all(health[name].isnull().all() for name in ("nedt", "striping_index", "ict_temperature_correction", "gain"))
    assert health["space_count_method"].sel(channel="3a") == "none"
    assert health.attrs["planck_consistency"].startswith("unknown")


def test_planck_consistency_recovers_the_adjustments_of_abi():
    """Flight model 1 with a high background, from the talk; the radiances are pyspectral's."""
    wavelength_um = np.array([3.9, 6.19, 6.95, 7.34, 8.5, 9.61, 10.35, 11.2, 12.3, 13.3])
    stated_k = xr.DataArray([199.985, 239.985, 264.9857, 284.9855, 299.9855, 314.98, 319.974], dims="setting")
    adjustments_k = np.array([1.05, 0.52, 0.28, 0.11, 0.001, -0.04, -0.05])
    values = 1e5 * blackbody_wn(1e6 / wavelength_um, stated_k.values + adjustments_k)
    radiance = xr.DataArray(values, {"wavelength": ("channel", wavelength_um)}, ("setting", "channel"))
    result = v.planck_consistency(radiance, stated_k)
    np.testing.assert_allclose(result["adjustment"], adjustments_k, atol=0.001)
    assert abs(result["residual_k"]).max() < 0.002
    radiance[:, 1] *= 1.02
    assert (abs(v.planck_consistency(radiance, stated_k)["residual_k"]).argmax("channel") == 1).all()
    with pytest.raises(v.NotEnoughDataError, match="two channels"):
        v.planck_consistency(radiance[:, :1], stated_k)


@pytest.mark.parametrize("plateaus", [0, 1, 2])
def test_space_count_trend_finds_drift_and_steps(plateaus):
    """Like channel 1 of NOAA-12 in Mitchell's figure 10."""
    time = pd.date_range("1992-08-01", "1994-12-31", freq="5D")
    values = 40.3 - 0.035 * np.arange(len(time)) * 5 / 365.25 + np.random.default_rng(0).normal(0, 0.02, len(time))
    edges = pd.to_datetime(["1993-06-08", "1993-09-02", "1994-05-09", "1994-08-07"])[: 2 * plateaus]
    series = xr.DataArray(values + 0.4 * (edges.searchsorted(time, "right") % 2), {"time": time})
    trend = v.space_count_trend(series)
    assert trend["drift"] == pytest.approx(-0.035, abs=3 * trend["drift_error"].item())
    assert trend["drift_error"] < 0.01
    np.testing.assert_array_equal(trend["step_time"], time[time.searchsorted(edges)])
    np.testing.assert_allclose(trend["step_size"], [0.4, -0.4] * plateaus, atol=0.03)
    with pytest.raises(v.NotEnoughDataError):
        v.space_count_trend(series[:3])


def coast(tmp_path, **settings):
    data = load(write(over_aegean(**settings), tmp_path), ["1", "2"])
    return data["1"], data["2"]


@pytest.mark.parametrize(("kind", "along", "across"), [("GAC", 0, 0), ("GAC", 2.4, -1.3), ("LAC", -3.6, 4.5)])
@pytest.mark.slow
def test_navigation_recovers_a_shift(kind, along, across, tmp_path, figure):
    gac = kind == "GAC"
    shift = {"clock_error_s": -along * (0.5 if gac else 1 / 6), "roll_samples": across * (5 if gac else 1)}
    result = v.navigation_offset(*coast(tmp_path, kind=kind, **shift))
    figure("error (pixels)", [result["along_track"] - along, result["cross_track"] - across])
    assert (result["along_track"], result["cross_track"]) == pytest.approx((along, across), abs=0.1)
    v.plot_navigation(result, tmp_path / "coast.png")
    assert np.asarray(Image.open(tmp_path / "coast.png")).std() > 20


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings", [{"node_hour": 2, "start": "2010-06-21T23:30"}, {"cloud": 2}, {"roll_samples": 80}]
)
def test_navigation_gives_no_number_at_night_under_cloud_or_out_of_range(settings, tmp_path):
    with pytest.raises(v.NotEnoughDataError):
        v.navigation_offset(*coast(tmp_path, lines=120, **settings))


def test_navigation_gives_no_number_for_a_straight_coast(tmp_path):
    def is_land(longitude, latitude):
        return longitude > 43.5

    data = load(write(simulate(Simulation(earth=invented_earth(is_land, 0))), tmp_path), ["1", "2"])
    with pytest.raises(v.NotEnoughDataError):
        v.navigation_offset(data["1"], data["2"], is_land=is_land)


@pytest.mark.slow
def test_overpass_recovers_bias_and_slope_ratio(tmp_path):
    scenes = [open_scene(write(item, tmp_path)) for item in overpass_pair(warmer_k=0.3, per_k=0.01, brighter=1.04)]
    for scene in scenes:
        scene.load(["1", "4"], calibration="pathfinder")
    matches = v.nadir_matches(*scenes, "4")
    assert matches["distance"].max() <= 5
    assert np.abs(matches["second"] - matches["first"]).max() < 1  # none lies on an edge of 8 K
    bias = v.overpass_bias(matches)
    assert bias["bias"] == pytest.approx(0.3 + 0.01 * (bias["mean_scene"].item() - 250), abs=0.01)
    assert bias["bias_slope"] == pytest.approx(0.01, abs=0.0004)
    assert 0 < bias["bias_error"] < 0.01
    assert bias["matches"].sum() == matches.sizes["match"] > 500
    ratio = v.overpass_slope_ratio(v.nadir_matches(*scenes, "1"))
    assert ratio["ratio"] == pytest.approx(1.04, abs=0.0002)
    with pytest.raises(v.NotEnoughDataError, match="at least 10"):
        v.overpass_bias(matches.isel(match=slice(5)))
    with pytest.raises(v.NotEnoughDataError, match=r"do not meet .* closest approach is \d\d km and 4\d s"):
        v.nadir_matches(*scenes, "4", max_seconds=10)


def nadir_km(first, second, max_seconds):
    """The least distance between the true nadir points that are near enough in time, by PROJ."""
    one, other = np.nonzero(np.abs(first.time[::2, np.newaxis] - second.time[::2]) <= np.timedelta64(max_seconds, "s"))
    points = [
        {name: item.truth[name][2 * lines, 204] for name in ("longitude", "latitude")}
        for item, lines in ((first, one), (second, other))
    ]
    return distance_km(*points).min()


@pytest.mark.slow
def test_the_nadir_overpasses_of_two_folders(tmp_path):
    first = recording(**KLM, lines=360, angle_deg=82)
    crossing = {"platform": "NOAA-18", "lines": 360, "angle_deg": 82, "node_hour": 15}
    second = recording(**crossing, start="2010-06-21T11:00:40")
    ones = [saved(tmp_path, encode(first.take(part)), f"a/{part.start}") for part in (slice(0, 230), slice(200, None))]
    others = [
        saved(tmp_path, encode(item), f"b/{item.time[0].item():%d}")
        for item in (second, recording(**crossing, start="2010-06-23"))
    ]
    [row] = v.find_nadir_overpasses(tmp_path / "a", tmp_path / "b").itertuples()
    assert (row.second_file, row.first_platform, row.second_platform) == (str(others[0]), "NOAA-19", "NOAA-18")
    assert row.first_file in map(str, ones)
    assert row.distance_km == pytest.approx(nadir_km(first, second, 120), abs=1)
    line = np.searchsorted(first.time, row.time.to_datetime64())
    assert distance_km(row._asdict(), {name: first.truth[name][line, 204] for name in ("longitude", "latitude")}) < 2
    assert len(v.find_nadir_overpasses(tmp_path, tmp_path)) == 2  # once from each side, and never with itself

    with pytest.raises(v.NotEnoughDataError, match=r"closest approach is \d+ km and 0 s") as caught:
        v.find_nadir_overpasses(ones, others, max_seconds=0)
    assert int(re.search(r"is (\d+) km", str(caught.value))[1]) == pytest.approx(nadir_km(first, second, 0), abs=4)
    with pytest.raises(v.NotEnoughDataError, match=r"closest approach is \d+ km and 13\d{4} s, at 2010-06-21"):
        v.find_nadir_overpasses(ones, others[1])
    with pytest.raises(v.NotEnoughDataError, match="do not meet"):
        v.find_nadir_overpasses(ones, others, end=row.time - pd.Timedelta(seconds=40))
    with pytest.raises(v.NotEnoughDataError, match="do not meet"):
        v.find_nadir_overpasses(saved(tmp_path, encode(first.take(np.r_[: line - 60, line + 60 : 360]))), others)
    with pytest.raises(v.NotEnoughDataError, match="another satellite"):
        v.find_nadir_overpasses(ones, ones)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.slow
def test_overpass_with_another_reader(tmp_path):
    first, second = overpass_pair("HRPT", warmer_k=-0.5)
    aapp_file = write(second, tmp_path, Form(aapp_order="<"))
    scenes = open_scene(write(first, tmp_path)), Scene([str(aapp_file)], reader="avhrr_l1b_aapp")
    for scene in scenes:
        scene.load(["4"])
    matches = v.nadir_matches(*scenes, "4")
    assert v.overpass_bias(matches)["bias"] == pytest.approx(-0.5, abs=0.05)


@pytest.mark.slow
def test_desert_recovers_the_slope_and_serves_as_coefficients(tmp_path, figure):
    paths = [write(over_libya(day, cloud=day == 200), tmp_path) for day in range(0, 700, 50)]
    paths += [write(over_libya(10, minute=minute), tmp_path) for minute in (40, 200)]
    views = v.desert_views(tmp_path, max_sensor_zenith_deg=40)
    assert views.attrs["rejected"] == "cloud: 1; off nadir or the Sun too low: 1; target outside the swath: 1"
    fit = v.fit_desert_slope(views)
    figure("slope, s1", [fit["slope"], fit["s1"]])
    np.testing.assert_allclose(fit["slope"], [0.06, 0.07], rtol=0.001)
    np.testing.assert_allclose(fit["s1"], [3, -1], atol=0.02)
    np.testing.assert_allclose(fit["seasonal_amplitude"], 0.02, atol=0.0004)
    simulated = over_libya(600)
    assert worst(load(paths[12], ["1"]), simulated.truth, "1") > 2
    assert worst(load(paths[12], ["1"], coefficients=fit), simulated.truth, "1") < 0.03
    brighter = v.fit_desert_slope(views, {"1": 40.5})
    assert brighter["slope"].item() == pytest.approx(0.06 * 40.5 / 37.8, rel=0.001)
    with pytest.raises(v.NotEnoughDataError, match="at least 8 over 12 months"):
        v.fit_desert_slope(views.isel(time=slice(6)))
    with pytest.raises(v.NotEnoughDataError, match="outside the swath"):
        v.desert_views(paths[:1], (100, 40, 101, 41))


@pytest.mark.slow
def test_validation_takes_a_folder_or_one_path(tmp_path):
    path = write(over_libya(0), tmp_path)
    assert diagnose(tmp_path).attrs["source"] == str(path)
    assert [v.desert_views(given, max_sensor_zenith_deg=40).sizes["time"] for given in (path, str(path))] == [1, 1]
    saved(tmp_path, b"<html>")
    with pytest.warns(Level1bWarning, match="HTML"):
        assert v.desert_views(str(tmp_path), max_sensor_zenith_deg=40).attrs["rejected"] == "unreadable: 1"
    with pytest.raises(ValueError, match="one file"):
        diagnose(tmp_path)


def on_dates(days, each=4):
    """Orbits of some dates, from just before midnight, with an error for each date and a tiny one of their own."""
    random = np.random.default_rng(0)
    time = pd.Timestamp("2010-01-01T22:00") + pd.to_timedelta(
        np.add.outer(1440 * np.array(days), 102 * np.arange(each)).ravel(), "min"
    )
    return xr.DataArray(
        40 + np.repeat(random.normal(0, 0.03, len(days)), each) + random.normal(0, 1e-4, len(time)), {"time": time}
    )


def test_a_drift_has_no_error_from_two_dates_and_an_honest_one_from_more():
    trend = v.space_count_trend(on_dates([0, 365]))
    assert np.isfinite(trend["drift"])
    assert np.isnan(trend["drift_error"])
    days = [0, 100, 200, 300, 400]
    counts = on_dates(days, each=12)
    expected = linregress(np.array(days) / 365.25, counts.values.reshape(5, 12).mean(axis=1))
    trend = v.space_count_trend(counts)
    assert [trend["drift"], trend["drift_error"]] == pytest.approx([expected.slope, expected.stderr], rel=0.01)
    assert v.space_count_trend(counts + (counts["time"] > np.datetime64("2010-06"))).sizes["step"] == 0


def test_a_desert_slope_has_no_error_from_two_dates():
    views = xr.Dataset(
        {"signal": 15 * on_dates([0, 365]).expand_dims(channel=["1"])}, attrs={"platform_name": "NOAA-19"}
    )
    fit = v.fit_desert_slope(views, {"1": 37.8}, seasonal=False)
    assert np.isfinite(fit["s1"]).all()
    assert np.isnan([fit["slope_error"], fit["s1_error"]]).all()
    with pytest.raises(v.NotEnoughDataError, match="2 dates"):
        v.fit_desert_slope(views, {"1": 37.8}, seasonal=False, degree=2)


@pytest.mark.slow
def test_the_manual_runs_as_it_stands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = run_examples("docs/validation.md")
    assert names["health"].sizes["event"] == 1
    assert names["result"]["adjustment"].item() == pytest.approx(0.5, abs=0.001)
    assert names["offset"]["along_track"].item() == pytest.approx(2.4, abs=0.1)
    assert (tmp_path / "coast.png").exists()
    np.testing.assert_allclose(names["slopes"]["slope"], [0.06, 0.07], rtol=0.001)
    channel = load(write(recording(platform="NOAA-7"), tmp_path), ["4"], coefficients="noaa-7.json")["4"]
    assert "overrides" in channel.attrs["calib_coeffs_version"]


def test_nonlinearity_constants_are_recovered(tmp_path):
    counts, ict_count = thermal_vacuum(0)
    fit = v.fit_nonlinearity(counts, 990, "NOAA-7", "4", ict_count=ict_count)
    assert [fit[key] for key in ("space_radiance", "a", "b", "c")] == pytest.approx([-5.16, 0.89783, 0.0004819, 5.25])
    simulated = recording(platform="NOAA-7")
    data = load(write(simulated, tmp_path), ["4"], coefficients=fit)
    assert "overrides" in data["4"].attrs["calib_coeffs_version"]
    assert worst(data, simulated.truth, "4") < 0.02
    with pytest.raises(v.NotEnoughDataError):
        v.fit_nonlinearity(counts.isel(ict_k=[0]), 990, "NOAA-7", "4")


def test_the_radiance_method_beats_miami_as_in_the_report(figure):
    """The report has 0.107 K against 0.217 K, from the real test of this channel."""
    fit = v.fit_nonlinearity(thermal_vacuum(0.4)[0], 990, "NOAA-7", "4")
    figure("rms, Miami (K)", [fit["rms_k"], fit["miami_rms_k"]])
    assert fit["rms_k"] < 0.12 < 0.15 < fit["miami_rms_k"] < 0.3
    assert fit["space_radiance"] == pytest.approx(-5.16, abs=1)


def test_band_constants_from_a_response(samples, tmp_path):
    rows = pd.read_csv(samples / "srf" / "noaa-16.csv", dtype={"channel": str}).query("channel == '3b'")
    rows = rows[rows["wavelength_um"].between(3.3, 4.15)]
    response = xr.DataArray(rows["response"].to_numpy(), {"wavelength": rows["wavelength_um"].to_numpy()})
    fit = v.fit_band(response, "NOAA-16", "3b")
    assert fit["wavenumber_cm1"] == pytest.approx(2698.5568, abs=0.02)
    assert (fit["band_offset_k"], fit["band_slope"]) == pytest.approx((1.621949, 0.9977264), rel=2e-3)
    simulated = recording(platform="NOAA-16")
    assert worst(load(write(simulated, tmp_path), ["3b"], coefficients=fit), simulated.truth, "3b") < 0.02


def test_the_table_of_a_narrow_band_is_plancks_law():
    response = xr.DataArray([0, 1, 1, 1, 0], {"wavenumber": [929.8, 929.9, 930, 930.1, 930.2]})
    table = v.radiance_table(response)
    np.testing.assert_allclose(np.diff(table["temperature_k"]), 0.1)
    np.testing.assert_allclose(table, 1e5 * blackbody_wn(93_000.0, table["temperature_k"].values).ravel(), rtol=1e-4)
    with pytest.raises(v.NotEnoughDataError):
        v.radiance_table(response[:2])
