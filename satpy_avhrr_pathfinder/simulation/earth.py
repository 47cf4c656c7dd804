"""An invented Earth: sea, land, ice and cloud that stay where they are, whoever looks and whenever."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import fft, ndimage

from ..calibration.constants.instrument import instrument_constants, solar_irradiance_3b
from ..platforms import PLATFORMS
from ..sphere import to_vectors

#: Takes longitude, latitude and the solar cosine. Gives kelvin, and per cent reflectance over the solar cosine.
Earth = Callable[[np.ndarray, np.ndarray, np.ndarray], dict[str, np.ndarray]]
_CELLS = 96
#: Per cent reflectance in channels 1, 2, 3a and 3b. Ice absorbs at 1.6 and 3.7 um, and small droplets hardly do.
_REFLECTANCES = {
    "sea": (4.5, 2.2, 1, 1),
    "desert": (27, 32, 36, 13),
    "forest": (6, 29, 18, 3),
    "snow": (72, 62, 7, 1.5),
    "water cloud": (76, 73, 47, 19),
    "ice cloud": (76, 73, 25, 4),
}
#: A cloud's top is all water at the first temperature, and all ice at the second.
_WATER_K, _ICE_K = 248.0, 236.0
#: The Earth does not know who looks. It shows 3.7 um as this satellite sees it, at the Sun's mean distance.
_OBSERVER = PLATFORMS["NOAA-19"]
_BAND_3B = instrument_constants(_OBSERVER).bands["3b"]
#: A colder scene would lie within a dozen counts of space.
_COLDEST_3B_K = 245.0


@cache
def _texture() -> np.ndarray:
    """Return a periodic cube of fractal noise with unit variance."""
    waves = np.meshgrid(fft.fftfreq(_CELLS), fft.fftfreq(_CELLS), fft.rfftfreq(_CELLS), indexing="ij", sparse=True)
    spectrum = fft.rfftn(np.random.default_rng(1978).normal(size=(_CELLS,) * 3))
    cube = fft.irfftn(spectrum / (sum(wave**2 for wave in waves) + 0.03**2) ** 0.95)
    return np.pad((cube - cube.mean()) / cube.std(), (0, 1), mode="wrap").astype(np.float32)


def fractal_noise(vectors: np.ndarray, cells_per_radian: float, offset: float) -> np.ndarray:
    """Return noise of about unit variance that is fixed to the Earth. Another ``offset`` gives another field."""
    place = np.moveaxis(vectors, 1, 0) * np.float32(cells_per_radian) + np.float32(offset)
    return ndimage.map_coordinates(_texture(), place - _CELLS * np.floor(place / _CELLS), order=1, mode="nearest")


def _kelvin_3b(percent: np.ndarray, kelvin: np.ndarray, sun: np.ndarray) -> np.ndarray:
    """An opaque surface emits what it does not reflect. So water cloud looks warm by day, and cold by night."""
    sunlight = solar_irradiance_3b(_OBSERVER) * np.maximum(sun, 0) / np.pi
    radiance = _BAND_3B.radiance(kelvin) * (1 - percent / 100) + sunlight * percent / 100
    return np.maximum(_BAND_3B.temperature_k(radiance), _COLDEST_3B_K)


def invented_earth(is_land: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None, cloud: float = 0.4) -> Earth:
    """Return an Earth with about this share of cloud. ``is_land`` gives it real coasts."""

    def earth(longitude_deg: np.ndarray, latitude_deg: np.ndarray, sun: np.ndarray) -> dict[str, np.ndarray]:
        vectors = to_vectors(longitude_deg, latitude_deg)
        relief, detail = fractal_noise(vectors, 22, 5), fractal_noise(vectors, 310, 40)
        weather = fractal_noise(vectors, 55, 71) + 0.3 * detail
        land = relief + 0.12 * detail > 0.45 if is_land is None else is_land(longitude_deg, latitude_deg)
        polar = vectors[:, 2] ** 2
        ice = np.clip((np.abs(latitude_deg) + 2 * relief + detail - np.where(land, 69, 76)) / 2, 0, 1)
        green = np.clip(
            0.6 + 0.25 * relief + 0.1 * detail - 0.8 * np.exp(-(((np.abs(latitude_deg) - 24) / 9) ** 2)), 0, 1
        )
        cover = np.clip((weather - (1.1 - 2.8 * cloud)) / 1.1, 0, 1) * (cloud > 0)

        surface_k = 301 - 32 * polar - 9 * ice + 0.4 * detail + land * (13 * np.maximum(sun, 0) - 4)
        # Over the ice, all but the thickest cloud lies low, and is nearly as warm as the ground.
        top_k = np.maximum(surface_k - 16 - 11 * weather + 20 * ice * np.clip(2.1 - weather, 0, 1), 222)
        kelvin = surface_k + cover * (top_k - surface_k)
        frozen = np.clip((top_k - _WATER_K) / (_ICE_K - _WATER_K), 0, 1)
        scene = {}
        for channel, sea, desert, forest, snow, water_cloud, ice_cloud in zip(
            ("1", "2", "3a", "3b"), *_REFLECTANCES.values(), strict=True
        ):
            ground = np.where(land, desert + green * (forest - desert), sea)
            clear = ground + ice * (snow - ground)
            of_cloud = (water_cloud + frozen * (ice_cloud - water_cloud)) * (1 + 0.04 * detail)
            scene[channel] = clear + cover * (of_cloud - clear)
        split_k = (0.4 + 1.6 * (1 - polar)) * (1 - cover) + 6 * cover * (1 - cover)
        return scene | {"3b": _kelvin_3b(scene["3b"], kelvin, sun), "4": kelvin, "5": kelvin - split_k}

    return earth
