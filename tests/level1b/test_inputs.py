"""Finding files in folders, in archives and on servers."""

import bz2
import errno
import gc
import gzip
import hashlib
import io
import os
import pickle
import shutil
import subprocess
import sys
import tarfile
import tempfile
import traceback
import zipfile
from pathlib import Path
from types import SimpleNamespace

import fsspec
import numpy as np
import pytest
from satpy import Scene
from satpy.readers.core.remote import FSFile
from serving import serving
from support import KLM, READER, assert_same, load, recording, saved
from upath import UPath

from satpy_avhrr_pathfinder import Level1bError, open_scene
from satpy_avhrr_pathfinder.level1b import downloads
from satpy_avhrr_pathfinder.level1b.inputs import find_inputs
from satpy_avhrr_pathfinder.level1b.source import Source
from satpy_avhrr_pathfinder.paths import label
from satpy_avhrr_pathfinder.simulation import encode

A, B, C = (f"NSS.GHRR.NP.D10172.S{hour}00.E{hour}59.B0706060.GC" for hour in (11, 12, 13))
NOISE = np.random.default_rng(0).bytes(30_000)
STRAYS = {
    f"{A}.sig": NOISE,
    f"{A}.b2sum": f"{32 * 'f'}  {A}\n".encode(),
    "README": b"",
    "MD5SUMS": 999 * f"{32 * 'f'}  {A}\n".encode(),
    "notes.txt.gz": gzip.compress(b"notes"),
    "quicklook": b"\x89PNG" + NOISE,
    "signature": NOISE[:566],
}
CONTENT = {f"1996/{A}": b"first", f"1996/{B}.gz": gzip.compress(b"second"), f"1997/{C}.bz2": bz2.compress(b"third")}


def packed(kind, members):
    buffer = io.BytesIO()
    if kind == "zip":
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, data in members.items():
                archive.writestr(name, data)
    else:
        with tarfile.open(fileobj=buffer, mode=f"w:{kind.partition('.')[2]}") as archive:
            for name, data in members.items():
                entry = tarfile.TarInfo(f"./{name}")
                entry.size = len(data)
                archive.addfile(entry, io.BytesIO(data))
    return buffer.getvalue()


def fill(folder, members):
    for name, data in members.items():
        saved(folder, data, name)
    return folder


def names(paths):
    return [str(file) for file in find_inputs(paths).files]


def contents(paths):
    inputs = find_inputs(paths)
    assert inputs.problems == []
    return [Source(pickle.loads(pickle.dumps(file))).read(0, 10**7) for file in inputs.files]


def copies():
    gc.collect()
    return list(Path(tempfile.gettempdir()).rglob("*.copy"))


@pytest.fixture
def server(tmp_path, monkeypatch):
    (tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    monkeypatch.setattr(downloads, "_process_folders", {})
    monkeypatch.setattr(downloads, "_PAUSES_S", (0, 0))
    with serving(fill(tmp_path / "served", CONTENT | STRAYS)) as server:
        server.folder = tmp_path / "served"
        yield server
    downloads._recent.clear()


# Folders


def test_links_to_folders_are_followed_but_not_in_circles(tmp_path):
    own, _ = saved(tmp_path / "archive", b"", "own"), saved(tmp_path / "other disk", b"", "linked")
    (tmp_path / "archive" / "1996").symlink_to(tmp_path / "other disk")
    (tmp_path / "archive" / "again").symlink_to(tmp_path / "other disk")
    for name in ("back", "back again"):  # two circles would branch without end
        (tmp_path / "other disk" / name).symlink_to(tmp_path / "archive")
    assert names(tmp_path / "archive") == [str(own), str(tmp_path / "archive" / "1996" / "linked")]


def test_a_pattern_stands_for_the_files_and_folders_that_it_matches(tmp_path):
    paths = "1996/a.GC", "1996/a.GC.md5", "1997/b.GC", "1997/b.WI", "2001/c.GC", "2001/[c].GC"
    a, _, b, other, _, bracketed = (str(saved(tmp_path, b"", name)) for name in paths)
    assert names(tmp_path / "199?" / "*.GC*") == [a, b]
    assert names([tmp_path / "199?", a, f"file://{b}"]) == [a, b, other]
    assert names(bracketed) == [bracketed]
    assert names(tmp_path / "*.WI") == [str(tmp_path / "*.WI")]


def test_a_folder_without_data_is_an_error(tmp_path):
    with pytest.raises(Level1bError, match="holds no Level 1b files"):
        open_scene(fill(tmp_path, STRAYS | {".hidden": b"", ".git/object": b""}))


def test_strays_are_counted_and_whatever_may_be_an_orbit_is_kept(tmp_path):
    orbit = encode(recording(**KLM, lines=20))
    kept = {
        A: b"Not found\n",
        "a.l1b": b"Not found\n",
        "cut": orbit[:600],
        "cut and packed": gzip.compress(orbit)[:40],
        "damaged": NOISE + orbit[len(NOISE) :],
        "empty": b"",
        "page": b"<html>404</html>\n",
        "sound": orbit,
        "zeros": bytes(len(orbit)),
    }
    inputs = find_inputs([fill(tmp_path, STRAYS | kept), tmp_path / "*"])
    assert [os.path.basename(file) for file in inputs.files] == list(kept)
    assert (inputs.passed_over, inputs.problems) == (len(STRAYS), [])
    assert names(tmp_path / "README") == [str(tmp_path / "README")]


def test_a_file_keeps_its_name_and_its_place_in_another_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(fill(tmp_path, CONTENT | {"all.tar": packed("tar", CONTENT)}))
    files = find_inputs([f"1996/{A}", f"all.tar/1996/{A}"]).files
    monkeypatch.chdir("1997")
    assert [f"{file}" for file in files] == [file.original for file in files] == [f"1996/{A}", f"all.tar/1996/{A}"]
    assert contents(files) == 2 * [b"first"]
    assert files[1].location == f"{tmp_path}/all.tar/1996/{A}"


# Archives


@pytest.mark.parametrize("kind", ["tar", "tar.gz", "tar.bz2", "tar.xz", "zip"])
def test_an_archive_is_like_a_folder(kind, tmp_path):
    archive = saved(tmp_path, packed(kind, CONTENT | STRAYS | {"1996/._resource": NOISE}), f"order.{kind}")
    inputs = find_inputs(tmp_path)
    assert (inputs.passed_over, names(archive)) == (len(STRAYS), [f"{archive}/{name}" for name in CONTENT])
    assert contents(inputs.files) == [b"first", b"second", b"third"]
    assert [Source(file).digest() for file in inputs.files] == [hashlib.sha256(d).hexdigest() for d in CONTENT.values()]
    assert label(inputs.files[0]) == label(A)
    assert contents(archive / "1996") == contents(f"{kind[:3]}://*6/*::{archive}") == [b"first", b"second"]
    assert contents(tmp_path / f"*.{kind}" / "**" / "*.bz2") == [b"third"]
    assert "1998 in this archive matches no" in find_inputs(archive / "1998").problems[0]


@pytest.mark.parametrize("kind", ["tar", "tar.gz", "zip"])
def test_an_archive_is_known_by_its_content(kind, tmp_path):
    assert len(contents(saved(tmp_path, packed(kind, CONTENT), "download"))) == 3


def test_a_zipped_product_is_one_file_also_within_an_archive(tmp_path):
    product = packed("zip", {"manifest.xml": b"<a/>", "EOPMetadata.XML": b"<a/>", "product/p.nat": b"product"})
    path = saved(tmp_path, product, "product.zip")
    assert (names(path), contents(path)) == ([str(path)], [b"product"])
    saved(tmp_path, packed("zip", {"guide.pdf": b"%PDF"}), "guide.zip")
    assert names(tmp_path) == [str(path)]
    for kind in ("tar", "zip"):
        order = packed(kind, {"1.zip": product, "2.zip": product, "3.tar.gz": packed("tar.gz", {A: b"deep"})})
        assert contents(saved(tmp_path, order, f"order.{kind}")) == [b"product", b"product", b"deep"]


@pytest.mark.parametrize(
    ("kind", "damage", "files"),
    [
        ("tar", lambda data: data[:20_000], 2),
        ("tar", lambda data: data[:1024], 1),
        ("tar", lambda data: data[:1024] + NOISE[:512] + data[1536:], 1),
        ("tar", lambda data: data[:400], 0),
        ("tar", lambda data: data[:1024] + bytes(5_000_000), 1),
        ("tar", lambda data: data[:1024] + bytes(1024) + data[1024:], 1),
        ("tar.gz", lambda data: data[:20_000], 2),
        ("tar.gz", lambda data: data[:-8] + bytes(8), 0),
        ("zip", lambda data: data[:20_000], 0),
    ],
)
def test_a_cut_or_damaged_archive_is_a_problem(kind, damage, files, tmp_path):
    data = damage(packed(kind, {A: b"first", B: NOISE, C: b"third"}))
    inputs = find_inputs(saved(tmp_path, data, f"order.{kind}").parent)
    [problem] = inputs.problems
    assert problem.startswith(f"{tmp_path}/order.{kind}: ")
    assert "cut off or damaged" in problem or "corrupt" in problem
    assert len(read := contents(inputs.files)) == files
    assert all(whole.startswith(part) for whole, part in zip((b"first", NOISE), read, strict=False))


def test_a_member_is_not_read_from_an_archive_that_has_changed(tmp_path):
    files = find_inputs(saved(tmp_path, packed("tar", CONTENT))).files
    saved(tmp_path, packed("tar", STRAYS | CONTENT))
    with pytest.raises(Level1bError, match="changed"):
        Source(files[0])


# Servers


def test_folders_and_patterns_on_a_server(server):
    saved(server.folder, b"", "1998 empty/.hidden")
    inputs = find_inputs(f"{server.url}/")
    assert ([str(file) for file in inputs.files], inputs.passed_over) == ([f"{server.url}/{n}" for n in CONTENT], 7)
    assert not any(server.requests[name] for name in (*CONTENT, f"{A}.sig", "README"))
    assert contents(f"{server.url}/1996") == contents(f"{server.url}/*6/") == [b"first", b"second"]
    assert contents(f"{server.url}/**/*.gz") == [b"second"]
    server.requests.clear()
    assert contents(f"{server.url}/*7/NSS*") == [b"third"]
    assert server.requests == {"": 1, "1997/": 1, f"1997/{C}.bz2": 1}
    assert "matches no" in find_inputs(f"{server.url}/*.GC").problems[0]
    server.faults["1996/"] = 3 * [503]
    inputs = find_inputs(f"{server.url}/199*")
    assert (len(inputs.files), inputs.problems) == (
        1,
        [f"{server.url}/1996/: it could not be fetched (HTTP status 503)"],
    )


def test_the_links_of_an_index_that_lead_elsewhere_or_in_a_circle(server):
    links = ["?C=N;O=D", "/", "../", "./", "#top", "mailto:a", f"./{A}", f"/1996/{B}.gz", f"/1997/{C}.bz2"]
    saved(server.folder, "".join(f'<a href="{link}">a</a>' for link in links).encode(), "1996/index.html")
    assert contents(f"{server.url}/1996/") == [b"first", b"second"]
    (server.folder / "1997" / "again").symlink_to(server.folder / "1997")
    assert "only to a depth" in find_inputs(f"{server.url}/1997/").problems[0]


def test_folders_and_patterns_on_another_file_system(tmp_path):
    url = f"memory://{tmp_path.name}"
    fsspec.filesystem("memory").pipe({f"{url}/{name}": data for name, data in (CONTENT | STRAYS).items()})
    assert contents(url) == contents(UPath(url)) == [b"first", b"second", b"third"]
    assert contents(f"{url}/199?/*.gz") == contents(fsspec.open_files(f"{url}/199?/*.gz")) == [b"second"]
    assert "could not be fetched" in find_inputs("nonesuch://bucket/file").problems[0]


@pytest.mark.parametrize("kind", ["tar.gz", "zip"])
def test_a_remote_archive_is_fetched_once(kind, server):
    saved(server.folder, packed(kind, CONTENT), f"order.{kind}")
    files = find_inputs(f"{server.url}/order.{kind}").files
    assert contents(files) == [b"first", b"second", b"third"]
    assert server.requests == {f"order.{kind}": 1}
    assert contents(files[1].original) == [b"second"]


@pytest.mark.parametrize(
    ("faults", "requests", "words"),
    [
        ([503, "cut"], 3, ""),
        ([429], 2, ""),
        (3 * [500], 3, "status 500"),
        ([403], 1, "403"),
        ([404], 1, "no such file"),
    ],
)
def test_a_failed_request_is_tried_again_and_tells_no_secret(faults, requests, words, server):
    saved(server.folder, NOISE, A)
    server.faults[A] = list(faults)
    [file] = find_inputs(f"{server.url.replace('//', '//me:secret@')}/{A}?Signature=sec/ret*").files
    assert (str(file), file.location, label(file)) == (f"{server.url}/{A}", f"{server.url}/{A}", label(A))
    if words:
        with pytest.raises(OSError, match=f"^{file}: .*{words}") as caught:
            Source(file)
        assert "sec" not in repr(file) + "".join(traceback.format_exception(caught.value, limit=0))
    else:
        assert Source(file).read(0, 10**6) == NOISE
    assert server.requests[A] == requests


def test_urls_that_differ_only_in_their_queries_stay_apart(server):
    files = find_inputs([f"{server.url}/1996/{A}?id={number}" for number in (1, 2, 1)]).files
    assert len(files) == len({label(file) for file in files}) == 2


def test_only_the_start_is_fetched_if_that_is_all_that_is_wanted(server):
    saved(server.folder, 1000 * NOISE, A)
    [file] = find_inputs(f"{server.url}/{A}").files
    assert Source(file, 1000).read(0, 1000) == NOISE[:1000]
    assert sum(path.stat().st_size for path in copies()) < 500 * len(NOISE)
    assert Source(file).size == 1000 * len(NOISE)


@pytest.mark.slow
def test_another_process_shares_the_copies_which_go_with_the_last_file(server):
    files = find_inputs(f"{server.url}/1996/").files
    first = Source(files[0])
    program = f"import pickle, sys; from {Source.__module__} import Source; first, file = pickle.load(sys.stdin.buffer)"
    program += "; print(first.read(0, 9), Source(file).read(0, 9))"
    done = subprocess.run([sys.executable, "-c", program], input=pickle.dumps((first, files[1])), capture_output=True)
    assert done.stdout.strip() == b"b'first' b'second'", done.stderr
    assert contents(files) == [b"first", b"second"]
    assert server.requests == {"1996/": 1, f"1996/{A}": 1, f"1996/{B}.gz": 1}
    del files
    assert len(copies()) == 2
    del first
    assert copies() == []


def test_a_worker_that_cannot_see_the_copies_fetches_its_own_and_checks_them(server):
    sent = [pickle.dumps(Source(file)) for file in find_inputs(f"{server.url}/1996/").files]
    assert copies() == []
    saved(server.folder, gzip.compress(b"SECOND"), f"1996/{B}.gz")
    for _ in range(3):
        assert pickle.loads(sent[0]).read(0, 9) == b"first"
        gc.collect(0)
    assert server.requests[f"1996/{A}"] == 2
    with pytest.raises(Level1bError, match="changed since it was opened"):
        pickle.loads(sent[1]).read(0, 9)


def test_a_worker_outlives_the_folder_of_the_call(server):
    shared, calls = downloads.Downloads(), []

    def fetch(target):
        if not calls:
            shutil.rmtree(target.parent)
        calls.append(target)
        return target.write_bytes(b"copy")

    stream, size = shared.open("key", fetch)
    with stream:
        assert (stream.read(), size, len(calls)) == (b"copy", 4, 2)


def test_only_a_worker_with_its_own_folder_keeps_to_a_fixed_size(server, monkeypatch):
    monkeypatch.setattr(downloads, "_WORKER_BYTES", 0)
    files = find_inputs(f"{server.url}/199*").files
    sent = pickle.dumps(files)
    downloads._known.clear()
    assert (len(contents(pickle.loads(sent))), len(copies())) == (3, 3)
    del files
    assert copies() == []
    assert (len(contents(pickle.loads(sent))), len(copies())) == (3, 2)


def test_copies_make_room_on_a_full_disk(server, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=0))
    sources = [Source(file) for file in find_inputs(f"{server.url}/199*").files]
    assert len(copies()) == 2
    assert [source.read(0, 9) for source in sources] == [b"first", b"second", b"third"]


def test_the_copies_of_a_killed_process_are_removed_by_the_next(server):
    [in_use] = find_inputs(f"{server.url}/1997/").files
    Source(in_use)
    [own] = downloads._process_folders.values()
    left = saved(Path(tempfile.gettempdir()), b"", f"{downloads._PREFIX}killed/left.copy")
    for folder in (left.parent, own[0]):
        os.utime(folder, (0, 0))
    downloads._process_folders.clear()
    find_inputs(f"{server.url}/1997/")
    assert (left.exists(), len(copies())) == (False, 1)


# The same values from every form


@pytest.mark.slow
def test_every_form_gives_the_same_scene(server):
    orbit = encode(recording(**KLM, lines=20))
    path, url = saved(server.folder, orbit, A), f"{server.url}/{A}"
    archives = [saved(server.folder, packed(kind, {f"{A}.gz": gzip.compress(orbit)}), kind) for kind in ("tar", "zip")]
    expected = load(path, ["4"])
    with path.open("rb") as stream, fsspec.open(path) as opened, gzip.open(io.BytesIO(gzip.compress(orbit))) as plain:
        for form in (*archives, url, fsspec.open(url), FSFile(fsspec.open(url)), stream, opened, plain):
            assert_same(load(form, ["4"]), expected)
    assert server.requests[A] == 3
    for files in ([url], find_inputs(url).files, find_inputs(archives[0]).files):
        scene = Scene(files, READER)
        scene.load(["4"], calibration="pathfinder")
        np.testing.assert_array_equal(scene["4"], expected["4"])
    assert server.requests[A] == 5


def test_storage_options_reach_the_file_system(server):
    with pytest.raises(OSError, match="could not be fetched"):
        open_scene(f"{server.url}/1996/{A}", storage_options={"client_kwargs": {"no_such_option": 1}})


@pytest.mark.parametrize("given", [3, [None], io.StringIO("text")])
def test_what_is_no_input_is_named(given):
    with pytest.raises(TypeError, match="An input is a path, a URL"):
        find_inputs(given)


@pytest.mark.parametrize(("given", "name"), [("~", "~"), ("~/[a]", "home/[a]")])
def test_a_name_that_exists_is_neither_the_home_folder_nor_a_pattern(given, name, tmp_path, monkeypatch):
    monkeypatch.chdir(fill(tmp_path, {"home/a": b"other", name: b"meant"}))
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    assert contents(given) == [b"meant"]


def test_a_broken_link_is_neither_called_a_damaged_archive_nor_passed_over(tmp_path):
    for name in ("order.tar", "orbit"):
        (tmp_path / name).symlink_to("unmounted")
    inputs = find_inputs(tmp_path)
    assert [str(file) for file in inputs.files] == [str(tmp_path / "orbit")]
    assert inputs.problems == [f"{tmp_path}/order.tar: No such file or directory"]


def test_an_open_file_on_disk_is_known_by_its_path(tmp_path):
    with (path := saved(tmp_path, b"first")).open("rb") as stream:
        assert find_inputs([stream, path]).files == [str(path)]


def test_a_full_disk_ends_a_download_at_once_and_is_named(server, monkeypatch):
    def fail(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("satpy_avhrr_pathfinder.level1b.storage._state_of", fail)
    [file] = find_inputs(f"{server.url}/1996/{A}").files
    with pytest.raises(OSError, match="Set TMPDIR"):
        Source(file)
    assert server.requests[f"1996/{A}"] == 1
