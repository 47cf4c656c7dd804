"""The table with which ``avhrr-pathfinder report`` leads."""

import csv
import resource
import signal
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from PIL import Image
from support import KLM, POD, recording, saved

from satpy_avhrr_pathfinder.cli.main import main
from satpy_avhrr_pathfinder.notes import Code, about
from satpy_avhrr_pathfinder.report.findings import SUBJECTS, findings
from satpy_avhrr_pathfinder.report.plots import trend_figure
from satpy_avhrr_pathfinder.simulation import encode
from satpy_avhrr_pathfinder.swath.granule import open_granule
from satpy_avhrr_pathfinder.swath.options import check_options
from satpy_avhrr_pathfinder.validation import space_count_trend
from satpy_avhrr_pathfinder.validation.health import instrument_state


class FirstTable(HTMLParser):
    """A page's first table, each cell as its classes and its text; and all of the page's links and their targets."""

    def __init__(self, path):
        super().__init__()
        self.rows, self.links, self.targets, self.tags, self.is_over = [], [], [], [], False
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        attributes = dict(attrs)
        self.tags.append(tag)
        self.links += [attributes["href"]] if "href" in attributes else []
        self.targets += [f"#{attributes['id']}"] if "id" in attributes else []
        if tag == "tr" and not self.is_over:
            self.rows.append([])
        if tag in ("th", "td") and not self.is_over:
            self.rows[-1].append({"classes": attributes.get("class", "").split(), "text": ""})

    def handle_endtag(self, tag):
        self.is_over |= tag == "table"

    def handle_data(self, data):
        if self.rows and not self.is_over:
            self.rows[-1][-1]["text"] += data.strip()


def findings_of(path, **options):
    granule = open_granule(path, check_options(options))
    notes = findings(granule, instrument_state(granule))
    return {subject: about(notes, subject) for subject in SUBJECTS}


@pytest.fixture
def bare_plots(monkeypatch):
    """Drawing takes most of a report's time, so each file gets one empty figure, and so does a trend."""
    monkeypatch.setattr("satpy_avhrr_pathfinder.report.build.orbit_figures", lambda _: {"gain": Figure((1, 1))})
    monkeypatch.setattr("satpy_avhrr_pathfinder.report.build.trend_figure", lambda *_: Figure((1, 1)))


def codes(notes):
    return [note.code for note in notes]


@pytest.mark.slow
def test_each_file_stands_out_in_its_own_column_only(tmp_path, bare_plots):
    wrong_sun = recording(**KLM)
    wrong_sun.solar_zenith_deg[:] += 10
    files = {
        "sound": encode(recording(**POD)),
        "sunlit": encode(recording(**KLM, lines=2400, event_minute=10)),
        "cut": encode(recording(**KLM))[:-100],
        "noisy": encode(recording(**KLM, noise=1.6)),
        "<b>sun": encode(wrong_sun),
        "junk": b"<html>",
    }
    paths = [str(saved(tmp_path, data, name)) for name, data in files.items()]
    assert main(["report", *paths, "-o", str(tmp_path / "out")]) == 1

    page = FirstTable(tmp_path / "out" / "report.html")
    assert page.tags.index("table") < min(page.tags.index(tag) for tag in ("img", "details"))
    heading, *rows = page.rows
    marked = {
        row[0]["text"]: {heading[i]["text"]: cell["text"] for i, cell in enumerate(row) if "found" in cell["classes"]}
        for row in rows
    }
    assert list(marked) == list(files)
    assert marked["sound"] == {}
    for name, column, words in (
        ("sunlit", "Solar contamination", "1 event"),
        ("cut", "Damage", "cut off"),
        ("noisy", "Noise", "channel 4: 0.1"),
    ):
        assert list(marked[name]) == [column]
        assert words in marked[name][column]
    assert marked["<b>sun"]["Failed checks"] == "solar zenith"
    assert rows[-1][1]["text"].startswith("Not read: this is an HTML")
    assert "b" not in page.tags  # the file's name stays text in its own section too
    assert page.links == page.targets
    assert len(set(page.links)) == 5

    sheet = list(csv.DictReader((tmp_path / "out" / "report.csv").read_text().splitlines()))
    assert [row["failed_checks"] for row in sheet] == ["", "", "", "", "solar zenith"]


@pytest.mark.slow
def test_every_plot_shows_something(tmp_path):
    path = saved(tmp_path, encode(recording(**KLM, lines=2400, event_minute=10)))
    assert main(["report", str(path), "-o", str(tmp_path / "out")]) == 0
    plots = list((tmp_path / "out").glob("*.png"))
    assert len(plots) == (tmp_path / "out" / "report.html").read_text(encoding="utf-8").count("<img") == 5
    counts = xr.DataArray([40.0, 40.1, 40.1, 40.3], {"time": pd.date_range("2010", periods=4, freq="30D")})
    series = xr.Dataset({"space_count": counts, "space_noise": counts / 100, "space_count_method": "fit"})
    trend_figure(series.expand_dims(channel=["1"]), {"1": space_count_trend(counts)}).savefig(tmp_path / "trend.png")
    for plot in (*plots, tmp_path / "trend.png"):
        assert (np.ptp(np.asarray(Image.open(plot).convert("RGB")), axis=2) > 50).sum() > 20, plot.name  # in colour


@pytest.mark.slow
def test_what_cannot_be_judged_is_not_called_clear(tmp_path):
    short = findings_of(saved(tmp_path, encode(recording(**KLM).take(slice(3)))))
    assert codes(short["sunlight"]) == codes(short["noise"]) == [Code.SKIPPED]
    sunlit = saved(tmp_path, encode(recording(**KLM, lines=2400, event_minute=10)), "sunlit")
    assert codes(findings_of(sunlit, gain_cutoff_minutes=0)["sunlight"]) == [Code.SKIPPED]
    for minutes, expected in ((1, [Code.SKIPPED]), (10, [])):
        path = saved(tmp_path, encode(recording(**KLM, lines=120 * minutes)), f"{minutes} minutes")
        assert codes(findings_of(path)["sunlight"]) == expected


@pytest.mark.slow
def test_noise_of_a_solar_channel_and_of_the_scan_motor(tmp_path):
    noise = findings_of(saved(tmp_path, encode(recording(**POD, solar_noise=1.8)), "solar"))["noise"]
    assert [note.text.partition(":")[0] for note in noise] == ["channel 1", "channel 2"]
    assert noise[0].size == pytest.approx(1.8 * 0.13, rel=0.15)  # about 0.13 % a count

    simulated = recording(platform="NOAA-16", start="2004-04-01")
    assert findings_of(saved(tmp_path, encode(simulated), "sound"))["noise"] == []
    simulated.counts[40:60, 300:] = np.random.default_rng(0).integers(100, 800, (20, 109, 5))
    [note] = findings_of(saved(tmp_path, encode(simulated), "motor"))["noise"]
    assert note.text == "scan motor on 22 lines"


@pytest.mark.slow
def test_no_drift_seems_exact(tmp_path, bare_plots):
    def drifts(*starts):
        folder = tmp_path / starts[-1][:10]
        for start in starts:
            saved(folder, encode(recording(**KLM, lines=30, start=start)), start.replace(":", ""))
        assert main(["report", str(folder), "-o", str(folder / "out")]) == 0
        return (folder / "out" / "report.html").read_text(encoding="utf-8")

    page = drifts("2010-01-01T23:00", "2010-01-02T00:40", "2010-06-01T10:00", "2010-06-01T11:40")
    assert "too few dates" in page
    assert "\N{PLUS-MINUS SIGN}" not in page
    page = drifts("2010-01-01", "2010-03-01", "2010-05-01", "2010-07-01")  # of one seed, so the counts are all the same
    assert "\N{PLUS-MINUS SIGN} 0.001" in page
    assert "\N{PLUS-MINUS SIGN} 0.000" not in page


@pytest.mark.slow
@pytest.mark.parametrize("room_bytes", [100, 2500], ids=["for no plot", "for no page"])
def test_a_full_disk_replaces_nothing_good(room_bytes, tmp_path, bare_plots, capsys):
    path, output = saved(tmp_path, encode(recording(**KLM, lines=30))), tmp_path / "out"
    arguments = ["report", str(path), "-o", str(output), "--overwrite"]
    assert main(arguments) == 0
    before = {file.name: file.read_bytes() for file in output.iterdir()}
    limits, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room_bytes, limits[1]))
    try:
        status = main(arguments)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert status == 1
    assert f"could not write to {output}" in capsys.readouterr().err
    assert {file.name: file.read_bytes() for file in output.iterdir()} == before


@pytest.mark.slow
def test_a_plot_that_cannot_be_written_is_not_blamed_on_its_file(tmp_path, bare_plots):
    paths = [str(saved(tmp_path, encode(recording(**KLM, lines=30)), name)) for name in "ab"]
    (tmp_path / "out" / "2_b_gain.png").mkdir(parents=True)
    assert main(["report", *paths, "-o", str(tmp_path / "out"), "--overwrite"]) == 1
    assert not (tmp_path / "out" / "report.html").exists()


def test_the_real_tiros_n_file_is_cut_off_and_noisy_in_channel_3(tiros_n):
    found = findings_of(tiros_n)
    assert "cut off" in found["damage"][0].text
    assert found["noise"][0].text.startswith("channel 3: 2.")
