"""Check a calibration by the methods of the five papers, and the cloud mask against NOAA's."""

from ..errors import NotEnoughDataError
from .cloud import cloud_scores
from .consistency import planck_consistency
from .derive import fit_band, fit_nonlinearity, radiance_table
from .desert import desert_views, fit_desert_slope
from .health import diagnose
from .navigation import navigation_offset, plot_navigation
from .overpasses import nadir_matches, overpass_bias, overpass_slope_ratio
from .tracks import find_nadir_overpasses
from .trends import space_count_trend

__all__ = [
    "NotEnoughDataError",
    "cloud_scores",
    "desert_views",
    "diagnose",
    "find_nadir_overpasses",
    "fit_band",
    "fit_desert_slope",
    "fit_nonlinearity",
    "nadir_matches",
    "navigation_offset",
    "overpass_bias",
    "overpass_slope_ratio",
    "planck_consistency",
    "plot_navigation",
    "radiance_table",
    "space_count_trend",
]
