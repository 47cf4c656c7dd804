"""``find``: the files that see a place in a period, as paths to pipe on or as a table."""

import argparse
import io
import re
import sys

from ..archive.find import Pass, as_table, passes_of
from ..archive.footprint import Footprint, footprint, of_points
from ..archive.selection import Period
from ..archive.sites import read_sites
from ..messages import printable
from .console import complain
from .shared import find_inputs, for_each, resolution_m


def run(arguments: argparse.Namespace) -> int:
    place, period = _place(arguments), Period.between(arguments.start, arguments.end)
    paths, complete = find_inputs(arguments.files)
    passes: list[Pass] = []
    succeeded = for_each(paths, lambda path: passes.extend(passes_of(path, place, period)))
    table = as_table(passes)
    if table.empty:
        complain(f"none of the {len(paths)} files has such a pass")
    elif arguments.table:
        times = dict.fromkeys(("start_time", "end_time"), "{:%Y-%m-%dT%H:%M:%S}".format)
        print(table.assign(file=table["file"].map(printable)).to_string(index=False, formatters=times))
    else:
        if isinstance(sys.stdout, io.TextIOWrapper):  # so that the next program gets a name whatever bytes it has
            sys.stdout.reconfigure(errors="surrogateescape")
        for path in dict.fromkeys(table["file"]):
            print(path, end="\0" if arguments.null else "\n")
    sys.stdout.flush()
    return 0 if succeeded and complete else 1


def _place(arguments: argparse.Namespace) -> Footprint | None:
    if arguments.extent and not arguments.area:
        raise ValueError("--extent is in the units of a projection: name one with -a, such as EPSG:3413")
    if arguments.sites:
        return of_points(list(read_sites(arguments.sites).values()))
    if arguments.area is None:
        return None
    if re.fullmatch(r"[-+.\d]+([ ,]+[-+.\d]+)+", arguments.area.strip()) and not arguments.extent:
        return footprint([float(number) for number in re.split("[ ,]+", arguments.area.strip())])
    from ..resample.named_areas import fixed_area  # it needs satpy, which is slow to import

    return footprint(fixed_area(arguments.area, resolution_m(arguments), arguments.extent))
