"""What is not AVHRR Level 1b gets one clear error; and whatever is done to a file, nothing else is raised."""

import gzip
import os
import tracemalloc
import warnings
import zlib

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import ANGLES, EVERYTHING, KLM, POD, both_families, load, load_damaged, patched, recording, saved

from satpy_avhrr_pathfinder import Level1bError, Level1bWarning, diagnose, open_scene
from satpy_avhrr_pathfinder.simulation import Form, encode

EPS = (
    b"\x01\0\0\x02" + (3307).to_bytes(4) + bytes(12) + b"PRODUCT_NAME".ljust(30) + b"= AVHR_xxx_1B_M02\n" + bytes(4000)
)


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
        (lambda: EPS, "EPS native.*avhrr_l1b_eps.*FRAC and GAC files hold the same Metop orbits"),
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
]


@st.composite
def mutated_files(draw):
    family, form = draw(st.sampled_from(FORMS))
    data = encode(recording(**family, lines=14), form)
    record = len(encode(recording(**family, lines=16), form)[len(data) :]) // 2
    for _ in range(draw(st.integers(1, 4))):
        # Most of a file is pixels, so aim at the header and at what lies in front of the video.
        offset = draw(st.integers(0, 320) | st.integers(0, 1264))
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
        assert diagnose(path).sizes["y"] == loaded["latitude"].sizes["y"] <= 30
    assert not any(np.isinf(dataset).any() for dataset in loaded.values())
    assert not (abs(loaded["latitude"]) > 90).any()
