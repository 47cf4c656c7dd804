"""Scenes for trying navigation by the shoreline: real coasts in mixed pixels, and files that misplace them.

The surfaces and the weather are drawn at random from a seed. They share nothing with the matcher but the land mask.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..geolocation.land import IsLand, gshhg_is_land
from ..sphere import EARTH_RADIUS_KM, normalised, to_degrees, to_vectors
from .earth import Earth, fractal_noise
from .instrument import Recording
from .orbit import ground_verticals, scan_frames

_GAC_WIDTH = 409
#: Points of a footprint, in pixels along the track and along the scan. GAC averages four samples of every third line.
_GAC_FOOTPRINT = [(along, across) for along in (-0.11, 0.11) for across in (-0.35, -0.12, 0.12, 0.35)]
_FULL_FOOTPRINT = [(along, across) for along in (-0.35, 0, 0.35) for across in (-0.5, 0, 0.5)]


@dataclass(frozen=True)
class Conditions:
    """What lies on and over the coast."""

    seed: int = 0
    cloud: float = 0.5  #: the share of pixels with any; 1 is overcast
    cloud_km: float = 25.0  #: the size of its features
    sea_k: float = 288.0
    land_excess_k: float = 8.0  #: by how much land is warmer than the sea
    land_excess_varies: bool = False  #: that changes its sign every few hundred kilometres
    glint: bool = False
    snow: bool = False
    #: Ice is attached to the coast. Its edge is a copy of the shoreline, so many km to the east and the north.
    ice_offset_km: tuple[float, float] | None = None
    ice_width_km: float = 0.0  #: or it is a belt along every coast
    ice_k: float = 268.0  #: the ice is as cold as this, or nearly as cold as the land
    is_land: IsLand = gshhg_is_land


def _cover(is_covered: IsLand, up: np.ndarray) -> np.ndarray:
    """Return the share of each of (line, xyz, pixel) footprints that is covered."""
    along = np.gradient(up, axis=0) if len(up) > 1 else np.zeros_like(up)
    across = np.gradient(up, axis=2)
    footprint = _GAC_FOOTPRINT if up.shape[2] == _GAC_WIDTH else _FULL_FOOTPRINT
    points = (to_degrees(up + down * along + side * across) for down, side in footprint)
    return np.array([is_covered(*point) for point in points], dtype=np.float32).mean(axis=0)


def _land_or_ice(conditions: Conditions) -> IsLand:
    turns = np.linspace(0, 2 * np.pi, 6, endpoint=False)
    belt_km = conditions.ice_width_km * np.column_stack([np.cos(turns), np.sin(turns)])
    offsets_deg = np.rad2deg(
        np.array([conditions.ice_offset_km] if conditions.ice_offset_km else belt_km) / EARTH_RADIUS_KM
    )

    def is_covered(longitude_deg: np.ndarray, latitude_deg: np.ndarray) -> np.ndarray:
        covered, cosine = conditions.is_land(longitude_deg, latitude_deg), np.cos(np.deg2rad(latitude_deg))
        for east_deg, north_deg in offsets_deg:
            ice = conditions.is_land(longitude_deg - east_deg / cosine, latitude_deg - north_deg)
            covered = covered | ice
        return covered

    return is_covered


def coastal_earth(conditions: Conditions) -> Earth:
    """Return an Earth of mixed pixels, with varied land, turbid water, and low and high cloud that casts shadows.

    Parameters
    ----------
    conditions : Conditions
        The weather, the temperatures and the ice. Its seed also draws the albedos.

    Returns
    -------
    callable
        The ``earth`` of a ``Simulation``.
    """
    random = np.random.default_rng([conditions.seed, 7])
    offsets = random.uniform(0, 90, 8)
    soil, forest_red, forest_infrared = random.uniform(14, 38), random.uniform(3, 9), random.uniform(14, 36)
    water, thickening, cloud_red = random.uniform(1.5, 6), random.uniform(0.3, 1.2), random.uniform(40, 80)
    shadow = normalised(random.normal(size=(1, 3, 1))).astype(np.float32) * np.float32(6 / EARTH_RADIUS_KM)
    # The noise is about Gaussian, and this logistic curve is about its quantile.
    cloud_edge = -0.55 * np.log(np.clip(conditions.cloud, 1e-9, 1) / max(1 - conditions.cloud, 1e-9))

    def earth(longitude_deg: np.ndarray, latitude_deg: np.ndarray, sun: np.ndarray) -> dict[str, np.ndarray]:
        up = to_vectors(longitude_deg, latitude_deg)

        def noise(number: int, cell_km: float, at: np.ndarray = up) -> np.ndarray:
            return fractal_noise(at, EARTH_RADIUS_KM / cell_km, offsets[number])

        def cloud_at(at: np.ndarray) -> np.ndarray:
            weather = 0.9 * noise(0, conditions.cloud_km, at) + 0.45 * noise(1, conditions.cloud_km / 6, at)
            return np.clip((weather - cloud_edge) / thickening, 0, 1)

        land, ice = _cover(conditions.is_land, up), np.zeros_like(sun)
        if conditions.ice_offset_km or conditions.ice_width_km:
            ice = _cover(_land_or_ice(conditions), up) - land
        sea, cloud = 1 - land - ice, cloud_at(up)
        fields, region, eddies = noise(2, 2), noise(3, 60), noise(4, 12)

        green = np.clip(0.5 + 0.3 * region + 0.2 * fields, 0, 1)
        land_red = soil + green * (forest_red - soil)
        land_infrared = (1.15 * soil + green * (forest_infrared - 1.15 * soil)) * (1 + 0.08 * fields)
        if conditions.snow:
            land_red, land_infrared = 68 + 5 * fields, 60 + 5 * fields
        glint = conditions.glint * 30 * np.exp(-((np.linspace(-5, 9, sun.shape[1])) ** 2) / 4) * (1 + 0.15 * eddies)
        sea_red, sea_infrared = water + 1.5 + np.maximum(eddies, 0) + glint, water + glint
        light = 1 - 0.65 * cloud_at(up + shadow)

        def reflectance(of_land: np.ndarray, of_sea: np.ndarray, of_ice: float, of_cloud: float) -> np.ndarray:
            ground = light * (land * of_land + sea * of_sea + ice * of_ice)
            return ground + cloud * (of_cloud * (1 + 0.08 * noise(1, 3)) - ground)

        sign = np.tanh(2 * noise(5, 90)) if conditions.land_excess_varies else 1
        sea_k = conditions.sea_k + 0.5 * eddies
        land_k = conditions.sea_k + conditions.land_excess_k * (sign + 0.12 * fields) + 0.8 * noise(6, 8)
        ice_k = np.minimum(land_k + 2, conditions.ice_k)
        # Cloud tops range from fog as warm as the sea to cirrus.
        top_k = conditions.sea_k - np.clip(16 + 14 * noise(7, 70), 0, 65) - 1.5 * noise(1, 3)
        ground = land * land_k**4 + sea * sea_k**4 + ice * ice_k**4
        kelvin = (ground + cloud * (top_k**4 - ground)) ** 0.25
        return {
            "1": reflectance(land_red, sea_red, 62, cloud_red),
            "2": reflectance(land_infrared, sea_infrared, 52, 0.95 * cloud_red),
            "3a": reflectance(land_red, sea_infrared, 6, 0.5 * cloud_red),
            "3b": np.maximum(kelvin + 1, 245),
            "4": kelvin,
            "5": kelvin - 1,
        }

    return earth


def misplaced(recording: Recording, time_s: float = 0, roll_deg: float = 0, yaw_deg: float = 0) -> Recording:
    """Return a recording whose tie points come from the orbit with errors, which these terms would undo.

    Parameters
    ----------
    recording : Recording
        One with true tie points. Its pixels and its truth are kept.
    time_s, roll_deg, yaw_deg : float
        The terms that ``navigation="shoreline"`` should find.

    Returns
    -------
    Recording
        A copy with other tie points.
    """
    frames = scan_frames(recording.elements, recording.time - np.timedelta64(round(1e6 * time_s), "us"))
    down, right = frames[:, 1], frames[:, 2]
    forward, yaw = np.cross(right, down), np.deg2rad(yaw_deg)
    frames[:, 2] = right * np.cos(yaw) - forward * np.sin(yaw)
    half_width_deg = 55.25 if recording.platform.name == "NOAA-16" else 55.37
    first = 23.5 if recording.platform.family == "POD" and recording.kind == "GAC" else 24
    samples = first + 40 * np.arange(51) - roll_deg * 1023.5 / half_width_deg
    longitude_deg, latitude_deg = to_degrees(ground_verticals(frames, samples, half_width_deg))
    return replace(recording, anchors_deg=np.stack([latitude_deg, longitude_deg], axis=-1))
