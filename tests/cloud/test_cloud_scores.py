"""``validation.cloud_scores``, on simulated files that store their true clouds as their mask."""

import numpy as np
import pytest
from support import KLM, load, recording, saved

from satpy_avhrr_pathfinder import Level1bWarning
from satpy_avhrr_pathfinder.simulation import Form, Simulation, clouds, simulate, write
from satpy_avhrr_pathfinder.validation import NotEnoughDataError, cloud_scores

pytestmark = pytest.mark.slow


def with_true_mask(folder, ground, **settings):
    """Write 40 lines, of which the first five have no mask."""
    earth = clouds.CloudyEarth(0.4, ground)
    recording = simulate(Simulation(lines=40, earth=earth, **settings))
    mask = 1 + earth.is_cloudy(recording.truth["longitude"], recording.truth["latitude"]).astype(np.uint8)
    mask[:5] = 255
    return write(recording, folder, Form(cloud_mask=mask))


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """The Pacific at dusk, and the Sahara by day from another satellite."""
    folder = tmp_path_factory.mktemp("masked")
    return [
        with_true_mask(folder, clouds.SEA, start="2010-03-21T03:00", node_hour=18),
        with_true_mask(folder, clouds.NOON_DESERT, start="2010-06-21T12:00", angle_deg=22, platform="NOAA-18"),
    ]


def test_the_scores_are_those_of_the_two_datasets(files):
    table = cloud_scores(files[0].parent)
    data = load(files[:1], ["cloud_mask", "level1b_cloud_mask", "solar_zenith_angle"])
    night = (data["solar_zenith_angle"] >= 90) & (data["level1b_cloud_mask"] != 255)
    ours, theirs = (data[name].values[night] >= 2 for name in ("cloud_mask", "level1b_cloud_mask"))
    expected = [night.sum(), theirs.mean(), ours.mean(), ours[theirs].mean(), ours[~theirs].mean()]
    np.testing.assert_allclose(table.loc["night", "sea"], [*expected, (ours == theirs).mean()])
    assert table.loc[("all", "all"), "pixels"] == 2 * 35 * 409
    assert table.loc[("day", "arid land"), "pixels"] > 0.9 * 35 * 409
    assert table.loc[("twilight", "sea"), "hit_rate"] > 0.95


def test_the_period_and_the_readers_options_choose_lines(files):
    assert cloud_scores(files, start="2010-06-21T12:00:10").loc[("all", "all"), "pixels"] == 20 * 409
    assert cloud_scores(files, end="2010-04", end_line=9).loc[("all", "all"), "pixels"] == 5 * 409
    with pytest.raises(NotEnoughDataError):
        cloud_scores(files, start="2011")


def test_platform_and_prepare_choose_pixels_and_a_copy_counts_once(files, tmp_path):
    def only_clear(scene):
        scene["level1b_cloud_mask"] = scene["level1b_cloud_mask"].where(scene["level1b_cloud_mask"] < 2)

    table = cloud_scores([*files, saved(tmp_path, files[0].read_bytes())], platform="NOAA-19")
    assert table.equals(cloud_scores(files[0]))
    whole, clear = table.loc["all", "all"], cloud_scores(files[0], prepare=only_clear).loc["all", "all"]
    assert clear["cloud_fraction"] == whole["false_alarm_rate"]
    assert np.isnan(clear["hit_rate"])


def test_files_without_a_mask_are_named(files, tmp_path):
    plain, broken = write(simulate(Simulation(lines=20)), tmp_path), saved(tmp_path, bytes(50_000))
    with pytest.warns(Level1bWarning) as caught:
        table = cloud_scores([plain, broken, files[0]])
    assert [path.name in str(warning.message) for path, warning in zip((plain, broken), caught, strict=True)] == [1, 1]
    assert table.equals(cloud_scores(files[0]))
    with pytest.raises(NotEnoughDataError, match="holds no cloud mask"):
        cloud_scores(plain)


@pytest.mark.slow
def test_a_file_without_channel_4_has_no_scores(tmp_path):
    form = Form(bits=16, channels=(1, 2), archive_header=True, cloud_mask=np.zeros((120, 409), np.uint8))
    with pytest.raises(NotEnoughDataError, match="both masks"):
        cloud_scores(write(recording(**KLM), tmp_path, form))
