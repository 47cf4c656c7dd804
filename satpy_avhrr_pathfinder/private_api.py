"""All that this package assumes of other libraries beyond what they document, each with its reason.

No other module names a private part of a library. tests/test_private_api.py has a test for each assumption, which says
what to change when the library has changed.

Five assumptions need no code here. They stand where they are used, and the tests named beside them hold them.

- ``plugin.reader.SwathFile`` hands a Scene an open swath. satpy passes an ``FSFile`` on to the reader untouched
  (``test_a_scene_of_an_open_swath_loads_what_its_files_would``).
- The kind of file in ``plugin.reader`` is text that satpy's ``group_files`` may sort against None
  (``test_files_are_grouped_with_those_of_another_reader``).
- ``etc/readers/satpy_cf_nc.yaml`` adds the level ``pathfinder`` to satpy's CF reader, since satpy merges the files of
  one name (``test_a_calibration_level_that_satpy_adds_still_loads_beside_ours``).
- ``netcdf.lazy._SwathVariable`` names its own chunks. xarray keeps a subclass of ``Variable`` until it is chunked
  (``test_one_name_in_two_folders_gives_two_sets_of_keys``).
- ``archive.grid.recorded`` completes its attributes when it is computed, and ``archive.prepare`` keeps the
  values that are asked of a dataset. xarray keeps a subclass of ``Dataset`` or ``DataArray`` through selections and
  arithmetic (``test_a_region_opens_only_the_files_that_see_it_and_one_that_is_missed_is_empty`` and
  ``test_writing_into_values_masks``).
"""

from typing import Any

import numpy as np

#: The attribute in which satpy keeps a dataset's key. No file can store it, so the writers of files leave it out.
SATPY_KEY_ATTRIBUTE = "_satpy_id"

#: The words by which we know satpy's log message on datasets that it could not make. The archive functions report those
#: themselves, once, and so filter it out. If the words change, users see that message for every window.
SATPY_MISSING_DATASETS_LOG = "datasets were not created"

#: How many of satpy's calls, from ``Scene.load`` on, lead to a reader's ``get_dataset_key`` and ``load``. A warning is
#: shown once for each place, so it has to name the user's line. Wrong figures would only name another line.
CALLS_TO_GET_DATASET_KEY, CALLS_TO_LOAD = 7, 4

#: The default of ``shape_divisible_by`` in ``get_area_slices``. ``Scene.resample`` always passes that argument, if only
#: as None, and ``Scene.crop`` never does. Nothing else tells them apart, and only a crop that misses is an error.
CROPPING: Any = object()


class PaddedRows(np.ndarray):
    """Row numbers with repeats, which ``get_area_slices`` returns in place of a slice to give EWA equal groups.

    ``Scene.resample`` only indexes with them. ``Scene.crop`` reads their ends as it would a slice's.
    """

    @property
    def start(self) -> int:
        return int(self[0])

    @property
    def stop(self) -> int:
        return int(self[-1]) + 1


def watchable_key(key: Any, id_keys: dict) -> Any:
    """Return an equal ``DataID`` that nothing else refers to.

    A Scene keeps the very object that a reader uses as a dataset's key, for as long as it holds that dataset. A weak
    reference to the key is therefore a reader's only way to learn that a Scene has dropped the inputs of a composite.
    """
    return type(key)(id_keys, **key)
