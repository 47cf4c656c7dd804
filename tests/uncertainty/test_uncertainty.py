"""The three parts of the uncertainty against the errors that simulated files really have."""

from dataclasses import replace

import numpy as np
import pytest
from support import KLM, POD, both_families, flagged, load, ramp, recording

from satpy_avhrr_pathfinder.simulation import Form, Simulation, simulate, write
from satpy_avhrr_pathfinder.simulation.instrument import with_other_views
from satpy_avhrr_pathfinder.simulation.trials import with_random_event

pytestmark = pytest.mark.filterwarnings("ignore::satpy_avhrr_pathfinder.Level1bWarning")

THERMAL = ("3b", "4", "5")
#: The pixel of ``ramp`` that is as warm as the ICT in channel 4, and a cold one.
WARM, COLD = 95, 400
SPACE, ICT, PRTS = np.s_[52:102], np.s_[22:52], np.s_[17:20]


def with_part(path, part, channels, **options):
    """Return the loaded datasets, and one part of the uncertainty by channel."""
    names = {channel: f"uncertainty_{part}_{channel}" for channel in channels}
    data = load(path, [*channels, *names.values(), "quality_flags"], **options)
    return data, {channel: data[name].values for channel, name in names.items()}


def covered(data, structured, truth, channel):
    """Return which pixels lie within twice the structured part of what their counts truly stand for."""
    return np.abs(data[channel].values - truth[channel]) < 2 * structured[channel]


def speckle(shape):
    """Return a scene that lies anywhere between two counts, and in both ranges of the solar gain."""
    place = np.random.default_rng(0).random(shape)
    solar = {"1": 2 + 80 * place, "2": 2 + 75 * place, "3a": 2 + 40 * place}
    return solar | {"3b": 310 - 40 * place, "4": 310 - 95 * place, "5": 308 - 94 * place}


def speckled_earth(longitude, latitude, sun):
    return {name: value if name in THERMAL else value / sun for name, value in speckle(sun.shape).items()}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "bits"),
    [
        *[
            ({"noise": noise, "solar_noise": noise, "seed": seed}, 10)
            for seed, noise in enumerate([0.15, 0.35, 0.7, 3])
        ],
        *[({"kind": "LAC", "noise": noise, "solar_noise": noise, "seed": 5}, 10) for noise in (0.2, 0.45, 2)],
        ({"platform": "NOAA-17", "lines_3a": (0, 120), "seed": 6}, 10),
        (POD | {"seed": 7}, 10),
        (POD | {"seed": 8}, 8),
    ],
    ids=str,
)
def test_the_independent_part_is_the_true_scatter(settings, bits, tmp_path, figure):
    simulated = simulate(Simulation(earth=speckled_earth, **settings))
    third = "3a" if "lines_3a" in settings else "3b"
    label = "3" if simulated.platform.family == "POD" else third
    channels = {"1": "1", "2": "2", label: third, "4": "4", "5": "5"}
    data, independent = with_part(write(simulated, tmp_path, Form(bits=bits)), "independent", channels)
    scene = speckle(data["4"].shape)
    scatter = {name: simulated.truth[channel] - scene[channel] for name, channel in channels.items()}
    if bits == 8:  # the truth is that of all ten bits
        scatter = {name: data[name].values - scene[channel] for name, channel in channels.items()}
    ratios = [np.std(scatter[name] / independent[name]) for name in channels]
    figure("true scatter over stated", ratios)
    np.testing.assert_allclose(ratios, 1, atol=0.12)


@pytest.mark.slow
def test_noise_that_changes_around_the_orbit_is_followed(tmp_path):
    settings = Simulation(lines=3600, earth=ramp)
    simulated = recording(lines=3600)
    simulated.telemetry[1800:] = with_other_views(simulated, replace(settings, noise=2.0)).telemetry[1800:]
    _, independent = with_part(write(simulated, tmp_path), "independent", ["4"])
    expected = np.sqrt((2.0**2 / 4 + 1 / 48 + 1 / 12) / (0.35**2 / 4 + 1 / 48 + 1 / 12))
    assert independent["4"][-1, WARM] / independent["4"][0, WARM] == pytest.approx(expected, rel=0.1)


@pytest.mark.slow
def test_bit_errors_in_the_views_are_not_taken_for_noise(tmp_path):
    simulated = recording(lines=600)
    _, clean = with_part(write(simulated, tmp_path), "independent", ["1", "4"])
    hit = np.random.default_rng(0).random((600, 80)) < 0.005
    simulated.telemetry[:, 22:102] ^= 128 * hit
    _, damaged = with_part(write(simulated, tmp_path), "independent", ["1", "4"])
    for channel in clean:
        np.testing.assert_allclose(damaged[channel], clean[channel], rtol=0.05)


@pytest.mark.slow
def test_stripes_that_both_views_show_are_structured(tmp_path):
    simulated = recording(lines=600)
    _, clean = with_part(write(simulated, tmp_path), "independent", ["4"])
    offsets = np.rint(np.random.default_rng(0).normal(0, 1.5, (600, 1))).astype(int)
    simulated.telemetry[:, 23:52:3] += offsets
    simulated.telemetry[:, 55:102:5] += offsets
    simulated.counts[:, :, 3] = simulated.counts[:, :, 3] + offsets
    path = write(simulated, tmp_path)
    data, structured = with_part(path, "structured", ["4"])
    assert np.std((data["4"].values - simulated.truth["4"]) / structured["4"]) == pytest.approx(1, abs=0.2)
    assert with_part(path, "independent", ["4"])[1]["4"].mean() < 1.5 * clean["4"].mean()


@pytest.mark.slow
@pytest.mark.parametrize(("lines", "trials"), [(1200, 12), (3600, 3)], ids=["10 minutes", "30 minutes"])
def test_the_structured_part_covers_what_sunlight_leaves(lines, trials, tmp_path, figure):
    flown, shares = recording(lines=lines), []
    for seed in range(trials):
        simulated = with_other_views(flown, with_random_event(Simulation(lines=lines), seed))
        data, structured = with_part(write(simulated, tmp_path), "structured", THERMAL)
        shares.append([covered(data, structured, flown.truth, channel).mean() for channel in THERMAL])
    figure("share covered in 3b, 4, 5", np.mean(shares, axis=0))
    assert np.mean(shares, axis=0).min() > 0.9


@pytest.fixture(scope="module")
def orbit():
    return simulate(Simulation(lines=12_000, earth=ramp))


@pytest.mark.slow
def test_a_clean_orbit_is_not_padded_and_is_least_sure_at_its_ends(orbit, tmp_path, figure):
    data, structured = with_part(write(orbit, tmp_path), "structured", ["4"])
    figure("median and largest (K)", [np.median(structured["4"]), structured["4"].max()])
    assert structured["4"].max() < 0.03
    assert covered(data, structured, orbit.truth, "4").all()
    first, middle, last = structured["4"][[0, 6000, -1], WARM]
    assert min(first, last) > 1.2 * middle


@pytest.mark.slow
@pytest.mark.parametrize(("shape", "width_minutes"), [("box", 2.0), ("sudden", 2.6)])
def test_the_filled_lines_of_an_orbit_are_less_sure(orbit, shape, width_minutes, tmp_path):
    event = Simulation(event_minute=40, event_shape=shape, event_width_minutes=width_minutes)
    data, structured = with_part(write(with_other_views(orbit, event), tmp_path), "structured", ["4"])
    assert covered(data, structured, orbit.truth, "4").mean() > 0.9
    assert np.median(structured["4"][flagged(data, "sunlit_target"), WARM]) > 3 * structured["4"][10_500, WARM]


@pytest.mark.slow
def test_a_short_pass_is_less_sure_with_sunlight(tmp_path):
    flown = recording(lines=1200)
    _, clean = with_part(write(flown, tmp_path), "structured", ["4"])
    _, sunlit = with_part(write(with_other_views(flown, Simulation(event_minute=5)), tmp_path), "structured", ["4"])
    assert (sunlit["4"] > 2 * clean["4"]).all()


@pytest.mark.slow
@pytest.mark.parametrize("words", [SPACE, ICT, PRTS], ids=["space", "ICT", "PRTs"])
def test_bridged_lines_are_less_sure(words, tmp_path):
    simulated = recording(lines=3600)
    simulated.telemetry[1500:2100, words] = 0
    data, structured = with_part(write(simulated, tmp_path), "structured", ["4"])
    pixel = COLD if words is SPACE else WARM
    before, near, far = structured["4"][[1200, 1560, 1800], pixel]
    assert 1.3 * before < near < far
    assert covered(data, structured, simulated.truth, "4").all()


@pytest.mark.slow
@both_families
def test_the_files_own_gain_is_less_sure_and_most_of_all_in_sunlight(family, tmp_path):
    simulated = recording(**family, lines=3600, event_minute=15)
    simulated.telemetry[600:3000, ICT] = 0
    data, structured = with_part(write(simulated, tmp_path), "structured", ["4"])
    fallback = flagged(data, "calibration_fallback")
    assert structured["4"][fallback, WARM].min() > 0.1
    assert structured["4"][np.argmax(simulated.truth["lag_k"]), WARM] > 0.3
    assert covered(data, structured, simulated.truth, "4")[fallback].mean() > 0.9


@pytest.mark.slow
def test_a_gain_that_is_not_smoothed_has_the_sunlight_in_its_uncertainty(tmp_path):
    simulated = recording(lines=3600, event_minute=15)
    data, structured = with_part(write(simulated, tmp_path), "structured", THERMAL, gain_cutoff_minutes=0)
    assert np.abs(data["4"].values - simulated.truth["4"]).max() > 0.5
    assert min(covered(data, structured, simulated.truth, channel).mean() for channel in THERMAL) > 0.9


def test_the_solar_zero_level_is_less_sure_without_a_view_of_space(tmp_path):
    simulated = recording()
    for lost, limits in ((False, (0, 0.01)), (True, (0.04, 0.08))):  # a count is about 0.06 %
        simulated.telemetry[:, SPACE] *= not lost
        data, structured = with_part(write(simulated, tmp_path), "structured", ["1"])
        assert limits[0] < structured["1"].min() <= structured["1"].max() < limits[1]
        assert covered(data, structured, simulated.truth, "1").all()


@pytest.mark.slow
@both_families
def test_the_common_part_follows_an_error_of_the_prts(family, tmp_path):
    """Two counts of a PRT are 0.1 K. The rest of the part is the nonlinearity's, at any temperature."""
    simulated = recording(**family)
    data, common = with_part(write(simulated, tmp_path), "common", ["5"])
    readings = simulated.telemetry[:, PRTS]
    readings[readings > 50] += 2
    change_k = load(write(simulated, tmp_path), ["5"])["5"].values - data["5"].values
    np.testing.assert_allclose(common["5"], np.hypot(change_k, 0.15 if family is POD else 0.1), rtol=0.05)


def test_a_dead_prt_adds_to_the_common_part(tmp_path):
    simulated = recording()
    _, healthy = with_part(write(simulated, tmp_path), "common", ["4"])
    simulated.telemetry[::5, PRTS] = 1000
    _, damaged = with_part(write(simulated, tmp_path), "common", ["4"])
    assert damaged["4"][0, WARM] > np.hypot(healthy["4"][0, WARM], 0.09)


@pytest.mark.parametrize(("platform", "least_k"), [("TIROS-N", 1.0), ("NOAA-8", 1.0), ("NOAA-10", 0.15)])
def test_constants_that_miss_noaas_tables_are_in_the_common_part(platform, least_k, tmp_path):
    _, common = with_part(write(recording(platform=platform), tmp_path), "common", ["4"])
    assert least_k < common["4"].min() <= common["4"].max() < 2 * least_k


@pytest.mark.slow
@both_families
@pytest.mark.parametrize(
    ("words", "counts"),
    [(np.s_[23:52:3], 12), (np.s_[55:102:5], -6), (np.s_[55:102:5], -3), (PRTS, 30)],
    ids=["ICT", "space", "space within the check's limit", "PRT"],
)
def test_telemetry_that_is_steadily_wrong_is_mended_or_within_the_uncertainty(family, words, counts, tmp_path):
    simulated = recording(**family)
    samples = simulated.telemetry[:, words]
    samples[samples > 50] += counts
    data = load(write(simulated, tmp_path), ["4", "uncertainty_4"])
    assert (np.abs(data["4"] - simulated.truth["4"]) < 2 * data["uncertainty_4"]).all()


def test_the_common_part_allows_for_the_other_constants_of_metop_b(tmp_path):
    """pygac gives channel 5 of Metop-B the constants of Metop-A."""
    path = write(recording(platform="Metop-B"), tmp_path)
    other = {"Metop-B": {"5": {"space_radiance": -3.4, "a": 0.93751, "b": 0.00025239, "c": 3.84}}}
    ours, common = with_part(path, "common", ["5"])
    theirs, chosen = with_part(path, "common", ["5"], coefficients=other)
    difference_k = np.abs(theirs["5"].values - ours["5"].values)
    assert difference_k.max() > 0.6
    assert (difference_k < 2.5 * common["5"]).all()
    assert common["5"][0, WARM] < 0.15
    assert chosen["5"][0, COLD] < 0.12


@pytest.mark.parametrize(
    ("settings", "options", "channel", "share"),
    [
        (KLM, {}, "1", 0.051),
        (KLM, {}, "2", 0.053),
        ({"platform": "NOAA-14"}, {"solar_coefficients": "rao_chen"}, "1", 0.07),
        (KLM | {"start": "2023-07-02T12:00"}, {"solar_coefficients": "patmosx_2017"}, "1", np.hypot(0.051, 0.055)),
        (KLM | {"lines_3a": (0, 120)}, {}, "3a", 0.10),
        (POD, {"solar_coefficients": "rao_chen"}, "1", 0.20),
    ],
    ids=["PATMOS-x", "water vapour", "Rao and Chen", "extrapolated", "operational", "before launch"],
)
def test_the_common_part_of_a_reflectance_is_that_of_the_slope_in_use(settings, options, channel, share, tmp_path):
    data, common = with_part(write(recording(**settings), tmp_path), "common", [channel], **options)
    np.testing.assert_allclose(common[channel], share * data[channel], rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("channel", "first_samples", "pixel"),
    [("1", np.s_[52:67:5], 0), ("4", np.s_[55:70:5], COLD), ("4", np.s_[23:32:3], WARM)],
    ids=["solar space", "thermal space", "ICT"],
)
def test_views_that_settle_slowly_are_in_the_common_part(channel, first_samples, pixel, tmp_path):
    simulated = recording(noise=1.0, solar_noise=1.0)
    simulated.counts[:, 0, 0] = 39  # so dark that the slope does not count
    before, settled = with_part(write(simulated, tmp_path), "common", [channel])
    simulated.telemetry[:, first_samples] += 2
    after, unsettled = with_part(write(simulated, tmp_path), "common", [channel])
    error = np.abs(after[channel] - before[channel]).values[60, pixel]
    assert np.sqrt((unsettled[channel] ** 2 - settled[channel] ** 2)[60, pixel]) == pytest.approx(error, rel=0.3)


@pytest.mark.slow
def test_without_views_the_noise_and_the_zero_level_are_assumed(tmp_path):
    """Without its view of space, the noise of a channel can still be measured at the ICT."""
    simulated = recording(kind="LAC", lines=60, noise=1.5)
    simulated.counts[:, -1, 2] = 987  # about 230 K in 3b, where 0.3 count of space is about a kelvin
    _, measured = with_part(write(simulated, tmp_path), "independent", ["4"])
    simulated.telemetry[:, SPACE] = 0
    _, from_ict = with_part(write(simulated, tmp_path), "independent", ["4"])
    simulated.telemetry[:, ICT] = 0
    _, assumed = with_part(path := write(simulated, tmp_path), "independent", ["4"])
    np.testing.assert_allclose(from_ict["4"], measured["4"], rtol=0.1)
    np.testing.assert_allclose(assumed["4"] / measured["4"], np.sqrt((0.4**2 + 1 / 12) / (1.5**2 + 1 / 12)), rtol=0.1)
    _, structured = with_part(path, "structured", ["3b"])
    assert structured["3b"][0, -1] > 0.8


def test_the_curve_of_3b_has_its_own_share_of_the_common_part(tmp_path):
    data, common = with_part(write(recording(), tmp_path), "common", ["3b"])
    as_warm_as_the_ict = np.abs(data["3b"].values - 288) < 1
    np.testing.assert_allclose(common["3b"][as_warm_as_the_ict], np.hypot(0.1, 0.05), rtol=0.03)
