"""Calibrated values against simulated truth."""

import numpy as np
import pytest
from support import KLM, POD, assert_true, flagged, load, load_with_pygac, recording, worst

from satpy_avhrr_pathfinder import diagnose
from satpy_avhrr_pathfinder.platforms import PLATFORMS
from satpy_avhrr_pathfinder.simulation import Simulation, write
from satpy_avhrr_pathfinder.simulation.instrument import REAL_EVENTS, with_other_views

ORBIT = 13_200


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "limit_k"),
    [
        pytest.param(KLM | {"lines": ORBIT, "event_minute": 55}, 0.02, id="KLM"),
        pytest.param(POD | {"lines": ORBIT, "event_minute": 30}, 0.02, id="POD"),
        pytest.param(KLM | {"lines": ORBIT, "event_minute": 1}, 0.02, id="event at the start"),
        pytest.param(POD | {"lines": ORBIT, "event_minute": 109}, 0.01, id="event at the end"),
        pytest.param(KLM | {"lines": ORBIT, "event_minute": 30, "lines_3a": (3700, 9700)}, 0.02, id="event at 3a"),
        pytest.param(KLM | {"lines": ORBIT}, 0.01, id="no event"),
        pytest.param(KLM | {"lines": 2880, "kind": "LAC"}, 0.02, id="8-minute pass"),
    ],
)
def test_worst_pixel(settings, limit_k, tmp_path, figure):
    simulated = recording(**settings)
    path = write(simulated, tmp_path)
    data = load(path, ["3", "3b", "4", "5", "quality_flags"])
    errors_k = {name[0]: worst(data, simulated.truth, name) for name in data if name[0] in "345"}
    figure("worst in 3, 4, 5 (K)", [errors_k[name] for name in "345"])
    assert max(errors_k.values()) < limit_k
    assert data["4"].attrs["gain_smoothing_method"] == (
        "robust_low_order_fit" if "kind" in settings else "fourier_low_pass"
    )

    lag_k, sunlit = simulated.truth["lag_k"], flagged(data, "sunlit_target")
    assert set(np.flatnonzero(lag_k > 0.1)) <= set(sunlit)
    assert len(sunlit) < (3600 if "event_minute" in settings else 1)
    health = diagnose(path)
    assert np.abs(health["ict_temperature_correction"].values - lag_k).max() < 0.1
    assert health.sizes["event"] == ("event_minute" in settings)


@pytest.mark.slow
@pytest.mark.parametrize("shape", REAL_EVENTS)
def test_an_event_of_a_real_shape(shape, tmp_path, figure):
    settings = Simulation(**KLM, lines=ORBIT, event_minute=55, event_shape=shape)
    simulated = with_other_views(recording(**KLM, lines=ORBIT), settings)
    data = load(write(simulated, tmp_path), ["3b", "4", "5"])
    errors_k = [worst(data, simulated.truth, name) for name in ("3b", "4", "5")]
    figure("worst in 3b, 4, 5 (K)", errors_k)
    assert max(errors_k) < {"NOAA-17": 0.09, "NOAA-16": 0.025}[shape]
    assert data["3b"].attrs["pathfinder_fallbacks"] == ""


@pytest.mark.slow
def test_pygac_leaves_the_event_in(tmp_path, figure):
    simulated = recording(**KLM, lines=2400, event_minute=10)
    theirs = load_with_pygac(write(simulated, tmp_path), simulated, ["3b", "4"])
    errors_k = [worst(theirs, simulated.truth, name) for name in ("4", "3b")]
    figure("worst (K)", errors_k)
    assert errors_k == pytest.approx([0.7, 1.6], abs=0.15)


@pytest.mark.slow
@pytest.mark.parametrize(("minutes", "limit_k"), [(8, 0.25), (15, 0.2), (45, 0.06)])
def test_an_event_in_a_short_file(minutes, limit_k, tmp_path, figure):
    """Too little clean gain is left to meet the limits of an orbit. The event is reduced, and flagged."""
    errors_k = []
    for share in (0.15, 0.5, 0.85):
        simulated = recording(**KLM, lines=120 * minutes, event_minute=share * minutes)
        data = load(write(simulated, tmp_path), ["4", "quality_flags"])
        errors_k.append(worst(data, simulated.truth, "4"))
        sunlit = flagged(data, "sunlit_target")
        assert set(np.flatnonzero(simulated.truth["lag_k"] > 0.3)) <= set(sunlit)
        assert ("only an estimate" in data["4"].attrs["pathfinder_fallbacks"]) == (len(sunlit) > 60 * minutes)
    figure("early, middle, late (K)", errors_k)
    assert max(errors_k) < limit_k


@pytest.mark.parametrize("platform", PLATFORMS)
def test_every_platform(platform, tmp_path):
    generation = PLATFORMS[platform].generation
    simulated = recording(platform=platform, lines=60, lines_3a=(20, 40) if generation == 3 else (0, 0))
    data = load(write(simulated, tmp_path), adjust_clock_drift=False)
    assert {name for name in data if len(name) <= 2} == set(
        {1: "1234", 2: "12345"}.get(generation, [*"1245", "3a", "3b"])
    )
    assert (data["4"].attrs["platform_name"], data["4"].attrs["sensor"]) == (platform, f"avhrr-{generation}")
    if platform in ("NOAA-15", "NOAA-18", "NOAA-19"):
        assert "placeholder" in data["3a"].attrs["pathfinder_fallbacks"]
        assert data["3a"].attrs["pathfinder_corrections"] == "pathfinder_space_count"
        np.testing.assert_allclose(data.pop("3a"), 0.96 * simulated.truth["3a"], atol=0.02)
    assert_true(data, simulated.truth)


@pytest.mark.slow
@pytest.mark.parametrize("offset", np.arange(-0.5, 0.5, 0.125))
def test_space_count_at_a_noise_of_a_fifth(offset, tmp_path, figure):
    simulated = recording(platform="NOAA-14", lines=1200, dark_offset=offset)
    health = diagnose(write(simulated, tmp_path)).sel(channel="1")
    figure("count, noise", (float(health["space_count"]) - 41 - offset, float(health["space_noise"]) - 0.2))
    assert (health["space_count"], health["space_noise"]) == pytest.approx((41 + offset, 0.2), abs=0.022)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("noise", "offset", "method", "count"),
    [
        (0.02, 0.1, "single_level", 41.0),
        (0.2, 0.45, "gaussian_fit_noise_assumed", 41.45),
        (0.6, 0.3, "gaussian_fit", 41.3),
        (3.0, 0.3, "mean", 41.3),
    ],
)
def test_space_count_says_how_it_was_found(noise, offset, method, count, tmp_path):
    simulated = recording(platform="NOAA-14", lines=1200, dark_offset=offset, solar_noise=noise)
    attributes = load(write(simulated, tmp_path), ["1"])["1"].attrs
    assert attributes["space_count_method"] == method
    assert attributes["space_count"] == pytest.approx(count, abs=0.03 * max(noise, 1))


@pytest.mark.slow
@pytest.mark.parametrize("start", ["1986-01-10T11:00", "1986-10-10T11:00", "1986-11-07T11:00", "1988-01-10T11:00"])
def test_nonlinearity_alone_follows_the_dated_space_radiance(start, tmp_path):
    simulated = recording(platform="NOAA-9", start=start)
    path = write(simulated, tmp_path)
    data = load(path, ["4", "5"], "*", ("pathfinder_nonlinearity",))
    assert worst(load(path, ["4"], "*"), simulated.truth, "4") > 1
    for name in "45":
        assert worst(data, simulated.truth, name) < 0.02
        assert data[name].attrs["pathfinder_fallbacks"] == ""


def test_a_file_that_contradicts_the_table_of_space_radiances_is_believed(tmp_path):
    simulated = recording(platform="NOAA-9", start="1986-10-10T11:00")
    simulated.time -= np.timedelta64(100, "D")
    with pytest.warns(UserWarning, match="thermal coefficients of channel 4.*counts at space"):
        data = load(write(simulated, tmp_path), ["4"], "*", ("pathfinder_nonlinearity",))
    assert worst(data, simulated.truth, "4") < 0.02
    assert "not the tabulated -3.384" in data["4"].attrs["pathfinder_fallbacks"]


def test_gain_smoothing_alone_leaves_pod_linear(tmp_path):
    path = write(recording(platform="NOAA-7"), tmp_path)
    smoothed = load(path, ["4"], "radiance", ("pathfinder_gain_smoothing",))["4"]
    assert smoothed.attrs["pathfinder_corrections"] == "pathfinder_gain_smoothing"
    np.testing.assert_allclose(smoothed, load(path, ["4"], "radiance")["4"], atol=0.03)


def test_thermometers_are_read_in_the_order_of_gac(tmp_path):
    """One line after the marker comes thermometer 3, then 1, 4 and 2."""
    simulated = recording(**KLM)
    simulated.telemetry[:, 17:20] = np.tile([0, 230, 210, 240, 220], 24)[:, np.newaxis]
    temperatures_k = diagnose(write(simulated, tmp_path))["prt_temperature"].values[:, 60]
    np.testing.assert_allclose(np.diff(temperatures_k), 0.517, atol=0.02)


@pytest.mark.slow
def test_the_cutoff_decides_what_is_kept(tmp_path):
    simulated = recording(**KLM, lines=7200, noise=0.5)
    wave = 0.35 * np.sin(2 * np.pi * np.arange(7200) / 1200)[:, np.newaxis]  # 10 minutes, 0.04 K: too weak for an event
    simulated.telemetry[:, 23:52:3] += np.floor(wave + np.random.default_rng(0).random((7200, 10))).astype(int)
    path, kept = write(simulated, tmp_path), {}
    for minutes in (15, 5):
        error_k = load(path, ["4"], gain_cutoff_minutes=minutes)["4"].values[:, 100] - simulated.truth["4"][:, 100]
        kept[minutes] = 2 * np.mean(error_k * wave[:, 0] / 0.35)
    assert abs(kept[15]) < 0.008
    assert kept[5] == pytest.approx(0.04, abs=0.01)
    structured_k = load(path, ["uncertainty_structured_4"])["uncertainty_structured_4"].values[:, 100]
    assert np.median(structured_k) > 0.025  # the wave that was removed may have been real


@pytest.mark.slow
@pytest.mark.parametrize(
    ("platform", "most_k"),
    [
        *[("NOAA-14", 0.06), ("NOAA-19", 0.06), ("NOAA-7", 0.12)],
        *[("TIROS-N", 0.3), ("NOAA-6", 1), ("NOAA-8", 0.2), ("NOAA-16", 0.5), ("Metop-B", 1), ("Metop-C", 0.2)],
    ],
)
def test_differences_from_pygac_without_sunlight(platform, most_k, tmp_path, figure):
    """The second row has other constants on purpose; docs/constants.md says why."""
    simulated = recording(platform=platform, lines=600)
    path, names = write(simulated, tmp_path), ["1", "2", "3b" if simulated.platform.generation == 3 else "3", "4"]
    ours, theirs = load(path, names), load_with_pygac(path, simulated, names)
    kelvin = [np.abs(ours[name].values - theirs[name].values).max() for name in names[2:]]
    percent = [np.abs(ours[name].values - theirs[name].values).max() for name in names[:2]]
    figure("3 and 4 (K), 1 and 2 (% reflectance)", kelvin + percent)
    assert most_k / 10 < kelvin[1] < most_k
    assert max(percent) < 0.15
