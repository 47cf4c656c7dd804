"""Join files into one series of scan lines: in order of time, with the best copy of each scan."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise

import numpy as np

from ..flags import Flag
from ..level1b.repeats import best_copies, flagged_faults
from ..series import PerLine
from .granule import Granule


@dataclass(frozen=True)
class Block(PerLine):
    """Lines of one file that become one dask chunk."""

    granule: Granule
    lines: np.ndarray
    flags: np.ndarray  #: the file's own, but ``AFTER_GAP`` tells of the swath


def merged_blocks(granules: Sequence[Granule], block_lines: int) -> list[Block]:
    """Return the blocks of the swath, run after run."""
    by_run = groupby(sorted(granules, key=_preference), key=lambda granule: granule.member.run)
    pieces = [piece for number, (_, run) in enumerate(by_run) for piece in _pieces(list(run), after_gap=number > 0)]
    return [
        piece.take(np.arange(start, min(start + block_lines, len(piece.lines))))
        for piece in pieces
        for start in range(0, len(piece.lines), block_lines)
    ]


def _preference(granule: Granule) -> tuple:
    """Of equal copies of a scan, that of the sounder file is kept, then that of the earlier, then of the longer."""
    time_ms = granule.member.time_ms
    return granule.member.run, len(granule.faults), time_ms[0], -time_ms[-1]


def _pieces(run: Sequence[Granule], after_gap: bool) -> list[Block]:
    """Return the lines of a run, cut wherever they pass from one file to another."""
    chosen = [granule.chosen_lines() for granule in run]
    owner, line = np.repeat(np.arange(len(run)), [len(lines) for lines in chosen]), np.concatenate(chosen)
    scan = np.concatenate([granule.member.scan[lines] for granule, lines in zip(run, chosen, strict=True)])
    if len(run) > 1:
        faults = [
            (item.member.faults | flagged_faults(item.flags))[lines] for item, lines in zip(run, chosen, strict=True)
        ]
        best = best_copies(scan, np.concatenate(faults))
        owner, line, scan = owner[best], line[best], scan[best]
    pieces = []
    for start, stop in pairwise([0, *np.flatnonzero(np.diff(owner)) + 1, len(owner)]):
        granule, lines = run[owner[start]], line[start:stop]
        flags = granule.flags[lines]
        if start:  # another file may fill a gap in this one, or leave one before it
            flags[0] &= ~int(Flag.AFTER_GAP)
        if scan[start] - scan[start - 1] > 1 if start else after_gap:
            flags[0] |= Flag.AFTER_GAP
        pieces.append(Block(granule, lines, flags))
    return pieces
