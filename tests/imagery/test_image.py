"""``image``, from Level 1b bytes to the saved file."""

import numpy as np
import pytest
import rasterio
from drawing import arctic_file, values
from PIL import Image
from pyproj import CRS, Transformer
from satpy import Scene
from support import KLM, POD, recording, run, saved

from satpy_avhrr_pathfinder.simulation import encode, write


@pytest.mark.slow
@pytest.mark.parametrize(("angle_deg", "area"), [(10, "pass_equal_area"), (265, "south_polar_stereographic")])
def test_image_chooses_an_area_that_suits_the_pass(angle_deg, area, tmp_path):
    assert run("image", saved(tmp_path, encode(recording(**POD, angle_deg=angle_deg))), "-o", tmp_path) == 0
    pixels = np.asarray(Image.open(tmp_path / f"file_l1b_day_night_{area}.png"))
    assert (pixels[..., 3] > 0).sum() == pytest.approx(3000 * 420 / 16, rel=0.15)


@pytest.mark.slow
def test_image_puts_most_of_an_orbit_on_a_global_map(tmp_path):
    files = [
        write(recording(**KLM, start=f"2010-06-21T11:{angle // 3}", angle_deg=angle), tmp_path) for angle in (30, 170)
    ]
    assert run("image", *files, "--merge", "-d", "4", "-r", "1deg", "-o", tmp_path) == 0
    assert Image.open(next(tmp_path.glob("*_merged_4_global.png"))).size == (360, 180)


@pytest.mark.slow
def test_image_with_chosen_datasets_area_and_format(tmp_path, capsys):
    simulated = recording(**KLM, angle_deg=70)
    path, out = saved(tmp_path, encode(simulated)), tmp_path / "{maps}"
    assert run("image", path, "-d", "4", "ndvi", "-a", "north", "-f", "tif", "-o", out) == 0
    with rasterio.open(out / "file_l1b_ndvi_north_polar_stereographic.tif") as tiff:
        assert (tiff.res, "Stereographic" in tiff.crs.wkt) == ((4000, 4000), True)
    assert run("image", path, "-d", "4", "-a", "swath", "-f", "nc", "-o", out) == 0
    scene = Scene([str(next(out.glob("*.nc")))], reader="satpy_cf_nc")
    scene.load(["4"])
    np.testing.assert_allclose(scene["4"], simulated.truth["4"], atol=0.05)
    assert run("image", path, "-a", "swath", "-f", "jpg", "-o", out) == 0
    for arguments, words in (
        (["-a", "swath", "-f", "jpg"], "--overwrite"),
        (["-d", "true_color"], "It offers"),
        (["-a", "south"], "no polar part"),
        (["-a", "atlantis"], "no area 'atlantis'"),
        (["--coefficients", tmp_path / "absent.yaml"], "No such file"),
    ):
        assert run("image", path, "-o", out, *arguments) == 1
        assert words in capsys.readouterr().err
    assert len(list(out.iterdir())) == 4


@pytest.mark.parametrize(
    ("area", "resolution", "name", "cell"),
    [
        ("EPSG:3413", "10000", "epsg_3413", 10_000),
        ("6931", "12.5km", "epsg_6931", 12_500),
        ("+proj=laea +lat_0=70 +lon_0=20 +units=km", "10km", "proj_laea", 10_000),
        ("EPSG:4326", "0.25deg", "epsg_4326", 0.25),
        ("-30,60,60,80", "0.5", "box_30W_60N_60E_80N", 0.5),
        ("north", "20km", "north_polar_stereographic", 20_000),
        ("global", "1deg", "global", 1),
    ],
)
def test_each_kind_of_area_puts_the_values_in_their_place(area, resolution, name, cell, tmp_path):
    path = arctic_file(tmp_path)
    assert run("image", path, "-d", "4", "-a", area, "-r", resolution, "-f", "nc", "-o", tmp_path) == 0
    assert f"_4_{name}-" in next(tmp_path.glob("*.nc")).name
    kelvin = values(tmp_path)
    assert "latitude" not in kelvin.coords
    assert kelvin.encoding["zlib"]
    np.testing.assert_allclose(np.diff(kelvin["x"]), cell)
    crs = CRS.from_cf(kelvin[kelvin.encoding["grid_mapping"]].attrs)
    _, latitude = Transformer.from_crs(crs, 4326, always_xy=True).transform(*np.meshgrid(kelvin["x"], kelvin["y"]))
    assert kelvin.count() > 100
    assert np.nanmax(np.abs(kelvin - 200 - latitude)) < 0.35


@pytest.mark.slow
def test_two_inputs_of_one_name_do_not_overwrite_each_other(tmp_path, capsys):
    for folder, angle_deg in (("a", 0), ("b", 30)):
        (tmp_path / folder).mkdir()
        saved(tmp_path / folder, encode(recording(**KLM, angle_deg=angle_deg)))
    assert run("image", tmp_path / "a", tmp_path / "b", "-d", "4", "--overwrite", "-o", tmp_path / "out") == 1
    assert "another file of this name" in capsys.readouterr().err


def test_a_box_across_the_antimeridian_is_filled_on_both_sides(tmp_path):
    path = saved(tmp_path, encode(recording(**KLM, angle_deg=178, start="2010-06-21T13:52")))
    assert run("image", path, "-d", "4", "-a", "176", "-0.5", "-176", "0.5", "-f", "nc", "-o", tmp_path) == 0
    kelvin = values(tmp_path)
    assert kelvin["x"].values[[0, -1]] == pytest.approx([176.02, 183.98])
    assert kelvin.notnull().all()


@pytest.mark.slow
def test_auto_fits_a_pass_of_half_an_hour(tmp_path):
    path = saved(tmp_path, encode(recording(**KLM, lines=3600, angle_deg=-50, keep_truth=False)))
    assert run("image", path, "-d", "4", "-r", "20km", "-o", tmp_path) == 0
    assert (np.asarray(Image.open(next(tmp_path.glob("*.png"))))[..., -1] > 0).mean() > 0.4


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        (["-d", "quality_flags"], "It offers"),
        (["-a", "swath", "--node", "ascending"], "does not resample"),
        (["-a", "swath", "--extent", "0,0,1,1"], "does not resample"),
        (["-d", "day_essl_low_level_moisture"], "channel 2 is both"),
        (["--values", "-f", "png"], "needs -f tif"),
        (["--values", "-d", "overview", "-r", "50km"], "composite picture"),
        (["-d4", "-fjpg", "-a", "-180,11,180,11.005", "-r", "0.005"], "at most 65,500"),
        (["-r", "1e9"], "resolution"),
        (["--terrain", __file__], "raster"),
        (["-r", "5"], "Give its unit"),
        (["-r", "fine"], "not a size"),
        (["-a", "global", "-r", "200m"], "too many"),
        (["-a", "10,60,20,50"], "SOUTH < NORTH"),
        (["-a", "EPSG:99999"], "no projection"),
    ],
)
def test_what_cannot_be_drawn_gets_a_reason_and_no_file(arguments, reason, tmp_path, capsys):
    path = saved(tmp_path, encode(recording(**KLM)))
    assert run("image", path, *arguments, "--skip-empty", "-o", tmp_path / "out") == 1
    [message] = capsys.readouterr().err.splitlines()
    assert reason in message
    assert not list(tmp_path.glob("out/*"))


@pytest.mark.slow
@pytest.mark.parametrize("command", ["image", "convert"])
@pytest.mark.parametrize(
    ("option", "complaint"),
    [
        ("--navigation=shoreline", "The shoreline correction was not applied: "),
        ("--solar-coefficients=rao_chen", "Channel 1: rao_chen has no row"),
        ("--solar-coefficients=patmosx_2017", None),
    ],
)
def test_an_option_that_cannot_take_effect_is_reported(command, option, complaint, tmp_path, capsys):
    swath = ["-aswath"] if command == "image" else []
    assert run(command, saved(tmp_path, encode(recording(**KLM))), option, *swath, "-o", tmp_path / "out") == 0
    said = capsys.readouterr().err
    assert said.count(complaint) == 1 if complaint else not said


@pytest.mark.slow
def test_navigation_reaches_the_reader(tmp_path):
    path = saved(tmp_path, encode(recording(**KLM)))
    accounts = []
    for navigation in ("file", "shoreline"):
        assert run("image", path, "-d", "4", "-aswath", "--navigation", navigation, "-o", tmp_path / navigation) == 0
        accounts.append(Image.open(next(tmp_path.glob(f"{navigation}/*"))).info["navigation_correction"])
    assert "coast" in accounts[1]
    assert accounts[0] != accounts[1]


def test_an_extent_fixes_the_grid(tmp_path):
    extent = ["--extent", "1e6", "-2e6", "3e6", "-5e5"]
    assert run("image", arctic_file(tmp_path), "-d4", "-a3413", *extent, "-r50km", "--values", "-o", tmp_path) == 0
    with rasterio.open(next(tmp_path.glob("*.tif"))) as tiff:
        assert (tuple(tiff.bounds), tiff.shape) == ((1e6, -2e6, 3e6, -5e5), (30, 40))


@pytest.mark.slow
def test_terrain_reaches_the_reader(tmp_path):
    assert run("image", arctic_file(tmp_path), "-d4", "-aswath", "--terrain", "-o", tmp_path) == 0
    assert "ETOPO5" in Image.open(next(tmp_path.glob("*.png"))).info["navigation_correction"]
