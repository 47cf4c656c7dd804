"""Which lines and passes a map shows, and why a map is not made."""

import logging
import sys
from datetime import datetime, timedelta

import numpy as np
import pytest
import satpy
from drawing import arctic_file, even_earth, values
from PIL import Image
from satpy import Scene
from satpy.area import get_area_def
from satpy.enhancements.enhancer import get_enhanced_image
from support import KLM, recording, run, saved

from satpy_avhrr_pathfinder import ScanResampler, open_scene
from satpy_avhrr_pathfinder.archive import catalogue
from satpy_avhrr_pathfinder.archive.outline import read_outline
from satpy_avhrr_pathfinder.resample.named_areas import area_choice
from satpy_avhrr_pathfinder.simulation import encode, write

pytestmark = pytest.mark.slow


def record(folder):
    [path] = folder.glob("*.png")
    return Image.open(path).info


@pytest.fixture(scope="module")
def two_passes(tmp_path_factory):
    """A northbound pass that sees 250 K and, later that day, another satellite's southbound one that sees 280 K."""
    folder = tmp_path_factory.mktemp("passes")
    write(recording(**KLM, lines=300, start="2010-06-21T01:00", angle_deg=71, earth=even_earth(250)), folder)
    write(
        recording(platform="NOAA-18", lines=300, start="2010-06-21T17:30", angle_deg=99, earth=even_earth(280)), folder
    )
    return folder


def test_overlap_node_and_period_choose_among_merged_passes(two_passes, tmp_path):
    def is_warm(*choice):
        folder = tmp_path / "_".join(["map", *choice])
        assert run("image", two_passes, "--merge", "-d4", "-ansidc_north", "-fnc", "-o", folder, *choice) == 0
        kelvin = values(folder).values
        return np.where(np.isnan(kelvin), np.nan, kelvin > 265)

    first, second = is_warm("--node", "ascending"), is_warm("--node", "descending")
    assert (np.nanmax(first), np.nanmin(second)) == (0, 1)
    both = np.isfinite(first + second)
    assert both.sum() > 300
    assert is_warm("--overlap", "latest")[both].all()
    assert not is_warm("--overlap", "earliest")[both].any()
    np.testing.assert_array_equal(is_warm("--start", "2010-06-21T12:00"), second)
    nadir = is_warm()
    assert 0.1 < nadir[both].mean() < 0.9
    assert (np.abs(np.diff(nadir))[both[:, 1:]] == 1).mean() < 0.06


def test_a_long_mosaic_is_read_in_windows_with_any_number_of_files(tmp_path, monkeypatch):
    for kelvin, start in enumerate(("11:00", "11:02", "12:42", "12:44", "12:46"), 250):
        settings = {"start": f"2010-06-21T{start}", "angle_deg": 70 + 7 * (kelvin % 3), "earth": even_earth(kelvin)}
        saved(tmp_path / "in", encode(recording(**KLM, **settings)), str(kelvin))
    words = "image", tmp_path / "in", "--merge", "-d4", "-anorth", "-r50km", "-fnc", "-o"
    assert run(*words, tmp_path / "held") == 0
    monkeypatch.setattr("satpy_avhrr_pathfinder.imagery.mapping._HELD_LINES", 1)
    assert run(*words, tmp_path / "long") == 0
    held, long = values(tmp_path / "held"), values(tmp_path / "long")
    assert long.count() >= held.count() > 1000
    np.testing.assert_allclose(
        long.sel(x=held["x"], y=held["y"]), held, atol=0.5
    )  # the same pass, if not the same pixel


def test_a_mosaic_goes_on_without_a_bad_file(two_passes, tmp_path, capsys):
    junk = saved(tmp_path, b"", "junk")
    assert run("image", junk, two_passes, "--merge", "-d4", "-anorth", "-r40km", "-o", tmp_path) == 1
    [message] = capsys.readouterr().err.splitlines()
    assert "junk" in message
    assert record(tmp_path)["source_files"].count("NSS") == 2
    assert not list(tmp_path.glob("junk?*"))


def test_an_interrupted_mosaic_does_not_go_on_to_open_all_its_files(two_passes, tmp_path, monkeypatch):
    data, begun = next(two_passes.iterdir()).read_bytes(), []
    paths = [saved(tmp_path, data, f"{number:02}") for number in range(60)]

    def interrupted(path, *others):
        begun.append(path)
        if str(path) == str(paths[0]):
            raise KeyboardInterrupt
        return read_outline(path, *others)

    monkeypatch.setattr(catalogue, "read_outline", interrupted)
    assert run("image", *paths, "--merge", "-o", tmp_path) == 130
    assert len(begun) < 30


def test_a_mosaic_takes_any_instruments_and_resolutions_and_names_what_it_leaves_out(tmp_path, capsys):
    (tmp_path / "in").mkdir()
    for kelvin, platform, kind in ((250, "NOAA-19", "GAC"), (265, "NOAA-19", "LAC"), (280, "NOAA-10", "GAC")):
        start = "1990-06-21T11:00" if platform == "NOAA-10" else f"2010-06-21T11:{kelvin - 250:02}"
        settings = {"platform": platform, "kind": kind, "lines": 90, "start": start, "angle_deg": (kelvin - 250) / 5}
        write(recording(**settings, earth=even_earth(kelvin)), tmp_path / "in")

    def drawn(name, suffix):
        folder = tmp_path / f"{name}.{suffix}"
        assert (
            run("image", tmp_path / "in", "--merge", "-d", name, "-aglobal", "-r0.5", "-f", suffix, "-o", folder) == 0
        )
        return folder

    scene = Scene([str(next(drawn("4", "nc").iterdir()))], reader="satpy_cf_nc")
    scene.load(["4"])
    assert set(np.unique(np.nan_to_num(scene["4"].values).round())) == {0, 250, 265, 280}
    assert scene["4"].attrs["platform_name"] == "NOAA-10, NOAA-19"
    assert record(drawn("day_night", "png"))["sensor"] == "avhrr-1, avhrr-3"
    assert "left out" not in capsys.readouterr().err
    assert record(drawn("5", "png"))["platform_name"] == "NOAA-19"
    assert "NOAA-10 GAC is left out: 5 cannot be made" in capsys.readouterr().err
    assert run("image", tmp_path / "in", "--merge", "-a", "swath", "-o", tmp_path) == 1
    assert "cannot join files of several platforms" in capsys.readouterr().err


@pytest.fixture(scope="module")
def night_and_day(tmp_path_factory):
    folder = tmp_path_factory.mktemp("night_and_day")
    for start, angle_deg in (("2010-06-21T01:00", 178), ("2010-06-21T13:00", -2)):
        saved(folder, encode(recording(**KLM, start=start, angle_deg=angle_deg)), str(angle_deg))
    return folder


def test_in_a_mosaic_of_sunlit_colours_a_night_pass_gives_way_to_a_day_pass(night_and_day, tmp_path):
    def drawn(name, *choice):
        folder = tmp_path / "_".join([name, *choice])
        assert run("image", night_and_day, "--merge", "-d", name, "-a", "13,-0.5,17,0.5", "-o", folder, *choice) == 0
        return np.asarray(Image.open(next(folder.iterdir())))

    by_day = drawn("day_night", "--node", "ascending")
    assert (by_day[..., 3] == 255).all()
    np.testing.assert_array_equal(drawn("day_night"), by_day)
    assert np.ptp(drawn("day_night", "--overlap", "earliest")[..., :3], axis=2).max() == 0
    assert (drawn("ndvi", "--overlap", "earliest")[..., 3] == 255).all()


@pytest.mark.parametrize(
    ("name", "overlap"), [("day_night", "daylight"), ("overview", "daylight"), ("night_fog", "nadir")]
)
def test_the_command_and_python_give_the_same_picture(name, overlap, night_and_day, tmp_path):
    box = "-5,-4,35,4"
    assert run("image", night_and_day, "--merge", "-d", name, "-a", box, "-r", "20km", "-o", tmp_path) == 0
    assert record(tmp_path)["overlap"] == overlap
    scene = open_scene(night_and_day)
    scene.load([name], calibration="pathfinder")
    mapped = scene.resample(area_choice(box, 20_000)([scene]), resampler=ScanResampler, overlap=overlap)
    np.testing.assert_array_equal(Image.open(next(tmp_path.iterdir())), get_enhanced_image(mapped[name]).pil_image())


def test_a_regional_map_records_the_times_of_the_lines_that_it_shows(tmp_path):
    simulated = recording(**KLM, start="2010-06-21T11:00", lines=300, angle_deg=0)
    west, south, east, north = 43, 3, 47, 4
    assert run("image", saved(tmp_path, encode(simulated)), "-d4", "-a", west, south, east, north, "-o", tmp_path) == 0
    longitude, latitude = simulated.truth["longitude"], simulated.truth["latitude"]
    lines = np.flatnonzero(((west < longitude) & (longitude < east) & (south < latitude) & (latitude < north)).any(1))
    texts = record(tmp_path)
    assert (texts["start_time"], texts["end_time"]) == ("2010-06-21T11:00:00Z", "2010-06-21T11:02:29Z")
    for key, line in (("observation_start_time", lines[0]), ("observation_end_time", lines[-1])):
        expected = datetime(2010, 6, 21, 11) + timedelta(seconds=line / 2)
        assert abs(datetime.fromisoformat(texts[key][:-1]) - expected) <= timedelta(seconds=1)


def test_a_period_keeps_lines_by_their_own_times_and_passes_over_other_files(tmp_path, capsys):
    for hour in (9, 11):
        saved(tmp_path / "in", encode(recording(**KLM, start=f"2010-06-21T{hour:02}:00")), f"{hour}.l1b")
    period = ["--start", "2010-06-21T11:00:10", "--end", "2010-06-21T12:00:30+01:00"]
    assert run("image", tmp_path / "in", *period, "-d4", "-aswath", "-o", tmp_path) == 0
    [picture] = tmp_path.glob("*.png")
    assert picture.name == "11_l1b_4_swath_from_20100621T110010_to_20100621T110030.png"
    assert Image.open(picture).size == (409, 40)
    assert not capsys.readouterr().err
    for choice, status in (([], 1), (["--merge"], 1), (["--skip-empty"], 0)):
        assert run("image", tmp_path / "in", "--end", "2010-06-21T09:00", *choice, "-o", tmp_path / "out") == status
        assert "no file has a scan line in the period" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("settings", "arguments", "reason"),
    [
        ({}, ["-a", "-100,-50,-90,-40"], "misses the area"),
        ({}, ["-a", "EPSG:3031"], "misses the part of the Earth"),
        ({}, ["-r", "9000km", "-a", "global"], "the middle of each of its few cells"),
        ({}, ["-a", "polar"], "no polar part"),
        ({}, ["-d", "3a"], "channel 3a was switched off"),
        ({}, ["-d", "natural_color"], "channel 3a was switched off"),
        ({"lines_3a": (0, 20)}, ["-d", "3a", "-a", "42,12,44,13"], "channel 3a was switched off, or is masked, over"),
        ({"lines_3a": (0, 120)}, ["-d", "3b", "-a", "swath"], "channel 3b was switched off"),
        ({}, ["-d4", "-r40km", "--node", "descending"], "no descending pass"),
        ({"angle_deg": 190}, ["-d", "ndvi", "-r40km"], "it is night"),
    ],
)
def test_a_blank_map_is_skipped_with_its_reason(settings, arguments, reason, tmp_path, capsys):
    path = saved(tmp_path, encode(recording(**KLM, **settings)))
    assert run("image", path, *arguments, "--skip-empty", "-o", tmp_path / "out") == 0
    [message] = capsys.readouterr().err.splitlines()
    assert message.startswith("avhrr-pathfinder: skipped: ")
    assert reason in message
    assert "min_latitude" not in message
    assert not list(tmp_path.glob("out/*"))


def test_a_picture_that_is_wholly_transparent_counts_as_blank(tmp_path, capsys):
    composites = """
        sensor_name: visir/avhrr-3
        composites:
          by_day:
            compositor: !!python/name:satpy.composites.fill.DayNightCompositor
            day_night: day_only
            prerequisites: [overview_raw]
            standard_name: by_day
    """
    saved(tmp_path, composites.encode(), "composites/avhrr-3.yaml")
    path = saved(tmp_path, encode(recording(**KLM, start="2010-06-21T00:20", node_hour=2.1, angle_deg=0)))
    with satpy.config.set(config_path=[str(tmp_path)]):
        assert run("image", path, "-d", "by_day", "-r", "40km", "-o", tmp_path / "out") == 1
    assert "would be blank: it needs sunlight" in capsys.readouterr().err


@pytest.mark.parametrize("area", ["polar", "-100,-50,-90,-40"])
def test_a_missed_area_is_a_failure_unless_it_may_be_skipped(area, tmp_path):
    assert run("image", saved(tmp_path, encode(recording(**KLM))), "-d4", "-a", area, "-o", tmp_path) == 1


def test_one_blank_dataset_does_not_stop_the_others(tmp_path, capsys):
    path = saved(tmp_path, encode(recording(**KLM, angle_deg=190)))
    assert run("image", path, "-d", "3a,1,4", "-a", "swath", "-o", tmp_path) == 1
    assert sorted(item.name for item in tmp_path.glob("*.png")) == ["file_l1b_1_swath.png", "file_l1b_4_swath.png"]
    assert "1 is black, because it is night" in capsys.readouterr().err


def test_a_composite_that_fails_does_not_spoil_the_next(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "pyspectral.rayleigh", None)
    path = saved(tmp_path, encode(recording(**KLM, lines_3a=(0, 120))))
    assert run("image", path, "-d", "cloud_phase_distinction,ir_cloud_day", "-r40km", "-fjpg", "-o", tmp_path) == 1
    assert "pip install pyspectral" in capsys.readouterr().err
    assert [item.name for item in tmp_path.glob("*.jpg")] == ["file_l1b_ir_cloud_day_pass_equal_area.jpg"]


@pytest.mark.parametrize(("name", "lines_3a"), [("natural_with_night_fog", (0, 60)), ("snow_and_cloud", (0, 0))])
def test_a_composite_that_takes_3a_or_3b_needs_only_one_on_each_line(name, lines_3a, tmp_path):
    path = saved(tmp_path, encode(recording(**KLM, lines_3a=lines_3a)))
    assert run("image", path, "-d", name, "-r", "10km", "-o", tmp_path) == 0
    assert np.asarray(Image.open(next(tmp_path.glob("*.png"))))[..., :3].max() > 200


def test_satpys_log_level_is_left_as_it_was(tmp_path, caplog):
    caplog.set_level(logging.INFO, "satpy")
    assert run("image", arctic_file(tmp_path), "-d4", "-aswath", "-o", tmp_path) == 0
    assert logging.getLogger("satpy").level == logging.INFO


def test_an_area_of_satpys_that_follows_the_swath(tmp_path):
    assert run("image", arctic_file(tmp_path), "-d4", "-a", "omerc_bb", "-r20km", "-fnc", "-o", tmp_path / "out") == 0
    assert values(tmp_path / "out").notnull().mean() > 0.5


def test_a_named_area_keeps_cells_that_are_not_square():
    assert area_choice("south_america")([]) == get_area_def("south_america")
