"""``extract``: every overpass of a list of sites, as one CSV file."""

import argparse
import csv
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from tqdm import tqdm

from ..archive.extract import Extraction
from ..archive.loading import dataset_names, pathfinder_options, variable_name
from ..archive.selection import Period
from ..archive.sites import never_a_formula, read_sites
from ..errors import Level1bWarning
from ..messages import printable
from ..paths import check_free, drafted, label, writing
from .console import complain, say
from .shared import find_inputs, reader_options


def run(arguments: argparse.Namespace) -> int:
    sites, period = read_sites(arguments.sites), Period.between(arguments.start, arguments.end)
    names, options = dataset_names(arguments.datasets, None), pathfinder_options(reader_options(arguments))
    extraction = Extraction(sites, names, arguments.size, None, period, options)
    target = arguments.output / f"{label(Path(arguments.sites).stem) or 'sites'}_overpasses.csv"
    check_free(target, arguments.overwrite)
    paths, complete = find_inputs(arguments.files)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", Level1bWarning)
        warnings.showwarning = lambda message, *_, **__: complain(f"warning: {message}")
        table = extraction.run(paths, _progress)
    if len(table.attrs["left_out"]) == len(paths):
        return 1
    with drafted(target, arguments.overwrite) as draft, writing(arguments.output):
        _write(table, draft)
    say(target)
    if unseen := sites.keys() - set(table["site"]):
        complain(f"no overpass of {', '.join(name for name in sites if name in unseen)}")
    if len(table) and (empty := [name for name in names if _has_no_value(table, variable_name(name))]):
        complain(f"no overpass has a value of the dataset {', '.join(empty)}")
    return 0 if complete and not table.attrs["left_out"] else 1


def _has_no_value(table: pd.DataFrame, column: str) -> bool:
    return f"{column}_count" in table and not table[f"{column}_count"].any()


def _progress(items: Sequence, unit: str) -> Iterable:
    return tqdm(items, unit=unit, disable=None, leave=False)


def _write(table: pd.DataFrame, path: Path) -> None:
    """Text is quoted and numbers are not, so that a reader can tell the site 007 from the number 7."""
    cells = {name: column.astype(str).astype(float) for name, column in table.select_dtypes(np.float32).items()}
    cells["time"] = table["time"].dt.strftime("%Y-%m-%dT%H:%M:%S.%f").str[:-3]
    cells["site"], cells["file"] = table["site"].map(never_a_formula), table["file"].map(printable).map(never_a_formula)
    table.assign(**cells).to_csv(path, index=False, quoting=csv.QUOTE_NONNUMERIC, encoding="utf-8")
