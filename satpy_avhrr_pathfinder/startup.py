"""Set up a process that belongs to this package: a command, or one of its workers."""

import ctypes
import gc
import os
import sys
from importlib import import_module
from types import ModuleType

#: The libraries read these when they are imported. BLAS would start a thread for each core, and no matrix here is
#: large enough to gain from them. HDF5 refuses to write where ``flock`` fails, though no other process uses our drafts.
_ENVIRONMENT = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1") | {
    "HDF5_USE_FILE_LOCKING": "FALSE"
}
_is_own_process = False


def start_process(module: str, package: str | None) -> ModuleType:
    """Configure the libraries for a process of our own, and import the module that does its work."""
    global _is_own_process
    _is_own_process = True
    for name, value in _ENVIRONMENT.items():
        os.environ.setdefault(name, value)
    gc.disable()  # Modules never become garbage, yet the collector would spend half a second searching satpy's.
    try:
        return import_module(module, package)
    finally:
        gc.freeze()
        gc.enable()


def release_memory() -> None:
    """Free the tables of files that are done with, which the reference cycles of a Scene keep alive."""
    gc.collect()
    # glibc keeps for each thread what that has freed, which over a month would add a third to the memory.
    if _is_own_process and sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
