"""The ways to the reader that do not depend on the files' names."""

import inspect
from collections.abc import Callable
from dataclasses import fields
from typing import Any, TypeVar

from satpy import Scene
from satpy.readers.core.loading import load_readers

from ..level1b.inputs import level1b_files
from ..swath.arrays import Swath
from ..swath.options import Options
from .reader import READER_NAME, PathfinderReader, SwathFile

_Function = TypeVar("_Function", bound=Callable)


def with_reader_options(**defaults: Any) -> Callable[[_Function], _Function]:
    """Return a decorator that lists the reader's options in a function's signature, for ``help`` and for editors.

    The function still receives them in its ``**`` argument. ``defaults`` are those that differ from the reader's.
    """
    unset = {"coefficients": None, "terrain": False, "clip_negative_radiances": None}
    options = {field.name: field.default for field in fields(Options)} | unset | defaults

    def decorate(function: _Function) -> _Function:
        signature = inspect.signature(function)
        *own, others = signature.parameters.values()
        added = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default)
            for name, default in options.items()
            if name not in signature.parameters
        ]
        vars(function)["__signature__"] = signature.replace(parameters=[*own, *added, others])
        return function

    return decorate


@with_reader_options()
def open_scene(paths: Any, **reader_kwargs: Any) -> Scene:
    """Open one or more Level 1b files as a satpy Scene, whatever their names.

    It is ``Scene(paths, reader="avhrr_l1b_pathfinder", reader_kwargs=...)``, except that satpy's Scene takes no
    folders and passes over a file whose name it does not know. No pixel is read until a dataset is computed.

    Parameters
    ----------
    paths : path, URL, file of fsspec or satpy, open file, or an iterable of them
        Files of one satellite and one resolution, plain or compressed, or folders, patterns, and tar or zip archives
        of them. They are joined in order of time, and a scan that two of them hold is kept once.
    calib_mode : {"nominal", "pathfinder"}, default "nominal"
        Whether a plain load gives NOAA's own calibration or the one with every correction.
    solar_coefficients : str, default "patmosx_2023"
        The set of slopes for the solar channels. The others are "patmosx_2017" and "rao_chen", and
        "patmosx_2023_parabola" and "patmosx_2017_parabola", which extrapolate their fits as pygac does.
    coefficients : path, mapping or list of them, optional
        Constants that replace the tabulated ones.
    gain_smoothing : {"model", "fourier"}, default "model"
        How the thermal gain is freed of solar contamination: by this package's own model, or by the Fourier filter
        of Trishchenko and Li (2001) as published.
    gain_cutoff_minutes : float, default 15
        Changes of the thermal gain with a shorter period are smoothed away. 0 switches the smoothing off.
    clip_negative_radiances : bool, optional
        Whether a thermal radiance of zero or less gives the coldest temperature that its line can show, or NaN.
        The default is satpy's setting ``readers.clip_negative_radiances``.
    adjust_clock_drift : bool, default True
        Whether times and positions are corrected for the error of the satellite's clock.
    navigation : {"file", "shoreline"}, default "file"
        Whether positions are the file's own or are fitted to the coasts in the image.
    terrain : bool or path, default False
        Whether positions are corrected for the height of the ground. A path names a raster of heights in metres.
    start_line, end_line : int, optional
        The first and the last line to keep of each file, counted from 0 after stripping. An end of 0 is the last.
    strip_invalid_coords : bool, default True
        Whether the lines without a position at each file's ends are left out.
    compatibility : {None, "pygac", "aapp", "eps"}, default None
        Gives every correction, with the conventions of satpy's reader ``avhrr_l1b_gaclac``, ``avhrr_l1b_aapp`` or
        ``avhrr_l1b_eps``.
    filter_parameters : mapping, optional
        Keeps only the files that match its ``start_time``, ``end_time``, ``platform_name`` and ``area``.
    storage_options : mapping, optional
        What fsspec needs to open the URLs, such as ``{"anon": True}``.

    Returns
    -------
    satpy.Scene
        With nothing loaded. ``load(names, calibration="pathfinder")`` gives corrected reflectance in per cent and
        brightness temperature in kelvin.

    Raises
    ------
    Level1bError
        If a file is not AVHRR Level 1b, a folder is empty, or the files are of different satellites or resolutions.
    TypeError
        If an option's name is unknown.
    ValueError
        If an option's value is not allowed.

    Examples
    --------
    >>> scn = open_scene("orbit.l1b.gz", end_line=999)  # doctest: +SKIP
    >>> scn.load(["4", "overview"], calibration="pathfinder")  # doctest: +SKIP
    """
    files = level1b_files(paths, reader_kwargs.pop("storage_options", None))
    return Scene(files, READER_NAME, reader_kwargs=reader_kwargs | {"filter_filenames": False})


def open_reader(paths: Any, **options: Any) -> PathfinderReader:
    """Return the reader that ``open_scene`` would hold. Without a Scene there are no composites to set up."""
    files = level1b_files(paths, options.pop("storage_options", None))
    return load_readers(files, READER_NAME, options | {"filter_filenames": False})[READER_NAME]


def scene_of(swath: Swath, scene_type: type[Scene] = Scene) -> Scene:
    """Return a Scene that loads from a swath, with that swath's options. It opens no file and warns of no damage."""
    return scene_type([SwathFile(swath)], READER_NAME, reader_kwargs={"filter_filenames": False})
