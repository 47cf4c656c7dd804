"""Measure navigation by the shoreline on many simulated passes: python benchmarks/shoreline.py [CASE ...].

Each pass is drawn at random from the whole Earth, and is read twice: with its true tie points, and with some that
are 5 to 10 km off. The coasts are GSHHG's polygons, of which the matcher has only a coarser grid.
The case "real" puts errors into the real Metop-A scene, and needs the folder that AVHRR_SAMPLES names.
docs/shoreline.md quotes the tables that this prints.
"""

import argparse
import os
import re
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

import numpy as np
import roaring_landmask
from pyproj import Geod

from satpy_avhrr_pathfinder import Level1bWarning, open_scene
from satpy_avhrr_pathfinder.geolocation.land import gshhg_is_land
from satpy_avhrr_pathfinder.geolocation.shoreline.terms import LIMITS, RMS_KM_PER_UNIT
from satpy_avhrr_pathfinder.simulation import Form, Recording, Simulation, simulate, write
from satpy_avhrr_pathfinder.simulation.coasts import Conditions, coastal_earth, misplaced
from satpy_avhrr_pathfinder.simulation.earth import invented_earth
from satpy_avhrr_pathfinder.simulation.orbit import ground_verticals, scan_frames, two_line_elements
from satpy_avhrr_pathfinder.sphere import to_degrees

#: AVHRR/3, /2 and /1, each with a day on which it flew.
PLATFORMS = {"NOAA-19": "2010-03-21", "NOAA-12": "1996-03-21", "NOAA-10": "1988-03-21"}
CELL_DEG = 15 / 3600


@dataclass(frozen=True)
class Case:
    """A kind of pass."""

    kind: str = "GAC"
    minutes: float = 8
    night: bool = False
    weather: dict = field(default_factory=dict)  #: fields of Conditions that are not left to chance
    land: tuple[float, float] = (0.15, 0.85)  #: the share of land in the swath
    node_hours: tuple[float, float] = (9, 15.5)  #: the local time, to which a night adds 12 hours
    mixed: bool = True  #: if not, the demo's Earth is used, where each pixel is all land or all sea
    error_km: tuple[float, float] = (5, 10)
    lost: float = 0.0  #: the share of lines that are missing


POLAR = {"sea_k": 272.0, "land_excess_k": -16.0, "snow": True}
CASES = {
    "gac-day": Case(),
    "gac-night": Case(night=True),
    "lac-day": Case("LAC", 4),
    "lac-night": Case("LAC", 4, night=True),
    "night-either-sign": Case(night=True, weather={"land_excess_varies": True}),
    "night-frozen-land": Case(night=True, weather={"sea_k": 280.0, "land_excess_k": -14.0}),
    "small-clouds-night": Case(night=True, weather={"cloud_km": 4.0}),
    "mostly-cloud": Case(weather={"cloud": 0.85}),
    "unmixed": Case(mixed=False),
    "gaps": Case(lost=0.2),
    "one-minute": Case(minutes=1),
    "little-land": Case(land=(0.001, 0.02)),
    "ice-belt": Case(weather=POLAR | {"ice_width_km": 6.0}),
    "ice-copy": Case(weather=POLAR | {"ice_offset_km": (6.0, -5.0)}),
    "ice-warm-sea": Case(weather={"ice_offset_km": (6.0, -5.0)}),
    "ice-warm-sea-night": Case(night=True, weather={"land_excess_k": -20.0, "ice_offset_km": (3.0, -3.0)}),
    "ice-narrow": Case(night=True, weather={"sea_k": 279.0, "land_excess_k": -15.0, "ice_offset_km": (1.0, -1.0)}),
    "ice-colder": Case(night=True, weather={"ice_k": 258.0, "ice_offset_km": (4.0, 4.0)}),
    "ice-melting": Case(weather={"sea_k": 275.0, "land_excess_k": 8.0, "ice_k": 273.0, "ice_offset_km": (4.0, 4.0)}),
    "ice-ponded": Case(weather={"sea_k": 275.0, "land_excess_k": 8.0, "ice_k": 274.5, "ice_offset_km": (4.0, 4.0)}),
    "twilight": Case(node_hours=(17.3, 18.2)),
    "overcast": Case(weather={"cloud": 1.0}),
    "overcast-night": Case(night=True, weather={"cloud": 1.0}),
    "overcast-night-short": Case(minutes=2, night=True, weather={"cloud": 1.0}),
    "large-error": Case(error_km=(20, 35)),
    "beyond-range": Case(error_km=(80, 120)),
    "open-sea": Case(land=(0, 0)),
}


@cache
def polygons() -> roaring_landmask.RoaringLandmask:
    return roaring_landmask.RoaringLandmask.new_with_provider(roaring_landmask.LandmaskProvider.Gshhg)


def inside_polygons(longitude_deg: np.ndarray, latitude_deg: np.ndarray) -> np.ndarray:
    """Return which places are land. The polygons are slow, so they are asked only near the edge of the grid's land."""
    land = gshhg_is_land(longitude_deg, latitude_deg)
    longitude, latitude = longitude_deg[land].astype(np.float64), latitude_deg[land].astype(np.float64)
    corners = [(east, north) for east in (-CELL_DEG, CELL_DEG) for north in (-CELL_DEG, CELL_DEG)]
    inland = np.all([gshhg_is_land(longitude + east, latitude + north) for east, north in corners], axis=0)
    inland[~inland] = polygons().contains_many(longitude[~inland].clip(-179.999, 179.999), latitude[~inland])
    land[land] = inland
    return land


def draw_pass(case: Case, seed: int) -> Recording:
    """Return a pass between 60 S and 60 N that has the share of land that the case asks for."""
    random = np.random.default_rng([seed, *case.kind.encode(), case.night])
    platform = list(PLATFORMS)[seed % len(PLATFORMS)]
    while True:
        start = np.datetime64(PLATFORMS[platform]) + np.timedelta64(random.integers(86_400), "s")
        angle_deg, node_hour = random.uniform(-58, 30), random.uniform(*case.node_hours) + 12 * case.night
        times = start + np.linspace(0, 60 * case.minutes, 30).astype("timedelta64[s]")
        frames = scan_frames(two_line_elements(start, angle_deg, node_hour), times)
        land = gshhg_is_land(*to_degrees(ground_verticals(frames, np.linspace(0, 2047, 40), 55.37))).mean()
        if case.land[0] <= land <= case.land[1]:
            break
    conditions = Conditions(
        seed=seed,
        cloud_km=random.uniform(10, 50),
        sea_k=random.uniform(281, 301),
        land_excess_k=random.choice([-1, -1, 1]) * random.uniform(3, 9) if case.night else random.uniform(-3, 15),
        glint=seed % 2 == 1,
        is_land=inside_polygons,
    )
    lines = round(case.minutes * (120 if case.kind == "GAC" else 360))
    earth = coastal_earth(replace(conditions, **case.weather)) if case.mixed else invented_earth(inside_polygons, 0.5)
    orbit = {"start": str(start), "angle_deg": angle_deg, "node_hour": node_hour}
    recording = simulate(Simulation(platform, case.kind, lines, **orbit, earth=earth, seed=seed))
    return recording.take(np.flatnonzero(random.random(lines) >= case.lost))


def read(
    recording: Recording, folder: Path, navigation: str, form: Form | None = None
) -> tuple[dict[str, np.ndarray], str]:
    """Return the positions that the reader gives, and what it says of them."""
    path = write(recording, folder, form)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Level1bWarning)  # of the gaps, and of the largest errors
        scene = open_scene(path, navigation=navigation, adjust_clock_drift=False)
        scene.load(["longitude", "latitude"])
    positions = {name: scene[name].values for name in ("longitude", "latitude")}
    path.unlink()
    return positions, scene["longitude"].attrs["navigation_correction"]


def rms_km(first: dict[str, np.ndarray], second: dict[str, np.ndarray]) -> float:
    """Return the root mean square distance between two sets of positions."""
    arrays = [item[name][::7, ::3] for item in (first, second) for name in ("longitude", "latitude")]
    return float(np.sqrt(np.mean(Geod(ellps="WGS84").inv(*arrays)[2] ** 2))) / 1000


def study(name: str, seeds: range, folder: Path, log: Callable[[str], None]) -> str:
    """Return one row of the table."""
    left_km, moved_km, within_two_errors = [], [], []
    for seed in seeds:
        recording, random = draw_pass(CASES[name], seed), np.random.default_rng(seed)
        direction = random.normal(size=3)
        terms = random.uniform(*CASES[name].error_km) * direction / np.linalg.norm(direction) / RMS_KM_PER_UNIT
        positions, text = read(misplaced(recording, *terms), folder, "shoreline")
        error_km = rms_km(positions, recording.truth)
        if text.startswith("applied"):
            left_km.append(error_km)
            found, errors = np.array(re.findall(r"(\S+) \+/- (\S+)", text), dtype=float).T
            within_two_errors.extend(np.abs(found - terms) <= 2 * errors)
        moved_km.append(rms_km(read(recording, folder, "shoreline")[0], read(recording, folder, "file")[0]))
        log(f"{seed} {terms.round(3)} left {error_km:.2f}, moved {moved_km[-1]:.2f}: {text}")
    left = f"{np.median(left_km):.2f} | {max(left_km):.2f}" if left_km else " | "
    honest = f"{sum(within_two_errors)} of {len(within_two_errors)}"
    return f"| {name} | {len(left_km)} of {len(seeds)} | {left} | {max(moved_km):.2f} | {honest} |"


def real_scene(seeds: range, folder: Path, log: Callable[[str], None]) -> str:
    """Return how far from NOAA's positions the real scene is left, after errors of 4 to 54 km."""
    if "AVHRR_SAMPLES" not in os.environ:
        return "The real scene is left out, because AVHRR_SAMPLES is not set."
    sys.path.append(str(Path(__file__).parents[1] / "tests"))
    from metop_scene import metop_a_recording, with_error

    scene, rows = metop_a_recording(Path(os.environ["AVHRR_SAMPLES"])), []
    noaa = read(scene, folder, "file")[0]
    for name, form in (("all channels", None), ("channel 4 alone", Form(16, (4,), archive_header=True))):
        left_km = []
        for seed, error_km in zip(seeds, np.geomspace(4, 54, len(seeds)), strict=True):
            direction = np.random.default_rng(seed).normal(size=3)
            terms = (error_km * direction / np.linalg.norm(direction) / RMS_KM_PER_UNIT).clip(
                -0.9 * LIMITS, 0.9 * LIMITS
            )
            positions, text = read(with_error(scene, *terms), folder, "shoreline", form)
            if text.startswith("applied"):
                left_km.append(round(rms_km(positions, noaa), 2))
            log(f"{np.linalg.norm(terms * RMS_KM_PER_UNIT):.1f} km, left {rms_km(positions, noaa):.2f}: {text}")
        moved_km = rms_km(read(scene, folder, "shoreline", form)[0], noaa)
        rows.append(
            f"Real scene, {name}: {len(left_km)} of {len(seeds)} left at {left_km} km; as it is, moved {moved_km:.2f}"
        )
    return "\n".join(rows)


def time_an_orbit(folder: Path) -> str:
    """Return the processor time that the option adds to a GAC orbit, once the mask is loaded."""
    settings = Simulation(lines=12_240, start="2010-06-21T12:00", earth=coastal_earth(Conditions()))
    recording = misplaced(simulate(settings), 1.0, 0.1, 0.3)
    seconds = {}
    for navigation in ("file", "file", "shoreline"):
        start = time.process_time()
        positions, text = read(recording, folder, navigation)
        seconds[navigation] = time.process_time() - start
    added_s, left_km = seconds["shoreline"] - seconds["file"], rms_km(positions, recording.truth)
    return f"An orbit takes {added_s:.1f} s more, and is left {left_km:.2f} km off: {text}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"by default all of: real, orbit, {', '.join(CASES)}")
    parser.add_argument("--seeds", type=int, default=12, help="passes for each case")
    parser.add_argument("--first-seed", type=int, default=500, help="lower ones served to set the limits")
    parser.add_argument("--verbose", action="store_true", help="print the attribute navigation_correction of each pass")
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)

    start = time.process_time()
    gshhg_is_land(np.zeros(1), np.zeros(1))
    print(f"The mask loads in {time.process_time() - start:.1f} s.")
    print("| Case | Corrected | Median left (km) | Worst left (km) | A right file moved (km) | Terms within 2 errors |")
    log = print if arguments.verbose else lambda line: None
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.cases or [*CASES, "real", "orbit"]:
            if name in CASES:
                print(study(name, seeds, Path(folder), log), flush=True)
            else:
                print(real_scene(seeds, Path(folder), log) if name == "real" else time_an_orbit(Path(folder)))


if __name__ == "__main__":
    main()
