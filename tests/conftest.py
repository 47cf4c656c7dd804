import os
from pathlib import Path

import numpy as np
import pytest


@pytest.fixture(scope="session")
def samples():
    """The folder of real data, which belong to others and are not in the repository."""
    folder = os.environ.get("AVHRR_SAMPLES")
    if not folder:
        pytest.skip("AVHRR_SAMPLES does not name the folder of real samples; see docs/development.md")
    return Path(folder)


@pytest.fixture(scope="session")
def tiros_n(samples):
    return samples / "NSS.GHRR.TN.D80003.S1147.E1332.B0630506.GC"


def pytest_sessionfinish(session):
    """With AVHRR_FORBID_SKIPS set, a skipped test fails the run."""
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if os.environ.get("AVHRR_FORBID_SKIPS") and reporter.stats.get("skipped"):
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


@pytest.fixture
def figure(record_property):
    """Record a measured figure. ``pytest -rP -k NAME`` prints it; docs/accuracy.md quotes these."""

    def record(name, value):
        text = np.array2string(np.asarray(value, dtype=float), precision=3, suppress_small=True)
        record_property(name, text)
        print(f"{name}: {text}")

    return record
