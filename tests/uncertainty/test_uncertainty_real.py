"""The uncertainties on the real telemetry of NOAA-17, and on the real TIROS-N file."""

import numpy as np
import pytest
import real
from support import load, saved

from satpy_avhrr_pathfinder.swath.granule import open_granule
from satpy_avhrr_pathfinder.swath.options import check_options
from satpy_avhrr_pathfinder.uncertainty.budget import line_uncertainty
from satpy_avhrr_pathfinder.uncertainty.propagation import pixel_uncertainty

pytestmark = pytest.mark.filterwarnings("ignore::satpy_avhrr_pathfinder.Level1bWarning")

THERMAL = ("3b", "4", "5")
RECORD_BYTES = 4608
#: Worked out apart from this code for the orbit of 01:29. First the Allan deviation of a sample, in counts.
ALLAN_COUNTS = {"3b": 0.52, "4": 0.29, "5": 0.43}
#: Then, in kelvin at these scenes: one count, the noise of views averaged over 51 lines, and 0.1 K of the target.
SCENES_K = (300, 260, 220)
ONE_COUNT_K = {"3b": (0.102, 0.54, 5.5), "4": (0.119, 0.163, 0.280), "5": (0.116, 0.158, 0.260)}
MEAN_VIEWS_K = {"3b": (0.004, 0.010, 0.13), "4": (0.002, 0.002, 0.003), "5": (0.003, 0.002, 0.004)}
TARGET_K = {"3b": (0.109, 0.082, 0.059), "4": (0.108, 0.078, 0.052), "5": (0.108, 0.080, 0.056)}


@pytest.fixture(scope="module")
def orbit(samples, tmp_path_factory):
    return real.noaa_17(samples, "0129", tmp_path_factory.mktemp("noaa17"))


@pytest.mark.slow
def test_noaa_17_has_the_magnitudes_that_its_views_imply(orbit, figure):
    calibration = open_granule(orbit, check_options({})).calibration
    scenes_k = np.tile(np.float32(SCENES_K), (len(calibration.table.lines), 1))
    for channel in THERMAL:
        terms = line_uncertainty(calibration, channel, stored_bits=10)
        parts = {name: pixel_uncertainty(scenes_k, terms.response, part) for name, part in terms.parts.items()}
        median = {name: np.nanmedian(values, axis=0) for name, values in parts.items()}
        figure(f"channel {channel}: independent, structured, common (K)", list(median.values()))

        # Four samples of white noise, averaged and rounded again, are the least that a GAC pixel can have.
        white_k = np.multiply(ONE_COUNT_K[channel], np.sqrt(ALLAN_COUNTS[channel] ** 2 / 4 + 1 / 12))
        assert (white_k < median["independent"]).all()
        assert (median["independent"] < 1.15 * white_k).all()
        if channel == "3b":  # its views settle slowly, which counts for most in cold scenes
            assert (median["common"] > TARGET_K[channel]).all()
            assert median["common"][0] < 0.13
        else:
            np.testing.assert_allclose(median["common"], np.hypot(TARGET_K[channel], 0.1), rtol=0.03)
            assert (median["structured"] > MEAN_VIEWS_K[channel]).all()
            assert median["structured"].max() < 0.03


@pytest.mark.slow
@pytest.mark.parametrize("minutes", [3, 10])
def test_short_windows_of_noaa_17_agree_with_the_whole_orbit(orbit, minutes, tmp_path, figure):
    """Sunlight strikes the target from minute 23. Channel 3b is off from minute 34 to 85."""
    whole, contents, lines = load(orbit, THERMAL), orbit.read_bytes(), 120 * minutes
    names = [f"uncertainty_structured_{channel}" for channel in THERMAL]
    errors_k, stated_k = [], []
    for first in (120 * minute for minute in (0, 16, 20, 23, 26, 30, 45, 75, 100)):
        records = contents[RECORD_BYTES * (1 + first) :][: RECORD_BYTES * lines]
        window = load(saved(tmp_path, contents[:RECORD_BYTES] + records), [*THERMAL, *names])
        same = np.isin(whole["4"]["acq_time"], window["4"]["acq_time"])
        errors_k.append([window[channel].values[:, 0] - whole[channel].values[same, 0] for channel in THERMAL])
        stated_k.append([window[name].values[:, 0] for name in names])
    errors_k, stated_k = np.abs(np.hstack(errors_k)), np.hstack(stated_k)
    shares = np.sum(errors_k < 2 * stated_k, axis=1) / np.isfinite(errors_k).sum(axis=1)
    figure("share covered, and largest difference (K), in 3b, 4, 5", [shares, np.nanmax(errors_k, axis=1)])
    assert shares.min() > 0.98


def test_a_line_of_tiros_n_channel_3_shares_over_half_a_kelvin(tiros_n, figure):
    data = load(tiros_n, ["uncertainty_structured_3", "uncertainty_structured_4"])
    figure("median in 3 and 4 (K)", [np.nanmedian(data[name]) for name in sorted(data)])
    assert np.nanmedian(data["uncertainty_structured_3"], axis=1).min() > 0.5
    assert np.nanmedian(data["uncertainty_structured_4"]) < 0.15


def test_the_noise_of_tiros_n_channel_3_is_that_of_its_picture(tiros_n, figure):
    """Channel 4 takes out the scene. The views scatter by 30 counts, but in a way that four samples mostly cancel."""
    data = load(tiros_n, ["3", "4", "uncertainty_independent_3"])
    warm = (data["4"].values[1:] > 260) & (data["4"].values[:-1] > 260)
    steps_k = np.diff(data["3"].values - data["4"].values, axis=0)
    ratio = np.nanstd((steps_k / data["uncertainty_independent_3"].values[1:])[warm]) / np.sqrt(2)
    figure("scatter over stated, and pixels", [ratio, warm.sum()])
    assert ratio == pytest.approx(1, abs=0.2)
