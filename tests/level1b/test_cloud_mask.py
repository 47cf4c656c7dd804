"""The cloud mask that NOAA's KLM files hold."""

import warnings

import numpy as np
import pytest
import rasterio
from support import POD, load, load_damaged, recording, saved

from satpy_avhrr_pathfinder import open_scene
from satpy_avhrr_pathfinder.simulation import Form, encode, write

MASK = "level1b_cloud_mask"


def random_classes(simulated):
    return np.random.default_rng(0).integers(0, 4, simulated.counts.shape[:2], dtype=np.uint8)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["GAC", "LAC"])
@pytest.mark.parametrize(
    ("bits", "channels"), [(10, (1, 2, 3, 4, 5)), (8, (1, 2, 3, 4, 5)), (16, (1, 2, 3, 4, 5)), (8, (4,)), (16, (2, 4))]
)
def test_the_mask_is_what_gdal_reads(kind, bits, channels, tmp_path):
    simulated = recording(kind=kind, lines=12)
    classes = random_classes(simulated)
    path = write(simulated, tmp_path, Form(bits, channels, archive_header=True, cloud_mask=classes))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with rasterio.open(f'L1B_CLOUDS:"{path}"') as theirs:
            by_gdal = theirs.read(1)[::-1, ::-1]  # it turns an ascending pass north up
    ours = load(path, [MASK])[MASK]
    assert ours.dtype == np.uint8
    np.testing.assert_array_equal(ours, by_gdal)
    np.testing.assert_array_equal(ours, classes)


def test_a_line_without_a_mask_is_never_clear(tmp_path):
    simulated = recording(lines=20)
    classes = random_classes(simulated)
    classes[5] = 255
    simulated.quality[9] = 1 << 31
    path = write(simulated, tmp_path, Form(cloud_mask=classes))
    assert MASK in open_scene(path).available_dataset_names()
    mask = load_damaged(path, names=[MASK])[MASK]
    classes[9] = mask.attrs["_FillValue"]
    np.testing.assert_array_equal(mask, classes)
    meanings = dict(zip(mask.attrs["flag_values"], mask.attrs["flag_meanings"].split(), strict=True))
    assert meanings == {0: "clear", 1: "probably_clear", 2: "probably_cloudy", 3: "cloudy"}


def test_zeros_that_begin_inside_a_mask_are_not_clear(tmp_path):
    simulated = recording(lines=20)
    whole = encode(simulated, Form(cloud_mask=np.full((20, 409), 3, np.uint8)))
    mask = load_damaged(saved(tmp_path, whole[: 4608 * 15 + 4100].ljust(len(whole), b"\0")), names=[MASK])[MASK]
    assert (mask[:14] == 3).all()
    assert (mask[14:] == 255).all()


@pytest.mark.parametrize("case", ["not produced", "version 3", "AAPP", "POD"])
def test_it_is_listed_only_where_it_was_produced(case, tmp_path):
    simulated = recording(**(POD if case == "POD" else {}), kind="LAC", lines=12)
    forms = {"version 3": Form(version=3, cloud_mask=random_classes(simulated)), "AAPP": Form(aapp_order="<")}
    path = write(simulated, tmp_path, forms.get(case))
    assert MASK not in open_scene(path).available_dataset_names()
    assert np.all(load(path, [MASK]).get(MASK, 255) == 255)


def test_a_file_without_a_mask_beside_one_with_it(tmp_path):
    simulated = recording(lines=240)
    first, second = simulated.take(slice(120)), simulated.take(slice(120, None))
    paths = write(first, tmp_path, Form(version=3)), write(second, tmp_path, Form(cloud_mask=random_classes(second)))
    mask = load(paths, [MASK])[MASK].values
    assert (mask[:120] == 255).all()
    np.testing.assert_array_equal(mask[120:], random_classes(second))
