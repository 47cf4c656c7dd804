"""A satpy reader for NOAA AVHRR Level 1b with the Pathfinder calibration.

satpy imports this module whatever reader is in use, so the exports load on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import Level1bError, Level1bWarning
from .version import __version__ as __version__

if TYPE_CHECKING:
    from .archive.extract import extract_sites
    from .archive.find import find_passes
    from .archive.grid import grid_files
    from .plugin.opening import open_scene
    from .resample.areas import polar_area, swath_area
    from .resample.resampler import ScanResampler
    from .validation.health import diagnose

__all__ = [
    "Level1bError",
    "Level1bWarning",
    "ScanResampler",
    "diagnose",
    "extract_sites",
    "find_passes",
    "grid_files",
    "open_scene",
    "polar_area",
    "swath_area",
]

_HOMES = {
    "ScanResampler": ".resample.resampler",
    "diagnose": ".validation.health",
    "extract_sites": ".archive.extract",
    "find_passes": ".archive.find",
    "grid_files": ".archive.grid",
    "open_scene": ".plugin.opening",
    "polar_area": ".resample.areas",
    "swath_area": ".resample.areas",
}


def __getattr__(name: str) -> Any:
    if name == "_identification_keys":  # for satpy_cf_nc.yaml: a safe YAML loader may name this module, but not call it
        return import_module(".plugin.data_ids", __name__).identification_keys()
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
