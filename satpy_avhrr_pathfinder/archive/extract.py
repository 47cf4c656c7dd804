"""Every overpass of some sites, and the overpasses that match observations, as tables."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from ..plugin.opening import with_reader_options
from ..sphere import EARTH_RADIUS_KM, TRACK_RATE_RAD_S, angle_between, length, to_vectors
from .catalogue import PassSpan, views_of_points
from .footprint import Footprint, of_points
from .loading import ANGLES, CLOUD_FRACTION, Request
from .observations import read_observations
from .outline import Outline
from .prepare import Prepare
from .selection import Period
from .sites import read_sites
from .table import ComputedLines, Runner, TablePlan, run_here, statistics

_COLUMNS = ("site", "platform", "kind", "time", "longitude", "latitude", "distance_km", "node", "file", "quality_flags")
NO_MATCH = "no overpass sees an observation within max_time. Times are taken for UTC unless they name a zone"
_SUFFIXES = ("", "_mean", "_std", "_count")
#: No scan has more pixels than a box of this side.
_LARGEST_SIZE = 2047
_LONGEST_MAX_TIME = pd.Timedelta(days=31)
#: A site is seen if it lies within so many lines and pixels of a pixel's centre. That bridges one lost line.
_REACH_LINES, _REACH_PIXELS = 1.5, 0.6
#: The nearest pixel is first sought in columns this far apart, and then around the best of those.
_COLUMN_STEP = 16


@with_reader_options(calib_mode="pathfinder")
def extract_sites(
    paths: Any,
    sites: Any,
    datasets: Any,
    *,
    size: int = 3,
    prepare: Prepare | None = None,
    start: Any = None,
    end: Any = None,
    platform: Any = None,
    clear_sky: bool | str = False,
    **reader_kwargs: Any,
) -> pd.DataFrame:
    """Tabulate every overpass of some sites. Only the pixels of the lines around a site are read.

    Parameters
    ----------
    paths : path, URL or open file, or an iterable of them
        Level 1b files, and folders, patterns or archives of them, of any satellites and resolutions. They may overlap.
    sites : mapping, DataFrame or path
        Names with their ``(lon, lat)`` in degrees, or a table or CSV file with a name, a longitude and a latitude.
    datasets : str or iterable of str
        Channels, uncertainties, composites or other datasets, such as ``["4", "uncertainty_4", "ndvi"]``.
    size : int, default 3
        The side of the box around a site's nearest pixel, as an odd number of pixels up to 2047.
    prepare : callable, optional
        It is given a Scene of the lines around the sites, with the datasets, channels and angles loaded. It may mask
        them or add others.
    start, end : str or time, optional
        The period in UTC, such as ``"2010-06-21T11:30"``. The end is not included.
    platform : str or list of str, optional
        The satellites to keep, such as ``"NOAA-15"``.
    clear_sky : {False, True, "level1b"}, default False
        Keep only the pixels that are clear or probably clear by this package's cloud mask, or by the files' own.
    **reader_kwargs
        The options of :func:`open_scene`. The calibration is Pathfinder's, unless ``calib_mode="nominal"``.

    Returns
    -------
    pandas.DataFrame
        A row for each site and overpass, in order of time. ``site``, ``platform``, ``kind``, ``node`` and ``file`` say
        which it is. ``time``, ``longitude``, ``latitude``, ``distance_km`` from the site, ``quality_flags`` and the
        five angles are those of the nearest pixel. So is a dataset's own column, such as ``CHANNEL_4``, while
        ``CHANNEL_4_mean``, ``_std`` and ``_count`` are of the box's pixels that have a value. With ``clear_sky``,
        ``cloud_fraction`` is the share of the box's classified pixels that are cloudy. ``attrs`` records the files,
        the options and the fallbacks, and ``attrs["left_out"]`` gives the reason for each file that could not be read.

    Raises
    ------
    TypeError, ValueError
        If a site, a dataset, the size, the period or an option is not allowed.

    Warns
    -----
    Level1bWarning
        For each file that cannot be read, and each damaged file that is used.

    Examples
    --------
    >>> record = extract_sites("archive", {"Dome C": (123.35, -75.1)}, ["4", "uncertainty_4"])  # doctest: +SKIP
    """
    request = Request.of(datasets, prepare, clear_sky, reader_kwargs)
    return site_table(paths, read_sites(sites), request, size, (start, end, platform), run_here)


def site_table(paths: Any, sites: Any, request: Request, size: int, selection: tuple, run: Runner) -> pd.DataFrame:
    """Return the table of ``extract_sites``. ``selection`` is its start, end and platform."""
    search, positions = request.search(*selection), np.array(list(sites.values()), dtype=float)
    points = of_points(positions)

    def site(target: int) -> _Box:
        return _Box(points.centres[target], size, search.period)

    settings = {"size": _checked_size(size)}
    plan = TablePlan(request, search, lambda item: views_of_points(item, points), site, ANGLES, size // 2, settings)
    table, provenance = plan.rows(paths, run)
    table["site"] = pd.Series(list(sites)).take(table.pop("target")).to_numpy()
    return plan.finished(table, (*_COLUMNS, *ANGLES), lambda _: _SUFFIXES, provenance)


@with_reader_options(calib_mode="pathfinder")
def match_observations(
    paths: Any,
    observations: Any,
    datasets: Any,
    *,
    max_time: Any = "30min",
    size: int = 3,
    prepare: Prepare | None = None,
    start: Any = None,
    end: Any = None,
    platform: Any = None,
    clear_sky: bool | str = False,
    **reader_kwargs: Any,
) -> pd.DataFrame:
    """Make match-ups with observations that have their own times and places, such as those of buoys or ships.

    Parameters
    ----------
    paths : path, URL or open file, or an iterable of them
        Level 1b files, and folders, patterns or archives of them, of any satellites and resolutions.
    observations : DataFrame or path
        A table or a CSV file with a time, a longitude and a latitude in each row. Times are in UTC unless they name
        a zone.
    datasets : str or iterable of str
        Channels, uncertainties, composites or other datasets, such as ``["4", "5"]``.
    max_time : str or timedelta, default "30min"
        How long before or after an observation the satellite may pass, up to 31 days.
    size : int, default 3
        The side of the box around the nearest pixel, as an odd number of pixels up to 2047.
    prepare : callable, optional
        It is given a Scene of the lines around the observations, and may mask its datasets or add others.
    start, end : str or time, optional
        Keep only the overpasses in this period of UTC. The end is not included.
    platform : str or list of str, optional
        The satellites to keep, such as ``"NOAA-15"``.
    clear_sky : {False, True, "level1b"}, default False
        Keep only the pixels that are clear or probably clear by this package's cloud mask, or by the files' own.
    **reader_kwargs
        The options of :func:`open_scene`. The calibration is Pathfinder's, unless ``calib_mode="nominal"``.

    Returns
    -------
    pandas.DataFrame
        A row for each observation and overpass within ``max_time``, in order of the satellite's time. It has the
        columns of the observations, those of :func:`extract_sites`, and ``time_difference_s``, which is the
        satellite's time less the observation's. Where names clash, the observations' columns get the prefix
        ``reported_``. ``site`` is the observation's own, or else the number of its row, counted from 0. A file's
        columns come through as text.

    Raises
    ------
    TypeError, ValueError
        If an observation, a dataset or another argument is not allowed, or the order of day and month is ambiguous.

    Warns
    -----
    Level1bWarning
        For each file that cannot be read, and each damaged file that is used.

    Examples
    --------
    >>> matchups = match_observations("archive", "buoys.csv", ["4", "5"], clear_sky=True)  # doctest: +SKIP
    """
    request = Request.of(datasets, prepare, clear_sky, reader_kwargs)
    table = match_table(paths, observations, request, size, max_time, (start, end, platform), run_here)
    if table.empty:
        warnings.warn(NO_MATCH, stacklevel=2)
    return table


def match_table(
    paths: Any, observations: Any, request: Request, size: int, max_time: Any, selection: tuple, run: Runner
) -> pd.DataFrame:
    """Return the table of ``match_observations``. ``selection`` is its start, end and platform."""
    search, limit = request.search(*selection), _checked_max_time(max_time)
    settings = {"size": _checked_size(size), "max_time_s": limit / np.timedelta64(1, "s")}
    observed = read_observations(observations)
    time, points = observed.time, to_vectors(observed.longitude_deg, observed.latitude_deg)
    by_time = np.argsort(time, kind="stable")
    ordered_time, tick = time[by_time], np.timedelta64(1, "ms")

    def views(outline: Outline) -> Iterator[PassSpan]:
        near = by_time[slice(*ordered_time.searchsorted([outline.start - limit, outline.end + limit + tick]))]
        for view in views_of_points(outline, Footprint(points[near], np.zeros(len(near)))):
            if view.start - limit <= time[target := int(near[view.target])] <= view.end + limit:
                yield view._replace(target=target)

    def observation(target: int) -> _Box:
        return _Box(
            points[target], size, Period(time[target] - limit, time[target] + limit + tick).within(search.period)
        )

    plan = TablePlan(request, search, views, observation, ANGLES, size // 2, settings)
    table, provenance = plan.rows(paths, run)
    target = table.pop("target").to_numpy()
    reported = observed.table.take(target)
    table["site"] = reported.get("site", reported.index).to_numpy()
    table["time_difference_s"] = (table["time"].to_numpy() - time[target]) / np.timedelta64(1, "s")
    table = plan.finished(table, (*_COLUMNS, "time_difference_s", *ANGLES), lambda _: _SUFFIXES, provenance)

    taken, names = {*table, *reported}, {}
    for name in reported.columns.intersection(table.columns):
        names[name] = f"reported_{name}"
        while names[name] in taken:
            names[name] = f"reported_{names[name]}"
        taken.add(names[name])
    matchups = pd.concat([reported.rename(columns=names).reset_index(drop=True), table], axis="columns")
    matchups.attrs = table.attrs
    return matchups


def _checked_size(size: Any) -> int:
    if not isinstance(size, Integral) or not 0 < int(size) <= _LARGEST_SIZE or size % 2 == 0:
        raise ValueError(
            f"size is {size!r}, and must be an odd number of pixels, so that a box has a centre, up to {_LARGEST_SIZE}"
        )
    return int(size)


def _checked_max_time(given: Any) -> np.timedelta64:
    """Return the limit in milliseconds. A bare number is refused, since pandas would take it for nanoseconds."""
    is_number = isinstance(given, Real) and not isinstance(given, np.timedelta64)
    try:
        limit = pd.NaT if is_number or str(given).strip().replace(".", "").isdecimal() else pd.Timedelta(given)
    except (TypeError, ValueError):
        limit = pd.NaT
    if not pd.Timedelta(0) <= limit <= _LONGEST_MAX_TIME:
        raise ValueError(f"max_time is {given!r}, and must be a time with its unit, such as 30min or 2h, up to 31 days")
    return limit.to_timedelta64().astype("timedelta64[ms]")


@dataclass(frozen=True)
class _Box:
    """The pixels around a site, or around an observation."""

    centre: np.ndarray  #: xyz
    size: int
    period: Period  #: in which the nearest pixel must have been seen

    @property
    def footprint(self) -> Footprint:
        return Footprint(self.centre[np.newaxis], np.zeros(1))

    def row(self, computed: ComputedLines, lines: np.ndarray) -> tuple[dict[str, Any], np.ndarray] | None:
        """Return the row from the nearest pixel of some lines, or None if the site lies beside the swath."""
        if (nearest := self._nearest(computed, lines)) is None:
            return None
        line, column, distance_rad = nearest
        time, half = computed.swath.time, self.size // 2
        if not self.period.holds(time[line]):
            return None
        near = np.arange(max(line - half, 0), min(line + half + 1, len(time)))
        apart_s = np.abs(time[near] - time[line]) / np.timedelta64(1, "s")
        near = near[apart_s < (half + 0.5) * computed.file(line).period_s]  # Across a gap, the next is no neighbour.
        box = near, slice(max(column - half, 0), column + half + 1)

        row = computed.overpass(line) | {"time": time[line], "distance_km": np.float32(EARTH_RADIUS_KM * distance_rad)}
        for name, values in (computed.values | computed.geometry).items():
            row[name] = values[(line, column)[: values.ndim]]
        for name, values in computed.values.items():
            if values.ndim == 2:
                summary = statistics(name, computed.kinds[name], values[box])
                row |= {name: summary[f"{name}_mean"]} if name == CLOUD_FRACTION else summary
        return row, near

    def _nearest(self, computed: ComputedLines, lines: np.ndarray) -> tuple[int, int, float] | None:
        """Return the nearest pixel's line, column and angular distance, if the swath covers the site."""

        def distances_rad(columns: slice) -> tuple[np.ndarray, np.ndarray]:
            degrees = (computed.geometry[name][lines, columns].astype(float) for name in ("longitude", "latitude"))
            vectors = to_vectors(*degrees)
            return np.nan_to_num(angle_between(vectors, self.centre[np.newaxis, :, np.newaxis]), nan=np.inf), vectors

        roughly = _COLUMN_STEP * int(distances_rad(np.s_[::_COLUMN_STEP])[0].min(axis=0).argmin())
        first = max(roughly - 2 * _COLUMN_STEP, 0)
        distance_rad, vectors = distances_rad(np.s_[first : roughly + 2 * _COLUMN_STEP])
        nearest, column = np.unravel_index(distance_rad.argmin(), distance_rad.shape)

        line = lines[nearest]
        offsets, forward = self.centre - vectors[:, :, column], computed.forward[line]
        along_rad = offsets @ forward
        across_rad = np.linalg.norm(offsets[nearest] - along_rad[nearest] * forward)
        beside = vectors[nearest].T[max(column - 1, 0) : column + 2]
        spacing_rad = np.nanmax(length(beside - vectors[nearest, :, column]))
        # Where pixels are long and their positions rough, the nearest one need not be on the nearest line.
        is_on_a_line = np.nanmin(np.abs(along_rad)) <= _REACH_LINES * computed.file(line).period_s * TRACK_RATE_RAD_S
        if not (is_on_a_line and across_rad <= _REACH_PIXELS * spacing_rad):
            return None
        return line, first + int(column), distance_rad[nearest, column]
