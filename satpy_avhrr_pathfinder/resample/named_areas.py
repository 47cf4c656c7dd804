"""Turn the words that name an area and a resolution into a map grid."""

import math
import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from pyproj import CRS, Proj, Transformer
from pyproj.exceptions import CRSError
from pyresample.geometry import AreaDefinition
from satpy import Scene
from satpy.area import get_area_def

from ..sphere import EARTH_RADIUS_KM
from .areas import (
    FINEST_CELL_M,
    OUTLINE_MARGIN_M,
    global_area,
    grid_around,
    grid_within,
    outline,
    polar_grid,
    swath_area,
)

#: Takes a Scene with a loaded swath. None means that the swath is not to be resampled.
AreaChoice = Callable[[Scene], AreaDefinition | None]

METRES_PER_DEGREE = math.radians(1000 * EARTH_RADIUS_KM)
_UNITS_M = {"m": 1.0, "km": 1000.0, "deg": METRES_PER_DEGREE}
#: A colour picture of this many cells takes about 4 GB to make.
_MAX_CELLS = 200_000_000
#: Where ``polar`` maps end.
_POLAR_LATITUDE_DEG = 60
#: A projection that names no area of use is cut where it stretches this much: at 30 degrees on a polar map.
_MAX_STRETCH = 1.3
#: Mercator's customary limit.
_MAX_MERCATOR_LATITUDE_DEG = 85.06
_OWN_NAMES = ("auto", "polar", "north", "south", "global", "swath")


def parse_resolution(text: str) -> float:
    """Return the size of a cell in metres, from words such as ``5000``, ``5km`` or ``0.05deg``.

    A bare number is in metres, or in degrees if it is below 1. A degree is one of latitude.
    """
    match = re.fullmatch(r"\s*(\d+\.?\d*(?:e-?\d+)?|\.\d+)\s*(m|km|deg|)\s*", text.lower())
    if not match:
        raise ValueError(f"the resolution {text!r} is not a size such as 5000 (metres), 5km or 0.05deg")
    number = float(match[1])
    size_m = number * _UNITS_M[match[2] or ("deg" if number < 1 else "m")]
    if not FINEST_CELL_M <= size_m < math.inf:
        raise ValueError(
            f"the resolution {text!r} means {size_m:g} m, and must be {FINEST_CELL_M:g} m or more. "
            "Give its unit, as in 5km or 0.25deg"
        )
    return size_m


def area_choice(text: str, resolution_m: float | None = None, *, north_up: bool = False) -> AreaChoice:
    """Return the function that gives a Scene its grid.

    Parameters
    ----------
    text
        ``auto``, ``polar``, ``north``, ``south``, ``global``, ``swath``, the name of an area that satpy knows, an EPSG
        code, a PROJ string, or degrees as ``west,south,east,north``.
    resolution_m
        The size of a cell in metres; by default the swath's, or a named area's own.
    north_up
        Whether to turn a grid of our own choice that does not hold a pole, so that north is at its top.

    Raises
    ------
    ValueError
        If the text names no area. The function raises it if the swath does not suit the area.
    """
    if text == "swath":
        return lambda _: None
    make_grid = _grid_maker(text.strip())

    def choose(scene: Scene) -> AreaDefinition:
        area = make_grid(scene, resolution_m)
        if north_up and text in _OWN_NAMES:
            area = _turned_north_up(area, scene, whole_swath=text == "auto")
        if area.size > _MAX_CELLS:
            raise ValueError(
                f"the map would have {area.width} by {area.height} cells, which is too many. "
                "Choose a coarser --resolution or a smaller area"
            )
        return area

    return choose


def _grid_maker(text: str) -> Callable[[Scene, float | None], AreaDefinition]:
    if text == "auto":
        return lambda scene, resolution_m: swath_area(scene, resolution=resolution_m)
    if text in ("polar", "north", "south"):
        return partial(_polar_part, None if text == "polar" else text)
    if text == "global":
        return lambda _, size_m: global_area() if size_m is None else global_area(size_m / METRES_PER_DEGREE)
    if re.fullmatch(r"[-+.\d]+([ ,]+[-+.\d]+)+", text):
        return partial(_box_grid, _parse_box(text))
    if text.isdecimal() or re.search(r"[:=\[]", text):
        return partial(_projected_grid, _parse_crs(text))
    try:
        return partial(_named_grid, get_area_def(text))
    except KeyError:
        raise ValueError(
            f"there is no area {text!r}. Use {', '.join(_OWN_NAMES)}, a name in satpy's areas.yaml, a code such as "
            "EPSG:3413, a PROJ string, or a box of degrees as WEST,SOUTH,EAST,NORTH"
        ) from None


def _polar_part(hemisphere: str | None, scene: Scene, resolution_m: float | None) -> AreaDefinition:
    longitude, latitude, pixel_m = outline(scene)
    poleward = {"north": latitude, "south": -latitude, None: np.abs(latitude)}[hemisphere]
    if poleward.max() < _POLAR_LATITUDE_DEG:
        raise ValueError(
            f"the swath spans latitudes {latitude.min():.0f} to {latitude.max():.0f}, and has no polar part beyond "
            f"{_POLAR_LATITUDE_DEG} degrees {hemisphere or 'north or south'}. Use -a auto, or another area"
        )
    return polar_grid(longitude, latitude, resolution_m or pixel_m, "stereographic", hemisphere, _POLAR_LATITUDE_DEG)


def _turned_north_up(area: AreaDefinition, scene: Scene, whole_swath: bool) -> AreaDefinition:
    """Return the grid with the meridian through its middle upright, unless it is so already or holds a pole."""
    left, bottom, right, top = area.area_extent
    if area.crs.is_geographic or "equal_area" in area.area_id:
        return area
    poles_x, poles_y = to_map(area.crs, np.zeros(2), np.array([90.0, -90.0]))
    if ((left < poles_x) & (poles_x < right) & (bottom < poles_y) & (poles_y < top)).any():
        return area
    middle_longitude, middle_latitude = Proj(area.crs)((left + right) / 2, (bottom + top) / 2, inverse=True)
    longitude, latitude, _ = outline(scene)
    if "polar" in area.area_id:
        sign = 1 if middle_latitude > 0 else -1
        name, projection = area.area_id, {"proj": "stere", "lat_0": 90 * sign, "lat_ts": 70 * sign}
        shown = whole_swath | (sign * latitude >= _POLAR_LATITUDE_DEG)
        longitude, latitude = longitude[shown], latitude[shown]
    else:  # it lies along the track
        name, projection = "pass_equal_area", {"proj": "laea", "lat_0": round(middle_latitude)}
    crs = CRS({**projection, "lon_0": round(middle_longitude), "datum": "WGS84"})
    return grid_around(name, crs, *to_map(crs, longitude, latitude), area.pixel_size_x, OUTLINE_MARGIN_M)


def _named_grid(area: Any, scene: Scene, resolution_m: float | None) -> AreaDefinition:
    if hasattr(area, "freeze"):  # it takes its extent from the swath
        area = area.freeze(scene.finest_area())
    if resolution_m is None:
        return area
    return grid_within(area.area_id, area.crs, area.area_extent, resolution_m / _metres_per_unit(area.crs))


def _parse_box(text: str) -> tuple[float, float, float, float]:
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


def _box_grid(box: tuple[float, float, float, float], scene: Scene, resolution_m: float | None) -> AreaDefinition:
    west, south, east, north = box
    sides = ((west, "EW"), (south, "NS"), (east - 360 if east > 180 else east, "EW"), (north, "NS"))
    words = [f"{abs(degrees):g}{letters[degrees < 0]}".replace(".", "p") for degrees, letters in sides]
    cell_deg = _cell_deg(resolution_m, outline(scene)[2])
    return grid_within("_".join(["box", *words]), CRS("EPSG:4326"), box, cell_deg)


def _cell_deg(resolution_m: float | None, pixel_m: float) -> float:
    """By default a round figure near the pixel's size: 0.04 degrees for GAC, and 0.01 at full resolution."""
    if resolution_m is None:
        return float(f"{pixel_m / 100_000:.1g}")
    return round(resolution_m / METRES_PER_DEGREE, 10)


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


def _projected_grid(crs: CRS, scene: Scene, resolution_m: float | None) -> AreaDefinition:
    """Return a grid that holds as much of the swath as the projection is good for."""
    longitude, latitude, pixel_m = outline(scene)
    x, y = to_map(crs, longitude, latitude)
    suited = np.isfinite(x) & np.isfinite(y) & _suits_projection(crs, longitude, latitude)
    if not suited.any():
        purpose = ""
        if use := crs.area_of_use:
            purpose = f" (longitudes {use.west:g} to {use.east:g}, latitudes {use.south:g} to {use.north:g})"
        raise ValueError(
            f"the swath misses the part of the Earth that this projection is meant for{purpose}. "
            f"It spans latitudes {latitude.min():.0f} to {latitude.max():.0f}; -a auto would show it"
        )
    x, y = x[suited], y[suited]
    name, unit_m = _projection_name(crs), _metres_per_unit(crs)
    if not crs.is_geographic:
        return grid_around(name, crs, x, y, (resolution_m or pixel_m) / unit_m, OUTLINE_MARGIN_M / unit_m)

    if np.ptp(x % 360) < min(np.ptp(x), 180):  # it crosses the antimeridian
        x = x % 360
    cell_deg = _cell_deg(resolution_m, pixel_m)
    left, bottom, right, top = grid_around(name, crs, x, y, cell_deg, OUTLINE_MARGIN_M / unit_m).area_extent
    if right - left >= 360:
        left, right = -180, 180
    return grid_within(name, crs, (left, max(bottom, -90), right, min(top, 90)), cell_deg)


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
    return np.asarray(Proj(crs).get_factors(longitude_deg, latitude_deg).tissot_semimajor) <= _MAX_STRETCH


def _is_world_map(crs: CRS) -> bool:
    """Return whether the whole equator is a level line of the map, as on a cylinder or Robinson's projection."""
    x, y = to_map(crs, np.arange(-180.0, 180.0), np.zeros(360))
    return bool(np.isfinite(x).all() and np.ptp(y) < 1)
