"""ScanResampler, judged by a k-d tree of the same pixels."""

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback
from pyresample.geometry import SwathDefinition
from resampling import ARCTIC, WORLD, Judge, about, around, chosen, grid, in_space_km, numbered
from satpy import Scene
from scipy import ndimage
from support import KLM, POD, both_families, recording

from satpy_avhrr_pathfinder.resample.resampler import ScanResampler
from satpy_avhrr_pathfinder.simulation import write

AREAS = {
    "north pole": ARCTIC,
    "south pole": grid("EPSG:3031", (-3e6, -3e6, 3e6, 3e6), (301, 277)),
    "upside down": grid("EPSG:3413", (3e6, 3e6, -3e6, -3e6), (200, 200)),
    "world": WORLD,
    "beyond 180 and 90 degrees": grid("EPSG:4326", (0, -100, 360, 100), (200, 360)),
    "disc": grid("+proj=geos +h=35785831 +lon_0=80", (-5.6e6, -5.6e6, 5.6e6, 5.6e6), (500, 500)),
    "interrupted": grid("+proj=igh", (-2.1e7, -1e7, 2.1e7, 1e7), (200, 400)),
    "antipode": grid("EPSG:6931", (-1.3e7, -1.3e7, 1.3e7, 1.3e7), (400, 400)),
    "rotated pole": grid(
        "+proj=ob_tran +o_proj=longlat +o_lat_p=30 +lon_0=20 +R=6371000", (-30,) * 2 + (30,) * 2, (200, 200)
    ),
    "finer than the pixels": around(20, 40, 40, 200),
    "one row": grid("EPSG:4326", (-180, 70, 180, 70.1), (1, 3600)),
}
CROSSING = around(180, 90, 2500, 300)


@pytest.fixture(scope="module")
def orbit(orbit_file):
    scene = numbered(orbit_file)
    scene["number"].data = scene["number"].data.persist()
    return scene, Judge(scene)


@pytest.fixture(scope="module")
def passes(tmp_path_factory):
    """Two passes that cross near the pole, three hours apart. Lines 200 to 219 of the second have no channel 3b."""
    folder = tmp_path_factory.mktemp("passes")
    first = recording(**KLM, lines=500, angle_deg=83, start="2010-06-21T11:00")
    second = recording(**KLM, lines=500, angle_deg=83, start="2010-06-21T14:00", lines_3a=(200, 219))
    return [write(first, folder), write(second, folder)]


@pytest.mark.slow
@pytest.mark.parametrize("name", AREAS)
def test_it_picks_pixels_as_near_as_a_tree_does_and_covers_the_same_cells(orbit, name, figure):
    scene, judge = orbit
    figure("distance and cells, over the tree's", judge.assert_as_good(AREAS[name], chosen(scene, AREAS[name])))


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        KLM | {"kind": "LAC", "lines": 400, "angle_deg": 88},
        POD | {"kind": "LAC", "lines": 400, "angle_deg": 268},
        {"platform": "NOAA-14", "lines": 500},  # its clock is corrected
    ],
    ids=["KLM LAC", "POD LAC", "POD GAC"],
)
def test_every_format_is_placed_as_well(tmp_path, settings, figure):
    simulated = recording(**settings)
    scene, area = numbered(write(simulated, tmp_path)), about(simulated)
    figure("distance and cells, over the tree's", Judge(scene).assert_as_good(area, chosen(scene, area), 0.975))


def test_every_pixel_of_the_real_file_is_found_at_its_own_place(tiros_n):
    scene = numbered(tiros_n)
    longitude, latitude = (float(array[8, 204]) for array in scene["4"].attrs["area"].get_lonlats())
    area = around(longitude, latitude, 250, 500)
    Judge(scene).assert_as_good(area, numbers := chosen(scene, area), coverage=0.6)
    assert set(numbers[np.isfinite(numbers)] // 409) == set(range(16))


@pytest.mark.slow
@both_families
def test_missing_and_unlocated_lines_stay_empty(tmp_path, family):
    simulated = recording(**family, lines=300)
    area = about(simulated, 600, 500)
    whole = chosen(numbered(write(simulated, tmp_path)), area) // 409
    missing, unlocated = [60, *range(100, 130)], [180, *range(200, 205)]
    simulated.anchors_deg[unlocated] = 0
    (tmp_path / "damaged").mkdir()
    damaged = chosen(numbered(write(simulated.take(np.delete(np.arange(300), missing)), tmp_path / "damaged")), area)
    is_lost = np.isin(whole, missing + unlocated)
    for lines in ([60], [180], missing, unlocated):
        assert np.isnan(damaged[np.isin(whole, lines)]).mean() > 0.85
    assert np.isnan(damaged[ndimage.binary_erosion(is_lost)]).all()
    assert np.isfinite(damaged[np.isfinite(whole) & ~is_lost]).mean() > 0.998


def test_lines_that_have_lost_positions_at_one_end_keep_the_rest(tmp_path):
    simulated = recording(**POD, lines=200)
    simulated.anchor_count[80:120], simulated.anchor_count[150] = 35, 30
    scene, area = numbered(write(simulated, tmp_path)), about(simulated)
    judge, numbers = Judge(scene), chosen(scene, area)
    judge.assert_as_good(area, numbers, coverage=0.93)
    assert {100, 150} <= set((numbers // 409).ravel())


@pytest.mark.slow
@pytest.mark.parametrize("jump", [{"angle_deg": 10.2}, {"angle_deg": 9.9}, {"node_hour": 14.006}], ids=str)
def test_it_follows_positions_that_jump(tmp_path, jump):
    simulated = recording(**KLM, lines=300)
    simulated.anchors_deg[170:] = recording(**KLM, lines=300, **jump).anchors_deg[170:]
    scene, area = numbered(write(simulated, tmp_path)), about(simulated)
    Judge(scene).assert_as_good(area, chosen(scene, area), coverage=0.93)


@pytest.mark.slow
@pytest.mark.parametrize("lines", [1, 2, 5])
def test_a_few_lines_will_do(tmp_path, lines):
    simulated = recording(**KLM)
    scene = numbered(write(simulated, tmp_path), start_line=58, end_line=57 + lines)
    area = about(simulated, 300, 400)
    Judge(scene).assert_as_good(area, chosen(scene, area), coverage=0.9 * 3.3 * lines / (3.3 * (lines - 1) + 28))


@pytest.mark.slow
@pytest.mark.parametrize("part", [np.s_[100:400, 50:300], np.s_[::-1, ::-1], np.s_[1::2, ::2]], ids=str)
def test_a_sliced_scene_is_placed_as_well(passes, part):
    scene = numbered(passes[0])[part]
    scene["number"].data = da.arange(scene["4"].size, dtype=float).reshape(scene["4"].shape)
    judge = Judge(scene)
    judge.radius_km *= 2 if part[0].step == 2 else 1
    judge.assert_as_good(CROSSING, chosen(scene, CROSSING), coverage=0.95)


@pytest.mark.slow
def test_overlap_decides_between_passes_and_leaves_a_clean_seam(passes, figure):
    first, second = (chosen(numbered(path), CROSSING) for path in passes)
    second += 500 * 409
    both, scene = np.isfinite(first + second), numbered(passes)
    assert both.sum() > 5000
    np.testing.assert_array_equal(chosen(scene, CROSSING, overlap="latest"), np.fmax(first, second))
    np.testing.assert_array_equal(chosen(scene, CROSSING, overlap="earliest"), np.fmin(first, second))

    nadir = chosen(scene, CROSSING)
    np.testing.assert_array_equal(np.isnan(nadir), np.isnan(np.fmax(first, second)))
    first_off, second_off, off = (np.abs(numbers % 409 - 204)[both] for numbers in (first, second, nadir))
    np.testing.assert_array_equal(off, np.minimum(first_off, second_off))
    is_second = nadir >= 500 * 409
    jumps = (is_second[1:] != is_second[:-1])[both[1:] & both[:-1]].mean()
    figure("per cent of neighbours from different passes", 100 * jumps)
    assert 0 < jumps < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("overlap", ["nadir", "latest"])
@pytest.mark.parametrize("method", ["nearest", "bilinear"])
def test_a_line_without_values_gives_way_to_another_pass(passes, overlap, method):
    scene = numbered(passes, ["3b", "4"])
    line = chosen(scene, CROSSING, overlap=overlap) // 409
    from_first = chosen(numbered(passes[0], ["3b", "4"]), CROSSING, "3b", method=method)
    is_off = (line >= 700) & (line < 719)
    assert np.isfinite(from_first[is_off]).sum() > 100
    mosaic = chosen(scene, CROSSING, "3b", overlap=overlap, method=method)
    np.testing.assert_allclose(mosaic[is_off], from_first[is_off], atol=0.02)


def test_same_pixel_keeps_a_channel_and_its_angle_together(passes):
    scene = numbered(passes, ["3b", "4", "sensor_zenith_angle"])
    apart, together = (scene.resample(CROSSING, resampler=ScanResampler, same_pixel=same) for same in (False, True))
    numbers = together["number"].values
    filled = np.isfinite(numbers)
    for name in ("3b", "sensor_zenith_angle"):
        np.testing.assert_array_equal(
            together[name].values[filled], scene[name].values.flat[numbers[filled].astype(int)]
        )
    assert apart["3b"].count() > together["3b"].count() + 100


@pytest.mark.slow
def test_daylight_prefers_the_pass_in_which_the_sun_is_high(tmp_path):
    """In spring the Sun stands about 10 degrees high near the pole, higher on one side and then on the other."""
    starts = "2010-04-15T06:00", "2010-04-15T18:00"
    paths = [write(recording(**KLM, lines=500, angle_deg=83, start=start), tmp_path) for start in starts]
    names = ["4", "solar_zenith_angle"]
    first, second = (chosen(numbered(path, names), CROSSING, names[1]) for path in paths)
    nadir, daylight = (
        chosen(numbered(paths, names), CROSSING, names[1], overlap=rule) for rule in ("nadir", "daylight")
    )
    lowest, highest = np.minimum(first, second), np.maximum(first, second)
    one_is_lit = (lowest < 79.8) & (highest > 80.2)
    assert (nadir != lowest)[one_is_lit].sum() > 100
    np.testing.assert_array_equal(daylight[one_is_lit], lowest[one_is_lit])
    alike = (lowest > 80.2) | (highest < 79.8) | np.isnan(lowest)
    np.testing.assert_array_equal(daylight[alike], nadir[alike])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["north pole", "rotated pole", "finer than the pixels", "world", "one row"])
@pytest.mark.parametrize("node", [None, "ascending"])
def test_a_map_has_the_times_of_the_lines_that_it_shows(orbit, name, node):
    scene, area = orbit[0], AREAS[name]
    shown = [
        scene.resample(area, ["number"], resampler=ScanResampler, node=node, overlap=rule)["number"]
        for rule in ("earliest", "latest")
    ]
    lines = int(shown[0].min()) // 409, int(shown[1].max()) // 409
    for key, line in zip(("observation_start_time", "observation_end_time"), lines, strict=True):
        time = scene["4"]["acq_time"].values[line]
        assert abs(np.datetime64(shown[0].attrs[key]) - time) <= np.timedelta64(2, "s")


def test_the_bands_of_a_cell_come_from_one_pass_and_a_complete_one_if_there_is_one(passes):
    scene = numbered(passes, ["3b", "4"])
    number, has_3b = scene["number"], scene["3b"].notnull()
    bands = xr.concat([number, number.where(has_3b)], xr.DataArray(["R", "G"], dims="bands"))
    scene["bands"] = bands.assign_attrs(area=number.attrs["area"]).transpose("y", "x", "bands")
    result = scene.resample(CROSSING, resampler=ScanResampler, overlap="latest")["bands"]
    assert (result.dims, list(result["bands"].values)) == (("bands", "y", "x"), ["R", "G"])
    red, green = result.values
    np.testing.assert_array_equal(red[np.isfinite(green)], green[np.isfinite(green)])
    only_red = np.isfinite(red) & np.isnan(green)
    assert only_red.any()
    assert np.isnan(chosen(numbered(passes[0]), CROSSING)[only_red]).all()


@pytest.mark.slow
def test_node_keeps_the_lines_that_go_north_or_south(orbit):
    scene, judge = orbit
    goes_north = np.gradient(judge.pixels[204::409, 2]) > 0
    turning = ndimage.binary_dilation(np.diff(goes_north, append=goes_north[-1]), iterations=2)
    maps = {node: chosen(scene, WORLD, node=node) for node in ("ascending", "descending", None)}
    for node in ("ascending", "descending"):
        lines = (maps[node][np.isfinite(maps[node])] // 409).astype(int)
        assert ((goes_north[lines] == (node == "ascending")) | turning[lines]).all()
    np.testing.assert_array_equal(np.isnan(maps[None]), np.isnan(maps["ascending"]) & np.isnan(maps["descending"]))
    flipped = chosen(scene[::-1, ::-1], WORLD, node="ascending")
    np.testing.assert_array_equal(flipped, maps["ascending"])


def test_bilinear_interpolates_and_knows_that_longitudes_wrap(passes):
    scene = numbered(passes[0], ["4", "longitude", "latitude"])
    for name in ("longitude", "latitude"):
        scene[name].attrs["area"] = scene["4"].attrs["area"]
    longitude, latitude = (chosen(scene, CROSSING, name, method="bilinear") for name in ("longitude", "latitude"))
    np.testing.assert_array_equal(np.isnan(latitude), np.isnan(chosen(scene, CROSSING)))
    assert 179 < np.nanmax(np.abs(longitude)) <= 180
    error_km = np.linalg.norm(in_space_km(longitude, latitude) - in_space_km(*CROSSING.get_lonlats()), axis=-1)
    inside = ndimage.binary_erosion(np.isfinite(latitude), iterations=2) & (latitude < 88)
    assert error_km[inside].max() < 0.5


@pytest.mark.slow
def test_channels_angles_counts_composites_and_integers_keep_their_type_and_attributes(passes):
    scene = numbered(passes[0], ["4", "solar_zenith_angle", "overview", "quality_flags"])
    scene.load(["5"], calibration="counts")
    scene["class"] = (scene["4"] > 260).astype(np.uint8).assign_attrs(area=scene["4"].attrs["area"], _FillValue=9)
    mapped = scene.resample(CROSSING, resampler=ScanResampler)
    numbers = mapped["number"].values
    filled = np.isfinite(numbers)
    for name in ("4", "5", "solar_zenith_angle", "overview", "class"):
        result, source = mapped[name], scene[name]
        assert (result.dtype, result.attrs.get("units")) == (source.dtype, source.attrs.get("units"))
        assert result.attrs["area"] == CROSSING
        np.testing.assert_array_equal(result["x"], CROSSING.projection_x_coords)
        expected = source.values.reshape(*source.shape[:-2], -1)[..., numbers[filled].astype(int)]
        np.testing.assert_array_equal(result.values[..., filled], expected)
    assert (mapped["class"].values[~filled] == 9).all()
    assert set(chosen(scene, CROSSING, "class", method="bilinear").ravel()) == {0, 1, 9}
    assert (chosen(scene, CROSSING, "4", fill_value=0)[~filled] == 0).all()


def test_it_is_lazy_and_reads_only_the_blocks_that_reach_the_map(orbit_file):
    done = []
    with dask.config.set({"array.chunk-size": "1MiB"}), Callback(pretask=lambda key, *_: done.append(key)):
        scene = numbered(orbit_file)
        result = scene.resample(ARCTIC, resampler=ScanResampler, reduce_data=False)["4"]
        assert not done
        result.compute()
    assert 0 < sum("records" in str(key) for key in done) < scene["4"].data.numblocks[0] / 2


@pytest.mark.slow
@pytest.mark.parametrize("method", ["nearest", "bilinear"])
def test_chunks_and_the_cut_change_nothing(passes, method):
    area = around(-60, 80, 900, 300)
    expected = chosen(numbered(passes), area, "4", method=method, reduce_data=False)
    assert np.isfinite(expected).any()
    with dask.config.set({"array.chunk-size": "64KiB"}):
        result = numbered(passes).resample(area, resampler=ScanResampler, method=method)["4"]
    assert result.data.numblocks == (3, 3)
    np.testing.assert_array_equal(result, expected)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["number", "overview"])
def test_a_mosaic_that_is_built_in_several_steps_is_the_same_however_dask_fuses_it(passes, monkeypatch, name):
    expected = chosen(numbered(passes, ["4", "overview"]), CROSSING, name)
    monkeypatch.setattr("satpy_avhrr_pathfinder.resample.fold._PIXELS_AT_ONCE", 1)
    monkeypatch.setattr("satpy_avhrr_pathfinder.resample.fold._SHARED_STEPS", 1)
    with dask.config.set({"array.chunk-size": "64KiB"}):
        result = numbered(passes, ["4", "overview"]).resample(CROSSING, resampler=ScanResampler)[name]
    for optimised in (True, False):
        np.testing.assert_array_equal(result.data.compute(optimize_graph=optimised), expected)


@pytest.mark.slow
def test_a_cluster_gives_the_same(passes):
    distributed = pytest.importorskip("distributed")
    result = numbered(passes).resample(CROSSING, resampler=ScanResampler, method="bilinear")["4"]
    expected = result.values
    with distributed.Client(n_workers=1, threads_per_worker=2, dashboard_address=None):
        np.testing.assert_array_equal(result.values, expected)


def test_a_map_that_the_swath_misses_is_empty(passes):
    result = numbered(passes).resample(around(0, -40, 500, 50), resampler=ScanResampler)["4"]
    assert result.isnull().all()
    assert "observation_start_time" not in result.attrs


def foreign(longitude, latitude):
    """Return a Scene as another reader would make it, with a dataset that counts the pixels."""
    area = SwathDefinition(*(xr.DataArray(da.asarray(array), dims=("y", "x")) for array in (longitude, latitude)))
    numbers, scene = da.arange(area.size, dtype=float).reshape(area.shape), Scene()
    scene["4"] = scene["number"] = xr.DataArray(numbers, dims=("y", "x"), attrs={"area": area})
    return scene


@pytest.mark.slow
def test_another_readers_scans_work(passes):
    ours = numbered(passes)
    scene = foreign(*ours["4"].attrs["area"].get_lonlats())
    for keywords in ({"overlap": "latest"}, {"node": "descending"}):
        theirs, expected = chosen(scene, CROSSING, **keywords), chosen(ours, CROSSING, **keywords)
        assert np.isclose(theirs, expected, rtol=0, equal_nan=True).mean() > 0.99
    with pytest.raises(ValueError, match="needs the times of the lines"):
        chosen(scene, CROSSING, overlap="daylight")


def test_an_aggregated_scene_works(passes):
    scene = numbered(passes[0]).aggregate(y=2, x=2)
    scene["number"].data = da.arange(scene["4"].size, dtype=float).reshape(scene["4"].shape)
    judge = Judge(scene)
    judge.radius_km = 28
    judge.assert_as_good(CROSSING, chosen(scene, CROSSING), coverage=0.95)


def _bow_tie(array):
    """Lines come in scans of ten, which overlap their neighbours more and more towards the edges."""
    line, widening = np.arange(20.0, 480)[:, np.newaxis], np.linspace(-1, 1, 409) ** 2
    return ndimage.map_coordinates(
        array, np.broadcast_arrays(line + (line % 10 - 4.5) * widening, np.arange(409)), order=1
    )


@pytest.mark.parametrize(
    "damage",
    [
        _bow_tie,
        np.transpose,
        lambda array: np.random.default_rng(0).permutation(array, axis=0),
        lambda array: np.random.default_rng(0).permutation(array, axis=1),
        lambda array: np.where(np.random.default_rng(0).random(array.shape) < 0.01, np.nan, array),
        lambda array: array * np.nan,
        lambda array: array * 0,
        lambda array: np.delete(array, np.s_[150:250], axis=1),
    ],
    ids=["bow tie", "transposed", "shuffled lines", "shuffled pixels", "holes", "no positions", "one place", "cut"],
)
def test_a_swath_that_is_not_single_scans_is_refused(tmp_path, damage):
    simulated = recording(**KLM, lines=500)
    scene = foreign(*(damage(simulated.truth[name]) for name in ("longitude", "latitude")))
    with pytest.raises(ValueError, match=r"ScanResampler cannot use this swath: .*resampler='nearest'"):
        chosen(scene, about(simulated))


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")  # pyresample, as it cuts a map to a map
def test_wrong_requests_say_what_is_right(passes):
    scene = numbered(passes[0])
    for keywords in ({"method": "cubic"}, {"overlap": "mean"}, {"node": "north"}, {"same_pixel": "4"}):
        with pytest.raises(ValueError, match=f"{next(iter(keywords))} is .* must be one of"):
            chosen(scene, CROSSING, **keywords)
    with pytest.raises(TypeError, match="takes no nodes"):
        chosen(scene, CROSSING, nodes="ascending")
    with pytest.raises(ValueError, match="not to this AvhrrSwathDefinition"):
        chosen(scene, scene["4"].attrs["area"])
    with pytest.raises(ValueError, match="not from this AreaDefinition"):
        chosen(scene.resample(CROSSING, resampler=ScanResampler, radius_of_influence=1e4), ARCTIC)
