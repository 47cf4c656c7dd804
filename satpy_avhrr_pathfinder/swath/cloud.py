"""The datasets ``cloud_mask`` and ``cloud_tests``. They rest on the Pathfinder calibration, whatever else is loaded."""

import operator
from collections.abc import Mapping
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
import xarray as xr

from ..calibration.coefficients import pathfinder_recipe
from ..cloud.screen import Optics, ScreenInput, cloud_attributes, in_pieces, month_of, optics_of
from ..graphs import chunk
from ..platforms import THERMAL_CHANNELS
from ..sphere import dot, length, to_vectors
from ..uncertainty.budget import line_uncertainty
from ..uncertainty.propagation import INDEPENDENT, ThermalResponse
from .arrays import Swath
from .granule import Granule
from .merge import Block

CLOUD_DATASETS = ("cloud_mask", "cloud_tests")
#: A file's noise is measured once, and kept for as long as the file is open.
_NOISE: WeakKeyDictionary[Granule, dict[str, np.ndarray]] = WeakKeyDictionary()


@dataclass(frozen=True)
class _BlockLines:
    """What the screen needs of each line of a block."""

    channels: tuple[str, ...]
    noise: Mapping[str, np.ndarray]
    month: np.ndarray
    sun: np.ndarray  #: (line, xyz): its direction
    satellite: np.ndarray  #: (line, xyz): its position in Earth radii
    optics: Optics


def cloud_dataset(swath: Swath, name: str) -> xr.DataArray:
    """Return one of ``CLOUD_DATASETS`` as a lazy image. If both are computed together, the tests run once."""
    platform = swath.granules[0].file.platform
    channels = {channel: swath.calibrated(pathfinder_recipe(channel)) for channel in platform.channels}

    def call(index: int, block: Block) -> tuple:
        file, located, lines = block.granule.file, block.granule.geolocation, block.lines
        used = tuple(item for item in channels if item == "4" or file.lines.switched_on(item)[lines].any())
        noise = {channel: values[lines, np.newaxis] for channel, values in _noise(block.granule).items()}
        month = month_of(located.time[lines, np.newaxis])
        table = _BlockLines(used, noise, month, located.sun(lines), located.satellite(lines), optics_of(platform))
        images = (*swath.positions, *(channels[channel] for channel in used))
        return _screen_block, table, *(chunk(image, index, 0) for image in images)

    both = swath.layer("cloud_screen", call, *swath.positions, *channels.values())
    item = CLOUD_DATASETS.index(name)
    dtype = (np.uint8, np.int16)[item]
    image = swath.image(name, lambda index, _: (operator.getitem, both.result(index), item), both, dtype=dtype)
    return xr.DataArray(image, dims=("y", "x"), attrs=cloud_attributes(name))


def _noise(granule: Granule) -> dict[str, np.ndarray]:
    """Return the noise of a pixel's radiance on each line, as the views of space and of the ICT show it."""
    if granule not in _NOISE:
        noise = dict.fromkeys(THERMAL_CHANNELS, np.full(len(granule.file.lines), np.nan, dtype=np.float32))
        for channel in noise.keys() & granule.file.channels:
            terms = line_uncertainty(granule.calibration, channel, granule.file.layout.bits)
            if isinstance(terms.response, ThermalResponse):
                noise[channel] = (np.sqrt(terms.parts[INDEPENDENT].earth) * terms.response.space_slope).astype("f4")
        _NOISE[granule] = noise
    return _NOISE[granule]


def _screen_block(
    table: _BlockLines, longitude_deg: np.ndarray, latitude_deg: np.ndarray, *images: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The cosines come straight from the vectors, which costs a fraction of what the five angles do."""

    def piece(lines: slice) -> ScreenInput:
        up, sun = to_vectors(longitude_deg[lines], latitude_deg[lines]), table.sun[lines, :, np.newaxis]
        sight = table.satellite[lines, :, np.newaxis] - up
        distance = length(sight)
        return ScreenInput(
            channels={channel: image[lines] for channel, image in zip(table.channels, images, strict=True)},
            noise={channel: values[lines] for channel, values in table.noise.items()},
            longitude_deg=longitude_deg[lines],
            latitude_deg=latitude_deg[lines],
            month=table.month[lines],
            sun=dot(up, sun),
            view=dot(up, sight) / distance,
            phase=dot(sight, sun) / distance,
            optics=table.optics,
        )

    return in_pieces(longitude_deg.shape, piece)
