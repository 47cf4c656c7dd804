"""``grid``: a netCDF grid for each period, from any number of files."""

import argparse
import os

from ..archive.grid import plan_grids
from ..archive.grid_output import GridOutput
from .batch import run_batch
from .console import complain, say
from .shared import find_inputs, reader_options

#: The arguments that ``grid_files`` takes under the same names.
_CHOICES = ("rule", "period", "node", "max_sensor_zenith", "max_solar_zenith", "start", "end", "resolution", "extent")


def run(arguments: argparse.Namespace) -> int:
    choices = {name: getattr(arguments, name) for name in _CHOICES} | reader_options(arguments)
    paths, complete = find_inputs(arguments.files)
    periods, left_out = plan_grids(list(map(os.path.abspath, paths)), arguments.area, arguments.datasets, **choices)
    for note in left_out:
        complain(f"left out {note.text}")
    jobs = [GridOutput(period, arguments.output.absolute(), arguments.rule, arguments.overwrite) for period in periods]
    succeeded = run_batch(jobs, arguments, "period", "written")
    if left_out:
        say(f"{len(left_out)} of the input files could not be used")
    return 0 if succeeded and complete and not left_out else 1
