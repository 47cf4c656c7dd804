"""Our PNG files, as Pillow and GDAL's libpng read them."""

import numpy as np
import pytest
import rasterio
from PIL import Image

from satpy_avhrr_pathfinder.imagery.png import encode_png

TEXTS = {"calibration": "pathfinder", "source_files": "Tromsø/北極.l1b"}


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
@pytest.mark.parametrize("mode", ["L", "LA", "RGB", "RGBA"])
@pytest.mark.parametrize("shape", [(1, 1), (7, 1), (900, 1201)], ids=["one cell", "one column", "several chunks"])
def test_a_picture_and_its_texts_come_back_unchanged(mode, shape, tmp_path):
    values = np.random.default_rng(0).integers(0, 256, (*shape, len(mode)), dtype=np.uint8)
    path = tmp_path / "picture.png"
    path.write_bytes(encode_png(values, TEXTS))
    with Image.open(path) as read:
        assert (read.mode, read.text) == (mode, TEXTS)
        np.testing.assert_array_equal(np.asarray(read).reshape(values.shape), values)
    with rasterio.open(path) as read:
        np.testing.assert_array_equal(np.moveaxis(read.read(), 0, 2), values)
