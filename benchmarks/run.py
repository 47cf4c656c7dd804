"""Time this package against pygac, and against an earlier checkout, on simulated files. Print Markdown tables."""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from functools import cache, partial
from itertools import product
from pathlib import Path

HERE = Path(__file__).resolve().parent
#: A measurement is not repeated once its runs have taken this long.
PATIENCE_S = 90
WARM_UP_LINES = 120
CASES = ["GAC POD", "GAC KLM", "LAC", "FRAC"]


class Bench:
    """Runs each measurement in a fresh process. This one stays small, since a child inherits its peak memory."""

    def __init__(self, arguments: argparse.Namespace) -> None:
        self.folder, self.repeat, self.cases = arguments.folder.resolve(), arguments.repeat, arguments.cases
        self.before = arguments.before and arguments.before.resolve()
        self.without_pygac = arguments.without_pygac
        self.folder.mkdir(parents=True, exist_ok=True)
        self.files = cache(self._files)

    def _files(self, case: str, count: int = 0) -> list[str]:
        return self._python([HERE / "files.py", self.folder, case, count], HERE.parent)[0].splitlines()

    def _python(self, words: list, checkout: Path) -> tuple[str | None, dict]:
        """Return what a process printed, or None if it ran out of memory, and what the whole process cost."""
        read_into_cache(word for word in map(str, words) if Path(word).name.startswith("NSS."))
        environment, start = os.environ | {"PYTHONPATH": str(checkout)}, time.perf_counter()
        with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
            command = [sys.executable, *map(str, words)]
            process = subprocess.Popen(command, stdout=output, stderr=errors, cwd=self.folder, env=environment)
            _, status, usage = os.wait4(process.pid, 0)
            seconds, process.returncode = time.perf_counter() - start, os.waitstatus_to_exitcode(status)
            output.seek(0), errors.seek(0)
            printed, complaints = output.read(), errors.read()
        out_of_memory = process.returncode == -9 or "MemoryError" in complaints
        if process.returncode and not out_of_memory:
            sys.exit(f"{' '.join(command[:6])} ... failed:\n{complaints}")
        cost = {"seconds": seconds, "cpu_seconds": usage.ru_utime + usage.ru_stime, "mb": usage.ru_maxrss * 1024 / 1e6}
        return None if out_of_memory else printed, cost

    def _checkout(self, who: str) -> Path:
        return self.before if who == "before" else HERE.parent

    def job(self, who: str, job: str, case: str, count: int = 0) -> dict | None:
        """Run a job of measure.py. Start-up is not counted, and memory is what the job adds."""
        warm_up = self.files(case if case in CASES else "GAC KLM", WARM_UP_LINES)
        reader = "ours" if who == "before" else who
        printed, _ = self._python(
            [HERE / "measure.py", reader, job, *warm_up, *self.files(case, count)], self._checkout(who)
        )
        return printed and json.loads(printed.splitlines()[-1])

    def command(self, who: str, *words: object) -> dict | None:
        """Run the command ``avhrr-pathfinder``. Start-up is counted, and memory is that of the whole process."""
        with tempfile.TemporaryDirectory(dir=self.folder) as output:
            printed, cost = self._python(["-m", "satpy_avhrr_pathfinder", *words, "-o", output], self._checkout(who))
            output_mb = sum(path.stat().st_size for path in Path(output).iterdir()) / 1e6
        return None if printed is None else cost | {"output_mb": output_mb}

    def compare(self, run: Callable[[str], dict | None], *rivals: str) -> dict[str, dict | None]:
        """Return each rival's medians. They take turns, so that a slow spell of the machine falls on all."""
        is_absent = {"before": not self.before, "pygac": self.without_pygac}
        runs: dict[str, list] = {who: [] for who in rivals if not is_absent.get(who)}
        spent_s = dict.fromkeys(runs, 0.0)
        for _ in range(self.repeat):
            for who, own in runs.items():
                if all(own) and spent_s[who] < PATIENCE_S:
                    own.append(run(who))
                    spent_s[who] += own[-1]["seconds"] if own[-1] else 0
        return {who: medians(own) if all(own) else None for who, own in runs.items()}

    def with_before(self, *cells: str) -> tuple[str, ...]:
        """Return cells of the earlier checkout's columns, if there is one."""
        return cells if self.before else ()


def read_into_cache(paths: Iterable[str]) -> None:
    """The system may have dropped an idle file from its cache, and the first rival would then pay for the disk."""
    for path in paths:
        with open(path, "rb", buffering=0) as file:
            while file.read(2**20):
                pass


def medians(runs: list[dict]) -> dict:
    seconds = sorted(run["seconds"] for run in runs)
    spread = f" ({seconds[0]:.2f}-{seconds[-1]:.2f})" if len(runs) > 1 else ""
    return {key: statistics.median(run[key] for run in runs) for key in runs[0]} | {"spread": spread}


def row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def heading(*cells: str) -> None:
    row(*cells)
    row(*["---"] * len(cells))


def cost(result: dict | None) -> str:
    if result is None:
        return "out of memory"
    return f"{result['seconds']:.2f} s{result['spread']}, CPU {result['cpu_seconds']:.2f} s, {result['mb']:.0f} MB"


def versus(results: dict[str, dict | None], rival: str) -> tuple[str, ...]:
    """Return a rival's cost and how many times as long it takes as we do; nothing if it did not take part."""
    if rival not in results:
        return ()
    ours, theirs = results["ours"], results[rival]
    return cost(theirs), f"{theirs['seconds'] / ours['seconds']:.1f}" if ours and theirs else ""


def load(bench: Bench, job: str = "load") -> None:
    """Five channels and the positions, against pygac."""
    heading("File", "This reader", "pygac", "Times as fast", *bench.with_before("Before", "Times as fast"))
    for case in bench.cases:
        results = bench.compare(partial(bench.job, job=job, case=case), "ours", "pygac", "before")
        row(case, cost(results["ours"]), *versus(results, "pygac"), *versus(results, "before"))


def png(bench: Bench) -> None:
    """From one GAC orbit to a polar PNG, against pygac with satpy's default resampler."""
    rivals = "pygac", "Times as fast", "This reader with `nearest`", *bench.with_before("Before", "Times as fast")
    heading("File", "With `ScanResampler`", *rivals)
    for case in (case for case in bench.cases if case.startswith("GAC")):
        results = bench.compare(partial(bench.job, job="png", case=case), "ours", "pygac", "nearest", "before")
        row(
            case, cost(results["ours"]), *versus(results, "pygac"), cost(results["nearest"]), *versus(results, "before")
        )


def merge(bench: Bench) -> None:
    """The command image --merge on 3 and on 12 GAC orbits."""
    heading("Area", "Orbits", "`image --merge`", *bench.with_before("Before", "Times as fast"))
    for area, count in product(("north", "global"), (3, 12)):
        words = "image", *bench.files("orbits", count), "--merge", "-a", area
        results = bench.compare(lambda who, words=words: bench.command(who, *words), "ours", "before")
        row(area, count, cost(results["ours"]), *versus(results, "before"))


def convert(bench: Bench, orbits: int = 8) -> None:
    """The command convert on 8 GAC orbits."""
    earlier = bench.with_before("Before", "Times as fast", "Output for each before")
    heading("Workers", "`convert`", "Orbits an hour", "Output for each", *earlier)
    for workers in (1, 2):
        words = "convert", *bench.files("orbits", orbits), "--workers", workers
        results = bench.compare(lambda who, words=words: bench.command(who, *words), "ours", "before")
        sizes = [f"{result['output_mb'] / orbits:.1f} MB" for result in results.values()]
        hourly = f"{3600 * orbits / results['ours']['seconds']:.0f}"
        row(workers, cost(results["ours"]), hourly, sizes[0], *versus(results, "before"), *sizes[1:])


def scale(bench: Bench) -> None:
    """14 and 140 consecutive GAC orbits in one Scene."""
    heading("Orbits", "Open and calibrate", *bench.with_before("Before", "Times as fast"), "And map channel 4")
    for count in (14, 140):
        rivals = ("ours", "before") if count == 14 else ("ours",)  # an earlier checkout may take hours over 140
        opened = bench.compare(partial(bench.job, job="calibrate", case="orbits", count=count), *rivals)
        mapped = bench.compare(partial(bench.job, job="mosaic", case="orbits", count=count), "ours")
        row(count, cost(opened["ours"]), *(versus(opened, "before") or bench.with_before("", "")), cost(mapped["ours"]))


def grid(bench: Bench) -> None:
    """The means of five channels of GAC orbits at 0.25 degree, against pygac with satpy's bucket_avg."""
    heading("Files", "`grid_files`", "pygac with `bucket_avg`", "Times as fast", *bench.with_before("Before", "Ratio"))
    single = [(f"One {case}", case, 0) for case in bench.cases if case.startswith("GAC")]
    for label, case, count in (*single, ("Four consecutive", "orbits", 4)):
        results = bench.compare(partial(bench.job, job="means", case=case, count=count), "ours", "pygac", "before")
        row(label, cost(results["ours"]), *versus(results, "pygac"), *versus(results, "before"))


def pair(bench: Bench, label: str, case: str, count: int, first: str, second: str) -> None:
    """Print the costs of two jobs on the same files, and how many times as long the second takes."""
    results = bench.compare(partial(bench.job, "ours", case=case, count=count), first, second)
    row(label, cost(results[first]), *versus({"ours": results[first], "second": results[second]}, "second"))


def clear_sky(bench: Bench) -> None:
    """The mean of channel 4 at 0.25 degree, with and without the cloud screen."""
    heading("GAC orbits", "Plain", "`clear_sky=True`", "Times as long")
    for count in (1, 4, 12):
        pair(bench, str(count), "orbits", count, "plain", "clear_sky")


def engine(bench: Bench) -> None:
    """How the cost of the archive functions grows."""
    heading("Work", "First", "Second", "Times as long")
    pair(bench, "100 sites in one file, and in its 60 granules", "granules", 60, "sites_whole", "sites_granules")
    pair(bench, "Saving a lazy grid of 15 days, and of 60", "days", 60, "save_quarter", "save_all")
    pair(bench, "Opening two bzip2 files on one thread, and on two", "compressed", 2, "open_serial", "open_threads")
    result = bench.compare(partial(bench.job, job="match", case="orbits", count=14), "ours")["ours"]
    row("A million observations in a month, against one day's 14 orbits", cost(result), "", "")


def month(bench: Bench) -> None:
    """The command grid on a day and on a month of GAC orbits: means of five channels at 0.25 degree."""
    heading("Orbits", "Period", "`grid`", "Seconds for each")
    for count, period in ((14, "all"), (420, "all"), (420, "1D")):
        words = "-d", "1,2,3b,4,5", "-r", "0.25deg", "--period", period
        result = bench.command("ours", "grid", *bench.files("orbits", count), *words)
        row(count, period, cost(result and medians([result])), f"{result['seconds'] / count:.2f}" if result else "")


def search(bench: Bench, orbits: int = 140) -> None:
    """find_passes on many GAC files."""
    heading("Work", "Cost", "Files a second")
    for label, job in (("`find_passes`", "find"), ("the same, ruled out by name", "find_by_name")):
        result = bench.compare(partial(bench.job, job=job, case="orbits", count=orbits), "ours")["ours"]
        row(label, cost(result), f"{orbits / result['seconds']:.0f}")


def places(bench: Bench) -> None:
    """Five channels at a site and in a box of 5 degrees, against a whole load of each file."""
    heading("GAC orbits", "Whole loads", "A site", "Share", "A box", "Share")
    for label, case, count in (("One that sees the place", "GAC KLM", 0), ("A day's 14", "orbits", 14)):
        results = bench.compare(partial(bench.job, "ours", case=case, count=count), "loads", "site", "region")
        whole = results.pop("loads")
        shares = [(cost(part), f"{100 * part['seconds'] / whole['seconds']:.0f} %") for part in results.values()]
        row(label, cost(whole), *shares[0], *shares[1])


def angles(bench: Bench) -> None:
    """Five channels, the positions and five angles, against pygac."""
    load(bench, "angles")


def parts(bench: Bench) -> None:
    """Less than a whole load, and the least that bare numpy needs."""
    heading("Work", *bench.cases)
    for label, who, job in (
        ("`Scene()`", "ours", "scene"),
        ("`info`", "ours", "info"),
        ("channel 4", "ours", "one"),
        ("a tenth of the lines", "ours", "tenth"),
        ("all", "ours", "load"),
        ("all, with `terrain`", "ours", "terrain"),
        ("all, on one thread", "ours", "thread"),
        ("all, by bare numpy", "numpy", "load"),
    ):
        row(label, *(cost(bench.compare(partial(bench.job, job=job, case=case), who)[who]) for case in bench.cases))


def streaming(bench: Bench) -> None:
    """Ever longer FRAC files to netCDF."""
    heading("FRAC lines", "To netCDF", "Peak of the whole process")
    for lines in (4550, 9100, 18_200, 36_400):
        result = bench.compare(partial(bench.job, job="netcdf", case="FRAC", count=lines), "ours")["ours"]
        row(lines, cost(result), f"{result['peak_mb']:.0f} MB")


if __name__ == "__main__":
    usual, further = (
        [load, png, merge, convert, grid, clear_sky, search, places, engine],
        [month, scale, angles, parts, streaming],
    )
    sections = {section.__name__: section for section in usual + further}
    listing = "\n".join(f"  {name:10} {section.__doc__}" for name, section in sections.items())
    parser = argparse.ArgumentParser(
        description=__doc__, epilog=f"sections:\n{listing}", formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("sections", nargs="*", help="by default the first nine")
    parser.add_argument("--before", type=Path, metavar="CHECKOUT", help="an earlier checkout to run side by side")
    parser.add_argument("--cases", nargs="+", choices=CASES, default=CASES[:-1], help="FRAC needs 24 GB for pygac")
    parser.add_argument("--without-pygac", action="store_true", help="leave out the slow runs of pygac")
    parser.add_argument("--repeat", type=int, default=5, help="the most runs of each measurement")
    default_folder = Path(tempfile.gettempdir(), "avhrr-benchmark")
    parser.add_argument(
        "--folder", type=Path, default=default_folder, help="keeps the files; search needs 8 GB, month 25"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(sections):
        parser.error(f"there is no section {', '.join(sorted(unknown))}; choose from {', '.join(sections)}")
    if arguments.before and not (arguments.before / "satpy_avhrr_pathfinder").is_dir():
        parser.error(f"{arguments.before} is not a checkout of this package")
    bench, started = Bench(arguments), time.perf_counter()
    for chosen in [sections[name] for name in arguments.sections] or usual:
        print(f"\n{chosen.__doc__}\n")
        chosen(bench)
    print(f"\nThat took {(time.perf_counter() - started) / 60:.1f} minutes.")
