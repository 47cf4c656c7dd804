"""``find``: the files that see a place in a period, as paths to pipe on or as a table."""

import argparse
import io
import sys

from ..archive.catalogue import FileSearch
from ..archive.find import pass_table, place_footprint
from ..archive.footprint import Footprint, of_points
from ..archive.sites import read_sites
from ..messages import printable, without_secrets
from ..outputs.jobs import own_warnings
from ..plugin.provenance import Provenance
from .console import complain
from .shared import find_inputs


def run(arguments: argparse.Namespace) -> int:
    search, provenance = FileSearch.of(arguments.start, arguments.end, arguments.platform), Provenance()
    with own_warnings(complain):
        place = _place(arguments)
        files, complete = find_inputs(arguments.files)
        table = pass_table(files, place, search, provenance)
        provenance.warn()
    names = [str(file) for file in dict.fromkeys(table["file"])]
    if table.empty:
        complain(f"none of the {len(files)} files has such a pass")
    elif arguments.table:
        times = dict.fromkeys(("start_time", "end_time"), "{:%Y-%m-%dT%H:%M:%S}".format)
        shown = table["file"].map(lambda file: printable(without_secrets(str(file))))
        print(table.assign(file=shown).to_string(index=False, formatters=times))
    elif arguments.null:
        if isinstance(sys.stdout, io.TextIOWrapper):  # so that the next program gets a name whatever bytes it has
            sys.stdout.reconfigure(errors="surrogateescape")
        print(*names, sep="\0", end="\0")
    else:
        print(*map(printable, names), sep="\n")
    sys.stdout.flush()
    return 0 if complete and not provenance.left_out else 1


def _place(arguments: argparse.Namespace) -> Footprint | None:
    if arguments.extent and not arguments.area:
        raise ValueError("--extent is in the units of a projection: name one with -a, such as EPSG:3413")
    if arguments.sites:
        return of_points(list(read_sites(arguments.sites).values()))
    if arguments.regions:
        return place_footprint(arguments.regions.resolve(strict=True))
    return place_footprint(arguments.area, arguments.resolution, arguments.extent)
