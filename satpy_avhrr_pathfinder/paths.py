"""Find the inputs, name the outputs, and put each output in place whole."""

import os
import re
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from .level1b.source import COMPANION_SUFFIXES
from .messages import describe

#: Leaves room for the rest of an output's name within the 255 bytes that file systems allow.
_MAX_LABEL_LENGTH = 100


def search_inputs(names: Iterable[str]) -> tuple[list[str], list[str]]:
    """Return the named files and those within the named folders, each once, and a message for each folder at fault."""
    paths: list[str] = []
    problems: list[str] = []
    for name in names:
        if not os.path.isdir(name):
            paths.append(name)
            continue
        inside, errors = _search_folder(name)
        paths += inside
        problems += [describe(error) for error in errors]
        if not inside:
            problems.append(f"{name}: this folder holds no Level 1b files")
    first_names: dict[str, str] = {}
    for path in paths:
        first_names.setdefault(os.path.realpath(path), path)
    return list(first_names.values()), problems


def _search_folder(top: str) -> tuple[list[str], list[OSError]]:
    """Pass over what is hidden, and over the notes and pictures that archives keep beside the data."""
    paths: list[str] = []
    errors: list[OSError] = []
    for folder, subfolders, files in os.walk(top, onerror=errors.append):
        subfolders[:] = sorted(name for name in subfolders if not name.startswith("."))
        visible = sorted(name for name in files if not name.startswith("."))
        paths += [os.path.join(folder, name) for name in visible if not name.lower().endswith(COMPANION_SUFFIXES)]
    return paths, errors


def label(path: str) -> str:
    """Return a file's name in letters, digits and underscores, for use in the name of an output."""
    folder, name = os.path.split(os.path.abspath(path))
    if name == "image.l1b":  # ESA gives every file this name, in a folder that identifies it
        name = os.path.basename(folder)
    return re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")[-_MAX_LABEL_LENGTH:]


def check_free(target: Path, overwrite: bool) -> None:
    """Raise ``FileExistsError`` if ``target`` is there and may not be replaced."""
    if os.path.lexists(target) and not overwrite:
        raise FileExistsError(f"{target} exists already; pass --overwrite to replace it")


def publish(draft: Path, target: Path, overwrite: bool) -> None:
    """Give a finished file its name in one step. Without ``overwrite``, raise ``FileExistsError`` if that is taken."""
    with draft.open("rb+") as file:
        os.fsync(file.fileno())
    if not overwrite:
        try:
            return os.link(draft, target)
        except OSError:  # taken, or a file system without links
            check_free(target, overwrite)
    os.replace(draft, target)


@contextmanager
def drafted(target: Path, overwrite: bool) -> Iterator[Path]:
    """Yield a hidden path to write to, which becomes ``target`` if all goes well."""
    check_free(target, overwrite)
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        yield draft
        publish(draft, target, overwrite)
    finally:
        draft.unlink(missing_ok=True)
