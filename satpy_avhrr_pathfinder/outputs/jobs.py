"""A job makes one output file. Until that is whole it is a draft, which belongs to one run of a command."""

import json
import threading
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from enum import Enum, auto
from pathlib import Path
from typing import Any, Protocol

from filelock import FileLock

from ..errors import Level1bWarning, WriteError
from ..messages import describe
from ..paths import can_lock, make_folder, writing
from ..version import __version__

#: The netCDF library is not safe in threads, and a dask worker may have several.
_ONE_AT_A_TIME = threading.Lock()

#: A message quotes an option's value up to this length.
_LONGEST_VALUE = 60


class Status(Enum):
    """What became of a job."""

    WRITTEN = auto()
    SKIPPED = auto()
    EMPTY = auto()  #: there was nothing to write
    FAILED = auto()


class Redo(Enum):
    """When an output that is there already is made again."""

    NEVER = auto()
    IF_OUTDATED = auto()  #: ``--update``
    ALWAYS = auto()  #: ``--overwrite``


@dataclass(frozen=True)
class Outcome:
    """A status, and the lines that the user should read."""

    status: Status
    messages: tuple[str, ...] = ()
    lacks_input: bool = False  #: the output is there, but a file that it should hold could not be read
    write_failed: bool = False
    result: Any = None  #: what the job hands back to the command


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
        drafts.folder.mkdir(exist_ok=True)
        # Without locks, as on some NFS, a dead run cannot be told from a living one, so none is tidied.
        lock = _locked(drafts) if can_lock(drafts.folder) else None
    try:
        others = {path.name.partition(".")[0] for path in drafts.folder.glob("*.lock")} - {drafts.run}
        for run in others if lock else ():
            with suppress(TimeoutError):
                _end(other := replace(drafts, run=run), _locked(other))
        yield drafts
    finally:
        _end(drafts, lock)


def _locked(drafts: Drafts) -> Any:
    """Take a run's lock, which the system frees if the process dies. Raise ``TimeoutError`` if another has it."""
    lock = FileLock(drafts.folder / f"{drafts.run}.lock", timeout=0)
    lock.acquire()
    return lock


def _end(drafts: Drafts, lock: Any) -> None:
    drafts.discard()
    if lock:
        lock.release()
        Path(lock.lock_file).unlink(missing_ok=True)
    with suppress(OSError):  # another run is using it
        drafts.folder.rmdir()


@contextmanager
def own_warnings(show: Callable[[str], object]) -> Iterator[None]:
    """Hand the text of each of this package's warnings to ``show``, and silence those of other libraries."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", Level1bWarning)
        warnings.filterwarnings("always", category=UserWarning, module=__name__.partition(".")[0])
        warnings.showwarning = lambda message, *_, **__: show(f"warning: {message}")  # type: ignore[assignment]
        yield


def attempt(job: Job, draft: Path) -> Outcome:
    """Run a job. A failure is returned and not raised, and the warnings about its files become messages."""
    caught: list[str] = []
    with _ONE_AT_A_TIME, own_warnings(caught.append):
        try:
            outcome = job(draft)
        except Exception as error:
            return failure(describe(error, job.subject), write_failed=isinstance(error, WriteError))
        finally:
            draft.unlink(missing_ok=True)
    return replace(outcome, messages=(*dict.fromkeys(caught), *outcome.messages))


def failure(message: str, write_failed: bool = False) -> Outcome:
    return Outcome(Status.FAILED, (message,), write_failed=write_failed)


def outdated(found: Mapping[str, Any], options_json: str) -> list[str]:
    """Return how an earlier output differs in its options and its version from what would be made now."""
    differences = option_differences(found["pathfinder_options"], options_json)
    reasons = [f"with other options ({differences})"] if differences else []
    return reasons + (
        [f"by version {found['pathfinder_version']}"] if found["pathfinder_version"] != __version__ else []
    )


def kept(subject: str, output: str, reasons: Sequence[str], redo: Redo) -> Outcome | None:
    """Return the outcome if an earlier output stays, or None if it is to be made again.

    ``reasons`` say how it differs from what was asked for, and complete the words "it was made".
    """
    if redo is Redo.ALWAYS or (reasons and redo is Redo.IF_OUTDATED):
        return None
    message = f"{subject}: skipped; {output} was made {' and '.join(reasons)}; --overwrite or --update redoes it"
    return Outcome(Status.SKIPPED, (message,) if reasons else ())


def option_differences(earlier_json: str, wanted_json: str, ignored: Iterable[str] = ()) -> str:
    """Name the options that differ, with their earlier values where these are short."""
    earlier, wanted = json.loads(earlier_json), json.loads(wanted_json)
    keys = [key for key in earlier | wanted if earlier.get(key) != wanted.get(key) and key not in ignored]
    values = {key: json.dumps(earlier.get(key)) for key in keys}
    return ", ".join(f"{key} was {value}" if len(value) <= _LONGEST_VALUE else key for key, value in values.items())


def recorded_attributes(output: Path, needed: str) -> dict[str, Any] | None:
    """Return the global attributes of an earlier output, or None if it is unreadable or lacks the ``needed`` one."""
    import netCDF4  # not in the process that only hands out the work

    try:
        with netCDF4.Dataset(output) as file:
            return {name: file.getncattr(name) for name in file.ncattrs()} if needed in file.ncattrs() else None
    except OSError:
        return None
