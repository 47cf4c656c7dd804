"""Putting outputs in place, and decoding what users wrote."""

import errno
import os

import pytest
from support import saved

from satpy_avhrr_pathfinder.paths import as_text, can_lock, drafted


def test_an_output_folder_that_is_a_file_is_named_as_such(tmp_path):
    with pytest.raises(OSError, match="it is not a folder"), drafted(saved(tmp_path, b"") / "map.png", False):
        pass


def test_outputs_are_written_where_there_are_neither_locks_nor_links(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    assert can_lock(tmp_path)
    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    monkeypatch.setattr(os, "link", refuse)
    assert not can_lock(tmp_path)
    with drafted(tmp_path / "map.png", False) as draft:
        draft.write_text("map")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["map"]


def test_a_failure_of_locks_is_not_put_down_to_the_disk(tmp_path):
    with pytest.raises(OSError, match=r"no locks available$"), drafted(tmp_path / "map.png", False):
        raise OSError(errno.ENOLCK, "unable to lock file")


def test_bytes_of_no_known_encoding_keep_their_commas():
    assert as_text(b"a\x81,\xf4b") == "a\x81,ôb"
