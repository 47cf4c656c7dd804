"""The keys by which satpy tells datasets apart, with the calibration level ``pathfinder`` among them.

satpy's reader of CF files uses this module too, so it imports nothing else of the package.
"""

from copy import deepcopy
from typing import Any

from satpy.dataset import DataID, dataid

PATHFINDER_LEVEL = "pathfinder"


def identification_keys() -> dict[str, Any]:
    """Return satpy's own keys, as they are now, with one more level. It is last, so a plain load never picks it."""
    keys: dict[str, Any] = deepcopy(dataid.default_id_keys_config)
    levels = keys["calibration"]["enum"]
    keys["calibration"]["enum"] = list(dict.fromkeys([*levels, PATHFINDER_LEVEL]))
    return keys


class ReadyKeys(dict):
    """Identification keys with their enum built once. Left to itself, satpy slowly builds one for every dataset."""

    def __init__(self, keys: dict) -> None:
        super().__init__(DataID.fix_id_keys(keys))
        self._plain = keys

    def __reduce__(self) -> tuple:
        """Pickle as the plain keys, since an enum that is built at run time cannot be pickled."""
        return dict, (self._plain,)
