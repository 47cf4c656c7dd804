"""``info``: say what each file is, without reading its pixels."""

import argparse
import textwrap
from functools import partial

import numpy as np

from ..geolocation.scan import MIDDLE_TIE_POINT
from ..notes import CLOCK, about, as_text
from ..plugin.drawable import Drawable, find_drawable
from ..plugin.opening import scene_of
from ..plugin.reader import reader_options
from ..sphere import to_degrees
from ..swath.arrays import Swath
from ..swath.granule import Granule, open_granule
from .console import say
from .shared import find_inputs, for_each

_NAME_COLUMNS, _LIST_COLUMNS = 13, 100


def run(arguments: argparse.Namespace) -> int:
    inputs, complete = find_inputs(arguments.files)
    return 0 if for_each(inputs, partial(_describe, known={})) and complete else 1


def _describe(path: str, known: dict[tuple, Drawable]) -> None:
    granule = open_granule(path, reader_options({}))
    file = granule.file
    start, end = (text.replace("T", " ") for text in np.datetime_as_string(granule.geolocation.time[[0, -1]], "s"))
    switched_on = {file.platform.label(name): file.lines.switched_on(name) for name in file.channels}
    channels = [name if on.all() else f"{name} ({on.sum()} lines)" for name, on in switched_on.items()]
    facts = {
        "platform": f"{file.platform.name} ({file.platform.sensor})",
        "data": f"{file.kind}, {len(file.lines)} lines of {file.layout.width} pixels",
        "format": file.form,
        "data set": file.header.name or "unnamed",
        "orbit": "unknown" if file.orbit_number is None else file.orbit_number,
        "time": f"{start} to {end} UTC",
        "track": _track(granule),
        "channels": ", ".join(channels),
        "clock drift": as_text(about(granule.notes, CLOCK)),
        "damage": as_text(granule.faults) or "none found",
    }

    # satpy is slow to work out the composites, and files with the same channels have the same ones.
    kind = (file.platform.sensor, *(name for name, on in switched_on.items() if on.any()))
    if kind not in known:
        known[kind] = find_drawable(scene_of(Swath([granule])))
    drawable = known[kind]

    say(path)
    for name, fact in facts.items():
        say(f"  {name + ':':{_NAME_COLUMNS}}{fact}")
    _say_list("can draw:", ", ".join([*drawable.datasets, "uncertainty_N for each channel N"]))
    _say_list("composites:", ", ".join(drawable.composites))
    if drawable.pyspectral_composites:
        _say_list("", f"and, with pyspectral and its tables: {', '.join(drawable.pyspectral_composites)}")


def _say_list(name: str, text: str) -> None:
    for index, line in enumerate(textwrap.wrap(text, _LIST_COLUMNS)):
        say(f"  {'' if index else name:{_NAME_COLUMNS}}{line}")


def _track(granule: Granule) -> str:
    track = granule.geolocation.track
    if not track.located.any():
        return "no line has a position"
    nadir = track.at_tie_points(granule.geolocation.scan, [MIDDLE_TIE_POINT])[track.located, :, 0]
    longitude, latitude = to_degrees(nadir)
    return (
        f"from {_place(longitude[0], latitude[0])} to {_place(longitude[-1], latitude[-1])}, "
        f"latitudes {latitude.min():.0f} to {latitude.max():.0f}"
    )


def _place(longitude_deg: float, latitude_deg: float) -> str:
    north_or_south, east_or_west = "S" if latitude_deg < 0 else "N", "W" if longitude_deg < 0 else "E"
    return f"{abs(latitude_deg):.1f} {north_or_south} {abs(longitude_deg):.1f} {east_or_west}"
