"""``grid``: a netCDF grid for each period, from any number of files."""

import argparse

from ..archive.grid.output import GridOutput, superseded
from ..archive.grid.plan import plan_grids
from ..outputs.jobs import Redo, Status, own_warnings
from .batch import all_went_well, run_batch, say_tally
from .console import complain, say
from .shared import prepare, reader_options, redo, reported_inputs

#: The arguments that ``grid_files`` takes under the same names.
_CHOICES = (
    *("rule", "period", "node", "by", "platform", "clear_sky", "start", "end", "resolution", "extent"),
    *("max_sensor_zenith", "max_solar_zenith", "min_solar_zenith"),
)


def run(arguments: argparse.Namespace) -> int:
    choices = {name: getattr(arguments, name) for name in _CHOICES} | reader_options(arguments)
    function, folder = prepare(arguments), arguments.output.absolute()
    inputs = reported_inputs(arguments.files)
    with own_warnings(complain):
        plan = plan_grids(inputs, arguments.area, arguments.datasets, prepare=function, **choices)
        plan.provenance.warn()
    outputs = [GridOutput(job, folder, redo(arguments), plan.provenance) for job in plan.jobs]
    outcomes = run_batch(outputs, arguments, "period")

    # An earlier file goes only when all that stands for it is in place.
    if all(outcome.status is not Status.FAILED for outcome in outcomes):
        for path in superseded(plan, outputs, {outcome.result for outcome in outcomes}, folder):
            if redo(arguments) is Redo.NEVER:
                complain(f"{path.name} is out of date; --overwrite or --update removes it")
            else:
                path.unlink()
                complain(f"removed {path.name}, which was out of date")
    say_tally(outcomes, "written")
    if left_out := plan.provenance.left_out:
        say(f"{len(left_out)} of the input files could not be used")
    return 0 if all_went_well(outcomes) and not inputs.problems and not left_out else 1
