"""``match_observations`` and ``match``."""

import csv

import numpy as np
import pandas as pd
import pytest
from places import pixel
from support import KLM, recording, run, saved

from satpy_avhrr_pathfinder import extract_sites, match_observations
from satpy_avhrr_pathfinder.simulation import encode

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """One pass in two files, and another satellite's over the same place 40 minutes later."""
    folder, first = tmp_path_factory.mktemp("archive"), recording(**KLM)
    second = recording(platform="NOAA-18", start="2010-06-21T11:40", node_hour=14 + 40 / 60)
    for number, part in enumerate((first.take(slice(70)), first.take(slice(50, None)), second)):
        saved(folder, encode(part), f"orbit{number}")
    return folder, first


def observations(simulated, lines, columns, seconds):
    """Return observations at some pixels, so many seconds before the satellite saw them."""
    table = pd.DataFrame({name: simulated.truth[name][lines, columns] for name in ("longitude", "latitude")})
    return table.assign(time=simulated.truth["time"][lines] - (1000 * np.array(seconds)).astype("timedelta64[ms]"))


def test_each_observation_meets_each_overpass_within_the_time(archive):
    folder, simulated = archive
    reported = observations(simulated, [60] * 5, [200] * 5, [1800, 1801, -1200, -3000, 0])
    reported = reported.assign(buoy=list("abcde"), platform="drifter", depth=[1, 2, 3, 4, 5])
    reported.loc[4, "latitude"] = -60
    table = match_observations(folder, reported, "4")
    assert table[["buoy", "platform", "site"]].values.tolist() == [
        ["a", "NOAA-19", 0],
        ["c", "NOAA-19", 2],
        ["c", "NOAA-18", 2],
        ["d", "NOAA-18", 3],
    ]
    assert table["time_difference_s"].tolist() == pytest.approx([1800, -1200, 1200, -600], abs=1)
    theirs = table.iloc[:, :6].rename(columns=lambda name: name.removeprefix("reported_"))
    pd.testing.assert_frame_equal(theirs, reported.iloc[[0, 2, 2, 3]].reset_index(drop=True))
    sites = extract_sites(folder, {0: pixel(simulated, 60, 200)}, "4").drop(columns="site")
    pd.testing.assert_frame_equal(table[sites.columns].iloc[[0, 3]].reset_index(drop=True), sites)
    assert len(match_observations(folder, reported, "4", max_time="15min")) == 1
    with pytest.warns(UserWarning, match="taken for UTC"):
        nothing = match_observations(folder, reported, "4", max_time=pd.Timedelta(0))
    assert nothing["file"].str.len().empty
    assert (len(nothing), list(nothing.columns)) == (0, list(table.columns))


def test_many_observations_get_their_own_pixels(archive):
    folder, simulated = archive
    random = np.random.default_rng(0)
    lines, columns = random.integers(0, 120, 1000), random.integers(0, 409, 1000)
    near = observations(simulated, lines, columns, random.uniform(-60, 60, 1000))
    far = near.sample(100_000, replace=True, random_state=0)
    far["time"] += pd.to_timedelta(random.uniform(1, 300, len(far)), "D")
    table = match_observations(folder, pd.concat([near, far]), "4", size=1, max_time="2min").sort_values("site")
    assert table["site"].tolist() == list(range(1000))
    np.testing.assert_array_equal(table["time"], simulated.truth["time"][lines])
    np.testing.assert_allclose(table["CHANNEL_4"], simulated.truth["4"][lines, columns], atol=0.1)


@pytest.mark.parametrize("limit", [30, "30", "soon", "-1h", "100D", None])
def test_a_limit_without_its_unit_or_beyond_reason_is_refused(limit):
    with pytest.raises(ValueError, match="such as 30min"):
        match_observations([], "absent.csv", "4", max_time=limit)


def test_the_command_keeps_the_users_columns_as_text(archive, tmp_path):
    folder, simulated = archive
    longitude, latitude = pixel(simulated, 60, 200)
    cells = ["007", "2010-06-21T13:00+02:00", f"{latitude:.3f}", f"{longitude:.3f}", "-1.50", "NA", "=1+1"]
    text = f"id,time,latitude,longitude,sst,note,other\n{','.join(cells)}\n"
    ship = saved(tmp_path, text.encode(), "ship.csv")
    saved(tmp_path, b"def warmer(scn):\n    scn['4'] = scn['4'] + 100\n", "screen.py")
    words = "--observations", ship, "--prepare", f"{tmp_path / 'screen.py'}:warmer"
    assert run("match", folder, *words, "--workers", 2, "-o", tmp_path) == 0
    with (tmp_path / "ship_matchups.csv").open(newline="") as file:
        [row] = csv.DictReader(file, quoting=csv.QUOTE_NONNUMERIC)
    assert list(row.values())[:7] == [*cells[:6], "'=1+1"]
    assert (row["time"], row["time_difference_s"]) == ("2010-06-21T11:00:30.000", 30)
    assert row["CHANNEL_4"] == pytest.approx(simulated.truth["4"][60, 200] + 100, abs=0.1)
    assert '"prepare_sha256"' in (tmp_path / "ship_matchups.json").read_text()
