"""``config-path``: print the folders that make this reader stand in for satpy's own."""

import os
from argparse import Namespace
from pathlib import Path


def run(arguments: Namespace) -> int:
    """Print one folder for each reader that was asked for. Every one of them also replaces ``avhrr_l1b_gaclac``."""
    readers = [name for name in ("aapp", "eps") if getattr(arguments, name)] or ["pygac"]
    print(os.pathsep.join(str(Path(__file__).resolve().parent.parent / f"{name}_config") for name in readers))
    return 0
