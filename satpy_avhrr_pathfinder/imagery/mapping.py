"""Take Level 1b files to one computed map for each dataset, and say why if a map would be blank."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from pyresample.geometry import AreaDefinition
from satpy import Scene

from ..errors import Level1bWarning
from ..level1b.lines import SLOT_3A, SLOT_3B
from ..platforms import SLOTS, internal_name
from ..plugin.datasets import declined_options
from ..plugin.reader import open_scene
from ..resample.named_areas import AreaChoice
from .drawable import find_offers
from .inputs import InputsResampler
from .origin import describe_origin

#: It has a value wherever the swath has a position, so it shows where the swath lies, and whether it is night there.
_SUN = "solar_zenith_angle"
_SUNSET_DEG = 89
#: A solar channel that stays below this reflectance shows nothing but noise.
_BLACK_PERCENT = 1.0
#: A composite of this many inputs is made after resampling, since a mosaic has a tenth as many cells as it has pixels.
_MANY_INPUTS = 3
#: A composite of both of these has a gap in one input on every line, so it has to be made before resampling.
_NEVER_ON_TOGETHER = {"3a", "3b"}
_SELECTOR_VALUES = {"3b": SLOT_3B, "3a": SLOT_3A}


@dataclass(frozen=True)
class MapRequest:
    """How files are to become maps."""

    choose_area: AreaChoice
    options: Mapping[str, Any]  #: the reader's
    overlap: str = "nadir"
    node: str | None = None
    difference: bool = False  #: Pathfinder minus delivered


@dataclass(frozen=True)
class Map:
    """A dataset on its grid, held in memory."""

    dataset: xr.DataArray
    channels: tuple[str, ...]  #: those that it is made from
    origin: dict[str, str]  #: what a saved file is to record
    is_difference: bool  #: Pathfinder minus delivered
    remarks: tuple[str, ...] = ()  #: what the user should know about it


class Mapper:
    """The swath of one or more files, with the grid that was chosen for it.

    Parameters
    ----------
    paths
        Level 1b files of one platform.
    request
        The area, the reader's options, and the choice among passes.

    Raises
    ------
    ValueError
        If the files cannot be read, or do not suit the area.
    """

    def __init__(self, paths: Sequence[str], request: MapRequest) -> None:
        self._paths, self._request = paths, request
        self._scene = open_scene(paths, **request.options)
        self._scene.load([_SUN])
        self._sun = self._scene[_SUN]
        self.area: AreaDefinition | None = request.choose_area(self._scene)
        self._resampler = None if self.area is None else InputsResampler(self._sun.attrs["area"], self.area)
        if request.difference:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", Level1bWarning)  # the first Scene has given it
                self._delivered = open_scene(paths, **{**request.options, "calib_mode": "nominal"})
                self._delivered.load([_SUN])

    @property
    def attributes(self) -> Mapping[str, Any]:
        """The attributes that all of the swath's datasets share, such as its platform and times."""
        return self._sun.attrs

    def make(self, name: str) -> Map:
        """Return the map of a dataset or a composite. Raise ``ValueError``, with the reason, if it is blank."""
        inputs = _load_inputs(self._scene, name)
        channels = {item.attrs["name"]: item for item in inputs if internal_name(item.attrs["name"]) in SLOTS}
        if switched_off := channels.keys() - set(self._scene.available_dataset_names()):
            raise ValueError(f"{name} would be blank: {_why_no_values(min(switched_off))} throughout")
        if self._request.difference:
            dataset = self._resampled(self._difference(name, bool(channels)))
        elif self._resampler is None or len(inputs) < _MANY_INPUTS or channels.keys() >= _NEVER_ON_TOGETHER:
            dataset = self._resampled(_generated(self._scene, name))
        else:
            dataset = self._composed_on_map(name, inputs, self._resampler)
        dataset = dataset.persist()

        highest = float(da.nanmax(dataset.data).compute())
        if np.isnan(highest) or _is_transparent(dataset):
            raise ValueError(f"{name} would be blank: {self._why_blank(channels)}")
        is_black = name in channels and dataset.attrs["units"] == "%" and highest < _BLACK_PERCENT
        remarks = declined_options(channels.values())
        if is_black and self._is_night():
            remarks.append(f"{name} is black, because it is night there")
        origin = describe_origin(name, self.attributes, channels, self._paths, self._calibration(name))
        if self.area is not None:
            origin |= {"overlap": self._request.overlap, "node": self._request.node or "both"}
        return Map(dataset, tuple(sorted(channels)), origin, self._request.difference, tuple(remarks))

    def times_shown(self, made: Map) -> tuple[datetime, datetime]:
        """Return the times of the first and the last scan line that give the map a value."""
        time = self._sun["acq_time"].values
        seconds = ((time - time[0]) / np.timedelta64(1, "s")).astype(np.float32)
        if len(needed := _NEVER_ON_TOGETHER.intersection(made.channels)) == 1:
            self._scene.load(["channel_3_select"])
            seconds[self._scene["channel_3_select"].values != _SELECTOR_VALUES[needed.pop()]] = np.nan
        lines = da.from_array(seconds[:, np.newaxis], (self._sun.data.chunks[0], 1))
        image = da.broadcast_to(lines, self._sun.shape, self._sun.data.chunks)
        shown = self._resampled(self._sun.copy(data=image)).data
        has_value = made.dataset.notnull().data.reshape(-1, *shown.shape).any(axis=0)
        shown = da.where(has_value, shown, np.nan)
        first, last = da.compute(da.nanmin(shown), da.nanmax(shown))
        start = time[0].astype("datetime64[ms]").item()
        return start + timedelta(seconds=float(first)), start + timedelta(seconds=float(last))

    def _calibration(self, name: str) -> str:
        if name.startswith("uncertainty"):  # there is none of the delivered calibration
            return "pathfinder"
        return "pathfinder minus nominal" if self._request.difference else self._request.options["calib_mode"]

    def _resampled(self, dataset: xr.DataArray, any_node: bool = False) -> xr.DataArray:
        if self._resampler is None:
            return dataset
        node = None if any_node else self._request.node
        return self._resampler.resample(dataset, overlap=self._request.overlap, node=node)

    def _composed_on_map(self, name: str, inputs: Sequence[xr.DataArray], resampler: InputsResampler) -> xr.DataArray:
        is_solar = [dataset.attrs.get("units") == "%" for dataset in inputs]
        prefers_day = any(is_solar) and self._request.overlap == "nadir" and len(self._paths) > 1
        is_needed = [not (solar and name == "day_night") for solar in is_solar]
        sun = self._sun if prefers_day else None
        mapped = resampler.together(inputs, is_needed, sun, self._request.overlap, self._request.node)

        scene = self._scene.copy()
        for index, dataset in enumerate(inputs):
            scene[dataset.attrs["_satpy_id"]] = mapped[index].assign_attrs(dataset.attrs, area=self.area)
        return _generated(scene, name)

    def _difference(self, name: str, has_channels: bool) -> xr.DataArray:
        corrected = _generated(self._scene, name)
        if corrected.ndim != 2 or not has_channels:
            raise ValueError(f"{name} has no difference to show. Choose a channel, ndvi or split_window_difference")
        _load_inputs(self._delivered, name)
        return corrected.copy(data=corrected.data - _generated(self._delivered, name).data)

    def _is_night(self) -> bool:
        return bool(self._resampled(self._sun).min() > _SUNSET_DEG)

    def _why_blank(self, channels: Mapping[str, xr.DataArray]) -> str:
        if self.area is not None and _is_blank(self._resampled(self._sun)):
            place = self.area.area_id
            if self._request.node and not _is_blank(self._resampled(self._sun, any_node=True)):
                return f"no {self._request.node} pass crosses the area {place}"
            return f"the swath misses the area {place}"
        where = "throughout" if self.area is None else "over this area"
        for channel, dataset in channels.items():
            if _is_blank(self._resampled(dataset)):
                return f"{_why_no_values(channel)} {where}"
        if any(dataset.attrs["units"] == "%" for dataset in channels.values()) and self._is_night():
            return f"it needs sunlight, and it is night {where}"
        return "no pixel has all that it needs. The command info says what is wrong with a file"


def _is_blank(dataset: xr.DataArray) -> bool:
    return bool(dataset.isnull().all())


def _is_transparent(dataset: xr.DataArray) -> bool:
    return "A" in dataset.coords.get("bands", ()) and not (dataset.sel(bands="A") > 0).any()


def _why_no_values(channel: str) -> str:
    if channel in ("3a", "3b"):
        return f"channel {channel} was switched off, or is masked,"
    return f"channel {channel} is empty or masked"


def _load_inputs(scene: Scene, name: str) -> list[xr.DataArray]:
    """Clear the Scene, load what a dataset is made from, and return that."""
    for data_id in scene.missing_datasets:  # satpy can forget a wish only once it is met
        scene[data_id] = xr.DataArray()
    for data_id in list(scene.keys()):
        del scene[data_id]
    try:
        scene.load([name], generate=False)
    except KeyError:
        raise _not_offered(scene, name) from None
    inputs = list(scene)
    if not inputs or any("area" not in dataset.attrs for dataset in inputs):
        raise _not_offered(scene, name)
    return inputs


def _not_offered(scene: Scene, name: str) -> ValueError:
    offers = [offer for offer in find_offers(scene).names if not offer.startswith("uncertainty")]
    return ValueError(f"{name} cannot be made from it. It offers: {', '.join(offers)}, and more that info lists")


def _generated(scene: Scene, name: str) -> xr.DataArray:
    try:
        scene.generate_possible_composites(unload=False)
    except ImportError as error:
        if "pyspectral" not in str(error):
            raise
        raise ImportError(f"{name} needs pyspectral, which downloads its own tables: pip install pyspectral") from None
    if name not in scene:
        raise ValueError(f"{name} cannot be made from it. The command info lists what can be drawn")
    return scene[name]
