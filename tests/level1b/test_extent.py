"""What is missing as a matter of routine gives no warning, and what is missing by accident does."""

import numpy as np
import pytest
from support import KLM, POD, assert_true, both_families, flagged, load, load_damaged, patched, recording, saved

from satpy_avhrr_pathfinder import Level1bError
from satpy_avhrr_pathfinder.level1b.file import open_level1b
from satpy_avhrr_pathfinder.notes import Code, as_text, with_code
from satpy_avhrr_pathfinder.simulation import Form, encode, write

UNUSABLE = {"POD": 1 << 31 | 1 << 27 | 1 << 26, "KLM": 1 << 31 | 1 << 28 | 1 << 27}


def make_unusable(simulated, lines, blank=()):
    simulated.quality[lines] = UNUSABLE[simulated.platform.family]
    for field in blank:
        getattr(simulated, field)[lines] = 0


@pytest.mark.slow
@both_families
@pytest.mark.parametrize(
    "blank",
    [(), ("anchors_deg", "thermal", "solar"), ("anchors_deg", "thermal", "telemetry", "counts", "number", "time")],
    ids=["marked", "not processed", "empty"],
)
def test_unusable_lines_at_the_ends_are_routine(family, blank, tmp_path):
    simulated = recording(**family)
    header = encode(simulated)[: 6440 if family is POD else 4608]
    make_unusable(simulated, np.r_[:15, 105:120], blank)
    path = saved(tmp_path, header + encode(simulated)[len(header) :])
    data = load(path, strip_invalid_coords=False)
    assert flagged(data, "do_not_use") == np.r_[:15, 105:120].tolist()
    assert_true(data, simulated.truth, slice(15, 105))
    assert load(path, ["4"])["4"].sizes["y"] == 90


@both_families
@pytest.mark.parametrize("lines", [np.s_[:70], np.s_[50:53]], ids=["long end", "middle"])
def test_other_unusable_lines_are_damage(family, lines, tmp_path):
    simulated = recording(**family)
    make_unusable(simulated, lines)
    assert "do_not_use" in load_damaged(write(simulated, tmp_path))["4"].attrs["pathfinder_repairs"]


def extract(whole, lines, selection=None, times_kept=True):
    """Return some lines behind the header of the whole orbit. ``selection`` is as in POD guide, table 2.1.1-1."""
    pod, form = whole.platform.family == "POD", Form(archive_header=selection is not None)
    archive_bytes = (122 if pod else 512) * form.archive_header
    data = encode(whole.take(lines), form)
    if times_kept:
        data = patched(data, archive_bytes, encode(whole)[:200])
    data = patched(data, archive_bytes + (8 if pod else 128), len(whole.time).to_bytes(2))
    return data if selection is None else patched(data, 74, selection)


BY_TIME, BY_AREA = b"SALLALLALL ALL 1101001", b"S+10+30-020+040ALALALL"


@both_families
@pytest.mark.parametrize(
    ("lines", "selection", "times_kept"),
    [
        (np.s_[200:321], None, True),
        (np.s_[200:320], None, False),
        (np.s_[480:600], None, True),
        (np.s_[:121], BY_TIME, True),
        (np.r_[:60, 500:560], BY_AREA, True),
    ],
    ids=["middle", "own times", "end", "start by time", "area seen twice"],
)
def test_an_extract_whose_header_keeps_the_orbits_count(family, lines, selection, times_kept, tmp_path):
    whole = recording(**family, lines=600)
    data = load(saved(tmp_path, extract(whole, lines, selection, times_kept)))
    assert_true(data, whole.take(lines).truth)


@both_families
def test_a_file_that_ends_early_between_two_records_is_no_extract(family, tmp_path):
    data = load_damaged(saved(tmp_path, extract(recording(**family, lines=600), np.s_[:120])))
    assert "announces 600 lines but the file has 120" in data["4"].attrs["pathfinder_repairs"]


@both_families
def test_a_cut_off_extract_is_damage(family, tmp_path):
    data = extract(recording(**family, lines=600), np.s_[200:320], BY_TIME)
    assert "cut off" in load_damaged(saved(tmp_path, data[:-5000]))["4"].attrs["pathfinder_repairs"]


def losses(folder, data):
    return as_text(with_code(open_level1b(saved(folder, data)).notes, Code.DAMAGE))


@pytest.mark.parametrize(
    ("settings", "lines"), [(KLM, 20), (POD | {"kind": "LAC"}, 20), (POD, 21)], ids=["KLM", "POD LAC", "POD GAC, odd"]
)
def test_only_the_second_half_of_a_pod_gac_block_is_taken_for_a_filler(settings, lines, tmp_path):
    data = encode(recording(**settings, lines=lines))[: -3220 if lines % 2 else None]
    data = patched(data, 128 if settings is KLM else 8, (lines - 1).to_bytes(2))
    assert len(open_level1b(saved(tmp_path, data)).lines) == lines


@pytest.mark.parametrize(("undated", "spare"), [(19, 100), (18, 0)], ids=["cut inside a record", "last but one"])
def test_a_wrong_time_at_the_end_of_a_cut_file_does_not_make_a_filler(undated, spare, tmp_path):
    data = patched(encode(recording(**POD))[: 22 * 3220 + spare], (undated + 2) * 3220 + 2, bytes(2))
    assert len(open_level1b(saved(tmp_path, data)).lines) == 20


def test_a_file_that_is_unusable_throughout_is_damaged(tmp_path):
    simulated = recording(**KLM, lines=20)
    make_unusable(simulated, np.s_[:])
    assert not open_level1b(write(simulated, tmp_path)).lines.routine.any()


def test_too_many_records_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("satpy_avhrr_pathfinder.level1b.repair.extent.MAX_LINES", 19)
    with pytest.raises(Level1bError, match="20 records, over the limit of 19"):
        open_level1b(write(recording(**KLM, lines=20), tmp_path))


@pytest.mark.parametrize(
    ("lines", "announced"), [(np.s_[:120], 115), (np.s_[200:320], 200)], ids=["too few", "not the orbit's"]
)
def test_an_extract_with_a_count_that_is_neither_its_own_nor_the_orbits(lines, announced, tmp_path):
    data = patched(extract(recording(**KLM, lines=600), lines, BY_TIME), 512 + 128, announced.to_bytes(2))
    assert f"announces {announced} lines" in losses(tmp_path, data)


def test_a_cut_file_is_no_extract_for_a_header_without_a_time_or_for_high_numbers(tmp_path):
    simulated = recording(**KLM, lines=600)
    assert "announces 600" in losses(tmp_path, patched(extract(simulated, np.s_[:120]), 84, bytes(2)))
    simulated.number += 30
    assert "announces 600" in losses(tmp_path, extract(simulated, np.s_[:120]))


@pytest.mark.parametrize(("selection", "is_routine"), [(BY_TIME, False), (BY_AREA, True)], ids=["time", "area"])
def test_a_gap_is_routine_only_in_an_extract_by_area(selection, is_routine, tmp_path):
    data = patched(encode(recording(**KLM).take(np.r_[:40, 80:120]), Form(archive_header=True)), 74, selection)
    assert open_level1b(saved(tmp_path, data)).lines.routine.any() == is_routine


def test_an_extract_by_area_without_an_archive_header_and_with_an_unusable_end(tmp_path):
    whole = recording(**KLM, lines=600)
    make_unusable(whole, np.s_[590:])
    assert load(saved(tmp_path, extract(whole, np.r_[200:240, 560:600])), ["4"])["4"].sizes["y"] == 70
