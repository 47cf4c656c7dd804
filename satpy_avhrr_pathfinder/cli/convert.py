"""``convert``: a netCDF file for each Level 1b file."""

import argparse

from ..outputs.conversion import conversions
from .batch import all_went_well, run_batch, say_tally
from .shared import find_inputs, reader_options, redo


def run(arguments: argparse.Namespace) -> int:
    extras = {"uncertainty": arguments.uncertainty, "cloud_mask": arguments.cloud_mask}
    options = reader_options(arguments)
    files, complete = find_inputs(arguments.files, may_be_empty=arguments.update)
    jobs = conversions(files, arguments.output, options=options, redo=redo(arguments), **extras)
    outcomes = run_batch(jobs, arguments, "file")
    say_tally(outcomes, "converted")
    return 0 if all_went_well(outcomes) and complete else 1
