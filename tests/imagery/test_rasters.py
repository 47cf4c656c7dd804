"""The files of ``image``, as GDAL, satpy and the CF checker read them."""

import json
import subprocess
import sys
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import rasterio
import xarray as xr
from drawing import arctic_file, latitude_as_kelvin, values
from PIL import Image
from pyproj import Proj, Transformer
from rasterio.enums import ColorInterp
from rasterio.transform import GCPTransformer
from satpy import Scene
from satpy.enhancements.enhancer import get_enhanced_image
from support import KLM, assert_follows_cf, distance_km, recording, run, saved

from satpy_avhrr_pathfinder.simulation import encode

#: Made by release 0.2.0, with ``image simulated.l1b -d 4 -a north -r 100km -f nc`` from ``arctic_file``.
[RELEASED_MAP] = Path(__file__).parent.glob("*_north_polar_stereographic-*.nc")


def loaded_back(path, name):
    scene = Scene([str(path)], reader="satpy_cf_nc")
    scene.load([name])
    return scene[name]


@pytest.mark.slow
@pytest.mark.parametrize(("suffix", "calibration"), [("png", "pathfinder"), ("tif", "nominal"), ("jpg", "pathfinder")])
def test_a_picture_records_its_calibration(suffix, calibration, tmp_path):
    choices = ["-d", "overview", "--calibration", calibration, "-r", "40km", "-f", suffix]
    assert run("image", arctic_file(tmp_path), *choices, "-o", tmp_path) == 0
    [picture] = tmp_path.glob(f"*.{suffix}")
    if suffix == "tif":
        with rasterio.open(picture) as tiff:
            record = tiff.tags()
            assert tiff.colorinterp == (ColorInterp.red, ColorInterp.green, ColorInterp.blue, ColorInterp.alpha)
    else:
        record = Image.open(picture).info
        record = json.loads(record["comment"]) if suffix == "jpg" else record
    assert (record["calibration"], record["platform_name"]) == (calibration, "NOAA-19")
    assert (record["source_files"], record["observation_end_time"]) == ("file.l1b", "2010-06-21T11:00:59Z")
    for correction in ("pathfinder_degradation", "pathfinder_gain_smoothing"):
        assert (correction in record.get("pathfinder_corrections", "")) == (calibration == "pathfinder")


@pytest.mark.slow
@pytest.mark.parametrize("values_too", [[], ["--values"]], ids=["picture", "values"])
def test_a_swath_in_geotiff_has_control_points_that_place_every_pixel(values_too, tmp_path, figure):
    simulated = recording(**KLM, lines=300, angle_deg=40)
    path = saved(tmp_path, encode(simulated))
    assert run("image", path, "-d", "4", "-a", "swath", "-f", "tif", *values_too, "-o", tmp_path) == 0
    with rasterio.open(next(tmp_path.glob("*.tif"))) as tiff:
        points, crs = tiff.gcps
        assert (tiff.crs, crs.to_epsg(), tiff.shape) == (None, 4326, (300, 409))
    line, pixel = (axis.ravel() for axis in np.mgrid[0:300:7, 0:409:3])
    with GCPTransformer(points, tps=True) as transformer:
        placed = dict(zip(("longitude", "latitude"), transformer.xy(line, pixel), strict=True))
    error_km = distance_km(placed, {name: simulated.truth[name][line, pixel] for name in placed})
    figure("median and largest error of a thin plate spline, km", [np.median(error_km), error_km.max()])
    assert np.median(error_km) < 0.05
    assert error_km.max() < 1


@pytest.mark.filterwarnings("ignore::satpy_avhrr_pathfinder.Level1bWarning")
def test_lines_without_a_position_give_no_control_points(tmp_path):
    simulated = recording(**KLM)
    simulated.anchors_deg[50:70] = 0
    assert run("image", saved(tmp_path, encode(simulated)), "-d4", "-aswath", "-ftif", "-o", tmp_path) == 0
    with rasterio.open(next(tmp_path.glob("*.tif"))) as tiff:
        points = tiff.gcps[0]
    assert len(points) > 100
    assert all(5 < point.y < 20 and not 50 < point.row < 70 for point in points)


def test_values_are_stored_with_their_unit_and_in_their_place(tmp_path):
    choices = ["-d", "4", "1", "-a", "nsidc_north", "--values"]
    assert run("image", arctic_file(tmp_path), *choices, "-o", tmp_path) == 0
    with rasterio.open(tmp_path / "file_l1b_4_nsidc_north_values.tif") as tiff:
        assert (tiff.units, tiff.dtypes, tiff.crs.to_epsg(), tiff.shape) == (("K",), ("float32",), 3413, (448, 304))
        assert np.isnan(tiff.nodata)
        kelvin = tiff.read(1, masked=True)
        x, y = tiff.xy(*np.nonzero(~kelvin.mask))
    _, latitude = Transformer.from_crs(3413, 4326, always_xy=True).transform(x, y)
    assert 500 < kelvin.count() < 3000
    np.testing.assert_allclose(kelvin.compressed(), 200 + latitude, atol=0.35)
    with rasterio.open(tmp_path / "file_l1b_1_nsidc_north_values.tif") as tiff:
        assert tiff.units == ("%",)
        assert "not divided by the cosine" in tiff.tags(1)["comment"]


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["png", "jpg", "tif"])
def test_a_map_of_one_row_keeps_its_shape(suffix, tmp_path):
    choices = ["-a", "15,67,25,68", "-r", "1deg", "-f", suffix]
    assert run("image", arctic_file(tmp_path), *choices, "-o", tmp_path) == 0
    assert Image.open(next(tmp_path.glob(f"*.{suffix}"))).size == (10, 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("area", "names"),
    [
        ("north", "1,overview,ndvi,split_window_difference,reflectance_3,uncertainty_4,land_mask"),
        ("swath", "4,overview,surface_altitude"),
        ("-30,60,60,80", "4"),
        ("ease2_north", "4"),
        ("+proj=lcc +lat_1=65 +lat_0=65 +lon_0=20 +units=km", "4"),
    ],
)
def test_netcdf_maps_keep_to_cf_and_to_the_classic_model(area, names, tmp_path):
    cells = [] if area == "swath" else ["-r", "100km"]
    assert run("image", arctic_file(tmp_path), "-d", names, "-a", area, *cells, "-f", "nc", "-o", tmp_path) == 0
    for path in tmp_path.glob("*.nc"):
        assert_follows_cf(path)
        with netCDF4.Dataset(path) as file:
            assert file.data_model == "NETCDF4_CLASSIC"


def test_a_projection_that_cf_cannot_name_gets_the_positions_of_its_cells(tmp_path):
    assert run("image", arctic_file(tmp_path), "-d4", "-aESRI:54009", "-r100km", "-fnc", "-o", tmp_path) == 0
    with xr.open_dataset(next(tmp_path.glob("*.nc"))) as file:
        seen = file["CHANNEL_4"].notnull().values
        x, y = Proj("ESRI:54009")(file["longitude"].values[seen], file["latitude"].values[seen])
        assert seen.any()
        np.testing.assert_allclose([x, y], np.array(np.meshgrid(file["x"], file["y"]))[:, seen], atol=100)


@pytest.mark.parametrize(("name", "lacks_cosine"), [("1", True), ("reflectance_3", False)])
def test_a_reflectance_says_if_it_lacks_the_solar_cosine(name, lacks_cosine, tmp_path):
    assert run("image", arctic_file(tmp_path), "-d", name, "-anorth", "-r100km", "-fnc", "-o", tmp_path) == 0
    stored = values(tmp_path, name.replace("1", "CHANNEL_1"))
    assert ("not divided by the cosine" in stored.attrs.get("comment", "")) == lacks_cosine
    assert stored["north_polar_stereographic"].attrs["latitude_of_projection_origin"] == 90


@pytest.mark.slow
def test_a_composite_in_netcdf_loads_back_with_its_colours(tmp_path):
    path = saved(tmp_path, encode(recording(**KLM)))
    for suffix in ("nc", "png"):
        assert run("image", path, "-d", "overview", "-r", "20km", "-f", suffix, "-o", tmp_path) == 0
    overview = loaded_back(next(tmp_path.glob("*.nc")), "overview")
    assert overview["bands"].values.tolist() == ["R", "G", "B"]
    assert 215 < overview.sel(bands="B").mean() < 310
    np.testing.assert_array_equal(get_enhanced_image(overview).pil_image(), Image.open(next(tmp_path.glob("*.png"))))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["4", "overview"])
def test_a_swath_in_netcdf_loads_back_with_its_positions(name, tmp_path):
    assert run("image", arctic_file(tmp_path), "-d", name, "-a", "swath", "-f", "nc", "-o", tmp_path) == 0
    dataset = loaded_back(next(tmp_path.glob("*.nc")), name)
    kelvin = dataset if name == "4" else dataset.sel(bands="B")
    np.testing.assert_allclose(kelvin, 200 + dataset.attrs["area"].lats.values, atol=0.25)


@pytest.mark.slow
@pytest.mark.parametrize("area", ["+proj=laea +lat_0=70 +lon_0=20 +units=us-ft", "ESRI:54009"])
def test_satpy_reads_an_unusual_grid_back_in_its_place(area, tmp_path):
    assert run("image", arctic_file(tmp_path), "-d", "4", "-a", area, "-r", "20km", "-f", "nc", "-o", tmp_path) == 0
    kelvin = loaded_back(next(tmp_path.glob("*.nc")), "4")
    _, latitude = kelvin.attrs["area"].get_lonlats()
    assert np.nanmax(np.abs(kelvin.values - 200 - np.asarray(latitude))) < 0.35


def test_a_released_map_opens_whole_and_a_new_one_has_all_that_it_had(tmp_path):
    kelvin = loaded_back(RELEASED_MAP, "4")
    longitude, latitude = kelvin.attrs["area"].get_lonlats()
    assert kelvin.count() > 50
    assert np.nanmax(np.abs(kelvin.values - latitude_as_kelvin(longitude, latitude, 1)["4"])) < 0.35

    assert (
        run("image", arctic_file(tmp_path, "simulated.l1b"), "-d4", "-anorth", "-r100km", "-fnc", "-o", tmp_path) == 0
    )
    with netCDF4.Dataset(RELEASED_MAP) as old, netCDF4.Dataset(tmp_path / RELEASED_MAP.name) as new:
        assert set(old.ncattrs()) <= set(new.ncattrs())
        for name, variable in old.variables.items():
            assert set(variable.ncattrs()) <= set(new[name].ncattrs()), name
            np.testing.assert_allclose(new[name][:].filled(-1), variable[:].filled(-1), atol=0.01)


#: Runs each command line twice: first as it is, and then with no file allowed to grow beyond the given size.
_ON_A_FULL_DISK = """
import json, resource, sys
from pathlib import Path
from satpy_avhrr_pathfinder.cli.main import main

for words in json.loads(sys.argv[1]):
    assert main(words) == 0
    good = {path: path.read_bytes() for path in Path(words[-1]).iterdir()}
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    for share in (0.5, 0.97):
        resource.setrlimit(resource.RLIMIT_FSIZE, (int(share * max(map(len, good.values()))), usual[1]))
        assert main(words) == 1, words
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
        assert good == {path: path.read_bytes() for path in Path(words[-1]).iterdir()}, words
"""


@pytest.mark.slow
def test_a_full_disk_gets_our_message_and_never_costs_a_good_file(tmp_path):
    pytest.importorskip("resource")
    shared = [str(saved(tmp_path, encode(recording(**KLM)))), "-d4", "-r8km", "--overwrite"]
    kinds = [["image", f"-f{suffix}"] for suffix in ("png", "jpg", "tif", "nc")]
    kinds += [["image", "--values"], ["plot", "-fpdf", "--dpi=30"]]
    lines = [[*kind, *shared, "-o", str(tmp_path / str(index))] for index, kind in enumerate(kinds)]
    result = subprocess.run([sys.executable, "-c", _ON_A_FULL_DISK, json.dumps(lines)], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    messages = result.stderr.splitlines()
    assert len(messages) == 2 * len(lines)
    assert all("could not write to" in message and "full" in message for message in messages)
