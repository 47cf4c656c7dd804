"""Regions: their forms, and their geometry against pyproj's geodesics."""

import json
import pickle
import sys
from types import SimpleNamespace

import numpy as np
import pytest
import shapely
from pyproj import Geod, Transformer
from scipy.spatial import KDTree
from shapely import MultiPolygon, Polygon, box
from shapely.geometry import mapping
from support import saved

from satpy_avhrr_pathfinder.archive.polygons import read_regions
from satpy_avhrr_pathfinder.sphere import to_vectors

GEOD = Geod(ellps="WGS84")
LAKE = Polygon([(10, 45), (12, 45.5), (11.5, 47), (10, 46.5)], [[(10.5, 46), (11, 46), (11, 46.3)]])


def area_km2(longitude, latitude):
    return abs(GEOD.polygon_area_perimeter(longitude, latitude)[0]) / 1e6


def planar_area_km2(polygon):
    """Return the area of a polygon with edges that are straight in degrees."""
    shell, *holes = (area_km2(*ring.xy) for ring in shapely.get_rings(polygon.segmentize(0.02)))
    return shell - sum(holes)


def circle(longitude, latitude, radius_km, count=720):
    azimuth = np.linspace(0, 360, count, endpoint=False)
    return np.array(GEOD.fwd(*np.broadcast_arrays(longitude, latitude, azimuth, 1000.0 * radius_km))[:2])


def feature(geometry, **properties):
    return {"type": "Feature", "geometry": geometry and mapping(geometry), "properties": properties}


def collection(*features):
    return {"type": "FeatureCollection", "features": list(features)}


@pytest.mark.parametrize("centre", [(10, 45), (179, -20), (0, 0), (30, 90), (-100, 86), (170, -85), (180, -80)])
@pytest.mark.parametrize("first_longitude", [-180, 0])
def test_a_ring_anywhere_on_the_earth(centre, first_longitude):
    rings = [circle(*centre, 900), circle(*centre, 300)[:, ::-1]]
    for ring in rings:
        ring[0] = (ring[0] - first_longitude) % 360 + first_longitude
    [region] = pickle.loads(pickle.dumps(read_regions(Polygon(rings[0].T, [rings[1].T]))))
    assert region.area_km2 == pytest.approx(area_km2(*rings[0]) - area_km2(*rings[1]), rel=1e-4)
    for radius_km, expected in ((0, False), (299, False), (301, True), (447, True), (899, True), (901, False)):
        longitude, latitude = circle(*centre, radius_km, 90)
        assert (region.contains([longitude, longitude % 360], latitude) == expected).all()

    longitude, latitude, weight = region.sample_points(40)
    distance_km = GEOD.inv(*np.broadcast_arrays(*centre, longitude, latitude))[2] / 1000
    assert region.contains(longitude, latitude).all()
    assert weight.sum() == pytest.approx(region.area_km2)
    assert weight[distance_km < 600].sum() / weight.sum() == pytest.approx((600**2 - 300**2) / (900**2 - 300**2), 0.04)
    assert 1 <= len(weight) / (region.area_km2 / 40**2) < 1.2


@pytest.mark.parametrize(
    ("given", "same"),
    [
        (box(170, 10, -170, 20), box(-10, 10, 10, 20)),
        (box(170, 10, 190, 20), box(-10, 10, 10, 20)),
        (MultiPolygon([box(170, 10, 180, 20), box(-180, 10, -170, 20)]), box(-10, 10, 10, 20)),
        (Polygon([(170, 10), (180, 10), (-180, 10), (-170, 10), (-170, 20), (170, 20)]), box(-10, 10, 10, 20)),
        (MultiPolygon([box(170, 10, 185, 20), box(-179, 10, -170, 20)]), box(-10, 10, 10, 20)),
        (box(170, 10, -170, 90), box(-10, 10, 10, 90)),
    ],
)
def test_across_the_antimeridian(given, same):
    [region] = read_regions(given)
    assert region.area_km2 == pytest.approx(planar_area_km2(same), rel=1e-6)
    assert region.contains([171, 180, -180, -171, 189, 0, 169, np.nan], 15).tolist() == 5 * [True] + 3 * [False]


@pytest.mark.parametrize(
    ("given", "south", "north"),
    [
        (box(-180, 70, 180, 90), 70, 90),
        (box(0, 60, 360, 70), 60, 70),
        (Polygon([(-180, 60), (180, 60), (180, 70), (0, 70), (-180, 70)]), 60, 70),
        (Polygon([(longitude, -70) for longitude in range(-180, 181, 30)]), -90, -70),
        (Polygon([(longitude + 0.1, 70) for longitude in (0, -90, 180, 90)]), 70, 90),
        (box(-180, -90, 180, 90), -90, 90),
    ],
)
def test_caps_and_belts(given, south, north):
    [region] = read_regions(given)
    assert region.area_km2 == pytest.approx(36 * planar_area_km2(box(0, south, 10, north)), rel=1e-6)
    inside = region.contains([[0.1], [180], [-77]], [south - 0.1, south, north, north + 0.1])
    assert inside.tolist() == 3 * [[False, True, True, False]]


def test_small_and_thin_parts_have_points_and_are_covered():
    river = shapely.LineString([(0, 60), (3, 60), (3, 62), (6, 63)]).buffer(0.0005)
    parts = [river, box(20, 20, 20.0001, 20.0001), box(30, 70, 36, 72), box(0, 89, 170, 90)]
    [region] = read_regions(MultiPolygon(parts))
    longitude, latitude, weight = region.sample_points(20)
    covering = KDTree(6371 * to_vectors(*region.covering_points(20)))
    for part in parts:
        own = shapely.contains_xy(part, longitude, latitude)
        assert weight[own].sum() == pytest.approx(planar_area_km2(part), rel=1e-3)
        places = np.hstack([read_regions(part)[0].sample_points(2)[:2], part.exterior.segmentize(0.01).xy])
        assert covering.query(6371 * to_vectors(*places))[0].max() < 20


def test_every_form_of_one_lake(tmp_path):
    text = json.dumps(collection(feature(LAKE, NAME="Lac Léman")), ensure_ascii=False)
    named = [
        *(text, json.loads(text), feature(LAKE, Lake_name="Lac Léman"), {"Lac Léman": LAKE}, {"Lac Léman": text}),
        *(saved(tmp_path, text.encode(code), f"{code}.txt") for code in ("utf-8-sig", "utf-16", "cp1252")),
        saved(tmp_path, shapely.to_geojson(LAKE).encode(), "Lac Léman.geojson"),
        SimpleNamespace(__geo_interface__=json.loads(text)),
    ]
    for name, forms in (("Lac Léman", named), ("region", [LAKE, mapping(LAKE), shapely.force_3d(LAKE.reverse())])):
        for form in forms:
            [region] = read_regions(form)
            assert (region.name, region.area_km2) == (name, pytest.approx(planar_area_km2(LAKE), rel=1e-5))
    assert read_regions([region]) == [region]


def test_features_get_names_of_their_own():
    def names(*properties):
        return [region.name for region in read_regions(collection(*(feature(LAKE, **own) for own in properties)))]

    assert names({}, {"name": None}) == ["1", "2"]
    assert names({"name": "A", "id": 7}, {"name": "A", "id": 8}, {"name": "B", "id": 9}) == ["A (7)", "A (8)", "B"]
    assert names({"name": "A"}, {"name": "A"}, {}) == ["A (1)", "A (2)", "3"]


@pytest.mark.slow
@pytest.mark.parametrize("suffix", [".shp", ".gpkg", ".geojson"])
def test_a_file_in_a_map_projection(suffix, tmp_path):
    from pyogrio.raw import write

    squares = [box(-5e5, -5e5, 1e6, 1e6), box(0, 0, 1e6, 1e6), box(-1.5e6, 1e6, -1e6, 1.5e6)]
    names = np.array(["round the pole", "from the pole", "across 180°"], dtype=object)
    path = tmp_path / f"ice{suffix}"
    write(path, shapely.to_wkb(squares), [names], ["Name"], crs="EPSG:3413", geometry_type="Polygon")
    frame = SimpleNamespace(__geo_interface__=collection(*map(feature, squares)), crs="EPSG:3413")
    regions = read_regions(path)
    assert [region.name for region in regions] == list(names)
    to_degrees = Transformer.from_crs(3413, 4326, always_xy=True).transform
    x, y = np.random.default_rng(0).uniform(-2e6, 2e6, (2, 5000))
    for region, square in zip(regions + read_regions(frame), 2 * squares, strict=True):
        assert region.area_km2 == pytest.approx(area_km2(*to_degrees(*square.segmentize(1e3).exterior.xy)), rel=1e-5)
        np.testing.assert_array_equal(region.contains(*to_degrees(x, y)), shapely.contains_xy(square, x, y))


def test_an_outline_may_touch_itself():
    [region] = read_regions(Polygon([(0, 0), (2, 0), (1, 1), (3, 1), (2, 0), (4, 0), (4, 4), (0, 4)]))
    assert region.contains(2, [0.5, 2]).tolist() == [False, True]


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"A": Polygon([(0, 0), (1, 1), (1, 0), (0, 1)])}, "'A': its outline crosses itself"),
        (shapely.Point(1, 2), "a Point, and must be a polygon"),
        (collection(feature(LAKE), feature(LAKE.exterior.simplify(0), name="shore")), "'shore': it is a Line"),
        (feature(None), "no geometry"),
        (Polygon(), "no area"),
        (Polygon([(0, 0), (1, 1), (2, 2)]), "no area"),
        (Polygon(4 * [(0, 0)]), "no area"),
        (Polygon(LAKE.exterior, [box(0, 0, 1, 1).exterior]), "holes lies outside"),
        (box(45, 100, 46, 101), r"\(46, 100\), which is no \(longitude, latitude\)"),
        (box(5e5, 5e6, 6e5, 6e6), "states its CRS"),
        (box(-100, 0, 100, 10), "either way round"),
        (feature(LAKE) | {"crs": {"type": "name", "properties": {"name": "nonesuch"}}}, "nonesuch"),
        ({"type": "Polygon", "coordinates": [[1, 2], [3, 4]]}, "no geometry of GeoJSON"),
        ({"type": "Topology"}, "no geometry of GeoJSON"),
        ('{"type": ', "not valid JSON"),
        (collection(), "no regions"),
        ({"A": (0, 0, 1, 1)}, "shapely.box"),
    ],
)
def test_what_is_no_region_is_refused(given, words):
    with pytest.raises(ValueError, match=words):
        read_regions(given)


@pytest.mark.slow
def test_a_file_that_cannot_be_read_is_named(tmp_path, monkeypatch):
    path = saved(tmp_path, b"\0\0 no shapes", "lakes.shp")
    with pytest.raises(ValueError, match=r"lakes\.shp: this cannot be read"):
        read_regions(path)
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[regions\]"'):
        read_regions(path)
