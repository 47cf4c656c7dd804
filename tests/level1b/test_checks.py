"""A file says most things twice. Where the two disagree, it is repaired if the evidence is clear, and warned of."""

import numpy as np
import pytest
from support import CHANNELS, KLM, POD, assert_same, assert_true, flagged, load, load_damaged, patched, recording, saved

from satpy_avhrr_pathfinder import Level1bError, open_scene
from satpy_avhrr_pathfinder.flags import Flag
from satpy_avhrr_pathfinder.level1b.file import open_level1b
from satpy_avhrr_pathfinder.notes import Code, as_text
from satpy_avhrr_pathfinder.simulation import Form, encode, write
from satpy_avhrr_pathfinder.simulation.writer import data_set_name

AAPP = Form(aapp_order="<")
HRPT = KLM | {"kind": "HRPT", "lines": 30}
every_format = pytest.mark.parametrize(
    ("settings", "form", "header_bytes"),
    [(POD, Form(), 6440), (KLM, Form(), 4608), (HRPT, AAPP, 22016)],
    ids=["POD", "KLM", "AAPP"],
)
TIMES = "times of header, name and lines"


def verdicts(path):
    return {check.subject: check.code for check in open_level1b(path).notes}


def moved(simulated, error_s):
    copy = simulated.take(slice(None))
    copy.time += np.timedelta64(error_s, "s")
    return copy


def spliced(header_of, lines_of, form, header_bytes):
    return encode(header_of, form)[:header_bytes] + encode(lines_of, form)[header_bytes:]


@every_format
@pytest.mark.parametrize("error_s", [12 * 3600, -12 * 3600, 3600, -86_400, 365 * 86_400, -437])
def test_an_error_in_all_line_times_is_repaired(settings, form, header_bytes, error_s, tmp_path):
    simulated = recording(**settings)
    path = saved(tmp_path, spliced(simulated, moved(simulated, error_s), form, header_bytes))
    assert verdicts(path)[TIMES] == Code.REPAIRED
    np.testing.assert_array_equal(open_level1b(path).lines.time_ms, simulated.time.astype(np.int64))


@every_format
@pytest.mark.parametrize("lines", [np.s_[1:], np.s_[:-3], np.s_[9:10]], ids=str)
def test_an_error_in_some_line_times_is_repaired_and_told(settings, form, header_bytes, lines, tmp_path):
    simulated, damaged = recording(**settings), recording(**settings)
    damaged.time[lines] += np.timedelta64(12, "h")
    path = saved(tmp_path, spliced(simulated, damaged, form, header_bytes))
    assert verdicts(path)["sequence of line times"] == Code.REPAIRED
    np.testing.assert_allclose(open_level1b(path).lines.time_ms - simulated.time.astype(np.int64), 0, atol=1)


@every_format
def test_half_a_minute_between_header_and_lines_is_told(settings, form, header_bytes, tmp_path):
    simulated = recording(**settings)
    assert verdicts(saved(tmp_path, spliced(simulated, moved(simulated, 30), form, header_bytes)))[TIMES] == Code.FAILED


@every_format
def test_lines_12_hours_off_get_the_right_sun(settings, form, header_bytes, tmp_path):
    simulated = recording(**settings)
    path = saved(tmp_path, spliced(simulated, moved(simulated, 12 * 3600), form, header_bytes))
    names = ["solar_zenith_angle", "quality_flags"]
    data = load_damaged(path, names=names)
    np.testing.assert_array_equal(data[names[0]], load(write(simulated, tmp_path, form), names)[names[0]])
    assert len(flagged(data, "time_repaired")) == len(simulated.time)
    assert "put 12.0 h back" in data[names[0]].attrs["pathfinder_repairs"]


@every_format
def test_stored_solar_angles_defend_right_lines_against_header_and_name(settings, form, header_bytes, tmp_path):
    simulated = recording(**settings)
    path = saved(tmp_path, spliced(moved(simulated, 12 * 3600), simulated, form, header_bytes))
    assert verdicts(path)[TIMES] == Code.FAILED
    assert_true(load_damaged(path), simulated.truth)


@every_format
@pytest.mark.parametrize(("name_field", "verdict"), [(None, Code.REPAIRED), (b" " * 42, Code.FAILED)])
def test_without_solar_angles_header_and_name_must_agree(settings, form, header_bytes, name_field, verdict, tmp_path):
    simulated = recording(**settings)
    simulated.solar_zenith_deg[:] = 0
    form = Form(aapp_order=form.aapp_order, name_field=name_field)
    path = saved(tmp_path, spliced(simulated, moved(simulated, 12 * 3600), form, header_bytes))
    assert verdicts(path)[TIMES] == verdict


def test_an_aapp_file_name_counts(tmp_path):
    simulated = recording(**HRPT)
    form = Form(aapp_order="<", name_field=b" " * 42)
    path = write(simulated, tmp_path, form)
    assert verdicts(path)[TIMES] == Code.PASSED
    path.write_bytes(encode(moved(simulated, 12 * 3600), form))
    np.testing.assert_array_equal(open_level1b(path).lines.time_ms, simulated.time.astype(np.int64))


@every_format
def test_a_name_of_another_platform_is_told(settings, form, header_bytes, tmp_path):
    simulated = recording(**settings)
    name = data_set_name(simulated).replace(".ND.", ".NJ.").replace(".NP.", ".NN.")
    data = load_damaged(saved(tmp_path, encode(simulated, Form(aapp_order=form.aapp_order, name_field=name.encode()))))
    assert data["4"].attrs["platform_name"] == settings["platform"]
    assert "its name says NOAA-1" in data["4"].attrs["pathfinder_repairs"]


@pytest.mark.parametrize(("settings", "offset", "wrong_id"), [(POD, 0, b"\x04"), (KLM, 72, b"\0\x0d")])
def test_the_name_overrules_the_id_of_a_satellite_that_was_not_flying(settings, offset, wrong_id, tmp_path):
    simulated = recording(**settings)
    data = load_damaged(saved(tmp_path, patched(encode(simulated), offset, wrong_id)))
    assert data["4"].attrs["platform_name"] == settings["platform"]
    assert_true(data, simulated.truth)


def test_a_date_after_the_satellites_end_is_told(tmp_path):
    path = write(recording(platform="NOAA-17", start="2016-05-01", lines=20), tmp_path)
    assert "shut down in 2013" in load_damaged(path)["4"].attrs["pathfinder_repairs"]


def test_a_date_before_the_launch_is_refused(tmp_path):
    data = patched(encode(recording(**KLM, lines=20), Form(name_field=b" " * 42)), 72, b"\0\x0d")
    with pytest.raises(Level1bError, match="Metop-C, which was launched on 2018"):
        open_scene(saved(tmp_path, data))


@pytest.mark.parametrize(
    ("platform", "spacecraft_id", "name"),
    [
        ("NOAA-18", 7, b" " * 42),
        ("NOAA-15", 4, b" " * 42),
        ("NOAA-19", 3, b"NSS.GHRR.NP.D13223.S0631.E0631.B0008485.WI"),
    ],
)
def test_a_later_satellite_in_the_pod_format_is_not_taken_for_an_earlier(platform, spacecraft_id, name, tmp_path):
    data = encode(recording(platform="NOAA-9", start="2013-08-11T06:31", lines=20), Form(name_field=name))
    with pytest.raises(Level1bError, match=f"this is {platform} in the POD format"):
        open_scene(saved(tmp_path, patched(data, 0, bytes([spacecraft_id]))))


@pytest.mark.parametrize("name_field", [None, b" " * 42], ids=["named", "unnamed"])
def test_the_year_2000_stored_as_100_needs_no_repair(name_field, tmp_path):
    simulated = recording(platform="NOAA-14", start="2000-11-17T03:18:44.5", lines=20)
    records = np.frombuffer(encode(simulated, Form(name_field=name_field)), np.uint8).reshape(22, -1).copy()
    records[:, 2] += 200  # the year is in the upper seven bits
    records[0, 10] += 200
    file = open_level1b(saved(tmp_path, records.tobytes()))
    np.testing.assert_array_equal(file.lines.time_ms, simulated.time.astype(np.int64))
    assert not file.lines.flags.any()
    assert {note.code for note in file.notes} <= {Code.PASSED, Code.SKIPPED}


@pytest.mark.parametrize(
    ("settings", "start", "spacecraft_id", "name", "outcome"),
    [
        (POD, "1993-08-15", 5, b"NSS.GHRR.NI.D93227.S0000.E0000.B0008485.WI", "read as the NOAA-12 of its ID"),
        (POD, "1993-08-15", 4, b"NSS.GHRR.NI.D93227.S0000.E0000.B0008485.WI", "this is NOAA-13"),
        (POD, "1993-08-15", 4, b" " * 42, "NOAA-7, which was shut down in 1986"),
        (KLM, "1993-08-15", 2, b" " * 42, "NOAA-16, which was launched on 2000"),
        (POD, "2012-08-15", 5, b" " * 42, "NOAA-12, which was shut down in 2007"),
    ],
)
def test_an_id_that_does_not_fit_the_date_or_the_name(settings, start, spacecraft_id, name, outcome, tmp_path):
    data = encode(recording(platform=settings["platform"], start=start, lines=10), Form(name_field=name))
    path = saved(tmp_path, patched(data, 0 if settings is POD else 73, bytes([spacecraft_id])))
    try:
        said = as_text(open_level1b(path).notes)
    except Level1bError as error:
        said = str(error)
    assert outcome in said


@pytest.mark.parametrize("spacecraft_id", [2, 3])
@pytest.mark.parametrize("name", [b"NSS.GHRR.NI.D93227.S1100.E1100.B0008485.WI", b" " * 42])
def test_noaa_13_is_not_taken_for_another(spacecraft_id, name, tmp_path):
    data = encode(recording(platform="NOAA-12", start="1993-08-15T11:00", lines=20), Form(name_field=name))
    with pytest.raises(Level1bError, match="this is NOAA-13"):
        open_scene(saved(tmp_path, patched(data, 0, bytes([spacecraft_id]))))


@pytest.mark.parametrize(("settings", "form"), [(KLM, Form()), (HRPT, AAPP)], ids=["KLM", "AAPP"])
@pytest.mark.parametrize("on_3a", [False, True])
def test_flipped_selectors_are_put_right(settings, form, on_3a, tmp_path):
    simulated = recording(**settings, lines_3a=(0, 999 * on_3a))
    lines = [0, 7, 15, 16, len(simulated.time) - 1]
    clean = load(saved(tmp_path, encode(simulated, form)), CHANNELS)
    simulated.mode_3[lines] ^= 1
    data = load_damaged(write(simulated, tmp_path, form))
    assert_same({name: data[name] for name in clean}, clean)
    assert flagged(data, "channel_3_repaired") == lines


def test_a_flipped_selector_on_a_line_without_views_follows_its_neighbours(tmp_path):
    simulated = recording(**KLM)
    simulated.mode_3[50], simulated.telemetry[50, 22:102] = 1, 0
    data = load_damaged(write(simulated, tmp_path))
    assert flagged(data, "channel_3_repaired") == [50]
    assert data["3a"].isnull().all()


def test_only_a_channel_that_is_on_in_the_chosen_lines_is_listed(tmp_path):
    path = write(recording(**KLM, lines_3a=(60, 120)), tmp_path)
    for lines, listed in (({"end_line": 50}, {"3b"}), ({"start_line": 70}, {"3a"}), ({}, {"3a", "3b"})):
        assert {"3a", "3b"} & set(open_scene(path, **lines).available_dataset_names()) == listed


def test_a_selector_that_lags_a_real_switch_is_routine(tmp_path):
    """The KLM guide (4.1.3) allows for two uncertain lines."""
    simulated = recording(**KLM, lines_3a=(0, 60))
    simulated.mode_3[60:62] = 1
    data = load(write(simulated, tmp_path))
    assert flagged(data, "channel_3_transition") == [60, 61]
    assert data["3a"][60:].isnull().all()
    assert data["3b"][62:].notnull().all()


def test_a_space_view_that_is_wrong_by_itself_does_not_overrule_the_selector(tmp_path):
    simulated = recording(**KLM)
    simulated.telemetry[50, 54:102:5] = 40
    path = write(simulated, tmp_path)
    assert verdicts(path)["channel 3 selector"] == Code.FAILED
    assert open_level1b(path).lines.switched_on("3b").all()


def test_unfilled_views_do_not_overrule_the_selector(tmp_path):
    simulated = recording(**KLM, lines_3a=(0, 999))
    simulated.telemetry[:, 22:102] = 0
    path = write(simulated, tmp_path)
    assert verdicts(path)["channel 3 selector"] == Code.SKIPPED
    assert open_level1b(path).lines.switched_on("3a").all()


@pytest.mark.parametrize("settings", [POD, KLM, {"platform": "Metop-B"}], ids=["POD", "KLM", "Metop"])
def test_unfilled_sync_words_are_skipped(settings, tmp_path):
    simulated = recording(**settings)
    simulated.telemetry[:, :6] = 0
    path = write(simulated, tmp_path)
    assert verdicts(path)["frame sync"] == Code.SKIPPED
    assert not load(path, ["quality_flags"])["quality_flags"].any()


@pytest.mark.parametrize(
    ("name", "platform", "times"),
    [
        ("hrpt_M01_20140130_1100_07060.l1b", Code.PASSED, Code.PASSED),
        ("hrpt_M03_20140130_1052_07060.l1b", Code.FAILED, Code.PASSED),
        ("hrpt_metop-b_20140130_1400_07060.l1b", Code.PASSED, Code.FAILED),
        ("hrpt_M01_20149999_1100_07060.l1b", Code.PASSED, Code.PASSED),
        ("MOB_RPRO_AVH_L1B_1P_20140130T110000_20140130T111000_007060/image.l1b", Code.PASSED, Code.PASSED),
        ("N19_RPRO_AVH_L1B_1P_20140131T110000_20140131T111000_007060/image.l1b", Code.FAILED, Code.FAILED),
    ],
)
def test_the_files_name_is_compared_where_the_header_has_none(name, platform, times, tmp_path):
    simulated = recording(platform="Metop-B", start="2014-01-30T11:00", lines=10)
    path = saved(tmp_path, encode(simulated, Form(name_field=b" " * 42)), name)
    assert (verdicts(path)["platform"], verdicts(path)[TIMES]) == (platform, times)
    assert open_level1b(path).orbit_number == 7060


SPACE_3, VIEWS = np.s_[54:102:5], np.s_[22:102]


@pytest.mark.parametrize(
    ("lines_3a", "selectors", "words", "unusable", "expected"),
    [
        pytest.param((0, 0), [(40, 50, 2)], [], [], None, id="a long transition"),
        pytest.param((0, 60), [(60, 120, 1)], [], [], (60, 120, 0), id="a selector that misses the switch"),
        pytest.param((0, 999), [], [(50, 51, SPACE_3, 990)], [], None, id="a cold space view, but a dark ICT"),
        pytest.param((0, 0), [(50, 51, 1)], [], [50], None, id="an unusable line on 3b"),
        pytest.param((0, 999), [(50, 51, 0)], [], [50], None, id="an unusable line on 3a"),
        pytest.param((0, 0), [(0, 3, 1)], [(0, 3, VIEWS, 0)], [], None, id="no views at the start"),
        pytest.param((0, 0), [(40, 70, 1)], [(40, 70, VIEWS, 0)], [], None, id="no views for long"),
        pytest.param((0, 60), [], [(50, 65, VIEWS, 0)], [], None, id="no views at a switch"),
        pytest.param((0, 0), [(40, 70, 2), (70, 71, 1)], [(40, 70, VIEWS, 0)], [], (70, 71, 0), id="after a blank"),
        pytest.param((0, 0), [(40, 70, 2), (39, 40, 1)], [(40, 70, VIEWS, 0)], [], (39, 40, 0), id="before a blank"),
    ],
)
def test_what_the_views_may_and_may_not_overrule(lines_3a, selectors, words, unusable, expected, tmp_path):
    """Each triple is a first line, a stop and a selector. The selectors stay but for the ``expected`` triple."""
    simulated = recording(**KLM, lines_3a=lines_3a)
    for start, stop, selector in selectors:
        simulated.mode_3[start:stop] = selector
    for start, stop, view, count in words:
        simulated.telemetry[start:stop, view] = count
    simulated.quality[unusable] = 1 << 31
    lines = open_level1b(write(simulated, tmp_path)).lines
    start, stop, selector = expected or (0, 0, 0)
    simulated.mode_3[start:stop] = selector
    np.testing.assert_array_equal(lines.slot_3, simulated.mode_3)
    assert np.flatnonzero(lines.flags & Flag.CHANNEL_3_REPAIRED).tolist() == list(range(start, stop))


def test_the_selector_of_an_instrument_with_one_channel_3_is_ignored(tmp_path):
    simulated = recording(**POD, kind="HRPT", lines=10)
    simulated.mode_3[:] = 2
    lines = open_level1b(write(simulated, tmp_path, AAPP)).lines
    assert lines.switched_on("3b").all()
    assert not lines.flags.any()


@pytest.mark.parametrize(
    ("kind", "form", "told"), [("LAC", Form(), True), ("GAC", Form(), False), ("HRPT", AAPP, False)]
)
def test_the_strip_that_noaa_overwrote_in_september_1992(kind, form, told, tmp_path):
    """POD guide, appendix L."""
    path = write(recording(platform="NOAA-11", kind=kind, start="1992-09-15", lines=10), tmp_path, form)
    assert ("overwrote a strip" in as_text(open_level1b(path).notes)) == told
