"""What having the package installed does to the rest of satpy."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import satpy
import yaml
from loading import loaded
from satpy import Scene
from satpy.dataset import dataid
from support import (
    POD,
    READER,
    recording,
)

import satpy_avhrr_pathfinder
from satpy_avhrr_pathfinder.simulation import write

ETC = Path(satpy_avhrr_pathfinder.__file__).parent / "etc"


@pytest.mark.slow
def test_we_redefine_nothing_of_satpys():
    def read(path):
        return yaml.load(path.read_text(), yaml.BaseLoader)

    theirs = [
        read(Path(satpy.__file__).parent / "etc" / "composites" / f"{name}.yaml") for name in ("visir", "avhrr-3")
    ]
    ours = [read(ETC / "composites" / f"avhrr-{generation}.yaml") for generation in (1, 2, 3)]
    for section in ("modifiers", "composites"):
        assert ours[0][section] == ours[1][section] == ours[2][section]
        assert not any(ours[0][section].keys() & file.get(section, {}).keys() for file in theirs)
    stock = read(Path(satpy.__file__).parent / "etc" / "enhancements" / "generic.yaml")["enhancements"]
    for name, entry in read(ETC / "enhancements" / "generic.yaml")["enhancements"].items():
        assert name not in stock
        assert (
            entry.get("reader") == READER
            or entry.get("standard_name", "").startswith("avhrr_")
            or entry["name"] == "reflectance_3"
        )


WITHOUT_US = """
import sys, warnings, numpy as np, satpy._config
warnings.simplefilter("ignore")
if sys.argv[2] == "without":
    satpy._config.cached_entry_point = lambda group_name: []
from satpy import Scene, available_readers
from satpy.enhancements.enhancer import get_enhanced_image
scene = Scene([sys.argv[1] + "/" + sys.argv[3]], reader="avhrr_l1b_gaclac",
              reader_kwargs={"tle_dir": sys.argv[1], "tle_name": "orbit.tle"})
scene.load(["overview", "4"])
np.save(f"{sys.argv[1]}/{sys.argv[2]}.npy", np.vstack([get_enhanced_image(scene[n]).data for n in ("overview", "4")]))
print("ndvi" in scene.available_composite_names())
"""


@pytest.mark.slow
def test_installing_us_changes_no_picture_of_the_pygac_reader(tmp_path):
    path = write(simulated := recording(**POD), tmp_path)
    (tmp_path / "orbit.tle").write_text("\n".join(simulated.elements) + "\n")
    for mode, plugged_in in (("with", "True"), ("without", "False")):
        command = [sys.executable, "-c", WITHOUT_US, tmp_path, mode, path.name]
        assert subprocess.run(command, capture_output=True, text=True, check=True).stdout.split() == [plugged_in]
    np.testing.assert_array_equal(np.load(tmp_path / "with.npy"), np.load(tmp_path / "without.npy"))


@pytest.mark.slow
def test_the_package_imports_nothing_heavy_nor_pygac_and_needs_no_unsafe_yaml_for_the_cf_reader(klm):
    script = f"""
import sys, satpy_avhrr_pathfinder as package
assert "numpy" not in sys.modules
import yaml, satpy.readers.satpy_cf_nc  # available_readers(yaml_loader=FullLoader) lists what this can read
from satpy.readers.core.config import configs_for_reader, read_reader_config
info = read_reader_config(next(configs_for_reader("satpy_cf_nc")), yaml.FullLoader)
assert "pathfinder" in info["data_identification_keys"]["calibration"]["enum"]
scene = package.open_scene({str(klm)!r})
scene.load(["4"], calibration="pathfinder")
scene["4"].compute()
assert "pygac" not in sys.modules
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_a_calibration_level_that_satpy_adds_still_loads_beside_ours(pod, tmp_path, monkeypatch):
    levels = dataid.default_id_keys_config["calibration"]
    monkeypatch.setitem(levels, "enum", [*levels["enum"], "a_new_level"])
    scene = loaded(pod, ["1", "4"], calibration="pathfinder")
    assert "a_new_level" in type(scene["1"].attrs["_satpy_id"]["calibration"]).__members__
    scene["1"].attrs["calibration"] = "a_new_level"
    scene.save_datasets(writer="cf", base_dir=str(tmp_path))
    back = Scene(list(map(str, tmp_path.iterdir())), reader="satpy_cf_nc")
    back.load(["1", "4"])
    assert [back[name].attrs["calibration"] for name in "14"] == ["a_new_level", "pathfinder"]
    assert "pathfinder" not in levels["enum"]
