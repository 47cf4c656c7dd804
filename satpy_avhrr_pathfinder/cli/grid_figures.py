"""``plot`` for the files of ``grid``: a figure for each step and dataset."""

import argparse
import glob
import hashlib
import os
from collections.abc import Iterator, Mapping
from itertools import product
from pathlib import Path

import numpy as np
import xarray as xr

from ..archive.catalogue import FileSearch
from ..archive.grid import open_grids
from ..imagery.figure import FigureWriter
from ..imagery.grid_maps import drawable_variables
from ..imagery.mapping import BlankMapError
from ..imagery.origin import FINGERPRINT, digest_of, may_replace, mentions
from ..level1b.inputs import find_inputs
from ..messages import describe
from ..paths import check_free, label
from ..version import __version__
from .console import complain, say
from .shared import for_each

#: These arguments make a map from Level 1b, and a grid is one already.
_NOT_FOR_GRIDS = ("resolution", "extent", "merge", "overlap", "difference", "clear_sky")


def grids_among(names: list[str]) -> dict[str, list[str]]:
    """Return the netCDF files that each name stands for, if any. A folder of Level 1b files stands for none."""
    found = {}
    for name in names:
        if any(os.path.exists(os.path.join(name, marker)) for marker in ("zarr.json", ".zgroup")):
            raise ValueError(f"{name} is a Zarr store. plot takes Level 1b, and the netCDF files of grid")
        if os.path.isdir(name):
            files = sorted(glob.glob(os.path.join(glob.escape(name), "avhrr_*.nc")))
            found[name] = files if files and not find_inputs(name).files else []
        elif name.endswith(".nc"):
            found[name] = [name] if os.path.exists(name) else sorted(glob.glob(name))
    return {name: files for name, files in found.items() if files}


def draw_grids(paths: list[str], arguments: argparse.Namespace, writer: FigureWriter, settings: Mapping) -> bool:
    """Save the figures of some files, and return whether all went well."""
    results: list[bool] = []
    all_read = for_each(paths, lambda path: results.extend(_draw_grid(path, arguments, writer, settings)))
    if paths and all_read and not results:
        complain("no grid has a step in the period, or of the satellites and the node, that were chosen")
        return arguments.skip_empty
    return all_read and all(results)


def _draw_grid(path: str, arguments: argparse.Namespace, writer: FigureWriter, settings: Mapping) -> Iterator[bool]:
    """Save the figures of one file, and yield for each whether it is as it should be."""
    for flag in (flag for flag in (*_NOT_FOR_GRIDS, "area") if getattr(arguments, flag) not in (None, False, "auto")):
        raise ValueError(f"a grid is drawn as it is, so --{flag.replace('_', '-')} does not apply. Give it to grid")
    with open(path, "rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    with open_grids(path) as grid:
        names = drawable_variables(grid)[:1] if arguments.is_default_dataset else arguments.datasets
        for (words, step), name in product(_steps(grid, arguments), names):
            stem = "_".join([Path(path).stem, *(label(word) for word in (*words, name)), "figure"])
            target, fingerprint = arguments.output / f"{stem}.{writer.suffix}", digest_of(settings, digest, __version__)
            if arguments.update and not arguments.overwrite and mentions(target, fingerprint):
                yield True
                continue
            try:
                check_free(target, replace := may_replace(target, arguments.overwrite, arguments.update, [FINGERPRINT]))
                writer.save_grid(step.assign_attrs({FINGERPRINT: fingerprint}), name, target, replace)
            except (ValueError, OSError) as error:
                # With satellites or nodes kept apart, some layers are always empty.
                is_skipped = isinstance(error, BlankMapError) and (arguments.skip_empty or bool(words))
                complain(f"{'skipped: ' * is_skipped}{describe(error, ' '.join([path, *words]))}")
                yield is_skipped
            else:
                say(target)
                yield True


def _steps(grid: xr.Dataset, arguments: argparse.Namespace) -> Iterator[tuple[list[str], xr.Dataset]]:
    """Yield each chosen step of time, platform and node, with the words that tell it from the file's others."""
    search = FileSearch.of(arguments.start, arguments.end, arguments.platform)
    dimensions = [name for name in ("platform", "node", "time") if name in grid.dims]
    wanted = {"platform": search.platforms, "node": arguments.node and [arguments.node]}
    for name in (name for name, chosen in wanted.items() if chosen and name not in grid.coords):
        raise ValueError(f"--{name} chooses among the steps of a grid that was made with --by {name} or --period pass")
    for indices in product(*(range(grid.sizes[name]) for name in dimensions)):
        step = grid.isel({name: [index] for name, index in zip(dimensions, indices, strict=True)})
        [[start, end]] = step["time_bounds"].values
        labels = {name: str(step[name].values[0]) for name in wanted if name in step.coords}
        if search.period.overlaps(start, end - np.timedelta64(1, "ms")) and all(
            labels[key] in (wanted[key] or labels[key]) for key in labels
        ):
            labels["time"] = step["time"].dt.strftime("%Y%m%dT%H%M%S").item()
            yield [labels[name] for name in dimensions if grid.sizes[name] > 1], step
