"""Convert one file to netCDF, unless that has been done. This is what a worker runs."""

import hashlib
import os
import shutil
import threading
import uuid
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import Level1bWarning
from ..messages import describe
from ..paths import label, publish
from ..version import __version__

if TYPE_CHECKING:
    import xarray as xr

    from ..level1b.file import Level1bFile

CONVERTED, SKIPPED, FAILED = "converted", "skipped", "failed"
#: The netCDF library is not safe in threads, and a dask worker may have several.
_ONE_AT_A_TIME = threading.Lock()
#: With less room than a few chunks need, a failed write is put down to a full disk.
_FULL_DISK_BYTES = 16 * 1024**2


class _WriteError(OSError):
    """The output could not be written."""


@dataclass(frozen=True)
class Outcome:
    """What became of one input: ``CONVERTED``, ``SKIPPED`` or ``FAILED``, and anything that the user should know."""

    status: str
    message: str = ""
    write_failed: bool = False


@dataclass(frozen=True)
class Conversion:
    """The settings of a run. Called with the path of a Level 1b file, it converts that and returns the ``Outcome``.

    Parameters
    ----------
    folder : Path
        Where the outputs go. It must exist, and be absolute for a worker with a current folder of its own.
    options : mapping
        The reader's options. Every correction is applied by default.
    overwrite : bool
        Whether to replace an earlier output of the same input.
    uncertainty : bool
        Whether to store each channel's uncertainties too.
    """

    folder: Path
    options: Mapping[str, Any] = field(default_factory=dict)
    overwrite: bool = False
    uncertainty: bool = False

    @property
    def drafts(self) -> Path:
        """The folder in which outputs lie until they are whole."""
        return self.folder / ".unfinished"

    def discard_drafts(self, path: str) -> None:
        """Remove what this or an earlier attempt at an input has left."""
        for draft in self.drafts.glob(f"{_draft_prefix(path)}.*"):
            draft.unlink(missing_ok=True)

    def __call__(self, path: str | os.PathLike[str]) -> Outcome:
        """Convert one file. The output depends on no other file, and a failure is returned, not raised."""
        path = os.path.abspath(path)
        with _ONE_AT_A_TIME, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", Level1bWarning)
            try:
                self.discard_drafts(path)
                outcome = self._convert(path)
            except Exception as error:
                return Outcome(FAILED, describe(error, path), write_failed=isinstance(error, _WriteError))
        # Some damage, such as noise from the scan motor, shows only as the pixels are computed.
        damage = [str(item.message).removeprefix(f"{path}: ") for item in caught if item.category is Level1bWarning]
        if outcome.status == CONVERTED and (remarks := " ".join(filter(None, [*damage, outcome.message]))):
            return Outcome(CONVERTED, f"warning: {path}: {remarks}")
        return outcome

    def _convert(self, path: str) -> Outcome:
        # satpy and xarray are imported here, so that the process which only hands out the work starts quickly.
        from ..plugin.datasets import declined_options
        from .cf import cf_dataset, open_reader, provenance

        reader = open_reader([path], self.options)
        [file] = reader.files
        target = self.folder / _output_name(path, file)
        origin = provenance([path], reader.options, self.uncertainty)
        if outcome := _already_there(path, target, origin, self.overwrite):
            return outcome

        history = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ} avhrr-pathfinder {__version__} convert"
        dataset = cf_dataset(reader, origin | {"history": history}, self.uncertainty)
        draft = self.drafts / f"{_draft_prefix(path)}.{uuid.uuid4().hex}.part"
        try:
            self._write(dataset, draft)
            try:
                publish(draft, target, overwrite=False)
            except FileExistsError:  # to be replaced, or another worker has just made it
                if outcome := _already_there(path, target, origin, self.overwrite):
                    return outcome
                publish(draft, target, overwrite=True)
        finally:
            draft.unlink(missing_ok=True)
        channels = reader.load([file.platform.label(channel) for channel in file.channels]).values()
        return Outcome(CONVERTED, " ".join(declined_options(channels)))

    def _write(self, dataset: "xr.Dataset", draft: Path) -> None:
        from .writer import write_netcdf

        self.drafts.mkdir(exist_ok=True)
        try:
            write_netcdf(dataset, draft)
        except (RuntimeError, OSError) as error:  # the libraries do not always pass on the system's reason
            is_full = shutil.disk_usage(self.folder).free < _FULL_DISK_BYTES
            reason = "the disk is full" if is_full else f"{describe(error)}; the disk or a quota may be full"
            raise _WriteError(f"could not write to {self.folder}: {reason}") from error


def _draft_prefix(path: str) -> str:
    return hashlib.sha256(os.fsencode(path)).hexdigest()[:16]


def _output_name(path: str, file: "Level1bFile") -> str:
    """The name must not depend on the options, so its times are not corrected for the clock's error."""
    start, end = file.lines.time_ms[[0, -1]].astype("datetime64[ms]").tolist()
    instrument = f"{file.platform.name}-{file.platform.sensor}"
    return f"{instrument}-{file.kind}_{label(path)}-{start:%Y%m%d%H%M%S}-{end:%Y%m%d%H%M%S}.nc"


def _already_there(path: str, target: Path, origin: Mapping[str, str], overwrite: bool) -> Outcome | None:
    """Return what to make of an existing output of this name, or None if it is to be written."""
    import netCDF4

    if not target.exists():
        return None
    wanted = {**origin, "pathfinder_version": __version__}
    try:
        with netCDF4.Dataset(target) as file:
            found = {key: file.getncattr(key) for key in wanted}
    except (OSError, AttributeError):
        message = f"{path}: {target} is there, but is no finished output; pass --overwrite to replace it"
        return None if overwrite else Outcome(FAILED, message)

    differing = {key for key in wanted if found[key] != wanted[key]}
    if differing >= {"source_file", "source_sha256"}:
        message = f"{path}: its output name {target} is taken by that of another file, {found['source_file']}"
        return Outcome(FAILED, f"{message}; rename one, or convert it into another folder")
    if overwrite:
        return None
    phrases = {
        "source_sha256": "from other content of this file",
        "pathfinder_options": f"with other options, {found['pathfinder_options']}",
        "pathfinder_version": f"by version {found['pathfinder_version']}",
    }
    skipped = f"{path}: skipped; {target.name} was made"
    if outdated := [phrase for key, phrase in phrases.items() if key in differing]:
        return Outcome(SKIPPED, f"{skipped} {' and '.join(outdated)}; --overwrite redoes it")
    if "source_file" in differing:
        return Outcome(SKIPPED, f"{skipped} from an identical file, {found['source_file']}")
    return Outcome(SKIPPED)
