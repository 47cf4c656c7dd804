"""Find the inputs, go through them, and put each output in place whole."""

import argparse
import os
import re
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..errors import Level1bWarning
from ..level1b.source import COMPANION_SUFFIXES
from ..options import check_options
from .console import complain, describe


def find_inputs(names: Iterable[str]) -> tuple[list[str], bool]:
    """Return the named files and those within the named folders, each once; and whether every folder yielded some."""
    found, complete = [], True
    for name in names:
        if not os.path.isdir(name):
            found.append(name)
            continue
        inside, errors = [], list[OSError]()
        for folder, subfolders, files in os.walk(name, onerror=errors.append):
            subfolders[:] = sorted(item for item in subfolders if not item.startswith("."))
            inside += [os.path.join(folder, item) for item in sorted(files) if not item.startswith(".")]
        wanted = [path for path in inside if not path.lower().endswith(COMPANION_SUFFIXES)]
        for error in errors:
            complain(describe(error))
        if not wanted:
            complain(f"{name}: this folder holds no Level 1b files")
        found, complete = found + wanted, complete and bool(wanted) and not errors
    return list({os.path.realpath(path): path for path in reversed(found)}.values())[::-1], complete


def reader_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the checked options of the reader. Overrides are read here, once, and not by each worker."""
    names = ("coefficients", "solar_coefficients", "gain_cutoff_minutes", "adjust_clock_drift")
    options = check_options({name: getattr(arguments, name) for name in names})
    return {name: getattr(options, name) for name in names} | {"coefficients": options.coefficients.platforms or None}


def for_each(inputs: Iterable[Any], action: Callable[[Any], None]) -> bool:
    """Do something with each input, and go on after a failure. Return whether all succeeded."""
    succeeded = True
    for item in inputs:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", Level1bWarning)
            try:
                action(item)
            except BrokenPipeError:
                raise
            except Exception as error:
                complain(describe(error, item if isinstance(item, str) else ""))
                succeeded = False
        for warning in caught:
            complain(f"warning: {warning.message}")
    return succeeded


def label(path: str) -> str:
    """Return a file's name in letters, digits and underscores, for use in the name of an output."""
    folder, name = os.path.split(os.path.abspath(path))
    return re.sub(r"[^A-Za-z0-9]+", "_", os.path.basename(folder) if name == "image.l1b" else name).strip("_")[-100:]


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


def check_free(target: Path, overwrite: bool) -> None:
    if os.path.lexists(target) and not overwrite:
        raise FileExistsError(f"{target} exists already; pass --overwrite to replace it")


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
