"""What an image records about its data and their calibration, and whether an earlier image is still up to date."""

import hashlib
import json
import mmap
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..netcdf.cf import plain_value
from ..platforms import PLATFORMS
from ..plugin.provenance import Provenance
from ..version import __version__

#: These would list absolute paths, or serve only grids.
_NOT_IN_IMAGES = ("platforms", "calibration_files", "source_bytes", "input_sha256")


def describe_origin(provenance: Provenance, own: Mapping[str, Any]) -> dict[str, str]:
    """Return texts under the names of the reader's attributes, given the record of the files that the image shows."""
    texts = {key: text for key, text in provenance.attributes().items() if key not in _NOT_IN_IMAGES}
    platforms = [PLATFORMS[name] for name in dict.fromkeys(source.platform for source in provenance.sources.values())]
    texts["source_files"] = ", ".join(map(os.path.basename, texts["source_files"].split(", ")))
    texts["platform_name"] = ", ".join(platform.name for platform in platforms)
    texts["sensor"] = ", ".join(dict.fromkeys(platform.sensor for platform in platforms))
    for key, value in own.items():
        texts[key] = f"{value:%Y-%m-%dT%H:%M:%S}Z" if key.endswith("_time") else str(value or "")
    return {key: text for key, text in texts.items() if text}


@dataclass(frozen=True)
class Fingerprint:
    """Two digests in an image's metadata. Every format stores those as plain text, so a search of its bytes finds them.

    A pass that has grown since it was drawn may get another area, and so another name. The first digest still finds
    the earlier image then.
    """

    request: str  #: of the input's name, the dataset and every option
    content: str  #: of the inputs' bytes and the version of this package

    @classmethod
    def of(cls, settings: Mapping[str, Any], input_digests: Iterable[str]) -> "Fingerprint":
        texts = (
            json.dumps(settings, sort_keys=True, default=plain_value),
            " ".join([__version__, *sorted(input_digests)]),
        )
        return cls(*(hashlib.sha256(text.encode()).hexdigest()[:32] for text in texts))

    def __str__(self) -> str:
        return f"{self.request}-{self.content}"


def may_replace(image: Path, overwrite: bool, update: bool) -> bool:
    """Return whether the user allows it. ``--update`` replaces only what this package has made."""
    return overwrite or (update and mentions(image, "pathfinder_version"))


def mentions(image: Path, text: str) -> bool:
    """Return whether a file's metadata hold a text. A PDF file has them in UTF-16 if they go beyond ASCII."""
    if not (image.is_file() and image.stat().st_size):
        return False
    with image.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        return any(content.find(text.encode(encoding)) >= 0 for encoding in ("ascii", "utf-16-be"))
