"""Say which of a user's options could not take effect. The attributes record that too, but are easily missed."""

from collections.abc import Mapping
from typing import Any

#: Every solar set is meant for these. Most have nothing for 3a, which would make a warning of every file.
_SOLAR_CHANNELS = ("1", "2")


def unmet_options(options: Mapping[str, Any], navigation: str, fallbacks: Mapping[str, str]) -> list[str]:
    """Return a sentence for each option that was given and declined.

    ``navigation`` is the attribute ``navigation_correction``. ``fallbacks`` has each channel's attribute of that kind.
    """
    sentences = []
    if options.get("navigation") == "shoreline" and "not applied" in navigation:
        account = navigation if navigation.startswith("not applied") else "not applied to some of the files"
        sentences.append(f"The shoreline correction was {account}.")
    chosen_sources = [source for source in (options.get("solar_coefficients"), "the override") if source]
    for name in _SOLAR_CHANNELS:
        if any(source in fallbacks.get(name, "") for source in chosen_sources):
            sentences.append(f"Channel {name}: {fallbacks[name]}.")
    return sentences
