"""Follow each pixel's ray up from the ellipsoid to where it meets the ground.

The ray runs from the satellite S to the point P that the file gives, both in Earth radii. Every point of it lies in the
direction P + k S for some k, which is called the lift here. So the pixel stays on its scan, and moves towards nadir.
"""

from collections.abc import Callable

import numpy as np

from ..notes import NAVIGATION, Code, Note
from ..sphere import EARTH_RADIUS_KM, angle_between, dot, length, normalised, to_degrees
from .heights import Heights
from .raster_file import HIGHEST_M
from .scan import HALF_SCAN_DEG, Scan
from .track import Track

#: The highest ground at the swath's edge moves by less than this.
MAX_SHIFT_KM = 25.0

_EARTH_RADIUS_M = 1000 * EARTH_RADIUS_KM
#: A pixel is done when a step moves it by less than this. The step is still taken, so far less remains.
_SETTLED_M = 100.0
#: Smooth ground takes two or three rounds. At a cliff, so many halve the interval down to a few hundred metres.
_MAX_ROUNDS = 8
#: Where the ground rises nearly as fast as the ray, a step is no longer than so many times the height between them.
_MAX_STRIDE = 4.0
#: The note rests on so many pixels, spread evenly, and on all those around the few of them that move furthest.
_SAMPLE_PIXELS, _SEARCHED_PEAKS = 100_000, 12


def ground_lift(vectors: np.ndarray, satellite: np.ndarray, heights: Heights) -> np.ndarray:
    """Return the (line, pixel) lift of (line, xyz, pixel) verticals of any length; zero where the pixel stays."""
    first_m = heights.at(*to_degrees(vectors))
    moving = (first_m > 0) & satellite.any(axis=1, keepdims=True)
    # Each component lies in one piece of memory.
    point = np.stack([component[moving] for component in vectors.transpose(1, 0, 2)]).T
    origin = np.repeat(satellite.T, moving.sum(axis=1), axis=1).T
    size = length(point)
    cosine = dot(origin, point) / size
    # The satellite stands this high above the pixel's horizon, and so many times as far to the side.
    rise_m = _EARTH_RADIUS_M * (cosine - 1)
    tan_zenith = np.sqrt(np.maximum(dot(origin, origin) - cosine**2, 0)) / (cosine - 1)

    def ground_m(pixels: np.ndarray, ray_m: np.ndarray) -> np.ndarray:
        lift = size[pixels] * ray_m / (rise_m[pixels] - ray_m)
        return heights.at(*to_degrees((point.T.take(pixels, axis=1) + lift * origin.T.take(pixels, axis=1)).T))

    height_m = _meeting_height_m(ground_m, first_m[moving], tan_zenith)
    result = np.zeros(moving.shape, dtype=np.float32)
    result[moving] = size * height_m / (rise_m - height_m)
    return result


def _meeting_height_m(
    ground_m: Callable[[np.ndarray, np.ndarray], np.ndarray], first_m: np.ndarray, tan_zenith: np.ndarray
) -> np.ndarray:
    """Return the height at which each ray is as high as the ground under it, by secants within a shrinking interval.

    ``ground_m`` gives the ground under some rays where they have some heights, and ``first_m`` that under their feet.
    """
    height_m, pixels = first_m.copy(), np.arange(len(first_m))
    low_m, high_m = np.zeros_like(first_m), np.full_like(first_m, HIGHEST_M)
    last_m, last_gap_m, ray_m = low_m, first_m, first_m
    for _ in range(_MAX_ROUNDS):
        gap_m = np.nan_to_num(ground_m(pixels, ray_m) - ray_m)  # where the heights end, the ground is taken as level
        low_m, high_m = np.where(gap_m > 0, ray_m, low_m), np.where(gap_m < 0, ray_m, high_m)
        next_m = ray_m + gap_m / np.maximum((last_gap_m - gap_m) / (ray_m - last_m), 1 / _MAX_STRIDE)
        next_m = np.where((next_m >= low_m) & (next_m <= high_m), next_m, (low_m + high_m) / 2)
        height_m[pixels] = next_m
        going = np.flatnonzero(np.abs(next_m - ray_m) * tan_zenith > _SETTLED_M)
        if not going.size:
            break
        pixels, tan_zenith, low_m, high_m = (item[going] for item in (pixels, tan_zenith, low_m, high_m))
        last_m, last_gap_m, ray_m = ray_m[going], gap_m[going], next_m[going]
    return height_m


def parallax_rad_per_m(across: np.ndarray, columns: np.ndarray, width: int) -> np.ndarray:
    """Return how much further along the scan a place seems to lie for each metre of its height.

    ``across`` is the sine of each column's angle at the Earth's centre from some point of the scan, and the result is
    in the same measure. ``width`` is the number of pixels in a whole line.
    """
    scan_rad = np.deg2rad(HALF_SCAN_DEG) * (2 * columns + 1 - width) / width
    angle_rad = np.arcsin(across)
    # The sine rule gives sin(scan + angle - nadir) = r sin(scan), which is linear in tan(nadir) and r / cos(nadir).
    zenith_rad = scan_rad + angle_rad
    terms = np.column_stack([np.cos(zenith_rad), np.sin(scan_rad)])
    tan_nadir = np.linalg.lstsq(terms, np.sin(zenith_rad), rcond=None)[0][0]
    return np.tan(zenith_rad - np.arctan(tan_nadir)) * np.cos(angle_rad) / _EARTH_RADIUS_M


def terrain_note(track: Track, scan: Scan, satellite: np.ndarray, heights: Heights) -> Note:
    """Say which heights correct a file, how far that moves a pixel at most, and how often they have no value."""
    located = np.flatnonzero(track.located)
    step = int(np.sqrt(len(located) * scan.width / _SAMPLE_PIXELS)) + 1
    lines, columns = located[::step], np.linspace(0, scan.width - 1, scan.width // step).astype(np.intp)
    vectors = track.verticals(scan, lines[np.newaxis], columns[np.newaxis])[0].transpose(1, 0, 2)
    placed = np.isfinite(vectors[:, 0])
    missing = np.count_nonzero(placed & np.isnan(heights.at(*to_degrees(vectors)))) / max(placed.sum(), 1)

    shifts_km = _shifts_km(vectors, satellite[lines], heights)
    row, column = np.unravel_index(np.argsort(shifts_km, axis=None)[-_SEARCHED_PEAKS:], shifts_km.shape)
    around = np.arange(-step, step + 1)
    lines = located[np.clip(step * row[:, np.newaxis] + around, 0, len(located) - 1)]
    vectors = track.verticals(scan, lines, columns[column, np.newaxis] + around).transpose(0, 2, 1, 3)
    shifts_km = _shifts_km(vectors.reshape(-1, 3, len(around)), satellite[lines.ravel()], heights)
    largest_km = float(shifts_km.max(initial=0))

    text = f"terrain corrected with {heights.name}: positions moved by up to {largest_km:.1f} km"
    if missing:
        text += f", but it has no data for {100 * missing:.1f} % of the pixels, which stay where they were"
    return Note(NAVIGATION, Code.INFO, text, largest_km)


def _shifts_km(vectors: np.ndarray, satellite: np.ndarray, heights: Heights) -> np.ndarray:
    moved = vectors + ground_lift(vectors, satellite, heights)[:, np.newaxis] * satellite[:, :, np.newaxis]
    return np.nan_to_num(EARTH_RADIUS_KM * angle_between(normalised(vectors), normalised(moved)))
