"""A satpy reader for NOAA AVHRR Level 1b with the Pathfinder calibration.

satpy imports this module whatever reader is in use, so the exports load on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import Level1bError, Level1bWarning
from .version import __version__ as __version__

if TYPE_CHECKING:
    from .archive.extract import extract_sites, match_observations
    from .archive.find import find_passes
    from .archive.grid import grid_files, open_grids
    from .archive.regions import extract_regions
    from .cloud.detect import detect_cloud
    from .plugin.opening import open_scene
    from .resample.areas import polar_area, swath_area
    from .resample.resampler import ScanResampler
    from .validation.health import diagnose

__all__ = [
    "Level1bError",
    "Level1bWarning",
    "ScanResampler",
    "detect_cloud",
    "diagnose",
    "extract_regions",
    "extract_sites",
    "find_passes",
    "grid_files",
    "match_observations",
    "open_grids",
    "open_scene",
    "polar_area",
    "swath_area",
]

_HOMES = {
    "ScanResampler": ".resample.resampler",
    "detect_cloud": ".cloud.detect",
    "diagnose": ".validation.health",
    "extract_regions": ".archive.regions",
    "extract_sites": ".archive.extract",
    "find_passes": ".archive.find",
    "grid_files": ".archive.grid",
    "match_observations": ".archive.extract",
    "open_grids": ".archive.grid",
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
