"""``plot``: a figure of each file and dataset, with coastlines, a graticule, a title and a colour bar."""

import argparse
import math
from pathlib import Path

from ..errors import import_extra
from ..imagery.coastlines import require_coastlines
from ..imagery.mapping import Map, Mapper
from ..resample.named_areas import area_choice
from .maps import save_maps
from .shared import resolution_m


def run(arguments: argparse.Namespace) -> int:
    import_extra("matplotlib", "plot")
    require_coastlines()
    from ..imagery.figure import Look, save_figure
    from ..imagery.scales import find_colormap

    limits = None if arguments.limits is None else (arguments.limits[0], arguments.limits[1])
    if limits and not -math.inf < limits[0] < limits[1] < math.inf:
        raise ValueError("--limits needs LOW below HIGH. To reverse the colours, add _r to the name of a --colormap")
    colormap = None if arguments.colormap is None else find_colormap(arguments.colormap)
    look = Look(arguments.title, limits, colormap, arguments.dpi)
    kind = "difference" if arguments.difference else "figure"

    def file_name(stem: str, _: Mapper) -> str:
        return f"{stem}_{kind}.{arguments.format}"

    def save(made: Map, mapper: Mapper, path: Path) -> None:
        save_figure(made, mapper.times_shown(made), look, path)

    return save_maps(arguments, area_choice(arguments.area, resolution_m(arguments), north_up=True), file_name, save)
