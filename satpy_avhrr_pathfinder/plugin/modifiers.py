"""The four corrections as satpy modifiers. Each calibrates the counts anew, with one more correction.

The reader applies them itself wherever they come first. satpy calls the class below in a Scene that has no reader,
such as a slice or a copy, and after one of its own modifiers.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from satpy.modifiers import ModifierBase

from ..calibration.coefficients import all_corrections
from ..platforms import channel_of
from .datasets import CORRECTIONS, ORIGIN, Origin, calibration_attributes, refuse_counts
from .reader import READER_NAME
from .second_load import warn_of_hidden_version


class PathfinderCorrection(ModifierBase):
    """Adds the ``correction`` that the YAML entry names."""

    def __call__(self, datasets: Sequence[xr.DataArray], optional_datasets: Any = None, **info: Any) -> xr.DataArray:
        dataset, correction = datasets[0], self.attrs["correction"]
        name, channel = dataset.attrs["name"], channel_of(dataset.attrs["name"])
        if dataset.attrs.get("file_type") != "avhrr_l1b" or "pathfinder_version" not in dataset.attrs:
            raise ValueError(
                f"{correction} needs the counts and telemetry behind {name!r}, which came from "
                f"{dataset.attrs.get('reader', 'elsewhere')}. Open the Level 1b file with reader={READER_NAME!r}."
            )
        if dataset.attrs.get("calibration") == "counts":
            refuse_counts(name, correction)
        result = dataset.copy(deep=False)
        concerning = all_corrections(channel) if channel else frozenset()
        if correction in concerning and correction not in dataset.attrs.get("pathfinder_corrections", "").split():
            result = _corrected(dataset, correction)
            if concerning.isdisjoint(dataset.attrs.get("modifiers", ())):  # once for the two
                warn_of_hidden_version(name, "modifiers=...", stacklevel=1)
        self.apply_modifier_info(dataset, result)
        return result


def _corrected(dataset: xr.DataArray, correction: str) -> xr.DataArray:
    others = [name for name in dataset.attrs.get("modifiers", ()) if name not in CORRECTIONS]
    refusal = (
        f"{correction} calibrates {dataset.attrs['name']!r} anew from its counts, and would undo "
        f"{', '.join(others) or 'what was done to it since it was loaded'}. Name the Pathfinder modifiers first, "
        "in a load from the Scene that has the files, or load with calibration='pathfinder'."
    )
    origin, area = dataset.encoding.get(ORIGIN), dataset.attrs.get("area")
    lines, pixels = getattr(area, "lines", None), getattr(area, "pixels", None)
    if others or origin is None or lines is None or pixels is None or dataset.shape != (len(lines), len(pixels)):
        raise ValueError(refusal)

    swath, recipe = origin.swath, replace(origin.recipe, corrections=origin.recipe.corrections | {correction})
    given = da.asarray(dataset.data)
    as_loaded, corrected = (
        swath.calibrated(item)[lines][:, pixels].rechunk(given.chunks) for item in (origin.recipe, recipe)
    )
    data = da.map_blocks(
        _unless_altered, given, as_loaded, corrected, refusal=refusal, meta=np.empty((0, 0), np.float32)
    )
    result = dataset.copy(deep=False, data=data).assign_attrs(calibration_attributes(swath, recipe))
    result.encoding = dataset.encoding | {ORIGIN: Origin(swath, recipe)}
    return result


def _unless_altered(given: np.ndarray, as_loaded: np.ndarray, corrected: np.ndarray, refusal: str) -> np.ndarray:
    """Return the corrected values, or raise ``ValueError`` if the user has changed the loaded ones in place."""
    if not np.array_equal(given, as_loaded, equal_nan=True):
        raise ValueError(refusal)
    return corrected
