"""Cover a point, a box or an area with discs on the sphere, for which the poles and the antimeridian are no edges."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from pyproj import CRS, Transformer
from scipy import ndimage

from ..sphere import angle_between, normalised, to_vectors

#: An area is cut into so many parts along each side. More would offer fewer near misses, and take longer.
_PARTS = 40
#: The sides of a part may bulge beyond the disc through its corners.
_BULGE = 1.1
_BISECTIONS = 20
_FORMS = "A place is (lon, lat), (west, south, east, north), an AreaDefinition or the name of an area"


@dataclass(frozen=True)
class Footprint:
    """Discs that together cover a place."""

    centres: np.ndarray  #: (disc, xyz) unit vectors
    radii_rad: np.ndarray


def footprint(place: Any, resolution: Any = None, extent: Any = None) -> Footprint | None:
    """Return the discs of a point, a box of degrees, or any area that ``as_area`` takes. None is the whole Earth.

    A point or a box may also be text, with commas or spaces between its numbers.
    """
    if place is None:
        return None
    if isinstance(place, str) and re.fullmatch(r"\s*[-+.\d]+([ ,]+[-+.\d]+)+\s*", place) and extent is None:
        place = re.split("[ ,]+", place.strip())
    elif isinstance(place, str | Integral | CRS) or extent is not None:
        from ..resample.named_areas import as_area  # It needs satpy, which is slow to import.

        place = as_area(place, resolution, extent)
    if hasattr(place, "area_extent"):
        return _covering(place.area_extent, Transformer.from_crs(place.crs, "EPSG:4326", always_xy=True).transform)
    try:
        numbers = np.array(place, dtype=float)
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if numbers.shape not in ((2,), (4,)):
        raise ValueError(f"{_FORMS}, but this is {place!r}")
    for longitude_deg, latitude_deg in numbers.reshape(-1, 2):
        check_position(longitude_deg, latitude_deg)
    if len(numbers) == 2:
        return of_points([numbers])
    west, south, east, north = numbers
    if south > north:
        raise ValueError(f"The box's south ({south:g}) lies north of its north ({north:g}). {_FORMS}")
    return _covering((west, south, east if east >= west else west + (east - west) % 360, north), lambda x, y: (x, y))


def of_points(positions: Any) -> Footprint:
    """Return a disc of no size for each (longitude, latitude)."""
    return Footprint(to_vectors(*np.array(positions, dtype=float).T), np.zeros(len(positions)))


def check_position(longitude_deg: float, latitude_deg: float) -> None:
    """Raise ``ValueError`` unless the two can be a position."""
    if not -180 <= longitude_deg <= 360:
        raise ValueError(f"the longitude is {longitude_deg:g}, and must be from -180 to 360 degrees east")
    if not -90 <= latitude_deg <= 90:
        raise ValueError(f"the latitude is {latitude_deg:g}, and must be from -90 to 90 degrees north")


def _covering(extent: Sequence[float], to_degrees: Callable) -> Footprint | None:
    """Cut a rectangle of a projection into parts, and lay a disc over each."""

    def vectors(points: np.ndarray) -> np.ndarray:
        longitude_deg, latitude_deg = to_degrees(*points)
        on_earth = np.isfinite(longitude_deg) & (np.abs(latitude_deg) <= 90)
        return to_vectors(*np.where(on_earth, [longitude_deg, latitude_deg], np.nan))

    left, bottom, right, top = extent
    points = np.array(np.meshgrid(np.linspace(left, right, _PARTS + 1), np.linspace(bottom, top, _PARTS + 1)))
    in_space = np.isnan(vectors(points)[:, 0])
    if in_space.all():
        return None
    if in_space.any():  # as in the corners of a geostationary view: move those points onto the Earth's limb
        rows, columns = ndimage.distance_transform_edt(in_space, return_distances=False, return_indices=True)
        outside, points = points, points[:, rows, columns]
        for _ in range(_BISECTIONS):
            middle = (points + outside) / 2
            in_space = np.isnan(vectors(middle)[:, 0])
            points, outside = np.where(in_space, points, middle), np.where(in_space, middle, outside)
    nodes = vectors(points)
    corners = [nodes[:-1, :, :-1], nodes[:-1, :, 1:], nodes[1:, :, :-1], nodes[1:, :, 1:]]
    centres = normalised(np.sum(corners, axis=0))
    radii_rad = _BULGE * np.max([angle_between(centres, corner) for corner in corners], axis=0)
    return Footprint(centres.transpose(0, 2, 1).reshape(-1, 3), radii_rad.ravel())
