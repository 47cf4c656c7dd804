"""Every overpass of some polygons, such as lakes or ice shelves, as a table."""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from ..dataset_kinds import deviations
from ..plugin.opening import with_reader_options
from ..sphere import EARTH_RADIUS_KM, TRACK_RATE_RAD_S, normalised, to_vectors
from ..swath.uncertainty import UNCERTAINTY
from ..uncertainty.propagation import INDEPENDENT
from .catalogue import PassSpan, views_of_place
from .footprint import Footprint
from .loading import CLOUD_FRACTION, Request, uncertainty_of, variable_name
from .outline import Outline
from .polygons import Region, read_regions
from .prepare import Prepare
from .selection import Period
from .table import ComputedLines, Runner, TablePlan, run_here, statistics

_COLUMNS = ("region", "platform", "kind", "time", "node", "file", "quality_flags", "coverage")
_ANGLES = ("solar_zenith_angle", "sensor_zenith_angle")
_SUFFIXES = ("_mean", "_median", "_std", "_count")
#: About so many points stand for a region: in the search for the lines that see it, and in its ``coverage``.
_FOOTPRINT_POINTS, _COVERAGE_POINTS = 100, 2000
_FINEST_FOOTPRINT_KM = 10.0
#: A point is seen if it lies within so many lines and pixels of the centre of the nearest pixel.
_REACH_LINES, _REACH_PIXELS = 1.0, 0.6
#: No point that is seen lies further from the nearest pixel, even at the edge of a GAC scan.
_LARGEST_REACH_KM = 30.0


@with_reader_options(calib_mode="pathfinder")
def extract_regions(
    paths: Any,
    regions: Any,
    datasets: Any,
    *,
    prepare: Prepare | None = None,
    start: Any = None,
    end: Any = None,
    platform: Any = None,
    clear_sky: bool | str = False,
    **reader_kwargs: Any,
) -> pd.DataFrame:
    """Tabulate every overpass of some regions. A region's pixels are those whose centres lie in it.

    Parameters
    ----------
    paths : path, URL or open file, or an iterable of them
        Level 1b files, and folders, patterns or archives of them, of any satellites and resolutions. They may overlap.
    regions : path, mapping or geometry
        Polygons, as GeoJSON, as anything with ``__geo_interface__``, or as a mapping of names to those. Shapefiles and
        GeoPackages need the ``regions`` extra. A polygon may have holes, cross the antimeridian or hold a pole.
    datasets : str or iterable of str
        Channels, uncertainties, composites or other datasets, such as ``["4", "uncertainty_4"]``.
    prepare : callable, optional
        It is given a Scene of the lines around the regions, and may mask its datasets or add others.
    start, end : str or time, optional
        Keep only the overpasses in this period of UTC. The end is not included.
    platform : str or list of str, optional
        The satellites to keep, such as ``"NOAA-15"``.
    clear_sky : {False, True, "level1b"}, default False
        Keep only the pixels that are clear or probably clear by this package's cloud mask, or by the files' own.
    **reader_kwargs
        The options of :func:`open_scene`. The calibration is Pathfinder's, unless ``calib_mode="nominal"``.

    Returns
    -------
    pandas.DataFrame
        A row for each region and overpass, in order of time. ``region``, ``platform``, ``kind``, ``node`` and ``file``
        say which it is, and ``coverage`` is the share of the region that lay in the swath. ``time`` and the two zenith
        angles are means, and ``quality_flags`` has the flags of any of the lines. ``CHANNEL_4_mean`` weights each
        pixel by its area, while ``_median``, ``_std`` and ``_count`` treat all pixels alike. ``uncertainty_4`` is the
        uncertainty of that mean. With ``clear_sky``, ``cloud_fraction`` is the share of the classified pixels that are
        cloudy. ``attrs`` is as for :func:`extract_sites`.

    Raises
    ------
    TypeError, ValueError
        If a region, a dataset, the period or an option is not allowed.

    Warns
    -----
    Level1bWarning
        For each file that cannot be read, and each damaged file that is used.

    Examples
    --------
    >>> lake = extract_regions("archive", "lake.geojson", ["4", "uncertainty_4"], clear_sky=True)  # doctest: +SKIP
    """
    request = Request.of(datasets, prepare, clear_sky, reader_kwargs)
    table = region_table(paths, read_regions(regions), request, (start, end, platform), run_here)
    if table.empty:
        warnings.warn("no overpass sees any of the regions. Each corner is longitude, then latitude", stacklevel=2)
    return table


def region_table(
    paths: Any, regions: Sequence[Region], request: Request, selection: tuple, run: Runner
) -> pd.DataFrame:
    """Return the table of ``extract_regions``. ``selection`` is its start, end and platform."""
    search, footprints = request.search(*selection), [footprint_of_regions([region]) for region in regions]
    uncertainties = {name: found for name in request.names if (found := uncertainty_of(name))}
    channels = [channel for channel, _ in uncertainties.values()]
    parts = [f"{UNCERTAINTY}_{part}_{channel}" for channel, own in uncertainties.values() for part in own]
    shown = replace(request, names=tuple(dict.fromkeys([*request.names, *channels])))
    centres = normalised(np.array([item.centres.mean(axis=0) for item in footprints]))
    spread = [
        np.arccos((item.centres @ centre).min().clip(-1, 1)) for item, centre in zip(footprints, centres, strict=True)
    ]
    bounds = Footprint(centres, np.array(spread) + [item.radii_rad.max() for item in footprints])

    def views(outline: Outline) -> Iterator[PassSpan]:
        for target in np.flatnonzero(outline.sees(bounds).any(axis=0)).tolist():
            yield from views_of_place(outline, footprints[target], target)

    @cache
    def polygon(target: int) -> _Polygon:
        cap = bounds.centres[target], bounds.radii_rad[target]
        return _Polygon(regions[target], footprints[target], *cap, uncertainties, search.period)

    loaded = replace(request, names=tuple(dict.fromkeys([*shown.names, *parts])))
    plan = TablePlan(loaded, search, views, polygon, _ANGLES, 0, {})
    table, provenance = plan.rows(paths, run)
    table["region"] = pd.Series([region.name for region in regions]).take(table.pop("target")).to_numpy()
    return replace(plan, request=shown).finished(
        table, (*_COLUMNS, *_ANGLES), lambda name: [""] if name in uncertainties else _SUFFIXES, provenance
    )


def footprint_of_regions(regions: Iterable[Region]) -> Footprint:
    """Return discs that cover some regions."""
    centres, radii_rad = [], []
    for region in regions:
        spacing_km = max(np.sqrt(region.area_km2 / _FOOTPRINT_POINTS), _FINEST_FOOTPRINT_KM)
        centres.append(to_vectors(*region.covering_points(spacing_km)))
        radii_rad.append(np.full(len(centres[-1]), spacing_km / EARTH_RADIUS_KM))
    return Footprint(np.concatenate(centres), np.concatenate(radii_rad))


@dataclass(frozen=True)
class _Polygon:
    """The pixels of one region."""

    region: Region
    footprint: Footprint
    centre: np.ndarray  #: of a disc that holds the whole region
    radius_rad: float
    uncertainties: Mapping[str, tuple[str, tuple[str, ...]]]  #: the channel and the parts of each that is wanted
    period: Period

    @cached_property
    def _samples(self) -> tuple[np.ndarray, np.ndarray]:
        """Points that are spread evenly over the region, and the area that each stands for."""
        longitude, latitude, weights = self.region.sample_points(np.sqrt(self.region.area_km2 / _COVERAGE_POINTS))
        return to_vectors(longitude, latitude), weights

    def row(self, computed: ComputedLines, lines: np.ndarray) -> tuple[dict[str, Any], np.ndarray] | None:
        """Return the row of one overpass, or None if none of the region lies in the swath."""
        longitude, latitude = (computed.geometry[name][lines].astype(float) for name in ("longitude", "latitude"))
        vectors = np.moveaxis(to_vectors(longitude, latitude), 1, 2)
        reach_rad = min(self.radius_rad + _LARGEST_REACH_KM / EARTH_RADIUS_KM, np.pi)
        # Lines are evenly spaced, so the area of a pixel goes with its width along the scan.
        width_rad = np.linalg.norm(np.gradient(vectors, axis=1), axis=2)
        near = np.nonzero((np.einsum("lci,i->lc", vectors, self.centre) >= np.cos(reach_rad)) & np.isfinite(width_rad))
        if not near[0].size:
            return None
        line, column, width_rad = lines[near[0]], near[1], width_rad[near]
        coverage, covering = self._coverage(computed, vectors[near], line, width_rad)
        inside = np.flatnonzero(self.region.contains(longitude[near], latitude[near]))
        # A region that is smaller than a pixel may hold no centre. Its row says when it was seen, and has no values.
        if not (seen := inside if inside.size else covering).size:
            return None

        time, middle = computed.swath.time, int(np.median(line[seen]).round())
        middle = line[seen][np.abs(line[seen] - middle).argmin()]
        mean_time = time[middle] + np.timedelta64(
            round(np.average((time[line[seen]] - time[middle]).astype(float), weights=width_rad[seen])), "ms"
        )
        if not self.period.holds(mean_time):
            return None
        row = computed.overpass(middle) | {"time": mean_time, "coverage": np.float32(coverage)}
        row["quality_flags"] = np.bitwise_or.reduce(computed.geometry["quality_flags"][line[seen]])
        for name in _ANGLES:
            row[name] = np.float32(
                np.average(computed.geometry[name][line[seen], column[seen]], weights=width_rad[seen])
            )
        pixels = {
            name: values[(line[inside], column[inside])[: values.ndim]] for name, values in computed.values.items()
        }
        return row | self._summary(pixels, width_rad[inside], computed), line[seen]

    def _coverage(
        self, computed: ComputedLines, vectors: np.ndarray, line: np.ndarray, width_rad: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """Return the share of the region that some pixels cover, and which of them do so."""
        samples, weights = self._samples
        _, nearest = KDTree(vectors, balanced_tree=False, compact_nodes=False).query(samples)
        offsets, forward = samples - vectors[nearest], computed.forward[line[nearest]]
        along_rad = np.einsum("si,si->s", offsets, forward)
        across_rad = np.linalg.norm(offsets - along_rad[:, np.newaxis] * forward, axis=1)
        is_seen = np.abs(along_rad) <= _REACH_LINES * computed.file(line[0]).period_s * TRACK_RATE_RAD_S
        is_seen &= across_rad <= _REACH_PIXELS * width_rad[nearest]
        return np.average(is_seen, weights=weights), np.unique(nearest[is_seen])

    def _summary(self, pixels: Mapping[str, np.ndarray], area: np.ndarray, computed: ComputedLines) -> dict[str, Any]:
        """Return the statistics of each dataset, given the values and the relative areas of the region's pixels."""
        row: dict[str, Any] = {}
        for name, values in pixels.items():
            kind = computed.kinds[name]
            if name == CLOUD_FRACTION:
                row[name] = statistics(name, kind, values)[f"{name}_mean"]
            elif name in self.uncertainties:
                row[name] = _uncertainty_of_mean(pixels, area, *self.uncertainties[name])
            elif not uncertainty_of(name):
                row |= statistics(name, kind, values, area)
                if kind.can_be_averaged:
                    row[f"{name}_median"] = _median(values[np.isfinite(values)], row[f"{name}_mean"], kind.period)
        return row


def _median(values: np.ndarray, mean: float, period: float | None) -> np.float32:
    """Return the median. That of values that wrap round is taken around their mean."""
    if not values.size:
        return np.float32(np.nan)
    if period is None:
        return np.float32(np.median(values))
    median = mean + np.median(deviations(values, mean, period))
    return np.float32(deviations(median, 0, period) if period == 360 else median % period)


def _uncertainty_of_mean(
    pixels: Mapping[str, np.ndarray], area: np.ndarray, channel: str, parts: Iterable[str]
) -> np.float32:
    """Average the parts of a channel's uncertainty over one overpass (docs/uncertainty.md, "Averaging")."""
    if not (has_value := np.isfinite(pixels[variable_name(channel)])).any():
        return np.float32(np.nan)
    weights, variance = area[has_value] / area[has_value].sum(), 0.0
    for part in parts:
        terms = weights * pixels[f"{UNCERTAINTY}_{part}_{channel}"][has_value]
        variance += (terms**2).sum() if part == INDEPENDENT else terms.sum() ** 2
    return np.float32(np.sqrt(variance))
