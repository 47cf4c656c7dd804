"""Each assumption of private_api.py. A failure here means that a library has changed, and says what depends on it."""

import ast
import gc
import inspect
import weakref

import numpy as np
import pytest
import xarray as xr
from manual import ROOT
from pyresample import create_area_def
from pyresample.geometry import SwathDefinition
from satpy import Scene
from support import KLM, recording

from satpy_avhrr_pathfinder import open_scene, private_api
from satpy_avhrr_pathfinder.plugin.reader import PathfinderReader
from satpy_avhrr_pathfinder.simulation import write


@pytest.fixture
def scene(tmp_path):
    return open_scene(write(recording(**KLM), tmp_path))


@pytest.mark.slow
def test_no_other_module_names_a_private_attribute_of_another_object():
    """The package's own classes may look into each other, so only names that it never defines count."""
    trees = {
        path: ast.parse(path.read_text(encoding="utf-8")) for path in (ROOT / "satpy_avhrr_pathfinder").rglob("*.py")
    }
    nodes = [
        (path.name, node) for path, tree in trees.items() if path.name != "private_api.py" for node in ast.walk(tree)
    ]
    defined = {"_exit", "_asdict", "_replace", "_fields"}  # the standard library documents these
    defined |= {node.name for _, node in nodes if isinstance(node, ast.FunctionDef)}
    defined |= {node.attr for _, node in nodes if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)}
    defined |= {node.id for _, node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
    used = {(name, node.attr) for name, node in nodes if isinstance(node, ast.Attribute) and node.attr not in defined}
    private = {(name, attribute) for name, attribute in used if attribute.startswith("_") and attribute[-2:] != "__"}
    private |= {
        (name, node.value) for name, node in nodes if isinstance(node, ast.Constant) and str(node.value)[:6] == "_satpy"
    }
    assert private == set(), "use a public means, or move this to private_api.py"


def test_satpy_keeps_a_datasets_key_in_one_attribute(scene):
    scene.load(["4"])
    [key] = scene.keys()
    found = [name for name, value in scene["4"].attrs.items() if value is key]
    assert found == [private_api.SATPY_KEY_ATTRIBUTE], "satpy has renamed it: change SATPY_KEY_ATTRIBUTE"


@pytest.mark.parametrize(
    ("method", "calls"),
    [("get_dataset_key", private_api.CALLS_TO_GET_DATASET_KEY), ("load", private_api.CALLS_TO_LOAD)],
)
def test_the_depth_at_which_satpy_calls_a_reader(method, calls, scene, monkeypatch):
    original, depths = getattr(PathfinderReader, method), []

    def counting(*arguments, **keywords):
        depths.append(len(inspect.stack(0)))
        return original(*arguments, **keywords)

    monkeypatch.setattr(PathfinderReader, method, counting)
    scene.load(["4"])
    assert depths[0] - len(inspect.stack(0)) - 1 == calls, f"satpy now calls {method} from another depth: change it"


@pytest.mark.slow
def test_a_scene_keeps_a_readers_key_for_as_long_as_its_dataset(scene, monkeypatch):
    original, keys = PathfinderReader.load, {}

    def watching(*arguments):
        datasets = original(*arguments)
        keys.update({key["name"]: weakref.ref(key) for key in datasets})
        return datasets

    monkeypatch.setattr(PathfinderReader, "load", watching)
    scene.load(["ndvi", "4"])
    scene["4"] = xr.DataArray(np.zeros(3))
    gc.collect()
    assert keys["4"]() is not None, "satpy copies the keys: plugin/second_load.py would now miss its warnings"
    assert keys["1"]() is None, "satpy keeps the keys of dropped inputs: plugin/second_load.py would warn needlessly"


class Spy(SwathDefinition):
    """A swath that notes how it is asked to cut itself, and answers with padded rows."""

    height, width = property(lambda self: self.shape[0]), property(lambda self: self.shape[1])

    def get_area_slices(self, area_to_cover, shape_divisible_by=private_api.CROPPING):
        self.asked = shape_divisible_by
        return slice(0, 3), np.array([1, 2, 2]).view(private_api.PaddedRows)

    def __getitem__(self, key):
        return Spy(self.lons[key], self.lats[key])


def test_how_satpy_asks_a_swath_to_cut_itself():
    latitude, longitude = (xr.DataArray(part, dims=("y", "x")).chunk() for part in np.mgrid[:4.0, :3.0])
    swath, scene = Spy(longitude, latitude), Scene()
    scene["latitude"] = latitude.assign_attrs(area=swath)
    cropped = scene.crop(ll_bbox=(0, 0, 2, 2))
    assert swath.asked is private_api.CROPPING, "Scene.crop passes shape_divisible_by: a miss is no error any more"
    assert cropped["latitude"][:, 0].values.tolist() == [1, 2], "Scene.crop no longer takes PaddedRows"
    area = create_area_def("test", "EPSG:4326", area_extent=(-0.5, -0.5, 2.5, 3.5), resolution=1)
    mapped = scene.resample(area, radius_of_influence=10_000)["latitude"].values
    assert swath.asked is None, "Scene.resample omits shape_divisible_by: a map that the swath misses is now an error"
    assert np.array_equal(mapped[:, 0], [np.nan, 2, 1, np.nan], equal_nan=True), "it no longer takes PaddedRows"
