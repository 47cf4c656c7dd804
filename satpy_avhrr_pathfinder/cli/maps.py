"""``image`` and ``plot``: one saved file for each input and dataset, as a plain raster or as a figure."""

import argparse
import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import dask
from dask.utils import parse_bytes

from ..archive.catalogue import Entry
from ..archive.loading import Request, configuration_digest
from ..errors import Level1bWarning, import_extra
from ..imagery.coastlines import require_coastlines
from ..imagery.mapping import BlankMapError, Drawing, MapInputs, Mapper, MapRequest
from ..imagery.origin import FINGERPRINT, digest_of, may_replace, mentions
from ..imagery.rasters import RasterWriter
from ..level1b.source import Source
from ..messages import describe
from ..paths import check_free, label
from ..plugin.provenance import Provenance
from ..resample.named_areas import area_choice, parse_resolution
from ..threads import in_threads, thread_count
from ..version import __version__
from .console import complain, say
from .shared import find_inputs, for_each, reader_options

if TYPE_CHECKING:
    from ..imagery.figure import FigureWriter

#: The arguments that have no bearing on what an image holds, or that count by their content.
_NOT_OF_THE_IMAGE = (
    "files",
    "output",
    "overwrite",
    "update",
    "skip_empty",
    "datasets",
    "is_default_dataset",
    "coefficients",
    "terrain",
)
_SATPY_FILES = ("areas.yaml", "composites/*.yaml", "enhancements/*.yaml")
#: Smaller blocks keep the memory of a mosaic down.
_MOSAIC_CHUNK_BYTES = 2 * 2**20


def run(arguments: argparse.Namespace) -> int:
    """Make and save every map that the arguments ask for, and return the exit status."""
    command = _MapCommand(arguments, _writer(arguments), _request(arguments))
    names, drew_grids = arguments.files, True
    if arguments.command == "plot":
        from .grid_figures import draw_grids, grids_among

        grids = grids_among(names)
        names = [name for name in names if name not in grids]
        paths = list(chain.from_iterable(grids.values()))
        drew_grids = draw_grids(paths, arguments, cast("FigureWriter", command.writer), command.settings)
    files, complete = find_inputs(names, may_be_empty=arguments.update)
    settings: dict[str, Any] = {"num_workers": thread_count()}
    if arguments.merge:
        settings["array.chunk-size"] = min(parse_bytes(dask.config.get("array.chunk-size")), _MOSAIC_CHUNK_BYTES)
    with _satpy_silenced(), dask.config.set(settings):
        succeeded = for_each([files] if arguments.merge else files, command.draw)
    if files and succeeded and not (command.found_lines or command.failed):
        command.report(
            BlankMapError("no file has a scan line in the period and of the satellites that were chosen"), ""
        )
    return 0 if succeeded and drew_grids and complete and not command.failed else 1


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
    resolution_m = None if arguments.resolution is None else parse_resolution(arguments.resolution)
    choice = area_choice(arguments.area, resolution_m, extent=arguments.extent, north_up=arguments.command == "plot")
    options = reader_options(arguments) | ({"calib_mode": "nominal"} if arguments.difference else {})
    loading = Request.of([], None, arguments.clear_sky, options)
    search = loading.search(arguments.start, arguments.end, arguments.platform)
    choose_area = None if arguments.area.strip() == "swath" else choice
    return MapRequest(choose_area, loading, search, arguments.overlap, arguments.node, arguments.difference)


@contextmanager
def _satpy_silenced() -> Iterator[None]:
    """Silence satpy's log of the failures that we report in our own words."""
    logger = logging.getLogger("satpy")
    former = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(former)


class _MapCommand:
    """Draws the maps of one command, goes on after a failure, and says what happened."""

    def __init__(
        self, arguments: argparse.Namespace, writer: "RasterWriter | FigureWriter", request: MapRequest
    ) -> None:
        self._arguments, self.writer, self._request = arguments, writer, request
        self.settings = {key: value for key, value in vars(arguments).items() if key not in _NOT_OF_THE_IMAGE}
        self.settings |= request.loading.settings() | {"satpy": configuration_digest(*_SATPY_FILES)}
        self._earlier = sorted(arguments.output.glob("*")) if arguments.update or arguments.overwrite else []
        self._done: set[Path] = set()
        self._said: set[str] = set()
        self.failed = self.found_lines = False

    def draw(self, files: Any) -> None:
        """Draw one file, or a list of them on one map."""
        subject = "the merged files" if self._arguments.merge else str(files)
        inputs = MapInputs(files if self._arguments.merge else [files], self._request)
        try:
            if inputs.inside:
                self.found_lines = True
                self._draw(inputs, subject)
        except ValueError as error:
            self.report(error, subject)
        finally:
            self._warn(inputs.provenance)
            self.failed |= bool(inputs.provenance.left_out)

    def report(self, error: Exception, subject: str) -> None:
        is_skipped = isinstance(error, BlankMapError) and self._arguments.skip_empty
        complain(f"{'skipped: ' if is_skipped else ''}{describe(error, subject)}")
        self.failed |= not is_skipped

    def _warn(self, provenance: Provenance) -> None:
        for text, category in provenance.messages.items():
            if category is Level1bWarning and text not in self._said:
                complain(f"warning: {text}")
                self._said.add(text)

    def _draw(self, inputs: MapInputs, subject: str) -> None:
        names, first = self._arguments.datasets, inputs.inside[0]
        source = label(first.file) + ("_merged" if self._arguments.merge else "")
        if self._arguments.update and not self._arguments.overwrite:
            digests = in_threads(lambda file: Source(file).digest(), inputs.files)
            names = [name for name in names if not self._is_up_to_date(name, first, digests)]
        if not names:
            return
        mapper, targets = Mapper(inputs), {}
        for name in names:
            target = self._arguments.output / self.writer.file_name(mapper, name, source)
            try:
                if target in self._done:
                    raise ValueError(f"{target} has just been made from another file of this name; rename one of them")
                check_free(target, self._may_replace(target, first))
                targets[name] = target
            except (ValueError, OSError) as error:
                self.report(error, subject)
        said: set[str] = set()
        for drawing in mapper.draw(list(targets)) if targets else ():
            self._warn(drawing.provenance)
            try:
                notes = self._save(mapper, drawing, targets[drawing.name], inputs.inside)
            except Exception as error:  # the other datasets may still do
                self.report(error, subject)
                continue
            for note in (note for note in notes if note not in said):
                complain(f"warning: {subject}: {note}")
                said.add(note)

    def _request_digest(self, name: str, first: Entry) -> str:
        """Return the digest of the options, the dataset and the pass. It stays the same when that pass grows."""
        return digest_of(self.settings, name, label(first.file), first.platform, first.start)

    def _fingerprint(self, name: str, first: Entry, digests: Iterable[str]) -> str:
        return f"{self._request_digest(name, first)}-{digest_of(__version__, sorted(set(digests)))}"

    def _earlier_images(self, first: Entry, text: str) -> list[Path]:
        source = label(first.file)
        return [path for path in self._earlier if source in path.name and mentions(path, text)]

    def _is_up_to_date(self, name: str, first: Entry, digests: Sequence[str]) -> bool:
        current = self._earlier_images(first, self._fingerprint(name, first, digests))
        self._done.update(current)
        return bool(current)

    def _may_replace(self, target: Path, first: Entry) -> bool:
        return may_replace(target, self._arguments.overwrite, self._arguments.update, _marks(first))

    def _save(self, mapper: Mapper, drawing: Drawing, target: Path, entries: Sequence[Entry]) -> Sequence[str]:
        """Save a map, and return its notes.

        A pass that has grown may have another area, and a mosaic another first file, and so another name. The earlier
        image is then removed.
        """
        made, digests = mapper.finish(drawing), [digest for digest, _ in mapper.provenance.contents.values()]
        fingerprint = " ".join([self._fingerprint(drawing.name, entries[0], digests), *_marks(entries[0])])
        made = replace(made, origin=made.origin | {FINGERPRINT: fingerprint})
        self.writer.save(made, target, self._may_replace(target, entries[0]))
        self._done.add(target)
        say(target)
        for entry in entries:
            for outdated in set(self._earlier_images(entry, self._request_digest(drawing.name, entry))) - self._done:
                outdated.unlink()
                complain(f"{target.name} replaces {outdated.name}")
        return made.notes


def _marks(entry: Entry) -> tuple[str, str]:
    """Return the digests of a file's pass and of its path. An image is of this input if it has either."""
    return digest_of(entry.platform, entry.start), digest_of(entry.file.location)
