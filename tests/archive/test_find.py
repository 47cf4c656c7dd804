"""``find_passes`` offers every file in which the simulator's truth has a pixel at the place, and few others."""

import bz2
import gzip
from datetime import UTC, date, datetime, timedelta, timezone

import numpy as np
import pandas as pd
import pytest
from pyproj import Geod, Transformer
from pyresample import create_area_def
from satpy.area import get_area_def
from satpy.readers.core.remote import FSFile
from support import KLM, POD, both_families, patched, recording, run, saved

from satpy_avhrr_pathfinder import Level1bWarning, find_passes, open_scene
from satpy_avhrr_pathfinder.archive import outline
from satpy_avhrr_pathfinder.archive.footprint import footprint
from satpy_avhrr_pathfinder.archive.selection import Period
from satpy_avhrr_pathfinder.level1b.source import Source
from satpy_avhrr_pathfinder.simulation import Form, encode, write
from satpy_avhrr_pathfinder.sphere import to_vectors

DAY = {"start": "2010-06-21", "end": "2010-06-22"}
OTHER_NAME = "NSS.GHRR.NP.D12001.S0100.E0105.B0706061.WI"


def swath(**settings):
    """Five minutes, by default northbound over the Arabian Sea."""
    return recording(**{**KLM, "lines": 600, **settings})


def pixel(simulated, line, column):
    return tuple(float(simulated.truth[name][line, column]) for name in ("longitude", "latitude"))


def assert_found(path, simulated, lines=(0, 29, 330, -1)):
    """Assert that pixels are found, even in a period of a second."""
    for line in lines:
        time = simulated.truth["time"][line]
        for column in (0, 200, -1):
            table = find_passes(path, pixel(simulated, line, column), start=time, end=time + np.timedelta64(1, "s"))
            assert len(table) == 1, (line, column)


@pytest.fixture
def opened_fully(monkeypatch):
    """The files that were not only skimmed."""
    files, open_level1b = [], outline.open_level1b
    monkeypatch.setattr(outline, "open_level1b", lambda file: files.append(file) or open_level1b(file))
    return files


def test_the_table_of_a_folder(tmp_path):
    gac, lac = swath(), recording(**POD, kind="LAC", angle_deg=170)
    paths = [write(item, tmp_path) for item in (lac, gac)]
    table = find_passes(tmp_path)
    assert list(table.columns) == ["file", "platform", "kind", "start_time", "end_time", "node"]
    assert table.values.tolist() == [
        [str(paths[0]), "NOAA-12", "LAC", lac.time[0], lac.time[-1], "descending"],
        [str(paths[1]), "NOAA-19", "GAC", gac.time[0], gac.time[-1], "ascending"],
    ]
    [row] = find_passes(paths, pixel(gac, 300, 100)).itertuples()
    assert row.start_time < gac.time[300] < row.end_time < row.start_time + timedelta(minutes=2)
    remote = FSFile(str(paths[1]))
    assert find_passes(remote, **DAY)["file"].tolist() == [remote]
    nothing = find_passes(remote, (-100, -50))
    assert nothing.empty
    assert nothing["start_time"].dt.year.empty


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [{}, {**POD, "angle_deg": 82}, {"angle_deg": 262}, {"node_hour": 23.2}],
    ids=["tropics", "north pole", "south pole", "antimeridian"],
)
def test_every_part_of_a_swath_is_found_and_nothing_far_from_it(settings, tmp_path, opened_fully):
    simulated = swath(**settings)
    path = write(simulated, tmp_path)
    assert_found(path, simulated)
    for edge, within in (((300, 0), (300, 1)), ((300, -1), (300, -2)), ((0, 200), (1, 200)), ((-1, 200), (-2, 200))):
        geod = Geod(ellps="WGS84")
        inward, *_ = geod.inv(*pixel(simulated, *edge), *pixel(simulated, *within))
        assert find_passes(path, geod.fwd(*pixel(simulated, *edge), inward, -250e3)[:2]).empty
    assert not opened_fully


@pytest.mark.slow
def test_the_poles_and_boxes_across_the_antimeridian(tmp_path):
    north, pacific = swath(angle_deg=82), swath(node_hour=23.2, platform="NOAA-18", start="2010-06-21T11:00")
    for simulated in (north, pacific):
        write(simulated, tmp_path)

    def seen(place):
        return find_passes(tmp_path, place)[["platform", "node"]].values.tolist()

    assert seen((-180, 85, 180, 90)) == [["NOAA-19", "both"]]
    assert [len(seen(place)) for place in ((0, 90), (77, 90), (0, -90))] == [1, 1, 0]
    for place in ((179, 15, -179, 16), (179, 15, 181, 16), (180, 15), (-180, 15), (181, 15), (0, 10, 360, 20)):
        assert seen(place) == [["NOAA-18", "ascending"]], place
    assert seen((-140, 15, 140, 16)) == []


def areas_of_every_kind():
    rotated = "+proj=ob_tran +o_proj=longlat +o_lon_p=0 +o_lat_p=6.55 +lon_0=180 +datum=WGS84"
    return [
        create_area_def("arctic", "EPSG:3413", shape=(9, 9), area_extent=(-3e6, -3e6, 3e6, 3e6)),
        create_area_def("small", "EPSG:3413", shape=(9, 9), area_extent=(0, 0, 2e4, 2e4)),
        create_area_def("rotated", rotated, shape=(9, 9), area_extent=(-28, -24, 22, 34)),
        create_area_def("world", "+proj=moll", shape=(9, 9), area_extent=(-19e6, -10e6, 19e6, 10e6)),
        create_area_def("ease", "EPSG:6931", shape=(9, 9), area_extent=(-9e6, -9e6, 9e6, 9e6)),
        get_area_def("msg_seviri_fes_3km"),
    ]


def within(area, longitude, latitude):
    x, y = Transformer.from_crs("EPSG:4326", area.crs, always_xy=True).transform(longitude, latitude)
    (left, right), (bottom, top) = sorted(area.area_extent[::2]), sorted(area.area_extent[1::2])
    return (x > left) & (x < right) & (y > bottom) & (y < top)


@pytest.mark.slow
def test_the_discs_of_an_area_cover_it_up_to_the_limb():
    random = np.random.default_rng(0)
    longitude, latitude = random.uniform(-180, 180, 5000), np.rad2deg(np.arcsin(random.uniform(-1, 1, 5000)))
    for area in areas_of_every_kind():
        discs, inside = footprint(area), within(area, longitude, latitude)
        cosines = to_vectors(longitude[inside], latitude[inside]) @ discs.centres.T
        assert (cosines >= np.cos(discs.radii_rad)).any(axis=1).all(), area.area_id


@pytest.mark.slow
def test_areas_of_any_projection_against_proj(tmp_path):
    swaths = [swath(), swath(angle_deg=82), swath(node_hour=23.2)]
    paths = [saved(tmp_path, encode(simulated), str(number)) for number, simulated in enumerate(swaths)]
    for area in areas_of_every_kind():
        expected = [
            within(area, *(item.truth[key][::9, ::3] for key in ("longitude", "latitude"))).any() for item in swaths
        ]
        assert any(expected), area.area_id
        assert [not find_passes(path, area).empty for path in paths] == expected, area.area_id


@pytest.mark.slow
def test_a_file_that_passes_twice(tmp_path):
    """It is an extract of the parts of an orbit that lie over the pole and the equator."""
    elements, start = recording(**KLM, angle_deg=75).elements, np.datetime64("2010-06-21T11:00")
    parts = [
        recording(
            **KLM, elements=elements, start=str(start + np.timedelta64(minute, "m")), first_number=1 + 120 * minute
        )
        for minute in (4, 29, 80, 106)
    ]
    path = saved(tmp_path, encode(parts[0]) + b"".join(encode(part)[4608:] for part in parts[1:]))
    assert find_passes(path, (0, 90))["start_time"].diff().dt.total_seconds().tolist()[1:] == [
        pytest.approx(6120, 0.01)
    ]
    assert find_passes(path, (-180, -10, 180, 10))["node"].tolist() == ["descending", "ascending"]
    assert find_passes(path)["node"].tolist() == ["both"]
    packed = saved(tmp_path, gzip.compress(path.read_bytes(), 1), "packed")
    assert len(find_passes(packed, (0, 90), start="2010-06-21T12:00")) == 1


def test_unusable_ends_and_gaps_need_no_full_reading(tmp_path, opened_fully):
    simulated = swath().take(np.r_[:100, 400:600])
    for end in (slice(15), slice(-15, None)):
        simulated.quality[end], simulated.anchors_deg[end] = 1 << 31, 0
    path = write(simulated, tmp_path)
    assert_found(path, simulated, (15, 99, 100, -16))
    assert find_passes(path, pixel(swath(), 250, 200)).empty
    assert not opened_fully


def corrupt_tie_points(simulated):
    simulated.anchors_deg[300:361:60, 0] = simulated.anchors_deg[300:361:60, 3]


def mirrored_lines(simulated):
    simulated.anchors_deg[300:361:60] = simulated.anchors_deg[:61:60, ::-1]


def no_outer_tie_points(simulated):
    simulated.anchors_deg[:, 0] = simulated.anchors_deg[:, 12]


def wrong_times(simulated):
    simulated.time[1:] += np.where(np.arange(1, 600) % 60, 0, 9).astype("timedelta64[D]")


def shuffled(simulated):
    return simulated.take(np.r_[0, 310:350, 1:310, 350:600])


@pytest.mark.slow
@both_families
@pytest.mark.parametrize("damage", [corrupt_tie_points, mirrored_lines, no_outer_tie_points, wrong_times, shuffled])
def test_damage_hides_no_pass(damage, family, tmp_path):
    damaged = swath(**family)
    path = saved(tmp_path, encode(damage(damaged) or damaged))
    assert_found(path, swath(**family), (330,))


@pytest.mark.slow
def test_a_file_that_is_cut_off_or_has_one_line_or_no_positions(tmp_path):
    simulated, last_is_early = swath(), swath()
    last_is_early.time[-1] -= np.timedelta64(2, "s")
    assert_found(saved(tmp_path, encode(last_is_early)), simulated, (-1,))
    assert_found(saved(tmp_path, encode(simulated)[:-7000]), simulated, (-3,))
    assert_found(saved(tmp_path, encode(simulated.take(slice(1)))), simulated, (0,))
    simulated.anchors_deg[:] = 0
    path = saved(tmp_path, encode(simulated))
    assert find_passes(path, **DAY)["node"].tolist() == ["unknown"]
    assert find_passes(path, (-180, -90, 180, 90)).empty


def test_the_times_are_those_of_a_scene_whatever_the_clock(tmp_path):
    simulated, starts = recording(platform="NOAA-14", start="2000-09-21T11:00", lines=20), set()
    for adjusted in (False, True):
        path = saved(tmp_path, encode(simulated, Form(clock_adjusted=adjusted, clock_drift_ms=500)), str(adjusted))
        [start] = find_passes(path)["start_time"]
        assert start == open_scene(path).start_time
        starts.add(start)
    assert len(starts) == 2


@pytest.mark.slow
@pytest.mark.parametrize("pack", [bytes, lambda data: gzip.compress(data, 1)], ids=["plain", "gzip"])
def test_no_wrong_name_or_date_hides_a_pass(pack, tmp_path):
    simulated, late = swath(lines=120), swath(lines=120)
    late.time += np.timedelta64(40, "D")
    sound, header_bytes = encode(simulated), 4608
    files = {
        OTHER_NAME: sound,
        f"header/{OTHER_NAME}": encode(late)[:header_bytes] + sound[header_bytes:],
        f"lines/{OTHER_NAME}": sound[:header_bytes] + encode(late)[header_bytes:],
        f"junk first/{OTHER_NAME}": patched(encode(swath()), header_bytes, b"\xff" * header_bytes * 250),
    }
    for name, data in files.items():
        path = saved(tmp_path, pack(data), name)
        assert find_passes(path, **DAY)["file"].tolist() == [str(path)], name
    assert find_passes(tmp_path, start="2010-06-22").empty


def test_another_period_is_ruled_out_without_inflating_or_skimming(tmp_path, monkeypatch):
    data = encode(swath())
    saved(tmp_path, gzip.compress(data, 1)[:-4] + b"junk", "wrong checksum")
    saved(tmp_path, data)
    saved(tmp_path, b"not Level 1b", OTHER_NAME)
    monkeypatch.setattr(outline, "skim", None)
    assert find_passes(tmp_path, end="2010-06-21").empty


@pytest.mark.slow
def test_every_form_of_file(tmp_path, opened_fully):
    simulated = recording(**KLM, kind="HRPT", lines=30)
    for form in (Form(aapp_order="<"), Form(bits=16), Form(bits=8, channels=(2, 4), archive_header=True)):
        assert_found(saved(tmp_path, encode(simulated, form)), simulated, (-1,))
    path = saved(tmp_path, encode(simulated, Form(bits=16)))
    assert len(find_passes(path)) == 1
    assert not opened_fully
    assert len(find_passes(saved(tmp_path, bz2.compress(encode(simulated))), pixel(simulated, 0, 0), **DAY)) == 1


def test_a_sound_file_is_hardly_read(tmp_path, monkeypatch):
    path, sizes, read_rows = write(swath(), tmp_path), [], Source.read_rows
    monkeypatch.setattr(Source, "read_rows", lambda *given: sizes.append(len(given[1]) * given[2]) or read_rows(*given))
    assert len(find_passes(path, (45, 20), **DAY)) == 1
    assert 0 < sum(sizes) < path.stat().st_size / 100


def test_the_real_tiros_n_file(tiros_n):
    scene = open_scene(tiros_n)
    with pytest.warns(Level1bWarning):
        scene.load(["longitude", "latitude"])
    place = scene["longitude"].values[8, 0], scene["latitude"].values[8, 0]
    assert find_passes(tiros_n, place, start="1980-01-03", end="1980-01-04")["platform"].tolist() == ["TIROS-N"]


def test_the_command_prints_paths_to_pipe_on_or_a_table(tmp_path, capfdbinary):
    arctic, _ = write(swath(angle_deg=82), tmp_path), saved(tmp_path, encode(swath()), "two words")
    sites = saved(tmp_path, b"name,lat,lon\npole,90,0\nsea,20,45\n", "sites.csv")

    def printed(*arguments, status=0):
        assert run("find", tmp_path, *arguments) == status
        return capfdbinary.readouterr().out.decode()

    for place in (
        ["-a", "-30,89"],
        ["-a", "-180,80,180,90"],
        ["-a", "nsidc_north"],
        ["-a", "EPSG:3413", "--extent", "-1e5,-1e5,1e5,1e5"],
    ):
        assert printed(*place).splitlines() == [str(arctic)]
    assert printed("--sites", sites, "--null") == f"{arctic}\0{tmp_path / 'two words'}\0"
    assert printed("--start", "2011-01-01") == ""
    heading, row = printed("-a", "0,90", "--table").splitlines()
    assert heading.split() == list(find_passes(arctic).columns)
    assert row.split()[:3] == [str(arctic), "NOAA-19", "GAC"]
    odd = saved(tmp_path, encode(swath(platform="NOAA-18")), "\x1b[2J")
    assert printed("--platform", "NOAA-18") == f"{tmp_path}/\\x1b[2J\n"
    odd.unlink()
    saved(tmp_path, b"<html>")
    assert printed("-a", "0,90", status=1).splitlines() == [str(arctic)]


def test_a_bad_file_costs_only_itself(tmp_path):
    good, bad = write(swath(), tmp_path), saved(tmp_path, b"<html>", OTHER_NAME.replace("12001", "10172"))
    (tmp_path / "empty").mkdir()
    with pytest.warns(Level1bWarning) as caught:
        table = find_passes([bad, good, tmp_path / "gone", tmp_path / "empty"], **DAY)
    assert table["file"].tolist() == [str(good)]
    assert list(table.attrs["left_out"]) == [str(bad), str(tmp_path / "gone")]
    assert len(caught) == 3


def test_the_end_is_not_included(tmp_path):
    path = write(swath(), tmp_path)
    assert find_passes(path, end="2010-06-21T11:00").empty
    assert len(find_passes(path, end="2010-06-21T11:00:00.001")) == 1
    assert find_passes(path, start="2010-06-21T11:05").empty


def test_times_in_every_form():
    midnight = np.datetime64("2010-06-01", "ns")
    forms = ["2010-06", "20100601", " 2010-06-01 00:00", "2010-06-01T00:00Z", "2010-06-01T02:00+02:00", midnight]
    forms += [date(2010, 6, 1), datetime(2010, 6, 1, tzinfo=UTC), pd.Timestamp(midnight)]
    forms += [datetime(2010, 5, 31, 19, tzinfo=timezone(timedelta(hours=-5)))]
    assert {Period.between(start).start for start in forms} == {Period.between(end=midnight).end}
    assert Period.between(midnight).holds(midnight + np.array([-1, 0], "timedelta64[s]")).tolist() == [False, True]
    for start in ("01/02/2010", "yesterday", "", 2010, np.datetime64("NaT", "s"), "2010-13"):
        with pytest.raises(ValueError, match="such as 2010-06-21"):
            Period.between(start)
    with pytest.raises(ValueError, match="not included"):
        Period.between("2010-06-21", "2010-06-21")


@pytest.mark.parametrize("place", [(10, 95), (-200, 0), (np.nan, 0), (1, 2, 3), "Dome C", (0, 50, 10, 40), {}])
def test_what_is_no_place_is_refused(place):
    with pytest.raises(ValueError, match=r"must be from|A place is"):
        find_passes([], place)
