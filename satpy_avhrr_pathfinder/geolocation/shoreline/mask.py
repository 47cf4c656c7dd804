"""OLD NAME."""

from ..land import gshhg_is_land  # noqa: F401
