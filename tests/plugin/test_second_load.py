"""The warnings for a load that spoils, or is spoilt by, another."""

import gc

import numpy as np
import pytest
import satpy
from loading import SOLAR, THERMAL, loaded
from satpy import DataQuery
from support import (
    load,
)

from satpy_avhrr_pathfinder import open_scene

pytestmark = pytest.mark.filterwarnings("error:This Scene")


@pytest.mark.parametrize("asked", [{"calibration": "pathfinder"}, {"modifiers": THERMAL}])
@pytest.mark.parametrize("corrected_first", [False, True])
def test_a_channel_loaded_twice_warns_and_the_advice_works(asked, corrected_first, pod):
    first, second = (asked, {}) if corrected_first else ({}, asked)
    scene = loaded(pod, ["4"], **first)
    with pytest.warns(UserWarning, match=r"scn\['4'\] is not the corrected one") as caught:
        scene.load(["4"], **second)
    [warning] = caught
    assert warning.filename == __file__
    advice = str(warning.message).partition("Take that by ")[2].partition(", or use")[0]
    np.testing.assert_array_equal(eval(advice, {"scn": scene, "satpy": satpy}), load(pod, ["4"])["4"])


@pytest.mark.parametrize("name", ["ndvi", "split_window_difference", "day_night", "overview"])
@pytest.mark.parametrize("generate", [True, False])
def test_a_composite_loaded_twice_warns(name, generate, pod):
    scene = loaded(pod, [name], generate=generate)
    with pytest.warns(UserWarning, match=f"already made '{name}'.*new Scene") as caught:
        scene.load([name], calibration="pathfinder", generate=generate)
    assert {warning.filename for warning in caught} == {__file__}


@pytest.mark.slow
@pytest.mark.parametrize("keeping", [{"generate": False}, {"unload": False}])
def test_a_channel_that_is_kept_for_a_composite_hides_the_corrected_one_too(keeping, pod):
    scene = loaded(pod, ["overview"], **keeping)
    with pytest.warns(UserWarning, match="This Scene") as caught:
        scene.load(["4"], calibration="pathfinder", **keeping)
    assert "not the corrected one" in str(caught[-1].message)
    scene = loaded(pod, ["4"], calibration="pathfinder")
    with pytest.warns(UserWarning, match="not the corrected one"):
        scene.load(["overview"], **keeping)
    assert scene["4"].attrs["calibration"] == "brightness_temperature"
    with pytest.warns(UserWarning, match="not the corrected one"):
        loaded(pod, [DataQuery(name="4", calibration="pathfinder"), "overview"], **keeping)


@pytest.mark.parametrize("channel", ["1", 0.63])
@pytest.mark.parametrize("levels", [("*", "pathfinder"), ("pathfinder", "*")])
def test_a_channel_that_lives_on_with_one_of_satpys_modifiers_is_remembered(channel, levels, pod):
    scene = loaded(pod, [channel], calibration=levels[0], modifiers=("sunz_corrected",))
    with pytest.warns(UserWarning, match="not the corrected one"):
        scene.load(["1"], calibration=levels[1])
    assert scene["1"].attrs["pathfinder_corrections"] == ""


@pytest.mark.slow
def test_a_channel_that_was_replaced_in_the_scene_is_remembered(pod):
    scene = loaded(pod, ["4"])
    scene["4"] = scene["4"].where(scene["4"] > 250)
    gc.collect()
    with pytest.warns(UserWarning, match="not the corrected one"):
        scene.load(["4"], calibration="pathfinder")


@pytest.mark.slow
def test_other_ways_to_get_a_composite_of_the_earlier_calibration_warn(pod, users_composites):
    with pytest.warns(UserWarning, match="already made 'ndvi'"):
        loaded(pod, ["ndvi"], calibration="pathfinder").load(["ndvi"])
    with pytest.warns(UserWarning, match="already made 'ndvi'"):
        loaded(pod, ["ndvi"]).load(["ndvi"], modifiers=SOLAR)
    with pytest.warns(UserWarning, match="already made 'ndvi'"):
        loaded(pod, ["ndvi"]).load(["of_ndvi"], calibration="pathfinder")


@pytest.mark.slow
def test_loads_that_are_met_give_no_warning(pod, users_composites):
    scene = open_scene(pod)
    scene.all_composite_names()
    scene.load(["pinned"])
    scene.load(["overview", "5"])
    del scene["5"]
    scene.load(["1", "4", "5"], calibration="pathfinder")
    scene.load(["4"], calibration="pathfinder")
    scene.load(["overview", "pinned"])
    assert [scene[name].attrs["calibration"] for name in "145"] == ["pathfinder"] * 3

    scene = open_scene(pod)
    scene.all_composite_names()
    scene.load(["ndvi"], calibration="pathfinder", generate=False)
    scene.available_composite_names()
    scene.load(["ndvi", "4"], calibration="pathfinder")
    scene.load(["solar_zenith_angle"])
    loaded(pod, [DataQuery(name="4", calibration=level) for level in ("brightness_temperature", "pathfinder")])
    corrected = open_scene(pod, calib_mode="pathfinder")
    corrected.load(["4", "ndvi"])
    corrected.load(["4", "ndvi"], calibration="pathfinder")
