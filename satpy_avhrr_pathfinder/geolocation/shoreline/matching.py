"""Fit a sub-pixel shift, so that the shoreline gives coastal pixels the land fraction that they show."""

from dataclasses import dataclass

import numpy as np

from ...errors import NotEnoughDataError
from ...sphere import EARTH_RADIUS_KM, length, normalised
from ..land import IsLand, gshhg_is_land, land_at
from .surface import TOO_LITTLE_COAST, land_fractions
from .windows import GAC_STEP, Windows

#: The fewest coastal pixels that must be clear.
_MIN_PIXELS = 60
#: Rows are 3.3 km apart in GAC, and 1.1 km at full resolution.
_MIN_GAC_ROW_KM = 2.0
#: The standard deviation of a pixel's field of view, in pixels. Full-resolution samples overlap; GAC's do not.
_GAC_FOOTPRINT, _FULL_FOOTPRINT = 0.27, 0.42
#: The side of a site in GAC pixels: about 30 km, over which cloud and the surface err alike.
_SITE_SIDE = 8
#: Where the shoreline is looked up around a pixel, in pixels along each axis.
_OFFSETS = np.linspace(-2, 2, 17, dtype=np.float32)
#: Further than this, a footprint would leave those.
_MAX_SHIFT = 1.4
_PIXELS_AT_ONCE = 1024
#: Tides and the cells of the mask move all of a coast out to sea. That is fitted too, and expected to be this small.
_SEAWARD_KM = 0.4
#: The standard deviation of the modelled land fraction, even in a clear pixel.
_MODEL_SHARE = 0.05
#: The assumed standard deviation of a pixel's position, in pixels: at the start, and at the least. In between it
#: follows the residual.
_START_PIXELS, _MODEL_PIXELS = 0.5, 0.1
#: Tukey's biweight gives no weight beyond so many standard deviations.
_CUTOFF = 4.0
#: The deviation of the position shrinks by no more than this factor in one round. It ends below this distance,
#: or the edge of ice would fit too.
_SHRINK, _MAX_POSITION_SIGMA_KM = 0.75, 0.7
#: The fit ends after so many rounds, or when a round changes it by less than so many pixels.
_MAX_ROUNDS, _SETTLED_PIXELS = 30, 0.002
#: In pixels: the step of the Hessian's finite differences, and a wide prior that only keeps the equations solvable.
_PROBE_PIXELS, _PRIOR_PIXELS = 0.1, 10.0


@dataclass(frozen=True, eq=False)
class _CoastalPixels:
    """Coastal pixels to be matched, with one entry each along the first axis."""

    shown: np.ndarray  #: the land fraction that it shows
    error: np.ndarray  #: the standard error of that
    place: np.ndarray  #: (pixel, xyz): the unit vector of where it is thought to be
    steps: np.ndarray  #: (pixel, xyz, 2): from there to the next row and the next column
    design: np.ndarray  #: (pixel, 2, term): the rows and columns by which one unit of each term shifts it
    window: np.ndarray
    site: np.ndarray  #: numbered from 0 along the track; pixels of one site may share their errors
    footprint: float  #: the standard deviation of a pixel's field of view, in pixels
    sampling: float  #: the number of coastal pixels that each of these represents


@dataclass(frozen=True, eq=False)
class ShorelineFit:
    """A fitted shift. The unknowns are the terms, and then the km by which land reaches beyond the shoreline."""

    values: np.ndarray
    normal_matrix: np.ndarray  #: (site, unknown, unknown): each site's part of the normal equations
    right_side: np.ndarray  #: (site, unknown): their right-hand sides, at the solution
    prior: np.ndarray  #: (unknown, unknown): what is added to those equations
    hessian: np.ndarray  #: (unknown, unknown): by finite differences; outliers make it less than the normal matrix
    information: np.ndarray  #: (site,): the weight of a shift across its coast, per square km
    windows: np.ndarray  #: the numbers of those that show clear coast
    coast_km: float  #: the length of clear coast that fits
    residual_km: float  #: the root mean square distance between the coast in a pixel and the shoreline
    residual_pixels: float  #: the same in pixels
    shift_pixels: float  #: the root mean square distance by which the terms move the coast

    @property
    def terms(self) -> np.ndarray:
        return self.values[:-1]

    @property
    def seaward_km(self) -> float:
        return float(self.values[-1])


def match_windows(
    windows: Windows, up: np.ndarray, design: np.ndarray, most: int, is_land: IsLand = gshhg_is_land
) -> ShorelineFit:
    """Fit terms that lay the coast in some windows over the shoreline. It must be within about a pixel already.

    Parameters
    ----------
    windows : Windows
        The images, in the order of the track.
    up : numpy.ndarray
        The (window, xyz, row, column) verticals of where their pixels are thought to be.
    design : numpy.ndarray
        The (window, column, 2, term) rows and columns by which one unit of each term shifts a pixel.
    most : int
        No more coastal pixels than this are looked at.
    is_land : callable
        The land mask.

    Returns
    -------
    ShorelineFit
        The terms, and what is needed to judge them.

    Raises
    ------
    NotEnoughDataError
        If too few coastal pixels are clear.
    """
    up = normalised(up)
    shares = land_fractions(windows, land_at(up, is_land), most)
    pixels = shares.window, slice(None), shares.row, shares.column
    steps = np.stack([np.gradient(up, axis=axis)[pixels] for axis in (2, 3)], axis=2)
    inside = np.isfinite(steps).all(axis=(1, 2))
    if inside.sum() < _MIN_PIXELS:
        raise NotEnoughDataError(TOO_LITTLE_COAST)

    window, row, column = shares.window[inside], shares.row[inside], shares.column[inside]
    gac = EARTH_RADIUS_KM * np.median(length(steps[inside, :, 0])) > _MIN_GAC_ROW_KM
    site_rows, site_columns = _SITE_SIDE * np.array((1, 1) if gac else GAC_STEP)
    site = np.ravel_multi_index((window, row // site_rows, column // site_columns), windows.kelvin.shape)
    coast = _CoastalPixels(
        shown=shares.land[inside],
        error=shares.error[inside],
        place=up[window, :, row, column],
        steps=steps[inside],
        design=design[window, column],
        window=window,
        site=np.unique(site, return_inverse=True)[1],
        footprint=_GAC_FOOTPRINT if gac else _FULL_FOOTPRINT,
        sampling=shares.sampling,
    )
    return _fit(coast, is_land)


@dataclass(frozen=True, eq=False)
class _Linearised:
    """The least-squares problem, linearised at some values of the unknowns, with one entry for each pixel."""

    jacobian: np.ndarray  #: (pixel, unknown)
    residual: np.ndarray
    weight: np.ndarray
    per_pixel: np.ndarray  #: how its share changes with a shift across its coast, per pixel
    per_km: np.ndarray  #: and per kilometre

    @property
    def right_side(self) -> np.ndarray:
        return self.jacobian.T @ (self.weight * self.residual)

    def rms_distance(self, slope: np.ndarray) -> float:
        """Return the rms residual as a distance, given how fast each pixel's land fraction changes with distance."""
        weight = self.weight * slope
        return float(np.sqrt(np.sum(weight * self.residual**2) / max(np.sum(weight * slope**2), 1e-12)))


def _fit(coast: _CoastalPixels, is_land: IsLand) -> ShorelineFit:
    """Fit the unknowns by iteratively reweighted least squares."""
    shoreline = _shoreline_around(coast, is_land)
    size_km = EARTH_RADIUS_KM * length(coast.steps)
    one_pixel = np.append(1 / np.sqrt((coast.design**2).sum(axis=1).mean(axis=0)), size_km.mean())
    prior = np.diag(np.append(_PRIOR_PIXELS * one_pixel[:-1], _SEAWARD_KM) ** -2.0)

    def linearised(values: np.ndarray, position_sigma_pixels: float) -> _Linearised:
        share, gradient = _land_fraction(shoreline, coast.design @ values[:-1], coast.footprint)
        per_pixel, per_km = np.hypot(*gradient.T), np.hypot(*(gradient / size_km).T)
        residual = coast.shown - share - values[-1] * per_km
        variance = coast.error**2 + _MODEL_SHARE**2 + (position_sigma_pixels * per_pixel) ** 2
        jacobian = np.column_stack([np.einsum("pa,pat->pt", gradient, coast.design), per_km])
        return _Linearised(jacobian, residual, _weights(residual, variance, coast.site), per_pixel, per_km)

    values, position_sigma = np.zeros(len(one_pixel)), _START_PIXELS
    for _ in range(_MAX_ROUNDS):
        now = linearised(values, position_sigma)
        step = np.linalg.solve((now.jacobian.T * now.weight) @ now.jacobian + prior, now.right_side - prior @ values)
        values = values + step
        left_pixels = min(now.rms_distance(now.per_pixel), _MAX_POSITION_SIGMA_KM / one_pixel[-1])
        previous, position_sigma = position_sigma, max(_SHRINK * position_sigma, left_pixels, _MODEL_PIXELS)
        if max(np.abs(step / one_pixel).max(), previous - position_sigma) < _SETTLED_PIXELS:
            break

    probes = _PROBE_PIXELS * one_pixel
    before = np.array([linearised(values - probe, position_sigma).right_side for probe in np.diag(probes)])
    after = np.array([linearised(values + probe, position_sigma).right_side for probe in np.diag(probes)])
    slopes = (before - after) / (2 * probes[:, np.newaxis])
    now = linearised(values, position_sigma)
    weighted = now.weight[:, np.newaxis] * now.jacobian
    return ShorelineFit(
        values=values,
        normal_matrix=_by_site(weighted[:, :, np.newaxis] * now.jacobian[:, np.newaxis], coast.site),
        right_side=_by_site(weighted * now.residual[:, np.newaxis], coast.site),
        prior=prior,
        hessian=(slopes + slopes.T) / 2 + prior,
        information=_by_site(now.weight * now.per_km**2, coast.site),
        windows=np.unique(coast.window),
        coast_km=coast.sampling * float(np.sum((now.weight > 0) * now.per_km * size_km.prod(axis=1))),
        residual_km=now.rms_distance(now.per_km),
        residual_pixels=now.rms_distance(now.per_pixel),
        shift_pixels=float(np.sqrt(((coast.design @ values[:-1]) ** 2).sum(axis=1).mean())),
    )


def _shoreline_around(coast: _CoastalPixels, is_land: IsLand) -> np.ndarray:
    """Return (pixel, offset in rows, offset in columns): 1 on land and 0 at sea."""
    offsets = np.stack(np.meshgrid(_OFFSETS, _OFFSETS, indexing="ij")).reshape(2, -1)
    place, steps = coast.place.astype(np.float32)[..., np.newaxis], coast.steps.astype(np.float32)
    parts = (slice(start, start + _PIXELS_AT_ONCE) for start in range(0, len(place), _PIXELS_AT_ONCE))
    land = np.concatenate([land_at(place[part] + steps[part] @ offsets, is_land) for part in parts])
    return land.reshape(-1, len(_OFFSETS), len(_OFFSETS))


def _land_fraction(shoreline: np.ndarray, shift: np.ndarray, footprint: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the land fraction under Gaussian footprints at (pixel, 2) shifts, and its gradient per pixel of shift."""
    centre = shift.clip(-_MAX_SHIFT, _MAX_SHIFT).astype(np.float32)[..., np.newaxis]
    weight = np.exp(-0.5 * np.minimum(((_OFFSETS - centre) / footprint) ** 2, 50))
    weight /= weight.sum(axis=2, keepdims=True)
    slope = weight * (_OFFSETS - (weight @ _OFFSETS)[..., np.newaxis]) / footprint**2
    both = np.stack([weight, slope], axis=2)
    sums = both[:, 0] @ shoreline @ both[:, 1].transpose(0, 2, 1)
    gradient = np.column_stack([sums[:, 1, 0], sums[:, 0, 1]])
    return sums[:, 0, 0], gradient * (np.abs(shift) < _MAX_SHIFT).all(axis=1, keepdims=True)


def _weights(residual: np.ndarray, variance: np.ndarray, site: np.ndarray) -> np.ndarray:
    """Return Tukey's weights over the variance, lowered throughout a site whose pixels fit badly."""
    squared = np.minimum(residual**2 / variance, _CUTOFF**2)
    misfit = np.bincount(site, squared) / np.maximum(np.bincount(site), 1)
    return (1 - squared / _CUTOFF**2) ** 2 / variance / np.maximum(misfit[site], 1)


def _by_site(values: np.ndarray, site: np.ndarray) -> np.ndarray:
    sums = np.zeros((site.max() + 1, *values.shape[1:]))
    np.add.at(sums, site, values)
    return sums
