"""``extract`` and ``match``: the overpasses of sites, regions or observations, as a CSV file with its record."""

import argparse
import csv
import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from ..archive.extract import NO_MATCH, match_table, site_table
from ..archive.loading import Request, variable_name
from ..archive.polygons import read_regions
from ..archive.regions import region_table
from ..archive.sites import never_a_formula, read_sites
from ..archive.table import TableJob, run_here
from ..messages import printable
from ..outputs.jobs import Outcome, Status, own_warnings
from ..paths import check_free, drafted, label
from .batch import run_batch
from .console import complain, say
from .shared import prepare, reader_options, reported_inputs

#: A message names up to so many places.
_MOST_NAMES = 20
_SIGNED_NUMBER = re.compile(r"[-+]\d*[.,]?\d+([eE][-+]?\d+)?")


def run(arguments: argparse.Namespace) -> int:
    request = Request.of(arguments.datasets, prepare(arguments), arguments.clear_sky, reader_options(arguments))
    is_match = arguments.command == "match"
    source = arguments.observations if is_match else arguments.sites or arguments.regions
    target = arguments.output / f"{label(Path(source).stem) or 'sites'}_{'matchups' if is_match else 'overpasses'}.csv"
    record = target.with_suffix(".json")
    for path in (target, record):
        check_free(path, arguments.overwrite)

    selection = arguments.start, arguments.end, arguments.platform
    runner = run_here if arguments.workers == 1 and not arguments.scheduler else partial(_run_on_workers, arguments)
    inputs = reported_inputs(arguments.files)
    with own_warnings(complain):
        if is_match:
            table = match_table(inputs, source, request, arguments.size, arguments.max_time, selection, runner)
            unseen = []
        elif arguments.sites:
            table = site_table(inputs, sites := read_sites(source), request, arguments.size, selection, runner)
            unseen = [*pd.Index(list(sites)).difference(table["site"], sort=False)]
        else:
            table = region_table(inputs, regions := read_regions(source), request, selection, runner)
            unseen = [*pd.Index([region.name for region in regions]).difference(table["region"], sort=False)]
    if len(table.attrs["left_out"]) == len(inputs.files):
        return 1

    with drafted(target, arguments.overwrite) as draft, drafted(record, arguments.overwrite) as draft_of_record:
        _write(table, draft)
        attributes = table.attrs | {"pathfinder_options": json.loads(table.attrs["pathfinder_options"])}
        draft_of_record.write_text(
            json.dumps({key: attributes[key] for key in attributes if key != "left_out"}, indent=1)
        )
    say(target)
    if is_match and table.empty:
        complain(NO_MATCH)
    if unseen:
        more = f" and {len(unseen) - _MOST_NAMES} more" if len(unseen) > _MOST_NAMES else ""
        complain(f"no overpass of {', '.join(map(str, unseen[:_MOST_NAMES]))}{more}")
    if len(table) and (empty := [name for name in request.names if _has_no_value(table, variable_name(name))]):
        complain(f"no overpass has a value of the dataset {', '.join(empty)}")
    return 0 if not inputs.problems and not table.attrs["left_out"] else 1


@dataclass(frozen=True)
class _OnWorker:
    """A job that writes nothing, and hands its rows back."""

    job: TableJob

    @property
    def subject(self) -> str:
        return str(self.job.window.entries[0].file)

    def __call__(self, draft: Path) -> Outcome:
        return Outcome(Status.WRITTEN, result=self.job())


def _run_on_workers(arguments: argparse.Namespace, jobs: Sequence[TableJob]) -> Iterator[tuple]:
    outcomes = run_batch([_OnWorker(job) for job in jobs], arguments, "window")
    if failed := sum(outcome.status is Status.FAILED for outcome in outcomes):
        raise ValueError(f"no table is written, since {failed} of its {len(jobs)} parts failed")
    return (outcome.result for outcome in outcomes)


def _has_no_value(table: pd.DataFrame, column: str) -> bool:
    return f"{column}_count" in table and not table[f"{column}_count"].any()


def _write(table: pd.DataFrame, path: Path) -> None:
    """Write a table with quotes around text but not numbers, so that a reader can tell the site 007 from 7."""
    cells = table.copy(deep=False)
    cells.attrs = {}
    for name, column in cells.items():
        if column.dtype == np.float32:  # with the digits that it has, and no more
            cells[name] = column.astype(str).astype(float)
        elif name == "time":
            cells[name] = column.dt.strftime("%Y-%m-%dT%H:%M:%S.%f").str[:-3]
        elif column.dtype.kind == "O":
            cells[name] = column.map(partial(_as_text, is_path=name == "file"), na_action="ignore")
    cells.columns = [never_a_formula(str(name)) for name in cells]
    cells.to_csv(path, index=False, quoting=csv.QUOTE_NONNUMERIC, encoding="utf-8")


def _as_text(cell: object, is_path: bool) -> str:
    """Return a cell that no spreadsheet runs as a formula. A number such as -1.5 stays as it was typed."""
    text = printable(cell) if is_path else str(cell)
    return text if _SIGNED_NUMBER.fullmatch(text) else never_a_formula(text)
