"""Write each step of a grid as a netCDF file of grid format 1, and keep a folder of them up to date."""

import json
import os
import re
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ...errors import Level1bError
from ...level1b.source import Source
from ...netcdf.writer import CLASSIC_MODEL
from ...outputs.jobs import Outcome, Redo, Status, failure, kept, outdated, recorded_attributes
from ...paths import publish, writing
from ...plugin.provenance import Provenance
from ...threads import in_threads
from ..selection import Period
from .dataset import computed_dataset, global_attributes, lay_out_for_netcdf
from .job import GridJob, GridRequest
from .opening import FORMAT_KEY
from .plan import GridPlan


def _stem(request: GridRequest) -> str:
    """Return how the names of a grid's files begin."""
    settings = request.settings
    words = ["avhrr", request.area.area_id, settings["rule"], request.node, *settings.get("platform", ())]
    words += ["by", *request.by] if request.by else []
    words += ["clear_sky"] if request.loading.clear_sky else []
    return re.sub(r"[^A-Za-z0-9]+", "_", "_".join(filter(None, words)))


@dataclass(frozen=True)
class GridOutput:
    """The job of making one step's file."""

    job: GridJob
    folder: Path  #: absolute, since a worker may have a current folder of its own
    redo: Redo
    of_search: Provenance

    @property
    def subject(self) -> str:
        """The file's name. Those of one run sort by time."""
        step = self.job.step
        times = "-".join(f"{time.item():%Y%m%d%H%M%S}" for time in (step.period.start, step.period.end))
        return f"{_stem(self.job.request)}-{times}{f'-{step.platform}' if step.platform else ''}.nc"

    def __call__(self, draft: Path) -> Outcome:
        target = self.folder / self.subject
        if outcome := self._already_there(target):
            return outcome
        earlier = recorded_attributes(target, FORMAT_KEY) or {}
        result = self.job.compute()
        provenance, lacks_input = result.provenance, bool(result.provenance.left_out)
        messages = [f"{self.subject} is made without {text}" for text in provenance.left_out.values()]
        messages += [f"warning: {text}" for text in provenance.messages if not text.startswith("Left out")]
        if result.step is None:
            return Outcome(Status.EMPTY, tuple(messages), lacks_input)

        grid = computed_dataset(self.job.request, [result], self.of_search).compute(scheduler="sync")
        grid.attrs["pathfinder_options"] = self._options
        with writing(self.folder):
            grid.to_netcdf(draft, format=CLASSIC_MODEL, engine="netcdf4", unlimited_dims=lay_out_for_netcdf(grid))
            try:
                publish(draft, target, overwrite=self.redo is not Redo.NEVER)
            except FileExistsError:  # another run has just made it
                if outcome := self._already_there(target):
                    return outcome
                raise
        if not provenance.sources:
            messages.append(f"{self.subject} is empty: in this period no pixel with a value lies on the grid")
        if lost := self._lost_sources(earlier, grid.attrs.get("input_sha256", "").split(", ")):
            messages.append(f"{self.subject} no longer holds {', '.join(lost)}, which the inputs do not include")
        return Outcome(Status.WRITTEN, tuple(messages), lacks_input, result=self.subject)

    @property
    def _options(self) -> str:
        return global_attributes(self.job.request, [self.job.step])["pathfinder_options"]

    def _already_there(self, target: Path) -> Outcome | None:
        """Return what to make of an earlier output, or None if there is none or it is to be replaced."""
        if self.redo is Redo.ALWAYS or not target.exists():
            return None
        if (found := recorded_attributes(target, FORMAT_KEY)) is None:
            return failure(f"{target} is there, but is no finished grid; pass --overwrite to replace it")
        digests, reasons = set(in_threads(_digest, self.job.files)) - {None}, outdated(found, self._options)
        earlier = set(found.get("input_sha256", "").split(", ")) - {""}
        lost = self._lost_sources(found, digests)
        if lost and digests <= earlier and not reasons:  # An archive that drops its old files must not erase its grids.
            message = f"{self.subject}: kept, though the inputs no longer include {', '.join(lost)}"
            return Outcome(Status.SKIPPED, (f"{message}; --overwrite redoes it",), result=self.subject)
        if digests - earlier and ("input_sha256" in found or not reasons):
            reasons.insert(0, "from other files")
        with xr.open_dataset(target, engine="netcdf4") as grid:
            if lacks_input := bool(grid["files_left_out"].any()):
                reasons.append(f"without {found['pathfinder_left_out'].rstrip('.')}")
        outcome = kept(self.subject, "it", reasons, self.redo)
        return outcome and Outcome(outcome.status, outcome.messages, lacks_input, result=self.subject)

    def _lost_sources(self, found: Mapping[str, Any], digests: Iterable[str | None]) -> list[str]:
        """Return the sources of an earlier output that are not among the inputs, by their content or by their name."""
        names, digests = {os.path.basename(file.location) for file in self.job.files}, set(digests)
        sources = zip(*(found.get(key, "").split(", ") for key in ("source_files", "source_sha256")), strict=False)
        return [
            path for path, digest in sources if digest and digest not in digests and os.path.basename(path) not in names
        ]


def _digest(file: Any) -> str | None:
    with suppress(Level1bError, OSError):  # if the step is computed, it will say what is wrong with the file
        return Source(file).digest()
    return None


def superseded(plan: GridPlan, outputs: Sequence[GridOutput], current: Container[str], folder: Path) -> Iterator[Path]:
    """Yield the earlier files of the same grid and period that this run's files now stand for.

    Such a file shares its time with one of the files whose names are ``current``, or all its sources have been searched
    and give it no step any more. Grids of another period, such as daily ones beside monthly ones, are left alone.
    """
    request, steps = plan.request, [output.job.step for output in outputs if output.subject in current]
    searched = {entry.file.location for entry in plan.entries}
    for path in sorted(folder.glob(f"{_stem(request)}-*.nc")):
        if path.name in current or (found := recorded_attributes(path, FORMAT_KEY)) is None:
            continue
        if json.loads(found["pathfinder_options"])["period"] != request.settings["period"]:
            continue
        start, end = (np.datetime64(found[f"time_coverage_{side}"].rstrip("Z"), "ms") for side in ("start", "end"))
        own = (step for step in steps if step.platform in (None, found.get("platforms")))
        is_replaced = any(step.period.start < end and start < step.period.end for step in own)
        is_asked_for = request.wanted.within(Period(start, end)) == Period(start, end)
        if is_replaced or (is_asked_for and searched.issuperset(found["source_files"].split(", "))):
            yield path
