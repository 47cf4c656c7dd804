"""``grid``: a netCDF grid for each period, from any number of files."""

import argparse

from ..archive.grid.output import earlier_grids, grid_outputs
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
        plan.request.of_search.warn()
    outputs = grid_outputs(plan, folder, redo(arguments))
    outcomes = run_batch(outputs, arguments, "period")

    # An earlier file goes only when all that stands for it is in place.
    if all(outcome.status is not Status.FAILED for outcome in outcomes):
        superseded, clashing = earlier_grids(plan, outputs, {item.result for item in outcomes}, folder, redo(arguments))
        for path in superseded:
            if redo(arguments) is Redo.NEVER:
                complain(f"{path.name} is out of date; --overwrite or --update removes it")
            else:
                path.unlink()
                complain(f"removed {path.name}, which was out of date")
        if clashing and any(outcome.status is Status.WRITTEN for outcome in outcomes):
            more = f" and {len(clashing) - 1} more" if clashing[1:] else ""
            complain(f"an earlier run's {clashing[0].name}{more} may be out of date, and is left beside the new grids")
    say_tally(outcomes, "written")
    if left_out := plan.request.of_search.left_out:
        say(f"{len(left_out)} of the input files could not be used")
    return 0 if all_went_well(outcomes) and not inputs.problems and not left_out else 1
