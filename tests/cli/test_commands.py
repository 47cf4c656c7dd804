"""``info``, ``report`` and ``demo``."""

import csv
import re
import sys
from html.parser import HTMLParser

import numpy as np
import pytest
from PIL import Image
from support import KLM, recording, run, saved

from satpy_avhrr_pathfinder.simulation import Form, encode, write

pytestmark = pytest.mark.slow


def test_info_says_what_each_file_is(tmp_path, capsys):
    good = saved(tmp_path, encode(recording(platform="Metop-B", lines_3a=(0, 50)), Form(bits=16, archive_header=True)))
    assert run("info", saved(tmp_path, b"", "empty"), good) == 1
    printed = capsys.readouterr()
    for words in (
        "Metop-B (avhrr-3)",
        "GAC, 120 lines",
        "KLM, version 5, 16-bit",
        "3a (50 lines)",
        "2014-01-30 11:00:00",
    ):
        assert words in printed.out
    assert printed.err == f"avhrr-pathfinder: {tmp_path / 'empty'}: the file is empty. Fetch it again.\n"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.sources += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_report_of_one_file_keeps_its_name_as_text(tmp_path, capsys):
    name = "=1+1<script>$x^$.l1b"
    path = saved(tmp_path, encode(recording(**KLM, lines=2400, event_minute=10)), name)
    assert run("report", path, "-o", tmp_path / "out") == 0
    page = Page(tmp_path / "out" / "report.html")
    assert name in page.text
    assert "script" not in page.tags
    assert len(page.sources) == len(list((tmp_path / "out").glob("*.png"))) == 5
    assert all(source.startswith("data:image/png;base64,") for source in page.sources)
    [row] = csv.DictReader((tmp_path / "out" / "report.csv").read_text().splitlines())
    assert (row["file"], row["stray_light_events"]) == (f"'{name}", "1")
    assert float(row["space_count_1"]) == pytest.approx(39.1, abs=0.03)
    assert run("report", path, "-o", tmp_path / "out") == 1
    assert "--overwrite" in capsys.readouterr().err


def test_report_of_many_files_gives_the_drift(tmp_path):
    for year in range(4):
        settings = {"start": f"{1995 + year}-06-01", "dark_offset": 0.3 - 0.12 * year, "solar_noise": 0.4}
        write(recording(platform="NOAA-14", **settings), tmp_path)
    saved(tmp_path, encode(recording(**KLM).take(slice(3))), "three lines")
    saved(tmp_path, b"", "lost.l1b")
    assert run("report", tmp_path, "-o", tmp_path / "out") == 1
    text = Page(tmp_path / "out" / "report.html").text
    assert "5 of 6 files" in text
    assert float(re.search(r"1([-+][\d.]+) \N{PLUS-MINUS SIGN}", text)[1]) == pytest.approx(-0.12, abs=0.02)


def test_a_missing_extra_is_named(monkeypatch, capsys, tmp_path):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert run("report", "file", "-o", tmp_path) == 1
    assert re.search(r"pip install .*\[plot\]", capsys.readouterr().err)


def test_demo(tmp_path, capsys):
    assert run("demo", "-o", tmp_path) == 0
    printed = capsys.readouterr().out
    assert "simulated" in printed
    before, after = map(float, re.search(r"^4 .*?/ ([\d.]+) K.*/ ([\d.]+) K$", printed, re.MULTILINE).groups())
    assert before > 1
    assert after < 0.06
    for name in ("polar", "corrections"):
        assert np.asarray(Image.open(tmp_path / f"simulated-{name}.png")).std() > 30
