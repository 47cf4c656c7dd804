"""Finding files in folders."""

import pytest
from support import saved

from satpy_avhrr_pathfinder import Level1bError
from satpy_avhrr_pathfinder.paths import drafted, find_files


def test_links_to_folders_are_followed_but_not_in_circles(tmp_path):
    own, _ = saved(tmp_path / "archive", b"", "own"), saved(tmp_path / "other disk", b"", "linked")
    (tmp_path / "archive" / "1996").symlink_to(tmp_path / "other disk")
    (tmp_path / "archive" / "again").symlink_to(tmp_path / "other disk")
    for name in ("back", "back again"):  # two circles would branch without end
        (tmp_path / "other disk" / name).symlink_to(tmp_path / "archive")
    assert find_files(tmp_path / "archive") == [str(own), str(tmp_path / "archive" / "1996" / "linked")]


def test_a_pattern_stands_for_the_files_and_folders_that_it_matches(tmp_path):
    names = "1996/a.GC", "1996/a.GC.md5", "1997/b.GC", "1997/b.WI", "2001/c.GC", "2001/[c].GC"
    a, _, b, other, _, bracketed = (str(saved(tmp_path, b"", name)) for name in names)
    assert find_files(tmp_path / "199?" / "*.GC*") == [a, b]
    assert find_files(tmp_path / "199?") == [a, b, other]
    assert find_files(bracketed) == [bracketed]
    assert find_files(tmp_path / "*.WI") == [str(tmp_path / "*.WI")]


def test_an_output_folder_that_is_a_file_is_named_as_such(tmp_path):
    with pytest.raises(OSError, match="it is not a folder"), drafted(saved(tmp_path, b"") / "map.png", False):
        pass


def test_a_folder_without_data_is_an_error(tmp_path):
    for name in ("notes.txt", ".hidden", ".git/object"):
        saved(tmp_path, b"", name)
    with pytest.raises(Level1bError, match="holds no Level 1b files"):
        find_files(tmp_path)
