"""Coasts lie where they are on the Earth, on any projection and on a swath."""

import numpy as np
import pytest
from pyresample import create_area_def
from support import KLM, recording

from satpy_avhrr_pathfinder import open_scene
from satpy_avhrr_pathfinder.imagery.canvas import make_canvas
from satpy_avhrr_pathfinder.imagery.coastlines import coastlines
from satpy_avhrr_pathfinder.simulation import write


@pytest.mark.parametrize("cape", [(20.00, -34.83), (-5.61, 36.00), (142.53, -10.69), (-169.66, 66.08)])
def test_well_known_capes_are_on_a_coast(cape):
    """Agulhas, Tarifa, York and Dezhnev."""
    longitude, latitude = coastlines(3000)
    assert np.nanmin(np.hypot(longitude - cape[0], latitude - cape[1])) < 0.06


def test_no_coast_runs_to_the_pole_or_along_the_antimeridian():
    longitude, latitude = coastlines(20_000)
    is_drawn = np.isfinite(np.diff(latitude))
    assert latitude[1:][is_drawn].min() > -86
    assert not (is_drawn & (np.abs(longitude[1:]) == 180) & (np.abs(longitude[:-1]) == 180)).any()


@pytest.mark.parametrize(
    ("projection", "extent"),
    [
        ("EPSG:4326", (0, -90, 360, 90)),
        ("+proj=robin +lon_0=100", (-17e6, -8.6e6, 17e6, 8.6e6)),
        ("+proj=geos +h=35785831", (-5.5e6, -5.5e6, 5.5e6, 5.5e6)),
        ("EPSG:3031", (-4e6, -4e6, 4e6, 4e6)),
    ],
)
def test_no_coast_jumps_across_a_map(projection, extent):
    canvas = make_canvas(create_area_def("map", projection, shape=(10, 10), area_extent=extent))
    steps = np.hypot(*np.diff(canvas.to_view(canvas.trace(*coastlines(20_000))), axis=0).T)
    assert np.isfinite(steps).sum() > 500
    assert np.nanmax(steps) < 0.02


@pytest.mark.parametrize("angle_deg", [10, 88])
def test_a_place_is_drawn_at_the_pixel_that_saw_it(angle_deg, tmp_path):
    simulated = recording(**KLM, angle_deg=angle_deg)
    scene = open_scene(write(simulated, tmp_path))
    scene.load(["4"])
    line, pixel = np.arange(3, 117), np.linspace(20, 390, 114).astype(int)
    place = (simulated.truth[name][line, pixel].astype(float) for name in ("longitude", "latitude"))
    [project] = make_canvas(scene["4"].attrs["area"]).projections
    np.testing.assert_allclose(project(*place), np.column_stack([pixel, line]), atol=0.3)
