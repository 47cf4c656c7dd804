"""Fill in the report's page from the template page.html. The page needs no other file and runs no script."""

import base64
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import xarray as xr

from ..messages import printable
from ..notes import Code, Note, about, with_code
from ..version import __version__
from .findings import CHECKS, CONTAMINATION, DAMAGE, NEDT_LIMIT_K, NOISE, SOLAR_NOISE_LIMIT_PERCENT, counted

#: The variables of ``diagnose`` that have one value for each channel, with their headings.
BY_CHANNEL = {
    "space_count": "Space count",
    "space_noise": "Noise (counts)",
    "space_count_method": "Method",
    "nedt": "NEdT (K)",
    "striping_index": "Striping index",
    "slope_ratio": "Slope over file's",
}
_BY_EVENT = {
    "event_start": "Contamination from",
    "event_time": "Peak",
    "event_end": "To",
    "event_latitude": "Latitude",
    "event_correction": "Delta T (K)",
}
_BY_SUBJECT = {CONTAMINATION: "Solar contamination", DAMAGE: "Damage", NOISE: "Noise", CHECKS: "Failed checks"}
#: A cell of the leading table shows at most so many findings. The file's own section has them all.
_MAX_CLAUSES = 3


@dataclass(frozen=True)
class ReportEntry:
    """What the page says of one input file: its findings and its own section, or why it could not be read."""

    path: str
    platform: str = ""
    start: str = ""
    notes: Sequence[Note] = ()
    details: str = ""
    failure: str = ""

    def cell(self, subject: str) -> tuple[str, str]:
        """Return the CSS classes and the text of this file's cell in one column of the leading table."""
        if not (notes := about(self.notes, subject)):
            return "clear", "none"
        clauses = [note.text for note in notes]
        if len(clauses) > _MAX_CLAUSES:
            clauses[_MAX_CLAUSES - 1 :] = [f"and {len(clauses) - _MAX_CLAUSES + 1} more"]
        text = "; ".join(clauses)
        return ("unknown", f"unknown: {text}") if with_code(notes, Code.SKIPPED) else (f"found {subject}", text)


def as_text(value: Any) -> str:
    """Return a time to the second, a number to three decimals, and nothing for NaN."""
    if isinstance(value, np.datetime64):
        return np.datetime_as_string(value, "s")
    if isinstance(value, float | np.floating):
        return f"{value:.3f}" if np.isfinite(value) else ""
    return printable(value)


@cache
def _macros() -> Any:
    """Return the macros of page.html. What they return is marked as HTML, so that it is not escaped a second time."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"as_text": as_text, "base64": lambda path: base64.b64encode(path.read_bytes()).decode()}
    environment.globals["rows_of"] = lambda health, names: zip(*(health[name].values for name in names), strict=True)
    return environment.get_template("page.html").module


def page(entries: Sequence[ReportEntry], trend_sections: Sequence[str]) -> str:
    """Return the whole page: the leading table, each platform's trends, and a section for each file."""
    files = list(zip(_distinct_names([entry.path for entry in entries]), entries, strict=True))
    read = sum(not entry.failure for entry in entries)
    summary = (
        f"{read} of {counted(len(entries), 'file')} read by satpy-avhrr-pathfinder {__version__}. {_tally(entries)}"
    )
    return _macros().page(files, _BY_SUBJECT, summary, trend_sections, NEDT_LIMIT_K, SOLAR_NOISE_LIMIT_PERCENT)


def _distinct_names(paths: Sequence[str]) -> list[str]:
    """Return each file's name, or its whole path where two share a name, as all of ESA's do."""
    names = [os.path.basename(os.path.abspath(path)) for path in paths]
    uses = Counter(names)
    return [name if uses[name] == 1 else path for name, path in zip(names, paths, strict=True)]


def _tally(entries: Sequence[ReportEntry]) -> str:
    found = Counter(
        name for entry in entries for name in {note.subject for note in entry.notes if note.code is not Code.SKIPPED}
    )
    parts = [f"{heading.lower()} in {found[name]}" for name, heading in _BY_SUBJECT.items() if found[name]]
    return f"Found: {', '.join(parts)}." if parts else ""


def file_details(health: xr.Dataset, checks: Sequence[Note], plots: Sequence[Path], embed: bool) -> str:
    """Return one file's tables, and its plots or, unless they are embedded, their names."""
    start, end = map(as_text, health["acq_time"].values[[0, -1]])
    facts = {
        "Platform and time": f"{health.attrs['platform_name']}, {start} to {end} UTC",
        "Gain smoothing": health.attrs["gain_smoothing_method"],
        "Thermal channels, on the ICT": health.attrs["planck_consistency"],
        "Repaired or masked": health.attrs["pathfinder_repairs"] or "nothing",
    }
    verdicts = [(check.subject, check.code, check.text) for check in checks]
    return _macros().file_details(
        facts, verdicts, health, {"channel": "Channel", **BY_CHANNEL}, _BY_EVENT, plots, embed
    )


def trend_section(title: str, trends: Mapping[str, xr.Dataset], refusals: Mapping[str, str], plot: Path) -> str:
    """Return each channel's drift and steps, or the reason that it has no trend, and their plot."""
    rows = []
    for reason in dict.fromkeys(refusals.values()):
        rows.append((", ".join(channel for channel in refusals if refusals[channel] == reason), reason, ""))
    for channel, trend in trends.items():
        steps = zip(trend["step_size"].values, np.datetime_as_string(trend["step_time"].values, "D"), strict=True)
        rows.append((channel, _drift(trend), ", ".join(f"{size:+.2f} by {day}" for size, day in steps) or "none"))
    return _macros().trend_section(title, sorted(rows), plot)


def _drift(trend: xr.Dataset) -> str:
    drift, error = float(trend["drift"]), float(trend["drift_error"])
    if np.isnan(error):
        return f"{drift:+.3f}, with too few dates to tell its error"
    return f"{drift:+.3f} \N{PLUS-MINUS SIGN} {max(error, 0.001):.3f}"  # rounding must not make it seem exact
