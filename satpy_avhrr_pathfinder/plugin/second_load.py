"""Warn when an earlier ``Scene.load`` keeps a later one from having its effect.

satpy gives ``scn["4"]`` the least processed of a channel's versions, and makes a composite of one name only once. It
tells a reader neither what the Scene holds nor who is asking, so the running load is found on the call stack. It is
only looked at.
"""

import inspect
import warnings
from dataclasses import dataclass
from typing import Any

from satpy import DataID, DataQuery, Scene
from satpy.dataset import create_filtered_query, get_key
from satpy.node import CompositorNode

from ..calibration.coefficients import all_corrections
from ..platforms import SLOTS, internal_name
from .data_ids import PATHFINDER_LEVEL


@dataclass(frozen=True)
class _Load:
    """A call of ``Scene.load`` that is in progress."""

    scene: Scene
    wishlist: Any
    #: Whether it ends by dropping the datasets that were only the inputs of composites.
    unloads: bool
    #: The ``stacklevel`` of the line that called it.
    depth: int

    def names(self, name: str) -> bool:
        return any(create_filtered_query(key, None).get("name") == name for key in self.wishlist)


def _running_load() -> _Load | None:
    frame, depth = inspect.currentframe(), 0
    while frame is not None:
        if frame.f_code.co_name == "load" and isinstance(scene := frame.f_locals.get("self"), Scene):
            arguments = frame.f_locals
            unloads = arguments.get("generate", True) and arguments.get("unload", True)
            return _Load(scene, arguments.get("wishlist", ()), unloads, depth + 1)
        frame, depth = frame.f_back, depth + 1
    return None


def requested_corrections(channel: str, key: DataID | DataQuery) -> frozenset[str]:
    """Return the corrections of a channel that a key asks for, by its calibration level or its modifiers."""
    if key.get("calibration") == PATHFINDER_LEVEL:
        return all_corrections(channel)
    return all_corrections(channel) & set(key.get("modifiers") or ())


def warn_if_channel_is_hidden(name: str) -> None:
    """Warn if the running load leaves ``scn[name]`` with fewer corrections than it or an earlier load asked for."""
    channel = internal_name(name)
    if channel not in SLOTS or (load := _running_load()) is None:
        return
    versions = {key for key in load.scene.wishlist if key.get("name") == name}
    new_versions = versions & load.scene.missing_datasets
    if not load.unloads:
        versions |= {key for key in load.scene.keys() if key["name"] == name}  # noqa: SIM118
    if not new_versions or new_versions == versions:  # who asks for two versions in one load knows of both
        return
    shown = get_key(name, versions, num_results=0)[0]
    hidden = [
        key
        for key in sorted(versions)
        if requested_corrections(channel, key) - requested_corrections(channel, shown) and {key, shown} & new_versions
    ]
    if hidden:
        calibration, modifiers = hidden[0]["calibration"].name, tuple(hidden[0]["modifiers"])
        warnings.warn(
            f"This Scene holds channel {name} in more than one version, and scn[{name!r}] is not the corrected one. "
            f"Take that by scn[satpy.DataQuery(name={name!r}, calibration={calibration!r}, modifiers={modifiers})], "
            "or use a new Scene for each version.",
            stacklevel=load.depth,
        )


def warn_if_composite_is_kept(query: DataQuery) -> None:
    """Warn if satpy will answer a query with a composite that an earlier load made from another calibration."""
    name = query.get("name")
    if name is None or (load := _running_load()) is None:
        return
    tree = getattr(load.scene, "_dependency_tree", {})
    if name not in tree or not isinstance(node := tree[name], CompositorNode):
        return
    still_to_make = any(key.get("name") == name for key in load.scene.missing_datasets)
    if still_to_make and not load.names(name):  # satpy asks again at every load
        return
    if _calibration_differs(node, query):
        warnings.warn(
            f"This Scene has already made {name!r} from another calibration than this load asks for, and satpy does "
            "not make a composite twice: it stays as it is. Load it in a new Scene.",
            stacklevel=load.depth,
        )


def _calibration_differs(node: CompositorNode, query: DataQuery) -> bool:
    """A composite whose recipe sets the calibration of an input would come out the same again."""
    inputs = [item for part in node.trunk() for item in part.compositor.attrs["prerequisites"]]
    fixed_levels = {item.get("calibration") for item in inputs if isinstance(item, DataQuery)}
    for key in (leaf.name for leaf in node.leaves()):
        channel = internal_name(key["name"])
        if channel not in SLOTS or key.get("calibration") in fixed_levels | {None}:
            continue
        if requested_corrections(channel, query) - requested_corrections(channel, key):
            return True
        if key["calibration"] == PATHFINDER_LEVEL and query.get("calibration") != PATHFINDER_LEVEL:
            return True
    return False
