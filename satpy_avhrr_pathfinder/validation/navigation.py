"""Measure the navigation error by comparing the land and water that NDVI shows with a shoreline (Sullivan 2007)."""

from dataclasses import dataclass
from typing import Any

import dask
import numpy as np
import xarray as xr
from scipy import ndimage

from ..errors import NotEnoughDataError, import_extra
from ..geolocation.land import IsLand, gshhg_is_land
from ..geolocation.shoreline.matching import match_windows
from ..geolocation.shoreline.windows import SIDE, Windows, evenly
from ..sphere import to_vectors
from .swaths import line_times, overhead_reflectance, swath_of

#: Land has a higher NDVI than the first, and water a lower one than the second. Cloud, ice and glint lie between.
_LAND_NDVI, _WATER_NDVI = 0.04, -0.08
#: They are also brighter in the red, in per cent, than land and water ever are.
_BRIGHTEST_LAND, _BRIGHTEST_WATER = 45.0, 15.0
#: The fewest clear pixels of land and of water near a coast, and the most that are looked at.
_MIN_PIXELS, _MAX_PIXELS = 200, 40_000
_MAX_WINDOWS = 600
#: Any shift that is two pixels from the best must miss so many more pixels, plus so many standard deviations.
_APART_PIXELS, _LEAD_PIXELS, _LEAD_SIGMAS = 2, 20, 3.0
#: If the best shift misses a larger share than this, the pattern is not the coast's.
_MAX_MISMATCH = 0.25
#: The matcher is given no thermal channel, and this stands in for one: a surface that is free of ice.
_MILD_K = 290.0
#: The side in pixels of the piece of coast that is kept for the picture.
_PICTURE_SIDE = 200
_SEA_TO_LAND = ("cornflowerblue", "white", "yellowgreen")


@dataclass(frozen=True, eq=False)
class _SolarSwath:
    """The reflectances and positions of a swath, as (line, pixel) arrays."""

    dataset: xr.DataArray  #: for its times and modifiers
    red: np.ndarray
    near_infrared: np.ndarray
    longitude_deg: np.ndarray
    latitude_deg: np.ndarray

    def overhead(self, values: np.ndarray, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        """Return some pixels of a channel, divided by the cosine of the solar zenith angle."""
        place = self.longitude_deg[row, column], self.latitude_deg[row, column]
        return overhead_reflectance(self.dataset, values[row, column], line_times(self.dataset)[row], *place)


def navigation_offset(
    red: xr.DataArray, near_infrared: xr.DataArray, *, max_shift: int = 8, is_land: IsLand = gshhg_is_land
) -> xr.Dataset:
    """Measure one offset of a sunlit swath from the shoreline, in pixels.

    The land and water that NDVI shows give the offset to a whole pixel. The matcher of ``navigation="shoreline"``
    then gives the fraction.

    Parameters
    ----------
    red, near_infrared : xarray.DataArray
        The reflectances of channels 1 and 2 in per cent, not resampled.
    max_shift : int
        The offset is looked for within so many pixels.
    is_land : callable
        Takes arrays of longitude and latitude in degrees, and says which places are land.

    Returns
    -------
    xarray.Dataset
        Pixel (y, x) shows what is placed at (y + ``along_track``, x + ``cross_track``). ``coast_pixels`` counts the
        clear pixels near a coast, and ``mismatch`` is the share of them that disagree at each whole shift. ``ndvi``
        and ``land`` hold the best piece of coast, for ``plot_navigation``.

    Raises
    ------
    NotEnoughDataError
        If the clear, sunlit coast does not fix the offset in both directions.
    """
    area = swath_of(red)
    if red.attrs.get("units") != "%" or near_infrared.attrs.get("units") != "%":
        raise ValueError("The navigation check needs channels 1 and 2 as reflectances")
    image = _SolarSwath(red, *map(np.asarray, dask.compute(red, near_infrared, area.lons, area.lats)))
    land = is_land(image.longitude_deg, image.latitude_deg)
    with np.errstate(invalid="ignore", divide="ignore"):
        ndvi = (image.near_infrared - image.red) / (image.near_infrared + image.red)
    row, column, seen_land = _clear_pixels(image, ndvi, land, 2 * max_shift + 3)

    shifts, some = np.arange(-max_shift, max_shift + 1), evenly(len(row), _MAX_PIXELS)
    misses = np.array(
        [[np.sum(land[row[some] + y, column[some] + x] != seen_land[some]) for x in shifts] for y in shifts]
    )
    whole = _best_shift(misses, shifts, len(some))
    on_coast = _near_coast(land, 3)[row + whole[0], column + whole[1]]
    along, across = whole + _fraction(image, row[on_coast], column[on_coast], whole, is_land)
    window = _richest_window(row[on_coast], column[on_coast])
    mismatch = misses / len(some)
    return xr.Dataset(
        {
            "along_track": ((), along, {"units": "pixel"}),
            "cross_track": ((), across, {"units": "pixel"}),
            "coast_pixels": len(row),
            "mismatch": (("along", "across"), mismatch, {"long_name": "Share of coastal pixels that disagree"}),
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


def _clear_pixels(
    image: _SolarSwath, ndvi: np.ndarray, land: np.ndarray, size: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the row and column of clear pixels with a coast in the square around them, and which look like land."""
    located = ndimage.minimum_filter(np.isfinite(image.longitude_deg + image.latitude_deg), size, mode="constant")
    row, column = np.nonzero(located & _near_coast(land, size))
    brightness, index = image.overhead(image.red, row, column), ndvi[row, column]
    seen_land = (index > _LAND_NDVI) & (brightness < _BRIGHTEST_LAND)
    seen_water = (index < _WATER_NDVI) & (brightness < _BRIGHTEST_WATER)
    if min(seen_land.sum(), seen_water.sum()) < _MIN_PIXELS:
        raise NotEnoughDataError("The swath shows too little coast that is sunlit and free of cloud and ice")
    clear = seen_land | seen_water
    return row[clear], column[clear], seen_land[clear]


def _best_shift(misses: np.ndarray, shifts: np.ndarray, pixels: int) -> np.ndarray:
    """Return the rows and columns of the shift at which the fewest of so many pixels disagree, if it stands out."""
    best = shifts[np.array(np.unravel_index(np.argmin(misses), misses.shape))]
    if np.abs(best).max() == shifts.max():
        raise NotEnoughDataError(f"No offset within {shifts.max()} pixels fits the coast; try a larger max_shift")
    distance = np.maximum.outer(np.abs(shifts - best[0]), np.abs(shifts - best[1]))
    fewest = misses.min()
    lead = misses[distance >= _APART_PIXELS].min() - fewest
    if lead < _LEAD_PIXELS + _LEAD_SIGMAS * np.sqrt(fewest) or fewest > _MAX_MISMATCH * pixels:
        raise NotEnoughDataError("The coast is too short, straight or obscured to fix the offset in both directions")
    return best


def _fraction(
    image: _SolarSwath, row: np.ndarray, column: np.ndarray, whole: np.ndarray, is_land: IsLand
) -> np.ndarray:
    """Return the fraction of a pixel to add to a whole shift, fitted in the windows that hold these coastal pixels."""
    corners = SIDE * np.unique(np.array([row, column]) // SIDE, axis=1)
    rows, columns = corners[:, evenly(corners.shape[1], _MAX_WINDOWS), np.newaxis] + np.arange(SIDE)

    def pixels(shift: np.ndarray) -> tuple[tuple[np.ndarray, np.ndarray], np.ndarray]:
        """Return the index of each pixel of the windows after a shift, and which of them lie in the swath."""
        y, x = rows[:, :, np.newaxis] + shift[0], columns[:, np.newaxis] + shift[1]
        nearest_y, nearest_x = y.clip(0, image.red.shape[0] - 1), x.clip(0, image.red.shape[1] - 1)
        return (nearest_y, nearest_x), (y == nearest_y) & (x == nearest_x)

    (seen, is_seen), (placed, is_placed) = pixels(np.zeros_like(whole)), pixels(whole)
    red, near_infrared = (image.overhead(values, *seen) for values in (image.red, image.near_infrared))
    kelvin = np.where(is_seen & np.isfinite(red + near_infrared), _MILD_K, np.nan)
    up = to_vectors(np.where(is_placed, image.longitude_deg[placed], np.nan), image.latitude_deg[placed])
    design = np.broadcast_to(np.eye(2), (*columns.shape, 2, 2))
    windows = Windows(rows, columns, (1, 1), red, near_infrared, kelvin)
    return match_windows(windows, up, design, _MAX_PIXELS, is_land).terms


def _richest_window(row: np.ndarray, column: np.ndarray) -> tuple[slice, slice]:
    tile = np.array([row, column]) // _PICTURE_SIDE
    tiles, number = np.unique(tile, axis=1, return_counts=True)
    inside = (tile == tiles[:, [np.argmax(number)]]).all(axis=0)
    top, left = (max(int(np.median(item[inside])) - _PICTURE_SIDE // 2, 0) for item in (row, column))
    return slice(top, top + _PICTURE_SIDE), slice(left, left + _PICTURE_SIDE)


def plot_navigation(result: xr.Dataset, path: Any) -> None:
    """Save a picture of the best piece of coast, with the shoreline as navigated and as shifted.

    Parameters
    ----------
    result : xarray.Dataset
        What ``navigation_offset`` returned.
    path : str or os.PathLike
        The file to write. Its suffix chooses the format.
    """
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
