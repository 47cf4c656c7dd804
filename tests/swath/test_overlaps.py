"""Joining files: the better copy of a scan wins, only the same scan is a repeat, and nothing is lost in silence."""

import numpy as np
import pytest
import real
from support import KLM, POD, assert_true, both_families, flagged, load, load_damaged, recording, saved

from satpy_avhrr_pathfinder import Level1bWarning
from satpy_avhrr_pathfinder.calibration.coefficients import Recipe, pathfinder_recipe
from satpy_avhrr_pathfinder.level1b.file import open_level1b
from satpy_avhrr_pathfinder.simulation import Form, encode
from satpy_avhrr_pathfinder.simulation.earth import invented_earth
from satpy_avhrr_pathfinder.swath.arrays import Swath
from satpy_avhrr_pathfinder.swath.granule import assemble
from satpy_avhrr_pathfinder.swath.options import check_options

EARTH = invented_earth()
SOME = np.s_[30:90]


def swath_of(*paths):
    return Swath(assemble([open_level1b(path) for path in paths], check_options({})))


def contents(swath):
    recipes = [pathfinder_recipe("1"), pathfinder_recipe("4"), Recipe("4", False, frozenset())]
    arrays = [*map(swath.calibrated, recipes), swath.positions[1], swath.quality_flags()]
    return [swath.time, *(array.compute(scheduler="sync") for array in arrays)]


def setting(field, where, value):
    def spoil(simulated):
        getattr(simulated, field)[where] = value
        return encode(simulated)

    return spoil


def adding(field, where, amount):
    def spoil(simulated):
        values = getattr(simulated, field)
        values[where] = values[where] + (amount(values[where].shape) if callable(amount) else amount)
        return encode(simulated)

    return spoil


def noise(counts):
    return lambda shape: np.random.default_rng(0).integers(-counts, counts + 1, shape)


def without_positions_and_telemetry(simulated):
    simulated.anchors_deg[:] = simulated.telemetry[:, 17:102] = 0
    return encode(simulated)


WORSE = {
    "two channels": lambda simulated: encode(simulated, Form(16, (1, 2), archive_header=True)),
    "8 bits": lambda simulated: encode(simulated, Form(8)),
    "cut": lambda simulated: encode(simulated)[:200_001],
    "empty channel": setting("counts", np.s_[30:90, :, 3], 0),
    "stuck channel": setting("counts", np.s_[30:90, :, 0], 1023),
    "lost pixels": setting("counts", np.s_[30:90, 100:300], 0),
    "one bit error": adding("counts", np.s_[50, 200, 3], 256),
    "noisy pixels": adding("counts", SOME, noise(12)),
    "sync errors": setting("telemetry", np.s_[30:90, 0], 645),
    "no positions": setting("anchors_deg", np.s_[:], 0),
    "some positions": setting("anchors_deg", SOME, 0),
    "wrong positions": adding("anchors_deg", np.s_[..., 1], 20),
    "corrupt tie points": adding("anchors_deg", np.s_[30:90, 7, 0], 3),
    "no telemetry": setting("telemetry", np.s_[:, 17:102], 0),
    "no PRTs": setting("telemetry", np.s_[:, 17:20], 0),
    "shifted ICT view": adding("telemetry", np.s_[:, 23:52:3], 8),
    "noisy views": adding("telemetry", np.s_[:, 22:52], noise(5)),
    "neither positions nor telemetry": without_positions_and_telemetry,
    "no coefficients": setting("thermal", SOME, 0),
    "wrong coefficients": adding("thermal", np.s_[:, 1, 0], 3),
    "no solar coefficients": setting("solar", SOME, 0),
    "corrupt times": adding("time", np.s_[40:45], np.timedelta64(3, "h")),
}


@pytest.mark.slow
@pytest.mark.parametrize("how", WORSE)
def test_the_better_copy_wins_in_either_order(how, tmp_path):
    family = [POD, KLM][list(WORSE).index(how) % 2]
    good = saved(tmp_path, encode(recording(**family, earth=EARTH)), "good")
    worse = saved(tmp_path, WORSE[how](recording(**family, earth=EARTH)), "worse")
    expected = contents(swath_of(good))
    for swath in (swath_of(worse, good), swath_of(good, worse)):
        assert not any(granule.faults for granule in swath.granules)
        for found, wanted in zip(contents(swath), expected, strict=True):
            np.testing.assert_array_equal(found, wanted)


@pytest.mark.parametrize("how", ["8 bits", "lost pixels", "one bit error", "noisy pixels", "noisy views"])
def test_a_fault_counts_line_by_line_even_against_a_file_with_more_damage(how, tmp_path):
    good = recording(**KLM, earth=EARTH)
    good.telemetry[118, 0] = 645
    paths = saved(tmp_path, WORSE[how](recording(**KLM, earth=EARTH)), "a"), saved(tmp_path, encode(good), "b")
    swath = swath_of(*paths)
    assert swath.gather(lambda granule: np.full(120, granule.name == str(paths[1])))[50]


@pytest.mark.slow
def test_several_files_come_in_order_with_the_overlap_once(tmp_path):
    simulated = recording(**KLM, lines=600)
    parts = [simulated.take(slice(*lines)) for lines in ((380, 600), (0, 250), (100, 150), (200, 400))]
    parts[1].quality[230:233] = parts[3].quality[5:8] = 1 << 31
    with pytest.warns(Level1bWarning, match="do_not_use on 3 lines"):
        data = load([saved(tmp_path, encode(part), f"{index}.l1b") for index, part in enumerate(parts)])
    assert_true(data, simulated.truth)
    assert not data["quality_flags"].any()
    assert (data["4"].attrs["start_time"], data["4"].attrs["end_time"]) == tuple(simulated.time[[0, -1]].tolist())


def test_each_copy_gives_what_it_has_best(tmp_path):
    """The pixels come from the copy with positions, and the calibration from the one with telemetry."""
    paths = [saved(tmp_path, WORSE[how](recording(**KLM)), how) for how in ("no telemetry", "no positions")]
    assert_true(load(paths), recording(**KLM).truth)


def test_copies_are_aligned_by_their_telemetry_if_their_clocks_differ(tmp_path):
    simulated = recording(**KLM, earth=EARTH)
    later = simulated.take(slice(50, 120))
    later.time += np.timedelta64(1500, "ms")
    swath = swath_of(saved(tmp_path, encode(simulated.take(slice(90))), "a"), saved(tmp_path, encode(later), "b"))
    np.testing.assert_array_equal(swath.counts("4"), simulated.counts[..., 3])


@pytest.mark.slow
@both_families
@pytest.mark.parametrize("navigated_by", ["the true time", "the wrong time", "nothing"])
def test_a_misdated_file_is_kept_beside_a_sound_one_and_named(family, navigated_by, tmp_path):
    sound = recording(**family, lines=600, earth=EARTH)
    misdated = recording(**family, angle_deg=200, seed=1, earth=EARTH)
    misdated.time = sound.time[100:220]
    if navigated_by != "the true time":
        misdated.anchors_deg = sound.anchors_deg[100:220] * (navigated_by != "nothing")
        misdated.solar_zenith_deg = sound.solar_zenith_deg[100:220]
    paths = [saved(tmp_path, encode(item), name) for item, name in ((sound, "sound"), (misdated, "misdated"))]
    with pytest.warns(Level1bWarning, match="misdated: .*for 60 s it has the times of sound but other scans") as caught:
        data = load(paths, ["4", "quality_flags"])
    assert len(caught) == 1
    np.testing.assert_allclose(data["4"], np.r_[sound.truth["4"], misdated.truth["4"]], atol=0.1)
    assert flagged(data, "after_gap") == [600]
    assert data["4"].attrs["end_time"] == sound.time[-1].item()


def test_another_place_is_another_scan_even_in_a_scene_that_looks_the_same(tmp_path):
    paths = [saved(tmp_path, encode(recording(**KLM, angle_deg=angle, seed=angle)), f"{angle}") for angle in (10, 190)]
    assert len(swath_of(*paths).time) == 240


@both_families
@pytest.mark.parametrize("seconds", [1, 2, 8])
def test_no_line_is_lost_where_the_clock_is_set_back_between_two_files(family, seconds, tmp_path):
    simulated = recording(**family, lines=240)
    later = simulated.take(slice(120, None))
    later.time[:] -= np.timedelta64(seconds, "s")
    data = load([saved(tmp_path, encode(simulated.take(slice(120))), "a"), saved(tmp_path, encode(later), "b")], ["4"])
    np.testing.assert_allclose(data["4"], simulated.truth["4"], atol=0.1)
    assert "set back" in data["4"].attrs["clock_drift_correction"]


def test_a_misdated_file_does_not_part_its_neighbours(tmp_path):
    sound, misdated = recording(**KLM, lines=600), recording(**KLM, angle_deg=200, seed=1)
    misdated.time = sound.time[250:370]
    parts = [sound.take(slice(300)), misdated, sound.take(slice(300, 600))]
    swath = swath_of(*(saved(tmp_path, encode(part), f"{index}") for index, part in enumerate(parts)))
    np.testing.assert_array_equal(swath.time, np.r_[sound.time, misdated.time])
    assert len({granule.calibration.span for granule in swath.granules}) == 2


def test_channels_that_cannot_both_be_kept_are_named(tmp_path):
    forms = {"solar": Form(16, (1, 2), archive_header=True), "thermal": Form(16, (4, 5), archive_header=True)}
    paths = [saved(tmp_path, encode(recording(**KLM), form), name) for name, form in forms.items()]
    with pytest.warns(Level1bWarning, match="solar: thermal holds 120 of its scans with other channels"):
        load(paths, ["1"])


@pytest.mark.slow
@both_families
def test_a_missing_granule_is_a_gap_but_no_damage(family, tmp_path):
    simulated = recording(**family)
    parts = [simulated.take(slice(*lines)) for lines in ((0, 30), (30, 60), (61, 80), (100, 120))]
    for part in parts:
        part.number -= part.number[0] - 1
    data = load([saved(tmp_path, encode(part), f"{index}") for index, part in enumerate(parts)])
    assert flagged(data, "after_gap") == [60, 79]


def test_a_gap_that_another_file_fills_is_none(tmp_path):
    simulated = recording(**KLM)
    parts = {"gap": np.r_[:40, 60:120], "filling": np.r_[35:60]}
    data = load_damaged([saved(tmp_path, encode(simulated.take(lines)), name) for name, lines in parts.items()])
    assert_true(data, simulated.truth)
    assert flagged(data, "after_gap") == []


@pytest.mark.slow
def test_the_two_real_orbits_of_noaa_17_share_their_overlap(samples, tmp_path):
    first, second = (real.noaa_17_recording(samples, start) for start in ("0002", "0129"))
    first, second = first.take(slice(-400, None)), second.take(slice(400))
    swath = swath_of(saved(tmp_path, encode(first), "a"), saved(tmp_path, encode(second), "b"))
    assert len(swath.time) == len(np.union1d(first.time, second.time)) < 750
