"""The 17 satellites that carried a working AVHRR, and their channels."""

import re
from dataclasses import dataclass

import numpy as np

from .tables import rows

SOLAR_CHANNELS = ("1", "2", "3a")
THERMAL_CHANNELS = ("3b", "4", "5")
#: Position of each channel among a pixel's five values. Inside the package 3.7 um is always "3b".
SLOTS = {"1": 0, "2": 1, "3a": 2, "3b": 2, "4": 3, "5": 4}
#: The dataset that holds 3.7 um on every instrument, whether that calls it channel 3 or 3b.
TEMPERATURE_3 = "temperature_3"


@dataclass(frozen=True)
class Platform:
    """A satellite, and how Level 1b files identify it."""

    name: str
    code: str
    header_id: int
    family: str
    generation: int
    launch: np.datetime64
    last_year: int | None  #: in which it was shut down

    def in_service(self, time: np.datetime64) -> bool:
        """Return whether the satellite can have sent data at a time."""
        ended = self.last_year is not None and time >= np.datetime64(str(self.last_year + 1))
        return bool(time >= self.launch) and not ended

    @property
    def sends_hrpt_frames(self) -> bool:
        """Metop sends packets instead, which have no frame sync."""
        return not self.name.startswith("Metop")

    @property
    def sensor(self) -> str:
        return f"avhrr-{self.generation}"

    @property
    def channels(self) -> tuple[str, ...]:
        """AVHRR/1 files have a fifth slot, but it repeats channel 4."""
        absent = {1: ("3a", "5"), 2: ("3a",), 3: ()}[self.generation]
        return tuple(channel for channel in SLOTS if channel not in absent)

    def label(self, channel: str) -> str:
        """Return the name by which users know a channel."""
        return "3" if channel == "3b" and self.generation < 3 else channel


def internal_name(label: str) -> str:
    """Return the package's name for a channel that a user named."""
    return "3b" if label == "3" else label


def channel_of(dataset_name: str) -> str | None:
    """Return the package's name for the channel that a dataset holds, or None if the dataset is no channel."""
    channel = "3b" if dataset_name == TEMPERATURE_3 else internal_name(dataset_name)
    return channel if channel in SLOTS else None


PLATFORMS = {
    row["platform"]: Platform(
        row["platform"],
        row["code"],
        int(row["header_id"]),
        row["family"],
        int(row["generation"]),
        np.datetime64(row["launch_date"], "ms"),
        int(row["last_year"]) if row["last_year"] else None,
    )
    for row in rows("platforms")
}


def platform_named(name: str) -> Platform | None:
    """Return the platform that a name means, however it is spelt, such as NOAA-19 for ``noaa19``."""
    bare = re.sub(r"[\W_]", "", name.lower())
    return next((platform for known, platform in PLATFORMS.items() if known.lower().replace("-", "") == bare), None)
