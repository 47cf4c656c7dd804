"""What ``image`` and ``plot`` share: from the arguments to one saved file for each input and dataset."""

import argparse
import logging
from collections.abc import Callable
from pathlib import Path

import dask
from dask.system import CPU_COUNT
from dask.utils import parse_bytes

from ..errors import Level1bError
from ..imagery.mapping import Map, Mapper, MapRequest
from ..messages import describe
from ..paths import drafted, label
from ..plugin.reader import open_scene
from ..resample.named_areas import AreaChoice
from .console import complain, say
from .shared import find_inputs, for_each, reader_options

#: Each thread holds blocks of its own: with 16, the mosaic of a day took 2.3 GB instead of 1.4.
_MOSAIC_THREADS, _MOSAIC_CHUNK_BYTES = 4, 2 * 2**20


def save_maps(
    arguments: argparse.Namespace,
    choose_area: AreaChoice,
    file_name: Callable[[str, Mapper], str],
    save: Callable[[Map, Mapper, Path], None],
) -> int:
    """Make and save every map that the arguments ask for, and return the exit status.

    ``file_name`` completes a stem that names the input, the dataset and the area. ``save`` writes to the given path.
    """
    logging.getLogger("satpy").setLevel(logging.ERROR)
    request = _request(arguments, choose_area)
    names = arguments.datasets
    inputs, complete = find_inputs(arguments.files)
    failures: list[object] = []
    written: set[Path] = set()

    def open_merged(paths: list[str]) -> tuple[list[str], Mapper]:
        """Only if the files cannot be opened together is each tried alone, to go on without the bad ones."""
        try:
            return paths, Mapper(paths, request)
        except (Level1bError, OSError) as error:
            readable = [path for path in paths if for_each([path], open_scene)]
            if not readable:
                raise ValueError("none of the files can be read") from None
            if readable == paths:
                reason = str(error).partition(" One Scene")[0]  # the rest is advice for programs
                raise ValueError(f"{reason} --merge needs files of one platform and one resolution.") from None
            failures.append(error)
            return readable, Mapper(readable, request)

    def draw(item: str | list[str]) -> None:
        is_merged = isinstance(item, list)
        paths, mapper = open_merged(item) if isinstance(item, list) else ([item], Mapper([item], request))
        source = f"{label(paths[0])}_merged" if is_merged else label(paths[0])
        subject = "the merged files" if is_merged else paths[0]
        place = "swath" if mapper.area is None else mapper.area.area_id
        said: set[str] = set()
        for name in names:
            stem = "_".join(filter(None, [source, name, place, request.node]))
            target = arguments.output / file_name(stem, mapper)
            try:
                if target in written:
                    raise ValueError(f"{target} has just been made from another file of this name; rename one of them")
                with drafted(target, arguments.overwrite) as draft:
                    made = mapper.make(name)
                    save(made, mapper, draft)
            except Exception as error:  # the other datasets may still do
                complain(describe(error, subject))
                failures.append(error)
                continue
            written.add(target)
            say(target)
            for remark in made.remarks:
                if remark not in said:
                    complain(f"warning: {subject}: {remark}")
                    said.add(remark)

    with dask.config.set(_mosaic_settings() if arguments.merge else {}):
        succeeded = bool(inputs) and for_each([inputs] if arguments.merge else inputs, draw)
    return 0 if succeeded and complete and not failures else 1


def _mosaic_settings() -> dict[str, object]:
    """Return dask's settings that keep a mosaic's memory the same on a machine with many cores."""
    threads = dask.config.get("num_workers", None) or min(CPU_COUNT, _MOSAIC_THREADS)
    chunk_bytes = min(parse_bytes(dask.config.get("array.chunk-size")), _MOSAIC_CHUNK_BYTES)
    return {"num_workers": threads, "array.chunk-size": chunk_bytes}


def _request(arguments: argparse.Namespace, choose_area: AreaChoice) -> MapRequest:
    for flag in ("resolution", "overlap", "node"):
        if arguments.area == "swath" and getattr(arguments, flag):
            raise ValueError(f"--{flag} needs a map, and -a swath does not resample. Leave out one of them")
    return MapRequest(
        choose_area,
        options=reader_options(arguments),
        overlap=arguments.overlap or "nadir",
        node=arguments.node,
        difference=getattr(arguments, "difference", False),
    )
