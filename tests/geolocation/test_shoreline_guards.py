"""Each guard of the shoreline's correction, on a small input that only that guard saves from a wrong result."""

from dataclasses import replace

import numpy as np
import pytest

from satpy_avhrr_pathfinder.errors import NotEnoughDataError
from satpy_avhrr_pathfinder.geolocation.shoreline.evidence import assess
from satpy_avhrr_pathfinder.geolocation.shoreline.matching import ShorelineFit, match_windows
from satpy_avhrr_pathfinder.geolocation.shoreline.search import _ROLLS, _ROW_MARGIN, WindowScores, best_peak
from satpy_avhrr_pathfinder.geolocation.shoreline.surface import land_fractions
from satpy_avhrr_pathfinder.geolocation.shoreline.terms import RMS_KM_PER_UNIT
from satpy_avhrr_pathfinder.geolocation.shoreline.windows import Windows
from satpy_avhrr_pathfinder.sphere import to_vectors

#: Red and near infrared in per cent, and kelvin.
SEA, LAND, CLOUD = (4, 2, 288), (8, 25, 296), (70, 66, 250)


def window(share, land=LAND, sea=SEA, cloud=0):
    """Return one window whose pixels have these (row, column) shares of land and of cloud."""
    images = [(1 - cloud) * (b + share * (a - b)) + cloud * c for a, b, c in zip(land, sea, CLOUD, strict=True)]
    rows, columns = (np.arange(size)[np.newaxis] for size in share.shape)
    return Windows(rows, columns, (1, 1), *np.array(images, dtype=np.float32)[:, np.newaxis])


def straight_coast():
    """Land lies to the left, and covers 0.7 of column 6."""
    return np.tile(np.clip(6.7 - np.arange(14), 0, 1), (13, 1))


def middle_pixel(windows):
    """Return the land fraction and its error that the middle of ``straight_coast`` shows, or None if it is not used."""
    shares = land_fractions(windows, straight_coast().round()[np.newaxis], 1000)
    found = (shares.row == 6) & (shares.column == 6)
    return (shares.land[found][0], shares.error[found][0]) if found.any() else None


@pytest.mark.parametrize(
    ("land", "sea"),
    [
        (LAND, SEA),
        ((0, 0, 282), (0, 0, 288)),
        ((8, 25, 268), (4, 2, 274)),
        ((45, 46, 315), SEA),
        ((0, 0, 270), (0, 0, 284)),
    ],
    ids=["day", "night", "frosty forest", "bright desert", "frost by a warm sea"],
)
def test_a_clear_pixel_shows_its_share_of_land(land, sea):
    assert middle_pixel(window(straight_coast(), land, sea))[0] == pytest.approx(0.7, abs=0.01)


@pytest.mark.parametrize(
    ("land", "sea"),
    [
        ((0, 0, 255), (0, 0, 272)),
        ((50, 42, 278), (4, 2, 279)),
        ((45, 43, 284), SEA),
        ((65, 70, 290), SEA),
        ((8, 25, 285), (60, 52, 262)),
        ((0, 0, 288.3), (0, 0, 288)),
    ],
    ids=["ice by night", "melting ice", "fog", "bright cloud", "frozen sea", "no contrast"],
)
def test_an_edge_that_need_not_be_the_coast_is_not_used(land, sea):
    assert middle_pixel(window(straight_coast(), land, sea)) is None


def test_a_pixel_that_is_no_mixture_of_its_land_and_sea_is_not_used():
    turbid, too_warm = window(straight_coast()), window(straight_coast(), (0, 0, 296), (0, 0, 288))
    turbid.red[0, 6, 6] += 4
    too_warm.kelvin[0, 6, 6] = 302
    assert middle_pixel(turbid) is None
    assert middle_pixel(too_warm) is None


def test_cloud_and_bit_errors_nearby_do_not_spoil_the_levels():
    cloud = np.zeros((13, 14))
    cloud[2:4] = 0.5
    windows = window(straight_coast(), cloud=cloud)
    windows.kelvin[0, 9, 10] = 320
    assert middle_pixel(windows)[0] == pytest.approx(0.7, abs=0.01)


@pytest.mark.parametrize(
    ("cloudy", "times"), [(np.s_[5, 7], 3), (np.s_[[2, 3, 4, 8, 9, 10], :], 1.5)], ids=["next", "most"]
)
def test_a_pixel_amid_cloud_counts_less(cloudy, times):
    cloud = np.zeros((13, 14))
    cloud[cloudy] = 0.2
    clear_error = middle_pixel(window(straight_coast()))[1]
    assert middle_pixel(window(straight_coast(), cloud=cloud))[1] > times * clear_error


def test_one_thick_cloud_nearby_does_not_rule_a_pixel_out():
    cloud = np.zeros((13, 14))
    cloud[5, 7] = 1
    assert middle_pixel(window(straight_coast(), cloud=cloud))[0] == pytest.approx(0.7, abs=0.01)


def test_a_frozen_coast_does_not_use_up_the_pixels_that_are_looked_at():
    share = np.tile(straight_coast(), (10, 1))
    windows = window(share)
    windows.kelvin[0, 13:] = 250
    assert len(land_fractions(windows, share.round()[np.newaxis], 30).land) > 20


def test_two_clear_pixels_make_no_level():
    cloud = np.zeros((13, 14))
    cloud[:, 8:] = 0.3
    cloud[3, 9:11] = 0
    assert middle_pixel(window(straight_coast(), cloud=cloud)) is None


PIXEL_DEG = 0.036


def islands(longitude_deg, latitude_deg, reach=0.0):
    """Round islands, 5.6 pixels in radius and 20 apart, which are made larger by ``reach`` pixels."""
    column, row = (degrees / PIXEL_DEG % 20 - 10 for degrees in (longitude_deg, latitude_deg))
    return np.hypot(row, column) < 5.6 + reach


def matched(is_land, size=60):
    """Return the match, in rows and columns, of ``islands`` to an image of some other land."""
    fine = (np.arange(5 * size) - 2) / 5 * PIXEL_DEG
    share = is_land(*np.meshgrid(fine, fine)).reshape(size, 5, size, 5).mean(axis=(1, 3))
    up = to_vectors(*(item[np.newaxis] for item in np.meshgrid(fine[2::5], fine[2::5])))
    return match_windows(window(share), up, np.broadcast_to(np.eye(2), (1, size, 2, 2)), 10_000, islands)


def test_a_shift_is_found_to_a_fraction_of_a_pixel():
    match = matched(lambda longitude, latitude: islands(longitude - 0.3 * PIXEL_DEG, latitude + 0.6 * PIXEL_DEG))
    np.testing.assert_allclose(match.terms, [0.6, -0.3], atol=0.04)


def test_a_coast_that_has_changed_does_not_pull_the_fit():
    def drifted(longitude, latitude):
        return islands(longitude + 0.6 * PIXEL_DEG * (latitude < 20 * PIXEL_DEG), latitude)

    np.testing.assert_allclose(matched(drifted).terms, 0, atol=0.04)


def test_specks_that_look_like_land_do_not_pull_the_fit():
    specks = np.kron(np.random.default_rng(0).random((60, 60)) < 0.35, np.ones((5, 5), dtype=bool))
    match = matched(lambda *place: islands(*place) | specks & islands(place[0] - PIXEL_DEG, place[1]))
    np.testing.assert_allclose(match.terms, 0, atol=0.03)


def test_the_tide_is_told_from_a_shift_where_cloud_hides_one_side():
    def ebb(longitude, latitude):
        return np.where(longitude / PIXEL_DEG % 20 < 13, islands(longitude, latitude, 0.15), np.nan)

    match = matched(ebb)
    np.testing.assert_allclose(match.terms, 0, atol=0.04)
    assert match.seaward_km == pytest.approx(0.6, abs=0.2)


def test_a_few_coastal_pixels_make_no_match():
    with pytest.raises(NotEnoughDataError, match="too little coast"):
        matched(islands, size=12)


def searched(*peaks, noise=3.0, sections=1):
    """Return the best of trials in 12 windows of noise. A peak is rows and columns off, a score, and its windows."""
    values = noise * np.random.default_rng(1).chisquare(2, (12, 2 * _ROW_MARGIN + 1, 2 * _ROLLS + 1))
    for rows, columns, score, windows in peaks:
        values[windows, _ROW_MARGIN + rows, _ROLLS + columns] += score
    return best_peak(WindowScores(values, np.tile([-0.5, 0.5], 6)), np.arange(12) * sections // 12)


ALL = slice(None)


@pytest.mark.parametrize(
    ("peaks", "noise", "clear"),
    [
        ([(3, -1, 40, ALL)], 3, True),
        ([(3, -1, 8, ALL)], 3, False),
        ([(3, -1, 40, ALL), (-9, 2, 35, ALL)], 3, False),
        ([(3, -1, 4, ALL)], 0.1, False),
    ],
    ids=["clear", "low", "one of two", "a few edges in an even scene"],
)
def test_the_search_says_whether_its_peak_is_clear(peaks, noise, clear):
    peak = searched(*peaks, noise=noise)
    np.testing.assert_allclose(peak.terms, [1.5, -0.27, 0], atol=0.01)
    assert peak.clear == clear


def test_the_search_finds_nothing_in_noise():
    with pytest.raises(NotEnoughDataError, match="too little coast"):
        searched(noise=0.5)


def test_the_search_refuses_sections_that_disagree():
    with pytest.raises(NotEnoughDataError, match="different corrections"):
        searched((3, -1, 100, slice(6)), (-4, 0, 50, slice(6, None)), sections=2)


def sites(count=40, scatter_km=0.3, seed=0):
    """Return sites of coast along the track: where they are, which way they face, and how far they are misplaced."""
    random = np.random.default_rng(seed)
    return {
        "side": random.uniform(-1.7, 1.7, count),  #: what a kilometre of yaw, as an rms, moves it along the track
        "facing": random.uniform(0, 2 * np.pi, count),  #: from the direction of flight
        "offset_km": random.normal(0, scatter_km, count),
        "error_km": np.full(count, 0.3),
    }


def assessed(coast, true_km=(0, 0, 0), clear=True, seaward_km=-0.4, sharp=1.0, **changes):
    """Fit sites by least squares, and judge that. Return what is applied, in km of time, roll and yaw, and why not."""
    along, across = np.cos(coast["facing"]), np.sin(coast["facing"])
    per_km = np.column_stack([along, across, along * coast["side"]])
    shown_km, weight = per_km @ true_km + coast["offset_km"] + seaward_km, coast["error_km"] ** -2
    design = np.column_stack([per_km * RMS_KM_PER_UNIT, np.ones(len(weight))])
    normal_matrix, prior = np.einsum("s,si,sj->sij", weight, design, design), 1e-6 * np.eye(4)
    normal = normal_matrix.sum(axis=0) + prior
    values = np.linalg.solve(normal, design.T @ (weight * shown_km))
    right_side = design * (weight * (shown_km - design @ values))[:, np.newaxis]
    match = ShorelineFit(
        values, normal_matrix, right_side, prior, sharp * normal, weight, np.zeros(1), 1000.0, 0.5, 0.14, 0.0
    )
    assessment = assess(replace(match, **changes), np.zeros(3), clear)
    return assessment.applied * RMS_KM_PER_UNIT, assessment.objections


@pytest.mark.parametrize("clear", [True, False])
def test_terms_that_are_there_are_applied_and_no_others(clear):
    applied_km, objections = assessed(sites(), (5, -3, 0), clear)
    np.testing.assert_allclose(applied_km, (5, -3, 0), atol=0.2)
    assert objections == ("", "", "not significant")


def test_what_noise_does_once_in_a_few_hundred_passes_moves_nothing():
    coast = sites(scatter_km=1)
    coast["offset_km"] += 0.6 * np.cos(coast["facing"])
    assert assessed(coast)[1] == ("not significant",) * 3


def test_sites_that_agree_by_chance_are_no_better_than_their_pixels():
    coast = sites(scatter_km=0.01)
    coast["error_km"][:] = 1.5
    assert assessed(coast, (0.5, 0, 0))[1] == ("not significant",) * 3


def test_a_flat_optimum_widens_the_errors():
    assert assessed(sites(), (1, 0, 0))[1][0] == ""
    assert assessed(sites(), (1, 0, 0), sharp=0.2)[1][0] == "not significant"


def test_one_site_far_from_nadir_can_fix_the_yaw():
    coast = sites()
    coast["side"] *= 0.15
    coast["side"][0], coast["facing"][0], coast["error_km"][0] = 1.7, 0, 0.15
    np.testing.assert_allclose(assessed(coast, (5, 0, 6))[0], (5, 0, 6), atol=0.3)


def test_a_term_that_one_part_of_the_coast_alone_asks_for_is_not_applied():
    """All the coast that faces across the track lies in one bay, whose shifted ice passes for a roll."""
    coast = sites(60)
    coast["facing"][12:] = np.pi * (np.arange(48) % 2) + (coast["facing"][12:] - np.pi) / 30
    coast["facing"][:12] = np.pi / 2 + np.pi * (np.arange(12) % 2)
    coast["offset_km"][:12] += 1.5 * np.sin(coast["facing"][:12])
    applied_km, objections = assessed(coast, (5, 0, 0))
    np.testing.assert_allclose(applied_km, (5, 0, 0), atol=0.2)
    assert objections[1] == "not confirmed by coast left out of the fit"


def test_a_correction_that_would_spoil_one_part_is_not_applied():
    coast = sites(100)
    coast["offset_km"][20:] += 3 * np.cos(coast["facing"][20:])
    with pytest.raises(NotEnoughDataError, match="different corrections"):
        assessed(coast)


@pytest.mark.parametrize(("yaw_km", "objection"), [(4, "not fixed by this coast"), (12, "")])
def test_a_term_with_a_large_error_is_applied_only_if_it_is_far_larger_still(yaw_km, objection):
    """All the coast lies near nadir, where the yaw hardly moves it."""
    coast = sites(100, scatter_km=0.1)
    coast["side"] *= 0.04
    assert assessed(coast, (5, 0, yaw_km))[1][2] == objection


@pytest.mark.parametrize(
    ("true_km", "seaward_km", "objection"),
    [(0.2, -0.4, "too small to matter"), (2, 0.4, "ice or the tide could explain it")],
)
def test_a_correction_within_the_shorelines_own_errors_is_not_applied(true_km, seaward_km, objection):
    applied_km, objections = assessed(sites(400, scatter_km=0.1), (true_km, 0, 0), seaward_km=seaward_km)
    assert not applied_km.any()
    assert objections[0] == objection


@pytest.mark.parametrize(
    ("count", "true_km", "changes", "reason"),
    [
        (5, 8, {}, "too little coast"),
        (10, 8, {"clear": False}, "too little coast"),
        (40, 8, {"clear": False, "residual_pixels": 0.24}, "do not fit"),
        (40, 25, {"clear": False}, "do not fit"),
        (40, 8, {"seaward_km": 1.2}, "as those of ice do"),
        (40, 8, {"hessian": np.diag([1e4, 1e5, -1e4, 1e2])}, "too straight"),
        (40, 60, {}, "beyond the range"),
    ],
    ids=["few sites", "unclear and few", "unclear and loose", "unclear and far", "ice", "no optimum", "too far"],
)
def test_a_fit_that_cloud_or_ice_could_give_is_refused(count, true_km, changes, reason):
    with pytest.raises(NotEnoughDataError, match=reason):
        assessed(sites(count), (true_km, 0, 0), **changes)
