"""Grids of every shape and projection, judged by a plain binning of the pixels."""

import os

import numpy as np
import pytest
from pyproj import CRS, Transformer
from pyresample import AreaDefinition
from support import KLM, load, ramp

from satpy_avhrr_pathfinder import find_passes, grid_files
from satpy_avhrr_pathfinder.resample.named_areas import as_area
from satpy_avhrr_pathfinder.simulation import Simulation, simulate, write

pytestmark = pytest.mark.slow
SEEDS = range(*map(int, os.environ.get("AVHRR_DRAWS", "0:14").split(":")))
EQUATOR_M = 2 * np.pi * 6_378_137
ROTATED = "+proj=ob_tran +o_proj=longlat +o_lat_p=30 +o_lon_p=0 +lon_0=20 +R=6371000"
#: The projections that repeat the Earth along x, and the width of each copy.
CYLINDERS = {"EPSG:4326": 360, ROTATED: 360, "EPSG:3857": EQUATOR_M, "+proj=cea +datum=WGS84": EQUATOR_M}
OTHERS = [
    "+proj=sinu +lon_0={lon}",
    "+proj=moll",
    "+proj=eqearth",
    "+proj=robin",
    "+proj=hammer +R=6371000",
    "+proj=laea +lon_0={lon} +lat_0={lat}",
    "+proj=stere +lat_0=90",
    "+proj=gnom +lon_0={lon} +lat_0={lat} +R=6371000",
    "+proj=ortho +lon_0={lon} +lat_0={lat}",
    "+proj=geos +h=35785831 +lon_0={lon}",
    "+proj=lcc +lat_1=30 +lat_2=60 +lon_0={lon}",
    "+proj=aea +lat_1=30 +lat_2=60",
    "+proj=tmerc +lon_0={lon} +units=km",
]


@pytest.fixture(scope="module")
def swath(tmp_path_factory):
    """Three short pieces of an orbit: across the antimeridian, near the pole, and in the south."""
    folder = tmp_path_factory.mktemp("pieces")
    pieces = [("2010-06-21T01:30", 20), ("2010-06-21T06:00", 85), ("2010-06-21T16:00", -40)]
    for start, angle_deg in pieces:
        write(simulate(Simulation(**KLM, lines=160, start=start, angle_deg=angle_deg, earth=ramp)), folder)
    data = {name: item.values.astype(float) for name, item in load(folder, ["4", "longitude", "latitude"]).items()}
    assert np.ptp(data["longitude"][80]) > 350
    return folder, {name: values.ravel() for name, values in data.items()}


def area_of(projection, extent, shape):
    return AreaDefinition("drawn", "drawn", "drawn", projection, *shape[::-1], extent)


def assert_as_binned(swath, area, turn=None, is_visible=True):
    folder, data = swath
    x, y = Transformer.from_crs(4326, area.crs, always_xy=True).transform(data["longitude"], data["latitude"])
    left, bottom, right, top = area.area_extent
    count, total = np.zeros((2, *area.shape))
    for shift in (-2 * turn, -turn, 0, turn, 2 * turn) if turn else (0,):
        shares = np.where(is_visible, [(top - y) / (top - bottom), (x + shift - left) / (right - left)], -1).clip(-1, 2)
        count += np.histogram2d(*shares, area.shape, [(0, 1), (0, 1)])[0]
        total += np.histogram2d(*shares, area.shape, [(0, 1), (0, 1)], weights=data["4"])[0]
    grid = grid_files(folder, area, "4").compute().isel(time=0)
    found, has_pixels = grid["CHANNEL_4_count"].values, count > 0
    np.testing.assert_array_equal(found[has_pixels], count[has_pixels])
    np.testing.assert_allclose(grid["CHANNEL_4"].values[has_pixels], total[has_pixels] / count[has_pixels], atol=1e-3)
    assert found[~has_pixels].max(initial=0) <= 1  # the pixel that covers the centre of a small cell
    return found, count


@pytest.mark.parametrize(
    ("projection", "extent", "shape"),
    [
        ("EPSG:4326", (-180, -90, 180, 90), (36, 1)),
        ("EPSG:4326", (-180, -90, 180, 90), (1, 1)),
        ("EPSG:4326", (0, -90, 360, 90), (1, 24)),
        ("EPSG:4326", (-2.5, -92.5, 357.5, 92.5), (37, 72)),
        ("EPSG:3857", (0, -2.1e7 * 3, EQUATOR_M, 2.1e7 * 3), (9, 40)),
        ("+proj=sinu", (-2.1e7, -1.1e7, 2.1e7, 1.1e7), (44, 84)),
    ],
    ids=["zonal", "one cell", "one row", "poles", "Mercator past 180", "corners of a sinusoidal map"],
)
def test_a_map_of_the_world_counts_every_pixel_once(swath, projection, extent, shape):
    found, _ = assert_as_binned(swath, area_of(projection, extent, shape), CYLINDERS.get(projection))
    assert (
        0 <= found.sum() - len(swath[1]["4"]) <= (60 if projection == "EPSG:4326" else 3)
    )  # cells at a pole are small


def test_the_far_side_of_the_earth_does_not_show_through(swath):
    """On a sphere, PROJ's geostationary view does not ask whether a place can be seen."""
    _, data = swath
    area = area_of("+proj=geos +h=35785831 +R=6371000 +lon_0=100", (-5.5e6, -5.5e6, 5.5e6, 5.5e6), (20, 20))
    cosine = np.cos(np.deg2rad(data["latitude"])) * np.cos(np.deg2rad(data["longitude"] - 100))
    limb = 6371 / (6371 + 35785.831)
    found = grid_files(swath[0], area, "4")["CHANNEL_4_count"].sum().values
    assert (cosine > limb).sum() <= found <= (cosine > limb - 0.005).sum() < 0.8 * len(cosine)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_drawn_area_holds_what_a_plain_binning_gives(swath, seed):
    random, data = np.random.default_rng(seed), swath[1]
    pixel = random.integers(len(data["4"]))
    longitude, latitude = data["longitude"][pixel], data["latitude"][pixel]
    projection = str(random.choice([*CYLINDERS] * 2 + OTHERS))
    turn, crs = CYLINDERS.get(projection), CRS(projection.format(lon=round(longitude), lat=round(latitude)))
    middle = np.nan_to_num(Transformer.from_crs(4326, crs, always_xy=True).transform(longitude, latitude), posinf=0)
    world = 360 if crs.is_geographic else EQUATOR_M / crs.axis_info[0].unit_conversion_factor
    low, high = middle + np.array([[-1], [1]]) * world * 10 ** random.uniform(-2.5, -0.1, (2, 2))
    if crs.is_geographic:
        low[1], high[1] = max(low[1], -90), min(high[1], 90)
    shift = random.integers(-1, 2) * (turn or 0)
    edges = (low[0] + shift, low[1], high[0] + shift, high[1])
    area = area_of(
        crs, edges if seed % 5 else (*edges[2:], *edges[:2]), random.choice([1, 1, 2, 3, 17, 90], 2).tolist()
    )
    assert_as_binned(swath, area, turn)


def test_a_grid_may_have_rows_centred_on_the_poles():
    era5 = as_area("EPSG:4326", "0.25deg", (-0.125, -90.125, 359.875, 90.125))
    np.testing.assert_allclose(era5.projection_y_coords, np.linspace(90, -90, 721))
    np.testing.assert_allclose(era5.projection_x_coords, np.arange(1440) / 4)
    with pytest.raises(ValueError, match="beyond the Earth"):
        as_area("EPSG:4326", "0.25deg", (0, -90.25, 360, 90.25))


@pytest.mark.parametrize("place", ["nsidc_north", 3413, CRS(3413), "-180,70,180,90", "0 89"], ids=repr)
def test_passes_are_found_over_an_area_in_any_form(swath, place):
    assert 6 in find_passes(swath[0], place)["start_time"].dt.hour.tolist()
    assert 16 not in find_passes(swath[0], place)["start_time"].dt.hour.tolist()
