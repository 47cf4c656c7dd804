"""Our grids and maps in cdo, NCO, GDAL and pyproj. Channel 4 is 200 K plus the latitude, which shows a misplacement."""

import shutil
import subprocess

import numpy as np
import pytest
import rasterio
import xarray as xr
from drawing import arctic_file
from pyproj import CRS, Transformer
from support import run

from satpy_avhrr_pathfinder import grid_files
from satpy_avhrr_pathfinder.netcdf.grid_mapping import grid_coordinates
from satpy_avhrr_pathfinder.resample.named_areas import as_area

pytestmark = pytest.mark.slow
OBLIQUE = "+proj=omerc +lat_0=68 +lonc=20 +alpha=-30 +gamma=0 +datum=WGS84"
ROTATED = "+proj=ob_tran +o_proj=longlat +o_lat_p=30 +o_lon_p=0 +lon_0=20 +R=6371000"
EXTENTS = {
    "EPSG:4326": "-30,60,60,80",
    "EPSG:6933": "-2e6,6e6,6e6,7.3e6",
    "EPSG:32634": "-1e6,6.5e6,2e6,8.5e6",
    "+proj=eqearth": "-2e6,6e6,5e6,8.3e6",
    OBLIQUE: "-2e6,-2e6,2e6,2e6",
    ROTATED: "-20,-10,20,25",
}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return arctic_file(tmp_path_factory.mktemp("arctic"))


def tool(name, *arguments):
    """Return what a program prints. It must have nothing to warn of."""
    if shutil.which(name) is None:
        pytest.skip(f"{name} is not installed")
    result = subprocess.run([name, *map(str, arguments)], capture_output=True, text=True, check=False)
    assert (result.returncode, result.stderr) == (0, "")
    return result.stdout


def remapped_by_cdo(file):
    return float(tool("cdo", "-s", "outputtab,nohead,value", "-remapnn,lon=20_lat=68", "-selname,CHANNEL_4", file))


@pytest.mark.parametrize("area", EXTENTS)
def test_cdo_remaps_a_grid_without_a_warning(path, area, tmp_path):
    grid_files(path, area, "4", resolution="25km", extent=EXTENTS[area]).to_netcdf(tmp_path / "grid.nc")
    assert remapped_by_cdo(tmp_path / "grid.nc") == pytest.approx(268, abs=0.4)
    with xr.open_dataset(tmp_path / "grid.nc") as grid:
        assert "crs" in grid.coords


@pytest.mark.parametrize("area", ["EPSG:6933", OBLIQUE])
def test_cdo_remaps_a_netcdf_map(path, area, tmp_path):
    assert run("image", path, "-d4", "-a", area, "-r25km", f"--extent={EXTENTS[area]}", "-fnc", "-o", tmp_path) == 0
    assert remapped_by_cdo(*tmp_path.iterdir()) == pytest.approx(268, abs=0.4)


def test_nco_joins_the_files_of_the_command_and_cdo_averages_them(path, tmp_path):
    later = arctic_file(tmp_path, start="2010-06-22T11:00")
    assert run("grid", path, later, "-d4", "-anorth", "-r100km", "--workers=1", "-o", tmp_path / "days") == 0
    tool("ncrcat", *sorted((tmp_path / "days").glob("*.nc")), tmp_path / "both.nc")
    tool("cdo", "-s", "timmean", tmp_path / "both.nc", tmp_path / "mean.nc")
    both, mean = (xr.load_dataset(tmp_path / name) for name in ("both.nc", "mean.nc"))
    assert both["time"].dt.day.values.tolist() == [21, 22]
    np.testing.assert_allclose(mean["CHANNEL_4"][0], both["CHANNEL_4"].mean("time"), atol=1e-4)


@pytest.mark.parametrize(("area", "files"), [("EPSG:6933", 1), ("+proj=eqearth", 1), (ROTATED, 2)])
def test_a_geotiff_keeps_its_projection(path, area, files, tmp_path):
    assert run("image", path, "-d4", "-a", area, "-r25km", f"--extent={EXTENTS[area]}", "--values", "-o", tmp_path) == 0
    assert len(list(tmp_path.iterdir())) == files
    with rasterio.open(*tmp_path.glob("*.tif")) as tiff:
        place = Transformer.from_crs(4326, tiff.crs.to_wkt(), always_xy=True).transform(20, 68)
        assert next(tiff.sample([place])) == pytest.approx(268, abs=0.4)


@pytest.mark.parametrize(
    ("area", "name"),
    [
        ("EPSG:3413", "polar_stereographic"),
        ("EPSG:32661", "polar_stereographic"),
        ("EPSG:27700", "transverse_mercator"),
        ("+proj=geos +h=35785831", "geostationary"),
        ("+proj=lcc +lat_1=65 +lat_0=65 +k_0=0.99", None),  # CF has no parameter for this scale factor
        (OBLIQUE, None),
    ],
)
def test_cf_parameters_are_given_only_if_every_reader_takes_them_for_the_same_map(area, name):
    coordinates = grid_coordinates(as_area(area, "2000km", (-6e6, -6e6, 6e6, 6e6)))
    attributes = coordinates["crs"].attrs
    assert (attributes.get("grid_mapping_name"), "longitude" in coordinates) == (name, name is None)
    assert CRS(attributes["crs_wkt"]).equals(area)
