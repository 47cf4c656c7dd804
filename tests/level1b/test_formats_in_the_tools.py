"""The archive tools and the commands take every format, and keep what the files say of cloud."""

import zipfile

import numpy as np
import pytest
import xarray as xr
from support import load, recording, run

from satpy_avhrr_pathfinder import extract_sites, find_passes, grid_files
from satpy_avhrr_pathfinder.simulation import EpsForm, Form, write, write_eps

pytestmark = pytest.mark.slow


def zipped_eps(simulated, folder):
    path = write_eps(simulated, folder, EpsForm(cloud_flags=0x8003))
    with zipfile.ZipFile(folder / f"{path.name}.zip", "w") as archive:
        archive.write(path, f"{path.name}.nat")
        archive.writestr("manifest.xml", "<?xml?>")
    path.unlink()


def eps_pieces(simulated, folder):
    for lines in (slice(30), slice(30, None)):
        write_eps(simulated.take(lines), folder, EpsForm(cloud_flags=0x8003))


def place(simulated):
    middle = np.s_[40, simulated.counts.shape[1] // 2]
    return middle, tuple(float(simulated.truth[name][middle]) for name in ("longitude", "latitude"))


@pytest.mark.parametrize(
    ("settings", "writer"),
    [
        ({"platform": "Metop-B", "kind": "FRAC"}, eps_pieces),
        ({}, zipped_eps),
        ({"platform": "NOAA-18", "kind": "HRPT"}, lambda *given: write(*given, Form(aapp_order=">", cma=True))),
    ],
    ids=["EPS in pieces", "zipped EPS GAC", "CMA"],
)
def test_find_extract_grid_and_convert(settings, writer, tmp_path):
    simulated, folder = recording(**settings, start="2019-06-20T11:00", lines=60), tmp_path / "in"
    folder.mkdir()
    writer(simulated, folder)
    middle, (longitude, latitude) = place(simulated)
    true_k = simulated.truth["4"][middle]

    assert set(find_passes(folder, (longitude, latitude), start="2019-06-20", end="2019-06-21")["platform"]) == {
        simulated.platform.name
    }
    assert find_passes(folder, (longitude, latitude), start="2019-06-22").empty
    [row] = extract_sites(folder, {"here": (longitude, latitude)}, ["4"]).to_dict("records")
    assert row["CHANNEL_4"] == pytest.approx(true_k, abs=0.05)
    box = [degrees + edge for edge in (-0.1, 0.1) for degrees in (longitude, latitude)]
    grid = grid_files(folder, box, ["4"], resolution="0.1deg", period="all").compute()
    inside = (abs(simulated.truth["longitude"] - longitude) < 0.1) & (abs(simulated.truth["latitude"] - latitude) < 0.1)
    assert float(grid["CHANNEL_4"].mean()) == pytest.approx(simulated.truth["4"][inside].mean(), abs=0.3)

    assert run("convert", folder, "-o", tmp_path / "out") == 0
    with xr.open_dataset(max((tmp_path / "out").glob("*.nc"))) as converted:
        lines = converted.sizes["y"]
        np.testing.assert_allclose(converted["CHANNEL_4"], simulated.truth["4"][-lines:], atol=0.06)
        assert writer not in (eps_pieces, zipped_eps) or (converted["cloud_flags"] == 0x8003).all()


def test_the_files_own_cloud_mask_stays_classes(tmp_path):
    simulated, name = recording(lines=60), "level1b_cloud_mask"
    classes = np.where(np.random.default_rng(0).random((60, 409)) < 0.7, 3, 0).astype(np.uint8)
    classes[10] = 255
    path = write(simulated, tmp_path, Form(cloud_mask=classes))
    middle, (longitude, latitude) = place(simulated)
    assert extract_sites(path, {"here": (longitude, latitude)}, [name])[name].tolist() == [classes[middle]]
    box = [degrees + edge for edge in (-0.5, 0.5) for degrees in (longitude, latitude)]
    assert set(np.unique(grid_files(path, box, [name], resolution="0.25deg", rule="nadir")[name])) == {0, 3}
    with pytest.raises(ValueError, match="cannot be averaged"):
        grid_files(path, box, [name], resolution="0.25deg")
    assert run("convert", path, "-o", tmp_path / "out") == 0
    for source, engine in ((next((tmp_path / "out").glob("*.nc")), None), (path, "avhrr_pathfinder")):
        with xr.open_dataset(source, engine=engine, mask_and_scale=False) as stored:
            np.testing.assert_array_equal(stored[name].values.astype(np.uint8), load(path, [name])[name])


def test_a_file_without_a_channel_has_no_counts_of_it_beside_one_with_it(tmp_path):
    simulated, subset = recording(lines=240), Form(bits=16, channels=(1, 4), archive_header=True)
    paths = write(simulated.take(slice(120)), tmp_path, subset), write(simulated.take(slice(120, None)), tmp_path)
    counts = load(paths, ["5"], "counts")["5"].values
    assert np.isnan(counts[:120]).all()
    np.testing.assert_array_equal(counts[120:], simulated.counts[120:, :, 4])
