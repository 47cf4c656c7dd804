"""Named regions of the Earth, from GeoJSON, shapely, GeoPandas, a shapefile or a GeoPackage.

An edge is straight in the coordinates in which it is given (RFC 7946, 3.1.1). A region is held in degrees, cut at the
antimeridian and closed along a pole that it surrounds, so that neither is special from then on.
"""

import json
import os
import re
import threading
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
from pyproj import CRS, Proj, Transformer
from pyproj.exceptions import ProjError
from shapely.affinity import translate
from shapely.geometry import shape

from ..errors import import_extra
from ..paths import as_text
from ..sphere import EARTH_RADIUS_KM, to_vectors

#: The longest degree of latitude.
_DEGREE_KM = 111.7
#: Corners are rounded to a tenth of a millimetre, so that pieces that have been moved by 360 degrees still meet.
_PRECISION_DEG = 1e-9
#: Edges are cut into steps this short before an area is measured in another projection.
_AREA_STEP_DEG = 0.05
#: An outline in a map projection gets at least so many corners before it is turned into degrees.
_PROJECTED_CORNERS = 5000
#: An edge of more than 180 degrees is taken to cross the antimeridian if that makes it no longer than this.
_LONGEST_CROSSING_DEG = 90
_LEAST_ROWS = 4
#: The properties that may name a feature, and those that may tell namesakes apart, each with the best first.
_NAME_KEYS, _ID_KEYS = ("name", "region", "name.*", ".*name", "title|label"), ("id", ".*_id|code|fid|objectid")
# A prepared geometry builds its index on first use, and GEOS does not guard that against other threads.
_prepared = threading.Lock()


@dataclass(frozen=True)
class Region:
    """A named part of the Earth's surface."""

    name: Any
    geometry: Any = field(repr=False)  #: of shapely, in degrees, with longitudes from -180 to 180

    @cached_property
    def area_km2(self) -> float:
        """The area on the WGS84 ellipsoid."""
        return float(_areas_km2(self.geometry))

    def contains(self, longitude_deg: Any, latitude_deg: Any) -> np.ndarray:
        """Return which positions lie in the region or on its edge. NaN lies nowhere."""
        longitude_deg, latitude_deg = np.broadcast_arrays(longitude_deg, latitude_deg)
        west, south, east, north = self.geometry.bounds
        inside = np.array((latitude_deg >= south) & (latitude_deg <= north) & np.isfinite(longitude_deg))
        x, y = longitude_deg[inside].astype(float), latitude_deg[inside].astype(float)
        x -= 360 * np.floor((x + 180) / 360)
        near = (x >= west) & (x <= east)
        with _prepared:
            shapely.prepare(self.geometry)
            near[near] = shapely.intersects_xy(self.geometry, x[near], y[near])
        inside[inside.copy()] = near
        return inside

    def sample_points(self, spacing_km: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the longitudes and latitudes of points inside, at most ``spacing_km`` apart, and the km2 of each.

        Every part has some points, however small or thin it is, and their weights add up to its area.
        """
        parts = [_sampled(part, spacing_km) for part in shapely.get_parts(self.geometry)]
        longitude_deg, latitude_deg, weight_km2 = np.concatenate(parts, axis=1)
        return longitude_deg, latitude_deg, weight_km2

    def covering_points(self, spacing_km: float) -> tuple[np.ndarray, np.ndarray]:
        """Return longitudes and latitudes such that every place in the region is within ``spacing_km`` of one."""
        edge = shapely.get_coordinates(shapely.segmentize(self.geometry, spacing_km / 4 / _DEGREE_KM))
        cubes = np.floor(to_vectors(*edge.T) * EARTH_RADIUS_KM / (spacing_km / 5))
        edge = edge[np.unique(cubes, axis=0, return_index=True)[1]]  # a detailed shore has far more corners than that
        longitude_deg, latitude_deg, _ = self.sample_points(spacing_km)
        return np.append(longitude_deg, edge[:, 0]), np.append(latitude_deg, edge[:, 1])


def _areas_km2(geometry: Any) -> Any:
    equal_area = Proj("+proj=cea +ellps=WGS84 +units=km +over")
    dense = shapely.segmentize(geometry, _AREA_STEP_DEG)
    return shapely.area(shapely.transform(dense, lambda points: np.column_stack(equal_area(*points.T))))


def _sampled(polygon: Any, spacing_km: float) -> np.ndarray:
    """Cut evenly spaced parallels to a polygon, and space points evenly along each piece."""
    west, south, east, north = polygon.bounds
    rows = max(int(np.ceil((north - south) * _DEGREE_KM / spacing_km)), _LEAST_ROWS)
    latitudes = south + (north - south) * (np.arange(rows) + 0.5) / rows
    parallels = shapely.multilinestrings([[(west - 1, row), (east + 1, row)] for row in latitudes])
    start, latitude_deg, end, _ = shapely.bounds(shapely.get_parts(shapely.intersection(parallels, polygon))).T
    length_km = (end - start) * _DEGREE_KM * np.cos(np.deg2rad(latitude_deg))
    counts = np.ceil(length_km / spacing_km).astype(int)
    piece = np.repeat(np.arange(len(counts)), counts)
    along = (np.arange(len(piece)) - (np.cumsum(counts) - counts)[piece] + 0.5) / counts[piece]
    weight_km2 = length_km[piece] / counts[piece] * _areas_km2(polygon) / length_km.sum()
    return np.array([start[piece] + along * (end - start)[piece], latitude_deg[piece], weight_km2])


# Reading


@dataclass(frozen=True)
class _Feature:
    """A geometry as it was given."""

    geometry: Any  #: of shapely or of GeoJSON, or None
    crs: Any = None
    properties: Mapping[str, Any] = field(default_factory=dict)


def read_regions(source: Any) -> list[Region]:
    """Return a region for each feature.

    ``source`` is GeoJSON (a file, text or a mapping), a shapefile, a GeoPackage, an object with ``__geo_interface__``,
    a list of those, or a mapping of names to those. In a mapping, all the features under a name make one region.
    """
    is_file = isinstance(source, str | os.PathLike) and not _is_json(source)
    try:
        if isinstance(source, list | tuple) and source and all(isinstance(item, Region) for item in source):
            return list(source)
        if isinstance(source, Mapping) and not isinstance(source.get("type"), str):
            groups = {name: list(_features(value)) for name, value in source.items()}
        else:
            features = list(_features(source))
            names = _names(features, Path(source).stem if is_file else "region")
            groups = {name: [feature] for name, feature in zip(names, features, strict=True)}
        if not groups:
            raise ValueError("there are no regions")
        return [_region(name, features) for name, features in groups.items()]
    except ValueError as error:
        raise ValueError(f"{os.fsdecode(source)}: {error}" if is_file else str(error)) from None


def _is_json(source: Any) -> bool:
    return isinstance(source, str) and source.lstrip().startswith("{")


def _features(source: Any, crs: Any = None) -> Iterator[_Feature]:
    if isinstance(source, shapely.Geometry):
        yield _Feature(source, crs)
    elif hasattr(source, "__geo_interface__"):
        yield from _features(source.__geo_interface__, getattr(source, "crs", None))
    elif _is_json(source):
        try:
            content = json.loads(source)
        except ValueError as error:
            raise ValueError(f"this is not valid JSON ({error})") from None
        yield from _features(content)
    elif isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        with path.open("rb") as file:
            is_geojson = path.suffix.lower().endswith("json") or _is_json(as_text(file.read(64)))
        if is_geojson and not _is_json(text := as_text(path.read_bytes())):
            raise ValueError("this is not GeoJSON, which starts with {")
        yield from _features(text) if is_geojson else _features_by_gdal(path)
    elif isinstance(source, list | tuple):
        yield from (feature for item in source for feature in _features(item, crs))
    elif isinstance(source, Mapping):
        if isinstance(stated := source.get("crs"), Mapping):  # GeoJSON of 2008, which GDAL and QGIS still write
            crs = (stated.get("properties") or {}).get("name", stated)
        if source.get("type") == "FeatureCollection":
            yield from _features(source.get("features") or [], crs)
        elif source.get("type") == "Feature":
            yield _Feature(source.get("geometry"), crs, {"id": source.get("id"), **(source.get("properties") or {})})
        else:
            yield _Feature(source, crs)
    else:
        raise ValueError(
            "a region is GeoJSON, a shapefile, a GeoPackage or a polygon such as shapely's, but this is "
            f"{source!r:.60}. For a box, use shapely.box(west, south, east, north)"
        )


def _features_by_gdal(path: Path) -> Iterator[_Feature]:
    """Yield the features of every layer that may hold polygons."""
    pyogrio = import_extra("pyogrio", "regions")
    try:
        for layer, kind in pyogrio.list_layers(path):
            if kind and not re.search("Point|LineString", kind):
                meta, _, geometries, columns = pyogrio.raw.read(path, layer=layer, force_2d=True)
                for geometry, *values in zip(shapely.from_wkb(geometries), *columns, strict=True):
                    yield _Feature(geometry, meta["crs"], dict(zip(meta["fields"], values, strict=True)))
    except (RuntimeError, shapely.errors.ShapelyError) as error:
        raise ValueError(f"this cannot be read as GeoJSON, a shapefile or a GeoPackage ({error})") from None


def _names(features: list[_Feature], default: str) -> list[str]:
    """Name each feature by its properties. Namesakes get their ids, or else their numbers, in brackets."""

    def first(feature: _Feature, patterns: tuple[str, ...]) -> str:
        texts = {key: str(value).strip() for key, value in feature.properties.items() if pd.isna(value) is not True}
        found = (text for form in patterns for key, text in texts.items() if re.fullmatch(form, str(key), re.I))
        return next(filter(None, found), "")

    names, ids = ([first(feature, keys) for feature in features] for keys in (_NAME_KEYS, _ID_KEYS))
    if len(features) == 1:
        return [names[0] or ids[0] or default]
    if len({*ids} - {""}) < len(ids):
        ids = [str(number + 1) for number in range(len(ids))]
    counts = Counter(names := [name or own for name, own in zip(names, ids, strict=True)])
    return [name if counts[name] == 1 else f"{name} ({own})" for name, own in zip(names, ids, strict=True)]


# Geometry


def _region(name: Any, features: list[_Feature]) -> Region:
    try:
        parts = [_in_degrees(polygon, feature.crs) for feature in features for polygon in _polygons(feature.geometry)]
        pieces = shapely.get_parts(shapely.union_all(parts, grid_size=_PRECISION_DEG))
        if not (pieces := pieces[shapely.area(pieces) > 0]).size:
            raise ValueError("it has no area")
    except (ValueError, ProjError) as error:
        raise ValueError(f"the region {name!r}: {error}") from None
    return Region(name, shapely.multipolygons(pieces))


def _polygons(geometry: Any) -> list[Any]:
    if geometry is None:
        raise ValueError("it has no geometry")
    try:
        geometry = geometry if isinstance(geometry, shapely.Geometry) else shape(geometry)
    except (AttributeError, LookupError, TypeError, ValueError, shapely.errors.ShapelyError) as error:
        raise ValueError(f"it is no geometry of GeoJSON ({error})") from None
    if geometry.geom_type in ("MultiPolygon", "GeometryCollection"):
        return [polygon for part in geometry.geoms for polygon in _polygons(part)]
    if geometry.geom_type != "Polygon":
        raise ValueError(f"it is a {geometry.geom_type}, and must be a polygon. For points, use sites")
    return [] if geometry.is_empty else [geometry]


def _in_degrees(polygon: Any, crs: Any) -> Any:
    rings = shapely.get_rings(polygon)
    if crs is None or CRS(crs).equals("EPSG:4326", ignore_axis_order=True):
        shell, *holes = (_enclosed(shapely.get_coordinates(ring), _LONGEST_CROSSING_DEG) for ring in rings)
    else:
        to_degrees = Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
        if not CRS(crs).is_geographic:
            rings = shapely.segmentize(rings, polygon.exterior.length / _PROJECTED_CORNERS)
        corners = (np.column_stack(to_degrees.transform(*shapely.get_coordinates(ring).T)) for ring in rings)
        shell, *holes = (_enclosed(_along_poles(points), 180) for points in corners)
    if not shapely.intersects(shell, holes).all():
        raise ValueError("one of its holes lies outside it. Separate parts make a MultiPolygon")
    return shell.difference(shapely.union_all(holes)) if holes else shell


def _along_poles(points: np.ndarray) -> np.ndarray:
    """Replace a corner at a pole, whose longitude means nothing, by two on the meridians of its neighbours."""
    points = points[:-1]
    at_pole = np.abs(np.abs(points[:, 1]) - 90) < _PRECISION_DEG
    doubled = np.repeat(points, 2, axis=0)
    doubled[0::2, 0][at_pole], doubled[1::2, 0][at_pole] = (np.roll(points[:, 0], step)[at_pole] for step in (1, -1))
    return np.vstack([doubled, doubled[:1]])


def _enclosed(points: np.ndarray, longest_crossing_deg: float) -> Any:
    """Return what a closed ring of longitudes and latitudes encloses. Round a pole, that is the smaller side."""
    if (wrong := ~((np.abs(points[:, 0]) <= 540) & (np.abs(points[:, 1]) <= 90 + 1e-6))).any():
        raise ValueError(
            "it has a corner at ({:g}, {:g}), which is no (longitude, latitude). ".format(*points[wrong][0])
            + "If it is in a map projection, give it as a file or a GeoDataFrame that states its CRS"
        )
    points = points[np.append(True, np.diff(points, axis=0).any(axis=1))]
    latitude_deg = np.clip(points[:, 1], -90, 90)
    longitude_deg = points[:, 0] + 360 * np.append(0, np.cumsum(_turns(points, longest_crossing_deg)))
    ring = np.column_stack([longitude_deg, latitude_deg])
    if winding := round((longitude_deg[-1] - longitude_deg[0]) / 360):
        side = np.sign(winding * np.trapezoid(np.sin(np.deg2rad(latitude_deg)), longitude_deg)) or 1
        nearest = np.argmax(side * latitude_deg)  # the way from there to the pole crosses no edge
        ring = np.vstack([ring[nearest:-1], ring[: nearest + 1] + np.array([360 * winding, 0])])
        ring = np.vstack([ring, [ring[-1, 0], 90 * side], [ring[0, 0], 90 * side]])
    drawn = shapely.Polygon(ring if len(ring) > 3 else None)
    mended = shapely.make_valid(drawn)  # an outline that merely touches itself keeps its area
    if abs(mended.area - drawn.area) > 1e-6 * mended.area:
        raise ValueError(f"its outline crosses itself: {shapely.is_valid_reason(drawn)}")
    turns = range(int((ring[:, 0].min() + 180) // 360), int((ring[:, 0].max() + 180) // 360) + 1)
    pieces = [translate(mended, -360 * turn).intersection(shapely.box(-180, -90, 180, 90)) for turn in turns]
    parts = shapely.get_parts(shapely.get_parts(pieces))
    return shapely.union_all(parts[shapely.area(parts) > 0], grid_size=_PRECISION_DEG)


def _turns(points: np.ndarray, longest_crossing_deg: float) -> np.ndarray:
    """Return how many times 360 degrees must be added to each edge to take it the way that was meant."""
    steps = np.diff(points[:, 0])
    turns = -np.round(steps / 360)
    # A belt round the Earth goes up the antimeridian, right across the map, and down again.
    turns[(np.abs(np.abs(steps) - 360) < 1e-6) & (np.roll(steps, 1) == 0) & (np.roll(steps, -1) == 0)] = 0
    at_pole = np.abs(points[:, 1]) > 90 - 1e-6
    along_pole = at_pole[:-1] & at_pole[1:]
    unclear = (turns != 0) & ~along_pole & (np.abs(steps + 360 * turns) > longest_crossing_deg)
    for edge in np.flatnonzero(unclear)[:1]:
        raise ValueError(
            f"its edge from longitude {points[edge, 0]:g} to {points[edge + 1, 0]:g} could go either way round the "
            "Earth. Add a corner along it"
        )
    turns[along_pole] = 0
    turns[np.flatnonzero(along_pole)[:1]] -= turns.sum()  # such an edge has no length, so it can close the ring
    return turns
