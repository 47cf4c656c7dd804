"""The two real scenes of the Alps, which lie on a map, scanned again by the simulator at their own times.

Real are the reflectances and temperatures. The orbits, the telemetry and the noise are simulated, and all around the
scenes lies a made-up sea. So the files test composites, maps and false alarms, but neither decoding nor calibration.
"""

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from satpy_avhrr_pathfinder.simulation import Simulation, simulate, write

#: The sample of each satellite, and an orbit that crosses it at its time.
_PASSES = {
    "NOAA-17": ("alps-noaa17-20080101.nc", {"angle_deg": 130.2, "node_hour": 21.9}),
    "NOAA-18": ("alps-noaa18-20080101.nc", {"angle_deg": 41.8, "node_hour": 13.5}),
}
_SEA = {"1": 4.0, "2": 1.7, "3a": 0.4, "3b": 285.0, "4": 284.0, "5": 283.0}


def alps_sample(samples, platform):
    return xr.load_dataset(samples / _PASSES[platform][0])


def alps(samples, platform, folder, kind="GAC"):
    """Write the pass of NOAA-17, which has channel 3a, or that of NOAA-18, which has 3b. Return the path."""
    real = alps_sample(samples, platform)
    tree = KDTree(np.column_stack([0.7 * real["longitude"].values.ravel(), real["latitude"].values.ravel()]))
    sun_cosine = np.cos(np.deg2rad(real["solar_zenith_angle"]))

    def earth(longitude, latitude, sun):
        distance_deg, nearest = tree.query(np.stack([0.7 * longitude, latitude], axis=-1), distance_upper_bound=0.01)
        seen = {name: np.full(sun.shape, value, np.float32) for name, value in _SEA.items()}
        for name, values in seen.items():
            if (channel := real.get(f"CHANNEL_{name}")) is not None:
                found = (channel / sun_cosine if channel.attrs["units"] == "%" else channel).values
                found = found.take(nearest, mode="clip")
                np.copyto(values, found, "same_kind", np.isfinite(distance_deg + found))
        return seen

    lines = 260 if kind == "GAC" else 780
    lines_3a = (0, lines * ("CHANNEL_3a" in real))
    orbit = _PASSES[platform][1]
    return write(
        simulate(Simulation(platform, kind, lines, real.start_time, **orbit, lines_3a=lines_3a, earth=earth)), folder
    )
