"""``image`` and ``plot``: one saved file for each input and dataset, as a plain raster or as a figure."""

import argparse
import logging
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import import_extra
from ..imagery.coastlines import require_coastlines
from ..imagery.mapping import BlankMapError, Mapper, MapRequest, bounded_memory, make_swaths, open_file
from ..imagery.rasters import RasterWriter
from ..level1b.file import Level1bFile
from ..messages import describe
from ..paths import check_free, label
from ..resample.named_areas import area_choice
from ..threads import thread_count
from .console import complain, say
from .shared import find_inputs, for_each, reader_options, resolution_m

if TYPE_CHECKING:
    from ..imagery.figure import FigureWriter


def run(arguments: argparse.Namespace) -> int:
    """Make and save every map that the arguments ask for, and return the exit status."""
    job = _Job(arguments, _writer(arguments), _request(arguments))
    paths, complete = find_inputs(arguments.files)
    with _satpy_silenced(), bounded_memory() if arguments.merge else nullcontext():
        succeeded = job.draw_merged(paths) if arguments.merge else for_each(paths, job.draw_alone)
    if paths and succeeded and not job.found_lines:
        job.report(BlankMapError("no file has a scan line in the period from --start to --end"), "")
    return 0 if succeeded and complete and not job.failed else 1


def _writer(arguments: argparse.Namespace) -> "RasterWriter | FigureWriter":
    if arguments.command == "image":
        suffix = arguments.format or ("tif" if arguments.values else "png")
        return RasterWriter(suffix.replace("geotiff", "tif"), arguments.values)
    import_extra("matplotlib", "plot")
    require_coastlines()
    from ..imagery.figure import FigureWriter

    return FigureWriter(arguments.format, arguments.title, arguments.limits, arguments.colormap, arguments.dpi)


def _request(arguments: argparse.Namespace) -> MapRequest:
    for flag in ("resolution", "extent", "overlap", "node"):
        if arguments.area == "swath" and getattr(arguments, flag):
            raise ValueError(f"--{flag} needs a map, and -a swath does not resample. Leave out one of them")
    is_figure = arguments.command == "plot"
    return MapRequest(
        area_choice(arguments.area, resolution_m(arguments), extent=arguments.extent, north_up=is_figure),
        reader_options(arguments),
        arguments.overlap,
        arguments.node,
        arguments.start,
        arguments.end,
        arguments.difference,
    )


@contextmanager
def _satpy_silenced() -> Iterator[None]:
    """satpy logs the failures that we report in our own words."""
    logger = logging.getLogger("satpy")
    former = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(former)


class _Job:
    """Draws the maps of one command, goes on after a failure, and says what happened."""

    def __init__(
        self, arguments: argparse.Namespace, writer: "RasterWriter | FigureWriter", request: MapRequest
    ) -> None:
        self._arguments, self._writer, self._request = arguments, writer, request
        self._written: set[Path] = set()
        self.failed = self.found_lines = False

    def draw_alone(self, path: str) -> None:
        if file := open_file(path, self._request):
            self._draw([file], path)

    def draw_merged(self, paths: list[str]) -> bool:
        """Leave out the files that cannot be read. Return whether all went well."""
        files: list[Level1bFile | None] = []
        pool = ThreadPoolExecutor(thread_count())
        try:
            opening = {path: pool.submit(open_file, path, self._request) for path in paths}
            all_read = for_each(paths, lambda path: files.append(opening[path].result()))
        finally:
            pool.shutdown(cancel_futures=True)  # an interruption must not wait for all the files
        return for_each([list(filter(None, files))], lambda found: self._draw(found, "the merged files")) and all_read

    def report(self, error: Exception, subject: str) -> None:
        is_skipped = isinstance(error, BlankMapError) and self._arguments.skip_empty
        complain(f"{'skipped: ' if is_skipped else ''}{describe(error, subject)}")
        self.failed |= not is_skipped

    def _draw(self, files: list[Level1bFile], subject: str) -> None:
        if not (swaths := make_swaths(files, self._request)):
            return
        self.found_lines = True
        try:
            mapper = Mapper(swaths, self._request)
        except ValueError as error:
            return self.report(error, subject)
        used = {granule.name for swath in swaths for granule in swath.granules}
        first = next(file.source.name for file in files if file.source.name in used)
        source = label(first) + ("_merged" if self._arguments.merge else "")
        said: set[str] = set()
        for name in self._arguments.datasets:
            target = self._arguments.output / self._writer.file_name(mapper, name, source)
            try:
                if target in self._written:
                    raise ValueError(f"{target} has just been made from another file of this name; rename one of them")
                check_free(target, self._arguments.overwrite)
                made = mapper.make(name)
                self._writer.save(made, target, self._arguments.overwrite)
            except Exception as error:  # the other datasets may still do
                self.report(error, subject)
                continue
            self._written.add(target)
            say(target)
            for note in made.notes:
                if note.text not in said:
                    complain(f"warning: {subject}: {note}")
                    said.add(note.text)
