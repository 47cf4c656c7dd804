"""The colours and the legend of a dataset of classes, such as a cloud mask."""

import colorsys
from dataclasses import dataclass

import numpy as np
import xarray as xr
from PIL import Image, ImageColor, ImageDraw, ImageFont

from ..dataset_kinds import as_floats, kind_of

#: By CF's flag meanings. They get lighter towards cloud, so that they also differ in grey and to the colour-blind.
_COLOURS = {"clear": "#17457d", "probably_clear": "#5aa2cf", "probably_cloudy": "#b9bcc9", "cloudy": "#ffffff"}
#: Other classes step round the hues by the golden ratio, which keeps any number of them apart.
_HUE_STEP = 0.382
#: The letters of a picture's legend are this share of its width high, but at least so many pixels.
_LETTER_SHARE, _SMALLEST_LETTER_PX = 1 / 60, 12


@dataclass(frozen=True)
class LegendEntry:
    """One class, and how it is drawn."""

    value: float
    label: str
    colour: str


def legend_of(dataset: xr.DataArray) -> list[LegendEntry]:
    """Return the classes of a dataset, or nothing if it holds another kind of values."""
    if not kind_of(dataset).is_class:
        return []
    values = np.ravel(dataset.attrs["flag_values"]).tolist()
    meanings = str(dataset.attrs.get("flag_meanings", "")).split() or list(map(str, values))
    return [
        LegendEntry(value, meaning[0].upper() + meaning[1:].replace("_", " "), _COLOURS.get(meaning, _hue(index)))
        for index, (value, meaning) in enumerate(zip(values, meanings, strict=True))
    ]


def _hue(index: int) -> str:
    return "#" + bytes(round(255 * part) for part in colorsys.hsv_to_rgb(index * _HUE_STEP % 1, 0.65, 0.8)).hex()


def coloured(dataset: xr.DataArray, legend: list[LegendEntry]) -> np.ndarray:
    """Return the RGBA bytes (y, x, band) of a dataset's classes. A cell in none of them is transparent."""
    values = np.asarray(as_floats(dataset))
    pixels = np.zeros((*values.shape, 4), np.uint8)
    for entry in legend:
        pixels[values == entry.value] = ImageColor.getcolor(entry.colour, "RGBA")
    return pixels


def with_legend_below(pixels: np.ndarray, legend: list[LegendEntry]) -> np.ndarray:
    """Return an RGBA picture with rows added at its foot for the legend. It is widened only if a label needs that."""
    height, width, _ = pixels.shape
    size = max(round(width * _LETTER_SHARE), _SMALLEST_LETTER_PX)
    font = ImageFont.load_default(size)
    entry_width, entry_height = 3 * size + int(max(font.getlength(entry.label) for entry in legend)), 2 * size
    columns = max(width // entry_width, 1)
    strip = Image.new("RGBA", (max(width, entry_width), entry_height * -(-len(legend) // columns)), "white")
    pen = ImageDraw.Draw(strip)
    pen.fontmode = "1"  # Without smoothing, black is the only colour that the letters add to the picture.
    for index, entry in enumerate(legend):
        left, top = index % columns * entry_width + size // 2, index // columns * entry_height + size // 2
        pen.rectangle((left, top, left + size, top + size), entry.colour, "black")
        pen.text((left + 1.5 * size, top - size // 8), entry.label, "black", font)
    whole = np.pad(pixels, ((0, strip.height), (0, strip.width - width), (0, 0)))
    whole[height:] = strip
    return whole
