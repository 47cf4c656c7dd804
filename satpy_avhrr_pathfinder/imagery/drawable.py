"""Which datasets and composites can be drawn from a Scene's files."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from satpy import DataQuery, Scene
from satpy.composites.config_loader import load_compositor_configs_for_sensors
from satpy.dataset.dataid import create_filtered_query

#: Datasets with one value a line, and the positions, which a map shows anyway.
_NO_PICTURES = ("quality_flags", "qual_flags", "channel_3_select", "longitude", "latitude")
#: These modifiers of satpy's need the package pyspectral, and tables that it downloads.
_PYSPECTRAL_MODIFIERS = ("nir_reflectance", "nir_emissive", "rayleigh_corrected", "atm_correction")


@dataclass(frozen=True)
class Offers:
    """Names that ``image`` and ``plot`` take."""

    datasets: tuple[str, ...]
    composites: tuple[str, ...]
    pyspectral_composites: tuple[str, ...]

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.datasets, *self.composites, *self.pyspectral_composites)


def find_offers(scene: Scene) -> Offers:
    """Return what can be drawn from the channels that the files hold."""
    datasets = [name for name in scene.available_dataset_names() if name not in _NO_PICTURES]
    by_sensor, _ = load_compositor_configs_for_sensors(scene.sensor_names)
    compositors = {key["name"]: item for of_sensor in by_sensor.values() for key, item in of_sensor.items()}
    composites: list[str] = []
    pyspectral_composites: list[str] = []
    for name in scene.available_composite_names():
        modifiers = [modifier for query in _inputs(name, compositors) for modifier in query.get("modifiers") or ()]
        needs_pyspectral = any(modifier.startswith(_PYSPECTRAL_MODIFIERS) for modifier in modifiers)
        (pyspectral_composites if needs_pyspectral else composites).append(name)
    return Offers(tuple(datasets), tuple(composites), tuple(pyspectral_composites))


def _inputs(name: str, compositors: Mapping[str, Any]) -> Iterator[DataQuery]:
    """Yield what a composite asks of the reader, through any composites within it."""
    for prerequisite in compositors[name].attrs["prerequisites"]:
        query = create_filtered_query(prerequisite, None)
        if query.get("name") in compositors:
            yield from _inputs(query["name"], compositors)
        else:
            yield query
