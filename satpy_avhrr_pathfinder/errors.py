"""The errors and the warning that this package raises."""

from importlib import import_module
from types import ModuleType


class Level1bError(ValueError):
    """A file cannot be read as AVHRR Level 1b. The message names it, what was found and what to do."""


class Level1bWarning(UserWarning):
    """A file was read, but parts of it were repaired or masked."""


class NotEnoughDataError(ValueError):
    """A validation method was given too little usable data for a result."""


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{module.partition('.')[0]} is needed for this. "
            f'Install it with: pip install "satpy-avhrr-pathfinder[{extra}]" (in a clone: pip install ".[{extra}]")'
        ) from error
