"""Time a simulated EPS orbit of 1 GB beside satpy's reader: ``eps.py FOLDER [--lines N] [--repeats N]``. Linux only.

The job is five channels with their positions. Each measurement has a process of its own, which first does the job on
a small file, so that imports are not timed. "kept" computes the arrays into memory, and "means" only their means, which
shows the memory that the reader itself needs. The file is made once, and is read from the system's cache.
"""

import argparse
import json
import logging
import subprocess
import sys
import time
import warnings
from pathlib import Path

import dask
import dask.array as da
from satpy import Scene

from satpy_avhrr_pathfinder.simulation import EpsForm, Simulation, simulate
from satpy_avhrr_pathfinder.simulation.eps import front_records, product_name, scan_records

NAMES = ["1", "2", "3b", "4", "5", "longitude", "latitude"]
READERS = {
    "satpy": ("avhrr_l1b_eps", "*"),
    "ours, as delivered": ("avhrr_l1b_pathfinder", "*"),
    "ours, Pathfinder": ("avhrr_l1b_pathfinder", "pathfinder"),
}
#: A piece is a whole number of the producer's blocks of lines.
FORM, PIECE_LINES = EpsForm(block_lines=55), 1100


def orbit_file(folder: Path, lines: int) -> Path:
    folder = folder / f"EPS-{lines}"
    if not any(folder.glob("AVHR*")):
        folder.mkdir(parents=True, exist_ok=True)
        recording = simulate(Simulation("Metop-B", "FRAC", lines, event_minute=40, keep_truth=False))
        with (folder / "unfinished").open("wb") as file:
            file.write(front_records(recording, FORM, lines, 26_660 * lines))
            for start in range(0, lines, PIECE_LINES):
                file.write(scan_records(recording.take(slice(start, start + PIECE_LINES)), FORM).data)
        (folder / "unfinished").rename(folder / product_name(recording))
    return next(folder.glob("AVHR*"))


def work(who: str, job: str, path: str) -> object:
    reader, calibration = READERS[who]
    scene = Scene([path], reader=reader)
    scene.load(NAMES, calibration=calibration)
    arrays = [scene[name].data for name in NAMES]
    return dask.compute(*(arrays if job == "kept" else map(da.nanmean, arrays)))


def peak_mb() -> float:
    [line] = [line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith("VmHWM")]
    return int(line.split()[1]) * 1024 / 1e6


def measure(who: str, job: str, warm_up: str, path: str) -> None:
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    work(who, job, warm_up)
    start, cpu_start = time.perf_counter(), time.process_time()
    work(who, job, path)
    print(json.dumps([time.perf_counter() - start, time.process_time() - cpu_start, peak_mb()]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--lines", type=int, default=36_400)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    warm_up, path = (orbit_file(arguments.folder, lines) for lines in (30, arguments.lines))
    print(f"{arguments.lines} lines, {path.stat().st_size / 1e6:.0f} MB; the fastest of {arguments.repeats} runs")
    print("\n| Job | Reader | Seconds | CPU seconds | Peak MB | Times as fast |\n" + "| --- " * 6 + "|")
    for job in ("kept", "means"):
        theirs_s = float("nan")
        for who in READERS:
            command = [sys.executable, __file__, "--measure", who, job, str(warm_up), str(path)]
            runs = [subprocess.run(command, stdout=subprocess.PIPE, check=False) for _ in range(arguments.repeats)]
            if failed := [run.returncode for run in runs if run.returncode]:
                print(f"| {job} | {who} | ended with status {failed[0]} | | | |", flush=True)
                continue
            seconds, cpu_seconds, memory_mb = min(json.loads(run.stdout) for run in runs)
            theirs_s = seconds if who == "satpy" else theirs_s
            figures = f"{seconds:.2f} | {cpu_seconds:.2f} | {memory_mb:.0f} | {theirs_s / seconds:.1f}"
            print(f"| {job} | {who} | {figures} |", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        measure(*sys.argv[2:])
    else:
        main()
