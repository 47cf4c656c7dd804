import pytest
from support import KLM, ramp

from satpy_avhrr_pathfinder.simulation import Simulation, simulate, write


@pytest.fixture(scope="session")
def orbit_file(tmp_path_factory):
    """A little more than an orbit, which begins and ends in the tropics. Its number of lines is prime."""
    simulated = simulate(Simulation(**KLM, lines=12_503, earth=ramp, keep_truth=False))
    return write(simulated, tmp_path_factory.mktemp("orbit"))
