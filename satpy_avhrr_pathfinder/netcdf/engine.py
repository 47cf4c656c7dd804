"""The xarray engine ``avhrr_pathfinder``.

xarray imports every engine before it opens any file, so this module imports nothing but xarray until it is used.
"""

import os
import re
from collections.abc import Iterable
from typing import Any

import xarray as xr
from xarray.backends import BackendEntrypoint

_DECODERS = ("mask_and_scale", "decode_times", "decode_timedelta", "decode_coords", "concat_characters", "use_cftime")
#: NOAA's and AAPP's names, plain or compressed. A file of any other name needs ``engine=``.
_LEVEL_1B_NAME = re.compile(
    r"(.*\.(GHRR|LHRR|HRPT|FRAC)\.\w\w\.D\d{5}\.S\d{4}\.E\d{4}\.B\d{7}\.\w\w|hrpt_\w+_\d{8}_\d{4}_\d+\.l1b)"
    r"(\.gz|\.bz2|\.zip)?",
    re.IGNORECASE,
)


class PathfinderBackend(BackendEntrypoint):
    """Open AVHRR Level 1b with ``xarray.open_dataset(path, engine="avhrr_pathfinder")``."""

    description = "Open AVHRR Level 1b (POD, KLM, AAPP) with the Pathfinder calibration"
    open_dataset_parameters = ("filename_or_obj", "drop_variables", *_DECODERS)

    def open_dataset(
        self,
        filename_or_obj: Any,
        *,
        drop_variables: str | Iterable[str] | None = None,
        uncertainty: bool = False,
        cloud_mask: bool = False,
        **options: Any,
    ) -> xr.Dataset:
        """Return a swath with the names and attributes of ``convert``'s files. Pixels are calibrated on demand.

        Parameters
        ----------
        filename_or_obj : path, URL, file of fsspec or satpy, open file, or a list of them
            A Level 1b file of any name, or a folder, pattern or archive of them. Several are joined in time order,
            with each scan once.
        drop_variables : str or iterable of str, optional
            Variables to leave out.
        uncertainty : bool
            Whether to add each channel's uncertainties, as ``convert --uncertainty`` does.
        cloud_mask : bool
            Whether to add ``cloud_mask`` and ``cloud_tests``, as ``convert --cloud-mask`` does.
        **options
            The reader's options, and xarray's keywords for decoding. ``calib_mode`` is ``"pathfinder"`` by default.

        Returns
        -------
        xarray.Dataset
            Channels in K or per cent and angles in degrees, on the dimensions ``y`` (line) and ``x`` (pixel).

        Raises
        ------
        Level1bError
            If a file is not AVHRR Level 1b, or the files cannot share a swath.
        TypeError, ValueError
            If an option is unknown, or its value is not allowed.
        """
        from .lazy import open_swath

        decoders = {name: value for name, value in options.items() if name in _DECODERS}
        reader_options = {name: value for name, value in options.items() if name not in _DECODERS}
        decoding = decoders | {"drop_variables": drop_variables}
        return open_swath(filename_or_obj, reader_options, uncertainty, decoding, cloud_mask)

    def guess_can_open(self, filename_or_obj: Any) -> bool:
        """Return whether a path has the name of a Level 1b file. The file is not read."""
        if not isinstance(filename_or_obj, str | os.PathLike):
            return False
        return _LEVEL_1B_NAME.fullmatch(os.path.basename(os.fsdecode(filename_or_obj))) is not None
