"""Turn what a user names into a list of Level 1b files."""

import os
from dataclasses import dataclass
from typing import Any

from ..paths import search_inputs


class InputFile(str):
    """One input. It is a ``str`` only because a Scene takes nothing else: open it with ``Source``, never as a path.

    ``str(file)`` names it in messages, ``location`` names it from any folder, and ``original`` is what to hand back.
    """

    name: str
    location: str
    original: Any

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True)
class Inputs:
    """What a search found."""

    files: list[Any]
    problems: list[str]  #: a message for each folder, archive or pattern that gave nothing
    passed_over: int  #: how many files in folders and archives are plainly no Level 1b


def find_inputs(paths: Any) -> Inputs:
    """Return the files that one path or several stand for, each once."""
    found, problems = search_inputs(paths)
    files = []
    for original in found:
        file = original
        if isinstance(original, str):
            file = InputFile(os.path.abspath(original))
            file.name, file.location, file.original = str(original), os.path.abspath(original), original
        files.append(file)
    return Inputs(files, problems, 0)
