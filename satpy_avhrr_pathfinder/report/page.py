"""The report's page. It needs no other file, runs no script, and escapes whatever comes from an input."""

import base64
import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import Any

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
#: More would make a row too tall to take in at a glance. The file's own section has them all.
_MAX_CLAUSES = 3
_TITLE = "AVHRR calibration report"
_KEY = (
    "Solar contamination is sunlight on the internal calibration target (ICT). It disturbs the thermal channels, "
    "and the Pathfinder calibration removes that. "
    "Damage is what was repaired or masked in reading. Noise is listed where it exceeds the instrument's design goal "
    f"({NEDT_LIMIT_K} K at 300 K, or {SOLAR_NOISE_LIMIT_PERCENT:.2f} % of albedo) or comes from the scan motor. "
    "The checks are those of <code>avhrr-pathfinder check</code>."
)
_STYLE = """
body {font: 15px/1.45 system-ui, sans-serif; max-width: 1280px; margin: 2em auto; padding: 0 1em}
img {display: block; max-width: 100%}
summary {font-weight: bold; margin: .6em 0; cursor: pointer; overflow-wrap: anywhere}
details > div {scroll-margin-top: 3em}
table {border-collapse: collapse; margin: 1em 0}
th, td {border-bottom: 1px solid #ccc; padding: .25em .6em; text-align: left; vertical-align: top}
.overview {width: 100%; font-size: 13px}
.overview thead th {position: sticky; top: 0; background: white; box-shadow: 0 1px #555}
.name {overflow-wrap: anywhere; min-width: min(27em, 30vw)}
.when {white-space: nowrap}
.clear, .key {color: #666}
.unknown {color: #555; background: #eee; font-style: italic}
.found {background: #fbd5d0}
.found.sunlight {background: #ffefb0}
"""


@dataclass(frozen=True)
class Entry:
    """One input: its row of the leading table and its own section as HTML, or else why it has neither."""

    path: str
    platform: str = ""
    start: str = ""
    notes: Sequence[Note] = ()
    details: str = ""
    failure: str = ""


def as_text(value: Any) -> str:
    """Return a time to the second, a number to three decimals, and nothing for NaN."""
    if isinstance(value, np.datetime64):
        return np.datetime_as_string(value, "s")
    if isinstance(value, float | np.floating):
        return f"{value:.3f}" if np.isfinite(value) else ""
    return printable(value)


def page(entries: Sequence[Entry], trend_sections: Sequence[str]) -> str:
    """Return the whole page: the leading table, each platform's trends, and a section for each file."""
    names, is_alone = _distinct_names([entry.path for entry in entries]), len(entries) == 1
    rows, sections = [], []
    for number, (entry, name) in enumerate(zip(entries, names, strict=True), start=1):
        shown = _html(name)
        rows.append(
            _overview_row(entry, shown if is_alone or entry.failure else f'<a href="#file-{number}">{shown}</a>')
        )
        if not entry.failure:  # a browser unfolds a section when a link leads to something inside it
            tag = "<details open>" if is_alone else "<details>"
            sections.append(f'{tag}<summary>{shown}</summary><div id="file-{number}">{entry.details}</div></details>')
    heading = _heading(["File", "Platform", "Start (UTC)", *_BY_SUBJECT.values()])
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">',
        f"<title>{_TITLE}</title><style>{_STYLE}</style><h1>{_TITLE}</h1>",
        f"<p>{len(sections)} of {counted(len(entries), 'file')} read by satpy-avhrr-pathfinder {__version__}. "
        f"{_tally(entries)}</p>",
        f'<table class="overview"><thead>{heading}</thead>',
        *rows,
        f'</table><p class="key">{_KEY}</p>',
        *trend_sections,
        "<h2>Files</h2>",
        *sections,
        "</html>",
    ]
    return "\n".join(parts)


def _distinct_names(paths: Sequence[str]) -> list[str]:
    """Return each file's name, or its whole path where two share a name, as all of ESA's do."""
    names = [os.path.basename(os.path.abspath(path)) for path in paths]
    uses = Counter(names)
    return [name if uses[name] == 1 else path for name, path in zip(names, paths, strict=True)]


def _tally(entries: Sequence[Entry]) -> str:
    found = Counter(
        name for entry in entries for name in {note.subject for note in entry.notes if note.code is not Code.SKIPPED}
    )
    parts = [f"{heading.lower()} in {found[name]}" for name, heading in _BY_SUBJECT.items() if found[name]]
    return f"Found: {', '.join(parts)}." if parts else ""


def _overview_row(entry: Entry, name_html: str) -> str:
    if entry.failure:
        cells = f'<td class="found" colspan="{2 + len(_BY_SUBJECT)}">Not read: {_html(entry.failure)}</td>'
    else:
        cells = f'<td class="when">{_html(entry.platform)}</td><td class="when">{entry.start.replace("T", " ")}</td>'
        cells += "".join(_overview_cell(subject, about(entry.notes, subject)) for subject in _BY_SUBJECT)
    return f'<tr><td class="name">{name_html}</td>{cells}</tr>'


def _overview_cell(subject: str, notes: Sequence[Note]) -> str:
    clauses = [note.text for note in notes]
    if len(clauses) > _MAX_CLAUSES:
        clauses[_MAX_CLAUSES - 1 :] = [f"and {len(clauses) - _MAX_CLAUSES + 1} more"]
    if not notes:
        return '<td class="clear">none</td>'
    text = _html("; ".join(clauses))
    if with_code(notes, Code.SKIPPED):
        return f'<td class="unknown">unknown: {text}</td>'
    return f'<td class="found {subject}">{text}</td>'


def file_details(health: xr.Dataset, checks: Sequence[Note], plots: Sequence[Path], embed: bool) -> str:
    """Return one file's tables, and its plots or, unless they are embedded, their names."""
    start, end = map(as_text, health["acq_time"].values[[0, -1]])
    facts = {
        "Platform and time": f"{health.attrs['platform_name']}, {start} to {end} UTC",
        "Gain smoothing": health.attrs["gain_smoothing_method"],
        "Thermal channels, on the ICT": health.attrs["planck_consistency"],
        "Repaired or masked": health.attrs["pathfinder_repairs"] or "nothing",
    }
    parts = [
        _table((), facts.items()),
        _table(("Check", "Verdict", "Finding"), [(check.subject, check.code, check.text) for check in checks]),
        _table_of(health, {"channel": "Channel", **BY_CHANNEL}),
        _table_of(health, _BY_EVENT) if health.sizes["event"] else "<p>No solar contamination was found.</p>",
        *(map(_image, plots) if embed else [f"<p>Plots: {_html(', '.join(plot.name for plot in plots))}</p>"]),
    ]
    return "\n".join(parts)


def trend_section(title: str, trends: Mapping[str, xr.Dataset], refusals: Mapping[str, str], plot: Path) -> str:
    """Return each channel's drift and steps, or the reason that it has no trend, and their plot."""
    rows = []
    for reason in dict.fromkeys(refusals.values()):
        rows.append((", ".join(channel for channel in refusals if refusals[channel] == reason), reason, ""))
    for channel, trend in trends.items():
        steps = zip(trend["step_size"].values, np.datetime_as_string(trend["step_time"].values, "D"), strict=True)
        rows.append((channel, _drift(trend), ", ".join(f"{size:+.2f} by {day}" for size, day in steps) or "none"))
    table = _table(("Channel", "Drift (counts a year)", "Steps (counts)"), sorted(rows))
    return f"<h2>{_html(title)}</h2>{table}{_image(plot)}"


def _drift(trend: xr.Dataset) -> str:
    drift, error = float(trend["drift"]), float(trend["drift_error"])
    if np.isnan(error):
        return f"{drift:+.3f}, with too few dates to tell its error"
    return f"{drift:+.3f} \N{PLUS-MINUS SIGN} {max(error, 0.001):.3f}"  # rounding must not make it seem exact


def _html(value: Any) -> str:
    return escape(as_text(value))


def _heading(names: Iterable[str]) -> str:
    return f"<tr>{''.join(f'<th>{_html(name)}</th>' for name in names)}</tr>"


def _table(heading: Iterable[str], rows: Iterable[Sequence[Any]]) -> str:
    lines = ["".join(f"<td>{_html(value) or '&ndash;'}</td>" for value in row) for row in rows]
    return f"<table>{_heading(heading) if heading else ''}{''.join(f'<tr>{line}</tr>' for line in lines)}</table>"


def _table_of(health: xr.Dataset, headings: Mapping[str, str]) -> str:
    return _table(headings.values(), zip(*(health[name].values for name in headings), strict=True))


def _image(path: Path) -> str:
    return f'<img alt="{escape(path.stem)}" src="data:image/png;base64,{base64.b64encode(path.read_bytes()).decode()}">'
