"""``config-path``: print the folder that makes this reader stand in for satpy's own."""

from argparse import Namespace
from pathlib import Path


def run(arguments: Namespace) -> int:
    print(Path(__file__).resolve().parent.parent / ("aapp_config" if arguments.aapp else "pygac_config"))
    return 0
