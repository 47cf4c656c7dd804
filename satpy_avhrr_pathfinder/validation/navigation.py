"""Check positions by laying the land and water that NDVI shows over a real shoreline (Sullivan 2007)."""

from collections.abc import Callable
from functools import cache
from typing import Any

import dask
import numpy as np
import xarray as xr
from scipy import ndimage

from ..errors import NotEnoughDataError, import_extra
from ..sphere import to_degrees, to_vectors
from .swaths import line_times, overhead_reflectance, swath_of

IsLand = Callable[[np.ndarray, np.ndarray], np.ndarray]
_MIN_PIXELS, _MAX_PIXELS = 200, 40_000
_WINDOW = 200
_SEA_TO_LAND = ("cornflowerblue", "white", "yellowgreen")


@cache
def _landmask() -> Any:
    package = import_extra("roaring_landmask", "shoreline")
    return package.RoaringMask.new(package.LandmaskProvider.Gshhg)


def gshhg_is_land(longitude_deg: np.ndarray, latitude_deg: np.ndarray) -> np.ndarray:
    """Return which places are land in GSHHG (Wessel and Smith), on a grid of 15 arc seconds."""
    longitude, latitude = (np.nan_to_num(item).astype(np.float64).ravel() for item in (longitude_deg, latitude_deg))
    inside = _landmask().contains_many(longitude.clip(-179.999, 179.999), latitude.clip(-89.999, 89.999))
    return inside.reshape(longitude_deg.shape)


def navigation_offset(
    red: xr.DataArray, near_infrared: xr.DataArray, *, max_shift: int = 8, is_land: IsLand = gshhg_is_land
) -> xr.Dataset:
    """Return the offset in pixels: pixel (y, x) shows what is placed at (y + ``along_track``, x + ``cross_track``).

    The inputs are the reflectances of channels 1 and 2. ``is_land`` takes arrays of longitude and latitude.
    """
    area = swath_of(red)
    if red.attrs.get("units") != "%" or near_infrared.attrs.get("units") != "%":
        raise ValueError("The navigation check needs channels 1 and 2 as reflectances")
    first, second, longitude, latitude = map(np.asarray, dask.compute(red, near_infrared, area.lons, area.lats))
    land = is_land(longitude, latitude)
    size = 2 * max_shift + 3
    located = ndimage.minimum_filter(np.isfinite(longitude + latitude), size, mode="constant")
    row, column = np.nonzero(located & _near_coast(land, size))
    with np.errstate(invalid="ignore", divide="ignore"):
        ndvi = (second - first) / (second + first)
    where = line_times(red)[row], longitude[row, column], latitude[row, column]
    brightness, index = overhead_reflectance(red, first[row, column], *where), ndvi[row, column]
    # Cloud, ice and glint are neither.
    seen_land = (index > 0.04) & (brightness < 45)
    clear = seen_land | ((index < -0.08) & (brightness < 15))
    if min(seen_land.sum(), (clear & ~seen_land).sum()) < _MIN_PIXELS:
        raise NotEnoughDataError("The swath shows too little coast that is sunlit and free of cloud and ice")
    row, column, seen_land = row[clear], column[clear], seen_land[clear]

    shifts, some = np.arange(-max_shift, max_shift + 1), _sample(len(row))
    misses = np.array(
        [[np.sum(land[row[some] + y, column[some] + x] != seen_land[some]) for x in shifts] for y in shifts]
    )
    best = shifts[np.array(np.unravel_index(np.argmin(misses), misses.shape))]
    if np.abs(best).max() == max_shift:
        raise NotEnoughDataError(f"No offset within {max_shift} pixels fits the coast; try a larger max_shift")
    rival = misses[np.maximum.outer(np.abs(shifts - best[0]), np.abs(shifts - best[1])) >= 2].min()
    if rival - misses.min() < 20 + 3 * np.sqrt(misses.min()) or misses.min() > 0.25 * len(some):
        raise NotEnoughDataError("The coast is too short, straight or obscured to fix the offset in both directions")

    edge = np.flatnonzero(_near_coast(land, 3)[row + best[0], column + best[1]])
    edge = edge[_sample(len(edge))][::2]
    offset = _refine(longitude, latitude, np.array([row[edge], column[edge]]), seen_land[edge], best, is_land)
    window = _richest_window(row[edge], column[edge])
    return xr.Dataset(
        {
            "along_track": ((), offset[0], {"units": "pixel"}),
            "cross_track": ((), offset[1], {"units": "pixel"}),
            "coast_pixels": len(row),
            "mismatch": (
                ("along", "across"),
                misses / len(some),
                {"long_name": "Share of coastal pixels that disagree"},
            ),
            "ndvi": (("y", "x"), ndvi[window]),
            "land": (("y", "x"), land[window]),
        },
        coords={
            "along": shifts,
            "across": shifts,
            "y": np.arange(land.shape[0])[window[0]],
            "x": np.arange(land.shape[1])[window[1]],
        },
    )


def _near_coast(land: np.ndarray, size: int) -> np.ndarray:
    return ndimage.maximum_filter(land, size) & ~ndimage.minimum_filter(land, size)


def _sample(count: int) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, _MAX_PIXELS)).astype(np.intp)


def _refine(
    longitude: np.ndarray,
    latitude: np.ndarray,
    pixels: np.ndarray,
    seen_land: np.ndarray,
    best: np.ndarray,
    is_land: IsLand,
) -> np.ndarray:
    """Look up the shoreline between the pixels, in ever smaller steps around the best whole shift."""
    vectors = np.moveaxis(to_vectors(longitude, latitude), 1, 0)

    def misses(offset: np.ndarray) -> int:
        moved = [ndimage.map_coordinates(part, pixels + offset[:, np.newaxis], order=1) for part in vectors]
        return int(np.sum(is_land(*to_degrees(np.nan_to_num(np.stack(moved, axis=1)))) != seen_land))

    offset = best.astype(np.float64)
    for step in (0.5, 0.25, 0.125):
        offset = min((offset + step * np.array([y, x]) for y in (0, -1, 1) for x in (0, -1, 1)), key=misses)
    return offset


def _richest_window(row: np.ndarray, column: np.ndarray) -> tuple[slice, slice]:
    tiles, number = np.unique(np.array([row, column]) // _WINDOW, axis=1, return_counts=True)
    inside = (tiles[:, np.argmax(number)] == np.array([row, column]).T // _WINDOW).all(axis=1)
    top, left = (max(int(np.median(item[inside])) - _WINDOW // 2, 0) for item in (row, column))
    return slice(top, top + _WINDOW), slice(left, left + _WINDOW)


def plot_navigation(result: xr.Dataset, path: Any) -> None:
    """Save a picture of the best stretch of coast, with the shoreline as navigated and as shifted."""
    figure = import_extra("matplotlib.figure", "plot").Figure(figsize=(12, 5.6), layout="constrained")
    coast, surface = figure.subplots(1, 2)
    along, across = float(result["along_track"]), float(result["cross_track"])
    colours = import_extra("matplotlib.colors", "plot").LinearSegmentedColormap.from_list("", _SEA_TO_LAND)
    image = coast.pcolormesh(result["x"], result["y"], result["ndvi"], cmap=colours, vmin=-0.4, vmax=0.4)
    figure.colorbar(image, label="NDVI")
    for y, x, colour, label in ((0.0, 0.0, "red", "shoreline as navigated"), (along, across, "black", "shifted")):
        coast.contour(result["x"] - x, result["y"] - y, result["land"], [0.5], colors=colour, linewidths=0.8)
        coast.plot([], [], color=colour, label=label)
    coast.legend(loc="upper right")
    coast.set(xlabel="pixel", ylabel="line", aspect=1, xlim=result["x"][[0, -1]], ylim=result["y"][[-1, 0]])
    image = surface.pcolormesh(result["across"], result["along"], 100 * result["mismatch"], cmap="magma_r")
    figure.colorbar(image, label="coastal pixels that disagree (%)")
    surface.plot(across, along, "k+", markersize=14)
    surface.set(xlabel="cross-track shift (pixels)", ylabel="along-track shift (pixels)", aspect=1)
    figure.suptitle(f"Navigation offset: {along:+.1f} pixels along the track, {across:+.1f} across it")
    figure.savefig(path, dpi=100)
