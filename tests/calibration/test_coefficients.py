"""Users' overrides of the constants."""

import json
from pathlib import Path

import numpy as np
import pytest
import yaml
from support import assert_same, load, recording, saved

from satpy_avhrr_pathfinder import open_scene
from satpy_avhrr_pathfinder.simulation import write

RELEASED = Path(__file__).parents[1] / "data" / "coefficients-format-1.yaml"
CLOCK_ROW = {"start": "1996-01-01", "end": "1997-01-01", "error_at_start_s": 0.5, "error_at_end_s": 0.5}


@pytest.fixture
def path(tmp_path):
    return write(recording(platform="NOAA-14", start="1996-07-02T00:00", lines=20), tmp_path)


def test_a_file_of_format_1_has_its_effect(path):
    options = {"names": ["1", "4", "5"], "calibration": "*", "calib_mode": "pathfinder"}
    plain, changed = (
        load(path, **options | {"calibration": "radiance"}, coefficients=item) for item in (None, RELEASED)
    )
    np.testing.assert_allclose(changed["4"].values - plain["4"].values, 1, atol=1e-4)  # C is 3.72 in the table
    np.testing.assert_array_equal(changed["5"], plain["5"])
    table_slope = 0.121 * (1 + (3.559 * 1.5034 - 0.334 * 1.5034**2) / 100)
    np.testing.assert_allclose(changed["1"].values, plain["1"].values * 0.125 * 1.03 / table_slope, rtol=1e-4)
    assert changed["4"]["acq_time"][0] == np.datetime64("1996-07-01T23:59:58.500")
    assert changed["4"].attrs["calib_coeffs_version"].startswith("patmosx_2023, with overrides ")


@pytest.mark.slow
@pytest.mark.parametrize(
    "rewrite",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: f"# 15 °C\n{text}".encode("cp1252"),
        lambda text: text.replace("NOAA-14", "noaa14").replace('"', "").replace("3.822e-4", "3822e-7").encode(),
        lambda text: json.dumps(yaml.load(text, yaml.BaseLoader), indent="\t").encode(),
        lambda text: f"```yaml\n{text}```\n".encode(),
        lambda text: ("// mine\n" + json.dumps(yaml.load(text, yaml.BaseLoader), indent=1)).encode(),
        lambda text: text.replace("an example", '"表エ"').encode("cp932"),
    ],
    ids=["Windows", "UTF-16", "code page", "other spellings", "JSON", "code fence", "JSON comment", "Shift JIS"],
)
def test_the_same_file_saved_otherwise(rewrite, path, tmp_path):
    variant = saved(tmp_path, rewrite(RELEASED.read_text()), "variant")
    assert_same(load(path, ["1", "4"], coefficients=variant), load(path, ["1", "4"], coefficients=RELEASED))


def test_mappings_and_lists_of_them(path):
    parts = [{"NOAA-14": {4: {"c": 9.0, "a": 0.9}}, "NOAA-7": {"4": {"c": 4}}}, {"NOAA-14": {"4": {"c": 4.72}}}]
    joined = {"NOAA-14": {"4": {"a": 0.9, "c": 4.72}}}
    assert_same(load(path, ["4"], coefficients=parts), load(path, ["4"], coefficients=joined))


def test_a_slope_of_the_users_replaces_a_placeholder(tmp_path):
    simulated = recording(platform="NOAA-19", lines=20, lines_3a=(0, 20))
    channel = load(write(simulated, tmp_path), ["3a"], coefficients={"NOAA-19": {"3a": {"slope": 0.054}}})["3a"]
    assert channel.attrs["pathfinder_fallbacks"] == ""
    np.testing.assert_allclose(channel, 2 * simulated.truth["3a"], atol=0.01)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "must be a mapping"),
        ("NOAA-41: {4: {a: 1}}", "unknown key 'NOAA-41'"),
        ("NOAA-10: {5: {a: 1}}", "NOAA-10 has the unknown key '5'"),
        ("NOAA-14: {1: {slop: 0.1}}", "did you mean 'slope'"),
        ("NOAA-14: {1: {slope_high: 0.1}}", "unknown key 'slope_high'"),
        ("NOAA-14:\n  1:\n    slope: 0,12", "must be a number such as 0.125"),
        ("NOAA-14: {4: {b: .nan}}", "must be a number"),
        ("NOAA-14: {4: {wavenumber_cm1: 10.8}}", "check its unit"),
        ("NOAA-14: {4: {a: 1}, 4: {b: 0}}", "given twice"),
        ("NOAA-14: {3: {a: 1}, 3b: {b: 0}}", "twice"),
        ("format_version: 2", "upgrade"),
        ("NOAA-14: {clock_error: [{start: 1996-01-01}]}", "lacks end"),
        ("NOAA-14: [", "line 1"),
        ("NOAA-14:\n\t1: {s1: 2}\n  2: {s1: 2}", "line 3: .* not tabs"),
    ],
)
def test_mistakes_are_named(text, words, path, tmp_path):
    with pytest.raises(ValueError, match=f"mine.yaml: .*{words}"):
        open_scene(path, coefficients=saved(tmp_path, text.encode(), "mine.yaml"))


@pytest.mark.parametrize(
    ("section", "words"),
    [
        ({"1": {"slope": 0.00125}}, "1: with slope 0.00125, reflectances would be 0.01"),
        ({"2": {"slope": 0.9}}, "2: with slope 0.9, reflectances would be 6"),
        ({"1": {"s1": -356}}, "1: with s1 -356"),
        ({"1": {"dark_count": 140}}, "1: with dark_count 140"),
        ({"4": {"b": 0.03822}}, "4: with b 0.03822, temperatures would be"),
        ({"3": {"c": -3.72}}, "3: with c -3.72, temperatures would be nothing like"),
        ({"4": {"wavenumber_cm1": 2654}}, "4: with wavenumber_cm1 2654"),
        ({"prt2": {"d1": 0.51275}}, "prt2: with d1 0.51275"),
    ],
)
def test_overrides_wildly_off_the_table_are_refused(section, words, path):
    with pytest.raises(ValueError, match=f"coefficients: NOAA-14, {words}"):
        open_scene(path, coefficients={"NOAA-14": section})


@pytest.mark.parametrize(
    "overrides",
    [
        {"NOAA-19": {"1": {"slope": 0.109}}},  # the single-gain slope in place of the low range's
        {"NOAA-19": {"1": {"switch_count": 149}}},
        {"NOAA-14": {"4": {"wavenumber_cm1": 833.04}}},  # that of channel 5
        {"NOAA-14": {"prt1": {"d0": 267.597}}},
        {"NOAA-14": {"clock_error": [CLOCK_ROW | {"error_at_end_s": 50}]}},
    ],
)
def test_overrides_far_off_the_table_are_warned_of(overrides, path):
    with pytest.warns(UserWarning, match="check the figures and their units"):
        open_scene(path, coefficients=overrides)


@pytest.mark.parametrize(
    ("override", "doubt"),
    [({"s1": 12}, "2.* times the reflectances"), ({"s2": 1.2}, "the override gives no plausible slope")],
)
def test_a_slope_that_runs_wild_only_in_later_years(override, doubt, tmp_path):
    coefficients = {"NOAA-19": {"1": override}}
    early, late = (write(recording(start=start, lines=20), tmp_path) for start in ("2010-06-21", "2022-06-21"))
    assert not load(early, ["1"], coefficients=coefficients)["1"].attrs["pathfinder_fallbacks"]
    with pytest.warns(UserWarning, match=f"NOAA-19, channel 1: .*{doubt}"):
        assert "the override" in load(late, ["1"], coefficients=coefficients)["1"].attrs["pathfinder_fallbacks"]
