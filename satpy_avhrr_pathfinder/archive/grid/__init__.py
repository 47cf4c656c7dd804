"""From any number of files to a grid for each period."""

from .job import GridJob, compute_grid
from .lazy import grid_files
from .plan import plan_grids

__all__ = ["GridJob", "compute_grid", "grid_files", "plan_grids"]
