"""The diagnostics of files as PNG plots, one self-contained page and a table for spreadsheets."""

import csv
import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from ..archive.sites import never_a_formula
from ..errors import NotEnoughDataError, WriteError, import_extra
from ..messages import describe
from ..notes import COMPARISONS, Code, Note, about, with_code
from ..paths import check_free, drafted, label, writing
from ..swath.granule import open_granule
from ..swath.options import check_options
from ..validation.health import instrument_state
from ..validation.trends import space_count_trend
from . import page as report_page
from .findings import SUBJECTS, findings
from .page import as_text
from .plots import orbit_figures, trend_figure

#: More files' plots would make the page too large for a browser.
_MAX_EMBEDDED = 30
#: The spreadsheet has columns for all of them, so that the tables of different instruments can be joined.
_ALL_CHANNELS = ["1", "2", "3", "3a", "3b", "4", "5"]


class Report:
    """Collect the diagnostics of files. Call ``add`` for each file, and then ``write``.

    Parameters
    ----------
    folder : Path
        Where the plots, ``report.html`` and ``report.csv`` go.
    expected : int
        The number of files that will be added.
    options : mapping
        The reader's options.
    overwrite : bool
        Whether to replace an earlier report. Otherwise one that is there raises ``FileExistsError``.
    """

    def __init__(self, folder: Path, expected: int, options: Mapping[str, Any], overwrite: bool = False) -> None:
        import_extra("matplotlib", "plot")
        for name in ("report.html", "report.csv"):
            check_free(folder / name, overwrite)
        self.folder, self.expected, self.options, self.overwrite = folder, expected, check_options(options), overwrite
        #: The spreadsheet's rows, one for each file that could be read.
        self.rows: list[dict[str, Any]] = []
        self._entries: list[report_page.ReportEntry] = []
        self._space_counts: dict[str, list[xr.Dataset]] = defaultdict(list)
        self._write_error: WriteError | None = None

    def add(self, path: str) -> None:
        """Examine a file and save its plots. If that fails, the page lists the reason and the error is raised."""
        if self._write_error:
            return
        try:
            self._entries.append(self._examine(path))
        except WriteError as error:  # the file is not at fault, so no page that blames it may replace a good one
            self._write_error = error
            raise
        except Exception as error:
            self._entries.append(report_page.ReportEntry(str(path), failure=describe(error).removeprefix(f"{path}: ")))
            raise

    def write(self) -> list[Path]:
        """Write the page and the spreadsheet, and return their paths. Neither is put in place unless both are whole."""
        if self._write_error:
            raise WriteError("the report was not written, since its plots could not be")
        page, sheet = self.folder / "report.html", self.folder / "report.csv"
        trends = [self._trend(platform, items) for platform, items in self._space_counts.items() if len(items) > 1]
        text = report_page.page(self._entries, trends)
        with drafted(page, self.overwrite) as page_draft, drafted(sheet, self.overwrite) as draft, writing(self.folder):
            page_draft.write_text(text, "utf-8")
            with draft.open("w", newline="", encoding="utf-8") as file:
                writer = csv.DictWriter(file, list(self.rows[0]))
                writer.writeheader()
                writer.writerows({key: _cell(value) for key, value in row.items()} for row in self.rows)
        return [page, sheet]

    def _examine(self, path: str) -> report_page.ReportEntry:
        granule = open_granule(path, self.options)
        granule.warn()
        health = instrument_state(granule)
        found = findings(granule, health)
        number = len(self.rows) + 1
        stem = f"{number:0{len(str(self.expected))}d}_{label(path)}"
        plots = [self._save(figure, f"{stem}_{name}") for name, figure in orbit_figures(health).items()]
        checks = with_code(granule.notes, *COMPARISONS)
        details = report_page.file_details(health, checks, plots, embed=number <= _MAX_EMBEDDED)

        platform, times = health.attrs["platform_name"], health["acq_time"].values
        summary = health[["space_count", "space_noise", "space_count_method"]]
        self._space_counts[platform].append(summary.expand_dims(time=times[:1]))
        self.rows.append(_row(str(path), health, found))
        return report_page.ReportEntry(str(path), platform, as_text(times[0]), found, details)

    def _trend(self, platform: str, files: list[xr.Dataset]) -> str:
        series = xr.concat(files, "time").sortby("time")
        trends, refusals = {}, {}
        for channel in series["channel"].values:
            try:
                trends[channel] = space_count_trend(series["space_count"].sel(channel=channel))
            except NotEnoughDataError as error:
                refusals[channel] = str(error)
        plot = self._save(trend_figure(series, trends), f"{platform}_space_count_trend")
        return report_page.trend_section(f"{platform}: space count in {len(files)} files", trends, refusals, plot)

    def _save(self, figure: Any, name: str) -> Path:
        path = self.folder / f"{name}.png"
        with drafted(path, self.overwrite) as draft, writing(self.folder):
            figure.savefig(draft)
        return path


def _row(path: str, health: xr.Dataset, found: Sequence[Note]) -> dict[str, Any]:
    row = {
        "file": os.path.basename(path),
        "folder": os.path.dirname(path),
        "platform": health.attrs["platform_name"],
        "start_time": health["acq_time"].values[0],
        "end_time": health["acq_time"].values[-1],
        "lines": health.sizes["y"],
        "ict_temperature_k": float(health["ict_temperature"].mean()),
        "largest_delta_t_k": float(abs(health["ict_temperature_correction"]).max()),
        "stray_light_events": health.sizes["event"],
        "planck_consistency": health.attrs["planck_consistency"],
        "repairs": health.attrs["pathfinder_repairs"],
    }
    every = health[list(report_page.BY_CHANNEL)].reindex(channel=_ALL_CHANNELS)
    for channel in _ALL_CHANNELS:
        row |= {f"{name}_{channel}": every[name].sel(channel=channel).item() for name in report_page.BY_CHANNEL}
    for subject in SUBJECTS:
        notes = about(found, subject)
        row[subject] = "unknown" if with_code(notes, Code.SKIPPED) else "; ".join(note.text for note in notes)
    return row


def _cell(value: Any) -> str:
    return never_a_formula(as_text(value)) if isinstance(value, str) else as_text(value)
