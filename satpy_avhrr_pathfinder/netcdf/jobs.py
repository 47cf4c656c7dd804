"""A job makes one output file. Until that is whole it is a draft, which belongs to one run of a command."""

import json
import threading
import uuid
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from enum import Enum, auto
from pathlib import Path
from typing import Any, Protocol

from filelock import FileLock

from ..errors import Level1bWarning, WriteError
from ..messages import describe
from ..paths import make_folder, writing

#: The netCDF library is not safe in threads, and a dask worker may have several.
_ONE_AT_A_TIME = threading.Lock()

#: A message quotes an option's value up to this length.
_LONGEST_VALUE = 80


class Status(Enum):
    """What became of a job."""

    WRITTEN = auto()
    SKIPPED = auto()
    FAILED = auto()


@dataclass(frozen=True)
class Outcome:
    """A status, and the lines that the user should read."""

    status: Status
    messages: tuple[str, ...] = ()
    lacks_input: bool = False  #: the output is there, but a file that it should hold could not be read
    write_failed: bool = False


class Job(Protocol):
    """The work for one output. It has to pickle, since it runs in another process."""

    @property
    def subject(self) -> str:
        """What a message about the job begins with."""

    def __call__(self, draft: Path) -> Outcome:
        """Write the output to ``draft`` and put it in place, unless that has been done before."""


@dataclass(frozen=True)
class Drafts:
    """Where the drafts of one run lie. Their names begin with the run's and go on with the number of their job."""

    folder: Path
    run: str

    def new(self, job_number: int) -> Path:
        """Each attempt has its own, since a cluster may repeat the job of a worker that only seems lost."""
        return self.folder / f"{self.run}.{job_number}.{uuid.uuid4().hex}.part"

    def discard(self, job_number: int | str = "*") -> None:
        for draft in self.folder.glob(f"{self.run}.{job_number}.*part"):
            draft.unlink(missing_ok=True)


@contextmanager
def drafts_of_a_run(output_folder: Path) -> Iterator[Drafts]:
    """Begin a run: remove what dead runs have left in the folder, and leave the drafts of living ones alone."""
    drafts = Drafts(output_folder / ".unfinished", uuid.uuid4().hex)
    make_folder(output_folder)
    with writing(output_folder):
        lock = _locked(drafts)
    try:
        for run in {path.name.partition(".")[0] for path in drafts.folder.iterdir()} - {drafts.run}:
            with suppress(TimeoutError):
                _end(other := replace(drafts, run=run), _locked(other))
        yield drafts
    finally:
        _end(drafts, lock)


def _locked(drafts: Drafts) -> Any:
    """Take a run's lock, which the system frees if the process dies. Raise ``TimeoutError`` if another has it."""
    drafts.folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(drafts.folder / f"{drafts.run}.lock", timeout=0)
    lock.acquire()
    return lock


def _end(drafts: Drafts, lock: Any) -> None:
    drafts.discard()
    lock.release()
    Path(lock.lock_file).unlink(missing_ok=True)
    with suppress(OSError):  # another run is using it
        drafts.folder.rmdir()


def attempt(job: Job, draft: Path) -> Outcome:
    """Run a job. A failure is returned and not raised, and the warnings about its files become messages."""
    with _ONE_AT_A_TIME, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", Level1bWarning)
        try:
            outcome = job(draft)
        except Exception as error:
            return failure(describe(error, job.subject), write_failed=isinstance(error, WriteError))
        finally:
            draft.unlink(missing_ok=True)
    damage = dict.fromkeys(f"warning: {item.message}" for item in caught if item.category is Level1bWarning)
    return replace(outcome, messages=(*damage, *outcome.messages))


def failure(message: str, write_failed: bool = False) -> Outcome:
    return Outcome(Status.FAILED, (message,), write_failed=write_failed)


def skipped(
    subject: str, output: str, found: Mapping, wanted: Mapping, reasons: Sequence[str], lacks_input: bool = False
) -> Outcome:
    """Return the outcome for an output that is there already. It says how that differs from what was asked for."""
    reasons = list(reasons)
    if found["pathfinder_options"] != wanted["pathfinder_options"]:
        reasons.append(
            f"with other options ({_differences(found['pathfinder_options'], wanted['pathfinder_options'])})"
        )
    if found["pathfinder_version"] != wanted["pathfinder_version"]:
        reasons.append(f"by version {found['pathfinder_version']}")
    message = f"{subject}: skipped; {output} was made {' and '.join(reasons)}; --overwrite redoes it"
    return Outcome(Status.SKIPPED, (message,) if reasons else (), lacks_input)


def _differences(earlier_json: str, wanted_json: str) -> str:
    """Name the options that differ, with their earlier values where these are short."""
    earlier, wanted = json.loads(earlier_json), json.loads(wanted_json)
    values = {key: json.dumps(earlier.get(key)) for key in earlier | wanted if earlier.get(key) != wanted.get(key)}
    return ", ".join(f"{key} was {value}" if len(value) <= _LONGEST_VALUE else key for key, value in values.items())


def recorded_attributes(output: Path, names: Iterable[str]) -> dict[str, Any] | None:
    """Return some global attributes of an earlier output, or None if it is unreadable or lacks one."""
    import netCDF4  # not in the process that only hands out the work

    try:
        with netCDF4.Dataset(output) as file:
            return {name: file.getncattr(name) for name in names}
    except (OSError, AttributeError):
        return None
