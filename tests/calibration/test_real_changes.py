"""A real change of the instrument is followed, and only what has the signature of sunlight is corrected.

``AVHRR_TRIALS=100:300`` draws the random instruments of those seeds, in place of the usual few.
"""

import os
import re
import warnings
from dataclasses import dataclass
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

    uncertainties = [f"uncertainty_{label}" for label in labels.values()]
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
        doubtful=np.isin(np.arange(len(flags)), flagged(data, "calibration_doubtful")),
        data=data,
        warnings=[str(warning.message) for warning in caught],
    )


def away_from(minute, minutes):
    """Return the lines that lie over two seconds from a time."""
    return np.abs(np.arange(minutes * LINES_A_MINUTE) - minute * LINES_A_MINUTE) > 4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("minutes", "family", "change", "limit_k"),
    [
        (105, KLM, Change("ramp", 0, 105, alike(0.02)), 0.014),
        (105, POD, Change("settling", 0, 25, alike(0.05)), 0.06),
        (105, KLM, Change("swing", 20, 101.6, (0.03, 0.04, 0.015), ict_k=4), 0.01),
        (40, KLM, Change("bump", 20, 2, alike(-0.012)), 0.08),
        (12, POD, Change("settling", 0, 3, alike(-0.09)), 0.08),
        (12, KLM, Change("ramp", 0, 12, space_counts=5), 0.07),
        (6, KLM, Change("ramp", 3, 0.6, alike(0.02)), 0.12),
    ],
    ids=["drift", "settling", "wide swing", "dip that passes", "beyond the range", "drift of space", "within a minute"],
)
def test_a_gradual_change_is_followed_without_a_word(minutes, family, change, limit_k, tmp_path, figure):
    result = calibrated(instrument(minutes, family, changes=(change,)), tmp_path)
    figure("worst (K)", result.worst_k())
    assert result.worst_k() < limit_k
    assert not result.data["quality_flags"].any()
    assert result.notes() == ""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("minutes", "change"),
    [
        pytest.param(105, Change("step", 50, gain=alike(0.03)), marks=pytest.mark.slow),
        (6, Change("step", 5.5, gain=alike(-0.07))),
        (6, Change("step", 2, gain=(0, 0.02, 0))),
    ],
    ids=["orbit", "beyond the range", "one channel"],
)
def test_a_step_is_followed_and_noted(minutes, change, tmp_path, figure):
    result = calibrated(instrument(minutes, changes=(change,)), tmp_path)
    figure("worst (K)", result.worst_k(away_from(change.minute, minutes)))
    assert result.worst_k(away_from(change.minute, minutes)) < 0.02
    [(percent, time)] = result.steps()
    assert percent == pytest.approx(100 * change.gain[1], abs=0.15)
    assert time == np.datetime64("2010-06-21T11:00:00") + np.timedelta64(int(60 * change.minute), "s")
    assert not result.data["quality_flags"].any()


@pytest.mark.parametrize(
    "change",
    [Change("step", 8, gain=alike(0.04)), Change("step", 8, space_counts=3), Change("step", 1, space_counts=-3)],
    ids=["gain", "space in the gap", "space in a file"],
)
def test_two_files_ten_minutes_apart_keep_their_own_levels(change, tmp_path, figure):
    result = calibrated(instrument(15, changes=(change,)), tmp_path, [slice(360), slice(1560, None)])
    figure("worst (K)", result.worst_k())
    assert result.worst_k() < 0.03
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
    assert result.worst_k(away_from(31, ORBIT_MINUTES)) < 0.08
    assert not result.warnings


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "width_minutes", "lag_k", "limit_k"), [("box", 13.5, 0.3, 0.045), ("gaussian", 7, 0.01, 0.15)]
)
def test_sunlight_for_a_third_of_an_orbit_is_corrected(shape, width_minutes, lag_k, limit_k, tmp_path, figure):
    light = {"event_shape": shape, "event_width_minutes": width_minutes, "lag_k": lag_k, "stray_light_k": 1.2}
    result = calibrated(instrument(event_minute=50, **light), tmp_path)
    figure("worst (K)", result.worst_k())
    assert result.worst_k() < limit_k
    assert (
        ("corrected as sunlight, but may be a real change" in result.notes()) == result.doubtful.any() == (lag_k < 0.1)
    )
    assert set(range(36 * LINES_A_MINUTE, 64 * LINES_A_MINUTE)) <= set(flagged(result.data, "sunlit_target"))


@pytest.mark.slow
def test_light_in_3b_that_outlasts_the_file_unseen_by_the_prts_is_doubtful(tmp_path):
    light = {"event_shape": "gaussian", "event_width_minutes": 9, "lag_k": 0.01, "stray_light_k": 1.2}
    result = calibrated(instrument(event_minute=ORBIT_MINUTES, **light), tmp_path)
    wrong = np.abs(result.error_k["3b"][:, 0]) > 0.6
    assert wrong.any()
    assert result.doubtful[wrong].all()
    assert f"in doubt on {result.doubtful.sum()} lines, because a dip or step of channel 3b" in result.notes("3b")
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
    """Return by how much the worst line is worse than NOAA's, but for those at a step or rightly doubtful."""
    judged, worst_k = away_from_steps(settings, pieces)[:, np.newaxis], 0
    for channel in result.error_k:
        error_k = np.nan_to_num(np.abs(result.error_k[channel]), nan=np.inf)
        excused = result.doubtful[:, np.newaxis] & (error_k < 2 * result.uncertainty_k[channel])
        worst_k = max(
            worst_k, np.max(error_k - np.abs(result.noaa_error_k[channel]), where=judged & ~excused, initial=0)
        )
    return worst_k


@pytest.mark.slow
def test_few_random_instruments_are_worse_than_with_noaas_coefficients(tmp_path, figure):
    seeds, outcomes = range(*map(int, os.environ.get("AVHRR_TRIALS", "12").split(":"))), {}
    for seed in seeds:
        settings, pieces = random_trial(seed)
        result = calibrated(recorded(settings), tmp_path, pieces, against_noaa=True)
        assert not result.doubtful.any() or all(result.notes(name) for name in result.data if name[0] in "345"), seed
        kind = "no sunlight" if settings.event_minute is None else "and a change" if settings.changes else "sunlight"
        outcomes.setdefault(kind, []).append((harm_k(result, settings, pieces), result.doubtful.any()))
    for kind, rows in outcomes.items():
        harms_k, doubtful = np.transpose(rows)
        figure(
            f"{kind}: drawn, failed, worst (K), doubtful", [len(rows), sum(harms_k > 0.15), max(harms_k), sum(doubtful)]
        )
    assert sum(harm > 0.15 for rows in outcomes.values() for harm, _ in rows) <= 0.03 * len(seeds)
