"""A file's own coefficients: what their producer assumed, which of them are used, and what stands in for the rest."""

from dataclasses import replace

import numpy as np
import pytest
from support import KLM, POD, assert_true, flagged, load, load_damaged, patched, recording, saved, worst

from satpy_avhrr_pathfinder.simulation import Form, write

#: Words of the telemetry.
PRTS, ICT_3B, ICT_4, SPACE_4 = np.s_[17:20], np.s_[22:52:3], np.s_[23:52:3], np.s_[55:102:5]
#: Bytes of a KLM header: channel 1's irradiance and width, and channel 4's wavenumber and two band constants.
SOLAR_BAND_1, BAND_4 = 256, 292
NONLINEARITY = {"calibration": "*", "modifiers": ("pathfinder_nonlinearity",)}


def with_header(simulated, folder, offset, numbers):
    path = write(simulated, folder)
    return saved(folder, patched(path.read_bytes(), offset, np.array(numbers, ">i4").tobytes()), path.name)


@pytest.mark.slow
@pytest.mark.parametrize(
    "starts",
    [("1987-10-15T23:55", "1987-10-16T00:05"), ("1986-11-06T23:55", "1986-11-07T00:05")],
    ids=["to zero", "from zero"],
)
def test_each_file_of_a_run_has_its_own_space_radiance(starts, tmp_path):
    """NOAA changed that of NOAA-9 on these days (Rao 1993, table 3)."""
    first, second = (recording(platform="NOAA-9", start=start) for start in starts)
    data = load([write(first, tmp_path), write(second, tmp_path)], adjust_clock_drift=False)
    assert flagged(data, "bad_coefficients") == []
    for simulated, lines in ((first, slice(120)), (second, slice(120, None))):
        assert_true({name: dataset[lines] for name, dataset in data.items()}, simulated.truth)


def test_each_file_of_a_run_has_its_own_band(tmp_path):
    """The second file's coefficients are made with another wavenumber, which its header names."""
    first, second = recording(**KLM, start="2010-06-21T11:00"), recording(**KLM, start="2010-06-21T11:05")
    band = second.constants.bands["4"]
    other = replace(band, wavenumber_cm1=band.wavenumber_cm1 + 12)
    second.thermal[:, 1] *= other.radiance(288.0) / band.radiance(288.0)
    paths = [write(first, tmp_path), with_header(second, tmp_path, BAND_4, [1000 * other.wavenumber_cm1])]
    assert load(paths, ["4"])["4"].attrs["pathfinder_repairs"] == ""


@pytest.mark.parametrize(
    "spoil",
    [lambda a: 0.2 * a, lambda a: 11 * a, lambda a: a + np.array([40, 0, 0])],
    ids=["too flat", "too steep", "space is warm"],
)
def test_thermal_coefficients_that_are_absurd_throughout_give_nan(spoil, tmp_path):
    simulated = recording(**KLM)
    simulated.thermal[:, 1] = spoil(simulated.thermal[:, 1])
    assert load_damaged(write(simulated, tmp_path), names=["4"], calibration="*")["4"].isnull().all()


def test_a_gain_far_from_its_neighbours_gives_nan(tmp_path):
    simulated = recording(**KLM)
    simulated.thermal[30:33, 1] *= 1.7
    delivered = load_damaged(write(simulated, tmp_path), names=["4"], calibration="*")["4"]
    assert np.flatnonzero(delivered.isnull().any("x")).tolist() == [30, 31, 32]


@pytest.mark.parametrize("factor", [1.02, 1.7])
def test_wrong_coefficients_on_most_lines_do_not_condemn_the_sound_ones(factor, tmp_path):
    simulated = recording(**KLM)
    simulated.thermal[40:, 1] *= factor
    data = load_damaged(write(simulated, tmp_path), calibration="*")
    assert flagged(data, "bad_coefficients") == [*range(40, 120)]
    assert np.flatnonzero(data["4"].isnull().any("x")).tolist() == [*range(40, 120)] * (factor > 1.5)


def test_without_telemetry_an_odd_gain_is_flagged_and_replaced(tmp_path):
    simulated = recording(**KLM)
    simulated.telemetry[:, ICT_4] = simulated.telemetry[:, SPACE_4] = 0
    simulated.thermal[70:75, 1] *= 1.2
    data = load_damaged(write(simulated, tmp_path))
    assert flagged(data, "bad_coefficients") == [*range(70, 75)]
    assert worst(data, simulated.truth, "4") < 0.1


def test_without_its_ict_3b_still_takes_its_zero_from_space(tmp_path):
    """NOAA's real coefficients miss space by up to three counts, which is kelvins in a cold scene."""
    simulated = recording(**KLM)
    simulated.telemetry[:, ICT_3B] = 0
    simulated.thermal[:, 0, 0] += 2 * simulated.thermal[:, 0, 1]
    assert worst(load_damaged(write(simulated, tmp_path)), simulated.truth, "3b") < 0.2


def test_the_nonlinearity_alone_needs_no_prts(tmp_path):
    """The ICT is 10 K warmer than usual here, which the file's coefficients and its view show as well as the PRTs."""
    simulated = recording(**POD)
    intercept, gain, _ = simulated.thermal[:, 1].T
    simulated.telemetry[:, ICT_4] = np.rint((simulated.constants.bands["4"].radiance(298.0) - intercept) / gain)[
        :, None
    ]
    readings = simulated.telemetry[:, PRTS]
    readings[readings > 50] += 195
    results = []
    for lost in (np.s_[:0], PRTS, ICT_4):
        simulated.telemetry[:, lost] = 0
        results.append(load_damaged(write(simulated, tmp_path), names=["4"], **NONLINEARITY)["4"])
    measured, implied, nominal = results
    np.testing.assert_allclose(implied, measured, atol=0.03)
    assert "from the file's coefficients" in implied.attrs["pathfinder_fallbacks"]
    assert worst({"4": nominal}, simulated.truth, "4") < 0.05
    assert "nominal" in nominal.attrs["pathfinder_fallbacks"]


def test_the_nonlinearity_is_not_applied_twice_to_a_pod_satellite_in_aapps_format(tmp_path):
    simulated = recording(platform="NOAA-14", kind="HRPT", lines=20)
    counts = np.array([[0.0], [500.0], [1000.0]])
    for index, channel in enumerate(("3b", "4", "5")):
        intercept, gain, _ = simulated.thermal[:, index].T
        points = simulated.constants.nonlinearity[channel].radiance(intercept + gain * counts)
        simulated.thermal[:, index] = np.linalg.solve(np.vander(counts[:, 0], increasing=True), points).T
    data = load(write(simulated, tmp_path, Form(aapp_order="<")), ["4"], **NONLINEARITY)
    assert worst(data, simulated.truth, "4") < 0.1


@pytest.mark.parametrize(
    "numbers", [[0, 0, 0], [833_000, 1_000_000, 1_000_000], [927_924, 2_000_000, 1_000_000]], ids=str
)
def test_implausible_band_constants_give_way_to_the_table(numbers, tmp_path):
    simulated = recording(**KLM)
    data = load(with_header(simulated, tmp_path, BAND_4, numbers), ["4"], "*")
    assert worst(data, simulated.truth, "4") < 0.05
    assert "no plausible band constants" in data["4"].attrs["pathfinder_fallbacks"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("column", "value"),
    [([0, 1], [0.001, 0]), (0, 0.9), (2, 0.0), (2, 5.0), (1, 3.0), (1, -30.0), (4, 20)],
    ids=["no slope", "slope", "no high slope", "high slope", "zero below 0", "zero above 150", "break"],
)
def test_absurd_solar_coefficients_give_nan(column, value, tmp_path):
    simulated = recording(**KLM)
    simulated.solar[30:33, 0, column] = value
    data = load_damaged(write(simulated, tmp_path), names=["1", "quality_flags"], calibration="*")
    assert flagged(data, "bad_coefficients") == np.flatnonzero(data["1"].isnull().any("x")).tolist() == [30, 31, 32]


@pytest.mark.slow
@pytest.mark.parametrize(("numbers", "factor"), [([0, 0], 1), ([9000, 79], 1), ([1300, 78], 1300 / 1269)], ids=str)
def test_solar_radiance_takes_the_headers_band_if_it_is_plausible(numbers, factor, tmp_path):
    simulated = recording(**KLM)
    tabulated = load(write(simulated, tmp_path), ["1"], "radiance")["1"]
    radiance = load(with_header(simulated, tmp_path, SOLAR_BAND_1, numbers), ["1"], "radiance")["1"]
    np.testing.assert_allclose(radiance, factor * tabulated, rtol=0.005)


def test_metop_c_without_a_band_in_its_header_borrows_that_of_metop_b(tmp_path):
    path = with_header(recording(platform="Metop-C"), tmp_path, SOLAR_BAND_1, [0, 0])
    radiance = load(path, ["1"], "radiance")["1"]
    assert radiance.notnull().all()
    assert "those of Metop-B" in radiance.attrs["pathfinder_fallbacks"]


def test_coefficients_are_not_compared_with_constants_of_the_users(tmp_path):
    warmer = {f"prt{number}": {"d0": 278.6} for number in (1, 2, 3, 4)}
    data = load(write(recording(**KLM), tmp_path), coefficients={"NOAA-19": warmer})
    assert flagged(data, "calibration_doubtful") == []
