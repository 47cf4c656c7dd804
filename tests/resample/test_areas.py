"""Grids that follow a swath, and grids that words name."""

import numpy as np
import pytest
from pyproj import Transformer
from resampling import chosen, numbered

from satpy_avhrr_pathfinder.resample.areas import AreaMissedError, polar_area, swath_area
from satpy_avhrr_pathfinder.resample.named_areas import area_choice, fixed_area, parse_resolution

LINES_PER_MINUTE = 120


@pytest.fixture(scope="module")
def orbit(orbit_file):
    return numbered(orbit_file)


@pytest.mark.slow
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


@pytest.mark.slow
def test_cells_are_as_large_as_pixels_and_an_orbit_gets_the_world(orbit):
    area = swath_area(orbit[:1200, :])
    assert (area.area_id, area.pixel_size_x) == ("pass_equal_area", 4000)
    assert swath_area(orbit[2200:3200, :]).area_id == "north_polar_stereographic"
    assert (swath_area(orbit).area_id, swath_area(orbit).shape) == ("global", (1800, 3600))
    assert swath_area(orbit, resolution=111_195).shape == (180, 360)


@pytest.mark.parametrize("choose", [swath_area, polar_area])
@pytest.mark.parametrize("resolution", [0, 0.05, 5, 1e9, np.nan, "5km"])
def test_a_resolution_that_has_lost_its_unit_is_refused(choose, resolution):
    with pytest.raises(ValueError, match="metres from 100 to"):
        choose(None, resolution=resolution)


@pytest.mark.parametrize(
    ("name", "shape", "corner_deg"),
    [  # NSIDC's sizes, and the upper left corners of the polar stereographic grids
        ("ease2_north", (720, 720), None),
        ("ease2_south", (720, 720), None),
        ("nsidc_north", (448, 304), (168.35, 30.98)),
        ("nsidc_south", (332, 316), (-42.24, -39.23)),
    ],
)
def test_the_grids_of_nsidc(name, shape, corner_deg):
    area, finer = fixed_area(name), area_choice(name, 12_500)([])
    assert (area.shape, finer.shape, finer.area_extent) == (shape, (2 * shape[0], 2 * shape[1]), area.area_extent)
    to_degrees = Transformer.from_crs(area.crs, 4326, always_xy=True).transform
    assert to_degrees(0, 0)[1] == (90 if "north" in name else -90)
    if corner_deg:
        assert to_degrees(area.area_extent[0], area.area_extent[3]) == pytest.approx(corner_deg, abs=0.01)


@pytest.mark.parametrize(
    ("words", "shape"),
    [
        (("global",), (1800, 3600)),
        (("global", parse_resolution("0.25deg"), "-10,35,30,60"), (100, 160)),
        (("170,-20,-170,0",), (200, 200)),
        (("EPSG:3413", 5000, "-1e6, -2e6, 1e6, 0"), (400, 400)),
        (("euro4", None, (0, -3e6, 4e5, -2e6)), (250, 100)),
        (("north",), (266, 266)),  # 60 degrees lie 3323 km from the pole
        (("EPSG:3413",), (266, 266)),
    ],
    ids=str,
)
def test_a_fixed_area_needs_no_swath(words, shape):
    assert fixed_area(*words).shape == shape


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        (("auto", None, "0,0,1,1"), "takes no extent"),
        (("0,0,10,10", None, "0,0,1,1"), "takes no extent"),
        (("EPSG:3413", None, "0,0,1"), "four numbers"),
        (("EPSG:3413", None, "1e6,0,0,1e6"), "XMIN < XMAX"),
        (("EPSG:3413", None, "-10,35,30,60"), "larger than the whole area"),
        (("global", None, "-1e6,-1e6,1e6,1e6"), "is in degrees"),
        (("+proj=laea +lat_0=52",), "Give it an extent"),
        (("ease2_north", 100), "too many"),
    ],
    ids=str,
)
def test_words_that_make_no_grid_are_refused(words, reason):
    with pytest.raises(ValueError, match=reason):
        fixed_area(*words)


@pytest.mark.slow
def test_an_area_follows_several_swaths_or_says_that_they_miss_it(orbit):
    tropics, arctic = orbit[:300, :], orbit[2200:3200, :]
    assert area_choice("north")([tropics, arctic]) == area_choice("north")([arctic])
    for text in ("north", "EPSG:3413"):
        with pytest.raises(AreaMissedError):
            area_choice(text)([tropics])
