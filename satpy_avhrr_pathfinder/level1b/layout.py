"""What every format says of itself: its traits, where things are in a file, and what the file's header holds."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from ..notes import Note

if TYPE_CHECKING:
    from .lines import ScanLines
    from .source import Source

ALL_SLOTS = (0, 1, 2, 3, 4)
TIE_POINTS = 51
MAX_COUNT = 1023
DAY_MS = 86_400_000
#: Stands for a time whose fields are out of range.
NO_TIME = -1
#: Times that differ by less are those of one scan. It is a quarter of the shortest time between two.
TIME_TOLERANCE_MS = 40
#: The first six words of every HRPT minor frame (POD guide, table 3.1.2.1-4).
FRAME_SYNC = (644, 367, 860, 413, 527, 149)
#: The headers' data types.
KINDS = {1: "LAC", 2: "GAC", 3: "HRPT", 4: "FRAC", 13: "FRAC"}
_LINES_AT_ONCE = 256
#: No record begins with so many zeros, since its time is among them.
_ZERO_BYTES = 16


@dataclass(frozen=True)
class TiePoints:
    """How a format stores positions and angles. Places along the scan are in full-resolution samples from 0."""

    #: The centre of the first GAC pixel, which is the mean of four samples, and the first GAC tie point.
    gac_pixel: float = 1.5
    gac_tie_point: float = 24.0
    step_deg: float = 1e-4
    #: Positions in steps of about a kilometre, and the solar zenith in one byte of half degrees.
    coarse: bool = False
    has_sensor_zenith: bool = True


@dataclass(frozen=True)
class FurtherGeometry:
    """Positions and azimuths in degrees, as (line, point), and the satellite's height. NaN stands for unfilled."""

    pixels: np.ndarray  #: the pixel of each point
    longitude_deg: np.ndarray
    latitude_deg: np.ndarray
    solar_azimuth_deg: np.ndarray
    sensor_azimuth_deg: np.ndarray
    altitude_km: np.ndarray


@dataclass(frozen=True, eq=False)
class Format:
    """What a format holds and what it lacks. The rest of the package asks this, and never for the name."""

    name: str  #: for messages only
    #: The family of satellites that it was made for, and the IDs by which its header may call each of them.
    family: str
    spacecraft_ids: Mapping[str, tuple[int | str, ...]]
    #: It also serves satellites that have no ID of their own in it. Their name says which they are.
    serves_other_satellites: bool = False
    #: Without counts, the pixels are radiances. Without views, the lines have coefficients and PRT readings only.
    holds_counts: bool = True
    holds_views: bool = True
    #: Its thermal coefficients leave out the nonlinearity on every satellite, as NOAA's do only up to NOAA-14.
    straight_thermal_lines: bool = False
    #: NOAA's own processing corrected the clock and navigated, unless the header names another site.
    made_by_noaa: bool = True
    #: The field that says whether the clock was corrected is always filled.
    reliable_clock_field: bool = True
    #: The headers of data/pygac-header-fields.csv, each with its last day; and the last field that this format shares.
    pygac_headers: tuple[tuple[str, str], ...] = (("KLM", "9999"),)
    last_pygac_field: str = ""


@dataclass(frozen=True)
class Layout(ABC):
    """The arrangement of one file's scan records, and how to decode them. Each format has its own subclass.

    A layout travels in dask's tasks, so it holds only a few numbers.
    """

    format: ClassVar[Format]
    #: Where the pixels begin in a record.
    video_offset: ClassVar[int]
    #: In a format without counts, the step in which each slot's radiance is stored.
    radiance_steps: ClassVar[tuple[float, ...]] = ()

    gac: bool
    bits: int = 10  #: of a pixel's word: 8, 10 (packed) or 16
    slots: tuple[int, ...] = ALL_SLOTS
    byte_order: str = ">"
    archive_bytes: int = 0

    @property
    def width(self) -> int:
        return 409 if self.gac else 2048

    @property
    def period_ms(self) -> float:
        return 500.0 if self.gac else 1000 / 6

    @property
    def video_bytes(self) -> int:
        values = self.width * len(self.slots)
        return 4 * -(-values // 3) if self.bits == 10 else values * self.bits // 8

    @property
    def tie_points(self) -> TiePoints:
        return TiePoints()

    @property
    def cloud_flags_offset(self) -> int | None:
        """Where EUMETSAT's cloud tests begin in a record, if there is a place for them."""
        return None

    @property
    def cloud_mask_offset(self) -> int | None:
        """Where NOAA's cloud mask begins in a record, if there is a place for one."""
        return None

    @property
    @abstractmethod
    def description(self) -> str:
        """The format and its variant, in words."""

    @property
    @abstractmethod
    def record_bytes(self) -> int:
        """The length of a scan record."""

    @abstractmethod
    def count_records(self, file_bytes: int) -> tuple[int, int]:
        """Return how many whole records follow the header, and the bytes that are left over."""

    @abstractmethod
    def offsets(self, records: np.ndarray) -> np.ndarray:
        """Return where the given records start."""

    def scan_records(self, source: "Source", header: "Header") -> np.ndarray:
        """Return the records that are scans, and no fillers or further headers."""
        return np.arange(self.count_records(source.size)[0])

    @abstractmethod
    def read_stamps(self, source: "Source", records: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the line number and the time of some records."""

    @abstractmethod
    def read_lines(self, source: "Source", header: "Header", records: np.ndarray) -> "ScanLines":
        """Return all that some records hold but the pixels, and whether a channel is flat from edge to edge."""

    def with_clock_fields(self, lines: "ScanLines", source: "Source") -> "ScanLines":
        """Return the lines with those fields on the clock that can only be read once their times are repaired."""
        return lines

    def further_checks(self, source: "Source", header: "Header", lines: "ScanLines") -> list[Note]:
        """Compare what the file says twice but no value depends on. Only ``check`` asks for this."""
        return []

    def further_geometry(self, source: "Source", records: np.ndarray) -> FurtherGeometry | None:
        """Return what some records store of their geometry beyond what ``ScanLines`` has, if they store more."""
        return None

    def checked(self, source: "Source", header: "Header", lines: "ScanLines") -> tuple[Self, "ScanLines", list[Note]]:
        """Make the checks that only this format needs, on the repaired lines. Return what they change and find."""
        return self, lines, []

    def before_zeros(self, source: "Source", records: np.ndarray) -> np.ndarray:
        """Return which records are followed by zeros, as where a transfer stopped in a file of the full size."""
        ends, zeros = self.offsets(records) + self.record_bytes, np.zeros(len(records), dtype=bool)
        inside = ends + _ZERO_BYTES <= source.size
        zeros[inside] = ~source.read_rows(ends[inside], _ZERO_BYTES).any(axis=1)
        return zeros

    def whole_records(
        self, source: "Source", records: np.ndarray, wanted: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the indices of the ``wanted`` records, a few at a time, with their bytes."""
        indices = np.flatnonzero(wanted)
        for start in range(0, len(indices), _LINES_AT_ONCE):
            chosen = indices[start : start + _LINES_AT_ONCE]
            yield chosen, source.read_rows(self.offsets(records[chosen]), self.record_bytes)

    @abstractmethod
    def stored_words(self, rows: np.ndarray, slot: int, width: int | None = None) -> np.ndarray:
        """Return a slot's pixels, or the first ``width``, as unchecked integers. Counts are on the 10-bit scale."""

    @abstractmethod
    def counts(self, rows: np.ndarray, slot: int) -> np.ndarray:
        """Return a slot's (line, pixel) float32 counts on the 10-bit scale from whole records; NaN for no count."""

    def radiances(self, rows: np.ndarray, slot: int) -> np.ndarray:
        """Return a slot's (line, pixel) float32 radiances from whole records, in a format that holds no counts."""
        raise NotImplementedError(f"{self.format.name} files hold counts")

    @abstractmethod
    def saturated(self, rows: np.ndarray, slot: int) -> np.ndarray:
        """Return the pixels of whole records at which a slot is at an end of its scale."""


@dataclass(frozen=True)
class Header:
    """What is used of the data set header. None of it is trusted without a check."""

    spacecraft_id: int | str
    data_type: int
    start_ms: int
    end_ms: int
    announced_lines: int
    name: str
    site: str = ""
    #: How an archive header says that the lines were chosen: by "time", by "area", "somehow", or not at all.
    selection: str = ""
    header_records: int = 1
    #: For channels 1, 2, 3a: in-band irradiance (W m-2) and equivalent width (um). POD has none.
    solar_bands: tuple[tuple[float, ...], ...] = ()
    #: For channels 3b, 4, 5: wavenumber (cm-1) and a, b of T* = a + b T. POD has none.
    thermal_bands: tuple[tuple[float, ...], ...] = ()
    #: For each PRT, the terms of the polynomial from its count to kelvin. Read only where the views are not stored.
    prts: tuple[tuple[float, ...], ...] = ()
    orbit: int | None = None  #: where the data set name does not give it


def view_fields(rows: np.ndarray, fields: dict[str, tuple[int, Any]], byte_order: Any = ">") -> np.ndarray:
    """View rows of bytes as records with the named (offset, type) fields, leaving out those beyond a row's end."""
    return rows.view(_record_type(tuple(fields.items()), rows.shape[1], byte_order))[:, 0]


@cache
def _record_type(fields: tuple[tuple[str, tuple[int, Any]], ...], size: int, byte_order: Any) -> np.dtype:
    kept = {name: (at, kind) for name, (at, kind) in fields if at + np.dtype(kind).itemsize <= size}
    offsets, formats = zip(*kept.values(), strict=True)
    dtype = np.dtype({"names": list(kept), "formats": list(formats), "offsets": list(offsets), "itemsize": size})
    return dtype.newbyteorder(byte_order)


def epoch_ms(year: Any, day: Any, millisecond: Any) -> np.ndarray:
    """Return milliseconds since 1970, or ``NO_TIME`` where a field is out of range."""
    year, day, millisecond = (np.asarray(value, dtype=np.int64) for value in (year, day, millisecond))
    valid = (year >= 1978) & (year < 2070) & (day >= 1) & (day <= 365 + (year % 4 == 0)) & (millisecond < DAY_MS)
    days = (year - 1970) * 365 + (year - 1969) // 4 + day - 1
    return np.where(valid, days * DAY_MS + millisecond, NO_TIME)


def full_year(year_of_century: Any) -> Any:
    """Return the year that two digits stand for. Some producers counted on past 99, so that 100 is 2000."""
    return year_of_century + np.where(year_of_century >= 70, 1900, 2000)
