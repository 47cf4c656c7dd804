"""Write each period's grid as a netCDF file of grid format 1, unless that has been done."""

import os
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from ..netcdf.jobs import Outcome, Status, failure, recorded_attributes, skipped
from ..netcdf.writer import CLASSIC_MODEL
from ..paths import publish, writing
from .grid import GridJob, compute_grid
from .grid.variables import OBSERVATION_TIME

#: The chunks are squares of this side, so that a region's time series does not unpack whole maps.
_CHUNK_CELLS = 360


@dataclass(frozen=True)
class GridOutput:
    """The job of making one period's file."""

    period: GridJob
    folder: Path  #: absolute, like the period's files, since a worker may have a current folder of its own
    rule: str
    overwrite: bool = False

    @property
    def subject(self) -> str:
        """The file's name. Those of one run sort by time."""
        request = self.period.request
        words = "_".join(filter(None, ["avhrr", request.area.area_id, self.rule, request.node]))
        start, end = self.period.start.item(), self.period.end.item()
        return f"{re.sub(r'[^A-Za-z0-9]+', '_', words)}-{start:%Y%m%d%H%M%S}-{end:%Y%m%d%H%M%S}.nc"

    def __call__(self, draft: Path) -> Outcome:
        target = self.folder / self.subject
        origin = self.period.attributes() | {"source_bytes": ", ".join(map(_size, self.period.files))}
        if outcome := self._already_there(target, origin):
            return outcome
        grid, left_out = compute_grid(self.period)
        grid = grid.assign_attrs(source_bytes=origin["source_bytes"]).compute(scheduler="sync")
        with writing(self.folder):
            _write(grid, draft)
            try:
                publish(draft, target, self.overwrite)
            except FileExistsError:  # another run has just made it
                if outcome := self._already_there(target, origin):
                    return outcome
                raise
        messages = [f"{self.subject} is made without {note.text}" for note in left_out]
        if grid[OBSERVATION_TIME].isnull().all():
            messages.append(f"{self.subject} is empty: in this period no pixel with a value lies on the grid")
        return Outcome(Status.WRITTEN, tuple(messages), lacks_input=bool(left_out))

    def _already_there(self, target: Path, origin: Mapping[str, Any]) -> Outcome | None:
        """Return what to make of an earlier output, or None if there is none or it is to be replaced."""
        if self.overwrite or not target.exists():
            return None
        compared = ("source_files", "source_bytes", "pathfinder_options", "pathfinder_version")
        if (found := recorded_attributes(target, (*compared, "pathfinder_left_out"))) is None:
            return failure(f"{target} is there, but is no finished grid; pass --overwrite to replace it")
        differing = {key for key in compared if found[key] != origin[key]}
        reasons = ["from other files"] if differing & {"source_files", "source_bytes"} else []
        with xr.open_dataset(target, engine="netcdf4") as earlier:
            lacks_input = bool(earlier["files_left_out"].any())
        if lacks_input:
            reasons.append(f"without {found['pathfinder_left_out'].rstrip('.')}")
        return skipped(self.subject, "it", found, origin, reasons, lacks_input)


def _size(path: str) -> str:
    """A download that was cut off and has been fetched again differs in this, if in nothing else that is on record."""
    with suppress(OSError):  # the period will say that the file is gone
        return str(os.path.getsize(path))
    return "0"


def _write(grid: xr.Dataset, path: Path) -> None:
    encoding = {}
    for name, variable in grid.variables.items():
        if variable.dims[-2:] == ("y", "x"):
            chunks = (*[1] * (variable.ndim - 2), *(min(size, _CHUNK_CELLS) for size in variable.shape[-2:]))
            encoding[name] = variable.encoding | {"chunksizes": chunks}
    grid.to_netcdf(path, format=CLASSIC_MODEL, engine="netcdf4", encoding=encoding)
