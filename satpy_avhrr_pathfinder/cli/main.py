"""Run a command. Each command's module is imported only when it runs, so that help is quick."""

import os
import sys
from collections.abc import Sequence
from importlib import import_module
from types import ModuleType

from ..messages import describe
from ..startup import start_process
from .console import complain
from .parser import parse

#: Every other command has a module of its own name.
_MODULES = {"image": "maps", "plot": "maps", "extract": "tables", "match": "tables", "config-path": "config_path"}


def _command_module(command: str, owns_process: bool) -> ModuleType:
    """Import a command. The settings of another program's process are left alone."""
    load = start_process if owns_process else import_module
    return load(f".{_MODULES.get(command, command)}", __package__)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command.

    Parameters
    ----------
    arguments
        The words after ``avhrr-pathfinder``; by default those of this process.

    Returns
    -------
    int
        The exit status: 0, or 1 if anything failed, or 130 if it was interrupted.
    """
    parsed = parse(sys.argv[1:] if arguments is None else arguments)
    try:
        return _command_module(parsed.command, owns_process=arguments is None).run(parsed)
    except KeyboardInterrupt:
        complain("interrupted")
        return 130
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (ValueError, OSError, ImportError) as error:
        complain(describe(error))
        return 1
