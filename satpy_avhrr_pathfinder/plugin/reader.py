"""The satpy reader ``avhrr_l1b_pathfinder``."""

import logging
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import satpy
import xarray as xr
from satpy import DataID, DataQuery
from satpy.area import get_area_def
from satpy.coords import add_crs_xy_coords
from satpy.dataset import create_filtered_query, get_key
from satpy.dataset.data_dict import DatasetDict
from satpy.readers.core.config import configs_for_reader
from satpy.readers.core.file_handlers import BaseFileHandler
from satpy.readers.core.remote import FSFile
from satpy.readers.core.yaml_reader import FileYAMLReader, load_yaml_configs

from ..errors import Level1bWarning
from ..geolocation.locate import true_times
from ..level1b.file import Level1bFile, open_level1b
from ..level1b.names import read_name
from ..notes import damage_summary
from ..paths import COMPANION_SUFFIXES
from ..platforms import channel_of, platform_named
from ..private_api import watchable_key
from ..resample.swath_definition import AvhrrSwathDefinition, swath_definition
from ..swath.arrays import Swath
from ..swath.granule import assemble, check_compatible
from ..swath.options import Options, check_options
from ..threads import in_threads
from .compatibility import from_pygac_options
from .data_ids import PATHFINDER_LEVEL, ReadyKeys, identification_keys
from .datasets import CORRECTIONS, listed_names, loadable_names, make_dataset
from .second_load import LoadHistory

READER_NAME = "avhrr_l1b_pathfinder"
logger = logging.getLogger(__name__)

_GAC_RESOLUTION_M, _FULL_RESOLUTION_M = 4000, 1050
#: The keywords of ``load`` that satpy's own readers know. A Scene hands them to every reader. None applies here.
_LOAD_KEYWORDS = frozenset({"pad_data", "upper_right_corner", "pressure_levels"})


def reader_options(given: Mapping[str, Any], paths: Sequence[Any] = ()) -> Options:
    """Return the checked options, with satpy's settings as defaults. Only pygac's own options need the ``paths``."""
    given = from_pygac_options(given, paths) if given.get("compatibility") == "pygac" else dict(given)
    if given.get("clip_negative_radiances") is None and satpy.config.get("readers.clip_negative_radiances"):
        given["clip_negative_radiances"] = True
    return check_options(given)


class SwathFile(FSFile):
    """Takes the place of files, to hand a Scene a swath that is open already."""

    def __init__(self, swath: Swath) -> None:
        super().__init__(swath.granules[0].name)
        self.swath = swath


class Level1bFileHandler(BaseFileHandler):
    """One AVHRR Level 1b file, as far as satpy needs it to choose among files."""

    def __init__(self, file: Level1bFile, filename_info: dict, filetype_info: dict, options: Options) -> None:
        super().__init__(file.source.name, filename_info, filetype_info)
        self.file, self.options = file, options
        self.metadata["platform_name"] = file.platform.name

    @cached_property
    def _span(self) -> list[datetime]:
        return true_times(self.file, self.options.geolocation(self.file.platform))[[0, -1]].tolist()

    @property
    def start_time(self) -> datetime:
        return self._span[0]

    @property
    def end_time(self) -> datetime:
        return self._span[1]

    @property
    def sensor_names(self) -> set[str]:
        return {self.file.platform.sensor}


class _Kind(str):
    """What files must share to share a Scene. ``group_files`` also sorts it against None, for other readers' files."""

    def __lt__(self, other: str | None) -> bool:
        return super().__lt__(other or "")

    def __gt__(self, other: str | None) -> bool:
        return super().__gt__(other or "")


class PathfinderReader(FileYAMLReader):
    """Loads from all of a Scene's files at once, where satpy would stack them with their overlaps.

    With satpy's keyword ``filter_filenames=False`` it takes files of any name.
    """

    default_options: ClassVar[dict[str, Any]] = {}
    options: Options

    def __init__(self, config_dict: dict, **kwargs: Any) -> None:
        keys = identification_keys()
        for dataset in config_dict["datasets"].values():
            for level in dataset.get("calibration", {}).keys() - set(keys["calibration"]["enum"]):
                del dataset["calibration"][level]  # this satpy does not have it
        self._keys = config_dict["reader"]["data_identification_keys"] = ReadyKeys(keys)
        super().__init__(config_dict, **kwargs)
        if platform := platform_named(str(self.filter_parameters.get("platform_name"))):
            self.filter_parameters = self.filter_parameters | {"platform_name": platform.name}
        self._loadable_names: set[str] = set()
        self._history = LoadHistory()
        self._warned_of_counts: set[str] = set()

    # Choosing and opening files

    def select_files_from_directory(self, directory: Any = None, fs: Any = None) -> set:
        found = super().select_files_from_directory(directory, fs)
        return {name for name in found if not name.lower().endswith(COMPANION_SUFFIXES)}

    def select_files_from_pathnames(self, filenames: Iterable) -> list:
        return super().select_files_from_pathnames(filenames) if self.filter_filenames else list(filenames)

    @staticmethod
    def filename_items_for_filetype(filenames: Iterable, filetype_info: dict) -> Iterator:
        """Complete what each name says, for ``filter_parameters`` and for the reader's ``group_keys``."""
        for filename, info in FileYAMLReader.filename_items_for_filetype(filenames, filetype_info):
            if "end_time" in info and info["end_time"] < info["start_time"]:  # a name's end has no date
                end = datetime.combine(info["start_time"].date(), info["end_time"].time())
                info["end_time"] = end + timedelta(days=end < info["start_time"])
            if (name := read_name(str(filename))) and name.platform:
                info["platform_name"] = name.platform
            is_gac = ".GHRR." in os.path.basename(filename).upper() or info.get("product_type") == "GAC"
            info["kind"] = _Kind(f"{info.get('platform_name', info['platform_id'])} {'GAC' if is_gac else 'LAC'}")
            yield filename, info

    @staticmethod
    def check_file_covers_area(file_handler: Level1bFileHandler, check_area: Any) -> bool:
        """Return whether a file's swath reaches an area. satpy's own test uses a polygon, which fails for an orbit."""
        area = get_area_def(check_area) if isinstance(check_area, str) else check_area
        swath = Swath(assemble([file_handler.file], replace(file_handler.options, navigation="file")))
        longitude, latitude = (xr.DataArray(part, dims=("y", "x")) for part in swath.positions)
        return swath_definition(swath, longitude, latitude).overlaps(area)

    def create_filehandlers(self, filenames: Iterable, fh_kwargs: dict | None = None) -> dict:
        filenames = sorted(set(filenames), key=str)
        [(file_type, type_info)] = self.config["file_types"].items()
        for name in ("swath", "_area"):
            vars(self).pop(name, None)
        if filenames and isinstance(filenames[0], SwathFile):
            self.swath, self.options = filenames[0].swath, filenames[0].swath.options
            created = [Level1bFileHandler(item.file, {}, type_info, self.options) for item in self.swath.granules]
        else:
            given = {key: value for key, value in (fh_kwargs or {}).items() if key != "filter_filenames"}
            self.options = reader_options(self.default_options | given, filenames)
            created = self._open(filenames, type_info)
        self.info["filenames"].extend(filenames)
        if handlers := sorted(self.file_handlers.get(file_type, []) + created, key=lambda item: item.start_time):
            check_compatible([handler.file for handler in handlers])
            self.file_handlers[file_type] = handlers
            self.update_ds_ids_from_file_handlers()
        return {file_type: created} if created else {}

    def _open(self, filenames: list, type_info: dict) -> list[Level1bFileHandler]:
        """Return a handler for each file that passes the ``filter_parameters``."""
        infos = dict(self.filename_items_for_filetype(set(filenames), type_info))
        if self.filter_filenames:
            filenames = [name for name in filenames if self.metadata_matches(infos.get(name, {}))]

        def handler(name: Any) -> Level1bFileHandler:
            file = open_level1b(name)
            self.options.check_start_line(file.source.name, len(file.lines))
            return Level1bFileHandler(file, infos.get(name, {}), type_info, self.options)

        # The members of one tar file share a stream, which threads cannot.
        are_paths = all(isinstance(name, str | Path) for name in filenames)
        return list(
            self.filter_fh_by_metadata(in_threads(handler, filenames) if are_paths else map(handler, filenames))
        )

    @property
    def files(self) -> list[Level1bFile]:
        """The opened files, in order of time."""
        return [handler.file for handlers in self.file_handlers.values() for handler in handlers]

    @cached_property
    def swath(self) -> Swath:
        """The files' lines, calibrated and located. Asking for it gives the warnings for damaged files."""
        swath = Swath(assemble(self.files, self.options))
        for granule in swath.granules:
            granule.warn()
        return swath

    # Naming datasets

    @property
    def _resolution_m(self) -> int:
        return _GAC_RESOLUTION_M if self.files[0].layout.gac else _FULL_RESOLUTION_M

    @property
    def _stated_resolution_m(self) -> int:
        """pygac's reader states one resolution for all files, and so lets GAC and LAC be blended."""
        return _FULL_RESOLUTION_M if self.options.compatibility == "pygac" else self._resolution_m

    def update_ds_ids_from_file_handlers(self) -> None:
        """List the datasets that the files have. Absent channels stay known, so that a load skips them."""
        resolution = {"resolution": self._stated_resolution_m}
        described = [info | resolution for info in self.all_ids.values()]
        self.all_ids = {DataID(self._keys, **info): info for info in described}
        self._loadable_names = loadable_names(set(self.all_dataset_names), self.files, self.options)
        listed = listed_names(self._loadable_names, self.files, self.options)
        self.available_ids = {key: info for key, info in self.all_ids.items() if key["name"] in listed}

    def get_dataset_key(self, key: Any, available_only: bool = False, **kwargs: Any) -> Any:
        """Answer also for the Pathfinder modifiers: satpy might else put them off until the counts are out of reach."""
        query = create_filtered_query(key, None)
        if self.files and query.get("resolution") == self._resolution_m != self._stated_resolution_m:
            best = self.get_dataset_key(_changed(query, resolution=self._stated_resolution_m), available_only)
            return best if kwargs.get("num_results", 1) == 1 else [best]  # satpy could not choose among several
        modifiers = query.get("modifiers")
        try:
            if not (modifiers and CORRECTIONS.issuperset(modifiers)):
                return self._find(query, available_only, **kwargs)
            matches = self._find(_changed(query, modifiers=()), available_only, num_results=0, best=False)
            return get_key(query, [self._key(match, modifiers) for match in matches], **kwargs)
        except KeyError:
            if not available_only and self._has_two_calibrations:
                self._history.note_query(query, self.all_dataset_names)
            raise

    def _find(self, query: DataQuery, available_only: bool, **kwargs: Any) -> Any:
        """Prefer the files' own channels even if they are off, since 3 and 3b share a wavelength."""
        if available_only:
            return get_key(query, self.available_ids, **kwargs)
        matches = query.filter_dataids(self.all_ids)
        loadable = [match for match in matches if match["name"] in self._loadable_names]
        return get_key(query, loadable or matches, **kwargs)

    def _key(self, data_id: DataID, modifiers: Iterable[str]) -> DataID:
        return DataID(self._keys, **{**data_id, "modifiers": tuple(modifiers)})

    @property
    def _has_two_calibrations(self) -> bool:
        return bool(self.files) and self.options.calib_mode != PATHFINDER_LEVEL

    # Loading

    def load(self, dataset_keys: Iterable, previous_datasets: Any = None, **kwargs: Any) -> DatasetDict:
        if unknown := ", ".join(sorted(kwargs.keys() - _LOAD_KEYWORDS)):
            raise TypeError(f"load takes no {unknown}: pass the reader's options as Scene(reader_kwargs=...)")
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
            datasets[watchable_key(data_id, self._keys)] = dataset
        if self._has_two_calibrations:
            self._history.note_load(list(datasets))
            self._warn_of_lost_counts(datasets)
        return datasets

    def _warn_of_lost_counts(self, keys: Iterable[DataID]) -> None:
        """Warn once for each file whose counts are wanted, but cannot be recovered from its radiances."""
        wanted = [key for key in keys if key.get("calibration") in (PATHFINDER_LEVEL, "counts") or key.get("modifiers")]
        for channel in filter(None, (channel_of(key["name"]) for key in wanted)):
            for granule in self.swath.granules:
                lines = granule.file.lines
                lost = lines.active(channel).any() and not lines.has_counts(channel).any()
                if lost and granule.name not in self._warned_of_counts:
                    self._warned_of_counts.add(granule.name)
                    warnings.warn(
                        damage_summary(granule.name, granule.unrecovered, False), Level1bWarning, stacklevel=2
                    )

    def _dataset(self, data_id: DataID) -> xr.DataArray:
        info = self.all_ids[self._key(data_id, ())]
        dataset = make_dataset(self.swath, info | {"modifiers": data_id["modifiers"]})
        dataset.attrs.update(data_id.to_dict(), reader=self.name, ancillary_variables=[])
        return dataset

    @cached_property
    def _area(self) -> AvhrrSwathDefinition:
        """Resamplers take the size of a pixel from the positions, so these state the true one."""
        positions = (self._dataset(self.get_dataset_key(name)) for name in ("longitude", "latitude"))
        return swath_definition(self.swath, *(part.assign_attrs(resolution=self._resolution_m) for part in positions))


class _StandIn(PathfinderReader):
    """The reader under the name of one of satpy's, of whose configuration it keeps only that name."""

    def __init__(self, config_dict: dict, **kwargs: Any) -> None:
        [config_files] = configs_for_reader(READER_NAME)
        own_config = load_yaml_configs(*config_files)
        own_config["reader"]["name"] = config_dict["reader"]["name"]
        super().__init__(own_config, **kwargs)


class GaclacReader(_StandIn):
    """Stands in for ``avhrr_l1b_gaclac``."""

    default_options: ClassVar[dict[str, Any]] = {"compatibility": "pygac"}


class AappReader(_StandIn):
    """Stands in for ``avhrr_l1b_aapp``."""

    default_options: ClassVar[dict[str, Any]] = {"compatibility": "aapp"}


class EpsReader(_StandIn):
    """Stands in for ``avhrr_l1b_eps``."""

    default_options: ClassVar[dict[str, Any]] = {"compatibility": "eps"}


def _changed(query: DataQuery, **changes: Any) -> DataQuery:
    return DataQuery.from_dict(query.to_dict() | changes)
