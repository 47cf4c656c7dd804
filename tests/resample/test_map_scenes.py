"""The commands' maps of several Scenes, judged by what ``ScanResampler`` makes of each."""

import numpy as np
import pytest
from resampling import around, map_scenes
from support import KLM, recording

from satpy_avhrr_pathfinder import ScanResampler, open_scene
from satpy_avhrr_pathfinder.simulation import write

AREA = around(180, 90, 2500, 200)


def loaded(paths, name, generate):
    scene = open_scene(paths)
    scene.load([name], generate=generate)
    return scene


@pytest.fixture(scope="module")
def paths(tmp_path_factory):
    """Two passes in twilight, of which the second has lost some lines, and between them one of another satellite."""
    folder, common = tmp_path_factory.mktemp("scenes"), {"lines": 300, "angle_deg": 85}
    first, second = (
        recording(**KLM, **common, start=f"2010-04-15T{hour}:00", lines_3a=(100, 140) if hour == "18" else (0, 0))
        for hour in ("06", "18")
    )
    other = recording(platform="NOAA-18", **common, start="2010-04-15T12:00")
    return [write(item, folder) for item in (first, second, other)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "overlap"), [("day_night", "daylight"), ("overview", "nadir"), ("night_fog", "latest")]
)
def test_one_scene_gives_what_the_resampler_gives(paths, name, overlap):
    scene = loaded(paths[:2], name, generate=False)
    result, shown = map_scenes([scene], name, AREA, overlap=overlap)
    expected = loaded(paths[:2], name, generate=True).resample(AREA, resampler=ScanResampler, overlap=overlap)[name]
    np.testing.assert_array_equal(result, expected)
    assert (shown, name in scene) == ([0], False)
    for key in ("observation_start_time", "observation_end_time"):
        assert abs((result.attrs[key] - expected.attrs[key]).total_seconds()) <= 2


@pytest.mark.slow
def test_passes_of_two_satellites_take_their_turns_by_time(paths):
    first, second, other = (loaded(path, "3b", True).resample(AREA, resampler=ScanResampler)["3b"] for path in paths)
    scenes = [loaded(paths[:2], "3b", False), loaded(paths[2], "3b", False)]
    result, shown = map_scenes(scenes, "3b", AREA, overlap="latest")
    np.testing.assert_array_equal(result, second.fillna(other).fillna(first))
    assert shown == [0, 1]


def test_a_hidden_pass_is_not_among_those_shown(paths):
    scenes = [loaded(path, "4", False) for path in (paths[0], paths[2])]
    result, shown = map_scenes(scenes, "4", around(0, 90, 50, 10), overlap="latest")
    assert (shown, result.attrs["observation_start_time"].hour) == ([1], 12)
