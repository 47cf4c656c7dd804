"""Each way in which a line is placed in time, and each in which it must not be, on the table of lines alone."""

import numpy as np
import pytest
from support import KLM, POD, patched, recording, saved

from satpy_avhrr_pathfinder import Level1bError
from satpy_avhrr_pathfinder.flags import Flag
from satpy_avhrr_pathfinder.level1b.file import open_level1b
from satpy_avhrr_pathfinder.notes import Code, about
from satpy_avhrr_pathfinder.simulation import Form, encode

TIME, NUMBER = Flag.TIME_REPAIRED, Flag.LINE_NUMBER_REPAIRED
LOST = Flag.DO_NOT_USE | TIME | NUMBER
HOUR_MS, JUNK, RECORD = 3_600_000, 40_000, 4608
NO_NAME = Form(name_field=b" " * 42)
#: Record 40 is the scan 60, and stands alone between two gaps.
ISOLATED = np.r_[:40, 60, 80:120]


def late(simulated, lines, milliseconds):
    simulated.time[lines] += np.asarray(milliseconds).astype("timedelta64[ms]")


def behind(header_of, damaged, form=None):
    return encode(header_of, form)[:RECORD] + encode(damaged, form)[RECORD:]


def placed(folder, data):
    """Return the time of each record that is kept, and the repairs of those that have any."""
    lines = open_level1b(saved(folder, data)).lines
    records, repairs = lines.record.tolist(), (lines.flags & int(LOST)).tolist()
    times = dict(zip(records, lines.time_ms.tolist(), strict=True))
    return times, {record: repair for record, repair in zip(records, repairs, strict=True) if repair}


def times_of(simulated, but=()):
    return {line: time for line, time in enumerate(simulated.time.astype(int).tolist()) if line not in but}


def start_check(folder, data):
    [note] = about(open_level1b(saved(folder, data)).notes, "times of header, name and lines")
    return note.code


def without_dates(data, records):
    for record in records:
        data = patched(data, RECORD * (record + 1) + 2, bytes(2))
    return data


@pytest.mark.parametrize(
    ("kept", "record", "error_ms", "number", "repair"),
    [
        pytest.param(np.r_[:120], 40, 12 * HOUR_MS, JUNK, LOST, id="both wrong"),
        pytest.param(np.r_[:120], 40, 100, JUNK, LOST, id="both wrong, the time between two scans"),
        pytest.param(np.r_[:120], 40, 10_000, JUNK, LOST, id="both wrong, the time that of another scan"),
        pytest.param(np.r_[:120], 0, 12 * HOUR_MS, JUNK, None, id="both wrong at the start"),
        pytest.param(ISOLATED, 40, 12 * HOUR_MS, JUNK, None, id="both wrong in a gap"),
        pytest.param(ISOLATED, 40, 0, JUNK, NUMBER, id="wrong number in a gap"),
        pytest.param(ISOLATED, 40, 200, JUNK, None, id="wrong number in a gap, the time between two scans"),
        pytest.param(ISOLATED, 40, 12 * HOUR_MS, 61, TIME, id="late in a gap"),
        pytest.param(ISOLATED, 40, -12 * HOUR_MS, 61, TIME, id="early in a gap"),
        pytest.param(ISOLATED, 40, 0, 55, None, id="two places in a gap"),
    ],
)
def test_one_line_with_wrong_stamps(kept, record, error_ms, number, repair, tmp_path):
    """In a gap the lines have no positions, which would settle it."""
    sound, damaged = recording(**KLM).take(kept), recording(**KLM).take(kept)
    late(damaged, record, error_ms)
    damaged.number[record] = number
    damaged.anchors_deg *= kept is not ISOLATED
    expected = (times_of(sound), {record: repair}) if repair else (times_of(sound, but=[record]), {})
    assert placed(tmp_path, behind(sound, damaged)) == expected


def test_positions_too_coarse_to_tell_two_scans_apart_do_not_back_a_wrong_time(tmp_path):
    sound, damaged = recording(**POD, kind="LAC", lines=60), recording(**POD, kind="LAC", lines=60)
    late(damaged, np.s_[3:57:3], 167)
    times, repairs = placed(tmp_path, encode(damaged))
    assert repairs == dict.fromkeys(range(3, 57, 3), TIME)
    assert times == pytest.approx(times_of(sound), abs=1)


@pytest.mark.parametrize(
    "error_ms",
    [
        np.arange(120) // 2,
        np.maximum(np.arange(120) - 78, 0),
        np.r_[[0] * 200, [2000] * 150, [0] * 250],
        np.r_[[0] * 50, 30, 60, 30, [0] * 67],
    ],
    ids=["drifts", "drifts at the end", "set and set back", "jitters"],
)
def test_a_clock_that_is_itself_off_is_followed(error_ms, tmp_path):
    simulated = recording(**KLM, lines=len(error_ms))
    late(simulated, np.s_[:], error_ms)
    assert placed(tmp_path, encode(simulated)) == (times_of(simulated), {})


@pytest.mark.parametrize(
    ("count", "lines", "error_ms", "positions"),
    [
        pytest.param(600, range(200, 350), 20_000, True, id="more than a clock is set by"),
        pytest.param(120, range(80, 120), 6_120_000, True, id="one orbit, after which the place is the same"),
        pytest.param(120, range(80, 120), -12 * HOUR_MS, False, id="half a day back, without positions"),
    ],
)
def test_a_lasting_error_that_no_clock_explains_is_repaired(count, lines, error_ms, positions, tmp_path):
    sound, damaged = recording(**KLM, lines=count), recording(**KLM, lines=count)
    late(damaged, list(lines), error_ms)
    damaged.anchors_deg *= positions
    assert placed(tmp_path, behind(sound, damaged)) == (times_of(sound), dict.fromkeys(lines, TIME))


def test_a_jump_of_the_track_does_not_back_a_jump_in_time_of_another_size(tmp_path):
    sound, damaged = recording(**KLM), recording(**KLM)
    late(damaged, np.s_[80:], 30_000)
    damaged.anchors_deg[80:, :, 1] += 40
    assert placed(tmp_path, behind(sound, damaged)) == (times_of(sound), dict.fromkeys(range(80, 120), TIME))


def test_two_first_lines_and_the_header_are_no_step_of_the_clock(tmp_path):
    damaged = recording(**KLM)
    late(damaged, np.s_[:2], -5000)
    assert placed(tmp_path, encode(damaged)) == (times_of(recording(**KLM)), {0: TIME, 1: TIME})


def test_a_counter_that_starts_again_after_a_gap_without_positions(tmp_path):
    simulated = recording(**KLM).take(np.r_[:60, 90:120])
    simulated.number[60:] -= 90
    simulated.anchors_deg[:] = 0
    assert placed(tmp_path, encode(simulated)) == (times_of(simulated), {})


def test_stamps_that_stand_still_are_not_a_clock(tmp_path):
    sound, damaged = recording(**KLM), recording(**KLM)
    damaged.number[115:], damaged.time[115:] = 116, sound.time[115] + np.timedelta64(2200, "ms")
    assert placed(tmp_path, behind(sound, damaged)) == (times_of(sound, but=range(116, 120)), {115: TIME})


def test_junk_is_not_taken_for_the_counter_running_over(tmp_path):
    sound, damaged = recording(**KLM), recording(**KLM)
    damaged.number[50:52] = 65_535, 0
    damaged.anchors_deg[:] = 0
    assert placed(tmp_path, without_dates(encode(damaged), [50, 51])) == (times_of(sound), {50: LOST, 51: LOST})


@pytest.mark.parametrize("error_ms", [12 * HOUR_MS, -12 * HOUR_MS])
def test_the_name_backs_a_minority_of_right_times(error_ms, tmp_path):
    sound, damaged = recording(**KLM), recording(**KLM)
    late(damaged, np.s_[:80], error_ms)
    data = patched(behind(sound, damaged), 84, bytes(2))
    assert placed(tmp_path, data) == (times_of(sound), dict.fromkeys(range(80), TIME))


def test_lines_without_any_time_are_timed_from_the_header(tmp_path):
    sound, damaged = recording(**KLM, lines=20), recording(**KLM, lines=20)
    damaged.number[7] = JUNK
    data = without_dates(encode(damaged, NO_NAME), range(20))
    expected = times_of(sound, but=[7])
    assert placed(tmp_path, data) == (expected, dict.fromkeys(expected, TIME))
    assert start_check(tmp_path, data) == Code.SKIPPED
    with pytest.raises(Level1bError, match="usable time"):
        placed(tmp_path, patched(data, 84, bytes(2)))


def noisy(simulated, lines):
    for words in (simulated.telemetry, simulated.counts):
        words[lines] = np.random.default_rng(0).integers(0, 1024, words[lines].shape)
    return simulated


def test_a_file_of_nothing_but_noise_keeps_its_times(tmp_path):
    simulated = noisy(recording(**KLM, lines=20), np.s_[:])
    assert placed(tmp_path, encode(simulated)) == (times_of(simulated), {})


def test_noise_for_which_there_is_no_room_is_left_out(tmp_path):
    damaged = noisy(recording(**KLM).take(np.r_[:51, 50:120]), [51])
    damaged.number[51] = JUNK
    assert placed(tmp_path, without_dates(encode(damaged), [51])) == (times_of(damaged, but=[51]), {})


def test_noise_keeps_its_place_in_the_file(tmp_path):
    damaged = noisy(recording(**KLM), [51])
    damaged.number[51] = JUNK
    assert placed(tmp_path, without_dates(encode(damaged), [51])) == (times_of(damaged), {51: TIME | NUMBER})


def test_a_cut_file_with_hardly_a_time_and_no_numbers(tmp_path):
    damaged = recording(**KLM, lines=600)
    damaged.number[:] = 0
    records = np.frombuffer(encode(damaged), np.uint8).reshape(601, -1).copy()
    records[5:, 2:4] = 0
    assert placed(tmp_path, records.tobytes() + bytes(100))[0] == times_of(damaged)


def test_without_a_time_in_header_or_name_nothing_is_compared(tmp_path):
    assert start_check(tmp_path, patched(encode(recording(**KLM, lines=20), NO_NAME), 84, bytes(2))) == Code.SKIPPED


def test_without_the_sun_an_hour_needs_the_headers_end_too(tmp_path):
    damaged = recording(**KLM).take(slice(100))
    late(damaged, np.s_[:], HOUR_MS)
    damaged.solar_zenith_deg[:] = 0
    assert start_check(tmp_path, behind(recording(**KLM), damaged)) == Code.FAILED


def test_solar_angles_that_fit_neither_time_move_nothing(tmp_path):
    damaged = recording(**KLM)
    late(damaged, np.s_[:], 12 * HOUR_MS)
    damaged.solar_zenith_deg += 5
    assert start_check(tmp_path, behind(recording(**KLM), damaged, NO_NAME)) == Code.FAILED


@pytest.mark.parametrize("others", ["no angles", "not located", "not to be used", "noise"])
def test_the_solar_angles_of_a_few_sound_lines_are_enough(others, tmp_path):
    damaged, spoilt = recording(**KLM), np.r_[:40, 42:120] if others == "no angles" else np.r_[10:110]
    late(damaged, np.s_[:], 12 * HOUR_MS)
    damaged.solar_zenith_deg[spoilt] = 0 if others == "no angles" else 90
    damaged.quality[spoilt] = {"not located": 1 << 27, "not to be used": 1 << 31}.get(others, 0)
    damaged = noisy(damaged, spoilt) if others == "noise" else damaged
    assert start_check(tmp_path, behind(recording(**KLM), damaged, NO_NAME)) == Code.REPAIRED


@pytest.mark.parametrize(("error_ms", "number", "repair"), [(12 * HOUR_MS, 20, TIME), (0, JUNK, NUMBER)])
def test_the_last_line_of_a_cut_file_has_not_slipped_for_one_wrong_stamp(error_ms, number, repair, tmp_path):
    sound, damaged = recording(**KLM, lines=20), recording(**KLM, lines=20)
    late(damaged, 19, error_ms)
    damaged.number[19] = number
    assert placed(tmp_path, behind(sound, damaged) + bytes(100)) == (times_of(sound), {19: repair})


def test_noise_that_follows_a_loss_of_bytes_is_left_out_up_to_the_last_record(tmp_path):
    sound, damaged = recording(**KLM, lines=20), noisy(recording(**KLM, lines=20), np.s_[15:19])
    damaged.number[15:] = JUNK
    data = without_dates(encode(damaged), range(15, 20)) + bytes(100)
    assert placed(tmp_path, data) == (times_of(sound, but=range(15, 20)), {14: Flag.DO_NOT_USE})


@pytest.mark.parametrize(("order", "spare"), [(np.r_[:20, 3:6], 0), (np.r_[:6, 5:20], 100)], ids=["end", "cut"])
def test_repeated_records_do_not_tear_the_last_line(order, spare, tmp_path):
    times, repairs = placed(tmp_path, encode(recording(**KLM, lines=20).take(order)) + bytes(spare))
    assert (len(times), repairs) == (20, {})


def test_a_repeated_line_of_noise_takes_no_place_of_its_own(tmp_path):
    damaged = noisy(recording(**KLM, lines=20), [10]).take(np.r_[:11, 10:20])
    damaged.number[:] = 1 + np.arange(21)
    times, repairs = placed(tmp_path, encode(damaged))
    assert list(times.values()) == recording(**KLM, lines=20).time.astype(int).tolist()
    assert not repairs
