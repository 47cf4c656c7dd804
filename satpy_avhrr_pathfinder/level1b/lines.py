"""The per-line table: everything in the scan records except the pixels."""

from dataclasses import dataclass

import numpy as np

from ..flags import EVERY_FLAG, UNCALIBRATED, Flag, has
from ..platforms import SLOTS
from ..series import PerLine
from .layout import TIE_POINTS

#: What the third slot holds on a line.
SLOT_3B, SLOT_3A, SLOT_NEITHER = 0, 1, 2
#: The subject of the notes on whether the counts can be recovered from stored radiances.
COUNTS = "counts from the radiances"


@dataclass(frozen=True)
class ScanLines(PerLine):
    """One row for each scan line, the same for every format."""

    record: np.ndarray  #: position in the file
    number: np.ndarray  #: scan line number; after repair it rises with every scan, across clock steps too
    time_ms: np.ndarray  #: since 1970
    flags: np.ndarray
    routine: np.ndarray  #: the flags that are no sign of damage on this line, such as all at an orbit's unusable ends
    noaa_sunlit: np.ndarray  #: (line, 3): NOAA found solar contamination in channels 3b, 4, 5
    noaa_perhaps_sunlit: np.ndarray  #: likewise, where it was unsure; not in POD
    slot_3: np.ndarray
    longitude_deg: np.ndarray  #: (line, tie point), NaN where the file marks a tie point invalid
    latitude_deg: np.ndarray
    solar_zenith_deg: np.ndarray  #: (line, tie point): as stored, NaN where unfilled. POD's steps of 0.5 end at 127.5.
    sensor_zenith_deg: np.ndarray  #: likewise; POD stores none
    clock_drift_ms: np.ndarray  #: the clock's error with the sign as stored, NaN where the record has no such field
    clock_adjusted: np.ndarray  #: the record says that its producer took the clock's error out of the time
    telemetry: np.ndarray  #: (line, 103): the first words of the HRPT minor frame, zero where not stored
    solar: np.ndarray  #: (line, 3, 5): slope, intercept, high slope, high intercept, break count
    prelaunch: np.ndarray  #: (line, 3): ``solar`` holds the pre-launch set, for want of the operational one
    thermal: np.ndarray  #: (line, 3, 3): radiance = a0 + a1 count + a2 count^2
    empty: np.ndarray  #: (line, slot): every pixel is zero
    stuck: np.ndarray  #: (line, slot): every pixel is at the top of the scale
    #: (line, slot), in a format that holds radiances: its producer did not calibrate the channel.
    without_radiance: np.ndarray | None = None
    #: Likewise: the counts can be recovered from the radiances, as the file itself has shown.
    recovered: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.record)

    def seconds(self, period_s: float) -> np.ndarray:
        """Return a time for filtering. It never steps back, as a clock that is reset does."""
        return (self.number - self.number[0]) * period_s

    def switched_on(self, channel: str) -> np.ndarray:
        """Return the lines on which a channel was switched on."""
        if channel not in ("3a", "3b"):
            return np.ones(len(self), dtype=bool)
        return self.slot_3 == (SLOT_3A if channel == "3a" else SLOT_3B)

    def active(self, channel: str) -> np.ndarray:
        """Return the lines on which a channel was switched on, and whose record can be calibrated."""
        active = self.switched_on(channel) & ~has(self.flags, UNCALIBRATED)
        return active if self.without_radiance is None else active & ~self.without_radiance[:, SLOTS[channel]]

    def has_counts(self, channel: str) -> np.ndarray:
        """Return the lines on which a channel's counts are stored or can be recovered."""
        on = self.switched_on(channel)
        return on if self.recovered is None else on & self.recovered[:, SLOTS[channel]]

    def without_signal(self, channel: str) -> np.ndarray:
        """Return the lines on which a channel is active, but stays at one end of the scale."""
        return self.active(channel) & (self.empty | self.stuck)[:, SLOTS[channel]]

    @property
    def at_unusable_end(self) -> np.ndarray:
        """The few lines at each end of an orbit that NOAA marks unusable as a matter of routine."""
        return self.routine == EVERY_FLAG

    @property
    def unreliable(self) -> np.ndarray:
        """The lines that are known to hold nothing, so that their times and numbers may well be junk."""
        return self.at_unusable_end | has(self.flags, Flag.PURE_NOISE)

    @property
    def middle_deg(self) -> tuple[np.ndarray, np.ndarray]:
        """The longitude and latitude of each line's middle tie point. The longitude is NaN where both are unfilled."""
        longitude_deg, latitude_deg = self.longitude_deg[:, TIE_POINTS // 2], self.latitude_deg[:, TIE_POINTS // 2]
        return np.where((longitude_deg != 0) | (latitude_deg != 0), longitude_deg, np.nan), latitude_deg

    @property
    def calibration_words(self) -> np.ndarray:
        """(line, 85): the PRT readings and the views of the ICT and of space."""
        return self.telemetry[:, 17:102]

    @property
    def prt_readings(self) -> np.ndarray:
        """(line, 3): three readings of one PRT."""
        return self.telemetry[:, 17:20]

    def ict_view(self, slot: int) -> np.ndarray:
        """Return the (line, 10) samples of the ICT, which only slots 2 to 4 have."""
        return self.telemetry[:, 20 + slot : 52 : 3]

    def space_view(self, slot: int) -> np.ndarray:
        """Return the (line, 10) samples of space."""
        return self.telemetry[:, 52 + slot : 102 : 5]


def unfilled_as_nan(values: np.ndarray) -> np.ndarray:
    """Return (line, tie point) angles with NaN on the lines that hold only zeros."""
    filled = values.any(axis=1, keepdims=True)
    return values if filled.all() else np.where(filled, values, np.float32(np.nan))


def translate_bits(words: np.ndarray, meanings: dict[Flag, tuple[int, ...]]) -> np.ndarray:
    """Return our flags for a format's quality words."""
    words = words.astype(np.uint32)
    flags = np.zeros(len(words), dtype=np.int32)
    for flag, bits in meanings.items():
        flags[(words & sum(1 << bit for bit in bits)) != 0] |= int(flag)
    return flags
