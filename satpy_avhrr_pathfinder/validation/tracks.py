"""Find the simultaneous nadir overpasses of two satellites."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from ..archive.catalogue import LONGEST_PAUSE, outlines_of
from ..archive.outline import Outline
from ..archive.selection import Period
from ..errors import NotEnoughDataError
from ..sphere import EARTH_RADIUS_KM, angle_between, normalised, to_degrees

_SECOND = np.timedelta64(1, "s")
#: In the search for the closest approach, one second counts as a number of kilometres within this range.
_KM_PER_SECOND_LIMITS = (1e-3, 1e3)


@dataclass(frozen=True)
class NadirTrack:
    """The points under a satellite."""

    time: np.ndarray
    vectors: np.ndarray  #: (point, xyz)


@dataclass(frozen=True)
class OverpassLimits:
    """The greatest distance and time between two nadir points of a simultaneous overpass."""

    km: float
    seconds: float

    def points(self, track: NadirTrack) -> np.ndarray:
        """Return a track as (x, y, z, time) in km, with time scaled so that the two limits have the same length."""
        seconds = (track.time - np.datetime64("2000-01-01")) / _SECOND
        return np.column_stack([EARTH_RADIUS_KM * track.vectors, self._km_per_second * seconds])

    @property
    def radius_km(self) -> float:
        return float(np.hypot(self.km, self._km_per_second * self.seconds))

    @property
    def _km_per_second(self) -> float:
        return float(np.clip(self.km / max(self.seconds, 1e-9), *_KM_PER_SECOND_LIMITS))


def no_meeting(pairs: Iterable[tuple[NadirTrack, NadirTrack]], limits: OverpassLimits) -> NotEnoughDataError:
    """Return the error for tracks that do not meet. It gives the approach that comes nearest to both limits."""
    least, closest = np.inf, ""
    for first, second in pairs:
        misses, index = KDTree(limits.points(second)).query(limits.points(first), distance_upper_bound=least)
        if misses.size and misses.min() < least:
            least, one = misses.min(), misses.argmin(keepdims=True)
            [km], [seconds] = _separation(first, one, second, index[one])
            time = np.datetime_as_string(first.time[one[0]], "s")
            closest = f". Their closest approach is {km:.0f} km and {abs(seconds):.0f} s, at {time}"
    return NotEnoughDataError(f"The nadir tracks do not meet within {limits.km:g} km and {limits.seconds:g} s{closest}")


def _separation(first: NadirTrack, one: np.ndarray, second: NadirTrack, other: np.ndarray) -> tuple[np.ndarray, ...]:
    km = EARTH_RADIUS_KM * angle_between(first.vectors[one], second.vectors[other])
    return km, (second.time[other] - first.time[one]) / _SECOND


def find_nadir_overpasses(
    first: Any,
    second: Any,
    *,
    max_distance_km: float = 50.0,
    max_seconds: float = 120.0,
    start: Any = None,
    end: Any = None,
) -> pd.DataFrame:
    """Find simultaneous nadir overpasses: pairs of files that look straight down at one place at about one time.

    The files are read no further than by ``find_passes``. Give each pair to ``nadir_matches``.

    Parameters
    ----------
    first, second : path or satpy FSFile, or an iterable of them
        The Level 1b files or folders of each side. Two files of the same satellite are not compared.
    max_distance_km, max_seconds : float, optional
        How far apart in place and time the two nadir points may be. The tracks are known to about 10 km.
    start, end : str or time, optional
        The period in UTC. The end is not included.

    Returns
    -------
    pandas.DataFrame
        A row for each overpass, in order of time: ``first_file``, ``second_file``, ``first_platform`` and
        ``second_platform``; the ``time``, ``longitude`` and ``latitude`` of the first satellite where the tracks are
        nearest; and the ``distance_km`` and the ``seconds`` to the second.

    Raises
    ------
    NotEnoughDataError
        If there is none. The message gives the closest approach.

    Warns
    -----
    Level1bWarning
        For each file that cannot be read.
    """
    limits, period = OverpassLimits(max_distance_km, max_seconds), Period.between(start, end)
    pairs = list(_pairs(_outlines(first, period), _outlines(second, period.widened(min(max_seconds, 86_400))), limits))
    if not pairs:
        raise NotEnoughDataError("Each side needs a file with positions in the period, and of another satellite")
    rows = [row for pair in pairs for row in _meetings(*pair, limits, period)]
    if not rows:
        raise no_meeting(((_track(one, period), _track(other, Period())) for one, other in pairs), limits)

    # Where files overlap, the pair that holds most of an overpass stands for it.
    table = pd.DataFrame(rows).sort_values("time", kind="stable")
    platforms = [table["first_platform"], table["second_platform"]]
    overpass = table.groupby(platforms)["time"].diff().gt(LONGEST_PAUSE).groupby(platforms).cumsum()
    best = table.groupby([*platforms, overpass])["points"].idxmax()
    return table.loc[best].drop(columns="points").sort_values("time", ignore_index=True)


def _outlines(paths: Any, period: Period) -> list[Outline]:
    outlines = outlines_of(paths, period, {})
    return [item for item in outlines if period.overlaps(item.start, item.end) and np.isfinite(item.middle).any()]


def _pairs(firsts: list[Outline], seconds: list[Outline], limits: OverpassLimits) -> Iterator[tuple[Outline, Outline]]:
    """Pair each file with those of the other side that are near enough in time, or else with the nearest."""
    starts, ends = (np.array([getattr(item, key) for item in seconds], "datetime64[ms]") for key in ("start", "end"))
    platforms = np.array([item.platform for item in seconds], dtype=str)
    for first in firsts:
        others = np.flatnonzero(platforms != first.platform)
        apart_s = np.maximum(starts[others] - first.end, first.start - ends[others]) / _SECOND
        for index in others[apart_s <= max(limits.seconds, apart_s.min(initial=np.inf))]:
            yield first, seconds[index]


def _track(outline: Outline, period: Period) -> NadirTrack:
    """Return the nadir point at each second of a file, except in its gaps."""
    located = np.flatnonzero(np.isfinite(outline.middle[:, 0]))
    located = located[np.argsort(outline.time[located])]
    known_s = (outline.time[located] - outline.start) / _SECOND
    seconds = np.arange(int(known_s[-1]) + 1)
    gap_s = np.diff(known_s, prepend=0)[np.searchsorted(known_s, seconds)]
    seconds = seconds[(gap_s <= 2 * outline.reach_s + 2) & period.holds(outline.start + seconds * _SECOND)]
    vectors = np.column_stack([np.interp(seconds, known_s, axis) for axis in outline.middle[located].T])
    return NadirTrack(outline.start + seconds * _SECOND, normalised(vectors))


def _meetings(first: Outline, second: Outline, limits: OverpassLimits, period: Period) -> Iterator[dict[str, Any]]:
    tracks = _track(first, period), _track(second, Period())
    trees = [KDTree(limits.points(track)) for track in tracks]
    near = trees[0].sparse_distance_matrix(trees[1], limits.radius_km, output_type="ndarray")
    near = near[np.argsort(near["i"])]
    km, seconds = _separation(tracks[0], near["i"], tracks[1], near["j"])
    close = np.flatnonzero((km <= limits.km) & (np.abs(seconds) <= limits.seconds))
    if not close.size:
        return
    for meeting in np.split(close, np.flatnonzero(np.diff(tracks[0].time[near["i"][close]]) > LONGEST_PAUSE) + 1):
        nearest = meeting[np.argmin(km[meeting])]
        point = near["i"][nearest]
        [longitude], [latitude] = to_degrees(tracks[0].vectors[[point]])
        yield {
            "first_file": first.file.original,
            "second_file": second.file.original,
            "first_platform": first.platform,
            "second_platform": second.platform,
            "time": tracks[0].time[point],
            "longitude": longitude,
            "latitude": latitude,
            "distance_km": km[nearest],
            "seconds": seconds[nearest],
            "points": len(meeting),
        }
