"""From any number of files to a grid for each period."""

from .lazy import grid_files
from .opening import open_grids

__all__ = ["grid_files", "open_grids"]
