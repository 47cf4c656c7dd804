"""``open_grids``: the files of the command ``grid`` as one Dataset."""

import glob
import json
import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np
import xarray as xr

from ...netcdf.grid_mapping import unlist_grid_mapping
from ...notes import TEXT_SEPARATOR
from ...outputs.jobs import option_differences
from ...platforms import PLATFORMS
from ...plugin.provenance import CHANNEL_ATTRIBUTES, listed_files
from .dataset import COMPRESSION, FORMAT_KEY, FORMAT_VERSION, TIME_ENCODING

_OPTIONS = "pathfinder_options"
#: These options choose which lines a file holds, and not how its values are made.
SELECTING_OPTIONS = ("start", "end", "platform")
#: The attributes that are lists, with what stands between their items.
_LISTS = dict.fromkeys(("input_sha256", "pathfinder_version"), ", ") | dict.fromkeys(
    ("platforms", "pathfinder_left_out", "pathfinder_repairs", "history"), TEXT_SEPARATOR
)
#: These have an item for each of ``source_files``.
_OF_EACH_SOURCE = ("source_sha256", "source_bytes")
_TEXTS = (*CHANNEL_ATTRIBUTES, "clock_drift_correction", "navigation_correction")


def open_grids(paths: Any) -> xr.Dataset:
    """Open the files that the command ``grid`` has written as one lazy Dataset.

    Unlike ``xarray.open_mfdataset``, it keeps the record of every file, and does not join files that do not belong
    together.

    Parameters
    ----------
    paths : path, or an iterable of them
        The files, folders of them, or patterns such as ``"monthly/*.nc"``. They may be of any release.

    Returns
    -------
    xarray.Dataset
        As :func:`grid_files` gives it, in order of time and with a chunk for each step, ready for ``to_zarr`` or
        ``to_netcdf``. Its attributes cover all the files. With ``--by platform``, a satellite that a file lacks has no
        values in that step.

    Raises
    ------
    ValueError
        If a file is no such grid, two files differ in their grid or their options, or two hold the same time.

    Examples
    --------
    >>> monthly = open_grids("monthly")  # doctest: +SKIP
    """
    opened = ExitStack()
    grids = {path: opened.enter_context(xr.open_dataset(path, engine="netcdf4", chunks=-1)) for path in _files(paths)}
    grids = {path: _checked(path, grid) for path, grid in grids.items()}
    grids = dict(sorted(grids.items(), key=lambda item: item[1]["time"].values[0]))
    _check_alike(grids)
    parts = list(grids.values())
    if "platform" in parts[0].dims:
        names = [name for name in PLATFORMS if any(name in part.indexes["platform"] for part in parts)]
        nothing = {name: item.attrs.get("_FillValue", 0) for name, item in parts[0].items() if item.dtype.kind == "i"}
        parts = [part.reindex(platform=np.array(names, object), fill_value=nothing) for part in parts]
    cube = xr.concat(parts, "time", data_vars="minimal", coords="minimal", compat="override", join="override")
    cube = cube.chunk({dimension: 1 if dimension == "time" else -1 for dimension in cube.dims})

    cube.attrs, cube.encoding = _joined([part.attrs for part in parts], parts), {}
    cube.attrs["time_coverage_end"] = max(part.attrs["time_coverage_end"] for part in parts)
    cube.attrs[_OPTIONS] = _joined_options([json.loads(part.attrs[_OPTIONS]) for part in parts])
    for name, variable in cube.variables.items():
        variable.attrs = _joined([part[name].attrs for part in parts], parts)
        kept = {
            key: value for key, value in variable.encoding.items() if key in ("_FillValue", "dtype", "grid_mapping")
        }
        variable.encoding = {} if variable.dtype.kind in "OU" else kept | (COMPRESSION if variable.ndim > 2 else {})
        variable.encoding |= TIME_ENCODING if variable.dtype.kind == "M" else {}
        if name in cube.coords or name == "time_bounds":
            variable.load()
    unlist_grid_mapping(cube)
    cube.set_close(opened.close)
    return cube


def _files(paths: Any) -> list[str]:
    files: dict[str, str] = {}
    for path in [paths] if isinstance(paths, str | os.PathLike) else paths:
        name = os.path.expanduser(os.fspath(path))
        pattern = os.path.join(glob.escape(name), "*.nc") if os.path.isdir(name) else name
        if not (found := [name] if os.path.isfile(name) else sorted(glob.glob(pattern, recursive=True))):
            raise FileNotFoundError(f"{name}: there is no netCDF file there")
        files |= {os.path.realpath(file): file for file in found}
    if not files:
        raise ValueError("open_grids was given no files")
    return list(files.values())


def _checked(path: str, grid: xr.Dataset) -> xr.Dataset:
    if FORMAT_KEY not in grid.attrs or "time" not in grid.dims:
        raise ValueError(f"{path} is no file of the command grid. Name only those, or a folder that holds only those")
    if grid.attrs[FORMAT_KEY] > FORMAT_VERSION:
        raise ValueError(f"{path} was made by the later version {grid.attrs['pathfinder_version']} of this package")
    return grid.set_coords("crs")


def _check_alike(grids: Mapping[str, xr.Dataset]) -> None:
    """Raise ``ValueError`` unless the files, which are in order of time, can be steps of one cube."""
    (first_path, first), reached = next(iter(grids.items())), dict[Any, tuple[str, np.datetime64]]()
    for path, grid in grids.items():
        ignored = SELECTING_OPTIONS if "platform" in grid.coords else SELECTING_OPTIONS[:2]
        if differences := option_differences(first.attrs[_OPTIONS], grid.attrs[_OPTIONS], ignored):
            raise ValueError(
                f"{path} was made on another grid or with other options than {first_path} ({differences}). "
                "Open each kind by itself"
            )
        # Two satellites may be over a region at once.
        series = (
            grid["platform"].values[0] if "platform" in grid.coords and grid["platform"].dims == ("time",) else None
        )
        start, end = grid["time_bounds"].values[[0, -1], [0, 1]]
        if series in reached and start < reached[series][1]:
            raise ValueError(f"{path} and {reached[series][0]} hold the same time. Remove the one that is out of date")
        reached[series] = path, end


def _joined_options(options: Sequence[dict[str, Any]]) -> str:
    joined = {key: value for key, value in options[0].items() if key not in ("end", "platform")}
    joined |= {key: value for key, value in options[-1].items() if key == "end"}
    if all("platform" in item for item in options):
        joined["platform"] = sorted({name for item in options for name in item["platform"]})
    return json.dumps(joined, sort_keys=True)


def _joined(attributes: Sequence[Mapping[str, Any]], grids: Sequence[xr.Dataset]) -> dict[str, Any]:
    """Return the attributes of the first file, with the records of all."""
    joined = {key: value for own in reversed(attributes) for key, value in own.items()}
    for key in joined.keys() & _LISTS:
        joined[key] = _LISTS[key].join(_items((own.get(key, "") for own in attributes), _LISTS[key]))
    sources, neighbours = (
        dict.fromkeys(path for own in attributes for path in listed_files(own.get(key, "")))
        for key in ("source_files", "calibration_files")
    )
    # The neighbour of one period may be a source of the next.
    for key, paths in (("source_files", sources), ("calibration_files", sorted(neighbours.keys() - sources))):
        joined |= {key: ", ".join(paths)} if key in joined else {}
    for key in joined.keys() & {*_OF_EACH_SOURCE}:
        lists = ((listed_files(own["source_files"]), own.get(key, "").split(", ")) for own in attributes)
        of_files = {path: item for paths, items in lists for path, item in zip(paths, items, strict=False)}
        joined[key] = ", ".join(of_files.get(path) or "unknown" for path in sources)
    for key in joined.keys() & {*_TEXTS}:
        texts = [
            (own[key], grid.attrs.get("platforms", ""))
            for own, grid in zip(attributes, grids, strict=True)
            if key in own
        ]
        if len({text for text, platforms in texts if platforms}) > 1:
            joined[key] = TEXT_SEPARATOR.join(_items((_owned(*text) for text in texts if all(text)), TEXT_SEPARATOR))
        else:
            joined[key] = max(text for text, _ in texts)
    return joined


def _items(lists: Iterable[str], separator: str) -> list[str]:
    return list(dict.fromkeys(item for text in lists for item in text.split(separator) if item))


def _owned(text: str, platforms: str) -> str:
    """Return a text with the satellites that it is about in front, unless it names them or their files already."""
    names = platforms.split(TEXT_SEPARATOR)
    if text.startswith("channel ") and len(names) == 1:
        return TEXT_SEPARATOR.join(f"{platforms}: {item}" for item in text.split(TEXT_SEPARATOR))
    is_named = TEXT_SEPARATOR in text or text.startswith(tuple(f"{name}: " for name in names))
    return text if is_named else f"{', '.join(names)}: {text}"
