"""The datasets of uncertainty. Nothing here runs, and no noise is measured, until one of them is loaded."""

from weakref import WeakKeyDictionary

import dask.array as da
import xarray as xr

from ..calibration.coefficients import pathfinder_recipe
from ..graphs import chunk
from ..platforms import SOLAR_CHANNELS, TEMPERATURE_3, internal_name
from ..uncertainty.budget import LineUncertainty, line_uncertainty
from ..uncertainty.propagation import COMMON, INDEPENDENT, STRUCTURED, pixel_uncertainty
from . import pixels
from .arrays import Swath
from .granule import Granule
from .merge import Block

#: The first word of these datasets' names. The part follows, unless it is the total, and then the channel.
UNCERTAINTY = "uncertainty"
_ERRORS = {
    None: ("all errors", "The independent, structured and common parts in quadrature."),
    INDEPENDENT: ("independent errors", "They differ from pixel to pixel: a mean of n pixels has 1/sqrt(n) of it."),
    STRUCTURED: ("structured errors", "A scan line and those within minutes of it share them."),
    COMMON: ("common errors", "The whole file and other files of the instrument share them: they do not average out."),
}
#: A channel's four datasets need the same terms, which are kept for as long as its file is open.
_TERMS: WeakKeyDictionary[Granule, dict[str, LineUncertainty]] = WeakKeyDictionary()


def uncertainty_dataset(swath: Swath, name: str) -> xr.DataArray:
    """Return ``uncertainty_N``, or one of its parts such as ``uncertainty_common_N``, as a lazy image."""
    _, *words, label = name.replace(TEMPERATURE_3, "3").split("_")
    part = words[0] if words else None
    return xr.DataArray(_lazy(swath, internal_name(label), part), dims=("y", "x"), attrs=_attributes(label, part))


def _lazy(swath: Swath, channel: str, part: str | None) -> da.Array:
    """Return one part of a channel's uncertainty. It shares its tasks with the corrected channel."""
    values = swath.calibrated(pathfinder_recipe(channel))

    def unless_saturated(index: int, block: Block) -> tuple:
        """Return the task that masks saturated pixels, whose error is unknown."""
        layout = block.granule.file.layout
        return pixels.unless_saturated, chunk(values, index, 0), swath.records.result(index), layout, channel

    measured = swath.layer(f"unsaturated_{channel}", unless_saturated, values, swath.records)
    terms = {granule: _terms(granule, channel) for granule in swath.granules}
    variances = {granule: item.variances(part) for granule, item in terms.items()}

    def call(index: int, block: Block) -> tuple:
        response = terms[block.granule].response.take(block.lines)
        of_block = variances[block.granule].take(block.lines)
        return pixel_uncertainty, measured.result(index), response, of_block

    return swath.image(f"{UNCERTAINTY}_{channel}", call, measured, variant=part)


def _terms(granule: Granule, channel: str) -> LineUncertainty:
    known = _TERMS.setdefault(granule, {})
    if channel not in known:
        known[channel] = line_uncertainty(granule.calibration, channel, granule.file.layout.bits)
    return known[channel]


def _attributes(label: str, part: str | None) -> dict[str, str]:
    """Return the CF attributes. Only the total has a standard name, since ``standard_error`` means all errors."""
    if internal_name(label) in SOLAR_CHANNELS:
        quantity, standard_name, units = "reflectance", "toa_bidirectional_reflectance", {"units": "%"}
    else:
        quantity, standard_name = "brightness temperature", "toa_brightness_temperature"
        units = {"units": "K", "units_metadata": "temperature: difference"}
    errors, comment = _ERRORS[part]
    long_name = f"Standard uncertainty of the Pathfinder {quantity} of channel {label} from {errors}"
    attributes = {"long_name": long_name, "comment": comment, **units}
    return attributes if part else attributes | {"standard_name": f"{standard_name} standard_error"}
