"""A real change of the instrument is followed, and only what has the signature of sunlight is corrected.

``AVHRR_TRIALS=100:300`` draws the random instruments of those seeds, in place of the usual few.
"""

import os
import re
import warnings
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pytest
from support import KLM, POD, computed, flagged, ramp

from satpy_avhrr_pathfinder import Level1bWarning, open_scene
from satpy_avhrr_pathfinder.platforms import SLOTS
from satpy_avhrr_pathfinder.simulation import Simulation, simulate, write
from satpy_avhrr_pathfinder.simulation.instrument import Change, true_temperature_k, with_other_views
from satpy_avhrr_pathfinder.simulation.trials import with_random_instrument

THERMAL = ("3b", "4", "5")
#: Counts of scenes of about 305 K and 260 K, or 275 K in 3b.
COUNTS = {"3b": (590, 880), "4": (320, 680), "5": (310, 650)}
ORBIT_MINUTES, LINES_A_MINUTE = 105, 120


def alike(share):
    return (share, share, share)


@cache
def flown(platform):
    """Return an orbit. Only its first two pixels matter."""
    family = KLM if platform == KLM["platform"] else POD
    orbit = simulate(Simulation(**family, lines=ORBIT_MINUTES * LINES_A_MINUTE, earth=ramp, keep_truth=False))
    for channel, counts in COUNTS.items():
        orbit.counts[:, :2, SLOTS[channel]] = counts
    return orbit


def instrument(minutes=ORBIT_MINUTES, family=KLM, **settings):
    return recorded(Simulation(**family, lines=minutes * LINES_A_MINUTE, **settings))


def recorded(settings):
    return with_other_views(flown(settings.platform).take(slice(settings.lines)), settings)


@dataclass
class Result:
    """Errors and uncertainties in kelvin, as (line, scene) by channel."""

    error_k: dict
    noaa_error_k: dict
    uncertainty_k: dict
    structured_k: dict
    doubtful: np.ndarray
    data: dict
    warnings: list

    def worst_k(self, lines=slice(None), channels=THERMAL):
        return max(np.nanmax(np.abs(self.error_k[channel][lines])) for channel in channels)

    def notes(self, channel="4"):
        return self.data[channel].attrs["pathfinder_fallbacks"]

    def steps(self):
        found = re.findall(r"a step of (\S+) % at ([\dT:-]+)", self.notes())
        return [(float(percent), np.datetime64(time)) for percent, time in found]


def calibrated(simulated, folder, pieces=(slice(None),), against_noaa=False):
    """Write the pieces of a recording as files, and load them in one Scene."""
    paths = [write(simulated.take(piece), folder) for piece in pieces]
    simulated = simulated.take(np.r_[tuple(np.arange(len(simulated.time))[piece] for piece in pieces)])
    labels = {channel: simulated.platform.label(channel) for channel in THERMAL[int(simulated.mode_3.all()) :]}
    truth = {channel: true_temperature_k(simulated, channel, np.array([COUNTS[channel]])) for channel in labels}

    def load(names, **query):
        scene = open_scene(paths)
        scene.load(names, **query)
        return computed(scene[:, :2])

    uncertainties = [f"uncertainty_{part}{label}" for label in labels.values() for part in ("", "structured_")]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", Level1bWarning)
        scene = open_scene(paths)
        scene.load([*labels.values(), *uncertainties, "quality_flags"], calibration="pathfinder")
        flags = scene["quality_flags"].compute()
        del scene["quality_flags"]
        data = computed(scene[:, :2]) | {"quality_flags": flags}
        # POD's straight lines need the nonlinearity, which leaves NOAA's gain as it is.
        noaa = load(list(labels.values()), modifiers=("pathfinder_nonlinearity",)) if against_noaa else data
    for path in paths:
        path.unlink()
    return Result(
        error_k={channel: data[label].values - truth[channel] for channel, label in labels.items()},
        noaa_error_k={channel: noaa[label].values - truth[channel] for channel, label in labels.items()},
        uncertainty_k={channel: data[f"uncertainty_{label}"].values for channel, label in labels.items()},
        structured_k={channel: data[f"uncertainty_structured_{label}"].values for channel, label in labels.items()},
        doubtful=np.isin(np.arange(len(flags)), flagged(data, "calibration_doubtful")),
        data=data,
        warnings=[str(warning.message) for warning in caught],
    )


def away_from(minute, minutes):
    """Return the lines that lie over two seconds from a time."""
    return np.abs(np.arange(minutes * LINES_A_MINUTE) - minute * LINES_A_MINUTE) > 4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("minutes", "family", "change"),
    [
        (105, KLM, Change("ramp", 0, 105, alike(0.02))),
        (105, POD, Change("settling", 0, 25, alike(0.05))),
        (105, KLM, Change("swing", 20, 101.6, (0.03, 0.04, 0.015), ict_k=4)),
        (40, KLM, Change("bump", 20, 2, alike(-0.012))),
        (12, POD, Change("settling", 0, 3, alike(-0.09))),
        (12, KLM, Change("ramp", 0, 12, space_counts=5)),
    ],
    ids=["drift", "settling", "wide swing", "dip that passes", "beyond the range", "drift of space"],
)
def test_a_gradual_change_is_followed_without_a_word(minutes, family, change, tmp_path, figure):
    result = calibrated(instrument(minutes, family, changes=(change,)), tmp_path)
    figure("worst (K)", result.worst_k())
    assert result.worst_k() < 0.08
    assert not result.data["quality_flags"].any()
    assert result.notes() == ""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("minutes", "change"),
    [
        pytest.param(105, Change("step", 50, gain=alike(0.03)), marks=pytest.mark.slow),
        (6, Change("step", 5.5, gain=alike(-0.07))),
        (6, Change("step", 2, gain=(0, 0.02, 0))),
        (6, Change("ramp", 3, 0.6, alike(0.02))),
    ],
    ids=["orbit", "beyond the range", "one channel", "within a minute"],
)
def test_a_step_is_followed_and_noted(minutes, change, tmp_path, figure):
    result = calibrated(instrument(minutes, changes=(change,)), tmp_path)
    figure("worst (K)", result.worst_k(away_from(change.minute, minutes)))
    assert result.worst_k(away_from(change.minute, minutes)) < (0.02 if change.shape == "step" else 0.12)
    [(percent, time)] = result.steps()
    assert percent == pytest.approx(100 * change.gain[1], abs=0.15)
    assert abs(time - np.datetime64("2010-06-21T11:00:00") - int(60 * change.minute)) <= 60 * (change.shape != "step")
    assert not result.data["quality_flags"].any()


@pytest.mark.parametrize(
    "change",
    [Change("step", 8, gain=alike(0.04)), Change("step", 8, space_counts=3), Change("step", 1, space_counts=-3)],
    ids=["gain", "space in the gap", "space in a file"],
)
def test_two_files_ten_minutes_apart_keep_their_own_levels(change, tmp_path, figure):
    result = calibrated(instrument(15, changes=(change,)), tmp_path, [slice(360), slice(1560, None)])
    figure("worst (K)", result.worst_k())
    assert result.worst_k() < 0.04
    assert not flagged(result.data, "bad_space_view")
    assert [percent for percent, _ in result.steps()] == [pytest.approx(4, abs=0.25)] * any(change.gain)


def test_the_prts_may_have_other_offsets_after_a_gap(tmp_path):
    simulated = instrument(15)
    for lines, one, other in ((slice(360), 1, 2), (slice(1560, None), 2, 1)):  # each moves by 1.2 K, and the mean stays
        simulated.telemetry[lines][one::5, 17:20] += 12
        simulated.telemetry[lines][other::5, 17:20] -= 12
    result = calibrated(simulated, tmp_path, [slice(360), slice(1560, None)])
    assert not flagged(result.data, "bad_thermometer")
    assert result.worst_k() < 0.04


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [Change("settling", 0, 25, (0.03, 0.05, 0.04)), Change("step", 31, gain=alike(-0.03))],
    ids=["settling", "step"],
)
def test_sunlight_is_corrected_amid_a_real_change(change, tmp_path, figure):
    result = calibrated(instrument(changes=(change,), event_minute=30), tmp_path)
    figure("worst (K)", result.worst_k(away_from(31, ORBIT_MINUTES)))
    assert result.worst_k(away_from(31, ORBIT_MINUTES)) < 0.12
    assert not result.warnings


@pytest.mark.slow
@pytest.mark.parametrize(("shape", "width_minutes", "lag_k"), [("box", 13.5, 0.3), ("gaussian", 7, 0.01)])
def test_sunlight_for_a_third_of_an_orbit_is_corrected(shape, width_minutes, lag_k, tmp_path, figure):
    light = {"event_shape": shape, "event_width_minutes": width_minutes, "lag_k": lag_k, "stray_light_k": 1.2}
    result = calibrated(instrument(event_minute=50, **light), tmp_path)
    figure("worst (K)", result.worst_k())
    assert result.worst_k() < 0.15
    assert set(range(36 * LINES_A_MINUTE, 64 * LINES_A_MINUTE)) <= set(flagged(result.data, "sunlit_target"))


@pytest.mark.slow
def test_light_in_3b_that_outlasts_the_file_unseen_by_the_prts_is_owned_up_to(tmp_path):
    light = {"event_shape": "gaussian", "event_width_minutes": 9, "lag_k": 0.01, "stray_light_k": 1.2}
    result = calibrated(instrument(event_minute=ORBIT_MINUTES, **light), tmp_path)
    wrong = np.abs(result.error_k["3b"][:, 0]) > 0.6
    assert wrong.any()
    assert result.doubtful[wrong].all()
    assert (np.abs(result.error_k["3b"]) < 2 * result.uncertainty_k["3b"]).all()


@pytest.mark.slow
def test_a_noisy_channel_3_casts_no_doubt_on_the_correction(tmp_path):
    simulated = instrument(30, event_minute=15, stray_light_k=0.1)
    simulated.telemetry[:, 22:52:3] += (
        np.random.default_rng(0).normal(0, 15, (len(simulated.time), 10)).round().astype(int)
    )
    result = calibrated(simulated, tmp_path)
    assert result.worst_k(channels=("4", "5")) < 0.05
    assert not result.doubtful.any()


def random_trial(seed):
    """Return the settings of an instrument, and the pieces of its recording that are delivered."""
    random = np.random.default_rng(seed)
    minutes, family = random.choice([4, 12, 30, 60, ORBIT_MINUTES, ORBIT_MINUTES]), [KLM, POD][random.integers(2)]
    settings = with_random_instrument(Simulation(**family, lines=int(minutes) * LINES_A_MINUTE), seed)
    if minutes < 30 or random.random() < 0.7:
        return settings, [slice(None)]
    cut, gap = random.integers(240, settings.lines - 1500), random.choice([0, 600, 1200])
    return settings, [slice(cut), slice(cut + gap, None)]


def away_from_steps(settings, pieces):
    """Return the lines that lie over a minute from every step."""
    minutes = np.r_[tuple(np.arange(settings.lines)[piece] for piece in pieces)] / LINES_A_MINUTE
    steps = [change.minute for change in settings.changes if change.shape == "step"]
    return (np.abs(minutes[:, np.newaxis] - steps) >= 1).all(axis=1)


def harm_k(result, settings, pieces):
    """Return by how much the worst line is worse than NOAA's, apart from those that own up to it or lie at a step."""
    judged, worst_k = away_from_steps(settings, pieces)[:, np.newaxis], 0
    for channel in result.error_k:
        error_k = np.nan_to_num(np.abs(result.error_k[channel]), nan=np.inf)
        excused = result.doubtful[:, np.newaxis] & (error_k < 2 * result.uncertainty_k[channel])
        worst_k = max(
            worst_k, np.max(error_k - np.abs(result.noaa_error_k[channel]), where=judged & ~excused, initial=0)
        )
    return worst_k


#: Random instruments that go wrong without one rule or term of the smoothing: the seed, the most that a pixel may be
#: off in kelvin, and whether lines may be doubtful.
HARD_INSTRUMENTS = {
    "light that fills a pass": (297, 0.6, False),
    "a few minutes of fast warming": (515, 1.15, True),
    "a few minutes with a lag that fits badly": (186, 0.6, True),
    "a correction that must be held back": (14, 0.55, True),
    "a brief dip at the end": (348, 0.08, False),
    "a change of 3b alone at the start": (984, 0.55, True),
    "channels 4 and 5 that depart unequally": (969, 0.2, True),
    "a real change during sunlight": (1076, 0.45, True),
    "a dip that is too deep for a lag": (1199, 0.55, True),
    "light with sharp edges": (613, 0.24, False),
    "warming that only its course shows": (1019, 0.2, True),
    "cooling beside a dip": (708, 0.2, False),
    "settling across a gap": (2463, 0.08, False),
    "an overshoot": (1256, 0.13, False),
    "a real dip in all channels": (1092, 0.08, True),
    "light that ends with the file": (385, 0.08, False),
    "settling that looks like a lag, but not in 3b": (2219, 1.5, True),
    "a rise of 3b before the PRTs warm": (2747, 0.55, True),
    "a dip of 3b that runs into an event": (944, 0.4, True),
    "cooling that no dip went before": (1620, 1.4, True),
    "a step beside a change of space": (2358, 0.15, False),
    "a real rise while the ICT cools": (1945, 0.2, False),
    "light that shows before the warming": (1922, 0.08, False),
    "light that comes on slowly": (7, 0.08, False),
}


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "limit_k", "may_doubt"), HARD_INSTRUMENTS.values(), ids=HARD_INSTRUMENTS)
def test_a_hard_instrument(seed, limit_k, may_doubt, tmp_path):
    settings, pieces = random_trial(seed)
    result = calibrated(recorded(settings), tmp_path, pieces, against_noaa=True)
    assert harm_k(result, settings, pieces) < 0.15
    assert result.worst_k(away_from_steps(settings, pieces)) < limit_k
    assert may_doubt or not result.doubtful.any()
    for channel in THERMAL:
        assert np.mean(np.abs(result.error_k[channel]) < 2 * result.structured_k[channel]) > 0.9


@pytest.mark.slow
@pytest.mark.parametrize(
    "seed", [42, 1592, 988, 2044], ids=["fills the pass", "leaves much", "begins at the end", "ends at the end"]
)
def test_light_that_cannot_be_corrected_is_owned_up_to(seed, tmp_path):
    settings, pieces = random_trial(seed)
    result = calibrated(recorded(settings), tmp_path, pieces)
    assert result.worst_k() > 0.6
    for channel in THERMAL:
        error_k = np.abs(result.error_k[channel])
        assert (result.doubtful[:, np.newaxis] & (error_k < 2 * result.uncertainty_k[channel]))[error_k > 0.6].all()


def by_day(settings):
    """Return a KLM recording with 3a on, so that 3b cannot show the light."""
    simulated = recorded(replace(settings, **KLM))
    simulated.mode_3[:] = 1
    simulated.telemetry[:, 22:52:3] = simulated.telemetry[:, 54:102:5] = 39
    return simulated


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1741, 1802], ids=["settling from the start", "more than the PRTs' lag"])
def test_without_3b_the_correction_does_no_harm(seed, tmp_path):
    settings, pieces = random_trial(seed)
    assert harm_k(calibrated(by_day(settings), tmp_path, pieces, against_noaa=True), settings, pieces) < 0.15


#: Sunlight amid a real change. The result is poor, but must do no harm.
POOR_INSTRUMENTS = [266, 279, 2203]


@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(*map(int, os.environ.get("AVHRR_TRIALS", "6").split(":"))), *POOR_INSTRUMENTS])
def test_a_random_instrument_is_never_worse_than_with_noaas_coefficients(seed, tmp_path):
    settings, pieces = random_trial(seed)
    assert harm_k(calibrated(recorded(settings), tmp_path, pieces, against_noaa=True), settings, pieces) < 0.15
