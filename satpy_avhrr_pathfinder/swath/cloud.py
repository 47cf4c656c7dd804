"""The datasets ``cloud_mask`` and ``cloud_tests``. They rest on the Pathfinder calibration, whatever else is loaded."""

import operator
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ..calibration.coefficients import pathfinder_recipe
from ..cloud.screen import CLOUD_DATASETS, Optics, ScreenInput, cloud_attributes, in_pieces, month_of, optics_of
from ..graphs import chunk
from ..platforms import THERMAL_CHANNELS
from ..sphere import dot, length
from .arrays import Swath
from .merge import Block


@dataclass(frozen=True)
class _BlockLines:
    """What the screen needs of each line of a block."""

    channels: tuple[str, ...]
    noise: Mapping[str, float]
    month: np.ndarray
    polynomials: np.ndarray  #: (line, xyz, term): the vertical along each line, not of unit length
    terms: np.ndarray  #: (term, pixel): the values of their terms
    sun: np.ndarray  #: (line, xyz): its direction
    satellite: np.ndarray  #: (line, xyz): its position in Earth radii
    optics: Optics


def cloud_dataset(swath: Swath, name: str) -> xr.DataArray:
    """Return one of ``CLOUD_DATASETS`` as a lazy image. If both are computed together, the tests run once."""
    platform = swath.granules[0].file.platform
    channels = {channel: swath.calibrated(pathfinder_recipe(channel)) for channel in platform.channels}
    thermal = [channel for channel in channels if channel in THERMAL_CHANNELS]
    noise = {granule: {item: swath.radiance_noise(granule, item) for item in thermal} for granule in swath.granules}

    def call(index: int, block: Block) -> tuple:
        file, located, lines = block.granule.file, block.granule.geolocation, block.lines
        used = tuple(item for item in channels if item == "4" or file.lines.switched_on(item)[lines].any())
        month = month_of(located.time[lines, np.newaxis])
        track = located.track.coefficients[lines], located.scan.at_pixels
        bodies = located.sun(lines), located.satellite(lines)
        table = _BlockLines(used, noise[block.granule], month, *track, *bodies, optics_of(platform))
        images = (*swath.positions, *(channels[channel] for channel in used))
        return _screen_block, table, *(chunk(image, index, 0) for image in images)

    both = swath.layer("cloud_screen", call, *swath.positions, *channels.values())
    item = CLOUD_DATASETS.index(name)
    dtype = (np.uint8, np.int16)[item]
    image = swath.image(name, lambda index, _: (operator.getitem, both.result(index), item), both, dtype=dtype)
    return xr.DataArray(image, dims=("y", "x"), attrs=cloud_attributes(name))


def _screen_block(
    table: _BlockLines, longitude_deg: np.ndarray, latitude_deg: np.ndarray, *images: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The cosines come straight from the track, which costs a fraction of what the five angles do."""
    bodies = np.stack([table.sun, table.satellite], axis=1)
    polynomials = np.concatenate([table.polynomials, bodies @ table.polynomials], axis=1)
    radius_squared, towards_sun = (dot(table.satellite, body)[:, np.newaxis] for body in (table.satellite, table.sun))

    def piece(lines: slice) -> ScreenInput:
        parts = polynomials[lines] @ table.terms
        sun, height = np.moveaxis(parts[:, 3:], 1, 0) / length(parts[:, :3])  # both bodies along the vertical
        distance = np.sqrt(radius_squared[lines] + 1 - 2 * height)
        return ScreenInput(
            channels={channel: image[lines] for channel, image in zip(table.channels, images, strict=True)},
            noise=table.noise,
            longitude_deg=longitude_deg[lines],
            latitude_deg=latitude_deg[lines],
            month=table.month[lines],
            sun=sun,
            view=(height - 1) / distance,
            phase=(towards_sun[lines] - sun) / distance,
            optics=table.optics,
        )

    return in_pieces(longitude_deg.shape, piece)
