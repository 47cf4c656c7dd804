"""Former names, until their last users have switched to ``telemetry.onboard``."""

from .telemetry.onboard import UNSMOOTHED as UNSMOOTHED
