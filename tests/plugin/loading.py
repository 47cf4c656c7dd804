"""What the tests of loads share."""

from satpy_avhrr_pathfinder import open_scene

THERMAL = ("pathfinder_nonlinearity", "pathfinder_gain_smoothing")


SOLAR = ("pathfinder_space_count", "pathfinder_degradation")


def loaded(path, names, **arguments):
    scene = open_scene(path)
    scene.load(names, **arguments)
    return scene
