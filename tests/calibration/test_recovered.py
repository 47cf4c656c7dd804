"""The Pathfinder calibration of EPS files, from counts and views that are recovered from their coefficients."""

import numpy as np
import pytest
from real import noaa_17_recording
from support import flagged, load, load_damaged, patched, recording, run, saved

from satpy_avhrr_pathfinder import Level1bWarning, diagnose
from satpy_avhrr_pathfinder.simulation import EpsForm, encode_eps, write, write_eps
from satpy_avhrr_pathfinder.simulation.instrument import Change

CHANNELS = ["1", "2", "3a", "3b", "4", "5"]
#: The offsets of the first record of a GAC product, of channel 4's a0 in a record, and the length of a record.
FRONT, A0_OF_4, RECORD = 3874, 5178 + 28, 6160


def both_thirds():
    return recording(lines=60, lines_3a=(0, 30))


@pytest.mark.parametrize(
    "form", [EpsForm(), EpsForm(truncated=True), EpsForm(coefficient_set=1), EpsForm(block_lines=55)], ids=repr
)
def test_the_counts_are_recovered_exactly(form, tmp_path):
    """The writer uses irradiances with more digits than it stores, which in 3a makes more than a count."""
    simulated = both_thirds()
    ours, stored = (
        load(path, CHANNELS, "counts") for path in (write_eps(simulated, tmp_path, form), write(simulated, tmp_path))
    )
    for name in CHANNELS:
        np.testing.assert_array_equal(ours[name], stored[name], err_msg=name)


@pytest.mark.parametrize("wraps", [True, False])
def test_channel_3a_beyond_the_range_of_its_word(wraps, tmp_path):
    simulated = recording(platform="NOAA-17", lines=20, lines_3a=(0, 20))
    simulated.counts[:, 100:110, 2] = 1000
    path = write_eps(simulated, tmp_path, EpsForm(wraps=wraps))
    counts, uncertainty = load(path, ["3a"], "counts")["3a"], load(path, ["uncertainty_3a"])["uncertainty_3a"]
    assert ((counts[:, 100:110] == 1000) == wraps).all()
    assert uncertainty.isnull().sum() == (0 if wraps else 200)


@pytest.mark.slow
def test_a_sunlit_pass_as_eps_agrees_with_the_same_as_klm(tmp_path, figure):
    simulated = recording(lines=4200, event_minute=15)
    sunlit, names = np.abs(simulated.truth["lag_k"]) > 0.01, ["3b", "4", "5"]
    as_klm = load(write(simulated, tmp_path), names)
    path = write_eps(simulated, tmp_path, EpsForm(block_lines=55))
    as_eps, delivered = load(path, [*names, "uncertainty_4"]), load(path, ["4"], "*")
    for name in names:
        difference_k = np.abs(as_eps[name].values - as_klm[name].values)
        figure(f"channel {name} outside sunlight (K)", difference_k[~sunlit].max())
        figure(f"channel {name} in sunlight (K)", difference_k[sunlit].max())
        assert difference_k.max() < 0.04
        assert as_eps[name].attrs["pathfinder_corrections"] == "pathfinder_gain_smoothing pathfinder_nonlinearity"
    assert np.abs(delivered["4"].values - simulated.truth["4"]).max() > 0.5
    assert (np.abs(as_eps["4"].values - simulated.truth["4"]) < as_eps["uncertainty_4"].values).all()


def test_the_solar_slopes_replace_the_files_and_the_zero_is_the_tables(tmp_path):
    simulated = recording(lines=60, dark_offset=0.0)
    data = load(write_eps(simulated, tmp_path), ["1", "uncertainty_1"])
    np.testing.assert_allclose(data["1"], simulated.truth["1"], atol=1e-3)
    assert data["1"].attrs["pathfinder_corrections"] == "pathfinder_degradation"
    assert "no view of space: the zero level is the tabulated one" in data["1"].attrs["pathfinder_fallbacks"]
    assert data["uncertainty_1"].notnull().all()


def test_the_nonlinearity_is_never_applied_twice(tmp_path):
    path = write_eps(both_thirds(), tmp_path)
    bent = load(path, ["4"], "*", ("pathfinder_nonlinearity",))["4"]
    np.testing.assert_array_equal(bent, load(path, ["4"], "*")["4"])
    assert bent.attrs["pathfinder_corrections"] == ""


def test_a_users_constants_act_as_on_a_klm_file(tmp_path):
    simulated = both_thirds()
    own = {"NOAA-19": {"4": {"space_radiance": -4.0}, **{f"prt{number}": {"d0": 277.0} for number in (1, 2, 3, 4)}}}
    as_eps, as_klm = (
        load(path, ["4"], coefficients=own) for path in (write_eps(simulated, tmp_path), write(simulated, tmp_path))
    )
    np.testing.assert_allclose(as_eps["4"], as_klm["4"], atol=0.03)
    assert np.abs(as_eps["4"].values - simulated.truth["4"]).max() > 0.3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("form", "cause", "status"),
    [(EpsForm(coefficient_set=None), "are unfilled", 0), (EpsForm(coefficient_error=0.01), "do not turn", 1)],
    ids=["unfilled", "not those applied"],
)
def test_a_file_that_does_not_prove_the_inversion_stays_as_delivered(form, cause, status, tmp_path):
    simulated = both_thirds()
    expected = load(write_eps(simulated, tmp_path), CHANNELS, "*")
    path = write_eps(simulated, tmp_path, form)
    delivered = load(path, [*CHANNELS, "quality_flags"], "*")  # nothing is amiss until corrections are asked for
    assert flagged(delivered, "bad_coefficients") == []
    names = [*CHANNELS, *(f"uncertainty_{name}" for name in CHANNELS)]
    for how in ({}, {"calibration": "*", "calib_mode": "pathfinder"}):
        with pytest.warns(Level1bWarning, match=f"{cause}.*stay as delivered.*NOAA's FRAC and GAC") as caught:
            data = load(path, names, **how)
        assert len(caught) == 1
        for name in CHANNELS:
            np.testing.assert_array_equal(data[name], expected[name])
            np.testing.assert_array_equal(delivered[name], expected[name])
            assert data[name].attrs["pathfinder_corrections"] == ""
            assert data[name].attrs["calib_coeffs_version"] == "level1b"
            assert "the counts cannot be recovered" in data[name].attrs["pathfinder_fallbacks"]
            error, uncertainty = np.abs(data[name].values - simulated.truth[name]), data[f"uncertainty_{name}"].values
            np.testing.assert_array_equal(np.isnan(uncertainty), np.isnan(error))
            assert not (error > uncertainty).any()
    assert load_damaged(path, names=["4"], calibration="counts")["4"].isnull().all()
    assert run("check", path) == status


@pytest.mark.slow
def test_the_uncertainty_of_delivered_values_covers_the_sunlight_in_them(tmp_path):
    simulated = recording(lines=1200, event_minute=5)
    names = ["3b", "4", "uncertainty_structured_3b", "uncertainty_structured_4"]
    data = load_damaged(write_eps(simulated, tmp_path, EpsForm(coefficient_set=None)), names=names)
    for name in ("3b", "4"):
        error_k, uncertainty_k = (
            np.abs(data[name].values - simulated.truth[name]),
            data[f"uncertainty_structured_{name}"].values,
        )
        assert error_k.max() > 0.5
        assert (error_k < 2 * uncertainty_k).all()
        assert uncertainty_k[600, 0] > 2 * uncertainty_k[0, 0]


@pytest.mark.parametrize("lines", [[37], list(range(51, 54))], ids=str)
def test_wrong_coefficients_on_a_few_lines_cost_only_their_correction(lines, tmp_path):
    simulated = recording(lines=240)
    data = encode_eps(simulated)
    for line in lines:
        offset = FRONT + RECORD * line + A0_OF_4
        data = patched(data, offset, (int.from_bytes(data[offset : offset + 4]) + 1_300_000).to_bytes(4))
    loaded = load_damaged(saved(tmp_path, data))
    assert flagged(loaded, "bad_coefficients") == lines
    assert f"cannot be recovered on {len(lines)} lines" in loaded["4"].attrs["pathfinder_fallbacks"]
    np.testing.assert_allclose(loaded["4"], simulated.truth["4"], atol=0.05)


def test_coefficients_without_the_nonlinearity_are_not_taken_for_views(tmp_path):
    simulated = both_thirds()
    simulated.thermal[:, 1, 2] = 0
    path = write_eps(simulated, tmp_path)
    data = load_damaged(path, names=["4", "5"])
    assert "nonlinearity of channel 4" in data["4"].attrs["pathfinder_repairs"]
    assert [bool(data[name].attrs["pathfinder_corrections"]) for name in "45"] == [False, True]
    np.testing.assert_array_equal(data["4"], load_damaged(path, names=["4"], calibration="*")["4"])


def test_without_prts_the_delivered_values_are_given(tmp_path):
    simulated = both_thirds()
    simulated.telemetry[:, 17:20] = 0
    data = load_damaged(write_eps(simulated, tmp_path), names=["4", "uncertainty_4"])
    assert data["4"].attrs["pathfinder_corrections"] == ""
    assert "no usable telemetry" in data["4"].attrs["pathfinder_fallbacks"]
    assert (np.abs(data["4"].values - simulated.truth["4"]) < data["uncertainty_4"].values).all()


def test_the_same_scans_as_eps_and_as_klm_are_taken_from_the_file_with_views(tmp_path):
    simulated = recording(lines=240)
    paths = write_eps(simulated.take(slice(180)), tmp_path), write(simulated.take(slice(120, None)), tmp_path)
    data = load(paths, ["1", "4"])
    np.testing.assert_allclose(data["4"], simulated.truth["4"], atol=0.05)
    np.testing.assert_array_equal(data["1"][120:], load(paths[1], ["1"])["1"])


def test_diagnose_has_the_gain_but_no_noise(tmp_path):
    simulated = recording()
    health = diagnose(write_eps(simulated, tmp_path)).sel(channel="4")
    np.testing.assert_allclose(health["gain"], simulated.truth["gain_4"], rtol=5e-4)
    assert health["nedt"].isnull()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::satpy_avhrr_pathfinder.Level1bWarning")
def test_noaas_real_coefficients_give_what_the_real_views_do(samples, tmp_path, figure):
    """The radiances are made with the coefficients of a real NOAA-17 orbit, whose slope of 3b NOAA held in sunlight."""
    real, names = noaa_17_recording(samples, "0002"), ["3b", "4", "5"]
    real.counts[:, :, 2:] = 900, 700, 700  # 280, 255 and 249 K
    by_views = load(write(real, tmp_path), [*names, "quality_flags"])
    recovered = load(write_eps(real, tmp_path), names)
    sunlit = np.isin(np.arange(len(real.time)), flagged(by_views, "sunlit_target"))
    for name in names:
        difference_k = (recovered[name].values - by_views[name].values)[:, 0]
        for where, lines in (("outside", ~sunlit), ("in", sunlit)):
            rms_k = np.sqrt(np.nanmean(difference_k[lines] ** 2))
            figure(f"channel {name} {where} sunlight, rms (K)", rms_k)
            assert rms_k < 0.06


@pytest.mark.slow
def test_a_real_dip_of_the_zero_level_is_followed(tmp_path):
    simulated = recording(lines=720, changes=(Change("bump", 3.0, 0.7, space_counts=-3.0),))
    data = load(write_eps(simulated, tmp_path), ["3b"])
    np.testing.assert_allclose(data["3b"], simulated.truth["3b"], atol=0.2)


def test_the_missing_views_are_not_taken_for_views_without_noise(tmp_path):
    simulated, name = recording(), "uncertainty_independent_3b"
    assumed, measured = (load(writer(simulated, tmp_path), [name])[name].median() for writer in (write_eps, write))
    assert assumed > measured
