"""Every overpass of some sites, as a table."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral
from typing import Any, NamedTuple

import dask
import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage

from ..errors import Level1bError
from ..level1b.file import Level1bFile, open_level1b
from ..plugin.opening import scene_of
from ..sphere import EARTH_RADIUS_KM, TRACK_RATE_RAD_S, angle_between, length, to_vectors
from ..swath.arrays import Swath
from ..swath.granule import assemble
from ..swath.options import Options
from ..swath.overlaps import LONGEST_GAP_MS
from .find import LONGEST_PAUSE, files_of, leave_out, outlines_of, split_into_passes, time_span
from .footprint import of_points
from .loading import ANGLES, Prepare, dataset_names, load_prepared, pathfinder_options, variable_name
from .outline import flight_direction, outline_of_track
from .selection import Period, rows_within
from .sites import Sites, read_sites

_Progress = Callable[[Sequence, str], Iterable]

_COLUMNS = ("site", "platform", "kind", "time", "longitude", "latitude", "distance_km", "node", "file", "quality_flags")
_STATISTICS = ("", "_mean", "_std", "_count")
#: Files that come this near to an overpass are calibrated together, as they would be in a Scene of the whole archive.
_NEIGHBOURHOOD = np.timedelta64(LONGEST_GAP_MS, "ms")
#: More than any correction of the clock, which the search does with the default options.
_CLOCK_MARGIN_S = 60
#: A pixel lies this near to the plane through the ends of its scan, even when it is corrected for the terrain.
_SCAN_PLANE_KM = 30.0
#: The lines beyond a box that ``prepare`` gets, for tests that look at a pixel's surroundings.
_CONTEXT_LINES = 10
#: A site is seen if it lies within so many lines and pixels of a pixel's centre. That bridges one lost line.
_REACH_LINES, _REACH_PIXELS = 1.5, 0.6


def extract_sites(
    paths: Any,
    sites: Any,
    datasets: Any,
    *,
    size: int = 3,
    prepare: Prepare | None = None,
    start: Any = None,
    end: Any = None,
    **reader_kwargs: Any,
) -> pd.DataFrame:
    """Tabulate every overpass of some sites. Only the pixels of the lines around a site are read.

    Parameters
    ----------
    paths : path or satpy FSFile, or an iterable of them
        Level 1b files and folders of them, of any satellites and resolutions. They may overlap.
    sites : mapping or path
        Names with their ``(lon, lat)`` in degrees, or a CSV file with the columns name, longitude and latitude.
    datasets : str or iterable of str
        Channels, uncertainties, composites or other datasets, such as ``["4", "uncertainty_4", "ndvi"]``.
    size : int, default 3
        The side of the box around a site's nearest pixel, as an odd number of pixels.
    prepare : callable, optional
        It is given a Scene of the lines around the sites, with the datasets, channels and angles loaded. It may mask
        them or add others.
    start, end : str or time, optional
        The period in UTC, such as ``"2010-06-21T11:30"``. The end is not included.
    **reader_kwargs
        The reader's options. ``calib_mode`` is ``"pathfinder"`` by default.

    Returns
    -------
    pandas.DataFrame
        A row for each site and overpass, in order of time. ``site``, ``platform``, ``kind``, ``node`` and ``file`` say
        which it is. ``time``, ``longitude``, ``latitude``, ``distance_km`` from the site, ``quality_flags`` and the
        five angles are those of the nearest pixel. So is a dataset's own column, such as ``CHANNEL_4``, while
        ``CHANNEL_4_mean``, ``_std`` and ``_count`` are of the box's pixels that have a value. ``attrs["left_out"]``
        gives the reason for each file that could not be read.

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
    names, options = dataset_names(datasets, prepare), pathfinder_options(reader_kwargs)
    extraction = Extraction(read_sites(sites), names, size, prepare, Period.between(start, end), options)
    return extraction.run(files_of(paths))


class _Overpass(NamedTuple):
    """A span of time in which one satellite may have seen a site."""

    start: np.datetime64
    end: np.datetime64
    site: int


@dataclass
class _Series:
    """The files of one satellite and resolution, and what they may have seen."""

    files: list[Any] = field(default_factory=list)
    spans: list[tuple[np.datetime64, np.datetime64]] = field(default_factory=list)
    views: list[_Overpass] = field(default_factory=list)

    def overpasses_by_files(self) -> dict[tuple, list[_Overpass]]:
        """Return each overpass once, under the files that are to be opened for it."""
        joined: list[_Overpass] = []
        for view in sorted(self.views, key=lambda view: (view.site, view.start)):
            if joined and joined[-1].site == view.site and view.start - joined[-1].end <= LONGEST_PAUSE:
                joined[-1] = joined[-1]._replace(end=max(joined[-1].end, view.end))
            else:
                joined.append(view)
        starts, ends = np.array(self.spans).T
        by_files = defaultdict(list)
        for overpass in sorted(joined):
            near = np.flatnonzero((starts <= overpass.end + _NEIGHBOURHOOD) & (ends >= overpass.start - _NEIGHBOURHOOD))
            by_files[tuple(self.files[index] for index in near[np.argsort(starts[near])])].append(overpass)
        return by_files


@dataclass
class Extraction:
    """One run of ``extract_sites``."""

    sites: Sites
    names: list[str]
    size: int
    prepare: Prepare | None
    period: Period
    options: Options
    _left_out: dict[str, str] = field(default_factory=dict)
    _warned: set[str] = field(default_factory=set)
    #: The files of the last swath. The next one often has some of them.
    _opened: dict[Any, Level1bFile] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.size, Integral) or self.size < 1 or self.size % 2 == 0:
            raise ValueError(f"size is {self.size!r}, and must be an odd number of pixels, so that a box has a centre")

    def run(self, files: Sequence[Any], progress: _Progress = lambda items, _: items) -> pd.DataFrame:
        """Return the table. ``progress`` may wrap each of the two loops, and is told what it counts."""
        groups: dict[tuple, list[_Overpass]] = {}
        for series in self._search(progress(files, "file")):
            groups |= series.overpasses_by_files()
        rows = [row for group in progress(list(groups), "swath") for row in self._rows(group, groups[group])]
        table = _as_table(rows, self.names)
        table.attrs["left_out"] = self._left_out
        return table

    @cached_property
    def _positions(self) -> np.ndarray:
        return np.array(list(self.sites.values()))

    def _search(self, files: Iterable[Any]) -> Iterable[_Series]:
        found: dict[tuple[str, bool], _Series] = defaultdict(_Series)
        place, period = of_points(self._positions), self.period.widened(_CLOCK_MARGIN_S)
        for outline in outlines_of(files, period, self._left_out):
            series, seen = found[outline.platform, outline.kind == "GAC"], outline.sees(place)
            series.files.append(outline.file)
            series.spans.append((outline.start, outline.end))
            for site in np.flatnonzero(seen.any(axis=0)).tolist():
                spans = (time_span(outline, lines) for lines in split_into_passes(outline, seen[:, site]))
                series.views += [_Overpass(*span, site) for span in spans if period.overlaps(*span)]
        return found.values()

    def _rows(self, files: Sequence[Any], overpasses: list[_Overpass]) -> list[dict[str, Any]]:
        """A file may vanish or change at any moment. Opening all anew shows which it was, and leaves that one out."""
        try:
            return self._measure(self._open(files), overpasses)
        except (Level1bError, OSError):
            self._opened.clear()
        return self._measure(self._open(files), overpasses)

    def _open(self, files: Sequence[Any]) -> list[Level1bFile]:
        self._opened = {file: self._opened[file] for file in files if file in self._opened}
        for file in files:
            if file not in self._opened and str(file) not in self._left_out:
                try:
                    self._opened[file] = open_level1b(file)
                except (Level1bError, OSError) as error:
                    leave_out(file, error, self._left_out)
        return [self._opened[file] for file in files if file in self._opened]

    def _measure(self, files: list[Level1bFile], overpasses: list[_Overpass]) -> list[dict[str, Any]]:
        if not files:
            return []
        swath = Swath(assemble(files, self.options))
        candidates = self._candidate_lines(swath, overpasses)
        if not candidates:
            return []
        margin = self.size // 2 + (_CONTEXT_LINES if self.prepare else 1)
        wanted = np.zeros(len(swath.time), dtype=bool)
        wanted[np.concatenate([lines for _, lines in candidates])] = True
        wanted = ndimage.maximum_filter1d(wanted, 2 * margin + 1)
        part = swath.take(np.flatnonzero(wanted))
        for granule in part.granules:
            if granule.name not in self._warned:
                self._warned.add(granule.name)
                granule.warn()
        pixels, names = _load(part, self.names, self.prepare), list(self.sites)
        rows, line_in_part = [], np.cumsum(wanted) - 1
        for site, lines in candidates:
            row = pixels.at(self._positions[site], line_in_part[lines], self.size)
            if row and self.period.holds(row["time"]):
                rows.append({"site": names[site], **row})
        return rows

    def _candidate_lines(self, swath: Swath, overpasses: list[_Overpass]) -> list[tuple[int, np.ndarray]]:
        """Return the site of each overpass that comes near it, and the swath's lines that may hold its pixel."""
        place = of_points(self._positions[[overpass.site for overpass in overpasses]])
        spans = [Period(start, end).widened(_CLOCK_MARGIN_S) for start, end, _ in overpasses]
        rows = rows_within(spans, swath.time)
        if not rows.size:
            return []
        blocks = swath.take(rows).blocks
        outlines = (outline_of_track(block.granule.file, block.granule.geolocation, block.lines) for block in blocks)
        seen = np.concatenate([outline.sees(place, _SCAN_PLANE_KM) for outline in outlines])
        candidates = []
        for (_, _, site), span, sees_site in zip(overpasses, spans, seen.T, strict=True):
            lines = rows[sees_site & span.holds(swath.time[rows])]
            if lines.size:
                candidates.append((site, lines))
        return candidates


@dataclass(frozen=True)
class _Pixels:
    """The computed lines around some sites."""

    swath: Swath
    geometry: dict[str, np.ndarray]  #: as the reader gives it, whatever ``prepare`` does
    values: dict[str, np.ndarray]  #: by column: (line, pixel), or one value for each line

    @cached_property
    def _granules(self) -> np.ndarray:
        return self.swath.gather(lambda granule: np.full(len(granule.file.lines), granule))

    def at(self, position: np.ndarray, lines: np.ndarray, size: int) -> dict[str, Any] | None:
        """Return a site's row from the nearest pixel of some lines, or None if the site lies beside the swath."""
        site = to_vectors(*position[:, np.newaxis])
        vectors = to_vectors(*(self.geometry[name][lines].astype(np.float64) for name in ("longitude", "latitude")))
        distance_rad = angle_between(vectors, site[:, :, np.newaxis])
        if np.isnan(distance_rad).all():
            return None
        nearest, column = np.unravel_index(np.nanargmin(distance_rad), distance_rad.shape)
        line = lines[nearest]
        file, time = self._granules[line].file, self.swath.time
        ends = vectors[nearest][:, np.flatnonzero(np.isfinite(distance_rad[nearest]))[[0, -1]]]
        [forward] = flight_direction(ends[np.newaxis])
        if not _is_in_swath(site[0], vectors, (nearest, column), forward, file.period_s):
            return None

        # Across a gap, the next line is no neighbour.
        half = size // 2
        near = np.arange(max(line - half, 0), min(line + half + 1, len(time)))
        apart_s = np.abs(time[near] - time[line]) / np.timedelta64(1, "s")
        box = near[apart_s < (half + 0.5) * file.period_s], slice(max(column - half, 0), column + half + 1)
        row = {
            "platform": file.platform.name,
            "kind": file.kind,
            "time": time[line],
            "distance_km": np.float32(EARTH_RADIUS_KM * distance_rad[nearest, column]),
            "node": "ascending" if forward[2] > 0 else "descending",
            "file": file.source.name,
        }
        for name, values in (self.values | self.geometry).items():
            row[name] = values[(line, column)[: values.ndim]]
        for name, values in self.values.items():
            if values.ndim == 2:
                row |= _box_statistics(name, values[box])
        return row


def _load(swath: Swath, names: list[str], prepare: Prepare | None) -> _Pixels:
    geometry = dict(zip(("longitude", "latitude"), swath.positions, strict=True), quality_flags=swath.quality_flags())
    geometry |= {name: swath.angle(name) for name in ANGLES}
    shape, values = (len(swath.time), swath.width), dict[str, Any]()
    for name, dataset in load_prepared(scene_of(swath), names, prepare).items():
        values |= dict(_bands(variable_name(name), dataset, shape))
    return _Pixels(swath, *dask.compute(geometry, values))


def _bands(name: str, dataset: xr.DataArray, shape: tuple[int, ...]) -> Iterator[tuple[str, Any]]:
    """Yield the name and the array of a dataset, or of each band of a picture."""
    if "bands" in dataset.dims:
        for band in dataset["bands"].values:
            yield from _bands(f"{name}_{band}" if dataset.sizes["bands"] > 1 else name, dataset.sel(bands=band), shape)
    elif dataset.shape in (shape, shape[:1]):
        yield name, dataset.data
    else:
        raise ValueError(
            f"{name} has the shape {dataset.shape}, but a site needs a value for each pixel or line of {shape}"
        )


def _is_in_swath(site: np.ndarray, vectors: np.ndarray, nearest: tuple, forward: np.ndarray, period_s: float) -> bool:
    """Decide whether a site lies among (line, xyz, pixel) positions, and not beyond an edge or in a gap."""
    line, column = nearest
    offsets = site - vectors[:, :, column]
    along_rad = offsets @ forward
    across_rad = np.linalg.norm(offsets[line] - along_rad[line] * forward)
    beside = vectors[line].T[max(column - 1, 0) : column + 2]
    spacing_rad = np.nanmax(length(beside - vectors[line, :, column]))
    # Where pixels are long and their positions rough, the nearest one need not be on the nearest line.
    is_on_a_line = np.nanmin(np.abs(along_rad)) <= _REACH_LINES * period_s * TRACK_RATE_RAD_S
    return bool(is_on_a_line and across_rad <= _REACH_PIXELS * spacing_rad)


def _box_statistics(name: str, box: np.ndarray) -> dict[str, Any]:
    values = box[np.isfinite(box)].astype(np.float64)
    if not values.size:
        return {f"{name}_mean": np.nan, f"{name}_std": np.nan, f"{name}_count": 0}
    mean, deviations = values.mean(), values - values.mean()
    if name == "longitude" or name.endswith("_azimuth_angle"):
        mean = np.angle(np.exp(1j * np.deg2rad(values)).sum(), deg=True)
        deviations = (values - mean + 180) % 360 - 180
    spread = np.sqrt(np.mean(deviations**2))
    return {f"{name}_mean": np.float32(mean), f"{name}_std": np.float32(spread), f"{name}_count": values.size}


def _as_table(rows: list[dict[str, Any]], names: list[str]) -> pd.DataFrame:
    """A dataset that no file could give keeps its columns, so that the tables of any files can be joined."""
    found = list(dict.fromkeys(column for row in rows for column in row))
    columns = [*_COLUMNS, *ANGLES]
    for name in map(variable_name, names):
        own = [name + suffix for suffix in _STATISTICS]
        is_picture = f"{name}_R" in found
        columns += [column for column in own if column in found] or ([] if is_picture else own)
    table = pd.DataFrame(rows, columns=list(dict.fromkeys([*columns, *found])))
    counts = [column for column in table if column.endswith("_count") and column.removesuffix("count") + "std" in table]
    for column in (*counts, "quality_flags"):
        table[column] = np.nan_to_num(table[column].to_numpy(float)).astype(np.int64)
    table["time"] = table["time"].astype("datetime64[ns]")
    return table.sort_values("time", kind="stable", ignore_index=True)
