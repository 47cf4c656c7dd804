"""This reader beside satpy's ``avhrr_l1b_aapp``, and in its place under the real ``avhrr2pps``."""

import os

import numpy as np
import pytest
import satpy
import xarray as xr
from satpy import Scene
from support import KLM, computed, load, recording, run

from satpy_avhrr_pathfinder.simulation import Form, write

NAMES = ["1", "2", "3a", "3b", "4", "5", "latitude", "longitude", "solar_zenith_angle", "sensor_zenith_angle"]
IMAGES = {"1": "image1", "2": "image2", "3a": "image6", "3b": "image5", "4": "image3", "5": "image4"}
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore:Times can't be serialized")


@pytest.fixture
def config_path(capsys):
    assert run("config-path", "--aapp") == 0
    return capsys.readouterr().out.strip()


def aapp_file(folder, **settings):
    return str(write(recording(**KLM, kind="HRPT", **{"lines": 10} | settings), folder, Form(aapp_order="<")))


def through_aapps_name(path, folders=(), names=NAMES, **options):
    with satpy.config.set(config_path=list(folders)):
        scene = Scene([path], reader="avhrr_l1b_aapp", reader_kwargs=options)
        scene.load(names)
    return computed(scene)


@pytest.mark.slow
@pytest.mark.parametrize(("day", "percent"), [("2010-06-21", 3.3), ("2011-01-03", -3.3)])
def test_reflectance_differs_from_avhrr_l1b_aapp_by_the_suns_distance(day, percent, tmp_path, figure):
    path = aapp_file(tmp_path, start=f"{day}T11:00")
    theirs, ours = through_aapps_name(path, names=["1", "4"]), load(path, ["1", "4"], "*")
    assert 100 * (np.mean(ours["1"].values / theirs["1"].values) - 1) == pytest.approx(percent, abs=0.05)
    restored = ours["1"].values / ours["1"].attrs["sun_earth_distance_correction_factor"]
    np.testing.assert_allclose(restored, theirs["1"], rtol=1e-5)
    difference_k = np.abs(ours["4"].values - theirs["4"].values).max()
    figure("channel 4 (K)", difference_k)
    assert difference_k < 0.02


def assert_alike(ours, theirs, tolerances):
    assert ours.keys() == theirs.keys()
    for name, expected in theirs.items():
        np.testing.assert_allclose(ours[name], expected, atol=tolerances[expected.attrs["units"]], err_msg=name)
        for key in ("platform_name", "sensor", "reader", "resolution", "units", "start_time", "end_time"):
            assert ours[name].attrs[key] == expected.attrs[key]


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{}, {"lines_3a": (0, 10)}, {"angle_deg": 190}], ids=["3b", "3a", "night"])
def test_without_corrections_the_stand_in_gives_what_satpys_reader_does(settings, config_path, tmp_path):
    path = aapp_file(tmp_path, **settings)
    ours, theirs = (
        through_aapps_name(path, [config_path], NAMES[:6], calib_mode="nominal"),
        through_aapps_name(path, (), NAMES[:6]),
    )
    theirs = {name: item for name, item in theirs.items() if item.notnull().any()}  # it trusts the header's status
    assert len(theirs) == 5
    assert_alike(ours, theirs, {"%": 1e-4, "K": 0.02})


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::satpy_avhrr_pathfinder.Level1bWarning")
def test_the_stand_in_on_the_real_aapp_file(samples, config_path):
    path = str(samples / "hrpt_noaa18_20210327_1411_81698.l1b")
    ours, theirs = through_aapps_name(path, [config_path], calib_mode="nominal"), through_aapps_name(path)
    assert_alike(ours, theirs, {"%": 1e-3, "K": 0.02, "degrees": 0.5, "degrees_north": 0.02, "degrees_east": 0.05})
    name = "sun_sensor_azimuth_difference_angle"
    ours, theirs = (through_aapps_name(path, folders, [name])[name].values for folders in ([config_path], []))
    assert np.quantile(np.abs(ours - np.abs(theirs)), 0.8) < 1  # it turns about at nadir, where their spline swings


@pytest.mark.slow
def test_the_stand_in_corrects_and_leaves_out_only_the_suns_distance(config_path, tmp_path):
    path, names = aapp_file(tmp_path), ["1", "uncertainty_1", "4"]
    ours, usual = through_aapps_name(path, [config_path], names), load(path, names)
    factor = usual["1"].attrs["sun_earth_distance_correction_factor"]
    for name in names:
        np.testing.assert_allclose(ours[name] * (1 if name == "4" else factor), usual[name], rtol=1e-6)
    with satpy.config.set(config_path=[config_path]):  # the folder stands in for pygac's reader too
        scene = Scene([write(recording(**KLM), tmp_path)], reader="avhrr_l1b_gaclac")
        scene.load(["4"])
    assert (scene["4"].attrs["platform_name"], bool(scene["4"].attrs["pathfinder_corrections"])) == ("noaa19", True)


@pytest.mark.slow
def test_avhrr2pps_writes_the_same_file_but_for_the_corrections(config_path, tmp_path, figure):
    path, outputs = aapp_file(tmp_path, lines=30, lines_3a=(0, 15)), []
    with xr.set_options(keep_attrs=True):  # its import sets this for good
        from level1c4pps.avhrr2pps_lib import process_one_scene

        for name, folders in (("theirs", []), ("ours", [config_path])):
            (tmp_path / name).mkdir()
            with satpy.config.set(config_path=folders):
                outputs.append(process_one_scene([path], str(tmp_path / name)))
    corrected, delivered = load(path, list(IMAGES)), load(path, list(IMAGES), "*")
    assert os.path.basename(outputs[0]) == os.path.basename(outputs[1])
    with xr.open_dataset(outputs[0]) as theirs, xr.open_dataset(outputs[1]) as ours:
        assert (ours.sizes, set(ours.variables)) == (theirs.sizes, set(theirs.variables))
        assert theirs.attrs.keys() <= ours.attrs.keys()
        assert "pathfinder_degradation" in ours.attrs["pathfinder_corrections"]
        for channel, name in IMAGES.items():
            for key in ("id_tag", "sun_earth_distance_correction_applied", "sun_earth_distance_correction_factor"):
                assert ours[name].attrs[key] == theirs[name].attrs[key]
            expected = theirs[name].values * (corrected[channel] / delivered[channel]).values
            figure(channel, np.nanmax(np.abs(ours[name].values - expected)))
            np.testing.assert_allclose(ours[name], expected, atol=0.04)
        for name, degrees in (("lat", 0.02), ("lon", 0.02), ("sunzenith", 0.1)):
            np.testing.assert_allclose(ours[name], theirs[name], atol=degrees)
