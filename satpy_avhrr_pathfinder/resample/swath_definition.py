"""The ``area`` of this reader's datasets: a swath that knows its scans, and cuts itself to a map."""

import math
from typing import Any

import numpy as np
import xarray as xr
from pyresample.geometry import AreaDefinition, SwathDefinition

from ..private_api import CROPPING, PaddedRows
from ..sphere import EARTH_RADIUS_KM
from ..swath.arrays import Swath
from .cells import survey
from .inversion import turned_coordinates
from .placement import lookups_near, rows_on_map
from .rules import Rule
from .scans import Cutout, TrackScans

#: Lines are kept this far round a map, so that no usual radius of influence reaches a line that was cut off.
_MARGIN_RAD = 250 / EARTH_RADIUS_KM
#: Within a segment, the ends of a scan lie less than this ahead of its middle or behind it.
_SKEW_RAD = 60 / EARTH_RADIUS_KM
#: EWA gives a group of lines one footprint for each column. The groups must be equal, and this is the largest to use.
_MAX_GROUP_LINES = 31
#: A cut keeps the swath's factors of this number, so that the usual choices of ``rows_per_scan`` fit it too.
_USUAL_GROUPS = 40
#: EWA spreads the footprints of a group over any gap within it. A step of up to this many lines does no harm.
_GAP_LINES = 3
#: One footprint will do for a whole swath that is no longer than this.
_ONE_GROUP_RAD = 700 / EARTH_RADIUS_KM
#: A box is judged as a map of this many cells a side, whatever its own.
_BOX_CELLS = 2000


class AvhrrSwathDefinition(SwathDefinition):
    """A swath that tells resamplers where its scans lie, which lines a map needs, and how large its pixels get."""

    name = "avhrr_swath"

    def __init__(
        self,
        lons: Any,
        lats: Any,
        nprocs: int = 1,
        crs: Any = None,
        cutout: Cutout | None = None,
    ) -> None:
        if cutout is not None:
            lons, lats = (_with_ewa_groups(array, _group_lines(len(array), cutout)) for array in (lons, lats))
        super().__init__(lons, lats, nprocs, crs)
        self._cutout = cutout

    @property
    def cutout(self) -> Cutout | None:
        """The scans that the swath holds; None once it has been joined to another."""
        return self._cutout if self._cutout is not None and self._cutout.shape == self.shape else None

    @property
    def lines(self) -> np.ndarray | None:
        """Which line of the whole swath each row is; -1 for padding."""
        return None if self.cutout is None else self.cutout.lines

    @property
    def pixels(self) -> np.ndarray | None:
        """Which pixel of a scan each column is."""
        return None if self.cutout is None else self.cutout.columns

    @property
    def height(self) -> int:
        return self.shape[0]

    @property
    def width(self) -> int:
        return self.shape[1]

    def __dask_tokenize__(self) -> int:
        """Return a token, so that dask need not pickle the positions' whole graph for every dataset."""
        return hash(self)

    def __getitem__(self, key: tuple[Any, Any]) -> "AvhrrSwathDefinition":
        """Return a part of the swath. A row that repeats the one before it is padding, and has no position."""
        lons, lats = self.lons[key], self.lats[key]
        if self.cutout is None or lons.ndim != 2:
            return type(self)(lons, lats, self.nprocs, self.crs)
        lines, columns = self.cutout.lines[key[0]], self.cutout.columns[key[1]]
        if (is_padding := np.diff(lines, prepend=-1) == 0).any():
            is_real = xr.DataArray(~is_padding, dims=lons.dims[0])
            lons, lats = (array.copy(data=array.where(is_real).data) for array in (lons, lats))
            lines = np.where(is_padding, -1, lines)
        return type(self)(lons, lats, self.nprocs, self.crs, Cutout(self.cutout.scans, lines, columns))

    def copy(self) -> "AvhrrSwathDefinition":
        """Return a swath with the same positions."""
        return type(self)(self.lons, self.lats, self.nprocs, self.crs, self.cutout)

    def geocentric_resolution(
        self, ellps: str = "WGS84", radius: float | None = None, nadir_factor: float = 3.5
    ) -> float:
        """Return the radius of influence for a search. pyresample's default leaves holes at the edge of the scan."""
        return super().geocentric_resolution(ellps, radius, nadir_factor)

    def overlaps(self, other: Any) -> bool:
        """Return whether any pixel of the swath lies on a map."""
        if self.cutout is None or not isinstance(other, AreaDefinition):
            return super().overlaps(other)
        box = other.copy(width=_BOX_CELLS, height=_BOX_CELLS)
        lookups = lookups_near(self.cutout, survey(box), Rule("nadir"), node=None)
        return bool(rows_on_map(self.cutout, lookups, box).size)

    def get_area_slices(self, area_to_cover: Any, shape_divisible_by: int | None = CROPPING) -> tuple[slice, Any]:
        """Return the columns and the lines that a map needs. ``Scene.resample`` and ``Scene.crop`` cut to them.

        Parameters
        ----------
        area_to_cover : pyresample.geometry.AreaDefinition
            The map.
        shape_divisible_by : int, optional
            The number of lines is made a multiple of this, if the swath is long enough, and there is no padding.

        Returns
        -------
        columns, lines : slice
            All columns, and the lines from the first to the last that come within 250 km of the map. If none does,
            they are a few at the start. EWA needs lines in equal groups that span no gap. If no slice gives that,
            ``lines`` is an array, which repeats the last line before a gap or the end as padding without a position.

        Raises
        ------
        NotImplementedError
            If the target is not a map. satpy then resamples the whole swath.
        ValueError
            If ``shape_divisible_by`` is left out, as by ``Scene.crop``, and the swath misses the map.
        """
        if self.cutout is None or not isinstance(area_to_cover, AreaDefinition):
            raise NotImplementedError("A swath is cut only to an AreaDefinition.")
        if shape_divisible_by is CROPPING:
            shape_divisible_by = None
            if not self.overlaps(area_to_cover):
                edges = ", ".join(f"{edge:g}" for edge in area_to_cover.area_extent)
                raise ValueError(f"The swath misses the area with the edges {edges}, so there is nothing to crop to.")
        height, width = self.shape
        start, stop = _rows_near(self.cutout, area_to_cover)
        multiple = shape_divisible_by or math.lcm(2, math.gcd(height, _USUAL_GROUPS))
        count = min(math.ceil((stop - start) / multiple) * multiple, height)
        start = min(start, height - count)
        if shape_divisible_by:  # satpy asks this for its gradient search, which needs a position on the last line
            return slice(0, width), slice(start, start + count)

        after_gaps = _rows_after_gaps(self.cutout)
        for first, end in ((start, start + count), (start - 1, start - 1 + count + multiple)):
            group_lines = _group_lines(end - first, self.cutout)
            within = after_gaps[(after_gaps > first) & (after_gaps < end)]
            if first >= 0 and end <= height and group_lines and not ((within - first) % group_lines).any():
                return slice(0, width), slice(first, end)
        rows = np.arange(start, start + count)
        runs = np.split(rows, np.flatnonzero(np.isin(rows[1:], after_gaps)) + 1)
        padded = np.concatenate([np.pad(run, (0, len(run) % 2), mode="edge") for run in runs])
        return slice(0, width), padded.view(PaddedRows)


def swath_definition(swath: Swath, longitude: xr.DataArray, latitude: xr.DataArray) -> AvhrrSwathDefinition:
    """Return the geometry that resamplers work from."""
    return AvhrrSwathDefinition(longitude, latitude, cutout=Cutout.whole(TrackScans(swath)))


def _rows_after_gaps(cutout: Cutout) -> np.ndarray:
    steps = np.abs(np.diff(cutout.scans.time_ms[cutout.lines]))
    return np.flatnonzero(steps > _GAP_LINES * np.median(steps)) + 1 if steps.size else steps


def _rows_near(cutout: Cutout, area: AreaDefinition) -> tuple[int, int]:
    """Return the start and stop of the rows that come near a map."""
    samples = survey(area)
    reach_rad = samples.radius_rad + max(_MARGIN_RAD, 2 * samples.cell_rad)
    ends = []
    for segment in cutout.scans.segments:
        is_near = segment.fit.is_near(samples.vectors, reach_rad)
        if is_near.any():
            along_rad, sine_across = turned_coordinates(segment.fit.frame, samples.vectors[is_near])
            # Meridians converge, so away from the track a distance spans a greater angle.
            span_rad = reach_rad[is_near] / np.sqrt(1 - np.minimum(sine_across**2, 0.99)) + _SKEW_RAD
            is_needed = (segment.along >= (along_rad - span_rad).min()) & (
                segment.along <= (along_rad + span_rad).max()
            )
            rows = cutout.row_of_line[segment.lines[is_needed]]
            if (rows := rows[rows >= 0]).size:
                ends += [int(rows.min()), int(rows.max())]
    if not ends:  # a k-d tree needs some line that has a position
        ends = [int(np.argmax(cutout.scans.located_columns[cutout.lines, 1] > 0))]
    return min(ends), max(ends) + 1


def _group_lines(count: int, cutout: Cutout) -> int | None:
    """Return EWA's ``rows_per_scan`` for a number of lines, or None if no value would give a right result."""
    factors = (size for size in range(2, _MAX_GROUP_LINES + 1) if count % size == 0)
    is_short = count * cutout.strides[0] * cutout.scans.line_spacing_rad <= _ONE_GROUP_RAD
    return next(factors, count if is_short else None)


def _with_ewa_groups(positions: xr.DataArray, group_lines: int | None) -> xr.DataArray:
    """Return positions with EWA's ``rows_per_scan``. If no value is right it is removed, so that EWA asks for one."""
    positions = positions.copy(deep=False)
    positions.attrs.pop("rows_per_scan", None)
    if group_lines is not None:
        positions.attrs["rows_per_scan"] = group_lines
    return positions
