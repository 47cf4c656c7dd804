"""``--update`` and ``--overwrite`` keep a folder of outputs true to the inputs."""

import errno
import fcntl

import pytest
import xarray as xr
from places import over_the_pole
from support import KLM, recording, run, saved

from satpy_avhrr_pathfinder.simulation import encode

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("without_workers")]


def add(folder, name, start, kelvin):
    return saved(folder, encode(over_the_pole("NOAA-19", start, kelvin)), name)


def stamps(folder):
    return {path.name: path.stat().st_mtime_ns for path in sorted(folder.iterdir())}


def means(folder):
    return [round(xr.load_dataset(path)["CHANNEL_4"].mean().item()) for path in sorted(folder.glob("*.nc"))]


@pytest.fixture
def grid(tmp_path, capsys):
    """Return a function that runs the command, and gives the names of the files that it wrote and its messages."""
    (tmp_path / "out").mkdir()

    def command(*words, source="in"):
        before = stamps(tmp_path / "out")
        assert run("grid", tmp_path / source, "-aease2_north", "-r500km", "-o", tmp_path / "out", *words) == 0
        changed = [name for name, stamp in stamps(tmp_path / "out").items() if before.get(name) != stamp]
        return [name.split("-")[1][:8] for name in changed], capsys.readouterr().err

    return command


def test_a_month_is_redone_if_its_files_change_and_only_then(grid, tmp_path):
    inputs, monthly = tmp_path / "in", ("--period", "1M", "--update")
    add(inputs, "june", "2010-06-21T11:00", 250)
    add(inputs, "july", "2010-07-21T11:00", 260)
    assert grid(*monthly) == (["20100601", "20100701"], "")
    assert grid(*monthly) == ([], "")
    add(inputs, "more", "2010-07-22T11:00", 280)
    assert "from other files" in grid(*monthly[:2])[1]
    assert (grid(*monthly)[0], means(tmp_path / "out")) == (["20100701"], [250, 270])
    add(inputs, "june", "2010-06-21T11:00", 240)  # of the same size
    assert (grid(*monthly)[0], means(tmp_path / "out")) == (["20100601"], [240, 270])
    inputs = inputs.rename(tmp_path / "renamed")
    assert grid(*monthly, source="renamed") == ([], "")

    (inputs / "july").unlink()
    written, said = grid(*monthly, source="renamed")
    assert (written, "kept, though the inputs no longer include" in said) == ([], True)
    add(inputs, "last", "2010-07-23T11:00", 290)
    written, said = grid(*monthly, source="renamed")
    assert (written, "no longer holds" in said, means(tmp_path / "out")) == (["20100701"], True, [240, 285])


def test_a_change_of_the_prepare_file_or_of_the_coefficients_counts(grid, tmp_path):
    add(tmp_path / "in", "june", "2010-06-21T11:00", 250)
    words = "--update", "--prepare", f"{tmp_path / 'mine.py'}:shift"
    for offset, written in ((1, 1), (1, 0), (2, 1)):
        saved(tmp_path, f"OFFSET = {offset}\ndef shift(scn):\n    scn['4'] = scn['4'] + OFFSET\n".encode(), "mine.py")
        assert (len(grid(*words)[0]), means(tmp_path / "out")) == (written, [250 + offset])
    assert len(grid(*words, "--gain-smoothing", "fourier")[0]) == 1


@pytest.mark.parametrize(
    ("source", "reason"), [("def other(scn): pass", "has no function mask"), ("def mask(scn)", "SyntaxError")]
)
def test_a_prepare_that_cannot_be_loaded_is_named(source, reason, tmp_path, capsys):
    assert run("grid", tmp_path, "--prepare", f"{saved(tmp_path, source.encode(), 'mine.py')}:mask") == 1
    assert reason in capsys.readouterr().err


def test_a_month_is_not_replaced_by_the_one_day_that_was_named(grid, tmp_path, capsys):
    add(tmp_path / "Dome C, 2010", "first", "2010-06-21T11:00", 250)
    grid("--period", "1M", source="Dome C, 2010")
    today = add(tmp_path / "today", "first", "2010-06-22T11:00", 260)
    assert run("grid", today, "-aease2_north", "-r500km", "--period=1M", "--update", "-o", tmp_path / "out") == 1
    assert f"would lose {tmp_path}/Dome C, 2010/first." in capsys.readouterr().err
    words = "-aease2_north", "-r500km", "--period=1M", "--update", "--start=2010-06-21T11:00:30", "-o", tmp_path / "out"
    assert run("grid", tmp_path / "Dome C, 2010", *words) == 1
    assert (means(tmp_path / "out"), "would lose its lines" in capsys.readouterr().err) == ([250], True)


def test_a_new_satellite_redoes_only_its_period_and_says_how_to_join_the_files(grid, tmp_path):
    add(tmp_path / "in", "first", "2010-06-21T11:00", 250)
    grid("--by", "platform")
    saved(tmp_path / "in", encode(over_the_pole("NOAA-15", "2010-06-22T11:00", 260)), "second")
    written, said = grid("--by", "platform", "--update")
    assert (written, "open_grids" in said) == (["20100622"], True)


def test_outdated_grids_do_not_stay_beside_the_new_ones(grid, tmp_path):
    inputs = tmp_path / "in"
    add(inputs, "misdated", "2010-06-21T11:00", 250)
    grid()
    add(inputs, "misdated", "2010-06-22T11:00", 260)  # or a station's next pass, under the same name
    assert ("may be out of date" in grid("--update")[1], means(tmp_path / "out")) == (True, [250, 260])
    assert ("removed" in grid("--overwrite")[1], means(tmp_path / "out")) == (True, [260])
    assert "left beside the new grids" in grid("--period", "all")[1]
    add(inputs, "later", "2010-06-23T11:00", 280)
    assert "--update removes it" in grid("--period", "all")[1]
    grid("--period", "all", "--update")
    assert means(tmp_path / "out") == [260, 270]
    for choice in (["-d4", "--start", "2010-06", "--end", "2010-07"], ["-d4,5"]):  # other requests remove nothing
        assert "removed" not in grid("--period", "all", "--overwrite", *choice)[1]


@pytest.mark.parametrize("period", ["pass", "all"])
def test_an_overpass_grows_with_its_granules_and_does_not_shrink_as_they_are_dropped(period, grid, tmp_path):
    simulated, counts = over_the_pole("NOAA-19", "2010-06-21T11:00", 250), []
    first = saved(tmp_path / "in", encode(simulated.take(slice(60))), "first")
    for change in (int, lambda: saved(first.parent, encode(simulated.take(slice(60, None))), "second"), first.unlink):
        change()
        grid("--period", period, "--update")
        counts += [xr.load_dataset(path)["CHANNEL_4_count"].sum() / 409 for path in (tmp_path / "out").iterdir()]
    assert counts == [60, 120, 120]


@pytest.mark.parametrize("words", [["convert"], ["image", "-d4", "-r50km"]], ids=" ".join)
def test_the_next_pass_under_the_same_name_removes_nothing(words, tmp_path):
    for start, angle_deg in (("2010-06-21T11:00", 80), ("2010-06-22T11:00", 20)):
        saved(tmp_path / "in", encode(recording(**KLM, start=start, angle_deg=angle_deg)), "hrpt.l1b")
        assert run(words[0], tmp_path / "in", *words[1:], "--update", "-o", tmp_path / "out") == 0
    assert len(stamps(tmp_path / "out")) == 2


def test_two_inputs_of_one_name_do_not_replace_each_others_image(tmp_path):
    for day, status in ((21, 0), (22, 1)):
        path = add(tmp_path / str(day), "hrpt.l1b", f"2010-06-{day}T11:00", 250)
        assert run("image", path, "-d4", "-aswath", "--update", "-o", tmp_path / "out") == status


def test_a_mosaic_that_gains_an_earlier_pass_and_a_folder_without_a_finished_one(tmp_path):
    words = "image", tmp_path / "in", "--merge", "-d4", "-anorth", "-r100km", "--update", "-o", tmp_path / "out"
    saved(tmp_path / "in", b"", "b.part")
    assert run(*words) == 0
    for name, hour in (("b", 12), ("a", 11)):
        add(tmp_path / "in", name, f"2010-06-21T{hour}:00", 250)
        assert run(*words) == 0
    assert [name[:8] for name in stamps(tmp_path / "out")] == ["a_merged"]


@pytest.mark.parametrize(
    "words",
    [
        ["convert"],
        ["image", "-d4", "-r50km"],
        ["image", "-d4", "-aswath", "-fjpg"],
        ["image", "-d4", "-r50km", "-fnc"],
        ["image", "-d4", "-r50km", "--values", "--merge"],
        ["plot", "-r50km", "-fpdf", "--dpi=30"],
    ],
    ids=" ".join,
)
def test_a_station_polls_a_folder(words, tmp_path, capsys):
    simulated, out = recording(**KLM, angle_deg=62, lines=300), tmp_path / "out"
    saved(tmp_path / "in", encode(simulated.take(slice(30))), "p\N{LATIN SMALL LETTER A WITH RING ABOVE}ss")
    command = words[0], tmp_path / "in", *words[1:], "--update", "-o", out
    assert run(*command) == 0
    half, _ = stamps(out), capsys.readouterr()
    assert (run(*command), stamps(out), capsys.readouterr().err) == (0, half, "")
    next((tmp_path / "in").iterdir()).write_bytes(encode(simulated))
    assert run(*command) == 0
    assert (len(stamps(out)), stamps(out) != half) == (1, True)


def test_update_does_not_replace_a_file_of_the_users(tmp_path, capsys):
    path, own = saved(tmp_path, encode(recording(**KLM))), saved(tmp_path, b"mine", "file_l1b_4_swath.png")
    assert run("image", path, "-d4", "-aswath", "--update", "-o", tmp_path) == 1
    assert (own.read_bytes(), "--overwrite" in capsys.readouterr().err) == (b"mine", True)


def test_plot_draws_each_layer_of_a_grid_and_keeps_it_up_to_date(grid, tmp_path):
    add(tmp_path / "in", "june", "2010-06-21T11:00", 250)
    grid("--by", "node")
    words, figures = ["plot", tmp_path / "out", "--dpi=30", "--update", "-o"], tmp_path / "figures"
    assert run(*words, figures) == 0
    [name] = first = stamps(figures)
    assert name.endswith("_ascending_CHANNEL_4_figure.png")
    assert (run(*words, figures), stamps(figures)) == (0, first)
    add(tmp_path / "in", "june", "2010-06-21T11:00", 260)
    grid("--by", "node", "--update")
    assert (run(*words, figures), stamps(figures) != first) == (0, True)
    for choice in (["-r", "5km"], ["--platform", "NOAA-19"], ["--start", "2011"]):
        assert run(*words, figures, *choice) == 1
    assert run(*words, figures, "--start", "2010-06-21T12:00") == 0


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS])
def test_outputs_are_written_where_locks_fail(code, grid, tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(code, "No locks available")

    monkeypatch.setattr(fcntl, "flock", refuse)
    add(tmp_path / "in", "june", "2010-06-21T11:00", 250)
    assert grid() == (["20100621"], "")


def test_overwrite_redoes_a_month_that_has_lost_a_file(grid, tmp_path):
    add(tmp_path / "in", "first", "2010-06-21T11:00", 250)
    wrong = add(tmp_path / "in", "second", "2010-06-22T11:00", 280)
    grid("--period", "1M")
    wrong.unlink()
    grid("--period", "1M", "--overwrite")
    assert means(tmp_path / "out") == [250]
