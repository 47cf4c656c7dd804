"""When and where a file's swath lies, from as little of the file as can be trusted."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..geolocation.locate import Geolocation, LocationOptions, geolocate, true_times
from ..geolocation.motion import reachable
from ..geolocation.scan import MIDDLE_TIE_POINT
from ..level1b.file import Level1bFile, open_level1b
from ..level1b.skim import SKIM_STEP_S, lies_outside, skim
from ..level1b.source import Source
from ..series import cache_sized
from ..sphere import EARTH_RADIUS_KM, TRACK_RATE_RAD_S, angle_between, normalised, to_vectors
from ..swath.arrays import Swath
from ..swath.options import Options
from .footprint import Footprint
from .selection import Period

#: Holds what the clock, the shoreline and the terrain can move a pixel by, and what a tie point can be off unnoticed.
_MARGIN_KM = 100.0
#: The outermost pixels lie this much further from nadir than the outermost tie points.
_BEYOND_TIE_POINTS = 1.1
#: From nadir to the outermost tie point, for any height at which an AVHRR has flown.
_HALF_SWATH_KM = (1200, 1550)


@dataclass(frozen=True)
class Outline:
    """Some of a file's lines, each of which stands for those within ``reach_s`` of it."""

    file: Any
    platform: str
    kind: str
    start: np.datetime64
    end: np.datetime64
    time: np.ndarray
    reach_s: float
    middle: np.ndarray  #: (line, xyz), NaN on a line without a position
    forward: np.ndarray  #: (line, xyz): at right angles to the scan, in the direction of flight
    half_width_rad: float
    stamp: Any = None  #: it differs if the file has changed since

    def take(self, lines: np.ndarray) -> "Outline":
        return replace(self, time=self.time[lines], middle=self.middle[lines], forward=self.forward[lines])

    def sees(self, place: Footprint, margin_km: float = _MARGIN_KM) -> np.ndarray:
        """Return (line, disc): whether a line, or one that it stands for, may reach into a disc."""
        along_rad = self.reach_s * TRACK_RATE_RAD_S
        spare_rad = place.radii_rad + margin_km / EARTH_RADIUS_KM
        least_cosine = np.cos(np.minimum(np.hypot(self.half_width_rad, along_rad) + spare_rad, np.pi))
        least_cosine, most_sine = least_cosine.astype(np.float32), (along_rad + spare_rad).astype(np.float32)
        centres = place.centres.T.astype(np.float32, order="C")
        seen = np.empty((len(self.time), len(spare_rad)), dtype=bool)
        for lines in cache_sized(*seen.shape) if seen.size else ():
            seen[lines] = _cosines(self.middle[lines], centres) >= least_cosine
            near = lines.start + np.flatnonzero(seen[lines].any(axis=1))
            seen[near] &= np.abs(_cosines(self.forward[near], centres)) <= most_sine
        return seen


def _cosines(of_lines: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Return all scalar products. ``@`` would wake BLAS's threads, which then keep a core busy for 0.1 s."""
    return np.einsum("li,id->ld", of_lines, centres)


def read_outline(
    file: Any, period: Period, options: Options | None = None, is_wanted: Callable[[Level1bFile], bool] | None = None
) -> Outline | None:
    """Return a file's outline, or None if it plainly lies outside the period or is not wanted.

    The times are corrected for the clock as the reader's ``options`` say.
    """
    if period != Period() and lies_outside(file, int(period.start.astype(np.int64)), int(period.end.astype(np.int64))):
        return None
    source = Source(file)  # it keeps a compressed file inflated, in case the whole table has to be read
    skimmed = skim(source)
    read = skimmed or open_level1b(file)
    if is_wanted and not is_wanted(read):
        return None
    clock = LocationOptions()
    if options is not None:
        clock = replace(options, navigation="file", terrain=None).geolocation(read.platform)
    if not (outline := skimmed and _from_tie_points(skimmed, clock)):
        read = open_level1b(file) if skimmed else read
        outline = outline_of_track(read, geolocate(read, clock))
    return replace(outline, file=file, stamp=source.stamp)


def _from_tie_points(file: Level1bFile, clock: LocationOptions) -> Outline | None:
    """Return None unless the scans are as wide as scans are, and both their ends move as the satellite does."""
    lines, chosen = file.lines, [0, MIDDLE_TIE_POINT, -1]
    vectors = to_vectors(lines.longitude_deg[:, chosen], lines.latitude_deg[:, chosen])
    ends = vectors[:, :, ::2]
    half_km = EARTH_RADIUS_KM * angle_between(ends, vectors[:, :, 1:2])
    is_a_scan = (half_km > _HALF_SWATH_KM[0]) & (half_km < _HALF_SWATH_KM[1])
    follows = reachable(ends[:-1], ends[1:], np.diff(lines.time_ms)[:, np.newaxis] / 1000)
    if not (is_a_scan.all() and follows.all()):
        return None
    return _outline(file, true_times(file, clock), SKIM_STEP_S / 2, ends, _BEYOND_TIE_POINTS)


def outline_of_track(file: Level1bFile, geolocation: Geolocation, lines: np.ndarray | None = None) -> Outline:
    """Return the outline of some lines of a file, or of all, as the reader repairs and places them."""
    lines = np.arange(len(file.lines)) if lines is None else lines
    track = geolocation.track.take(lines)
    outer_pixels = np.where(track.located[:, np.newaxis], track.pixels - [0, 1], 0)
    ends = normalised(np.einsum("lit,tle->lie", track.coefficients, geolocation.scan.at_pixels[:, outer_pixels]))
    return _outline(file, geolocation.time[lines], 0.0, ends, 1.0)


def outline_of_swath(swath: Swath) -> Outline:
    """Return the outline of every line of a swath, under the name of its first file."""
    parts = [outline_of_track(block.granule.file, block.granule.geolocation, block.lines) for block in swath.blocks]
    middle, forward = (np.concatenate([getattr(part, name) for part in parts]) for name in ("middle", "forward"))
    widest_rad = max(part.half_width_rad for part in parts)
    return replace(parts[0], time=swath.time, middle=middle, forward=forward, half_width_rad=widest_rad)


def flight_direction(ends: np.ndarray) -> np.ndarray:
    """Return (line, xyz) unit vectors at right angles to scans, given (line, xyz, 2) their first and last points."""
    return normalised(np.cross(ends[:, :, 1], ends[:, :, 0]))


def _outline(file: Level1bFile, time: np.ndarray, reach_s: float, ends: np.ndarray, widening: float) -> Outline:
    """``ends`` is (line, xyz, 2): the right and the left end of each scan, or NaN."""
    located = np.isfinite(ends).all(axis=(1, 2))
    kept = time[located] if located.any() else time
    right, left = ends[:, :, 0], ends[:, :, 1]
    return Outline(
        file=file.source.name,
        platform=file.platform.name,
        kind=file.kind,
        start=kept.min(),
        end=kept.max(),
        time=time,
        reach_s=reach_s,
        middle=normalised(right + left),
        forward=flight_direction(ends),
        half_width_rad=widening * angle_between(right, left)[located].max(initial=0) / 2,
    )
