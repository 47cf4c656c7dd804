"""A simulated AVHRR with known truth, for the demo, the tests and the benchmarks. It is not a public interface."""

from .instrument import Recording, Simulation, simulate
from .writer import Form, encode, write

__all__ = ["Form", "Recording", "Simulation", "encode", "simulate", "write"]
