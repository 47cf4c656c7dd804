"""Make a map grid from the name of an area, a box or a projection, and a resolution."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
from pyproj import CRS, Proj, Transformer
from pyproj.exceptions import CRSError
from pyresample.geometry import AreaDefinition
from satpy import Scene
from satpy.area import get_area_def

from ..sphere import EARTH_RADIUS_KM
from .areas import (
    COARSEST_CELL_M,
    FINEST_CELL_M,
    OUTLINE_MARGIN_M,
    AreaMissedError,
    SwathSample,
    fitting_grid,
    global_area,
    grid_around,
    grid_within,
    outline,
    polar_grid,
    polar_projection,
)

#: Takes Scenes with a loaded swath, or a sample of their pixels. None means that the swath is not to be resampled.
AreaChoice = Callable[[Sequence[Scene] | SwathSample], AreaDefinition | None]
#: West, south, east and north, or the same edges in a projection's own unit.
Edges = tuple[float, float, float, float]

METRES_PER_DEGREE = math.radians(1000 * EARTH_RADIUS_KM)
_UNITS_M = {"m": 1.0, "km": 1000.0, "deg": METRES_PER_DEGREE}
#: A colour picture of this many cells takes about 4 GB to make.
_MAX_CELLS = 200_000_000
#: Where ``polar`` maps end.
_POLAR_LATITUDE_DEG = 60
#: A projection that names no area of use is cut where it enlarges this much: at 30 degrees on a polar map.
_MAX_SCALE = 1.3
#: Mercator's customary limit.
_MAX_MERCATOR_LATITUDE_DEG = 85.06
_OWN_NAMES = ("auto", "polar", "north", "south", "global", "swath")
#: The EPSG codes and extents in metres of NSIDC's EASE-Grid 2.0 and polar stereographic grids.
_NSIDC = {
    "ease2_north": (6931, (-9_000_000, -9_000_000, 9_000_000, 9_000_000)),
    "ease2_south": (6932, (-9_000_000, -9_000_000, 9_000_000, 9_000_000)),
    "nsidc_north": (3413, (-3_850_000, -5_350_000, 3_750_000, 5_850_000)),
    "nsidc_south": (3976, (-3_950_000, -3_950_000, 3_950_000, 4_350_000)),
}
#: The cells of a grid that has no size of its own, and may not take one from the swath.
_USUAL_CELL_M, _USUAL_CELL_DEG = 25_000.0, 0.1
_ROUNDING_DEG = 1e-6


@dataclass(frozen=True)
class _Frame:
    """What the name of an area says about its grid: the projection, and perhaps the extent and the cells."""

    name: str
    crs: CRS
    extent: Edges | None = None
    own: AreaDefinition | None = None  #: the whole grid, if the name settles its cells too

    def cell(self, resolution_m: float | None, pixel_m: float | None = None) -> float:
        """Return the size of a cell: the one asked for, or else the area's own, a pixel's, or the default."""
        if resolution_m is None and self.own is not None:
            return abs(self.own.pixel_size_x)
        return _cell(self.crs, resolution_m, pixel_m)

    def grid(self, resolution_m: float | None, pixel_m: float | None = None) -> AreaDefinition:
        if resolution_m is None and self.own is not None and self.extent == tuple(self.own.area_extent):
            return self.own
        return grid_within(self.name, self.crs, self.extent, self.cell(resolution_m, pixel_m))


def parse_resolution(text: str) -> float:
    """Return the size of a cell in metres, from words such as ``5000``, ``5km`` or ``0.05deg``.

    A bare number is in metres, or in degrees if it is below 1. A degree is one of latitude.
    """
    match = re.fullmatch(r"\s*(\d+\.?\d*(?:e[-+]?\d+)?|\.\d+)\s*(m|km|deg|)\s*", text.lower())
    if not match:
        raise ValueError(f"the resolution {text!r} is not a size such as 5000 (metres), 5km or 0.05deg")
    number = float(match[1])
    size_m = number * _UNITS_M[match[2] or ("deg" if number < 1 else "m")]
    if not FINEST_CELL_M <= size_m <= COARSEST_CELL_M:
        raise ValueError(
            f"the resolution {text!r} means {size_m:g} m, and must be from 100 m to 10,000 km. "
            "Give its unit, as in 5km or 0.25deg"
        )
    return size_m


def area_choice(
    text: str, resolution_m: float | None = None, *, extent: Any = None, north_up: bool = False
) -> AreaChoice:
    """Return the function that gives Scenes their grid.

    Parameters
    ----------
    text
        ``auto``, ``polar``, ``north``, ``south``, ``global``, ``swath``, one of NSIDC's grids, the name of an area that
        satpy knows, an EPSG code, a PROJ string, or degrees as ``west,south,east,north``.
    resolution_m
        The size of a cell in metres; by default the swath's, or a named area's own.
    extent
        The grid's edges in the projection's own unit: four numbers, or the text ``xmin,ymin,xmax,ymax``.
    north_up
        Whether to turn a grid of our own choice that does not hold a pole, so that north is at its top.

    Raises
    ------
    ValueError
        If the text names no area. The function raises ``AreaMissedError`` if the swaths do not reach the area.
    """
    text = text.strip()
    frame = _frame(text, extent, resolution_m)
    if text == "swath":
        return lambda _: None
    if frame is not None and frame.extent is not None and (frame.own is not None or resolution_m is not None):
        fixed = _not_too_large(frame.grid(resolution_m))
        return lambda _: fixed

    def choose(swaths: Sequence[Scene] | SwathSample) -> AreaDefinition:
        points = swaths if isinstance(swaths, SwathSample) else outline(swaths)
        if frame is None and text not in _OWN_NAMES:  # One of satpy's areas that take their extent from the swath.
            is_one_scene = not isinstance(swaths, SwathSample) and len(swaths) == 1
            area = _satpy_area(text).freeze(swaths[0].finest_area() if is_one_scene else points[:2])  # type: ignore[union-attr]
            return _not_too_large(_Frame(area.area_id, area.crs, tuple(area.area_extent), area).grid(resolution_m))
        if frame is not None and frame.extent is not None:
            return _not_too_large(frame.grid(resolution_m, points.pixel_m))
        if frame is not None and text not in _OWN_NAMES:
            return _not_too_large(_projected_grid(frame, points, resolution_m))
        area = fitting_grid(points, resolution_m) if text == "auto" else _polar_part(text, points, resolution_m)
        return _not_too_large(_turned_north_up(area, points, whole_swath=text == "auto") if north_up else area)

    return choose


def as_area(area: Any, resolution: float | str | None = None, extent: Any = None) -> AreaDefinition:
    """Return the grid that a user has asked for, in any of the forms that the functions and the commands accept.

    Parameters
    ----------
    area
        An ``AreaDefinition``, a box of degrees as (west, south, east, north), an EPSG code, a ``pyproj.CRS``, or
        any text that :func:`fixed_area` takes.
    resolution
        The size of a cell: metres, or text such as ``"5km"`` or ``"0.25deg"``.
    extent
        The grid's edges in the projection's own unit.
    """
    if isinstance(area, AreaDefinition):
        if resolution is not None or extent is not None:
            raise ValueError("an AreaDefinition has its own cells and edges. Leave out resolution and extent")
        return area
    if isinstance(area, tuple | list | np.ndarray):
        area = ",".join(map(str, area))
    if not isinstance(area, str | Integral | CRS):
        raise ValueError(
            f"area is {area!r}, and must be an AreaDefinition, a box of degrees, or a name such as 'global', "
            "'ease2_north' or 'EPSG:3413'"
        )
    return fixed_area(str(area), None if resolution is None else parse_resolution(str(resolution)), extent)


def fixed_area(text: str, resolution_m: float | None = None, extent: Any = None) -> AreaDefinition:
    """Return a grid that does not depend on any swath. The arguments are those of :func:`area_choice`."""
    text = text.strip()
    frame = _frame(text, extent, resolution_m)
    if frame is None:
        raise ValueError(
            f"the area {text!r} would depend on the files, so that periods would not stack. Use global, north, south, "
            f"{', '.join(_NSIDC)}, a box of degrees, or a projection with an extent"
        )
    if frame.extent is None:
        edges = _meant_for(text, frame.crs)
        cell = _cell(frame.crs, resolution_m, None)
        if not frame.crs.is_geographic:  # whole cells from the origin, so that such grids line up
            edges = grid_around(frame.name, frame.crs, np.array(edges[::2]), np.array(edges[1::2]), cell, 0).area_extent
        frame = replace(frame, extent=edges)
    return _not_too_large(frame.grid(resolution_m))


def _not_too_large(area: AreaDefinition) -> AreaDefinition:
    if area.size > _MAX_CELLS:
        raise ValueError(
            f"the map would have {area.width} by {area.height} cells, which is too many. "
            "Choose a coarser --resolution or a smaller area"
        )
    return area


def _frame(text: str, extent: Any, resolution_m: float | None) -> _Frame | None:
    """Return what the text and the extent settle, or None if even the projection follows from the swath."""
    is_box = re.fullmatch(r"[-+.\d]+([ ,]+[-+.\d]+)+", text)
    frame = _box_frame(text) if is_box else _named_frame(text)
    if extent is not None:
        if frame is None or is_box:
            raise ValueError(
                f"the area {text!r} takes no extent. Give one with a projection, such as EPSG:3413, or a named grid"
            )
        frame = replace(frame, extent=_parse_extent(extent, frame.crs))
    if frame and frame.extent and frame.crs.is_geographic and extent is not None:
        # A row may be centred on a pole, as in ERA5's grid, and then reaches half a cell beyond it.
        (left, bottom, right, top), half_cell = frame.extent, frame.cell(resolution_m) / 2
        if right - left > 360 + _ROUNDING_DEG or max(-bottom, top) - half_cell > 90 + _ROUNDING_DEG:
            raise ValueError(
                f"the extent {extent} is in degrees for this projection, and reaches beyond the Earth. It may span "
                "360 degrees, and pass a pole by half a cell"
            )
    return frame


def _named_frame(text: str) -> _Frame | None:
    if text in ("auto", "polar", "swath"):
        return None
    if text in ("north", "south"):
        return _Frame(*polar_projection("stereographic", text))
    if text.isdecimal() or re.search(r"[:=\[]", text):
        crs = _parse_crs(text)
        return _Frame(_projection_name(crs), crs)
    if text == "global":
        area = global_area()
    elif text in _NSIDC:
        code, edges = _NSIDC[text]
        area = grid_within(text, CRS.from_epsg(code), edges, _USUAL_CELL_M)
    else:
        area = _satpy_area(text)
    return _Frame(area.area_id, area.crs, tuple(area.area_extent), area) if isinstance(area, AreaDefinition) else None


def _satpy_area(name: str) -> Any:
    try:
        return get_area_def(name)
    except KeyError:
        raise ValueError(
            f"there is no area {name!r}. Use global, north, south, {', '.join(_NSIDC)}, a name in satpy's areas.yaml, "
            "a code such as EPSG:3413, a PROJ string, or a box of degrees as WEST,SOUTH,EAST,NORTH. "
            "The maps of image and plot also take auto, polar and swath"
        ) from None


def _parse_extent(extent: Any, crs: CRS) -> Edges:
    unit = crs.axis_info[0].unit_name
    try:
        words = re.split("[ ,]+", extent.strip()) if isinstance(extent, str) else extent
        left, bottom, right, top = map(float, words)
    except (TypeError, ValueError):
        raise ValueError(f"the extent {extent} must be four numbers, XMIN,YMIN,XMAX,YMAX, in the unit {unit}") from None
    if not (-math.inf < left < right < math.inf and -math.inf < bottom < top < math.inf):
        raise ValueError(f"the extent {extent} is read as XMIN,YMIN,XMAX,YMAX, and needs XMIN < XMAX and YMIN < YMAX")
    return left, bottom, right, top


def _meant_for(text: str, crs: CRS) -> Edges:
    """Return the edges of the part of the Earth that a projection is meant for."""
    caps: dict[str, Edges] = {
        "north": (-180, _POLAR_LATITUDE_DEG, 180, 90),
        "south": (-180, -90, 180, -_POLAR_LATITUDE_DEG),
    }
    degrees = caps.get(text, crs.area_of_use.bounds if crs.area_of_use else None)
    if degrees is None:
        raise ValueError(f"the projection {text!r} names no part of the Earth. Give it an extent")
    transformer = Transformer.from_crs("EPSG:4326", crs, always_xy=True)
    left, bottom, right, top = transformer.transform_bounds(*degrees, densify_pts=359)
    return left, bottom, right + 360 * (right < left), top


def _cell(crs: CRS, resolution_m: float | None, pixel_m: float | None) -> float:
    """Return the size in the projection's unit. In degrees a pixel's is rounded: 0.04 for GAC, and else 0.01."""
    if not crs.is_geographic:
        return (resolution_m or pixel_m or _USUAL_CELL_M) / _metres_per_unit(crs)
    if resolution_m is not None:
        return round(resolution_m / METRES_PER_DEGREE, 10)
    return _USUAL_CELL_DEG if pixel_m is None else float(f"{pixel_m / 100_000:.1g}")


def _polar_part(text: str, points: SwathSample, resolution_m: float | None) -> AreaDefinition:
    longitude, latitude, pixel_m = points
    hemisphere = None if text == "polar" else text
    poleward = {"north": latitude, "south": -latitude, None: np.abs(latitude)}[hemisphere]
    if poleward.max() < _POLAR_LATITUDE_DEG:
        raise AreaMissedError(
            f"the swath spans latitudes {latitude.min():.0f} to {latitude.max():.0f}, and has no polar part beyond "
            f"{_POLAR_LATITUDE_DEG} degrees {hemisphere or 'north or south'}. Use -a auto, or another area"
        )
    return polar_grid(longitude, latitude, resolution_m or pixel_m, "stereographic", hemisphere, _POLAR_LATITUDE_DEG)


def _turned_north_up(area: AreaDefinition, points: SwathSample, whole_swath: bool) -> AreaDefinition:
    """Return the grid with the meridian through its middle upright, unless it is so already or holds a pole."""
    left, bottom, right, top = area.area_extent
    if area.crs.is_geographic or "equal_area" in area.area_id:
        return area
    poles_x, poles_y = to_map(area.crs, np.zeros(2), np.array([90.0, -90.0]))
    if ((left < poles_x) & (poles_x < right) & (bottom < poles_y) & (poles_y < top)).any():
        return area
    middle_longitude, middle_latitude = Proj(area.crs)((left + right) / 2, (bottom + top) / 2, inverse=True)
    longitude, latitude, _ = points
    if "polar" in area.area_id:
        sign = 1 if middle_latitude > 0 else -1
        name, projection = area.area_id, {"proj": "stere", "lat_0": 90 * sign, "lat_ts": 70 * sign}
        shown = whole_swath | (sign * latitude >= _POLAR_LATITUDE_DEG)
        longitude, latitude = longitude[shown], latitude[shown]
    else:  # it lies along the track
        name, projection = "pass_equal_area", {"proj": "laea", "lat_0": round(middle_latitude)}
    crs = CRS({**projection, "lon_0": round(middle_longitude), "datum": "WGS84"})
    return grid_around(name, crs, *to_map(crs, longitude, latitude), area.pixel_size_x, OUTLINE_MARGIN_M)


def _parse_box(text: str) -> Edges:
    """Return west, south, east and north, with east beyond 180 degrees if the box crosses the antimeridian."""
    try:
        west, south, east, north = map(float, re.split("[ ,]+", text))
    except ValueError:
        raise ValueError(f"the box {text} must be four numbers of degrees: WEST,SOUTH,EAST,NORTH") from None
    if not -90 <= south < north <= 90:
        raise ValueError(f"the box {text} is read as WEST,SOUTH,EAST,NORTH, and needs -90 <= SOUTH < NORTH <= 90")
    width = east - west if east > west else east - west + 360
    if west == east or not 0 < width <= 360 or min(west, east) < -180 or max(west, east) > 360:
        raise ValueError(f"the box {text} needs two different longitudes from -180 to 360, at most 360 degrees apart")
    if west >= 180:
        west -= 360
    return west, south, west + width, north


def _box_frame(text: str) -> _Frame:
    west, south, east, north = box = _parse_box(text)
    sides = ((west, "EW"), (south, "NS"), (east - 360 if east > 180 else east, "EW"), (north, "NS"))
    words = [f"{abs(degrees):g}{letters[degrees < 0]}".replace(".", "p") for degrees, letters in sides]
    return _Frame("_".join(["box", *words]), CRS("EPSG:4326"), box)


def _parse_crs(text: str) -> CRS:
    try:
        crs = CRS.from_user_input(int(text) if text.isdecimal() else text)
    except CRSError as error:
        raise ValueError(f"the area {text!r} is no projection that PROJ knows ({error})") from None
    if not (crs.is_projected or crs.is_geographic):
        raise ValueError(f"the area {text!r} is {crs.name} ({crs.type_name}), which is no map projection")
    return crs if len(crs.axis_info) == 2 else crs.to_2d()


def _metres_per_unit(crs: CRS) -> float:
    return METRES_PER_DEGREE if crs.is_geographic else crs.axis_info[0].unit_conversion_factor


def _projected_grid(frame: _Frame, points: SwathSample, resolution_m: float | None) -> AreaDefinition:
    """Return a grid that holds as much of the swath as the projection is good for."""
    name, crs, (longitude, latitude, pixel_m) = frame.name, frame.crs, points
    x, y = to_map(crs, longitude, latitude)
    suited = np.isfinite(x) & np.isfinite(y) & _suits_projection(crs, longitude, latitude)
    if not suited.any():
        purpose = ""
        if use := crs.area_of_use:
            purpose = f" (longitudes {use.west:g} to {use.east:g}, latitudes {use.south:g} to {use.north:g})"
        raise AreaMissedError(
            f"the swath misses the part of the Earth that this projection is meant for{purpose}. "
            f"It spans latitudes {latitude.min():.0f} to {latitude.max():.0f}; -a auto would show it"
        )
    x, y = x[suited], y[suited]
    cell, margin = _cell(crs, resolution_m, pixel_m), OUTLINE_MARGIN_M / _metres_per_unit(crs)
    if not crs.is_geographic:
        return grid_around(name, crs, x, y, cell, margin)

    if np.ptp(x % 360) < min(np.ptp(x), 180):  # it crosses the antimeridian
        x = x % 360
    left, bottom, right, top = grid_around(name, crs, x, y, cell, margin).area_extent
    if right - left >= 360:
        left, right = -180, 180
    return grid_within(name, crs, (left, max(bottom, -90), right, min(top, 90)), cell)


def to_map(crs: CRS, longitude_deg: np.ndarray, latitude_deg: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return x and y in the projection's own unit, infinite for what it cannot show."""
    return Transformer.from_crs("EPSG:4326", crs, always_xy=True).transform(longitude_deg, latitude_deg)


def _projection_name(crs: CRS) -> str:
    """Return letters for a file's name, such as ``epsg_3413`` or ``proj_robin``."""
    if code := re.fullmatch(r"(\w+):(\w+)", crs.srs):
        return f"{code[1]}_{code[2]}".lower()
    method = re.search(r"proj=(\w+)", crs.srs)
    return f"proj_{method[1]}" if method else "projection"


def _suits_projection(crs: CRS, longitude_deg: np.ndarray, latitude_deg: np.ndarray) -> np.ndarray:
    if use := crs.area_of_use:
        width_deg = use.east - use.west if use.east > use.west else use.east - use.west + 360
        return (
            ((longitude_deg - use.west) % 360 <= width_deg) & (use.south <= latitude_deg) & (latitude_deg <= use.north)
        )
    if "proj=merc" in crs.srs or "proj=webmerc" in crs.srs:
        return np.abs(latitude_deg) <= _MAX_MERCATOR_LATITUDE_DEG
    if crs.is_geographic or _is_world_map(crs):
        return np.ones(longitude_deg.shape, bool)
    return np.asarray(Proj(crs).get_factors(longitude_deg, latitude_deg).tissot_semimajor) <= _MAX_SCALE


def _is_world_map(crs: CRS) -> bool:
    """Return whether the whole equator is a level line of the map, as on a cylinder or Robinson's projection."""
    x, y = to_map(crs, np.arange(-180.0, 180.0), np.zeros(360))
    return bool(np.isfinite(x).all() and np.ptp(y) < 1)
