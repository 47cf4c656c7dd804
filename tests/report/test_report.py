"""The table with which ``avhrr-pathfinder report`` leads."""

import csv
from html.parser import HTMLParser

import numpy as np
import pytest
from support import KLM, POD, recording, saved

from satpy_avhrr_pathfinder.cli.main import main
from satpy_avhrr_pathfinder.report.findings import State, findings
from satpy_avhrr_pathfinder.simulation import encode
from satpy_avhrr_pathfinder.swath.granule import open_granule
from satpy_avhrr_pathfinder.swath.options import check_options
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
    return findings(granule, instrument_state(granule))


def test_each_file_stands_out_in_its_own_column_only(tmp_path):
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
        ("sunlit", "Sunlight", "1 event"),
        ("cut", "Damage", "cut off"),
        ("noisy", "Noise", "channel 4: 0.1"),
    ):
        assert list(marked[name]) == [column]
        assert words in marked[name][column]
    assert marked["<b>sun"]["Failed checks"] == "solar zenith"
    assert rows[-1][1]["text"].startswith("Not read: this is an HTML")
    assert page.links == page.targets
    assert len(set(page.links)) == 5

    sheet = list(csv.DictReader((tmp_path / "out" / "report.csv").read_text().splitlines()))
    assert [row["failed_checks"] for row in sheet] == ["", "", "", "", "solar zenith"]


def test_what_cannot_be_judged_is_not_called_clear(tmp_path):
    short = findings_of(saved(tmp_path, encode(recording(**KLM).take(slice(3)))))
    assert short["sunlight"].state is short["noise"].state is State.UNKNOWN
    sunlit = saved(tmp_path, encode(recording(**KLM, lines=2400, event_minute=10)), "sunlit")
    assert findings_of(sunlit, gain_cutoff_minutes=0)["sunlight"].state is State.UNKNOWN
    for minutes, state in ((1, State.UNKNOWN), (10, State.CLEAR)):
        path = saved(tmp_path, encode(recording(**KLM, lines=120 * minutes)), f"{minutes} minutes")
        assert findings_of(path)["sunlight"].state is state


def test_noise_of_a_solar_channel_and_of_the_scan_motor(tmp_path):
    noise = findings_of(saved(tmp_path, encode(recording(**POD, solar_noise=1.8)), "solar"))["noise"]
    assert [clause.partition(":")[0] for clause in noise.clauses] == ["channel 1", "channel 2"]
    assert float(noise.clauses[0].split()[2]) == pytest.approx(1.8 * 0.13, rel=0.15)  # about 0.13 % a count

    simulated = recording(platform="NOAA-16", start="2004-04-01")
    assert findings_of(saved(tmp_path, encode(simulated), "sound"))["noise"].state is State.CLEAR
    simulated.counts[40:60, 300:] = np.random.default_rng(0).integers(100, 800, (20, 109, 5))
    assert findings_of(saved(tmp_path, encode(simulated), "motor"))["noise"].clauses == ("scan motor on 22 lines",)


def test_the_real_tiros_n_file_is_cut_off_and_noisy_in_channel_3(tiros_n):
    found = findings_of(tiros_n)
    assert "cut off" in found["damage"].clauses[0]
    assert found["noise"].clauses[0].startswith("channel 3: 2.")
