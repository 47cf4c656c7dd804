"""Where the pixels of a swath lie, for any lines and columns that are asked for, without a dask graph."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import dask
import numpy as np
from dask.base import tokenize
from scipy import ndimage

from ..geolocation.heights import Heights
from ..sphere import TRACK_RATE_RAD_S, angle_between, normalised, to_vectors
from ..swath.arrays import Swath
from .inversion import ScanPositions, Segment, fit_segments

#: Another reader's swath is refused if more than this share of its lines have holes in their positions,
_MAX_SHARE_WITH_HOLES = 0.1
#: or if its lines begin and end at more different columns than this.
_MAX_RANGES = 64
#: It is also refused unless this share of its lines are evenly spaced, to within this share of the usual spacing.
_MIN_SHARE_IN_STEP, _STEP_TOLERANCE = 0.85, 0.4
#: On a sample of so many lines, a step between pixels is a hole if it is so many times the median of so many steps.
_SAMPLE_LINES, _HOLE_STEPS, _STEP_NEIGHBOURS = 20, 4.0, 9


class Scans(ScanPositions):
    """The scan lines of a whole swath. It never changes, so every part and copy of the swath shares it."""

    has_times = True  #: if not, ``time_ms`` only counts the lines
    #: The heights of the ground, if the pixels were moved for it. ``vectors`` stay on the ellipsoid.
    heights: Heights | None = None

    @cached_property
    def segments(self) -> list[Segment]:
        """The located lines, in runs that each cross a place at most once."""
        return fit_segments(self)

    @cached_property
    def token(self) -> str:
        """A digest for dask's task names. It is equal for swaths with the same positions and times."""
        placed = [
            (item.lines, item.along, item.across, item.fit.frame, item.fit.coefficients) for item in self.segments
        ]
        return tokenize(placed, self.time_ms, repr(self.heights))

    def __deepcopy__(self, memo: dict) -> "Scans":
        return self


class TrackScans(Scans):
    """The scans of this package's reader, from each line's polynomial."""

    def __init__(self, swath: Swath) -> None:
        located = [block.granule.geolocation for block in swath.blocks]
        self._parts = [(own.track, own.scan, block.lines) for own, block in zip(located, swath.blocks, strict=True)]
        self._starts = np.cumsum([0, *(len(block.lines) for block in swath.blocks)])
        self.width, self.time_ms, self.heights = swath.width, swath.time.astype(np.int64), located[0].heights
        self.line_spacing_rad = TRACK_RATE_RAD_S * swath.granules[0].file.period_s

    @cached_property
    def located_columns(self) -> np.ndarray:
        return np.concatenate([track.pixels[lines] * track.located[lines, None] for track, _, lines in self._parts])

    def vectors(self, lines: np.ndarray, columns: np.ndarray) -> np.ndarray:
        result = np.empty((len(lines), 3, len(columns)))
        bounds = np.searchsorted(lines, self._starts)
        for part in np.flatnonzero(np.diff(bounds)).tolist():
            track, scan, own_lines = self._parts[part]
            chosen = slice(bounds[part], bounds[part + 1])
            coefficients = track.coefficients[own_lines[lines[chosen] - self._starts[part]]]
            result[chosen] = coefficients.astype(np.float64) @ scan.at_pixels[:, columns].astype(np.float64)
        return normalised(result)


class ArrayScans(Scans):
    """The scans of any other swath, from its longitudes and latitudes, which are computed and held in memory."""

    def __init__(self, longitude_deg: Any, latitude_deg: Any) -> None:
        if longitude_deg.ndim != 2 or min(longitude_deg.shape) < 3:
            raise ValueError(f"its positions have the shape {longitude_deg.shape}, not that of lines of pixels")
        time = getattr(longitude_deg, "coords", {}).get("acq_time")
        self.has_times = time is not None and time.ndim == 1 and time.dtype.kind == "M" and not time.isnull().any()
        self.time_ms = (np.asarray(time, "M8[ms]") if self.has_times else np.arange(len(longitude_deg))).astype(
            np.int64
        )
        arrays = dask.compute(longitude_deg, latitude_deg)
        self._longitude_deg, self._latitude_deg = (np.asarray(np.ma.filled(array, np.nan)) for array in arrays)
        self.width = longitude_deg.shape[1]

        has_middle = np.flatnonzero(np.isfinite(self._latitude_deg + self._longitude_deg)[:, self.width // 2])
        middle = self.vectors(has_middle, np.array([self.width // 2]))[..., 0]
        steps_rad = angle_between(middle[1:], middle[:-1])
        self.line_spacing_rad = float(np.median(steps_rad)) if steps_rad.size else 0.0
        if not self.line_spacing_rad > 0:
            raise ValueError("its lines have no positions, or do not advance")
        if np.mean(np.abs(steps_rad / self.line_spacing_rad - 1) < _STEP_TOLERANCE) < _MIN_SHARE_IN_STEP:
            raise ValueError("its lines are not evenly spaced")
        if self._lacks_columns(has_middle[:: len(has_middle) // _SAMPLE_LINES + 1]):
            raise ValueError("pixels are missing from the middle of its lines")

    def _lacks_columns(self, lines: np.ndarray) -> bool:
        """Return whether most of these lines have a step between two pixels that is far above the steps beside it."""
        vectors = self.vectors(lines, np.arange(self.width))
        steps = np.nan_to_num(np.linalg.norm(np.diff(vectors, axis=2), axis=1))
        usual = ndimage.median_filter(steps, size=(1, _STEP_NEIGHBOURS), mode="nearest")
        return bool((((steps > _HOLE_STEPS * usual) & (usual > 0)).mean(axis=0) > 0.5).any())

    @cached_property
    def located_columns(self) -> np.ndarray:
        known = np.isfinite(self._longitude_deg) & (np.abs(self._latitude_deg) <= 90)
        start, stop, count = known.argmax(axis=1), self.width - known[:, ::-1].argmax(axis=1), known.sum(axis=1)
        is_unbroken = (count == stop - start) & (count > 2)
        columns = np.column_stack([start, stop]) * is_unbroken[:, np.newaxis]
        has_holes = (count > 0) & ~is_unbroken
        if has_holes.mean() > _MAX_SHARE_WITH_HOLES or len(np.unique(columns, axis=0)) > _MAX_RANGES:
            raise ValueError("many of its lines have positions for only some of their pixels")
        return columns

    def vectors(self, lines: np.ndarray, columns: np.ndarray) -> np.ndarray:
        chosen = np.ix_(lines, columns)
        return to_vectors(self._longitude_deg[chosen].astype(np.float64), self._latitude_deg[chosen].astype(np.float64))

    @cached_property
    def segments(self) -> list[Segment]:
        return fit_segments(self, strict=True)


@dataclass(frozen=True, eq=False)
class Cutout:
    """The part of the scans that a dataset holds, after any slicing."""

    scans: Scans
    lines: np.ndarray  #: for each row of the dataset; -1 for a row that is only padding
    columns: np.ndarray

    @classmethod
    def whole(cls, scans: Scans) -> "Cutout":
        return cls(scans, np.arange(len(scans.time_ms), dtype=np.int32), np.arange(scans.width, dtype=np.int32))

    @cached_property
    def token(self) -> str:
        """A digest for dask's task names."""
        return tokenize(self.scans.token, self.lines, self.columns)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.lines), len(self.columns)

    @cached_property
    def row_of_line(self) -> np.ndarray:
        """The dataset's row for each line of the scans; -1 where it does not hold the line."""
        rows = np.full(len(self.scans.time_ms), -1, dtype=np.int32)
        rows[self.lines[self.lines >= 0]] = np.flatnonzero(self.lines >= 0)
        return rows

    @cached_property
    def strides(self) -> tuple[float, float]:
        """How many lines lie from one row to the next, and how many pixels from one column to the next."""
        lines, columns = (np.abs(np.diff(kept[kept >= 0])) for kept in (self.lines, self.columns))
        return float(np.median(lines)) if lines.size else 1.0, float(np.median(columns)) if columns.size else 1.0

    def __deepcopy__(self, memo: dict) -> "Cutout":
        return self
