"""The errors and the warning that this package raises."""

from importlib import import_module
from types import ModuleType


class Level1bError(ValueError):
    """A file cannot be read as AVHRR Level 1b, or several files cannot share a Scene.

    The message names the file, what was found and what to do. It is a ``ValueError``.
    """


class Level1bWarning(UserWarning):
    """A file was read, but parts of it were repaired or masked, or one of its comparisons with itself failed.

    Each file gives one, at the first ``load``. The attribute ``pathfinder_repairs`` keeps its findings, and the dataset
    ``quality_flags`` shows the lines. It is a ``UserWarning``.
    """


class NotEnoughDataError(ValueError):
    """A validation method was given too little usable data for a result.

    The message says how much is needed. It is a ``ValueError``.
    """


class WriteError(OSError):
    """An output could not be written."""


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{module.partition('.')[0]} is needed for this. "
            f'In your clone of satpy-avhrr-pathfinder, run: pip install ".[{extra}]"'
        ) from error
