"""What an image records about its data and their calibration, and whether an earlier image is still up to date."""

import hashlib
import json
import mmap
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ..messages import printable
from ..netcdf.cf import plain_value
from ..platforms import PLATFORMS
from ..plugin.provenance import Provenance

#: The attribute with the digests by which ``--update`` knows an image.
FINGERPRINT = "pathfinder_fingerprint"
#: These would list absolute paths, or serve only grids.
_NOT_IN_IMAGES = ("platforms", "calibration_files", "source_bytes", "input_sha256")


def describe_origin(provenance: Provenance, own: Mapping[str, Any]) -> dict[str, str]:
    """Return texts under the names of the reader's attributes, given the record of the files that the image shows."""
    texts = {key: text for key, text in provenance.attributes().items() if key not in _NOT_IN_IMAGES}
    platforms = [PLATFORMS[name] for name in dict.fromkeys(source.platform for source in provenance.sources.values())]
    texts["source_files"] = ", ".join(printable(os.path.basename(path)) for path in provenance.sources)
    texts["platform_name"] = ", ".join(platform.name for platform in platforms)
    texts["sensor"] = ", ".join(dict.fromkeys(platform.sensor for platform in platforms))
    for key, value in own.items():
        texts[key] = f"{value:%Y-%m-%dT%H:%M:%S}Z" if key.endswith("_time") else str(value or "")
    return {key: text for key, text in texts.items() if text}


def digest_of(*facts: Any) -> str:
    """Return a short digest for an image's metadata.

    Every format stores that as plain text, so a search of the file's bytes finds it again.
    """
    return hashlib.sha256(json.dumps(facts, sort_keys=True, default=plain_value).encode()).hexdigest()[:24]


def may_replace(image: Path, overwrite: bool, update: bool, marks: Iterable[str] = ()) -> bool:
    """Return whether the user allows an image to be replaced.

    ``--update`` replaces only what this package has made. If that has a fingerprint, it must hold one of ``marks``.
    """
    if overwrite or not (update and mentions(image, "pathfinder_version")):
        return overwrite
    return not mentions(image, FINGERPRINT) or any(mentions(image, mark) for mark in marks)


def mentions(image: Path, text: str) -> bool:
    """Return whether a file's metadata hold a text. A PDF file has them in UTF-16 if they go beyond ASCII."""
    if not (image.is_file() and image.stat().st_size):
        return False
    with image.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        return any(content.find(text.encode(encoding)) >= 0 for encoding in ("ascii", "utf-16-be"))
