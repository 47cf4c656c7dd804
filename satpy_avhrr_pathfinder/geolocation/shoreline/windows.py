"""Read the small windows of a file's image that hold a coast. No other pixels are used."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ..land import land_at
from ..scan import Scan
from ..track import Track

#: The side of a window in GAC pixels: about 110 by 140 km at nadir.
SIDE = 32
#: A GAC pixel stands for so many full-resolution lines and samples.
GAC_STEP = (3, 5)
_FULL_WIDTH = 2048
#: Coast is looked for on every fourth GAC line and pixel.
_SURVEY_STEP = 4
#: More windows would cost time and memory, and the shoreline's own error would still limit the result.
_MAX_WINDOWS = 500
_STRIPS_AT_ONCE = 8
#: Below this solar cosine, dividing by it makes more of the noise than of the surface.
_MIN_SUN = 0.1

#: Gives a channel's (line, pixel) reflectances or temperatures on some of the file's lines.
ChannelReader = Callable[[str, np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class LineGrid:
    """A file's lines on rows that are evenly spaced in time. A missing line leaves an empty row."""

    line_of_row: np.ndarray  #: -1 where there is none
    period_s: float
    width: int

    @property
    def step(self) -> tuple[int, int]:
        """The rows and columns that make one GAC pixel."""
        return GAC_STEP if self.width == _FULL_WIDTH else (1, 1)

    def lines(self, rows: np.ndarray) -> np.ndarray:
        """Return the line on each row, or -1."""
        inside = (rows >= 0) & (rows < len(self.line_of_row))
        return np.where(inside, self.line_of_row[np.where(inside, rows, 0)], -1)


@dataclass(frozen=True, eq=False)
class Windows:
    """Small images of one shape. Each is (window, row, column), and NaN where the file has no value."""

    rows: np.ndarray  #: (window, row): where they lie in the grid
    columns: np.ndarray  #: (window, column): likewise; these may run past the end of a line
    step: tuple[int, int]  #: the rows and columns of the grid that make one pixel here
    red: np.ndarray  #: channel 1 in per cent, over the solar cosine; zero at night
    near_infrared: np.ndarray  #: likewise channel 2
    kelvin: np.ndarray  #: channel 4

    def subset(self, chosen: np.ndarray) -> "Windows":
        """Return the chosen windows."""
        arrays = {name: value[chosen] for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        return replace(self, **arrays)

    def averaged(self, step: tuple[int, int]) -> "Windows":
        """Return the windows averaged over blocks of ``step`` rows and columns, both of which must be odd."""
        down, along = step

        def mean(image: np.ndarray) -> np.ndarray:
            return image.reshape(len(image), -1, down, image.shape[2] // along, along).mean(axis=(2, 4))

        rows, columns = self.rows[:, down // 2 :: down], self.columns[:, along // 2 :: along]
        return Windows(rows, columns, step, mean(self.red), mean(self.near_infrared), mean(self.kelvin))


def grid_of(seconds: np.ndarray, usable: np.ndarray, period_s: float, width: int) -> LineGrid:
    """Return the grid of the ``usable`` lines."""
    rows = np.rint((seconds - seconds.min()) / period_s).astype(np.intp)
    line_of_row = np.full(rows.max() + 1, -1)
    line_of_row[rows[usable]] = np.flatnonzero(usable)
    return LineGrid(line_of_row, period_s, width)


def evenly(count: int, most: int) -> np.ndarray:
    """Return at most ``most`` of ``count`` indices, evenly spread."""
    return np.linspace(0, count - 1, min(count, most)).astype(np.intp)


def coastal_corners(track: Track, scan: Scan, grid: LineGrid) -> tuple[np.ndarray, np.ndarray]:
    """Return the first row and column of each window in which the file places a coast, in the order of the rows."""
    down, along = grid.step
    rows = np.arange(0, len(grid.line_of_row), _SURVEY_STEP * down)
    rows = rows[grid.lines(rows) >= 0]
    columns = np.arange(0, grid.width, _SURVEY_STEP * along)
    land = land_at(track.verticals(scan, grid.lines(rows)[np.newaxis], columns[np.newaxis]))[0]
    row, column = np.nonzero(ndimage.maximum_filter(land == 1, 3) & ndimage.maximum_filter(land == 0, 3))
    height, width = SIDE * down, SIDE * along
    corners = np.unique([rows[row] // height * height, columns[column] // width * width], axis=1)
    top, left = corners[:, evenly(corners.shape[1], _MAX_WINDOWS)]
    return top, left


def read_windows(
    track: Track,
    scan: Scan,
    grid: LineGrid,
    corners: tuple[np.ndarray, np.ndarray],
    sun: np.ndarray,
    read: ChannelReader,
) -> Windows:
    """Return the windows that start at these corners. ``sun`` is its (line, xyz) direction."""
    top, left = corners
    rows = top[:, np.newaxis] + np.arange(SIDE * grid.step[0])
    columns = left[:, np.newaxis] + np.arange(SIDE * grid.step[1])
    red, near_infrared, kelvin = np.empty((3, *rows.shape, columns.shape[1]), dtype=np.float32)
    strips = np.unique(top)
    for first in range(0, len(strips), _STRIPS_AT_ONCE):
        some = np.isin(top, strips[first : first + _STRIPS_AT_ONCE])
        lines = grid.lines(rows[some])
        wanted = np.unique(lines[lines >= 0])
        where = np.searchsorted(wanted, lines)[..., np.newaxis], columns[some, np.newaxis].clip(max=grid.width - 1)
        up = track.verticals(scan, lines, columns[some])
        cosine = np.einsum("wirc,wri->wrc", up, sun[lines]) / np.linalg.norm(up, axis=1)
        for image, channel in ((red, "1"), (near_infrared, "2")):
            # A solar channel that is missing tells as little as one at night.
            overhead = np.nan_to_num(read(channel, wanted)[where]) / np.maximum(cosine, _MIN_SUN)
            image[some] = np.where(cosine > 0, overhead, 0)
        kelvin[some] = np.where(np.isnan(cosine), np.nan, read("4", wanted)[where])
    return Windows(rows, columns, (1, 1), red, near_infrared, kelvin)
