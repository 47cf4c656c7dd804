"""Find the layout of a file from its content. Headers suggest layouts; the scan records decide."""

from collections.abc import Iterator
from dataclasses import replace
from types import ModuleType

import numpy as np

from . import foreign, klm, pod
from .layout import ALL_SLOTS, DAY_MS, NO_TIME, Header, Layout, find_name
from .source import Source

TBM_BYTES, ARS_BYTES = 122, 512
KINDS = {1: "LAC", 2: "GAC", 3: "HRPT", 4: "FRAC", 13: "FRAC"}
_PROBED_RECORDS = 16


def decoder(layout: Layout) -> ModuleType:
    """Return the module that decodes this layout's records."""
    return pod if layout.format == "POD" else klm


def recognise(source: Source) -> tuple[Layout, Header]:
    """Return the layout and the header, or raise ``Level1bError``."""
    start = source.read(0, 1024)
    if found := foreign.known_format(start):
        raise source.error(*found)
    headers = list(_headers(start))
    best: tuple[float, Layout, Header] | None = None
    for base, header in headers:
        if not _is_avhrr(base, header):
            continue
        for layout in _layouts(replace(base, gac=header.data_type == 2), start):
            score = _score(source, layout, header)
            if score > (best[0] if best else 0):
                best = score, layout, header
            if score > 0.9:
                break
    if best is None:
        raise source.error(*_explain(source, headers))
    _, layout, header = best
    if layout.slots not in (ALL_SLOTS, _declared(start, layout)[1]):
        raise source.error(
            f"its {layout.record_bytes}-byte records hold a subset of the channels, and no archive header says which "
            "channels",
            "Order the file with its archive header, or with all five channels",
        )
    archive_name = start[30:72] if layout.archive_bytes else b""
    return layout, replace(header, name=header.name or find_name(archive_name))


def _headers(start: bytes) -> Iterator[tuple[Layout, Header]]:
    """Yield each reading of the first bytes as a header, with or without an archive header in front."""
    for offset in (0, ARS_BYTES, TBM_BYTES):
        for byte_order in "><":
            if header := klm.read_header(start[offset:], byte_order):
                yield Layout("KLM", False, byte_order=byte_order, archive_bytes=offset), header
        if header := pod.read_header(start[offset:]):
            yield Layout("POD", False, archive_bytes=offset), header


def _is_avhrr(layout: Layout, header: Header) -> bool:
    return header.data_type in ((1, 2, 3) if layout.format == "POD" else KINDS)


def _declared(start: bytes, layout: Layout) -> tuple[int | None, tuple[int, ...]]:
    """Return the word size and the slots that an archive header states."""
    if not layout.archive_bytes:
        return None, ALL_SLOTS
    selected = tuple(slot for slot, mark in enumerate(start[97:117]) if mark in b"\x01Y")
    bits = {b"08": 8, b" 8": 8, b"10": 10, b"16": 16}.get(start[117:119])
    return bits, selected if selected and selected[-1] < 5 else ALL_SLOTS


def _layouts(base: Layout, start: bytes) -> list[Layout]:
    """Return the layouts that a header allows, likeliest first."""
    aapp = [replace(base, format="AAPP", bits=16)] if base.format == "KLM" and not base.gac else []
    if base.byte_order == "<":
        return aapp
    bits, slots = _declared(start, base)
    stated = [replace(base, bits=size, slots=slots) for size in (8, 16)]
    others = [replace(base, bits=size, slots=ALL_SLOTS[-count:]) for count in (5, 4, 3, 2, 1) for size in (8, 16)]
    # Placeholder slots mark a subset that nothing describes; they never equal what a header stated.
    others = [item if item.slots == ALL_SLOTS else replace(item, slots=(-1,) * len(item.slots)) for item in others]
    return sorted([base, *aapp, *stated, *others], key=lambda layout: (layout.bits != bits, -1 in layout.slots))


def _score(source: Source, layout: Layout, header: Header) -> float:
    """Return how much the records look like consecutive scans, from 0 to 1."""
    count, spare = layout.count_records(source.size)
    if count < 1:
        return 0.0
    starts = np.array([0, count // 2, max(count - _PROBED_RECORDS, 0)])
    probed = np.unique(np.minimum(starts[:, np.newaxis] + np.arange(_PROBED_RECORDS), count - 1))
    number, time_ms = decoder(layout).read_stamps(source.read_rows(layout.offsets(probed), 12), layout)
    dated = (time_ms != NO_TIME) & (np.abs(time_ms - header.start_ms) < DAY_MS)
    follows = np.diff(probed) == 1
    counted, timed = np.diff(number) == 1, np.abs(np.diff(time_ms) - layout.period_ms) < 40
    steady = (counted & follows).sum() + (timed & follows).sum()
    # One stray match is chance. A single record has only its date to show.
    if steady < 2 and not dated.all():
        return 0.0
    return 0.9 * steady / max(2 * follows.sum(), 1) + 0.09 * dated.mean() + 0.01 * (spare == 0)


def _explain(source: Source, headers: list[tuple[Layout, Header]]) -> tuple[str, str]:
    for layout, header in headers:
        if header.start_ms == NO_TIME:
            continue
        if not _is_avhrr(layout, header):
            return foreign.other_instrument(header)
        return (
            f"it has a {layout.format} Level 1b header but no readable scan line in its {source.size} bytes",
            "It was probably cut off or altered in transfer: fetch it again",
        )
    return foreign.describe_unknown(source.read(0, 65536))
