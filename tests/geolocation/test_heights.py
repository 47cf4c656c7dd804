"""The built-in heights against real ground, and users' rasters in the many ways that they are saved."""

import pickle
import shutil

import numpy as np
import pytest
import rasterio
import rasterio.shutil
import xarray as xr
from ground import hills, raster, saved_raster
from pyproj import CRS, Transformer
from rasterio.enums import Resampling
from scipy import ndimage
from support import KLM, load, recording

from satpy_avhrr_pathfinder.geolocation import heights
from satpy_avhrr_pathfinder.simulation import write

#: Isolated mountains, away from the sea, with the longitudes and latitudes of their summits.
SUMMITS = {
    "Kilimanjaro": (37.355, -3.076),
    "Elgon": (34.55, 1.13),
    "Ararat": (44.298, 39.702),
    "Damavand": (52.11, 35.955),
    "Fuji": (138.727, 35.361),
    "Etna": (14.995, 37.751),
    "Brocken": (10.616, 51.8),
    "Ruapehu": (175.57, -39.28),
    "Rainier": (-121.76, 46.853),
    "Shasta": (-122.195, 41.409),
    "Orizaba": (-97.27, 19.03),
}
PLACES = np.array([[80.5, 82.2, 81.3], [32.4, 30.1, 31.7]])
UTM = CRS(32644)


def test_the_built_in_heights_are_those_of_the_ice_and_not_of_the_sea_floor():
    """Summit, the South Pole, Vostok, Lake Titicaca, the Pacific and the North Pole."""
    longitude, latitude = np.array([[-38.46, 0, 106.84, -69.4, -180, 180], [72.58, -90, -78.46, -15.8, 0, 90]])
    np.testing.assert_allclose(heights.ETOPO5.at(longitude, latitude), [3216, 2835, 3488, 3812, 0, 0], rtol=0.03)
    assert np.ptp(heights.ETOPO5.at(np.array([179.999, 180, -180, -179.999]), np.full(4, -85))) < 1


def test_known_summits_are_in_their_places(figure):
    east, north = np.meshgrid(*[np.arange(-15, 15.1, 0.5)] * 2)
    offsets_minutes = []
    for longitude, latitude in SUMMITS.values():
        highest = heights.ETOPO5.at(longitude + east / 60, latitude + north / 60).argmax()
        offsets_minutes.append((east.flat[highest], north.flat[highest]))
    figure("mean offset east and north (arc minutes)", np.mean(offsets_minutes, axis=0))
    assert np.abs(offsets_minutes).max() < 5  # one cell
    assert np.abs(np.mean(offsets_minutes, axis=0)).max() < 1.25


@pytest.mark.slow
def test_the_built_in_heights_fit_the_alps_best_where_they_are(samples, figure):
    with xr.open_dataset(samples / "alps-noaa17-20080101.nc") as alps:
        longitude, latitude = alps["longitude"].values[::3, ::3], alps["latitude"].values[::3, ::3]
        real_m = ndimage.uniform_filter(alps["reference_altitude"].values.astype(float), 9)[::3, ::3]
    inland = latitude > 44.7

    def rms_m(east_minutes, north_minutes):
        found_m = heights.ETOPO5.at(longitude + east_minutes / 60, latitude + north_minutes / 60)
        return np.sqrt(np.mean((found_m - real_m)[inland] ** 2))

    figure("rms from the means over 9 km (m): now, as in the source", (rms_m(0, 0), rms_m(7.5, -2.5)))
    assert rms_m(0, 0) < 130
    assert rms_m(0, 0) < min(rms_m(*shift) for shift in ((1.5, 0), (-1.5, 0), (0, 1.5), (0, -1.5)))


def test_a_raster_may_span_the_antimeridian_and_be_scaled(tmp_path):
    path = raster(tmp_path / "pacific.tif", lambda *place: (hills(*place) - 100) / 0.5, 4326, (175, 60, 185, 62), 0.05)
    with rasterio.open(path, "r+") as dataset:
        dataset.scales, dataset.offsets = [0.5], [100]
    place = np.array([[176, 180, -180, -176.0], [61, 61, 61, 61]])
    np.testing.assert_allclose(heights.open_heights(path).at(*place), hills(*place), atol=10)


@pytest.mark.slow
def test_a_fine_raster_is_averaged_and_read_only_where_it_is_needed(tmp_path):
    """It has 10^11 cells of 30 m, of which one block is written: stripes of 1,000 and 3,000 m."""
    transform, path = rasterio.Affine(30, 0, -5e6, 0, -30, 5e6), tmp_path / "fine.tif"
    options = {"tiled": True, "blockxsize": 1024, "blockysize": 1024, "sparse_ok": True, "nodata": -1, "bigtiff": "yes"}
    with rasterio.open(path, "w", "GTiff", 330_000, 330_000, 1, 3031, transform, "int16", **options) as dataset:
        stripes = np.tile(np.array([1000, 3000], np.int16), (1024, 512))
        dataset.write(stripes, 1, window=((166_000, 167_024), (166_000, 167_024)))
    found_m = heights.open_heights(path).at(np.array([0, 90, 0.0]), np.array([-90, -89.95, -89.5]))
    np.testing.assert_allclose(found_m, [2000, 2000, np.nan], atol=40)


def relief():
    """Return the hills as a CF file would have them. The grid is square, so that its transpose would fit too."""
    lon, lat = 80 + 0.05 * np.arange(60), 30 + 0.05 * np.arange(60)
    coordinates = {"lon": ("lon", lon, {"units": "degrees_east"}), "lat": ("lat", lat, {"units": "degrees_north"})}
    return xr.Dataset({"z": (("lat", "lon"), hills(*np.meshgrid(lon, lat)), {"units": "m"})}, coordinates)


def projected(crs=UTM, step=5000.0, unit="m", per_unit=1):
    to_map = Transformer.from_crs(4326, crs, always_xy=True)
    x, y = (centre + step * np.arange(-40, 40) for centre in to_map.transform(81.5, 31.5))
    values = hills(*to_map.transform(*np.meshgrid(x, y), direction="INVERSE"))
    variables = {"z": (("y", "x"), values, {"grid_mapping": "crs"}), "crs": ((), 0, crs.to_cf())}
    return xr.Dataset(variables, {name: (name, at / per_unit, {"units": unit}) for name, at in (("x", x), ("y", y))})


def with_attributes(dataset, **attributes):
    for name, attrs in attributes.items():
        dataset[name].attrs = attrs
    return dataset


def spelled(east, north):
    return with_attributes(relief().rename(lon="a", lat="b"), a={"units": east}, b={"units": north})


def packed():
    dataset = relief()
    dataset["z"].encoding = {"dtype": "int16", "scale_factor": 0.25, "add_offset": 1000, "_FillValue": -32768}
    return dataset


POLE = {"grid_north_pole_latitude": 50.0, "grid_north_pole_longitude": -90.0}
ROTATED = CRS.from_cf({"grid_mapping_name": "rotated_latitude_longitude", **POLE})
FOLLOWED = {
    "plain": relief,
    "(lon, lat)": lambda: relief().transpose(),
    "north first": lambda: relief().isel(lat=np.s_[::-1]),
    "east first": lambda: relief().isel(lon=np.s_[::-1]),
    "(lon, lat), both reversed": lambda: relief().isel(lon=np.s_[::-1], lat=np.s_[::-1]).transpose(),
    "one time": lambda: relief().expand_dims(time=[0.0]),
    "one time, (lon, lat)": lambda: relief().transpose().expand_dims(time=[0.0]),
    "a turn further west": lambda: relief().assign_coords(lon=relief()["lon"] - 360),
    "degree_east": lambda: spelled("degree_east", "degree_north"),
    "degrees_E": lambda: spelled("degrees_E", "degrees_N").transpose(),
    "degreeE": lambda: spelled("degreeE", "degreeN"),
    "names alone": lambda: with_attributes(relief(), lon={}, lat={"units": "degrees"}, z={}),
    "long names": lambda: with_attributes(
        relief().rename(lon="x", lat="y"), x={"long_name": "Longitude"}, y={"long_name": "Latitude"}
    ),
    "other dimensions": lambda: relief().swap_dims(lon="i", lat="j"),
    "packed": packed,
    "depths": lambda: with_attributes(-relief(), z={"units": "metres", "positive": "down"}),
    "beside a mask": lambda: relief().assign(land=relief()["z"].drop_attrs(deep=False) > 0),
    "beside the bedrock": lambda: with_attributes(
        relief().assign(bed=relief()["z"] - 500), z={"standard_name": "surface_altitude"}, bed={"units": "m"}
    ),
    "with bounds": lambda: with_attributes(
        relief().assign(edges=(("lat", "two"), np.zeros((60, 2)))), lat={"bounds": "edges"}, z={}
    ).rename(z="h"),
    "projected": projected,
    "projected, (x, y)": lambda: projected().transpose(),
    "projected, in km": lambda: projected(unit="km", per_unit=1000),
    "rotated pole": lambda: projected(ROTATED, 0.05, "degrees"),
}


@pytest.mark.parametrize("kind", FOLLOWED)
def test_what_a_netcdf_file_says_is_followed(kind, tmp_path):
    FOLLOWED[kind]().to_netcdf(tmp_path / "dem.nc")
    np.testing.assert_allclose(heights.open_heights(tmp_path / "dem.nc").at(*PLACES), hills(*PLACES), atol=10)


@pytest.mark.parametrize("bottom_up", ["YES", "NO"])
def test_a_netcdf_file_written_by_gdal_and_a_vrt_of_it(bottom_up, tmp_path):
    source = raster(tmp_path / "dem.tif", hills, UTM, (3e5, 3.2e6, 8e5, 3.7e6), 5000)
    rasterio.shutil.copy(source, tmp_path / "dem.nc", driver="netCDF", write_bottomup=bottom_up)
    rasterio.shutil.copy(tmp_path / "dem.nc", tmp_path / "dem.vrt", driver="VRT")
    for name in ("dem.nc", "dem.vrt"):
        np.testing.assert_allclose(heights.open_heights(tmp_path / name).at(*PLACES), hills(*PLACES), atol=10)


def test_longitudes_may_jump_at_the_antimeridian(tmp_path):
    relief().assign_coords(lon=(relief()["lon"] + 99 + 180) % 360 - 180).to_netcdf(tmp_path / "dem.nc")
    found_m = heights.open_heights(tmp_path / "dem.nc").at((PLACES[0] + 99 + 180) % 360 - 180, PLACES[1])
    np.testing.assert_allclose(found_m, hills(*PLACES), atol=10)


REFUSED = {
    "lat is not evenly spaced": lambda: relief().drop_isel(lat=[20, 21]),
    "lon is in 'radians'": lambda: with_attributes(relief(), lon={"units": "radians"}),
    "x is in 'miles'": lambda: with_attributes(projected(), x={"units": "miles"}),
    "unit is 'km'": lambda: with_attributes(relief(), z={"units": "km"}),
    "unit is 'm2 s-2'": lambda: with_attributes(relief(), z={"units": "m2 s-2"}),
    "dimension lat has no coordinate": lambda: relief().drop_vars("lat"),
    "where on the Earth": lambda: with_attributes(projected(), z={}),
    r"time \(2\), lat \(60\)": lambda: relief().expand_dims(time=[0.0, 1.0]),
    r"several variables \(z, bed\), so name one, as in dem.nc:z": lambda: relief().assign(bed=relief()["z"]),
}


@pytest.mark.parametrize("words", REFUSED)
def test_what_is_not_followed_is_refused(words, tmp_path):
    REFUSED[words]().to_netcdf(tmp_path / "dem.nc")
    with pytest.raises(ValueError, match=f"dem.nc.*{words}") as raised:
        heights.open_heights(tmp_path / "dem.nc")
    assert str(pickle.loads(pickle.dumps(raised.value))) == str(raised.value)  # as from a worker process


@pytest.mark.slow
def test_one_variable_can_be_named(tmp_path):
    path = tmp_path / "dem.nc"
    relief().assign(bed=relief()["z"] / 2).to_netcdf(path)
    relief().to_netcdf(path, mode="a", group="ice")
    for terrain, share in ((f"{path}:z", 1), (f'NETCDF:"{path}":bed', 0.5), (f"{path}:ice/z", 1)):
        np.testing.assert_allclose(heights.open_heights(terrain).at(*PLACES), share * hills(*PLACES), atol=10)
    with pytest.raises(ValueError, match="no variable 'top' on a grid, but has: z, bed, ice/z"):
        heights.open_heights(f"{path}:top")
    level_1b = write(recording(**KLM, start="2010-06-21T07:30", angle_deg=33, lines=20), tmp_path)
    data = load(level_1b, ["latitude", "surface_altitude"], terrain=f"{path}:bed")
    assert 1000 < data["surface_altitude"].max() <= 1750
    assert "with dem.nc:bed" in data["latitude"].attrs["navigation_correction"]


def plateau(path, value, void, dtype="int16", tags=None, **profile):
    """Write cells of 200 m from 88 E and 33 N. A fifth of them are voids, and so is all of the south-east corner."""
    values = np.where(np.random.default_rng(0).random((100, 100)) < 0.2, void, value)
    values[70:, 70:] = void
    saved_raster(path, values, 4326, rasterio.Affine(0.002, 0, 88, 0, -0.002, 33), dtype, **profile)
    with rasterio.open(path, "r+") as dataset:
        dataset.update_tags(1, **tags or {})
        dataset.build_overviews([2], Resampling.average)
    return path


def assert_plateau(path, height_m=3000):
    found_m = heights.open_heights(path).at(np.array([88.03, 88.1, 88.19]), np.array([32.95, 32.9, 32.81]))
    np.testing.assert_allclose(found_m, [height_m, height_m, np.nan], atol=0.01)


@pytest.mark.parametrize(
    ("void", "settings"),
    [
        *((void, {}) for void in (-32768, -32767, -9999, -999, 9999, 32767)),
        *((void, {"dtype": "float32"}) for void in (np.nan, -3.4e38, 9.97e36, -99999)),
        (65535, {"dtype": "uint16"}),
        (0, {"nodata": 0}),
        (-1, {"tags": {"missing_value": "-1"}}),
        (-1, {"tags": {"valid_min": "0"}}),
    ],
)
def test_voids_are_left_out_of_the_means(void, settings, tmp_path):
    assert_plateau(plateau(tmp_path / "dem.tif", 3000, void, **settings))


def test_voids_are_recognised_before_the_scale_is_applied(tmp_path):
    with rasterio.open(plateau(tmp_path / "dem.tif", 30000, -32768), "r+") as dataset:
        dataset.scales = [0.1]
    assert_plateau(tmp_path / "dem.tif")


@pytest.mark.parametrize("attrs", [{"missing_value": [-1, -2]}, {"valid_range": [0, 8000]}, {"valid_min": 0}])
def test_every_fill_value_of_a_netcdf_file_is_a_void(attrs, tmp_path):
    dataset = with_attributes(relief().astype(np.int16), z={key: np.int16(value) for key, value in attrs.items()})
    dataset["z"][:30] = -2
    dataset.to_netcdf(tmp_path / "dem.nc")
    assert np.isnan(heights.open_heights(tmp_path / "dem.nc").at(*PLACES)).tolist() == [False, True, False]


def test_a_real_depth_of_999_m_is_no_void(tmp_path):
    path = saved_raster(tmp_path / "sea.tif", np.arange(-1003, -994).reshape(3, 3), 4326, rasterio.Affine.scale(1, -2))
    assert heights.open_heights(path).at(np.array([1.5]), np.array([-3.0])) == 0


def test_overviews_are_read_if_the_voids_are_declared(tmp_path):
    for nodata, level in ((-32768, 0), (None, None)):
        terrain = heights.open_heights(plateau(tmp_path / "dem.tif", 3000, -32768, nodata=nodata))
        assert terrain.overview_level == level
    path = raster(tmp_path / "fine.tif", hills, 4326, (80, 30, 80.5, 30.4), 0.002, nodata=-1)
    with rasterio.open(path, "r+") as dataset:
        dataset.build_overviews([2, 8], Resampling.average)
    place = np.array([[80.1, 80.4], [30.3, 30.05]])
    np.testing.assert_allclose(heights.open_heights(path).at(*place), hills(*place), atol=2)


@pytest.mark.parametrize(
    ("words", "crs", "tags"),
    [
        ("US survey foot", "EPSG:4269+6360", {}),
        ("'feet'", 4326, {"UNITS": "feet"}),
        ("scale_factor as 0.1", 4326, {"scale_factor": "0.1"}),
    ],
)
def test_a_geotiff_that_states_another_unit_anywhere_is_refused(words, crs, tags, tmp_path):
    path = saved_raster(tmp_path / "dem.tif", np.ones((9, 9)), crs, rasterio.Affine.scale(2, -2), "int16")
    with rasterio.open(path, "r+") as dataset:
        dataset.update_tags(**tags)
    with pytest.raises(ValueError, match=words):
        heights.open_heights(path)


def test_heights_are_known_by_their_content(tmp_path):
    """The digest is that of a copy elsewhere, and changes with a tile behind a VRT, or with the variable."""
    (first := tmp_path / "first").mkdir()
    rasterio.shutil.copy(plateau(first / "tile.tif", 3000, 0), first / "dem.vrt", driver="VRT")
    second = shutil.copytree(first, tmp_path / "second", copy_function=shutil.copy)
    before = heights.open_heights(first / "dem.vrt")
    assert str(before) == str(heights.open_heights(second / "dem.vrt")) == f"dem.vrt sha256:{before.digest}"
    plateau(second / "tile.tif", 2000, -9999)
    assert_plateau(second / "dem.vrt", 2000)
    relief().assign(bed=relief()["z"] / 2).to_netcdf(tmp_path / "dem.nc")
    others = (second / "dem.vrt", f"{tmp_path}/dem.nc:z", f"{tmp_path}/dem.nc:bed", True)
    assert len({before.digest, *(heights.open_heights(terrain).digest for terrain in others)}) == 5


def test_a_variable_is_named_only_where_there_is_one(tmp_path):
    tiff = raster(tmp_path / "hills.tif", hills, "EPSG:4326", (0, 40, 1, 41), 0.1)
    with pytest.raises(ValueError, match="only a netCDF file has variables"):
        load(write(recording(**KLM), tmp_path), terrain=f"{tiff}:z")
