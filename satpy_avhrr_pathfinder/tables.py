"""Read the tables of constants in ``data/``. docs/constants.md lists their sources."""

import csv
from functools import cache
from importlib.resources import files


@cache
def _table(name: str) -> tuple[dict[str, str], ...]:
    text = (files("satpy_avhrr_pathfinder") / "data" / f"{name}.csv").read_text(encoding="utf-8")
    return tuple(csv.DictReader(text.splitlines()))


def rows(name: str, **wanted: str) -> list[dict[str, str]]:
    """Return the rows of a table whose columns have the ``wanted`` values."""
    return [row for row in _table(name) if all(row[column] == value for column, value in wanted.items())]
