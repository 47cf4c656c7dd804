"""What producers store of cloud: NOAA's CLAVR mask in KLM records, and the results of EUMETSAT's tests in EPS ones."""

from typing import Any

import numpy as np

from ..flags import UNCALIBRATED, has
from .file import Level1bFile
from .layout import Layout

#: The meanings of the classes 0 to 3, and the value of a pixel that has no class.
CLOUD_CLASSES, NO_CLASS = ("clear", "probably_clear", "probably_cloudy", "cloudy"), 255
#: EUMETSAT's tests, from the highest pair of bits down. The lowest four bits number the kind of scene that was tested.
CLOUD_TESTS = ("uniformity", "t3_minus_t5", "t4_minus_t3", "t4_minus_t5", "albedo", "t4")
#: The mask follows its status word at this distance. Bit 0 of that word says that it was produced.
_STATUS_BEFORE_MASK_BYTES = 5
#: So many lines, spread evenly, are asked whether a file has a mask.
_SAMPLED_LINES = 500


def cloud_class_attributes() -> dict[str, Any]:
    """Return the CF attributes of a cloud mask."""
    values = np.arange(len(CLOUD_CLASSES), dtype=np.uint8)
    return {"_FillValue": np.uint8(NO_CLASS), "flag_values": values, "flag_meanings": " ".join(CLOUD_CLASSES)}


def has_cloud_mask(file: Level1bFile) -> bool:
    """Return whether the file's producer made a cloud mask for it."""
    if (offset := file.layout.cloud_mask_offset) is None:
        return False
    records = file.lines.record[~has(file.lines.flags, UNCALIBRATED)]
    sample = records[:: len(records) // _SAMPLED_LINES + 1]
    return bool((file.source.read_rows(file.layout.offsets(sample) + offset - _STATUS_BEFORE_MASK_BYTES, 1) & 1).any())


def trusted_lines(file: Level1bFile) -> np.ndarray:
    """Return the lines whose record can hold a result on cloud. Zeros that begin inside one would read as clear."""
    usable, record = ~has(file.lines.flags, UNCALIBRATED), file.lines.record
    last_of_series = usable & ~np.isin(record + 1, record[usable])
    usable[last_of_series] = ~file.layout.before_zeros(file.source, record[last_of_series])
    return usable


def cloud_classes(records: np.ndarray, layout: Layout, usable: np.ndarray) -> np.ndarray:
    """Return the (line, pixel) classes of whole records. Lines that are not ``usable`` or have no mask get none."""
    if (offset := layout.cloud_mask_offset) is None:
        return np.full((len(records), layout.width), NO_CLASS, dtype=np.uint8)
    packed = records[:, offset : offset + -(-layout.width // 4), np.newaxis]
    classes = (packed >> np.array([6, 4, 2, 0], dtype=np.uint8) & 3).reshape(len(records), -1)[:, : layout.width]
    produced = records[:, offset - _STATUS_BEFORE_MASK_BYTES] & 1 == 1
    return np.where((produced & usable)[:, np.newaxis], classes, np.uint8(NO_CLASS))


def cloud_test_words(records: np.ndarray, layout: Layout, usable: np.ndarray) -> np.ndarray:
    """Return the (line, pixel) words of EUMETSAT's tests. Lines without them get zero, which is no result."""
    if (offset := layout.cloud_flags_offset) is None:
        return np.zeros((len(records), layout.width), dtype=np.uint16)
    return records[:, offset : offset + 2 * layout.width].view(">u2") * usable[:, np.newaxis].astype(np.uint16)
