"""The container of an EPS product: a chain of records, each with a generic header, of which the first two are text."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ...layout import DAY_MS, NO_TIME
from ...source import Source

#: The classes of record, from 1, as the main header's totals name them.
CLASSES = ("MPHR", "SPHR", "IPR", "GEADR", "GIADR", "VEADR", "VIADR", "MDR")
_POINTER, _CONSTANTS, _MEASUREMENT = 3, 5, 8
_DUMMY_GROUP, _RADIANCE_SUBCLASS = 13, 1
GENERIC_HEADER_BYTES, MAIN_HEADER_BYTES, _RADIANCE_BYTES = 20, 3307, 130
_EPOCH_MS = np.datetime64("2000-01-01", "ms").astype(np.int64)
_LAST_DAY = 70 * 365
#: No record but a scan is longer, and no product has nearly so many records that are not scans.
_MAX_OTHER_BYTES, _MAX_OTHER_RECORDS = 4096, 10_000
#: So many records are looked at in each step of the search for the end of a series of scans.
_PROBES = 16
_SEARCH_BYTES = 1 << 22


@dataclass
class Chain:
    """What a walk along the records finds."""

    #: For each unbroken series of scans, its offset and how many scans it has.
    series: list[tuple[int, int]] = field(default_factory=list)
    #: The last scans before places at which the chain is broken, by their position among the scans.
    torn: list[int] = field(default_factory=list)
    skipped_bytes: int = 0  #: between records, or after the last
    spare_bytes: int = 0  #: of a last record that is cut off
    dummies: int = 0
    others: Counter[str] = field(default_factory=Counter)  #: how many records there are of each class but the scans'
    #: The class, group and subclass that each pointer record names, and the offset that it gives them.
    pointers: list[tuple[bytes, int]] = field(default_factory=list)
    radiance_constants: bytes = bytes(_RADIANCE_BYTES)

    @property
    def scans(self) -> int:
        return sum(count for _, count in self.series)


def is_product(start: bytes) -> bool:
    """Return whether a file's first bytes are those of an EPS native product of any instrument."""
    return start[:1] == b"\x01" and start[20:32] == b"PRODUCT_NAME"


def text_fields(source: Source) -> dict[str, str]:
    """Return the values of the main and the secondary header by their keys."""
    text = source.read(0, MAIN_HEADER_BYTES + 512)
    found = re.findall(rb"([A-Z][A-Z0-9_]+) *= ([ -~]*)\n", text)
    return {key.decode(): value.decode().strip() for key, value in found}


def number(fields: Mapping[str, str], key: str) -> int | None:
    """Return a header's whole number, or None if it is unfilled."""
    return int(fields[key]) if re.fullmatch(r"[-+]?\d{1,15}", fields.get(key, "")) else None


def time_ms(day: np.ndarray, millisecond: np.ndarray) -> np.ndarray:
    """Return the milliseconds since 1970 of the times in generic headers, or ``NO_TIME``. Day 0 is taken for fill."""
    day, millisecond = day.astype(np.int64), millisecond.astype(np.int64)
    valid = (day > 0) & (day < _LAST_DAY) & (millisecond < DAY_MS + 1000)  # a day may have a leap second
    return np.where(valid, _EPOCH_MS + day * DAY_MS + millisecond, NO_TIME)


def scan_header(record_bytes: int) -> re.Pattern[bytes]:
    """Return the pattern of the first eight bytes of a scan record of this length, in any version."""
    return re.compile(b"\x08\x04\x02." + re.escape(record_bytes.to_bytes(4)), re.DOTALL)


def walk(source: Source, record_bytes: int) -> Chain:
    """Follow the records by their sizes. Where the chain breaks, go on at the next scan record."""
    chain, offset, pattern = Chain(), 0, scan_header(record_bytes)
    for _ in range(_MAX_OTHER_RECORDS):
        left, head = source.size - offset, source.read(offset, _RADIANCE_BYTES)
        if left < GENERIC_HEADER_BYTES or (pattern.match(head) and left < record_bytes):
            chain.spare_bytes = left
            return chain
        size = int.from_bytes(head[4:8])
        is_dummy = head[0] == _MEASUREMENT and head[1] == _DUMMY_GROUP
        if pattern.match(head):
            chain.series.append((offset, _unbroken_scans(source, offset, record_bytes)))
            offset += chain.series[-1][1] * record_bytes
        elif (is_dummy or 0 < head[0] < _MEASUREMENT) and GENERIC_HEADER_BYTES < size <= min(left, _MAX_OTHER_BYTES):
            _note_record(chain, head[:size])
            offset += size
        else:
            offset = _resume(chain, source, offset, record_bytes)
    raise source.error(
        f"its scan lines are interrupted more than {_MAX_OTHER_RECORDS // 2} times", "Fetch the file again"
    )


def _note_record(chain: Chain, head: bytes) -> None:
    if head[0] == _MEASUREMENT:
        chain.dummies += 1
        return
    chain.others[CLASSES[head[0] - 1]] += 1
    if head[0] == _POINTER:
        chain.pointers.append((head[20:23], int.from_bytes(head[23:27])))
    if (head[0], head[2], len(head)) == (_CONSTANTS, _RADIANCE_SUBCLASS, _RADIANCE_BYTES):
        chain.radiance_constants = head


def _unbroken_scans(source: Source, offset: int, record_bytes: int) -> int:
    """Return how many scan records follow each other from an offset.

    Any other record between two scans shifts those behind it. So a scan in its expected place proves that there is
    none before it, and a few probes find the end of an orbit.
    """
    pattern, last, beyond = scan_header(record_bytes), 0, (source.size - offset) // record_bytes
    while beyond - last > 1:
        probed = np.unique(np.linspace(last + 1, beyond - 1, _PROBES).astype(np.int64))
        heads = source.read_rows(offset + probed * record_bytes, 8)
        last = max([last, *(int(at) for at, head in zip(probed, heads, strict=True) if pattern.match(head.tobytes()))])
        beyond = int(probed[probed > last].min(initial=beyond))
    return last + 1


def _resume(chain: Chain, source: Source, offset: int, record_bytes: int) -> int:
    """Return the offset of the next scan record after a break. If bytes were lost, it begins inside the last one."""
    follows_scan = bool(chain.series) and chain.series[-1][0] + chain.series[-1][1] * record_bytes == offset
    start, found = offset + 1 - record_bytes * follows_scan, source.size
    for piece in range(start, source.size, _SEARCH_BYTES):
        if match := scan_header(record_bytes).search(source.read(piece, _SEARCH_BYTES + 8)):
            found = piece + match.start()
            break
    if follows_scan and (found - offset) % record_bytes:
        chain.torn.append(chain.scans - 1)
    chain.skipped_bytes += abs(found - offset)
    return found
