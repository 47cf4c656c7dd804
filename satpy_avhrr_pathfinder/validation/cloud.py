"""Scores of this package's cloud mask against the one that NOAA stores in recent files."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd

from ..archive.catalogue import views_of_place
from ..archive.loading import Request
from ..archive.prepare import Prepare
from ..archive.windows import Window, read_windows, windows
from ..cloud.screen import TWILIGHT_DEG, month_of
from ..cloud.surface import ICE_SHEET, SEA, surface_at
from ..dataset_kinds import as_floats
from ..errors import NotEnoughDataError
from ..plugin.opening import with_reader_options
from ..plugin.provenance import Provenance
from ..swath.arrays import Swath
from ..threads import compute

_DATASETS = ("cloud_mask", "level1b_cloud_mask", "solar_zenith_angle")
_LIGHTS = ("day", "twilight", "night")
_SURFACES = ("sea", "polar sea", "land", "arid land", "ice sheet")
#: Pixels are counted by light, surface, whether the file calls them cloudy, and whether we do.
_SHAPE = (len(_LIGHTS), len(_SURFACES), 2, 2)


@with_reader_options(calib_mode="pathfinder")
def cloud_scores(
    paths: Any,
    *,
    start: Any = None,
    end: Any = None,
    platform: Any = None,
    prepare: Prepare | None = None,
    **reader_kwargs: Any,
) -> pd.DataFrame:
    """Compare ``cloud_mask`` with the files' own ``level1b_cloud_mask``. Classes 2 and 3 count as cloudy in both.

    The files' mask is another algorithm's result, and not the truth. A scan that two files hold counts once.

    Parameters
    ----------
    paths : path, URL, file, or an iterable of them
        Level 1b files of any satellites, or folders, patterns and archives of them.
    start, end : time or ISO 8601 text, optional
        The period in UTC. The end is not included.
    platform : str or list of str, optional
        The satellites to keep.
    prepare : callable, optional
        It is given each Scene first. A pixel that it sets to NaN in either mask is not counted.
    **reader_kwargs
        The reader's options.

    Returns
    -------
    pandas.DataFrame
        A row for each ``light`` (day, twilight from a solar zenith angle of 80 to 90 degrees, and night) and
        ``surface`` (sea, polar sea that may have ice, land with its lakes and coasts, arid land, and ice sheet) that
        has pixels. Either may be ``all``. ``pixels`` counts those that both masks classify. The other columns are
        shares from 0 to 1, or NaN without pixels: ``level1b_cloud_fraction`` and ``cloud_fraction``; ``hit_rate``,
        the share of the files' cloudy pixels that we call cloudy; ``false_alarm_rate``, that of their clear ones; and
        ``agreement``.

    Raises
    ------
    NotEnoughDataError
        If no pixel of the period has both masks.

    Warns
    -----
    Level1bWarning
        For each file that is damaged, or is left out because it cannot be read or has no mask.
    """
    request, provenance = Request.of(_DATASETS, prepare, False, reader_kwargs), Provenance()
    search = replace(request, clear_sky="level1b").search(start, end, platform)
    entries = search.catalogue(paths, partial(views_of_place, place=None), provenance)
    tally, read = read_windows(windows(entries, search.period), request.options, partial(_Tally, request))
    provenance.update(read)
    if not tally.counts.any():
        reasons = [*provenance.problems, *provenance.left_out.values()]
        raise NotEnoughDataError(" ".join(["No pixel of these files and this period has both masks.", *reasons[:1]]))
    provenance.warn()
    return _table(tally.counts)


@dataclass
class _Tally:
    """The counts of pixels so far."""

    request: Request
    provenance: Provenance
    counts: np.ndarray = field(default_factory=lambda: np.zeros(_SHAPE, dtype=np.int64))

    def add(self, window: Window, swath: Swath) -> None:
        loaded = self.request.load(swath).datasets
        if not loaded.keys() >= set(_DATASETS):  # the files lack channel 4
            return
        chunks = swath.positions[0].chunks
        images = [da.asarray(as_floats(loaded[name])).rechunk(chunks) for name in _DATASETS]
        month = da.from_array(month_of(swath.time)[:, np.newaxis], chunks=(chunks[0], 1))
        layout = {"chunks": (1, self.counts.size), "meta": np.empty((0, 0), np.int64)}
        [by_block] = compute(da.map_blocks(_count_block, *images, *swath.positions, month, **layout))
        self.counts += by_block.sum(axis=0).reshape(_SHAPE)
        self.provenance.add(swath, np.arange(len(swath.time)), [])


def _count_block(ours: np.ndarray, theirs: np.ndarray, solar_zenith_deg: np.ndarray, *place: np.ndarray) -> np.ndarray:
    ground, both = surface_at(*place), np.isfinite(ours + theirs + solar_zenith_deg)
    surface = np.select(
        [ground.ice_free, ground.kind == SEA, ground.is_arid, ground.kind == ICE_SHEET], [0, 1, 3, 4], 2
    )
    index = np.digitize(solar_zenith_deg[both], TWILIGHT_DEG), surface[both], theirs[both] >= 2, ours[both] >= 2
    return np.bincount(np.ravel_multi_index(index, _SHAPE), minlength=np.prod(_SHAPE))[np.newaxis]


def _table(counts: np.ndarray) -> pd.DataFrame:
    for axis in (0, 1):
        counts = np.concatenate([counts, counts.sum(axis=axis, keepdims=True)], axis=axis)
    index = pd.MultiIndex.from_product([(*_LIGHTS, "all"), (*_SURFACES, "all")], names=["light", "surface"])
    both_clear, false_alarms, misses, hits = (pd.Series(column, index) for column in counts.reshape(-1, 4).T)
    pixels = both_clear + false_alarms + misses + hits
    columns = {
        "pixels": pixels,
        "level1b_cloud_fraction": (hits + misses) / pixels,
        "cloud_fraction": (hits + false_alarms) / pixels,
        "hit_rate": hits / (hits + misses),
        "false_alarm_rate": false_alarms / (false_alarms + both_clear),
        "agreement": (hits + both_clear) / pixels,
    }
    return pd.DataFrame(columns)[pixels > 0]
