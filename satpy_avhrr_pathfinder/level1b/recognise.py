"""Find the layout of a file from its content. Headers suggest layouts; the scan records decide."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from . import foreign
from .formats import HEADER_READERS, SELF_DESCRIBING, eps
from .formats.noaa import NoaaLayout
from .layout import ALL_SLOTS, DAY_MS, NO_TIME, TIME_TOLERANCE_MS, Header, Layout
from .names import find_name
from .source import Source

TBM_BYTES, ARS_BYTES = 122, 512
#: How many groups of records are probed, and how long each is.
_QUICK_PROBES, _THOROUGH_PROBES = (3, 16), (300, 4)
#: The right layout scores nearly 1 on sound records. At the second score, no other is tried.
_CONVINCING, _FLAWLESS = 0.5, 0.985
#: Steady numbers and times make the score. Dates near the header's, and then a whole last record, break ties.
_STEADY_WEIGHT, _DATED_WEIGHT, _WHOLE_WEIGHT = 0.9, 0.09, 0.01


def may_be_level1b(start: bytes) -> bool:
    """Return False if a file's first 1024 bytes hold no header of any Level 1b, whether or not we can read that."""
    return eps.is_product(start) or any(_headers(start))


def recognise(source: Source) -> tuple[Layout, Header]:
    """Return the layout and the header, or raise ``Level1bError``."""
    start = source.read(0, 1024)
    if described := next(filter(None, (read(source, start) for read in SELF_DESCRIBING)), None):
        return described
    if found := foreign.known_format(start):
        raise source.error(*found)
    headers = list(_headers(start))
    score, best = _best(source, _candidates(headers, start), _QUICK_PROBES)
    if score < _CONVINCING:  # the first probes may all have met noise
        thorough_score, thorough_best = _best(source, _candidates(headers, start), _THOROUGH_PROBES)
        if thorough_score > score:
            best = thorough_best
    if best is None:
        raise source.error(*(foreign.fengyun(source) or _explain(source, headers)))
    layout, header = best
    if layout.slots not in (ALL_SLOTS, _declared(start, layout)[1]):
        raise source.error(
            f"its {layout.record_bytes}-byte records hold a subset of the channels, and no archive header says which "
            "channels",
            "Order the file with its archive header, or with all five channels",
        )
    return _completed(layout, header, start)


def likeliest(source: Source) -> tuple[Layout, Header] | None:
    """Return what the headers suggest first, which no scan record has confirmed. EPS needs no such guess."""
    start = source.read(0, 1024)
    first = next(_candidates(_headers(start), start), None)
    return first and _completed(*first, start)


def _completed(layout: Layout, header: Header, start: bytes) -> tuple[Layout, Header]:
    """Add what only the archive header says."""
    archive_name = start[30:72] if layout.archive_bytes else b""
    return layout, replace(header, name=header.name or find_name(archive_name), selection=_selection(start, layout))


def _candidates(headers: Iterable[tuple[NoaaLayout, Header]], start: bytes) -> Iterator[tuple[NoaaLayout, Header]]:
    """Yield each layout that each AVHRR header allows, likeliest first."""
    for base, header in headers:
        if header.data_type in base.data_types:
            yield from ((layout, header) for layout in _layouts(base, *_declared(start, base)))


def _best(
    source: Source, candidates: Iterator[tuple[NoaaLayout, Header]], probes: tuple[int, int]
) -> tuple[float, tuple[Layout, Header] | None]:
    """Return the highest score, and the first candidate that has it unless it is 0."""
    best_score, best = 0.0, None
    for layout, header in candidates:
        score = _score(source, layout, header, probes)
        if score > best_score:
            best_score, best = score, (layout, header)
        if score > _FLAWLESS:
            break
    return best_score, best


def _headers(start: bytes) -> Iterator[tuple[NoaaLayout, Header]]:
    """Yield each reading of the first bytes as a header, with or without an archive header in front."""
    for offset in (0, ARS_BYTES, TBM_BYTES):
        for read_headers in HEADER_READERS:
            for layout, header in read_headers(start[offset:]):
                yield replace(layout, archive_bytes=offset), header


def _declared(start: bytes, layout: Layout) -> tuple[int | None, tuple[int, ...]]:
    """Return the word size and the slots that an archive header states."""
    if not layout.archive_bytes:
        return None, ALL_SLOTS
    selected = tuple(slot for slot, mark in enumerate(start[97:117]) if mark in b"\x01Y")
    bits = {b"08": 8, b" 8": 8, b"10": 10, b"16": 16}.get(start[117:119])
    return bits, selected if selected and selected[-1] < 5 else ALL_SLOTS


def _selection(start: bytes, layout: Layout) -> str:
    """Return how an archive header says that the lines were chosen (POD guide, table 2.1.1-1)."""
    if not layout.archive_bytes or start[74:75] != b"S":
        return ""
    for selection, limits in (("area", start[75:89]), ("time", start[89:96])):
        if re.search(rb"\d", limits):
            return selection
    return "somehow" if layout.bits == 10 else ""  # to choose channels or a word size is a selection too


@cache
def _layouts(base: NoaaLayout, bits: int | None, slots: tuple[int, ...]) -> tuple[NoaaLayout, ...]:
    """Return the layouts that a header allows, likeliest first."""
    usual = sorted(base.variants(slots), key=lambda layout: (layout.bits != bits, -1 in layout.slots))
    return (*usual, *(variant for layout in usual for variant in layout.with_full_header()))


def _score(source: Source, layout: NoaaLayout, header: Header, probes: tuple[int, int]) -> float:
    """Return how much the records look like consecutive scans, from 0 to 1."""
    count, spare = layout.count_records(source.size)
    if count < 1:
        return 0.0
    groups, length = probes
    starts = np.linspace(0, max(count - length, 0), groups).astype(int)
    probed = np.unique(np.minimum(starts[:, np.newaxis] + np.arange(length), count - 1))
    number, time_ms = layout.read_stamps(source, probed)
    dated = (time_ms != NO_TIME) & (np.abs(time_ms - header.start_ms) < DAY_MS)
    follows = np.diff(probed) == 1
    counted = follows & (np.diff(number) == 1)
    timed = follows & _keep_time(probed, time_ms, layout)
    steady = counted.sum() + timed.sum()
    # Pixels can pass for rising numbers here and there, but not for times. A single record has only its date to show.
    beyond_chance = steady >= 2 and (timed.any() or steady > follows.sum() / 2)
    amid_noise = _keep_time(probed[dated], time_ms[dated], layout).sum() >= 2
    if not (beyond_chance or amid_noise or (dated.all() and layout.header_bytes is None)):
        return 0.0
    steady_share = steady / max(2 * follows.sum(), 1)
    return _STEADY_WEIGHT * steady_share + _DATED_WEIGHT * dated.mean() + _WHOLE_WEIGHT * (spare == 0)


def _keep_time(records: np.ndarray, time_ms: np.ndarray, layout: Layout) -> np.ndarray:
    """Return which steps from one of the records to the next take as long as scanning does."""
    return np.abs(np.diff(time_ms) - np.diff(records) * layout.period_ms) < TIME_TOLERANCE_MS


def _explain(source: Source, headers: list[tuple[NoaaLayout, Header]]) -> tuple[str, str]:
    for layout, header in headers:
        if header.start_ms == NO_TIME:
            continue
        if header.data_type not in layout.data_types:
            return foreign.other_instrument(header)
        return (
            f"it has a {layout.format.name} Level 1b header but no readable scan line in its {source.size} bytes",
            "It was probably cut off or altered in transfer: fetch it again",
        )
    return foreign.describe_unknown(source.read(0, 65536))
