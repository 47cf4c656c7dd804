"""``swath_area`` on passes of every length and place."""

import numpy as np
import pytest
from resampling import chosen, numbered

from satpy_avhrr_pathfinder.resample.areas import swath_area

LINES_PER_MINUTE = 120


@pytest.fixture(scope="module")
def orbit(orbit_file):
    return numbered(orbit_file)


@pytest.mark.parametrize("minutes", [10, 30, 50])
@pytest.mark.parametrize("middle_minute", [25, 36, 48, 74])
def test_it_holds_every_pixel_of_a_pass_and_little_else(orbit, minutes, middle_minute, figure):
    start = int((middle_minute - minutes / 2) * LINES_PER_MINUTE)
    scene = orbit[start : start + minutes * LINES_PER_MINUTE, :]
    area = swath_area(scene, resolution=40_000)
    assert area.pixel_size_x == area.pixel_size_y == 40_000
    longitude, latitude = (array[::-17, ::12].compute() for array in scene["4"].attrs["area"].get_lonlats())
    assert not np.ma.is_masked(area.get_array_indices_from_lonlat(longitude.ravel(), latitude.ravel())[0])
    filled = np.isfinite(chosen(scene, area)).mean()
    figure(f"per cent of {area.area_id}", 100 * filled)
    assert filled > (0.55 if minutes >= 30 else 0.35)


def test_cells_are_as_large_as_pixels_and_an_orbit_gets_the_world(orbit):
    area = swath_area(orbit[:1200, :])
    assert (area.area_id, area.pixel_size_x) == ("pass_equal_area", 4000)
    assert swath_area(orbit[2200:3200, :]).area_id == "north_polar_stereographic"
    assert (swath_area(orbit).area_id, swath_area(orbit).shape) == ("global", (1800, 3600))
    assert swath_area(orbit, resolution=111_195).shape == (180, 360)
    for resolution in (0, 0.05, 5, "5km"):
        with pytest.raises(ValueError, match="metres"):
            swath_area(orbit, resolution=resolution)
