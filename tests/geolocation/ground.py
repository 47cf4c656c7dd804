"""Known surfaces as rasters, and rays traced to them from pyorbital's satellite with PROJ."""

import numpy as np
import rasterio
from pyorbital.orbital import Orbital
from pyproj import Geod, Transformer

TO_XYZ = Transformer.from_crs(4979, 4978, always_xy=True)


def hills(longitude, latitude):
    """Return metres: smooth ground from 100 to 3,500 m, with crests about 200 km apart, anywhere on the globe."""
    x, y, z = np.divide(TO_XYZ.transform(longitude, latitude, np.zeros_like(longitude)), 40_000)
    return 1800 + 1700 * np.sin(x + 0.5 * z) * np.cos(0.8 * y - 0.4 * z)


def mountain(longitude, latitude, width_km=25):
    """Return a surface with one peak of 3,500 m."""

    def surface(lon, lat):
        distance_m = Geod(ellps="WGS84").inv(lon, lat, np.full_like(lon, longitude), np.full_like(lat, latitude))[2]
        return 3500 * np.exp(-0.5 * (distance_m / (1000 * width_km)) ** 2)

    return surface


def raster(path, surface, crs, bounds, cell, **profile):
    """Write a surface as a GeoTIFF. ``bounds`` are west, south, east and north in the projection's unit."""
    west, south, east, north = bounds
    x, y = np.meshgrid(np.arange(west + cell / 2, east, cell), np.arange(north - cell / 2, south, -cell))
    values = surface(*Transformer.from_crs(crs, 4326, always_xy=True).transform(x, y))
    return saved_raster(path, values, crs, rasterio.Affine(cell, 0, west, 0, -cell, north), **profile)


def saved_raster(path, values, crs, transform, dtype="float32", **profile):
    bands = np.reshape(values, (-1, *values.shape[-2:])).astype(dtype)
    count, height, width = bands.shape
    with rasterio.open(path, "w", "GTiff", width, height, count, crs, transform, dtype, **profile) as dataset:
        dataset.write(bands)
    return path


def traced(simulated, surface, pixels=np.s_[:, :]):
    """Return where the rays of some pixels meet a surface, and how high it is there, by halving an interval."""
    longitude, latitude = (simulated.truth[name][pixels].astype(np.float64) for name in ("longitude", "latitude"))
    foot = np.array(TO_XYZ.transform(longitude, latitude, np.zeros_like(longitude)))
    orbit = Orbital("", line1=simulated.elements[0], line2=simulated.elements[1])
    below_longitude, below_latitude, altitude_km = orbit.get_lonlatalt(simulated.truth["time"][pixels[0]])
    ray = np.array(TO_XYZ.transform(below_longitude, below_latitude, 1000 * altitude_km))[..., np.newaxis] - foot
    ray /= np.linalg.norm(ray, axis=0)
    distance_m = np.full(longitude.shape, 8000.0)
    for step_m in 4000 / 2 ** np.arange(11):
        longitude, latitude, height_m = TO_XYZ.transform(*(foot + distance_m * ray), direction="INVERSE")
        distance_m += np.where(height_m < surface(longitude, latitude), step_m, -step_m)
    return {"longitude": longitude, "latitude": latitude, "surface_altitude": height_m}
