"""The datasets of uncertainty, as a user of satpy meets them."""

import pickle

import dask
import numpy as np
import pytest
import xarray as xr
from support import KLM, POD, assert_same, both_families, computed, load, load_damaged, recording

from satpy_avhrr_pathfinder import open_scene, polar_area
from satpy_avhrr_pathfinder.simulation import Form, write
from satpy_avhrr_pathfinder.swath import uncertainty

PARTS = ("independent", "structured", "common")


def names_of(*channels):
    """Return each channel's total, followed by its parts."""
    return [f"uncertainty_{part}{channel}" for channel in channels for part in ("", *(f"{part}_" for part in PARTS))]


def assert_sound(data, channels):
    """Assert a positive figure wherever the channel has a value and nowhere else, and a total in quadrature."""
    for channel in channels:
        total, *parts = (data[name].values for name in names_of(channel))
        for values in (total, *parts):
            np.testing.assert_array_equal(np.isfinite(values), np.isfinite(data[channel]), err_msg=channel)
            assert not (values <= 0).any()
        np.testing.assert_allclose(total, np.sqrt(np.sum(np.square(parts), axis=0)), rtol=1e-5)


@pytest.mark.parametrize(
    ("settings", "form", "channels"),
    [
        (KLM | {"lines_3a": (0, 60)}, Form(), ["1", "2", "3a", "3b", "4", "5"]),
        (KLM | {"kind": "HRPT", "lines": 30}, Form(aapp_order="<"), ["1", "2", "3b", "4", "5"]),
        (POD, Form(), ["1", "2", "3", "4", "5"]),
        (POD, Form(bits=16, channels=(2, 4), archive_header=True), ["2", "4"]),
        ({"platform": "NOAA-10"}, Form(), ["1", "2", "3", "4"]),
    ],
    ids=["KLM", "AAPP", "POD", "two channels", "AVHRR/1"],
)
def test_every_channel_that_is_listed_has_its_four(settings, form, channels, tmp_path):
    path = write(recording(**settings), tmp_path, form)
    listed = {name for name in open_scene(path).available_dataset_names() if name.startswith("uncertainty")}
    assert listed == set(names_of(*channels, *["temperature_3"] * bool({"3", "3b"} & set(channels))))
    assert_sound(load(path, [*channels, *listed]), channels)


def test_they_are_lazy_and_described_as_cf_asks(tmp_path):
    scene = open_scene(write(recording(), tmp_path))
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("a load computed pixels")):
        scene.load(["1", "4", *names_of("1", "4")], calibration="pathfinder")
    for channel in ("1", "4"):
        total, *parts = (scene[name] for name in names_of(channel))
        assert total.attrs["standard_name"] == f"{scene[channel].attrs['standard_name']} standard_error"
        assert not any("standard_name" in part.attrs for part in parts)
        assert len({dataset.attrs["long_name"] for dataset in (total, *parts)}) == 4
        for dataset in (total, *parts):
            assert (dataset.dtype, dataset.chunks) == (np.float32, scene[channel].chunks)
            assert dataset.attrs["units"] == scene[channel].attrs["units"]
            assert dataset.attrs["area"] is scene[channel].attrs["area"]
    assert scene["uncertainty_4"].attrs["units_metadata"] == "temperature: difference"
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(scene["uncertainty_4"].data)), scene["uncertainty_4"])


def test_no_term_is_worked_out_for_a_channel_whose_uncertainty_is_not_loaded(tmp_path, monkeypatch):
    worked_out, line_uncertainty = [], uncertainty.line_uncertainty

    def counted(calibration, channel, stored_bits):
        worked_out.append(channel)
        return line_uncertainty(calibration, channel, stored_bits)

    monkeypatch.setattr(uncertainty, "line_uncertainty", counted)
    load(write(recording(), tmp_path), ["1", "4", "5", *names_of("4")])
    assert worked_out == ["4"]


def test_they_depend_on_neither_the_calibration_loaded_nor_chunks_nor_the_choice_of_lines(tmp_path):
    path, names = write(recording(), tmp_path), names_of("2", "4")
    whole = load(path, names)
    assert_same(load(path, names, calibration="*"), whole)
    with dask.config.set({"array.chunk-size": "30kB"}):
        part = load(path, names, start_line=20, end_line=89)
    assert_same(part, {name: dataset[20:90] for name, dataset in whole.items()})


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::satpy_avhrr_pathfinder.Level1bWarning")
def test_overlapping_files_are_joined_as_their_channels_are(tmp_path):
    simulated = recording(lines=600)
    simulated.telemetry[290:, 17:102] = 0  # the second file leans on the first one's telemetry
    paths = [write(simulated.take(lines), tmp_path) for lines in (np.s_[:350], np.s_[300:])]
    data = load(paths, ["1", "4", *names_of("1", "4")])
    assert data["uncertainty_4"].shape == (600, 409)
    assert_sound(data, ["1", "4"])


@pytest.mark.slow
@both_families
@pytest.mark.parametrize(
    ("lines", "words"),
    [(np.s_[:], np.s_[17:102]), (np.s_[:], np.s_[17:20]), (np.s_[:], np.s_[22:52]), (np.s_[1:], np.s_[52:102])],
    ids=["no telemetry", "no PRTs", "no ICT", "one view of space"],
)
def test_lost_telemetry_leaves_no_value_without_an_uncertainty(family, lines, words, tmp_path):
    simulated, channels = recording(**family), ["1", "3" if family is POD else "3b", "4"]
    simulated.telemetry[lines, words] = 0
    simulated.quality[50] = 1 << 31  # NOAA's "do not use"
    data = load_damaged(write(simulated, tmp_path), names=[*channels, *names_of(*channels)])
    assert np.isfinite(data["4"]).any("x").sum() == 119
    assert_sound(data, channels)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::satpy_avhrr_pathfinder.Level1bWarning")
@pytest.mark.parametrize("lines", [1, 2, 7])
def test_a_file_of_very_few_lines(lines, tmp_path):
    data = load(write(recording().take(np.s_[:lines]), tmp_path), ["1", "4", *names_of("1", "4")])
    assert np.isfinite(data["4"]).all()
    assert_sound(data, ["1", "4"])


def test_a_channel_that_was_off_has_none(tmp_path):
    assert load(write(recording(), tmp_path), ["uncertainty_3a"])["uncertainty_3a"].isnull().all()


@pytest.mark.slow
def test_they_are_resampled_and_written_by_satpy(tmp_path):
    scene = open_scene(write(recording(angle_deg=80), tmp_path))
    scene.load(["4", *names_of("4")], calibration="pathfinder")
    assert_sound(computed(scene.resample(polar_area(scene))), ["4"])
    scene.save_datasets(writer="cf", filename=str(tmp_path / "out.nc"))
    with xr.open_dataset(tmp_path / "out.nc") as written:
        np.testing.assert_array_equal(written["uncertainty_4"], scene["uncertainty_4"])
