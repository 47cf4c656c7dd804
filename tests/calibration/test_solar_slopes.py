"""The solar slopes after the years that they were fitted to, against NOAA's notices and against pygac."""

from importlib.resources import files

import numpy as np
import pytest
from support import load, load_with_pygac, recording

from satpy_avhrr_pathfinder.simulation import write

SOLAR = ["1", "2", "3a"]
#: NOAA's slopes of the low range, from the notices of its office OSPO.
NOAA = {
    "Metop-B": {"2023-07-25": (0.05787, 0.06493, 0.03316), "2026-05-26": (0.05818, 0.06659, 0.03372)},
    "Metop-C": {"2023-07-25": (0.05593, 0.06516, 0.03326), "2026-05-26": (0.05627, 0.06787, 0.03369)},
}


def two_counts(platform, start):
    """Return a recording whose first two pixels lie 100 counts apart."""
    simulated = recording(platform=platform, start=start, lines=10, lines_3a=(0, 10), dark_offset=0)
    simulated.counts[:, :2, :3] = [[200], [300]]
    return simulated


def slopes(folder, platform, start, channels=SOLAR, **options):
    """Return the slopes, their relative uncertainties, and the first channel's attributes."""
    names = [*channels, *(f"uncertainty_{name}" for name in channels)]
    data = load(write(two_counts(platform, start), folder), names, **options)
    attrs = data[channels[0]].attrs
    per_count = [np.diff(data[name].values[0, :2])[0] / 100 for name in channels]
    shares = [data[f"uncertainty_{name}"].values[0, 1] / data[name].values[0, 1] for name in channels]
    return np.array(per_count) / attrs["sun_earth_distance_correction_factor"], np.array(shares), attrs


@pytest.mark.slow
@pytest.mark.parametrize("platform", NOAA)
def test_the_ratio_to_noaas_slopes_holds_after_the_fit(platform, tmp_path, figure):
    before, _, fitted = slopes(tmp_path, platform, "2023-07-25")
    after, shares, continued = slopes(tmp_path, platform, "2026-05-26")
    change = after / NOAA[platform]["2026-05-26"] / (before / NOAA[platform]["2023-07-25"]) - 1
    figure("change of the ratio, %", 100 * change)
    bare = slopes(tmp_path, platform, "2026-05-26", solar_coefficients="patmosx_2023_parabola")[0]
    figure("the same for the parabola", 100 * ((1 + change) * bare / after - 1))
    assert np.abs(change).max() < 0.02
    assert (shares > np.hypot(0.051, change)).all()
    assert (fitted["solar_slope_method"], fitted["pathfinder_fallbacks"]) == ("fit", "")
    assert continued["solar_slope_method"] == "noaa_trend"
    assert "trend of NOAA's" in continued["pathfinder_fallbacks"]


@pytest.mark.slow
def test_the_slope_has_no_step_at_the_end_of_the_fit_and_rises_beyond_the_last_notice(tmp_path):
    dates = ("2023-12-31", "2024-01-02", "2026-05-26", "2029-05-26")
    before, after, last, later = (slopes(tmp_path, "Metop-C", date, ["2"])[0] for date in dates)
    assert after == pytest.approx(before, rel=2e-4)
    assert later / last == pytest.approx(1.042, abs=0.003)  # NOAA's rose by 0.00271 in the last 2.84 years


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{"solar_coefficients": "patmosx_2023_parabola"}, {"coefficients": files("pygac") / "data" / "calibration.json"}],
    ids=["by name", "by pygac's file"],
)
def test_the_bare_parabola_matches_pygac_and_owns_up_to_its_error(options, tmp_path):
    simulated = recording(platform="Metop-C", start="2026-05-26", lines=60, lines_3a=(0, 40), dark_offset=0)
    simulated.counts[:, :2, :3] = [[200], [300]]
    theirs = load_with_pygac(write(simulated, tmp_path), simulated, SOLAR)
    ours, shares, attrs = slopes(tmp_path, "Metop-C", "2026-05-26", **options)
    per_count = np.array([np.diff(theirs[name].values[0, :2])[0] / 100 for name in SOLAR])
    np.testing.assert_allclose(ours * attrs["sun_earth_distance_correction_factor"], per_count, rtol=0.002)
    assert attrs["solar_slope_method"] == "extrapolated"
    assert (shares > np.abs(NOAA["Metop-C"]["2026-05-26"] / ours * [1.034, 1.055, 0.972] - 1)).all()


@pytest.mark.slow
def test_the_older_set_is_continued_from_its_own_end(tmp_path):
    early, late, bare = (
        slopes(tmp_path, "Metop-B", date, ["1"], solar_coefficients=f"patmosx_2017{ending}")[0]
        for date, ending in (("2018-12-25", ""), ("2026-05-26", ""), ("2026-05-26", "_parabola"))
    )
    assert late / early == pytest.approx(0.05818 / 0.0563, rel=1e-3)
    assert bare == pytest.approx(0.055 * (1 + (2.019 * 13.627 - 0.201 * 13.627**2) / 100), rel=1e-3)


def test_without_later_notices_the_formula_is_extrapolated(tmp_path):
    slope, _, attrs = slopes(tmp_path, "NOAA-19", "2025-02-05", ["1"])
    assert slope == pytest.approx(0.054 * (1 + (0.286 * 16 + 0.012 * 16**2) / 100), rel=1e-3)
    assert attrs["solar_slope_method"] == "extrapolated"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("override", "method", "factor"),
    [
        ({"dark_count": 41.0}, "noaa_trend", 1.0),
        ({"slope": 0.0704}, "noaa_trend", 1.1),
        ({"s1": 0, "s2": 0}, "fit", 0.064 / 0.07083),
        ({"epoch_year": 2026.397}, "fit", 0.064 / 0.07083),
    ],
    ids=str,
)
def test_only_a_formula_of_the_users_replaces_the_trend(override, method, factor, tmp_path):
    slope, _, attrs = slopes(tmp_path, "Metop-C", "2026-05-26", ["2"], coefficients={"Metop-C": {"2": override}})
    assert attrs["solar_slope_method"] == method
    assert slope == pytest.approx(0.07083 * factor, rel=1e-3)


def test_a_parabola_that_has_run_wild_is_not_used(tmp_path):
    slope, _, attrs = slopes(tmp_path, "Metop-C", "2030-06-01", ["3a"], solar_coefficients="patmosx_2023_parabola")
    assert slope == pytest.approx(0.96 * 0.031, rel=1e-3)  # that of the simulated file
    assert "no plausible slope" in attrs["pathfinder_fallbacks"]
