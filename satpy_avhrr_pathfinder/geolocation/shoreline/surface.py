"""Estimate the land fraction of each coastal pixel, by linear unmixing of the clear land and sea around it.

Nothing is assumed about which of the two is brighter or warmer, or by how much. The only fixed figures are those that
tell where ice or low cloud may lie.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .windows import Windows, evenly

#: Melting ice, with its ponds and under mild air, reads up to the first. No open sea reads much below the second.
_THAW_K, _FROZEN_SEA_K = 275.0, 269.0
#: A surface as white as snow is taken for it up to this temperature. Deserts that bright are warmer by day.
_WHITE_THAW_K = 280.0
#: If it is colder than the sea by this much, it is low cloud, which may follow the land without ending at its coast.
_CLOUD_CHILL_K = 2.0
#: Sea that is warmer than this has no ice next to it.
_ICE_FREE_SEA_K = 277.0
#: Red reflectances: a cold surface brighter than the first is snow, ice or cloud, and no desert reaches the second.
_SNOW_PERCENT, _CLOUD_PERCENT = 30.0, 58.0
#: Ice and snow are darker in the near infrared than in the red, so what is brighter by this much is land.
_LAND_EXCESS_PERCENT = 3.0

#: A pixel is compared with those up to so many rows and columns away.
_REACH = 4
#: Cloud is colder and brighter than what it hides. So many per cent of red count as one kelvin.
_PERCENT_PER_K = 3.0
#: How much the clear pixels of one neighbourhood may differ in that measure, at sea and on land.
_SEA_RANGE_K, _LAND_RANGE_K = 1.5, 4.0
_MIN_CLEAR = 3
#: A floor on the standard deviations of red, near infrared and temperature, since a few pixels may be alike by chance.
_MIN_SCATTER = np.array([0.7, 0.7, 0.25], dtype=np.float32)[:, np.newaxis]
#: A pixel is of no use if its land fraction is more uncertain than this, or this far outside the range of 0 to 1.
_MAX_ERROR, _MAX_EXCESS = 0.35, 0.5
#: Nor if its channels lie so many standard deviations from every mixture of that land and sea.
_MAX_DEPARTURE = 3.5
#: This part of the cloud or ice around a pixel is expected in it too. A neighbour counts for no more than so many times
#: the contrast of land and sea.
_SPILL, _MAX_FOREIGN = 0.3, 3.0

TOO_LITTLE_COAST = "too little coast is free of cloud and ice"


@dataclass(frozen=True, eq=False)
class LandFractions:
    """Clear coastal pixels, one value each."""

    window: np.ndarray
    row: np.ndarray
    column: np.ndarray
    land: np.ndarray  #: the land fraction that it shows
    error: np.ndarray  #: the standard error of that
    sampling: float  #: the number of coastal pixels that each of these represents


@dataclass(frozen=True, eq=False)
class _EndMember:
    """The clear land, or sea, around each pixel. The arrays are (channel, pixel): red, near infrared, kelvin."""

    mean: np.ndarray
    variance: np.ndarray
    found: np.ndarray


def may_be_ice_edge(inner_k: np.ndarray, red: np.ndarray, near_infrared: np.ndarray, outer_k: np.ndarray) -> np.ndarray:
    """Return where what looks like land beside water may be ice, whose edge can follow the coast at any distance.

    The first three describe that surface, and ``outer_k`` is the temperature of the water.
    """
    frozen = (inner_k < _THAW_K) & (outer_k < _ICE_FREE_SEA_K) & ~_plainly_land(red, near_infrared)
    return frozen | (_white(red, near_infrared) & (inner_k < _WHITE_THAW_K))


def _plainly_land(red: np.ndarray, near_infrared: np.ndarray) -> np.ndarray:
    return near_infrared - red > _LAND_EXCESS_PERCENT


def _white(red: np.ndarray, near_infrared: np.ndarray) -> np.ndarray:
    return (red > _SNOW_PERCENT) & ~_plainly_land(red, near_infrared)


def land_fractions(windows: Windows, land: np.ndarray, most: int) -> LandFractions:
    """Return the land fractions of up to ``most`` coastal pixels. ``land`` must be right to about a pixel."""
    block = (1, 3, 3)
    near_land, near_sea = ndimage.maximum_filter(land == 1, block), ndimage.maximum_filter(land == 0, block)
    open_water = ndimage.maximum_filter(windows.kelvin > _FROZEN_SEA_K, block)
    coastal = np.argwhere(near_land & near_sea & open_water & np.isfinite(windows.kelvin))
    window, row, column = coastal[evenly(len(coastal), most)].T

    side = 2 * _REACH + 1

    def around(image: np.ndarray) -> np.ndarray:
        padded = np.pad(image, ((0, 0), (_REACH, _REACH), (_REACH, _REACH)))
        views = np.lib.stride_tricks.sliding_window_view(padded, (side, side), axis=(1, 2))
        return views[window, row, column].reshape(-1, side**2)

    images = (windows.red, windows.near_infrared, windows.kelvin)
    neighbours = np.stack([around(np.nan_to_num(image)) for image in images])
    seen = np.isfinite(windows.kelvin)
    sea = _end_member(neighbours, around(seen & ~near_land), _SEA_RANGE_K)
    ground = _end_member(neighbours, around(seen & ~near_sea), _LAND_RANGE_K)
    itself_and_next = side**2 // 2 + np.array([0, -1, 1, -side - 1, -side, -side + 1, side - 1, side, side + 1])
    shares, error, departures = _unmix(np.moveaxis(neighbours[..., itself_and_next], 2, 0), sea, ground)
    share, departure = shares[0], departures[0]
    # A neighbour that is neither this land nor this sea is cloud or ice, some of which may lie in the pixel too.
    foreign = np.hypot(shares - shares.clip(0, 1), departures * error).clip(max=_MAX_FOREIGN)
    error = np.hypot(error, _SPILL * np.sqrt(np.mean(foreign**2, axis=0)))

    (land_red, land_infrared, land_k), (_, _, sea_k) = ground.mean, sea.mean
    usable = sea.found & ground.found & (sea_k > _FROZEN_SEA_K) & (land_red < _CLOUD_PERCENT)
    usable &= ~may_be_ice_edge(land_k, land_red, land_infrared, sea_k)
    usable &= ~(_white(land_red, land_infrared) & (land_k < sea_k - _CLOUD_CHILL_K))
    usable &= (error < _MAX_ERROR) & (np.abs(share - 0.5) < 0.5 + _MAX_EXCESS) & (departure < _MAX_DEPARTURE)
    sampling = len(coastal) / max(len(window), 1)
    return LandFractions(window[usable], row[usable], column[usable], share[usable], error[usable], sampling)


def _end_member(neighbours: np.ndarray, pure: np.ndarray, range_k: float) -> _EndMember:
    """Return the mean and variance of the least cloudy ``pure`` neighbours, from (channel, pixel, neighbour) values."""
    red, _, kelvin = neighbours
    cloudiness = np.where(pure, red / _PERCENT_PER_K - kelvin, np.float32("nan"))
    # Not the very clearest, which may be a bit error.
    clearest = np.sort(cloudiness, axis=1)[:, 1:2]
    clear = (np.abs(cloudiness - clearest) < range_k).astype(np.float32)
    count = clear.sum(axis=1)
    mean = np.einsum("cpn,pn->cp", neighbours, clear) / np.maximum(count, 1)
    variance = np.einsum("cpn,pn->cp", (neighbours - mean[..., np.newaxis]) ** 2, clear) / np.maximum(count - 1, 1)
    # Where few are clear, those few are often thin cloud.
    clear_share = np.maximum(count, 1) / np.maximum(pure.sum(axis=1), 1)
    return _EndMember(mean, (variance + _MIN_SCATTER**2) / clear_share, count >= _MIN_CLEAR)


def _unmix(values: np.ndarray, sea: _EndMember, land: _EndMember) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Fit (neighbour, channel, pixel) values as sea + share * (land - sea). Return the share, error and misfit."""
    scatter = np.sqrt((sea.variance + land.variance) / 2)
    contrast, excess = (land.mean - sea.mean) / scatter, (values - sea.mean) / scatter
    information = np.maximum((contrast**2).sum(axis=0), 1e-6)
    share = (contrast * excess).sum(axis=1) / information
    return share, information**-0.5, np.linalg.norm(excess - share[:, np.newaxis] * contrast, axis=1)
