"""The satpy reader ``avhrr_l1b_pathfinder``."""

import logging
import os
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import xarray as xr
from satpy import DataID, DataQuery, Scene
from satpy.coords import add_crs_xy_coords
from satpy.dataset import create_filtered_query, get_key
from satpy.dataset.data_dict import DatasetDict
from satpy.readers.core.config import configs_for_reader
from satpy.readers.core.file_handlers import BaseFileHandler
from satpy.readers.core.yaml_reader import FileYAMLReader, load_yaml_configs

from ..geolocation.locate import true_times
from ..level1b.file import Level1bFile, open_level1b
from ..level1b.source import COMPANION_SUFFIXES, level1b_path
from ..resample.scans import TrackScans, Window
from ..resample.swath_definition import AvhrrSwathDefinition
from ..swath.arrays import Swath
from ..swath.granule import assemble, check_compatible
from ..swath.options import Options, check_options
from ..threads import in_threads
from .catalogue import listed_names, loadable_names
from .compatibility import from_pygac_options
from .data_ids import PATHFINDER_LEVEL, ReadyKeys
from .datasets import CORRECTIONS, make_dataset
from .second_load import warn_if_channel_is_hidden, warn_if_composite_is_kept

READER_NAME = "avhrr_l1b_pathfinder"
logger = logging.getLogger(__name__)


class Level1bFileHandler(BaseFileHandler):
    """One AVHRR Level 1b file."""

    def __init__(self, filename: Any, filename_info: dict, filetype_info: dict, options: Options) -> None:
        super().__init__(filename, filename_info, filetype_info)
        self.file, self.options = open_level1b(filename), options
        options.check_start_line(self.file.source.name, len(self.file.lines))
        self._start, self._end = true_times(self.file, options.geolocation(self.file.platform))[[0, -1]].tolist()

    @property
    def start_time(self) -> datetime:
        return self._start

    @property
    def end_time(self) -> datetime:
        return self._end

    @property
    def sensor_names(self) -> set[str]:
        return {self.file.platform.sensor}


class PathfinderReader(FileYAMLReader):
    """Loads from all of a Scene's files at once, where satpy would stack them with their overlaps."""

    default_options: ClassVar[dict[str, Any]] = {}

    def __init__(self, config_dict: dict, _any_name: bool = False, **kwargs: Any) -> None:
        settings = config_dict["reader"]
        settings["data_identification_keys"] = ReadyKeys(settings["data_identification_keys"])
        super().__init__(config_dict, **kwargs)
        self._any_name = _any_name
        self._loadable_names: set[str] = set()

    def select_files_from_directory(self, directory: Any = None, fs: Any = None) -> set:
        found = super().select_files_from_directory(directory, fs)
        return {name for name in found if not name.lower().endswith(COMPANION_SUFFIXES)}

    def select_files_from_pathnames(self, filenames: Iterable) -> list:
        return list(filenames) if self._any_name else super().select_files_from_pathnames(filenames)

    def filter_filenames_by_info(self, filename_items: Iterable) -> Iterator:
        for filename, info in filename_items:
            if "end_time" in info and info["end_time"] < info["start_time"]:  # a name's end has no date
                end = datetime.combine(info["start_time"].date(), info["end_time"].time())
                info["end_time"] = end + timedelta(days=end < info["start_time"])
            yield from super().filter_filenames_by_info([(filename, info)])

    def create_filehandlers(self, filenames: Iterable, fh_kwargs: dict | None = None) -> dict:
        given = self.default_options | {key: value for key, value in (fh_kwargs or {}).items() if key != "_any_name"}
        filenames = sorted(set(filenames), key=str)
        if given.get("compatibility") == "pygac":
            given = from_pygac_options(given, filenames)
        options = check_options(given)
        [(file_type, type_info)] = self.config["file_types"].items()
        named = dict(self.filename_items_for_filetype(set(filenames), type_info))
        wanted = dict(self.filter_filenames_by_info(named.items())) if self.filter_filenames else named
        chosen = [name for name in filenames if name in wanted or name not in named]

        def handler(name: Any) -> Level1bFileHandler:
            return Level1bFileHandler(name, named.get(name, {}), type_info, options)

        # The members of one tar file share a stream, which threads cannot.
        are_paths = all(isinstance(name, str | Path) for name in chosen)
        created = in_threads(handler, chosen) if are_paths else [handler(name) for name in chosen]
        created = list(self.filter_fh_by_metadata(created))
        self.info["filenames"].extend(filenames)
        if handlers := sorted(self.file_handlers.get(file_type, []) + created, key=lambda item: item.start_time):
            check_compatible([handler.file for handler in handlers])
            self.file_handlers[file_type] = handlers
            self.update_ds_ids_from_file_handlers()
            self.__dict__.pop("_swath", None)
            self.__dict__.pop("_area", None)
        return {file_type: created} if created else {}

    @property
    def _handlers(self) -> list[Level1bFileHandler]:
        return [handler for handlers in self.file_handlers.values() for handler in handlers]

    @property
    def files(self) -> list[Level1bFile]:
        """The opened files, in order of time."""
        return [handler.file for handler in self._handlers]

    @property
    def options(self) -> Options:
        return self._handlers[0].options

    @property
    def _corrects_everything(self) -> bool:
        return all(handler.options.calib_mode == PATHFINDER_LEVEL for handler in self._handlers[:1])

    def update_ds_ids_from_file_handlers(self) -> None:
        """Absent channels stay known, so that a load of all seven names skips them instead of failing."""
        files = self.files
        resolution_m = 4000 if files[0].layout.gac else 1050
        described = [info | {"resolution": resolution_m} for info in self.all_ids.values()]
        self.all_ids = {DataID(self._id_keys, **info): info for info in described}
        names = set(self.all_dataset_names)
        self._loadable_names = loadable_names(names, files)
        listed = listed_names(names, files, self.options)
        self.available_ids = {key: info for key, info in self.all_ids.items() if key["name"] in listed}

    def get_dataset_key(self, key: Any, available_only: bool = False, **kwargs: Any) -> Any:
        """Answer also for the Pathfinder modifiers: satpy might else put them off until the counts are out of reach."""
        query = create_filtered_query(key, None)
        modifiers = query.get("modifiers")
        try:
            if not (modifiers and CORRECTIONS.issuperset(modifiers)):
                return self._find(query, available_only, **kwargs)
            unmodified = DataQuery.from_dict(query.to_dict() | {"modifiers": ()})
            matches = self._find(unmodified, available_only, num_results=0, best=False)
            # DataID._replace would give a key that cannot be pickled.
            modified = [DataID(self._id_keys, **{**match, "modifiers": modifiers}) for match in matches]
            return get_key(query, modified, **kwargs)
        except KeyError:
            if query.get("name") not in self.all_dataset_names and not self._corrects_everything:
                warn_if_composite_is_kept(query)
            raise

    def _find(self, query: DataQuery, available_only: bool, **kwargs: Any) -> Any:
        """Prefer the files' own channels even if they are off, since 3 and 3b share a wavelength."""
        if available_only:
            return get_key(query, self.available_ids, **kwargs)
        matches = query.filter_dataids(self.all_ids)
        loadable = [match for match in matches if match["name"] in self._loadable_names]
        return get_key(query, loadable or matches, **kwargs)

    @cached_property
    def _swath(self) -> Swath:
        swath = Swath(assemble(self.files, self.options))
        for granule in swath.granules:
            granule.warn()
        return swath

    def _dataset(self, data_id: DataID) -> xr.DataArray:
        info = self.all_ids[data_id._replace(modifiers=())]
        dataset = make_dataset(self._swath, info | {"modifiers": data_id["modifiers"]})
        dataset.attrs.update(data_id.to_dict(), reader=self.name, ancillary_variables=[])
        return dataset

    @cached_property
    def _area(self) -> AvhrrSwathDefinition:
        longitude, latitude = (self._dataset(self.get_dataset_key(name)) for name in ("longitude", "latitude"))
        return swath_definition(self._swath, longitude, latitude)

    def load(self, dataset_keys: Iterable, previous_datasets: Any = None, **kwargs: Any) -> DatasetDict:
        if kwargs:
            raise TypeError(f"load takes no {', '.join(kwargs)}: pass the reader's options as Scene(reader_kwargs=...)")
        datasets = DatasetDict()
        for key in dataset_keys:
            data_id = key if isinstance(key, DataID) else self.get_dataset_key(key)
            if data_id["name"] not in self._loadable_names:
                logger.info("The files have no %s", data_id["name"])
                continue
            dataset = self._dataset(data_id)
            if "coordinates" in dataset.attrs:
                dataset.attrs["area"] = self._area
                dataset = add_crs_xy_coords(dataset, self._area)
            datasets[data_id] = dataset
        if not self._corrects_everything:
            for name in sorted(set(datasets.keys(names=True))):
                warn_if_channel_is_hidden(name)
        return datasets


class GaclacReader(PathfinderReader):
    """The same reader under the name of satpy's pygac reader, of whose configuration it keeps only that name."""

    default_options: ClassVar[dict[str, Any]] = {"compatibility": "pygac"}

    def __init__(self, config_dict: dict, **kwargs: Any) -> None:
        [config_files] = configs_for_reader(READER_NAME)
        own_config = load_yaml_configs(*config_files)
        own_config["reader"]["name"] = config_dict["reader"]["name"]
        super().__init__(own_config, **kwargs)


def opened_files(scene: Scene) -> list[Level1bFile]:
    """Return the files behind a Scene from ``open_scene``, so that their tables need not be read again."""
    return scene._readers[READER_NAME].files


def open_scene(paths: Any, **reader_kwargs: Any) -> Scene:
    """Open one or more Level 1b files as a satpy Scene, whatever their names.

    It is ``Scene(paths, reader="avhrr_l1b_pathfinder", reader_kwargs=...)``, except that satpy's Scene passes over
    a file whose name it does not know. No pixel is read until a dataset is computed.

    Parameters
    ----------
    paths : path or satpy FSFile, or an iterable of them
        Files of one satellite and one resolution, plain or compressed. They are joined in order of time, and a scan
        that two of them hold is kept once.
    calib_mode : {"nominal", "pathfinder"}, default "nominal"
        Whether a plain load gives NOAA's own calibration or the one with every correction.
    solar_coefficients : {"patmosx_2023", "patmosx_2017", "rao_chen"}, default "patmosx_2023"
        The set of slopes for the solar channels.
    coefficients : path, mapping or list of them, optional
        Constants that replace the tabulated ones.
    gain_cutoff_minutes : float, default 15
        Changes of the thermal gain with a shorter period are smoothed away. 0 switches the smoothing off.
    adjust_clock_drift : bool, default True
        Whether times and positions are corrected for the error of the satellite's clock.
    navigation : {"file", "shoreline"}, default "file"
        Whether positions are the file's own or are fitted to the coasts in the image.
    start_line, end_line : int, optional
        The first and the last line to keep of each file, counted from 0 after stripping. An end of 0 is the last.
    strip_invalid_coords : bool, default True
        Whether the lines without a position at each file's ends are left out.
    compatibility : {None, "pygac"}, default None
        "pygac" gives every correction, with the attributes and platform names of satpy's pygac reader.

    Returns
    -------
    satpy.Scene
        With nothing loaded. ``load(names, calibration="pathfinder")`` gives corrected reflectance in per cent and
        brightness temperature in kelvin.

    Raises
    ------
    Level1bError
        If a file is not AVHRR Level 1b, or the files are of different satellites or resolutions.
    TypeError
        If an option's name is unknown.
    ValueError
        If an option's value is not allowed.

    Examples
    --------
    >>> scn = open_scene("orbit.l1b.gz", end_line=999)  # doctest: +SKIP
    >>> scn.load(["4", "overview"], calibration="pathfinder")  # doctest: +SKIP
    """
    files = [level1b_path(path) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
    return Scene(filenames=files, reader=READER_NAME, reader_kwargs={**reader_kwargs, "_any_name": True})


def swath_definition(swath: Swath, longitude: xr.DataArray, latitude: xr.DataArray) -> AvhrrSwathDefinition:
    """Return the geometry that resamplers work from."""
    parts = [(block.granule.geolocation.track, block.granule.geolocation.scan, block.lines) for block in swath.blocks]
    scans = TrackScans(parts, swath.time, swath.granules[0].file.period_s)
    return AvhrrSwathDefinition(longitude, latitude, window=Window.whole(scans))
