"""Map grids that suit a swath."""

from collections.abc import Iterable
from numbers import Real
from typing import Any, NamedTuple

import dask
import numpy as np
from pyproj import CRS, Proj
from pyresample.geometry import AreaDefinition, SwathDefinition

from ..sphere import EARTH_RADIUS_KM, dot, normalised, to_degrees, to_vectors
from .scans import Cutout
from .swath_definition import AvhrrSwathDefinition

_PROJECTIONS = {"gnomonic": "gnom", "stereographic": "stere", "equal-area": "laea"}
_HEMISPHERES = {"north": 1, "south": -1}
#: Pixels are taken at this spacing to find a swath's outline.
_OUTLINE_STEP_M = 16_000
#: Room for the pixels that lie between the points of an outline.
OUTLINE_MARGIN_M = 2 * _OUTLINE_STEP_M
#: A long swath gives fewer columns, so that its outline has about this many points, but never fewer columns than this.
_OUTLINE_POINTS, _MIN_OUTLINE_COLUMNS = 150_000, 7
_MAX_PIXELS = 40_000_000
#: A tenth of the finest pixel, and the way from the equator to a pole. Any other figure has surely lost its unit.
FINEST_CELL_M, COARSEST_CELL_M = 100.0, 10_010_000.0
#: A swath gets a map of the world if it reaches further than this from its middle. One pass may last 55 minutes.
_GLOBAL_RADIUS_DEG, _GLOBAL_RADIUS_OF_PASS_DEG = 55, 100
#: One pass keeps this close to a great circle, and has no longer gap.
_PASS_HALF_WIDTH_DEG, _PASS_GAP_DEG = 22, 30
#: A pass of over 20 minutes gets a grid along its track, if that has less than this share of an upright grid's cells.
_LONG_RADIUS_DEG, _WORTH_TURNING = 40, 0.7
#: A pass whose middle lies beyond this latitude gets a polar grid.
_POLAR_CENTRE_DEG = 65


class AreaMissedError(ValueError):
    """The swath does not reach the part of the Earth that was asked for."""


class SwathSample(NamedTuple):
    """A sample of the pixels of one or more swaths."""

    longitude: np.ndarray
    latitude: np.ndarray
    pixel_m: float  #: the size of the finest at nadir


def outline(scenes: Iterable[Any]) -> SwathSample:
    """Return the outline of the swaths that the Scenes hold."""
    longitudes, latitudes, sizes_m = zip(*map(_outline, scenes), strict=True)
    return SwathSample(np.concatenate(longitudes), np.concatenate(latitudes), min(sizes_m))


def _outline(scene: Any) -> SwathSample:
    swaths = [area for dataset in scene if isinstance(area := dataset.attrs.get("area"), SwathDefinition)]
    if swaths:
        longitude, latitude = swaths[0].lons, swaths[0].lats
    elif "longitude" in scene and "latitude" in scene:
        longitude, latitude = scene["longitude"], scene["latitude"]
    else:
        raise ValueError("The Scene holds no swath. Load a channel or a composite first, and do not resample it yet.")
    resolution_m = getattr(longitude, "attrs", {}).get("resolution")
    resolution_m = float(resolution_m or SwathDefinition(longitude, latitude).geocentric_resolution())
    height, width = longitude.shape
    row_step = max(int(_OUTLINE_STEP_M // resolution_m), 1)
    rows = np.unique(np.append(np.arange(0, height, row_step), height - 1))
    column_count = min(max(_OUTLINE_POINTS // len(rows), _MIN_OUTLINE_COLUMNS), width // row_step + 2)
    columns = np.unique(np.linspace(0, width - 1, column_count).round().astype(int))
    if swaths and isinstance(swaths[0], AvhrrSwathDefinition) and swaths[0].cutout is not None:
        longitude, latitude = _positions(swaths[0].cutout, rows, columns)
    else:
        longitude, latitude = map(np.asarray, dask.compute(longitude[rows][:, columns], latitude[rows][:, columns]))
    known = np.isfinite(longitude) & np.isfinite(latitude)
    if not known.any():
        raise ValueError("No line of the swath has a position, so it cannot be put on a map.")
    return SwathSample(longitude[known].astype(np.float64), latitude[known].astype(np.float64), resolution_m)


def _positions(cutout: Cutout, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return longitude and latitude of some pixels. For a row that has no position, the next row is taken."""
    located_columns = cutout.scans.located_columns
    usable = np.flatnonzero((cutout.lines >= 0) & (located_columns[cutout.lines, 1] > 0))
    if not usable.size:
        return np.empty(0), np.empty(0)
    lines = np.unique(cutout.lines[usable[np.searchsorted(usable, rows).clip(max=len(usable) - 1)]])
    columns = cutout.columns[columns]
    start, stop = located_columns[lines].T[..., np.newaxis]
    longitude, latitude = to_degrees(cutout.scans.vectors(lines, columns).astype(np.float32))
    return np.where((columns >= start) & (columns < stop), longitude, np.nan), latitude


def _grid(name: str, crs: CRS, longitude: np.ndarray, latitude: np.ndarray, pixel_m: float) -> AreaDefinition:
    """Return the smallest grid of whole pixels that holds the points, with a margin for those between them."""
    return grid_around(name, crs, *Proj(crs)(longitude, latitude), pixel_m, OUTLINE_MARGIN_M)


def grid_around(name: str, crs: CRS, x: np.ndarray, y: np.ndarray, cell: float, margin: float) -> AreaDefinition:
    """Return a grid that holds the points. Its edges are whole cells from the origin, so all such grids line up."""
    lowest = np.floor((np.array([x.min(), y.min()]) - margin) / cell)
    highest = np.ceil((np.array([x.max(), y.max()]) + margin) / cell)
    return grid_within(name, crs, (cell * np.concatenate([lowest, highest])).tolist(), cell)


def grid_within(name: str, crs: CRS, extent: Any, cell: float) -> AreaDefinition:
    """Return a grid of exactly this extent, with cells as near the given size as that allows."""
    left, bottom, right, top = extent
    width, height = (round(abs(span) / cell) for span in (right - left, top - bottom))
    if not (width or height):
        raise ValueError(
            f"one cell would be larger than the whole area {name}. "
            "Choose a finer resolution, or check that the extent is in the projection's unit"
        )
    width, height = max(width, 1), max(height, 1)
    return AreaDefinition(name, name.replace("_", " "), name, crs, width, height, tuple(extent))


def polar_area(
    scene: Any,
    projection: str = "stereographic",
    *,
    hemisphere: str | None = None,
    min_latitude: float = 60.0,
    resolution: float | None = None,
) -> AreaDefinition:
    """Return a grid, centred on a pole, that holds the polar part of a swath.

    Parameters
    ----------
    scene : satpy.Scene
        A Scene in which a channel or a composite has been loaded.
    projection : {"stereographic", "gnomonic", "equal-area"}
        The stereographic projection is true to scale at 70 degrees.
    hemisphere : {None, "north", "south"}
        By default it is the one with more of the swath.
    min_latitude : float
        The grid holds the pixels beyond this latitude, in degrees north or south.
    resolution : float, optional
        The size of a cell in metres; by default that of a pixel at nadir.

    Returns
    -------
    pyresample.geometry.AreaDefinition

    Raises
    ------
    ValueError
        If the swath does not reach ``min_latitude``, for which :func:`swath_area` would do, or if the cells would be
        smaller than 100 m or larger than a quarter of the Earth.
    """
    if projection not in _PROJECTIONS:
        raise ValueError(f"projection is {projection!r}, and must be one of: {', '.join(_PROJECTIONS)}")
    if hemisphere is not None and hemisphere not in _HEMISPHERES:
        raise ValueError(f"hemisphere is {hemisphere!r}, and must be north or south")
    lowest = 30 if projection == "gnomonic" else 0
    if not lowest <= min_latitude < 90:
        raise ValueError(f"min_latitude is {min_latitude}, and must be from {lowest} up to 90, for either hemisphere")
    _check_resolution(resolution)
    longitude, latitude, pixel_m = outline([scene])
    return polar_grid(longitude, latitude, resolution or pixel_m, projection, hemisphere, min_latitude)


def _check_resolution(resolution: float | None) -> None:
    if resolution is None or (isinstance(resolution, Real) and FINEST_CELL_M <= float(resolution) <= COARSEST_CELL_M):
        return
    raise ValueError(f"resolution is {resolution!r}, and must be a number of metres from 100 to 10,000,000")


def polar_grid(
    longitude: np.ndarray, latitude: np.ndarray, pixel_m: float, projection: str, hemisphere: str | None, limit: float
) -> AreaDefinition:
    """Return the grid that holds the points of an outline beyond a latitude."""
    polar = {name: sign * latitude >= limit for name, sign in _HEMISPHERES.items()}
    name = hemisphere or max(polar, key=lambda key: polar[key].sum())
    if not polar[name].any():
        raise AreaMissedError(
            f"The swath spans latitudes {latitude.min():.0f} to {latitude.max():.0f} and has no polar part beyond "
            f"{limit:g} degrees{f' {name}' * bool(hemisphere)}. Lower min_latitude, or use swath_area."
        )
    label, crs = polar_projection(projection, name)
    return _grid(label, crs, longitude[polar[name]], latitude[polar[name]], pixel_m)


def polar_projection(projection: str, hemisphere: str) -> tuple[str, CRS]:
    """Return the name and the definition of a projection that is centred on a pole."""
    definition = {"proj": _PROJECTIONS[projection], "lat_0": 90 * _HEMISPHERES[hemisphere], "lon_0": 0}
    if projection == "stereographic":
        definition["lat_ts"] = 70 * _HEMISPHERES[hemisphere]
    return f"{hemisphere}_polar_{projection.replace('-', '_')}", _on_wgs84(definition)


def _on_wgs84(projection: dict[str, Any]) -> CRS:
    return CRS({**projection, "datum": "WGS84"})


def global_area(pixel_deg: float = 0.1) -> AreaDefinition:
    """Return the whole Earth in longitude and latitude."""
    shape = round(360 / pixel_deg), round(180 / pixel_deg)
    return AreaDefinition("global", "global", "global", CRS("EPSG:4326"), *shape, (-180, -90, 180, 90))


def swath_area(scene: Any, *, resolution: float | None = None) -> AreaDefinition:
    """Return a grid that holds all of a swath, wherever it lies, with little room to spare.

    A pass near a pole gets a polar stereographic grid, and any other an equal-area grid with north up at its middle.
    A long pass that would lie aslant on those gets an oblique Mercator grid along its track. A swath of more than about
    55 minutes, or of passes that lie far apart, gets the whole Earth in longitude and latitude.

    Parameters
    ----------
    scene : satpy.Scene
        A Scene in which a channel or a composite has been loaded.
    resolution : float, optional
        The size of a cell in metres. By default it is that of a pixel at nadir, or a multiple of it if the grid would
        have over 40 million cells; for the whole Earth it is 0.1 degree.

    Returns
    -------
    pyresample.geometry.AreaDefinition

    Raises
    ------
    ValueError
        If the Scene holds no swath, if no line has a position, or if the cells would be smaller than 100 m or larger
        than a quarter of the Earth.
    """
    _check_resolution(resolution)
    return fitting_grid(outline([scene]), resolution)


def fitting_grid(points: SwathSample, resolution: float | None) -> AreaDefinition:
    """Return the grid of :func:`swath_area` for an outline."""
    longitude, latitude, pixel_m = points
    vectors = to_vectors(longitude, latitude)
    centre = normalised(vectors.mean(axis=0, keepdims=True))
    radius_deg = np.rad2deg(np.arccos(dot(vectors, centre).min().clip(-1, 1)))
    # The pole of the great circle that is nearest the points.
    pole = np.linalg.eigh(np.einsum("pi,pj->ij", vectors, vectors)).eigenvectors[:, 0]
    if radius_deg > (_GLOBAL_RADIUS_OF_PASS_DEG if _is_one_pass(vectors, centre[0], pole) else _GLOBAL_RADIUS_DEG):
        return global_area() if resolution is None else global_area(np.rad2deg(resolution / 1000 / EARTH_RADIUS_KM))
    (centre_longitude,), (centre_latitude,) = np.round(to_degrees(centre), 1).tolist()

    def grid(cell_m: float) -> AreaDefinition:
        hemisphere = "north" if centre_latitude > 0 else "south"
        if abs(centre_latitude) >= _POLAR_CENTRE_DEG:
            upright = polar_grid(longitude, latitude, cell_m, "stereographic", hemisphere, -90)
        else:
            crs = _on_wgs84({"proj": "laea", "lat_0": centre_latitude, "lon_0": centre_longitude})
            upright = _grid("pass_equal_area", crs, longitude, latitude, cell_m)
        if radius_deg < _LONG_RADIUS_DEG:
            return upright
        turned = _grid("pass_oblique_mercator", _along_track(centre[0], pole), longitude, latitude, cell_m)
        return turned if turned.size < _WORTH_TURNING * upright.size else upright

    area = grid(resolution or pixel_m)
    if resolution is None and area.size > _MAX_PIXELS:
        return grid(pixel_m * np.ceil(np.sqrt(area.size / _MAX_PIXELS)))
    return area


def _is_one_pass(vectors: np.ndarray, centre: np.ndarray, pole: np.ndarray) -> bool:
    across, ahead, up = np.einsum("ai,pi->ap", [pole, np.cross(pole, centre), centre], vectors)
    across_deg, along_deg = np.rad2deg(np.arcsin(np.abs(across).max())), np.rad2deg(np.arctan2(ahead, up))
    return across_deg < _PASS_HALF_WIDTH_DEG and np.diff(np.unique(along_deg.round())).max(initial=0) < _PASS_GAP_DEG


def _along_track(centre: np.ndarray, pole: np.ndarray) -> CRS:
    """Return the oblique Mercator projection whose upright central line is the great circle with this pole."""
    middle = normalised((centre - pole * (pole @ centre))[np.newaxis])
    heading, east = np.cross(pole, middle[0]), np.cross([0, 0, 1], middle[0])
    north = np.cross(middle[0], east)
    azimuth_deg = (np.rad2deg(np.arctan2(heading @ east, heading @ north)) + 90) % 180 - 90
    (longitude,), (latitude,) = np.round(to_degrees(middle), 1).tolist()
    # PROJ refuses a central line that runs exactly east, or whose centre is a pole.
    alpha, latitude = np.clip([round(azimuth_deg, 1), latitude], -89.9, 89.9).tolist()
    return _on_wgs84({"proj": "omerc", "lat_0": latitude, "lonc": longitude, "alpha": alpha, "gamma": 0})
