"""Positions and angles on the real Metop-A scene. Nothing is tuned to it: these tests hold what was measured."""

import warnings

import numpy as np
import pytest
from metop_scene import TIE_POINTS, metop_a, metop_a_recording, sample, with_error
from support import distance_km, load

from satpy_avhrr_pathfinder import Level1bWarning
from satpy_avhrr_pathfinder.simulation import Form, write

pytestmark = pytest.mark.slow

POSITIONS = ["longitude", "latitude"]


def test_the_angles_are_noaas(samples, tmp_path, figure):
    """The tie points imply a half scan of 55.21 degrees. With the nominal one the sensor zenith is 0.16 too high."""
    data = load(metop_a(samples, tmp_path), ["sensor_zenith_angle", "solar_zenith_angle", "quality_flags"])
    assert not data["quality_flags"].any()
    for ours, theirs in (("sensor", "satellite"), ("solar", "solar")):
        values = data[f"{ours}_zenith_angle"].values
        at_tie_points = (values[:, 4::8] + values[:, 5::8]) / 2
        errors = np.abs(at_tie_points - sample(samples)[f"{theirs}_zenith_angle"][TIE_POINTS])
        figure(f"{ours} zenith: median, worst (degrees)", (np.median(errors), errors.max()))
        assert errors.max() < (0.07 if ours == "sensor" else 0.024)


@pytest.mark.parametrize(
    ("terms", "channels", "limit_km"),
    [((0, 0, 0), (1, 2, 4), 0.0), ((7, 0.8, -0.8), (1, 2, 4), 0.9), ((0, 0, 0), (4,), 0.0)],
    ids=["as it is", "53 km off", "channel 4 alone"],
)
def test_the_shoreline_leaves_it_near_noaas_positions(terms, channels, limit_km, samples, tmp_path):
    """The terms are seconds, and degrees of roll and yaw. ``benchmarks/shoreline.py real`` tries more."""
    noaa = load(metop_a(samples, tmp_path), POSITIONS)
    scene = with_error(metop_a_recording(samples), *terms) if any(terms) else metop_a_recording(samples)
    with warnings.catch_warnings(action="ignore", category=Level1bWarning):  # the stored angles show such an error
        data = load(write(scene, tmp_path, Form(16, channels, archive_header=True)), POSITIONS, navigation="shoreline")
    assert np.sqrt(np.mean(distance_km(data, noaa) ** 2)) <= limit_km
