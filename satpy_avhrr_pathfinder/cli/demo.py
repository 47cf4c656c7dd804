"""``demo``: a simulated orbit through the real workflow, with its error against the truth."""

import argparse
from pathlib import Path

import numpy as np

from ..imagery.demo import CHANNELS, changes_picture, demo_orbit, load_channels, polar_picture
from ..imagery.rasters import save_bytes
from ..platforms import internal_name
from ..simulation import encode, simulate
from ..simulation.writer import data_set_name
from .console import say


def run(arguments: argparse.Namespace) -> int:
    orbit = demo_orbit(arguments.coasts)
    say("Simulating one NOAA-11 GAC orbit. These are simulated data, not measurements.")
    recording = simulate(orbit)
    path = arguments.output / f"simulated.{data_set_name(recording)}"
    _save(encode(recording), path)

    delivered, corrected = load_channels(path, "*"), load_channels(path, "pathfinder")
    say("")
    say("Error against the simulated truth, rms / worst pixel")
    say(f"{'channel':9}{'as delivered':>20}{'Pathfinder':>20}")
    for name in CHANNELS:
        errors = [channels[name].values - recording.truth[internal_name(name)] for channels in (delivered, corrected)]
        units = corrected[name].attrs["units"]
        cells = [f"{np.sqrt(np.mean(error**2)):.3f} / {np.abs(error).max():.3f} {units}" for error in errors]
        say(f"{name:9}{cells[0]:>20}{cells[1]:>20}")
    say("The simulated instrument obeys the published constants, so this is the error of the methods alone.")
    say("")
    changes = {name: corrected[name].values - delivered[name].values for name in CHANNELS}
    _save(changes_picture(changes), arguments.output / "simulated-corrections.png")
    _save(polar_picture(path), arguments.output / "simulated-polar.png")
    return 0


def _save(content: bytes, path: Path) -> None:
    verb = "Replaced" if path.exists() else "Wrote"
    save_bytes(content, path, overwrite=True)
    say(f"{verb} {path}")
