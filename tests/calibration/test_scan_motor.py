"""Noise from the scan motor is masked, and sound pixels are spared."""

import dask
import numpy as np
import pytest
from support import CHANNELS, flagged, load, load_damaged, recording

from satpy_avhrr_pathfinder.calibration.scan_motor import (
    local_deviation,
    noisy_pixels,
    split_window_percent,
    suspect_lines,
)
from satpy_avhrr_pathfinder.simulation import Form, write


def noisy(platform, start):
    simulated = recording(platform=platform, start=start)
    simulated.counts[40:60, 300:] = np.random.default_rng(0).integers(100, 800, (20, 109, 5))
    return simulated


@pytest.mark.slow
@pytest.mark.parametrize(
    ("platform", "start"),
    [
        ("NOAA-14", "2001-10-18T20:00"),
        ("NOAA-15", "2000-07-10T05:00"),
        ("NOAA-15", "2019-08-01"),
        ("NOAA-16", "2003-09-17T08:00"),
        ("NOAA-16", "2005-09-15"),
        ("NOAA-17", "2010-02-12"),
    ],
)
def test_noise_is_masked_from_the_first_trouble_on(platform, start, tmp_path):
    with dask.config.set({"array.chunk-size": 40 * 409 * 4}):  # a block ends where the noise starts
        data = load_damaged(write(noisy(platform, start), tmp_path))
    for name in data.keys() & set(CHANNELS) - {"3a"}:
        masked = data[name].isnull().values
        assert masked[40:60, 300:].mean() > 0.98
        assert masked.sum() == masked[39:61, 299:].sum()
    assert flagged(data, "scan_motor_noise") == list(range(39, 61))


@pytest.mark.parametrize(("platform", "start"), [("NOAA-16", "2003-09-16T23:00"), ("NOAA-19", "2019-08-01")])
def test_an_instrument_without_trouble_is_not_tested(platform, start, tmp_path):
    channel = load(write(noisy(platform, start), tmp_path), ["4"])["4"]
    assert channel.notnull().all()
    assert "scan_motor_noise" not in channel.attrs


def test_a_sound_file_of_a_troubled_instrument_gives_no_warning(tmp_path):
    simulated = recording(platform="NOAA-16", start="2004-04-01")
    channel = load(write(simulated, tmp_path), ["4"])["4"]
    assert channel.notnull().all()
    assert channel.attrs["pathfinder_repairs"] == ""
    assert channel.attrs["scan_motor_noise"].startswith("tested")
    subset = write(simulated, tmp_path, Form(bits=16, channels=(4, 5), archive_header=True))
    assert load(subset, ["4"])["4"].attrs["scan_motor_noise"].startswith("not tested")


@pytest.mark.slow
def test_single_pixels_are_found_as_without_the_screen(tmp_path):
    lines, columns = [0, 17, 39, 40, 77, 119], [0, 408, 5, 200, 201, 33]
    odd_counts, data = np.array([700, 100, 500, 300, 800]), {}
    for start in ("2010-02-11", "2010-02-12"):  # the day before the first trouble shows the pixels unmasked
        simulated = recording(platform="NOAA-17", start=start)
        simulated.counts[lines, columns] = np.random.default_rng(1).integers(0, 50, (6, 5)) + odd_counts
        with dask.config.set({"array.chunk-size": 40 * 409 * 4}):
            data[start] = (load if start.endswith("11") else load_damaged)(write(simulated, tmp_path))
    expected = noisy_pixels(*(data["2010-02-11"][name].values for name in "1245"))
    assert expected[lines, columns].all()
    np.testing.assert_array_equal(data["2010-02-12"]["4"].isnull(), expected)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*thermal coefficients of channel")  # the simulated ones do not suit real views
def test_real_noaa_18_pixels_are_spared(samples, tmp_path, figure):
    frames = np.fromfile(samples / "noaa18-hrpt-30-frames.raw16", ">u2").reshape(30, -1)
    simulated = recording(platform="NOAA-17", start="2010-06-01", kind="HRPT", lines=30)
    simulated.telemetry[:], simulated.counts[:] = frames[:, :103], frames[:, 750:10990].reshape(30, 2048, 5)
    data = load(write(simulated, tmp_path), ["1", "2", "4", "5", "quality_flags"])
    assert data["4"].attrs["scan_motor_noise"].startswith("tested")
    assert flagged(data, "scan_motor_noise") == []

    full = [data[name].values for name in "1245"]
    assert np.isfinite(full).all()
    like_gac = [values[::3, :2045].reshape(10, 409, 5)[..., :4].mean(axis=-1) for values in full]
    for channels in (full, like_gac):
        figure("largest deviation of 100 (T4 - T5) / T5", np.max(local_deviation(split_window_percent(*channels[2:]))))
        assert not noisy_pixels(*channels).any()
        suspect = suspect_lines(*channels[2:], np.ones(len(channels[0]), dtype=bool))
        figure("share of inner lines that need the full test", suspect[1:-1].mean())
