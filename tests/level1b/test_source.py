"""The bytes of a file that is compressed, remote, changed or gone."""

import bz2
import errno
import gc
import gzip
import hashlib
import io
import lzma
import os
import pickle
import threading
import time
import zipfile
from concurrent.futures import ThreadPoolExecutor

import fsspec
import numpy as np
import psutil
import pytest
from satpy.readers.core.remote import FSFile
from support import KLM, assert_same, load, recording, saved

from satpy_avhrr_pathfinder import Level1bError, open_scene
from satpy_avhrr_pathfinder.level1b import source
from satpy_avhrr_pathfinder.level1b.compression import inflated
from satpy_avhrr_pathfinder.level1b.source import Source
from satpy_avhrr_pathfinder.simulation import encode

BYTES = np.random.default_rng(0).bytes(700_000)
#: A compression that fsspec undoes, and that has no signature.
OLD_LZMA = {"format": lzma.FORMAT_ALONE, "preset": 0}


@pytest.mark.parametrize("pack", [bytes, gzip.compress], ids=["plain", "gzip"])
@pytest.mark.parametrize("step", [100, 130, 6000], ids=["adjacent", "close", "far apart"])
def test_rows_come_from_their_offsets(pack, step, tmp_path):
    other = Source(saved(tmp_path, gzip.compress(b"another copy"), "other"))
    file = Source(saved(tmp_path, pack(BYTES)))
    offsets = np.r_[7, np.delete(np.arange(0, len(BYTES) - 100, step), [5, 6, 90]), 3, len(BYTES) - 100]
    assert file.read_rows(offsets, 100).tobytes() == b"".join(BYTES[offset : offset + 100] for offset in offsets)
    assert other.read(8, 1000) == b"copy"
    with pytest.raises(Level1bError, match="ended"):
        other.read_rows(np.array([8]), 100)


def test_the_compression_that_a_local_fsfile_names_is_used(tmp_path):
    data = encode(recording(**KLM, lines=20))
    packed = FSFile(fsspec.open(str(saved(tmp_path, lzma.compress(data, **OLD_LZMA), "packed")), compression="xz"))
    assert_same(load(packed), load(saved(tmp_path, data)))


def test_a_cut_or_corrupt_stream_that_fsspec_inflates(tmp_path):
    packed = lzma.compress(BYTES, **OLD_LZMA)
    cut = Source(FSFile(fsspec.open(str(saved(tmp_path, packed[:400_000])), compression="xz")))
    assert cut.cut_off
    assert cut.read(0, 300_000) == BYTES[:300_000]
    with pytest.raises(Level1bError, match="corrupt"):
        Source(FSFile(fsspec.open(str(saved(tmp_path, packed[:2000] + 9000 * b"\xff")), compression="xz")))


@pytest.mark.parametrize("compression", [None, "xz"])
def test_a_plain_fsfile_is_read_in_place_whatever_it_claims(compression, tmp_path):
    path = saved(tmp_path, BYTES)
    assert Source(FSFile(fsspec.open(f"file://{path}", compression=compression))).token == Source(path).token


def test_only_the_start_is_inflated_if_that_is_all_that_is_wanted(tmp_path):
    path = saved(tmp_path, gzip.compress(BYTES, 1))
    start = Source(path, first_bytes=1000)
    assert 1000 <= start.size < Source(path).size == len(BYTES)


@pytest.mark.skipif(not psutil.POSIX, reason="counts file descriptors")
def test_compressed_files_hold_no_descriptor_each(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "_STORE_BYTES", 1000)
    before = psutil.Process().num_fds()
    files = [Source(saved(tmp_path, gzip.compress(b"%10d" % number), f"{number}")) for number in range(300)]
    assert psutil.Process().num_fds() - before <= 3
    assert [int(file.read(0, 99)) for file in files] == list(range(300))
    del files
    assert psutil.Process().num_fds() <= before


def test_a_forked_process_leaves_its_parents_copies_alone(tmp_path, monkeypatch):
    file = Source(saved(tmp_path, gzip.compress(b"bytes")))
    parents = file._copy.store
    monkeypatch.setattr(os, "getpid", lambda: -1)
    assert file.read(0, 9) == b"bytes"
    assert file._copy.store is not parents


def test_compressed_files_inflate_side_by_side_and_each_once(tmp_path, monkeypatch):
    both_under_way, append, calls = threading.Barrier(2, timeout=10), source._Store.append, []

    def append_together(store, data):
        calls.append(data)
        both_under_way.wait()
        append(store, data)

    monkeypatch.setattr(source._Store, "append", append_together)
    paths = [saved(tmp_path, bz2.compress(name.encode()), name) for name in ("first", "second")]
    with ThreadPoolExecutor(4) as pool:
        files = list(pool.map(Source, 2 * paths))
    assert [file.read(0, 9) for file in files] == 2 * [b"first", b"second"]
    assert len(calls) == 2


@pytest.mark.parametrize("padding", [b"", bytes(512), b"padding of a tape"])
def test_gzip_of_several_members_with_padding(padding, tmp_path):
    data = 4_000_000 * b"x" + BYTES
    file = Source(saved(tmp_path, gzip.compress(data[:-9], 1) + bytes(3) + gzip.compress(data[-9:]) + padding))
    assert (file.read(0, 10**7), file.cut_off) == (data, False)


def test_gzip_with_a_wrong_checksum_is_not_trusted(tmp_path):
    with pytest.raises(Level1bError, match="corrupt"):
        Source(saved(tmp_path, gzip.compress(BYTES, 1)[:-8] + bytes(8)))


@pytest.mark.parametrize("pack", [bytes, gzip.compress], ids=["plain", "gzip"])
def test_the_digest_is_that_of_the_stored_file_that_was_opened(pack, tmp_path):
    path = saved(tmp_path, stored := pack(b"first"))
    file, before = Source(path), path.stat()
    assert (file.digest(), file.stored_bytes) == (hashlib.sha256(stored).hexdigest(), len(stored))
    assert Source(path).stamp == file.stamp
    time.sleep(0.02)  # the clock of a file system ticks slowly
    path.write_bytes(pack(b"other"))
    assert Source(path).stamp != file.stamp
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    with pytest.raises(Level1bError, match="changed since it was opened"):
        file.digest()


def test_a_full_temporary_folder_is_named(tmp_path, monkeypatch):
    def append(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(source._Store, "append", append)
    with pytest.raises(OSError, match=r"No space left.*TMPDIR.*file\.l1b"):
        Source(saved(tmp_path, gzip.compress(b"bytes")))


@pytest.mark.parametrize(
    ("act", "words"), [(os.remove, "moved or removed"), (lambda path: os.truncate(path, 9), "changed")]
)
def test_a_file_that_goes_or_changes_under_a_scene_is_one_clear_error(act, words, tmp_path):
    path = saved(tmp_path, encode(recording(**KLM, lines=20)))
    scene = open_scene(path)
    scene.load(["4"])
    act(path)
    with pytest.raises(Level1bError, match=rf"file\.l1b: the file has .*{words} since it was opened"):
        scene["4"].compute()


def test_a_compressed_or_remote_file_that_goes_before_a_worker_reads_it(tmp_path):
    memory, path = fsspec.filesystem("memory"), saved(tmp_path, gzip.compress(b"bytes"))
    memory.pipe("/going", b"bytes")
    sent = [pickle.dumps(Source(file)) for file in (path, FSFile("/going", fs=memory))]
    memory.rm("/going")
    path.unlink()
    for data in sent:
        with pytest.raises(Level1bError, match="moved or removed"):
            pickle.loads(data).read(0, 5)


def test_a_zip_archive_of_several_files_is_not_read_as_its_first(tmp_path):
    with zipfile.ZipFile(tmp_path / "orbits", "w") as archive:
        archive.writestr("first", BYTES)
        archive.writestr("second", BYTES)
    with pytest.raises(Level1bError, match="a zip archive of 2 files"):
        Source(tmp_path / "orbits")


def test_a_fault_of_the_disk_is_not_blamed_on_the_stream():
    class Unreadable(io.BytesIO):
        def read(self, size):
            raise OSError(errno.EIO, "Input/output error")

    with pytest.raises(OSError, match="Input/output error"):
        list(inflated(Unreadable(), "orbit"))


def test_a_device_is_no_file():
    with pytest.raises(Level1bError, match="a folder or a device"):
        open_scene(os.devnull)


def test_a_stream_cannot_be_read_where_its_copy_is_missing():
    """So it is on a worker on another machine."""
    pickled = pickle.dumps(Source(io.BytesIO(BYTES)))
    gc.collect()
    with pytest.raises(Level1bError, match="an open stream cannot be read from here"):
        pickle.loads(pickled).read(0, 10)


def test_only_the_start_of_a_remote_file_is_copied_if_that_is_all_that_is_wanted(tmp_path):
    with zipfile.ZipFile(tmp_path / "store.zip", "w") as archive:
        archive.writestr("orbit", 5 * BYTES)
    remote = fsspec.open(f"zip://orbit::{tmp_path / 'store.zip'}")
    assert 1000 <= Source(remote, first_bytes=1000).size < 2 * len(BYTES)
