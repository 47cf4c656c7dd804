"""The simulated files that the benchmarks read. They are made once, and take about 1.2 GB."""

from pathlib import Path

from satpy_avhrr_pathfinder.simulation import Simulation, simulate, write

CASES = {
    "GAC POD": {"platform": "NOAA-14", "lines": 13_200},
    "GAC KLM": {"platform": "NOAA-19", "lines": 13_200},
    "LAC": {"platform": "NOAA-19", "kind": "LAC", "lines": 4320, "angle_deg": 60},
    "FRAC": {"platform": "Metop-B", "kind": "FRAC", "lines": 36_400},
}


def simulated_file(folder: Path, case: str, lines: int | None = None) -> Path:
    """Return a case's file, or a shorter one like it. Its orbit lies beside it, for pygac."""
    settings = CASES[case] | ({"lines": lines} if lines else {})
    folder = folder / f"{case.replace(' ', '-')}-{settings['lines']}"
    if not (folder / "orbit.tle").exists():
        folder.mkdir(parents=True, exist_ok=True)
        recording = simulate(Simulation(**settings, event_minute=40, keep_truth=False))
        write(recording, folder)
        (folder / "orbit.tle").write_text("\n".join(recording.elements) + "\n")
    return next(folder.glob("NSS.*"))
