"""The demo's orbit, and its pictures. They are drawn with Pillow, so that the demo needs no extra."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import dask
import numpy as np
import xarray as xr
from PIL import Image, ImageDraw, ImageFont
from satpy import Scene

from ..geolocation.clock import clock_error
from ..platforms import PLATFORMS
from ..plugin.reader import READER_NAME
from ..resample.areas import polar_area
from ..resample.resampler import ScanResampler
from ..simulation import Simulation
from ..simulation.earth import invented_earth
from .png import encode_png
from .rasters import enhanced

CHANNELS = ("1", "2", "3", "4", "5")
#: An orbit from the equator in the northern summer. The Sun strikes the ICT as the satellite leaves the night.
_ORBIT = Simulation("NOAA-11", lines=12_240, start="1991-06-21T06:50", angle_deg=0, event_minute=86)
_ARCTIC_LINES = {"start_line": 1300, "end_line": 4800}
#: Channel, what is corrected, and the change that the colours span.
_PANELS = (
    ("4", "nonlinearity, and lagging PRTs near minute 86", 2.5),
    ("3", "solar contamination of the ICT", 2.0),
    ("1", "darkening since launch, and the space count", 5.0),
)


def demo_orbit(real_coasts: bool) -> Simulation:
    """Return the settings of the orbit, with the clock as wrong as it was on that day."""
    start_ms = np.array([_ORBIT.start], dtype="datetime64[ms]").astype(np.int64)
    orbit = replace(_ORBIT, clock_error_s=clock_error(PLATFORMS[_ORBIT.platform], start_ms, None)[0][0])
    if not real_coasts:
        return orbit
    from ..geolocation.land import gshhg_is_land

    return replace(orbit, earth=invented_earth(gshhg_is_land, cloud=0.2))


def load_channels(path: Path, calibration: str) -> dict[str, xr.DataArray]:
    """Return the orbit's channels, computed."""
    scene = Scene([path], reader=READER_NAME)
    scene.load(CHANNELS, calibration=calibration)
    arrays = dask.compute(*(scene[name].data for name in CHANNELS))
    return {name: scene[name].copy(False, array) for name, array in zip(CHANNELS, arrays, strict=True)}


def polar_picture(path: Path) -> bytes:
    """Return a PNG file of the composite ``day_night`` of the orbit's northern part, on a polar grid."""
    scene = Scene([path], reader=READER_NAME, reader_kwargs=_ARCTIC_LINES)
    scene.load(["day_night"], calibration="pathfinder")
    area = polar_area(scene, min_latitude=50, resolution=8000)
    day_night = scene.resample(area, resampler=ScanResampler)["day_night"]  # type: ignore[arg-type]
    swath = Image.fromarray(enhanced(day_night))
    picture = Image.new("RGB", (swath.width, swath.height + 36), (18, 22, 30))
    picture.paste(swath, (0, 36), swath)
    caption = "SIMULATED NOAA-11 over the Arctic: day_night, Pathfinder calibration"
    ImageDraw.Draw(picture).text((10, 9), caption, "white", ImageFont.load_default(17))
    return encode_png(np.asarray(picture), {})


def changes_picture(changes: Mapping[str, np.ndarray]) -> bytes:
    """Return a PNG file that shows the swath on its side, once for each panel."""
    picture, font = Image.new("RGB", (1170, 625), "white"), ImageFont.load_default(15)
    draw = ImageDraw.Draw(picture)
    draw.text((20, 12), "SIMULATED NOAA-11 orbit: Pathfinder minus as delivered", "black", ImageFont.load_default(20))
    for index, (name, what, limit) in enumerate(_PANELS):
        top, units = 72 + 172 * index, "%" if name == "1" else "K"
        strip = _colours(changes[name][::12, ::3].T / limit)
        draw.text((20, top - 21), f"Channel {name}: {what}", "black", font)
        picture.paste(strip, (20, top))
        draw.rectangle((19, top - 1, 20 + strip.width, top + strip.height), outline="grey")
        picture.paste(_colours(np.linspace([1] * 16, [-1] * 16, strip.height)), (1060, top))
        for place, value in ((6, limit), (strip.height // 2, 0), (strip.height - 6, -limit)):
            draw.text((1084, top + place), f"{value:+g} {units}" if value else "0", "black", font, anchor="lm")
    for minute in range(0, 101, 10):
        draw.text((20 + 10 * minute, 562), str(minute), "black", font, anchor="ma")
    draw.text((530, 590), "minutes along the orbit", "black", font, anchor="ma")
    return encode_png(np.asarray(picture), {})


def _colours(share: np.ndarray) -> Image.Image:
    """Blue at -1, white at 0, red at 1."""
    stops = np.array([[5, 48, 97], [67, 147, 195], [247, 247, 247], [214, 96, 77], [103, 0, 31]])
    bands = [np.interp(share, np.linspace(-1, 1, len(stops)), band) for band in stops.T]
    return Image.fromarray(np.stack(bands, axis=-1).astype(np.uint8))
