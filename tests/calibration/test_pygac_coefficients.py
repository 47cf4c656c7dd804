"""pygac's calibration file as ``coefficients``, against what pygac makes of the same file."""

import json
import warnings
from importlib.resources import files

import numpy as np
import pytest
from support import assert_same, load, load_with_pygac, recording, saved

from satpy_avhrr_pathfinder import open_scene
from satpy_avhrr_pathfinder.calibration.constants.overrides import read_overrides
from satpy_avhrr_pathfinder.simulation import write

PYGAC_FILE = files("pygac") / "data" / "calibration.json"


@pytest.fixture
def content():
    return json.loads(PYGAC_FILE.read_text())


def revise(section):
    """Change every kind of figure, by more than the comparison's tolerance."""
    section["date_of_launch"] = f"{int(section['date_of_launch'][:4]) - 1}-03-01T12:00:00.000000Z"
    for name in ("channel_1", "channel_2", "channel_3a"):
        section[name] |= {"s0": section[name]["s0"] * 1.1, "s1": 4.0, "s2": -0.3}
        if section[name]["gain_switch"]:
            section[name]["gain_switch"] -= 20
    for name in ("channel_3b", "channel_4", "channel_5"):
        section[name]["centroid_wavenumber"] += 12
        section[name]["to_eff_blackbody_intercept"] += 0.5
        section[name]["to_eff_blackbody_slope"] -= 0.001
    for name in ("channel_4", "channel_5"):
        for key, change in {"b0": 0.8, "b1": -0.02, "b2": 1e-4, "space_radiance": -0.5}.items():
            section[name][key] += change
    for number in range(1, 5):
        section[f"thermometer_{number}"]["d0"] += 1.5
        section[f"thermometer_{number}"]["d1"] -= 0.002


@pytest.mark.slow
@pytest.mark.parametrize(
    ("platform", "key", "solar", "thermal"),
    [("NOAA-14", "noaa14", ["1", "2"], ["3", "4", "5"]), ("NOAA-17", "noaa17", ["1", "2", "3a"], ["3b", "4", "5"])],
)
def test_a_new_set_gives_what_it_gives_in_pygac(platform, key, solar, thermal, content, tmp_path, figure):
    simulated = recording(platform=platform, lines=200, lines_3a=(0, 20) if "3a" in solar else (0, 0), dark_offset=0)
    path, names, lines = write(simulated, tmp_path), solar + thermal, [10, 150]
    revise(content[key])
    revised = saved(tmp_path, json.dumps(content).encode(), "revised.json")
    ours, plain = (load(path, names, coefficients=item) for item in (revised, None))
    theirs = load_with_pygac(path, simulated, names, calibration_parameters={"coeffs_file": str(revised)})
    theirs_plain = load_with_pygac(path, simulated, names)
    for name in names:
        pairs = ((ours, theirs), (plain, theirs_plain), (ours, plain))
        difference, usual, effect = (np.nanmax(np.abs(a[name].values - b[name].values)[lines]) for a, b in pairs)
        figure(f"channel {name}: from pygac, the same without the file, and its effect", (difference, usual, effect))
        assert difference < 0.1
        assert effect > 0.5


@pytest.mark.slow
@pytest.mark.parametrize("platform", ["NOAA-14", "NOAA-19"])
def test_pygacs_own_file_changes_nothing_where_the_tables_agree(platform, tmp_path):
    """NOAA-19's channel 3a is a placeholder there too, and must not become a calibration."""
    path = write(recording(platform=platform, lines=40, lines_3a=(0, 15) if "19" in platform else (0, 0)), tmp_path)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        read_overrides(PYGAC_FILE)
    ours, plain = (load(path, coefficients=item) for item in (PYGAC_FILE, None))
    for name in plain:
        np.testing.assert_allclose(ours[name], plain[name], atol=2e-3)
        assert ours[name].attrs.get("pathfinder_fallbacks") == plain[name].attrs.get("pathfinder_fallbacks")


def test_a_part_of_it_as_a_mapping(tmp_path):
    path = write(recording(platform="NOAA-14", lines=20), tmp_path)
    theirs = {"noaa14": {"channel_1": {"s0": 0.125, "gain_switch": None}, "channel_4": {"b1": -0.07}}}
    ours = {"NOAA-14": {"1": {"slope": 0.125}, "4": {"a": 1 - 0.07}}}
    assert_same(*(load(path, ["1", "4"], coefficients=item) for item in (theirs, ours)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"channel_1": {"s0": 0.00125}}, "NOAA-14, 1: .*reflectances would be 0.008"),
        ({"channel_1": {"s0": None}}, "NOAA-14, channel_1: s0 must be a number"),
        ({"channel_4": {"b3": 0}}, "NOAA-14, channel_4 has the unknown key 'b3'"),
        ({"date_of_launch": "30.12.1994"}, "NOAA-14, date_of_launch: .* is not a time"),
    ],
)
def test_mistakes_are_named(change, words, content, tmp_path):
    content["noaa14"] |= change
    path = write(recording(platform="NOAA-14", lines=20), tmp_path)
    with pytest.raises(ValueError, match=f"new.json: {words}"):
        open_scene(path, coefficients=saved(tmp_path, json.dumps(content).encode(), "new.json"))
