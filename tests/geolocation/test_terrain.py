"""The option ``terrain`` and the datasets of the ground, against traced rays."""

import os
import re
import sys

import dask
import dask.array as da
import numpy as np
import pytest
import rasterio
import xarray as xr
from ground import hills, mountain, raster, saved_raster, traced
from pyorbital import astronomy
from pyorbital.orbital import Orbital
from pyproj import Transformer
from pyresample import create_area_def
from support import ANGLES, KLM, POD, assert_same, distance_km, load, load_damaged, recording, run

from satpy_avhrr_pathfinder import ScanResampler, open_scene
from satpy_avhrr_pathfinder.archive.extract import extract_sites
from satpy_avhrr_pathfinder.archive.grid import grid_files
from satpy_avhrr_pathfinder.simulation import write

POSITIONS = ["longitude", "latitude"]
TIBET = KLM | {"start": "2010-06-21T07:30", "angle_deg": 30, "lines": 40}
GREENLAND = KLM | {"start": "2010-06-21T14:20", "angle_deg": 70, "lines": 200}
ROTATED = "+proj=ob_tran +o_proj=longlat +o_lon_p=0 +o_lat_p=50 +lon_0=90 +R=6371229"
DEGREES = rasterio.Affine(1, 0, 60, 0, -1, 45)


def correction(data):
    return data["latitude"].attrs["navigation_correction"]


def under(simulated, crs, margin):
    """Return bounds in a projection that hold a whole pass."""
    x, y = Transformer.from_crs(4326, crs, always_xy=True).transform(*(simulated.truth[name] for name in POSITIONS))
    return x.min() - margin, y.min() - margin, x.max() + margin, y.max() + margin


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "crs", "cell"),
    [
        (TIBET, 4326, 0.04),
        (TIBET | {"kind": "LAC", "lines": 6}, 32645, 4000),
        (TIBET, ROTATED, 0.04),
        (KLM | {"angle_deg": 269.5, "lines": 40}, 3031, 5000),
    ],
    ids=["GAC", "LAC on UTM", "rotated pole", "over the South Pole"],
)
def test_positions_and_angles_against_traced_rays(settings, crs, cell, tmp_path, figure):
    simulated = recording(**settings)
    path = write(simulated, tmp_path)
    terrain = raster(tmp_path / "hills.tif", hills, crs, under(simulated, crs, 5 * cell), cell)
    data, plain = load(path, POSITIONS + ANGLES, terrain=terrain), load(path, POSITIONS + ANGLES)
    truth = traced(simulated, hills)
    figure("worst before, after (km)", (distance_km(plain, truth).max(), distance_km(data, truth).max()))
    assert distance_km(plain, truth).max() > 4
    assert distance_km(data, truth).max() < (0.16 if crs == 3031 else 0.08)
    stated_km = float(re.fullmatch(r"terrain corrected with hills.tif: .* up to (\S+) km", correction(data))[1])
    assert stated_km == pytest.approx(distance_km(data, plain).max(), abs=0.1)

    # The angles change by about 0.05 degree, and must do so as pyorbital's do.
    when = np.broadcast_to(simulated.truth["time"][:, np.newaxis], truth["latitude"].shape).ravel()
    orbit = Orbital("", line1=simulated.elements[0], line2=simulated.elements[1])

    def zeniths_deg(place, height_m):
        where = [np.ravel(place[name]).astype(np.float64) for name in POSITIONS]
        sensor = 90 - orbit.get_observer_look(when, *where, height_m / 1000)[1]
        return np.array([astronomy.sun_zenith_angle(when, *where), sensor])

    expected = zeniths_deg(truth, truth["surface_altitude"].ravel()) - zeniths_deg(simulated.truth, 0)
    for name, change in zip(("solar_zenith_angle", "sensor_zenith_angle"), expected, strict=True):
        assert np.abs(change).max() > 0.015
        np.testing.assert_allclose(np.ravel(data[name] - plain[name]), change, atol=0.0008)


@pytest.mark.slow
def test_two_passes_from_opposite_sides_put_a_mountain_in_one_place(tmp_path, figure):
    place = {"longitude": 90.0, "latitude": 31.0}
    surface = mountain(*place.values())
    terrain = raster(tmp_path / "peak.tif", surface, 4326, (88, 29, 92, 33), 0.02)
    peaks = {False: [], terrain: []}
    for start, angle_deg in (("2010-06-21T06:48", 32.2), ("2010-06-21T08:28", 28.7)):
        simulated = recording(**KLM, start=start, angle_deg=angle_deg, lines=140)
        # The image is the height that each pixel truly sees.
        near = np.abs(simulated.truth["longitude"] - 90).min(axis=0) < 2
        pixels = np.s_[:, np.flatnonzero(near)]
        weights = (traced(simulated, surface, pixels)["surface_altitude"] - 1500).clip(0)
        assert weights.max() > 1700
        assert not weights[[0, -1]].any()
        for option, found in peaks.items():
            data = load(write(simulated, tmp_path), POSITIONS, terrain=option)
            by_area = weights * np.abs(np.gradient(data["longitude"], axis=1))[pixels]
            found.append({name: np.average(data[name].values[pixels], weights=by_area) for name in POSITIONS})
    figure("apart before, after (km)", [distance_km(*found) for found in peaks.values()])
    assert distance_km(*peaks[False]) > 6
    assert distance_km(*peaks[terrain]) < 0.8  # the pixels are 10 to 15 km wide
    assert distance_km(peaks[terrain][0], place) < 0.12


def test_a_cliff_stops_the_ray(tmp_path):
    """Rays that strike the wall of a plateau land on it, and none swings between the top and the plain."""
    simulated = recording(**TIBET)
    edge = float(np.median(simulated.truth["longitude"][:, 3]))

    def plateau(longitude, latitude):
        return np.where(longitude > edge, 3500.0, 1.0)

    north = under(simulated, 4326, 0.2)[3]
    terrain = raster(tmp_path / "cliff.tif", plateau, 4326, (edge - 2, north - 2.5, edge + 2, north), 0.01)
    pixels = np.s_[:, :7]
    data, truth = load(write(simulated, tmp_path), POSITIONS, terrain=terrain), traced(simulated, plateau, pixels)
    assert ((truth["surface_altitude"] > 300) & (truth["surface_altitude"] < 3200)).sum() > 5
    assert distance_km({name: data[name][pixels] for name in POSITIONS}, truth).max() < 1  # the size of a cell


@pytest.mark.slow
def test_the_ice_sheet_moves_and_the_sea_does_not(tmp_path):
    path, names = write(recording(**GREENLAND), tmp_path), [*POSITIONS, "surface_altitude", "land_mask"]
    plain, data = load(path, [*names, "sensor_zenith_angle", "4"]), load(path, [*names, "4"], terrain=True)
    shift_km, sea = distance_km(data, plain), plain["land_mask"].values == 0
    assert 0.2 < sea.mean() < 0.8
    assert not shift_km[sea].any()
    assert not plain["surface_altitude"].values[sea].any()
    assert data["surface_altitude"].max() > 3000
    expected_km = data["surface_altitude"] / 1000 * np.tan(np.deg2rad(plain["sensor_zenith_angle"]))
    np.testing.assert_allclose(shift_km, expected_km, atol=0.1)
    stated_km = float(re.search(r"ETOPO5: positions moved by up to (\S+) km", correction(data))[1])
    assert stated_km == pytest.approx(shift_km.max(), abs=0.1)
    np.testing.assert_array_equal(data["4"], plain["4"])
    np.testing.assert_array_equal(data["4"].attrs["area"].lats, data["latitude"])


@pytest.mark.slow
def test_the_datasets_are_nan_without_a_position(tmp_path):
    simulated = recording(**POD, lines=20)
    simulated.anchors_deg[10] = 0
    simulated.anchor_count[12] = 30
    names = [*POSITIONS, "surface_altitude", "land_mask", "sensor_zenith_angle"]
    data = load_damaged(write(simulated, tmp_path), names=names, terrain=True)
    assert data["latitude"][10].isnull().all()
    assert 0 < data["latitude"][12].isnull().mean() < 0.5
    for name in names:
        np.testing.assert_array_equal(data[name].isnull(), data["latitude"].isnull())
        assert data[name].dtype == np.float32


def test_a_file_without_any_position_needs_no_heights(tmp_path):
    simulated = recording(**KLM, lines=20)
    simulated.anchors_deg[:] = 0
    assert "up to 0.0 km" in correction(load_damaged(write(simulated, tmp_path), names=POSITIONS, terrain=True))


def test_the_land_mask_says_what_to_install(tmp_path, monkeypatch):
    path = write(recording(**TIBET), tmp_path)
    monkeypatch.setitem(sys.modules, "roaring_landmask", None)
    with pytest.raises(ImportError, match=r"pip install .*\[shoreline\]"):
        load(path, ["land_mask"])
    assert load(path, ["surface_altitude"], terrain=True)["surface_altitude"].max() > 5000


def test_it_is_lazy_and_depends_on_neither_chunks_nor_lines(tmp_path):
    path = write(recording(**TIBET), tmp_path)
    names = [*POSITIONS, "solar_azimuth_angle", "surface_altitude"]
    whole = load(path, names, terrain=True)
    with dask.config.set({"array.chunk-size": "16kB", "scheduler": lambda *_, **__: pytest.fail("computed")}):
        scene = open_scene(path, terrain=True, start_line=5, end_line=34)
        scene.load(names)
    assert len(scene["latitude"].chunks[0]) > 2
    assert_same({name: scene[name].compute() for name in names}, {name: whole[name][5:35] for name in names})


@pytest.mark.slow
@pytest.mark.parametrize("fill", [{"nodata": -9999}, {}], ids=["declared", "undeclared"])
def test_where_a_raster_has_no_data_the_position_stays(fill, tmp_path):
    """The raster ends at 100 E. It is void west of 85 E, and has the floor of a sea beyond 95 E."""
    path = write(recording(**TIBET), tmp_path)

    def surface(longitude, latitude):
        return np.select([longitude < 85, longitude > 95], [fill.get("nodata", -32768), -4000], 3000)

    terrain = raster(tmp_path / "part.tif", surface, 4326, (60, 20, 100, 40), 0.1, dtype="int16", **fill)
    plain, data = load(path, POSITIONS), load(path, [*POSITIONS, "surface_altitude"], terrain=terrain)
    longitude, moved = plain["longitude"].values, distance_km(data, plain) > 0
    void, sea = (longitude < 85.05) | (longitude > 100), (longitude > 95.05) & (longitude < 100)
    assert sea.any()
    assert not moved[void | sea].any()
    assert moved[(longitude > 85.1) & (longitude < 94.9)].mean() > 0.99
    assert data["surface_altitude"].isnull().values[void].all()
    assert not data["surface_altitude"].values[sea].any()
    assert float(re.search(r"no data for (\S+) %", correction(data))[1]) == pytest.approx(100 * void.mean(), abs=0.2)


def test_a_raster_that_is_written_again_is_read_again(tmp_path):
    path, longitudes = write(recording(**TIBET), tmp_path), []
    for height_m in (1000, 2000):
        terrain = saved_raster(tmp_path / "flat.tif", np.full((30, 60), height_m), 4326, DEGREES)
        os.utime(terrain, (height_m, height_m))
        scene = open_scene(path, terrain=terrain)
        scene.load(POSITIONS)
        longitudes.append(scene["longitude"].data)
    assert np.abs(longitudes[0] - longitudes[1]).max() == pytest.approx(0.027, abs=0.003)  # 2.6 km


def in_feet(path):
    with rasterio.open(saved_raster(path, np.ones((30, 60)), 4326, DEGREES), "r+") as dataset:
        dataset.units = ["ft"]


def cut_short(path):
    saved_raster(path, np.ones((300, 600)), 4326, rasterio.Affine(0.1, 0, 60, 0, -0.1, 45))
    os.truncate(path, 100_000)


NO_HEIGHTS = {
    "no such file": lambda path: None,
    "no format that GDAL knows": lambda path: path.write_text("heights"),
    "damaged": cut_short,
    "3 bands": lambda path: saved_raster(path, np.ones((3, 30, 60)), 4326, DEGREES, "uint8"),
    "where on the Earth": lambda path: saved_raster(path, np.ones((30, 60)), None, DEGREES),
    "complex": lambda path: saved_raster(path, np.ones((30, 60)), 4326, DEGREES, "complex64"),
    "unit is 'ft'": in_feet,
    "so many metres high": lambda path: saved_raster(path, np.arange(1800).reshape(30, 60) * 100, 4326, DEGREES),
    "not those of the Earth": lambda path: saved_raster(path, np.ones((30, 60)), "IAU_2015:49900", DEGREES),
    "off the Earth": lambda path: saved_raster(path, np.ones((30, 60)), 4326, rasterio.Affine(30, 0, 5e5, 0, -30, 4e6)),
}


@pytest.mark.parametrize("words", NO_HEIGHTS)
def test_a_file_that_is_no_raster_of_heights_is_refused(words, tmp_path):
    NO_HEIGHTS[words](tmp_path / "dem.tif")
    with pytest.raises(ValueError, match=f"dem.tif.*{words}"):
        open_scene(write(recording(**TIBET), tmp_path), terrain=tmp_path / "dem.tif")


@pytest.mark.parametrize("value", [2.5, ["dem.tif"], "True"])
def test_other_values_are_refused(value, tmp_path):
    with pytest.raises(ValueError, match="terrain is"):
        open_scene(write(recording(**TIBET), tmp_path), terrain=value)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("resampler", "keywords", "limit_km"),
    [(ScanResampler, {"method": "bilinear"}, 0.03), (ScanResampler, {}, 1.2), ("nearest", {}, 1.2)],
    ids=["bilinear", "ScanResampler", "nearest"],
)
@pytest.mark.parametrize("column", [25, 2022])
def test_maps_follow(resampler, keywords, limit_km, column, tmp_path):
    """Each cell must show pixels whose true ground is there. The pixels are 4 km wide here, and move by up to 8."""
    simulated = recording(**TIBET | {"kind": "LAC", "lines": 60})
    longitude, latitude = (float(simulated.truth[name][30, column]) for name in POSITIONS)
    projection = {"proj": "aeqd", "lon_0": longitude, "lat_0": latitude, "ellps": "WGS84"}
    area = create_area_def("edge", projection, area_extent=(-40e3, -15e3, 40e3, 15e3), resolution=1000)
    terrain = raster(tmp_path / "hills.tif", hills, area.crs, (-2e5, -2e5, 2e5, 2e5), 2000)
    scene = open_scene(write(simulated, tmp_path), terrain=terrain)
    scene.load(["4"])
    near = np.s_[:, column - 25 : column + 26]
    true_longitude = np.zeros(scene["4"].shape)
    true_longitude[near] = traced(simulated, hills, near)["longitude"]
    scene["seen"] = scene["4"].copy(data=da.from_array(true_longitude)).assign_attrs(name="seen")
    seen = scene.resample(area, datasets=["seen"], resampler=resampler, **keywords)["seen"].values
    errors_km = 111 * np.cos(np.deg2rad(latitude)) * (seen - area.get_lonlats()[0])
    assert np.abs(true_longitude - simulated.truth["longitude"])[near].mean() > 0.025
    assert np.sqrt(np.mean(errors_km**2)) < limit_km
    assert abs(errors_km.mean()) < 0.04


@pytest.mark.slow
def test_grids_sites_and_commands_follow(tmp_path):
    """On a plateau of 3,000 m, the pixel that sees a place near the edge lies two further out than the file says."""
    simulated = recording(**TIBET | {"kind": "LAC", "lines": 30})
    path = write(simulated, tmp_path)
    terrain = saved_raster(tmp_path / "plateau.tif", np.full((30, 60), 3000), 4326, DEGREES)
    truth = traced(simulated, lambda *_: 3000, np.s_[:, :60])
    site = tuple(float(truth[name][15, 30]) for name in POSITIONS)
    zenith_deg = load(path, ["sensor_zenith_angle"], terrain=terrain)["sensor_zenith_angle"].values[15]
    projection = {"proj": "aeqd", "lon_0": site[0], "lat_0": site[1], "ellps": "WGS84"}
    area = create_area_def("site", projection, area_extent=(-4500, -4500, 4500, 4500), resolution=1000)

    def column(angle_deg):
        return int(np.argmin(np.abs(zenith_deg[:60] - float(angle_deg))))

    for option, expected in ((terrain, [30]), (False, [31, 32, 33])):
        for rule in ("mean", "nadir"):
            grid = grid_files(path, area, ["sensor_zenith_angle"], rule=rule, terrain=option)
            assert column(grid["sensor_zenith_angle"][0, 4, 4]) in expected
    [row] = extract_sites(path, {"site": site}, ["4", "surface_altitude"], terrain=terrain).to_dict("records")
    assert distance_km(row, dict(zip(POSITIONS, site, strict=True))) < 0.1
    assert row["surface_altitude"] == 3000

    assert run("convert", path, "-o", tmp_path / "out", "--terrain", terrain) == 0
    with xr.open_dataset(next((tmp_path / "out").glob("*.nc"))) as converted:
        assert distance_km(converted.isel(x=slice(60)), truth).max() < 0.25
