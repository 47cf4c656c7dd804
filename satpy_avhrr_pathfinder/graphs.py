"""The one way in which this package builds dask graphs.

dask names a fused task by putting the labels of its first parts, with hyphens, before the key of its last part. So a
name such as ``overlay-NAME`` can be made a second time from ``NAME``, and the two tasks then overwrite each other. Here
a name is one word and a digest that no other layer has, so that fusing cannot make the key of another task.
"""

import re
from collections.abc import Callable, Iterable
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, Task, TaskRef

#: dask cuts the digest off a fused name of over 115 characters, so labels are kept short.
_LABEL = re.compile(r"[a-z]\w{0,23}")


class Layer:
    """Tasks of one kind, told apart by an index.

    Parameters
    ----------
    label
        One short word, which dask's dashboard shows.
    identity
        All that the results depend on, beside the ``needs``. Equal names must mean equal results.
    needs
        The layers and arrays whose results the tasks take. Layers may still be added to until ``array`` is called.
    """

    def __init__(self, label: str, identity: Any, needs: "Iterable[Layer | da.Array]" = ()) -> None:
        if not _LABEL.fullmatch(label):
            raise ValueError(f"a layer's label must be one word of at most 24 characters, and {label!r} is not")
        self._needs = list(needs)
        self.name: str = f"{label}-{tokenize(label, identity, [need.name for need in self._needs])}"
        self._nodes: dict[Any, Any] = {}

    def __len__(self) -> int:
        return len(self._nodes)

    def add(self, index: tuple[int, ...], function: Callable[..., Any], *arguments: Any) -> TaskRef:
        """Add a task, and return what stands for its result among the arguments of other tasks."""
        return self._put(Task((self.name, *index), function, *arguments))

    def add_value(self, index: tuple[int, ...], value: Any) -> TaskRef:
        """Add a value that several tasks take, so that the graph holds it once."""
        return self._put(DataNode((self.name, *index), value))

    def result(self, *index: int) -> TaskRef | None:
        """Return what stands for a task's result, or None if there is no such task."""
        key: tuple[str | int, ...] = (self.name, *index)
        return TaskRef(key) if key in self._nodes else None

    def array(self, chunks: tuple[tuple[int, ...], ...], dtype: Any) -> da.Array:
        """Return the array whose chunks these tasks make."""
        return da.Array(self._graph(), self.name, chunks, meta=np.empty((0,) * len(chunks), dtype))

    def delayed(self, *index: int) -> Delayed:
        """Return the lazy result of one task."""
        return Delayed((self.name, *index), self._graph(), layer=self.name)

    def _put(self, node: Task | DataNode) -> TaskRef:
        if node.key in self._nodes:
            raise ValueError(f"two tasks have the key {node.key}")
        self._nodes[node.key] = node
        return TaskRef(node.key)

    def _graph(self) -> HighLevelGraph:
        layers: dict[str, Any] = {}
        dependencies: dict[str, set[str]] = {}
        waiting: list[Layer | da.Array] = [self]
        while waiting:
            item = waiting.pop()
            if item.name in layers:
                continue
            if isinstance(item, Layer):
                needs = [need for need in item._needs if not isinstance(need, Layer) or len(need)]
                layers[item.name], dependencies[item.name] = item._nodes, {need.name for need in needs}
                waiting += needs
            else:
                layers.update(item.dask.layers)
                dependencies.update(item.dask.dependencies)
        return HighLevelGraph(layers, dependencies)


def chunk(array: da.Array, *index: int) -> TaskRef:
    """Return what stands for one chunk of an array among the arguments of a task."""
    return TaskRef((array.name, *index))
