"""Files and configuration for the tests of loads."""

import pytest
import satpy
from support import (
    POD,
    recording,
    saved,
)

from satpy_avhrr_pathfinder.simulation import write

USERS_COMPOSITES = """
sensor_name: visir/avhrr-2
composites:
  corrected_split:
    compositor: !!python/name:satpy.composites.arithmetic.DifferenceCompositor
    prerequisites:
      - {name: "4", modifiers: [pathfinder_nonlinearity, pathfinder_gain_smoothing]}
      - {wavelength: 12.0, modifiers: [pathfinder_gain_smoothing, pathfinder_nonlinearity]}
  corrected_red:
    compositor: !!python/name:satpy.composites.core.SingleBandCompositor
    prerequisites:
      - {wavelength: 0.63, modifiers: [pathfinder_degradation, pathfinder_space_count, sunz_corrected]}
  pinned:
    compositor: !!python/name:satpy.composites.core.SingleBandCompositor
    prerequisites: [{name: "4", calibration: pathfinder}]
  of_ndvi:
    compositor: !!python/name:satpy.composites.core.SingleBandCompositor
    prerequisites: [ndvi]
"""


@pytest.fixture
def klm(tmp_path):
    return write(recording(platform="NOAA-17", lines_3a=(40, 80), angle_deg=70), tmp_path)


@pytest.fixture(scope="module")
def pod(tmp_path_factory):
    return write(recording(**POD, angle_deg=70), tmp_path_factory.mktemp("pod"))


@pytest.fixture(scope="module")
def users_config(tmp_path_factory):
    return saved(tmp_path_factory.mktemp("config"), USERS_COMPOSITES.encode(), "composites/avhrr-2.yaml").parent.parent


@pytest.fixture
def users_composites(users_config):
    with satpy.config.set(config_path=[str(users_config)]):
        yield
