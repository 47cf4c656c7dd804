"""``extract_regions``, judged by the simulator's truth and by PROJ's areas."""

import json

import numpy as np
import pandas as pd
import pytest
import shapely
from places import pixel
from pyproj import Geod
from support import KLM, load, recording, run, saved

from satpy_avhrr_pathfinder import extract_regions, find_passes
from satpy_avhrr_pathfinder.simulation import encode, write

pytestmark = pytest.mark.slow
GEOD = Geod(ellps="WGS84")


def pixel_areas(truth):
    """Return the width of each pixel along its scan, with which its area goes."""
    longitude, latitude = truth["longitude"], truth["latitude"]
    steps = GEOD.inv(longitude[:, :-1], latitude[:, :-1], longitude[:, 1:], latitude[:, 1:])[2]
    return np.hstack([steps[:, :1], (steps[:, 1:] + steps[:, :-1]) / 2, steps[:, -1:]])


def assert_of_pixels(row, truth, inside):
    values = truth["4"][inside]
    assert row["CHANNEL_4_count"] == pytest.approx(inside.sum(), rel=0.01)
    assert row["CHANNEL_4_mean"] == pytest.approx(np.average(values, weights=pixel_areas(truth)[inside]), abs=0.1)
    assert [row["CHANNEL_4_median"], row["CHANNEL_4_std"]] == pytest.approx([np.median(values), values.std()], abs=0.15)


def test_a_polygon_with_a_hole_in_two_files(tmp_path):
    simulated = recording(**KLM)
    paths = [saved(tmp_path, encode(simulated.take(part)), str(part.stop)) for part in (slice(70), slice(50, 120))]
    truth, names = simulated.truth, ["4", "uncertainty_4", "uncertainty_independent_4"]
    corners = [pixel(simulated, *corner) for corner in ((30, 2), (30, 150), (90, 150), (90, 2))]
    polygon = shapely.Polygon(corners).difference(shapely.Point(pixel(simulated, 60, 100)).buffer(0.5))
    [row] = extract_regions(tmp_path, {"basin": polygon}, names).to_dict("records")
    inside = shapely.contains_xy(polygon, truth["longitude"], truth["latitude"])
    assert_of_pixels(row, truth, inside)
    assert row["CHANNEL_4_mean"] > truth["4"][inside].mean() + 2  # the pixels at the edge are larger
    assert (row["region"], row["node"], row["coverage"]) == ("basin", "ascending", 1)
    assert abs(row["time"] - truth["time"][60]) < np.timedelta64(3, "s")

    weights = pixel_areas(truth)[inside] / pixel_areas(truth)[inside].sum()
    parts = [f"uncertainty_{part}_4" for part in ("independent", "structured", "common")]
    independent, structured, common = (weights * load(paths, parts)[part].values[inside] for part in parts)
    expected = np.linalg.norm(independent), structured.sum(), common.sum()
    assert row["uncertainty_independent_4"] == pytest.approx(expected[0], rel=0.02)
    assert row["uncertainty_4"] == pytest.approx(np.linalg.norm(expected), rel=0.01)
    assert "uncertainty_common_4" not in row


def test_across_the_antimeridian_and_round_the_pole(tmp_path):
    pacific, arctic = recording(node_hour=23.2), recording(**KLM, angle_deg=88, start="2010-06-22T11:00")
    for simulated in (pacific, arctic):
        write(simulated, tmp_path)
    ring = [(longitude, 89.3) for longitude in range(-180, 180, 2)]
    regions = {"strait": shapely.Polygon([(179, 11), (-179, 11), (-179, 12), (179, 12)]), "cap": shapely.Polygon(ring)}
    strait, cap = extract_regions(tmp_path, regions, ["4", "longitude"]).to_dict("records")
    truth = pacific.truth
    assert_of_pixels(strait, truth, (np.abs(truth["longitude"]) > 179) & (np.abs(truth["latitude"] - 11.5) < 0.5))
    assert min(abs(strait["longitude_mean"]), abs(strait["longitude_median"])) > 179.9
    assert_of_pixels(cap, arctic.truth, arctic.truth["latitude"] > 89.3)
    assert [len(find_passes(tmp_path, polygon)) for polygon in regions.values()] == [1, 1]


def test_coverage_and_regions_that_are_small_or_missed(tmp_path, capsys):
    simulated = recording(**KLM)
    path = write(simulated, tmp_path)
    between = np.mean([pixel(simulated, 60, 200), pixel(simulated, 60, 201)], axis=0)
    regions = {
        "half": shapely.Point(pixel(simulated, 0, 204)).buffer(1),
        "pond": shapely.Point(between).buffer(0.002),
        "before": shapely.Point(np.subtract(pixel(simulated, 0, 204), (0, 0.4))).buffer(0.2),
    }
    features = [
        {"type": "Feature", "properties": {"name": name}, "geometry": shape.__geo_interface__}
        for name, shape in regions.items()
    ]
    file = saved(tmp_path, json.dumps({"type": "FeatureCollection", "features": features}).encode(), "lakes.geojson")
    assert run("extract", path, "--regions", file, "-o", tmp_path) == 0
    assert "no overpass of before" in capsys.readouterr().err
    table = pd.read_csv(tmp_path / "lakes_overpasses.csv", index_col="region")
    assert table["coverage"].to_dict() == pytest.approx({"half": 0.5, "pond": 1}, abs=0.03)
    assert (table["CHANNEL_4_count"]["pond"], np.isnan(table["CHANNEL_4_mean"]["pond"])) == (0, True)
    with pytest.warns(UserWarning, match="longitude, then latitude"):
        empty = extract_regions(path, {"before": regions["before"]}, "4")
    assert list(empty.columns) == ["region", *table.columns]
    assert run("find", path, "--regions", file) == 0
    assert capsys.readouterr().out == f"{path}\n"


def test_an_overpass_counts_by_its_mean_time(tmp_path):
    simulated = recording(**KLM, start="2010-06-21T11:00")
    path, lake = write(simulated, tmp_path), shapely.Point(pixel(simulated, 60, 200)).buffer(0.5)
    assert len(extract_regions(path, lake, "4", start="2010-06-21T11:00:27")) == 1
    with pytest.warns(UserWarning, match="no overpass"):
        assert extract_regions(path, lake, "4", start="2010-06-21T11:00:33").empty


def test_find_passes_over_a_file_that_misses_the_regions(tmp_path, capsys):
    far = saved(tmp_path, shapely.to_geojson(shapely.box(0, -61, 1, -60)).encode(), "far.geojson")
    assert run("find", write(recording(**KLM), tmp_path), "--regions", far) == 0
    assert capsys.readouterr().out == ""


def test_regions_just_beyond_the_edge_of_the_swath_have_no_rows(tmp_path):
    simulated = recording(**KLM)
    edge, inside = (np.array(pixel(simulated, 60, column)) for column in (408, 404))
    shares = {"edge": 0} | {f"beyond {share}": share for share in (0.4, 0.45, 0.5, 0.55, 0.6)}
    ponds = {name: shapely.Point(edge + share * (edge - inside)).buffer(0.01) for name, share in shares.items()}
    assert extract_regions(write(simulated, tmp_path), ponds, "4")["region"].tolist() == ["edge"]
