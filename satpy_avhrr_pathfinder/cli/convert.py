"""``convert``: a netCDF file for each Level 1b file."""

import argparse

from ..netcdf.conversion import conversions
from .batch import run_batch
from .shared import find_inputs, reader_options


def run(arguments: argparse.Namespace) -> int:
    options = reader_options(arguments)
    paths, complete = find_inputs(arguments.files)
    jobs = conversions(
        paths, arguments.output, options=options, overwrite=arguments.overwrite, uncertainty=arguments.uncertainty
    )
    return 0 if run_batch(jobs, arguments, "file", "converted") and complete else 1
