"""The four modifiers, in every way of working."""

import gc
from itertools import permutations

import numpy as np
import pytest
from loading import SOLAR, THERMAL, loaded
from satpy import DataQuery
from support import (
    KLM,
    POD,
    assert_same,
    both_families,
    load,
    load_with_pygac,
    recording,
)

from satpy_avhrr_pathfinder import polar_area
from satpy_avhrr_pathfinder.simulation import write

pytestmark = pytest.mark.filterwarnings("error:This Scene")


@pytest.mark.slow
@both_families
def test_modifiers_in_any_order_are_pathfinder_bit_for_bit(family, tmp_path):
    path = write(recording(**family, lines_3a=(40, 80) if family is KLM else (0, 0)), tmp_path)
    names = ["1", "4", "latitude", "3" if family is POD else "3a"]
    expected = load(path, names)
    for modifiers in (THERMAL + SOLAR, (THERMAL + SOLAR)[::-1]):
        data = load(path, names, "*", modifiers)
        assert_same(data, expected)
        for name in "14":
            assert data[name].attrs["modifiers"] == modifiers
            assert data[name].attrs["pathfinder_corrections"] == expected[name].attrs["pathfinder_corrections"]
    assert_same(load(path, names, "pathfinder", THERMAL + SOLAR), expected)
    assert_same(load(path, names, "*", calib_mode="pathfinder"), expected)
    for order in permutations(THERMAL):
        assert_same(load(path, ["4"], "radiance", order), load(path, ["4"], "radiance", calib_mode="pathfinder"))


@pytest.mark.slow
def test_each_modifier_alone(klm):
    plain, both = load(klm, ["1", "4"], "*"), load(klm, ["1", "4"])
    assert_same(load(klm, ["1", "4"], "*", THERMAL[:1]), plain)  # KLM's coefficients hold the nonlinearity already
    zeroed, degraded = (load(klm, ["1", "4"], "*", (name,)) for name in SOLAR)
    np.testing.assert_array_equal(zeroed["4"], plain["4"])
    # The simulated zero is 0.8 count above the file's and 0.3 above the table's; one count is 0.056 to 0.058 %.
    factor = plain["1"].attrs["sun_earth_distance_correction_factor"]
    np.testing.assert_allclose(plain["1"] - zeroed["1"], 0.8 * 0.0557 * factor, atol=0.002)
    np.testing.assert_allclose(degraded["1"] - both["1"], 0.3 * 0.058 * factor, atol=0.002)
    assert (zeroed["1"].attrs["space_count"], degraded["1"].attrs["space_count"]) == pytest.approx(
        (40.29, 39.99), abs=0.03
    )


@pytest.mark.slow
def test_modifiers_refuse_what_they_would_spoil(klm):
    with pytest.raises(ValueError, match="does not apply to counts"):
        load(klm, ["4"], "counts", THERMAL)
    with pytest.raises(ValueError, match=r"would undo sunz_corrected.*first"):
        load(klm, ["1"], "*", ("sunz_corrected", *SOLAR))
    first = load(klm, ["1"], "*", (*SOLAR, "sunz_corrected"))["1"]
    np.testing.assert_array_equal(first, load(klm, ["1"], "pathfinder", ("sunz_corrected",))["1"])
    with pytest.raises(ValueError, match=r"avhrr_l1b_gaclac.*reader='avhrr_l1b_pathfinder'"):
        load_with_pygac(klm, recording(platform="NOAA-17"), [DataQuery(name="4", modifiers=THERMAL)])


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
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
