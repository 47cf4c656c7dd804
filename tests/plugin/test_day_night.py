"""The colours of ``day_night``, for surfaces as AVHRR typically sees them."""

from functools import cache

import numpy as np
import pytest
from satpy.enhancements.enhancer import Enhancer, get_enhanced_image
from support import KLM, recording

from satpy_avhrr_pathfinder import open_scene
from satpy_avhrr_pathfinder.simulation import write

#: Per cent in channels 1 and 2 under an overhead Sun, and kelvin.
SURFACES = {
    "tropical sea": (4.5, 2.2, 300),
    "polar sea": (5.5, 3.0, 272),
    "forest": (6, 28, 298),
    "desert": (35, 42, 318),
    "low cloud": (65, 67, 285),
    "high cloud": (85, 84, 210),
}


@cache
def enhancer():
    return Enhancer()


def stripes(longitude, latitude, sun):
    surface = np.arange(sun.shape[1]) * len(SURFACES) // sun.shape[1]
    visible, infrared, kelvin = np.array(list(SURFACES.values()), np.float32)[surface].T[:, np.newaxis] + 0 * sun
    return {"1": visible, "2": infrared, "3a": infrared, "3b": np.maximum(kelvin, 250), "4": kelvin, "5": kelvin}


def colours(folder, angle_deg):
    scene = open_scene(write(recording(**KLM, lines=30, angle_deg=angle_deg, earth=stripes), folder))
    scene.load(["day_night"], calibration="pathfinder")
    line = np.asarray(get_enhanced_image(scene["day_night"], enhancer()).pil_image())[15, :, :3].astype(int)
    return dict(zip(SURFACES, line[34::68], strict=True))


@pytest.mark.slow
@pytest.mark.parametrize("angle_deg", [10, 70], ids=["high Sun", "low Sun"])
def test_by_day_sea_is_blue_forest_green_desert_sandy_and_cloud_white(angle_deg, tmp_path):
    seen = colours(tmp_path, angle_deg)
    for sea in ("tropical sea", "polar sea"):
        red, green, blue = seen[sea]
        assert blue > max(2 * red, green + 20, 70)
    red, green, blue = seen["forest"]
    assert green > max(red, blue) + 20
    red, green, blue = seen["desert"]
    assert red > green > blue > 80
    for cloud in ("low cloud", "high cloud"):
        assert seen[cloud].min() > 200
        assert np.ptp(seen[cloud]) < 10


def test_by_night_it_is_grey_and_the_colder_the_whiter(tmp_path):
    seen = colours(tmp_path, 190)
    assert all(np.ptp(colour) == 0 for colour in seen.values())
    assert 25 < seen["tropical sea"][0] < seen["low cloud"][0] < seen["polar sea"][0] < 230 < seen["high cloud"][0]
