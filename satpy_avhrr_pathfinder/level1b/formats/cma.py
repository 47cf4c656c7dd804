"""Decode the NOAA passes of China's archive (CMA's NSMC), whose records resemble AAPP's.

No specification is public. The differences are those that two open readers report from real files of NOAA-18.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

from ..layout import Header
from ..lines import SLOT_3A, SLOT_3B
from .aapp import AAPP, AappLayout
from .klm import read_header
from .noaa import NoaaLayout

CMA = replace(
    AAPP,
    name="CMA 1B",
    # These are the addresses of the HRPT frame. NOAA-18 has also been seen with NOAA's own 7.
    spacecraft_ids={"NOAA-15": (7,), "NOAA-16": (3,), "NOAA-17": (11,), "NOAA-18": (13, 7), "NOAA-19": (15,)},
    straight_thermal_lines=True,
)
#: All three wavenumbers are in hundredths. Read so, that of channel 4 would be ten times this in any other format.
_WAVENUMBER_SCALES, _CHANNEL_4_CM1 = (1e2, 1e2, 1e2), (900, 950)


@dataclass(frozen=True)
class CmaLayout(AappLayout):
    """The records of a file from China's archive."""

    format = CMA
    selectors = (SLOT_3B, SLOT_3A)


def headers(data: bytes) -> Iterator[tuple[NoaaLayout, Header]]:
    """Yield the header that ``data`` starts with, if its data set name or its wavenumbers show it to be CMA's."""
    header = read_header(data, ">", _WAVENUMBER_SCALES)
    if header is None or header.data_type == 2:
        return
    lowest, highest = _CHANNEL_4_CM1
    if re.search(rb"AVHRR_CHINA|^/N1BD/", data[22:64]) or lowest < header.thermal_bands[1][0] < highest:
        yield CmaLayout(), header
