"""Correct a file's track from the coasts in its image, and write a note of what was done."""

import numpy as np

from ...errors import NotEnoughDataError
from ...level1b.file import Level1bFile
from ...notes import NAVIGATION, Code, Note
from ..land import require_shoreline
from ..scan import Scan
from ..track import Track
from .evidence import NO_FIT, AssessedTerms, assess
from .matching import ShorelineFit, match_windows
from .search import search_terms
from .terms import SAMPLE_DEG, TERMS, UNITS, TrackMotion, moved_track, track_motion, yaw_seconds_per_degree
from .windows import GAC_STEP, ChannelReader, LineGrid, Windows, coastal_corners, evenly, grid_of, read_windows

#: The coastal pixels that are looked at in the first round, and in later ones.
_FIRST_PIXELS, _LATER_PIXELS = 8_000, 24_000
#: Full-resolution windows are 15 times as large, so the later rounds take only so many.
_MAX_FULL_WINDOWS = 100
#: The fit is repeated from its own result until it moves the coast by less than so many pixels.
_SETTLED_PIXELS, _MAX_ROUNDS = 0.5, 3
_NEEDS_CHANNEL_4 = "channel 4 is needed to tell the coast from cloud and ice"


def correct_by_shoreline(
    file: Level1bFile, track: Track, scan: Scan, sun: np.ndarray, read_channel: ChannelReader
) -> tuple[Track, Note]:
    """Fit time, roll and yaw to the coasts in a file, and apply those that are significant.

    Parameters
    ----------
    file : Level1bFile
        The file, for its times and its list of channels.
    track, scan : Track, Scan
        The positions of all its lines, after any correction of the clock.
    sun : numpy.ndarray
        The (line, xyz) direction of the Sun.
    read_channel : callable
        Gives the calibrated pixels of a channel on some lines.

    Returns
    -------
    track : Track
        The corrected track, or the given object itself if no correction is applied.
    note : Note
        The terms, or the reason for declining.

    Raises
    ------
    ImportError
        If the ``shoreline`` extra is not installed.
    """
    require_shoreline()
    if "4" not in file.channels:
        return _declined(track, _NEEDS_CHANNEL_4)
    seconds = file.lines.seconds(file.period_s)
    motion = track_motion(track, scan, seconds, file.lines.time_ms / 1000)
    if motion is None:
        return _declined(track, "too few lines have a position")
    grid = grid_of(seconds, track.located, file.period_s, scan.width)
    corners = coastal_corners(track, scan, grid)
    if not corners[0].size:
        return _declined(track, "the pass shows no coast")

    def read(channel: str, lines: np.ndarray) -> np.ndarray:
        return read_channel(channel, lines) if channel in file.channels else np.zeros((len(lines), scan.width))

    windows = read_windows(track, scan, grid, corners, sun, read)
    if np.isnan(windows.kelvin).all():
        return _declined(track, _NEEDS_CHANNEL_4)
    try:
        assessment, evidence = _fit(windows, motion, grid)
    except NotEnoughDataError as reason:
        return _declined(track, str(reason))
    if not assessment.applied.any():
        return _declined(track, f"the shoreline gives {_describe(assessment)}; {evidence}")
    text = f"applied from the shoreline: {_describe(assessment)}; {evidence}"
    return moved_track(motion, assessment.applied), Note(NAVIGATION, Code.INFO, text)


def _declined(track: Track, reason: str) -> tuple[Track, Note]:
    return track, Note(NAVIGATION, Code.DECLINED, f"not applied: {reason}")


def _fit(windows: Windows, motion: TrackMotion, grid: LineGrid) -> tuple[AssessedTerms, str]:
    """Return the assessed terms, and a phrase that gives the length of coast and the residual.

    The terms are searched for and refined on GAC pixels, and then refined at the file's own resolution.
    """
    coarse = windows.averaged(grid.step)
    peak = search_terms(coarse, motion, grid)
    first = _refine(coarse, motion, grid, peak.terms, _FIRST_PIXELS)
    terms = peak.terms + first.terms
    if grid.step == GAC_STEP:
        windows = windows.subset(first.windows[evenly(len(first.windows), _MAX_FULL_WINDOWS)])
    for _ in range(_MAX_ROUNDS):
        match = _refine(windows, motion, grid, terms, _LATER_PIXELS)
        if match.shift_pixels < _SETTLED_PIXELS:
            evidence = f"{match.coast_km:.0f} km of coast, residual {match.residual_km:.2f} km"
            return assess(match, terms, peak.clear), evidence
        terms = terms + match.terms
    raise NotEnoughDataError(NO_FIT)


def _refine(windows: Windows, motion: TrackMotion, grid: LineGrid, terms: np.ndarray, most: int) -> ShorelineFit:
    """Fit up to ``most`` coastal pixels on the track as the terms move it."""
    up = moved_track(motion, terms).verticals(motion.scan, grid.lines(windows.rows), windows.columns)
    row_s = windows.step[0] * grid.period_s
    column_deg = SAMPLE_DEG * windows.step[1] * GAC_STEP[1] / grid.step[1]
    share_of_scan = (windows.columns.clip(max=grid.width - 1) + 0.5) / grid.width
    design = np.zeros((*windows.columns.shape, 2, len(TERMS)))
    design[..., 0, TERMS.index("time")] = 1 / row_s
    design[..., 1, TERMS.index("roll")] = 1 / column_deg
    design[..., 0, TERMS.index("yaw")] = yaw_seconds_per_degree(share_of_scan) / row_s
    return match_windows(windows, up, design, most)


def _describe(assessment: AssessedTerms) -> str:
    phrases = (
        f"{name} {value:+.3f} +/- {error:.3f} {unit}" + (f" (left out: {objection})" if objection else "")
        for name, unit, value, error, objection in zip(
            TERMS, UNITS, assessment.terms, assessment.errors, assessment.objections, strict=True
        )
    )
    return ", ".join(phrases)
