"""Make the simulated files that the benchmarks read: ``files.py FOLDER CASE COUNT`` prints their paths.

Each file is made once. COUNT is a number of lines, or for a series such as "orbits" a number of files.
"""

import bz2
import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from satpy_avhrr_pathfinder.simulation import Simulation, encode, simulate, write

CASES = {
    "GAC POD": {"platform": "NOAA-14", "lines": 13_200},
    "GAC KLM": {"platform": "NOAA-19", "lines": 13_200},
    "LAC": {"platform": "NOAA-19", "kind": "LAC", "lines": 4320, "angle_deg": 60},
    "FRAC": {"platform": "Metop-B", "kind": "FRAC", "lines": 36_400},
}
#: An orbit of the simulation, to a whole cycle of the thermometers' five lines.
ORBIT_LINES, LINE = 12_245, np.timedelta64(500, "ms")
#: Consecutive files share two minutes, as those of the archive do.
SHARED_LINES = 240


def single_file(folder: Path, case: str, lines: int) -> Path:
    """Return a case's file, or one like it with other than 0 lines. Its orbit lies beside it, for pygac."""
    settings = CASES[case] | ({"lines": lines} if lines else {})
    folder = folder / f"{case.replace(' ', '-')}-{settings['lines']}"
    if not (folder / "orbit.tle").exists():
        folder.mkdir(parents=True, exist_ok=True)
        recording = simulate(Simulation(**settings, event_minute=40, keep_truth=False))
        write(recording, folder)
        (folder / "orbit.tle").write_text("\n".join(recording.elements) + "\n")
    return next(folder.glob("NSS.*"))


def consecutive_orbits(folder: Path, count: int) -> list[Path]:
    """Return GAC files of 58 MB that follow each other. They repeat one orbit's pixels, as the Earth turns below."""
    folder = folder / "orbits"
    folder.mkdir(parents=True, exist_ok=True)
    made = len(list(folder.glob("NSS.*")))
    if made < count:
        settings = Simulation(lines=ORBIT_LINES + SHARED_LINES, event_minute=40, keep_truth=False)
        first = simulate(settings)
        (folder / "orbit.tle").write_text("\n".join(first.elements) + "\n")
        for values in (first.counts, first.telemetry, first.thermal):  # the next file begins with the same scans
            values[ORBIT_LINES:] = values[:SHARED_LINES]
        for orbit in range(made, count):
            later = orbit * ORBIT_LINES * LINE
            anchors_deg = first.anchors_deg.copy()
            anchors_deg[..., 1] = (anchors_deg[..., 1] - 360 * (later / np.timedelta64(1, "D")) + 180) % 360 - 180
            write(replace(first, time=first.time + later, anchors_deg=anchors_deg), folder)
    return sorted(folder.glob("NSS.*"))[:count]


def made_once(folder: Path, make: Callable[[Path], object]) -> list[Path]:
    if not folder.exists():
        (draft := folder.with_suffix(".draft")).mkdir(parents=True, exist_ok=True)
        make(draft)
        draft.rename(folder)
    return sorted(folder.glob("NSS.*"))


def granules(folder: Path, count: int) -> list[Path]:
    """Return a GAC file of so many minutes, and then the same lines in files of a minute."""

    def make(draft: Path) -> None:
        whole = simulate(Simulation(lines=120 * count, keep_truth=False))
        (draft / "NSS.0").write_bytes(encode(whole))
        for first in range(0, 120 * count, 120):
            write(whole.take(slice(first, first + 120)), draft)

    return made_once(folder / f"granules-{count}", make)


def days(folder: Path, count: int) -> list[Path]:
    """Return a minute of GAC for each of so many days."""
    starts = np.datetime64("2010-06-01T11:00") + np.arange(count) * np.timedelta64(1, "D")
    recordings = (simulate(Simulation(start=str(start), keep_truth=False)) for start in starts)
    return made_once(folder / f"days-{count}", lambda draft: [write(recording, draft) for recording in recordings])


def compressed(folder: Path, count: int) -> list[Path]:
    """Return consecutive GAC orbits, packed by bzip2."""

    def make(draft: Path) -> None:
        for path in consecutive_orbits(folder, count):
            (draft / f"{path.name}.bz2").write_bytes(bz2.compress(path.read_bytes()))

    return made_once(folder / f"compressed-{count}", make)


if __name__ == "__main__":
    where, wanted, number = Path(sys.argv[1]), sys.argv[2], int(sys.argv[3])
    series = {"orbits": consecutive_orbits, "granules": granules, "days": days, "compressed": compressed}
    print(*(series[wanted](where, number) if wanted in series else [single_file(where, wanted, number)]), sep="\n")
