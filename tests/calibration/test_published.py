"""Published figures, and test values that were computed apart from this code. docs/constants.md gives the sources."""

from itertools import groupby

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import load, recording, table

from satpy_avhrr_pathfinder.calibration.constants.instrument import instrument_constants
from satpy_avhrr_pathfinder.calibration.telemetry.space_count import fit_space_count, level_probabilities
from satpy_avhrr_pathfinder.platforms import PLATFORMS
from satpy_avhrr_pathfinder.simulation import write
from satpy_avhrr_pathfinder.validation import fit_band, radiance_table


def steady_recording(platform, prts):
    """Return ten LAC lines whose four PRTs read these counts."""
    simulated = recording(platform=platform, kind="LAC", lines=10)
    simulated.telemetry[:, 17:20] = np.array([*prts, 0] * 2)[:, np.newaxis]
    return simulated


def set_views(simulated, channel, space, ict):
    slot = {"3b": 2, "4": 3, "5": 4}[channel]
    simulated.telemetry[:, 52 + slot : 102 : 5], simulated.telemetry[:, 20 + slot : 52 : 3] = space, ict
    return slot


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*thermal coefficients of channel")  # they are not those of the views set here
@pytest.mark.parametrize("platform", PLATFORMS)
def test_thermal_test_values(platform, tmp_path):
    rows = [row for row in table("expected-thermal") if row["platform"] == platform]
    simulated = steady_recording(platform, [int(rows[0][f"prt{number}"]) for number in (1, 2, 3, 4)])
    for pixel, row in enumerate(rows):
        slot = set_views(simulated, row["channel"], int(row["space_count"]), int(row["ict_count"]))
        simulated.counts[:, pixel, slot] = int(row["earth_count"])
    path = write(simulated, tmp_path)
    kelvin, radiance = load(path), load(path, calibration="radiance", calib_mode="pathfinder")
    assert len(rows) >= 6
    for pixel, row in enumerate(rows):
        name = PLATFORMS[platform].label(row["channel"])
        assert kelvin[name].values[5, pixel] == pytest.approx(float(row["bt_K"]), abs=0.002)
        assert radiance[name].values[5, pixel] == pytest.approx(float(row["n"]), rel=2e-5)


@pytest.mark.parametrize("platform", PLATFORMS)
def test_solar_test_values(platform, tmp_path):
    rows = [row for row in table("expected-solar") if row["platform"] == platform]
    assert rows
    for (version, year), group in groupby(rows, lambda row: (row["version"], float(row["decimal_year"]))):
        start = np.datetime64(str(int(year)), "s") + np.timedelta64(round(year % 1 * 365.25 * 86400), "s")
        on_3a = (0, 10 * (PLATFORMS[platform].generation == 3))
        simulated = recording(platform=platform, start=str(start), lines=10, lines_3a=on_3a)
        simulated.counts[:, :, :3] = 3 * np.arange(409)[:, np.newaxis] % 1024
        cases = list(group)
        simulated.counts[:, : len(cases), :3] = [[int(row["count"])] for row in cases]
        path = write(simulated, tmp_path)
        data = load(
            path, ["1", "2", "3a"], "*", ("pathfinder_degradation",), solar_coefficients=f"patmosx_{version[:4]}"
        )
        for pixel, row in enumerate(cases):
            channel = data[row["channel"]]
            if "placeholder" in channel.attrs["pathfinder_fallbacks"]:
                assert (row["channel"], platform) in {("3a", "NOAA-15"), ("3a", "NOAA-18"), ("3a", "NOAA-19")}
                continue
            albedo = channel.values[0, pixel] / channel.attrs["sun_earth_distance_correction_factor"]
            assert albedo == pytest.approx(float(row["albedo_percent"]), rel=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("platform", "channel", "percent_a_year"),
    [("NOAA-7", "1", 3.6), ("NOAA-7", "2", 4.3), ("NOAA-9", "1", 5.9), ("NOAA-9", "2", 3.5), ("NOAA-11", "1", 1.2)],
)
def test_rao_and_chen_degrade_as_their_abstract_says(platform, channel, percent_a_year, tmp_path):
    albedos = []
    for days in (200, 565):
        simulated = recording(
            platform=platform, start=str(PLATFORMS[platform].launch + np.timedelta64(days, "D")), lines=10
        )
        simulated.counts[:, :, :2] = 400
        data = load(write(simulated, tmp_path), [channel], solar_coefficients="rao_chen")[channel]
        albedos.append(data.values[0, 0] / data.attrs["sun_earth_distance_correction_factor"])
        assert data.attrs["calib_coeffs_version"] == "rao_chen"
    assert 100 * (1 - albedos[0] / albedos[1]) == pytest.approx(percent_a_year, abs=0.06)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::satpy_avhrr_pathfinder.Level1bWarning")
@pytest.mark.parametrize(
    ("platform", "channel", "rms_k"),
    [
        *[("NOAA-7", "4", 0.1), ("NOAA-7", "5", 0.1), ("NOAA-9", "4", 0.42), ("NOAA-9", "5", 0.16)],
        *[("NOAA-10", "4", 0.16), ("NOAA-11", "4", 0.15), ("NOAA-11", "5", 0.12), ("NOAA-12", "4", 0.22)],
        ("NOAA-12", "5", 0.12),
    ],
)
def test_noaas_older_correction_tables(platform, channel, rms_k, tmp_path, figure):
    """The tables give the true temperature less that from a straight line through zero radiance."""
    rows = [
        row for row in table("pod-temperature-corrections") if (row["platform"], row["channel"]) == (platform, channel)
    ]
    constants, errors_k = instrument_constants(PLATFORMS[platform]), []
    band, counts = constants.bands[channel], np.arange(1024)
    for ict_c in {row["ict_C"] for row in rows}:
        ict_k = 273.15 + float(ict_c or 10)
        readings = [round(np.interp(ict_k, item.temperature_k(counts), counts)) for item in constants.prts]
        simulated = steady_recording(platform, readings)
        simulated.counts[:, :1024, set_views(simulated, channel, 1000, 470)] = counts
        true_k = load(write(simulated, tmp_path), [channel])[channel].values[5, :990]
        correction_k = true_k - band.temperature_k(band.radiance(ict_k) * (1000 - counts[:990]) / 530)
        for row in rows:
            if row["ict_C"] == ict_c and not row["note"]:
                ours_k = np.interp(-float(row["scene_K"]), -true_k[:970], correction_k[:970])
                assert ours_k == pytest.approx(float(row["radiance_method_correction_K"]), abs=0.03)
                errors_k.append(ours_k - float(row["table_correction_K"]))
    figure("rms (K)", np.sqrt(np.mean(np.square(errors_k))))
    assert len(errors_k) >= 8
    assert np.sqrt(np.mean(np.square(errors_k))) < rms_k


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::satpy_avhrr_pathfinder.Level1bWarning")
def test_mitchells_table_2(tmp_path):
    levels = [20, *range(35, 46), 60]
    populations = {
        "1": [8, 1, 0, 0, 2, 3194, 46708, 9, 1, 0, 0, 0, 60],
        "2": [7, 1, 5, 2, 3, 16967, 32894, 3, 0, 0, 0, 0, 98],
    }
    simulated = recording(platform="NOAA-11", lines=4998)
    for slot, population in enumerate(populations.values()):
        shuffled = np.random.default_rng(0).permutation(np.repeat(levels, population))
        simulated.telemetry[:, 52 + slot : 102 : 5] = shuffled[:49_980].reshape(-1, 10)
    data = load(write(simulated, tmp_path), ["1", "2"])
    assert data["1"].attrs["space_count"] == pytest.approx(39.80, abs=0.01)  # the plain mean is 39.94
    assert data["1"].attrs["space_noise"] == pytest.approx(0.20, abs=0.01)
    assert data["2"].attrs["space_count"] == pytest.approx(39.60, abs=0.02)  # 39.66


def test_mitchells_digitisation_errors_are_reproduced_and_removed():
    levels, mean_errors, noise_errors = np.arange(35, 46), [], []
    for true in np.linspace(39.5, 40.5, 41):
        probability = level_probabilities(levels, true, 0.2)
        mean = levels @ probability
        mean_errors.append(mean - true)
        noise_errors.append(np.sqrt((levels - mean) ** 2 @ probability) - 0.2)
        fit = fit_space_count(np.repeat(levels, np.rint(50_000 * probability).astype(int)))
        assert fit.count == pytest.approx(true, abs=0.015)
        assert fit.noise == pytest.approx(0.2, abs=0.03)  # near a half, two levels hold nearly every sample
    assert np.abs(mean_errors).max() == pytest.approx(0.15, abs=0.01)  # his figure 1
    assert max(noise_errors) == pytest.approx(0.3, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("platform", [name for name in PLATFORMS if name != "Metop-C"])
def test_band_constants_match_the_spectral_responses(platform, samples):
    responses = pd.read_csv(samples / "srf" / f"{platform.lower()}.csv", dtype={"channel": str})
    for channel, band in instrument_constants(PLATFORMS[platform]).bands.items():
        rows = responses[responses["channel"] == channel]
        if (platform, channel) == ("NOAA-16", "3b"):  # it has a spurious floor
            rows = rows[rows["wavelength_um"].between(3.3, 4.15)]
        response = xr.DataArray(rows["response"].to_numpy(), {"wavelength": rows["wavelength_um"].to_numpy()})
        radiances = radiance_table(response)
        limit_k = {("TIROS-N", "3b"): 0.11, ("NOAA-14", "3b"): 0.075}.get((platform, channel), 0.045)
        assert np.abs(band.temperature_k(radiances.values) - radiances["temperature_k"].values).max() < limit_k
        assert fit_band(response)["worst_error_k"] < 0.02
