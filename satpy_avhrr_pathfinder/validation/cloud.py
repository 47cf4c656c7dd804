"""Scores of this package's cloud mask against the one that NOAA stores in recent files."""

import warnings
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd

from ..archive.selection import Period
from ..cloud.screen import TWILIGHT_DEG, month_of
from ..cloud.surface import ICE_SHEET, SEA, surface_at
from ..errors import Level1bError, Level1bWarning, NotEnoughDataError
from ..level1b.cloud_mask import NO_CLASS, has_cloud_mask
from ..level1b.file import open_level1b
from ..level1b.inputs import level1b_files
from ..messages import describe
from ..plugin.opening import with_reader_options
from ..plugin.reader import reader_options
from ..swath.arrays import Swath
from ..swath.cloud import cloud_dataset
from ..swath.granule import assemble
from ..threads import compute

_LIGHTS = ("day", "twilight", "night")
_SURFACES = ("sea", "polar sea", "land", "arid land", "ice sheet")
#: Pixels are counted by light, surface, whether the file calls them cloudy, and whether we do.
_SHAPE = (len(_LIGHTS), len(_SURFACES), 2, 2)
#: The correction of the clock moves a line's time by less than this.
_CLOCK_MARGIN_S = 60


@with_reader_options(calib_mode="pathfinder")
def cloud_scores(paths: Any, *, start: Any = None, end: Any = None, **reader_kwargs: Any) -> pd.DataFrame:
    """Compare ``cloud_mask`` with the files' own ``level1b_cloud_mask``. Classes 2 and 3 count as cloudy in both.

    The files' mask is another algorithm's result, and not the truth. Files are read one at a time.

    Parameters
    ----------
    paths : path, URL, file, or an iterable of them
        Level 1b files of any satellites, or folders, patterns and archives of them.
    start, end : time or ISO 8601 text, optional
        The period in UTC. The end is not included.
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
    period, files = Period.between(start, end), level1b_files(paths, reader_kwargs.pop("storage_options", None))
    options, counts, left_out = reader_options(reader_kwargs), np.zeros(_SHAPE, dtype=np.int64), []
    for path in files:
        try:
            file = open_level1b(path)
            if not period.widened(_CLOCK_MARGIN_S).holds(file.lines.time_ms.astype("datetime64[ms]")).any():
                continue
            if not has_cloud_mask(file) or "4" not in file.channels:
                raise Level1bError(f"{file.source.name}: it lacks a cloud mask, or channel 4.")
            [granule] = assemble([file], options)
            granule.warn()
            counts += _count_swath(Swath([granule]), period)
        except (Level1bError, OSError) as error:
            left_out.append(describe(error))
    if not counts.any():
        raise NotEnoughDataError(
            "No pixel of these files and this period has both cloud masks. NOAA stores one in KLM files from 2005 on. "
            + " ".join(left_out[:1])
        )
    for message in left_out:
        warnings.warn(f"{message} It is left out of the scores.", Level1bWarning, stacklevel=2)
    return _table(counts)


def _count_swath(swath: Swath, period: Period) -> np.ndarray | int:
    if not (rows := np.flatnonzero(period.holds(swath.time))).size:
        return 0
    swath = swath.take(rows)
    ours = cloud_dataset(swath, "cloud_mask").data
    month = da.from_array(month_of(swath.time)[:, np.newaxis], chunks=(ours.chunks[0], 1))
    images = ours, swath.level1b_cloud_mask(), swath.angle("solar_zenith_angle"), *swath.positions, month
    [by_block] = compute(da.map_blocks(_count_block, *images, chunks=(1, np.prod(_SHAPE)), meta=np.empty((0, 0), int)))
    return by_block.sum(axis=0).reshape(_SHAPE)


def _count_block(ours: np.ndarray, theirs: np.ndarray, solar_zenith_deg: np.ndarray, *place: np.ndarray) -> np.ndarray:
    ground, both = surface_at(*place), (ours != NO_CLASS) & (theirs != NO_CLASS)
    surface = np.select(
        [ground.ice_free, ground.kind == SEA, ground.is_arid, ground.kind == ICE_SHEET], [0, 1, 3, 4], 2
    )
    index = np.digitize(solar_zenith_deg[both], TWILIGHT_DEG), surface[both], theirs[both] // 2, ours[both] // 2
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
