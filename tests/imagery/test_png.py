"""Our PNG files, as Pillow and GDAL's libpng read them."""

import numpy as np
import pytest
import rasterio
from PIL import Image

from satpy_avhrr_pathfinder.imagery.png import write_png

TEXTS = {"calibration": "pathfinder", "source_files": "Tromsø/北極.l1b"}


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
@pytest.mark.parametrize("mode", ["L", "LA", "RGB", "RGBA", "P"])
@pytest.mark.parametrize("shape", [(1, 1), (7, 1), (900, 1301)], ids=["one cell", "one column", "several chunks"])
def test_a_picture_and_its_texts_come_back_unchanged(mode, shape, tmp_path):
    values = np.random.default_rng(0).integers(0, 256, (*shape, len(mode)), dtype=np.uint8)
    picture, path = Image.frombytes(mode, shape[::-1], values.tobytes()), tmp_path / "picture.png"
    if mode == "P":
        picture.putpalette(np.arange(256, dtype=np.uint8).repeat(3).tobytes())
    write_png(picture, path, TEXTS)
    with Image.open(path) as read:
        assert (read.mode, read.text) == (mode, TEXTS)
        np.testing.assert_array_equal(np.asarray(read).reshape(values.shape), values)
    with rasterio.open(path) as read:
        np.testing.assert_array_equal(np.moveaxis(read.read(), 0, 2), values)
