"""A file's own coefficients show up telemetry that is steadily wrong, and the other way round."""

import numpy as np
import pytest
from support import KLM, assert_true, both_families, flagged, load, load_damaged, others, recording, worst

from satpy_avhrr_pathfinder.cli.main import main
from satpy_avhrr_pathfinder.simulation import write

TARGET_4, SPACE_4, SPACE_3, SPACE_1, THERMOMETERS = (
    np.s_[23:52:3],
    np.s_[55:102:5],
    np.s_[54:102:5],
    np.s_[52:102:5],
    np.s_[17:20],
)


@pytest.mark.slow
@both_families
@pytest.mark.parametrize(
    ("words", "counts", "meaning"),
    [
        (TARGET_4, 90, "bad_target_view"),
        (TARGET_4, -8, "bad_target_view"),
        (SPACE_4, -40, "bad_space_view"),
        (SPACE_4, 7, "bad_space_view"),
        (SPACE_3, -20, "bad_space_view"),
        (SPACE_1, 12, "bad_space_view"),
    ],
    ids=["target 12 K", "target 1 K", "space far", "space near", "space of 3b", "space of 1"],
)
def test_a_view_that_is_wrong_for_most_of_a_pass(family, words, counts, meaning, tmp_path):
    simulated, wrong = recording(**family, lines=300), np.r_[:240]
    simulated.telemetry[wrong, words] += counts
    data = load_damaged(write(simulated, tmp_path))
    assert_true(data, simulated.truth)
    assert set(wrong) <= set(flagged(data, meaning)) <= set(range(250))


@pytest.mark.slow
@both_families
@pytest.mark.parametrize("which", [np.s_[:], np.s_[::5]], ids=["all", "one"])
def test_prts_that_are_wrong_for_most_of_a_pass(family, which, tmp_path):
    simulated = recording(**family, lines=300)
    wrong = np.r_[60:300][which]
    wrong = wrong[simulated.telemetry[wrong, 17] > 50]
    simulated.telemetry[wrong, THERMOMETERS] += 45  # 2.3 K
    data = load_damaged(write(simulated, tmp_path))
    assert_true(data, simulated.truth, kelvin=0.15)  # the target warms while the last reading is held
    assert flagged(data, "bad_thermometer") == wrong.tolist()


@both_families
def test_a_prt_that_is_wrong_throughout(family, tmp_path):
    simulated = recording(**family)
    simulated.telemetry[::5, THERMOMETERS] += 45
    data = load_damaged(write(simulated, tmp_path))
    assert worst(data, simulated.truth, "4") < 0.2  # it would be 0.7 K
    assert "PRT 1 is unusable" in data["4"].attrs["pathfinder_fallbacks"]


def test_without_coefficients_a_prt_that_stands_out_is_doubted(tmp_path):
    simulated = recording(**KLM)
    simulated.telemetry[::5, THERMOMETERS] += 45
    simulated.thermal[:] = 0
    data = load_damaged(write(simulated, tmp_path))
    assert "PRT 1 reads +2.6 K from the others" in data["4"].attrs["pathfinder_fallbacks"]
    assert len(flagged(data, "calibration_doubtful")) == 120


@both_families
@pytest.mark.parametrize(("words", "counts", "name"), [(SPACE_4, -40, "4"), (SPACE_1, 12, "1")])
def test_space_where_the_clamp_never_puts_it_is_not_used(family, words, counts, name, tmp_path):
    simulated = recording(**family)
    simulated.telemetry[:, words] += counts
    data = load_damaged(write(simulated, tmp_path))
    assert worst(data, simulated.truth, name) < 0.1
    assert len(flagged(data, "calibration_fallback")) == 120


@both_families
@pytest.mark.parametrize(
    ("words", "counts", "size"),
    [(TARGET_4, 90, r"1[01]\.\d+ K at the ICT"), (SPACE_4, 7, r"[67]\.\d counts at space")],
    ids=["target", "space"],
)
def test_a_disagreement_throughout_is_told_with_its_size(family, words, counts, size, tmp_path, capsys):
    simulated = recording(**family)
    simulated.telemetry[:, words] += counts
    path = write(simulated, tmp_path)
    with pytest.warns(UserWarning, match=f"thermal coefficients of channel 4.*{size}"):
        data = load(path)
    assert len(flagged(data, "calibration_doubtful")) == 120
    assert worst(data, simulated.truth, "5") < 0.1
    assert main(["check", str(path)]) == 1
    assert "thermal coefficients of channel 4" in capsys.readouterr().out


@pytest.mark.slow
@both_families
def test_coefficients_that_are_wrong_for_most_of_a_pass(family, tmp_path):
    simulated = recording(**family, lines=300)
    simulated.thermal[:240, 1] *= 1.1
    data = load_damaged(write(simulated, tmp_path))
    assert_true(data, simulated.truth)
    assert flagged(data, "bad_coefficients") == list(range(240))
    assert flagged(data, "bad_target_view") == flagged(data, "calibration_doubtful") == []


def test_two_levels_without_coefficients_are_both_doubted(tmp_path):
    simulated = recording(**KLM, lines=300)
    simulated.telemetry[:200, TARGET_4] += 90
    simulated.thermal[:] = 0
    data = load_damaged(write(simulated, tmp_path))
    assert "two steady levels" in data["4"].attrs["pathfinder_fallbacks"]
    assert len(flagged(data, "calibration_doubtful")) == 300


@pytest.mark.slow
def test_coefficients_that_noaa_has_freed_of_sunlight_raise_no_alarm(tmp_path):
    sunlit, shaded = recording(**KLM, lines=2400, event_minute=8), recording(**KLM, lines=2400)
    sunlit.thermal[:] = shaded.thermal
    assert_true(load(write(sunlit, tmp_path)), sunlit.truth, kelvin=0.3)


@pytest.mark.slow
@both_families
@pytest.mark.parametrize("noise_lines", [300, 700])
def test_random_telemetry_at_both_ends_leaves_the_rest_as_it_was(family, noise_lines, tmp_path):
    """The sync words and the pixels are sound here, so that only calibration can tell the noise."""
    simulated = recording(**family, lines=2000)
    ends = np.r_[:noise_lines, 2000 - noise_lines : 2000]
    simulated.telemetry[ends, 17:102] = np.random.default_rng(0).integers(0, 1024, (len(ends), 85))
    data = load_damaged(write(simulated, tmp_path))
    sound = others(ends, 2000)
    assert_true(data, simulated.truth, sound, kelvin=0.06)
    assert not data["quality_flags"].values[sound].any()


@pytest.mark.slow
@both_families
@pytest.mark.parametrize(("words", "counts"), [(TARGET_4, 30), (THERMOMETERS, 50)], ids=["target", "thermometers"])
def test_a_drift_that_sunlight_cannot_explain_fails_the_check(family, words, counts, tmp_path):
    simulated = recording(**family, lines=1800)
    samples = simulated.telemetry[:, words]
    samples += (np.linspace(0, counts, 1800)[:, np.newaxis] * (samples > 50)).astype(samples.dtype)
    path = write(simulated, tmp_path)
    data = load_damaged(path)
    assert worst(data, simulated.truth, "4") > 2
    assert 1799 in flagged(data, "calibration_doubtful")
    assert main(["check", str(path)]) == 1


@pytest.mark.slow
@both_families
@pytest.mark.parametrize(
    ("words", "counts", "subject"),
    [
        (THERMOMETERS, 200, "the PRTs have"),
        (THERMOMETERS, 40, "the PRTs have"),
        (TARGET_4, 20, "the view of the ICT has"),
        (SPACE_4, -8, "the view of space has"),
    ],
)
def test_a_jump_without_coefficients_leaves_both_sides_in_doubt(family, words, counts, subject, tmp_path):
    simulated = recording(**family, lines=900)
    samples = simulated.telemetry[270:, words]
    samples[samples > 50] += counts
    simulated.thermal[:] = 0
    data = load_damaged(write(simulated, tmp_path), names=["4", "uncertainty_4", "quality_flags"])
    assert f"{subject} two steady levels" in data["4"].attrs["pathfinder_fallbacks"]
    assert len(flagged(data, "calibration_doubtful")) == 900
    assert (np.abs(data["4"] - simulated.truth["4"]) < 3 * data["uncertainty_4"]).all()


def test_a_jump_of_the_zero_of_all_counts_is_no_second_level(tmp_path):
    simulated = recording(**KLM, lines=900)
    for words in (SPACE_4, TARGET_4):
        simulated.telemetry[270:, words] -= 6
    simulated.thermal[:] = 0
    assert not flagged(load_damaged(write(simulated, tmp_path)), "calibration_doubtful")
