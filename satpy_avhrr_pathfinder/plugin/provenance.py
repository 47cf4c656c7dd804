"""The record of how a grid, a table or an image was made from many files.

It holds only text, so that it can come back from a worker, and the records of several windows can be joined.
"""

import re
import warnings
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import reduce
from itertools import islice
from typing import Any

import numpy as np
import xarray as xr

from ..errors import Level1bWarning
from ..messages import describe, printable
from ..notes import CLOCK, NAVIGATION, TEXT_SEPARATOR, Code, about, as_text, by_owner, short_names, with_code
from ..swath.arrays import Swath
from ..swath.granule import Granule
from ..version import __version__
from .datasets import ORIGIN, calibration_attributes, declined_options

#: The reader's attributes that an output keeps for each channel.
CHANNEL_ATTRIBUTES = ("pathfinder_corrections", "pathfinder_fallbacks", "calib_coeffs_version", "gain_smoothing_method")
#: ``pathfinder_left_out`` gives the reason for so many files, and counts the others.
_MOST_REASONS = 20


@dataclass(frozen=True)
class FileRecord:
    """What the reader says of one file that gave values."""

    platform: str
    start: np.datetime64
    texts: Mapping[str, str]  #: by attribute
    channels: Mapping[str, Mapping[str, str]]  #: by dataset and attribute


@dataclass
class Provenance:
    """The files behind an output, and what there is to say of them. Files are known by their absolute locations."""

    sources: dict[str, FileRecord] = field(default_factory=dict)
    calibration_files: set[str] = field(default_factory=set)  #: those that were calibrated together with the sources
    contents: dict[str, tuple[str, int]] = field(default_factory=dict)  #: the SHA-256 and size of each file read
    left_out: dict[str, str] = field(default_factory=dict)  #: the reasons, by the name that the user gave the file
    problems: list[str] = field(default_factory=list)  #: with folders and patterns
    passed_over: int = 0
    messages: dict[str, type[Warning]] = field(default_factory=dict)  #: the warnings that the user is to get

    @classmethod
    def joined(cls, records: Iterable["Provenance"]) -> "Provenance":
        return reduce(cls.update, records, cls())

    def leave_out(self, file: Any, error: Exception) -> None:
        """Record why a file is of no use."""
        self.left_out[str(file)] = describe(error, str(file))
        self.messages[f"Left out {self.left_out[str(file)]}"] = Level1bWarning

    def add(self, swath: Swath, rows: np.ndarray, channels: Iterable[xr.DataArray]) -> None:
        """Record the files of those rows of a swath that gave values, and how its loaded channels were calibrated."""
        numbers = {granule: number for number, granule in enumerate(swath.granules)}
        owners = swath.gather(lambda granule: np.full(len(granule.file.lines), numbers[granule]))[rows]
        channels = list(channels)
        for row in rows[np.unique(owners, return_index=True)[1]]:
            line = swath.take(np.array([row]))
            [granule] = line.granules
            self.sources.setdefault(location(granule), _file_record(line, channels))
            if granule.warning:
                self.messages[granule.warning] = Level1bWarning
        if len(rows):
            self.calibration_files |= {location(granule) for granule in swath.all_granules}
            platform = swath.granules[0].file.platform.name
            self.messages |= {f"{platform}: {text}": UserWarning for text in declined_options(channels)}

    def update(self, other: "Provenance") -> "Provenance":
        """Take in another record, and return this one."""
        self.sources |= other.sources
        self.calibration_files |= other.calibration_files
        self.contents |= other.contents
        self.left_out |= other.left_out
        self.problems = list(dict.fromkeys([*self.problems, *other.problems]))
        self.passed_over = max(self.passed_over, other.passed_over)  # the parts of an output share one search
        self.messages |= other.messages
        return self

    def warn(self, stacklevel: int = 3) -> None:
        """Give the warnings, each once."""
        while self.messages:
            text = next(iter(self.messages))
            warnings.warn(text, self.messages.pop(text), stacklevel=stacklevel)

    def attributes(self) -> dict[str, Any]:
        """Return the global attributes of the output. Texts that differ say whose they are."""
        self.sources = dict(sorted(self.sources.items(), key=lambda item: (item[1].start, item[0])))
        reasons = [*self.problems, *self.left_out.values()]
        more = [f"and {len(reasons) - _MOST_REASONS} more"] if len(reasons) > _MOST_REASONS else []
        attributes = {
            "pathfinder_version": __version__,
            "source_files": ", ".join(self.sources),
            "calibration_files": ", ".join(sorted(self.calibration_files - self.sources.keys())),
            "platforms": TEXT_SEPARATOR.join(dict.fromkeys(source.platform for source in self.sources.values())),
            "pathfinder_left_out": TEXT_SEPARATOR.join([*islice(reasons, _MOST_REASONS), *more]),
        }
        if self.contents:
            contents = [self.contents[path] for path in self.sources]
            attributes["source_sha256"] = ", ".join(digest for digest, _ in contents)
            attributes["source_bytes"] = ", ".join(str(size) for _, size in contents)
            attributes["input_sha256"] = ", ".join(sorted({digest for digest, _ in self.contents.values()}))
        for key in dict.fromkeys(key for source in self.sources.values() for key in source.texts):
            texts = {path: source.texts[key] for path, source in self.sources.items()}
            attributes[key] = self._joined(texts, always_name=key == "pathfinder_repairs")
        channels = {f"channel {name}": self.channel_attributes(name) for name in self.channel_names}
        for key in CHANNEL_ATTRIBUTES:
            attributes[key] = by_owner({name: texts[key] for name, texts in channels.items() if key in texts})
        return {key: printable(text) for key, text in attributes.items()}

    @property
    def channel_names(self) -> list[str]:
        return sorted({name for source in self.sources.values() for name in source.channels})

    def channel_attributes(self, name: str) -> dict[str, str]:
        """Return the attributes that say how one channel was calibrated."""
        of_files = {path: source.channels[name] for path, source in self.sources.items() if name in source.channels}
        return {
            key: printable(self._joined({path: texts.get(key, "") for path, texts in of_files.items()}))
            for key in CHANNEL_ATTRIBUTES
            if any(key in texts for texts in of_files.values())
        }

    def _joined(self, texts: Mapping[str, str], always_name: bool = False) -> str:
        """Return the files' texts as one. A text that all of a satellite's files share stands under its name."""
        by_platform: dict[str, dict[str, str]] = defaultdict(dict)
        for name, (path, text) in zip(short_names(texts), texts.items(), strict=True):
            by_platform[self.sources[path].platform][name] = text
        owned: dict[str, str] = {}
        for platform, own in by_platform.items():
            first, *others = set(own.values())
            owned |= own if others or always_name else {platform: first}
        return by_owner(owned, always_name)


def listed_files(text: str) -> list[str]:
    """Return the paths or URLs in an attribute such as ``source_files``. A folder's name may have a comma in it."""
    return re.split(r", (?=/|\w+:[/\\:])", text) if text else []


def location(granule: Granule) -> str:
    """Return the absolute path or the URL of a file."""
    return granule.file.source.file.location


def _file_record(line: Swath, channels: Iterable[xr.DataArray]) -> FileRecord:
    """Return the record of the one file of a swath."""
    [granule] = line.granules
    texts = {
        "pathfinder_repairs": as_text([*granule.faults, *with_code(granule.notes, Code.DECLINED)]),
        "clock_drift_correction": as_text(about(granule.notes, CLOCK)),
        "navigation_correction": as_text(about(granule.notes, NAVIGATION)),
    }
    of_channels = {}
    for channel in channels:
        attributes = calibration_attributes(line, channel.encoding[ORIGIN].recipe)
        of_channels[channel.attrs["name"]] = {key: attributes[key] for key in CHANNEL_ATTRIBUTES if key in attributes}
    return FileRecord(granule.file.platform.name, granule.geolocation.time[0], texts, of_channels)
