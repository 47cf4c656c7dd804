"""Files that follow each other in time are calibrated as one, and files far apart are not."""

import numpy as np
import pytest
import real
from support import KLM, POD, assert_true, both_families, computed, flagged, load, recording, worst

from satpy_avhrr_pathfinder import open_scene
from satpy_avhrr_pathfinder.simulation import write

pytestmark = pytest.mark.slow


def write_pieces(simulated, folder, length, overlap=0):
    """Cut a recording into files that each number their lines from 1, as a station does."""
    folder.mkdir(exist_ok=True)
    paths = []
    for start in range(0, len(simulated.number), length):
        piece = simulated.take(slice(start, start + length + overlap))
        piece.number -= piece.number[0] - 1
        paths.append(write(piece, folder))
    return paths


def one_column(paths, names, **options):
    scene = open_scene(paths, **options)
    scene.load(names, calibration="pathfinder")
    return computed(scene[:, 200:201])


@pytest.mark.filterwarnings("ignore::satpy_avhrr_pathfinder.Level1bWarning")
def test_the_real_noaa_17_orbit_in_pieces_of_three_minutes(samples, tmp_path, figure):
    orbit = real.noaa_17_recording(samples, "0002")
    names = ["1", "3b", "4", "5"]
    whole = one_column(write(orbit, tmp_path), names)
    pieces = one_column(write_pieces(orbit, tmp_path / "pieces", 361), names)
    for name in names:
        figure(f"channel {name}, pieces less whole", np.nanmax(np.abs(pieces[name].values - whole[name].values)))
        np.testing.assert_allclose(pieces[name].values, whole[name].values, atol=0.02)
    assert pieces["1"].attrs["space_count"] == pytest.approx(whole["1"].attrs["space_count"], abs=1e-6)
    assert pieces["3b"].attrs["pathfinder_fallbacks"] == whole["3b"].attrs["pathfinder_fallbacks"]


@both_families
@pytest.mark.parametrize("overlap", [0, 23])
def test_pieces_in_any_order_give_the_whole(family, overlap, tmp_path):
    simulated = recording(**family, lines=2400, event_minute=8)
    names = ["2", "4", "quality_flags"]
    whole = load(write(simulated, tmp_path), names)
    pieces = load(write_pieces(simulated, tmp_path / "pieces", 243, overlap)[::-1], names)
    assert worst(pieces, {"4": whole["4"].values}, "4") < 0.001
    np.testing.assert_allclose(pieces["2"].values, whole["2"].values, rtol=1e-4, atol=1e-4)
    assert flagged(pieces, "sunlit_target") == flagged(whole, "sunlit_target") != []
    for attribute in ("calibration_start_time", "calibration_end_time", "gain_smoothing_method"):
        assert pieces["4"].attrs[attribute] == whole["4"].attrs[attribute]


def test_a_missing_piece_is_bridged(tmp_path):
    simulated = recording(**KLM, lines=2400, event_minute=8)
    paths = write_pieces(simulated, tmp_path, 240)
    data = load(paths[:7] + paths[8:], ["4"])
    assert worst(data, simulated.take(np.r_[:1680, 1920:2400]).truth, "4") < 0.1


def test_files_far_apart_stay_independent(tmp_path):
    early = write(recording(**POD), tmp_path)
    late = write(recording(platform=POD["platform"], start="1996-06-21T11:30", dark_offset=-0.4, seed=1), tmp_path)
    together = load([early, late], ["1", "4"])
    for name in "14":
        np.testing.assert_array_equal(together[name].values[:120], load(early, [name])[name].values)
        np.testing.assert_array_equal(together[name].values[120:], load(late, [name])[name].values)


@pytest.mark.filterwarnings("ignore::satpy_avhrr_pathfinder.Level1bWarning")
def test_a_piece_without_telemetry_borrows_it_from_its_neighbours(tmp_path):
    simulated = recording(**KLM, lines=720)
    simulated.telemetry[240:480, 17:102] = 0
    data = load(write_pieces(simulated, tmp_path, 240))
    assert_true(data, simulated.truth)
    assert flagged(data, "calibration_fallback") == []
    assert flagged(data, "bad_target_view") == list(range(240, 480))


def test_a_run_longer_than_an_orbit_has_no_step(tmp_path):
    """So long a run is smoothed in overlapping windows."""
    orbits = recording(**KLM, lines=20_000, event_minute=85, keep_truth=False)
    orbits.counts[:, :, 3] = 470
    column = one_column(write_pieces(orbits, tmp_path, 7000), ["4"])["4"].values[:, 0]
    assert np.abs(column - 288).max() < 0.3  # the simulated gain drifts by 0.36 % about that of this count
    assert np.abs(np.diff(column)).max() < 0.001
