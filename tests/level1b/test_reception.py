"""Reception as it is: wrong bits toward the ends of a pass, lines of pure noise, and zeros."""

import numpy as np
import pytest
from support import KLM, POD, assert_true, flagged, load, load_damaged, others, recording, saved

from satpy_avhrr_pathfinder.flags import Flag, has
from satpy_avhrr_pathfinder.level1b.file import open_level1b
from satpy_avhrr_pathfinder.simulation import Form, encode, write

AAPP = Form(aapp_order="<")
HRPT = KLM | {"kind": "HRPT", "lines": 60}
FORMATS = {"POD": (POD, Form()), "KLM": (KLM, Form()), "AAPP": (HRPT, AAPP)}
UNUSUAL = {"Metop": ({"platform": "Metop-B"}, Form()), "8-bit": (KLM, Form(bits=8))}
every_format = pytest.mark.parametrize(("settings", "form"), FORMATS.values(), ids=FORMATS)
every_form = pytest.mark.parametrize(("settings", "form"), (FORMATS | UNUSUAL).values(), ids=FORMATS | UNUSUAL)


def drown(simulated, lines, stamps=False):
    """Replace all that a minor frame holds by noise."""
    random = np.random.default_rng(0)
    for words in (simulated.telemetry, simulated.counts):
        words[lines] = random.integers(0, 1024, words[lines].shape)
    if stamps:
        simulated.time[lines] += random.integers(-(10**10), 10**10, len(lines)).astype("timedelta64[ms]")
        simulated.number[lines] = random.integers(0, 2**16, len(lines))
        simulated.mode_3[lines] = random.integers(0, 3, len(lines))


def flip_bits(words, rate, random):
    flipped = random.random((*words.shape, 10)) < rate
    words ^= (flipped @ (1 << np.arange(10))).astype(words.dtype)


@pytest.mark.slow
@every_form
def test_noise_is_nan_and_flagged(settings, form, tmp_path):
    simulated, lines = recording(**settings), [0, 1, 2, 31, 57, 58]
    clean = load(saved(tmp_path, encode(simulated, form), "clean"))
    drown(simulated, lines)
    data = load_damaged(write(simulated, tmp_path, form))
    assert flagged(data, "pure_noise") == lines
    sound = others(lines, len(simulated.time))
    assert not data["quality_flags"][sound].any()
    for name in ("1", "2", "3" if settings is POD else "3b", "4", "5"):
        assert data[name][lines].isnull().all()
        np.testing.assert_allclose(data[name][sound], clean[name][sound], atol=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("family", [POD, KLM], ids=["POD", "KLM"])
@pytest.mark.parametrize("stamps", [False, True], ids=["sound stamps", "random stamps"])
def test_more_noise_than_signal_leaves_sound_lines_alone(family, stamps, tmp_path):
    simulated, sound = recording(**family, lines=900), np.arange(300, 600)
    true_time = simulated.time.copy()
    header = encode(simulated)[: 6440 if family is POD else 4608]
    drown(simulated, others(sound, 900), stamps)
    path = saved(tmp_path, header + encode(simulated)[len(header) :])
    data = load_damaged(path, strip_invalid_coords=False)
    np.testing.assert_array_equal(data["4"]["acq_time"], true_time)
    assert_true(data, simulated.truth, sound)
    assert not data["quality_flags"][sound].any()
    assert flagged(data, "pure_noise") == others(sound, 900).tolist()


@every_format
@pytest.mark.parametrize("noise", [np.r_[:20, 40:60], np.r_[:60:2]], ids=["ends", "every other"])
def test_records_of_random_bytes_leave_the_others_alone(settings, form, noise, tmp_path):
    simulated = recording(**settings).take(slice(60))
    data = np.frombuffer(encode(simulated, form), np.uint8)
    records = data.reshape(62 if settings is POD else 61, -1).copy()
    records[noise - 60] = np.random.default_rng(0).integers(0, 256, records[noise].shape)
    lines, sound = open_level1b(saved(tmp_path, records.tobytes())).lines, others(noise, 60)
    assert np.flatnonzero(has(lines.flags, Flag.PURE_NOISE)).tolist() == noise.tolist()
    np.testing.assert_array_equal(lines.time_ms[sound], simulated.time[sound].astype(np.int64))
    assert not lines.flags[sound].any()


@every_format
def test_a_line_in_which_the_signal_fades_is_masked(settings, form, tmp_path):
    simulated = recording(**settings)
    half = simulated.counts.shape[1] // 2
    drown(simulated, np.arange(50, len(simulated.time)))
    simulated.counts[49, half:] = simulated.counts[50, half:]
    noise = has(open_level1b(write(simulated, tmp_path, form)).lines.flags, Flag.PURE_NOISE)
    np.testing.assert_array_equal(noise, np.arange(len(noise)) >= 49)


@every_format
def test_wrong_sync_bits_are_flagged_and_the_values_kept(settings, form, tmp_path):
    simulated = recording(**settings)
    simulated.telemetry[5, 0] ^= 1
    simulated.telemetry[40, [1, 5]] ^= 0b1000010001
    data = load_damaged(write(simulated, tmp_path, form))
    assert flagged(data, "sync_error") == [5, 40]
    assert_true(data, simulated.truth)


@pytest.mark.parametrize(
    ("name", "sync_bits", "harmless_bits"),
    [("POD", [28, 23, 22, 20, 19, 2], [25, 15, 1]), ("KLM", [24, 23, 20, 1], [25, 26, 8]), ("AAPP", [25, 1], [24, 9])],
)
def test_the_producers_marks_of_sync_errors(name, sync_bits, harmless_bits, tmp_path):
    settings, form = FORMATS[name]
    simulated, bits = recording(**settings), np.array([*sync_bits, *harmless_bits])
    simulated.quality[20 : 20 + len(bits)] = 1 << bits
    data = load_damaged(write(simulated, tmp_path, form))
    assert flagged(data, "sync_error") == list(range(20, 20 + len(sync_bits)))
    assert_true(data, simulated.truth)


@every_format
@pytest.mark.parametrize("rate", [1e-3, 1e-2])
def test_bit_errors_are_not_taken_for_noise_or_a_switch_of_channel_3(settings, form, rate, tmp_path):
    simulated, random = recording(**settings), np.random.default_rng(1)
    sync = simulated.telemetry[:, :6].copy()
    flip_bits(simulated.telemetry, rate, random)
    flip_bits(simulated.counts, rate, random)
    wrong = (simulated.telemetry[:, :6] != sync).any(axis=1)
    np.testing.assert_array_equal(open_level1b(write(simulated, tmp_path, form)).lines.flags, wrong * Flag.SYNC_ERROR)


@every_form
@pytest.mark.filterwarnings("ignore::satpy_avhrr_pathfinder.Level1bWarning")
def test_pixels_that_are_zero_in_all_channels_are_nan(settings, form, tmp_path):
    simulated = recording(**settings)
    lost = np.zeros(simulated.counts.shape[:2], dtype=bool)
    lost[10, :100] = lost[20, 150:300] = lost[30, 200:] = lost[40, 77] = True
    simulated.counts[lost] = 0
    path = write(simulated, tmp_path, form)
    for calibration in ("pathfinder", "*"):
        for channel in load(path, ["1", "4"], calibration).values():
            np.testing.assert_array_equal(channel.isnull(), lost)


@every_format
@pytest.mark.parametrize("kept", [np.r_[:31], np.r_[:31, 40:60]], ids=["at the end", "before a gap"])
def test_a_signal_that_fades_in_the_last_line_received(settings, form, kept, tmp_path):
    simulated = recording(**settings).take(kept)
    faded = simulated.counts[30, 100:]
    faded[:] = np.random.default_rng(0).integers(0, 1024, faded.shape)
    data = load_damaged(write(simulated, tmp_path, form))
    assert flagged(data, "pure_noise") == [30]
    assert data["4"][30].isnull().all()


@every_format
def test_lines_with_every_bit_set(settings, form, tmp_path):
    simulated = recording(**settings)
    simulated.telemetry[20:25] = simulated.counts[20:25] = 1023
    data = load_damaged(write(simulated, tmp_path, form))
    assert flagged(data, "pure_noise") == list(range(20, 25))
    assert data["1"][20:25].isnull().all()


def test_the_calibration_is_dated_by_the_lines_that_went_into_it(tmp_path):
    simulated = recording(**KLM, start="2010-06-21T11:00")
    drown(simulated, np.r_[:20, 100:120])
    attributes = load_damaged(write(simulated, tmp_path))["4"].attrs
    assert attributes["calibration_start_time"] == "2010-06-21T11:00:10.000"
    assert attributes["calibration_end_time"] == "2010-06-21T11:00:49.500"


def test_bit_errors_give_way_to_a_clean_copy(tmp_path):
    """The errors miss the sync of about half the lines, which are no better for it."""
    clean = recording(**KLM, lines=200)
    noisy, random = clean.take(np.r_[:150]), np.random.default_rng(0)
    for words in (noisy.telemetry, noisy.counts):
        flip_bits(words[100:], 1e-2, random)
    later = saved(tmp_path, encode(clean.take(np.r_[80:200])), "later")
    data = load_damaged([write(noisy, tmp_path), later])
    assert_true(data, clean.truth)


def noise_of(folder, simulated):
    return np.flatnonzero(has(open_level1b(write(simulated, folder)).lines.flags, Flag.PURE_NOISE)).tolist()


def scramble(pixels):
    pixels[:] = np.random.default_rng(0).integers(0, 1024, pixels.shape)


def test_noise_in_part_of_a_line_counts_where_the_reception_is_at_fault(tmp_path):
    simulated = recording(**KLM)
    drown(simulated, [50])
    scramble(simulated.counts[20, 200:])
    scramble(simulated.counts[51, :200])
    simulated.quality[20] = 1 << 24
    assert noise_of(tmp_path, simulated) == [20, 50, 51]


def test_noise_in_part_of_a_line_is_the_instruments_where_the_reception_is_sound(tmp_path):
    """So the scan motor's noise costs only its pixels, even if it reaches the view of space or the last line."""
    simulated = recording(**KLM)
    scramble(simulated.counts[20, 300:])
    scramble(simulated.telemetry[20, 52:102])
    scramble(simulated.counts[100:, 300:])
    assert noise_of(tmp_path, simulated) == []


def test_a_first_sync_word_of_zero_is_an_error_and_no_filler(tmp_path):
    simulated = recording(**KLM, lines=20)
    simulated.telemetry[5, 0] = simulated.telemetry[9, :6] = 0
    assert np.flatnonzero(open_level1b(write(simulated, tmp_path)).lines.flags).tolist() == [5]
