"""Modifiers in every way of working, second loads, and what a Scene lists."""

import gc
import pickle
import warnings

import numpy as np
import pytest
import satpy
from satpy import DataQuery, Scene
from satpy.dataset import dataid
from support import KLM, POD, READER, load, recording, saved

from satpy_avhrr_pathfinder import open_scene, polar_area
from satpy_avhrr_pathfinder.simulation import encode, write

THERMAL = ("pathfinder_nonlinearity", "pathfinder_gain_smoothing")
SOLAR = ("pathfinder_space_count", "pathfinder_degradation")
USERS_COMPOSITES = """
sensor_name: visir/avhrr-2
composites:
  corrected_split:
    compositor: !!python/name:satpy.composites.arithmetic.DifferenceCompositor
    prerequisites:
      - {name: "4", modifiers: [pathfinder_nonlinearity, pathfinder_gain_smoothing]}
      - {wavelength: 12.0, modifiers: [pathfinder_gain_smoothing, pathfinder_nonlinearity]}
  corrected_red:
    compositor: !!python/name:satpy.composites.core.SingleBandCompositor
    prerequisites:
      - {wavelength: 0.63, modifiers: [pathfinder_degradation, pathfinder_space_count, sunz_corrected]}
  pinned:
    compositor: !!python/name:satpy.composites.core.SingleBandCompositor
    prerequisites: [{name: "4", calibration: pathfinder}]
  of_ndvi:
    compositor: !!python/name:satpy.composites.core.SingleBandCompositor
    prerequisites: [ndvi]
"""
pytestmark = pytest.mark.filterwarnings("error:This Scene")


@pytest.fixture(scope="module")
def pod(tmp_path_factory):
    return write(recording(**POD, angle_deg=70), tmp_path_factory.mktemp("pod"))


@pytest.fixture(scope="module")
def users_config(tmp_path_factory):
    return saved(tmp_path_factory.mktemp("config"), USERS_COMPOSITES.encode(), "composites/avhrr-2.yaml").parent.parent


@pytest.fixture
def users_composites(users_config):
    with satpy.config.set(config_path=[str(users_config)]):
        yield


def loaded(path, names, **arguments):
    scene = open_scene(path)
    scene.load(names, **arguments)
    return scene


@pytest.mark.parametrize("modifiers", [THERMAL + SOLAR, (THERMAL + SOLAR)[::-1]])
def test_modifiers_with_generation_put_off_until_after_resampling(modifiers, pod):
    expected = loaded(pod, ["1", "4"], calibration="pathfinder")
    area = polar_area(expected, resolution=40_000)
    expected = expected.resample(area)
    mapped = loaded(pod, ["1", "4"], modifiers=modifiers, generate=False).resample(area)
    for name in "14":
        np.testing.assert_array_equal(mapped[name], expected[name])
        assert mapped[name].attrs["modifiers"] == modifiers
        assert mapped[name].attrs["pathfinder_corrections"] == expected[name].attrs["pathfinder_corrections"]


@pytest.mark.parametrize("generate", [True, False])
def test_modifiers_in_a_users_composites_and_before_satpys_own(generate, pod, users_composites):
    red = DataQuery(name="1", modifiers=("sunz_corrected",))
    expected = loaded(pod, ["split_window_difference", red], calibration="pathfinder", generate=generate)
    scene = loaded(pod, ["corrected_split", "corrected_red"], generate=generate)
    assert {"corrected_split", "corrected_red"} <= set(scene.available_composite_names())
    area = polar_area(scene, resolution=40_000)
    scene, expected = scene.resample(area), expected.resample(area)
    np.testing.assert_array_equal(scene["corrected_split"], expected["split_window_difference"])
    np.testing.assert_array_equal(scene["corrected_red"], expected[red])
    assert scene["corrected_red"].notnull().any()


def test_modifiers_asked_for_before_a_scene_is_sliced(pod):
    part = loaded(pod, ["4"], modifiers=THERMAL, generate=False)[10:50, 100:300]
    part.generate_possible_composites(unload=True)
    np.testing.assert_array_equal(part["4"], load(pod, ["4"])["4"][10:50, 100:300])


def test_modifiers_asked_of_a_slice_or_a_copy_whose_scene_is_gone(pod, users_composites):
    expected = load(pod, ["4", "5"])
    part, copy = loaded(pod, ["4", "5"])[10:90, 100:300][5:60:2, ::-1], loaded(pod, ["4"]).copy()
    gc.collect()
    with pytest.warns(UserWarning, match="not the corrected one"):
        part.load(["corrected_split"])
    np.testing.assert_array_equal(part["corrected_split"], (expected["4"] - expected["5"])[15:70:2, 299:99:-1])
    with pytest.warns(UserWarning, match="not the corrected one") as caught:
        copy.load(["4"], modifiers=THERMAL)
    assert len(caught) == 1
    np.testing.assert_array_equal(copy[DataQuery(name="4", modifiers=THERMAL)], expected["4"])


def test_modifiers_refuse_to_undo_what_was_done_to_a_channel(pod):
    scene = loaded(pod, ["4"])
    mapped, added_to, assigned_to = scene.resample(polar_area(scene, resolution=40_000)), scene.copy(), scene[:50, :]
    added_to["4"] = (scene["4"] + 1).assign_attrs(scene["4"].attrs)
    for altered in (mapped, added_to):
        with pytest.raises(ValueError, match="would undo"):
            altered.load(["4"], modifiers=THERMAL)
    assigned_to["4"].data = assigned_to["4"].data + 1
    with pytest.warns(UserWarning, match="not the corrected one"):
        assigned_to.load(["4"], modifiers=THERMAL)
    with pytest.raises(ValueError, match="would undo"):
        assigned_to[DataQuery(name="4", modifiers=THERMAL)].compute()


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


def test_a_channel_that_was_replaced_in_the_scene_is_remembered(pod):
    scene = loaded(pod, ["4"])
    scene["4"] = scene["4"].where(scene["4"] > 250)
    gc.collect()
    with pytest.warns(UserWarning, match="not the corrected one"):
        scene.load(["4"], calibration="pathfinder")


@pytest.mark.parametrize("asked", [{}, {"calibration": "pathfinder"}, {"modifiers": THERMAL}])
def test_a_channel_can_be_pickled(asked, pod):
    channel = loaded(pod, ["4"], **asked)["4"]
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(channel)), channel)


@pytest.mark.parametrize("name", ["ndvi", "split_window_difference", "day_night", "overview"])
@pytest.mark.parametrize("generate", [True, False])
def test_a_composite_loaded_twice_warns(name, generate, pod):
    scene = loaded(pod, [name], generate=generate)
    with pytest.warns(UserWarning, match=f"already made '{name}'.*new Scene") as caught:
        scene.load([name], calibration="pathfinder", generate=generate)
    assert {warning.filename for warning in caught} == {__file__}


def test_other_ways_to_get_a_composite_of_the_earlier_calibration_warn(pod, users_composites):
    with pytest.warns(UserWarning, match="already made 'ndvi'"):
        loaded(pod, ["ndvi"], calibration="pathfinder").load(["ndvi"])
    with pytest.warns(UserWarning, match="already made 'ndvi'"):
        loaded(pod, ["ndvi"]).load(["ndvi"], modifiers=SOLAR)
    with pytest.warns(UserWarning, match="already made 'ndvi'"):
        loaded(pod, ["ndvi"]).load(["of_ndvi"], calibration="pathfinder")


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


def test_a_calibration_level_that_satpy_adds_still_loads_beside_ours(pod, tmp_path, monkeypatch):
    levels = dataid.default_id_keys_config["calibration"]
    monkeypatch.setitem(levels, "enum", [*levels["enum"], "a_new_level"])
    scene = loaded(pod, ["1", "4"], calibration="pathfinder")
    assert "a_new_level" in type(scene["1"].attrs["_satpy_id"]["calibration"]).__members__
    scene["1"].attrs["calibration"] = "a_new_level"
    scene.save_datasets(writer="cf", base_dir=str(tmp_path))
    back = Scene(list(map(str, tmp_path.iterdir())), reader="satpy_cf_nc")
    back.load(["1", "4"])
    assert [back[name].attrs["calibration"] for name in "14"] == ["a_new_level", "pathfinder"]
    assert "pathfinder" not in levels["enum"]


@pytest.mark.parametrize(
    ("lines_3a", "on", "off", "listed", "unlisted"),
    [((0, 0), "3b", "3a", "night_fog", "natural_color"), ((0, 120), "3a", "3b", "natural_color", "night_fog")],
)
def test_only_what_holds_data_is_listed_and_the_rest_still_loads(lines_3a, on, off, listed, unlisted, tmp_path):
    scene = Scene([write(recording(**KLM, lines_3a=lines_3a), tmp_path)], reader=READER)
    names = scene.available_dataset_names(composites=True)
    assert {on, listed} <= set(names)
    assert not [name for name in names if name.endswith(off) or name == unlisted]
    scene.load([off, unlisted])
    assert scene[off].isnull().all()
    assert scene[unlisted].shape == (3, 120, 409)


def test_a_channel_is_listed_if_any_file_has_data_in_it(tmp_path):
    only_3b = write(recording(**KLM), tmp_path)
    later = recording(**KLM, start="2011-01-01", lines_3a=(0, 120))
    assert {"3a", "3b"} <= set(open_scene([only_3b, write(later, tmp_path)]).available_dataset_names())
    later.counts[:, :, 2] = 0
    assert "3a" not in open_scene([only_3b, write(later, tmp_path)]).available_dataset_names()


def test_channel_3_select(pod, tmp_path):
    data = load(
        write(recording(**KLM, lines_3a=(40, 80)), tmp_path), ["channel_3_select", "channel_3_select_image", "3a", "3b"]
    )
    select = data["channel_3_select"]
    codes = dict(zip(select.attrs["flag_meanings"].split(), select.attrs["flag_values"], strict=True))
    assert select.dtype == select.attrs["flag_values"].dtype
    assert np.flatnonzero(select == codes["neither"]).tolist() == [40, 80]
    for name in ("3a", "3b"):
        np.testing.assert_array_equal(select == codes[name], data[name].notnull().any("x"))
    assert (data["channel_3_select_image"] == select).all()
    assert "channel_3_select" not in open_scene(pod).available_dataset_names()
    assert load(pod, ["channel_3_select", "4"]).keys() == {"4"}


def test_the_warning_points_to_the_flags_only_if_one_is_set(tmp_path):
    def message(path):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            loaded(path, ["4"])
        return str(caught[0].message)

    simulated = recording(**KLM)
    cut_off = saved(tmp_path, write(simulated, tmp_path).read_bytes()[:-1000])
    assert "cut off" in message(cut_off)
    assert "quality_flags" not in message(cut_off)
    simulated.counts[50] = 0
    assert "no_video on 1 line. See quality_flags." in message(write(simulated, tmp_path))


@pytest.mark.filterwarnings("ignore::satpy_avhrr_pathfinder.Level1bWarning")
def test_the_notes_of_files_with_one_name_are_all_kept_and_a_shared_note_is_given_once(tmp_path):
    damaged, sound = recording(**KLM), recording(**KLM, start="2011-01-01")
    damaged.counts[50] = 0
    paths = [saved(tmp_path, encode(item), f"{index}/image.l1b") for index, item in enumerate([damaged, sound])]
    both, one = (loaded(files, ["4"])["4"].attrs for files in (paths, paths[0]))
    assert both["pathfinder_repairs"] == f"{paths[0]}: no_video on 1 line"
    assert both["navigation_correction"] == one["navigation_correction"]
