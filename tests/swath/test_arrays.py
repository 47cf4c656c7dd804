"""A swath's arrays: their names, parts of them, and what the options do to the pixels."""

import os

import numpy as np
import pytest
from support import ANGLES, KLM, load, load_with_pygac, recording, saved

from satpy_avhrr_pathfinder.calibration.coefficients import Recipe, pathfinder_recipe
from satpy_avhrr_pathfinder.level1b.file import open_level1b
from satpy_avhrr_pathfinder.simulation import encode, write
from satpy_avhrr_pathfinder.swath.arrays import Swath
from satpy_avhrr_pathfinder.swath.granule import assemble
from satpy_avhrr_pathfinder.swath.options import check_options
from satpy_avhrr_pathfinder.swath.uncertainty import uncertainty_dataset


def swath_of(*paths, **options):
    return Swath(assemble([open_level1b(path) for path in paths], check_options(options)))


def arrays(swath):
    recipes = [pathfinder_recipe("4"), Recipe("4", False, frozenset()), Recipe("4", True, frozenset())]
    uncertainties = [uncertainty_dataset(swath, name).data for name in ("uncertainty_4", "uncertainty_common_4")]
    tables = [swath.quality_flags(), swath.qual_flags(), swath.channel_3_select()]
    images = [*map(swath.calibrated, recipes), swath.counts("4"), *swath.positions, *map(swath.angle, ANGLES)]
    return [*images, *uncertainties, *tables]


def names(swath):
    return [array.name for array in arrays(swath)]


@pytest.mark.slow
@pytest.mark.parametrize("platform", ["NOAA-19", "NOAA-15"], ids=["plain", "tested for noise"])
def test_names_differ_whenever_the_content_may(platform, tmp_path, monkeypatch):
    first, second = (encode(recording(platform=platform, start="2010-01-01", lines=20, seed=seed)) for seed in (0, 1))
    own = tmp_path / "own.yaml"
    found = []
    for folder, data in (("a", first), ("b", second)):
        monkeypatch.chdir(saved(tmp_path / folder, data).parent)
        os.utime("file.l1b", ns=(0, 0))
        found += names(swath_of("file.l1b"))
    assert names(swath_of("file.l1b")) == found[len(found) // 2 :]
    saved(tmp_path / "b", first)
    os.utime("file.l1b", ns=(0, 0))  # as a copy that keeps the time does
    swath = swath_of("file.l1b")
    found += names(swath) + names(swath.take(np.arange(10))) + names(swath.take(np.arange(10, 20)))
    for dark_count in (39, 40):
        own.write_text(f"{platform}: {{channel_1: {{dark_count: {dark_count}}}}}")
        found += names(swath_of("file.l1b", coefficients=own))
    for options in ({"gain_cutoff_minutes": 0}, {"clip_negative_radiances": True}, {"terrain": True}):
        found += names(swath_of("file.l1b", **options))
    assert len(set(found)) == len(found)


def test_some_rows_have_the_values_of_the_whole(tmp_path):
    simulated = recording(**KLM, lines_3a=(50, 80))
    swath = swath_of(*(saved(tmp_path, encode(simulated.take(np.r_[at : at + 50])), f"{at}") for at in (0, 70)))
    rows = np.array([3, 4, 49, 50, 77])
    part = swath.take(rows)
    for whole, some in zip(arrays(swath), arrays(part), strict=True):
        np.testing.assert_allclose(some.compute(scheduler="sync"), whole.compute(scheduler="sync")[rows], atol=1e-4)
    assert (part.start_time, part.end_time) == tuple(simulated.time[[3, 97]].tolist())
    for wrong in ([], [4, 3], [-1], [100]):
        with pytest.raises(ValueError, match="must rise"):
            swath.take(np.array(wrong))


def test_clipping_gives_radiances_without_a_temperature_that_of_the_least_positive_one(tmp_path):
    simulated = recording(**KLM)
    simulated.counts[:, :20, 2] = np.arange(980, 1000)
    simulated.counts[5, 100:110] = 0
    path, recipe = write(simulated, tmp_path), pathfinder_recipe("3b")
    plain, clipped = (swath_of(path, clip_negative_radiances=clip).calibrated(recipe).compute() for clip in (0, 1))
    assert np.isnan(plain[:, 12:20]).all()  # space has the count 991.3
    expected = plain.copy()
    expected[:, 12:20] = plain[:, 11:12]
    np.testing.assert_array_equal(clipped, expected)


@pytest.mark.slow
def test_noaas_marks_of_sunlight_are_those_that_pygac_gives(tmp_path):
    simulated = recording(**KLM, lines=20)
    simulated.quality[5:14] = [value << shift for shift in (6, 4, 2) for value in (1, 2, 3)]
    path = write(simulated, tmp_path)
    ours = load(path, ["qual_flags"], compatibility="pygac")["qual_flags"]
    assert ours[:, 4:].sum() == 9
    np.testing.assert_array_equal(ours, load_with_pygac(path, simulated, ["qual_flags"])["qual_flags"])
