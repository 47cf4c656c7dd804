"""Pictures of a cloud mask, and figures of a grid's variables."""

from xml.etree import ElementTree

import numpy as np
import pytest
import rasterio
import xarray as xr
from drawing import latitude_as_kelvin
from PIL import Image
from pyproj import Transformer
from support import KLM, assert_follows_cf, recording, run

from satpy_avhrr_pathfinder import ScanResampler, grid_files, open_scene, swath_area
from satpy_avhrr_pathfinder.imagery.canvas import make_canvas
from satpy_avhrr_pathfinder.imagery.classes import legend_of
from satpy_avhrr_pathfinder.imagery.figure import FigureWriter
from satpy_avhrr_pathfinder.imagery.grid_maps import grid_map
from satpy_avhrr_pathfinder.imagery.rasters import enhanced
from satpy_avhrr_pathfinder.imagery.scales import choose_scale
from satpy_avhrr_pathfinder.resample.named_areas import as_area
from satpy_avhrr_pathfinder.simulation import Form, write

pytestmark = pytest.mark.slow
MASK = "level1b_cloud_mask"
#: A quarter of the columns in each class, and ten lines without a mask.
CLASSES = np.where(np.arange(120)[:, np.newaxis] < 10, 255, np.arange(409) // 103).astype(np.uint8)
ROTATED = "+proj=ob_tran +o_proj=longlat +o_lat_p=30 +o_lon_p=0 +lon_0=20 +R=6371000"


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    simulated = recording(**KLM, angle_deg=68, earth=latitude_as_kelvin)
    return write(simulated, tmp_path_factory.mktemp("masked"), Form(cloud_mask=CLASSES))


def words(svg):
    return {"".join(text.itertext()) for text in ElementTree.parse(svg).iterfind(".//{*}text")}


def test_a_picture_of_a_mask_has_one_colour_for_each_class_and_a_legend_below(path, tmp_path):
    assert run("image", path, "-d", MASK, "-aswath", "-o", tmp_path) == 0
    picture = Image.open(*tmp_path.iterdir())
    pixels, legend = np.split(np.asarray(picture), [120])
    named = dict(entry.split(" ", 1)[::-1] for entry in picture.info["legend"].split(", "))
    assert list(named) == ["clear", "probably clear", "probably cloudy", "cloudy"]
    for value, colour in enumerate(named.values()):
        rgba = [*bytes.fromhex(colour[1:]), 255]
        np.testing.assert_array_equal((pixels == rgba).all(axis=2), value == CLASSES)
        assert (legend == rgba).all(axis=2).sum() > 100
    assert not pixels[CLASSES == 255, 3].any()


def test_a_figure_of_a_mask_names_its_classes(path, tmp_path):
    assert run("plot", path, "-d", MASK, "-r40km", "-fsvg", "--dpi=30", "-o", tmp_path) == 0
    assert words(*tmp_path.iterdir()) >= {"Clear", "Probably clear", "Probably cloudy", "Cloudy", "No data"}


def test_the_values_of_a_mask_are_stored_as_integers_with_their_meanings(path, tmp_path):
    for form in ("--values", "-fnc"):
        assert run("image", path, "-d", MASK, "-anorth", "-r20km", form, "-o", tmp_path) == 0
    assert_follows_cf(*tmp_path.glob("*.nc"))
    stored = xr.load_dataset(*tmp_path.glob("*.nc"), mask_and_scale=False)[MASK]
    assert (stored.dtype.kind, stored.attrs["_FillValue"], np.unique(stored).tolist()) == ("i", 255, [0, 1, 2, 3, 255])
    with rasterio.open(*tmp_path.glob("*.tif")) as tiff:
        assert (tiff.dtypes, tiff.nodata, tiff.tags(1)["flag_meanings"]) == (("int16",), 255, stored.flag_meanings)
        np.testing.assert_array_equal(tiff.read(1), stored)


def test_a_figure_of_a_grid_says_what_it_shows(path, tmp_path):
    grid_files(path, "north", "4", resolution="100km", period="1M", node="ascending").to_netcdf(tmp_path / "grid.nc")
    grid, writer = xr.load_dataset(tmp_path / "grid.nc"), FigureWriter("svg", None, None, None, 30)
    writer.save_grid(grid, "4", tmp_path / "mean.svg", overwrite=False)
    line = " \N{MIDDLE DOT} ".join(["2010-06-01 to 2010-06-30", "mean", "ascending passes", "Pathfinder calibration"])
    assert words(tmp_path / "mean.svg") >= {line, "Brightness temperature (K)"}
    with pytest.raises(ValueError, match=r"no variable '5'\. It has: CHANNEL_4, CHANNEL_4_std"):
        writer.save_grid(grid, "5", tmp_path / "other.svg", overwrite=False)
    with pytest.raises(ValueError, match="2 steps of time"):
        grid_map(grid.isel(time=[0, 0]), "4")


@pytest.mark.parametrize(
    ("area", "extent"),
    [(ROTATED, (-20, -10, 20, 25)), ("+proj=laea +lat_0=68 +lon_0=20 +units=km", (-25, -1000, 25, 1000))],
    ids=["rotated pole", "one column in kilometres"],
)
def test_the_cells_of_a_grid_are_drawn_in_their_places(path, area, extent):
    grid = grid_files(path, area, "4", resolution="50km", extent=extent).compute()
    drawn, asked = grid_map(grid, "CHANNEL_4").attrs["area"], as_area(area, "50km", extent)
    corners = (
        Transformer.from_crs(item.crs, 4326, always_xy=True).transform(*np.reshape(item.area_extent, (2, 2)).T)
        for item in (drawn, asked)
    )
    np.testing.assert_allclose(*corners, atol=1e-6)


@pytest.mark.parametrize(
    ("area", "extent", "place"),
    [
        (ROTATED, (-20, -10, 20, 25), (0, 8)),
        ("+proj=eqc +R=6371000", (4e7, 6e6, 4.5e7, 9e6), 6371000 * np.deg2rad([380, 68])),
    ],
    ids=["rotated pole", "past 180 degrees"],
)
def test_coasts_are_drawn_in_their_places(area, extent, place):
    points = make_canvas(as_area(area, "10km", extent)).trace(np.full(2, 20.0), np.full(2, 68.0))
    np.testing.assert_allclose(points[0], place, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("name", ["night_fog", "day_night"])
def test_a_gridded_composite_has_the_colours_of_its_image(path, name, tmp_path):
    assert run("image", path, "-d", name, "-anorth", "--extent=0,-3e6,2e6,-1e6", "-r20km", "-o", tmp_path) == 0
    grid = grid_files(path, "north", name, resolution="20km", extent=(0, -3e6, 2e6, -1e6), rule="nadir").compute()
    expected = np.asarray(Image.open(*tmp_path.iterdir()))
    is_shown = expected[..., -1] > 0
    np.testing.assert_array_equal(enhanced(grid_map(grid, name))[is_shown], expected[is_shown])


def test_a_fraction_and_a_time_of_day_have_fixed_scales():
    values = np.linspace(0.1, 0.9, 20).reshape(4, 5)
    fraction = xr.DataArray(values, attrs={"name": "cloud_fraction", "standard_name": "cloud_area_fraction"})
    hours = xr.DataArray(24 * values, attrs={"name": "local_solar_time", "units": "h"})
    scales = [choose_scale(dataset, False, None, None) for dataset in (fraction, hours)]
    assert [(scale.low, scale.high) for scale in scales] == [(0, 1), (0, 24)]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cloud_mask", "level1b_cloud_mask"])
def test_satpy_saves_a_cloud_mask_in_the_colours_of_the_legend(name, tmp_path):
    classes = np.tile(np.arange(409, dtype=np.uint8) // 20 % 4, (120, 1))
    scene = open_scene(write(recording(**KLM), tmp_path, Form(cloud_mask=classes)))
    scene.load([name])
    mapped = scene.resample(swath_area(scene), resampler=ScanResampler)
    mapped.save_dataset(name, str(tmp_path / "mask.png"))
    saved, drawn = np.asarray(Image.open(tmp_path / "mask.png").convert("RGBA"), int), enhanced(mapped[name])
    has_class = mapped[name].values != 255
    assert 0.05 < has_class.mean() < 0.95
    np.testing.assert_array_equal(saved[..., 3] > 0, has_class)
    np.testing.assert_allclose(saved[has_class], drawn[has_class], atol=1)


def test_classes_that_satpy_has_no_colours_for_get_those_of_their_legend():
    classes = xr.DataArray([[1.0, 2.0, 7.0]], dims=("y", "x"), attrs={"name": "ice", "flag_values": [1, 2, 7]})
    assert [f"#{bytes(pixel[:3]).hex()}" for pixel in enhanced(classes)[0]] == [
        entry.colour for entry in legend_of(classes)
    ]
