"""Which pixel of a segment belongs in each cell of a chunk of the map. All datasets of a swath share the answer."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from pyresample.geometry import AreaDefinition

from ..geolocation.angles import sun_vectors
from ..geolocation.heights import Heights
from ..geolocation.terrain import MAX_SHIFT_KM, parallax_rad_per_m
from ..sphere import EARTH_RADIUS_KM, to_degrees
from .cells import Survey, Tiles, border, cells_holding, corner_weights, survey
from .inversion import UNTHREADED_PRODUCT, ScanFit, Segment
from .rules import DAYLIGHT_COSINE, NO_RANK, SECOND_BEST, Rule, of_columns
from .scans import Cutout

#: Coordinates are looked up in bins of this share of the smallest spacing.
_BINS_PER_STEP = 16
#: Lines that are more than this many spacings apart have a gap between them.
_GAP_SPACINGS = 1.5
#: A line beside a gap reaches half a spacing into it, and a little more since the spacing varies round the orbit.
_REACH_SPACINGS = 0.53
#: No pixel extends this far beyond its centre, even in a swath of which only every tenth is kept.
_WIDEST_PIXEL_RAD = 0.05
#: The Sun moves by under 0.02 degree in so many bins of the lines.
_SUN_BINS = 128
_NO_PIXEL = -(2**30)


@dataclass(frozen=True, eq=False)
class Axis:
    """The lines or the columns of a segment, in the order of their coordinate, which is measured in bins."""

    origin_rad: float
    bin_rad: float
    bins: int  #: the first and the last belong to no line or column
    centres: np.ndarray
    reach: np.ndarray  #: how far each extends where it has no neighbour
    joined: np.ndarray  #: whether each touches the next
    offsets: np.ndarray  #: what each adds to the index of a pixel in the flattened rows of the segment

    def in_bins(self, coordinate_rad: np.ndarray) -> np.ndarray:
        return ((coordinate_rad - self.origin_rad) / self.bin_rad).astype(np.float32)

    def table(self, values: np.ndarray, nothing: int) -> np.ndarray:
        """Return for each bin the value of the line or column that covers it."""
        halfway = (self.centres[1:] + self.centres[:-1]) / 2
        starts, stops = self.centres - self.reach, self.centres + self.reach
        starts[1:][self.joined] = stops[:-1][self.joined] = halfway[self.joined]
        edges = np.maximum.accumulate(np.column_stack([starts, stops]).ravel().round().clip(1, self.bins - 1))
        with_gaps = np.full(2 * len(values) + 1, nothing, dtype=np.int32)
        with_gaps[1::2] = values
        return np.repeat(with_gaps, np.diff(edges, prepend=0, append=self.bins).astype(np.intp))

    def interpolated(self, values: np.ndarray) -> np.ndarray:
        """Return for each bin a value between those of the lines or columns on either side."""
        return np.interp(np.arange(self.bins), self.centres, values)

    @cached_property
    def offset_table(self) -> np.ndarray:
        return self.table(self.offsets, _NO_PIXEL)

    @cached_property
    def _number_table(self) -> np.ndarray:
        return self.table(np.arange(len(self.centres)), 0)

    def neighbour(self, coordinate: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the step to the second nearest line or column, and its weight; both zero beside a gap or an edge."""
        nearest = self._number_table.take(coordinate.astype(np.intp), mode="clip")
        beyond = coordinate - self.centres[nearest]
        has_next, has_previous = np.append(self.joined, False), np.insert(self.joined, 0, False)
        other = np.where(beyond > 0, nearest + has_next[nearest], nearest - has_previous[nearest])
        distance = self.centres[other] - self.centres[nearest]
        weight = np.divide(beyond, distance, out=np.zeros_like(beyond), where=distance != 0)
        return self.offsets[other] - self.offsets[nearest], weight.clip(0, 1).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Terrain:
    """The parallax of high ground, which is seen by a pixel further from nadir than its place on the ellipsoid."""

    heights: Heights
    bins_per_m: np.ndarray  #: how much further, in each bin of the columns

    def seen_at(self, across: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Return the (tile, cell) coordinates of the pixels that see the ground of (tile, xyz, cell) places."""
        height_m = np.nan_to_num(self.heights.at(*to_degrees(vectors)))
        return across + height_m * self.bins_per_m.take(across.astype(np.intp), mode="clip")


@dataclass(frozen=True, eq=False)
class Lookup:
    """The tables that give the pixel and the rank for a place, in the part of a segment that is to be mapped."""

    fit: ScanFit
    rows: range  #: of the dataset
    lines: Axis
    columns: Axis
    margin_rad: float  #: the most by which a pixel extends beyond its centre
    rule: Rule
    time_ms: np.ndarray  #: of each of ``lines``
    pixel_numbers: np.ndarray  #: of each of ``columns``, in a scan of ``scan_width`` pixels
    scan_width: int
    #: Those of ``rows``, counted from the first, that are wanted and are not shared with an earlier segment.
    own_rows: np.ndarray
    terrain: Terrain | None

    @cached_property
    def rank_table(self) -> np.ndarray:
        """The rank in each bin: of the lines under a rule of time, and else of the columns."""
        if self.rule.is_by_time:
            return self.rule.of_times(self.lines.interpolated(self.time_ms))
        # Ranks vary within a pixel too, or two passes would take turns along their seam.
        return of_columns(self.columns.interpolated(self.pixel_numbers), self.scan_width)

    @cached_property
    def sun_table(self) -> np.ndarray:
        """The direction of the Sun for every ``_SUN_BINS`` bins of the lines."""
        time_ms = np.interp(np.arange(0, self.lines.bins, _SUN_BINS), self.lines.centres, self.time_ms)
        return sun_vectors(time_ms.astype("datetime64[ms]"))


@dataclass(frozen=True)
class Placement:
    """Which pixel of one segment belongs in each cell of one chunk of the map. All but ``tiles`` are (tile, cell)."""

    tiles: np.ndarray
    pixel: np.ndarray  #: the nearest, as an index into the segment's flattened rows; negative if there is none
    rank: np.ndarray
    #: For bilinear interpolation: the step to the second line and its weight, and the same for the second column.
    neighbours: tuple[np.ndarray, ...]

    def take(self, chosen: np.ndarray) -> "Placement":
        """Return some of the tiles."""
        tiles, pixel, rank, *neighbours = (
            array.take(chosen, axis=0) for array in (self.tiles, self.pixel, self.rank, *self.neighbours)
        )
        return Placement(tiles, pixel, rank, tuple(neighbours))


def lookups_near(cutout: Cutout, samples: Survey, rule: Rule, node: str | None) -> list[Lookup]:
    """Return the tables of the segments that have wanted pixels and may reach a map, in order of time."""
    lookups, is_taken = [], np.zeros(len(cutout.scans.time_ms), bool)
    for segment in cutout.scans.segments:
        if segment.fit.is_near(samples.vectors, samples.radius_rad + _WIDEST_PIXEL_RAD).any():
            lookups.append(_lookup(segment, cutout, rule, node, is_taken))
    return [lookup for lookup in lookups if lookup is not None]


def _lookup(segment: Segment, cutout: Cutout, rule: Rule, node: str | None, is_taken: np.ndarray) -> Lookup | None:
    """Return the tables of a segment, or None if none of its pixels is wanted. Mark its lines as taken."""
    rows = cutout.row_of_line[segment.lines]
    is_wanted = rows >= 0
    if node is not None:
        is_wanted &= segment.ascending == (node == "ascending")
    located = cutout.columns - segment.first_column
    columns = np.flatnonzero((located >= 0) & (located < len(segment.across)))
    if not (is_wanted.any() and columns.size):
        return None
    line_stride, column_stride = cutout.strides

    order = np.flatnonzero(is_wanted)[np.argsort(segment.along[is_wanted], kind="stable")]
    along, rows, lines = segment.along[order], rows[order], segment.lines[order]
    spacing_rad = cutout.scans.line_spacing_rad * line_stride
    line_reach_rad = np.full(len(along), _REACH_SPACINGS * spacing_rad)
    joined = np.diff(along) < _GAP_SPACINGS * spacing_rad
    line_axis = _axis(segment.along, spacing_rad, along, line_reach_rad, joined, (rows - rows.min()) * cutout.shape[1])

    columns = columns[np.argsort(located[columns])]
    widths_rad = np.abs(np.gradient(segment.across)) * column_stride
    across, column_reach_rad = segment.across[located[columns]], widths_rad[located[columns]] / 2
    narrowest_rad = float(np.quantile(widths_rad, 0.1))
    column_axis = _axis(segment.across, narrowest_rad, across, column_reach_rad, np.diff(across) < np.inf, columns)

    terrain = None
    if cutout.scans.heights is not None:
        every_column = segment.first_column + np.arange(len(segment.across))
        rad_per_m = parallax_rad_per_m(segment.across, every_column, cutout.scans.width)[located[columns]]
        terrain = Terrain(cutout.scans.heights, column_axis.interpolated(rad_per_m / column_axis.bin_rad))

    own_rows = np.sort(rows[~is_taken[lines]]) - rows.min()
    is_taken[lines] = True
    return Lookup(
        segment.fit,
        range(rows.min(), rows.max() + 1),
        line_axis,
        column_axis,
        float(spacing_rad + widths_rad.max()),
        rule,
        cutout.scans.time_ms[lines],
        cutout.columns[columns],
        cutout.scans.width,
        own_rows,
        terrain,
    )


def _axis(
    all_rad: np.ndarray,
    step_rad: float,
    centres_rad: np.ndarray,
    reach_rad: np.ndarray,
    joined: np.ndarray,
    offsets: np.ndarray,
) -> Axis:
    """Return an axis. Its bins span the whole segment, so that slicing the swath moves no boundary between pixels."""
    bin_rad, room_rad = step_rad / _BINS_PER_STEP, reach_rad.max() + step_rad
    origin_rad = all_rad.min() - room_rad
    bins = int((all_rad.max() + room_rad - origin_rad) / bin_rad)
    centres = (centres_rad - origin_rad) / bin_rad
    return Axis(origin_rad, bin_rad, bins, centres, reach_rad / bin_rad, joined, offsets.astype(np.int32))


def place(lookup: Lookup, tiles: Tiles, bilinear: bool) -> Placement:
    """Find the pixel of each cell, in the tiles that the segment crosses."""
    cells = tiles.side**2
    at_corners = _coordinates(lookup, tiles.corners, lookup.margin_rad + tiles.diameter_rad)
    near = np.flatnonzero(np.isfinite(at_corners[0]).take(tiles.smooth_corners[:, 0]))
    at_smooth = at_corners[:, tiles.smooth_corners[near].T]
    is_crossed = _is_within(lookup, at_smooth.min(axis=1), at_smooth.max(axis=1))
    smooth, at_smooth = near[is_crossed], at_smooth[:, :, is_crossed].swapaxes(1, 2)

    at_rough = _coordinates(lookup, tiles.rough_cells, lookup.margin_rad).reshape(len(at_corners), -1, cells)
    rough = np.flatnonzero(_is_within(lookup, at_rough, at_rough).any(axis=1))

    numbers = np.concatenate([tiles.smooth[smooth], tiles.rough[rough]])
    pixel, rank = np.empty((len(numbers), cells), np.int32), np.empty((len(numbers), cells), NO_RANK.dtype)
    neighbours = tuple(np.empty(pixel.shape, kind) for kind in (np.int32, np.float32) * 2) if bilinear else ()

    def fill(batch: slice, along: np.ndarray, across: np.ndarray, sun_cosine: np.ndarray | None = None) -> None:
        line_bin, column_bin = along.astype(np.intp), across.astype(np.intp)
        lookup.lines.offset_table.take(line_bin, mode="clip", out=pixel[batch])
        pixel[batch] += lookup.columns.offset_table.take(column_bin, mode="clip")
        lookup.rank_table.take(line_bin if lookup.rule.is_by_time else column_bin, mode="clip", out=rank[batch])
        if sun_cosine is not None:
            rank[batch] += SECOND_BEST * (sun_cosine < DAYLIGHT_COSINE)
        np.copyto(rank[batch], NO_RANK, where=pixel[batch] < 0)
        if bilinear:
            found = *lookup.lines.neighbour(along), *lookup.columns.neighbour(across)
            for array, values in zip(neighbours, found, strict=True):
                array[batch] = values

    weights = corner_weights(tiles.side)
    step = UNTHREADED_PRODUCT // weights.size  # so few cells also stay in the processor's cache
    for start in range(0, len(smooth), step):
        batch = slice(start, min(start + step, len(smooth)))
        along, across, *sun = (at_corner[batch] @ weights for at_corner in at_smooth)
        if lookup.terrain:
            corners = tiles.corners[tiles.smooth_corners[smooth[batch]]].astype(np.float32)
            across = lookup.terrain.seen_at(across, corners.swapaxes(1, 2) @ weights)
        fill(batch, along, across, *sun)
    if rough.size:
        along, across, *sun = np.nan_to_num(at_rough[:, rough])
        if lookup.terrain:
            across = lookup.terrain.seen_at(across, tiles.rough_cells.reshape(-1, cells, 3)[rough].swapaxes(1, 2))
        fill(slice(len(smooth), None), along, across, *sun)
    return Placement(numbers, pixel, rank, neighbours)


def _coordinates(lookup: Lookup, vectors: np.ndarray, margin_rad: float) -> np.ndarray:
    """Return (coordinate, place): along and across in bins, and under the daylight rule the cosine of the Sun's zenith.

    They are NaN for the places that are too far from the segment for its polynomial.
    """
    needs_sun = lookup.rule.name == "daylight"
    result = np.full((2 + needs_sun, len(vectors)), np.nan, dtype=np.float32)
    near = np.flatnonzero(lookup.fit.is_near(vectors, margin_rad))
    if len(near):
        vectors = vectors.take(near, axis=0)
        along_rad, across_rad = lookup.fit.coordinates(vectors)
        result[0, near], result[1, near] = lookup.lines.in_bins(along_rad), lookup.columns.in_bins(across_rad)
        if needs_sun:
            sun = lookup.sun_table.take(result[0, near].astype(np.intp) // _SUN_BINS, axis=0, mode="clip")
            result[2, near] = np.einsum("pi,pi->p", sun, vectors)
    return result


def _is_within(lookup: Lookup, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return which ranges of both coordinates meet the wanted pixels."""
    shift_rad = MAX_SHIFT_KM / EARTH_RADIUS_KM if lookup.terrain else 0
    meets = [
        (high[index] >= axis.centres[0] - axis.reach[0] - room)
        & (low[index] <= axis.centres[-1] + axis.reach[-1] + room)
        for index, (axis, room) in enumerate(
            [(lookup.lines, 1), (lookup.columns, 1 + shift_rad / lookup.columns.bin_rad)]
        )
    ]
    return meets[0] & meets[1]


def rows_on_map(cutout: Cutout, lookups: Sequence[Lookup], area: AreaDefinition) -> np.ndarray:
    """Return some of the rows that reach a map, with the first and the last among them, without placing every cell.

    A segment enters and leaves a map at the map's border, unless it begins or ends on the map. Where the globe ends
    within the map, the survey's samples stand in for a border.
    """
    samples = survey(area)
    is_cell = np.isin(samples.rows, np.arange(area.height)) & np.isin(samples.columns, np.arange(area.width))
    places = np.concatenate([border(area), samples.vectors[is_cell]])
    rows = [np.empty(0, np.intp)]
    for lookup in lookups:
        along, across = np.nan_to_num(_coordinates(lookup, places, lookup.margin_rad)[:2]).astype(np.intp)
        pixel = lookup.lines.offset_table.take(along, mode="clip") + lookup.columns.offset_table.take(
            across, mode="clip"
        )
        rows.append(lookup.rows.start + pixel[pixel >= 0] // cutout.shape[1])
        for row in (lookup.rows[0], lookup.rows[-1]):
            longitude_deg, latitude_deg = to_degrees(cutout.scans.vectors(cutout.lines[[row]], lookup.pixel_numbers))
            if cells_holding(area, longitude_deg[0], latitude_deg[0])[0].size:
                rows.append(np.array([row]))
    return np.concatenate(rows)
