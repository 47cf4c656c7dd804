"""What the tests of resampling share: swaths whose values say which pixel they are, and a k-d tree to judge by."""

import warnings

import dask.array as da
import numpy as np
from pykdtree.kdtree import KDTree
from pyproj import Transformer
from pyresample import create_area_def

from satpy_avhrr_pathfinder import Level1bWarning, open_scene
from satpy_avhrr_pathfinder.resample.resampler import ScanResampler
from satpy_avhrr_pathfinder.resample.scenes import SceneMosaic

ARCTIC = create_area_def("arctic", "EPSG:3413", area_extent=(-3e6, -3e6, 3e6, 3e6), shape=(400, 400))
WORLD = create_area_def("world", "EPSG:4326", area_extent=(-180, -90, 180, 90), shape=(360, 720))


def grid(projection, extent, shape):
    return create_area_def("test", projection, area_extent=extent, shape=shape)


def around(longitude, latitude, half_km, cells):
    projection = {"proj": "laea", "lon_0": float(longitude), "lat_0": float(latitude)}
    return grid(projection, np.array([-1e3, -1e3, 1e3, 1e3]) * half_km, (cells, cells))


def numbered(paths, names=("4",), **options):
    """Return a Scene with one more dataset, ``number``, which counts the pixels and is NaN where channel 4 is."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Level1bWarning)
        scene = open_scene(paths, **options)
        scene.load(list(names))
    channel = scene["4"]
    numbers = da.arange(channel.size, dtype=np.float64, chunks=channel.size).reshape(channel.shape)
    numbers = da.where(da.isnan(channel.data), np.nan, numbers.rechunk(channel.data.chunks))
    scene["number"] = channel.copy(data=numbers).drop_attrs(deep=False).assign_attrs(area=channel.attrs["area"])
    return scene


def chosen(scene, area, name="number", **keywords):
    return scene.resample(area, **{"resampler": ScanResampler, **keywords})[name].values


def map_scenes(scenes, name, area, **keywords):
    """Return the mosaic of some Scenes of the year 2010, and the indices of those that it shows."""
    mosaic = SceneMosaic(name, area, tuple(np.array(["2010-04", "2010-07"], "datetime64[ms]").astype(int)), **keywords)
    for scene in scenes:
        mosaic.add(scene)
    result, is_shown = mosaic.result()
    return result, [index for index, lines in enumerate(is_shown) if lines.any()]


def in_space_km(longitude, latitude):
    with np.errstate(invalid="ignore"):
        longitude, latitude = np.deg2rad(np.array([longitude, np.where(abs(latitude) <= 90, latitude, np.nan)], float))
        x, y = np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude)
    return 6371 * np.stack([x, y, np.sin(latitude)], axis=-1)


def true_positions(area):
    """Return longitude and latitude of the cells by PROJ. pyresample gives those of a rotated grid unrotated."""
    return Transformer.from_crs(area.crs, "EPSG:4326", always_xy=True).transform(*area.get_proj_coords())


class Judge:
    """A k-d tree of a swath's pixels."""

    def __init__(self, scene):
        pixels = in_space_km(*da.compute(*scene["4"].attrs["area"].get_lonlats()))
        self.pixels, self.width = pixels.reshape(-1, 3), pixels.shape[1]
        self.located = np.flatnonzero(np.isfinite(self.pixels[:, 0]))
        self.tree = KDTree(self.pixels[self.located])
        self.radius_km = scene["4"].attrs["area"].geocentric_resolution() / 1000

    def compare(self, area, numbers):
        """Return each cell's distance from its pixel in ``numbers``, and from the nearest if that is within reach."""
        cells = in_space_km(*true_positions(area))
        on_globe, filled = np.isfinite(cells[..., 0]), np.isfinite(numbers)
        assert on_globe[filled].all()
        own_km, nearest_km = np.full((2, *area.shape), np.nan)
        own_km[filled] = np.linalg.norm(cells[filled] - self.pixels[numbers[filled].astype(int)], axis=1)
        nearest_km[on_globe] = self.tree.query(cells[on_globe], distance_upper_bound=self.radius_km)[0]
        return own_km, np.where(nearest_km <= self.radius_km, nearest_km, np.nan)

    def assert_as_good(self, area, numbers, coverage=0.99):
        """The tree also fills a rim beyond the swath, as wide as its radius."""
        own_km, nearest_km = self.compare(area, numbers)
        filled = np.isfinite(own_km)
        assert filled.sum() > 100
        assert own_km[filled].max() < self.radius_km
        assert own_km[filled].mean() < 1.1 * nearest_km[filled].mean()
        assert filled.sum() >= coverage * np.isfinite(nearest_km).sum()
        return own_km[filled].mean() / nearest_km[filled].mean(), filled.sum() / np.isfinite(nearest_km).sum()


def about(simulated, half_km=1600, cells=400):
    """Return a map centred on the middle of a recording."""
    latitude, longitude = simulated.anchors_deg[len(simulated.number) // 2, 25]
    return around(longitude, latitude, half_km, cells)
