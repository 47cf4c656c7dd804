"""The shape of the package, as docs/development.md describes it."""

import ast
import re

import pytest
from manual import ROOT, text

PACKAGE = ROOT / "satpy_avhrr_pathfinder"
#: These two only hand on names to the outside.
FRONT_DOORS = {PACKAGE / "__init__.py", PACKAGE / "__main__.py"}
MODULES = sorted(set(PACKAGE.rglob("*.py")) - FRONT_DOORS)
#: The manual's table is the one statement of the order. The modules at the root come before all packages.
LAYERS = ["", *re.findall(r"^\| `(\w+)/` \|", text("docs/development.md"), re.MULTILINE)]


def layer_of(parts):
    return parts[0] if parts and (PACKAGE / parts[0]).is_dir() else ""


def imports_of(path):
    """Yield the full name of all that a module imports, inside functions too, as a tuple of its parts."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (tuple(alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            start = path.parents[node.level - 1].relative_to(ROOT).parts if node.level else ()
            yield from ((*start, *filter(None, (node.module or "").split(".")), alias.name) for alias in node.names)


def in_layer(layer):
    return [path for path in MODULES if layer_of(path.relative_to(PACKAGE).parts) == layer]


def test_the_manual_lists_every_package():
    assert sorted(LAYERS[1:]) == sorted(path.parent.name for path in PACKAGE.glob("*/__init__.py"))


@pytest.mark.parametrize("layer", LAYERS)
def test_a_package_imports_only_from_those_above_it(layer):
    below = LAYERS[LAYERS.index(layer) + 1 :]
    upward = [
        (path.name, ".".join(name))
        for path in in_layer(layer)
        for name in imports_of(path)
        if name[0] == PACKAGE.name and layer_of(name[1:]) in below
    ]
    assert upward == []


@pytest.mark.slow
@pytest.mark.parametrize(("library", "first_user"), [("dask", "swath"), ("satpy", "resample")])
def test_the_physics_does_without_dask_and_satpy(library, first_user):
    before = [path for layer in LAYERS[1 : LAYERS.index(first_user)] for path in in_layer(layer)]
    assert [path.name for path in before if any(name[0] == library for name in imports_of(path))] == []
