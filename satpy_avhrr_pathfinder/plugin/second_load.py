"""Warn when one ``Scene.load`` spoils the effect of another.

satpy gives ``scn["4"]`` the least processed of a channel's versions, and makes a composite of one name only once. It
does not tell a reader what the Scene holds, so the reader remembers what it was asked and what it handed out. That
cannot show everything, and where it leaves a doubt there is a warning.
"""

import warnings
import weakref
from collections.abc import Container, Sequence

from satpy import DataID, DataQuery
from satpy.dataset import get_key

from ..calibration.coefficients import all_corrections
from ..platforms import channel_of
from ..private_api import CALLS_TO_GET_DATASET_KEY, CALLS_TO_LOAD
from .data_ids import PATHFINDER_LEVEL
from .datasets import CORRECTIONS


class LoadHistory:
    """What one reader has been asked for, and has handed out."""

    def __init__(self) -> None:
        #: A key lives for as long as a Scene holds its dataset, also one that was replaced or sliced.
        self._handed_out: list[weakref.ref[DataID]] = []
        #: The keys of channels that may live on under another key, with one of satpy's modifiers.
        self._modified: list[DataID] = []
        #: Whether channels have been handed out with the Pathfinder level, without it, or both.
        self._levels_used: set[bool] = set()
        self._composite_is_pathfinder: dict[str, bool] = {}
        self._load_has_composite = self._load_has_modifier = False

    def note_query(self, query: DataQuery, reader_names: Container[str]) -> None:
        """Take note of a query that satpy will answer itself, with a composite or one of its modifiers."""
        name = query.get("name")
        if name is not None and name not in reader_names:
            self._load_has_composite = True
            self._note_composite(name, query)
        elif query.get("modifiers") and (name is not None or not self._load_has_composite):
            self._load_has_modifier = True

    def _note_composite(self, name: str, query: DataQuery) -> None:
        is_pathfinder = query.get("calibration") == PATHFINDER_LEVEL
        earlier = self._composite_is_pathfinder.get(name)
        if earlier not in self._levels_used:  # it was never made
            self._composite_is_pathfinder[name] = is_pathfinder
        elif earlier != (is_pathfinder or not CORRECTIONS.isdisjoint(query.get("modifiers") or ())):
            warnings.warn(
                f"This Scene has already made {name!r} {'with' if earlier else 'without'} the Pathfinder calibration, "
                "and satpy does not make a composite twice: it stays as it is. For another, use a new Scene.",
                stacklevel=4 + CALLS_TO_GET_DATASET_KEY,
            )

    def note_load(self, keys: Sequence[DataID]) -> None:
        """Take note of the datasets of one load, and warn if one version of a channel now hides a better one."""
        new = [key for key in keys if channel_of(key["name"])]
        held = [key for reference in self._handed_out if (key := reference()) is not None]
        for name in sorted({key["name"] for key in new}):
            earlier_versions, new_versions = ({key for key in part if key["name"] == name} for part in (held, new))
            if earlier_versions or self._load_has_composite:  # who names two versions in one load knows of both
                _warn_if_hidden(name, earlier_versions, new_versions)
        self._handed_out = [weakref.ref(key) for key in (*held, *new)]
        self._levels_used |= {key["calibration"] == PATHFINDER_LEVEL for key in new}
        if self._load_has_modifier:
            self._modified += new
        self._load_has_composite = self._load_has_modifier = False


def _warn_if_hidden(name: str, earlier: set[DataID], new: set[DataID]) -> None:
    shown = get_key(name, earlier | new, num_results=0)[0]
    for key in sorted(earlier | new):
        if _corrections(key) - _corrections(shown) and {key, shown} & new:
            keywords = f"calibration={key['calibration'].name!r}, modifiers={tuple(key['modifiers'])}"
            return warn_of_hidden_version(name, keywords, stacklevel=5 + CALLS_TO_LOAD)


def _corrections(key: DataID) -> frozenset[str]:
    every = all_corrections(str(channel_of(key["name"])))
    return every if key["calibration"] == PATHFINDER_LEVEL else every & set(key["modifiers"])


def warn_of_hidden_version(name: str, keywords: str, stacklevel: int) -> None:
    """Warn that ``scn[name]`` may not be the corrected version of a channel, which ``keywords`` select."""
    warnings.warn(
        f"This Scene has loaded channel {name} in more than one version, perhaps for a composite. While it holds both, "
        f"scn[{name!r}] is not the corrected one. Take that by scn[satpy.DataQuery(name={name!r}, {keywords})], "
        "or use a new Scene for each version.",
        stacklevel=stacklevel,
    )
