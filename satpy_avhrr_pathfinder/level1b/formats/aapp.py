"""Decode AAPP's variant of KLM records, which receiving stations write (NWPSAF-MF-UD-003)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from ...flags import Flag
from ..layout import Header
from ..lines import SLOT_3A, SLOT_3B
from .klm import KLM, KlmLayout, read_header
from .noaa import NoaaLayout

AAPP = replace(
    KLM,
    name="AAPP",
    serves_other_satellites=True,
    made_by_noaa=False,
    last_pygac_field="end_of_data_set_utc_time_of_day",
)
#: The powers of ten for a2, a1 and a0. Lannion used others until 1999 (NWPSAF-MF-UD-003, avh_calir).
_EXPONENTS, _EARLY_CMS_EXPONENTS = (9, 6, 6), (6, 6, 6)
_EARLY_CMS_UNTIL_MS = np.datetime64("1999-01-27T12:00", "ms").astype(np.int64)
_PLAUSIBLE_EXPONENTS = (3, 13)


@dataclass(frozen=True)
class AappLayout(KlmLayout):
    """The records of an AAPP file: always at full resolution, with five channels of 16 bits."""

    format = AAPP
    selectors = (SLOT_3A, SLOT_3B)
    # The other bits of reception, those of sunlight and the calibration quality are uninitialised (section 8).
    quality_bits: ClassVar[dict[Flag, tuple[int, ...]]] = {
        **KlmLayout.quality_bits,
        Flag.DO_NOT_USE: (31,),
        Flag.SYNC_ERROR: (25, 1),
    }
    marks_sunlight = False
    zero_is_missing = True

    gac: bool = False
    bits: int = 16

    @property
    def edition(self) -> str:
        return self.format.name

    @property
    def record_bytes(self) -> int:
        return 22016

    @property
    def cloud_mask_offset(self) -> None:
        return None

    def variants(self, slots: tuple[int, ...]) -> list[Self]:
        return [self]

    def solar_coefficients(self, records: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        operational = records["solar"][:, :, 0].astype(np.float64)
        prelaunch = operational[..., 4] == 0
        stored = np.where(prelaunch[..., np.newaxis], records["solar"][:, :, 2], operational)
        stored[..., 2] %= 2**32  # the high slope overflows a signed word
        return stored / np.array([1e10, 1e7, 1e10, 1e7, 1]), prelaunch

    def thermal_coefficients(self, records: np.ndarray, header: Header) -> np.ndarray:
        highest_power_first = records["thermal"][:, :, 0] / 10.0 ** _exponents(records, header)[:, np.newaxis]
        return highest_power_first[..., ::-1]


def headers(data: bytes) -> Iterator[tuple[NoaaLayout, Header]]:
    """Yield each reading of the start of ``data`` as a header. Its bytes are in the order of the writer's machine."""
    for byte_order in "><":
        if (header := read_header(data, byte_order)) and header.data_type != 2:
            yield AappLayout(byte_order=byte_order), header


def _exponents(records: np.ndarray, header: Header) -> np.ndarray:
    """Return (line, 3): the powers of ten that each record states, or the documented ones where it states none."""
    early = header.site == "CMS" and header.start_ms < _EARLY_CMS_UNTIL_MS
    stated = records["aapp_exponents"]
    lowest, highest = _PLAUSIBLE_EXPONENTS
    plausible = ((stated >= lowest) & (stated <= highest)).all(axis=1, keepdims=True)
    return np.where(plausible, stated, _EARLY_CMS_EXPONENTS if early else _EXPONENTS)
