"""satpy's own resamplers, on a swath that cuts itself to the map."""

import pickle

import numpy as np
import pytest
from resampling import ARCTIC, WORLD, about, around, chosen, grid, numbered
from scipy import ndimage
from support import KLM, POD, recording

from satpy_avhrr_pathfinder.simulation import write


@pytest.mark.slow
def test_the_swath_keeps_the_lines_that_a_map_needs_and_few_more(orbit_file):
    scene = numbered(orbit_file)
    swath = scene["4"].attrs["area"]
    for area in (ARCTIC, around(20, 40, 40, 20), grid("EPSG:4326", (150, -70, 210, -30), (100, 100))):
        columns, lines = swath.get_area_slices(area, None)
        used = chosen(scene, area, reduce_data=False) // 409
        assert columns == slice(0, 409)
        assert 0 < np.nanmin(used) - lines.start < 400
        assert 0 < lines.stop - np.nanmax(used) < 400
    lines = swath.get_area_slices(ARCTIC, shape_divisible_by=7)[1]
    assert (lines.stop - lines.start) % 7 == 0


@pytest.mark.slow
@pytest.mark.parametrize("radius_m", [None, 200_000])
@pytest.mark.parametrize("centre", [(22, 27), (41, 27), (24, 41), (-100, 0)], ids=["within", "beside", "beyond", "far"])
def test_nearest_gives_what_it_gives_without_the_cut(tmp_path, centre, radius_m):
    simulated = recording(**KLM, lines=1009).take(np.r_[:500, 540:1009])
    scene, area = numbered(write(simulated, tmp_path)), around(*centre, 300, 60)
    cut, whole = (
        chosen(scene, area, resampler="nearest", radius_of_influence=radius_m, reduce_data=reduce)
        for reduce in (True, False)
    )
    np.testing.assert_array_equal(cut, whole)
    lines = scene["4"].attrs["area"].get_area_slices(area, None)[1]
    assert lines.stop - lines.start < 500
    if radius_m:
        assert np.isfinite(whole).any() == (centre != (-100, 0))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:invalid value encountered in cast")  # the buckets, on a line without positions
def test_the_padding_that_ewa_needs_changes_nothing_for_the_others(tmp_path):
    simulated = recording(**KLM, lines=307)
    scene, area = numbered(write(simulated, tmp_path)), about(simulated, cells=100)
    assert len(scene["4"].attrs["area"].get_area_slices(area)[1]) == 308
    assert scene.crop(area)["4"].shape == (307, 409)
    for resampler in ("nearest", "bucket_count", "gradient_search"):
        cut, whole = (chosen(scene, area, resampler=resampler, reduce_data=reduce) for reduce in (True, False))
        np.testing.assert_array_equal(cut, whole)
    with pytest.raises(ValueError, match="rows_per_scan"):
        chosen(scene, area, resampler="ewa", reduce_data=False)


def test_a_map_that_is_missed_is_empty_though_the_first_lines_have_no_position(tmp_path):
    simulated = recording(**KLM)
    simulated.anchors_deg[:50] = 0
    scene = numbered(write(simulated, tmp_path), strip_invalid_coords=False)
    assert np.isnan(chosen(scene, around(-100, 0, 300, 10), resampler="nearest")).all()


def test_crop_keeps_the_lines_over_a_box_and_refuses_one_that_is_missed(tmp_path):
    simulated = recording(**KLM, lines=1009)
    scene, truth = numbered(write(simulated, tmp_path)), simulated.truth
    for line, pixel in ((500, 204), (300, 0), (1008, 408)):
        longitude, latitude = truth["longitude"][line, pixel], truth["latitude"][line, pixel]
        times = scene.crop(ll_bbox=(longitude - 0.01, latitude - 0.01, longitude + 0.01, latitude + 0.01))["4"][
            "acq_time"
        ]
        assert truth["time"][line] in times.values
        assert len(times) < 400
    assert scene.crop(ll_bbox=(-180, -90, 180, 90))["4"].shape == (1009, 409)
    east, latitude = truth["longitude"][500, 0] + 1, truth["latitude"][500, 0]
    for box in ((-100, -10, -90, 0), (east, latitude, east + 1, latitude + 0.5)):
        with pytest.raises(ValueError, match="misses the area"):
            scene.crop(ll_bbox=box)


@pytest.mark.slow
def test_a_users_own_rows_per_scan_fits_the_cut(tmp_path):
    simulated = recording(**KLM, lines=600)
    area = about(simulated, 100, 30)
    assert np.isfinite(chosen(numbered(write(simulated, tmp_path)), area, "4", resampler="ewa", rows_per_scan=20)).all()


def assert_ewa_is_right(scene, area, figure):
    ewa, expected = chosen(scene, area, "4", resampler="ewa"), chosen(scene, area, "4", method="bilinear")
    covered = np.isfinite(expected)
    # EWA limits a footprint to 20 cells, and beside a pole a pixel spans more cells of longitude than that.
    judged = covered & (np.abs(area.get_lonlats()[1]) < 88.5 if area.crs.is_geographic else True)
    figure("per cent of the map: EWA, ScanResampler", [100 * np.isfinite(ewa).mean(), 100 * covered.mean()])
    assert np.isfinite(ewa[judged]).mean() > 0.998
    assert np.isfinite(ewa[~ndimage.binary_dilation(covered, iterations=3)]).mean() < 0.001
    assert np.nanquantile(np.abs(ewa - expected), 0.95) < 0.3


@pytest.mark.slow
@pytest.mark.parametrize("area", [ARCTIC, WORLD], ids=["arctic", "world"])
def test_ewa_is_right_on_a_whole_orbit_with_its_defaults(orbit_file, area, figure):
    assert_ewa_is_right(numbered(orbit_file), area, figure)


@pytest.mark.slow
def test_ewa_leaves_no_holes_between_roughly_stored_positions(tmp_path, figure):
    simulated = recording(**POD, kind="LAC", lines=401)
    assert_ewa_is_right(numbered(write(simulated, tmp_path)), about(simulated, 300, 500), figure)


@pytest.mark.slow
@pytest.mark.parametrize("kept", [np.r_[:201, 260:400, 459:600], np.r_[:301, 360:600]], ids=["two gaps", "one gap"])
@pytest.mark.parametrize("half_km", [200, 1600])
def test_ewa_does_not_reach_into_gaps(tmp_path, kept, half_km, figure):
    simulated = recording(**KLM, lines=600).take(kept)
    assert_ewa_is_right(numbered(write(simulated, tmp_path)), about(simulated, half_km, half_km // 4), figure)


def test_the_swath_keeps_its_scans_through_copies_slices_and_pickling(tmp_path):
    channel = numbered(write(recording(**KLM), tmp_path))["4"]
    swath = channel.attrs["area"]
    for copy in (swath.copy(), channel.copy(deep=True).attrs["area"], pickle.loads(pickle.dumps(swath))):
        part = copy[10:50, ::-1][::2, 9:]
        assert (part.lines.tolist(), part.pixels.tolist()) == ([*range(10, 50, 2)], [*range(399, -1, -1)])
