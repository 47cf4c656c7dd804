"""One step of a grid: put the pixels of its windows into the cells."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np
from pyresample.geometry import AreaDefinition

from ...errors import Level1bWarning
from ...plugin.provenance import Provenance
from ...resample.binning import LATITUDE, LONGITUDE, PLATFORM, TIME, USABLE, fold_into
from ...resample.fold import Plan
from ...resample.rules import Rule
from ...resample.scans import Cutout, TrackScans
from ...swath.arrays import Swath
from ..loading import Request
from ..outline import outline_of_swath
from ..selection import Period
from ..windows import Window, files_of, read_windows
from .variables import OBSERVATION_TIME, PLATFORM_NUMBERS, MeanGrid, WinnerGrid

#: The value of ``period`` that gives each overpass a step.
BY_PASS = "pass"


@dataclass(frozen=True)
class GridRequest:
    """What all steps share."""

    area: AreaDefinition
    loading: Request
    rule: Rule
    kind: MeanGrid | WinnerGrid
    node: str | None
    zenith_limits_deg: Mapping[str, tuple[float, float]]  #: the least and the greatest, by the name of the angle
    by: Mapping[str, tuple[str, ...]]  #: the labels of the dimensions ``platform`` and ``node``, if it has them
    wanted: Period
    settings: Mapping[str, Any]  #: all of this, as an output records it
    of_search: Provenance  #: the record of the search for the files

    @property
    def is_by_pass(self) -> bool:
        return self.settings["period"] == BY_PASS


@dataclass(frozen=True)
class GridStep:
    """Where a step lies in time. That of an overpass also has its satellite and its node."""

    time: np.datetime64
    period: Period
    platform: str | None = None
    node: str | None = None


@dataclass(frozen=True)
class GridResult:
    """A computed step."""

    step: GridStep | None  #: None for an overpass that gave no cell a value
    layers: list[Mapping[str, Any]]  #: the values of the variables, for each satellite and node that is kept apart
    provenance: Provenance
    of_search: Provenance  #: the record of the search for the files


@dataclass(frozen=True)
class GridJob:
    """One step's work. It can be pickled, if ``prepare`` can."""

    request: GridRequest
    step: GridStep
    windows: tuple[Window, ...]

    @property
    def files(self) -> list[Any]:
        """Those that may see the area, and the neighbours that their calibration needs."""
        return files_of(self.windows)

    def compute(self) -> GridResult:
        options = self.request.loading.options
        cells, provenance = read_windows(self.windows, options, partial(_Cells, self), checksums=True)
        layers = cells.values()
        step = cells.overpass(layers[0]) if self.request.is_by_pass else self.step
        return GridResult(step, layers, provenance, self.request.of_search)


class _Cells:
    """The cells of one step while it is made."""

    def __init__(self, job: GridJob, provenance: Provenance) -> None:
        self._job, self._request, self._provenance = job, job.request, provenance
        span_ms = int(job.step.period.start.astype(np.int64)), int(job.step.period.end.astype(np.int64))
        self._rule = replace(job.request.rule, span_ms=span_ms)
        self._nodes = job.request.by.get("node", (job.request.node,))
        self._grids: dict[tuple[str | None, str | None], Any] = {}
        self._lines: list[tuple[np.ndarray, np.ndarray]] = []  # of an overpass: their times, and which fly north

    def add(self, window: Window, swath: Swath) -> None:
        request = self._request
        platform = swath.granules[0].file.platform.name
        loaded, cutout = request.loading.load(swath), Cutout.whole(TrackScans(swath))
        sources = request.kind.sources(swath, loaded.datasets)
        sources |= dict(zip((LONGITUDE, LATITUDE), swath.positions, strict=True))
        sources |= {
            TIME: swath.time.astype(np.int64),
            PLATFORM: np.full(len(swath.time), PLATFORM_NUMBERS[platform], np.int8),
        }
        for angle, (least_deg, greatest_deg) in request.zenith_limits_deg.items():
            zenith_deg = swath.angle(angle)
            sources[USABLE] = (zenith_deg >= least_deg) & (zenith_deg <= greatest_deg) & sources.get(USABLE, True)

        gave_values = np.zeros(len(swath.time), dtype=bool)
        for node in self._nodes:
            if (key := (platform if "platform" in request.by else None, node)) not in self._grids:
                self._grids[key] = request.kind.begin(request.area.size, self._rule)
            plan = Plan(cutout, request.area, request.area.shape, self._rule, node)
            gave_values |= fold_into(self._grids[key], plan, sources)
        self._provenance.add(swath, np.flatnonzero(gave_values), loaded.channels)
        for name in (name for name in request.loading.names if name not in loaded.datasets):
            self._provenance.messages[f"{platform} has no dataset {name}, and adds nothing to it"] = Level1bWarning
        if request.is_by_pass and gave_values.any():
            used = swath.take(np.flatnonzero(gave_values))
            self._lines.append((used.time, outline_of_swath(used).forward[:, 2] > 0))

    def values(self) -> list[Mapping[str, Any]]:
        """Return the variables for each satellite and node, in the order of those dimensions."""
        kind: Any = self._request.kind
        empty = cache(lambda: kind.values(kind.begin(self._request.area.size, self._rule)))
        keys = product(self._request.by.get("platform", (None,)), self._nodes)
        return [kind.values(self._grids.pop(key)) if key in self._grids else empty() for key in keys]

    def overpass(self, values: Mapping[str, Any]) -> GridStep | None:
        """Return the step of an overpass, from the lines that gave values. Its time is the mean of its pixels'."""
        if not self._lines:
            return None
        time, is_northbound = (np.concatenate(part) for part in zip(*self._lines, strict=True))
        first, of_cells = time.min(), np.asarray(values[OBSERVATION_TIME]).astype("datetime64[ms]")
        if (is_seen := ~np.isnat(of_cells)).any():
            counts = [np.asarray(values[name])[is_seen] for name in values if name.endswith("_count")]
            mean_ms = np.average(
                (of_cells[is_seen] - first).astype(float), weights=np.max([*counts, is_seen[is_seen]], 0)
            )
        else:  # it was all cloud
            mean_ms = (time - first).astype(float).mean()
        node = "ascending" if is_northbound.mean() >= 0.5 else "descending"
        period = Period(first, time.max() + np.timedelta64(1, "ms"))
        return GridStep(first + np.timedelta64(round(mean_ms), "ms"), period, self._job.step.platform, node)
