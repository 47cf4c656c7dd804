"""A table with a row for each place and overpass. Sites, match-ups and regions differ only in how a row is made."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage

from ..dataset_kinds import DatasetKind, as_floats, circular_mean_and_std, deviations, kind_of
from ..level1b.file import Level1bFile
from ..netcdf.cf import plain_value
from ..plugin.provenance import Provenance
from ..progress import progress
from ..swath.arrays import Swath
from ..threads import compute
from .catalogue import FileSearch, PassSpan
from .footprint import Footprint
from .loading import CLOUD_FRACTION, Request, variable_name
from .outline import Outline, outline_of_swath
from .windows import Window, read_windows, windows

#: A pixel lies this near to the plane through the ends of its scan, even when it is corrected for the terrain.
_SCAN_PLANE_KM = 30.0
#: The lines beyond a place that ``prepare`` gets, for tests that look at a pixel's surroundings.
_CONTEXT_LINES = 10
#: What the cloud masks and their tests have in place of the statistics of numbers.
_OF_NUMBERS = ("_mean", "_median", "_std")
_FOR_MEAN = {"cloud_mask": "_mode", "level1b_cloud_mask": "_mode", "cloud_tests": "_any", "cloud_flags": "_any"}
#: The lines of several overpasses are computed together, up to about so many pixels.
_PIXELS_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class ComputedLines:
    """The computed lines around some places."""

    swath: Swath
    forward: np.ndarray  #: (line, xyz): the direction of flight
    geometry: dict[str, np.ndarray]  #: positions, angles and flags as the reader gives them, whatever is masked
    values: dict[str, np.ndarray]  #: floats by column: (line, pixel), or one for each line
    kinds: dict[str, DatasetKind]

    @cached_property
    def _granules(self) -> np.ndarray:
        return self.swath.gather(lambda granule: np.full(len(granule.file.lines), granule))

    def file(self, line: int) -> Level1bFile:
        return self._granules[line].file

    def overpass(self, line: int) -> dict[str, Any]:
        """Return the columns that say which overpass a line belongs to."""
        file, node = self.file(line), "ascending" if self.forward[line, 2] > 0 else "descending"
        return {"platform": file.platform.name, "kind": file.kind, "node": node, "file": str(file.source.name)}


class Place(Protocol):
    """A site, an observation or a region."""

    @property
    def footprint(self) -> Footprint: ...

    def row(self, computed: ComputedLines, lines: np.ndarray) -> tuple[dict[str, Any], np.ndarray] | None:
        """Return the row of one overpass and the lines that it is made from, or None if the place was not seen."""


@dataclass(frozen=True)
class TableJob:
    """The rows of one window. It can be pickled, if ``prepare`` can."""

    window: Window
    request: Request
    places: Mapping[int, Place]  #: by the targets of the window's spans
    angles: tuple[str, ...]  #: those that every row has
    margin_lines: int  #: a row may use so many lines beyond those that see its place

    def __call__(self) -> tuple[pd.DataFrame, Provenance]:
        rows, provenance = read_windows([self.window], self.request.options, partial(_RowCollector, self))
        return pd.DataFrame(rows.rows).astype(dict.fromkeys(rows.flag_columns, "Int64")), provenance


#: It runs the jobs, here or elsewhere, and yields their results in any order.
Runner = Callable[[Sequence[TableJob]], Iterable[tuple[pd.DataFrame, Provenance]]]


def run_here(jobs: Sequence[TableJob]) -> Iterator[tuple[pd.DataFrame, Provenance]]:
    return (job() for job in progress(jobs, "window"))


class _RowCollector:
    """Collects the rows of a window."""

    def __init__(self, job: TableJob, provenance: Provenance) -> None:
        self._job, self._provenance = job, provenance
        self.rows: list[dict[str, Any]] = []
        self.flag_columns: set[str] = set()

    def add(self, window: Window, swath: Swath) -> None:
        outline = outline_of_swath(swath)
        batch: list[tuple[int, np.ndarray]] = []
        is_wanted = np.zeros(len(swath.time), dtype=bool)
        for target, lines in self._lines_that_see(outline, window.spans):
            if np.count_nonzero(is_wanted) * swath.width > _PIXELS_AT_ONCE:
                self._measure(swath, outline, batch, is_wanted)
                batch, is_wanted[:] = [], False
            batch.append((target, lines))
            is_wanted[lines] = True
        if batch:
            self._measure(swath, outline, batch, is_wanted)

    def _lines_that_see(self, outline: Outline, spans: Iterable[PassSpan]) -> Iterator[tuple[int, np.ndarray]]:
        """Yield the target of each overpass that comes near it, and the lines that may hold its pixels."""
        order = np.argsort(outline.time, kind="stable")  # a misdated file follows the one whose times it has
        ordered_time = outline.time[order]
        for span in spans:
            lines = np.sort(order[slice(*ordered_time.searchsorted([span.start, span.end]))])
            sees = outline.take(lines).sees(self._job.places[span.target].footprint, _SCAN_PLANE_KM).any(axis=1)
            if sees.any():
                yield span.target, lines[sees]

    def _measure(
        self, swath: Swath, outline: Outline, batch: Iterable[tuple[int, np.ndarray]], is_wanted: np.ndarray
    ) -> None:
        job = self._job
        margin = job.margin_lines + (_CONTEXT_LINES if job.request.prepare else 1)
        rows = np.flatnonzero(ndimage.maximum_filter1d(is_wanted, 2 * margin + 1))
        part = swath.take(rows)
        loaded = job.request.load(part)
        columns = {
            column: band for name, dataset in loaded.datasets.items() for column, band in _bands(name, dataset, part)
        }
        geometry = dict(zip(("longitude", "latitude"), part.positions, strict=True), quality_flags=part.quality_flags())
        geometry |= {name: part.angle(name) for name in job.angles}
        geometry, values = compute(geometry, {column: as_floats(band) for column, band in columns.items()})
        kinds = {column: kind_of(band) for column, band in columns.items()}
        computed = ComputedLines(part, outline.forward[rows], geometry, values, kinds)

        is_used = np.zeros(len(rows), dtype=bool)
        for target, lines in batch:
            if found := job.places[target].row(computed, rows.searchsorted(lines)):
                self.rows.append({"target": target, **found[0]})
                is_used[found[1]] = True
        if is_used.any():
            self._provenance.add(part, np.flatnonzero(is_used), loaded.channels)
            flags = {name + end for name, kind in kinds.items() if kind.holds_flags for end in ("", "_mode", "_any")}
            self.flag_columns |= flags & self.rows[-1].keys()
            platform = part.granules[0].file.platform.name
            for name in (name for name in job.request.names if name not in loaded.datasets):
                self._provenance.messages[f"{platform} has no dataset {name}, so its rows have no value"] = UserWarning


def _bands(name: str, dataset: xr.DataArray, swath: Swath) -> Iterator[tuple[str, xr.DataArray]]:
    """Yield the column and the array of a dataset, or of each band of a composite."""
    shape = len(swath.time), swath.width
    if "bands" in dataset.dims:
        for band in dataset["bands"].values:
            yield from _bands(f"{name}_{band}" if dataset.sizes["bands"] > 1 else name, dataset.sel(bands=band), swath)
    elif dataset.shape in (shape, shape[:1]):
        yield variable_name(name), dataset
    else:
        raise ValueError(
            f"{name} has the shape {dataset.shape}, but a table needs a value for each pixel or line of {shape}"
        )


def statistics(column: str, kind: DatasetKind, values: np.ndarray, weights: np.ndarray | None = None) -> dict[str, Any]:
    """Return the columns that sum up some pixels' values. Only the mean takes the ``weights``.

    Classes give their most frequent value in place of a mean, and bits give those that any of the pixels has.
    """
    has_value = np.isfinite(values)
    values, weights = values[has_value].astype(np.float64), None if weights is None else weights[has_value]
    count = {f"{column}_count": values.size}
    if kind.is_bits:
        return {f"{column}_any": np.bitwise_or.reduce(values.astype(np.int64)) if values.size else np.nan} | count
    if not kind.can_be_averaged:
        classes, counts = np.unique(values, return_counts=True)
        return {f"{column}_mode": classes[counts.argmax()] if values.size else np.nan} | count
    if not values.size:
        mean = std = np.nan
    elif kind.period:
        radians = values * (2 * np.pi / kind.period)
        sine, cosine = (np.average(function(radians), weights=weights) for function in (np.sin, np.cos))
        mean, _ = circular_mean_and_std(sine, cosine, kind.period)
        std = np.sqrt(np.mean(deviations(values, mean, kind.period) ** 2))
    else:
        mean, std = np.average(values, weights=weights), values.std()
    return {f"{column}_mean": np.float32(mean), f"{column}_std": np.float32(std)} | count


@dataclass(frozen=True)
class TablePlan:
    """What a table is to hold."""

    request: Request
    search: FileSearch
    views: Callable[[Outline], Iterable[PassSpan]]  #: gives a file's views, whose targets are the numbers of the places
    place: Callable[[int], Place]
    angles: tuple[str, ...]
    margin_lines: int
    settings: Mapping[str, Any]  #: beside those of the request

    def rows(self, paths: Any, run: Runner) -> tuple[pd.DataFrame, Provenance]:
        """Return the rows in order of time, with the number of each one's place as ``target``, and their record."""
        provenance = Provenance()
        entries = self.search.catalogue(paths, self.views, provenance)
        self.request.check_found(entries, provenance.left_out)
        provenance.warn(stacklevel=5)
        jobs = []
        for window in windows(entries):
            places = {span.target: self.place(span.target) for span in window.spans}
            jobs.append(TableJob(window, self.request, places, self.angles, self.margin_lines))
        no_text = dict.fromkeys(("platform", "kind", "node", "file"), pd.Series([], dtype=str))
        parts = [pd.DataFrame({"target": np.empty(0, int), "time": np.empty(0, "datetime64[ns]"), **no_text})]
        for part, record in run(jobs):
            parts += [part] if len(part) else []
            provenance.update(record)
        provenance.warn(stacklevel=5)
        parts = sorted(parts[1:], key=lambda part: (part["time"].min(), part["file"].min())) or parts
        table = pd.concat(parts).astype({"time": "datetime64[ns]"})
        return table.sort_values(["time", "target"], kind="stable", ignore_index=True), provenance

    def finished(
        self,
        table: pd.DataFrame,
        first: Sequence[str],
        suffixes: Callable[[str], Iterable[str]],
        provenance: Provenance,
    ) -> pd.DataFrame:
        """Put the columns in order, and attach the record.

        A dataset that no file could give has the columns that ``suffixes`` names, so that any tables can be joined.
        """
        columns = list(first)
        for name in map(variable_name, self.request.names):
            endings = ("", "_mean", "_median", "_mode", "_any", "_std", "_count")
            found = [name + ending for ending in endings if name + ending in table]
            is_composite = f"{name}_R_count" in table
            own = [_FOR_MEAN.get(name, ending) if ending in _OF_NUMBERS else ending for ending in suffixes(name)]
            columns += found or ([] if is_composite else [name + ending for ending in own])
        columns += [CLOUD_FRACTION] if self.request.clear_sky else []
        table = table.reindex(columns=list(dict.fromkeys([*columns, *table])))
        counts = [name for name in table if name.endswith("_count") and f"{name}_count" not in table]
        for name in (*counts, "quality_flags"):
            table[name] = np.nan_to_num(table[name].to_numpy(float)).astype(np.int64)
        settings = self.request.settings() | {"datasets": [*map(variable_name, self.request.names)], **self.settings}
        table.attrs = {
            "left_out": provenance.left_out,
            "passed_over": provenance.passed_over,
            "pathfinder_options": json.dumps(settings | self.search.settings(), sort_keys=True, default=plain_value),
            **provenance.attributes(),
        }
        return table
