"""``extract_sites`` gives what a plain search of a whole Scene gives."""

import csv

import numpy as np
import pandas as pd
import pytest
from metop_scene import metop_a, metop_a_recording
from places import pixel
from pyproj import Geod
from support import ANGLES, KLM, POD, distance_km, load, recording, run, saved

from satpy_avhrr_pathfinder import Level1bWarning, extract_sites, open_scene
from satpy_avhrr_pathfinder.flags import Flag
from satpy_avhrr_pathfinder.level1b.source import Source
from satpy_avhrr_pathfinder.simulation import encode, write

GEOMETRY = ["longitude", "latitude", *ANGLES]


def beyond(simulated, edge, within, km):
    """Return the place that lies so far from one pixel, on the side away from another."""
    geod = Geod(ellps="WGS84")
    inward, *_ = geod.inv(*pixel(simulated, *edge), *pixel(simulated, *within))
    return geod.fwd(*pixel(simulated, *edge), inward, -1000 * km)[:2]


def assert_as_in_scene(table, paths, sites, names, size=3, **options):
    """Compare with the pixel that PROJ finds nearest in a whole Scene."""
    data = load(paths, [*names, *GEOMETRY, "quality_flags"], calibration="*", **{"calib_mode": "pathfinder", **options})
    assert sorted(table["site"]) == sorted(sites)
    for _, row in table.iterrows():
        position = dict(zip(("longitude", "latitude"), sites[row["site"]], strict=True))
        near = np.abs(data["latitude"].values - position["latitude"]) < 0.3
        km = np.full(near.shape, np.inf)
        km[near] = distance_km(
            {key: data[key].values[near] for key in position}, {key: [position[key]] * near.sum() for key in position}
        )
        line, column = np.unravel_index(km.argmin(), km.shape)
        assert row["time"] == data["latitude"]["acq_time"].values[line]
        assert row["distance_km"] == pytest.approx(km.min(), rel=0.01, abs=0.01)
        assert row["quality_flags"] == data["quality_flags"].values[line]
        np.testing.assert_allclose(
            row[GEOMETRY].astype(float), [data[key][line, column] for key in GEOMETRY], atol=0.01
        )
        for name in names:
            values, half = data[name].values, size // 2
            box = values[max(line - half, 0) : line + half + 1, max(column - half, 0) : column + half + 1].astype(float)
            prefix = f"CHANNEL_{name}" if name[0].isdecimal() else name
            np.testing.assert_allclose(
                [row[prefix + suffix] for suffix in ("", "_mean", "_std", "_count")],
                [values[line, column], np.nanmean(box), np.nanstd(box), np.isfinite(box).sum()],
                rtol=1e-5,
                atol=1e-6,
                err_msg=name,
            )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "special"),
    [({**KLM, "angle_deg": 88}, (0, 90)), ({**POD, "angle_deg": 268}, (50, -90)), ({"node_hour": 23.2}, (180, 11.5))],
    ids=["north pole", "south pole", "antimeridian"],
)
def test_the_values_are_those_of_a_scene(settings, special, tmp_path):
    simulated = recording(**settings)
    path = write(simulated, tmp_path)
    sites = {"special": special, "corner": pixel(simulated, 0, 0), "edge": beyond(simulated, (60, -1), (60, -2), 8)}
    table = extract_sites(tmp_path, sites, ["4", "CHANNEL_1"])
    assert_as_in_scene(table, path, sites, ["4", "1"])
    assert table.set_index("site")["CHANNEL_4_count"].to_dict() == {"special": 9, "corner": 4, "edge": 6}
    assert set(table["file"]) == {str(path)}
    assert table["time"].is_monotonic_increasing


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"terrain": True, "calib_mode": "nominal", "adjust_clock_drift": False}])
def test_uncertainties_composites_and_options_at_full_resolution(options, tmp_path):
    simulated = recording(platform="NOAA-14", kind="LAC", start="1996-01-10T08:30", angle_deg=33, lines=60)
    path, names = write(simulated, tmp_path), ["3", "uncertainty_4", "uncertainty_independent_1", "ndvi"]
    sites = {"Tibet": pixel(simulated, 30, 1990), "nadir": pixel(simulated, 20, 1000)}
    table = extract_sites(path, sites, names, size=5, **options)
    assert_as_in_scene(table, path, sites, names, 5, **options)
    on_the_ellipsoid = extract_sites(path, sites, [], **{**options, "terrain": False})
    zenith_change_deg = (table["sensor_zenith_angle"] - on_the_ellipsoid["sensor_zenith_angle"])[1]
    assert (abs(zenith_change_deg) > 0.05) == ("terrain" in options)  # another pixel sees the high ground


@pytest.mark.slow
def test_files_that_overlap_or_meet_give_one_row_with_a_whole_box(tmp_path):
    simulated = recording(**KLM, lines=360)
    parts = {"c": slice(0, 140), "copy": slice(0, 140), "b": slice(100, 240), "a": slice(240, None)}
    paths = [saved(tmp_path, encode(simulated.take(part)), name) for name, part in parts.items()]
    sites = {str(line): pixel(simulated, line, 150) for line in (10, 120, 239, 240)}
    table = extract_sites(tmp_path, sites, "4")
    assert_as_in_scene(table, paths, sites, ["4"])
    assert table["CHANNEL_4_count"].tolist() == [9] * 4
    assert table["file"].tolist()[2:] == [str(paths[2]), str(paths[3])]
    alone = extract_sites(tmp_path, {"10": sites["10"]}, "4", end=simulated.time[11])
    pd.testing.assert_frame_equal(alone, table[:1])


def test_a_misdated_file_lends_no_lines_to_the_box_of_another(tmp_path):
    swaths = {"sound": recording(**KLM), "misdated": recording(**KLM, angle_deg=200, seed=1)}
    for name, simulated in swaths.items():
        saved(tmp_path, encode(simulated), name)
    with pytest.warns(Level1bWarning, match="misdated"):
        table = extract_sites(tmp_path, {name: pixel(item, 60, 99) for name, item in swaths.items()}, "4")
    assert len(table) == 2
    for row in table.itertuples():
        assert row.file == str(tmp_path / row.site)
        assert row.CHANNEL_4_count == 9
        assert row.CHANNEL_4_mean == pytest.approx(swaths[row.site].truth["4"][59:62, 98:101].mean(), abs=0.1)


@pytest.mark.slow
def test_the_real_metop_a_scene(samples, tmp_path):
    sites = {"Madrid": (-3.70, 40.42), "Lisbon": (-9.14, 38.72), "Oslo": (10.75, 59.91)}
    table = extract_sites(metop_a(samples, tmp_path), sites, "4")
    assert table[["site", "node"]].values.tolist() == [["Madrid", "descending"], ["Lisbon", "descending"]]
    real = metop_a_recording(samples).truth
    for row in table.itertuples():
        longitude, latitude = sites[row.site]
        nearest = np.nanargmin(np.hypot((real["longitude"] - longitude) * 0.77, real["latitude"] - latitude))
        assert pytest.approx(real["4"].flat[nearest], abs=0.3) == row.CHANNEL_4


@pytest.mark.slow
def test_satellites_that_lack_a_dataset_and_the_period(tmp_path):
    day, night = recording(**KLM), recording(platform="NOAA-10", start="1988-06-21T23:00", angle_deg=166)
    for simulated in (day, night):
        write(simulated, tmp_path)
    sites = {"day": pixel(day, 60, 200), "night": pixel(night, 60, 200), "never": (0, -60)}
    with pytest.warns(UserWarning, match="NOAA-10 has no dataset"):
        table = extract_sites(tmp_path, sites, ["5", "split_window_difference", "3a"]).drop_duplicates("platform")
    assert table[
        ["platform", "node", "CHANNEL_5_count", "split_window_difference_count", "CHANNEL_3a_count"]
    ].values.tolist() == [
        ["NOAA-10", "descending", 0, 0, 0],
        ["NOAA-19", "ascending", 9, 9, 0],
    ]
    sites = {"day": sites["day"]}
    assert len(extract_sites(tmp_path, sites, "4", start=day.time[60], end=day.time[61])) == 1
    empty = extract_sites(tmp_path, sites, ["5", "split_window_difference", "3a"], start="2010", end=day.time[60])
    assert empty.empty
    assert list(empty.columns) == list(table.columns)


@pytest.mark.slow
def test_no_site_is_lost_between_long_pixels_with_rough_positions(tmp_path):
    simulated = recording(**POD, kind="LAC", lines=60)
    simulated.anchors_deg[..., 1] += np.random.default_rng(0).normal(0, 0.015, (60, 1))
    between = [np.mean([pixel(simulated, line, 1), pixel(simulated, line, 2)], axis=0) for line in range(5, 55)]
    assert len(extract_sites(write(simulated, tmp_path), dict(enumerate(between)), [])) == 50


def test_no_row_beside_the_swath_or_in_a_gap_and_no_box_across_one(tmp_path):
    whole = recording(**KLM)
    path = write(whole.take(np.r_[:40, 41:60, 66:120]), tmp_path)
    sites = {
        "beside": beyond(whole, (20, 0), (20, 1), 20),
        "before": beyond(whole, (0, 200), (1, 200), 10),
        "far before": beyond(whole, (0, 200), (1, 200), 90),
        "gap": pixel(whole, 63, 200),
        "lost line": pixel(whole, 40, 200),
        "after gap": pixel(whole, 66, 200),
    }
    with pytest.warns(Level1bWarning, match="after_gap"):
        table = extract_sites(path, sites, "4")
    assert table[["site", "CHANNEL_4_count"]].values.tolist() == [["lost line", 6], ["after gap", 6]]
    assert table["quality_flags"][1] == Flag.AFTER_GAP


@pytest.mark.slow
def test_prepare_masks_adds_and_sees_the_surroundings(tmp_path):
    simulated = recording(**KLM)
    path, sites, truth = write(simulated, tmp_path), {"A": pixel(simulated, 60, 200)}, simulated.truth

    def prepare(scene):
        scene["wide"] = scene["5"].rolling(y=21, center=True).mean()
        scene["unnamed"] = scene["4"] - scene["5"]
        scene["4"] = scene["4"].where(scene["4"]["x"] != 200)
        scene["latitude"] = scene["latitude"] * np.nan

    [row] = extract_sites(path, sites, ["4", "wide"], prepare=prepare).itertuples()
    assert np.isnan(row.CHANNEL_4)
    assert (row.CHANNEL_4_count, row.wide_count, row.unnamed_count) == (6, 9, 9)
    assert row.CHANNEL_4_mean == pytest.approx(truth["4"][59:62, [199, 201]].mean(), abs=0.1)
    assert row.wide == pytest.approx(truth["5"][50:71, 200].mean(), abs=0.1)
    assert row.latitude == pytest.approx(sites["A"][1], abs=0.01)
    with pytest.raises(ValueError, match="no dataset 'sst'"):
        extract_sites(path, sites, "sst", prepare=prepare)
    with pytest.raises(FileNotFoundError, match="mine"):
        extract_sites(path, sites, "4", prepare=lambda _: (tmp_path / "mine").read_bytes())


@pytest.mark.slow
def test_a_fill_value_is_no_value_and_a_masked_pixel_has_no_uncertainty(tmp_path):
    simulated = recording(**KLM)

    def prepare(scene):
        is_kept = scene["4"]["x"] != 200
        scene["4"] = scene["4"].where(is_kept)
        scene["whole"] = (0 * scene["5"] + 7).where(is_kept, -99).astype(np.int16).assign_attrs(_FillValue=-99)

    path, sites = write(simulated, tmp_path), {"A": pixel(simulated, 60, 200)}
    [row] = extract_sites(path, sites, ["uncertainty_4", "whole"], prepare=prepare).itertuples()
    assert np.isnan([row.whole, row.uncertainty_4]).all()
    assert (row.whole_mean, row.whole_count, row.uncertainty_4_count) == (7, 6, 6)


@pytest.mark.slow
def test_pictures_lines_and_azimuths(tmp_path):
    simulated = recording(**KLM, angle_deg=88)
    path = write(simulated, tmp_path)
    names = ["overview", "channel_3_select", "longitude"]
    azimuth = load(path, ["solar_azimuth_angle"])["solar_azimuth_angle"].values
    line, column = np.argwhere(np.abs(np.diff(azimuth, axis=1)) > 358)[-1]
    [row] = extract_sites(path, {"A": pixel(simulated, line, column)}, [*names, "solar_azimuth_angle"]).to_dict(
        "records"
    )
    assert abs(row["solar_azimuth_angle_mean"]) > 178
    assert row["solar_azimuth_angle_std"] < 3
    assert row["overview_B"] == pytest.approx(simulated.truth["4"][line, column], abs=0.1)
    assert row["channel_3_select"] == 0
    assert not {"overview", "channel_3_select_mean"} & row.keys()
    with pytest.raises(ValueError, match="qual_flags has the shape"):
        extract_sites(path, {"A": pixel(simulated, 60, 200)}, "qual_flags")


@pytest.mark.slow
def test_only_the_lines_around_a_site_are_read(tmp_path, monkeypatch):
    simulated = recording(**KLM, lines=600)
    path, records, read_rows = write(simulated, tmp_path), set(), Source.read_rows

    def spy(source, offsets, size):
        records.update(offsets.tolist() if size > 4000 else [])
        return read_rows(source, offsets, size)

    monkeypatch.setattr(Source, "read_rows", spy)
    sites = {"A": pixel(simulated, 50, 9), "B": pixel(simulated, 550, 400)}
    assert len(extract_sites(path, sites, ["4", "uncertainty_4"])) == 2
    assert 6 <= len(records) < 50


@pytest.mark.slow
def test_a_bad_file_costs_only_itself_even_if_it_vanishes_midway(tmp_path):
    simulated = recording(**KLM, lines=240)
    first, second = (write(simulated.take(part), tmp_path) for part in (slice(120), slice(120, None)))
    junk = saved(tmp_path, b"<html>")
    sites = {"A": pixel(simulated, 60, 200), "B": pixel(simulated, 180, 200)}
    with pytest.warns(Level1bWarning, match="Left out"):
        table = extract_sites(tmp_path, sites, "4", prepare=lambda _: second.unlink(missing_ok=True))
    assert table[["site", "file"]].values.tolist() == [["A", str(first)]]
    assert list(table.attrs["left_out"]) == [str(junk), str(second)]


def test_an_overpass_whose_file_vanishes_gives_no_row_though_a_neighbour_is_left(tmp_path):
    simulated = recording(**KLM, lines=400)
    _, second = (write(simulated.take(part), tmp_path) for part in (slice(100), slice(300, None)))
    with pytest.warns(Level1bWarning, match="Left out"):
        table = extract_sites(tmp_path, {"A": pixel(simulated, 350, 200)}, "4", prepare=lambda _: second.unlink())
    assert (len(table), list(table.attrs["left_out"])) == (0, [str(second)])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"size": 4}, "odd"),
        ({"size": -1}, "odd"),
        ({"size": 10**9 + 1}, "up to 2047"),
        ({"datasets": "nvdi"}, "no dataset"),
        ({"navigation": "gps"}, "one of"),
    ],
)
def test_mistakes_are_refused_before_any_file_is_read(arguments, words):
    with pytest.raises(ValueError, match=words):
        extract_sites("nowhere", {"A": (0, 0)}, **{"datasets": "4", **arguments})


@pytest.mark.filterwarnings("ignore:NOAA-19 has no dataset 3")
def test_what_a_satellite_lacks_is_not_logged_for_every_swath(tmp_path, caplog):
    simulated = recording(**KLM)
    path = write(simulated, tmp_path)
    assert extract_sites(path, {"A": pixel(simulated, 60, 200)}, ["3", "4"])["CHANNEL_3_count"].tolist() == [0]
    assert not caplog.records
    open_scene(path).load(["3"])
    assert "were not created" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize("is_seen", [True, False])
def test_neither_a_picture_nor_a_table_without_rows_is_said_to_lack_values(is_seen, tmp_path, capsys):
    simulated = recording(**KLM)
    longitude, latitude = pixel(simulated, 60, 200) if is_seen else (0, -60)
    sites = saved(tmp_path, f"name,lon,lat\nA,{longitude},{latitude}".encode(), "sites.csv")
    assert run("extract", write(simulated, tmp_path), "--sites", sites, "-d", "overview", "4", "-o", tmp_path) == 0
    assert capsys.readouterr().err == ("" if is_seen else "avhrr-pathfinder: no overpass of A\n")


def test_the_command_keeps_names_as_text_and_replaces_nothing(tmp_path, capsys):
    simulated, names = recording(**KLM), ["007", "NA", "=SUM(A1)", 'Ny-Ålesund, "Zeppelin"', "1e3"]
    path, sites = write(simulated, tmp_path), tmp_path / "sites.csv"
    with sites.open("w", newline="", encoding="utf-8") as file:
        rows = [[name, *pixel(simulated, 20 * line, 100)] for line, name in enumerate(names)]
        csv.writer(file).writerows([["name", "lon", "lat"], *rows, ["far", 0, -60]])
    arguments, target = ["--sites", sites, "-d", "4", "3a", "-o", tmp_path], tmp_path / "sites_overpasses.csv"
    assert run("extract", path, *arguments) == 0
    assert (
        "no overpass of far\navhrr-pathfinder: no overpass has a value of the dataset 3a\n" in capsys.readouterr().err
    )
    with target.open(newline="", encoding="utf-8") as file:
        written = list(csv.DictReader(file, quoting=csv.QUOTE_NONNUMERIC))
    assert [row["site"] for row in written] == [name.replace("=", "'=") for name in names]
    stored, table = pd.read_csv(target, parse_dates=["time"]), extract_sites(path, sites, ["4", "3a"])
    pd.testing.assert_frame_equal(stored.iloc[:, 1:], table.iloc[:, 1:], check_dtype=False, rtol=1e-6)

    before, junk = target.read_bytes(), saved(tmp_path, b"<html>")
    assert run("extract", path, *arguments, "--size", 5) == run("extract", junk, *arguments, "--overwrite") == 1
    assert target.read_bytes() == before
    assert run("extract", junk, path, *arguments, "--overwrite", "--calibration", "nominal") == 1
    assert f"Left out {junk}" in capsys.readouterr().err
    assert 0 < (pd.read_csv(target)["CHANNEL_4"] - stored["CHANNEL_4"]).abs().max() < 0.5
