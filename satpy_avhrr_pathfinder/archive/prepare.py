"""The user's function ``prepare``, which may mask the datasets of each Scene or add its own."""

import hashlib
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from importlib.util import decode_source
from pathlib import Path
from typing import Any

import xarray as xr
from satpy import Scene

from ..messages import describe

Prepare = Callable[[Scene], Any]


@dataclass(frozen=True)
class PrepareFile:
    """A function in a file of Python. It carries the text along, so that every worker runs the very same code."""

    path: str
    name: str
    source: str

    @classmethod
    def read(cls, text: str) -> "PrepareFile":
        """Return the function that ``FILE.py:FUNCTION`` names, having tried that it can be loaded."""
        path, _, name = text.rpartition(":")
        if not (path and name.isidentifier()):
            raise ValueError(f"--prepare is {text!r}, and must name a file and a function in it, as in screen.py:mask")
        content = Path(path).read_bytes()
        try:
            prepare = cls(str(Path(path).absolute()), name, decode_source(content))
            function = _namespace(prepare).get(name)
        except Exception as error:
            raise ValueError(describe(error, path)) from error
        if not callable(function):
            raise ValueError(f"{path} has no function {name}")
        return prepare

    def __call__(self, scene: Scene) -> Any:
        return _namespace(self)[self.name](scene)


@cache
def _namespace(prepare: PrepareFile) -> dict[str, Any]:
    namespace = {"__name__": __name__, "__file__": prepare.path}
    exec(compile(prepare.source, prepare.path, "exec"), namespace)
    return namespace


def prepare_settings(prepare: Prepare | None) -> dict[str, str | None]:
    """Return what an output records of the function: its name, and the SHA-256 of the file that defines it.

    The whole file counts, since the function may use its constants and other functions. In a notebook, it is the
    function's cell. A function that was typed at a prompt has none.
    """
    if prepare is None:
        return {"prepare": None}
    if isinstance(prepare, PrepareFile):
        name, source = prepare.name, prepare.source
    else:
        function = getattr(prepare, "func", prepare)  # that of a functools.partial
        function = function if inspect.isroutine(function) else type(function)
        name, source = function.__qualname__, _file_of(function)
    digest = hashlib.sha256(f"{source.rstrip()}\n".encode()).hexdigest() if source else None
    return {"prepare": name, "prepare_sha256": digest}


def _file_of(code: Any) -> str:
    """Return the text of the file or the notebook's cell that defines a function, even if it was never imported."""
    try:
        return "".join(inspect.findsource(inspect.unwrap(code))[0])
    except (OSError, TypeError):
        return ""


class _InPlaceArray(xr.DataArray):
    """A lazy dataset that keeps its ``values`` once they are asked for, so that writing into them has an effect."""

    __slots__ = ()

    def load(self, **keywords: Any) -> Any:
        """Compute in this thread, which may itself be running a task of the user's scheduler."""
        return super().load(**{"scheduler": "sync"} | keywords)

    @property
    def values(self) -> Any:
        return self.load().variable.values

    @values.setter
    def values(self, values: Any) -> None:
        self.variable.values = values

    def to_numpy(self) -> Any:
        return self.values


class PreparedScene(Scene):
    """The Scene that ``prepare`` is given. Writing into the ``values`` of its datasets changes them."""

    def __getitem__(self, key: Any) -> Any:
        item = super().__getitem__(key)
        if type(item) is xr.DataArray:
            self[key] = item = _InPlaceArray(item, attrs=item.attrs)
        return item


def prepared(scene: Scene, prepare: Prepare) -> Scene:
    """Return the Scene that ``prepare`` makes of one, whether it changes that or returns another."""
    for key in scene.keys():  # noqa: SIM118 (a Scene iterates over its datasets)
        scene[key]  # so that a loop over the Scene finds them writable too
    result = prepare(scene)
    if isinstance(result, xr.DataArray | xr.Dataset | Mapping):
        raise ValueError(
            "prepare returned data, which would be lost. Put them into the Scene, as in scn['4'] = scn['4'].where(...)"
        )
    return result if isinstance(result, Scene) else scene
