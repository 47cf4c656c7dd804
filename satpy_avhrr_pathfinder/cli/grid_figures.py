"""``plot`` for the files of ``grid``: a figure for each step and dataset."""

import argparse
import glob
import hashlib
import os
from collections.abc import Iterator, Mapping
from itertools import product
from pathlib import Path
from typing import Any

import xarray as xr

from ..archive.catalogue import FileSearch
from ..archive.grid import open_grids
from ..imagery.figure import FigureWriter
from ..imagery.grid_maps import drawable_variables
from ..imagery.origin import Fingerprint, may_replace, mentions
from ..level1b.inputs import find_inputs
from ..messages import describe
from ..paths import check_free, label
from .console import complain, say

#: These arguments make a map from Level 1b, and a grid is one already.
_NOT_FOR_GRIDS = ("resolution", "extent", "merge", "overlap", "difference", "clear_sky")


def grids_among(names: list[str]) -> dict[str, list[str]]:
    """Return the netCDF files that each name stands for, if any. A folder of Level 1b files stands for none."""
    found = {}
    for name in names:
        if os.path.isdir(name):
            files = sorted(glob.glob(os.path.join(glob.escape(name), "avhrr_*.nc")))
            found[name] = files if files and not find_inputs(name).files else []
        elif name.endswith(".nc"):
            found[name] = [name] if os.path.exists(name) else sorted(glob.glob(name))
    return {name: files for name, files in found.items() if files}


def draw_grid(path: str, arguments: argparse.Namespace, writer: FigureWriter, settings: Mapping[str, Any]) -> bool:
    """Save the figures of one file, and return whether all could be made."""
    for flag in (flag for flag in (*_NOT_FOR_GRIDS, "area") if getattr(arguments, flag) not in (None, False, "auto")):
        raise ValueError(f"a grid is drawn as it is, so --{flag.replace('_', '-')} does not apply. Give it to grid")
    with open(path, "rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    succeeded = True
    with open_grids(path) as grid:
        names = drawable_variables(grid)[:1] if arguments.is_default_dataset else arguments.datasets
        for (words, step), name in product(_steps(grid, arguments), names):
            stem = "_".join([Path(path).stem, *(label(word) for word in (*words, name)), "figure"])
            target, fingerprint = arguments.output / f"{stem}.{writer.suffix}", Fingerprint.of(settings, [digest])
            if arguments.update and not arguments.overwrite and mentions(target, str(fingerprint)):
                continue
            try:
                check_free(target, replace := may_replace(target, arguments.overwrite, arguments.update))
                writer.save_grid(step.assign_attrs(pathfinder_fingerprint=str(fingerprint)), name, target, replace)
            except (ValueError, OSError) as error:
                # With satellites or nodes kept apart, some layers are always empty.
                is_skipped = "would be blank" in str(error) and (arguments.skip_empty or bool(words))
                complain(f"{'skipped: ' * is_skipped}{describe(error, ' '.join([path, *words]))}")
                succeeded &= is_skipped
            else:
                say(target)
    return succeeded


def _steps(grid: xr.Dataset, arguments: argparse.Namespace) -> Iterator[tuple[list[str], xr.Dataset]]:
    """Yield each chosen step of time, platform and node, with the words that tell it from the file's others."""
    search = FileSearch.of(arguments.start, arguments.end, arguments.platform)
    dimensions = [name for name in ("platform", "node", "time") if name in grid.dims]
    wanted = {"platform": search.platforms, "node": arguments.node and [arguments.node]}
    for indices in product(*(range(grid.sizes[name]) for name in dimensions)):
        step = grid.isel({name: [index] for name, index in zip(dimensions, indices, strict=True)})
        labels = {name: str(step[name].values[0]) for name in wanted if name in step.coords}
        if search.period.holds(step["time"].values[0]) and all(
            labels[key] in (wanted[key] or labels[key]) for key in labels
        ):
            labels["time"] = step["time"].dt.strftime("%Y%m%dT%H%M%S").item()
            yield [labels[name] for name in dimensions if grid.sizes[name] > 1], step
