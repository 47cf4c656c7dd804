"""Write each step of a grid as a netCDF file of grid format 1, and keep a folder of them up to date."""

import json
import os
import re
from collections.abc import Container, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ...errors import Level1bError
from ...level1b.source import Source
from ...messages import printable
from ...netcdf.cf import plain_value
from ...netcdf.writer import CLASSIC_MODEL
from ...outputs.jobs import Outcome, Redo, Status, failure, kept, option_differences, outdated, recorded_attributes
from ...paths import publish, writing
from ...plugin.provenance import listed_files
from ...threads import in_threads
from ..selection import Period
from .dataset import FORMAT_KEY, computed_dataset, global_attributes, lay_out_for_netcdf
from .job import GridJob, GridRequest
from .plan import GridPlan

_LABEL_BYTES = len("descending")
_OTHER_SATELLITES = (
    "some earlier grids have other satellites along the dimension platform. Join the files with open_grids, since "
    "ncrcat and open_mfdataset would mislabel them, or redo them all with --overwrite"
)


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
    namesakes: tuple[Path, ...] = ()  #: earlier files of this grid that share its time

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

        grid = computed_dataset(self.job.request, [result]).compute(scheduler="sync")
        grid.attrs["pathfinder_options"] = self._options
        if self.job.request.is_by_pass:  # NCO would cut each label to the length of the first file's
            for name in ("platform", "node"):
                grid[name] = grid[name].astype(f"S{_LABEL_BYTES}").assign_attrs(_Encoding="utf-8")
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
            messages.append(f"{self.subject} no longer holds {_some(lost)}, which the inputs do not include")
        return Outcome(Status.WRITTEN, tuple(messages), lacks_input, result=self.subject)

    @property
    def _options(self) -> str:
        return global_attributes(self.job.request, [self.job.step])["pathfinder_options"]

    def _already_there(self, target: Path) -> Outcome | None:
        """Return what to make of an earlier output, or None if there is none or it is to be replaced."""
        if self.redo is Redo.ALWAYS or not (target.exists() or self.namesakes):
            return None
        digests = set(in_threads(_digest, self.job.files)) - {None}
        for path in (target, *self.namesakes):  # An archive that drops its old files must not erase its grids.
            found = recorded_attributes(path, FORMAT_KEY)
            if not found or (path != target and option_differences(found["pathfinder_options"], self._options)):
                continue
            if (lost := self._lost_sources(found, digests)) and not self._has_new_inputs(found, digests):
                message = f"{path.name}: kept, though the inputs no longer include {_some(lost)}"
                return Outcome(Status.SKIPPED, (f"{message}; --overwrite redoes it",), result=path.name)
        if not target.exists():
            return None
        if (found := recorded_attributes(target, FORMAT_KEY)) is None:
            return failure(f"{target} is there, but is no finished grid; pass --overwrite to replace it")
        unnamed = [path for path in self._lost_sources(found, digests) if os.path.exists(path)]
        if unnamed and self.redo is Redo.IF_OUTDATED:
            return failure(f"{self.subject} would lose {_some(unnamed)}. Name all its files, or pass --overwrite")
        asked = self.job.step.period.within(self.job.request.wanted)
        is_cut = asked != self.job.step.period and _coverage(found).within(asked.widened(1)) != _coverage(found)
        if is_cut and self.redo is Redo.IF_OUTDATED:
            return failure(f"{self.subject} would lose its lines outside --start and --end. Leave those out")

        reasons = ["from other files"] if self._has_new_inputs(found, digests) else []
        reasons += outdated(found, self._options)
        with xr.open_dataset(target, engine="netcdf4") as grid:
            if lacks_input := bool(grid["files_left_out"].any()):
                reasons.append(f"without {found['pathfinder_left_out'].rstrip('.')}")
            labels = self.job.request.by.get("platform")
            advice = (_OTHER_SATELLITES,) if labels and labels != tuple(grid["platform"].values) else ()
        outcome = kept(self.subject, "it", reasons, self.redo)
        return outcome and Outcome(outcome.status, outcome.messages + advice, lacks_input, result=self.subject)

    @property
    def _paths(self) -> set[str]:
        return {printable(file.location) for file in self.job.files}

    def _has_new_inputs(self, found: Mapping[str, Any], digests: set[str | None]) -> bool:
        """Return whether there is an input that an earlier output has not read. Some record only the paths."""
        if "input_sha256" in found:
            return not digests <= set(found["input_sha256"].split(", "))
        return not self._paths <= set(listed_files(found["source_files"]))

    def _lost_sources(self, found: Mapping[str, Any], digests: Iterable[str | None]) -> list[str]:
        """Return the sources of an earlier output that are not among the inputs, by their content or by their path."""
        sources = zip_longest(listed_files(found.get("source_files", "")), found.get("source_sha256", "").split(", "))
        paths, digests = self._paths, set(digests)
        return [path for path, digest in sources if path and digest not in digests and path not in paths]


def grid_outputs(plan: GridPlan, folder: Path, redo: Redo) -> list[GridOutput]:
    """Return a job for each step. The times of an overpass, or of the period ``all``, change with the inputs."""
    outputs = [GridOutput(job, folder, redo) for job in plan.jobs]
    if not (plan.request.is_by_pass or (plan.request.settings["period"], plan.request.wanted) == ("all", Period())):
        return outputs
    earlier = {path: path.stem.split("-", 3)[1:] for path in folder.glob(f"{_stem(plan.request)}-*-*.nc")}
    for number, output in enumerate(outputs):
        start, end, *platform = Path(output.subject).stem.split("-", 3)[1:]
        sharing = [
            path for path, words in earlier.items() if words[0] < end and start < words[1] and words[2:] == platform
        ]
        outputs[number] = replace(output, namesakes=tuple(sharing))
    return outputs


def _coverage(found: Mapping[str, Any]) -> Period:
    """Return the span of time that an earlier output holds, to a second."""
    return Period(*(np.datetime64(found[f"time_coverage_{side}"].rstrip("Z"), "ms") for side in ("start", "end")))


def _some(paths: Sequence[str]) -> str:
    return paths[0] if len(paths) == 1 else f"{paths[0]} and {len(paths) - 1} more files"


def _digest(file: Any) -> str | None:
    with suppress(Level1bError, OSError):  # if the step is computed, it will say what is wrong with the file
        return Source(file).digest()
    return None


def earlier_grids(
    plan: GridPlan, outputs: Sequence[GridOutput], current: Container[str], folder: Path, redo: Redo
) -> tuple[list[Path], list[Path]]:
    """Return the files of this grid's name that lie among this run's times, but are none of its ``current`` ones.

    The first list has those that are superseded. They have the same options, and a new step has grown out of theirs;
    or, under ``--overwrite``, all their sources have been searched and now lie at other times. The second list has the
    others that share their time with a new step, such as daily grids beside monthly ones.
    """
    request, steps = plan.request, [output.job.step for output in outputs if output.subject in current]
    options = json.dumps(request.settings, default=plain_value)
    searched, superseded, clashing = {printable(entry.file.location) for entry in plan.entries}, [], []
    for path in sorted(folder.glob(f"{_stem(request)}-*.nc")):
        if path.name in current or (found := recorded_attributes(path, FORMAT_KEY)) is None:
            continue
        span = _coverage(found)
        own = (step.period for step in steps if step.platform in (None, found.get("platforms")))
        sharing = [period for period in own if period.start < span.end and span.start < period.end]
        is_alike = not option_differences(found["pathfinder_options"], options, ignored=("start", "end"))
        has_grown = any(request.is_by_pass or _has_grown(span, period, request.wanted) for period in sharing)
        has_moved = (
            not sharing
            and request.wanted.within(span) == span
            and searched.issuperset(listed_files(found["source_files"]))
        )
        if is_alike and (has_grown or (has_moved and redo is Redo.ALWAYS)):
            superseded.append(path)
        elif sharing or has_moved:
            clashing.append(path)
    return superseded, clashing


def _has_grown(earlier: Period, step: Period, wanted: Period) -> bool:
    """Return whether a step of the period ``all`` is an earlier one, grown at an end that the user left open."""
    starts_alike = earlier.start == step.start or (wanted.start == Period().start and step.start < earlier.start)
    return bool(starts_alike and (earlier.end == step.end or (wanted.end == Period().end and earlier.end < step.end)))
