"""What satpy's users do with any reader: filters, groups, blends, keywords and settings."""

from datetime import datetime

import numpy as np
import pytest
import satpy
from PIL import Image
from pyresample import create_area_def
from satpy import DataQuery, MultiScene, Scene, find_files_and_readers
from satpy.dataset import dataid
from satpy.modifiers.angles import get_angles
from satpy.readers.core.grouping import group_files
from support import KLM, READER, assert_same, computed, load, recording, saved

from satpy_avhrr_pathfinder import Level1bError, ScanResampler, open_scene
from satpy_avhrr_pathfinder.plugin.opening import open_reader, scene_of
from satpy_avhrr_pathfinder.simulation import Form, encode, write

START = "2010-06-21T11:00"


def around(simulated, half_km=300, cells=60):
    latitude, longitude = simulated.truth["latitude"].mean(), np.median(simulated.truth["longitude"])
    crs = {"proj": "laea", "lon_0": float(longitude), "lat_0": float(latitude)}
    return create_area_def("here", crs, area_extent=np.array([-1e3, -1e3, 1e3, 1e3]) * half_km, shape=(cells, cells))


@pytest.fixture(scope="module")
def together(tmp_path_factory):
    """Files that start in one minute. All but the last, which is far away, see one place."""
    folder = tmp_path_factory.mktemp("together")
    return {
        "gac": str(write(recording(**KLM, start=START), folder)),
        "lac": str(write(recording(**KLM, start=START, kind="LAC", lines=60), folder)),
        "aapp": str(write(recording(**KLM, start=START, kind="HRPT", lines=20), folder, Form(aapp_order="<"))),
        "other": str(write(recording(platform="NOAA-18", start=START, angle_deg=190), folder)),
    }


def test_files_that_start_together_are_grouped_only_if_they_can_share_a_scene(together):
    groups = {frozenset(group[READER]) for group in group_files(together.values(), reader=READER)}
    assert groups == {frozenset(map(together.get, names)) for names in (["gac"], ["lac", "aapp"], ["other"])}
    scenes = MultiScene.from_files(together.values(), reader=READER).scenes
    assert sorted(scene.available_dataset_ids()[0]["resolution"] for scene in scenes) == [1050, 4000, 4000]


def test_files_are_grouped_with_those_of_another_reader(together):
    mhs = "mhsl1c_noaa19_20100621_1100_07060.l1c"
    groups = group_files([together["gac"], mhs], reader=[READER, "mhs_l1c_aapp"])
    assert groups == [{READER: [together["gac"]], "mhs_l1c_aapp": [mhs]}]


def blended(paths, prepare=lambda multi: None, load=(), **options):
    multi = MultiScene.from_files(paths, reader=READER, scene_kwargs={"reader_kwargs": options})
    multi.load(["4"], **dict(load))
    prepare(multi)
    return multi.resample(around(recording(**KLM, start=START)), resampler=ScanResampler).blend()


@pytest.mark.slow
def test_gac_blends_with_lac(together):
    paths = [together["gac"], together["lac"]]
    gac, lac = (blended([path], calib_mode="pathfinder")["4"].values for path in paths)
    expected = np.where(np.isnan(lac), gac, lac)
    assert 0 < np.isfinite(lac).sum() < np.isfinite(gac).sum()
    np.testing.assert_array_equal(blended(paths, compatibility="pygac", load={"resolution": 1050})["4"], expected)
    grouped = blended(paths, lambda multi: multi.group({DataQuery(name="both"): ["4"]}), calib_mode="pathfinder")
    np.testing.assert_array_equal(grouped["both"], expected)


def test_pygacs_resolution_for_gac_changes_neither_the_size_of_a_pixel_nor_a_load_by_the_true_one(together):
    scene, plain = open_scene(together["gac"], compatibility="pygac"), open_scene(together["gac"])
    scene.load(["4", "overview"], resolution=4000)
    plain.load(["4"], resolution=4000)
    assert (scene["4"].attrs["resolution"], scene["4"].attrs["calibration"]) == (1050, "brightness_temperature")
    assert scene["4"].attrs["area"].geocentric_resolution() == plain["4"].attrs["area"].geocentric_resolution()
    assert "overview" in scene


@pytest.mark.parametrize("spelling", ["NOAA-18", "noaa18"])
def test_a_filter_by_platform(spelling, together, tmp_path):
    wanted, paths = {"platform_name": spelling}, [together["gac"], together["other"]]
    folder = together["gac"].rpartition("/")[0]
    assert find_files_and_readers(base_dir=folder, reader=READER, filter_parameters=wanted) == {READER: paths[1:]}
    for name, platform in (("a", "NOAA-19"), ("b", "NOAA-18")):
        saved(tmp_path, encode(recording(platform=platform, start=START)), name)
    for scene in (Scene(paths, READER, wanted), open_scene(tmp_path, filter_parameters=wanted)):
        scene.load(["4"])
        assert scene["4"].attrs["platform_name"] == "NOAA-18"
    with pytest.raises(ValueError, match="filter parameters"):
        Scene(paths[:1], READER, wanted)


@pytest.mark.slow
def test_a_filter_by_area(together, tmp_path):
    paths, near = [together["gac"], together["other"]], recording(platform="NOAA-18", start=START, angle_deg=190)
    scene = Scene(paths, READER, {"area": around(near, half_km=2, cells=2)})
    scene.load(["4"])
    assert scene["4"].attrs["platform_name"] == "NOAA-18"
    with pytest.raises(ValueError, match="filter parameters"):
        Scene(paths, READER, {"area": "euro4"})


def test_a_filter_by_time_keeps_a_file_that_passes_midnight(tmp_path):
    path = write(recording(**KLM, start="2010-06-21T23:59:50", lines=200), tmp_path)
    assert Scene([path], READER, {"start_time": datetime(2010, 6, 22)}).end_time > datetime(2010, 6, 22)


@pytest.mark.slow
def test_open_scene_takes_a_folder(tmp_path):
    with pytest.raises(Level1bError, match="holds no Level 1b"):
        open_scene(tmp_path)
    parts = [recording(**KLM).take(slice(60)), recording(**KLM).take(slice(60, None))]
    paths = [saved(tmp_path, encode(part), f"{index}/any name") for index, part in enumerate(parts)]
    saved(tmp_path, b"notes", "README.txt")
    assert_same(load(tmp_path, ["4"]), load(paths, ["4"]))
    assert load(str(tmp_path), ["4"])["4"].shape == (120, 409)


def test_a_scene_of_an_open_swath_loads_what_its_files_would(together):
    scene = scene_of(open_reader(together["gac"], start_line=10, calib_mode="pathfinder").swath)
    scene.load(["4", "ndvi"])
    for name, expected in load(together["gac"], ["4", "ndvi"], start_line=10).items():
        np.testing.assert_array_equal(scene[name], expected)


def test_load_takes_satpys_keywords_and_no_others(together):
    scene = open_scene(together["gac"])
    scene.load(["4"], pad_data=False, upper_right_corner="NE")
    assert_same(computed(scene), load(together["gac"], ["4"], "*"))
    with pytest.raises(TypeError, match="load takes no calibraton"):
        scene.load(["5"], calibraton="pathfinder")


def test_get_angles_is_given_no_position_that_would_be_wrong_for_most_lines(together):
    with pytest.raises(KeyError, match="satellite position"):
        get_angles(load(together["gac"], ["4"])["4"].chunk())


def test_satpys_setting_clips_negative_radiances(tmp_path):
    simulated = recording(**KLM)
    simulated.counts[:, :50, 2] = 1000  # colder than space, as noise makes the coldest clouds at 3.7 um
    path = write(simulated, tmp_path)
    plain = load(path, ["3b"])["3b"]
    with satpy.config.set({"readers.clip_negative_radiances": True}):
        clipped, overruled = load(path, ["3b", "night_fog"]), load(path, ["3b"], clip_negative_radiances=False)
    assert plain[:, :50].isnull().all()
    assert clipped["night_fog"].notnull().all()
    assert clipped["3b"][:, :50].max() < 215
    np.testing.assert_array_equal(clipped["3b"][:, 50:], plain[:, 50:])
    np.testing.assert_array_equal(overruled["3b"], plain)


def test_unnormalized_reflectance_is_offered_where_satpy_has_that_level(together, monkeypatch):
    levels = dataid.default_id_keys_config["calibration"]
    monkeypatch.setitem(levels, "enum", list(dict.fromkeys([*levels["enum"], "unnormalized_reflectance"])))
    for mode in ("nominal", "pathfinder"):
        data = load(together["gac"], ["1"], "unnormalized_reflectance", calib_mode=mode)
        assert (data["1"].attrs["calibration"], data["1"].attrs["units"]) == ("unnormalized_reflectance", "%")
        assert_same(data, load(together["gac"], ["1"], "reflectance", calib_mode=mode))


@pytest.mark.parametrize(("platform", "name"), [("NOAA-10", "AVHRR"), ("NOAA-12", "AVHRR/2"), ("NOAA-19", "AVHRR/3")])
def test_instruments_have_wmos_names(platform, name, tmp_path):
    reader = open_reader(write(recording(platform=platform), tmp_path))
    assert reader.load(["4"])["4"].attrs["instruments"] == {name}
    assert name in reader.info["instruments"]


@pytest.mark.slow
def test_mitiff_needs_the_standard_levels_which_calib_mode_keeps(together, tmp_path):
    def grey_levels(calibration, **options):
        scene = open_scene(together["gac"], **options)
        scene.load(["4"], calibration=calibration)
        scene = scene.resample(around(recording(**KLM, start=START), half_km=100), resampler=ScanResampler)
        channels = {"4": {"alias": "4", "min-val": -150, "max-val": 50}}
        needs = {"config": channels, "order": ["4"], "translate": {"4": "4"}, "file_pattern": ""}
        scene["4"].attrs |= {"metadata_requirements": needs, "prerequisites": ["4"]}
        scene.save_datasets("mitiff", str(tmp_path / "4.mitiff"))
        return np.asarray(Image.open(tmp_path / "4.mitiff")), scene["4"].values

    grey, kelvin = grey_levels("*", calib_mode="pathfinder")
    np.testing.assert_allclose(grey, 255 * (323.15 - kelvin) / 200, atol=1)
    assert (grey_levels("pathfinder")[0] == 255).all()  # the reference warns of this
