"""The real Metop-A scene over Iberia, wrapped in a simulated KLM file.

Real are the times, NOAA's tie points and angles, and channels 1, 2, 4 and 5. The telemetry is simulated, and channel 3a
is half of channel 2. So the file tests navigation, resampling and false alarms, but neither decoding nor calibration.
"""

from dataclasses import replace
from functools import cache

import netCDF4
import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

from satpy_avhrr_pathfinder.simulation import Simulation, simulate, write
from satpy_avhrr_pathfinder.sphere import normalised, to_degrees, to_vectors

#: The sample's positions and angles are splined from tie points that it puts at these pixels. Ours lie 0.5 further on.
TIE_POINTS = np.s_[:, 4::8]
_ANGLES = ("solar_zenith_angle", "satellite_zenith_angle", "relative_azimuth_angle")
_RECORD_BYTES, _ANGLES_OFFSET = 4608, 328


@cache
def sample(samples):
    """Return the sample's arrays by their own names. Reflectances are fractions."""
    with netCDF4.Dataset(samples / "avhrr_sample_easyFCDR.nc") as dataset:
        names = ("Time", "latitude", "longitude", "Ch1", "Ch2", "Ch4", "Ch5", *_ANGLES)
        return {name: np.asarray(dataset[name][:], dtype=np.float64) for name in names}


def _every_value(longitude, latitude, sun):
    """An Earth whose lines run through all the sample's values, so that each line shows which count gives which."""
    across = np.linspace(0, 1, sun.shape[1], dtype=np.float32) + 0 * sun
    return dict.fromkeys(("1", "2", "3a"), 75 * across / sun) | dict.fromkeys(("3b", "4", "5"), 210 + 95 * across)


@cache
def _wrapped(samples):
    real = sample(samples)
    lines, start = len(real["Time"]), np.datetime64(round(1000 * real["Time"][0]), "ms")
    orbit = {"start": str(start), "angle_deg": 127, "node_hour": 21.5}
    result = simulate(Simulation("Metop-A", lines=lines, **orbit, lines_3a=(0, lines), earth=_every_value))
    scene = {"1": 100 * real["Ch1"], "2": 100 * real["Ch2"], "3a": 50 * real["Ch2"], "4": real["Ch4"], "5": real["Ch5"]}
    for slot, (channel, values) in enumerate(scene.items()):
        for line, (counts, shown) in enumerate(zip(result.counts[..., slot], result.truth[channel], strict=True)):
            order = np.argsort(shown)
            counts[:] = np.rint(np.interp(values[line], shown[order], counts[order]))
    result.truth |= scene | {name: real[name] for name in ("longitude", "latitude")}
    result.anchors_deg = np.stack([real["latitude"][TIE_POINTS], real["longitude"][TIE_POINTS]], axis=-1)
    return result


def metop_a_recording(samples):
    """Return a copy that the test may damage.

    Its ``truth`` has the sample's channels, which the file gives to half a count, and the sample's positions, which
    are half a pixel across the track from ours.
    """
    return _wrapped(samples).take(slice(None))


def metop_a(samples, folder, recording=None):
    """Write the scene, or a changed ``recording`` of all its 700 GAC lines, and return the path."""
    path, real = write(recording or _wrapped(samples), folder), sample(samples)
    records = np.fromfile(path, np.uint8).reshape(-1, _RECORD_BYTES)
    angles = np.rint(100 * np.stack([real[name][TIE_POINTS] for name in _ANGLES], axis=-1)).astype(">i2")
    stored = angles.reshape(len(angles), -1).view(np.uint8)
    records[1:, _ANGLES_OFFSET : _ANGLES_OFFSET + stored.shape[1]] = stored
    records.tofile(path)
    return path


def with_error(recording, time_s, roll_deg, yaw_deg):
    """Return the scene with an error that these terms undo. The splines that move it share nothing with the reader."""
    up = to_vectors(recording.anchors_deg[..., 1], recording.anchors_deg[..., 0])
    lines, points = np.linspace(-1, 1, len(up)), np.arange(51)
    powers = np.polynomial.chebyshev.chebvander
    smooth = np.linalg.lstsq(powers(lines, 5), up.reshape(len(up), -1), rcond=None)[0]
    up += ((powers(lines - 2 * time_s * (lines[1] - lines[0]), 5) - powers(lines, 5)) @ smooth).reshape(up.shape)
    # The points are a smoother function of the angle at the Earth's centre than of the scan's.
    angles = np.deg2rad(2.1586 * (points - 25) - [[0], [roll_deg]])
    ground = np.arcsin(1.13 * np.sin(angles)) - angles
    up = normalised(CubicSpline(ground[0], up, axis=2)(ground[1]))
    up = Rotation.from_rotvec(-np.deg2rad(yaw_deg) * up[:, :, 25]).as_matrix() @ up
    return replace(recording, anchors_deg=np.stack(to_degrees(up)[::-1], axis=-1))
