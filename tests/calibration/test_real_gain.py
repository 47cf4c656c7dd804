"""The smoothing of the gain on the three real orbits, whole, cut anywhere, and with real changes added.

``AVHRR_CUTS=1000:3000`` draws the cuts of those seeds, in place of the usual few.
"""

import os
import warnings
from dataclasses import dataclass

import numpy as np
import pytest
import real
from support import computed, flagged

from satpy_avhrr_pathfinder import open_scene
from satpy_avhrr_pathfinder.calibration.gain.fourier import filter_orbits
from satpy_avhrr_pathfinder.calibration.gain.smoothing import smooth_gain
from satpy_avhrr_pathfinder.calibration.telemetry.onboard import gain_in_kelvin
from satpy_avhrr_pathfinder.series import running_mean
from satpy_avhrr_pathfinder.simulation import write
from satpy_avhrr_pathfinder.simulation.trials import random_change
from satpy_avhrr_pathfinder.swath.granule import open_granule
from satpy_avhrr_pathfinder.swath.options import check_options

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::satpy_avhrr_pathfinder.Level1bWarning")]

THERMAL, CUTOFF_S = ("3b", "4", "5"), 900.0
#: The minute at which the main event of each orbit begins, and its length as far as 3b is on.
EVENTS = {"0002": (9.3, 11), "0129": (23.3, 11), "NOAA-16": (76.5, 20)}


@dataclass
class Orbit:
    """A file, and its telemetry with the gain in kelvin."""

    path: object
    seconds: np.ndarray
    ict_k: np.ndarray
    measured_k: dict
    scales_k: dict
    smooth_k: dict


@pytest.fixture(scope="module")
def orbits(samples, tmp_path_factory):
    result = {}
    for name in EVENTS:
        path = write(real.orbit(samples, name), tmp_path_factory.mktemp("orbit"))
        calibration = open_granule(path, check_options({})).calibration
        seconds, ict_k = calibration.table.seconds, calibration.onboard.prts.read_k
        measured_k, scales_k = gain_in_kelvin(calibration.onboard, calibration.constants)
        smooth_k = smooth_gain(seconds, measured_k, ict_k, CUTOFF_S).gain_k
        result[name] = Orbit(path, seconds - seconds[0], ict_k, measured_k, scales_k, smooth_k)
    return result


def one_column(path, names, **options):
    scene = open_scene(path, **options)
    scene.load([*names, "quality_flags"], calibration="pathfinder")
    flags = scene["quality_flags"].compute()
    del scene["quality_flags"]
    return {name: data[:, 0] for name, data in computed(scene[:, :1]).items()} | {"quality_flags": flags}


@pytest.mark.parametrize("smoothing", ["model", "fourier"])
@pytest.mark.parametrize("name", EVENTS)
def test_a_sound_orbit_has_no_doubt(orbits, name, smoothing):
    """The samples lack a few lines, which is rightly told. That of NOAA-16 lacks channels 4 and 5 too."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        data = one_column(orbits[name].path, list(orbits[name].measured_k), gain_smoothing=smoothing)
    assert flagged(data, "calibration_doubtful") == []
    assert len(flagged(data, "sunlit_target")) > 120 * EVENTS[name][1]
    for channel in orbits[name].measured_k:
        assert data[channel].attrs["pathfinder_fallbacks"] == ""
    if name != "NOAA-16":
        lost = f"after_gap on {len(flagged(data, 'after_gap'))} lines. See quality_flags."
        assert [str(warning.message) for warning in caught] == [f"{orbits[name].path}: {lost}"]


@pytest.mark.parametrize("name", ["0002", "0129"])
def test_neither_the_onset_nor_a_switch_of_channel_3_leaves_a_spike(orbits, name, figure):
    """Every pixel has the same count, so its temperature follows the gain."""
    data, seconds = one_column(orbits[name].path, THERMAL), orbits[name].seconds
    spikes_k = [np.nanmax(np.abs(data[c].values - running_mean(seconds, data[c].values, 120))) for c in THERMAL]
    figure("largest departure from the mean of two minutes in 3b, 4, 5 (K)", spikes_k)
    assert max(spikes_k) < 0.04


@pytest.mark.parametrize(
    ("name", "minute", "minutes"),
    [("0002", 9.6, 27), ("0129", 24, 12), ("0129", 31, 30), ("0002", 2.9, 6.75), ("NOAA-16", 77.4, 1)],
)
def test_a_file_that_begins_or_ends_in_the_event_is_within_its_uncertainty(
    samples, orbits, name, minute, minutes, tmp_path
):
    lines = np.flatnonzero(np.abs(orbits[name].seconds / 60 - minute - minutes / 2) < minutes / 2)
    cut = one_column(write(real.orbit(samples, name).take(lines), tmp_path), ["3b", "uncertainty_structured_3b"])
    error_k = np.abs(cut["3b"].values - one_column(orbits[name].path, ["3b"])["3b"].values[lines])
    assert np.nanmax(error_k) > 0.3  # nothing in such a file shows that this is sunlight
    assert np.nanmax(error_k / cut["uncertainty_structured_3b"].values) < 2
    assert bool(flagged(cut, "calibration_doubtful")) == ("in doubt" in cut["3b"].attrs["pathfinder_fallbacks"])


def random_cut(orbits, seed, changed):
    """Return the error and the uncertainty of each channel on a cut of 2 to 100 minutes, and whether it is doubtful.

    Half the cuts begin in the event, and a fifth end in it. The truth is the whole orbit's result plus the change.
    """
    random, name = np.random.default_rng(seed), list(EVENTS)[seed % len(EVENTS)]
    orbit, (onset, duration) = orbits[name], EVENTS[name]
    minutes = random.uniform(8, 30) if random.random() < 0.5 else np.exp(random.uniform(np.log(2), np.log(100)))
    in_event, anywhere = onset + random.uniform(-1, duration), random.uniform(0, orbit.seconds[-1] / 60 - 2)
    start = max(random.choice([in_event, in_event - minutes, anywhere], p=[0.5, 0.2, 0.3]), 0)
    lines = (orbit.seconds >= 60 * start) & (orbit.seconds < 60 * (start + minutes))
    seconds = orbit.seconds[lines] - 60 * start
    while (change := random_change(random, seconds[-1] / 60)).shape not in ("step", "ramp", "settling"):
        pass
    added_k = {
        channel: changed * scale_k * np.log1p(change.gain[THERMAL.index(channel)] * change.share(seconds / 60))
        for channel, scale_k in orbit.scales_k.items()
        if np.isfinite(orbit.measured_k[channel][lines]).any()
    }
    gain_k = {channel: orbit.measured_k[channel][lines] + added_k[channel] for channel in added_k}
    smooth = smooth_gain(seconds, gain_k, orbit.ict_k[lines], CUTOFF_S)
    beside_step = changed & (change.shape == "step") & (np.abs(seconds - 60 * change.minute) < 2)
    results = {}
    for channel in gain_k:
        judged = np.isfinite(gain_k[channel]) & ~beside_step
        error_k = smooth.gain_k[channel] - orbit.smooth_k[channel][lines] - added_k[channel]
        results[channel] = np.abs(error_k[judged]), smooth.error_k[channel][judged]
    return results, smooth.doubts.any()


@pytest.mark.parametrize(
    ("changed", "share_allowed"), [(False, 0), (True, 0.002)], ids=["as measured", "with a change"]
)
def test_a_large_error_of_a_cut_is_within_twice_its_uncertainty(orbits, changed, share_allowed, figure):
    """A change of 3b alone during an event cannot be told from the light, so a rare cut with a change does fail."""
    seeds = range(*map(int, os.environ.get("AVHRR_CUTS", "150").split(":")))
    cuts, doubtful = zip(*(random_cut(orbits, seed, changed) for seed in seeds), strict=True)
    for channel, (limit_k, stated_limit_k) in {"3b": (0.35, 0.6), "4": (0.035, 0.06), "5": (0.03, 0.06)}.items():
        error_k, stated_k = np.hstack([cut[channel] for cut in cuts if channel in cut])
        rms_k, stated_rms_k = np.sqrt(np.mean(error_k**2)), np.sqrt(np.mean(stated_k**2))
        figures = [rms_k, error_k.max(), stated_rms_k, 100 * np.mean(error_k < 2 * stated_k)]
        figure(f"channel {channel}: rms, worst and stated (K), covered (%)", figures)
        assert rms_k < limit_k
        assert stated_rms_k < stated_limit_k
    failed = [
        seed
        for seed, cut in zip(seeds, cuts, strict=True)
        if any((error_k > np.maximum(0.3, 2 * stated_k)).any() for error_k, stated_k in cut.values())
    ]
    figure("drawn, doubtful, failed", [len(seeds), sum(doubtful), len(failed)])
    assert len(failed) <= share_allowed * len(seeds), failed


@pytest.mark.parametrize(
    ("name", "limits_k"), [("0002", (0.4, 0.04, 0.02)), ("0129", (0.35, 0.06, 0.03)), ("NOAA-16", (0.1,))]
)
def test_the_published_filter_beside_the_default(orbits, name, limits_k, figure):
    orbit = orbits[name]
    for (channel, measured_k), limit_k in zip(orbit.measured_k.items(), limits_k, strict=True):
        default_k = np.where(np.isfinite(measured_k), orbit.smooth_k[channel], np.nan)
        filtered_k = filter_orbits(orbit.seconds, measured_k, CUTOFF_S) - default_k
        unsmoothed_k = running_mean(orbit.seconds, measured_k, 25) - default_k
        figures = [np.nanmax(np.abs(unsmoothed_k)), np.nanmax(np.abs(filtered_k)), np.sqrt(np.nanmean(filtered_k**2))]
        figure(f"channel {channel} from the default: measured, filtered, filtered rms (K)", figures)
        assert figures[1] < min(limit_k, figures[0] / 2)
