"""The arguments of every command. Nothing heavy is imported here, so that help is quick."""

import argparse
import math
import os
import re
from collections.abc import Sequence
from datetime import UTC, datetime
from itertools import takewhile
from pathlib import Path
from typing import Any

from ..version import __version__

#: A command, or a group of its arguments. argparse has no public name for both.
_Group = Any

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_NUMBERS = re.compile(rf"{_NUMBER}(?:[ ,]+{_NUMBER})+")
#: The options that take a list of numbers, with their long forms.
_LIST_OPTIONS = {"-a": "--area", "--area": "--area", "--extent": "--extent"}
#: The options that take words of a known form.
_WORD_OPTIONS = {
    "--by": re.compile(r"(platform|node|,)+"),
    "--platform": re.compile(r"((noaa|metop|tiros)[-_ ]?\w\w?,?)+", re.IGNORECASE),
    "--clear-sky": re.compile("own|level1b"),
}
_POLYGONS = "polygons in GeoJSON, a shapefile or a GeoPackage"
_GRIDS = (
    "global, ease2_north, ease2_south, nsidc_north, nsidc_south, a satpy area's name, a code such as EPSG:3413, "
    "a PROJ string, or a box of degrees as WEST,SOUTH,EAST,NORTH"
)


def parse(words: Sequence[str]) -> argparse.Namespace:
    """Return the arguments of a command line, or exit with status 2 and its usage."""
    parser = _parser()
    arguments = parser.parse_args(_with_values_attached(words))
    if "files" in arguments and not arguments.files:
        advice = ". -d takes all the words after it, so put the files first" if vars(arguments).get("datasets") else ""
        parser.error(f"{arguments.command} needs a FILE, which is a Level 1b file or a folder of them{advice}")
    if "clear_sky" in arguments:
        arguments.clear_sky = {None: False, "own": True}.get(arguments.clear_sky, arguments.clear_sky)
    if "datasets" in arguments:
        arguments.is_default_dataset = not arguments.datasets
        names = [name for word in arguments.datasets or [arguments.default_dataset] for name in word.split(",")]
        arguments.datasets = list(dict.fromkeys(filter(None, names))) or parser.error("-d names no dataset")
    if "start" in arguments and arguments.start and arguments.end and arguments.start >= arguments.end:
        parser.error("--start must be before --end, which is not included")
    return arguments


def _with_values_attached(words: Sequence[str]) -> list[str]:
    """Join each option that takes a varying number of words with those that belong to it, as in ``--by=platform,node``.

    argparse would take a negative number for an option, and a folder that follows for one more value.
    """
    waiting, result = list(words), []
    while waiting:
        word, count = waiting.pop(0), 0
        if word in _LIST_OPTIONS:
            count = next((count for count in (4, 2, 1) if _are_numbers(waiting[:count], word != "--extent")), 0)
        elif word in _WORD_OPTIONS:
            count = len(list(takewhile(_WORD_OPTIONS[word].fullmatch, waiting)))
            count = next((index for index in range(1, count) if os.path.exists(waiting[index])), count)
        if count:
            word, waiting = f"{_LIST_OPTIONS.get(word, word)}={','.join(waiting[:count])}", waiting[count:]
        result.append(f"{word}=own" if word == "--clear-sky" else word)
    return result


def _are_numbers(words: Sequence[str], are_degrees: bool) -> bool:
    """Return whether words are one list of numbers. In ``-a 3413 1996`` they are a code and a folder."""
    if len(words) == 1 or not _NUMBERS.fullmatch(",".join(words)):
        return len(words) == 1 and _NUMBERS.fullmatch(words[0]) is not None
    numbers = [float(number) for word in words for number in re.findall(_NUMBER, word)]
    return len(numbers) in (2, 4) and not (are_degrees and max(map(abs, numbers)) > 360)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="avhrr-pathfinder", description="AVHRR Level 1b with the Pathfinder calibration."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, add_arguments, summary in (
        ("demo", _demo, "simulate an orbit and show what the corrections do to it"),
        ("info", _add_files, "say what each file is, and what can be drawn from it"),
        ("check", _check, "compare what we compute from each file with what the file stores"),
        ("find", _find, "list the files that see a place in a period"),
        ("image", _image, "make a calibrated map of each file, as a plain raster"),
        ("plot", _plot, "draw a figure of each file or grid, with coastlines, a graticule and a colour bar"),
        ("convert", _convert, "write one CF netCDF file for each input"),
        ("extract", _extract, "write every overpass of some sites or regions as one CSV table"),
        ("match", _match, "write the match-ups with observations, such as those of buoys, as one CSV table"),
        ("grid", _grid, "write a CF netCDF grid for each period, such as daily means"),
        ("report", _report, "plot the state of the calibration, as PNG, HTML and CSV"),
        ("config-path", _config_path, "print the folder that, as SATPY_CONFIG_PATH, stands in for satpy's readers"),
    ):
        add_arguments(commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}."))
    return parser


# The commands


def _demo(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "-o", "--output", type=Path, default=Path("avhrr-demo"), metavar="DIR", help="default: avhrr-demo"
    )
    command.add_argument("--coasts", action="store_true", help="draw real coasts (needs the shoreline extra)")


def _check(command: argparse.ArgumentParser) -> None:
    _add_files(command)
    _add_reader_options(command, navigation=False)


def _find(command: argparse.ArgumentParser) -> None:
    _add_files(command)
    _add_selection(command)
    place = command.add_mutually_exclusive_group()
    place.add_argument("-a", "--area", help=f"a point as LON,LAT, or {_GRIDS} (default: anywhere)")
    place.add_argument("--sites", metavar="FILE", help="a CSV file of sites, of which a pass must see one")
    place.add_argument("--regions", type=Path, metavar="FILE", help=f"{_POLYGONS}, of which a pass must see one")
    _add_cells(command)
    printed = command.add_mutually_exclusive_group()
    printed.add_argument("--table", action="store_true", help="print a row for each pass, instead of the paths")
    printed.add_argument("--null", action="store_true", help="end each path with a zero byte, for xargs -0")


def _image(command: argparse.ArgumentParser) -> None:
    _add_map(command, "day_night")
    _add_calibration(command)
    command.add_argument(
        "-f", "--format", choices=("png", "jpg", "tif", "geotiff", "nc"), help="default: png, or tif with --values"
    )
    command.add_argument("--values", action="store_true", help="store kelvin or per cent in a GeoTIFF, not a picture")


def _plot(command: argparse.ArgumentParser) -> None:
    _add_map(command, "4")
    figure = command.add_argument_group("the figure")
    figure.add_argument("-f", "--format", default="png", choices=("png", "pdf", "svg"), help="default: png")
    shown = figure.add_mutually_exclusive_group()
    _add_calibration(shown)
    shown.add_argument("--difference", action="store_true", help="show Pathfinder minus what NOAA delivered")
    figure.add_argument("--title", metavar="TEXT", help="replaces the first line of the title")
    figure.add_argument("--limits", nargs=2, type=float, metavar=("LOW", "HIGH"), help="the ends of the colour bar")
    figure.add_argument("--colormap", metavar="NAME", help="one of matplotlib's, such as viridis")
    figure.add_argument("--dpi", type=_positive, default=300, metavar="N", help="dots per inch (default: 300)")


def _convert(command: argparse.ArgumentParser) -> None:
    _add_work(command)
    command.add_argument("--uncertainty", action="store_true", help="also store each channel's uncertainties")
    command.add_argument("--cloud-mask", action="store_true", help="also store cloud_mask and cloud_tests")
    _add_update(command)
    _add_workers(command)


def _extract(command: argparse.ArgumentParser) -> None:
    places = command.add_mutually_exclusive_group(required=True)
    places.add_argument("--sites", metavar="FILE", help="a CSV file of names, longitudes and latitudes")
    places.add_argument("--regions", metavar="FILE", help=_POLYGONS)
    _add_table(command)


def _match(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--observations", required=True, metavar="FILE", help="a CSV file with a time and a position in each row"
    )
    command.add_argument(
        "--max-time", default="30min", metavar="TIME", help="between observation and overpass (default: 30min)"
    )
    _add_table(command)


def _add_table(command: argparse.ArgumentParser) -> None:
    _add_work(command)
    _add_datasets(command, "4")
    command.add_argument(
        "--size", type=_positive, default=3, metavar="N", help="the side of a point's box, in pixels (default: 3)"
    )
    _add_selection(command)
    _add_screens(command)
    _add_calibration(command)
    _add_workers(command)


def _grid(command: argparse.ArgumentParser) -> None:
    _add_work(command)
    _add_update(command)
    _add_calibration(command)
    _add_workers(command)
    grid = command.add_argument_group("the grid")
    _add_datasets(grid, "4")
    grid.add_argument("-a", "--area", default="global", help=f"{_GRIDS} (default: global)")
    _add_cells(grid)
    grid.add_argument(
        "--rule", default="mean", help="mean (default), nadir, latest, earliest, max:NAME, min:NAME or local_time:HH:MM"
    )
    grid.add_argument(
        "--period", default="1D", help="the span of each file, such as 3h, 10D or 1M, or all, or pass (default: 1D)"
    )
    grid.add_argument(
        "--by", type=_names, action="extend", metavar="WHAT", help="platform, node or both: keep these apart"
    )
    pixels = command.add_argument_group("the pixels to use")
    _add_selection(pixels)
    _add_node(pixels)
    _add_screens(pixels)
    for body in ("sensor", "solar"):
        pixels.add_argument(
            f"--max-{body}-zenith", type=float, metavar="DEGREES", help=f"leave out larger {body} zenith angles"
        )
    pixels.add_argument(
        "--min-solar-zenith", type=float, metavar="DEGREES", help="leave out smaller ones, for the night"
    )


def _report(command: argparse.ArgumentParser) -> None:
    _add_work(command, navigation=False)


def _config_path(command: argparse.ArgumentParser) -> None:
    command.add_argument("--aapp", action="store_true", help="stand in for avhrr_l1b_aapp as well as avhrr_l1b_gaclac")
    command.add_argument("--eps", action="store_true", help="stand in for avhrr_l1b_eps as well as avhrr_l1b_gaclac")


# Arguments that several commands share


def _add_files(command: argparse.ArgumentParser) -> None:
    files = command.add_argument(
        "files", nargs="+", metavar="FILE", help="Level 1b files of any name, or folders, archives or URLs of them"
    )
    files.required = False  # ``parse`` can say better why there are none


def _add_work(command: argparse.ArgumentParser, navigation: bool = True) -> None:
    """Add the arguments of a command that reads files with the reader's options and writes into a folder."""
    _add_files(command)
    command.add_argument("-o", "--output", type=Path, default=Path(), metavar="DIR", help="default: the current folder")
    command.add_argument("--overwrite", action="store_true", help="replace output that is already there")
    _add_reader_options(command, navigation)


def _add_reader_options(command: argparse.ArgumentParser, navigation: bool) -> None:
    reader = command.add_argument_group("calibration and positions")
    reader.add_argument(
        "--coefficients", type=os.path.abspath, metavar="FILE", help="YAML or JSON that overrides constants"
    )
    reader.add_argument("--solar-coefficients", metavar="SET", help="patmosx_2023 (default), patmosx_2017 or rao_chen")
    reader.add_argument(
        "--gain-smoothing",
        choices=("model", "fourier"),
        help="this package's model of the thermal gain (default), or the filter of Trishchenko and Li as published",
    )
    reader.add_argument(
        "--gain-cutoff-minutes", type=float, metavar="MINUTES", help="smooth the thermal gain this much (default: 15)"
    )
    reader.add_argument(
        "--no-clock-drift", dest="adjust_clock_drift", action="store_false", help="leave the times as they are stored"
    )
    if navigation:
        reader.add_argument(
            "--navigation",
            choices=("file", "shoreline"),
            help="keep the file's positions (default), or correct them from the coasts in the image",
        )
    reader.add_argument(
        "--terrain",
        nargs="?",
        const=True,
        type=os.path.abspath,
        metavar="RASTER",
        help="correct the positions for the height of the ground: the built-in heights, or a raster's, in metres. "
        "FILE.nc:VARIABLE names one variable. Put it after the files",
    )


def _add_map(command: argparse.ArgumentParser, default_dataset: str) -> None:
    _add_work(command)
    _add_update(command)
    command.add_argument("--skip-empty", action="store_true", help="a map that would be blank is no failure")
    group = command.add_argument_group("the map")
    _add_datasets(group, default_dataset)
    group.add_argument("-a", "--area", default="auto", help=f"auto (default), polar, north, south, swath, {_GRIDS}")
    _add_cells(group)
    group.add_argument("--merge", action="store_true", help="put all the files on one map")
    group.add_argument(
        "--overlap",
        choices=("nadir", "daylight", "latest", "earliest"),
        help="which pass shows where several overlap (default: nadir, or daylight for sunlit colours)",
    )
    _add_node(group)
    _add_selection(group)
    _add_screens(group, prepare=False)
    command.set_defaults(difference=False)


def _add_datasets(command: _Group, default: str) -> None:
    command.set_defaults(default_dataset=default)
    command.add_argument(
        "-d",
        "--datasets",
        "--dataset",
        nargs="+",
        action="extend",
        metavar="NAME",
        help=f"channels, angles or composites, such as 2 or ndvi; info lists them (default: {default})",
    )


def _add_cells(command: _Group) -> None:
    command.add_argument(
        "-r", "--resolution", metavar="SIZE", help="the size of a cell, such as 5000 (metres), 5km or 0.05deg"
    )
    command.add_argument(
        "--extent", type=_extent, metavar="XMIN,YMIN,XMAX,YMAX", help="the area's edges, in its projection's units"
    )


def _add_node(command: _Group) -> None:
    command.add_argument("--node", choices=("ascending", "descending"), help="keep northbound or southbound passes")


def _add_update(command: _Group) -> None:
    command.add_argument("--update", action="store_true", help="redo just the outputs whose inputs or options changed")


def _add_screens(command: _Group, prepare: bool = True) -> None:
    command.add_argument(
        "--clear-sky",
        nargs="?",
        choices=("own", "level1b"),
        help="leave out cloud, by this package's own cloud mask (default) or by the one in the Level 1b files",
    )
    if prepare:
        command.add_argument(
            "--prepare", metavar="FILE.py:FUNCTION", help="a function that masks the datasets of a Scene or adds others"
        )


def _add_selection(command: _Group) -> None:
    command.add_argument(
        "--platform", type=_names, action="extend", metavar="NAME", help="keep these satellites, such as NOAA-15"
    )
    command.add_argument("--start", type=_time, metavar="TIME", help="in UTC, such as 2010-06-21 or 2010-06-21T14:30")
    command.add_argument("--end", type=_time, metavar="TIME", help="the first time that is left out")


def _add_calibration(command: _Group) -> None:
    command.add_argument(
        "--calibration",
        default="pathfinder",
        choices=("pathfinder", "nominal"),
        help="with every correction (default), or as NOAA delivered it",
    )


def _add_workers(command: argparse.ArgumentParser) -> None:
    where = command.add_mutually_exclusive_group()
    where.add_argument(
        "--workers", type=_positive, default=1, metavar="N", help="processes on this machine (default: 1)"
    )
    where.add_argument("--scheduler", metavar="ADDRESS", help="a dask scheduler whose workers see the same paths")


# Values


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 1 up")
    return int(text)


def _time(text: str) -> datetime:
    """Return UTC without a zone. Only ISO 8601 is taken, since 01/02/2010 has two meanings."""
    whole = re.sub(r"^(\d{4})(-\d\d)?$", lambda match: f"{match[1]}{match[2] or '-01'}-01", text.strip())
    try:
        time = datetime.fromisoformat(whole)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a time such as 2010-06-21 or 2010-06-21T14:30") from None
    return time.astimezone(UTC).replace(tzinfo=None) if time.tzinfo else time


def _extent(text: str) -> tuple[float, ...]:
    edges = tuple(map(float, re.split("[ ,]+", text))) if _NUMBERS.fullmatch(text) else ()
    if len(edges) != 4 or not all(map(math.isfinite, edges)) or edges[0] >= edges[2] or edges[1] >= edges[3]:
        raise argparse.ArgumentTypeError(f"{text!r} is not XMIN,YMIN,XMAX,YMAX with each minimum below its maximum")
    return edges
