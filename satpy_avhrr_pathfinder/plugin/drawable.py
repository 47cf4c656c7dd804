"""Which datasets and composites can be drawn from a Scene's files, and which of satpy's would mean nothing."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Any

from satpy import DataID, DataQuery, Scene
from satpy.composites.config_loader import load_compositor_configs_for_sensors
from satpy.composites.core import GenericCompositor
from satpy.dataset import create_filtered_query

from ..swath.uncertainty import UNCERTAINTY

#: Datasets with one value a line, and the positions, which a map shows anyway.
_NO_PICTURES = ("quality_flags", "qual_flags", "channel_3_select", "longitude", "latitude")
_SENSORS = ("avhrr-3", "avhrr-2", "avhrr-1")
#: These modifiers of satpy's need the package pyspectral, and tables that it downloads.
_PYSPECTRAL_MODIFIERS = ("nir_reflectance", "nir_emissive", "rayleigh_corrected", "atm_correction")


@dataclass(frozen=True)
class Drawable:
    """Names that ``image`` and ``plot`` take."""

    datasets: tuple[str, ...]  #: but for the uncertainties, which every channel has
    composites: tuple[str, ...]
    pyspectral_composites: tuple[str, ...]


def find_drawable(scene: Scene) -> Drawable:
    """Return what can be drawn from the channels that the files hold."""
    names = [name for name in scene.available_dataset_names() if name not in _NO_PICTURES]
    compositors = _compositors(scene)
    composites = [name for name in scene.available_composite_names() if not _why_meaningless(scene, name)]
    with_tables = tuple(name for name in composites if _needs_pyspectral(name, compositors))
    return Drawable(
        tuple(name for name in names if not name.startswith(UNCERTAINTY)),
        tuple(name for name in composites if name not in with_tables),
        with_tables,
    )


def check_meaningful(scene: Scene, name: str) -> None:
    """Raise ``ValueError`` for a composite that shows nothing with AVHRR's channels."""
    if reason := _why_meaningless(scene, name):
        raise ValueError(f"{name} means nothing on AVHRR: {reason}")


def composite_attributes(name: str) -> dict[str, Any]:
    """Return the attributes by which satpy chooses the colours of a composite. A grid's file has only its name."""
    by_sensor, _ = load_compositor_configs_for_sensors(_SENSORS)
    for sensor in _SENSORS:
        for key, compositor in by_sensor[sensor].items():
            if key["name"] == name:
                return {"sensor": sensor, "standard_name": compositor.attrs.get("standard_name", name)}
    return {}


def _why_meaningless(scene: Scene, name: str) -> str | None:
    """Return why a composite that satpy would make shows nothing with AVHRR's channels, if that is so.

    satpy meets a wavelength with any channel that spans it, so a recipe for narrow bands may get one channel twice.
    """
    if name not in (compositors := _compositors(scene)):
        return None
    keys = scene.available_dataset_ids()
    for compositor in _with_parts(name, compositors):
        wanted = [(query, _channel(query, keys)) for query in _queries(compositor) if query.get("wavelength")]
        for (first, channel), (second, other) in combinations(wanted, 2):
            if channel and channel == other and _differ_in_wavelength_alone(first, second):
                return (
                    f"it compares {first['wavelength']} with {second['wavelength']} um, and channel {channel} is both"
                )
        if type(compositor) is GenericCompositor and {"3a", "3b"} <= {channel for _, channel in wanted}:
            return "it needs channels 3a and 3b at once, and no scan line has both"
    return None


def _compositors(scene: Scene) -> dict[str, Any]:
    by_sensor, _ = load_compositor_configs_for_sensors(scene.sensor_names)
    return {key["name"]: compositor for of_sensor in by_sensor.values() for key, compositor in of_sensor.items()}


def _queries(compositor: Any) -> list[DataQuery]:
    return [create_filtered_query(prerequisite, None) for prerequisite in compositor.attrs["prerequisites"]]


def _with_parts(name: str, compositors: Mapping[str, Any]) -> Iterator[Any]:
    """Yield a composite's compositor, and those of the composites within it."""
    yield compositors[name]
    for query in _queries(compositors[name]):
        if query.get("name") in compositors:
            yield from _with_parts(query["name"], compositors)


def _channel(query: DataQuery, keys: list[DataID]) -> str | None:
    return next((key["name"] for key in DataQuery(wavelength=query["wavelength"]).filter_dataids(keys)), None)


def _differ_in_wavelength_alone(first: DataQuery, second: DataQuery) -> bool:
    return first["wavelength"] != second["wavelength"] and first.get("modifiers") == second.get("modifiers")


def _needs_pyspectral(name: str, compositors: Mapping[str, Any]) -> bool:
    queries = [query for compositor in _with_parts(name, compositors) for query in _queries(compositor)]
    return any(step.startswith(_PYSPECTRAL_MODIFIERS) for query in queries for step in query.get("modifiers") or ())
