"""What is not AVHRR Level 1b gets one clear error; and whatever is done to a file, nothing else is raised."""

import gzip
import os
import re
import tracemalloc
import warnings
import zlib

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from satpy.readers.core.config import configs_for_reader
from satpy.readers.core.loading import load_reader
from support import ANGLES, EVERYTHING, KLM, POD, both_families, load, load_damaged, patched, recording, run, saved

from satpy_avhrr_pathfinder import Level1bError, Level1bWarning, diagnose, open_scene
from satpy_avhrr_pathfinder.simulation import EpsForm, Form, encode, encode_eps

FRAME = np.r_[644, 367, 860, 413, 527, 149, np.full(11_084, 500)].astype(np.uint16)


def eps():
    return encode_eps(recording(**KLM, lines=20))


def packed_frames(views=500):
    words = np.where((np.arange(11_090) >= 22) & (np.arange(11_090) < 102), views, FRAME)
    return 3 * (np.packbits(words[:, np.newaxis] >> np.arange(9, -1, -1) & 1).tobytes() + bytes(1))


def klm():
    return encode(recording(**KLM, lines=20))


def pod():
    return encode(recording(**POD, lines=20))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (lambda: b"", "empty"),
        (lambda: gzip.compress(b""), "empty"),
        (lambda: klm()[:4608], "header but no readable scan line"),
        (lambda: pod()[:6440], "header but no readable scan line"),
        (lambda: b"<!DOCTYPE html><html><body>404</body></html>", "HTML"),
        (lambda: np.random.default_rng(0).bytes(300_000), "no Level 1b header"),
        (lambda: bytes(300_000), "no Level 1b header"),
        (lambda: eps()[:5000], "EPS Level 1B header but no readable scan line"),
        (lambda: eps()[:2000], "EPS Level 1B header but no readable scan line"),
        (lambda: eps().replace(b"AVHR", b"IASI"), "EPS native product of the instrument IASI"),
        (lambda: patched(eps(), 661, b"00"), "EPS Level 0, which holds the counts.*No reader of satpy.*AAPP"),
        (lambda: patched(eps(), 661, b"1A"), "EPS Level 1A.*Data Store"),
        (lambda: patched(eps(), 3307 + 139, b"  4")[:3874], "409 pixels in a line with a tie point at every 4"),
        (lambda: 40 * (bytes.fromhex("1acffc1d") + bytes(1020)), "CADU.*AAPP"),
        (lambda: np.tile(FRAME, 3).astype("<u2").tobytes(), "16-bit words.*avhrr_l0_hrpt.*renamed"),
        (packed_frames, "packed 10-bit words, which no reader of satpy takes. Have the decoder write"),
        (lambda: packed_frames(views=0), "views are empty.*Data Store"),
        (lambda: patched(bytes(3 * 28400), 10, (28400).to_bytes(2)), "FY-1C or FY-1D.*ten channels"),
        (lambda: b"\x89HDF\r\n" + bytes(999), "netCDF"),
        (lambda: patched(klm(), 76, b"\0\x05"), "HIRS"),
        (lambda: patched(pod(), 1, b"\x60"), "MSU"),
        (lambda: patched(klm(), 72, b"\0\x63"), "unknown spacecraft ID 99"),
        (lambda: patched(gzip.compress(klm()), 9000, bytes(50)), "corrupt"),
    ],
)
def test_refusals_name_the_file_and_the_finding(content, words, tmp_path):
    with pytest.raises(Level1bError, match=rf"odd-one\.l1b: .*{words}.*\.$"):
        open_scene(saved(tmp_path, content(), "odd-one.l1b"))
    assert issubclass(Level1bError, ValueError)


def test_fy_1_is_known_by_its_name(tmp_path):
    with pytest.raises(Level1bError, match="FY-1C or FY-1D"):
        open_scene(saved(tmp_path, np.random.default_rng(0).bytes(3 * 28400), "FY1D_AVHRR_HRPT_L1_20050101.L1B"))


def test_satpy_takes_raw_frames_under_the_name_that_we_advise(tmp_path):
    frames = np.tile(FRAME, 3).astype("<u2").tobytes()
    with pytest.raises(Level1bError) as refusal:
        open_scene(saved(tmp_path, frames, "noaa_hrpt.raw16"))
    renamed = saved(tmp_path, frames, re.search(r"\w+\.hmf", str(refusal.value))[0])
    assert load_reader(next(configs_for_reader("avhrr_l0_hrpt"))).select_files_from_pathnames([str(renamed)])


def test_a_file_over_the_limit_is_refused(tmp_path):
    with (path := saved(tmp_path, klm())).open("r+b") as file:
        file.truncate(3 * 1024**3)
    with pytest.raises(Level1bError, match="limit of 2 GiB"):
        open_scene(path)


@pytest.mark.slow
def test_a_small_file_that_would_inflate_past_the_limit_is_refused(tmp_path):
    zeros = zlib.compress(bytes(1 << 26), wbits=31)
    with pytest.raises(Level1bError, match=r"inflates.*limit of 2 GiB"):
        open_scene(saved(tmp_path, gzip.compress(klm()) + 60 * zeros))


@pytest.mark.slow
@both_families
def test_no_header_field_decides_the_memory_taken(family, tmp_path):
    data = encode(recording(**family, lines=20))
    for offset in (8,) if family is POD else (10, 12, 14, 128):
        data = patched(data, offset, b"\xff\xff")
    load(saved(tmp_path, encode(recording(**family, lines=20)), "warm-up"))
    tracemalloc.start()
    try:
        assert load_damaged(saved(tmp_path, data))["4"].shape == (20, 409)
        assert tracemalloc.get_traced_memory()[1] < 10e6
    finally:
        tracemalloc.stop()


FORMS = [
    (POD, Form()),
    (POD | {"platform": "NOAA-14"}, Form(bits=8, archive_header=True)),
    (KLM | {"lines_3a": (4, 9)}, Form(archive_header=True)),
    (KLM | {"kind": "HRPT"}, Form(aapp_order="<")),
    (KLM | {"kind": "HRPT"}, Form(aapp_order=">", cma=True)),
    (KLM | {"lines_3a": (4, 9)}, EpsForm()),
    ({"platform": "Metop-B", "kind": "FRAC"}, EpsForm(tie_points=51)),
]


@st.composite
def mutated_files(draw):
    family, form = draw(st.sampled_from(FORMS))
    is_eps = isinstance(form, EpsForm)
    data, longer = ((encode_eps if is_eps else encode)(recording(**family, lines=lines), form) for lines in (14, 16))
    record = (len(longer) - len(data)) // 2
    width = 2048 if record > 10_000 else 409
    # EPS has its headers' constants at the end of the front, and most of a record's fields behind the radiances.
    in_eps = st.integers(0, 24) | st.integers(3307, 3640) | st.integers(10 * width, record - 2 * width - 92)
    for _ in range(draw(st.integers(1, 4))):
        # Most of a file is pixels, so aim at the header and at what lies in front of the video.
        offset = draw(
            in_eps | st.integers(record - 92, record) if is_eps else st.integers(0, 320) | st.integers(0, 1264)
        )
        starts = range(len(data) - 14 * record + offset, len(data), record)
        junk = draw(
            st.binary(min_size=1, max_size=8) | st.sampled_from([bytes(4), b"\xff" * 4, bytes(600), b"\x7f" * 600])
        )
        for start in draw(st.sampled_from([[offset], [offset + 512], starts[:1], starts[5:6], starts[::2], starts])):
            data = patched(data, start, junk)
    cut = draw(st.integers(0, len(data)))
    return draw(st.sampled_from([data, data, data, data[:cut], data[:cut] + data[cut + 7 :], data + data[cut:]]))


@pytest.mark.slow
@settings(
    max_examples=int(os.environ.get("AVHRR_MUTATIONS", 60)),
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)
@given(data=mutated_files())
def test_any_mutation_loads_or_raises_level1b_error(data, tmp_path):
    path = saved(tmp_path, data)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Level1bWarning)
        try:
            loaded = load(path, EVERYTHING + ANGLES)
        except Level1bError:
            return
        load(path, calibration="*")
        assert b"PRODUCT_NAME" not in data[:32] or run("check", path) in (0, 1)
        assert diagnose(path).sizes["y"] == loaded["latitude"].sizes["y"] <= 30
    assert not any(np.isinf(dataset).any() for dataset in loaded.values())
    assert not (abs(loaded["latitude"]) > 90).any()
