"""Convert Level 1b files to netCDF, each by itself, unless that has been done."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..messages import printable
from ..paths import label, publish, writing
from ..version import __version__
from .jobs import Outcome, Redo, Status, failure, kept, outdated, recorded_attributes

if TYPE_CHECKING:
    from ..level1b.file import Level1bFile

_OUTPUT_NAME = re.compile(r"[^_]+_(?P<label>\w*)-(?P<start>\d{14})-(?P<end>\d{14})\.nc")


@dataclass(frozen=True)
class ConversionJob:
    """The job of converting one file. Its output depends on no other file."""

    file: Any  #: as ``find_inputs`` gives it
    folder: Path  #: absolute, since a worker may have a current folder of its own
    options: Mapping[str, Any] = field(default_factory=dict)  #: the reader's; every correction is applied by default
    redo: Redo = Redo.NEVER
    uncertainty: bool = False
    cloud_mask: bool = False
    #: Outputs of inputs with this name. One of an earlier, cut download has other times in its name than ours will.
    namesakes: tuple[Path, ...] = ()

    @property
    def subject(self) -> str:
        return str(self.file)

    def __call__(self, draft: Path) -> Outcome:
        # satpy and xarray are imported here, so that the process which only hands out the work starts quickly.
        from ..netcdf.cf import cf_dataset, corrected_reader, provenance
        from ..netcdf.writer import write_netcdf
        from ..plugin.datasets import declined_options

        reader = corrected_reader([self.file], self.options)
        [file] = reader.files
        target = self.folder / _output_name(self.file, file)
        origin = provenance(reader, self.uncertainty, self.cloud_mask)
        others = (output for output in self.namesakes if output != target and _share_time(output, target))
        superseded = [output for output in others if self._is_source_of(output)]
        for output in (target, *superseded):
            if outcome := self._already_there(output, origin):
                return outcome

        history = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ} avhrr-pathfinder {__version__} convert"
        dataset = cf_dataset(reader, origin | {"history": history}, self.uncertainty, self.cloud_mask)
        write_netcdf(dataset, draft, self.folder)
        with writing(self.folder):
            try:
                publish(draft, target, overwrite=False)
            except FileExistsError:  # to be replaced, or another worker has just made it
                if outcome := self._already_there(target, origin):
                    return outcome
                publish(draft, target, overwrite=True)
            for output in superseded:
                output.unlink(missing_ok=True)
        channels = reader.load([file.platform.label(channel) for channel in file.channels]).values()
        declined = [f"warning: {self.subject}: {sentence}" for sentence in declined_options(channels)]
        removed = [f"{self.subject}: {target.name} replaces {output.name}" for output in superseded]
        return Outcome(Status.WRITTEN, (*declined, *removed))

    def _is_source_of(self, output: Path) -> bool:
        found = recorded_attributes(output, "source_sha256")
        location = printable(self.file.location)
        return found is not None and os.path.realpath(found["source_file"]) == os.path.realpath(location)

    def _already_there(self, output: Path, origin: Mapping[str, str]) -> Outcome | None:
        """Return what to make of an earlier output, or None if there is none or it is to be replaced."""
        if not output.exists():
            return None
        if (found := recorded_attributes(output, "source_sha256")) is None:
            message = f"{self.subject}: {output} is there, but is no finished output; pass --overwrite to replace it"
            return None if self.redo is Redo.ALWAYS else failure(message)
        is_same_content = found["source_sha256"] == origin["source_sha256"]
        if not (is_same_content or self._is_source_of(output)):
            message = f"{self.subject}: its output name {output} is taken by that of another file"
            return failure(f"{message}, {found['source_file']}; rename one, or convert it into another folder")
        reasons = [] if is_same_content else ["from other content of this file"]
        return kept(self.subject, output.name, reasons + outdated(found, origin["pathfinder_options"]), self.redo)


def conversions(files: Iterable[Any], folder: Path, **settings: Any) -> list[ConversionJob]:
    """Return a job for each file. The folder may hold the whole record, so it is listed only once."""
    folder, by_label = folder.absolute(), defaultdict(list)
    for output in folder.glob("*.nc"):
        if name := _OUTPUT_NAME.fullmatch(output.name):
            by_label[name["label"]].append(output)
    return [ConversionJob(file, folder, namesakes=tuple(by_label[label(file)]), **settings) for file in files]


def _share_time(*outputs: Path) -> bool:
    """Return whether outputs are of one pass. A station may write every pass under the same name."""
    names = [name for output in outputs if (name := _OUTPUT_NAME.fullmatch(output.name))]
    return max(name["start"] for name in names) <= min(name["end"] for name in names)


def _output_name(path: str, file: "Level1bFile") -> str:
    """Return the output's name. It must not depend on the options, so the clock's error is left in its times."""
    start, end = file.lines.time_ms[[0, -1]].astype("datetime64[ms]").tolist()
    instrument = f"{file.platform.name}-{file.platform.sensor}"
    return f"{instrument}-{file.kind}_{label(path)}-{start:%Y%m%d%H%M%S}-{end:%Y%m%d%H%M%S}.nc"
