"""Time this reader, satpy's avhrr_l1b_gaclac and bare numpy on simulated files, and print Markdown tables."""

import argparse
import json
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from files import CASES, simulated_file

JOBS = {"load": "channels, positions", "angles": "and five angles", "png": "resampled PNG"}


def run_once(folder: Path, who: str, job: str, case: str, lines: int | None) -> dict | None:
    """Measure in a fresh process. Return None if it ran out of memory."""
    paths = [simulated_file(folder, case, count) for count in (120, lines)]
    command = [sys.executable, Path(__file__).with_name("measure.py"), who, job, *paths]
    process = subprocess.run(command, capture_output=True, text=True)
    if process.returncode < 0 or "MemoryError" in process.stderr:
        return None
    if process.returncode:
        sys.exit(process.stderr)
    return json.loads(process.stdout.splitlines()[-1])


def measure(arguments: argparse.Namespace, rivals: list[str], job: str, case: str, lines: int | None = None) -> list:
    """Return each rival's medians. They take turns, so that a slow spell of the machine falls on all."""
    runs: dict[str, list] = {who: [] for who in rivals}
    for _ in range(arguments.repeat):
        for who, own in runs.items():
            if not own or (all(own) and own[0]["seconds"] < 60):  # a slow one runs once
                own.append(run_once(arguments.folder, who, job, case, lines))
    return [summary(own) if all(own) else None for own in runs.values()]


def summary(runs: list[dict]) -> dict:
    seconds = sorted(run["seconds"] for run in runs)
    spread = f" ({seconds[0]:.2f}-{seconds[-1]:.2f})" if len(runs) > 1 else ""
    return {key: statistics.median(run[key] for run in runs) for key in runs[0]} | {"spread": spread}


def row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def heading(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))


def cost(result: dict | None) -> str:
    return f"{result['seconds']:.2f} s{result['spread']}, {result['added_mb']:.0f} MB" if result else "out of memory"


def side_by_side(arguments: argparse.Namespace) -> None:
    heading("File", "Work", "This reader", "pygac", "Times faster", "Share of memory", "Bare numpy")
    for case in arguments.cases:
        for job in arguments.jobs:
            ours, theirs, *floor = measure(arguments, ["ours", "pygac", *["numpy"] * (job == "load")], job, case)
            ratios = ["", ""]
            if ours and theirs:
                ratios = [f"{theirs['seconds'] / ours['seconds']:.1f}", f"{ours['added_mb'] / theirs['added_mb']:.2f}"]
            row(case, JOBS[job], cost(ours), cost(theirs), *ratios, f"{floor[0]['seconds']:.2f} s" if floor else "")


def shares(arguments: argparse.Namespace) -> None:
    cases = ("GAC KLM", "FRAC")
    heading("Work", *cases)
    jobs = {
        "scene": "`Scene()`",
        "info": "`info`",
        "one": "channel 4",
        "tenth": "a tenth of the lines",
        "thread": "all, on one thread",
    }
    for job, label in jobs.items():
        row(label, *(cost(*measure(arguments, ["ours"], job, case)) for case in cases))


def streaming(arguments: argparse.Namespace) -> None:
    heading("FRAC lines", "To netCDF", "Peak of the whole process")
    for lines in (4550, 9100, 18_200, 36_400):
        [result] = measure(arguments, ["ours"], "netcdf", "FRAC", lines)
        row(lines, cost(result), f"{result['peak_mb']:.0f} MB")


def batch(arguments: argparse.Namespace, orbits: int = 16) -> None:
    heading("Workers", f"{orbits} GAC orbits, start-up included", "Orbits an hour", "Output for each")
    with tempfile.TemporaryDirectory(dir=arguments.folder) as temporary:
        inputs = [Path(temporary, str(index)) for index in range(orbits)]
        for index, path in enumerate(inputs):
            shutil.copy(simulated_file(arguments.folder, ("GAC POD", "GAC KLM")[index % 2]), path)
        runs: dict[str, list] = {"1": [], "2": []}
        for workers in [*runs] * arguments.repeat:
            output, start = Path(temporary, "out"), time.perf_counter()
            command = [sys.executable, "-m", "satpy_avhrr_pathfinder", "convert", *inputs, "-o", output]
            subprocess.run([*command, "--workers", workers], check=True, capture_output=True)
            seconds, size = time.perf_counter() - start, sum(path.stat().st_size for path in output.iterdir())
            runs[workers].append({"seconds": seconds, "mb": size / orbits / 1e6})
            shutil.rmtree(output)
    for workers, own in runs.items():
        result = summary(own)
        rate = 3600 * orbits / result["seconds"]
        row(workers, f"{result['seconds']:.2f} s{result['spread']}", f"{rate:.0f}", f"{result['mb']:.0f} MB")


if __name__ == "__main__":
    tables = {table.__name__: table for table in (side_by_side, shares, streaming, batch)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=tables, default=list(tables))
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--jobs", nargs="+", choices=JOBS, default=list(JOBS))
    parser.add_argument("--repeat", type=int, default=5)
    parser.add_argument("--folder", type=Path, default=Path(tempfile.gettempdir(), "avhrr-benchmark"))
    parsed = parser.parse_args()
    parsed.folder.mkdir(parents=True, exist_ok=True)
    for name in parsed.tables:
        tables[name](parsed)
