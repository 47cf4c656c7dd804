"""Join files into one run of scan lines: in time order, with each scan once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..flags import UNCALIBRATED, Flag, has
from ..series import nearest_index
from .granule import Granule

_SCAN = np.dtype([("time_ms", np.int64), ("file", np.int32), ("line", np.int32), ("faults", np.int32)])
#: From the least to the worst, after poor reception nearby. Each outweighs all before it together.
_FAULTS = (Flag.SYNC_ERROR, Flag.NOT_CALIBRATED, Flag.NO_LOCATION, UNCALIBRATED)


@dataclass(frozen=True)
class Block:
    """Lines of one file that become one dask chunk."""

    granule: Granule
    lines: np.ndarray


def merged_blocks(granules: Sequence[Granule], block_lines: int) -> list[Block]:
    """Return the blocks of the swath. Where files overlap the earlier one is kept, unless its line is the worse."""
    scans = _each_scan_once(granules)
    stretches = np.split(scans, np.flatnonzero(np.diff(scans["file"])) + 1)
    return [
        Block(granules[stretch["file"][0]], stretch["line"][start : start + block_lines].astype(np.intp))
        for stretch in stretches
        for start in range(0, len(stretch), block_lines)
    ]


def _each_scan_once(granules: Sequence[Granule]) -> np.ndarray:
    """Scans from before every file that is still to come are set aside, which keeps the work linear in the files."""
    half_period_ms = 1000 * granules[0].file.period_s / 2
    tables = [_scans(granule, index) for index, granule in enumerate(granules)]
    starts_ms = np.array([table["time_ms"][0] for table in tables])
    earliest_to_come_ms = np.minimum.accumulate(starts_ms[::-1])[::-1]
    settled, unsettled = [], np.empty(0, dtype=_SCAN)
    for table, earliest_ms in zip(tables, earliest_to_come_ms, strict=True):
        out_of_reach = np.searchsorted(unsettled["time_ms"], earliest_ms - half_period_ms)
        settled.append(unsettled[:out_of_reach])
        unsettled = _joined(unsettled[out_of_reach:], table, half_period_ms)
    return np.concatenate([*settled, unsettled])


def _scans(granule: Granule, file_index: int) -> np.ndarray:
    lines = granule.chosen_lines()
    flags = granule.flags[lines]
    scans = np.empty(len(lines), dtype=_SCAN)
    # A clock that steps back must not shuffle a file's own lines.
    scans["time_ms"] = np.maximum.accumulate(granule.geolocation.time[lines].astype(np.int64))
    scans["file"], scans["line"] = file_index, lines
    faults = [granule.file.lines.poorly_received[lines], *(has(flags, fault) for fault in _FAULTS)]
    scans["faults"] = sum(fault * 2**rank for rank, fault in enumerate(faults))
    return scans


def _joined(earlier: np.ndarray, later: np.ndarray, half_period_ms: float) -> np.ndarray:
    if not len(earlier):
        return later
    twin = nearest_index(earlier["time_ms"], later["time_ms"])
    repeated = np.abs(earlier["time_ms"][twin] - later["time_ms"]) <= half_period_ms
    better = repeated & (later["faults"] < earlier["faults"][twin])
    kept = np.concatenate([np.delete(earlier, twin[better]), later[better | ~repeated]])
    return kept[np.argsort(kept["time_ms"], kind="stable")]
