"""``demo``: a simulated orbit through the real workflow, with its error against the truth."""

import argparse
from dataclasses import replace
from pathlib import Path

import dask
import numpy as np
from PIL import Image, ImageDraw, ImageFont
from satpy import Scene
from satpy.enhancements.enhancer import get_enhanced_image

from ..geolocation.clock import clock_error
from ..platforms import PLATFORMS, internal_name
from ..resample.areas import polar_area
from ..resample.resampler import ScanResampler
from ..simulation import Simulation, encode, simulate
from ..simulation.earth import invented_earth
from ..simulation.writer import data_set_name
from .console import say

_CHANNELS = ("1", "2", "3", "4", "5")
#: An orbit from the equator in the northern summer. The Sun strikes the target as the satellite leaves the night.
_ORBIT = Simulation("NOAA-11", lines=12_240, start="1991-06-21T06:50", angle_deg=0, event_minute=86)
_ARCTIC_LINES = {"start_line": 1300, "end_line": 4800}
#: Channel, what is corrected, and the change that the colours span.
_PANELS = (
    ("4", "nonlinearity, and lagging thermometers near minute 86", 2.5),
    ("3", "sunlight on the target", 2.0),
    ("1", "darkening since launch, and the space count", 5.0),
)


def run(arguments: argparse.Namespace) -> int:
    folder: Path = arguments.output
    start_ms = np.array([_ORBIT.start], dtype="datetime64[ms]").astype(np.int64)
    settings = replace(_ORBIT, clock_error_s=clock_error(PLATFORMS[_ORBIT.platform], start_ms, None)[0][0])
    if arguments.coasts:
        from ..geolocation.shoreline.mask import gshhg_is_land

        settings = replace(settings, earth=invented_earth(gshhg_is_land, cloud=0.2))
    folder.mkdir(parents=True, exist_ok=True)
    say("Simulating one NOAA-11 GAC orbit. These are simulated data, not measurements.")
    recording = simulate(settings)
    paths = [folder / f"simulated{name}" for name in (f".{data_set_name(recording)}", "-polar.png", "-corrections.png")]
    replaced = [path.exists() for path in paths]
    paths[0].write_bytes(encode(recording))

    values = []
    for calibration in ("*", "pathfinder"):
        scene = Scene([paths[0]], reader="avhrr_l1b_pathfinder")
        scene.load(_CHANNELS, calibration=calibration)
        values.append(dict(zip(_CHANNELS, dask.compute(*(scene[name].data for name in _CHANNELS)), strict=True)))
    say("")
    say("Error against the simulated truth, rms / worst pixel")
    say(f"{'channel':9}{'as delivered':>20}{'Pathfinder':>20}")
    for name in _CHANNELS:
        errors = [channels[name] - recording.truth[internal_name(name)] for channels in values]
        units = scene[name].attrs["units"]
        cells = [f"{np.sqrt(np.mean(error**2)):.3f} / {np.abs(error).max():.3f} {units}" for error in errors]
        say(f"{name:9}{cells[0]:>20}{cells[1]:>20}")
    say("The simulated instrument obeys the published constants, so this is the error of the methods alone.")
    _changes_picture({name: values[1][name] - values[0][name] for name in _CHANNELS}).save(paths[2])

    scene = Scene([paths[0]], reader="avhrr_l1b_pathfinder", reader_kwargs=_ARCTIC_LINES)
    scene.load(["day_night"], calibration="pathfinder")
    arctic = polar_area(scene, min_latitude=50, resolution=8000)
    _polar_picture(scene.resample(arctic, resampler=ScanResampler)).save(paths[1])  # type: ignore[arg-type]
    say("")
    for path, again in zip(paths, replaced, strict=True):
        say(f"{'Replaced' if again else 'Wrote'} {path}")
    return 0


def _polar_picture(scene: Scene) -> Image.Image:
    swath = get_enhanced_image(scene["day_night"]).pil_image()
    picture = Image.new("RGB", (swath.width, swath.height + 36), (18, 22, 30))
    picture.paste(swath, (0, 36), swath)
    caption = "SIMULATED NOAA-11 over the Arctic: day_night, Pathfinder calibration"
    ImageDraw.Draw(picture).text((10, 9), caption, "white", ImageFont.load_default(17))
    return picture


def _colours(share: np.ndarray) -> Image.Image:
    """Blue at -1, white at 0, red at 1."""
    stops = np.array([[5, 48, 97], [67, 147, 195], [247, 247, 247], [214, 96, 77], [103, 0, 31]])
    bands = [np.interp(share, np.linspace(-1, 1, len(stops)), band) for band in stops.T]
    return Image.fromarray(np.stack(bands, axis=-1).astype(np.uint8))


def _changes_picture(changes: dict[str, np.ndarray]) -> Image.Image:
    """Draw the swath on its side, once for each panel."""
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
    return picture
