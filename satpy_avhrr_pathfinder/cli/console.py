"""Messages: one line each, whatever a file's name holds."""

import sys

from tqdm import tqdm

from ..messages import printable


def say(message: object) -> None:
    tqdm.write(printable(message))


def complain(message: object) -> None:
    tqdm.write(f"avhrr-pathfinder: {printable(message)}", file=sys.stderr)
