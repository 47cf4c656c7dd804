"""Parse the command line. Each command's module is imported only when it runs, so that help is quick."""

import argparse
import os
import re
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from types import ModuleType

from ..messages import describe
from ..startup import import_without_collecting
from ..version import __version__
from .console import complain

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)"
_BOX = re.compile(rf"{_NUMBER}(?:[ ,]+{_NUMBER})+")


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 1 up")
    return int(text)


def _add_files(command: argparse.ArgumentParser) -> None:
    command.add_argument("files", nargs="+", metavar="FILE", help="Level 1b files of any name, or folders of them")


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


def _add_map(command: argparse.ArgumentParser, default_dataset: str, formats: tuple[str, ...]) -> None:
    """Add the arguments that ``image`` and ``plot`` share."""
    _add_work(command)
    command.add_argument("-f", "--format", default="png", choices=formats, help="default: png")
    command.set_defaults(default_dataset=default_dataset)
    group = command.add_argument_group("the map")
    group.add_argument(
        "-d",
        "--datasets",
        "--dataset",
        nargs="+",
        action="extend",
        metavar="NAME",
        help=f"channels, angles or composites, such as 2 or overview; info lists them (default: {default_dataset})",
    )
    group.add_argument(
        "-a",
        "--area",
        default="auto",
        help="auto (default), polar, north, south, global, swath, a satpy area's name, a code such as EPSG:3413, "
        "a PROJ string, or a box of degrees as WEST,SOUTH,EAST,NORTH",
    )
    group.add_argument(
        "-r", "--resolution", metavar="SIZE", help="the size of a cell, such as 5000 (metres), 5km or 0.05deg"
    )
    group.add_argument("--merge", action="store_true", help="put all the files on one map")
    group.add_argument(
        "--overlap",
        choices=("nadir", "latest", "earliest"),
        help="which pass shows where several overlap (default: the one seen nearest nadir)",
    )
    group.add_argument("--node", choices=("ascending", "descending"), help="keep only northbound or southbound passes")


def _add_calibration(command: argparse._ActionsContainer) -> None:
    command.add_argument(
        "--calibration",
        default="pathfinder",
        choices=("pathfinder", "nominal"),
        help="with every correction (default), or as NOAA delivered it",
    )


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="avhrr-pathfinder", description="AVHRR Level 1b with the Pathfinder calibration."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")

    demo = add("demo", "simulate an orbit and show what the corrections do to it")
    demo.add_argument(
        "-o", "--output", type=Path, default=Path("avhrr-demo"), metavar="DIR", help="default: avhrr-demo"
    )
    demo.add_argument("--coasts", action="store_true", help="draw real coasts (needs the shoreline extra)")

    _add_files(add("info", "say what each file is, and what can be drawn from it"))
    check = add("check", "compare what we compute from each file with what the file stores")
    _add_files(check)
    _add_reader_options(check, navigation=False)

    image = add("image", "make a calibrated map of each file, as a plain raster")
    _add_map(image, "day_night", ("png", "jpg", "tif", "geotiff", "nc"))
    _add_calibration(image)

    plot = add("plot", "draw a figure of each file, with coastlines, a graticule and a colour bar")
    _add_map(plot, "4", ("png", "pdf", "svg"))
    figure = plot.add_argument_group("the figure")
    shown = figure.add_mutually_exclusive_group()
    _add_calibration(shown)
    shown.add_argument("--difference", action="store_true", help="show Pathfinder minus what NOAA delivered")
    figure.add_argument("--title", metavar="TEXT", help="replaces the first line of the title")
    figure.add_argument("--limits", nargs=2, type=float, metavar=("LOW", "HIGH"), help="the ends of the colour bar")
    figure.add_argument("--colormap", metavar="NAME", help="one of matplotlib's, such as viridis")
    figure.add_argument("--dpi", type=_positive, default=300, metavar="N", help="dots per inch (default: 300)")

    convert = add("convert", "write one CF netCDF file for each input")
    _add_work(convert)
    convert.add_argument("--uncertainty", action="store_true", help="also store each channel's uncertainties")
    where = convert.add_mutually_exclusive_group()
    where.add_argument(
        "--workers", type=_positive, default=1, metavar="N", help="processes on this machine (default: 1)"
    )
    where.add_argument("--scheduler", metavar="ADDRESS", help="a dask scheduler whose workers see the same paths")

    _add_work(add("report", "plot the state of the calibration, as PNG, HTML and CSV"), navigation=False)
    add("config-path", "print the folder that, as SATPY_CONFIG_PATH, makes avhrr_l1b_gaclac mean this reader")
    return parser


def _with_boxes_attached(arguments: Sequence[str]) -> list[str]:
    """Write ``-a -10,35,30,60`` and ``-a -10 35 30 60`` as one word, or argparse would take the box for an option."""
    waiting, words = list(arguments), []
    while waiting:
        word = waiting.pop(0)
        if word in ("-a", "--area"):
            for count in (4, 1):
                if _BOX.fullmatch(box := ",".join(waiting[:count])):
                    word, waiting = f"--area={box}", waiting[count:]
                    break
        words.append(word)
    return words


def _command_module(command: str, owns_process: bool) -> ModuleType:
    """Import a command. In another program's process the collector is left alone."""
    load = import_without_collecting if owns_process else import_module
    return load(f".{command.replace('-', '_')}", __package__)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command.

    Parameters
    ----------
    arguments
        The words after ``avhrr-pathfinder``; by default those of this process.

    Returns
    -------
    int
        The exit status: 0, or 1 if anything failed, or 130 if it was interrupted.
    """
    parsed = _parser().parse_args(_with_boxes_attached(sys.argv[1:] if arguments is None else arguments))
    try:
        return _command_module(parsed.command, owns_process=arguments is None).run(parsed)
    except KeyboardInterrupt:
        complain("interrupted")
        return 130
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (ValueError, OSError, ImportError) as error:
        complain(describe(error))
        return 1
