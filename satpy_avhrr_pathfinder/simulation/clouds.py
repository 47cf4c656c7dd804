"""Scenes for trying the cloud screen: plain surfaces under clouds whose places are known.

The screen has a map of the real Earth, so put each surface where such a one really is.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..calibration.constants.instrument import instrument_constants, solar_irradiance_3b
from ..geolocation.land import gshhg_is_land
from ..platforms import PLATFORMS
from ..sphere import EARTH_RADIUS_KM, length, to_vectors
from .earth import fractal_noise
from .instrument import Recording, Simulation, simulate

#: The longitude and latitude of an invented round lake in Thessaly, and its radius.
LAKE_DEG, LAKE_RADIUS_KM = (22.1, 39.5), 20.0
#: The Earth does not know who looks, and shows the thermal channels as this satellite sees them.
_OBSERVER = PLATFORMS["NOAA-19"]
_BANDS = instrument_constants(_OBSERVER).bands
#: The shares of the ground's radiance that cirrus lets through. Ice absorbs most at 12 um.
_CIRRUS_TRANSMITS = {"1": 0.85, "2": 0.85, "3a": 0.88, "3b": 0.7, "4": 0.6, "5": 0.53}
_CLOUD_KM, _CLOUD_KIND_KM = 12.0, 40.0


@dataclass(frozen=True)
class Opaque:
    """A surface or a thick cloud, as it is seen from space."""

    percent: tuple[float, float, float, float]  #: its reflectances at 0.6, 0.9, 1.6 and 3.7 um
    kelvin: float  #: in channel 4
    split_k: float  #: T4 - T5
    vapour_k: float = 0.0  #: by how much less the air dims 3.7 um than 11 um

    def radiances(self, sun: np.ndarray) -> dict[str, Any]:
        """Return the reflectances and the radiances. At 3.7 um it emits what it does not reflect."""
        share, sunlight = self.percent[3] / 100, solar_irradiance_3b(_OBSERVER) * np.maximum(sun, 0) / np.pi
        return dict(zip(("1", "2", "3a"), self.percent, strict=False)) | {
            "3b": (1 - share) * _BANDS["3b"].radiance(self.kelvin + self.vapour_k) + share * sunlight,
            "4": _BANDS["4"].radiance(self.kelvin),
            "5": _BANDS["5"].radiance(self.kelvin - self.split_k),
        }


SEA = Opaque((4.5, 2.2, 1, 1), 295.0, 1.6, 1.8)
LAKE = Opaque((6, 3, 1, 1), 292.0, 1.3, 1.5)
FOREST = Opaque((6, 30, 17, 3), 300.0, 1.8, 2.0)
#: Glint is as bright everywhere, so it is right only near the mirror direction.
GLINT = Opaque((27, 25, 22, 20), 295.0, 1.6, 1.8)
NOON_DESERT = Opaque((38, 43, 60, 28), 325.0, 1.0, 3.0)
NIGHT_DESERT = Opaque((38, 43, 60, 28), 285.0, -0.5, 3.0)
SEA_ICE = Opaque((70, 60, 8, 1.5), 258.0, 0.2)
SUMMER_PLATEAU = Opaque((88, 82, 20, 5), 240.0, 0.6)
WINTER_PLATEAU = Opaque((88, 82, 20, 5), 200.0, 0.0)
_ICE_CLOUD = Opaque((76, 73, 30, 4), 222.0, 0.8)
#: Low cloud is so much colder than the ground, and no warmer than the last figure.
_WATER_CLOUD_PERCENT, _WATER_CLOUD_CHILL_K, _WATER_CLOUD_K = (62, 59, 47, 17), 10.0, 285.0


@dataclass(frozen=True)
class CloudyEarth:
    """The ``earth`` of a ``Simulation``, with low cloud, cirrus and thick ice cloud. Each pixel is clear or overcast.

    ``is_cloudy`` gives the truth at the ``longitude`` and ``latitude`` of a recording's ``truth``.
    """

    cloud: float = 0.4  #: about this share of the pixels is cloudy
    #: The one surface. None gives ``SEA`` and ``FOREST`` with real coasts, and ``LAKE``, and needs the shoreline extra.
    ground: Opaque | None = None
    seed: int = 0

    def is_cloudy(self, longitude_deg: np.ndarray, latitude_deg: np.ndarray) -> np.ndarray:
        """Return which of the (line, pixel) positions lie under cloud."""
        # The noise is about Gaussian, and this logistic curve is about its distribution.
        return 1 / (1 + np.exp(self._noise(longitude_deg, latitude_deg, _CLOUD_KM) / 0.55)) < self.cloud

    def _noise(self, longitude_deg: np.ndarray, latitude_deg: np.ndarray, cell_km: float) -> np.ndarray:
        return fractal_noise(to_vectors(longitude_deg, latitude_deg), EARTH_RADIUS_KM / cell_km, 17.3 * self.seed)

    def __call__(self, longitude_deg: np.ndarray, latitude_deg: np.ndarray, sun: np.ndarray) -> dict[str, np.ndarray]:
        grounds, which = [self.ground or SEA], np.zeros(sun.shape, dtype=np.intp)
        if self.ground is None:
            from_lake = to_vectors(longitude_deg, latitude_deg) - to_vectors(*np.reshape(LAKE_DEG, (2, 1, 1)))
            in_lake = EARTH_RADIUS_KM * length(from_lake) < LAKE_RADIUS_KM
            grounds, which = [SEA, FOREST, LAKE], np.where(in_lake, 2, gshhg_is_land(longitude_deg, latitude_deg))
        cloudy, kind = (
            self.is_cloudy(longitude_deg, latitude_deg),
            self._noise(longitude_deg, latitude_deg, _CLOUD_KIND_KM),
        )
        clear = [ground.radiances(sun) for ground in grounds]
        tops_k = [min(ground.kelvin - _WATER_CLOUD_CHILL_K, _WATER_CLOUD_K) for ground in grounds]
        low = [Opaque(_WATER_CLOUD_PERCENT, top_k, 0.4).radiances(sun) for top_k in tops_k]
        scene = {}
        for channel, high in _ICE_CLOUD.radiances(sun).items():
            below, water = (np.choose(which, [item[channel] for item in items]) for items in (clear, low))
            cirrus = high + _CIRRUS_TRANSMITS[channel] * (below - high)
            value = np.select([~cloudy, kind < 0, kind < 0.7], [below, water, cirrus], high)
            scene[channel] = _BANDS[channel].temperature_k(value) if channel in _BANDS else value
        return scene


def cloudy_aegean(cloud: float = 0.4, **settings: Any) -> Recording:
    """Return a pass over the Aegean by day, with sea, forest and a lake under ``CloudyEarth(cloud, seed=seed)``."""
    earth = CloudyEarth(cloud, seed=settings.get("seed", 0))
    return simulate(replace(Simulation(start="2010-06-21T12:10", angle_deg=33, lines=330, earth=earth), **settings))
