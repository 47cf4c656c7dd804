"""The cloud screen on simulated files, whose clouds are known."""

from functools import cache

import dask
import numpy as np
import pytest
import xarray as xr
from support import assert_same, computed, load, load_damaged, run

from satpy_avhrr_pathfinder import detect_cloud, open_scene
from satpy_avhrr_pathfinder.platforms import PLATFORMS
from satpy_avhrr_pathfinder.plugin.opening import scene_of
from satpy_avhrr_pathfinder.simulation import Form, Simulation, clouds, simulate, write, write_eps
from satpy_avhrr_pathfinder.simulation.clouds import CloudyEarth, cloudy_aegean
from satpy_avhrr_pathfinder.swath.arrays import Swath
from satpy_avhrr_pathfinder.swath.granule import open_granule
from satpy_avhrr_pathfinder.swath.options import check_options

pytestmark = pytest.mark.slow

BOTH = ["cloud_mask", "cloud_tests"]
#: Where and when: the time of day in UTC, the angle past the ascending node, and the node's local hour.
PACIFIC_DAY = {"start": "2010-03-21T23:00", "angle_deg": 10, "node_hour": 14}
PACIFIC_NIGHT = {"start": "2010-03-21T11:00", "angle_deg": 10, "node_hour": 2}
PACIFIC_DUSK = {"start": "2010-03-21T03:00", "angle_deg": 10, "node_hour": 18}
SAHARA_DAY = {"start": "2010-06-21T11:20", "angle_deg": 22, "node_hour": 12.6}
SAHARA_NIGHT = {"start": "2010-01-21T00:40", "angle_deg": 22, "node_hour": 2}
CONGO_NIGHT = {"start": "2010-03-21T00:30", "angle_deg": 0, "node_hour": 2}
PLATEAU_SUMMER = {"start": "2010-01-01T14:00", "angle_deg": 270, "node_hour": 14}
PLATEAU_WINTER = PLATEAU_SUMMER | {"start": "2010-07-01T14:00"}
ARCTIC_SPRING = {"start": "2010-05-01T20:00", "angle_deg": 88, "node_hour": 14}


def screened(folder, ground, cloud, form=None, **settings):
    """Return the datasets of a short pass, and which of its pixels are truly cloudy."""
    earth = CloudyEarth(cloud, ground)
    recording = simulate(Simulation(**{"lines": 40, "earth": earth} | settings))
    data = load([write(recording, folder, form)], [*BOTH, "solar_zenith_angle"])
    return data, earth.is_cloudy(recording.truth["longitude"], recording.truth["latitude"])


def bit(data, meaning):
    """Return the pixels with a bit, found as a user would: by its CF attributes."""
    tests = data["cloud_tests"]
    return tests.values & tests.attrs["flag_masks"][tests.attrs["flag_meanings"].split().index(meaning)] != 0


def called_cloudy(data):
    assert data["cloud_mask"].values.max() <= 3
    return data["cloud_mask"].values >= 2


@pytest.fixture(scope="module")
def aegean(tmp_path_factory):
    """A pass that switches from 3b to 3a, and the path of its file."""
    recording = cloudy_aegean(lines=120, angle_deg=37.5, lines_3a=(70, 120))
    return recording, write(recording, tmp_path_factory.mktemp("aegean"))


@cache
def whole(path):
    return load([path], BOTH)


def test_sea_land_and_lake_are_kept_and_cloud_is_found(aegean):
    recording, path = aegean
    truth, cloudy = recording.truth, called_cloudy(whole(path))
    truly = CloudyEarth().is_cloudy(truth["longitude"], truth["latitude"])
    assert cloudy[truly].mean() > 0.99
    for ground, least in ((clouds.SEA, 0.8), (clouds.FOREST, 0.99), (clouds.LAKE, 0.99)):  # the sea loses clouds' edges
        clear = ~truly & (np.abs(truth["4"] - ground.kelvin) < 0.5)
        assert clear.sum() > 10
        assert (~cloudy[clear]).mean() > least


def test_the_datasets_follow_cf(aegean):
    mask, tests = (whole(aegean[1])[name] for name in BOTH)
    assert (mask.dtype, mask.attrs["_FillValue"], list(mask.attrs["flag_values"])) == (np.uint8, 255, [0, 1, 2, 3])
    assert mask.attrs["flag_meanings"] == "clear probably_clear probably_cloudy cloudy"
    assert tests.dtype == tests.attrs["flag_masks"].dtype
    assert len(tests.attrs["flag_masks"]) == len(tests.attrs["flag_meanings"].split())
    names = ("cold", "bright", "split_window", "channel_3_cold", "channel_3_warm", "uneven")
    np.testing.assert_array_equal(np.any([bit(whole(aegean[1]), name) for name in names], axis=0), mask >= 2)


@pytest.mark.parametrize("platform", PLATFORMS)
def test_every_instrument_finds_cloud(tmp_path, platform):
    """The pass runs along the terminator, so it has day, twilight and night."""
    start = f"{PLATFORMS[platform].launch.item().year + 2}-03-21T03:00"
    data, truly = screened(tmp_path, clouds.SEA, 0.4, **PACIFIC_DUSK | {"start": start, "platform": platform})
    zenith_deg, cloudy = data["solar_zenith_angle"].values, called_cloudy(data)
    assert zenith_deg.min() < 80 < 100 < zenith_deg.max()
    assert cloudy[truly].mean() > 0.95
    assert cloudy[~truly].mean() < 0.2
    np.testing.assert_array_equal(bit(data, "weak_twilight"), np.digitize(zenith_deg, (80, 90)) == 1)


@pytest.mark.parametrize(
    ("ground", "settings", "meaning", "least_hits"),
    [
        (clouds.SEA, PACIFIC_NIGHT, None, 0.99),
        (clouds.SEA, PACIFIC_DAY | {"kind": "LAC", "lines": 20}, None, 0.99),
        (clouds.NOON_DESERT, SAHARA_DAY, None, 0.8),
        (clouds.NOON_DESERT, SAHARA_DAY | {"lines_3a": (0, 40)}, None, 0.8),
        (clouds.NIGHT_DESERT, SAHARA_NIGHT, "weak_arid_night", None),
        (clouds.FOREST, CONGO_NIGHT, None, 0.9),
        (clouds.SEA_ICE, ARCTIC_SPRING, "snow_or_ice", 0.9),
        (clouds.SEA_ICE, ARCTIC_SPRING | {"lines_3a": (0, 40)}, "snow_or_ice", 0.9),
        (clouds.SUMMER_PLATEAU, PLATEAU_SUMMER, "weak_high_plateau", 0.6),
        (clouds.WINTER_PLATEAU, PLATEAU_WINTER, "weak_polar_night", None),
        (clouds.WINTER_PLATEAU, PLATEAU_WINTER | {"noise": 3}, "weak_polar_night", None),
    ],
)
def test_hard_scenes_are_not_masked_whole(tmp_path, ground, settings, meaning, least_hits):
    data, truly = screened(tmp_path, ground, 0.3 if least_hits else 0, **settings)
    middle = np.s_[:, truly.shape[1] // 3 : -truly.shape[1] // 3]  # the edges of some passes reach other surfaces
    cloudy, truly = called_cloudy(data)[middle], truly[middle]
    assert cloudy[~truly].mean() < (0.12 if ground is clouds.SEA else 0.03)
    if least_hits:
        assert cloudy[truly].mean() > least_hits
    if not meaning:
        assert (data["cloud_mask"].values[middle][~truly] == 0).mean() > 0.3
    else:
        assert bit(data, meaning)[middle][~truly].mean() > 0.95
    if meaning and meaning.startswith("weak"):
        assert np.isin(data["cloud_mask"].values[bit(data, meaning)], (1, 2)).all()


def test_glint_is_kept_only_where_the_sea_can_mirror_the_sun(tmp_path):
    data, _ = screened(tmp_path, clouds.GLINT, 0, **PACIFIC_DAY)
    cloudy, in_glint = called_cloudy(data), bit(data, "weak_glint")
    nearest = np.flatnonzero(in_glint.all(axis=0))
    mirror = int(np.median(nearest))
    assert not cloudy[:, mirror - 15 : mirror + 15].any()
    assert cloudy[~in_glint].all()
    data, truly = screened(tmp_path, clouds.GLINT, 0.5, **PACIFIC_DAY)
    assert called_cloudy(data)[truly & in_glint].mean() > 0.95


def noisy_channel_3(folder, counts):
    """Write a clear night at sea whose channel 3 has this noise, in its pixels and in its views alike."""
    settings = PACIFIC_NIGHT | {"start": "1983-03-21T11:00", "platform": "NOAA-7", "lines": 60}
    recording, random = simulate(Simulation(**settings, earth=CloudyEarth(0, clouds.SEA))), np.random.default_rng(0)
    # A GAC pixel is the mean of four samples.
    parts = (recording.counts[..., 2], 2), (recording.telemetry[:, 22:52:3], 1), (recording.telemetry[:, 54:102:5], 1)
    for values, averaging in parts:
        values[:] = np.clip(np.rint(values + random.normal(0, counts / averaging, values.shape)), 1, 1023)
    return write(recording, folder)


@pytest.mark.filterwarnings("ignore::satpy_avhrr_pathfinder.Level1bWarning")
def test_a_noisy_channel_3_is_not_taken_for_cloud(tmp_path):
    path = noisy_channel_3(tmp_path, 40)
    with_noise = xr.open_dataset(path, engine="avhrr_pathfinder").load()
    without = with_noise.drop_attrs().assign_attrs(platform_name="NOAA-7")
    assert (with_noise["CHANNEL_4"] - with_noise["CHANNEL_3"] > 0.7).mean() > 0.01  # NOAA's limit would fire
    for data in (load([path], BOTH), detect_cloud(without)):
        assert called_cloudy(data).mean() < 0.01
        assert bit(data, "weak_missing_channel").mean() > 0.9


@pytest.mark.parametrize(("settings", "channels"), [(PACIFIC_DAY, (4, 5)), (PACIFIC_NIGHT, (1, 2, 4))])
def test_a_file_without_the_channels_that_are_needed_says_so(tmp_path, settings, channels):
    data, truly = screened(tmp_path, clouds.SEA, 0.3, Form(bits=16, channels=channels, archive_header=True), **settings)
    assert bit(data, "weak_missing_channel")[~truly].all()
    assert data["cloud_mask"].values.min() == 1
    assert called_cloudy(data)[truly].mean() > 0.5


def test_an_eps_file_gives_the_mask_of_a_noaa_file(tmp_path):
    recording = cloudy_aegean(platform="Metop-A", kind="FRAC", lines=20)
    eps, klm = (load([writer(recording, tmp_path)], BOTH) for writer in (write_eps, write))
    assert 0.1 < called_cloudy(eps).mean() < 0.9
    assert (called_cloudy(eps) != called_cloudy(klm)).mean() < 0.01


def test_a_file_without_channel_4_offers_no_mask(aegean, tmp_path):
    scene = open_scene([write(aegean[0], tmp_path, Form(bits=16, channels=(1, 2), archive_header=True))])
    assert "cloud_mask" not in scene.available_dataset_names()


def test_a_lost_line_has_no_class_and_a_gap_changes_no_other(aegean, tmp_path):
    recording, path = aegean
    rows = np.r_[:30, 50:120]
    damaged = recording.take(rows)
    damaged.quality[10] = 1 << 31
    data = load_damaged([write(damaged, tmp_path)], names=BOTH)
    assert (data["cloud_mask"][10] == 255).all()
    assert not data["cloud_tests"][10].any()
    differs = np.delete(data["cloud_mask"].values != whole(path)["cloud_mask"].values[rows], 10, axis=0)
    assert differs.mean() < 1e-3  # the calibration changes a little


@pytest.mark.parametrize("options", [{"calib_mode": "pathfinder"}, {"clip_negative_radiances": True}])
def test_the_result_does_not_depend_on_chunks_lines_or_the_calibration_that_is_loaded(aegean, options):
    with dask.config.set({"array.chunk-size": 4 * 409 * 7}):
        part = load([aegean[1]], BOTH, start_line=33, **options)
    assert_same(part, {name: dataset[33:] for name, dataset in whole(aegean[1]).items()})


@pytest.mark.parametrize("rows", [[64], [0, 1, 5, 69, 70, 71, 119], range(72, 120, 2)])
def test_scattered_lines_give_what_the_whole_file_gives(aegean, rows):
    scene = scene_of(Swath([open_granule(aegean[1], check_options({}))]).take(np.array(rows)))
    scene.load(BOTH)
    assert_same(computed(scene), {name: dataset[list(rows)] for name, dataset in whole(aegean[1]).items()})


@pytest.fixture(scope="module")
def converted(aegean, tmp_path_factory):
    folder = tmp_path_factory.mktemp("converted")
    assert run("convert", aegean[1], "-o", folder) == 0
    return xr.load_dataset(next(folder.glob("*.nc")))


def test_a_converted_file_gives_the_readers_mask(aegean, converted):
    result = detect_cloud(converted)
    for name, expected in whole(aegean[1]).items():
        assert (result[name].values != expected.values).mean() < 1e-3  # the file's values are rounded
        assert (result[name].dtype, result[name].attrs["flag_meanings"]) == (expected.dtype, expected.flag_meanings)
    xr.testing.assert_identical(result["latitude"], converted["latitude"])


def test_detect_cloud_is_lazy_and_takes_any_layout(converted):
    expected, lazy = detect_cloud(converted), detect_cloud(converted.chunk(y=50, x=100))
    assert dask.is_dask_collection(lazy["cloud_mask"])
    xr.testing.assert_identical(lazy.compute(), expected)
    xr.testing.assert_identical(detect_cloud(converted.transpose("x", "y")), expected.transpose("x", "y"))
    xr.testing.assert_identical(detect_cloud(converted.isel(y=5)), expected.isel(y=5))
    assert detect_cloud(converted.isel(y=slice(0)))["cloud_mask"].shape == (0, 409)
    cloudy = np.argwhere(bit(expected, "bright"))[0]
    assert detect_cloud(converted.isel(y=cloudy[0], x=cloudy[1]))["cloud_mask"] >= 2


def sea_pixels(kelvin, longitude_deg):
    values = {"CHANNEL_4": kelvin, "longitude": longitude_deg, "latitude": [0, 0], "solar_zenith_angle": [150, 150]}
    data = xr.Dataset({name: ("x", value) for name, value in values.items()} | {"sensor_zenith_angle": 10})
    data["CHANNEL_4"].attrs = {"platform_name": "noaa19", "start_time": np.datetime64("2010-03-21")}
    return data


def test_only_pixels_that_lie_side_by_side_are_compared():
    assert bit(detect_cloud(sea_pixels([297, 295], [220, 220.04])), "uneven").all()
    assert not bit(detect_cloud(sea_pixels([297, 295], [220, 230])), "uneven").any()


def test_detect_cloud_names_what_is_wrong_with_its_input():
    data = sea_pixels([297, 295], [0, 0])
    with pytest.raises(ValueError, match="needs latitude"):
        detect_cloud(data.drop_vars("latitude"))
    with pytest.raises(ValueError, match="CHANNEL_1 has the units '1'"):
        detect_cloud(data.assign(CHANNEL_1=("x", [0.1, 0.1], {"units": "1"})))
    assert "comment" not in detect_cloud(data)["cloud_mask"].attrs
    assert "ABI is not known" in detect_cloud(data.assign_attrs(platform_name="ABI"))["cloud_mask"].attrs["comment"]
    data["CHANNEL_4"].attrs = {}
    with pytest.raises(ValueError, match="start_time"):
        detect_cloud(data)


@pytest.mark.slow
def test_detect_cloud_finds_glint_from_either_form_of_the_azimuths(tmp_path):
    with xr.open_dataset(write(cloudy_aegean(), tmp_path), engine="avhrr_pathfinder", cloud_mask=True) as file:
        data = file.load()
    difference, both = ["sun_sensor_azimuth_difference_angle"], ["solar_azimuth_angle", "sensor_azimuth_angle"]
    differing = [
        float((detect_cloud(data.drop_vars(names))["cloud_tests"] != data["cloud_tests"]).mean())
        for names in (difference, both, difference + both)
    ]
    assert max(differing[:2]) < 0.001
    assert differing[2] > 0.02


def test_cloud_in_a_narrow_cut_is_not_taken_for_noise(tmp_path):
    earth = CloudyEarth(0.5, clouds.SEA)
    path = write(simulate(Simulation(lines=40, earth=earth, **PACIFIC_NIGHT)), tmp_path)
    cut = xr.open_dataset(path, engine="avhrr_pathfinder").isel(x=slice(200, 205)).load()
    found = detect_cloud(cut.drop_attrs().assign_attrs(platform_name="NOAA-19"))
    np.testing.assert_array_equal(called_cloudy(found), called_cloudy(detect_cloud(cut)))
