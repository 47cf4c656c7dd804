"""A simulated AVHRR with known truth, for the demo, the tests and the benchmarks. It is not a public interface."""

from .eps import EpsForm, encode_eps, write_eps
from .instrument import Recording, Simulation, simulate
from .writer import Form, encode, write

__all__ = ["EpsForm", "Form", "Recording", "Simulation", "encode", "encode_eps", "simulate", "write", "write_eps"]
